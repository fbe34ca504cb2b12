"""The look that all figures share. Colours are Okabe and Ito's, which the colour-blind can tell apart."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDE_INCHES, NARROW_INCHES = 8.0, 3.9
SETTINGS: Any = {
    "font.size": 9,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    # Each PDF embeds its fonts, which is slow, so there is only one, and no bold.
    "axes.titlesize": 10.5,
    # A title at a fixed height saves measuring all ticks at each drawing.
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    # Users' names may hold dollar signs.
    "text.parse_math": False,
    # Journals refuse the default Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "flexagg",
}
LIMIT_LINE = {"color": "black", "linewidth": 0.9, "linestyle": (0, (6, 3))}
_MOST_LINES = 5
# A line of text and the layout's padding.
_LABEL_INCHES = 0.18
_RED, _BLUE, _PINK, _GREEN, _SKY, _ORANGE, _BLACK = _COLOURS = (
    "#D55E00", "#0072B2", "#CC79A7", "#009E73", "#56B4E9", "#E69F00", "#222222",
)  # fmt: skip
_DASHED, _DOTTED, _MIXED = (3, 1.2), (1, 1.2), (4, 1.2, 1, 1.2)


class Pen(NamedTuple):
    """A strategy's line. `dashes` are lengths on and off, in line widths."""

    colour: str
    dashes: tuple[float, ...] = ()

    @property
    def style(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": (0, self.dashes) if self.dashes else "-"}


_BUILT_IN_PENS = {
    "immediate": Pen(_RED),
    "app": Pen(_BLUE),
    "exact": Pen(_PINK, _DASHED),
    "grid-aware": Pen(_GREEN),
    "grid-optimal": Pen(_SKY, _DASHED),
    "valley-filling": Pen(_ORANGE),
    "earliest-deadline-first": Pen(_BLACK),
    "least-laxity-first": Pen(_SKY),
    "voltage-droop": Pen(_RED, _DASHED),
}
_OTHER_PENS = [Pen(colour, dashes) for dashes in (_MIXED, _DOTTED) for colour in _COLOURS]


def pens(strategies: Iterable[str]) -> dict[str, Pen]:
    """A strategy's pen follows from its name, unless another of the user's has taken that one."""
    chosen: dict[str, Pen] = {}
    for name in dict.fromkeys(strategies):
        first = zlib.crc32(name.encode()) % len(_OTHER_PENS)
        free = (pen for pen in _OTHER_PENS[first:] + _OTHER_PENS[:first] if pen not in chosen.values())
        chosen[name] = _BUILT_IN_PENS.get(name) or next(free, _OTHER_PENS[first])
    return chosen


def readable_groups(strategies: Sequence[str]) -> dict[str, Sequence[str]]:
    """As few groups as can each share a figure, by the ending of that figure's file name."""
    count = -(-len(strategies) // _MOST_LINES)
    size = -(-len(strategies) // max(count, 1))
    return {f"-{at + 1}" if at else "": strategies[at * size : (at + 1) * size] for at in range(count)}


def panels(width: float, labels: Sequence[str], panel_inches: float = 1.8) -> tuple[Figure, Any]:
    """A figure with a panel for each label of a vertical axis, one above the other."""
    from matplotlib.figure import Figure

    figure = Figure((width, 0.9 + panel_inches * len(labels)), layout="constrained")
    axes = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
    for panel, label in zip(axes, labels, strict=True):
        panel.set_ylabel(label)
    return figure, axes


def lay_out(figure: Figure) -> Figure:
    """Place the panels and their labels for good. Else each saving would draw the figure twice, and measure it anew."""
    from matplotlib.transforms import blended_transform_factory

    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    for panel in figure.axes:
        # Every label of a vertical axis stands at the figure's edge, so they line up.
        edge = blended_transform_factory(figure.transFigure, panel.transAxes)
        panel.yaxis.set_label_coords(_LABEL_INCHES / figure.get_figwidth(), 0.5, edge)
    return figure


def with_legend(figure: Figure, handles: Sequence[Any] | None = None, title: str | None = None) -> Figure:
    """Put the handles, or else all that has a label, above the figure in as few rows as fit."""
    found = handles or [handle for panel in figure.axes for handle in panel.get_legend_handles_labels()[0]]
    entries = {str(handle.get_label()): handle for handle in found}
    inches = [0.62 + 0.068 * len(label) for label in entries]
    columns = len(entries) if sum(inches) < figure.get_figwidth() else int(figure.get_figwidth() / max(inches))
    figure.legend(entries.values(), entries, title=title, loc="outside upper center", ncols=max(columns, 1))
    return figure


def short_label(text: str, length: int) -> str:
    """A user's text as it can stand in a figure."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return printable if len(printable) <= length else printable[: length - 1] + "…"
