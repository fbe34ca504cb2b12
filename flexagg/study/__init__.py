"""Many runs: validation, sweeps and hosting capacity."""
