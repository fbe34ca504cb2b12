"""The figures of a run's summary. Each is declared here, once, and measured in `metrics/` or by the grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum, StrEnum, auto
from typing import TypeAlias


class Combine(Enum):
    """How the values of several days, or of several aggregators, become one. NaN marks a value that is not known."""

    SUM = auto()
    """Of the values that are known."""
    SUM_OF_ALL = auto()
    """Unknown unless every value is known, as a part would pass for the whole."""
    MAX = auto()
    MIN = auto()
    ANEW = auto()
    """The parts do not tell: the figure is measured again on the whole."""

    def apply(self, values: Sequence[float]) -> float:
        known = [value for value in values if not math.isnan(value)]
        if not known or self is Combine.ANEW:
            return math.nan
        if self is Combine.MAX:
            return max(known)
        if self is Combine.MIN:
            return min(known)
        if self is Combine.SUM_OF_ALL and len(known) < len(values):
            return math.nan
        return sum(known)


_SUM, _SUM_OF_ALL, _MAX, _MIN, _ANEW = Combine
MONEY = "money"
"""The unit of a figure in the prices' currency."""


class Figure(StrEnum):
    """A figure's value is its name in summary.json and in the tables. The tables' columns are in this order."""

    label: str
    unit: str
    decimals: int
    over_days: Combine
    over_aggregators: Combine

    def __new__(
        cls,
        name: str,
        label: str,
        unit: str,
        decimals: int,
        over_days: Combine,
        over_aggregators: Combine,
    ) -> Figure:
        figure = str.__new__(cls, name)
        figure._value_ = name
        figure.label = label
        figure.unit = unit
        figure.decimals = decimals
        figure.over_days = over_days
        figure.over_aggregators = over_aggregators
        return figure

    # The name, the label, the unit, the decimals shown, and how it combines over days and over aggregators.
    # A label that says what is counted needs no unit.
    COST = "cost", "cost", MONEY, 2, _SUM, _SUM
    ENERGY = "energy_kwh", "energy", "kWh", 1, _SUM, _SUM
    PEAK = "peak_kw", "peak", "kW", 0, _MAX, _ANEW
    ENERGY_COST = "energy_cost", "energy", MONEY, 2, _SUM, _SUM
    FEE_COST = "fee_cost", "fees", MONEY, 2, _SUM, _SUM
    DEMAND_COST = "demand_cost", "demand charge", MONEY, 2, _SUM, _SUM
    IMBALANCE_COST = "imbalance_cost", "imbalance", MONEY, 2, _SUM, _SUM
    WEAR_COST = "wear_cost", "wear", MONEY, 2, _SUM, _SUM
    RESERVE_MISSED_COST = "reserve_missed_cost", "missed calls", MONEY, 2, _SUM, _SUM
    RESERVE_REVENUE = "reserve_revenue", "reserve revenue", MONEY, 2, _SUM, _SUM
    RESERVE_CALLED = "reserve_called_kwh", "called", "kWh", 1, _SUM, _SUM
    RESERVE_MISSED = "reserve_missed_kwh", "missed", "kWh", 1, _SUM, _SUM
    DISCHARGED = "discharged_kwh", "discharged", "kWh", 1, _SUM, _SUM
    DEVIATION = "deviation_kwh", "off the plan", "kWh", 1, _SUM, _SUM
    UNSERVED = "unserved_kwh", "unserved", "kWh", 1, _SUM, _SUM
    UNREACHABLE = "unreachable_kwh", "unreachable", "kWh", 1, _SUM, _SUM
    VEHICLES_SHORT = "vehicles_short", "stays short", "", 0, _SUM, _SUM
    VEHICLES = "vehicles", "stays", "", 0, _SUM, _SUM
    DISTINCT_VEHICLES_SHORT = "distinct_vehicles_short", "vehicles short", "", 0, _ANEW, _SUM
    DISTINCT_VEHICLES = "distinct_vehicles", "vehicles", "", 0, _ANEW, _SUM
    BASELINE_COST = "baseline_cost", "cost on arrival", MONEY, 2, _SUM, _SUM
    IMPOSSIBLE_SETPOINTS = "impossible_setpoints", "impossible set-points", "", 0, _SUM, _SUM
    CUT_BACK = "cut_back_kwh", "cut back", "kWh", 1, _SUM, _SUM
    DIMMED = "dimmed_kwh", "dimmed", "kWh", 1, _SUM, _SUM
    DIMMED_HOURS = "dimmed_hours", "hours dimmed", "", 2, _SUM, _ANEW
    FLEET_ENERGY_MIN = "fleet_energy_min_kwh", "the fleet's least energy", "kWh", 1, _SUM, _SUM
    FLEET_ENERGY_MAX = "fleet_energy_max_kwh", "the fleet's most energy", "kWh", 1, _SUM, _SUM
    OFFER_ENERGY_MIN = "offer_energy_min_kwh", "the offer's least energy", "kWh", 1, _SUM, _SUM_OF_ALL
    OFFER_ENERGY_MAX = "offer_energy_max_kwh", "the offer's most energy", "kWh", 1, _SUM, _SUM_OF_ALL
    SAVING = "saving", "saving", MONEY, 2, _ANEW, _ANEW
    SAVING_PERCENT = "saving_percent", "saving", "%", 1, _ANEW, _ANEW
    FORESIGHT_GAIN = "foresight_gain", "foresight would add", MONEY, 2, _ANEW, _ANEW

    # The feeder's figures are of all aggregators together.
    MIN_VOLTAGE = "min_voltage_pu", "lowest voltage", "pu", 3, _MIN, _ANEW
    MAX_VOLTAGE = "max_voltage_pu", "highest voltage", "pu", 3, _MAX, _ANEW
    MAX_LINE_LOADING = "max_line_loading_percent", "worst line", "%", 1, _MAX, _ANEW
    MAX_TRAFO_LOADING = "max_trafo_loading_percent", "worst transformer", "%", 1, _MAX, _ANEW
    MAX_TRAFO3W_LOADING = "max_trafo3w_loading_percent", "worst three-winding", "%", 1, _MAX, _ANEW
    MAX_UNBALANCE = "max_unbalance_percent", "worst unbalance", "%", 2, _MAX, _ANEW
    MAX_CONNECTION = "max_connection_percent", "worst connection", "%", 1, _MAX, _ANEW
    MAX_FEED_IN = "max_feed_in_percent", "worst feed-in", "%", 1, _MAX, _ANEW
    VIOLATION_STEPS = "violation_steps", "steps past a limit", "", 0, _SUM, _ANEW
    FAILED_STEPS = "failed_steps", "steps without a solution", "", 0, _SUM, _ANEW
    PREEXISTING_VIOLATION_STEPS = "preexisting_violation_steps", "steps past a limit anyway", "", 0, _SUM, _ANEW
    LOSSES = "losses_kwh", "losses", "kWh", 1, _SUM_OF_ALL, _ANEW
    MAX_HOT_SPOT = "max_hot_spot_c", "hot spot", "°C", 0, _ANEW, _ANEW
    MAX_LOSS_OF_LIFE = "max_loss_of_life_hours", "life lost", "h", 2, _ANEW, _ANEW
    FEEDER_PEAK = "feeder_peak_kw", "feeder's peak", "kW", 1, _MAX, _ANEW
    FEEDER_FEED_IN = "feeder_feed_in_kw", "most feed-in", "kW", 1, _MAX, _ANEW
    PEAK_WITHOUT_HEAT_PUMPS = "peak_without_heat_pumps_kw", "peak without heat pumps", "kW", 1, _MAX, _ANEW
    PEAK_WITHOUT_PV = "peak_without_pv_kw", "peak without PV", "kW", 1, _MAX, _ANEW
    HEAT_PUMPS_ADDED_PEAK = "heat_pumps_added_peak_kw", "heat pumps add", "kW", 1, _ANEW, _ANEW
    PV_ADDED_PEAK = "pv_added_peak_kw", "PV adds", "kW", 1, _ANEW, _ANEW
    HEAT_PUMPS_ENERGY = "heat_pumps_kwh", "heat pumps draw", "kWh", 0, _SUM, _ANEW
    PV_ENERGY = "pv_kwh", "PV yields", "kWh", 0, _SUM, _ANEW

    # Only a run with reserves has these. They too are of all aggregators together.
    RESERVE_BLOCKS = "reserve_blocks", "blocks with a bid", "", 0, _SUM, _SUM
    RESERVE_DELIVERABLE_BLOCKS = "reserve_deliverable_blocks", "deliverable blocks", "", 0, _SUM, _SUM
    RESERVE_DELIVERABLE = "reserve_deliverable_percent", "deliverable", "%", 1, _ANEW, _ANEW
    CALL_UP_VIOLATION_STEPS = "call_up_violation_steps", "steps failing up", "", 0, _SUM, _ANEW
    CALL_DOWN_VIOLATION_STEPS = "call_down_violation_steps", "steps failing down", "", 0, _SUM, _ANEW
    CALL_MAX_LOADING = "call_max_loading_percent", "worst loading", "%", 1, _MAX, _ANEW
    CALL_MIN_VOLTAGE = "call_min_voltage_pu", "lowest voltage", "pu", 3, _MIN, _ANEW
    CALL_MAX_VOLTAGE = "call_max_voltage_pu", "highest voltage", "pu", 3, _MAX, _ANEW

    def unit_in(self, currency: str) -> str:
        """The unit, which for money is the currency."""
        return currency if self.unit == MONEY else self.unit

    def heading(self, currency: str) -> str:
        """The title of a table's column. A percent sign stands in the cells instead."""
        symbol = self.unit_in(currency)
        return self.label if symbol in ("", "%") else f"{self.label} ({symbol})"

    @property
    def form(self) -> str:
        """How a table's cell spells a value, for `str.format`."""
        return f"{{:z,.{self.decimals}f}}" + ("%" if self.unit == "%" else "")

    def spelt(self, value: float, currency: str = "") -> str:
        """A value with its unit, as it stands in a sentence."""
        number = self.form.format(value)
        symbol = self.unit_in(currency)
        return number if symbol in ("", "%") else f"{number} {symbol}"


