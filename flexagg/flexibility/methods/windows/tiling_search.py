"""The search for the windows over which a fleet's pieces are split most cheaply. See docs/methods/windows.md."""

from __future__ import annotations

from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.flexibility.methods.windows.tiling import NetCosts, Tilings
from flexagg.flexibility.model.energy_bounds import chunks, weighted_sample

# This holds all pieces of a day at hourly steps, and keeps the search's time the same for any larger problem.
_SAMPLE_PIECES = 1000
# Few values of energy tell good windows from bad ones. The final split uses more.
_ENERGY_VALUES = 32
# Candidates begin and end on a grid of about this many blocks in a typical piece, so that pieces share them.
_BLOCKS_IN_A_PIECE = 10
# They are these parts of each piece, with the same part of its energy. Only the most frequent ones are kept: moves
# refine them, so four times as many save no more.
_PARTS = ((0, 1), (0, 0.75), (0.25, 1), (0, 0.5), (0.25, 0.75), (0.5, 1), (0, 0.25), (0.75, 1))
_MOST_CANDIDATES = 500
# A candidate's saving seldom grows, so between full surveys only those that last saved most are priced again.
_SHORTLIST = 24
# A survey bounds each candidate's saving. The best is nearly always among this many with the highest bounds.
_LONG_LIST = 100
# A move changes any of first, end and r by one stride. Staying put comes first.
_MOVES = np.array(sorted(product((0, -1, 1), repeat=3), key=np.count_nonzero))
_STAY = 0
# A smaller saving is round-off, with prices from 0 to 1 and weights that sum to 1.
_LEAST_SAVING = 1e-6

_Singles: TypeAlias = NDArray[np.float32]


