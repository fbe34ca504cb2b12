"""What every package uses: the horizon, errors, notes, array types, and the base of the scenario's tables."""
