"""The LP under grid limits. An island is planned on batteries per zone, or else vehicle by vehicle."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from flexagg.arrays import Bools, Floats, Ints
from flexagg.errors import InputError, RunError
from flexagg.flexibility.arbitrage import minimise
from flexagg.flexibility.battery import Battery
from flexagg.flexibility.envelopes import Envelopes
from flexagg.flexibility.fitted import aggregate_fitted
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.prior import price_days
from flexagg.grid.day import GridDay
from flexagg.grid.feeder import find
from flexagg.strategies.interface import Day

MAX_VEHICLE_VARIABLES = 2_000_000
# With prices scaled to 1 at most, an unserved kWh costs this; each further tier of a need costs a little more.
_UNSERVED, _TIERS, _TIER_STEP = 1e4, 20, 5.0


class Rows(NamedTuple):
    """Row r limits `weights[r]` times the vehicles' power in `steps[r]`."""

    weights: sparse.csr_array
    steps: Ints
    bounds: Floats

    def loads(self, schedule_kw: Floats) -> Floats:
        entries = self.weights.tocoo()
        terms = entries.data * schedule_kw[entries.col, self.steps[entries.row]]
        return np.bincount(entries.row, terms, len(self.steps)).astype(float)


def zones_of(day: Day, grid: GridDay) -> Ints:
    feeder = grid.feeder
    zone = feeder.admittance.areas[feeder.admittance.node]
    for number, (name, buses) in enumerate(day.settings.zones.items()):
        zone[feeder.positions(find(np.array(buses, object), feeder.net.bus, "bus", f"aggregator.zones.{name}"))] = (
            -1 - number
        )
    return zone[feeder.positions(day.fleet.bus)]


