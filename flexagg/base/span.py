"""Several days in a row. Unlike one day's horizon, they follow the local clock through its changes."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon

MAX_DAYS = 366


@dataclass(frozen=True)
class Span(Horizon):
    """A horizon of several days, each of which begins at one of `first_steps`."""

    first_steps: tuple[int, ...]
    # A year in steps of five minutes.
    _MOST_STEPS: ClassVar[int] = MAX_DAYS * 288 + 12
    _TIME_FORMAT: ClassVar[str] = "%a %d %b %H:%M"

    @cached_property
    def days(self) -> tuple[Horizon, ...]:
        edges = (*self.first_steps, self.steps)
        return tuple(Horizon(self.time(first), end - first, self.step_minutes) for first, end in pairwise(edges))


def repeated(day: Horizon, count: int) -> Horizon:
    """So many periods, each as long on the local clock as `day` is in elapsed time, to the nearest step."""
    if count == 1:
        return day
    step_s, length = day.step_minutes * 60, timedelta(minutes=day.steps * day.step_minutes)
    # Python adds to the local clock, whatever the offset does meanwhile.
    edges = [round(((day.start + at * length).timestamp() - day.start.timestamp()) / step_s) for at in range(count + 1)]
    if any(end <= first for first, end in pairwise(edges)):
        raise InputError("A clock change skips a whole one of the periods. Raise time.hours.")
    span = Span(day.start, edges[-1], day.step_minutes, tuple(edges[:-1]))
    # This refuses a day that its extra hour makes too long.
    _ = span.days
    return span


def steps_of_day(whole: Horizon, number: int) -> slice:
    first = whole.first_steps[number] if isinstance(whole, Span) else 0
    return slice(first, first + whole.days[number].steps)
