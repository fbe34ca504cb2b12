"""Units of price and currencies, from cells, headers, titles and options."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.file_settings import option
from flexagg.readers.tables.header_words import PRICE, vocabulary, words
from flexagg.readers.tables.numbers import not_a_number, quantities
from flexagg.readers.tables.table import Table
from flexagg.readers.tables.units import KILOS, OWN_COLUMNS, brackets

_CODES = vocabulary(
    "eur usd gbp dkk nok sek chf pln czk huf ron bgn aud cad nzd jpy cny inr brl mxn clp zar krw sgd php uah isk rsd"
)
# Words for a currency. '' is one of several, and '$' is US dollars unless another source names its dollar.
_WHOLE = {code: code.upper() for code in _CODES} | {
    "€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "$", "dollar": "$", "dollars": "$", "円": "JPY",
    "yen": "JPY", "¥": "", "₹": "INR", "₺": "TRY", "zł": "PLN", "zl": "PLN", "kc": "CZK", "lei": "RON", "kr": "",
    "kroner": "", "kronor": "", "元": "CNY", "rmb": "CNY", "yuan": "CNY", "лв": "BGN", "грн": "UAH",
}  # fmt: skip
# These are currencies only in a unit, being too short or too common elsewhere.
_WHOLE_IN_A_UNIT = {"ft": "HUF", "tl": "TRY", "try": "TRY", "rs": "", "fr": "CHF", "us": "USD"}
_HUNDREDTHS = {
    "ct": "", "cts": "", "cent": "", "cents": "", "¢": "", "eurocent": "EUR", "eurocents": "EUR", "snt": "EUR",
    "senttia": "EUR", "centimes": "", "centimos": "", "pence": "GBP", "ore": "", "øre": "", "oere": "", "rappen": "CHF",
}  # fmt: skip
_HUNDREDTHS_IN_A_UNIT = {"c": "", "p": "GBP", "rp": "", "gr": "PLN"}
_DOLLARS = {"a": "AUD", "au": "AUD", "c": "CAD", "ca": "CAD", "nz": "NZD", "us": "USD", "r": "BRL", "s": "SGD"}
_FACTORS = vocabulary("thousand thousands hundred tausend milli mills k 10 100 1000")
_PER = vocabulary("/ per pro par por je pr")
_HARMLESS = PRICE | vocabulary(
    "cost costs rate tariff value spot spp rrp day ahead da rt in en i of el real nominal net netto gross brutto inc "
    "incl including inkl sis ex exc excl excluding exkl eks ekskl with without vat tax taxes mwst moms mva alv btw iva "
    "ht ttc"
)


class PriceUnit(NamedTuple):
    """What one text says. `per_mwh` is 1000 for a price per kWh, and `share` is 0.01 for cents."""

    per_mwh: float | None = None
    share: float | None = None
    currency: str = ""
    strange: str = ""
    """A word in the unit that is not understood."""

    @property
    def factor(self) -> float | None:
        return None if self.per_mwh is None else self.per_mwh * (self.share or 1)

    def completed(self, other: PriceUnit) -> PriceUnit:
        """This unit, with what it leaves open taken from another."""
        if self.per_mwh is None and other.per_mwh is not None:
            share = other.share if self.share in (None, 1) and other.share else self.share
            unit = other._replace(share=share)
        else:
            unit = self._replace(share=self.share or other.share)
        names_the_dollar = self.currency == "$" and other.currency.endswith("D")
        return unit._replace(currency=other.currency if names_the_dollar else self.currency or other.currency)

    def contradicts(self, other: PriceUnit) -> bool:
        currencies = (self.completed(other).currency, other.completed(self).currency)
        # A currency alone, as in 'Price (EUR)', does not rule out its cents.
        shares = (self.share, other.share if other.per_mwh or other.share != 1 else None)
        pairs = ((self.per_mwh, other.per_mwh), shares, currencies)
        return any(mine and theirs and mine != theirs for mine, theirs in pairs)


def price_unit_in(text: str, *, whole: bool = False) -> PriceUnit:
    """The unit in a header or title; with `whole`, the text is nothing but a unit."""
    bracketed = [part for inside in brackets(text) for part in re.split(r"[,;]\s", inside) if _energy_at(_words(part))]
    spelt = _words(bracketed[0] if bracketed else text)
    at, around = _energy_at(spelt), _words(text)
    named = next((_WHOLE[word] for word in around if word in _WHOLE), "")
    if not at and not whole:
        cents = [word for word in around if word in _HUNDREDTHS]
        cents += [part for part in map(str.lower, brackets(text)) if part in _HUNDREDTHS_IN_A_UNIT]
        return _money(cents)._replace(currency=named) if cents else _money([w for w in around if w in _WHOLE])
    before = [word for word in (spelt[: at[0]] if at else spelt) if word not in _PER]
    after = spelt[at[0] + 1 :] if at else []
    if not (whole or bracketed):
        # In a running header, the unit is the word before the energy, and any money or factor in the rest.
        counts = _FACTORS.union(_WHOLE, _HUNDREDTHS)
        before, after = [*(word for word in (*before[:-1], *after) if word in counts), *before[-1:]], []
    money = _money([*before, *after])
    if bracketed and money.share is None:
        money = price_unit_in(re.sub(r"[(\[].*", "", text))._replace(strange=money.strange)
    per_mwh = 1000 / KILOS[spelt[at[0]].removesuffix("wh")] if at else None
    return money._replace(per_mwh=per_mwh, currency=money.currency or named)


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=Wh)\^?(-1|⁻¹)", "", text)
    text = re.sub(r"\b(AU?|CA?|NZ|US|R|S) ?\$", lambda found: f" {_DOLLARS[found[1].lower()]} ", text)
    return list(words(re.sub(r"[\d.,]+ ?%", "", text)))


def _energy_at(spelt: list[str]) -> list[int]:
    return [at for at, word in enumerate(spelt) if re.fullmatch(r"[kmg]?wh", word)]


def _money(spelt: list[str]) -> PriceUnit:
    whole, cents = _WHOLE | _WHOLE_IN_A_UNIT, _HUNDREDTHS | _HUNDREDTHS_IN_A_UNIT
    currencies = [whole[word] for word in spelt if word in whole] + [cents[word] for word in spelt if word in cents]
    share = 0.01 if any(word in cents for word in spelt) else 1 if currencies else None
    strange = next((word for word in spelt if word not in whole and word not in cents and word not in _HARMLESS), "")
    return PriceUnit(None, share, next(filter(None, sorted(currencies, key="$".__eq__)), ""), strange)


def asked_price_unit(text: str) -> PriceUnit:
    """The unit that a user gives."""
    unit = price_unit_in(text, whole=True)
    # A code in capitals is a currency, though we may not know it.
    if unit.strange and re.match(rf"{re.escape(unit.strange.upper())}\b(?<=^[A-Z]{{3}})", text):
        rest = price_unit_in("EUR" + text[3:], whole=True)
        unit = rest._replace(currency=text[:3])
    if unit.strange:
        raise InputError(
            f"'{unit.strange}' in the unit '{text}' is not understood. Write it like EUR/MWh or EUR ct/kWh."
        )
    return unit


def currency_of(unit: PriceUnit) -> str:
    return "USD" if unit.currency == "$" else unit.currency


def prices_per_mwh(table: Table, column: str, row_labels: list[str]) -> tuple[Floats, PriceUnit]:
    """A column's prices, and their unit. `row_labels` are the texts by which its rows were chosen."""
    found = quantities(table, column)
    units = []
    for at, text in enumerate(found.units):
        in_cell = price_unit_in(text, whole=True)
        if text and (in_cell.strange or not (in_cell.per_mwh or in_cell.share)):
            raise not_a_number(table, column, int(np.argmax(found.unit_of == at)))
        units.append(_column_unit(table, column, in_cell, row_labels))
    if len(currencies := {currency_of(unit) for unit in units} - {""}) > 1:
        raise table.fault(f"it mixes {' and '.join(sorted(currencies))}. Keep one currency.", column=column)
    return found.values * np.array([unit.factor for unit in units])[found.unit_of], units[0]


