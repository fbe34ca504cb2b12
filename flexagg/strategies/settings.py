"""The scenario's table on how the built-in strategies plan."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from flexagg.base.settings import Settings
from flexagg.flexibility.aggregation import MAX_BATTERIES


class AggregatorSettings(Settings):
    method: Literal["app", "paper"] = Field(default="app", description="How the strategy `app` makes its offer.")
    batteries: int = Field(default=1, ge=1, le=MAX_BATTERIES, description="The most batteries in that offer.")
    power_cap_kw: float | None = Field(
        default=None, ge=0, description="A cap on the fleet, for `app` and for the two priority rules."
    )
    peak_price_per_kw: float = Field(
        default=0, ge=0, description="A price on the peak of the plan of `app`; not part of `cost`."
    )
    zones: dict[str, tuple[str, ...]] = Field(
        default={}, description="Named lists of buses for `grid-aware`. Other buses are zoned by their transformer."
    )
    batteries_per_zone: int = Field(
        default=8, ge=1, le=MAX_BATTERIES, description="The most batteries of `grid-aware` in a zone."
    )
    confidence: float | None = Field(
        default=None,
        gt=0,
        le=0.995,
        description="Shrink the offer of `app` until the real fleet can follow it on this share of days.",
    )
    replan: bool = Field(default=True, description="Repair the schedule as the day goes, or else follow it blindly.")
    departure_margin_minutes: float = Field(
        default=0, ge=0, description="Plan to be done this long before a departure."
    )
