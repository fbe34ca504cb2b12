"""Units and currencies, from headers and options."""

from __future__ import annotations

import re

from flexagg.base.file_settings import option
from flexagg.readers.tables.table import Table

_CURRENCIES = "EUR|USD|GBP|DKK|NOK|SEK|CHF|PLN|CZK|HUF|RON|BGN|AUD|CAD|NZD|JPY|CNY|INR"
_SIGNS = {"€": "EUR", "$": "USD", "£": "GBP"}
_KILOS = {"": 1e-3, "k": 1.0, "m": 1e3}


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
