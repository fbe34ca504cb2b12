"""Earlier days' prices, to fit an offer to."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.file_settings import Reading, file_stamps
from flexagg.base.horizon import Horizon, local_times
from flexagg.readers.price_files import NAMES
from flexagg.readers.prices import PriceSettings, by_clock, cached_series, series_per_step
from flexagg.readers.tables.numbers import numbers
from flexagg.readers.tables.table import read_table

_MOST_DAYS = 366
_HOURS = tuple(f"h{hour:02}" for hour in range(24))


def load_price_history(settings: PriceSettings, horizon: Horizon) -> Floats | None:
    """[day, step], from the days that end before the planned prices begin."""
    if settings.history is None:
        return None
    keys = settings.model_dump_json(include=set(Reading.model_fields))
    if hourly := _by_hour(settings.history, keys, file_stamps([settings.history])):
        by_hour = np.column_stack(list(hourly.values()))
        # The columns run on from the horizon's start if that is the first one's hour in UTC, and else by its clock.
        in_utc = horizon.start.astimezone(datetime.UTC)
        clock = Horizon(in_utc, horizon.steps, horizon.step_minutes) if in_utc.hour == next(iter(hourly)) else horizon
        return np.array([by_clock(dict(zip(hourly, row, strict=True)), clock) for row in by_hour[-_MOST_DAYS:]])
    series, days = cached_series((settings.history,), settings).prices, []
    length = -(-horizon.steps * horizon.step_minutes // 1440)
    dates = np.unique(local_times(series.index.to_numpy(float), horizon.timezone).date)
    for day in [day for day in dates if ((settings.date or horizon.start.date()) - day).days >= length][-_MOST_DAYS:]:
        with suppress(InputError):
            days.append(series_per_step(series, horizon, "", day))
    if not days:
        raise InputError(f"{settings.history} has no whole day that ends before the planned prices begin.")
    return np.array(days)


@lru_cache(maxsize=2)
def _by_hour(path: Path, keys: str, _file_stamps: object) -> dict[int, Floats]:
    """Each hour's column, in the file's order, if it has a row a day; else nothing."""
    table = read_table(path, Reading.model_validate_json(keys), NAMES | {"hours": _HOURS})
    columns = {int(found[1]): str(name) for name in table.cells if (found := re.fullmatch(r"[hH](\d\d?)", str(name)))}
    if sorted(columns) != list(range(24)) or table.cells.empty:
        return {}
    return {hour: numbers(table, name, required=True) for hour, name in columns.items()}
