"""The grid operator's rules: envelopes the day before, or dimming as the day goes."""
