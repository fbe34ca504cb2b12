"""The top of each kind of report, as a terminal or a notebook shows it: tables, verdict and warnings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flexagg.report.reinforcement import wording as reinforcement_wording
from flexagg.report.run import caveats, summary_tables, verdict
from flexagg.report.run.shared_warnings import warnings_of
from flexagg.report.study import coincidence, scorecard
from flexagg.report.study import summary_tables as study_tables
from flexagg.report.study import verdict as study_verdict
from flexagg.report.table import Table
from flexagg.results.details import NoteDetails
from flexagg.results.reinforcement_result import Reinforcement
from flexagg.results.run_result import Result
from flexagg.results.scorecard import Scorecard
from flexagg.results.study_result import StudyResult, errors_of

_MOST_ERRORS = 3


class KeyedTable(NamedTuple):
    """A table, and the words that explain it."""

    table: Table
    key: str = ""


class Outline(NamedTuple):
    """`caveats` qualify the verdict, a line each. `basis` says what the figures rest on."""

    tables: Sequence[KeyedTable]
    headline: str
    lead: str
    warnings: Sequence[str]
    caveats: Sequence[str] = ()
    basis: str = ""
    errors: Sequence[str] = ()


def outline_of(result: object) -> Outline:
    match result:
        case Result():
            return _of_a_run(result)
        case StudyResult():
            return _of_a_study(result)
        case Reinforcement():
            return _of_a_reinforcement(result)
        case Scorecard():
            return _of_a_scorecard(result)
    raise TypeError(f"A {type(result).__name__} has no report.")


def _of_a_run(result: Result) -> Outline:
    tables = [KeyedTable(summary_tables.comparison(result))]
    published = summary_tables.beside_published(result)
    if published is not None:
        tables.append(KeyedTable(published, result.details["scenario"]["published"]["remark"]))
    return Outline(
        tables,
        headline=verdict.headline(result),
        lead=verdict.lead(result),
        warnings=[note.text for note in warnings_of(result)],
        caveats=caveats.caveats(result),
        basis=verdict.assumptions(result),
        errors=list(result.failures.values()),
    )


def _of_a_study(result: StudyResult) -> Outline:
    tables = []
    curves = coincidence.table(result)
    if curves:
        tables.append(KeyedTable(curves, coincidence.table_key(result)))
    overview = study_tables.overview(result)
    if overview.rows:
        tables.append(KeyedTable(overview, study_tables.overview_key(result)))
    commonest_errors = errors_of(result).value_counts().head(_MOST_ERRORS)
    return Outline(
        tables,
        headline=study_verdict.headline(result),
        lead=study_verdict.lead(result),
        warnings=_warnings(result.details["notes"]),
        basis=study_verdict.referee(result),
        errors=[f"{count} × {error}" for error, count in commonest_errors.items()],
    )


def _of_a_reinforcement(result: Reinforcement) -> Outline:
    tables = [KeyedTable(reinforcement_wording.overview(result), reinforcement_wording.overview_key(result))]
    by_size = reinforcement_wording.by_size(result)
    if by_size:
        tables.append(KeyedTable(by_size, "The investment by the fleet's size."))
    return Outline(
        tables,
        headline=reinforcement_wording.headline(result),
        lead=reinforcement_wording.lead(result),
        warnings=_warnings(result.details["notes"]),
    )


def _of_a_scorecard(card: Scorecard) -> Outline:
    thresholds = ", ".join(f"{name} ≤ {most:g}" for name, most in card.thresholds.items())
    return Outline(
        [KeyedTable(scorecard.scorecard(card))],
        headline=scorecard.headline(card),
        lead="",
        warnings=_warnings(card.notes),
        caveats=scorecard.misses(card),
        basis=f"Thresholds: {thresholds}.",
        errors=[error for error in card["error"].unique() if error][:_MOST_ERRORS],
    )


def _warnings(notes: Iterable[NoteDetails]) -> list[str]:
    return [note["text"] for note in notes if note["warning"]]
