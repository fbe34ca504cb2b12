"""The report: one HTML file that works offline, and its figures as files for papers."""

from __future__ import annotations

import base64
from os import PathLike
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from flexagg.files.output import check_folder, whole_folder
from flexagg.files.result import Result, load_result
from flexagg.report import words

PAGE, FIGURES = "report.html", "figures"
_MOST_ROWS = 15


def write_report(folder: str | PathLike[str]) -> Path:
    """Make a result folder's report again from its stored files."""
    result = load_result(folder)
    check_folder(Path(folder), (PAGE, FIGURES))
    with whole_folder(Path(folder), replaces=[FIGURES]) as draft:
        draw_report(result, draft)
    return Path(folder) / PAGE


def draw_report(result: Result, folder: Path) -> None:
    from flexagg.report.figures import figures

    (folder / FIGURES).mkdir()
    pictures = []
    for name, caption, figure in figures(result):
        figure.savefig(path := folder / FIGURES / f"{name}.svg", metadata={"Date": None})
        pictures.append((caption, base64.b64encode(path.read_bytes()).decode()))
    elements = {"Without vehicles": result.reference.elements} | {n: t.elements for n, t in result.strategies.items()}
    environment = Environment(loader=PackageLoader("flexagg.report", "."), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template("run.html.jinja").render(
        details=result.details,
        horizon=result.horizon,
        headline=words.headline(result),
        comparison=words.comparison(result),
        bound=words.bound(result),
        verdicts={name: words.verdict(result, name) for name in result.strategies},
        published=words.beside_published(result),
        pictures=pictures,
        violations={name: (len(table), _shown(table)) for name, table in elements.items() if len(table)},
        short={name: (len(t.short), _shown(t.short)) for name, t in result.strategies.items() if len(t.short)},
    )
    (folder / PAGE).write_text(page, encoding="utf-8")


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.head(_MOST_ROWS).map(
        lambda value: words.spelt(value, "{:,.5g}") if isinstance(value, float) else value
    )
    return cells.rename(columns=lambda name: name.replace("_", " ").replace("kvah", "kVAh").replace("kwh", "kWh"))
