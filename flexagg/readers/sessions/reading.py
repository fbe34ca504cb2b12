"""Fleet files, which are strict, and logs of charging sessions, whose unusable rows are set aside."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from flexagg.base.arrays import Bools, Floats, Labels
from flexagg.base.errors import InputError
from flexagg.base.file_settings import Reading, column_option, option
from flexagg.base.notes import Note, announce
from flexagg.base.settings import settings_from
from flexagg.fleet.batteries import STORAGE_COLUMNS
from flexagg.fleet.table import OPTIONAL_COLUMNS
from flexagg.fleet.vehicles import MAX_GROUPS, Fleet
from flexagg.readers.publishers import recognise_publisher
from flexagg.readers.sessions.columns import NAMES, SESSION_TABLE, max_power_column
from flexagg.readers.sessions.energy import session_energy
from flexagg.readers.sessions.times import StayTimes, read_stay_times
from flexagg.readers.sessions.vehicle_names import session_vehicles, vehicle_names
from flexagg.readers.tables.header_words import plain
from flexagg.readers.tables.loading import read_table
from flexagg.readers.tables.table import Table
from flexagg.readers.tables.units import Measure, amounts

_FLEET_AMOUNTS: dict[str, Measure] = {"max_power_kw": "w", "energy_min_kwh": "wh", "energy_max_kwh": "wh"}
_COLUMN_OF_GAP = {"no start": "arrival", "no end": "departure", "no energy": "energy"}
_FEEDING_BACK = re.compile("discharg|v2g")
# A typical session below this suggests that kWh were read as Wh.
_LEAST_TYPICAL_KWH = 0.1
# Energies are rounded to this, so that a converted file shows no noise of floating point.
_DECIMALS = 9


class SessionReading(Reading):
    default_power_kw: float = Field(
        default=7.4,
        gt=0,
        description="The charging power of sessions whose log states none. One that averaged more keeps its average.",
    )
    max_session_kw: float = Field(
        default=400, gt=0, description="A logged session with a higher stated or average power is set aside."
    )
    max_session_kwh: float = Field(default=300, gt=0, description="A logged session with more energy is set aside.")
    max_session_hours: float = Field(default=336, gt=0, description="A logged session that lasts longer is set aside.")


class LoadedFleet(NamedTuple):
    """A file's vehicles, and how they were read."""

    fleet: Fleet
    notes: list[Note]
    rejected: pd.DataFrame
    """A log's unusable rows, with the columns `row` and `reason` before their own."""
    times: StayTimes
    """Those of all of the file's rows, usable or not."""
    without_power: int = 0
    """How many sessions state no power."""


class _Sessions(NamedTuple):
    """What each row of a log says; NaN where it says nothing."""

    times: StayTimes
    energy_kwh: Floats
    stated_power_kw: Floats

    @property
    def hours(self) -> Floats:
        return (self.times.departure_s - self.times.arrival_s) / 3600

    @property
    def mean_power_kw(self) -> Floats:
        hours = self.hours
        return self.energy_kwh / np.where(hours > 0, hours, np.nan)


def read_fleet(path: str | PathLike[str], **options: Any) -> Fleet:
    """Read a fleet file, or the usable rows of a log of charging sessions.

    A table with ``energy_min_kwh`` and ``energy_max_kwh`` is a fleet file, and any fault in it is an error. Any other
    is a log: each session becomes a vehicle that needs the session's energy ±5%.

    Parameters
    ----------
    path : str or path
        A CSV, JSON, xlsx, xls, ods or Parquet file, which may be packed with gzip or zip.
    **options
        What the file leaves open: ``timezone``, ``columns``, ``unit``, ``duration_unit``, ``cumulative``, ``sheet``,
        ``date_order``, ``decimal`` and ``encoding``, as docs/reference/inputs.md describes them. For a log also
        ``default_power_kw`` (7.4), the power of sessions that state none, and the bounds beyond which a session is
        set aside: ``max_session_kw`` (400), ``max_session_kwh`` (300) and ``max_session_hours`` (336).

    Returns
    -------
    Fleet
        A fleet file's vehicles in its order, or a log's in the order of arrival.

    Raises
    ------
    InputError
        If the file cannot be read, could be read in more than one way, or is a log with no usable session. The
        message names the option that settles it.

    Warns
    -----
    FlexaggWarning
        If rows of a log are set aside, or an option contradicts the file.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("Plug in,Duration,Energy (Wh)\\n2025-01-15 18:00,12:30:00,20000")
    >>> fleet = flexagg.read_fleet("log.csv", timezone="Europe/Oslo", default_power_kw=11)
    >>> str(fleet.to_frame().departure[0]), fleet.energy_min_kwh.tolist(), fleet.max_power_kw.tolist()
    ('2025-01-16 05:30:00+00:00', [19.0], [11.0])
    """
    loaded = read_vehicles(Path(path), settings_from(SessionReading, options))
    announce(loaded.notes)
    return loaded.fleet


