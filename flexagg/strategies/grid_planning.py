"""The cheapest plan that holds: linearised limits are added as they bind, and tightened against the AC flow."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import sparse

from flexagg.arrays import Bools, Floats, Ints
from flexagg.errors import Note, RunError
from flexagg.grid.assessment import Assessment, elements_of
from flexagg.grid.day import GridDay
from flexagg.strategies.grid_limits import GridLimits
from flexagg.strategies.grid_program import GridProgram, Rows
from flexagg.strategies.interface import Bottleneck, Day, Plan

_AC_ROUNDS, _CUT_ROUNDS = 40, 30
_LINEAR_ROUNDS = 6


def plan_within_limits(day: Day, grid: GridDay, by_batteries: bool) -> tuple[Floats, Plan]:
    return _Planning(day, grid, by_batteries).plan()


class _Planning:
    """A row reads: weights · power ≤ allowed − offset − intercept. A row with a cap reads: Σ power ≤ cap."""

    def __init__(self, day: Day, grid: GridDay, by_batteries: bool) -> None:
        assert day.fleet.bus is not None and day.fleet.phases is not None
        self._day, self._grid, self._limits = day, grid, GridLimits(grid)
        self._places = day.fleet.bus, day.fleet.phases
        self._nodes = grid.feeder.admittance.node[grid.feeder.positions(day.fleet.bus)]
        self._island = grid.feeder.admittance.islands[self._nodes]
        self._program = GridProgram(day, grid, self._island, by_batteries)
        self._weights = sparse.csr_array((0, len(day.fleet)))
        self._steps, self._columns = np.zeros((2, 0), np.int64)
        self._intercepts, self._caps, self._bounds = np.zeros((3, 0))

    def plan(self) -> tuple[Floats, Plan]:
        limits, grid = self._limits, self._grid
        self._solve(np.ones(len(self._island), bool))
        flows, solved_kva = grid.reference[np.arange(grid.horizon.steps)], 0 * grid.base_kva
        for round_number in range(_AC_ROUNDS):
            self._cut()
            ev_kva = grid.ev_kva(*self._places, self._program.schedule_kw)
            if len(changed := np.flatnonzero(np.abs(ev_kva - solved_kva).max(axis=(1, 2)) > 1e-6)):
                flows.put(changed, grid.feeder.engine.solve((grid.base_kva + ev_kva)[changed], fresh=True))
            solved_kva = ev_kva
            blamed = [fleets for *_, fleets in Assessment(grid, flows).breaches]
            failed = ~flows.converged & ev_kva.any(axis=(1, 2))
            if not failed.any() and not any(each.any() for each in blamed):
                return self._result()
            offset = limits.values(flows) - limits.model.predict(ev_kva)[0]
            limits.offset = np.fmax(limits.offset, offset)
            # Overvoltage, unbalance and divergence have no linear row, and get a shrinking cap on their island.
            for kind, broken in enumerate(blamed):
                if kind >= 2 or round_number >= _LINEAR_ROUNDS:
                    self._cap(*limits.islands_at_fault(broken, kind == 1), 0.85 - 0.02 * round_number)
            step, island = np.meshgrid(np.flatnonzero(failed), np.unique(self._island))
            self._cap(step.ravel(), island.ravel(), 0.6)
            self._solve()
        raise RunError(f"No plan that holds was found in {_AC_ROUNDS} rounds of AC power flows.")

    def _cut(self) -> None:
        for _ in range(_CUT_ROUNDS):
            schedule_kw = self._program.schedule_kw
            predicted, currents = self._limits.model.predict(self._grid.ev_kva(*self._places, schedule_kw))
            steps, columns = self._limits.worst(predicted + self._limits.offset)
            if not len(steps):
                return
            weights = self._limits.weights(steps, columns, currents, self._nodes)
            loads = Rows(weights, steps, np.zeros(len(steps))).loads(schedule_kw)
            if not len(new := np.flatnonzero(loads > 1e-3)):
                return
            # A limit that binds in one step will push the charging into others, so it gets a row in all of them.
            fresh = np.setdiff1d(columns[new], self._columns)
            busy = np.flatnonzero(self._program.usable_steps)
            more_steps, more_columns = (each.ravel() for each in np.meshgrid(busy, fresh))
            steps, columns = np.unique([np.r_[steps[new], more_steps], np.r_[columns[new], more_columns]], axis=1)
            weights = self._limits.weights(steps, columns, currents, self._nodes)
            loads = Rows(weights, steps, np.zeros(len(steps))).loads(schedule_kw)
            self._add(weights, steps, columns, predicted[steps, columns] - loads * self._limits.margin[columns], np.nan)
            self._solve()

    def _cap(self, steps: Ints, islands: Ints, share: float) -> None:
        weights = sparse.csr_array((islands[:, None] == self._island).astype(float))
        loads = Rows(weights, steps, np.zeros(len(steps))).loads(self._program.schedule_kw)
        self._add(
            weights, steps, np.full(len(steps), -1), np.zeros(len(steps)), np.where(loads > 0.1, loads * share, 0)
        )

    def _add(
        self, weights: sparse.csr_array, steps: Ints, columns: Ints, intercepts: Floats, caps: Floats | float
    ) -> None:
        self._weights = sparse.vstack([self._weights, weights], format="csr")
        self._steps, self._columns = np.r_[self._steps, steps], np.r_[self._columns, columns]
        self._intercepts, self._caps = (
            np.r_[self._intercepts, intercepts],
            np.r_[self._caps, np.broadcast_to(caps, len(steps))],
        )

    def _solve(self, vehicles: Bools | None = None) -> None:
        """Plan again, for the islands in which the schedule breaks a row."""
        limits, at = self._limits, (self._steps, self._columns)
        room = (limits.allowed[at] - limits.offset[at] - self._intercepts) / limits.margin[self._columns]
        self._bounds = np.maximum(np.where(self._columns < 0, self._caps, room), 0)
        rows = Rows(self._weights, self._steps, self._bounds)
        if vehicles is None:
            broken = rows.loads(self._program.schedule_kw) > self._bounds + 1e-3
            vehicles = np.isin(self._island, self._island[self._weights[np.flatnonzero(broken)].indices])
        self._program.solve(rows, vehicles)

    def _result(self) -> tuple[Floats, Plan]:
        program, notes = self._program, []
        if count := np.count_nonzero(program.singly & program.by_batteries):
            notes.append(
                Note(f"The batteries could not keep the limits for {count:,} vehicles, which were planned one by one.")
            )
        return program.schedule_kw, Plan(program.schedule_kw.sum(axis=0), program.offer(), self._bottlenecks(), notes)

    def _bottlenecks(self) -> list[Bottleneck]:
        """Each island's unserved energy, shared among its limits by the energy that their rows hold back."""
        day, program, limits = self._day, self._program, self._limits
        lacking = np.maximum(day.fleet.energy_min_kwh - program.schedule_kw.sum(axis=1) * day.horizon.step_hours, 0)
        found = []
        for island in np.unique(self._island[lacking > 1e-3]):
            rows, prices = program.scarce_rows[island]
            by_column: dict[int, list[int]] = defaultdict(list)
            for at, row in enumerate(rows):
                by_column[int(self._columns[row])].append(at)
            worth = prices * (self._bounds[rows] + 1)
            for column, own in by_column.items():
                is_bus = limits.is_bus[column]
                position = np.array([column if is_bus else column - limits.is_bus.sum()])
                element, index, name = elements_of(
                    self._grid, "voltage_pu" if is_bus else "loading_percent", position
                ).iloc[0]
                if column < 0:
                    element, index, name = "island", island, "its unbalance, highest voltage or stability"
                kwh = lacking[self._island == island].sum() * worth[own].sum() / worth.sum()
                found.append(
                    Bottleneck(element, int(index), name, tuple(np.unique(self._steps[rows[own]]).tolist()), float(kwh))
                )
        return sorted(found, key=lambda each: -each.unserved_kwh)