class TilingSearch:
    """Finds `windows` for pieces with these weights, on the [day, step] prices `days`.

    Pieces and windows are rows (first, end, r), and the axis "value" runs over the values of energy, as in tiling.py.
    """

    def __init__(self, pieces: Ints, weight: Floats, days: Floats) -> None:
        _, _, full_steps = pieces.T
        kept, weight = weighted_sample(weight, full_steps * weight, _SAMPLE_PIECES)
        self._sample = pieces[kept]
        self._piece_first, self._piece_end, _ = np.ascontiguousarray(self._sample.T, np.int32)
        self._weight = weight / weight.sum()

        typical_steps = self._weight @ (self._piece_end - self._piece_first)
        self._block_steps = max(round(typical_steps / _BLOCKS_IN_A_PIECE), 1)
        self._candidates = _candidates(self._sample, self._block_steps)
        self._first_costs = NetCosts(days, _ENERGY_VALUES)
        self._set_costs(self._first_costs, windows=np.zeros((0, 3), np.int64))

    def go_on_with(self, days: Floats) -> None:
        """Keep the windows, and judge them from now on by `days`, which must begin with the search's first days."""
        self._set_costs(NetCosts(days, _ENERGY_VALUES, self._first_costs), self.windows)

    def _set_costs(self, costs: NetCosts, windows: Ints) -> None:
        self._costs = costs
        self._timetable_cost = costs.of_timetable(self._sample).astype(np.float32)  # [piece, value]
        self._candidate_gains = costs.gains(self._candidates).astype(np.float32)
        self._last_savings = np.zeros(len(self._candidates))
        self._set_windows(windows, costs.gains(windows))

    def grow(self, count: int) -> None:
        """Add the best window until there are `count`, or none saves anything."""
        while len(self.windows) < count:
            # All candidates are surveyed each time that the number of windows has doubled, and before giving up.
            has_doubled = len(self.windows).bit_count() <= 1
            was_added = self._add_best_near(self._best_candidate(survey=has_doubled))
            if not was_added:
                was_added = self._add_best_near(self._best_candidate(survey=True))
            if not was_added:
                return

    def exchange(self) -> None:
        """Drop each window in turn, and add the best one near it or near the best candidate."""
        for turn in range(len(self.windows)):
            dropped = self.windows[:1]
            self._set_windows(self.windows[1:], self._gains[1:])
            candidate = self._best_candidate(survey=turn == 0)
            self._add_best_near(np.vstack([dropped, candidate]))

    def _set_windows(self, windows: Ints, gains: Floats) -> None:
        """Make these the chosen windows, with their [window, value] gains."""
        self.windows = windows
        self._gains = gains
        self._tilings = Tilings(windows, gains)
        # This is [piece, value]. A piece's cost is the largest of its row.
        gain_by_value = self._tilings.gain(self._piece_first, self._piece_end)
        self._cost_by_value = self._timetable_cost - gain_by_value
        self._deciding_value = self._cost_by_value.argmax(axis=1)
        self._cost_now = self._at_deciding_value(self._cost_by_value)
        # At that value, what the tilings gain in each piece now, and before and after a further window.
        self._gain_now = self._at_deciding_value(gain_by_value)
        self._gain_before = self._tilings.gain_by_end(self._piece_first, self._deciding_value)
        self._gain_after = self._tilings.gain_by_first(self._piece_end, self._deciding_value)

    def _best_candidate(self, survey: bool) -> Ints:
        """The candidate that saves most, as one row; no row if there is no candidate, as no piece has any slack.

        A `survey` looks at all candidates, and not only at those that last saved most.
        """
        if survey:
            self._last_savings = self._most_saved(self._candidates, self._candidate_gains) @ self._weight
        priced = np.argsort(-self._last_savings, kind="stable")[: _LONG_LIST if survey else _SHORTLIST]
        windows = self._candidates[priced]
        gains = self._candidate_gains[priced]
        savings = self._exact_savings(windows, gains, self._most_saved(windows, gains))
        self._last_savings[priced] = savings
        best_first = priced[np.argsort(-savings, kind="stable")]
        return self._candidates[best_first[:1]]

    def _add_best_near(self, starts: Ints) -> bool:
        """Improve the best of the windows `starts` by moves, and add it if it saves anything. True if it was added."""
        if not len(starts):
            return False
        best_start = starts[self._savings(starts).argmax() if len(starts) > 1 else 0]
        window, saving = self._improved_by_moves(best_start)
        if saving <= _LEAST_SAVING:
            return False
        windows = np.vstack([self.windows, window])
        gains = np.vstack([self._gains, self._costs.gains(window[None])])
        self._set_windows(windows, gains)
        return True

    def _improved_by_moves(self, window: Ints) -> tuple[Ints, float]:
        """The window, moved for as long as that saves more, and its saving. The stride halves when no move helps."""
        last_end = self._piece_end.max()
        stride = max(self._block_steps // 2, 1)
        while stride:
            moved = window + stride * _MOVES
            _, moved_end, _ = moved.T
            moved = moved[_is_window(moved) & (moved_end <= last_end)]
            savings = self._savings(moved)
            best = savings.argmax()
            window = moved[best]
            if best == _STAY:
                stride //= 2
        return window, savings[best]

    def _at_deciding_value(self, by_value: NDArray[np.floating]) -> NDArray[np.floating]:
        """From [piece, value], each piece's entry at the value that sets its cost."""
        return np.asarray(by_value[np.arange(len(by_value)), self._deciding_value])

    def _savings(self, windows: Ints) -> Floats:
        """What adding each of these windows to the chosen ones would save."""
        gains = self._costs.gains(windows).astype(np.float32)
        return self._exact_savings(windows, gains, self._most_saved(windows, gains))

    def _most_saved(self, windows: Ints, gains: _Singles) -> _Singles:
        """[window, piece]: how far a window lowers a piece's cost at the value that sets it, or 0 if it does not.

        It saves no more than that, and one value is far quicker to try than all.
        """
        first, end, _ = windows.astype(np.int32).T
        saved: _Singles = gains.take(self._deciding_value, axis=1)
        saved += self._gain_before.take(self._tilings.rows(first), axis=0)
        saved += self._gain_after.take(self._tilings.columns(end), axis=0)
        saved -= self._gain_now
        saved *= (self._piece_first <= first[:, None]) & (end[:, None] <= self._piece_end) & (saved > 0)
        return saved

    def _exact_savings(self, windows: Ints, gains: _Singles, most_saved: _Singles) -> Floats:
        first, end, _ = windows.T
        pair_windows, pair_pieces = np.divmod(np.flatnonzero(most_saved > 0), len(self._sample))
        savings = np.zeros(len(windows))
        for pairs in chunks(len(pair_windows), _ENERGY_VALUES):
            window = pair_windows[pairs]
            piece = pair_pieces[pairs]
            # The best tiling that holds the window has the best tilings on either side of it.
            with_window = self._timetable_cost.take(piece, axis=0)  # [pair, value]
            with_window -= gains.take(window, axis=0)
            with_window -= self._tilings.gain(self._piece_first[piece], first[window])
            with_window -= self._tilings.gain(end[window], self._piece_end[piece])
            np.minimum(with_window, self._cost_by_value.take(piece, axis=0), out=with_window)
            # Along short rows, numpy finds the place of the largest far sooner than the largest itself.
            cost_then = with_window[np.arange(len(piece)), with_window.argmax(axis=1)]
            saved = (self._cost_now[piece] - cost_then) * self._weight[piece]
            savings += np.bincount(window, weights=saved, minlength=len(windows))
        return savings


def _candidates(pieces: Ints, block_steps: int) -> Ints:
    """The windows that occur most often among the pieces and their parts. The parts end at the edges of blocks."""
    first, end, full_steps = pieces.T
    length = end - first
    found = [pieces]
    for start_share, stop_share in _PARTS:
        part_first = np.ceil((first + start_share * length) / block_steps) * block_steps
        part_end = np.floor((first + stop_share * length) / block_steps) * block_steps
        part_full_steps = np.ceil(full_steps * (stop_share - start_share))
        found.append(np.column_stack([part_first, part_end, part_full_steps]).astype(np.int64))
    rows = np.vstack(found)
    distinct, occurrences = np.unique(rows[_is_window(rows)], axis=0, return_counts=True)
    most_frequent = np.argsort(-occurrences, kind="stable")[:_MOST_CANDIDATES]
    return np.asarray(distinct[most_frequent])


def _is_window(rows: Ints) -> Bools:
    """Whether each row starts within the horizon, and has 0 < r < n."""
    first, end, full_steps = rows.T
    return np.asarray((first >= 0) & (full_steps > 0) & (full_steps < end - first))
