"""A validation's scorecard, worded."""

from __future__ import annotations

from typing import Any

import pandas as pd

from flexagg.report.table import Cell, Table, cell

_COLUMNS = {
    "vehicles_short": ("vehicles short", "{:,.0f}"),
    "unserved_percent": ("unserved", "{:.1f}%"),
    "unreachable_kwh": ("unreachable (kWh)", "{:,.1f}"),
    "impossible_setpoints": ("impossible set-points", "{:,.0f}"),
    "deviation_percent": ("off the plan", "{:.1f}%"),
    "cost": ("cost", "{:z,.2f}"),
    "violation_steps": ("violated steps", "{:,.0f}"),
    "seconds_per_step": ("seconds a step", "{:.4f}"),
}


def scorecard(card: pd.DataFrame) -> Table:
    """Each day is named once, beside the strategy under test, with the references below."""
    records: list[Any] = card.assign(day=card["day"].mask(card["day"].duplicated(), "")).to_dict("records")
    rows = [
        [Cell(each["day"]), Cell(each["strategy"]), *(cell(each[key], form) for key, (_, form) in _COLUMNS.items())]
        for each in records
    ]
    return Table(["day", "strategy", *(title for title, _ in _COLUMNS.values())], rows, text_columns=2)
