"""One scenario as a piece of work that any machine can do, and the rows that come of it."""

from __future__ import annotations

import json
import tempfile
import time
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flexagg.cosim.direct import play_directly
from flexagg.cosim.inputs import Inputs
from flexagg.cosim.outcome import fleet_figures, shortfall_kwh
from flexagg.cosim.scenario_file import load_scenario
from flexagg.errors import FlexaggError
from flexagg.grid.assessment import Assessment, elements_of
from flexagg.grid.feeder import element_label
from flexagg.strategies.built_in import check_ahead
from flexagg.strategies.loading import load_strategy

Row: TypeAlias = dict[str, Any]
INPUT_MARK = "flexagg-input:"


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="flexagg-")


def run_job(keys: str, files: Mapping[str, bytes]) -> list[Row]:
    """A row for each strategy. `keys` is a scenario as JSON, whose files are marked and named as in `files`."""
    folder = Path(_scratch().name)
    for name, content in files.items():
        if not (path := folder / name).exists():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
    scenario, rows = json.loads(keys.replace(INPUT_MARK, folder.as_posix() + "/")), []
    inputs = None
    for spec in scenario["strategies"]:
        name, started = spec.rpartition(":")[2], time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore"):
                inputs = inputs or Inputs(load_scenario(scenario))
                name = load_strategy(spec)[0]
                row = _played(inputs, spec) | {"error": ""}
        except Exception as error:
            text = str(error) if isinstance(error, FlexaggError) else repr(error)
            row = {"error": text.replace(folder.as_posix(), "inputs")}
        rows.append({"strategy": name, **row, "seconds": time.perf_counter() - started})
    return rows


def _played(inputs: Inputs, strategy: str) -> Row:
    """The summary's figures, with the vehicles and the faults behind each transformer."""
    check_ahead([strategy], inputs.day(inputs.truth.forecast))
    outcome, feeder = play_directly(inputs, strategy), inputs.feeder
    assessment = Assessment(inputs.grid, outcome.flows)
    faults: list[tuple[float, str, str]] = []
    at_buses, at_branches = feeder.supplies
    for quantity, _, blamed in assessment.breaches:
        positions = np.flatnonzero(blamed.any(axis=0))
        excess = np.abs(
            np.where(blamed[:, positions], quantity.values[:, positions], quantity.limit) / quantity.limit - 1
        )
        supplies = (at_branches if quantity.name == "loading_percent" else at_buses)[positions]
        labels = [element_label(*each) for each in elements_of(inputs.grid, quantity.name, positions).to_numpy()]
        faults += zip(-excess.max(axis=0, initial=0), labels, supplies, strict=True)
    at_vehicles = at_buses[feeder.positions(inputs.fleet.bus)]
    short = sorted(set(at_vehicles[shortfall_kwh(inputs, outcome.schedule_kw) > 0]))
    causes: dict[str, str] = {}
    for neck in outcome.plan.bottlenecks if outcome.plan else ():
        causes.setdefault(
            feeder.supply_of(neck.element, neck.index), element_label(neck.element, neck.index, neck.name)
        )
    named = [(label, supply) for _, label, supply in sorted(faults)] + [
        (causes.get(s, "cars left short"), s) for s in short
    ]
    supplies, counts = np.unique(at_vehicles, return_counts=True)
    behind = dict(zip(supplies.tolist(), counts.tolist(), strict=True))
    return fleet_figures(inputs, outcome) | assessment.figures | {"faults": named, "behind": behind}