def read_vehicles(
    path: Path, reading: SessionReading, flexibility: float = 0.05, *, shared: bool = False, to_draw_from: bool = False
) -> LoadedFleet:
    """Read a fleet file or a log. Each session of a log needs its energy, give or take the share `flexibility`.

    With `shared`, the options in `reading` also serve another file. With `to_draw_from`, a log's names may be those of
    chargers with several points.
    """
    table = read_table(path, reading, SESSION_TABLE, shared=shared)
    recognise_publisher(table)
    is_log = not any(table.find(name, NAMES[name]) for name in ("energy_min_kwh", "energy_max_kwh"))
    times = read_stay_times(table, is_log=is_log)
    places = _place_columns(table)
    if is_log:
        return _from_log(table, reading, times, places, flexibility, to_draw_from=to_draw_from)
    return _from_fleet_file(table, times, places)


def _place_columns(table: Table) -> dict[str, Labels]:
    """The vehicles' buses and phases, as far as the file has them."""
    places = {}
    for name in OPTIONAL_COLUMNS:
        if column := table.find(name, NAMES[name]):
            labels = table.labels(column) if name == "bus" else table.cells[column].str.lower()
            places[name] = labels.to_numpy(object)
    return places


def _from_fleet_file(table: Table, times: StayTimes, places: dict[str, Labels]) -> LoadedFleet:
    columns: dict[str, Any] = dict(places)
    for name, measure in _FLEET_AMOUNTS.items():
        column = table.need(name, NAMES[name])
        columns[name], _ = amounts(table, column, [measure], required=True)
    columns |= _battery_columns(table)
    if vehicle_column := table.find("vehicle", NAMES["vehicle"]):
        columns["vehicle"] = vehicle_names(table, vehicle_column).to_numpy(object)
    columns["group"] = _groups(table, table.find("group", NAMES["group"]))
    ev_id = table.labels(table.need("ev_id", NAMES["ev_id"])).to_numpy(object)
    fleet = Fleet(ev_id=ev_id, arrival_s=times.arrival_s, departure_s=times.departure_s, **columns)
    whose = f" of {len(np.unique(fleet.vehicle_numbers)):,} vehicles" if vehicle_column else ""
    table.note(f"{len(fleet):,} stays{whose} in the fleet format.")
    fleet = fleet.checked(lambda at: f"{table.path}, row {table.cells.index[at]}")
    return LoadedFleet(fleet=fleet, notes=table.notes, rejected=pd.DataFrame(), times=times)


def _groups(table: Table, column: str | None) -> Labels | None:
    """Each row's group; None without a column that names any, or if it names too many to report on."""
    if column is None:
        return None
    names = vehicle_names(table, column)
    count = names[names != ""].nunique()
    if count > MAX_GROUPS:
        table.warn(
            f"'{column}' names {count:,} groups. The limit is {MAX_GROUPS}, so there are no figures by group.",
            kind="too-many-groups",
            size=count,
        )
    return names.to_numpy(object) if 0 < count <= MAX_GROUPS else None


