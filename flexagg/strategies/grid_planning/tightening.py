"""The search for a plan that holds: linear rows are added as they bind, and tightened against the AC power flow.

"From the AC limits to linear rows" in the manual's planning.md has the steps.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Complexes, Floats, Ints, Labels
from flexagg.base.errors import RunError
from flexagg.grid.day import GridDay
from flexagg.grid.limits.breaches import Breach, find_breaches
from flexagg.grid.power_flow.flows import Flows
from flexagg.grid.power_flow.sensitivity import Prediction
from flexagg.strategies.grid_planning.directions import directions_of
from flexagg.strategies.grid_planning.islands import Islands, Pooling
from flexagg.strategies.grid_planning.linear_limits import TOLERATED_MARGINS, LinearLimits
from flexagg.strategies.grid_planning.programs.program import Goal
from flexagg.strategies.grid_planning.row_table import RowTable
from flexagg.strategies.grid_planning.rows import ROW_ROUND_OFF, Rows, envelope_rows
from flexagg.strategies.interface import Day, LongerView

# Most plans hold after two or three AC rounds. By the last one, the caps below have shrunk to almost nothing.
_AC_ROUNDS = 40
# Rounds of adding rows between two AC rounds. A round adds one row for each step, area and quantity.
_ROW_ROUNDS = 30
# A limit that its linear row has not restored after this many AC rounds gets a cap on its island as well.
_ROUNDS_BEFORE_CAPS = 8
# A cap is this share of the island's power in that step, and each round cuts deeper, so that the loop ends.
_FIRST_CAP_SHARE = 0.85
_CAP_SHARE_LOST_PER_ROUND = 0.02
# A power flow without a solution is far past any limit, so its cap cuts deep at once.
_DIVERGED_CAP_SHARE = 0.6
# Shares never reach nothing, so an island that draws less than this is capped at 0.
_LEAST_CAP_KW = 0.1
# Tomorrow's plan finds a little more or less room than today's did. So today's leaves it this many margins more.
_MARGINS_LEFT_TO_LATER_PLANS = 2
# That reserve is no limit of the feeder, so it is enforced in the first AC rounds only.
_ROUNDS_FOR_THE_RESERVE = 3
# Round-off in a bus's power.
_ROUND_OFF_KVA = 1e-6
# A vehicle that lacks less than a watt-hour is not short.
_SHORT_KWH = 1e-3


def leave_room_to_later_plans(limits: LinearLimits, day: Day) -> slice:
    """Aim a little lower in the steps past the day's own, and give those steps."""
    later_steps = slice(day.own_steps if isinstance(day, LongerView) else day.horizon.steps, None)
    limits.hold_back(later_steps, _MARGINS_LEFT_TO_LATER_PLANS)
    return later_steps


class LatestFlow:
    """The last AC power flow, and the vehicles' [step, bus, phase] power that it was solved for."""

    def __init__(self, grid: GridDay) -> None:
        self._grid = grid
        self.ev_kva = np.zeros_like(grid.base_kva)
        self.flows = grid.reference
        self._may_overwrite = False

    def update(self, ev_kva: Complexes) -> None:
        """Solve the power flow for another power, if possible only in the steps in which that has changed."""
        if self._grid.feeder.taps_can_move:
            # A tap that moves in one step changes all later ones.
            self.flows = self._grid.flows(ev_kva)
        else:
            self._update_changed_steps(ev_kva)
        self.ev_kva = ev_kva

    def _update_changed_steps(self, ev_kva: Complexes) -> None:
        if not self._may_overwrite:
            self.flows = self.flows.copy()
            self._may_overwrite = True
        has_changed = np.abs(ev_kva - self.ev_kva).max(axis=(1, 2)) > _ROUND_OFF_KVA
        is_busy = ev_kva.any(axis=(1, 2))
        busy = np.flatnonzero(has_changed & is_busy)
        if len(busy):
            self.flows.put(busy, self._grid.flows_in(busy, ev_kva[busy]))
        idle = np.flatnonzero(has_changed & ~is_busy)
        self.flows.put(idle, self._grid.reference[idle])

    def diverged_steps(self) -> Ints:
        """The steps in which vehicles draw or feed in, and the power flow has no solution."""
        return np.flatnonzero(~self.flows.converged & self.ev_kva.any(axis=(1, 2)))

    def snapshot(self) -> Flows:
        """The flows, which later updates then leave alone."""
        self._may_overwrite = False
        return self.flows


