"""A study's tables in words and figures."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flexagg.files.study_result import WHOLE_NET, StudyResult
from flexagg.report import look

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Z = 1.96


def _finished(result: StudyResult) -> pd.DataFrame:
    figures = ["violation_steps", "failed_steps", "vehicles_short", "cost", "peak_kw"]
    runs = result.runs[result.runs["error"] == ""].reindex(columns=[*result.details["swept"], "strategy", *figures])
    return runs.assign(violated=runs["violation_steps"] + runs["failed_steps"] > 0, short=runs["vehicles_short"] > 0)


def _risks(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each group, the share of violated runs with Wilson's 95% interval, and the spreads."""
    groups = runs.groupby(keys, sort=False)
    share, count = groups["violated"].mean(), groups.size()
    half = _Z * np.sqrt(share * (1 - share) / count + (_Z / count / 2) ** 2)
    table = {"runs": count, "violation": share, "short": groups["short"].mean()}
    table |= {
        f"violation_{end}": (share + _Z**2 / count / 2 + sign * half) / (1 + _Z**2 / count)
        for end, sign in (("low", -1), ("high", 1))
    }
    for name in ("cost", "peak_kw"):
        table |= {name + end: groups[name].quantile(q) for end, q in (("", 0.5), ("_low", 0.05), ("_high", 0.95))}
    return pd.DataFrame(table).reset_index()


def _swept(result: StudyResult) -> list[str]:
    """The swept keys, with the fleet's size first."""
    keys = [key for key in result.details["swept"] if key != "strategies"]
    return sorted(keys, key=lambda key: key not in ("fleet.size", "fleet.penetration"))


def overview(result: StudyResult) -> pd.DataFrame:
    if result.capacity is not None:
        return _capacities(result.capacity[result.capacity["part"] == WHOLE_NET]).drop(columns="part")
    keys = [*_swept(result), "strategy"]
    risks = _risks(_finished(result), keys)
    forms = {
        "violation": "{violation:.0%} ({violation_low:.0%}–{violation_high:.0%})",
        "cars short": "{short:.0%}",
        "cost": "{cost:,.0f} ({cost_low:,.0f}–{cost_high:,.0f})",
        "peak kW": "{peak_kw:,.0f} ({peak_kw_low:,.0f}–{peak_kw_high:,.0f})",
    }
    rows: list[Any] = risks.to_dict("records")
    return risks[[*keys, "runs"]].assign(
        **{title: [form.format_map(row) for row in rows] for title, form in forms.items()}
    )


def _capacities(table: pd.DataFrame) -> pd.DataFrame:
    def worded(row: Any) -> tuple[str, ...]:
        upper = "or more" if pd.isna(row.interval_high) else f"to {row.interval_high:,.0f}"
        return (
            row.strategy,
            row.part,
            "≥ " * row.at_search_limit + f"{row.vehicles:,}",
            f"{row.interval_low:,} {upper}",
            row.binding or "–",
        )

    return pd.DataFrame(
        map(worded, table.itertuples()), columns=["strategy", "part", "vehicles", "90% interval", "binding"]
    )


def explanation(result: StudyResult) -> str:
    details = result.details
    if result.capacity is not None:
        return (
            f"The largest fleet at which no limit is broken and every car is served on {details['probability']:.0%} of "
            f"days, from {details['seeds']} seeds and fleets of up to {details['max_size']:,}."
        )
    return (
        f"Shares of {details['seeds']} seeds, which are the same for every strategy, with 95% intervals. Cost and peak "
        f"are medians, with the 5th and 95th percentiles. Runs that failed: {(result.runs['error'] != '').sum():,}."
    )


def _figures(result: StudyResult) -> Iterator[tuple[str, str, Figure]]:
    if result.capacity is not None:
        whole = result.capacity[result.capacity["part"] == WHOLE_NET]
        figure, (panel,) = look.panels("Vehicles")
        panel.bar(
            whole["strategy"], whole["vehicles"], 0.6, color=[look.style(name)["color"] for name in whole["strategy"]]
        )
        panel.vlines(
            whole["strategy"], whole["interval_low"], whole["interval_high"].fillna(result.details["max_size"]), "black"
        )
        panel.axhline(
            result.details["max_size"], color="black", linewidth=0.8, linestyle="--", label="end of the search"
        )
        yield "capacity", "Hosting capacity of the whole net, with its interval", look.with_legend(figure)
        return
    first, *others = _swept(result) or ["strategy"]
    figure, axes = look.panels("Violation (share of runs)", "Cost", "Peak (kW)")
    for name, own in _risks(_finished(result), list(dict.fromkeys([first, "strategy"]))).groupby(
        "strategy", sort=False
    ):
        own = own.sort_values(first)
        for panel, column in zip(axes, ("violation", "cost", "peak_kw"), strict=True):
            spread = (own[[f"{column}_low", f"{column}_high"]].T - own[column]).abs()
            panel.errorbar(
                own[first],
                own[column],
                spread,
                marker="o",
                markersize=4,
                capsize=3,
                label=name,
                **look.style(str(name)),
            )
    axes[-1].set_xlabel(first)
    pooled = f", pooled over {', '.join(others)}" * bool(others)
    yield "risk", f"Violations, cost and peak against {first}{pooled}", look.with_legend(figure)


def draw_study_report(result: StudyResult, folder: Path) -> None:
    capacity, errors = result.capacity, result.runs[result.runs["error"] != ""]
    look.write_page(
        folder,
        "study.html.jinja",
        _figures(result),
        title="Grid-impact study" if capacity is None else "Hosting capacity",
        overview=look.shown(overview(result), 500),
        explanation=explanation(result),
        parts=None if capacity is None else _capacities(capacity[capacity["part"] != WHOLE_NET]),
        elements={name: look.shown(own.drop(columns="strategy")) for name, own in result.elements.groupby("strategy")},
        errors=errors["error"].value_counts().head(10).to_dict(),
        notes=result.details["notes"],
    )
