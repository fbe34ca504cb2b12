"""Profiles and schedules as the tables that are stored."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats, Labels
from flexagg.base.horizon import Horizon
from flexagg.flexibility.methods.recipe import MAX_BATTERIES

# A schedule is stored to this many decimals of a kW, which hides round-off. A smaller power gets no row.
_DECIMALS = 10
_LEAST_POWER_KW = 1e-10


def profile_table(horizon: Horizon, plan_kw: Floats, *, holds_bids: bool = False) -> pd.DataFrame:
    """A plan with a row for each step and battery. With more batteries than `app` can have, it holds their total.

    A plan that `holds_bids` keeps all batteries, as another split of its total may leave no room for a call.
    """
    if len(plan_kw) > MAX_BATTERIES and not holds_bids:
        plan_kw = plan_kw.sum(axis=0, keepdims=True)
    step, battery = np.divmod(np.arange(plan_kw.size), len(plan_kw))
    # Adding 0 turns -0 into 0.
    table = pd.DataFrame({"time": horizon.times[step], "power_kw": plan_kw[battery, step] + 0.0})
    if len(plan_kw) > 1:
        table["battery"] = battery
    return table


def schedule_table(horizon: Horizon, ev_id: Labels, schedule_kw: Floats) -> pd.DataFrame:
    """A schedule with a row for each step and vehicle that has any power, in the order of time."""
    step, vehicle = np.nonzero(np.abs(schedule_kw.T) > _LEAST_POWER_KW)
    power_kw = schedule_kw[vehicle, step].round(_DECIMALS)
    return pd.DataFrame({"time": horizon.times[step], "ev_id": ev_id[vehicle], "power_kw": power_kw})
