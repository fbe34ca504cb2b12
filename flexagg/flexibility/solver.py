"""Linear programs in cvxpy, solved by HiGHS."""

from __future__ import annotations

from typing import Any

import cvxpy as cp

from flexagg.base.errors import RunError


def minimise(cost: Any, constraints: list[Any]) -> bool:
    """Solve an LP with HiGHS; False if nothing meets the constraints."""
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        problem.solve(solver=cp.HIGHS)
    except (cp.SolverError, ValueError) as error:
        raise RunError(f"HiGHS could not solve the plan: {error}") from error
    if problem.status != cp.OPTIMAL and "infeasible" not in problem.status:
        raise RunError(f"HiGHS ended the plan with the status '{problem.status}'.")
    return bool(problem.status == cp.OPTIMAL)
