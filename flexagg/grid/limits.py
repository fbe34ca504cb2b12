"""Where power flows pass the limits. What is broken without vehicles is not the fleet's, unless it gets worse."""

from __future__ import annotations

from typing import NamedTuple

from flexagg.base.arrays import Bools, Floats
from flexagg.grid.day import GridDay
from flexagg.grid.flows import Flows

_WORSENING_PU, _WORSENING_PERCENT = 1e-4, 0.1


class Quantity(NamedTuple):
    """[step, element] values, of which `sign` times each must stay under `sign` times the limit."""

    name: str
    values: Floats
    limit: float
    sign: int
    worsening: float

    @property
    def of_branches(self) -> bool:
        return self.name == "loading_percent"


class Breach(NamedTuple):
    """[step, element]: where a quantity is past its limit, and where that is the fleet's doing."""

    quantity: Quantity
    broken: Bools
    blamed: Bools


def quantities(grid: GridDay, flows: Flows) -> list[Quantity]:
    """Lowest voltage, loading, highest voltage and, by phase, unbalance. All but loading are of buses."""
    limits = grid.limits
    found = [
        Quantity("voltage_pu", flows.voltage_pu.min(axis=2), limits.min_voltage_pu, -1, _WORSENING_PU),
        Quantity("loading_percent", flows.loading_percent, limits.max_loading_percent, 1, _WORSENING_PERCENT),
        Quantity("voltage_pu", flows.voltage_pu.max(axis=2), limits.max_voltage_pu, 1, _WORSENING_PU),
        Quantity("unbalance_percent", flows.unbalance_percent, limits.max_unbalance_percent, 1, 0.01),
    ]
    return found[: 4 if grid.feeder.phases == 3 else 3]


def find_breaches(grid: GridDay, flows: Flows, first_step: int = 0) -> list[Breach]:
    """One for each of the `quantities`, in the flows of consecutive steps."""
    without = grid.reference[first_step : first_step + len(flows.converged)]
    found = []
    for now, before in zip(quantities(grid, flows), quantities(grid, without), strict=True):
        broken, was_broken = (now.sign * values > now.sign * now.limit + 1e-9 for values in (now.values, before.values))
        no_worse = was_broken & (now.sign * (now.values - before.values) <= now.worsening)
        found.append(Breach(now, broken, broken & ~no_worse))
    return found
