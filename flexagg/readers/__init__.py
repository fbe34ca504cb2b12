"""Users' files: prices, sessions, fleets, base load and profiles."""
