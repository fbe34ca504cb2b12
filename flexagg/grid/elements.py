"""A net's buses, lines and transformers, as users name them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexagg.arrays import Ints, Labels
from flexagg.errors import InputError

BRANCH_TABLES = ("line", "trafo", "trafo3w")


def element_label(element: str, index: int, name: str) -> str:
    return f"{element} {index}" + (f" '{name}'" if name else "")


def element_names(table: pd.DataFrame) -> Labels:
    return np.array(["" if pd.isna(name) else str(name) for name in table["name"]], object)


def find_indices(labels: Labels, table: pd.DataFrame, kind: str, source: str) -> Ints:
    """The indices of a net's table that users' labels stand for: indices if all are, and else names."""
    codes, distinct = pd.factorize(pd.Series(labels, dtype=object).astype(str))
    numbers = pd.to_numeric(distinct.to_series(), errors="coerce")
    if (is_index := numbers.isin(table.index).to_numpy()).all():
        return numbers.to_numpy(np.int64)[codes]
    named = pd.Series(table.index, element_names(table))
    found = []
    for label, number, indexed in zip(distinct, numbers, is_index, strict=True):
        matches = named.loc[[label]].tolist() if label in named.index else [number] if indexed else []
        if len(matches) != 1:
            fault = (
                f"is the name of {len(matches)} in the feeder; use the index"
                if matches
                else "is no index or name in the grid"
            )
            raise InputError(f"{source}: {kind} '{label}' {fault}.")
        found.append(matches[0])
    return np.array(found, np.int64)[codes]
