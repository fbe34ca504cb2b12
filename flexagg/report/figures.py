"""A result's figures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from flexagg.files.result import Result
from flexagg.report import look
from flexagg.report.feeder_map import labels, strain_percent

_HEAT_ROWS = 8


class _Canvas:
    def __init__(self, result: Result) -> None:
        self.horizon = result.horizon
        self.edges = self.horizon.edges_s / 86400

    def panels(self, *titles: str) -> tuple[Figure, Any]:
        figure, axes = look.panels(*titles)
        axes[-1].set_xlim(self.edges[[0, -1]])
        axes[-1].xaxis.set_major_locator(dates.AutoDateLocator(self.horizon.timezone))  # type: ignore[no-untyped-call]
        axes[-1].xaxis.set_major_formatter(dates.DateFormatter("%a %H:%M", self.horizon.timezone))  # type: ignore[no-untyped-call]
        axes[-1].set_xlabel(f"Local time ({self.horizon.timezone}), from {self.horizon.start:%d %B %Y}")
        return figure, axes

    def line(self, panel: Any, values: Any, **style: Any) -> None:
        panel.stairs(np.asarray(values, float), self.edges, baseline=None, linewidth=1.5, **style)


def figures(result: Result) -> Iterator[tuple[str, str, Figure]]:
    """Each figure with its file name and its caption."""
    canvas = _Canvas(result)
    yield "charging", "Charging against price", look.with_legend(_charging(canvas, result))
    yield (
        "feeder",
        "The feeder's worst voltage and loading; a gap is a failed step",
        look.with_legend(_feeder(canvas, result)),
    )
    yield "elements", "The most strained elements over the day", _heat(canvas, result)
    for name, tables in result.strategies.items():
        if tables.offer or not np.allclose(tables.steps["plan_kw"], tables.steps["power_kw"], atol=0.01):
            figure, (panel,) = canvas.panels("Power (kW)")
            if tables.offer:
                low, high = np.sum([(b.power_min_kw, b.power_max_kw) for b in tables.offer.batteries], axis=0)
                panel.stairs(high, canvas.edges, baseline=low, fill=True, color="0.85", label="the offer's power band")
            canvas.line(panel, tables.steps["power_kw"], label="delivered", **look.style(name))
            canvas.line(panel, tables.steps["plan_kw"], label="planned", color="black", linestyle=":")
            yield f"plan-{name}", f"The plan of {name}, and what was delivered", look.with_legend(figure)


def _charging(canvas: _Canvas, result: Result) -> Figure:
    figure, (power, price) = canvas.panels("Fleet power (kW)", f"Price ({result.details['currency'] or 'money'}/MWh)")
    for name, tables in result.strategies.items():
        canvas.line(power, tables.steps["power_kw"], label=name, **look.style(name))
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
            canvas.line(panel, tables.steps[column], label=name, **look.style(name))
        panel.axhline(
            result.details["limits"][panels[column][1]], color="black", linewidth=0.8, linestyle="--", label="limit"
        )
    return figure


def _heat(canvas: _Canvas, result: Result) -> Figure:
    strains = [strain_percent(result, tables) for tables in result.strategies.values()]
    peak, buses = np.nan_to_num(strains).max(axis=(0, 1)), len(result.buses)
    worst = np.r_[buses + np.argsort(-peak[buses:])[: _HEAT_ROWS - 3], np.argsort(-peak[:buses])[:3]]
    names = [text[:28].replace("$", r"\$") for text in np.array(labels(result))[worst]]
    figure, axes = canvas.panels(*result.strategies)
    figure.set_figheight(1 + 1.4 * len(axes))
    for panel, strain in zip(axes, strains, strict=True):
        extent = *canvas.edges[[0, -1]], len(worst) - 0.5, -0.5
        image = panel.imshow(
            strain[:, worst].T, "RdYlBu_r", vmin=0, vmax=200, aspect="auto", extent=extent, interpolation="none"
        )
        panel.set_yticks(range(len(worst)), names, fontsize=7)
        panel.grid(False)
    axes[-1].tick_params("x", labelsize=7)
    figure.colorbar(image, ax=axes, label="% of the way to the limit", extend="max", aspect=40)
    return figure
