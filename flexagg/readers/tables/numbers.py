"""Numbers, from a table's text."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.file_settings import option
from flexagg.readers.tables.table import Table

MISSING = ("", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "nat")
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?"


def numbers(table: Table, column: str, *, required: bool = False) -> Floats:
    """A column's numbers, NaN where one is missing. Any other text is an error."""
    cells = table.cells[column]
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct, dtype=object).str.replace(r"[\s'’]", "", regex=True).str.replace("−", "-")
    text = text.mask(text.str.lower().isin(MISSING), "nan")
    decimal = table.reading.decimal or _decimal_mark(table, column, text)
    group = "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?")
    wrong = text.str.contains(group, regex=False) & ~grouped
    text = text.str.replace(group, "", regex=False).str.replace(decimal, ".", regex=False)
    wrong |= ~text.str.fullmatch(_NUMBER if required else f"nan|{_NUMBER}")
    if wrong.any():
        row = cells.index[wrong.to_numpy()[codes]][0]
        raise table.fault(f"'{cells[row]}' is not a number with the decimal mark '{decimal}'. Give one.", row, column)
    return np.asarray(text.to_numpy().astype(float)[codes])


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
        others = pd.Series(table.cells.head(500).to_numpy().ravel(), dtype=object)
        proved = _marks_proved(others[~others.str.fullmatch(r"\d+\.\d+\.\d+")])
    if len(proved) == 1:
        return proved.pop()
    example = text[text.str.contains("," if "," in joined else r"\.")].iloc[0]
    raise table.fault(
        f"'{example}' could have a decimal or a thousands mark. Settle it with {option('decimal', 'MARK')}.",
        column=column,
    )
