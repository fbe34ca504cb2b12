"""The search for one hosting capacity, over fleet sizes and seeds.

A seed's larger fleets contain its smaller ones, so it is taken to fail from some size on. The answer and its
interval are order statistics of these sizes, and only the seeds that can be among the lowest are searched.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexagg.storage.study_result import WHOLE_FEEDER
from flexagg.study.jobs import Row


class CapacitySearch(NamedTuple):
    """One strategy and one part of the feeder. `seen` holds each seed's rows by fleet size."""

    part: str
    sizes: Sequence[int]
    seen: list[dict[int, Row]]

    def cause(self, row: Row) -> str | None:
        faults = (label for label, supply in row["faults"] if self.part in (WHOLE_FEEDER, supply))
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
        share = 1 if self.part == WHOLE_FEEDER else behind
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


def quantile_ranks(seeds: int, probability: float) -> tuple[int, int, int]:
    """The order statistics, from 1, of the quantile and of its 90% interval. Rank 0 is no bound at all."""
    from scipy.stats import binom

    low, high = binom.ppf([0.05, 0.95], seeds, 1 - probability)
    return int(low), min(int((1 - probability) * seeds + 1e-9) + 1, seeds), min(int(high) + 1, seeds)
