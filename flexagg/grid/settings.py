"""The scenario's tables on the feeder."""

from __future__ import annotations

import math
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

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
    engine: Literal["pandapower", "power-grid-model"] = Field(
        default="pandapower", description="What solves the AC power flow. The second needs the `fast` extra."
    )
    three_phase: bool = Field(default=False, description="Solve each phase, with pandapower's `runpp_3ph`.")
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
        return self.file is None and self.network == _DEFAULT_NETWORK

    @property
    def ev_kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.charger_power_factor))


class BaseLoadSettings(FileSettings):
    profile: Literal["h25", "g25", "l25", "constant", "simbench"] | None = Field(
        default=None,
        description="The loads' shape: BDEW household, trade or farm. Unless given: the net's SimBench "
        "profiles; constant where it has `gen` elements; else h25.",
    )
    scale: float | None = Field(
        default=None, ge=0, description="A factor on the net's loads. Unless given: 1, but 0.6 for lv_schutterwald."
    )
    generation: Literal["by-type", "solar", "constant"] = Field(
        default="by-type", description="Static generators' shape; by type, those typed or named PV follow the sun."
    )
    generation_scale: float = Field(default=1, ge=0, description="A factor on the static generators.")
    latitude: float = Field(default=50, ge=-90, le=90, description="For the clear-sky solar shape.")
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


class Limits(Settings):
    min_voltage_pu: float = Field(default=0.9, ge=0, description="At every bus and phase.")
    max_voltage_pu: float = Field(default=1.1, gt=0, description="At every bus and phase.")
    max_loading_percent: float = Field(default=100, gt=0, description="Of every line's and transformer's current.")
    max_unbalance_percent: float = Field(
        default=2, gt=0, description="Negative over positive sequence voltage, in three-phase mode."
    )

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise ValueError("min_voltage_pu must be below max_voltage_pu")
        return self
