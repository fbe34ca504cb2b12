"""A study: every combination of some scenario keys, times seeds."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import chdir
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from flexagg.cosim.inputs import Inputs
from flexagg.cosim.scenario import Scenario
from flexagg.cosim.scenario_file import load_scenario, locate, read_toml
from flexagg.errors import InputError, announce
from flexagg.files.output import check_folder, whole_folder
from flexagg.files.study_result import NAMES, StudyResult, write_study
from flexagg.report.look import FIGURES, PAGE
from flexagg.report.study_page import draw_study_report
from flexagg.settings import Settings, settings_from
from flexagg.strategies.loading import load_strategy
from flexagg.study.batch import FORMAT_VERSION, MAX_RUNS, Batch, Cluster
from flexagg.study.jobs import Row


class _StudyFile(Settings):
    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    scenario: str = "default"
    seeds: int = Field(default=1, ge=1)
    set: dict[str, Any] = Field(default={})
    sweep: dict[str, Any] = Field(default={})


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _cases(source: str | PathLike[str]) -> tuple[list[tuple[Row, Scenario]], int]:
    """Each combination's labels and scenario, and the number of seeds."""
    path = locate(source, "-study.toml")
    study = settings_from(_StudyFile, read_toml(path), where=f"{source}: ")
    sweep = dict(_dotted(study.sweep))
    for key, values in sweep.items():
        if not isinstance(values, list) or not values or key == "seed":
            raise InputError(f"{source}: sweep '{key}' must be a list of values of a scenario key other than seed.")
    with chdir(path.parent):
        base = load_scenario(study.scenario, study.set)
        count = (
            math.prod(map(len, sweep.values())) * study.seeds * (1 if "strategies" in sweep else len(base.strategies))
        )
        if count > MAX_RUNS:
            raise InputError(f"{source} asks for {count:,} runs; the limit is {MAX_RUNS:,}. Sweep fewer values.")
        combinations = (dict(zip(sweep, values, strict=True)) for values in product(*sweep.values()))
        return [(keys, load_scenario(base, keys)) for keys in combinations], study.seeds


def checked(scenario: Scenario) -> tuple[Inputs, list[str]]:
    """Read a study's first scenario before any run; return its inputs and its notes."""
    for spec in scenario.strategies:
        load_strategy(spec)
    announce(notes := (inputs := Inputs(scenario)).check())
    return inputs, [note.text for note in notes]


def _jobs(batch: Batch, cases: list[tuple[Row, Scenario]], seeds: int) -> list[tuple[Row, str]]:
    def cell(value: Any) -> Any:
        return value if isinstance(value, int | float) else json.dumps(value, default=str).strip('"')

    return [
        (
            {key: cell(value) for key, value in keys.items()} | {"seed": seed},
            batch.job(scenario.model_copy(update={"seed": seed})),
        )
        for keys, scenario in cases
        for seed in range(scenario.seed, scenario.seed + seeds)
    ]


def estimate_study(study: str | PathLike[str], out: Path) -> dict[str, float]:
    """Count the runs, and time the first and the last day that are still missing."""
    cases, seeds = _cases(study)
    inputs, _ = checked(cases[0][1])
    with Batch(out, Cluster(), progress=False) as batch:
        missing = batch.missing([job for _, job in _jobs(batch, cases, seeds)])
        _ = inputs.grid.reference
        timed = [
            sum(row["seconds"] for row in batch.try_here(job)) for job in dict.fromkeys(missing[:1] + missing[-1:])
        ]
    return {
        "runs": seeds * sum(len(scenario.strategies) for _, scenario in cases),
        "missing_runs": sum(len(json.loads(job)["strategies"]) for job in missing),
        "core_seconds": len(missing) * sum(timed) / max(len(timed), 1),
    }


def run_study(
    study: str | PathLike[str],
    out: str | PathLike[str],
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Run what `out` does not hold yet of a study file, and write its tables and its report."""
    cases, seeds = _cases(study)
    check_study_folder(Path(out))
    _, notes = checked(cases[0][1])
    with Batch(Path(out), Cluster(workers, scheduler), progress) as batch:
        jobs = _jobs(batch, cases, seeds)
        batch.complete([job for _, job in jobs])
        runs, elements = tabulated(batch, jobs)
    return saved(StudyResult({"swept": list(cases[0][0]), "seeds": seeds, "notes": notes}, runs, elements), Path(out))


def tabulated(batch: Batch, jobs: list[tuple[Row, str]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row a run, and the elements ranked by the runs in which they fail."""
    rows, failing = [], Counter[tuple[str, str]]()
    for labels, job in jobs:
        for row in batch.rows(job):
            failing.update((row["strategy"], label) for label in dict(row.get("faults", ())))
            rows.append(
                labels | {key: value for key, value in row.items() if key not in ("faults", "behind", "seconds")}
            )
    runs = pd.DataFrame(rows)
    runs = runs.astype({name: float for name in runs if runs[name].isna().all()})
    counts = runs["strategy"].value_counts()
    ranked = [(*key, count, count / counts[key[0]]) for key, count in failing.most_common()]
    return runs, pd.DataFrame(ranked, columns=["strategy", "element", "runs", "share_of_runs"])


def check_study_folder(folder: Path) -> None:
    check_folder(folder, (*NAMES, PAGE, FIGURES))
    if (folder / "summary.json").exists():
        raise InputError(f"{folder} holds the result of a run. Choose another folder.")


def saved(result: StudyResult, folder: Path) -> StudyResult:
    with whole_folder(folder, replaces=(*NAMES, FIGURES)) as draft:
        write_study(result, draft)
        draw_study_report(result, draft)
    return result
