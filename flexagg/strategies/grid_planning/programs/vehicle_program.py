"""A small island's cheapest schedule, as one LP with variables per vehicle. It leaves energy unserved where it must.

The LP is solved again after each few new rows. So it stays in HiGHS, which goes on from its last basis; through cvxpy
each solve would start afresh.
"""

from __future__ import annotations

from abc import abstractmethod

import highspy
import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats, Ints
from flexagg.base.errors import RunError
from flexagg.base.horizon import Horizon
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.model.energy_bounds import EnergyBounds
from flexagg.strategies.grid_planning.bill_terms import BillTerms
from flexagg.strategies.grid_planning.programs.program import (
    SOLVER_FAILED,
    Program,
    add_bill,
    add_rows,
    is_solved_by,
    quiet_highs,
)
from flexagg.strategies.grid_planning.rows import ROW_ROUND_OFF, Rows, sums_by_place

# Unserved energy has this price, so that no saving is ever worth leaving any.
_UNSERVED_PRICE = 1e4
# A vehicle's need is cut into this many tiers, each of which costs this much more to leave unserved than the one
# before. So vehicles share a lack evenly, to within a tier.
_TIERS = 20
_PRICE_RISE_PER_TIER = 5.0
# A row leaves energy unserved if one kW less of it costs more than this, which no price difference does.
_SCARCITY_PRICE = _UNSERVED_PRICE / 100


class SingleLp(Program):
    """One LP for a whole island. Few rows ever bind, so each becomes active, and joins the LP, only once it is broken.

    A subclass adds the vehicles' variables and their own rows, of which the first must be one for each vehicle's need.
    Then it adds the bill.
    """

    def __init__(self, fleet: Fleet, horizon: Horizon, place: Ints, price: Floats) -> None:
        self._charging = EnergyBounds.of_fleet(fleet, horizon).in_kw(horizon.step_hours)
        self._price = price
        self._by_place = sums_by_place(place, place.max() + 1)
        self._highs = quiet_highs()
        self._active = np.zeros(0, np.int64)
        self._has_bill = False
        self._may_fall_short = False
        self._schedule_kw = np.zeros((0, horizon.steps))

    @abstractmethod
    def _free_schedule_kw(self) -> Floats:
        """The cheapest schedule without any rows."""

    @abstractmethod
    def _schedule_of(self, values: Floats) -> Floats:
        """The schedule that the values of the LP's variables stand for."""

    @abstractmethod
    def _on_variables(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A matrix over the LP's variables, for one over a flattened [vehicle, step] array."""

    def solve(self, rows: Rows, bounds: Floats) -> Floats:
        self.scarcity = np.zeros(len(bounds))
        own_row_count = self._highs.getNumRow() - len(self._active)
        for lp_row, bound in enumerate(bounds[self._active], own_row_count):
            self._highs.changeRowBounds(lp_row, -np.inf, bound)
        while True:
            if len(self._active) or self._has_bill:
                solution = self._optimum()
                self._schedule_kw = self._schedule_of(np.array(solution.col_value))
                shadow_prices = np.abs(solution.row_dual[own_row_count:])
                self.scarcity[self._active] = _scarcity(rows.take(self._active), shadow_prices)
            else:
                self._schedule_kw = self._free_schedule_kw()
            place_kw: Floats = self._by_place @ self._schedule_kw
            excess = rows.loads(place_kw) - bounds
            excess[self._active] = 0
            broken = np.flatnonzero(excess > ROW_ROUND_OFF)
            if not len(broken):
                return place_kw
            self._activate(broken, rows, bounds)

    def schedule_kw(self) -> Floats:
        return self._schedule_kw

    def _add_bill(self, bill: BillTerms | None) -> None:
        if bill:
            add_bill(self._highs, bill, self._loads(bill.rows))
            self._has_bill = True

    def _activate(self, which: Ints, rows: Rows, bounds: Floats) -> None:
        add_rows(self._highs, self._loads(rows.take(which)), np.full(len(which), -np.inf), bounds[which])
        self._active = np.concatenate([self._active, which])

    def _loads(self, rows: Rows) -> sparse.csr_array:
        """The matrix that gives the rows' loads from the LP's variables."""
        return self._on_variables(rows.on(self._by_place).matrix(len(self._price)))

    def _optimum(self) -> highspy.HighsSolution:
        is_solved = is_solved_by(self._highs, "simplex")
        if not is_solved and not self._may_fall_short:
            self._allow_unserved_energy()
            is_solved = is_solved_by(self._highs, "simplex")
        if not is_solved and not is_solved_by(self._highs, "ipm"):
            raise RunError(SOLVER_FAILED)
        return self._highs.getSolution()

    def _allow_unserved_energy(self) -> None:
        """Add a variable for what is left unserved of each tier of each need. Most days need none of them."""
        need_kw_steps = self._charging.least_kw_steps
        vehicle, tier = np.divmod(np.arange(len(need_kw_steps) * _TIERS), _TIERS)
        price = _UNSERVED_PRICE + _PRICE_RISE_PER_TIER * tier
        self._add_energy_variables(vehicle, price, need_kw_steps[vehicle] / _TIERS)
        self._may_fall_short = True

    def _add_energy_variables(self, vehicle: Ints, price: Floats, upper: Floats) -> None:
        """Add variables from 0 up, each of which counts towards one vehicle's need."""
        count = len(price)
        self._highs.addCols(count, price, np.zeros(count), upper, count, np.arange(count), vehicle, np.ones(count))


def _scarcity(rows: Rows, shadow_prices: Floats) -> Floats:
    """The shadow prices of the rows that leave energy unserved, and 0 for those that only make the plan dearer."""
    heaviest_weight = rows.weights.max(axis=1).toarray().ravel()
    return np.where(shadow_prices * heaviest_weight > _SCARCITY_PRICE, shadow_prices, 0)


class VehicleProgram(SingleLp):
    """The LP for vehicles that only charge. It has a variable for each cell: a step in which a vehicle can draw."""

    def __init__(
        self, fleet: Fleet, horizon: Horizon, place: Ints, price: Floats, bill: BillTerms | None = None
    ) -> None:
        super().__init__(fleet, horizon, place, price)
        if not bill:
            # With few rows, presolving takes several times as long as the solving that it saves.
            self._highs.setOptionValue("presolve", "off")
        limits = self._charging
        self._cells = np.flatnonzero(limits.high_kw)
        vehicle, step = np.divmod(self._cells, len(price))
        # The rows of the needs start empty, and the variables bring their entries.
        add_rows(
            self._highs, sparse.csr_array((len(limits.least_kw_steps), 0)), limits.least_kw_steps, limits.most_kw_steps
        )
        self._add_energy_variables(vehicle, price[step], limits.high_kw.flat[self._cells])
        self._add_bill(bill)

    def _free_schedule_kw(self) -> Floats:
        return np.asarray(np.clip(self._charging.cheapest_kw(self._price), 0, self._charging.high_kw))

    def _schedule_of(self, values: Floats) -> Floats:
        schedule_kw = np.zeros_like(self._charging.high_kw)
        schedule_kw.flat[self._cells] = values[: len(self._cells)]
        return np.asarray(np.clip(schedule_kw, 0, self._charging.high_kw))

    def _on_variables(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix[:, self._cells]
