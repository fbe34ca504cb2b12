"""Fleet files, which are strict, and logs of charging sessions, whose unusable rows are set aside."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from flexagg.base.arrays import Floats
from flexagg.base.file_settings import Reading
from flexagg.base.notes import Note, announce
from flexagg.base.settings import settings_from
from flexagg.fleet.vehicles import OPTIONAL_COLUMNS, Fleet
from flexagg.readers.publishers import Publisher, publisher_of
from flexagg.readers.session_columns import NAMES
from flexagg.readers.tables.numbers import numbers
from flexagg.readers.tables.table import Table, read_table
from flexagg.readers.tables.times import stamps
from flexagg.readers.tables.units import kilo_factor


class SessionReading(Reading):
    default_power_kw: float = Field(
        default=7.4, gt=0, description="For sessions without a power; raised where a session proves more."
    )


class LoadedFleet(NamedTuple):
    """`rejected` lists a log's unusable rows, with `row` and `reason`."""

    fleet: Fleet
    notes: list[Note]
    rejected: pd.DataFrame
    is_log: bool = False


def read_fleet(path: str | PathLike[str], **options: Any) -> Fleet:
    """A fleet file, or the usable rows of a log of charging sessions."""
    loaded = read_vehicles(Path(path), settings_from(SessionReading, options))
    announce(loaded.notes)
    return loaded.fleet


def read_vehicles(path: Path, reading: SessionReading, flexibility: float = 0.05) -> LoadedFleet:
    table = read_table(path, reading, NAMES)
    publisher = publisher_of(table)
    times = [table.need(name) for name in ("arrival", "departure")]
    start, end = stamps(table, times, publisher)
    if unsure := np.count_nonzero([s.skipped | (s.later > s.earlier) for s in (start, end)]):
        table.note(f"{unsure} times fall in a clock change; each is read as the first instant that fits.", warning=True)
    columns: dict[str, Any] = {
        "arrival_s": start.earlier,
        "departure_s": np.where(end.earlier > start.earlier, end.earlier, end.later),
    }
    for name in OPTIONAL_COLUMNS:
        if column := table.find(name):
            columns[name] = (table.labels(column) if name == "bus" else table.cells[column].str.lower()).to_numpy(
                object
            )
    if not any(table.find(name) for name in ("energy_min_kwh", "energy_max_kwh")):
        table.note(f"sessions run from '{times[0]}' to '{times[1]}'.")
        return _from_log(table, publisher, columns, reading.default_power_kw, flexibility)
    for name, unit in (("max_power_kw", "w"), ("energy_min_kwh", "wh"), ("energy_max_kwh", "wh")):
        column = table.need(name)
        columns[name] = numbers(table, column, required=True) * kilo_factor(table, column, unit)
    fleet = Fleet(ev_id=table.labels(table.need("ev_id")).to_numpy(object), **columns)
    table.note(f"{len(fleet):,} vehicles in the fleet format.")
    return LoadedFleet(fleet.checked(lambda at: f"{path}, row {table.cells.index[at]}"), table.notes, pd.DataFrame())


def _from_log(
    table: Table, publisher: Publisher, columns: dict[str, Any], default_kw: float, flexibility: float
) -> LoadedFleet:
    column = table.need("energy")
    factor = kilo_factor(table, column, "wh", publisher.unit)
    energy, hours = numbers(table, column) * factor, (columns["departure_s"] - columns["arrival_s"]) / 3600
    faults = {
        "no start": np.isnan(columns["arrival_s"]),
        "no end": np.isnan(columns["departure_s"]),
        "end not after start": hours <= 0,
        "no energy": ~(energy > 0),
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    usable = reasons == ""
    rejected = table.cells[~usable].copy()
    rejected.insert(0, "reason", reasons[~usable], allow_duplicates=True)
    rejected.insert(0, "row", rejected.index, allow_duplicates=True)
    if len(rejected):
        counts = ", ".join(
            f"{count:,} with {reason}" for reason, count in pd.Series(reasons[~usable]).value_counts().items()
        )
        table.note(f"{len(rejected):,} of {len(usable):,} rows cannot be used: {counts}.", warning=True)
    energy, stated = energy[usable], _stated_power_kw(table, publisher)[usable]
    assumed = np.where(stated > 0, stated, default_kw)
    power = np.maximum(assumed, energy / hours[usable])
    table.note(
        f"{len(energy):,} sessions with {energy.sum():,.1f} kWh ('{column}' × {factor:g}, ±{flexibility:.0%}). "
        f"{np.count_nonzero(~(stated > 0)):,} state no power and take {default_kw:g} kW; "
        f"{np.count_nonzero(power > assumed):,} prove more, and take that."
    )
    named = table.find("ev_id")
    ids = table.labels(named)[usable] if named else None
    if ids is None or not ids.is_unique or (ids == "").any():
        ids = "row" + table.cells.index[usable].astype(str).to_series()
    fleet = Fleet(
        ev_id=ids.to_numpy(object),
        max_power_kw=power,
        energy_min_kwh=(energy * (1 - flexibility)).round(9),
        energy_max_kwh=(energy * (1 + flexibility)).round(9),
        **{name: values[usable] for name, values in columns.items()},
    ).checked(lambda at: f"{table.path}, row {table.cells.index[usable][at]}")
    return LoadedFleet(fleet.take(np.argsort(fleet.arrival_s, kind="stable")), table.notes, rejected, is_log=True)


def _stated_power_kw(table: Table, publisher: Publisher) -> Floats:
    if (column := table.find("max_power_kw")) is None:
        return np.full(len(table.cells), np.nan)
    implied = publisher.power_unit or (table.reading.unit or "").removesuffix("h")
    return numbers(table, column) * kilo_factor(table, column, "w", implied)
