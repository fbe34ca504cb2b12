"""The scenario's table on how the built-in strategies plan."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from flexagg.base.settings import Settings
from flexagg.flexibility.methods.recipe import MAX_BATTERIES

# For a scenario that names zones and no number. Released scenarios with zones rely on it.
USUAL_BATTERIES_PER_ZONE = 8


class AggregatorSettings(Settings):
    method: Literal["app", "paper", "exact"] = Field(
        default="app",
        description="How the strategy `app` makes its offer. `exact` holds all of the fleet's flexibility, "
        "whatever `batteries` says; `paper` is the slow reference.",
    )
    batteries: int = Field(
        default=1,
        ge=1,
        le=MAX_BATTERIES,
        description="The most batteries in the offer of `app`. More keep more of the fleet's flexibility.",
    )
    power_cap_kw: float | None = Field(
        default=None,
        ge=0,
        description="A cap on what the fleet draws, kept by `app`, `earliest-deadline-first` and "
        "`least-laxity-first`. `app` fits its offer to it. It does not limit feed-in.",
    )
    peak_price_per_kw: float = Field(
        default=0,
        ge=0,
        description="A price on the peak power, which `app` weighs against energy, and fits its offer to. "
        "It is not part of `cost`.",
    )
    wear_per_mwh: float = Field(
        default=0,
        ge=0,
        description="The price of the batteries' wear, for each MWh discharged at the plug. It is part of `cost`.",
    )
    zones: dict[str, tuple[str, ...]] = Field(
        default={},
        description="Named lists of buses, each of which gets its own batteries under `grid-aware`. "
        "The other buses form one zone for each transformer. With zones, it does not plan on exact offers.",
    )
    batteries_per_zone: int | None = Field(
        default=None,
        ge=1,
        le=MAX_BATTERIES,
        description="Make `grid-aware` plan on at most this many batteries in each zone, for a smaller offer that "
        f"saves less. Unless given: exact offers, or {USUAL_BATTERIES_PER_ZONE} if there are `zones`.",
    )
    confidence: float | None = Field(
        default=None,
        gt=0,
        le=0.995,
        description="Shrink the offer of `app` until the real fleet can follow it on this share of days.",
    )
    replan: bool = Field(
        default=True,
        description="Repair the schedule when the day departs from its forecast. If false, it is followed blindly.",
    )
    departure_margin_minutes: float = Field(
        default=0, ge=0, description="Plan to be done this long before a departure."
    )
    look_ahead_hours: float = Field(
        default=24,
        ge=0,
        le=168,
        description="Over several days, how far past its own day a built-in planner looks. With 0, each day owes a "
        "stay's need in proportion to time.",
    )
    time_limit_s: float = Field(
        default=300,
        gt=0,
        description="After this long, `grid-aware` and `grid-optimal` stop looking for a cheaper plan, and return the "
        "best so far that keeps the limits.",
    )

    @property
    def pools_by_zone(self) -> bool:
        """Whether `grid-aware` plans on a few batteries for each zone, and not on exact offers."""
        return self.batteries_per_zone is not None or bool(self.zones)
