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
_MOST_LISTED = 5


def numbers(table: pd.DataFrame, column: str) -> Floats:
    """A column of numbers, with NaN for whatever is missing."""
    if column not in table:
        return np.full(len(table), np.nan)
    return pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)


def row_label(net: Any, element: str, index: int) -> str:
    return element_label(element, index, element_names(net[element].loc[[index]].reindex(columns=["name"]))[0])


def listed(labels: Sequence[str]) -> str:
    more = len(labels) - _MOST_LISTED
    return ", ".join(labels[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