def _column_unit(table: Table, column: str, stated: PriceUnit, row_labels: list[str]) -> PriceUnit:
    stated = stated.completed(price_unit_in(table.described(column)))
    for name in ("unit", "currency"):
        for found in [each for each in table.columns if words(each)[-1:] in ((name,), (f"{name}s",))]:
            text = next((cell for cell in table.cells[found] if cell), "")
            is_code = name == "currency" and re.fullmatch(r"[A-Z]{3}", text)
            stated = stated.completed(PriceUnit(None, 1, text) if is_code else price_unit_in(text, whole=True))
    for text in (*row_labels, *table.title):
        # A title may name a unit of something else, such as the volumes.
        if (unit := price_unit_in(text)).share or (unit.per_mwh and "/" in text):
            stated = stated.completed(unit)
    unit = _with_option(table, column, stated).completed(price_unit_in(table.habits.price_unit, whole=True))
    if unit.strange or unit.factor is None:
        problem = f"'{unit.strange}' in its unit is not understood" if unit.strange else "no unit of price is stated"
        raise table.fault(f"{problem}. Give {option('unit', 'UNIT')}, such as EUR/MWh or 'EUR ct/kWh'.", column=column)
    return unit


def _with_option(table: Table, column: str, stated: PriceUnit) -> PriceUnit:
    if (text := table.reading.unit) is None:
        return stated
    asked = asked_price_unit(text)
    if stated.strange and asked.per_mwh:
        return asked._replace(currency=asked.currency or stated.currency)
    if (table.shared or column in OWN_COLUMNS) and stated.per_mwh:
        stated = stated._replace(share=1) if column in OWN_COLUMNS else stated
        if asked.contradicts(stated):
            table.note(f"'{column}' is read in the unit that the file states, and not in {text}.", warning=True)
        return stated.completed(asked)
    if asked.contradicts(stated):
        table.note(
            f"'{column}' is read in {text}, as the option `unit` says, but the file states another unit. "
            "Leave the option out to follow the file.",
            warning=True,
        )
    return asked.completed(stated)
