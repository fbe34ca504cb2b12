"""What the reader of each format returns, and what the readers share."""

from __future__ import annotations

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.notes import Note

MAX_BYTES = 300_000_000
# pandapower's MATPOWER converter gives this rating to a transformer that has none.
UNRATED_MVA = 99_999
_NAMES_SHOWN = 3


class Leeway(NamedTuple):
    pu: float
    reason: str


NO_LEEWAY = Leeway(0, "")
START_VALUES = Leeway(float("inf"), "the file may hold start values, or a solution with other generator voltages")


@dataclass(frozen=True)
class Source:
    """`voltage_pu` holds the source's own voltages by bus index, and `voltages_from` says where they stand.

    `leeway` is how far they may differ from those of a sound conversion, and why.
    """

    net: Any
    notes: list[Note]
    voltage_pu: pd.Series
    voltages_from: str
    leeway: Leeway = NO_LEEWAY


def check_size(size_bytes: int, path: Path) -> None:
    if size_bytes > MAX_BYTES:
        raise InputError(f"With {path}, the grid's data exceeds {MAX_BYTES // 10**6} MB, the limit for converting.")


def read_text(path: Path) -> str:
    """None of these formats states its encoding, and only names and comments go beyond ASCII."""
    content = path.read_bytes()
    try:
        text = content.decode("utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def listed(names: Iterable[object]) -> str:
    """'a, b, c and 4 more'."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - _NAMES_SHOWN:,} more" if len(texts) > _NAMES_SHOWN else ""
    return ", ".join(texts[:_NAMES_SHOWN]) + more


def note_on(names: Iterable[object], text: str, warning: bool = True) -> list[Note]:
    """A note that ends by naming the elements it is about, or no note if there are none."""
    shown = listed(names)
    return [Note(f"{text}: {shown}.", warning)] if shown else []
