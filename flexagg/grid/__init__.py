"""Feeders, base load, AC power flow, sensitivities and limits."""
