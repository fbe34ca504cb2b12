"""A result's figures. Colours are Okabe and Ito's, which the colour-blind can tell apart."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from flexagg.files.result import Result

_COLOURS = {"immediate": "#D55E00", "app": "#0072B2", "exact": "#E69F00", "grid-aware": "#009E73"}
_OTHER_COLOURS = ("#CC79A7", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")


class _Canvas:
    def __init__(self, result: Result) -> None:
        self.horizon = result.horizon
        self.edges = self.horizon.edges_s / 86400
        spare = cycle([{"color": colour, "linestyle": dash} for dash in _DASHES for colour in _OTHER_COLOURS])
        self.styles = {
            name: {"color": _COLOURS[name]} if name in _COLOURS else next(spare) for name in result.strategies
        }

    def panels(self, *labels: str) -> tuple[Figure, Any]:
        figure = Figure((8, 1.2 + 2 * len(labels)), layout="constrained")
        axes = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
        for panel, label in zip(axes, labels, strict=True):
            panel.set(ylabel=label, xlim=self.edges[[0, -1]])
            panel.grid(color="0.92")
            panel.set_axisbelow(True)
            panel.spines[["top", "right"]].set_visible(False)
        axes[-1].xaxis.set_major_locator(dates.AutoDateLocator(self.horizon.timezone))  # type: ignore[no-untyped-call]
        axes[-1].xaxis.set_major_formatter(dates.DateFormatter("%a %H:%M", self.horizon.timezone))  # type: ignore[no-untyped-call]
        axes[-1].set_xlabel(f"Local time ({self.horizon.timezone}), from {self.horizon.start:%d %B %Y}")
        return figure, axes

    def line(self, panel: Any, values: Any, **style: Any) -> None:
        panel.stairs(np.asarray(values, float), self.edges, baseline=None, linewidth=1.5, **style)


def figures(result: Result) -> Iterator[tuple[str, str, Figure]]:
    """Each figure with its file name and its caption."""
    canvas = _Canvas(result)
    yield "charging", "Charging against price", _with_legend(_charging(canvas, result))
    yield (
        "feeder",
        "The feeder's worst voltage and loading; a gap is a failed step",
        _with_legend(_feeder(canvas, result)),
    )
    for name, tables in result.strategies.items():
        if tables.offer or not np.allclose(tables.steps["plan_kw"], tables.steps["power_kw"], atol=0.01):
            figure, (panel,) = canvas.panels("Power (kW)")
            if tables.offer:
                low, high = np.sum([(b.power_min_kw, b.power_max_kw) for b in tables.offer.batteries], axis=0)
                panel.stairs(high, canvas.edges, baseline=low, fill=True, color="0.85", label="the offer's power band")
            canvas.line(panel, tables.steps["power_kw"], label="delivered", **canvas.styles[name])
            canvas.line(panel, tables.steps["plan_kw"], label="planned", color="black", linestyle=":")
            yield f"plan-{name}", f"The plan of {name}, and what was delivered", _with_legend(figure)


def _charging(canvas: _Canvas, result: Result) -> Figure:
    figure, (power, price) = canvas.panels("Fleet power (kW)", f"Price ({result.details['currency'] or 'money'}/MWh)")
    for name, tables in result.strategies.items():
        canvas.line(power, tables.steps["power_kw"], label=name, **canvas.styles[name])
    canvas.line(price, result.prices["price_per_mwh"], color="0.25")
    return figure


def _feeder(canvas: _Canvas, result: Result) -> Figure:
    panels = {
        "min_voltage_pu": ("Lowest voltage (pu)", "min_voltage_pu"),
        "max_line_loading_percent": ("Worst line (%)", "max_loading_percent"),
        "max_trafo_loading_percent": ("Worst transformer (%)", "max_loading_percent"),
        "max_trafo3w_loading_percent": ("Worst three-winding (%)", "max_loading_percent"),
        "max_unbalance_percent": ("Worst unbalance (%)", "max_unbalance_percent"),
    }
    known = result.reference.steps.dropna(axis=1, how="all")
    shown = [column for column in panels if column in known or column == "min_voltage_pu"]
    figure, axes = canvas.panels(*(panels[column][0] for column in shown))
    for panel, column in zip(axes, shown, strict=True):
        canvas.line(panel, result.reference.steps[column], label="no vehicles", color="0.6")
        for name, tables in result.strategies.items():
            canvas.line(panel, tables.steps[column], label=name, **canvas.styles[name])
        panel.axhline(
            result.details["limits"][panels[column][1]],
            color="black",
            linewidth=0.8,
            linestyle="--",
            label="limit",
        )
    return figure


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside upper center",
        ncols=6 if len(labels) <= 6 and max(map(len, labels)) < 13 else 3,
        frameon=False,
    )
    return figure
