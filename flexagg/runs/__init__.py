"""A run of a scenario, and its folder."""
