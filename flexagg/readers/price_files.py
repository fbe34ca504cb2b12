"""One price series from one file or several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.file_settings import Reading, option
from flexagg.base.horizon import local_times
from flexagg.base.notes import Note, announce
from flexagg.base.settings import settings_from
from flexagg.readers.publishers import publisher_of
from flexagg.readers.tables.headers import plain
from flexagg.readers.tables.numbers import MISSING, numbers
from flexagg.readers.tables.table import Table, read_table
from flexagg.readers.tables.times import series_times
from flexagg.readers.tables.units import price_unit
from flexagg.readers.time_series import TIME_NAMES

NAMES = {
    "time": TIME_NAMES,
    "price": ("price_per_mwh", "totallmpda", "totallmprt", "lbmp", "lmp", "spp", "mw", "prc"),
    "series": (
        "pnodename", "node", "location", "name", "pricearea", "area", "zone", "biddingzone", "country", "region",
        "sequence", "market", "marketrunid", "currency",
    ),
}  # fmt: skip
# Rows that hold a part of a price, or one that was replaced.
_KEEP = {"lmptype": "lmp", "rowiscurrent": "true|1|t|yes"}


class PriceSeries(NamedTuple):
    """Prices per MWh by their start in epoch seconds, sorted; NaN where the file has none."""

    prices: pd.Series
    currency: str
    notes: list[Note]

    def to_frame(self) -> pd.DataFrame:
        known = self.prices.dropna()
        table = pd.DataFrame(
            {"time": local_times(known.index.to_numpy(float), UTC), "price_per_mwh": known.to_numpy().round(9)}
        )
        table.attrs["currency"] = self.currency
        return table


def read_prices(*paths: str | PathLike[str], series: str | None = None, **options: Any) -> pd.DataFrame:
    """The columns `time` (UTC) and `price_per_mwh`, with the currency in `attrs`."""
    found = read_price_files([Path(path) for path in paths], settings_from(Reading, options), series)
    announce(found.notes)
    return found.to_frame()


def read_price_files(paths: Sequence[Path], reading: Reading, series: str | None) -> PriceSeries:
    parts = [_read(read_table(path, reading, NAMES), series) for path in paths]
    source = ", ".join(map(str, paths))
    if len(currencies := {part.currency for part in parts}) > 1:
        raise InputError(f"{source} are in different currencies: {', '.join(sorted(currencies))}.")
    groups = pd.concat([part.prices for part in parts]).groupby(level=0)
    if (clash := groups.nunique() > 1).any():
        when = pd.Timestamp(clash.idxmax(), unit="s", tz="UTC").isoformat()
        raise InputError(
            f"{source}: different prices for {when}. Remove one, or tell them apart with --column series=NAME."
        )
    return PriceSeries(groups.first(), currencies.pop(), [note for part in parts for note in part.notes])


def _read(table: Table, series: str | None) -> PriceSeries:
    publisher = publisher_of(table)
    for name, kept in _KEEP.items():
        if column := table.find(name, [name]):
            table.cells = table.cells[table.cells[column].str.fullmatch(kept, case=False)].copy()
    if table.cells.empty:
        raise table.fault("there are no prices.")
    time = table.need("time")
    if "+" in time and table.cells[time].str.fullmatch(r"\S+ \d+").all():
        raise table.fault("a bare hour could be a start or an end. Write it as a start, like 13:00.", column=time)
    column = _choose(table, _price_columns(table, time, publisher.name), series)
    stated = [table.cells[c].iloc[0] for name in ("currency", "unit") if (c := table.find(name, [name]))]
    factor, currency = price_unit(column, " ".join(stated), table.title, table.reading.unit or "", publisher.unit)
    if factor is None:
        raise table.fault(f"no unit is stated. Give {option('unit', 'EUR/MWh')}.", column=column)
    found, prices = series_times(table, time, publisher), numbers(table, column) * factor
    if typed := np.count_nonzero(found.skipped & ~np.isnan(prices)):
        table.note(f"{typed} prices in an hour that the clock skips were left out.", warning=True)
    table.note(
        f"prices are '{column}' × {factor:g}, in {currency or 'an unnamed currency'} per MWh, starting at '{time}'."
    )
    return PriceSeries(pd.Series(prices, found.earlier)[~found.skipped], currency, table.notes)


def _price_columns(table: Table, time: str, publisher: str) -> list[str]:
    usual = [name for name in NAMES["price"] if name != "mw" or publisher == "CAISO"]
    if found := table.find("price", usual):
        return [found]
    cells = table.cells.drop(columns=[time, *time.split("+")], errors="ignore")
    filled = {str(name): cells[name][~cells[name].str.lower().isin(MISSING)] for name in cells}
    numeric = [
        name for name, values in filled.items() if len(values) and values.str.fullmatch(r"[-−+\d.,eE\s']+").mean() > 0.5
    ]
    priced = [
        name for name in numeric if re.search(r"price|preis|pris|prix|/\s*[km]wh|per.?[km]wh", name, re.IGNORECASE)
    ]
    return priced or numeric or [table.need("price", usual)]


def _choose(table: Table, columns: list[str], series: str | None) -> str:
    """Keep one series' rows and return its column. `series` may name several things, such as 'DK2,EUR'."""
    asked = [series.strip(), *(part.strip() for part in series.split(","))] if series else []
    keys = [found for name in NAMES["series"] if (found := table.find("series", [name]))]
    matched = False
    for key in dict.fromkeys(keys):
        values = [value for value in table.cells[key].unique() if value]
        chosen = [v for v in values if {v.casefold(), v.rpartition("|")[2].casefold()} & {a.casefold() for a in asked}]
        matched |= bool(chosen)
        if len(values) > 1:
            table.cells = table.cells[table.cells[key] == _one(table, chosen or values, values)].copy()
    exact = [c for c in columns if any(a == c or plain(a) == plain(c) for a in asked)]
    exact = [c for c in exact if any(a == c for a in asked)] or exact
    chosen = exact or [c for c in columns if any(a.casefold() in c.casefold() for a in asked)]
    column = _one(table, chosen or columns, columns)
    if series and not (matched or chosen or any(series.casefold() in str(name).casefold() for name in table.cells)):
        raise table.fault(f"there is no series '{series}'. It holds only '{column}'.")
    return column


def _one(table: Table, chosen: list[str], known: list[str]) -> str:
    if len(chosen) > 1:
        listed = "; ".join(known[:40]) + ("; …" if len(known) > 40 else "")
        raise table.fault(
            f"it holds several series: {listed}. Choose with {option('series', 'NAME')}; join two choices with a comma."
        )
    return chosen[0]
