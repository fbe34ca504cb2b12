"""A day that one strategy has played, and what it cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.config.inputs import Inputs
from flexagg.flexibility.greedy_schedules import immediate_schedule
from flexagg.grid.flows import Flows
from flexagg.strategies.interface import Bottleneck, Plan

_SHORT_KWH = 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """`schedule_kw` is what the vehicles of `Inputs.fleet` really drew, and `flows` is its AC power flow."""

    plan: Plan | None
    schedule_kw: Floats
    flows: Flows
    impossible_setpoints: int
    plan_seconds: float
    dispatch_seconds: float


def gained_kwh(inputs: Inputs, schedule_kw: Floats) -> Floats:
    """The energy at the plug with which charging alone would have left each battery as full."""
    if inputs.fleet.can_discharge:
        schedule_kw = inputs.fleet.storage.as_charging_kw(schedule_kw)
    return np.asarray(schedule_kw.sum(axis=1) * inputs.horizon.step_hours)


def shortfall_kwh(inputs: Inputs, schedule_kw: Floats) -> Floats:
    """What each vehicle lacks at its departure; 0 where that is under a watt-hour."""
    lacking = inputs.fleet.energy_min_kwh - gained_kwh(inputs, schedule_kw)
    return np.where(lacking > _SHORT_KWH, lacking, 0.0)


def bottlenecks(inputs: Inputs, outcome: Outcome) -> list[Bottleneck]:
    """The plan's bottlenecks, unless the day turned out so that every vehicle was served."""
    return list(outcome.plan.bottlenecks) if outcome.plan and shortfall_kwh(inputs, outcome.schedule_kw).any() else []


def fleet_figures(inputs: Inputs, outcome: Outcome) -> dict[str, float]:
    """The summary's figures on money, energy and service. NaN marks one that does not apply."""
    hours, plan, fleet = inputs.horizon.step_hours, outcome.plan, inputs.fleet
    price_per_kwh = inputs.prices.price_per_mwh / 1000
    power_kw = outcome.schedule_kw.sum(axis=0)
    deviation_kwh = (power_kw - (power_kw if plan is None else plan.power_kw)) * hours
    if inputs.imbalance_prices is None:
        surcharge = inputs.scenario.imbalance.surcharge_fraction
        imbalance_cost = surcharge * np.abs(price_per_kwh) @ np.abs(deviation_kwh)
    else:
        imbalance_cost = (inputs.imbalance_prices.price_per_mwh / 1000 - price_per_kwh) @ deviation_kwh
    discharged_kwh = -np.minimum(outcome.schedule_kw, 0).sum() * hours + 0.0
    wear_cost = discharged_kwh * inputs.scenario.aggregator.wear_per_mwh / 1000
    cost = price_per_kwh @ power_kw * hours + imbalance_cost + wear_cost
    # The paper's baseline: each vehicle takes the same energy, from its arrival on.
    gained = gained_kwh(inputs, outcome.schedule_kw)
    at_once_kw = immediate_schedule(fleet, inputs.horizon, np.maximum(gained, 0)).sum(axis=0)
    baseline_cost = price_per_kwh @ at_once_kw * hours
    saving = round(baseline_cost - cost, 9) + 0.0
    short_kwh = shortfall_kwh(inputs, outcome.schedule_kw)
    batteries = plan.offer.batteries if plan and plan.offer else ()
    figures = {
        "cost": cost,
        "energy_kwh": power_kw.sum() * hours,
        "peak_kw": power_kw.max(),
        "unserved_kwh": short_kwh.sum(),
        "unreachable_kwh": inputs.real_day.unreachable_kwh.sum(),
        "vehicles_short": int(np.count_nonzero(short_kwh)),
        "vehicles": len(fleet),
        "baseline_cost": baseline_cost,
        "saving": saving,
        "saving_percent": 100 * saving / abs(baseline_cost) if baseline_cost else np.nan,
        "imbalance_cost": imbalance_cost,
        "discharged_kwh": discharged_kwh,
        "wear_cost": wear_cost,
        "deviation_kwh": np.nan if plan is None else np.abs(deviation_kwh).sum(),
        "impossible_setpoints": outcome.impossible_setpoints,
        "fleet_energy_min_kwh": fleet.energy_min_kwh.sum(),
        "fleet_energy_max_kwh": fleet.energy_max_kwh.sum(),
        "offer_energy_min_kwh": sum(b.energy_min_kwh for b in batteries) if batteries else np.nan,
        "offer_energy_max_kwh": sum(b.energy_max_kwh for b in batteries) if batteries else np.nan,
    }
    return {name: value if isinstance(value, int) else float(value) for name, value in figures.items()}
