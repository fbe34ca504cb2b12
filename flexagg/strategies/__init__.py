"""The strategy interface and the built-in strategies."""
