"""A planner's way from its day to the longer view, and back: what it plans on, what it sees there, and what it buys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.base.notes import NOTABLE_KWH
from flexagg.fleet.state import FleetState
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.model.offer import Offer
from flexagg.flexibility.model.portfolio import Portfolio
from flexagg.grid.day import GridDay
from flexagg.strategies.interface import Bottleneck, Day, LongerView, Now, Plan
from flexagg.strategies.repair.state import padded

# The warnings that a plan leaves vehicles short. They wait for the day on which those vehicles leave.
_KINDS_OF_LACK = ("unserved-for-envelopes", "unserved-for-caps", "need-exceeds-envelopes", "need-exceeds-cap")
# Less energy is a solver's round-off.
_ROUND_OFF_KWH = 1e-5


def part_that_matters(day: Day, view: LongerView, *, shares_limits: bool) -> LongerView:
    """The view without the stays and steps that have no bearing on the day.

    A later stay has some only if the vehicles share limits, and a chain of overlapping stays links it to the day's.
    """
    fleet = view.fleet
    own = len(day.fleet)
    end_s = fleet.departure_s[:own].max(initial=day.horizon.edges_s[-1])
    is_kept = np.arange(len(fleet)) < own
    if shares_limits:
        by_arrival = own + np.argsort(fleet.arrival_s[own:], kind="stable")
        ends_so_far_s = np.maximum.accumulate(np.r_[end_s, fleet.departure_s[by_arrival]])
        is_linked = np.logical_and.accumulate(fleet.arrival_s[by_arrival] < ends_so_far_s[:-1])
        is_kept[by_arrival[is_linked]] = True
        end_s = ends_so_far_s[is_linked.sum()]
    steps = min(int(np.searchsorted(view.horizon.edges_s, end_s)), view.horizon.steps)
    return replace(
        view,
        horizon=replace(view.horizon, steps=steps),
        fleet=fleet.take(is_kept),
        price_per_mwh=view.price_per_mwh[:steps],
        grid=_first_steps_of_grid(day, view, steps),
        price_history=None if view.price_history is None else view.price_history[:, :steps],
        fee_per_mwh=None if view.fee_per_mwh is None else view.fee_per_mwh[:steps],
        bill=None if view.bill is None else view.bill.first_steps(steps),
        envelopes=[replace(each.first_steps(steps), zone=each.zone[is_kept]) for each in view.envelopes],
    )


def _first_steps_of_grid(day: Day, view: LongerView, steps: int) -> GridDay | None:
    """The day's own grid has solved its power flows without vehicles already."""
    if view.grid is None or steps == day.horizon.steps:
        return day.grid
    return view.grid.first_steps(steps)


def bought_today(plan: Plan, view: LongerView, schedule_kw: Floats) -> Plan:
    """A plan on the view as the day's purchase. What it says of a stay counts on the day on which that ends."""
    steps = view.own_steps
    if steps == view.horizon.steps:
        return plan
    fleet = view.fleet
    hours = view.horizon.step_hours
    ends_today = fleet.departure_s <= view.horizon.edges_s[steps]
    gained_kwh = fleet.storage.as_charging_kw(schedule_kw).sum(axis=1) * hours
    lack_kwh = float(np.maximum(fleet.energy_min_kwh - gained_kwh, 0)[ends_today].sum())
    is_short_today = lack_kwh > NOTABLE_KWH
    later_kwh = float(plan.power_kw[steps:].sum() * hours)
    return replace(
        plan,
        power_kw=plan.power_kw[:steps],
        bottlenecks=_bottlenecks_today(plan.bottlenecks, steps, lack_kwh) if is_short_today else [],
        notes=[note for note in plan.notes if is_short_today or note.kind not in _KINDS_OF_LACK],
        offered_kwh=None if plan.offer is None else _offered_today_kwh(plan.offer, fleet, ends_today, later_kwh),
    )


def _bottlenecks_today(bottlenecks: Sequence[Bottleneck], steps: int, lack_kwh: float) -> list[Bottleneck]:
    """Those that bind within the day's steps. Together they explain no more than the day's lack."""
    within = [replace(each, steps=tuple(step for step in each.steps if step < steps)) for each in bottlenecks]
    today = [each for each in within if each.steps]
    share = lack_kwh / max(sum(each.unserved_kwh for each in today), lack_kwh)
    return [replace(each, unserved_kwh=share * each.unserved_kwh) for each in today]


def _offered_today_kwh(offer: Offer, fleet: Fleet, ends_today: Bools, later_kwh: float) -> tuple[float, float]:
    """The offer's least energy without what is left to later days, and on top the ending stays' part of its range."""
    batteries = Portfolio.of(offer.batteries)
    least_kwh = float(batteries.energy_min_kwh.sum())
    most_kwh = float(batteries.energy_max_kwh.sum())
    range_kwh = fleet.energy_max_kwh - fleet.energy_min_kwh
    share = float(range_kwh[ends_today].sum() / max(range_kwh.sum(), _ROUND_OFF_KWH))
    least_today_kwh = least_kwh - later_kwh
    return least_today_kwh, least_today_kwh + share * (most_kwh - least_kwh)


