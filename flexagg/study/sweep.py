"""Run a study file's sweep, or estimate how long that takes."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path
from typing import Any

from flexagg.config.inputs import Inputs
from flexagg.config.scenario import Scenario
from flexagg.storage.study_result import StudyResult
from flexagg.study import folder
from flexagg.study.job_store import JobStore
from flexagg.study.jobs import Row, run_job
from flexagg.study.study_file import read_study
from flexagg.study.workers import Workers


def run_study(
    study: str | PathLike[str],
    out: str | PathLike[str],
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Run what `out` does not hold yet of a study file, and write its tables and its report."""
    cases, seeds = read_study(study)
    details = folder.prepare(Path(out), Inputs(cases[0][1])) | {"swept": list(cases[0][0]), "seeds": seeds}
    store = JobStore(Path(out))
    jobs = _jobs(store, cases, seeds)
    with Workers(workers, scheduler) as team:
        store.complete([job for _, job in jobs], team, progress)
    result = StudyResult(details, *folder.tabulate(store, jobs))
    folder.save(result, Path(out))
    return result


def estimate_study(study: str | PathLike[str], out: Path) -> dict[str, float]:
    """Count the runs, and time the first and the last day that are still missing."""
    cases, seeds = read_study(study)
    folder.prepare(out, first := Inputs(cases[0][1]))
    store = JobStore(out)
    missing = store.missing([job for _, job in _jobs(store, cases, seeds)])
    # The day without vehicles is solved once for all runs, so it stays out of the timing.
    _ = first.grid.reference
    samples = dict.fromkeys(missing[:1] + missing[-1:])
    timed = [sum(row["seconds"] for row in run_job(job, store.files)) for job in samples]
    return {
        "runs": seeds * sum(len(scenario.strategies) for _, scenario in cases),
        "missing_runs": sum(len(json.loads(job)["strategies"]) for job in missing),
        "core_seconds": len(missing) * sum(timed) / max(len(timed), 1),
    }


def _jobs(store: JobStore, cases: list[tuple[Row, Scenario]], seeds: int) -> list[tuple[Row, str]]:
    def cell(value: Any) -> Any:
        return value if isinstance(value, int | float) else json.dumps(value, default=str).strip('"')

    return [
        (
            {key: cell(value) for key, value in keys.items()} | {"seed": seed},
            store.job(scenario.model_copy(update={"seed": seed})),
        )
        for keys, scenario in cases
        for seed in range(scenario.seed, scenario.seed + seeds)
    ]
