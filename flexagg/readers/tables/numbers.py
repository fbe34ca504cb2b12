"""Numbers, from a table's text."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats, Ints
from flexagg.base.file_settings import option
from flexagg.readers.tables.contents import MISSING
from flexagg.readers.tables.table import Table

_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?"
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")
_UNIT_TEXT = r"[^\d.,()+-][^\d()+-]*"
_WITH_UNIT = (
    r"^(?P<sign>[-+(]?)(?P<before>[^\d.,()+-]*)"
    rf"(?P<number>[-+(]?[\d.,][\d., ]*(?:[eE][-+]?\d+)?\)?) *(?P<after>{_UNIT_TEXT})?$"
)
_ROWS_THAT_SETTLE_THE_MARK = 500
# East Asian full-width forms, and the apostrophes that part thousands in Switzerland.
_PLAIN_CHARACTERS = str.maketrans("０１２３４５６７８９．－＋", "0123456789.-+", "'’")


class Quantities(NamedTuple):
    """Numbers, and for each the position in `units` of the text that stood beside it ('' for none)."""

    values: Floats
    unit_of: Ints
    units: list[str]


def numbers(table: Table, column: str, *, required: bool = False) -> Floats:
    """A column's numbers, NaN where one is missing. Any other text is an error."""
    found = quantities(table, column, required=required)
    for at, unit in enumerate(found.units):
        if unit:
            raise not_a_number(table, column, int(np.argmax(found.unit_of == at)))
    return found.values


def not_a_number(table: Table, column: str, at: int) -> Exception:
    cells = table.cells[column]
    complaint = f"'{cells.iloc[at]}' is not a number, or its unit is not understood. Correct the cell."
    return table.fault(complaint if cells.iloc[at] else "the number is missing. Fill it in.", cells.index[at], column)


def quantities(table: Table, column: str, *, required: bool = False) -> Quantities:
    """A column's numbers, which may have a unit before or after them."""
    codes, distinct = pd.factorize(table.cells[column].to_numpy())
    has_points = table.reading.decimal == "." or (not table.reading.decimal and table.separator in (",", ""))
    # Most columns need nothing below, which counts where a table has thousands of them.
    if has_points and all(map(_PLAIN_NUMBER.fullmatch, distinct)):
        return Quantities(distinct.astype(float)[codes], np.zeros(len(codes), np.int64), [""])
    text = pd.Series(distinct, dtype=object).str.translate(_PLAIN_CHARACTERS)
    text = text.str.replace(r"\s+", " ", regex=True).str.replace(r"[−–](?=.)", "-", regex=True)
    missing = text.str.lower().isin(MISSING).to_numpy()
    units = pd.Series("", text.index, dtype=object)
    if (odd := ~missing & text.str.contains(r"[^\d.,+-]")).any():
        parts = text[odd].str.extract(_WITH_UNIT).dropna(subset="number").fillna("")
        # Accountants write a negative amount in brackets.
        text[parts.index] = (parts["sign"] + parts["number"]).str.replace(r"^\((.*)\)$", r"-\1", regex=True)
        units[parts.index] = (parts["before"] + " " + parts["after"]).str.strip()
    text = text.mask(missing, "nan").str.replace(r" (?=\d{3}(?!\d))|(?<=[-+]) | $", "", regex=True)
    decimal = table.reading.decimal or _decimal_mark(table, column, text)
    group = "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?")
    if (other_mark := (text.str.contains(group, regex=False) & ~grouped).to_numpy(bool)).any():
        cells = table.cells[column][other_mark[codes]]
        raise table.fault(
            f"'{cells.iloc[0]}' is not a number with the decimal mark '{decimal}'. Correct the cell, or give "
            f"{option('decimal', group)}.",
            cells.index[0],
            column,
        )
    text = text.str.replace(group, "", regex=False).str.replace(decimal, ".", regex=False)
    if (wrong := ~text.str.fullmatch(_NUMBER).to_numpy(bool) & (required | ~missing)).any():
        raise not_a_number(table, column, int(wrong[codes].argmax()))
    values = text.to_numpy().astype(float)
    if (huge := np.isinf(values)).any():
        raise not_a_number(table, column, int(huge[codes].argmax()))
    # A missing number goes with the first unit, so that it raises no question about its own.
    unit_of, names = pd.factorize(units.mask(missing))
    return Quantities(values[codes], np.maximum(unit_of, 0)[codes], list(names) or [""])


def _marks_proved(text: pd.Series) -> set[str]:
    """The marks that cannot be thousands marks in some cell."""
    marked = text[text.str.fullmatch(r"[-+]?[\d.,]*[.,]\d+([eE][-+]?\d+)?")]
    unclear = marked.str.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})|[-+]?[1-9]\d{0,2}((\.\d{3})+|(,\d{3})+)")
    return set(marked[~unclear].str.replace(r"^.*([.,]).*$", r"\1", regex=True))


def _decimal_mark(table: Table, column: str, text: pd.Series) -> str:
    joined = "".join(text)
    if "," not in joined and ("." not in joined or table.separator in (",", "")):
        return "."
    proved = _marks_proved(text)
    if not proved:
        others = pd.Series(table.cells.head(_ROWS_THAT_SETTLE_THE_MARK).to_numpy().ravel(), dtype=object)
        proved = _marks_proved(others[~others.str.fullmatch(r"\d+\.\d+\.\d+")])
    if len(proved) == 1:
        return proved.pop()
    example = text[text.str.contains("," if "," in joined else r"\.")].iloc[0]
    raise table.fault(
        f"the mark in '{example}' could be a decimal mark or part the thousands. "
        f"Give the decimal mark with {option('decimal', 'MARK')}.",
        column=column,
    )
