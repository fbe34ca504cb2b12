"""The search for one hosting capacity, over fleet sizes and seeds.

A seed's larger fleets contain its smaller ones, so it is taken to fail from some size on. The answer and its
interval are order statistics of these sizes, and only the seeds that can be among the lowest are searched.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexagg.report.study.statistics import Ranks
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
            found.append((bisect_right(self.sizes, last_good) - 1, bisect_left(self.sizes, first_bad) - 1))
        return found

    def probes(self, rank: int) -> list[tuple[int, int]]:
        """The seeds and sizes to try next, until the `rank` lowest capacities are known."""
        by_upper_end = sorted(enumerate(self.brackets()), key=lambda each: (each[1][1], -each[1][0]))
        lowest, others = by_upper_end[:rank], by_upper_end[rank:]
        if halvings := [(seed, self.sizes[(low + high + 1) // 2]) for seed, (low, high) in lowest if low < high]:
            return halvings
        # One run at the highest of those capacities shows that another seed is not among the lowest.
        _, (_, bar) = lowest[-1]
        return [(seed, self.sizes[bar]) for seed, (low, _) in others if low < bar]

    def answer(self, ranks: Ranks) -> Row:
        """The interval is rounded outward: a seed's capacity may be anything below the first size at which it fails."""
        ranked = sorted((low, seed) for seed, (low, _) in enumerate(self.brackets()))
        # By rank: the largest size that was seen to hold, and the largest that was not seen to fail.
        holds = [0, *(self.sizes[low] for low, _ in ranked)]
        may_hold = [0, *(self.sizes[low + 1] - 1 if low + 1 < len(self.sizes) else np.nan for low, _ in ranked), np.nan]
        capacity, share = holds[ranks.quantile], self._share_of_the_fleet()
        causes = Counter(filter(None, (self._first_cause(seed) for _, seed in ranked[: ranks.high])))
        return {
            "part": self.part,
            "vehicles": math.floor(capacity * share),
            "interval_low": math.floor(holds[ranks.low] * share),
            "interval_high": np.ceil(may_hold[ranks.high] * share),
            "fleet_size": capacity,
            "at_search_limit": capacity == self.sizes[-1],
            "binding": max(causes, key=causes.__getitem__, default=""),
        }

    def _share_of_the_fleet(self) -> float:
        """The mean share of the vehicles that stand in this part."""
        if self.part == WHOLE_FEEDER:
            return 1
        rows = [row for by_size in self.seen for row in by_size.values()]
        return float(
            sum(row["behind"].get(self.part, 0) for row in rows) / max(sum(row["vehicles"] for row in rows), 1)
        )

    def _first_cause(self, seed: int) -> str | None:
        """What fails at the smallest of this seed's sizes at which anything does."""
        return next(filter(None, (self.cause(row) for _, row in sorted(self.seen[seed].items()))), None)
