"""Instants, from a table's text."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.file_settings import option
from flexagg.base.horizon import epoch_seconds, zone
from flexagg.readers.publishers import Publisher
from flexagg.readers.tables.date_text import wall_clock
from flexagg.readers.tables.numbers import MISSING
from flexagg.readers.tables.table import Table

_HEADER_ZONES = {
    "utc|gmt": "UTC",
    "cet|cest": "Europe/Berlin",
    "eet|eest": "Europe/Helsinki",
    "ept": "America/New_York",
}


class Stamps(NamedTuple):
    """Epoch seconds, NaN where missing. Where the clock shows a time twice, `later` is its second instant;
    where it skips one, `skipped` is set and the time is moved past the gap."""

    earlier: Floats
    later: Floats
    skipped: Any
    offset_s: Floats


def stamps(table: Table, columns: list[str], publisher: Publisher) -> list[Stamps]:
    """Read columns together, so that one can settle the other's order of day and month."""
    cells = pd.concat([table.cells[column] for column in columns], keys=columns)
    codes, distinct = pd.factorize(cells)

    def refuse(wrong: Any, complaint: str) -> None:
        if wrong.any():
            at = int(np.flatnonzero(wrong[codes])[0])
            raise table.fault(f"'{cells.iloc[at]}' {complaint}", cells.index[at][1], cells.index[at][0])

    texts = [" ".join(text.lower().split()) for text in distinct]
    missing = np.array([text in MISSING for text in texts], bool)
    wall, offset = wall_clock(table, texts, missing, publisher)
    refuse(np.isnan(wall) & ~missing, "is not a date and time. Write it like 2025-01-15T18:00+01:00.")
    walls, offsets = (values[codes].reshape(len(columns), -1) for values in (wall, offset))
    return [_localised(table, *each, publisher) for each in zip(columns, walls, offsets, strict=True)]


def _localised(table: Table, column: str, wall: Floats, offset: Floats, publisher: Publisher) -> Stamps:
    naive = np.isnan(offset) & ~np.isnan(wall)
    earlier, skipped = wall - offset, np.zeros(len(wall), bool)
    later = earlier.copy()
    if naive.any():
        words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", column)).lower()
        stated = [
            name for marks, name in _HEADER_ZONES.items() if re.search(rf"\b({marks})\b|^({marks})|({marks})$", words)
        ]
        name = next(iter(stated), None) or table.reading.timezone or publisher.timezone
        if name is None:
            raise table.fault(f"the times have no offset or zone. Give {option('timezone', 'ZONE')}.", column=column)
        table.note(f"'{column}' is clock time in {name}.")
        clock = pd.DatetimeIndex((wall[naive] * 1e3).round().astype("int64").astype("datetime64[ms]"))
        summer = np.ones(len(clock), bool)
        both = [
            epoch_seconds(clock.tz_localize(zone(name), ambiguous=flag, nonexistent="NaT"))
            for flag in (summer, ~summer)
        ]
        skipped[naive] = gap = np.isnan(both[0])
        for each in both:
            each[gap] = epoch_seconds(clock[gap].tz_localize(zone(name), nonexistent="shift_forward"))
        earlier[naive], later[naive] = np.sort(both, axis=0)
    return Stamps(earlier, later, skipped, wall - earlier)


def series_times(table: Table, column: str, publisher: Publisher, groups: Any = 0) -> Stamps:
    """Times that each come once in their group. The order of the rows settles an hour that the clock repeats."""
    (found,) = stamps(table, [column], publisher)
    if (gone := np.isnan(found.earlier)).any():
        raise table.fault("the time is missing.", table.cells.index[gone][0], column)
    rows, twice = pd.DataFrame({"group": groups, "time": found.earlier}), found.later > found.earlier
    if not twice.any():
        return found
    changes = rows[~twice].groupby("group")["time"].diff().dropna()
    rising = (changes >= 0).all()
    seen = rows.groupby(["group", "time"]).cumcount(ascending=bool(rising)).to_numpy()
    if not (rising or (changes <= 0).all()):
        raise table.fault(
            "the rows' order does not settle the clock's repeated hour. Sort them, or use UTC.", column=column
        )
    return found._replace(earlier=np.where(seen % 2 == 1, found.later, found.earlier))
