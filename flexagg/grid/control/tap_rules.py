"""What a tap controller is asked to do, and how that is fitted to a net's transformers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.grid.control.taps import TapController, Transformer
from flexagg.grid.tables import numbers


@dataclass(frozen=True, eq=False)
class TapRule:
    """The voltages are indexed by transformer: `lower_pu`, `upper_pu` and, for continuous control, `set_pu`."""

    label: str
    element: str
    side: str
    voltages: pd.DataFrame
    levels: Sequence[float] = (0,)
    order: float = 0
    bounded: bool = True

    @property
    def is_continuous(self) -> bool:
        return "set_pu" in self.voltages


def obstacle(net: Any, element: str, index: int, side: str, continuous: bool) -> str:
    """Why a transformer cannot be regulated so, or ''."""
    if index not in net[element].index:
        return "is not in the net"
    row = net[element].loc[[index]]
    tabular = numbers(row, "tap_dependency_table")[0] == 1
    if f"{side}_bus" not in row:
        return f"has no side '{side}'"
    if f"{row['tap_side'].iloc[0]}_bus" not in row:
        return "has no tap changer (tap_side)"
    if not numbers(row, "tap_min")[0] <= numbers(row, "tap_max")[0]:
        return "has no range of taps (tap_min, tap_max)"
    if np.isnan(numbers(row, "tap_pos")[0]):
        return "has no tap position (tap_pos)"
    if tabular and continuous:
        return "takes its ratio from a table of whole positions, so it cannot move continuously"
    if not tabular and not abs(numbers(row, "tap_step_percent")[0]) > 0:
        return "has no tap step (tap_step_percent)"
    return ""


def fitted(rule: TapRule, net: Any) -> TapController | None:
    """As in pandapower, nothing is done for a transformer that is out of service or measures at an ext_grid."""
    rows = net[rule.element].loc[rule.voltages.index]
    held = net.ext_grid.bus[net.ext_grid.in_service]
    rows = rows[rows.in_service & ~rows[f"{rule.side}_bus"].isin(held)]
    if not len(rows):
        return None
    voltages, unbounded = rule.voltages.loc[rows.index], np.full(len(rows), np.inf)
    return TapController(
        rule.label,
        [Transformer(rule.element, int(index)) for index in rows.index],
        rule.levels,
        net.bus.index.get_indexer(rows[f"{rule.side}_bus"]),
        numbers(rows, "tap_min") if rule.bounded else -unbounded,
        numbers(rows, "tap_max") if rule.bounded else unbounded,
        _pu_per_tap(net, rows, rule.side),
        numbers(voltages, "lower_pu"),
        numbers(voltages, "upper_pu"),
        numbers(voltages, "set_pu") if rule.is_continuous else None,
    )


def step_pu(rows: pd.DataFrame) -> Floats:
    """A table of positions may come without a step. Then it is taken to be 1%, and to add turns as usual."""
    percent = np.nan_to_num(numbers(rows, "tap_step_percent"))
    return np.where(percent == 0, 1, percent) / 100


def _pu_per_tap(net: Any, rows: pd.DataFrame, side: str) -> Floats:
    def rated_pu(winding: str) -> Floats:
        return numbers(rows, f"vn_{winding}_kv") / numbers(net.bus.loc[rows[f"{winding}_bus"]], "vn_kv")

    ratio = rated_pu("mv" if side == "mv" else "lv") / rated_pu("hv")
    # More turns on the high-voltage side lower the voltage on the others.
    sign = np.where((rows["tap_side"] == "hv") == (side == "hv"), 1, -1)
    reversed_by_angle = np.cos(np.radians(numbers(rows, "tap_step_degree"))) < 0
    return np.asarray(step_pu(rows) * ratio * np.where(reversed_by_angle, -sign, sign))
