"""A run of several days: played and kept day by day, and put together at the end."""
