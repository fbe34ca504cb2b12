"""A report again, from a folder's stored files."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from flexagg.base.errors import InputError
from flexagg.report.html_page import FIGURES, PAGE
from flexagg.report.run.page import draw_report
from flexagg.report.study.page import draw_study_report
from flexagg.storage.run_result import SUMMARY, Result, load_result
from flexagg.storage.safe_writing import check_folder, whole_folder
from flexagg.storage.study_result import STUDY, load_study


def write_report(folder: str | PathLike[str]) -> Path:
    """Make the report of a run or a study again from its stored files, and return the page's path."""
    root = Path(folder)
    if not ((root / STUDY).exists() or (root / SUMMARY).exists()):
        raise InputError(f"'{root}' has no {SUMMARY} and no {STUDY}. Name the folder that a run or a study wrote.")
    result = load_study(root) if (root / STUDY).exists() else load_result(root)
    check_folder(root, (PAGE, FIGURES))
    with whole_folder(root, replaces=[FIGURES]) as draft:
        if isinstance(result, Result):
            draw_report(result, draft)
        else:
            draw_study_report(result, draft)
    return root / PAGE
