"""Numbers and their units, from a table's text."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from flexagg.arrays import Floats
from flexagg.files.tables import Table, option

MISSING = ("", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "nat")
_CURRENCIES = "EUR|USD|GBP|DKK|NOK|SEK|CHF|PLN|CZK|HUF|RON|BGN|AUD|CAD|NZD|JPY|CNY|INR"
_SIGNS = {"€": "EUR", "$": "USD", "£": "GBP"}
_KILOS = {"": 1e-3, "k": 1.0, "m": 1e3}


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
    wrong |= ~text.str.fullmatch(
        r"nan" * (not required) + r"|" * (not required) + r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?"
    )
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


def kilo_factor(table: Table, column: str, unit: str, implied: str = "") -> float:
    """The factor to kWh (`unit` is 'wh') or to kW ('w'), by the header, the user's unit or the publisher's."""
    spaced = re.sub(r"(?<=[a-z])(?=[kM]W)|(?<=Wh)(?=[A-Z])|(?<=[a-jln-z])(?=Wh)", " ", column)
    for source in (spaced, table.reading.unit or "", implied):
        if found := re.search(rf"(?<![a-z])(?:([km])[ _-]?)?{unit}(?![a-z])", source.lower()):
            return _KILOS[found[1] or ""]
    example = "kWh" if unit == "wh" else "kW"
    raise table.fault(f"no unit is stated. Add it to the header, or give {option('unit', example)}.", column=column)


def price_unit(*sources: str) -> tuple[float | None, str]:
    """The factor to a price per MWh, and the currency, each from the first source that tells it."""
    factor, currency = None, ""
    for source in sources:
        if factor is None and (per := re.search(r"([km])[ _-]?wh", source, re.IGNORECASE)):
            cents = re.search(r"(?<![a-z])(ct?|(euro?)?cents?|p|pence|øre|öre|rp)(?![a-z])|¢", source, re.IGNORECASE)
            factor = (1000 if per[1] in "kK" else 1) / (100 if cents else 1)
        code = re.search(_CURRENCIES, source) or re.search(f"(?<![a-z])({_CURRENCIES.lower()})(?![a-z])", source)
        currency = currency or (code[0].upper() if code else next((c for s, c in _SIGNS.items() if s in source), ""))
    return factor, currency
