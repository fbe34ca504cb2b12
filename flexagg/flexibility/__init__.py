"""Virtual batteries, their projection from a fleet, and the exact set."""
