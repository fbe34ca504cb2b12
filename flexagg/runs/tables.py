"""The tables of one played day. Without an outcome, they are those of the day without vehicles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flexagg.base.arrays import Floats
from flexagg.base.horizon import Horizon
from flexagg.core.aggregator import aggregator_names
from flexagg.core.outcome import DayOutcome
from flexagg.core.settlement import Ledger
from flexagg.grid.feeder import Feeder
from flexagg.grid.limits.assessment import Assessment, share_past_limit
from flexagg.grid.power_flow.flows import Flows
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs
from flexagg.metrics.calls import Delivery

_BUS_POWER_COLUMNS = ["time", "bus", "base_p_kw", "base_q_kvar", "ev_p_kw", "ev_q_kvar"]
# A tenth of a milliwatt is exact enough to solve the power flow again, and keeps the file small.
_BUS_POWER_DECIMALS = 7


class DayTables(NamedTuple):
    """One day's rows of the tables that `StrategyResult` has under the same names."""

    steps: pd.DataFrame
    bus_power: pd.DataFrame
    violations: pd.DataFrame
    elements: pd.DataFrame
    short: pd.DataFrame
    voltage_pu: NDArray[np.float32]
    loading_percent: NDArray[np.float32]
    reserve_revenue: pd.DataFrame = pd.DataFrame()


def day_tables(today: DayInputs, assessment: Assessment, outcome: DayOutcome | None, *, in_detail: bool) -> DayTables:
    """Unless `in_detail`, there are no values for each bus and step, and only each step's worst violations."""
    if in_detail:
        flows = assessment.flows
        bus_power = _bus_power(today, outcome, flows)
        violations = assessment.violations
    else:
        flows = assessment.flows[:0]
        bus_power = pd.DataFrame(columns=_BUS_POWER_COLUMNS)
        violations = _worst_of_each_step(assessment.violations)
    return DayTables(
        steps=_steps(today, outcome).join(assessment.steps),
        bus_power=bus_power,
        violations=violations,
        elements=assessment.elements,
        short=_short(today, outcome),
        voltage_pu=_farthest_voltage_pu(flows),
        loading_percent=flows.loading_percent.astype(np.float32),
    )


def taps_table(feeder: Feeder, horizon: Horizon, tap_pos: Floats) -> pd.DataFrame | None:
    """From the [step, regulated transformer] positions; None if no transformer is regulated."""
    if not feeder.taps_can_move:
        return None
    step, transformer = np.indices(tap_pos.shape).reshape(2, -1)
    elements, indices = zip(*feeder.taps.transformers, strict=True)
    return pd.DataFrame(
        {
            "time": horizon.times[step],
            "element": np.array(elements, object)[transformer],
            "index": np.array(indices)[transformer],
            "tap_pos": _without_minus_zero(tap_pos.ravel()),
        }
    )


def peaks_table(run: RunInputs, ledger: Ledger | None) -> pd.DataFrame | None:
    """A row for each demand charge, month and meter, from the ledger at the run's end. None without such a charge."""
    meters = run.meters
    if ledger is None or meters is None or not meters.periods:
        return None
    period, meter = np.indices(ledger.peak_kw.shape).reshape(2, -1)
    billed = pd.DataFrame(meters.periods).iloc[period]
    if meters.bus is None:
        behind = {"aggregator": np.array(aggregator_names(run.scenario), object)[meter]}
    else:
        behind = {"bus": meters.bus[meter]}
    added_kw = (ledger.peak_kw - ledger.peak_without_vehicles_kw).ravel()
    return pd.DataFrame(
        {
            "month": billed["month"].to_numpy(),
            "name": billed["name"].to_numpy(),
            **behind,
            "rate_per_kw_month": billed["rate_per_kw_month"].to_numpy(),
            "share_of_month": billed["share_of_month"].to_numpy(),
            "peak_kw": ledger.peak_kw.ravel(),
            "peak_without_vehicles_kw": ledger.peak_without_vehicles_kw.ravel(),
            # At the run's end no stay goes on, so no step is open.
            "peak_on_arrival_kw": ledger.closed_peak_on_arrival_kw.ravel(),
            "demand_cost": meters.rate_per_kw[period] * added_kw,
        }
    )


