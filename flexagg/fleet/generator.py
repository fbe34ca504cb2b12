"""Draw a fleet from distributions. Each vehicle stays once."""

from __future__ import annotations

from datetime import timedelta
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note, announce
from flexagg.base.settings import Settings, settings_from
from flexagg.fleet.distributions import Distribution
from flexagg.fleet.presets import PRESETS, Preset, PresetName, VehicleType
from flexagg.fleet.randomness import stream
from flexagg.fleet.vehicles import MAX_VEHICLES, Fleet, numbered_ids

_SHORTEST_STAY_S = 1800
_NOTABLE_SHARE_CUT = 0.15


class GeneratorSettings(Settings):
    preset: PresetName = Field(
        default="residential", description="Where the types and distributions come from unless given."
    )
    types: tuple[VehicleType, ...] | None = Field(
        default=None, min_length=1, description="The kinds of vehicle, as a list of tables."
    )
    arrival: Distribution = Field(default=Distribution(), description="Local hour of day; 25 is 01:00 on the next day.")
    departure: Distribution = Field(
        default=Distribution(), description="Local hour of day; on the next day if its mean is the earlier."
    )
    energy: Distribution = Field(
        default=Distribution(), description="Need in kWh, cut to what the battery and the stay allow."
    )
    energy_flexibility: float = Field(
        default=0.05, ge=0, le=1, description="A vehicle accepts its need, give or take this share."
    )
    round_minutes: int = Field(default=1, ge=1, le=60, description="Generated times are multiples of this.")

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        for name in ("arrival", "departure", "energy"):
            if fault := getattr(self.recipe, name).fault():
                raise ValueError(f"{name}: {fault}")
        return self

    @property
    def recipe(self) -> Preset:
        """The preset with the user's keys on top."""
        preset = PRESETS[self.preset]
        return preset._replace(
            types=self.types or preset.types,
            arrival=self.arrival.over(preset.arrival),
            departure=self.departure.over(preset.departure),
            energy=self.energy.over(preset.energy),
        )


def generate_fleet(size: int, horizon: Horizon, *, seed: int = 0, **keys: Any) -> Fleet:
    """A made-up fleet. `keys` are the generator's keys of a scenario's `[fleet]`, such as `preset`."""
    if not 0 <= size <= MAX_VEHICLES or seed < 0:
        raise InputError(f"A fleet's size is 0 to {MAX_VEHICLES:,}, and its seed 0 or more.")
    fleet, notes = draw_fleet(size, horizon, seed, settings_from(GeneratorSettings, keys))
    announce(notes)
    return fleet


def draw_fleet(size: int, horizon: Horizon, seed: int, settings: GeneratorSettings) -> tuple[Fleet, list[Note]]:
    """A fleet that does not depend on the step length, and that contains every smaller one of its seed.

    Stays that cross the horizon's ends are cut, with their energy in proportion.
    """
    recipe, flexibility = settings.recipe, settings.energy_flexibility
    kinds, arrivals, departures, needs = stream(seed, "fleet").random((size, 4)).T
    shares = np.cumsum([kind.share for kind in recipe.types])
    chosen = np.searchsorted(shares / shares[-1], kinds, side="right")
    battery_kwh, power_kw = np.array([(kind.battery_kwh, kind.charger_kw) for kind in recipe.types])[chosen].T

    arrival, departure = _stays(recipe, arrivals, departures, horizon, settings.round_minutes)
    most_kwh = np.minimum(battery_kwh, power_kw * (departure - arrival) / 3600)
    need_kwh = np.clip(recipe.energy.quantiles(needs), 0, most_kwh / (1 + flexibility))

    first, last = (np.clip(times, *horizon.edges_s[[0, -1]]) for times in (arrival, departure))
    kept = (last - first) / (departure - arrival)
    fleet = Fleet(
        ev_id=numbered_ids(size),
        arrival_s=np.where(kept > 0, first, arrival),
        departure_s=np.where(kept > 0, last, departure),
        max_power_kw=power_kw,
        energy_min_kwh=_whole_wh(need_kwh * kept * (1 - flexibility)),
        energy_max_kwh=_whole_wh(need_kwh * kept * (1 + flexibility)),
    )
    return fleet, _notes(settings, kept)


def _stays(
    recipe: Preset, arrivals: Floats, departures: Floats, horizon: Horizon, round_minutes: int
) -> tuple[Floats, Floats]:
    """Arrivals and departures in epoch seconds, on the first day whose typical stay fits the horizon best."""
    overnight = 24 * (recipe.departure.centre <= recipe.arrival.centre)
    midnight = horizon.start.replace(hour=0, minute=0, second=0, microsecond=0)
    clock = np.arange(-72, 169)
    instants = [(midnight + timedelta(hours=int(hour))).timestamp() for hour in clock]

    def at(hours: Floats) -> Floats:
        return np.round(np.interp(np.round(hours * 60 / round_minutes) * round_minutes / 60, clock, instants))

    def hours_inside(day: int) -> float:
        typical = at(24 * day + np.array([recipe.arrival.centre, recipe.departure.centre + overnight]))
        return float(np.round(np.ptp(np.clip(typical, *horizon.edges_s[[0, -1]])) / 3600))

    day = max((0, 1, -1), key=hours_inside)
    arrival = at(24 * day + recipe.arrival.quantiles(arrivals))
    departure = at(24 * day + overnight + recipe.departure.quantiles(departures))
    return arrival, np.maximum(departure, arrival + max(_SHORTEST_STAY_S, round_minutes * 60))


def _whole_wh(energy_kwh: Floats) -> Floats:
    # Downwards, so that a need at the limit of its window stays within it.
    return np.floor(energy_kwh * 1000 + 1e-9) / 1000


def _notes(settings: GeneratorSettings, kept: Floats) -> list[Note]:
    recipe = settings.recipe
    total = sum(kind.share for kind in recipe.types)
    types = ", ".join(
        f"{kind.share / total:.0%} with {kind.battery_kwh:g} kWh at {kind.charger_kw:g} kW" for kind in recipe.types
    )
    notes = [
        Note(
            f"The {len(kept):,} vehicles are made up, and each stays once. Arrival hour: {recipe.arrival}; "
            f"departure hour: {recipe.departure}; need in kWh: {recipe.energy}, "
            f"±{settings.energy_flexibility:.0%}. Assumed types: {types}."
        ),
        Note(f"The {settings.preset} preset's times and needs follow {recipe.source}."),
    ]
    if cut := np.count_nonzero(kept < 1):
        text = f"{cut:,} stays cross the horizon's ends and were cut, with their energy in proportion."
        notable = bool(kept.mean() < 1 - _NOTABLE_SHARE_CUT)
        notes.append(Note(f"{text} Start the horizon when few are plugged in." if notable else text, warning=notable))
    return notes
