"""What becomes of stays that cross a horizon's ends.

Outside the horizon nobody plans, so vehicles charge on arrival there. One that is plugged in at the start has drawn
part of its need already, and one that stays past the end must have by then what charging on arrival would give it.
Charging on arrival thus looks the same in a given hour from any start, and no strategy saves by putting energy off.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.horizon import Horizon
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.vehicles import Fleet

_NO_NEED_KWH = 1e-6


def cut_to_horizon(
    fleet: Fleet, horizon: Horizon, chargers: Chargers, stated_departure_s: Floats
) -> tuple[Fleet, Floats]:
    """The stays within the horizon with what is left of their needs, and the kWh that each drew before its start.

    A need is cut to what fits until the real or the stated departure, whichever is later: so it does not give
    away that a vehicle will leave early. A stay wholly outside the horizon keeps its times, and has no need.
    """
    start_s, end_s = horizon.edges_s[[0, -1]]
    inside = share_inside(fleet, horizon) > 0
    arrival_s, latest_s = np.maximum(fleet.arrival_s, start_s), np.maximum(fleet.departure_s, stated_departure_s)
    before_kwh, due_kwh = np.zeros(len(fleet)), fleet.max_power_kw * (latest_s - arrival_s) / 3600
    came_before, stays_after = inside & (fleet.arrival_s < start_s), inside & (latest_s > end_s)
    before_kwh[came_before] = _drawn_on_arrival_kwh(fleet.take(came_before), start_s, horizon, chargers)
    by_the_end_kwh = _drawn_on_arrival_kwh(fleet.take(stays_after), end_s, horizon, chargers)
    due_kwh[stays_after] = by_the_end_kwh - before_kwh[stays_after]
    need_kwh = np.minimum(fleet.energy_min_kwh - before_kwh, due_kwh)
    cut = replace(
        fleet.after_charging(before_kwh),
        arrival_s=np.where(inside, arrival_s, fleet.arrival_s),
        departure_s=np.where(inside, np.minimum(fleet.departure_s, end_s), fleet.departure_s),
        energy_min_kwh=np.where(inside & (need_kwh > _NO_NEED_KWH), need_kwh, 0.0),
        energy_max_kwh=np.where(inside, fleet.energy_max_kwh - before_kwh, 0.0),
    )
    return cut, before_kwh


def share_inside(fleet: Fleet, horizon: Horizon) -> Floats:
    """The share of each stay's time that lies within the horizon."""
    first_s, last_s = np.clip([fleet.arrival_s, fleet.departure_s], *horizon.edges_s[[0, -1]])
    return np.asarray((last_s - first_s) / np.maximum(fleet.departure_s - fleet.arrival_s, 1e-9))


def share_tied_by_the_ends(fleet: Fleet, start_s: float, end_s: float) -> tuple[float, float]:
    """How much of the planners' freedom the worse of two ends takes, from 0 to 1, and the kWh needed between them.

    An end pins what a vehicle would charge before it to the hours before it, and the rest to the hours after it.
    Each part counts with the share of the stay that it can no longer use.
    """
    hours = np.maximum(fleet.departure_s - fleet.arrival_s, 1e-9) / 3600
    need_kwh = np.minimum(fleet.energy_min_kwh, fleet.max_power_kw * hours)
    gone = np.clip((np.array([[start_s], [end_s]]) - fleet.arrival_s) / 3600 / hours, 0, 1)
    charged_kwh = np.minimum(need_kwh, fleet.max_power_kw * hours * gone)
    tied_kwh = float((charged_kwh * (1 - gone) + (need_kwh - charged_kwh) * gone).sum(axis=1).max())
    inside_kwh = float((charged_kwh[1] - charged_kwh[0]).sum())
    return tied_kwh / max(inside_kwh, tied_kwh, _NO_NEED_KWH), inside_kwh


def _drawn_on_arrival_kwh(fleet: Fleet, until_s: float, horizon: Horizon, chargers: Chargers) -> Floats:
    """What vehicles that stay until then have drawn at full power, with their chargers' delay and taper."""
    step_s = horizon.step_minutes * 60
    time_s = np.minimum(fleet.arrival_s + chargers.delay_steps * step_s, until_s)
    if chargers.taper_from_fraction == 1:
        return np.minimum(fleet.energy_min_kwh, fleet.max_power_kw * (until_s - time_s) / 3600)
    drawn_kwh = np.zeros(len(fleet))
    while ((time_s < until_s) & (drawn_kwh < fleet.energy_min_kwh)).any():
        next_edge_s = np.minimum(time_s + step_s - (time_s - horizon.edges_s[0]) % step_s, until_s)
        power_kw = fleet.max_power_kw * chargers.taper(drawn_kwh, fleet.energy_max_kwh)
        drawn_kwh = np.minimum(drawn_kwh + power_kw * (next_edge_s - time_s) / 3600, fleet.energy_min_kwh)
        time_s = next_edge_s
    return drawn_kwh
