"""Reading a net's tables, and naming their rows in messages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.grid.elements import element_label, element_names

BASE_LOAD_TABLES = ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "storage")
TRANSFORMER_TABLES = ("trafo", "trafo3w")
FACTS_TABLES = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_MOST_LISTED = 5


def numbers(table: pd.DataFrame, column: str) -> Floats:
    """A column of numbers, with NaN for whatever is missing."""
    if column not in table:
        return np.full(len(table), np.nan)
    return pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)


def stored_kw(table: pd.DataFrame) -> float:
    """The active power of a table of loads or static generators, with their scaling."""
    return float((table.filter(regex="^p_([abc]_)?mw$").sum(axis=1) * table.scaling).sum() * 1000)


def row_labels(net: Any, element: str, chosen: Any) -> list[str]:
    """The labels of the rows that a mask chooses."""
    if not np.any(chosen):
        return []
    rows = net[element][np.asarray(chosen, bool)].reindex(columns=["name"])
    return [element_label(element, *row) for row in zip(rows.index, element_names(rows), strict=True)]


def row_label(net: Any, element: str, index: int) -> str:
    return row_labels(net, element, net[element].index == index)[0]


def listed(labels: Sequence[str]) -> str:
    more = len(labels) - _MOST_LISTED
    return ", ".join(labels[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
