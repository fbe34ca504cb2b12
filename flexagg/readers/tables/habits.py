"""What a publisher's files leave unsaid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

from flexagg.readers.tables.header_words import Side


class Habits(NamedTuple):
    """Each holds only where neither the file nor the user says otherwise."""

    timezone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    price_unit: str = ""
    energy_unit: str = ""
    power_unit: str = ""
    duration_unit: str = ""
    stamps: Side | None = None
    sub_hourly_stamps: Side | None = None
    period_minutes: int | None = None
    """Of numbered periods, or of the numbered parts of an hour."""
    columns: Mapping[str, str] = {}
    """Our names for columns, with the publisher's."""
    kept_rows: Mapping[str, str] = {}
    """A pattern for each column whose other rows hold a part of a price, or one that was replaced."""
