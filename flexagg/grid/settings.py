"""The scenario's tables on the feeder."""

from __future__ import annotations

import math
from typing import Literal, Self

from pydantic import Field, NaiveDatetime, field_validator, model_validator

from flexagg.base.file_settings import FileSettings, InputPath
from flexagg.base.settings import Settings
from flexagg.grid.control.settings import QOfUSettings, TapSettings

_DEFAULT_NETWORK = "lv_schutterwald"


class GridSettings(Settings):
    network: str = Field(default=_DEFAULT_NETWORK, description="A pandapower.networks function or a SimBench code.")
    arguments: dict[str, bool | int | float | str] = Field(default={}, description="The function's arguments.")
    file: InputPath | None = Field(default=None, description="Instead, a pandapower net as JSON or Excel.")
    slack_voltage_pu: float | None = Field(
        default=None, gt=0.5, lt=1.5, description="Unless given: the net's own, but 1.0 for lv_schutterwald."
    )
    engine: Literal["auto", "pandapower", "power-grid-model"] = Field(
        default="auto",
        description="What solves the AC power flow. `auto` takes flexagg's own iteration where it can represent the "
        "net, and else pandapower; see power-flow.md.",
    )
    three_phase: bool = Field(default=False, description="Solve each phase, on the model of pandapower's `runpp_3ph`.")
    zero_sequence: Literal["from-net", "typical"] = Field(
        default="from-net", description="Whether zero-sequence data that the net lacks is refused, or assumed."
    )
    single_phase_up_to_kw: float = Field(
        default=7.4, ge=0, description="A charger up to this power uses one phase, unless its file says otherwise."
    )
    phase_assignment: Literal["random", "rotating", "a"] = Field(
        default="random", description="Which phase that is: drawn, a-b-c in turn, or always a."
    )
    charger_power_factor: float = Field(default=1, gt=0, le=1, description="Below 1, chargers are inductive.")
    taps: TapSettings = Field(default=TapSettings(), description="Tap control; see voltage-control.md.")
    charger_q_of_u: QOfUSettings = Field(default=QOfUSettings(), description="Q(U) for the chargers.")
    pv_q_of_u: QOfUSettings = Field(default=QOfUSettings(), description="Q(U) for the PV inverters.")

    @property
    def is_default(self) -> bool:
        """Whether the net is the one that is used where a scenario names none."""
        return self.file is None and self.network == _DEFAULT_NETWORK

    @property
    def ev_kvar_per_kw(self) -> float:
        """The reactive power that a charger absorbs for each kW, without Q(U)."""
        return math.tan(math.acos(self.charger_power_factor))


class BaseLoadSettings(FileSettings):
    profile: Literal["h25", "g25", "l25", "constant", "simbench"] | None = Field(
        default=None,
        description="The loads' daily profile: BDEW's for households, trade or farms; constant; or the net's SimBench "
        "profiles. By default SimBench's if the net has them, constant if it has `gen` elements, and else h25.",
    )
    scale: float | None = Field(
        default=None, ge=0, description="A factor on the net's loads: 1 by default, but 0.6 for lv_schutterwald."
    )
    generation: Literal["by-type", "solar", "constant"] = Field(
        default="by-type",
        description="The profile of static generators and negative loads. With `by-type`, PV follows the sun and "
        "others are constant.",
    )
    generation_scale: float = Field(default=1, ge=0, description="A factor on static generators and negative loads.")
    latitude: float = Field(
        default=50, ge=-90, le=90, description="The latitude in degrees, for the height of the sun."
    )
    holidays: str | None = Field(
        default=None,
        description="Whose public holidays take a Sunday's profile: a country or region such as `DE` or `DE-BY`, or "
        "`none`. By default, the country of `time.timezone`. If that names none, DE is assumed, and the run says so.",
    )
    from_net: bool = Field(
        default=True, description="Elements for which the net holds a time series, in `ConstControl`, follow that."
    )
    series_step_minutes: int | None = Field(
        default=None,
        ge=1,
        description="The length of a step of those series. By default, it is told from their length.",
    )
    series_start: NaiveDatetime | None = Field(
        default=None, description="The local time of their first step. By default, a midnight or New Year."
    )
    per: Literal["bus", "load"] | None = Field(
        default=None, description="For a `file` with a column for each bus or each load: which of the two."
    )
    load: tuple[str, ...] = Field(
        default=(), description="For a single meter's `file`: the load, or a list of loads, that each draw its power."
    )
    bus: tuple[str, ...] = Field(
        default=(), description="Instead of `load`: the bus, or a list of buses, whose whole base load the meter gives."
    )

    @field_validator("load", "bus", mode="before")
    @classmethod
    def _one_or_several(cls, labels: object) -> object:
        return [labels] if isinstance(labels, str | int) else labels

    @model_validator(mode="after")
    def _one_place_for_the_meter(self) -> Self:
        if self.load and self.bus:
            raise ValueError("give either load or bus, not both")
        if (self.load or self.bus) and not self.file:
            raise ValueError("load and bus say whose meter `file` holds, so give that too")
        return self
