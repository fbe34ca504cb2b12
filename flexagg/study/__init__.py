"""Many runs: sweeps, Monte Carlo and hosting capacity."""
