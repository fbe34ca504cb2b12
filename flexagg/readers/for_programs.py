"""Users' files as tables and fleets, for programs. `options` are the reading keys of a scenario's tables."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from flexagg.base.file_settings import Reading
from flexagg.base.notes import announce
from flexagg.base.settings import settings_from
from flexagg.fleet.vehicles import Fleet
from flexagg.readers.price_files import read_price_files
from flexagg.readers.sessions import SessionReading, read_vehicles


def read_fleet(path: str | PathLike[str], **options: Any) -> Fleet:
    """A fleet file, or the usable rows of a log of charging sessions."""
    loaded = read_vehicles(Path(path), settings_from(SessionReading, options))
    announce(loaded.notes)
    return loaded.fleet


def read_prices(*paths: str | PathLike[str], series: str | None = None, **options: Any) -> pd.DataFrame:
    """The columns `time` (UTC) and `price_per_mwh`, with the currency in `attrs`."""
    found = read_price_files([Path(path) for path in paths], settings_from(Reading, options), series)
    announce(found.notes)
    return found.to_frame()
