"""Zero-sequence data: what `runpp_3ph` needs, and typical values for a net that lacks them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.tables import numbers, row_labels

# A neutral like the phases carries three times the zero-sequence current: Z0 = Z1 + 3 Z1.
_LINE_RATIO = 4
# The short-circuit power of a slack in MVA, by the highest rated voltage in kV for which it is assumed.
_SLACK_MVA = {1: 10, 60: 100, np.inf: 2000}
# With these, pandapower's model gives a transformer about its vk0_percent as seen from the low-voltage side.
_MAG0_PERCENT, _ZIGZAG_MAG0_PERCENT = 10_000, 100


class _Typical(NamedTuple):
    values: Any
    words: str = ""
    """How they follow from the net, unless they are one number or text."""


def complete_zero_sequence(net: Any, typical: bool) -> list[Note]:
    """A row that is out of service takes the typical values in any case, as they have no effect there."""
    assumed = []
    for element, columns in _typical_values(net).items():
        table = net[element]
        given = table.reindex(columns=list(columns))
        lacking = given[table.in_service].isna()
        rows = lacking.index[lacking.any(axis=1)]
        if len(rows) and not typical:
            first, names = row_labels(net, element, table.index == rows[0])[0], lacking.columns[lacking.loc[rows[0]]]
            raise InputError(
                f"grid.three_phase needs zero-sequence data: {first} lacks {', '.join(names)} ({len(rows):,} such). "
                'Add those columns to the net, or set grid.zero_sequence = "typical".'
            )
        for name, usual in columns.items():
            filled = given[name].astype(object).where(given[name].notna(), pd.Series(usual.values, table.index))
            table[name] = filled.astype(object if name == "vector_group" else float)
        if len(rows):
            values = [f"{name} = {each.words or each.values}" for name, each in columns.items() if lacking[name].any()]
            assumed.append(f"For {len(rows):,} of {len(lacking):,} in the table {element}: {', '.join(values)}.")
    text = (
        f"Zero-sequence data is assumed (grid.zero_sequence), and the phases' voltages rest on it. {' '.join(assumed)}"
    )
    return [Note(text, warning=True)] if assumed else []


def _typical_values(net: Any) -> dict[str, dict[str, _Typical]]:
    slack_kv = numbers(net.bus.loc[net.ext_grid.bus], "vn_kv")
    slack_mva = np.array(list(_SLACK_MVA.values()))[np.searchsorted(list(_SLACK_MVA), slack_kv)]
    mag0_percent = np.where(net.trafo["vector_group"] == "Yzn", _ZIGZAG_MAG0_PERCENT, _MAG0_PERCENT)

    def like(element: str, column: str, factor: int = 1) -> _Typical:
        return _Typical(factor * net[element][column], column if factor == 1 else f"{factor} × {column}")

    def one_of(values: Any) -> _Typical:
        return _Typical(values, " or ".join(f"{value:g}" for value in np.unique(values)))

    return {
        "ext_grid": {
            "s_sc_max_mva": one_of(slack_mva),
            "rx_max": _Typical(0.1),
            "x0x_max": _Typical(1),
            "r0x0_max": _Typical(0.1),
        },
        "line": {
            "r0_ohm_per_km": like("line", "r_ohm_per_km", _LINE_RATIO),
            "x0_ohm_per_km": like("line", "x_ohm_per_km", _LINE_RATIO),
            "c0_nf_per_km": like("line", "c_nf_per_km"),
        },
        "trafo": {
            "vector_group": _Typical("Dyn"),
            "vk0_percent": like("trafo", "vk_percent"),
            "vkr0_percent": like("trafo", "vkr_percent"),
            "mag0_percent": one_of(mag0_percent),
            "mag0_rx": _Typical(0),
            "si0_hv_partial": _Typical(0.9),
        },
    }
