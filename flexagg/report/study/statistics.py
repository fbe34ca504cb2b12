"""The statistics of a sweep's runs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexagg.storage.study_result import StudyResult

_Z_95 = 1.96


def swept_keys(result: StudyResult) -> list[str]:
    """The swept keys other than the strategies, with the fleet's size first."""
    keys = [key for key in result.details["swept"] if key != "strategies"]
    return sorted(keys, key=lambda key: key not in ("fleet.size", "fleet.penetration"))


def risks(result: StudyResult, keys: list[str]) -> pd.DataFrame:
    """A row for each strategy and value of the keys, from the runs that finished.

    `violation` and `short` are shares of the runs, and `cost` and `peak_kw` medians. Each has a `_low` and a
    `_high`: Wilson's 95% interval for a share, and the 5th and 95th percentiles for the others.
    """
    figures = ["violation_steps", "failed_steps", "vehicles_short", "cost", "peak_kw"]
    runs = result.runs[result.runs["error"] == ""].reindex(columns=[*keys, "strategy", *figures])
    runs = runs.assign(violation=runs["violation_steps"] + runs["failed_steps"] > 0, short=runs["vehicles_short"] > 0)
    groups = runs.groupby([*keys, "strategy"], sort=False)
    table = {"runs": (count := groups.size())}
    for name in ("violation", "short"):
        share, pull = groups[name].mean(), _Z_95**2 / count
        half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        low, high = (((share + pull / 2 + sign * half) / (1 + pull)).clip(0, 1) for sign in (-1, 1))
        table |= {name: share, f"{name}_low": low, f"{name}_high": high}
    for name in ("cost", "peak_kw"):
        table |= {name + end: groups[name].quantile(q) for end, q in (("", 0.5), ("_low", 0.05), ("_high", 0.95))}
    return pd.DataFrame(table).reset_index()
