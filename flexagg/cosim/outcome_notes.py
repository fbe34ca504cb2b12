"""What the user must know about a played day, beyond its figures."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flexagg.base.notes import Note
from flexagg.config.inputs import Inputs
from flexagg.cosim.outcome import Outcome, shortfall_kwh
from flexagg.flexibility.greedy_schedules import immediate_schedule
from flexagg.grid.control.unsettled import unsettled_notes

# A plan is dearer once it costs this share more, which the table's saving shows as -0.1%.
_DEARER_SHARE = 5e-4


def outcome_notes(inputs: Inputs, name: str, outcome: Outcome, figures: dict[str, float]) -> list[Note]:
    """The plan's own notes, and warnings. `figures` are the outcome's `fleet_figures`."""
    notes = [*_short_at_the_end(inputs, outcome), *unsettled_notes(inputs.feeder, outcome.flows)]
    if outcome.plan:
        notes += [*outcome.plan.notes, *_dearer_than_no_plan(inputs, name, figures)]
    return [note._replace(text=f"{name}: {note.text}", topic="Strategies") for note in notes]


def _short_at_the_end(inputs: Inputs, outcome: Outcome) -> Iterator[Note]:
    lacking_kwh = shortfall_kwh(inputs, outcome.schedule_kw)[inputs.real_day.stays_on[inputs.came]]
    if lacking_kwh.any():
        yield Note(
            f"{lacking_kwh.sum():,.1f} kWh of the unserved energy is lacking in {np.count_nonzero(lacking_kwh):,} "
            "of the stays that go on past the horizon's end, and might be made up afterwards. Change "
            "time.start or time.hours to see them whole.",
            warning=True,
        )


def _dearer_than_no_plan(inputs: Inputs, name: str, figures: dict[str, float]) -> Iterator[Note]:
    horizon, scenario = inputs.horizon, inputs.scenario
    at_once_kwh = immediate_schedule(inputs.fleet, horizon).sum(axis=0) * horizon.step_hours
    no_plan = min(figures["baseline_cost"], at_once_kwh @ inputs.prices.price_per_mwh / 1000)
    extra = figures["cost"] - no_plan
    if round(extra, 2) <= _DEARER_SHARE * abs(no_plan):
        return
    if figures["imbalance_cost"] >= extra:
        cause = "Deviations from the plan cost that much; [uncertainty] and [imbalance] set them."
    elif name == "app" and (scenario.aggregator.power_cap_kw is not None or scenario.aggregator.peak_price_per_kw):
        cause = "It keeps aggregator.power_cap_kw or peak_price_per_kw, which charging on arrival ignores."
    elif name == "app" and (scenario.aggregator.confidence or scenario.aggregator.method == "paper"):
        cause = "aggregator.confidence or aggregator.method ties much of its energy to fixed hours."
    elif name == "app":
        cause = "Its offer was fitted to other prices: give prices.history, or raise aggregator.batteries."
    elif name == "grid-aware":
        cause = "It keeps [limits], which charging on arrival ignores, with offers that prices.history would improve."
    else:
        cause = "Its plan serves another aim than the price, such as keeping [limits]."
    share = f" ({extra / abs(no_plan):.1%})" if no_plan else ""
    amount = f"{extra:,.2f} {inputs.prices.currency}".strip()
    yield Note(f"The plan costs {amount}{share} more than charging on arrival. {cause}", warning=True)
