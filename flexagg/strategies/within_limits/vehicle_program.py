"""An island's cheapest schedule with variables per vehicle, which leaves energy unserved where it must.

The LP is large, and is solved again after each few new rows. So it stays in HiGHS, which goes on from its last
basis; through cvxpy each solve would start afresh.
"""

from __future__ import annotations

import highspy
import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError, RunError
from flexagg.base.horizon import Horizon
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.energy_bounds import EnergyBounds
from flexagg.strategies.within_limits.rows import Rows

MAX_VARIABLES = 2_000_000
# With prices scaled to 1 at most, an unserved kWh costs this, so that no saving is ever worth one.
_UNSERVED = 1e4
# A vehicle's need is cut into this many tiers, each of which costs this much more to leave unserved than the one
# before. So vehicles share a lack evenly, to within a tier.
_TIERS, _TIER_STEP = 20, 5.0
# A row leaves energy unserved if one kW less of it is worth more than this, which no price difference is.
_SCARCE = _UNSERVED / 100


class VehicleProgram:
    """`scarcity` is each row's shadow price where that row leaves energy unserved, and else 0."""

    def __init__(self, fleet: Fleet, horizon: Horizon) -> None:
        self._units = EnergyBounds.of_fleet(fleet, horizon).in_kw(horizon.step_hours)
        self._cells = np.flatnonzero(self._units.high)
        if len(self._cells) > MAX_VARIABLES:
            raise InputError(
                f"One island has {len(self._cells):,} plugged-in vehicle-steps; the limit is {MAX_VARIABLES:,}."
            )
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._may_fall_short = False
        self._bounds, self.scarcity = np.zeros(0), np.zeros(0)

    def solve(self, price: Floats, rows: Rows, bounds: Floats) -> Floats:
        """The [vehicle, step] schedule. Each call has the same price, and the last call's rows first."""
        units, highs, vehicles = self._units, self._highs, len(self._units.least)
        if not len(bounds) or not len(self._cells):
            return units.cheapest(price)
        if not highs.getNumCol():
            vehicle, step = np.divmod(self._cells, len(price))
            self._add_rows(sparse.csr_array((vehicles, 0)), units.least, units.most)
            self._add_columns(vehicle, price[step], units.high.flat[self._cells])
        known = len(self._bounds)
        for row in np.flatnonzero(bounds[:known] != self._bounds):
            highs.changeRowBounds(vehicles + row, -np.inf, bounds[row])
        new = Rows(rows.weights[known:], rows.steps[known:]).matrix(len(price))[:, self._cells]
        self._add_rows(new, np.full(new.shape[0], -np.inf), bounds[known:])
        self._bounds = bounds
        solution = self._optimum()
        shadow_price = np.abs(solution.row_dual[vehicles:])
        self.scarcity = shadow_price * (shadow_price * rows.weights.max(axis=1).toarray().ravel() > _SCARCE)
        schedule_kw = np.zeros(units.high.shape)
        schedule_kw.flat[self._cells] = solution.col_value[: len(self._cells)]
        return np.asarray(np.clip(schedule_kw, 0, units.high))

    def _optimum(self) -> highspy.HighsSolution:
        solved = self._solved_by("simplex")
        if not solved and not self._may_fall_short:
            self._may_fall_short, least = True, self._units.least
            vehicle, tier = np.divmod(np.arange(len(least) * _TIERS), _TIERS)
            self._add_columns(vehicle, _UNSERVED + _TIER_STEP * tier, least[vehicle] / _TIERS)
            solved = self._solved_by("simplex")
        if not (solved or self._solved_by("ipm")):
            raise RunError("HiGHS found no plan, although drawing nothing keeps every limit.")
        return self._highs.getSolution()

    def _solved_by(self, solver: str) -> bool:
        self._highs.setOptionValue("solver", solver)
        self._highs.run()
        if not (solved := bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)):
            self._highs.clearSolver()
        return solved

    def _add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def _add_columns(self, vehicle: np.ndarray, cost: Floats, upper: Floats) -> None:
        """Variables from 0 up, each of which counts towards one vehicle's energy."""
        count = len(cost)
        self._highs.addCols(count, cost, np.zeros(count), upper, count, np.arange(count), vehicle, np.ones(count))
