"""A user's base load: long, with a `bus` or `load` column, or wide, with a column for each."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.grid.base_load import LoadTable
from flexagg.grid.settings import BaseLoadSettings
from flexagg.readers.publishers import UNKNOWN
from flexagg.readers.tables.numbers import numbers
from flexagg.readers.tables.table import read_table
from flexagg.readers.tables.times import series_times
from flexagg.readers.tables.units import kilo_factor
from flexagg.readers.time_series import TIME_NAMES, step_means

_NAMES = {
    "time": TIME_NAMES,
    "bus": ("bus",),
    "load": ("load",),
    "p_kw": ("p_kw", "base_p_kw", "powerkw", "pmw", "pw", "power", "p"),
    "q_kvar": ("q_kvar", "base_q_kvar", "qmvar", "qvar", "q"),
}


def read_load_table(settings: BaseLoadSettings, horizon: Horizon) -> LoadTable:
    rows, source = pd.concat([_rows(path, settings) for path in settings.file]), ", ".join(map(str, settings.file))
    if rows["per"].nunique() != 1 or rows.duplicated(["time", "label"]).any():
        raise InputError(f"{source}: give each bus, or each load, one row for each time.")
    wide = {name: rows.pivot(index="time", columns="label", values=name) for name in ("p_kw", "q_kvar") if name in rows}
    means = {
        name: step_means(t.index.to_numpy(float), t.to_numpy(float), horizon, source, labels=t.columns)
        for name, t in wide.items()
    }
    per, labels = rows["per"].iloc[0], wide["p_kw"].columns.to_numpy(object)
    note = Note(f"{settings.file[0].name} replaces the assumed base load, by {per}; it names {len(labels):,}.")
    return LoadTable(per, labels, means["p_kw"], means.get("q_kvar"), [note])


def _rows(path: Path, settings: BaseLoadSettings) -> pd.DataFrame:
    table = read_table(path, settings, _NAMES)
    time = table.need("time")
    if table.cells.empty:
        raise table.fault("there are no rows below the header.")
    for per in ("bus", "load"):
        if column := table.find(per):
            labels, power = table.labels(column).to_numpy(), table.need("p_kw")
            if (labels == "").any():
                raise table.fault(f"the {per} is missing.", table.cells.index[labels == ""][0], column)
            rows = {"time": series_times(table, time, UNKNOWN, labels).earlier, "per": per, "label": labels}
            rows["p_kw"] = numbers(table, power) * kilo_factor(table, power, "w")
            if reactive := table.find("q_kvar"):
                rows["q_kvar"] = numbers(table, reactive) * kilo_factor(table, reactive, "var")
            return pd.DataFrame(rows)
    columns = [str(name) for name in table.cells if name not in (time, *time.split("+"))]
    if settings.per is None or not columns:
        raise table.fault("there is no column 'bus' or 'load'. If each column is one, set base_load.per.")
    times = series_times(table, time, UNKNOWN).earlier
    labels = np.repeat([re.sub(r"(?i)\s*[(\[][km]?w[)\]]$", "", name) for name in columns], len(times))
    power_kw = np.concatenate([numbers(table, name) * kilo_factor(table, name, "w") for name in columns])
    return pd.DataFrame({"time": np.tile(times, len(columns)), "per": settings.per, "label": labels, "p_kw": power_kw})
