"""A fleet as a table with a row for each stay, and the way back to its arrays."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import epoch_seconds, local_times
from flexagg.fleet.batteries import STORAGE_COLUMNS

_ENERGIES = ("energy_min_kwh", "energy_max_kwh")
AMOUNTS = ("max_power_kw", *_ENERGIES)
COLUMNS = ("ev_id", "arrival", "departure", *AMOUNTS)
OPTIONAL_COLUMNS = ("bus", "phases")


def table_of(fleet: Mapping[str, Any], timezone: tzinfo) -> pd.DataFrame:
    """The table of a fleet, from its arrays by name."""
    columns = dict(fleet)
    for name in ("arrival", "departure"):
        columns[name] = local_times(columns[f"{name}_s"], timezone)
    if "efficiency" in fleet:
        for name in _ENERGIES:
            # The rounding undoes the round-off of dividing by the efficiency and multiplying again.
            columns[name] = (columns[name] * fleet["efficiency"]).round(10)
    names = (*COLUMNS, *OPTIONAL_COLUMNS, *STORAGE_COLUMNS, "vehicle", "group")
    return pd.DataFrame({name: columns[name] for name in names if name in columns})


def arrays_of(table: pd.DataFrame) -> dict[str, Any]:
    """A fleet's arrays by name, from its table. Their values are still to be checked."""
    missing = [name for name in COLUMNS if name not in table]
    if missing:
        raise InputError(f"The fleet table lacks the columns {', '.join(missing)}.")
    arrays: dict[str, Any] = {"ev_id": table["ev_id"].astype(str).to_numpy(object)}
    for name in ("arrival", "departure"):
        arrays[f"{name}_s"] = _aware_seconds(table[name], name)
    for name in AMOUNTS + STORAGE_COLUMNS:
        if name in table:
            arrays[name] = _amounts(table[name])
    for name in (*OPTIONAL_COLUMNS, "vehicle", "group"):
        if name in table:
            labels = table[name].convert_dtypes().astype("string")
            arrays[name] = labels.fillna("").to_numpy(object)
    return arrays


def _amounts(column: pd.Series) -> Floats:
    """A column's numbers. A blank is NaN, which a battery's cell may be. Text is -1, so that the checks refuse it."""
    numbers = pd.to_numeric(column, errors="coerce")
    is_text = numbers.isna() & column.notna() & (column != "")
    return numbers.mask(is_text, -1).to_numpy(float)


def _aware_seconds(column: pd.Series, name: str) -> Floats:
    """A column's times in seconds since 1970 UTC. Each must have a time zone or an offset."""
    if not isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.astype(str)
        ends_in_offset = column.str.contains(r"\d:\d\d.*(?:Z|[+-]\d\d:?\d\d)$")
        if not ends_in_offset.all():
            raise InputError(f"The fleet's {name} times need a time zone or an offset such as +01:00.")
    return epoch_seconds(pd.to_datetime(column, utc=True, format="ISO8601", errors="coerce"))
