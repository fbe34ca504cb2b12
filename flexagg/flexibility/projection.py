"""The largest homothet of a polytope inside the projection of another: the paper's section IV-A."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from flexagg.base.arrays import Floats
from flexagg.base.errors import InfeasibleError, InputError, RunError


class Polytope(NamedTuple):
    """The points x with `matrix @ x <= bound`. The matrix may be dense or sparse."""

    matrix: Any
    bound: Any


@dataclass(frozen=True, eq=False)
class Homothet:
    """`scale * nominal + shift`. For a nominal point y, `gain @ y + offset` is the lifted point above it."""

    scale: float
    shift: Floats
    gain: Floats
    offset: Floats


def largest_homothet(
    nominal: Polytope, lifted: Polytope, rule: Literal["affine", "fixed"] = "affine", projection: Any = None
) -> Homothet:
    """Solve the paper's problem (APP), or its forerunner with the fixed rule (equation 10), as one sparse LP.

    `lifted` is projected onto its first coordinates, or by the matrix `projection`. The LP maximises λ
    itself, which unlike the paper's s = 1/λ stays finite where only a point fits.
    """
    facets, limits = (sparse.csr_array(_matrix(polytope)) for polytope in (nominal, lifted))
    (_sides, size), (rows, width) = facets.shape, limits.shape
    image = sparse.eye_array(size, width) if projection is None else sparse.csr_array(projection, dtype=float)
    if rule not in ("affine", "fixed") or image.shape != (size, width) or (projection is None and size > width):
        raise InputError("The rule is 'affine' or 'fixed', and the projection ends in the nominal's dimension.")
    eye, heights = sparse.eye_array, np.asarray(nominal.bound, float)
    # The variables are λ, W, V and Farkas's multipliers G, each matrix row by row.
    blocks = sparse.block_array(
        [
            [None, -sparse.kron(limits, eye(size)), None, sparse.kron(eye(rows), facets.T)],
            [-eye(size).reshape((-1, 1)), sparse.kron(image, eye(size)), None, None],
            [None, None, limits, sparse.kron(eye(rows), heights[None])],
        ],
        format="csr",
    )
    bounds = np.tile([0, np.inf], (blocks.shape[1], 1))
    gains, offsets = slice(1, 1 + width * size), slice(1 + width * size, 1 + width * (size + 1))
    bounds[gains, 0] = bounds[offsets, 0] = -np.inf
    if rule == "fixed":
        bounds[gains][np.repeat(abs(image).sum(axis=0) == 0, size)] = 0
    objective = np.r_[-1.0, np.zeros(blocks.shape[1] - 1)]
    problem = (objective, blocks[-rows:], lifted.bound, blocks[:-rows], np.zeros(blocks.shape[0] - rows), bounds)
    found = linprog(*problem, method="highs-ipm")
    if found.status != 0:
        found = linprog(*problem, method="highs-ds", options={"presolve": False})
    if found.status in (2, 3):
        raise InfeasibleError("No homothet is the largest: the lifted polytope is empty, or any size fits.")
    if found.status != 0:
        raise RunError(f"HiGHS could not solve the projection: {found.message}")
    offset = found.x[offsets]
    return Homothet(max(float(found.x[0]), 0.0), image @ offset, found.x[gains].reshape(width, size), offset)


def _matrix(polytope: Polytope) -> Any:
    matrix = polytope.matrix if sparse.issparse(polytope.matrix) else np.asarray(polytope.matrix)
    if matrix.ndim != 2 or np.shape(polytope.bound) != matrix.shape[:1]:
        raise InputError("A polytope needs a matrix with one row for each entry of its bound.")
    return matrix.astype(float)
