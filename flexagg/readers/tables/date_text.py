"""The many spellings of a date and time, read as what the clock showed."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.file_settings import option
from flexagg.base.horizon import epoch_seconds
from flexagg.readers.publishers import Publisher
from flexagg.readers.tables.table import Table

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
# Three numbers of a date; a time with AM or PM; an offset or a zone's short name; the end of a range.
_STAMP = re.compile(
    r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})"
    r"(?:(?:t|,?\s+)(\d\d?)(?:[:.](\d\d)(?::(\d\d(?:\.\d+)?))?)?\s*(?:([ap])\.?m\.?)?)?"
    r"\s*\(?((?:utc|gmt)?[-+]\d\d(?::?\d\d)?|[a-z]{1,4})?\)?(?:\s+[-–]\s+\d.*)?"
)


def wall_clock(table: Table, texts: list[str], missing: Any, publisher: Publisher) -> tuple[Floats, Floats]:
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
