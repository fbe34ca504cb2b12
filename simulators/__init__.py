"""The mosaik simulators."""
