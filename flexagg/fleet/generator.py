"""Draw a fleet from distributions. Each vehicle comes every day, at the same clock times and with the same need."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note, announce
from flexagg.base.settings import settings_from
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.distributions import Distribution
from flexagg.fleet.presets import PRESETS, Preset, PresetName, VehicleType
from flexagg.fleet.randomness import stream
from flexagg.fleet.real_day import RealDay
from flexagg.fleet.stays import DAY_S, Stays
from flexagg.fleet.v2g import V2GSettings, with_batteries
from flexagg.fleet.vehicles import MAX_VEHICLES, Fleet, numbered_ids

_SHORTEST_STAY_S = 1800
_LONGEST_STAY_DAYS = 90
# The presets' small batteries take up to a tenth off the needs that are drawn, by design.
_NOTABLE_SHARE_CUT = 0.15


class GeneratorSettings(V2GSettings):
    preset: PresetName = Field(
        default="residential",
        description="A typical fleet. It supplies the types, times and needs that you do not give.",
    )
    types: tuple[VehicleType, ...] | None = Field(
        default=None, min_length=1, description="The kinds of vehicle, as a list of tables."
    )
    arrival: Distribution = Field(
        default=Distribution(),
        description="The distribution of the local hour of arrival; 25 is 01:00 on the next day.",
    )
    departure: Distribution = Field(
        default=Distribution(),
        description="Likewise for the departure. If its mean is before the arrival's, it is on the next day.",
    )
    energy: Distribution = Field(
        default=Distribution(), description="Likewise for the need in kWh. It is cut to the vehicle's battery size."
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
    def changes_to_preset(self) -> list[str]:
        """Which of the keys for types, times and needs the user has given."""
        keys = ("types", "arrival", "departure", "energy")
        return [key for key in keys if getattr(self, key) not in (None, Distribution())]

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
    """Generate a made-up fleet for a horizon.

    Each vehicle comes every day. Stays that cross the horizon's ends are cut there, as if the vehicle charged on
    arrival outside the horizon.

    Parameters
    ----------
    size : int
        The number of vehicles, from 0 to 2,000,000.
    horizon : Horizon
        The period. Arrival and departure hours are on its local clock.
    seed : int, default 0
        The random seed. With the same seed, a larger fleet contains the smaller one.
    **keys
        The generator's keys of a scenario's `[fleet]`: `preset`, `types`, `arrival`, `departure`, `energy`,
        `energy_flexibility` and `round_minutes`; and for vehicle-to-grid `v2g_share`, `discharge_kw`,
        `departure_soc` and `reserve_soc`.

    Returns
    -------
    Fleet
        A row for each stay. The first `size` rows are each vehicle's first arrival from the horizon's start on.
        Stays of other days follow if they need energy within the horizon, with ids such as `ev0007/2025-01-14`.

    Raises
    ------
    InputError
        If the size, the seed or a key is wrong.

    Examples
    --------
    >>> day = flexagg.Horizon.of("2025-01-15T12:00+01:00")
    >>> len(flexagg.generate_fleet(50, day, preset="depot"))
    50
    """
    if not 0 <= size <= MAX_VEHICLES or seed < 0:
        raise InputError(f"A fleet's size is 0 to {MAX_VEHICLES:,}, and its seed 0 or more.")
    stays, notes = draw_stays(size, seed, settings_from(GeneratorSettings, keys))
    day = RealDay.within(horizon, Chargers(), stays.near(horizon)[0])
    if unreachable_kwh := day.unreachable_kwh.sum():
        text = f"The needs were cut by {unreachable_kwh:,.1f} kWh to fit the stays and the chargers."
        notes.append(Note(f"{text} Change `energy`, `types` or the times.", warning=True))
    announce(notes)
    return day.forecast.take((np.arange(len(day.forecast)) < size) | day.forecast.has_a_part)


def draw_stays(size: int, seed: int, settings: GeneratorSettings) -> tuple[Stays, list[Note]]:
    """Each vehicle's daily stay. A fleet contains every smaller one of its seed."""
    recipe, flexibility = settings.recipe, settings.energy_flexibility
    kinds, arrivals, departures, needs = stream(seed, "fleet").random((size, 4)).T
    shares = np.cumsum([kind.share for kind in recipe.types])
    chosen = np.searchsorted(shares / shares[-1], kinds, side="right")
    battery_kwh, power_kw = np.array([(kind.battery_kwh, kind.charger_kw) for kind in recipe.types])[chosen].T
    arrival_s, departure_s = _clock_times_s(recipe, arrivals, departures, settings.round_minutes)

    drawn_kwh = np.maximum(recipe.energy.quantiles(needs), 0)
    most_kwh = battery_kwh
    if not settings.changes_to_preset:
        # A preset describes energy that real sessions delivered, so its needs fit its stays.
        most_kwh = np.minimum(battery_kwh, power_kw * (departure_s - arrival_s) / 3600)
    need_kwh = np.minimum(drawn_kwh, most_kwh / (1 + flexibility))
    least_kwh, most_kwh = _whole_wh(need_kwh * (1 - flexibility)), _whole_wh(need_kwh * (1 + flexibility))
    fleet = Fleet(numbered_ids(size), arrival_s, departure_s, power_kw, least_kwh, most_kwh)
    fleet, battery_notes = with_batteries(fleet, battery_kwh, settings, seed)
    return Stays(fleet, daily=True), _notes(settings, drawn_kwh, need_kwh) + battery_notes