def _steps(today: DayInputs, outcome: DayOutcome | None) -> pd.DataFrame:
    """The vehicles' columns of the table of steps."""
    aggregators = outcome.aggregators if outcome else ()

    def total(series: list[Floats]) -> Floats:
        return sum(series, np.zeros(today.horizon.steps))

    columns = {
        "plan_kw": total([each.bought_kw for each in aggregators]),
        "power_kw": total([each.power_kw for each in aggregators]),
    }
    if today.run.stays.actual.battery_kwh is not None:
        columns["discharge_kw"] = total([np.maximum(-each.schedule_kw, 0).sum(axis=0) for each in aggregators])
        columns["stored_kwh"] = total([each.account.stored_kwh for each in aggregators])
    if today.scenario.operator.mode == "dimming":
        columns["dimmed_kw"] = total([each.account.dimmed_kw for each in aggregators])
    if today.scenario.competitors:
        columns["own_plan_kw"] = total([each.bought_kw for each in aggregators[:1]])
        columns["own_power_kw"] = total([each.power_kw for each in aggregators[:1]])
    if today.reserve is not None:
        deliveries = [Delivery.of(each) for each in aggregators]
        columns["reserve_up_kw"] = total([each.bids.up_kw for each in deliveries])
        columns["reserve_down_kw"] = total([each.bids.down_kw for each in deliveries])
        columns["called_kw"] = total([each.called_kw for each in deliveries])
        columns["reserve_missed_kw"] = total([each.missed_kw for each in deliveries])
        if today.scenario.competitors:
            columns["own_called_kw"] = total([each.called_kw for each in deliveries[:1]])
    return pd.DataFrame({"time": today.horizon.times, **columns})


def _short(today: DayInputs, outcome: DayOutcome | None) -> pd.DataFrame:
    fleet = today.fleet
    nothing_kwh = np.zeros(len(fleet))
    table = pd.DataFrame(
        {
            "ev_id": fleet.ev_id,
            "bus": fleet.bus,
            # A lack that a stay took over is not part of what it leaves unserved.
            "energy_min_kwh": np.minimum(outcome.need_kwh, fleet.energy_min_kwh) if outcome else nothing_kwh,
            "unserved_kwh": outcome.unserved_kwh if outcome else nothing_kwh,
            "vehicle": fleet.vehicle,
        }
    )
    return table[table["unserved_kwh"] > 0]


def _worst_of_each_step(violations: pd.DataFrame) -> pd.DataFrame:
    if violations.empty:
        return violations
    share_past = share_past_limit(violations, "value")
    worst_rows = share_past.groupby([violations["time"], violations["quantity"]]).idxmax()
    return violations.loc[worst_rows]


def _farthest_voltage_pu(flows: Flows) -> NDArray[np.float32]:
    """[step, bus]: of three phases, the one farthest from 1 pu."""
    phase = np.abs(flows.voltage_pu - 1).argmax(axis=2, keepdims=True)
    return np.take_along_axis(flows.voltage_pu, phase, axis=2)[..., 0].astype(np.float32)


def _bus_power(today: DayInputs, outcome: DayOutcome | None, flows: Flows) -> pd.DataFrame:
    """A row for each step and each bus that has any power on this day."""
    grid = today.grid
    base_kva = (grid.base_kva + 1j * flows.pv_kvar).sum(axis=2)
    ev_kva = (outcome.ev_kva + 1j * flows.charger_kvar).sum(axis=2) if outcome else np.zeros_like(base_kva)
    is_listed = base_kva.any(axis=0) | ev_kva.any(axis=0)
    if not is_listed.any():
        # Even an idle feeder gets a row for each step.
        is_listed[grid.feeder.supplied.argmax()] = True
    step, bus = np.nonzero(np.broadcast_to(is_listed, base_kva.shape))
    table = {"time": grid.horizon.times[step], "bus": grid.feeder.buses[bus]}
    for name, power_kva in (("base", base_kva), ("ev", ev_kva)):
        rounded_kva = power_kva[step, bus].round(_BUS_POWER_DECIMALS)
        table[f"{name}_p_kw"] = _without_minus_zero(rounded_kva.real)
        table[f"{name}_q_kvar"] = _without_minus_zero(rounded_kva.imag)
    return pd.DataFrame(table)


def _without_minus_zero(values: Floats) -> Floats:
    return values + 0.0
