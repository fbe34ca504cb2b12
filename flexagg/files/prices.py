"""A scenario's prices per step: from files, from a tariff, or the made-up curve."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from flexagg.arrays import Floats
from flexagg.errors import InputError, Note
from flexagg.files.numbers import numbers, price_unit
from flexagg.files.price_files import NAMES, PriceSeries, read_price_files
from flexagg.files.series import step_means
from flexagg.files.tables import read_table
from flexagg.horizon import Horizon, local_times
from flexagg.settings import FileSettings, InputPath, Reading, versions

# EUR/MWh from each local hour on.
_MADE_UP = (78, 72, 68, 66, 69, 77, 96, 121, 130, 117, 104, 97, 92, 90, 95, 106, 122, 143, 149, 137, 118, 103, 94, 84)


class PriceSettings(FileSettings):
    series: str | None = Field(default=None, description="The node, zone or currency, where the file has several.")
    date: datetime.date | None = Field(
        default=None, description="Take the prices from this date on, by the local clock."
    )
    tariff: dict[datetime.time, float] = Field(
        default={}, description='Instead of a file, prices from clock times on: `{ "06:00" = 300, "22:00" = 180 }`.'
    )
    history: InputPath | None = Field(
        default=None,
        description="Earlier prices to fit offers to: a series read like `file`, or a row a day with h00…h23.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.tariff:
            raise ValueError("give either file or tariff, not both")
        return self


class Prices(NamedTuple):
    price_per_mwh: Floats
    currency: str
    notes: list[Note]


def load_prices(settings: PriceSettings, horizon: Horizon) -> Prices:
    if settings.file:
        series, currency, notes = _series(settings.file, settings)
        return Prices(_per_step(series, horizon, ", ".join(map(str, settings.file)), settings.date), currency, notes)
    if not settings.tariff:
        note = Note("The prices are made up: a smooth day with a night valley and an evening peak.")
        return Prices(_by_clock(dict(enumerate(_MADE_UP)), horizon), "EUR", [note])
    factor, currency = price_unit(settings.unit or "/MWh")
    if factor is None:
        raise InputError(f"prices.unit: '{settings.unit}' is no unit of price, such as EUR/MWh or ct/kWh.")
    tariff = {time.hour + time.minute / 60: price * factor for time, price in settings.tariff.items()}
    return Prices(
        _by_clock(tariff, horizon),
        currency,
        [Note(f"The prices are the scenario's tariff, in {settings.unit or 'money per MWh'}.")],
    )


def _series(paths: tuple[Path, ...], settings: PriceSettings) -> PriceSeries:
    return _read(paths, settings.model_dump_json(include=set(Reading.model_fields)), settings.series, versions(paths))


@lru_cache(maxsize=4)
def _read(paths: tuple[Path, ...], keys: str, series: str | None, _versions: object) -> PriceSeries:
    return read_price_files(paths, Reading.model_validate_json(keys), series)


def _per_step(series: pd.Series, horizon: Horizon, source: str, day: datetime.date | None) -> Floats:
    return step_means(series.index.to_numpy(float), series.to_numpy()[:, None], horizon, source, day)[:, 0]


def _by_clock(prices: dict[float, float], horizon: Horizon) -> Floats:
    hours = sorted(prices)
    minutes = local_times(
        horizon.edges_s[0] + 30 + 60.0 * np.arange(horizon.steps * horizon.step_minutes), horizon.timezone
    )
    periods = np.searchsorted(hours, minutes.hour + (minutes.minute + 0.5) / 60) - 1
    return np.asarray(
        np.array([prices[hour] for hour in hours], float)[periods].reshape(horizon.steps, -1).mean(axis=1)
    )


def load_price_history(settings: PriceSettings, horizon: Horizon) -> Floats | None:
    """[day, step], from the days that end before the planned prices begin."""
    if settings.history is None:
        return None
    table = read_table(settings.history, settings, NAMES)
    hourly = {int(found[1]): str(name) for name in table.cells if (found := re.fullmatch(r"[hH](\d\d?)", str(name)))}
    if sorted(hourly) == list(range(24)) and len(table.cells):
        by_hour = np.column_stack([numbers(table, name, required=True) for name in hourly.values()])
        # The columns run on from the horizon's start if that is the first one's hour in UTC, and else by its clock.
        in_utc = horizon.start.astimezone(datetime.UTC)
        clock = Horizon(in_utc, horizon.steps, horizon.step_minutes) if in_utc.hour == next(iter(hourly)) else horizon
        return np.array([_by_clock(dict(zip(hourly, row, strict=True)), clock) for row in by_hour[-366:]])
    series, days = _series((settings.history,), settings).prices, []
    length = -(-horizon.steps * horizon.step_minutes // 1440)
    dates = np.unique(local_times(series.index.to_numpy(float), horizon.timezone).date)
    for day in [day for day in dates if ((settings.date or horizon.start.date()) - day).days >= length][-366:]:
        with suppress(InputError):
            days.append(_per_step(series, horizon, "", day))
    if not days:
        raise InputError(f"{settings.history} has no whole day that ends before the planned prices begin.")
    return np.array(days)
