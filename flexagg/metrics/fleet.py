"""A day's figures on the vehicles: for each aggregator, and for the whole fleet. NaN marks one that does not apply."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flexagg.base.arrays import Bools, Ints
from flexagg.core.outcome import AggregatorDay, DayOutcome
from flexagg.core.settlement import MeterCosts
from flexagg.flexibility.model.portfolio import Portfolio
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs
from flexagg.metrics.money import money_figures, with_saving
from flexagg.results.figures import Figure, Figures, over_aggregators
from flexagg.strategies.interface import Plan


def aggregator_figures(outcome: DayOutcome) -> list[Figures]:
    """Each aggregator's figures. Each one's imbalance is settled on its own."""
    return [
        figures_of(outcome.day, played, outcome.meter_costs(owner)) for owner, played in enumerate(outcome.aggregators)
    ]


def fleet_figures(outcome: DayOutcome, by_aggregator: Sequence[Figures] | None = None) -> Figures:
    """The figures of all aggregators together. `by_aggregator` saves measuring theirs again."""
    together = over_aggregators(by_aggregator or aggregator_figures(outcome))
    return with_saving(together) | _coinciding_figures(outcome.day, outcome.aggregators)


def need_figures(today: DayInputs, rows: Ints) -> Figures:
    """What some of the run's stays ask for, whatever the strategy. A stay counts on the day of its arrival."""
    run_stays = today.run.stays
    stays = run_stays.actual.take(rows)
    arrives_today = today.came[rows] & (stays.arrival_s >= today.horizon.edges_s[0])
    capacity_kwh = stays.capacity_kwh(today.run.horizon)
    least_kwh = np.minimum(stays.energy_min_kwh, capacity_kwh)
    most_kwh = np.minimum(stays.energy_max_kwh, capacity_kwh)
    return {
        Figure.VEHICLES: int(arrives_today.sum()),
        Figure.DISTINCT_VEHICLES: count_vehicles(today.run, rows[arrives_today]),
        Figure.UNREACHABLE: float(run_stays.unreachable_kwh[rows][arrives_today].sum()),
        Figure.FLEET_ENERGY_MIN: float(least_kwh[arrives_today].sum()),
        Figure.FLEET_ENERGY_MAX: float(most_kwh[arrives_today].sum()),
    }


def count_vehicles(run: RunInputs, stays: Ints | Bools) -> int:
    """How many vehicles these of the run's stays belong to."""
    return int(np.count_nonzero(np.bincount(run.stays.vehicle[stays])))


def figures_of(today: DayInputs, played: AggregatorDay, metered: MeterCosts) -> Figures:
    """The figures of some stays of one aggregator."""
    return (
        with_saving(money_figures(today, played, metered))
        | need_figures(today, played.account.rows)
        | _service_figures(today, played)
        | _offer_figures(played.plan)
        | _coinciding_figures(today, [played])
    )


def _service_figures(today: DayInputs, played: AggregatorDay) -> Figures:
    """What a stay lacks counts on the day on which it ends."""
    account = played.account
    return {
        Figure.UNSERVED: float(account.unserved_kwh.sum()),
        Figure.VEHICLES_SHORT: int(np.count_nonzero(account.unserved_kwh)),
        Figure.DISTINCT_VEHICLES_SHORT: count_vehicles(today.run, account.rows[account.unserved_kwh > 0]),
        Figure.IMPOSSIBLE_SETPOINTS: account.impossible_setpoints,
        Figure.CUT_BACK: played.cut_back_kwh,
        Figure.DIMMED: float(account.dimmed_kw.sum()) * today.horizon.step_hours,
    }


def _offer_figures(plan: Plan | None) -> Figures:
    if plan is None or plan.offer is None or not len(plan.offer.batteries):
        return {Figure.OFFER_ENERGY_MIN: np.nan, Figure.OFFER_ENERGY_MAX: np.nan}
    if plan.offered_kwh is not None:
        least_kwh, most_kwh = plan.offered_kwh
        return {Figure.OFFER_ENERGY_MIN: least_kwh, Figure.OFFER_ENERGY_MAX: most_kwh}
    batteries = Portfolio.of(plan.offer.batteries)
    return {
        Figure.OFFER_ENERGY_MIN: float(batteries.energy_min_kwh.sum()),
        Figure.OFFER_ENERGY_MAX: float(batteries.energy_max_kwh.sum()),
    }


def _coinciding_figures(today: DayInputs, aggregators: Sequence[AggregatorDay]) -> Figures:
    """The figures that depend on which of these aggregators' steps coincide."""
    power_kw = np.sum([each.power_kw for each in aggregators], axis=0)
    is_dimmed = np.any([each.account.dimmed_kw > 0 for each in aggregators], axis=0)
    return {
        Figure.PEAK: float(power_kw.max()),
        Figure.DIMMED_HOURS: float(is_dimmed.sum()) * today.horizon.step_hours,
    }
