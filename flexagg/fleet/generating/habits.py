"""Generated vehicles on usual days. Each keeps its type, and plugs in on some days with the need built up."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.base.randomness import stream
from flexagg.fleet.generating import generator
from flexagg.fleet.generating.assumed_batteries import with_batteries
from flexagg.fleet.generating.generator import GeneratorSettings
from flexagg.fleet.generating.presets import PRESETS, Preset, Week
from flexagg.fleet.stays import CLOCK_CHANGE_S, DAY_S, LocalClock, Period, PlugIn, Stays, midnight_of
from flexagg.fleet.vehicles import Fleet, numbered_ids

# The days before a run that are drawn too, so that it starts with the usual needs and stays under way.
LEAD_DAYS = 14
# Enough vehicles to tell what share of the need is cut.
_SAMPLE = 2000
# Up to so many vehicles, the dates that were drawn are kept. A year of them takes some 40 MB.
_MOST_VEHICLES_KEPT = 5000
_SATURDAY = 5


class _DrawnDate(NamedTuple):
    """The stays that begin on one date, and that date's driving."""

    day: date
    vehicle: Ints
    """For each stay, its vehicle's row."""
    arrival_clock_s: Floats
    """On the local clock, from the midnight before the horizon's start. Likewise the departure."""
    departure_clock_s: Floats
    need_kwh: Floats
    driven_kwh: float
    """What all vehicles used up."""
    cut_kwh: float
    """The part of that which is dropped, as it would have taken a battery below empty."""


