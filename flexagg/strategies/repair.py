"""Repair a schedule as the day goes: vehicles first, the purchase second, within the limits that are known."""

from __future__ import annotations

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.flexibility.energy_bounds import fill
from flexagg.strategies.interface import Day, Now
from flexagg.strategies.urgency import laxity_hours, shared_out
from flexagg.strategies.within_limits.guard import GridGuard

_SAME_KWH = 1e-5


class Repair:
    """Holds what is left of each vehicle's schedule. On a day that goes as forecast, it changes nothing.

    A schedule `for_expected_fleet` has the right sum, but is not meant for the vehicles as they were forecast: it
    is repaired from the start, and its purchase is used up even by vehicles that have their least energy.
    """

    def __init__(
        self,
        day: Day,
        planned_kw: Floats,
        *,
        cap_kw: float | None = None,
        guard: GridGuard | None = None,
        for_expected_fleet: bool = False,
    ) -> None:
        self._day, self._guard, self._cap_kw = day, guard, np.inf if cap_kw is None else cap_kw
        self._left_kw, self._bought_kw = planned_kw.copy(), planned_kw.sum(axis=0)
        self._expected_kwh = np.zeros(len(planned_kw))
        self._order = np.argsort(day.price_per_mwh, kind="stable")
        self._off_plan = self._uses_up_purchase = for_expected_fleet

    def setpoints(self, now: Now) -> Floats:
        self._off_plan = self._off_plan or self._deviates(now)
        if not self._off_plan:
            self._expected_kwh += self._left_kw[:, now.step] * now.step_hours
            return self._left_kw[:, now.step]
        if newcomers := len(now.ev_id) - len(self._left_kw):
            self._left_kw = np.pad(self._left_kw, ((0, newcomers), (0, 0)))
        later_kw, laxity = self._refit(now), laxity_hours(now)
        target_kw, limit_kw = self._bought_kw[now.step], min(self._cap_kw, now.power_limit_kw)
        ceiling_kw = np.minimum(now.max_power_kw, now.energy_room_kwh / now.step_hours)
        own_kw = np.minimum(self._left_kw[:, now.step], ceiling_kw)
        wanted_kw = np.maximum(now.at_once_kw(now.step_hours), own_kw)
        # Under a limit the last steps may be crowded, so only half of their room is counted on.
        counted_kw = later_kw / 2 if self._guard or limit_kw < np.inf else later_kw
        must_kw = np.clip(now.energy_needed_kwh / now.step_hours - counted_kw, 0, wanted_kw)
        # What the purchase exceeds the vehicles' own schedules by is drawn ahead of time; what it lacks waits.
        power_kw = must_kw + shared_out(np.maximum(own_kw - must_kw, 0), laxity, target_kw - must_kw.sum())
        power_kw += shared_out(wanted_kw - power_kw, laxity, target_kw - power_kw.sum())
        if self._uses_up_purchase:
            power_kw += shared_out(np.maximum(ceiling_kw - power_kw, 0), now.hours_left, target_kw - power_kw.sum())
        floor_kw = np.minimum(self._day.chargers.min_power_kw(now.rated_power_kw, now.phases), wanted_kw)
        power_kw = np.where((power_kw > floor_kw / 2) | (must_kw > 0), np.maximum(power_kw, floor_kw), 0)
        power_kw = shared_out(power_kw, laxity, limit_kw)
        if self._guard:
            power_kw = self._guard.within_limits(now, power_kw, wanted_kw, min(target_kw, limit_kw))
        return np.where(power_kw < floor_kw - 1e-9, 0.0, power_kw)

    def _deviates(self, now: Now) -> bool:
        fleet, horizon = self._day.fleet, self._day.horizon
        if len(now.ev_id) != len(fleet) or self._bought_kw[now.step] > now.power_limit_kw:
            return True
        if self._guard and self._guard.surprised(now):
            return True
        limit_kw = fleet.power_limits_kw(horizon, slice(now.step, now.step + 1))[:, 0]
        needed_kwh = np.maximum(fleet.energy_min_kwh - self._expected_kwh, 0) * (limit_kw > 0)
        pairs = (
            (now.max_power_kw, limit_kw),
            (now.delivered_kwh, self._expected_kwh),
            (now.energy_needed_kwh, needed_kwh),
        )
        return any(np.abs(seen - expected).max(initial=0) > _SAME_KWH for seen, expected in pairs)

    def _refit(self, now: Now) -> Floats:
        """Fit the plugged-in vehicles' schedules to their real stays and needs; return their room after this step."""
        day, hours, here = self._day, now.step_hours, np.flatnonzero(now.max_power_kw > 0)
        reserve_hours = day.settings.departure_margin_minutes / 60 + day.chargers.delay_steps * hours
        steps_left = np.minimum(now.hours_left[here] / hours, day.horizon.steps - now.step) - reserve_hours / hours
        slowest = day.chargers.taper_to_fraction if day.chargers.taper_from_fraction < 1 else 1
        rate_kw = now.rated_power_kw[here] * slowest * (1 - day.chargers.loss_fraction)
        limit_kw = np.clip(steps_left[:, None] - np.arange(day.horizon.steps - now.step), 0, 1) * rate_kw[:, None]
        limit_kw[:, 0] = now.max_power_kw[here]
        left_kw = np.minimum(self._left_kw[here, now.step :], limit_kw)
        order = self._order[self._order >= now.step] - now.step
        paid_kw = left_kw[:, day.price_per_mwh[now.step :] < 0].sum(axis=1)
        amount = np.clip(paid_kw, now.energy_needed_kwh[here] / hours, now.energy_room_kwh[here] / hours)
        kept = fill(left_kw[:, order], amount)
        left_kw[:, order] = kept + fill(limit_kw[:, order] - kept, amount - kept.sum(axis=1))
        self._left_kw[here, now.step :] = left_kw
        later_kw = np.zeros(len(now.ev_id))
        later_kw[here] = limit_kw[:, 1:].sum(axis=1)
        return later_kw
