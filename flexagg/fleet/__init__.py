"""Vehicles as arrays, their generator, and their chargers."""
