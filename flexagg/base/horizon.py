"""The steps of a day. A horizon is elapsed time, so a clock change is harmless."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError, suggest

MAX_STEPS = 2016


def zone(name: str) -> ZoneInfo:
    """The IANA time zone of this name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, available_timezones()) or " Use a name such as 'Europe/Berlin' or 'UTC'."
        raise InputError(f"Unknown time zone '{name}'.{hint}") from None


def _instant(start: str | datetime, timezone: str | None) -> datetime:
    try:
        time = datetime.fromisoformat(start.strip() if isinstance(start, str) else start.isoformat())
    except ValueError:
        raise InputError(f"The start '{start}' is not a time. Write it like 2025-01-15T12:00+01:00.") from None
    if not 1900 <= time.year <= 2200:
        raise InputError(f"The start '{start}' must lie between the years 1900 and 2200.")
    if time.tzinfo is not None:
        return time.astimezone(zone(timezone)) if timezone else time
    if timezone is None:
        raise InputError(f"The start '{start}' has no UTC offset. Add one, such as +01:00, or name a time zone.")
    local = time.replace(tzinfo=zone(timezone))
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        raise InputError(f"A clock change in {timezone} skips or repeats '{start}'. Add a UTC offset to it.")
    return local


@dataclass(frozen=True)
class Horizon:
    """`steps` equal steps from `start`, whose time zone is the one in which times are shown."""

    start: datetime
    steps: int
    step_minutes: int

    def __post_init__(self) -> None:
        if self.start.tzinfo is None:
            raise InputError("A horizon's start needs a time zone or a UTC offset.")
        if self.step_minutes < 1 or not 1 <= self.steps <= MAX_STEPS:
            raise InputError(
                f"A horizon has 1 to {MAX_STEPS:,} steps of a minute or more, not {self.steps:,} of "
                f"{self.step_minutes} minutes. Use fewer hours or longer steps."
            )

    @classmethod
    def of(
        cls, start: str | datetime, hours: float = 24, step_minutes: int = 15, timezone: str | None = None
    ) -> Horizon:
        """The horizon from an ISO 8601 time. Without an offset, that is wall-clock time in `timezone`."""
        steps = hours * 60 / step_minutes if step_minutes > 0 else np.nan
        if not np.isfinite(steps) or abs(steps - round(steps)) > 1e-9:
            raise InputError(f"{hours:g} hours are not a whole number of {step_minutes}-minute steps.")
        return cls(_instant(start, timezone), round(steps), step_minutes)

    @property
    def timezone(self) -> tzinfo:
        return self.start.tzinfo or UTC

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def end(self) -> datetime:
        return self.time(self.steps)

    @cached_property
    def edges_s(self) -> Floats:
        """The `steps + 1` edges of the steps, in seconds since 1970 UTC."""
        return np.asarray(self.start.timestamp() + np.arange(self.steps + 1) * self.step_minutes * 60, float)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step, in local time."""
        return local_times(self.edges_s[:-1], self.timezone).rename("time")

    @cached_property
    def clock_hours(self) -> Floats:
        """The local hour of day, from 0 to under 24, at the start of each step."""
        return np.asarray(self.times.hour + self.times.minute / 60, float)

    def time(self, step: int) -> datetime:
        """The start of a step."""
        elapsed = timedelta(minutes=int(step) * self.step_minutes)
        return (self.start.astimezone(UTC) + elapsed).astimezone(self.timezone)

    def describe(self, steps: Iterable[int]) -> str:
        """A set of steps in words: 'Wed 18:00–21:00, Thu 02:00–02:15'."""
        chosen = np.unique(np.fromiter(steps, int))
        spans = []
        for run in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1) if len(chosen) else []:
            first, last = self.time(run[0]), self.time(run[-1] + 1)
            day = "" if last.date() == first.date() else f"{last:%a} "
            spans.append(f"{first:%a %H:%M}–{day}{last:%H:%M}")
        return ", ".join(spans)


def local_times(seconds: Floats, timezone: tzinfo) -> pd.DatetimeIndex:
    """Seconds since 1970 UTC as times in a zone, to the microsecond."""
    microseconds = np.round(seconds * 1e6).astype("int64").astype("datetime64[us]")
    return pd.DatetimeIndex(microseconds, tz=UTC).tz_convert(timezone)


def epoch_seconds(times: pd.Series | pd.DatetimeIndex) -> Floats:
    """Zone-aware times as seconds since 1970 UTC; NaN where a time is missing."""
    return np.asarray((pd.DatetimeIndex(times) - pd.Timestamp(0, tz=UTC)) / pd.Timedelta(seconds=1), float)


def per_step(values: ArrayLike, horizon: Horizon, what: str = "A profile", *, rows: bool = False) -> Floats:
    """The values as an array, checked to be finite and to have one entry a step."""
    array = np.asarray(values, float)
    if not 1 <= array.ndim <= 1 + rows or array.shape[-1] != horizon.steps or not np.isfinite(array).all():
        raise InputError(f"{what} needs a finite number for each of the {horizon.steps} steps.")
    return array
