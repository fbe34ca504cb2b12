"""AC power flows: their results, and what solves them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from flexagg.base.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Flows:
    """The first axis is the step; buses and branches are in the feeder's order. A failed step is all NaN."""

    converged: Bools
    voltage_pu: Floats
    """[step, bus, phase], with one phase in the balanced mode."""
    angle_deg: Floats
    unbalance_percent: Floats
    bus_power_kva: Complexes
    loading_percent: Floats
    current_ka: Floats
    losses_kw: Floats

    @classmethod
    def failed(cls, steps: int, buses: int, phases: int, branches: int) -> Flows:
        """Steps without a result, for an engine to fill in."""

        def unknown(*shape: int) -> Floats:
            return np.full((steps, *shape), np.nan)

        at_buses = (unknown(buses, phases), unknown(buses), unknown(buses), np.full((steps, buses), np.nan * 1j))
        return cls(np.zeros(steps, bool), *at_buses, unknown(branches), unknown(branches), unknown())

    @classmethod
    def concatenate(cls, parts: Sequence[Flows]) -> Flows:
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    def __getitem__(self, steps: slice | Ints) -> Flows:
        return Flows(**{name: values[steps] for name, values in vars(self).items()})

    def put(self, steps: Ints, other: Flows) -> None:
        for name, values in vars(self).items():
            values[steps] = vars(other)[name]


class Engine(Protocol):
    def solve(self, power_kva: Complexes, *, fresh: bool) -> Flows:
        """The flows for [step, bus, phase] consumption. `fresh` forgets the last solution."""
