"""The scenario's table on the grid operator."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from flexagg.base.settings import Settings


class OperatorSettings(Settings):
    mode: Literal["none", "dimming", "envelopes"] = Field(
        default="none",
        description="How it keeps the feeder safe: by dimming chargers behind an overloaded element, or by giving "
        "each aggregator limits the day before.",
    )
    min_power_kw: float = Field(
        default=4.2,
        ge=0,
        description="No charger is dimmed below this. The default is that of §14a of the German EnWG.",
    )
