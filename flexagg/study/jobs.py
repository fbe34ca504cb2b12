"""One scenario as a piece of work that any machine can do, and the rows that come of it."""

from __future__ import annotations

import json
import re
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flexagg.base.arrays import Labels
from flexagg.base.errors import FlexaggError
from flexagg.base.notes import Note
from flexagg.config.assumptions import read_all
from flexagg.config.inputs import Inputs
from flexagg.config.scenario_file import load_scenario
from flexagg.cosim.outcome import Outcome, bottlenecks, fleet_figures, shortfall_kwh
from flexagg.cosim.outcome_notes import outcome_notes
from flexagg.cosim.plain_loop import play_directly
from flexagg.grid.assessment import Assessment
from flexagg.grid.elements import element_label
from flexagg.grid.limits import elements_at, supplies_of
from flexagg.strategies.built_in import check_ahead
from flexagg.strategies.loading import load_strategy
from flexagg.study.fitting import LEFT_SHORT, faults_of_fitting, fitting_settles_it

Row: TypeAlias = dict[str, Any]
INPUT_MARK = "flexagg-input:"
# A job's key for the file with its net, where the scenario names one to be built.
BUILT_NET = "built_net"
# A job's key that asks only whether the day holds, so that its other figures may be left out.
VERDICT_ONLY = "verdict_only"
# Beside the summary's figures, a row has what failed, how many vehicles are behind each transformer, its warnings,
# and its time.
WORKING_FIELDS = ("faults", "behind", "warnings", "seconds")


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="flexagg-")


def run_job(keys: str, files: Mapping[str, bytes]) -> list[Row]:
    """A row for each strategy. `keys` is a scenario as JSON, whose files are marked and named as in `files`."""
    folder = Path(_scratch().name)
    for name, content in files.items():
        # A write that ran out of space has left a shorter file.
        if not (path := folder / name).exists() or path.stat().st_size != len(content):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
    scenario, rows = json.loads(keys.replace(INPUT_MARK, folder.as_posix() + "/")), []
    inputs, built_net, verdict_only = None, scenario.pop(BUILT_NET), scenario.pop(VERDICT_ONLY)
    for spec in scenario["strategies"]:
        name, started = spec.rpartition(":")[2], time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore"):
                inputs = inputs or Inputs(load_scenario(scenario), built_net=built_net and Path(built_net))
                # The feeder and its day without vehicles serve many runs, so they are no part of one run's time.
                _, name, started = inputs.forecast_grid.reference, load_strategy(spec)[0], time.perf_counter()
                is_fitted = verdict_only and fitting_settles_it(inputs, spec)
                row = (_fitted(inputs) if is_fitted else _played(inputs, spec, name)) | {"error": ""}
        except Exception as error:
            text = str(error) if isinstance(error, FlexaggError) else repr(error)
            row = {"error": re.sub(rf"{re.escape(folder.as_posix())}/\w+/", "", text)}
        rows.append({"strategy": name, **row, "seconds": time.perf_counter() - started})
    return rows


def _played(inputs: Inputs, strategy: str, name: str) -> Row:
    check_ahead([strategy], inputs.day(inputs.real_day.forecast))
    outcome, feeder = play_directly(inputs, strategy), inputs.feeder
    assessment = Assessment(inputs.grid, outcome.flows)
    supplies = _supplies(inputs)
    causes: dict[str, str] = {}
    for neck in bottlenecks(inputs, outcome):
        label = element_label(neck.element, neck.index, neck.name)
        if neck.element == "connection":
            causes.setdefault(supplies_of(inputs.grid, "connection")[neck.index], label)
        else:
            causes.setdefault(feeder.supply_of(neck.element, neck.index), label)
    short = sorted(set(supplies[shortfall_kwh(inputs, outcome.schedule_kw) > 0]))
    faults = _broken_elements(assessment) + [
        (causes.get(supply) or causes.get("", LEFT_SHORT), supply) for supply in short
    ]
    figures = fleet_figures(inputs, outcome)
    notes = outcome_notes(inputs, name, outcome, figures)
    return figures | assessment.figures | _working_fields(inputs, faults, notes)


def _fitted(inputs: Inputs) -> Row:
    """A row with the columns of a played day, empty but for what fitting tells."""
    faults, grid, idle_kw = faults_of_fitting(inputs), inputs.grid, np.zeros((len(inputs.fleet), inputs.horizon.steps))
    idle = fleet_figures(inputs, Outcome(None, idle_kw, grid.reference, 0, 0, 0))
    row = dict.fromkeys(idle | Assessment(grid, grid.reference[:1]).figures, np.nan)
    row |= {key: idle[key] for key in ("vehicles", "unreachable_kwh", "fleet_energy_min_kwh", "fleet_energy_max_kwh")}
    row |= {"violation_steps": 0, "failed_steps": int((~grid.reference.converged).sum())}
    return row | ({} if faults else {"vehicles_short": 0, "unserved_kwh": 0}) | _working_fields(inputs, faults, [])


def _supplies(inputs: Inputs) -> Labels:
    """The transformer that feeds each vehicle."""
    return inputs.feeder.supplies[0][inputs.feeder.positions(inputs.fleet.bus)]


def _working_fields(inputs: Inputs, faults: list[tuple[str, str]], notes: list[Note]) -> Row:
    warned = [(note.text, note.topic) for note in (*read_all(inputs), *notes) if note.warning]
    return {"faults": faults, "behind": Counter(_supplies(inputs)), "warnings": warned}


def _broken_elements(assessment: Assessment) -> list[tuple[str, str]]:
    """Each element that the fleet takes past a limit, with the transformer that feeds it; the worst first."""
    grid, found = assessment.grid, list[tuple[float, str, str]]()
    for quantity, _, blamed in assessment.breaches:
        if len(positions := np.flatnonzero(blamed.any(axis=0))):
            percent_past = np.where(blamed, quantity.percent_past, 0)[:, positions].max(axis=0)
            labels = [element_label(*each) for each in elements_at(grid, quantity.of, positions).to_numpy()]
            found += zip(-percent_past, labels, supplies_of(grid, quantity.of)[positions], strict=True)
    return [(label, supply) for _, label, supply in sorted(found)]
