"""Readers, writers and the result folder."""