def _battery_columns(table: Table) -> dict[str, Floats]:
    """The columns of a fleet file on the vehicles' batteries, as far as it has them. Their cells may be blank."""
    headers = {name: table.find(name, NAMES[name]) for name in STORAGE_COLUMNS}
    about_discharge = [name for name in table.columns if _FEEDING_BACK.search(plain(name))]
    if about_discharge and not headers["max_discharge_kw"]:
        table.warn(
            f"'{about_discharge[0]}' is not read, so no vehicle discharges. If it is the discharge power, give "
            f"{column_option('max_discharge_kw')}.",
            kind="discharge-column-unread",
        )
    columns = {}
    for name, column in headers.items():
        if column and table.kind(column) != "empty":
            measure: Measure = "w" if name == "max_discharge_kw" else "wh"
            columns[name], _ = amounts(table, column, [measure])
    return columns


def _from_log(
    table: Table,
    reading: SessionReading,
    times: StayTimes,
    places: dict[str, Labels],
    flexibility: float,
    *,
    to_draw_from: bool,
) -> LoadedFleet:
    _warn_of_discharge_in_a_log(table)
    energy = session_energy(table, times.arrival_s)
    sessions = _Sessions(times, energy.energy_kwh, _stated_power_kw(table))
    usable, rejected = _set_aside(table, sessions, reading)

    energy_kwh = sessions.energy_kwh[usable]
    stated_kw = sessions.stated_power_kw[usable]
    states_power = stated_kw > 0
    without_power = int(np.count_nonzero(~states_power))
    assumed_kw = np.where(states_power, stated_kw, reading.default_power_kw)
    max_power_kw = np.maximum(assumed_kw, sessions.mean_power_kw[usable])
    table.note(
        f"{len(energy_kwh):,} sessions with {energy_kwh.sum():,.1f} kWh ({energy.source}); "
        f"each needs its energy ±{flexibility:.0%}. "
        f"{without_power:,} state no power and get {reading.default_power_kw:g} kW; "
        f"{np.count_nonzero(max_power_kw > assumed_kw):,} averaged more than their power, and get that average.",
        kind="sessions-read",
    )
    _warn_of_tiny_sessions(table, energy_kwh)

    usable_places: dict[str, Any] = {name: labels[usable] for name, labels in places.items()}
    # A log's column is read only if the user names it, as a "Group" there is often the charging network.
    groups = _groups(table, table.find("group"))
    fleet = Fleet(
        vehicle=session_vehicles(table, times, usable, to_draw_from=to_draw_from),
        group=None if groups is None else groups[usable],
        ev_id=_session_ids(table, usable),
        arrival_s=times.arrival_s[usable],
        departure_s=times.departure_s[usable],
        max_power_kw=max_power_kw,
        energy_min_kwh=(energy_kwh * (1 - flexibility)).round(_DECIMALS),
        energy_max_kwh=(energy_kwh * (1 + flexibility)).round(_DECIMALS),
        **usable_places,
    )
    fleet = fleet.checked(lambda at: f"{table.path}, row {table.cells.index[usable][at]}")
    by_arrival = np.argsort(times.arrival_s[usable], kind="stable")
    return LoadedFleet(fleet.take(by_arrival), table.notes, rejected, times, without_power)


def _warn_of_discharge_in_a_log(table: Table) -> None:
    if column := table.find("max_discharge_kw", NAMES["max_discharge_kw"]):
        table.warn(
            f"'{column}' is not read, as a log's vehicles only charge. Set fleet.v2g_share, or make it a fleet file "
            "with energy_min_kwh and energy_max_kwh.",
            kind="discharge-in-a-log",
        )


def _warn_of_tiny_sessions(table: Table, energy_kwh: Floats) -> None:
    typical_kwh = np.median(energy_kwh)
    if typical_kwh < _LEAST_TYPICAL_KWH:
        table.warn(
            f"a typical session has only {typical_kwh:.2g} kWh. Check {option('unit', 'kWh')}.",
            kind="tiny-sessions",
            size=float(_LEAST_TYPICAL_KWH - typical_kwh),
        )


