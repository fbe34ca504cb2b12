"""What the page of a run is filled with. Its order is that of templates/run.html.jinja."""

from __future__ import annotations

from pathlib import Path

import tomli_w

from flexagg.report import figure_style
from flexagg.report.html_page import write_page
from flexagg.report.phrases import counted
from flexagg.report.run import breakdowns, summary_tables, verdict
from flexagg.report.run.ageing import ageing_table
from flexagg.report.run.feeder_map import map_data
from flexagg.report.run.percent_of_limit import LEVELS
from flexagg.report.run.shared_warnings import warnings_of
from flexagg.results.run_result import Result


def draw_report(result: Result, folder: Path) -> None:
    """Write the report of a run of one day."""
    # matplotlib is slow to load, and a run without a folder does not need it.
    from flexagg.report.run.pictures import day_pictures

    write_page(folder, "run.html.jinja", day_pictures(result), page_values(result, day=result))


def page_values(result: Result, day: Result) -> dict[str, object]:
    """The template's values. `day` is the result itself or, of several days, the one that is shown in detail."""
    details = result.details
    return {
        "title": f"{_fleet_in_words(result)} on {counted(len(result.buses), 'bus', 'buses')}",
        "details": details,
        "horizon": result.horizon,
        "headline": verdict.headline(result),
        "lead": verdict.lead(result),
        "passed": any(verdict.passes(figures) for figures in details["strategies"].values()),
        "top_warnings": warnings_of(result),
        "basis": verdict.basis(result),
        "pens": figure_style.pens(result.strategies),
        "comparison": summary_tables.comparison(result),
        "verdicts": {name: verdict.verdict(result, name) for name in result.strategies},
        "offers": breakdowns.offer_table(result),
        "has_competitors": bool(details.get("aggregators")),
        "published": summary_tables.beside_published(result),
        "map": map_data(day),
        "levels": LEVELS,
        "breakdowns": breakdowns.breakdowns(result),
        "ageing": ageing_table(result),
        "broken": summary_tables.broken_elements(result),
        "short": summary_tables.short_vehicles(result),
        "scenario_text": tomli_w.dumps(details["scenario"]),
    }


def _fleet_in_words(result: Result) -> str:
    stays = len(result.fleet)
    # Only a generated or drawn fleet has a size. That counts the vehicles that never came too.
    vehicles = result.details.get("fleet_size")
    has_usual_days = "usual" in result.details.get("plug_in", "")
    if vehicles and not has_usual_days and result.worst_day is None and stays <= vehicles:
        return counted(stays, "vehicle")
    if not vehicles and "vehicle" in result.fleet and not result.fleet["vehicle"].equals(result.fleet["ev_id"]):
        vehicles = result.fleet["vehicle"].nunique()
    if vehicles:
        return f"{counted(stays, 'stay')} of {counted(vehicles, 'vehicle')}"
    return counted(stays, "stay")
