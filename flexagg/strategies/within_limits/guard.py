"""Keep one step's set-points within the feeder's limits, on a day that has left its plan."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.grid.day import GridDay
from flexagg.grid.flows import Flows
from flexagg.grid.limits import find_breaches, quantities
from flexagg.strategies.interface import Now
from flexagg.strategies.urgency import laxity_hours, shared_out
from flexagg.strategies.within_limits.linear_limits import LinearLimits

_ROUNDS, _ROUNDS_WITH_REFILL = 30, 2
# The base load moves between two steps, so its error is taken to be a little larger than measured.
_ERROR_GROWTH = 1.2


class GridGuard:
    """`planned` is the plan's AC power flow on the forecast base load."""

    def __init__(self, grid: GridDay, planned: Flows) -> None:
        self._grid, self._expected = grid, planned

    @cached_property
    def _limits(self) -> LinearLimits:
        return LinearLimits(self._grid)

    def surprised(self, now: Now) -> bool:
        """Did the feeder fare worse in the step before than its forecast said?"""
        if now.flows is None:
            return False
        expected = self._expected[now.step - 1 : now.step]
        pairs = zip(quantities(self._grid, now.flows), quantities(self._grid, expected), strict=True)
        return any((seen.sign * (seen.values - due.values) > seen.worsening / 10).any() for seen, due in pairs)

    def within_limits(self, now: Now, power_kw: Floats, wanted_kw: Floats, target_kw: float) -> Floats:
        """Cut back those who can wait, and hand what was cut to others, until the forecast's AC flow holds."""
        grid, limits, step, laxity = self._grid, self._limits, now.step, laxity_hours(now)
        error, open_to_more = self._base_load_error(now), np.ones(len(power_kw), bool)
        for round_number in range(_ROUNDS + 1):
            if round_number == _ROUNDS:
                power_kw = np.zeros_like(power_kw)
            flows = grid.flows(grid.ev_kva(now.bus, now.phases, power_kw[:, None]), step)
            if not power_kw.any():
                break
            values = np.nan_to_num(limits.values(flows) + error, nan=-np.inf)
            if len(columns := limits.worst(values, slice(step, step + 1))[1]):
                excess = (values[0, columns] - limits.allowed[step, columns]) / limits.margin[columns]
                # At first only those are cut who weigh much on an element; then all who weigh on it at all.
                power_kw, cut = self._cut(now, power_kw, columns, excess, 0.1 if round_number < _ROUNDS // 2 else 0)
                open_to_more &= ~cut
                if round_number < _ROUNDS_WITH_REFILL:
                    power_kw += shared_out((wanted_kw - power_kw) * open_to_more, laxity, target_kw - power_kw.sum())
            elif not flows.converged[0] or any(breach.blamed.any() for breach in find_breaches(grid, flows, step)):
                power_kw = shared_out(power_kw, laxity, 0.7 * power_kw.sum())
            else:
                break
        self._expected.put(np.array([step]), flows)
        return power_kw

    def _base_load_error(self, now: Now) -> Floats | float:
        """How far the last measurement lay above the forecast's power flow."""
        if now.flows is None:
            return 0.0
        error = self._limits.values(now.flows) - self._limits.values(self._expected[now.step - 1 : now.step])
        return np.fmax(_ERROR_GROWTH * error, 0)

    def _cut(
        self, now: Now, before_kw: Floats, columns: Ints, excess: Floats, least_weight: float
    ) -> tuple[Floats, Bools]:
        """The power less each column's excess, and which vehicles those columns feel."""
        grid, limits, laxity = self._grid, self._limits, laxity_hours(now)
        ev_kva = grid.ev_kva(now.bus, now.phases, before_kw[:, None])
        currents = limits.model.predict(ev_kva, slice(now.step, now.step + 1))[1]
        rows = limits.weights(np.zeros_like(columns), columns, currents, grid.feeder.nodes(now.bus))
        power_kw, felt_by_any = before_kw, np.zeros(len(before_kw), bool)
        for weights, over in zip(rows.toarray(), excess, strict=True):
            felt = weights > weights.max() * least_weight
            kept = shared_out(weights * power_kw * felt, laxity, (weights * felt) @ before_kw - over)
            power_kw = np.where(felt, kept / np.where(felt, weights, 1), power_kw)
            felt_by_any |= felt
        return power_kw, felt_by_any