class LatestPrediction:
    """What a linear model expects of the power at some places. From round to round, that changes in few steps."""

    def __init__(self, limits: LinearLimits, bus: Ints, phases: Labels) -> None:
        self._limits = limits
        self._places = (bus, phases)
        self._place_kw = np.zeros((len(bus), limits.grid.horizon.steps))
        values, phasors = limits.predicted_without_vehicles
        self._prediction = Prediction(values.copy(), phasors.copy())

    def of(self, place_kw: Floats) -> Prediction:
        """The prediction for a [place, step] power. The next call overwrites it."""
        changed = np.flatnonzero((place_kw != self._place_kw).any(axis=0))
        if len(changed):
            ev_kva = self._limits.grid.ev_kva(*self._places, place_kw[:, changed])
            anew = self._limits.model.predict(ev_kva, changed)
            self._prediction.values[changed] = anew.values
            self._prediction.phasors[changed] = anew.phasors
        self._place_kw = place_kw.copy()
        return self._prediction


class Tightening:
    """The state of the search for a plan that holds.

    Attributes
    ----------
    directions : Directions
        The rules that suit the fleet.
    limits : LinearLimits
        The feeder's limits, whose offsets the search changes.
    islands : Islands
        The programs, with their latest plans.
    table : RowTable
        The rows so far.
    latest : LatestFlow
        The last AC power flow.
    """

    def __init__(
        self,
        day: Day,
        grid: GridDay,
        goal: Goal,
        pooling: Pooling | None = None,
        on_round: Callable[[], object] = lambda: None,
    ) -> None:
        """Start from the plan that keeps only the envelopes. `on_round` is called before each round of solving."""
        self._grid = grid
        self._on_round = on_round
        self.directions = directions_of(day.fleet)
        self.limits = self.directions.linear_limits(grid)
        self._later_steps = leave_room_to_later_plans(self.limits, day)
        self._busy_steps = np.flatnonzero(day.fleet.power_limits_kw(day.horizon).any(axis=0))

        bus, _ = day.fleet.places
        island = self.limits.islands_at(bus)
        has_one_meter = day.bill is not None and day.bill.bus is None
        if day.envelopes or has_one_meter:
            # An envelope or the fleet's meter can tie the feeder's islands together, so they are planned as one.
            island = np.zeros_like(island)
        self.islands = Islands(day, island, goal, pooling)
        self._feeder_island_of_place = self.limits.islands_at(self.islands.bus)

        self.table = RowTable(self.limits, envelope_rows(day, self.islands.first_vehicle))
        self.latest = LatestFlow(grid)
        self._prediction = LatestPrediction(self.limits, self.islands.bus, self.islands.phases)
        self._solved_kw = self.islands.place_kw.copy()
        """The [place, step] power of the last AC power flow."""
        self.islands.solve_all(self.table.rows, self.table.bounds())

    def tighten_until_it_holds(self) -> None:
        """Plan again and again, until the AC flow blames nothing on the fleet. Raises `RunError` if it always does."""
        for round_number in range(_AC_ROUNDS):
            self._add_binding_rows()
            self._solve_the_power_flow()
            breaches = find_breaches(self._grid, self.latest.flows)
            diverged_steps = self.latest.diverged_steps()
            is_blamed = any(breach.blamed.any() for breach in breaches.values())
            lacks_reserve = round_number < _ROUNDS_FOR_THE_RESERVE and self._uses_the_reserve()
            if not is_blamed and not lacks_reserve and not len(diverged_steps):
                return
            self.limits.offset = np.fmax(self.limits.offset, self._model_error())
            self._cap_where_rows_fail(breaches, round_number)
            self._cap_diverged_steps(diverged_steps)
            self._solve_where_broken()
        raise RunError(f"No plan within the feeder's limits was found in {_AC_ROUNDS} rounds of AC power flows.")

    def loosen_what_is_not_reached(self, unserved_kwh: Floats) -> bool:
        """Loosen the rows that are in the way although the AC flow is not at their limit. False if there are none.

        Such a row was tightened for an earlier, heavier plan. The new plan need not hold until it is tightened again.
        """
        islands = self.islands
        table = self.table
        short_islands = self.short_islands(unserved_kwh)
        scarce_by_island = [islands.scarce_rows[island].numbers for island in short_islands]
        scarce = np.concatenate([np.zeros(0, np.int64), *scarce_by_island])
        in_the_way = self.directions.rows_in_the_way(scarce, table, islands.place_kw)
        too_tight = table.needlessly_tight(in_the_way, self.latest.flows)
        if not len(too_tight):
            return False
        table.loosen(too_tight, self._model_error(), _FIRST_CAP_SHARE)
        loosened_islands = islands.weighing_on(table.rows.take(too_tight))
        to_replan = self.directions.islands_to_replan(short_islands, loosened_islands)
        islands.solve(to_replan, table.rows, table.bounds())
        return True

    def short_islands(self, unserved_kwh: Floats) -> Ints:
        """The islands on which some vehicle is short, given what each vehicle lacks."""
        return np.unique(self.islands.island_of_vehicle[unserved_kwh > _SHORT_KWH])

    def _uses_the_reserve(self) -> bool:
        """Whether the AC flow after the day lies more than a margin above the plan's aim."""
        limits = self.limits
        later = self._later_steps
        return bool((limits.values(self.latest.flows[later]) > limits.allowed[later] + limits.margin).any())

    def _solve_the_power_flow(self) -> None:
        islands = self.islands
        self._solved_kw = islands.place_kw.copy()
        self.latest.update(self._grid.ev_kva(islands.bus, islands.phases, islands.place_kw))

    def _model_error(self) -> Floats:
        """How far the latest AC flow lies above the linear model, as [step, column]."""
        predicted = self._prediction.of(self._solved_kw)
        return self.limits.values(self.latest.flows) - predicted.values

    def _solve_where_broken(self) -> None:
        self._on_round()
        rows = self.table.rows
        bounds = self.table.bounds()
        broken = np.flatnonzero(rows.loads(self.islands.place_kw) > bounds + ROW_ROUND_OFF)
        self.islands.solve(self.islands.weighing_on(rows.take(broken)), rows, bounds)

    # Rows for the feeder's limits

    def _add_binding_rows(self) -> None:
        """Add a row wherever the corrected linear model is past a limit, and solve again, until it is nowhere."""
        # The highest that the model may predict, as the AC flow has been seen to lie above it.
        tolerated = self.limits.allowed - self.limits.offset
        tolerated += TOLERATED_MARGINS * self.limits.margin
        for _ in range(_ROW_ROUNDS):
            predicted = self._prediction.of(self.islands.place_kw)
            steps, columns = self._passed_limits(predicted, tolerated)
            if not len(steps):
                return
            steps, columns = self._with_all_steps_of_new_columns(steps, columns)
            rows = self._rows_for(predicted, steps, columns)
            fleets_part = rows.loads(self.islands.place_kw) * self.limits.margin[columns]
            self.table.add_limits(rows, columns, constants=predicted.values[steps, columns] - fleets_part)
            self._solve_where_broken()

    def _passed_limits(self, predicted: Prediction, tolerated: Floats) -> tuple[Ints, Ints]:
        """The steps and columns of the worst values above the tolerated ones, if the fleet adds to them."""
        steps, columns = self.limits.worst(predicted.values, tolerated)
        if not len(steps):
            return steps, columns
        fleet_adds = self._rows_for(predicted, steps, columns).loads(self.islands.place_kw) > ROW_ROUND_OFF
        return steps[fleet_adds], columns[fleet_adds]

    def _with_all_steps_of_new_columns(self, steps: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """A limit that binds in one step will push the charging into others, so its first row comes in all of them."""
        new_columns = np.setdiff1d(columns, self.table.columns)
        more_steps, more_columns = np.meshgrid(self._busy_steps, new_columns)
        pairs = [np.append(steps, more_steps), np.append(columns, more_columns)]
        all_steps, all_columns = np.unique(pairs, axis=1)
        return all_steps, all_columns

    def _rows_for(self, predicted: Prediction, steps: Ints, columns: Ints) -> Rows:
        return Rows(self.limits.weights(predicted, steps, columns, self.islands.bus, self.islands.phases), steps)

    # Caps, where the linear model fails

    def _cap_where_rows_fail(self, breaches: dict[str, Breach], round_number: int) -> None:
        """Cap the islands that break a limit which has no rows, or which its rows have long failed to restore."""
        share = _FIRST_CAP_SHARE - _CAP_SHARE_LOST_PER_ROUND * round_number
        for key, breach in breaches.items():
            if key not in self.limits.model.covers or round_number >= _ROUNDS_BEFORE_CAPS:
                steps, islands = self.limits.islands_at_fault(breach.blamed, breach.quantity.of)
                self._add_caps(steps, islands, share)

    def _cap_diverged_steps(self, diverged_steps: Ints) -> None:
        """Cap every island in these steps, since a power flow without a solution does not tell which is at fault."""
        steps, islands = np.meshgrid(diverged_steps, np.unique(self._feeder_island_of_place))
        self._add_caps(steps.ravel(), islands.ravel(), _DIVERGED_CAP_SHARE)

    def _add_caps(self, steps: Ints, islands: Ints, share: float) -> None:
        """For each pair of a step and an island of the feeder, cap the power at a share of what is planned."""
        is_member = islands[:, None] == self._feeder_island_of_place
        island_sums = Rows(sparse.csr_array(is_member.astype(float)), steps)
        rows, power_kw = self.directions.caps(island_sums, self.islands.place_kw)
        self.table.add_caps(rows, np.where(power_kw > _LEAST_CAP_KW, power_kw * share, 0))
