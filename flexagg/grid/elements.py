"""A net's buses, lines and transformers, as users name them."""

from __future__ import annotations

import unicodedata

import numpy as np
import pandas as pd

from flexagg.base.arrays import Ints, Labels
from flexagg.base.errors import InputError, suggest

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
    names = element_names(table)
    exactly, loosely = pd.Series(table.index, names), pd.Series(table.index, [_loose(name) for name in names])
    found = []
    for label, number, indexed in zip(distinct, numbers, is_index, strict=True):
        named, key = (exactly, label) if label in exactly.index else (loosely, _loose(label))
        matches = named.loc[[key]].tolist() if key in named.index else [number] if indexed else []
        if len(matches) > 1:
            raise InputError(f"{source}: {kind} '{label}' is the name of {len(matches)} in the feeder; use the index.")
        if not matches:
            hint = suggest(label, names) or ("" if label.isascii() else " If its letters look wrong, set the encoding.")
            raise InputError(f"{source}: {kind} '{label}' is no index or name in the feeder.{hint}")
        found.append(matches[0])
    return np.array(found, np.int64)[codes]


def _loose(name: str) -> str:
    """A name less what editors change in passing: letter case, kinds of space, and how accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
