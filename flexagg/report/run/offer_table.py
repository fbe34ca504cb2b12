"""What a run's offers are worth, as a table."""

from __future__ import annotations

from flexagg.report.table import Cell, Table, cell
from flexagg.storage.run_result import Result

_COLUMNS = {
    "batteries": ("batteries", "{:,}"),
    "movable_share": ("energy that can move", "{:.0%}"),
    "fleet_movable_share": ("in the fleet", "{:.0%}"),
    "lowest_peak_kw": ("lowest peak (kW)", "{:,.1f}"),
    "peak_ratio": ("times the fleet's", "{:.2f}"),
}


def offer_table(result: Result) -> Table:
    """It has no rows for a result of release 0.1.0, which lacks these figures."""
    rows = [
        [Cell(name), *(cell(figures[key], form) for key, (_, form) in _COLUMNS.items())]
        for name, figures in result.details.get("offers", {}).items()
    ]
    return Table(["strategy", *(title for title, _ in _COLUMNS.values())], rows)
