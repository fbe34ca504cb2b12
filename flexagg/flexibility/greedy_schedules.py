"""The true optimum and the baseline. By Theorem 1, a greedy fill for each vehicle minimises a linear cost."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.horizon import Horizon, per_step
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.energy_bounds import chunks, fill


def cheapest_schedule(fleet: Fleet, horizon: Horizon, price_per_mwh: ArrayLike) -> Floats:
    """[vehicle, step] in kW: the cheapest way to serve every vehicle."""
    price = per_step(price_per_mwh, horizon, "A price curve")
    order = np.argsort(price, kind="stable")
    time_order, negative_steps = np.argsort(order), np.count_nonzero(price < 0)
    schedule = np.empty((len(fleet), horizon.steps))
    for rows in chunks(*schedule.shape):
        part = fleet.take(rows)
        room_kw = part.power_limits_kw(horizon, order)
        # A vehicle takes more than its need only where the price is negative.
        at_negative_prices_kwh = room_kw[:, :negative_steps].sum(axis=1) * horizon.step_hours
        energy_kwh = np.clip(at_negative_prices_kwh, part.energy_min_kwh, part.energy_max_kwh)
        cheapest_first_kw = fill(room_kw, energy_kwh / horizon.step_hours)
        # With mode="clip", numpy writes straight into `out`, without a buffer.
        np.take(cheapest_first_kw, time_order, axis=1, out=schedule[rows], mode="clip")
    return schedule


def immediate_schedule(fleet: Fleet, horizon: Horizon, energy_kwh: Floats | None = None) -> Floats:
    """[vehicle, step] in kW: full power from the arrival on, until each has `energy_kwh` (default: its least)."""
    amount = (fleet.energy_min_kwh if energy_kwh is None else energy_kwh) / horizon.step_hours
    schedule = np.empty((len(fleet), horizon.steps))
    for rows in chunks(*schedule.shape):
        schedule[rows] = fill(fleet.take(rows).power_limits_kw(horizon), amount[rows])
    return schedule
