"""A small island's cheapest schedule with variables per vehicle, which leaves energy unserved where it must.

The LP is solved again after each few new rows. So it stays in HiGHS, which goes on from its last basis; through cvxpy
each solve would start afresh.
"""

from __future__ import annotations

import highspy
import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats, Ints
from flexagg.base.errors import RunError
from flexagg.base.horizon import Horizon
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.energy_bounds import EnergyBounds
from flexagg.strategies.within_limits.rows import ROW_ROUND_OFF, Rows, sums_by_place

# With prices scaled to 1 at most, an unserved kWh costs this, so that no saving is ever worth one.
_UNSERVED = 1e4
# A vehicle's need is cut into this many tiers, each of which costs this much more to leave unserved than the one
# before. So vehicles share a lack evenly, to within a tier.
_TIERS, _TIER_STEP = 20, 5.0
# A row leaves energy unserved if one kW less of it is worth more than this, which no price difference is.
_SCARCE = _UNSERVED / 100


class VehicleProgram:
    """`scarcity` is each row's shadow price where that row leaves energy unserved, and else 0."""

    def __init__(self, fleet: Fleet, horizon: Horizon, place: Ints, price: Floats) -> None:
        self._units, self._price = EnergyBounds.of_fleet(fleet, horizon).in_kw(horizon.step_hours), price
        self._by_place = sums_by_place(place, place.max() + 1)
        self._cells = np.flatnonzero(self._units.high)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        vehicle, step = np.divmod(self._cells, len(price))
        self._add_rows(sparse.csr_array((len(place), 0)), self._units.least, self._units.most)
        self._add_columns(vehicle, price[step], self._units.high.flat[self._cells])
        self._may_fall_short = False
        # Few rows ever bind, so each joins the LP only once it is broken.
        self._active, self.scarcity = np.zeros(0, np.int64), np.zeros(0)

    def solve(self, rows: Rows, bounds: Floats) -> Floats:
        """The [place, step] power. Each call has the last call's rows first."""
        vehicles, self.scarcity = len(self._units.least), np.zeros(len(bounds))
        for at, bound in enumerate(bounds[self._active], vehicles):
            self._highs.changeRowBounds(at, -np.inf, bound)
        while True:
            self._schedule_kw = self._units.cheapest(self._price)
            if len(self._active):
                solution = self._optimum()
                self._schedule_kw.flat[self._cells] = solution.col_value[: len(self._cells)]
                shadow_price = np.abs(solution.row_dual[vehicles:])
                heaviest = rows.weights[self._active].max(axis=1).toarray().ravel()
                self.scarcity[self._active] = shadow_price * (shadow_price * heaviest > _SCARCE)
            place_kw: Floats = self._by_place @ self.schedule_kw()
            excess = rows.loads(place_kw) - bounds
            excess[self._active] = 0
            if not len(broken := np.flatnonzero(excess > ROW_ROUND_OFF)):
                return place_kw
            new = Rows(rows.weights[broken] @ self._by_place, rows.steps[broken]).matrix(len(self._price))
            self._add_rows(new[:, self._cells], np.full(len(broken), -np.inf), bounds[broken])
            self._active = np.r_[self._active, broken]

    def schedule_kw(self) -> Floats:
        return np.asarray(np.clip(self._schedule_kw, 0, self._units.high))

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
