"""The report of a run of several days."""
