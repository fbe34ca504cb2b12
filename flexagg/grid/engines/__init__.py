"""The solvers of the AC power flow."""
