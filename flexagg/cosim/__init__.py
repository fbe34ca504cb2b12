"""A day played out under one strategy, in mosaik or in a plain loop."""
