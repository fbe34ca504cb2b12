"""A day's record as a file: numpy arrays without pickles, one of which holds the rest as JSON."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.horizon import epoch_seconds, local_times
from flexagg.base.notes import Note
from flexagg.core.settlement import Ledger
from flexagg.cosim.messages import bottleneck_from_message, plan_from_message, plan_to_message
from flexagg.fleet.day_by_day import Account
from flexagg.flexibility.model.battery import ENERGY_RANGE, POWER_BAND
from flexagg.flexibility.model.portfolio import Portfolio
from flexagg.metrics.faults import Fault
from flexagg.results.figures import from_names
from flexagg.runs.day_record import AggregatorRecord, DayRecord, Measures
from flexagg.runs.tables import DayTables
from flexagg.strategies.calls import Calls
from flexagg.strategies.interface import Plan

# Raise this with any change below, so that a run which another layout began starts afresh.
LAYOUT = 9
_Arrays: TypeAlias = dict[str, Any]


def write_record(record: DayRecord, path: Path) -> None:
    measures = record.measures
    plain = {
        "figures": measures.figures,
        "severity": measures.severity,
        "base_load_notes": measures.base_load_notes,
        "extreme_steps": measures.extreme_steps,
        "worst": measures.worst,
        "aggregator_figures": measures.aggregator_figures,
        "group_figures": measures.group_figures,
        "bottlenecks": [asdict(each) for each in measures.bottlenecks],
        "faults": measures.faults,
        "notes": measures.notes,
        "reference_tap_pos": record.reference_tap_pos,
        "operator_notes": record.operator_notes,
        "held_caps_kw": None if record.held_caps_kw is None else list(record.held_caps_kw.items()),
        "plans": [plan_to_message(_without_portfolio(each.plan)) for each in record.aggregators],
    }
    text = json.dumps(plain, default=lambda array: array.tolist())
    arrays: _Arrays = {
        "json": np.frombuffer(text.encode(), np.uint8),
        "tap_pos": measures.tap_pos,
        "transformer_loading_percent": measures.transformer_loading_percent,
    }
    for number, aggregator in enumerate(record.aggregators):
        arrays |= _in_folder(f"aggregator {number}", _aggregator_arrays(aggregator))
    if record.tables is not None:
        arrays |= _in_folder("tables", _table_arrays(record.tables))
    if record.ledger is not None:
        arrays |= _in_folder("ledger", record.ledger._asdict())
    np.savez(path, **arrays)


def read_record(path: Path, timezone: tzinfo) -> DayRecord:
    with np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
    plain = json.loads(arrays["json"].tobytes())
    measures = Measures(
        figures=from_names(plain["figures"]),
        severity=plain["severity"],
        tap_pos=arrays["tap_pos"],
        transformer_loading_percent=arrays["transformer_loading_percent"],
        base_load_notes=[Note(*each) for each in plain["base_load_notes"]],
        extreme_steps=plain["extreme_steps"],
        worst=plain["worst"],
        aggregator_figures=[from_names(each) for each in plain["aggregator_figures"]],
        group_figures=[from_names(each) for each in plain["group_figures"]],
        bottlenecks=[bottleneck_from_message(each) for each in plain["bottlenecks"]],
        faults=[Fault(*each) for each in plain["faults"]],
        notes=[Note(*each) for each in plain["notes"]],
    )
    aggregators = [
        _aggregator_from(_folder(f"aggregator {number}", arrays), plan) for number, plan in enumerate(plain["plans"])
    ]
    table_arrays = _folder("tables", arrays)
    ledger_arrays = _folder("ledger", arrays)
    tap_pos = plain["reference_tap_pos"]
    return DayRecord(
        measures=measures,
        tables=_tables_from(table_arrays, timezone) if table_arrays else None,
        reference_tap_pos=None if tap_pos is None else np.array(tap_pos, float),
        aggregators=aggregators,
        operator_notes=[Note(*each) for each in plain["operator_notes"]],
        held_caps_kw=None if plain["held_caps_kw"] is None else dict(plain["held_caps_kw"]),
        ledger=Ledger(**ledger_arrays) if ledger_arrays else None,
    )


def _in_folder(folder: str, arrays: _Arrays) -> _Arrays:
    return {f"{folder}/{name}": values for name, values in arrays.items()}


def _folder(folder: str, arrays: _Arrays) -> _Arrays:
    """The arrays that `_in_folder` has put there. A single number comes back as one."""
    prefix = f"{folder}/"
    inside = {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}
    return {name: values if np.ndim(values) else np.asarray(values).item() for name, values in inside.items()}


def _aggregator_arrays(aggregator: AggregatorRecord) -> _Arrays:
    own = {name: values for name, values in aggregator._asdict().items() if name not in ("plan", "account", "calls")}
    if aggregator.calls is not None:
        own |= _in_folder("calls", aggregator.calls._asdict())
    portfolio = _portfolio_of(aggregator.plan)
    if portfolio is not None:
        own |= _in_folder("portfolio", _portfolio_arrays(portfolio))
    return own | _in_folder("account", aggregator.account._asdict())


def _aggregator_from(arrays: _Arrays, plan: dict[str, Any] | None) -> AggregatorRecord:
    own = {name: values for name, values in arrays.items() if name in AggregatorRecord._fields}
    call_arrays = _folder("calls", arrays)
    return AggregatorRecord(
        plan=_with_portfolio(plan_from_message(plan), _folder("portfolio", arrays)),
        account=Account(**_folder("account", arrays)),
        calls=Calls(**call_arrays) if call_arrays else None,
        **own,
    )


# An exact offer has thousands of batteries, which are slow to turn into JSON and back. So they are kept as arrays,
# and the plan's JSON holds only the first of them.


def _portfolio_of(plan: Plan | None) -> Portfolio | None:
    if plan is None or plan.offer is None or not isinstance(plan.offer.batteries, Portfolio):
        return None
    return plan.offer.batteries


def _with_batteries(plan: Plan, batteries: Portfolio) -> Plan:
    assert plan.offer is not None
    return replace(plan, offer=replace(plan.offer, batteries=batteries))


def _without_portfolio(plan: Plan | None) -> Plan | None:
    portfolio = _portfolio_of(plan)
    if plan is None or portfolio is None:
        return plan
    return _with_batteries(plan, portfolio[:1])


def _with_portfolio(plan: Plan | None, arrays: _Arrays) -> Plan | None:
    if plan is None or plan.offer is None or not arrays:
        return plan
    horizon = plan.offer.horizon
    limits = {key: arrays[key] for key in ENERGY_RANGE}
    for key in POWER_BAND:
        stretches = _folder(key, arrays)
        limits[key] = np.repeat(stretches["values"], stretches["lengths"]).reshape(-1, horizon.steps)
    return _with_batteries(plan, Portfolio(**limits, step_hours=horizon.step_hours))


def _portfolio_arrays(portfolio: Portfolio) -> _Arrays:
    arrays = {key: getattr(portfolio, key) for key in ENERGY_RANGE}
    for key in POWER_BAND:
        arrays |= _in_folder(key, _stretches(getattr(portfolio, key).ravel()))
    return arrays


def _stretches(values: Floats) -> _Arrays:
    """The value and the length of each stretch of equal values."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return {"values": values[starts], "lengths": np.diff(starts, append=len(values))}


def _table_arrays(tables: DayTables) -> _Arrays:
    arrays: _Arrays = {}
    for name, table in tables._asdict().items():
        if isinstance(table, pd.DataFrame):
            arrays |= _in_folder(name, {str(column): _column_array(values) for column, values in table.items()})
        else:
            arrays[name] = table
    return arrays


def _tables_from(arrays: _Arrays, timezone: tzinfo) -> DayTables:
    tables: dict[str, Any] = {}
    for name in DayTables._fields:
        tables[name] = arrays[name] if name in arrays else _frame_from(_folder(name, arrays), timezone)
    return DayTables(**tables)


def _column_array(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return epoch_seconds(column)
    values = column.infer_objects().to_numpy()
    return values.astype(str) if values.dtype == object else values


def _frame_from(columns: _Arrays, timezone: tzinfo) -> pd.DataFrame:
    if "time" in columns:
        columns = columns | {"time": local_times(columns["time"].astype(float), timezone)}
    return pd.DataFrame(columns)
