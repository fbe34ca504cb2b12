"""Plan an EV fleet as a virtual battery, play the day out in mosaik, check it on a feeder.

The names in `__all__`, here and in `flexagg.simulators`, are public. Every module below is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flexagg.cosim.scenario import Scenario
    from flexagg.cosim.scenario_file import load_scenario
    from flexagg.errors import FlexaggError, FlexaggWarning, InfeasibleError, InputError, RunError
    from flexagg.files.offers import load_aggregation, load_offer, save_aggregation
    from flexagg.files.reading import read_fleet, read_prices
    from flexagg.files.result import Result, StrategyResult, load_result
    from flexagg.files.study_result import StudyResult, load_study
    from flexagg.fleet.generator import generate_fleet
    from flexagg.fleet.vehicles import Fleet
    from flexagg.flexibility.adequacy import check_profile
    from flexagg.flexibility.aggregation import Aggregation, aggregate
    from flexagg.flexibility.arbitrage import plan_arbitrage
    from flexagg.flexibility.battery import Battery
    from flexagg.flexibility.exact import cheapest_schedule, immediate_schedule
    from flexagg.flexibility.offer import Offer
    from flexagg.flexibility.projection import Polytope, largest_homothet
    from flexagg.flexibility.schedules import check_schedule
    from flexagg.flexibility.sufficiency import check_offer
    from flexagg.horizon import Horizon
    from flexagg.report.page import write_report
    from flexagg.runner import run
    from flexagg.strategies.interface import Day, Now, Plan, Strategy
    from flexagg.study.hosting import hosting_capacity
    from flexagg.study.sweep import run_study
    from flexagg.study.validation import validate

__version__ = "0.1.0"
__all__ = [
    "Aggregation",
    "Battery",
    "Day",
    "Fleet",
    "FlexaggError",
    "FlexaggWarning",
    "Horizon",
    "InfeasibleError",
    "InputError",
    "Now",
    "Offer",
    "Plan",
    "Polytope",
    "Result",
    "RunError",
    "Scenario",
    "Strategy",
    "StrategyResult",
    "StudyResult",
    "aggregate",
    "cheapest_schedule",
    "check_offer",
    "check_profile",
    "check_schedule",
    "generate_fleet",
    "hosting_capacity",
    "immediate_schedule",
    "largest_homothet",
    "load_aggregation",
    "load_offer",
    "load_result",
    "load_scenario",
    "load_study",
    "plan_arbitrage",
    "read_fleet",
    "read_prices",
    "run",
    "run_study",
    "save_aggregation",
    "validate",
    "write_report",
]

# Each name is imported on first use, so that the command starts at once.
_HOMES = {
    "cosim.scenario": ["Scenario"],
    "cosim.scenario_file": ["load_scenario"],
    "errors": ["FlexaggError", "FlexaggWarning", "InfeasibleError", "InputError", "RunError"],
    "files.offers": ["load_aggregation", "load_offer", "save_aggregation"],
    "files.reading": ["read_fleet", "read_prices"],
    "files.result": ["Result", "StrategyResult", "load_result"],
    "fleet.generator": ["generate_fleet"],
    "fleet.vehicles": ["Fleet"],
    "flexibility.adequacy": ["check_profile"],
    "flexibility.aggregation": ["Aggregation", "aggregate"],
    "flexibility.arbitrage": ["plan_arbitrage"],
    "flexibility.battery": ["Battery"],
    "flexibility.exact": ["cheapest_schedule", "immediate_schedule"],
    "flexibility.offer": ["Offer"],
    "flexibility.projection": ["Polytope", "largest_homothet"],
    "flexibility.schedules": ["check_schedule"],
    "flexibility.sufficiency": ["check_offer"],
    "horizon": ["Horizon"],
    "report.page": ["write_report"],
    "runner": ["run"],
    "files.study_result": ["StudyResult", "load_study"],
    "study.hosting": ["hosting_capacity"],
    "study.sweep": ["run_study"],
    "study.validation": ["validate"],
    "strategies.interface": ["Day", "Now", "Plan", "Strategy"],
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"flexagg.{module}"), name)
    raise AttributeError(f"module 'flexagg' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
