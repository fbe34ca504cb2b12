"""Nominal models for which APP has a closed form, and the search for those that suit a fleet.

A window is the battery 0 ≤ x ≤ 1 on the steps [first, end), with a sum of r. A vehicle with step
limits h and need E holds the homothet λ·window + μ for λ = min(h in the window, E / r,
(Σh − E) / (length − r)); the rest of its need is μ, in the steps that are cheapest on average.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from flexagg.base.arrays import Floats, Ints
from flexagg.flexibility.energy_bounds import chunks, fill

_BLOCKS = 24
_FILLS = np.array([0.3, 0.6, 1, 1.5, 2, 3, 4, 6, 8, 12, 17])
_REFINEMENTS = 6


class Fit:
    """Vehicles, as [vehicle, step] limits and needs in kWh, under price days. Windows are rows (first, end, r)."""

    def __init__(self, limit: Floats, need: Floats, days: Floats) -> None:
        self.limit, self.need, self.days = limit, need, days
        self._slack = np.maximum(limit.sum(axis=1) - need, 0)
        self._order = np.argsort(days.mean(axis=0), kind="stable")
        self._ranked_limit, self._ranked_price = limit[:, self._order], days.mean(axis=0)[self._order]

    def scales(self, windows: Floats) -> Floats:
        """λ, as [window, vehicle]."""
        first, end, filled = windows[:, 0].astype(int), windows[:, 1].astype(int), windows[:, 2:]
        # A stay is one interval, so the least limit in a window lies at one of its ends.
        edge = np.minimum(self.limit[:, first], self.limit[:, end - 1]).T
        idle = (end - first)[:, None] - filled
        return np.asarray(np.minimum(edge, np.minimum(self.need / filled, self._slack / idle)))

    def translates(self, windows: Floats, scale: Floats) -> Floats:
        """μ, as [vehicle, step], given each vehicle's own window and λ."""
        return self._ranked_translates(slice(None), windows, scale)[:, np.argsort(self._order)]

    def _ranked_translates(self, vehicles: Ints | slice, windows: Floats, scale: Floats) -> Floats:
        inside = (windows[:, :1] <= self._order) & (self._order < windows[:, 1:2])
        room = np.maximum(self._ranked_limit[vehicles] - inside * scale[:, None], 0)
        return fill(room, self.need[vehicles] - scale * windows[:, 2])

    def costs(self, windows: Floats) -> Floats:
        """The mean cost of each vehicle in each window, as [window, vehicle]."""
        scale = self.scales(windows)
        costs = scale * self._window_costs(windows)[:, None]
        costs += (scale == 0) * (fill(self._ranked_limit, self.need) @ self._ranked_price)
        window, vehicle = np.nonzero((scale > 0) & (scale * windows[:, 2:] < self.need - 1e-9))
        for part in chunks(len(window), self.limit.shape[1]):
            at = window[part], vehicle[part]
            costs[at] += self._ranked_translates(at[1], windows[at[0]], scale[at]) @ self._ranked_price
        return costs

    def _window_costs(self, windows: Floats) -> Floats:
        ranked: dict[tuple[float, float], Floats] = {}
        costs = np.empty(len(windows))
        for row, (first, end, filled) in enumerate(windows.tolist()):
            if (first, end) not in ranked:
                ranked[first, end] = np.sort(self.days[:, int(first) : int(end)], axis=1).mean(axis=0)
            prices, whole = ranked[first, end], int(filled)
            costs[row] = prices[:whole].sum() + (filled - whole) * prices[whole]
        return costs


def choose_windows(fit: Fit, count: int) -> Floats:
    """At most `count` windows with a low mean cost: greedily on blocks of steps, then moved step by step."""
    steps = fit.limit.shape[1]
    used = np.flatnonzero(fit.limit.any(axis=0))
    start, stop = (used[0], used[-1] + 1) if len(used) else (0, steps)
    block = -(-(stop - start) // _BLOCKS)
    edges = np.arange(start - start % block, stop, block)
    lengths = np.diff([*edges, stop])
    limit, days = (np.add.reduceat(values[:, :stop], edges, axis=1) for values in (fit.limit, fit.days))
    spans = product(range(len(edges)), range(len(edges) + 1), _FILLS)
    candidates = np.array([(first, end, filled) for first, end, filled in spans if filled < end - first])
    windows = candidates[_select(Fit(limit, fit.need, days / lengths).costs(candidates), count)]
    windows[:, :2] = np.r_[edges, stop][windows[:, :2].astype(int)]
    windows[:, 2] = np.minimum(windows[:, 2] * block, 0.95 * (windows[:, 1] - windows[:, 0]))
    return _refined(fit, windows)


def _select(costs: Floats, count: int) -> list[int]:
    def best_beside(others: list[int]) -> int:
        return int(np.minimum(costs, costs[others].min(axis=0, initial=np.inf)).sum(axis=1).argmin())

    chosen: list[int] = []
    while len(chosen) < count and (best := best_beside(chosen)) not in chosen:
        chosen.append(best)
    for _ in range(2 * len(chosen) if count > 1 else 0):
        chosen = [*chosen[1:], best_beside(chosen[1:])]
    return sorted(set(chosen))


def _refined(fit: Fit, windows: Floats) -> Floats:
    shifts = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (0, 0), (0, 0)])
    factors = np.array([1, 1, 1, 1, 1, 0.9, 1.1])
    costs, moving = fit.costs(windows), set(range(len(windows)))
    for _ in range(_REFINEMENTS):
        for row in sorted(moving):
            near = np.column_stack([windows[row, :2] + shifts, windows[row, 2] * factors])
            near = near[(near[:, 0] >= 0) & (near[:, 1] <= fit.limit.shape[1]) & (near[:, 2] < near[:, 1] - near[:, 0])]
            tried = fit.costs(near)
            best = np.minimum(tried, np.delete(costs, row, axis=0).min(axis=0, initial=np.inf)).sum(axis=1).argmin()
            windows[row], costs[row] = near[best], tried[best]
            if best == 0:
                moving.remove(row)
    return windows
