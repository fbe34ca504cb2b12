"""Random streams by purpose, so that no draw shifts another."""

from __future__ import annotations

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """The generator for one purpose. Drawn from once, with a row a vehicle, it makes larger fleets
    contain the smaller ones."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