@dataclass(frozen=True, eq=False)
class Habits(Stays):
    """Vehicles whose stays are drawn date by date.

    `fleet` has a row for each vehicle, with its battery's size as `energy_max_kwh`. Its times mean nothing.
    """

    settings: GeneratorSettings = field(default_factory=GeneratorSettings)
    seed: int = 0
    holidays: Collection[date] = ()

    @property
    def plug_in(self) -> PlugIn:
        return "usual"

    @cached_property
    def _recipe(self) -> Preset:
        return self.settings.recipe

    @property
    def battery_kwh(self) -> Floats:
        """The size of each vehicle's battery."""
        return self.fleet.energy_max_kwh

    def near(self, horizon: Horizon, margin_s: float = 0) -> tuple[Fleet, Ints]:
        """The stays that come within `margin_s` of the horizon, and the vehicle of each. Their ids end in a date."""
        period = Period.around(horizon, margin_s)
        # The clock has days to spare for times that are drawn early or late, and for the longest stay.
        end_day = _last_day(horizon, margin_s) + generator.LONGEST_STAY_DAYS + 4
        clock = LocalClock(midnight_of(horizon), first_day=-LEAD_DAYS - 2, end_day=end_day)
        # Stays that end before this are not near, whatever the clock does. Most of the lead days' do.
        earliest_clock_s = -margin_s - CLOCK_CHANGE_S
        stays_by_date: list[Fleet] = []
        vehicles_by_date = []
        for drawn in self._date_by_date(horizon, margin_s):
            may_be_near = drawn.departure_clock_s > earliest_clock_s
            if stays_by_date and not may_be_near.any():
                continue
            stays = self._stays(drawn, may_be_near, clock)
            is_near = period.overlaps(stays.arrival_s, stays.departure_s)
            stays_by_date.append(stays.take(is_near))
            vehicles_by_date.append(drawn.vehicle[may_be_near][is_near])
        stays = Fleet.concatenate(stays_by_date)
        vehicle = np.concatenate(vehicles_by_date)
        stays, _ = with_batteries(stays, self.battery_kwh[vehicle], self.settings, self.seed, vehicle)
        return stays, vehicle

    def of_others(self, fleet: Fleet, seed: int) -> Stays:
        return replace(self, fleet=fleet, seed=seed)

    def notes(self, horizon: Horizon) -> list[Note]:
        """The notes on how these vehicles are drawn, and on what that cuts from their needs."""
        settings = self.settings
        week = self._recipe.week
        size = len(self.fleet)
        habit = (
            f"each plugs in on {week.plug_in_share:.0%} of working days and {week.weekend_plug_in_share:.0%} of "
            "weekend days and holidays, with the need that has built up and what it lacked last time. On those days it "
            f"arrives {week.weekend_arrival_hours:+g} and leaves {week.weekend_departure_hours:+g} hours later "
            "(fleet.plug_in_share and the keys after it)"
        )
        sample = self.first_vehicles(_SAMPLE)
        by_date_kwh = [(drawn.driven_kwh, drawn.cut_kwh) for drawn in sample._date_by_date(horizon.days[0], 0)]
        driven_kwh, cut_kwh = np.mean(by_date_kwh, axis=0) * max(size / _SAMPLE, 1)
        _, battery_notes = with_batteries(self.fleet, self.battery_kwh, settings, self.seed)
        return [
            *generator.recipe_notes(settings, size, habit),
            *generator.cut_notes(settings, cut_kwh, driven_kwh),
            *battery_notes,
        ]

    def _stays(self, drawn: _DrawnDate, which: Bools, clock: LocalClock) -> Fleet:
        """Some of a date's stays, at their instants."""
        vehicles = self.fleet.take(drawn.vehicle[which])
        least_kwh, most_kwh = generator.energy_range_kwh(self.settings, drawn.need_kwh[which])
        ids = vehicles.ev_id + f"/{drawn.day:%y%m%d}"
        stays = replace(vehicles, ev_id=ids, energy_min_kwh=least_kwh, energy_max_kwh=most_kwh)
        return clock.placed(stays, drawn.arrival_clock_s[which], drawn.departure_clock_s[which])

    def _date_by_date(self, horizon: Horizon, margin_s: float) -> Iterable[_DrawnDate]:
        """Each date's stays, from `LEAD_DAYS` before the horizon until past its end and the margin.

        A small fleet keeps them, as its notes ask for the same dates as its run, and for one more.
        """
        first_date = horizon.start.date()
        last_day = _last_day(horizon, margin_s)
        if len(self.fleet) > _MOST_VEHICLES_KEPT:
            return self._draw(first_date, last_day)
        count = LEAD_DAYS + last_day + 1
        if len(self._kept_dates.get(first_date, ())) < count:
            self._kept_dates[first_date] = list(self._draw(first_date, last_day + 1))
        return self._kept_dates[first_date][:count]

    @cached_property
    def _kept_dates(self) -> dict[date, list[_DrawnDate]]:
        return {}

    def _draw(self, first_date: date, last_day: int) -> Iterator[_DrawnDate]:
        """Each date's stays, from `LEAD_DAYS` before `first_date` until `last_day` days after it."""
        settings = self.settings
        week = self._recipe.week
        used_up_kwh = np.zeros(len(self.fleet))
        plugged_in_until_s = np.full(len(self.fleet), -np.inf)

        for number in range(-LEAD_DAYS, last_day + 1):
            day = first_date + timedelta(number)
            # The stream goes by date, so that a day's times are the same from any start.
            quantiles = stream(self.seed, f"habits {day}").random((len(self.fleet), 4)).T
            plug_in_quantiles, arrival_quantiles, departure_quantiles, driving_quantiles = quantiles

            driving_quantiles = generator.tied_to_the_stay(self._recipe, driving_quantiles, departure_quantiles)
            driven_kwh = self._driven_kwh(day, driving_quantiles)
            cut_kwh = np.maximum(used_up_kwh + driven_kwh - self.battery_kwh, 0)
            used_up_kwh += driven_kwh - cut_kwh

            wants_to = plug_in_quantiles < self._plug_in_share(week, day)
            rows = np.flatnonzero(wants_to & (used_up_kwh > 0))
            arrival_s, departure_s = self._clock_times_s(day, arrival_quantiles[rows], departure_quantiles[rows])
            arrival_s = arrival_s + number * DAY_S
            departure_s = departure_s + number * DAY_S
            is_free_to = arrival_s >= plugged_in_until_s[rows]
            rows = rows[is_free_to]
            arrival_s = arrival_s[is_free_to]
            departure_s = departure_s[is_free_to]

            capacity_kwh = self.fleet.max_power_kw[rows] * (departure_s - arrival_s) / 3600
            need_kwh = generator.fitting_kwh(settings, used_up_kwh[rows], self.battery_kwh[rows], capacity_kwh)
            used_up_kwh[rows] -= need_kwh
            plugged_in_until_s[rows] = departure_s
            yield _DrawnDate(
                day=day,
                vehicle=rows,
                arrival_clock_s=arrival_s,
                departure_clock_s=departure_s,
                need_kwh=need_kwh,
                driven_kwh=driven_kwh.sum(),
                cut_kwh=cut_kwh.sum(),
            )

    def _driven_kwh(self, day: date, quantiles: Floats) -> Floats:
        """What each vehicle uses up on this date.

        A preset's energy is that of a session, which takes place on a share of the days. It is the preset's own
        share that counts, as the driving does not depend on how often the user lets the vehicles plug in.
        """
        session_kwh = np.maximum(self._recipe.energy.quantiles(quantiles), 0)
        return session_kwh * self._plug_in_share(PRESETS[self.settings.preset].week, day)

    def _clock_times_s(
        self, day: date, arrival_quantiles: Floats, departure_quantiles: Floats
    ) -> tuple[Floats, Floats]:
        """When each vehicle would come and go if it plugged in on this date, in seconds from the date's start."""
        recipe = self._recipe
        day_of_departure = day + timedelta(1) if recipe.is_overnight else day
        return generator.clock_times_s(
            recipe,
            self.settings.round_minutes,
            arrival_quantiles,
            departure_quantiles,
            arrives_later_hours=recipe.week.weekend_arrival_hours if self._is_day_off(day) else 0,
            leaves_later_hours=recipe.week.weekend_departure_hours if self._is_day_off(day_of_departure) else 0,
        )

    def _plug_in_share(self, week: Week, day: date) -> float:
        return week.weekend_plug_in_share if self._is_day_off(day) else week.plug_in_share

    def _is_day_off(self, day: date) -> bool:
        return day.weekday() >= _SATURDAY or day in self.holidays


def _last_day(horizon: Horizon, margin_s: float) -> int:
    """The last date on which a stay near the horizon can begin, counted from the horizon's first."""
    return (horizon.end.date() - horizon.start.date()).days + int(margin_s // DAY_S) + 1


def draw_habits(size: int, seed: int, settings: GeneratorSettings, holidays: Collection[date]) -> Habits:
    """The vehicles of usual days. Each has the type that it has on the design day."""
    type_quantiles = generator.fleet_quantiles(size, seed)[0]
    types = generator.types_of(settings.recipe, type_quantiles)
    unused = np.zeros(size)
    vehicles = Fleet(
        ev_id=numbered_ids(size),
        arrival_s=unused,
        departure_s=unused,
        max_power_kw=types.power_kw,
        energy_min_kwh=unused,
        energy_max_kwh=types.battery_kwh,
    )
    return Habits(vehicles, daily=True, settings=settings, seed=seed, holidays=holidays)
