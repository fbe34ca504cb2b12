"""The look that all reports share. Colours are Okabe and Ito's, which the colour-blind can tell apart."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from flexagg.report.words import spelt
from flexagg.strategies.built_in import BUILT_IN

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE, FIGURES = "report.html", "figures"
_COLOURS = ("#D55E00", "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
_STYLES = [{"color": colour, "linestyle": dash} for dash in ("-", "--", "-.", ":") for colour in _COLOURS]


def style(strategy: str) -> dict[str, Any]:
    """A strategy's line, which is the same in every figure."""
    own = len(BUILT_IN) + zlib.crc32(strategy.encode()) % (len(_STYLES) - len(BUILT_IN))
    return _STYLES[list(BUILT_IN).index(strategy) if strategy in BUILT_IN else own]


def panels(*labels: str) -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    figure = Figure((8, 1.2 + 2 * len(labels)), layout="constrained")
    axes = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
    for panel, label in zip(axes, labels, strict=True):
        panel.set(ylabel=label, axisbelow=True)
        panel.grid(color="0.92")
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = 6 if sum(map(len, labels)) < 55 else 4
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
    return figure


def shown(table: pd.DataFrame, most_rows: int = 15) -> pd.DataFrame:
    cells = table.head(most_rows).map(lambda value: spelt(value, "{:,.5g}") if isinstance(value, float) else value)
    return cells.rename(columns=lambda name: name.replace("_", " ").replace("kvah", "kVAh").replace("kwh", "kWh"))


def write_page(folder: Path, template: str, figures: Iterable[tuple[str, str, Figure]], **values: Any) -> None:
    """Save each figure, given with its file name and caption, and the page that holds them all."""
    (folder / FIGURES).mkdir()
    pictures = []
    for name, caption, figure in figures:
        figure.savefig(path := folder / FIGURES / f"{name}.svg", metadata={"Date": None})
        pictures.append((caption, base64.b64encode(path.read_bytes()).decode()))
    environment = Environment(loader=PackageLoader("flexagg.report", "."), autoescape=True, undefined=StrictUndefined)
    (folder / PAGE).write_text(environment.get_template(template).render(pictures=pictures, **values), encoding="utf-8")
