"""Many runs of one strategy."""
