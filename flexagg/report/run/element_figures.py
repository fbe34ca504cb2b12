"""The heat map of the worst elements, and the feeder's map as a figure."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from flexagg.base.arrays import Floats, Ints
from flexagg.report import figure_style
from flexagg.report.run.feeder_map import Drawing
from flexagg.report.run.percent_of_limit import (
    LEVELS,
    NO_RESULT,
    element_labels,
    levels,
    percent_of_limit,
    unknown_as_least,
    worst_step,
)
from flexagg.report.run.time_axis import edges, time_panels
from flexagg.results.run_result import Result

_HEAT_MAP_ROWS = {"transformer": 3, "line": 2, "bus": 2}
_LONGEST_ROW_LABEL = 30

_MAPS_IN_A_ROW = 2
_LEGEND_INCHES = 0.4
_TITLE_INCHES = 0.3
# A feeder with more buses than this is drawn with thinner lines.
_MANY_BUSES = 500
# From this level on, an element is near its limit or past it, and its line is thicker.
_FIRST_THICK_LEVEL = 3
# Some viewers skip a stroke without any length. This is a share of the drawing's width.
_DOT_LENGTH = 1e-4


def heat_map(result: Result, strategies: Sequence[str], width: float) -> Figure:
    """A panel for each strategy, with a row of colours over the day for each of its worst elements."""
    figure, axes = time_panels(result.horizon, width, [""] * len(strategies), panel_inches=1.35)
    start, end = edges(result.horizon)[[0, -1]]
    labels = element_labels(result)
    has_gaps = False
    for panel, name in zip(axes, strategies, strict=True):
        percent = percent_of_limit(result, name)
        worst = _worst_elements(result, percent)
        cells = levels(percent[:, worst]).T
        panel.imshow(
            cells,
            cmap=ListedColormap(list(LEVELS.values())),
            vmin=0,
            vmax=len(LEVELS) - 1,
            aspect="auto",
            extent=(start, end, len(worst), 0),
            interpolation="none",
        )
        row_labels = [_row_label(labels[element], width) for element in worst]
        panel.set_yticks(np.arange(len(worst)) + 0.5, row_labels, fontsize=8)
        panel.hlines(range(1, len(worst)), start, end, color="white", linewidth=0.8)
        panel.set_title(name)
        panel.grid(False)
        has_gaps |= not cells.all()
    return _with_levels(figure, has_gaps)


def _worst_elements(result: Result, percent: Floats) -> Ints:
    """The few transformers, lines and buses that come nearest to their limits, or farthest past them."""
    branch_kinds = np.where(result.branches["element"] == "line", "line", "transformer")
    kinds = np.concatenate([np.full(len(result.buses), "bus"), branch_kinds])
    highest_percent = unknown_as_least(percent).max(axis=0)
    worst_first = np.argsort(-highest_percent, kind="stable")
    shown = []
    for kind, row_count in _HEAT_MAP_ROWS.items():
        of_this_kind = worst_first[kinds[worst_first] == kind]
        shown.append(of_this_kind[:row_count])
    return np.concatenate(shown)


def _row_label(label: str, width: float) -> str:
    if width > figure_style.NARROW_INCHES:
        return figure_style.short_label(label, _LONGEST_ROW_LABEL)
    # A phone has room only for the kind and the index, which stand before the quoted name.
    return label.split(" '")[0]


def worst_maps(result: Result, strategies: Sequence[str], width: float) -> Figure:
    """Each strategy's map at its worst step."""
    drawing = Drawing.of(result)
    columns = min(len(strategies), _MAPS_IN_A_ROW)
    rows = math.ceil(len(strategies) / columns)
    row_inches = _TITLE_INCHES + width / columns * drawing.height
    figure = figure_style.blank_figure(width, _LEGEND_INCHES + rows * row_inches)
    line_width = 0.5 if len(drawing.places) > _MANY_BUSES else 1.2
    # A map that has its row to itself is larger, and so are its lines.
    line_width *= math.sqrt(_MAPS_IN_A_ROW / columns)
    has_gaps = False
    for number, name in enumerate(strategies, start=1):
        percent = percent_of_limit(result, name)
        step = worst_step(percent)
        bus_levels, branch_levels = np.split(levels(percent[step]), [len(drawing.places)])
        panel = figure.add_subplot(rows, columns, number, aspect="equal", xticks=[], yticks=[])
        _draw_map(panel, drawing, bus_levels, branch_levels, line_width)
        panel.set_title(f"{name}, {result.horizon.time(step):%a %H:%M}")
        panel.set_axis_off()
        has_gaps |= not bus_levels.all()
    return _with_levels(figure, has_gaps)


def _draw_map(
    panel: Axes, drawing: Drawing, bus_levels: NDArray[np.uint8], branch_levels: NDArray[np.uint8], line_width: float
) -> None:
    panel.plot(*drawing.strokes(drawing.links), color="0.7", linewidth=line_width)
    # The worse an element, the later it is drawn, so that nothing hides it.
    for level, colour in enumerate(LEVELS.values()):
        branches = drawing.strokes(drawing.ends[branch_levels == level])
        panel.plot(*branches, color=colour, linewidth=2 * line_width if level >= _FIRST_THICK_LEVEL else line_width)

        # Dots are one path of round-capped strokes, since thousands of markers are slow to write.
        buses = np.flatnonzero(bus_levels == level)
        dot_x, dot_y = drawing.strokes(np.column_stack([buses, buses]))
        # Each stroke is three points: its start, its end and a gap.
        dot_x[1::3] += _DOT_LENGTH
        panel.plot(dot_x, dot_y, color=colour, linewidth=3 * line_width, solid_capstyle="round", snap=False)

        low_sides = drawing.ends[drawing.is_transformer & (branch_levels == level), 1]
        square_x, square_y = drawing.places[low_sides].T
        panel.plot(square_x, square_y, "s", color=colour, markeredgecolor="black", markeredgewidth=0.6, zorder=3)


def _with_levels(figure: Figure, has_gaps: bool) -> Figure:
    """Add the legend. It ends with the colour for no result, if that is used."""
    colours = {label: colour for label, colour in LEVELS.items() if label != NO_RESULT}
    if has_gaps:
        colours[NO_RESULT] = LEVELS[NO_RESULT]
    return figure_style.with_colour_key(figure, colours, "Percent of the limit")