class Sight:
    """Shows repair each step as its plan sees it: with the plan's rows, and with stays that end where the plan does.

    `planned` is what the plan was made on. Its fleet begins with the `announced` stays of the day itself.
    """

    def __init__(self, planned: Day, announced: int) -> None:
        self._planned = planned
        self._announced = announced
        self._later_ids = pd.Index(planned.fleet.ev_id[announced:])
        self._deferred_kwh = np.zeros(0)
        self.rows: Ints = np.arange(announced)
        """Where each vehicle of the last `now` stands in the plan."""

    def of(self, now: Now) -> Now:
        """Call this once for each step, in their order."""
        self._admit_newcomers(now)
        if not isinstance(self._planned, LongerView):
            return self._within_the_plan(now, now.energy_deferred_kwh)
        now = self._in_the_plans_rows(now)
        return self._within_the_plan(now, self._deferred_past_the_view_kwh(now))

    def _admit_newcomers(self, now: Now) -> None:
        """A stay that was forecast for a later day and comes early takes its row. Any other gets a new one."""
        if len(now.ev_id) == len(self.rows):
            return
        among_later = self._later_ids.get_indexer(pd.Index(now.ev_id[self._announced :]))
        is_new = among_later < 0
        new_rows = len(self._planned.fleet) + np.cumsum(is_new) - 1
        self.rows = np.r_[np.arange(self._announced), np.where(is_new, new_rows, self._announced + among_later)]

    def _in_the_plans_rows(self, now: Now) -> Now:
        """The step with a row for each later stay too, as a vehicle that has not come yet."""
        fleet = self._planned.fleet
        count = max(len(fleet), self.rows.max(initial=-1) + 1)
        bus, phases = fleet.places
        as_forecast = {"ev_id": fleet.ev_id, "bus": bus, "phases": phases}

        def placed(values: NDArray[Any], forecast: NDArray[Any] | None) -> NDArray[Any]:
            in_rows = np.zeros(count, values.dtype)
            if forecast is not None:
                in_rows[: len(fleet)] = forecast
            in_rows[self.rows] = values
            return in_rows

        envelopes = [
            replace(in_view, zone=placed(today.zone, in_view.zone))
            for today, in_view in zip(now.envelopes, self._planned.envelopes, strict=True)
        ]
        if not len(self._later_ids):
            return replace(now, envelopes=envelopes)
        names = [field.name for field in fields(FleetState)]
        by_name: dict[str, Any] = {name: placed(getattr(now, name), as_forecast.get(name)) for name in names}
        return replace(now, envelopes=envelopes, **by_name)

    def _deferred_past_the_view_kwh(self, now: Now) -> Floats:
        """The part of each need that is left to later plans. It is set when the vehicle is first seen."""
        self._deferred_kwh = padded(self._deferred_kwh, len(now.ev_id), np.nan)
        is_first_seen = np.isnan(self._deferred_kwh) & (now.max_power_kw > 0)
        if is_first_seen.any():
            now_s, end_s = self._planned.horizon.edges_s[[now.step, -1]]
            departure_s = now_s + 3600 * now.hours_left
            arrival_s = padded(self._planned.fleet.arrival_s, len(now.ev_id), now_s)
            share = np.clip((departure_s - end_s) / np.maximum(departure_s - arrival_s, 1), 0, 1)
            self._deferred_kwh = np.where(is_first_seen, share * now.energy_needed_kwh, self._deferred_kwh)
        return np.asarray(np.minimum(np.nan_to_num(self._deferred_kwh), now.energy_needed_kwh))

    def _within_the_plan(self, now: Now, deferred_kwh: Floats) -> Now:
        """A stay that goes on past the plan's end leaves then, and needs its share."""
        if not deferred_kwh.any():
            return now
        due_kwh = now.energy_needed_kwh - deferred_kwh
        # The end of a share is not the end of a charge, so the charger would ignore less than its least power.
        least_kwh = self._planned.chargers.min_power_kw(now.rated_power_kw, now.phases) * now.step_hours
        rounded_up_kwh = np.minimum(np.maximum(due_kwh, least_kwh), now.energy_needed_kwh)
        hours_in_plan = (self._planned.horizon.steps - now.step) * now.step_hours
        return replace(
            now,
            energy_needed_kwh=np.where(due_kwh > _ROUND_OFF_KWH, rounded_up_kwh, due_kwh),
            hours_left=np.minimum(now.hours_left, hours_in_plan),
        )
