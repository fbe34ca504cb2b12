"""The reports of sweeps, hosting capacity and validation."""
