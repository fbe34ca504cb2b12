"""What the feeder can carry on a day that has left its plan: the grid's part of rules 2 and 6 of repair.

A *value* is a limited quantity, such as a line's loading or a bus's negated voltage. Each is a column of the linear
limits, and larger is worse.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.choice import vehicle_set
from flexagg.grid.day import GridDay
from flexagg.grid.limits.breaches import find_breaches, quantities
from flexagg.grid.power_flow.flows import Flows
from flexagg.strategies.grid_planning.linear_limits import TOLERATED_MARGINS, LinearLimits
from flexagg.strategies.interface import Now
from flexagg.strategies.urgency import laxity_hours, share_by_rank

# Most steps hold after one or two cuts. After this many, nothing is drawn at all.
_ROUNDS = 30
# What is cut is handed to other vehicles only this often, since that can break another limit in turn.
_ROUNDS_WITH_REFILL = 2
# For the first half of the rounds, a cut spares vehicles that weigh less than this share of the heaviest.
_NOTABLE_WEIGHT = 0.1
# Where no linear row says how much to cut, as when the power flow has no solution, this share of the power is kept.
_BLIND_CUT_KEEPS = 0.7
# The base load moves between two steps, so its error is taken to be a little larger than measured.
_ERROR_GROWTH = 1.2
# A measurement is a surprise from this share of the change that the verdict notices; solvers differ by less.
_SURPRISE_SHARE = 0.1
# Anything smaller is not divided by.
_TINY = 1e-12


class Headroom(NamedTuple):
    """The feeder holds if each vehicle draws up to `share` of its plan, and `extra_kw` on top, as [vehicle, step]."""

    share: Floats
    extra_kw: Floats


class _Overloads(NamedTuple):
    """The worst values past their limits in one power flow. The amounts are in the margins of the linear limits."""

    columns: Ints
    excess: Floats
    """How far each must fall."""
    fleets_part: Floats
    """How much of each the vehicles cause."""


class _Cut(NamedTuple):
    """Set-points after a cut, and the vehicles that weigh on the limits for which it was made."""

    power_kw: Floats
    weighs: Bools


class GridGuard:
    """Checks a day's set-points against the feeder's forecast, corrected by the last measurement.

    `planned_flows` is the AC power flow of the `forecast` fleet's schedule `planned_kw`, on the forecast base load.
    `flows_before` is what was expected of the last step of the day before. Without it, that measurement is not used.
    With `delay_steps`, each step of `grid` has the base load that its set-points will meet so many steps later.
    """

    def __init__(
        self,
        grid: GridDay,
        forecast: Fleet,
        planned_kw: Floats,
        planned_flows: Flows,
        flows_before: Flows | None = None,
        delay_steps: int = 0,
    ) -> None:
        self._delay_steps = delay_steps
        self._grid = grid
        self._forecast = forecast
        self._planned_kw = planned_kw
        self._planned_flows = planned_flows
        self._flows_before = flows_before
        # For each step whose set-points have left the plan, the power flow of those that were really sent.
        self._sent_flows: dict[int, Flows] = {}

    @cached_property
    def _limits(self) -> LinearLimits:
        vehicles = vehicle_set(self._forecast, self._grid.horizon)
        return LinearLimits(self._grid, vehicles.may_feed_in)

    @cached_property
    def _planned_values(self) -> Floats:
        return self._limits.values(self._planned_flows)

    @cached_property
    def _allowed(self) -> Floats:
        """The plan itself holds, so the guard never cuts below it unless the base load is higher than forecast."""
        return np.asarray(np.fmax(self._limits.allowed, self._planned_values))

    @cached_property
    def _rise_per_kw(self) -> Floats:
        """What one kW more for every plugged-in vehicle of the forecast adds to the values, as [step, column]."""
        is_plugged = self._forecast.power_limits_kw(self._grid.horizon) > 0
        raised_kw = np.where(is_plugged, self._planned_kw + 1, self._planned_kw)
        return self._linear_values(raised_kw) - self._linear_values(self._planned_kw)

    def _linear_values(self, schedule_kw: Floats) -> Floats:
        bus, phases = self._forecast.places
        return self._limits.model.predict(self._grid.ev_kva(bus, phases, schedule_kw)).values

    def is_surprised(self, now: Now) -> bool:
        """Whether the feeder fared worse in the step before than its forecast said."""
        expected_flows = self._expected_before(now)
        if expected_flows is None or now.flows is None:
            return False
        expected = quantities(self._grid, expected_flows)
        for name, measured in quantities(self._grid, now.flows).items():
            worse_by = measured.sign * (measured.values - expected[name].values)
            if (worse_by > _SURPRISE_SHARE * measured.worsening).any():
                return True
        return False

    def _expected_before(self, now: Now) -> Flows | None:
        """What the last measurement should have shown; None if no set-point of this day was behind it."""
        sent_in = now.step - 1 - self._delay_steps
        if sent_in >= 0:
            return self._sent_flows.get(sent_in) or self._planned_flows[sent_in : sent_in + 1]
        return None if self._delay_steps else self._flows_before

    def _base_load_error(self, now: Now) -> Floats | float:
        """How far each value is expected to lie above the forecast's power flow, by the last measurement."""
        expected_flows = self._expected_before(now)
        if expected_flows is None or now.flows is None:
            return 0.0
        error = self._limits.values(now.flows) - self._limits.values(expected_flows)
        return np.fmax(_ERROR_GROWTH * error, 0)

    def headroom(self, now: Now) -> Headroom:
        """The headroom from this step on, if the base load stays as far above its forecast as last measured."""
        limits = self._limits
        planned = self._planned_values[now.step :]
        room = self._allowed[now.step :] - self._base_load_error(now) - planned

        # Where the plan no longer fits, the fleet's part of the value must shrink by what is lacking.
        fleets_part = planned - limits.without_vehicles[now.step :]
        must_shrink = (room < 0) & (fleets_part > limits.margin)
        share = np.where(must_shrink, 1 + room / np.fmax(fleets_part, _TINY), 1)

        rise_per_kw = self._rise_per_kw[now.step :]
        extra_kw = np.where(rise_per_kw > _TINY, np.fmax(room, 0) / np.fmax(rise_per_kw, _TINY), np.inf)
        return Headroom(
            share=self._least_on_island(now, share, at_most=1),
            extra_kw=self._least_on_island(now, extra_kw, at_most=np.inf),
        )

    def _least_on_island(self, now: Now, by_column: Floats, at_most: float) -> Floats:
        """From [step, column] to [vehicle, step]: the least among the columns of a vehicle's island, but 0 or more."""
        islands, island_of_vehicle = np.unique(self._limits.islands_at(now.bus), return_inverse=True)
        least = np.empty((len(islands), len(by_column)))
        for row, island in enumerate(islands):
            least[row] = by_column[:, self._limits.island == island].min(axis=1, initial=at_most)
        return np.asarray(np.maximum(least, 0)[island_of_vehicle])

    def within_limits(self, now: Now, power_kw: Floats, wanted_kw: Floats, target_kw: float) -> Floats:
        """Set-points for which the forecast's AC power flow holds. Those who can wait longest are cut first.

        What is cut goes to vehicles that weigh on no broken limit, up to their `wanted_kw` and the fleet's `target_kw`.
        """
        error = self._base_load_error(now)
        may_get_more = np.ones(len(power_kw), bool)
        for round_number in range(_ROUNDS):
            flows = self._power_flow(now, power_kw)
            overloads = self._overloads(flows, now.step, error)
            notable_weight = _NOTABLE_WEIGHT if round_number < _ROUNDS // 2 else 0
            cut = self._cut(now, power_kw, overloads, notable_weight)
            if (np.abs(cut.power_kw) < np.abs(power_kw)).any():
                power_kw = cut.power_kw
                may_get_more &= ~cut.weighs
                if round_number < _ROUNDS_WITH_REFILL:
                    more_kw = np.where(may_get_more & (power_kw >= 0), wanted_kw - power_kw, 0)
                    power_kw += share_by_rank(more_kw, laxity_hours(now), target_kw - power_kw.sum())
            elif power_kw.any() and not self._holds(flows, now.step):
                power_kw = _cut_blindly(now, power_kw)
            else:
                break
        else:
            power_kw = np.zeros_like(power_kw)
            flows = self._power_flow(now, power_kw)
        self._sent_flows[now.step] = flows
        return power_kw

    def expect(self, now: Now, power_kw: Floats) -> None:
        """Take note of set-points that depart from the schedule as the plan allows, so that they are no surprise."""
        self._sent_flows[now.step] = self._power_flow(now, power_kw)

    def _power_flow(self, now: Now, power_kw: Floats) -> Flows:
        ev_kva = self._grid.ev_kva(now.bus, now.phases, power_kw[:, None])
        return self._grid.flows(ev_kva, now.step, now.flows)

    def _holds(self, flows: Flows, step: int) -> bool:
        """Whether the power flow has a solution, in which the fleet is blamed for no broken limit."""
        breaches = find_breaches(self._grid, flows, step).values()
        return bool(flows.converged[0]) and not any(breach.blamed.any() for breach in breaches)

    def _overloads(self, flows: Flows, step: int, base_load_error: Floats | float) -> _Overloads:
        limits = self._limits
        tolerance = TOLERATED_MARGINS * limits.margin
        tolerated = np.fmin(self._allowed[step] + tolerance, limits.ceiling(step))
        values = limits.values(flows)
        expected = values + base_load_error
        _, columns = limits.worst(np.nan_to_num(expected, nan=-np.inf), tolerated)
        # A cut aims below what is tolerated, so that the next round finds the limit kept.
        excess = expected - tolerated + tolerance
        fleets_part = values - limits.without_vehicles[step]
        margin = limits.margin[columns]
        return _Overloads(columns, excess=excess[0, columns] / margin, fleets_part=fleets_part[0, columns] / margin)

    def _cut(self, now: Now, power_kw: Floats, overloads: _Overloads, notable_weight: float) -> _Cut:
        """The set-points less what removes each excess, by the linear rows."""
        weighs_on_any = np.zeros(len(power_kw), bool)
        columns = overloads.columns
        if not len(columns) or not power_kw.any():
            return _Cut(power_kw, weighs_on_any)
        ev_kva = self._grid.ev_kva(now.bus, now.phases, power_kw[:, None])
        predicted = self._limits.model.predict(ev_kva, slice(now.step, now.step + 1))
        rows = self._limits.weights(predicted, np.zeros_like(columns), columns, now.bus, now.phases)
        # Far past a limit the AC flow is much steeper than the linear rows, which would then cut far too much.
        steepness = np.fmax(overloads.fleets_part / np.maximum(rows @ power_kw, _TINY), 1)

        # From here on each power counts by its size, and its weights in its own direction.
        direction = np.where(power_kw < 0, -1, 1)
        size_before_kw = np.abs(power_kw)
        size_kw = size_before_kw
        laxity = laxity_hours(now)
        for weights, excess in zip(rows.toarray() * direction, overloads.excess / steepness, strict=True):
            heaviest = weights[size_before_kw > 0].max(initial=0)
            weighs = weights > notable_weight * heaviest
            counted_weights = np.where(weighs, weights, 0)
            # What was cut for an earlier row counts towards this one too.
            allowed_load = counted_weights @ size_before_kw - excess
            load = counted_weights * size_kw
            kept_load = share_by_rank(load, laxity, allowed_load)
            size_kw = np.divide(kept_load, weights, out=size_kw.copy(), where=kept_load < load)
            weighs_on_any |= weighs
        return _Cut(size_kw * direction, weighs_on_any)


def _cut_blindly(now: Now, power_kw: Floats) -> Floats:
    """A fixed share less of the charging, taken from those who can wait longest, and of every discharge."""
    charging_kw = np.maximum(power_kw, 0)
    kept_charging_kw = share_by_rank(charging_kw, laxity_hours(now), _BLIND_CUT_KEEPS * charging_kw.sum())
    return kept_charging_kw + _BLIND_CUT_KEEPS * np.minimum(power_kw, 0)
