"""A profile of power over time, from a table."""

from __future__ import annotations

from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.file_settings import Reading
from flexagg.base.horizon import MAX_STEPS, Horizon
from flexagg.readers.publishers import UNKNOWN
from flexagg.readers.tables.numbers import numbers
from flexagg.readers.tables.table import read_table
from flexagg.readers.tables.times import series_times
from flexagg.readers.tables.units import kilo_factor
from flexagg.readers.time_series import TIME_NAMES

_NAMES = {"time": TIME_NAMES, "power_kw": ("power_kw", "powerw", "powermw", "power"), "battery": ("battery",)}


def read_profile(path: Path, reading: Reading, horizon: Horizon | None = None) -> tuple[Horizon, Floats]:
    """The horizon, which is the file's own unless one is given, and the [battery, step] power in kW."""
    table = read_table(path, reading, _NAMES)
    time, power, column = table.need("time"), table.need("power_kw"), table.find("battery")
    rows = table.cells.index
    battery = numbers(table, column, required=True) if column else np.zeros(len(rows))
    if (wrong := (battery < 0) | (battery % 1 != 0) | (battery >= len(rows))).any():
        raise table.fault("batteries are counted in whole numbers from 0.", rows[wrong][0], column)
    found = series_times(table, time, UNKNOWN, battery)
    if horizon is None:
        times = np.unique(found.earlier)
        if not 2 <= len(times) <= MAX_STEPS or np.diff(times).min() % 60:
            raise table.fault(f"a profile needs 2 to {MAX_STEPS:,} times, whole minutes apart.")
        clock = timezone(timedelta(seconds=found.offset_s[found.earlier.argmin()]))
        step_s = np.diff(times).min()
        horizon = Horizon(datetime.fromtimestamp(times[0], clock), int(np.ptp(times) // step_s) + 1, int(step_s // 60))
    step = pd.Index(horizon.edges_s[:-1]).get_indexer(pd.Index(found.earlier))
    faults = {
        f"the time is not one of the {horizon.step_minutes}-minute steps from {horizon.start.isoformat()}.": step < 0,
        "the time comes twice.": pd.Index(battery * horizon.steps + step).duplicated(),
    }
    for complaint, wrong in faults.items():
        if wrong.any():
            raise table.fault(complaint, rows[wrong][0], time)
    power_kw = np.full((int(battery.max(initial=0)) + 1, horizon.steps), np.nan)
    power_kw[battery.astype(int), step] = numbers(table, power, required=True) * kilo_factor(table, power, "w")
    if len(gaps := np.argwhere(np.isnan(power_kw))):
        whose = f", battery {gaps[0, 0]}" if column else ""
        raise table.fault(f"no row for {horizon.time(gaps[0, 1]).isoformat()}{whose}.")
    return horizon, power_kw
