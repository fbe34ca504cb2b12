"""Bundled scenarios and example scripts."""
