"""Standard shapes of load and generation over a horizon."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon, local_times

_SAMPLES = 12
_WINTER_WORKING_DAY = "2025-01-15"


def _sample_times(horizon: Horizon) -> pd.DatetimeIndex:
    within = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * horizon.step_minutes * 60
    return local_times((horizon.edges_s[:-1, None] + within).ravel(), horizon.timezone)


def _step_means(samples: Floats) -> Floats:
    return np.asarray(samples.reshape(len(samples) // _SAMPLES, _SAMPLES, *samples.shape[1:]).mean(axis=1))


def bdew_shape(name: str, horizon: Horizon) -> Floats:
    """A BDEW 2025 profile by the local clock, as a share of its peak on a working day in January."""
    from demandlib import bdew

    profile = getattr(bdew, name.upper())
    clock = _sample_times(horizon).tz_localize(None).floor("15min")
    values = profile(pd.date_range(clock.min(), clock.max(), freq="15min"))
    peak = profile(pd.date_range(_WINTER_WORKING_DAY, periods=96, freq="15min")).to_numpy().max()
    return _step_means(values.to_numpy()[values.index.get_indexer(clock)] / peak)


def solar_shape(horizon: Horizon, latitude: float) -> Floats:
    """The sine of the sun's height, as a share of its yearly top: a clear sky, with noon at 12:00 standard time."""
    times = _sample_times(horizon)
    summer = np.array([pd.Timedelta(time.dst() or 0) / pd.Timedelta(hours=1) for time in times])
    hour = np.radians(15 * (np.asarray(times.hour + times.minute / 60) - summer - 12))
    tilt = np.radians(23.45) * np.sin(2 * np.pi * (np.asarray(times.dayofyear) - 81) / 365)
    place = np.radians(latitude)
    height = np.sin(place) * np.sin(tilt) + np.cos(place) * np.cos(tilt) * np.cos(hour)
    return _step_means(np.maximum(height, 0) / np.cos(np.radians(max(abs(latitude) - 23.45, 0))))


def simbench_shapes(tables: list[pd.DataFrame], names: list[str], horizon: Horizon) -> Floats:
    """[step, name] from SimBench's year 2016, on the nearest date with the same weekday."""
    clock = _sample_times(horizon).tz_localize(None)
    first = clock[0].normalize()
    twin = first.replace(year=2016)
    twin += pd.Timedelta(days=(first.weekday() - twin.weekday() + 3) % 7 - 3)
    shapes: dict[str, Floats] = {}
    for table in (table for table in tables if len(table)):
        stamps = pd.DatetimeIndex(pd.to_datetime(table["time"], dayfirst=True))
        wanted = pd.Timestamp("2016") + (clock - first + (twin - pd.Timestamp("2016"))) % pd.Timedelta(days=366)
        order = np.argsort(stamps, kind="stable")
        rows = order[np.maximum(stamps[order].searchsorted(wanted, side="right") - 1, 0)]
        shapes |= {name: _step_means(table[name].to_numpy(float)[rows]) for name in set(names) & set(table.columns)}
    if missing := set(names) - shapes.keys():
        raise InputError(f"The net lacks the SimBench profile '{min(missing)}'. Set base_load.profile to another.")
    return np.array([shapes[name] for name in names]).reshape(len(names), horizon.steps).T
