"""Figures over a horizon, by its local clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from flexagg.base.arrays import Floats
from flexagg.base.horizon import Horizon
from flexagg.report import figure_style

_dates: Any = dates
_STEP_LINE = {"linewidth": 1.5, "solid_joinstyle": "miter"}


def edges(horizon: Horizon) -> Floats:
    """The edges of the steps, as matplotlib counts time."""
    return np.asarray(_dates.date2num(horizon.edges_s.astype("datetime64[s]")))


def time_panels(horizon: Horizon, width: float, labels: Sequence[str], panel_inches: float = 1.8) -> tuple[Figure, Any]:
    figure, axes = figure_style.panels(width, labels, panel_inches)
    locator = _dates.AutoDateLocator(horizon.timezone, minticks=3, maxticks=int(width) + 2)
    # At midnight a tick shows the day instead of the hour.
    usual, new_day = ["%Y", "%b", "%a %d", "%H:%M", "%H:%M", "%S s"], ["", "%Y", "%d %b", "%a %d", "%H:%M", "%H:%M"]
    formatter = _dates.ConciseDateFormatter(locator, horizon.timezone, usual, zero_formats=new_day, show_offset=False)
    axes[-1].set(xlim=edges(horizon)[[0, -1]], xlabel=f"Local time, {horizon.timezone}, from {horizon.start:%d %b %Y}")
    # Fixed ticks, as a locator of dates is slow and would be asked hundreds of times.
    first, last = axes[-1].get_xlim()
    ends = _dates.num2date([first, last], horizon.timezone)
    ticks = [tick for tick in locator.tick_values(*ends) if first <= tick <= last]
    axes[-1].set_xticks(ticks, formatter.format_ticks(ticks))
    return figure, axes


def draw_steps(panel: Any, horizon: Horizon, values: Any, **style: Any) -> None:
    panel.plot(_corners(horizon), np.repeat(np.asarray(values, float), 2), **_STEP_LINE | style)


def draw_band(panel: Any, horizon: Horizon, low: Floats, high: Floats, **style: Any) -> None:
    panel.fill_between(_corners(horizon), np.repeat(low, 2), np.repeat(high, 2), linewidth=0, **style)


def _corners(horizon: Horizon) -> Floats:
    return np.repeat(edges(horizon), 2)[1:-1]
