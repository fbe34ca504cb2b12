"""The cheapest plan that holds: linearised limits are added as they bind, and tightened against the AC flow."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats, Ints
from flexagg.base.errors import RunError
from flexagg.base.notes import Note
from flexagg.grid.day import GridDay
from flexagg.grid.flows import Flows
from flexagg.grid.limits import find_breaches
from flexagg.strategies.interface import Bottleneck, Day, Plan
from flexagg.strategies.within_limits.islands import Islands
from flexagg.strategies.within_limits.linear_limits import LinearLimits
from flexagg.strategies.within_limits.rows import Rows

_AC_ROUNDS, _CUT_ROUNDS = 40, 30
# After this many rounds, a limit that its linear row has not mended gets a cap as well.
_LINEAR_ROUNDS = 6
_CAP = -1


def plan_within_limits(day: Day, grid: GridDay, on_batteries: bool) -> tuple[Floats, Plan, Flows]:
    """The [vehicle, step] schedule, its plan, and its AC power flow on the forecast base load."""
    planning = _Planning(day, grid, on_batteries)
    flows = planning.tighten_until_it_holds()
    islands, notes = planning.islands, []
    if on_batteries and (count := np.count_nonzero(islands.planned_singly)):
        text = f"The batteries could not keep the limits for {count:,} vehicles, which were planned one by one."
        notes.append(Note(text))
    lacking_kwh = day.fleet.energy_min_kwh - islands.schedule_kw.sum(axis=1) * day.horizon.step_hours
    offer = islands.offer() if on_batteries and (lacking_kwh <= 1e-5).all() else None
    bottlenecks = planning.bottlenecks(np.maximum(lacking_kwh, 0))
    return islands.schedule_kw, Plan(islands.schedule_kw.sum(axis=0), offer, bottlenecks, notes), flows


class _Planning:
    """Each row belongs to a column of the limits, or to `_CAP`.

    A limit's row is bounded by what is allowed, less the AC flow's offset and the row's constant, counted in
    margins. A cap's row sums an island's power, and its constant is its bound.
    """

    def __init__(self, day: Day, grid: GridDay, on_batteries: bool) -> None:
        self._grid, self._limits, self.islands = grid, LinearLimits(grid), Islands(day, grid, on_batteries)
        self._places, self._nodes = day.fleet.places, grid.feeder.nodes(day.fleet.bus)
        self._busy_steps = np.flatnonzero(day.fleet.power_limits_kw(day.horizon).any(axis=0))
        self._rows = Rows(sparse.csr_array((0, len(day.fleet))), np.zeros(0, np.int64))
        self._columns, self._constants = np.zeros(0, np.int64), np.zeros(0)

    def tighten_until_it_holds(self) -> Flows:
        limits, grid = self._limits, self._grid
        self.islands.solve(self.islands.island, self._rows, self._bounds())
        flows, solved_kva = grid.reference[np.arange(grid.horizon.steps)], 0 * grid.base_kva
        for round_number in range(_AC_ROUNDS):
            self._add_binding_rows()
            ev_kva = grid.ev_kva(*self._places, self.islands.schedule_kw)
            if len(changed := np.flatnonzero(np.abs(ev_kva - solved_kva).max(axis=(1, 2)) > 1e-6)):
                flows.put(changed, grid.feeder.engine.solve((grid.base_kva + ev_kva)[changed], fresh=True))
            solved_kva = ev_kva
            breaches, failed = find_breaches(grid, flows), ~flows.converged & ev_kva.any(axis=(1, 2))
            if not failed.any() and not any(breach.blamed.any() for breach in breaches):
                return flows
            limits.offset = np.fmax(limits.offset, limits.values(flows) - limits.model.predict(ev_kva)[0])
            # Overvoltage, unbalance and divergence have no linear row, and get a shrinking cap on their island.
            for quantity, _, blamed in breaches if round_number >= _LINEAR_ROUNDS else breaches[2:]:
                self._add_caps(*limits.islands_at_fault(blamed, quantity.of_branches), 0.85 - 0.02 * round_number)
            step, island = np.meshgrid(np.flatnonzero(failed), np.unique(self.islands.island))
            self._add_caps(step.ravel(), island.ravel(), 0.6)
            self._solve_where_broken()
        raise RunError(f"No plan that holds was found in {_AC_ROUNDS} rounds of AC power flows.")

    def _add_binding_rows(self) -> None:
        limits = self._limits
        for _ in range(_CUT_ROUNDS):
            schedule_kw = self.islands.schedule_kw
            predicted, currents = limits.model.predict(self._grid.ev_kva(*self._places, schedule_kw))
            steps, columns = limits.worst(predicted + limits.offset)
            if not len(steps):
                return
            felt = Rows(limits.weights(steps, columns, currents, self._nodes), steps).loads(schedule_kw) > 1e-3
            if not felt.any():
                return
            # A limit that binds in one step will push the charging into others, so it gets a row in all of them.
            more_steps, more_columns = np.meshgrid(self._busy_steps, np.setdiff1d(columns[felt], self._columns))
            steps, columns = np.unique(
                [np.r_[steps[felt], more_steps.flat], np.r_[columns[felt], more_columns.flat]], axis=1
            )
            rows = Rows(limits.weights(steps, columns, currents, self._nodes), steps)
            self._add(rows, columns, predicted[steps, columns] - rows.loads(schedule_kw) * limits.margin[columns])
            self._solve_where_broken()

    def _add_caps(self, steps: Ints, islands: Ints, share: float) -> None:
        rows = Rows(sparse.csr_array((islands[:, None] == self.islands.island).astype(float)), steps)
        power_kw = rows.loads(self.islands.schedule_kw)
        self._add(rows, np.full(len(steps), _CAP), np.where(power_kw > 0.1, power_kw * share, 0))

    def _add(self, rows: Rows, columns: Ints, constants: Floats) -> None:
        weights = sparse.vstack([self._rows.weights, rows.weights], format="csr")
        self._rows = Rows(weights, np.r_[self._rows.steps, rows.steps])
        self._columns, self._constants = np.r_[self._columns, columns], np.r_[self._constants, constants]

    def _bounds(self) -> Floats:
        limits, at = self._limits, (self._rows.steps, self._columns)
        room = (limits.allowed[at] - limits.offset[at] - self._constants) / limits.margin[self._columns]
        return np.maximum(np.where(self._columns == _CAP, self._constants, room), 0)

    def _solve_where_broken(self) -> None:
        bounds = self._bounds()
        broken = np.flatnonzero(self._rows.loads(self.islands.schedule_kw) > bounds + 1e-3)
        self.islands.solve(self.islands.island[self._rows.weights[broken].indices], self._rows, bounds)

    def bottlenecks(self, lacking_kwh: Floats) -> list[Bottleneck]:
        """Each island's unserved energy, shared among its limits by the energy that their rows hold back."""
        found = []
        for island in np.unique(self.islands.island[lacking_kwh > 1e-3]):
            rows, shadow_prices = self.islands.scarce_rows[island]
            worth = shadow_prices * (self._bounds()[rows] + 1)
            unserved_kwh = lacking_kwh[self.islands.island == island].sum() * worth / worth.sum()
            for column in np.unique(self._columns[rows]):
                own = self._columns[rows] == column
                capped = "island", int(island), "its unbalance, highest voltage or stability"
                element = capped if column == _CAP else self._limits.element(column)
                steps = tuple(np.unique(self._rows.steps[rows[own]]).tolist())
                found.append(Bottleneck(*element, steps, float(unserved_kwh[own].sum())))
        return sorted(found, key=lambda each: -each.unserved_kwh)
