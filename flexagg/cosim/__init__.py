"""A scenario, and the day that it describes, played out."""
