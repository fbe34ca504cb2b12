"""Make a net's stored tap positions count."""

from __future__ import annotations

from typing import Any

import numpy as np

from flexagg.base.notes import Note
from flexagg.grid.tables import TRANSFORMER_TABLES, listed, numbers, row_label


def complete_tap_changers(net: Any) -> list[Note]:
    """pandapower ignores the position of a tap changer without a type, which is how SimBench builds its nets."""
    untyped, off_neutral = 0, []
    for element in TRANSFORMER_TABLES:
        table = net[element]
        for tap in [tap for tap in ("tap", "tap2") if f"{tap}_pos" in table]:
            position, neutral = numbers(table, f"{tap}_pos"), numbers(table, f"{tap}_neutral")
            table[f"{tap}_pos"] = np.where(np.isnan(position), neutral, position)
            if f"{tap}_changer_type" not in table and f"{tap}_phase_shifter" in table:
                continue
            texts = table.reindex(columns=[f"{tap}_changer_type", f"{tap}_side"]).astype(object)
            kind, side = (column for _, column in texts.items())
            step_percent = numbers(table, f"{tap}_step_percent")
            lacking = (kind.isna() | kind.isin(["", "nan", "None"])) & side.isin(["hv", "mv", "lv"])
            lacking &= (abs(step_percent) > 0) & (numbers(table, "tap_dependency_table") != 1)
            if lacking.any():
                table[f"{tap}_changer_type"] = kind.mask(lacking, "Ratio")
                untyped += lacking.sum()
            shift_percent = np.nan_to_num((position - neutral) * step_percent)
            for at in np.flatnonzero(lacking & table.in_service & (shift_percent != 0)):
                off_neutral.append(f"{row_label(net, element, table.index[at])} by {shift_percent[at]:+g}%")
    if not untyped:
        return []
    text = "Tap changers without a tap_changer_type are taken as 'Ratio'; plain pandapower ignores their positions."
    if off_neutral:
        text += f" That changes the ratio of {listed(off_neutral)}. Set tap_pos to tap_neutral to undo it."
    return [Note(text, warning=bool(off_neutral or len(net.controller)))]
