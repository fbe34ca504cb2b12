"""Grids of other tools as pandapower nets: a reader for each format, and the checks that they share."""
