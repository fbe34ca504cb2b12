"""The built-in strategies, by name."""

from __future__ import annotations

from flexagg.strategies.interface import Strategy
from flexagg.strategies.planners import App, Exact, GridAware, GridOptimal, ValleyFilling
from flexagg.strategies.rules import EarliestDeadlineFirst, Immediate, LeastLaxityFirst, VoltageDroop

BUILT_IN: dict[str, type[Strategy]] = {
    "immediate": Immediate,
    "app": App,
    "exact": Exact,
    "grid-aware": GridAware,
    "grid-optimal": GridOptimal,
    "valley-filling": ValleyFilling,
    "earliest-deadline-first": EarliestDeadlineFirst,
    "least-laxity-first": LeastLaxityFirst,
    "voltage-droop": VoltageDroop,
}
