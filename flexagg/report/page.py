"""The report: one HTML file that works offline, and its figures as files for papers."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from flexagg.files.output import check_folder, whole_folder
from flexagg.files.result import Result, load_result
from flexagg.files.study_result import STUDY, load_study
from flexagg.report import look, words
from flexagg.report.feeder_map import map_data
from flexagg.report.study_page import draw_study_report


def write_report(folder: str | PathLike[str]) -> Path:
    """Make the report of a run or a study again from its stored files."""
    root = Path(folder)
    result = load_study(root) if (root / STUDY).exists() else load_result(root)
    check_folder(root, (look.PAGE, look.FIGURES))
    with whole_folder(root, replaces=[look.FIGURES]) as draft:
        if isinstance(result, Result):
            draw_report(result, draft)
        else:
            draw_study_report(result, draft)
    return root / look.PAGE


def draw_report(result: Result, folder: Path) -> None:
    from flexagg.report.figures import figures

    elements = {"Without vehicles": result.reference.elements} | {n: t.elements for n, t in result.strategies.items()}
    look.write_page(
        folder,
        "run.html.jinja",
        figures(result),
        title=f"{result.horizon.start:%d %B %Y}",
        details=result.details,
        horizon=result.horizon,
        headline=words.headline(result),
        # The verdict first: a narrow screen shows only the first columns.
        comparison=words.comparison(result).set_index(["strategy", "feeder", "cars short"]).reset_index(),
        bound=words.bound(result),
        verdicts={name: words.verdict(result, name) for name in result.strategies},
        published=words.beside_published(result),
        map=map_data(result),
        violations={name: (len(table), look.shown(table)) for name, table in elements.items() if len(table)},
        short={name: (len(t.short), look.shown(t.short)) for name, t in result.strategies.items() if len(t.short)},
    )