class GridProgram:
    """Under the affine policy a vehicle draws `offset + share × (its unit's power − the unit's lowest)`."""

    def __init__(self, day: Day, grid: GridDay, island: Ints, by_batteries: bool) -> None:
        self._day, self._island, self.by_batteries = day, island, by_batteries
        count, steps = len(day.fleet), day.horizon.steps
        self._vehicles = Envelopes(
            *(values / day.horizon.step_hours for values in Envelopes.of_fleet(day.fleet, day.horizon))
        )
        self._price = day.price_per_mwh / (np.abs(day.price_per_mwh).max() or 1)
        self.usable_steps = self._vehicles.high.any(axis=0)
        self.schedule_kw, self.singly = np.zeros((count, steps)), np.full(count, not by_batteries)
        self.scarce_rows: dict[int, tuple[Ints, Floats]] = {}
        self._short_islands: set[int] = set()
        self._batteries: list[Battery] = []
        self._battery, self._share, self._offset_kw = (
            np.zeros(count, np.int64),
            np.zeros(count),
            np.zeros((count, steps)),
        )
        if by_batteries:
            self._aggregate(np.unique([island, zones_of(day, grid)], axis=1, return_inverse=True)[1].ravel())

    def _aggregate(self, zone: Ints) -> None:
        day = self._day
        days = price_days(day.horizon, day.price_history)
        for own in (zone == each for each in np.unique(zone)):
            batteries, policy = aggregate_fitted(
                day.fleet.take(own), day.horizon, day.settings.batteries_per_zone, days
            )
            self._battery[own], self._share[own] = policy.signal + len(self._batteries), policy.share
            self._offset_kw[own] = policy.offset_kw.toarray()
            self._batteries += batteries

    def offer(self) -> Offer | None:
        """The batteries; for the vehicles that were planned one by one, their fixed sum."""
        batteries = [self._batteries[index] for index in np.unique(self._battery[~self.singly])]
        hours, fixed_kw = self._day.horizon.step_hours, self.schedule_kw[self.singly].sum(axis=0)
        served = (self.schedule_kw.sum(axis=1) >= self._vehicles.least - 1e-5).all()
        if self.singly.any():
            batteries.append(Battery(fixed_kw, fixed_kw, fixed_kw.sum() * hours, fixed_kw.sum() * hours, hours))
        return Offer(self._day.horizon, tuple(batteries)) if self.by_batteries and batteries and served else None

    def solve(self, rows: Rows, vehicles: Bools) -> None:
        for island in np.unique(self._island[vehicles]):
            own = np.flatnonzero(self._island == island)
            # Rows only tighten, so an island never returns to a way that has failed.
            while not self._solve_island(rows, own, self.singly[own[0]], island in self._short_islands):
                if island in self._short_islands:
                    raise RunError("HiGHS found no plan, although drawing nothing keeps every limit.")
                if self.singly[own[0]]:
                    self._short_islands.add(island)
                self.singly[own] = True

    def _solve_island(self, rows: Rows, own: Ints, singly: bool, short: bool) -> bool:
        steps = self._day.horizon.steps
        if singly:
            units, unit, share, offset_kw = (
                self._vehicles.take(own),
                np.arange(len(own)),
                np.ones(len(own)),
                0 * self.schedule_kw[own],
            )
        else:
            used, unit = np.unique(self._battery[own], return_inverse=True)
            units = Envelopes(
                *(v / self._day.horizon.step_hours for v in Envelopes.of_batteries([self._batteries[i] for i in used]))
            )
            share, offset_kw = self._share[own], self._offset_kw[own]
        weights = rows.weights[:, own]
        kept = np.flatnonzero(np.diff(weights.indptr))
        local, extra_kw = (
            Rows(weights[kept], rows.steps[kept], rows.bounds[kept]),
            units.cheapest(self._price) - units.low,
        )
        room, cells = local.bounds - local.loads(offset_kw), np.flatnonzero(units.high > units.low)
        if len(cells) > MAX_VEHICLE_VARIABLES:
            raise InputError(
                f"One island has {len(cells):,} plugged-in vehicle-steps; the limit is {MAX_VEHICLE_VARIABLES:,}."
            )
        if (room < -1e-6).any():
            return False
        if len(kept) and len(cells):
            entries = (local.weights @ sparse.csr_array((share, (np.arange(len(own)), unit)))).tocoo()
            at = entries.row, entries.col * steps + local.steps[entries.row]
            matrix = sparse.csc_array((entries.data, at), (len(kept), units.low.size))[:, cells]
            if (found := self._minimise(units, cells, matrix, np.maximum(room, 0), short)) is None:
                return False
            extra_kw = np.zeros(units.low.shape)
            extra_kw.flat[cells], prices = found
            scarce = prices * abs(matrix).max(axis=1).toarray().ravel() > _UNSERVED / 100
            self.scarce_rows[self._island[own[0]]] = kept[scarce], prices[scarce]
        self.schedule_kw[own] = offset_kw + share[:, None] * extra_kw[unit]
        return True

    def _minimise(
        self, units: Envelopes, cells: Ints, matrix: Any, room: Floats, may_fall_short: bool
    ) -> tuple[Floats, Floats] | None:
        unit, step = np.divmod(cells, units.low.shape[1])
        width, floor = (units.high - units.low).flat[cells], units.low.sum(axis=1)
        extra = cp.Variable(len(cells), bounds=[np.zeros(len(cells)), width])
        total = sparse.csr_array((np.ones(len(cells)), (unit, np.arange(len(cells)))), (len(floor), len(cells))) @ extra
        limits, cost = matrix @ extra <= room, self._price[step] @ extra
        constraints = [limits, total <= units.most - floor]
        if may_fall_short:
            tiers = np.tile(units.least[:, None] / _TIERS, _TIERS)
            short = cp.Variable(tiers.shape, bounds=[0 * tiers, tiers])
            cost += cp.sum(short @ (_UNSERVED + _TIER_STEP * np.arange(_TIERS)))
            total += cp.sum(short, axis=1)
        if not minimise(cost, [*constraints, total >= units.least - floor]):
            return None
        return np.clip(extra.value, 0, width), np.asarray(limits.dual_value)
