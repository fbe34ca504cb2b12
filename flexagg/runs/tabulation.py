"""From the outcomes of a day to the tables and figures of its result."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.notes import Note
from flexagg.config.inputs import Inputs
from flexagg.config.scenario_file import as_keys
from flexagg.cosim.outcome import Outcome, bottlenecks, fleet_figures, shortfall_kwh
from flexagg.flexibility.greedy_schedules import cheapest_schedule
from flexagg.grid.assessment import Assessment
from flexagg.grid.element_limits import element_limits
from flexagg.grid.flows import Flows
from flexagg.grid.map_layout import layout
from flexagg.storage.power_tables import schedule_table
from flexagg.storage.run_result import FORMAT_VERSION, Result, StrategyResult
from flexagg.storage.versions import library_versions


def tabulate(inputs: Inputs, outcomes: dict[str, Outcome], failures: dict[str, str], notes: list[Note]) -> Result:
    horizon, scenario, price = inputs.horizon, inputs.scenario, inputs.prices.price_per_mwh
    without = Assessment(inputs.grid, inputs.grid.reference)
    best_kw = cheapest_schedule(inputs.fleet, horizon, price).sum(axis=0)
    details: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "horizon": {
            "start": horizon.start.isoformat(),
            "hours": scenario.time.hours,
            "step_minutes": horizon.step_minutes,
            "timezone": getattr(horizon.timezone, "key", None),
        },
        "currency": inputs.prices.currency,
        "fleet_size": len(inputs.source.stays.fleet) if inputs.source.stays.daily else None,
        "least_possible_cost": float(price @ best_kw * horizon.step_hours / 1000),
        "strategies": {},
        "worst": {},
        "bottlenecks": {},
        "failures": failures,
        "reference": without.figures,
        "notes": [note._asdict() for note in notes],
        "scenario": as_keys(scenario, lambda path: path.name),
    }
    tables = {}
    for name, outcome in outcomes.items():
        assessment = Assessment(inputs.grid, outcome.flows)
        details["strategies"][name] = fleet_figures(inputs, outcome) | assessment.figures
        details["worst"][name] = assessment.worst
        details["bottlenecks"][name] = [asdict(each) for each in bottlenecks(inputs, outcome)]
        tables[name] = _tables(inputs, assessment, outcome)
    prices = pd.DataFrame({"time": horizon.times, "price_per_mwh": price})
    (buses, branches, links), limits = layout(inputs.feeder), element_limits(inputs.feeder, scenario.limits)
    return Result(
        details,
        inputs.fleet.to_frame(horizon.timezone),
        prices,
        buses.assign(min_voltage_pu=limits.min_voltage_pu, max_voltage_pu=limits.max_voltage_pu),
        branches.assign(max_loading_percent=limits.max_loading_percent),
        links,
        tables,
        _tables(inputs, without, None),
    )


def _tables(inputs: Inputs, assessment: Assessment, outcome: Outcome | None) -> StrategyResult:
    horizon, fleet, plan = inputs.horizon, inputs.fleet, outcome.plan if outcome else None
    schedule_kw = outcome.schedule_kw if outcome else np.zeros((len(fleet), horizon.steps))
    power_kw, voltage = schedule_kw.sum(axis=0), assessment.flows.voltage_pu
    # A strategy without a plan buys what it draws.
    steps = pd.DataFrame({"time": horizon.times, "plan_kw": plan.power_kw if plan else power_kw, "power_kw": power_kw})
    lacking = shortfall_kwh(inputs, schedule_kw) * (outcome is not None)
    short = pd.DataFrame(
        {"ev_id": fleet.ev_id, "bus": fleet.bus, "energy_min_kwh": fleet.energy_min_kwh, "unserved_kwh": lacking}
    )
    farthest_phase = np.abs(voltage - 1).argmax(axis=2, keepdims=True)
    return StrategyResult(
        steps.join(assessment.steps),
        schedule_table(horizon, fleet.ev_id, schedule_kw),
        _bus_power(inputs, schedule_kw, assessment.flows),
        assessment.violations,
        assessment.elements,
        short[lacking > 0].sort_values("unserved_kwh", ascending=False, ignore_index=True),
        np.take_along_axis(voltage, farthest_phase, axis=2)[..., 0].astype(np.float32),
        assessment.flows.loading_percent.astype(np.float32),
        plan.offer if plan else None,
        _taps(inputs, assessment.flows),
    )


def _taps(inputs: Inputs, flows: Flows) -> pd.DataFrame | None:
    if not inputs.feeder.has_memory:
        return None
    step, column = np.indices(flows.tap_pos.shape).reshape(2, -1)
    element, index = (np.array(values)[column] for values in zip(*inputs.feeder.taps.transformers, strict=True))
    columns = {"element": element.astype(object), "index": index, "tap_pos": flows.tap_pos.ravel() + 0.0}
    return pd.DataFrame({"time": inputs.horizon.times[step]} | columns)


def _bus_power(inputs: Inputs, schedule_kw: Floats, flows: Flows) -> pd.DataFrame:
    grid, fleet = inputs.grid, inputs.fleet
    base = (grid.base_kva + 1j * flows.pv_kvar).sum(axis=2)
    ev = (grid.ev_kva(*fleet.places, schedule_kw) + 1j * flows.charger_kvar).sum(axis=2)
    used = base.any(axis=0) | ev.any(axis=0)
    used[grid.feeder.supplied.argmax()] |= not used.any()
    step, bus = np.nonzero(np.broadcast_to(used, base.shape))
    columns = {"time": grid.horizon.times[step], "bus": grid.feeder.buses[bus]}
    for name, power in (("base", base[step, bus].round(7)), ("ev", ev[step, bus].round(7))):
        columns |= {f"{name}_p_kw": power.real + 0.0, f"{name}_q_kvar": power.imag + 0.0}
    return pd.DataFrame(columns)