FEEDER_EXTREMES = (
    Figure.MIN_VOLTAGE,
    Figure.MAX_VOLTAGE,
    Figure.MAX_LINE_LOADING,
    Figure.MAX_TRAFO_LOADING,
    Figure.MAX_TRAFO3W_LOADING,
    Figure.MAX_UNBALANCE,
    Figure.MAX_CONNECTION,
    Figure.MAX_FEED_IN,
)
"""The figures that one element reaches in one step. A result says where and when, and pandapower checks those steps."""

OF_GROUPS = (
    Figure.ENERGY,
    Figure.PEAK,
    Figure.ENERGY_COST,
    Figure.FEE_COST,
    Figure.DEMAND_COST,
    Figure.WEAR_COST,
    Figure.DISCHARGED,
    Figure.UNSERVED,
    Figure.UNREACHABLE,
    Figure.VEHICLES_SHORT,
    Figure.VEHICLES,
    Figure.DISTINCT_VEHICLES_SHORT,
    Figure.DISTINCT_VEHICLES,
    Figure.BASELINE_COST,
    Figure.FLEET_ENERGY_MIN,
    Figure.FLEET_ENERGY_MAX,
)
"""The figures that each group of vehicles has too. They combine over groups as over aggregators.

A plan is bought for all groups together, so none has an imbalance, nor the cost and the saving that include it.
"""

Figures: TypeAlias = dict[Figure, float]
_BY_NAME = {figure.value: figure for figure in Figure}


def from_names(values: Mapping[str, float]) -> Figures:
    """Raises a KeyError for a name that is not declared."""
    return {_BY_NAME[name]: value for name, value in values.items()}


def by_name(figures: Figures) -> dict[str, float]:
    """As results hold them: under plain names, in the declared order."""
    return {figure.value: figures[figure] for figure in Figure if figure in figures}


def over_days(days: Sequence[Figures]) -> Figures:
    """The figures of all days as one. Those that must be measured anew are NaN."""
    return {figure: figure.over_days.apply([day[figure] for day in days]) for figure in days[0]}


def over_aggregators(aggregators: Sequence[Figures]) -> Figures:
    """The figures of all aggregators as one. Those that must be measured anew are NaN."""
    return {figure: figure.over_aggregators.apply([own[figure] for own in aggregators]) for figure in aggregators[0]}
