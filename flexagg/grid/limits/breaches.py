"""Where power flows pass the limits, and where the fleet is to blame for that."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Floats, Ints, Labels
from flexagg.grid.day import GridDay
from flexagg.grid.limits.element_limits import element_limits
from flexagg.grid.power_flow.flows import Flows

# The least changes that count as making a broken limit worse. They are well above what solvers differ by.
_WORSENING_PU = 1e-4
_WORSENING_LOADING_PERCENT = 0.1
_WORSENING_UNBALANCE_PERCENT = 0.01
_WORSENING_KW = 0.05
# A value that is at its limit but for round-off keeps it.
_ROUND_OFF = 1e-9
# Many connections may feed in nothing. An idle one is then right at its limit, give or take what solvers leave over.
_FEED_IN_TOLERANCE_KW = 1e-3

# The values of `Quantity.sign`.
_UPPER_LIMIT = 1
_LOWER_LIMIT = -1

Kind = Literal["bus", "branch", "connection"]


class Quantity(NamedTuple):
    """A result of the power flows that has a limit at each element."""

    name: str
    """Its name in the table of violations, with its unit."""
    of: Kind
    values: Floats
    """[step, element], with NaN in a failed step and for an element without supply."""
    limit: Floats
    """By element. It is infinite for a connection that has only the other direction's limit."""
    sign: int
    """1 for an upper limit and -1 for a lower one. So `sign * values` grows as things get worse."""
    worsening: float
    """A value that is past its limit counts as worse if it moves further by more than this."""
    tolerance: float = 0.0
    """A value that is no further than this past its limit still keeps it."""

    @property
    def percent_past(self) -> Floats:
        """[step, element]: by how many percent of its limit each value is past it; NaN where it has none.

        This ranks unlike quantities.
        """
        limit = np.where(np.isfinite(self.limit), self.limit, np.nan)
        # A limit may be 0, as that of a connection at which nothing may be drawn.
        scale = np.maximum(limit, self.worsening)
        return np.asarray(100 * self.sign * (self.values - limit) / scale)

    def is_past_limit(self) -> Bools:
        """[step, element]: whether each value breaks its limit. NaN does not."""
        if self.sign == _UPPER_LIMIT:
            return self.values > self.limit + self.tolerance + _ROUND_OFF
        return self.values < self.limit - self.tolerance - _ROUND_OFF


class Breach(NamedTuple):
    """The steps and elements in which a quantity breaks its limit."""

    quantity: Quantity
    broken: Bools
    """[step, element]"""
    blamed: Bools
    """The part of `broken` that counts against the fleet. The rest is called preexisting."""


def quantities(grid: GridDay, flows: Flows) -> dict[str, Quantity]:
    """The quantities that have limits, by key.

    `low` and `high` voltage and `loading` are always there, and `unbalance` with three phases. `connection` is there
    if any connection limits what is drawn, and `feed_in` if any limits what is fed in.
    """
    limits = element_limits(grid.feeder, grid.limits)
    lowest_pu, highest_pu = _over_the_phases(flows.voltage_pu)
    found = {
        "low": Quantity(
            name="voltage_pu",
            of="bus",
            values=lowest_pu,
            limit=limits.min_voltage_pu,
            sign=_LOWER_LIMIT,
            worsening=_WORSENING_PU,
        ),
        "loading": Quantity(
            name="loading_percent",
            of="branch",
            values=flows.loading_percent,
            limit=limits.max_loading_percent,
            sign=_UPPER_LIMIT,
            worsening=_WORSENING_LOADING_PERCENT,
        ),
        "high": Quantity(
            name="voltage_pu",
            of="bus",
            values=highest_pu,
            limit=limits.max_voltage_pu,
            sign=_UPPER_LIMIT,
            worsening=_WORSENING_PU,
        ),
    }
    if grid.feeder.phases == 3:
        found["unbalance"] = Quantity(
            name="unbalance_percent",
            of="bus",
            values=flows.unbalance_percent,
            limit=np.full(len(grid.feeder.buses), float(grid.limits.max_unbalance_percent)),
            sign=_UPPER_LIMIT,
            worsening=_WORSENING_UNBALANCE_PERCENT,
        )
    if not grid.limits.connections:
        return found
    if limits.connections.limit_drawing:
        found["connection"] = Quantity(
            name="power_kw",
            of="connection",
            values=limits.connections.power_kw(flows),
            limit=limits.connections.max_power_kw,
            sign=_UPPER_LIMIT,
            worsening=_WORSENING_KW,
        )
    if limits.connections.limit_feed_in:
        found["feed_in"] = Quantity(
            name="feed_in_kw",
            of="connection",
            values=-limits.connections.power_kw(flows),
            limit=limits.connections.max_feed_in_kw,
            sign=_UPPER_LIMIT,
            worsening=_WORSENING_KW,
            tolerance=_FEED_IN_TOLERANCE_KW,
        )
    return found


def _over_the_phases(voltage_pu: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest of [step, bus, phase] voltages, as [step, bus]. A single phase is not copied."""
    if voltage_pu.shape[2] == 1:
        return voltage_pu[:, :, 0], voltage_pu[:, :, 0]
    return voltage_pu.min(axis=2), voltage_pu.max(axis=2)


def find_breaches(grid: GridDay, flows: Flows, first_step: int = 0) -> dict[str, Breach]:
    """A breach for each of the `quantities`, under its key, in the flows of consecutive steps from `first_step`."""
    steps = slice(first_step, first_step + len(flows.converged))
    with_fleet = quantities(grid, flows)
    without_fleet = quantities(grid, grid.reference[steps])
    return {key: _breach(quantity, without_fleet[key]) for key, quantity in with_fleet.items()}


def _breach(quantity: Quantity, without_fleet: Quantity) -> Breach:
    """The fleet is blamed for each broken limit, unless that is broken without it too and it makes it no worse."""
    broken = quantity.is_past_limit()
    if not broken.any():
        return Breach(quantity, broken, blamed=broken.copy())
    worse_by = quantity.sign * (quantity.values - without_fleet.values)
    preexisting = without_fleet.is_past_limit() & (worse_by <= quantity.worsening)
    return Breach(quantity, broken, blamed=broken & ~preexisting)


def elements_at(grid: GridDay, kind: Kind, positions: Ints) -> pd.DataFrame:
    """The `element`, `index` and `name` of some buses, branches or connections."""
    if kind == "connection":
        connections = element_limits(grid.feeder, grid.limits).connections
        return connections.table.iloc[positions].reset_index(drop=True)
    return grid.feeder.elements(positions, of_branches=kind == "branch")


def supplies_of(grid: GridDay, kind: Kind) -> Labels:
    """The label of the transformer that feeds each bus, branch or connection."""
    supplies = grid.feeder.supplies
    if kind == "connection":
        connections = element_limits(grid.feeder, grid.limits).connections
        return supplies.of_buses[connections.first_bus]
    return supplies.of_branches if kind == "branch" else supplies.of_buses
