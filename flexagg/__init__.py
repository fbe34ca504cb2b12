"""Plan an EV fleet as a virtual battery, play the day out in mosaik, check it on a feeder."""

__version__ = "0.1.0"
