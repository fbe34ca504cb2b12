"""How flexagg spells tables and JSON: ISO 8601 times with offsets, and users' text kept as text."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Labels
from flexagg.base.spreadsheet_text import guarded
from flexagg.results.safe_writing import whole_file

_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
# Tables are written in pieces, so that the text of a large one is never in memory as a whole.
_ROWS_AT_ONCE = 200_000


def save_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table to a CSV file that stands alone: whole or not at all, and never over a user's file."""
    with whole_file(path) as draft:
        write_csv(table, draft)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as UTF-8 CSV. Text that starts like a formula gets a leading apostrophe."""
    endings = [","] * (len(table.columns) - 1) + ["\n"]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(_text_cell(name) for name in table.columns) + "\n")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            piece = table.iloc[first : first + _ROWS_AT_ONCE]
            columns = [_cells(piece.iloc[:, number], ending) for number, ending in enumerate(endings)]
            row_by_row = np.column_stack(columns).ravel()
            file.write("".join(row_by_row.tolist()))


def _cells(column: pd.Series, ending: str) -> Labels:
    """The text of each cell of a column, with the comma or the line's end that follows it."""
    # Each distinct value is spelt once, which is several times quicker than DataFrame.to_csv.
    codes, values = pd.factorize(column)
    if isinstance(values, pd.DatetimeIndex):
        spelt = [time.isoformat() for time in values.to_pydatetime()]
    elif pd.api.types.is_numeric_dtype(values):
        spelt = list(map(str, values.tolist()))
    else:
        spelt = [_text_cell(value) for value in values]
    # A missing value has the code -1, which picks the empty text at the end.
    return np.array([text + ending for text in (*spelt, "")], object)[codes]


def _text_cell(value: object) -> str:
    text = guarded(value) if isinstance(value, str) else str(value)
    if _NEEDS_QUOTES.search(text):
        escaped = text.replace('"', '""')
        return f'"{escaped}"'
    return text


def to_json(data: Any) -> str:
    """Strict JSON: numpy values become plain ones, and what is not finite becomes null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False, default=str) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