def _clock_times_s(recipe: Preset, arrivals: Floats, departures: Floats, round_minutes: int) -> tuple[Floats, Floats]:
    """Arrivals and departures in seconds after midnight, for their quantiles."""

    def rounded_s(hours: Floats) -> Floats:
        return np.round(hours * 60 / round_minutes) * round_minutes * 60

    overnight_hours = 24 * (recipe.departure.centre <= recipe.arrival.centre)
    arrival_s = rounded_s(recipe.arrival.quantiles(arrivals))
    departure_s = rounded_s(overnight_hours + recipe.departure.quantiles(departures))
    if np.max(departure_s - arrival_s, initial=0) > _LONGEST_STAY_DAYS * DAY_S:
        raise InputError(f"A generated stay lasts up to {_LONGEST_STAY_DAYS} days. Give fleet.departure in hours.")
    return arrival_s, np.maximum(departure_s, arrival_s + max(_SHORTEST_STAY_S, round_minutes * 60))


def _whole_wh(energy_kwh: Floats) -> Floats:
    # Downwards, so that a need at the limit of its stay remains within it.
    return np.floor(energy_kwh * 1000 + 1e-9) / 1000


def _notes(settings: GeneratorSettings, drawn_kwh: Floats, need_kwh: Floats) -> list[Note]:
    recipe = settings.recipe
    total = sum(kind.share for kind in recipe.types)
    types = ", ".join(
        f"{kind.share / total:.0%} with {kind.battery_kwh:g} kWh at {kind.charger_kw:g} kW" for kind in recipe.types
    )
    notes = [
        Note(
            f"The {len(need_kwh):,} vehicles are made up, and each repeats its stay every day. Arrival hour: "
            f"{recipe.arrival}; departure hour: {recipe.departure}; need in kWh: {recipe.energy}, "
            f"±{settings.energy_flexibility:.0%}. Assumed types: {types}."
        ),
        Note(f"The {settings.preset} preset's times and needs follow {recipe.source}."),
    ]
    if cut_kwh := (drawn_kwh - need_kwh).sum():
        share, changed = cut_kwh / drawn_kwh.sum(), {"energy", "types"} & set(settings.changes_to_preset)
        limits = "batteries" if settings.changes_to_preset else "batteries and stays"
        text = f"The needs that were drawn are cut by {cut_kwh:,.1f} kWh a day ({share:.0%}) to fit the {limits}."
        is_notable = bool(changed and share > _NOTABLE_SHARE_CUT)
        notes.append(Note(f"{text} fleet.types sets the batteries, and fleet.energy the needs.", warning=is_notable))
    return notes
