"""How the day differs from its forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pydantic import Field

from flexagg.base.settings import Settings
from flexagg.fleet.randomness import stream
from flexagg.fleet.vehicles import Fleet, numbered_ids


class Uncertainty(Settings):
    arrival_sd_minutes: float = Field(default=0, ge=0, description="Normal error of each arrival.")
    departure_sd_minutes: float = Field(
        default=0, ge=0, description="Normal error of each departure, which is unknown until it happens."
    )
    energy_sd_fraction: float = Field(
        default=0, ge=0, description="Normal error of each need, which is known from the arrival on."
    )
    no_show_fraction: float = Field(default=0, ge=0, le=1, description="Chance that a vehicle stays away.")
    unannounced_fraction: float = Field(
        default=0,
        ge=0,
        le=10,
        description="Vehicles that come without a forecast, as a share of the fleet. They are like its own.",
    )
    base_load_sd_fraction: float = Field(
        default=0, ge=0, description="Normal error of each bus's base load, the same all day."
    )
    common_base_load_sd_fraction: float = Field(
        default=0, ge=0, description="Normal error of the whole feeder's base load, the same all day."
    )


def perturbed(fleet: Fleet, uncertainty: Uncertainty, seed: int, *, all_come: bool = False) -> Fleet:
    """One draw of the errors in times and energy, vehicle by vehicle.

    A vehicle that stays away, or would arrive after its departure, is left with an empty stay and no need.
    """
    late, stays, needs = stream(seed, "forecast errors").standard_normal((len(fleet), 3)).T
    arrival = fleet.arrival_s + np.round(late * uncertainty.arrival_sd_minutes) * 60
    departure = fleet.departure_s + np.round(stays * uncertainty.departure_sd_minutes) * 60
    shows_up = all_come | (stream(seed, "no-shows").random(len(fleet)) >= uncertainty.no_show_fraction)
    comes = shows_up & (arrival < departure)
    scale = np.maximum(1 + needs * uncertainty.energy_sd_fraction, 0) * comes
    return replace(
        fleet,
        arrival_s=arrival,
        departure_s=np.where(comes, departure, arrival),
        energy_min_kwh=fleet.energy_min_kwh * scale,
        energy_max_kwh=fleet.energy_max_kwh * scale,
    )


def unannounced(fleet: Fleet, uncertainty: Uncertainty, seed: int) -> Fleet:
    """The vehicles that come without a forecast, as their drivers state them: copies of some of the fleet's."""
    count = round(uncertainty.unannounced_fraction * len(fleet))
    likes = fleet.take(stream(seed, "unannounced likes").integers(max(len(fleet), 1), size=count))
    return replace(likes, ev_id=numbered_ids(count, "unannounced"))
