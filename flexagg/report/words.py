"""A result in plain words and short tables, for the terminal and the report alike."""

from __future__ import annotations

from typing import Any

import pandas as pd

from flexagg.files.result import Result
from flexagg.grid.feeder import element_label

SAVING_BASIS = "Savings are against charging on arrival at equal energy: each vehicle takes the same kWh."
_WORST = {
    "min_voltage_pu": "lowest voltage {:.3f} pu",
    "max_line_loading_percent": "worst line {:.1f}%",
    "max_trafo_loading_percent": "worst transformer {:.1f}%",
    "max_trafo3w_loading_percent": "worst three-winding transformer {:.1f}%",
    "max_unbalance_percent": "worst unbalance {:.2f}%",
}


def spelt(value: Any, form: str) -> str:
    return "–" if pd.isna(value) else form.format(value)


def holds(figures: dict[str, Any]) -> bool:
    return not (figures["violation_steps"] or figures["failed_steps"])


def comparison(result: Result) -> pd.DataFrame:
    columns = {
        "cost": (f"cost {result.details['currency']}".strip(), "{:,.2f}"),
        "saving_percent": ("saving", "{:.1f}%"),
        "peak_kw": ("peak kW", "{:,.0f}"),
        "vehicles_short": ("cars short", "{:,}"),
        "min_voltage_pu": ("min pu", "{:.3f}"),
        "max_line_loading_percent": ("line", "{:.1f}%"),
        "max_trafo_loading_percent": ("trafo", "{:.1f}%"),
    }
    rows = [
        {"strategy": name}
        | {title: spelt(figures[key], form) for key, (title, form) in columns.items()}
        | {"feeder": "holds" if holds(figures) else "FAILS"}
        for name, figures in result.details["strategies"].items()
    ]
    return pd.DataFrame(rows)


def headline(result: Result) -> str:
    details = result.details
    good = {name: f for name, f in details["strategies"].items() if holds(f) and not f["vehicles_short"]}
    text = "No strategy both serves every car and keeps the feeder within its limits."
    if good:
        best = min(good, key=lambda name: good[name]["cost"])
        text = f"{best} is the cheapest strategy that serves every car while the feeder holds."
    if steps := details["reference"]["preexisting_violation_steps"]:
        text += f" Without any vehicle, limits are already broken in {steps} steps; only worsening them counts."
    return text


def bound(result: Result) -> str:
    least = _money(result, result.details["least_possible_cost"])
    return f"{SAVING_BASIS} The exact optimum, which ignores the grid, costs {least}."


def verdict(result: Result, name: str) -> str:
    figures, horizon = result.details["strategies"][name], result.horizon
    served = f"All {figures['vehicles']:,} cars are served."
    if figures["vehicles_short"]:
        served = "{vehicles_short:,} of {vehicles:,} cars lack {unserved_kwh:,.1f} kWh in all.".format(**figures)
    faults = [f"breaks a limit in {figures['violation_steps']}"] * bool(figures["violation_steps"])
    faults += [f"has no power-flow solution in {figures['failed_steps']}"] * bool(figures["failed_steps"])
    feeder = f"The feeder {' and '.join(faults)} of {horizon.steps} steps" if faults else "The feeder holds"
    worst = [
        f"{form.format(figures[key])} ({_element(at)}, {horizon.time(at['step']):%a %H:%M})"
        for key, form in _WORST.items()
        if (at := result.details["worst"][name].get(key))
    ]
    sentences = [
        f"Costs {_money(result, figures['cost'])}.",
        served,
        f"{feeder}{': ' * bool(worst)}{', '.join(worst)}.",
    ]
    sentences += [
        f"Bottleneck: {_element(each)} leaves {each['unserved_kwh']:,.1f} kWh unserved in "
        f"{horizon.describe(each['steps'])}."
        for each in result.details["bottlenecks"][name][:3]
    ]
    if figures["impossible_setpoints"]:
        sentences.append(f"{figures['impossible_setpoints']:,} impossible set-points were clipped.")
    return " ".join(sentences)


def beside_published(result: Result) -> pd.DataFrame | None:
    published = result.details["published"]
    if not published or not (ours := result.details["strategies"].get(published["strategy"])):
        return None
    rows = [(key, f"{value:,.1f}", spelt(ours.get(key), "{:,.1f}")) for key, value in published["figures"].items()]
    return pd.DataFrame(rows, columns=["figure", published["source"], "this run"])


def _money(result: Result, amount: float) -> str:
    return f"{amount:,.2f} {result.details['currency']}".strip()


def _element(at: dict[str, Any]) -> str:
    return element_label(at["element"], at["index"], at["name"])
