"""The LU factors of a net's matrix, for solving a whole day's steps at once.

SuperLU makes the factors, but substitutes one right side after the other. In a feeder, the unknowns fall into a few
dozen *levels*, each of which needs only those before it. So a level is one sparse product for all right sides.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from flexagg.base.arrays import Ints

# For fewer right sides than this, finding the levels never pays.
_LEAST_SIDES = 12
# A level's products take as long to start as SuperLU takes for about this many entries of the right sides.
_ENTRIES_PER_LEVEL = 1500
# A diagonal entry is the pivot if it is at least this share of its column's largest. Swapping rows fills the factors.
_LEAST_DIAGONAL_SHARE = 0.1


class _Level(NamedTuple):
    """Some unknowns that stand in a row, and their rows of the two factors, both without the diagonal."""

    unknowns: slice
    lower: sparse.csr_array
    upper: sparse.csr_array


def with_held_nodes(nodal: sparse.csr_array, held: Ints) -> sparse.csr_array:
    """A nodal matrix in which the rows of some nodes say 'voltage = given'."""
    is_held = np.zeros(nodal.shape[0])
    is_held[held] = 1
    return sparse.csr_array(sparse.diags_array(1 - is_held) @ nodal + sparse.diags_array(is_held))


class Factors:
    """Solves the system of a nodal matrix or a Jacobian. Raises `RuntimeError` if that is singular."""

    def __init__(self, matrix: Any) -> None:
        # The pattern is symmetric and nearly a tree's. `relax` would pad its factors into dense blocks.
        self._lu = splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=_LEAST_DIAGONAL_SHARE,
            relax=1,
            options={"SymmetricMode": True},
        )

    def solve(self, right_sides: NDArray[Any]) -> NDArray[Any]:
        """The [unknown, side] solutions for [equation, side] right sides, which are complex if the matrix is."""
        has_many_sides = right_sides.shape[1] >= _LEAST_SIDES
        if has_many_sides and right_sides.size >= _ENTRIES_PER_LEVEL * (self._level.max() + 1):
            return self._by_levels.solve(right_sides)
        return np.asarray(self._lu.solve(right_sides))

    def solve_transposed(self, right_sides: NDArray[Any]) -> NDArray[Any]:
        """The same for the transposed matrix."""
        return np.asarray(self._lu.solve(right_sides, "T"))

    @cached_property
    def _level(self) -> Ints:
        """The level of each of the factors' rows: above that of all earlier rows that either factor ties it to."""
        ties = sparse.tril(abs(self._lu.L) + abs(self._lu.U.T), k=-1, format="csr")
        level = np.zeros(ties.shape[0], np.int64)
        is_higher = np.ones(len(level), bool)
        while is_higher.any():
            is_higher = ties @ is_higher > 0
            level += is_higher
        return level

    @cached_property
    def _by_levels(self) -> _LevelledFactors:
        return _LevelledFactors(self._lu, self._level)


class _LevelledFactors:
    """SuperLU's factors with their rows and columns sorted by level, as L D U with ones on both diagonals."""

    def __init__(self, lu: Any, level: Ints) -> None:
        order = np.argsort(level, kind="stable")
        self._equation_of_row = np.argsort(lu.perm_r)[order]
        self._row_of_unknown = np.argsort(order)[lu.perm_c]

        inverse_pivots = 1 / lu.U.diagonal()
        self._inverse_pivots = inverse_pivots[order, None]
        lower = sparse.csr_array(sparse.tril(lu.L, k=-1))[order][:, order]
        upper = sparse.csr_array(sparse.diags_array(inverse_pivots) @ sparse.triu(lu.U, k=1))[order][:, order]
        edges = np.cumsum([0, *np.bincount(level)])
        spans = [slice(first, end) for first, end in pairwise(edges)]
        self._levels = [_Level(span, lower[span], upper[span]) for span in spans]

    def solve(self, right_sides: NDArray[Any]) -> NDArray[Any]:
        values = right_sides.take(self._equation_of_row, axis=0)
        # The first level needs no other on the way up, and the last none on the way down.
        for level in self._levels[1:]:
            values[level.unknowns] -= level.lower @ values
        values *= self._inverse_pivots
        for level in reversed(self._levels[:-1]):
            values[level.unknowns] -= level.upper @ values
        return np.asarray(values.take(self._row_of_unknown, axis=0))
