"""The feeder's extreme figures, as tables, sentences and figures show them."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from flexagg.storage.run_result import Result

# The highest voltage is shown once it has come this near to its limit.
_NOTABLE_PU = 0.05


class Extreme(NamedTuple):
    """`key` names it in the summary and in the steps; `sign` is -1 where less is worse."""

    key: str
    title: str
    unit: str
    decimals: int
    limit_key: str
    sign: int = 1

    def limit(self, result: Result) -> float:
        return float(result.details["scenario"]["limits"][self.limit_key])

    def spelt(self, value: float) -> str:
        return f"{value:,.{self.decimals}f}{'%' if self.unit == '%' else ' ' + self.unit}"


_EXTREMES = (
    Extreme("min_voltage_pu", "lowest voltage", "pu", 3, "min_voltage_pu", -1),
    Extreme("max_voltage_pu", "highest voltage", "pu", 3, "max_voltage_pu"),
    Extreme("max_line_loading_percent", "worst line", "%", 1, "max_loading_percent"),
    Extreme("max_trafo_loading_percent", "worst transformer", "%", 1, "max_loading_percent"),
    Extreme("max_trafo3w_loading_percent", "worst three-winding", "%", 1, "max_loading_percent"),
    Extreme("max_unbalance_percent", "worst unbalance", "%", 2, "max_unbalance_percent"),
)


def extremes_of(result: Result) -> list[Extreme]:
    """Those that say something about this result's feeder."""
    figures = pd.DataFrame([result.details["reference"], *result.details["strategies"].values()], dtype=float)
    lowest, highest, *others = _EXTREMES
    shown = [lowest, highest] if (figures[highest.key] > highest.limit(result) - _NOTABLE_PU).any() else [lowest]
    return shown + [each for each in others if each.key in figures and figures[each.key].notna().any()]
