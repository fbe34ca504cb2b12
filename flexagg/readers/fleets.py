"""A horizon's fleet from files: as it is, one day replayed, or drawn from the days."""

from __future__ import annotations

import datetime
from dataclasses import replace
from functools import lru_cache, reduce
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from flexagg.base.errors import InputError
from flexagg.base.file_settings import FileSettings, file_stamps
from flexagg.base.horizon import Horizon, local_times
from flexagg.base.notes import Note
from flexagg.fleet.randomness import stream
from flexagg.fleet.vehicles import Fleet, numbered_ids
from flexagg.readers.sessions import LoadedFleet, SessionReading, read_vehicles
from flexagg.readers.time_series import moved


class FleetFileSettings(FileSettings, SessionReading):
    date: datetime.date | None = Field(
        default=None, description="Replay the file from this date on, by the local clock."
    )
    days: Literal["all", "weekdays", "weekends"] = Field(
        default="all", description="With a size, the days of arrival that vehicles are drawn from."
    )


def load_fleet(
    settings: FleetFileSettings, horizon: Horizon, *, size: int | None, seed: int, energy_flexibility: float
) -> LoadedFleet:
    keys = settings.model_dump_json(include=set(SessionReading.model_fields))
    parts = _read(settings.file, keys, energy_flexibility, file_stamps(settings.file))
    fleets = [part.fleet for part in parts]
    if len({tuple(fleet.arrays()) for fleet in fleets}) > 1:
        raise InputError("fleet.file: either all of the files have the columns bus and phases, or none.")
    if len(parts) > 1:
        fleets = [replace(fleet, ev_id=f"{at + 1}:" + fleet.ev_id) for at, fleet in enumerate(fleets)]
    fleet, notes = reduce(Fleet.joined, fleets), [note for part in parts for note in part.notes]
    rejected = pd.concat([part.rejected for part in parts]) if len(parts) > 1 else parts[0].rejected
    # A fleet file whose stays all touch the horizon is that day's fleet, and its needs are meant as they stand.
    if not (parts[0].is_log or size is not None or settings.date) and _share_inside(fleet, horizon).all():
        return LoadedFleet(fleet, notes, rejected)
    source = ", ".join(map(str, settings.file))
    if not len(fleet):
        raise InputError(f"{source} has no usable session.")
    arrivals = local_times(fleet.arrival_s, horizon.timezone)
    if settings.date:
        days = (horizon.start.date() - settings.date).days
        fleet = replace(
            fleet, arrival_s=moved(fleet.arrival_s, days, horizon), departure_s=moved(fleet.departure_s, days, horizon)
        )
    if size is None or settings.date:
        fleet = fleet.take((fleet.arrival_s < fleet.departure_s) & (_share_inside(fleet, horizon) > 0))
    if size is not None and len(fleet):
        fleet = _drawn(fleet, horizon, size, seed, settings)
    elif not len(fleet):
        raise InputError(
            f"{source} has no stay in the horizon: its arrivals run from {arrivals.min():%Y-%m-%d} to "
            f"{arrivals.max():%Y-%m-%d}. Set time.start or fleet.date to one, or draw from them with fleet.size."
        )
    share = _share_inside(fleet, horizon)
    first, last = (
        np.where(share > 0, np.clip(t, *horizon.edges_s[[0, -1]]), t) for t in (fleet.arrival_s, fleet.departure_s)
    )
    how = "replayed" if size is None else f"drawn from {settings.date or settings.days.replace('all', 'all days')}"
    cut = f"{np.count_nonzero(share < 1):,} cross the horizon's ends and were cut, with their energy in proportion"
    least, most = fleet.energy_min_kwh * share, fleet.energy_max_kwh * share
    fleet = replace(fleet, arrival_s=first, departure_s=last, energy_min_kwh=least, energy_max_kwh=most)
    return LoadedFleet(fleet, [*notes, Note(f"{len(fleet):,} stays are {how}; {cut}.")], rejected)


@lru_cache(maxsize=2)
def _read(paths: tuple[Path, ...], keys: str, flexibility: float, _file_stamps: object) -> list[LoadedFleet]:
    return [read_vehicles(path, SessionReading.model_validate_json(keys), flexibility) for path in paths]


def _share_inside(fleet: Fleet, horizon: Horizon) -> np.ndarray:
    first, last = np.clip([fleet.arrival_s, fleet.departure_s], *horizon.edges_s[[0, -1]])
    return np.asarray((last - first) / np.maximum(fleet.departure_s - fleet.arrival_s, 1e-9))


def _drawn(fleet: Fleet, horizon: Horizon, size: int, seed: int, settings: FleetFileSettings) -> Fleet:
    """Stays drawn with replacement, each moved by whole days so that it begins in the horizon's first 24 hours."""
    clock = local_times(fleet.arrival_s, horizon.timezone).tz_localize(None)
    pool = np.flatnonzero(
        {"all": clock.weekday >= 0, "weekdays": clock.weekday < 5, "weekends": clock.weekday >= 5}[settings.days]
    )
    if not len(pool):
        raise InputError(f"fleet.days: the file has no arrival on {settings.days}.")
    rows = pool[(stream(seed, "sessions").random(size) * len(pool)).astype(np.int64)]
    drawn = fleet.take(rows)
    days = -np.asarray((clock[rows] - horizon.start.replace(tzinfo=None)).days) * (settings.date is None)
    arrival, departure = drawn.arrival_s.copy(), drawn.departure_s.copy()
    for shift in np.unique(days):
        for times in (arrival, departure):
            times[days == shift] = moved(times[days == shift], int(shift), horizon)
    departure = np.where(departure > arrival, departure, arrival + drawn.departure_s - drawn.arrival_s)
    return replace(drawn, ev_id=numbered_ids(size), arrival_s=arrival, departure_s=departure)
