"""Hosting capacity: the largest fleet at which, with a stated probability, the feeder holds and all are served.

A seed's larger fleets contain its smaller ones, so it is taken to fail from some size on. The answer and its
interval are order statistics of these sizes, and only the seeds that can be among the lowest are searched.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.cosim.scenario_file import ScenarioSource, load_scenario
from flexagg.errors import InputError, RunError
from flexagg.files.study_result import WHOLE_NET, StudyResult
from flexagg.study.batch import Batch, Cluster
from flexagg.study.jobs import Row
from flexagg.study.sweep import check_study_folder, checked, saved, tabulated

_VEHICLES_PER_HOUSEHOLD = 4
_MOST_SEEDS = 2000
_COARSER = 4


class _Search(NamedTuple):
    """One strategy and one part of the net. `seen` holds each seed's rows by fleet size."""

    part: str
    sizes: Sequence[int]
    seen: list[dict[int, Row]]

    def cause(self, row: Row) -> str | None:
        faults = (label for label, supply in row["faults"] if self.part in (WHOLE_NET, supply))
        return "a power flow that fails" if row["failed_steps"] else next(faults, None)

    def brackets(self) -> list[tuple[int, int]]:
        """For each seed, the places in `sizes` between which its capacity lies, both included."""
        found = []
        for rows in self.seen:
            first_bad = min((size for size, row in rows.items() if self.cause(row)), default=np.inf)
            last_good = max((size for size in rows if size < first_bad), default=0)
            low, high = np.searchsorted(self.sizes, [last_good + 0.5, first_bad]) - 1
            found.append((int(low), int(high)))
        return found

    def probes(self, rank: int) -> list[tuple[int, int]]:
        """The seeds and sizes to try next, until the `rank` lowest capacities are known."""
        ranked = sorted(enumerate(self.brackets()), key=lambda each: (each[1][1], -each[1][0]))
        halves = [(seed, self.sizes[(low + high + 1) // 2]) for seed, (low, high) in ranked[:rank] if low < high]
        bar = ranked[:rank][-1][1][1]
        return halves or [(seed, self.sizes[bar]) for seed, (low, _) in ranked[rank:] if low < bar]

    def answer(self, ranks: tuple[int, int, int]) -> Row:
        ranked = sorted((low, seed) for seed, (low, _) in enumerate(self.brackets()))
        sizes = [0, *(self.sizes[low] for low, _ in ranked)]
        lowest, capacity, highest = (sizes[rank] for rank in ranks)
        rows = [row for each in self.seen for row in each.values()]
        behind = sum(row["behind"].get(self.part, 0) for row in rows) / max(sum(row["vehicles"] for row in rows), 1)
        share = 1 if self.part == WHOLE_NET else behind
        causes = (
            next(filter(None, map(self.cause, (r for _, r in sorted(self.seen[seed].items())))), "")
            for _, seed in ranked[: ranks[2]]
        )
        return {
            "part": self.part,
            "vehicles": round(capacity * share),
            "interval_low": round(lowest * share),
            "interval_high": np.nan if highest == self.sizes[-1] else round(highest * share),
            "fleet_size": capacity,
            "at_search_limit": capacity == self.sizes[-1],
            "binding": next(iter(Counter(filter(None, causes)).most_common(1)), ("",))[0],
        }


def _ranks(seeds: int, probability: float) -> tuple[int, int, int]:
    """The order statistics, from 1, of the quantile and of its 90% interval. Rank 0 is no bound at all."""
    from scipy.stats import binom

    low, high = binom.ppf([0.05, 0.95], seeds, 1 - probability)
    return int(low), min(int((1 - probability) * seeds + 1e-9) + 1, seeds), min(int(high) + 1, seeds)


def hosting_capacity(
    scenario: ScenarioSource = "default",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str],
    probability: float = 0.95,
    seeds: int = 60,
    max_size: int | None = None,
    resolution: float = 0.05,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Search each strategy's capacity among sizes that are `resolution` apart; the result's `capacity` has it."""
    if not (
        0 < probability < 1
        and 1 <= seeds <= _MOST_SEEDS
        and 0.001 <= resolution <= 1
        and (max_size is None or max_size > 0)
    ):
        raise InputError(
            f"Give a probability in (0, 1), 1 to {_MOST_SEEDS} seeds, a resolution of 0.001 to 1, and a size above 0."
        )
    base = load_scenario(load_scenario(scenario, overrides), {"fleet.size": max_size or 1})
    check_study_folder(Path(out))
    inputs, notes = checked(base)
    top = max_size or _VEHICLES_PER_HOUSEHOLD * max(inputs.feeder.households, 1)
    ladder = np.round(top / (1 + resolution) ** np.arange(np.log(top) / np.log1p(resolution) + 1))
    fine, coarse = (np.unique([0, *sizes]).astype(int).tolist() for sizes in (ladder, ladder[::_COARSER]))
    parts = [part for part in np.unique(inputs.feeder.supplies[0]) if part]
    seen: dict[str, list[dict[int, Row]]] = {spec: [{} for _ in range(seeds)] for spec in base.strategies}
    searches = {
        spec: [
            _Search(WHOLE_NET, fine, rows),
            *(_Search(part, coarse if len(parts) > 1 else fine, rows) for part in parts),
        ]
        for spec, rows in seen.items()
    }
    ranks, jobs = _ranks(seeds, probability), {}
    with Batch(Path(out), Cluster(workers, scheduler), progress) as batch:
        # One search of each strategy at a time, so that later ones use the runs of earlier ones.
        while probes := [
            (s, *p)
            for s, own in searches.items()
            for p in next(filter(None, (each.probes(ranks[2]) for each in own)), [])
        ]:
            for spec, seed, size in probes:
                keys = {"strategies": [spec], "seed": base.seed + seed, "fleet.size": size}
                jobs[spec, seed, size] = (
                    {"fleet.size": size, "seed": keys["seed"]},
                    batch.job(load_scenario(base, keys)),
                )
            batch.complete([jobs[probe][1] for probe in probes])
            for spec, seed, size in probes:
                (row,) = batch.rows(jobs[spec, seed, size][1])
                if row["error"]:
                    raise RunError(f"With {size:,} vehicles and seed {base.seed + seed}: {row['error']}")
                seen[spec][seed][size] = row
        runs, elements = tabulated(batch, [jobs[probe] for probe in sorted(jobs)])
    names = {spec: next(iter(rows[0].values()))["strategy"] for spec, rows in seen.items()}
    capacity = pd.DataFrame(
        [{"strategy": names[spec]} | each.answer(ranks) for spec, own in searches.items() for each in own]
    )
    details = {"swept": ["fleet.size"], "seeds": seeds, "probability": probability, "max_size": top, "notes": notes}
    return saved(StudyResult(details, runs, elements, capacity), Path(out))