def _stated_power_kw(table: Table) -> Floats:
    column = max_power_column(table)
    if column is None or table.kind(column) == "empty":
        return np.full(len(table.cells), np.nan)
    # A user who says that energies are in Wh also means that powers are in W.
    usual = table.defaults.power_unit or (table.reading.unit or "").removesuffix("h")
    power_kw, _ = amounts(table, column, ["w"], usual=usual)
    return power_kw


def _set_aside(table: Table, sessions: _Sessions, reading: SessionReading) -> tuple[Bools, pd.DataFrame]:
    """Which rows are usable, and the others with the first reason that applies."""
    gaps = _gaps(sessions)
    faults = gaps | _excesses(sessions, reading)
    first_fault = np.select(list(faults.values()), range(len(faults)), default=-1)
    usable = first_fault < 0
    is_implausible = first_fault >= len(gaps)
    reasons = np.array(list(faults), object)[first_fault[~usable]]

    reason_counts = pd.Series(reasons).value_counts()
    counts = ", ".join(f"{count:,} with {reason}" for reason, count in reason_counts.items())
    if is_implausible.sum() > usable.sum():
        raise table.fault(
            f"most sessions are implausible: {counts}. If the energy is in another unit, give {option('unit', 'Wh')}; "
            f"if it is a meter's running total, give {option('cumulative', 'true')}. If the sessions are real, raise "
            f"the bound with {option('max_session_kwh', 'N')}, {option('max_session_kw', 'N')} or "
            f"{option('max_session_hours', 'N')}.",
            table.first_row(is_implausible),
        )
    if not usable.any():
        raise _no_usable_session(table, reasons, counts)

    rejected = table.cells[~usable].copy()
    rejected.insert(0, "reason", reasons, allow_duplicates=True)
    rejected.insert(0, "row", rejected.index, allow_duplicates=True)
    if len(rejected):
        text = f"{len(rejected):,} of {len(usable):,} rows cannot be used: {counts}."
        if is_implausible.any():
            text += f" The implausible ones hold {sessions.energy_kwh[is_implausible].sum():,.1f} kWh."
        table.warn(text, kind="sessions-set-aside", size=len(rejected))
    return usable, rejected


def _no_usable_session(table: Table, reasons: Labels, counts: str) -> InputError:
    """The error for a log whose rows are all set aside, with the option that may mend the first of them."""
    if not len(reasons):
        return table.fault("there is no usable session, as there are no rows below the header.")
    advice = f"If another column holds it, give {column_option(_COLUMN_OF_GAP.get(reasons[0], 'energy'))}."
    if reasons[0] == "end not after start":
        advice = f"Check {column_option('arrival')} and {column_option('departure')}."
    complaint = f"there is no usable session: {counts}. This row has {reasons[0]}."
    return table.fault(f"{complaint} {advice}", table.cells.index[0])


def _gaps(sessions: _Sessions) -> dict[str, Bools]:
    """The rows that lack something, by reason."""
    return {
        "no start": np.isnan(sessions.times.arrival_s),
        "no end": np.isnan(sessions.times.departure_s),
        "end not after start": sessions.hours <= 0,
        "no energy": ~(sessions.energy_kwh > 0),
    }


def _excesses(sessions: _Sessions, reading: SessionReading) -> dict[str, Bools]:
    """The rows that are implausible, by reason."""
    highest_kw = np.fmax(sessions.stated_power_kw, sessions.mean_power_kw)
    return {
        f"energy over {reading.max_session_kwh:g} kWh (max_session_kwh)": sessions.energy_kwh > reading.max_session_kwh,
        f"power over {reading.max_session_kw:g} kW (max_session_kw)": highest_kw > reading.max_session_kw,
        f"a stay over {reading.max_session_hours:g} h (max_session_hours)": sessions.hours > reading.max_session_hours,
    }


def _session_ids(table: Table, usable: Bools) -> Labels:
    """The log's own ids if each usable session has one to itself, and else the rows' numbers."""
    if column := table.find("ev_id", NAMES["ev_id"]):
        ids = table.labels(column)[usable]
        if ids.is_unique and not (ids == "").any():
            return ids.to_numpy(object)
    return np.array([f"row{row}" for row in table.cells.index[usable].tolist()], object)
