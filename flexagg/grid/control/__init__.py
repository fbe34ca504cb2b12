"""Voltage control: tap changers and Q(U), in a loop around any engine."""
