"""Whole stays, before a horizon cuts them: at fixed instants, or at the same clock times every day."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from flexagg.base.arrays import Floats, Ints
from flexagg.base.horizon import Horizon
from flexagg.fleet.vehicles import Fleet

DAY_S = 86_400
# No clock change moves a time by more.
_CLOCK_CHANGE_S = 2 * 3600


@dataclass(frozen=True, eq=False)
class Stays:
    """If `daily`, the times of `fleet` are seconds on the local clock from a midnight, and hold for every day."""

    fleet: Fleet
    daily: bool = False

    def near(self, horizon: Horizon, margin_s: float = 0) -> tuple[Fleet, Ints]:
        """The stays that come within `margin_s` of the horizon, and the row of `fleet` that each stems from.

        Of daily stays, each vehicle's first arrival from the horizon's start on is always there, in the vehicle's
        own row and under its own id. Its other stays follow, with their date of arrival in their id.
        """
        first_s, last_s = horizon.edges_s[0] - margin_s, horizon.edges_s[-1] + margin_s
        if not self.daily:
            rows = np.flatnonzero((self.fleet.arrival_s < last_s) & (self.fleet.departure_s > first_s))
            return self.fleet.take(rows), rows
        midnight = midnight_of(horizon)
        start_s = (horizon.start - midnight).total_seconds()
        length_s = self.fleet.departure_s - self.fleet.arrival_s
        first_arrival_s = start_s + (self.fleet.arrival_s - start_s) % DAY_S
        # A day more at each end allows for clock changes.
        days_before = int((length_s.max(initial=0) + margin_s) // DAY_S) + 2
        days_after = int((last_s - horizon.edges_s[0]) // DAY_S) + 2
        clock = LocalClock(midnight, -days_before, days_after + days_before + 2)

        def stays_on(day: int, rows: Ints) -> Fleet:
            arrival_s = first_arrival_s[rows] + day * DAY_S
            return clock.placed(self.fleet.take(rows), arrival_s, arrival_s + length_s[rows])

        everyone = np.arange(len(self.fleet))
        found, found_rows = [stays_on(0, everyone)], [everyone]
        for day in (*range(-days_before, 0), *range(1, days_after)):
            roughly_s = found[0].arrival_s + day * DAY_S
            rows = everyone[(roughly_s < last_s + _CLOCK_CHANGE_S) & (roughly_s + length_s > first_s - _CLOCK_CHANGE_S)]
            stays = stays_on(day, rows)
            is_near = (stays.arrival_s < last_s) & (stays.departure_s > first_s)
            stays, rows = stays.take(is_near), rows[is_near]
            dates = np.datetime64(midnight.date()) + (first_arrival_s[rows] // DAY_S + day).astype(np.int64)
            found.append(replace(stays, ev_id=stays.ev_id + "/" + dates.astype(str).astype(object)))
            found_rows.append(rows)
        return Fleet.concatenate(found), np.concatenate(found_rows)

    def of_others(self, fleet: Fleet, seed: int) -> Stays:
        """The stays of other vehicles that behave alike. `seed` is for what is drawn day by day."""
        return replace(self, fleet=fleet)


class LocalClock:
    """Turns seconds on the local clock from a midnight into instants, for the days from `first_day` to `end_day`."""

    def __init__(self, midnight: datetime, first_day: int, end_day: int) -> None:
        self._clock_s = 3600.0 * np.arange(24 * first_day, 24 * end_day)
        self._instants_s = np.array([(midnight + timedelta(seconds=each)).timestamp() for each in self._clock_s])

    def placed(self, fleet: Fleet, arrival_s: Floats, departure_s: Floats) -> Fleet:
        first_s, last_s = np.round(np.interp([arrival_s, departure_s], self._clock_s, self._instants_s))
        # A stay within the hour that the clock skips keeps its length.
        last_s = np.where(last_s > first_s, last_s, first_s + departure_s - arrival_s)
        return replace(fleet, arrival_s=first_s, departure_s=last_s)


def midnight_of(horizon: Horizon) -> datetime:
    return horizon.start.replace(hour=0, minute=0, second=0, microsecond=0)
