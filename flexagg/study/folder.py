"""A study's folder: checked before the first run, and written after the last."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.notes import announce
from flexagg.config.assumptions import read_all
from flexagg.config.inputs import Inputs
from flexagg.report.html_page import FIGURES, PAGE
from flexagg.report.study.page import draw_study_report
from flexagg.storage.run_result import SUMMARY
from flexagg.storage.safe_writing import check_folder, whole_folder
from flexagg.storage.study_result import FORMAT_VERSION, NAMES, StudyResult, write_study
from flexagg.storage.versions import library_versions
from flexagg.strategies.loading import load_strategy
from flexagg.study.job_store import JobStore
from flexagg.study.jobs import WORKING_FIELDS, Row


def prepare(folder: Path, first: Inputs) -> dict[str, Any]:
    """Refuse a bad folder or a bad first scenario; return what study.json says of that scenario."""
    check_folder(folder, (*NAMES, PAGE, FIGURES))
    if (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds the result of a run. Choose another folder.")
    for spec in first.scenario.strategies:
        load_strategy(spec)
    announce(notes := read_all(first))
    return {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "currency": first.prices.currency,
        "notes": [note._asdict() for note in notes],
    }


def tabulate(store: JobStore, jobs: list[tuple[Row, str]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From jobs with their labels: a row a run, and the elements ranked by the runs in which they fail."""
    rows, failing = [], Counter[tuple[str, str]]()
    for labels, job in jobs:
        for row in store.rows(job):
            failing.update((row["strategy"], label) for label in dict(row.get("faults", ())))
            rows.append(labels | {key: value for key, value in row.items() if key not in WORKING_FIELDS})
    runs = pd.DataFrame(rows)
    runs = runs.astype({name: float for name in runs if runs[name].isna().all()})
    counts = runs["strategy"].value_counts()
    ranked = [(*key, count, count / counts[key[0]]) for key, count in failing.most_common()]
    return runs, pd.DataFrame(ranked, columns=["strategy", "element", "runs", "share_of_runs"])


def save(result: StudyResult, folder: Path) -> None:
    with whole_folder(folder, replaces=(*NAMES, FIGURES)) as draft:
        write_study(result, draft)
        draw_study_report(result, draft)
