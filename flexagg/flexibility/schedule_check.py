"""The schedule checker, for those who write strategies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon, per_step
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.energy_bounds import EnergyBounds

# A hundredth of a watt-hour: above a solver's round-off, and far below what a meter shows.
_TOLERANCE_KWH = 1e-5


@dataclass(frozen=True)
class ScheduleCheck:
    """The worst fault of each kind, in words. It is true if there is none."""

    faults: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.faults


def check_schedule(
    fleet: Fleet, horizon: Horizon, schedule_kw: ArrayLike, profile_kw: ArrayLike | None = None
) -> ScheduleCheck:
    """Does a [vehicle, step] schedule keep every vehicle's limits, and add up to the profile if one is given?"""
    energy = per_step(schedule_kw, horizon, "Each row of a schedule", rows=True) * horizon.step_hours
    if energy.shape != (len(fleet), horizon.steps):
        raise InputError(f"A schedule needs a row for each of the {len(fleet):,} vehicles.")
    limits, total, faults = EnergyBounds.of_fleet(fleet, horizon), energy.sum(axis=1), []
    breaches = {
        "below zero": -energy,
        "more than its plug allows": energy - limits.high,
        "less than it needs": limits.least - total,
        "more than it can hold": total - limits.most,
    }
    for complaint, breach in breaches.items():
        if cases := np.count_nonzero(breach > _TOLERANCE_KWH):
            vehicle, *step = np.unravel_index(breach.argmax(), breach.shape)
            when = f" in {horizon.describe(map(int, step))}" if step else ""
            among = f" (the worst of {cases:,} cases)" if cases > 1 else ""
            faults.append(f"Vehicle {fleet.ev_id[vehicle]} draws {breach.max():.4g} kWh {complaint}{when}{among}.")
    if profile_kw is not None:
        miss = np.abs(energy.sum(axis=0) - per_step(profile_kw, horizon) * horizon.step_hours)
        if miss.max() > _TOLERANCE_KWH * (len(fleet) + 1):
            faults.append(
                f"The sum misses the profile by {miss.max():.4g} kWh in {horizon.describe([int(miss.argmax())])}."
            )
    return ScheduleCheck(tuple(faults))
