"""Instants, from a table's text."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.arrays import Floats
from flexagg.files.numbers import MISSING
from flexagg.files.publishers import Publisher
from flexagg.files.tables import Table, option
from flexagg.horizon import epoch_seconds, zone

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_OFFSET_HOURS |= {f"{z}{s}t": -5 - at + (s == "d") for at, z in enumerate("ecmp") for s in "sd"}
_HEADER_ZONES = {
    "utc|gmt": "UTC",
    "cet|cest": "Europe/Berlin",
    "eet|eest": "Europe/Helsinki",
    "ept": "America/New_York",
}
_STAMP = re.compile(
    r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})"
    r"(?:(?:t|,?\s+)(\d\d?)(?:[:.](\d\d)(?::(\d\d(?:\.\d+)?))?)?\s*(?:([ap])\.?m\.?)?)?"
    r"\s*\(?((?:utc|gmt)?[-+]\d\d(?::?\d\d)?|[a-z]{1,4})?\)?(?:\s+[-–]\s+\d.*)?"
)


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
    wall, offset = _wall_clock(table, texts, missing, publisher)
    refuse(np.isnan(wall) & ~missing, "is not a date and time. Write it like 2025-01-15T18:00+01:00.")
    walls, offsets = (values[codes].reshape(len(columns), -1) for values in (wall, offset))
    return [_localised(table, *each, publisher) for each in zip(columns, walls, offsets, strict=True)]


def _wall_clock(table: Table, texts: list[str], missing: Any, publisher: Publisher) -> tuple[Floats, Floats]:
    """What the clock showed, as seconds since 1970, and the stated offset in seconds or NaN."""
    if all(gone or re.fullmatch(r"\d{9,19}(\.\d+)?", text) for text, gone in zip(texts, missing, strict=True)):
        values = np.array(["nan" if gone else text for text, gone in zip(texts, missing, strict=True)]).astype(float)
        seconds = values / 1000 ** np.floor(np.log10(np.maximum(values, 1e8) / 1e8) / 3)
        return np.where((seconds > 6e8) & (seconds < 4.2e9), seconds, np.nan), 0 * values
    if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", max(texts[:5], key=len)):
        # The commonest spelling in large logs, for which pandas has a quick parser.
        clock = epoch_seconds(pd.to_datetime(texts, format="%Y-%m-%d %H:%M:%S", errors="coerce", utc=True))
        if (np.isnan(clock) == missing).all():
            return clock, np.full(len(clock), np.nan)
    matches = (_STAMP.fullmatch(text) or _STAMP.fullmatch(_numeric_month(text)) for text in texts)
    nothing = ("nan",) * 9
    parts = np.array([match.groups("nan") if match else nothing for match in matches], object)
    first, middle, last, hour, minute, second = parts[:, [0, 2, 3, 4, 5, 6]].astype(float).T
    year_first = np.fromiter((len(text) == 4 for text in parts[:, 0]), bool, len(parts))
    others = ~year_first & ~np.isnan(first)
    day_first = others.any() and _day_first(table, first[others], middle[others], parts[others], publisher)
    year = np.where(year_first, first, last)
    month, day = np.where(year_first, [middle, last], [middle, first] if day_first else [first, middle])
    year = np.where(year < 100, year + 2000, year)
    hour, minute, second = np.nan_to_num([hour, minute, second])
    valid = (
        (year >= 1900)
        & (year <= 2200)
        & (month >= 1)
        & (month <= 12)
        & (day >= 1)
        & (hour <= 24)
        & (minute < 60)
        & (second < 61)
    )
    hour = np.where(parts[:, 7] == "nan", hour, hour % 12 + 12 * (parts[:, 7] == "p"))
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    begins, ends = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
    zones, names = pd.factorize(parts[:, 8])
    offset = np.array([_offset_s(name) for name in names])[zones]
    valid &= (day <= ends - begins) & ~np.isinf(offset)
    return np.where(valid, (begins + day - 1) * 86400 + hour * 3600 + minute * 60 + second, np.nan), offset


def _numeric_month(text: str) -> str:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", "", text)
    text = re.sub(r"^([a-z]{3})[a-z]*\.? (\d\d?),? ", r"\2 \1 ", text)
    found = re.match(r"(\d\d?)[-. ]+([a-z]{3})[a-z]*[-., ]+(\d{4}|\d\d)(.*)", text)
    if not found or found[2] not in _MONTHS:
        return text
    return f"{found[3].zfill(4)}-{_MONTHS.index(found[2]) + 1}-{found[1]}{found[4]}"


def _offset_s(name: str) -> float:
    """NaN for none, and infinity for one that is not understood."""
    if found := re.search(r"([-+])(\d\d):?(\d\d)?", name):
        return int(found[1] + "60") * (int(found[2]) * 60 + int(found[3] or 0))
    return np.nan if name == "nan" else _OFFSET_HOURS.get(name, np.inf) * 3600


def _day_first(table: Table, first: Floats, middle: Floats, parts: Any, publisher: Publisher) -> bool:
    proved = "dmy" if first.max() > 12 else "mdy" if middle.max() > 12 else None
    order = table.reading.date_order or proved or publisher.date_order or ("dmy" if parts[0, 1] == "." else None)
    if order is None and (first != middle).any():
        example = parts[0, 1].join(parts[0, [0, 2, 3]])
        raise table.fault(
            f"in '{example}' the day or the month could come first. Give {option('date_order', 'dmy or mdy')}."
        )
    table.note(f"dates have the {'month' if order == 'mdy' else 'day'} first.")
    return order != "mdy"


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
