"""Day-ahead arbitrage on an offer: the paper's section V."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InfeasibleError, InputError
from flexagg.base.horizon import per_step
from flexagg.flexibility.energy_bounds import EnergyBounds
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.solver import minimise


def plan_arbitrage(
    offer: Offer, price_per_mwh: ArrayLike, *, power_cap_kw: float | None = None, peak_price_per_kw: float = 0
) -> Floats:
    """The cheapest [battery, step] plan in kW, under a cap on the fleet's power and a price on its peak."""
    price = per_step(price_per_mwh, offer.horizon, "A price curve")
    if not 0 <= peak_price_per_kw < np.inf or not np.isfinite(power_cap_kw or 0):
        raise InputError("The peak price must be a number, 0 or more, and the power cap a number.")
    plan, constraints = _plan_variable(offer)
    total_kw, peak_kw = cp.sum(plan, axis=0), cp.Variable()
    constraints.append(total_kw <= peak_kw)
    cap = [] if power_cap_kw is None else [peak_kw <= power_cap_kw]
    cost = price @ total_kw + peak_price_per_kw * 1000 / offer.horizon.step_hours * peak_kw
    if not minimise(cost, constraints + cap):
        minimise(peak_kw, constraints)
        raise InfeasibleError(
            f"The offer cannot stay under {power_cap_kw:,.1f} kW: its lowest peak is {peak_kw.value:,.1f} kW. "
            "Raise the cap, or offer more batteries."
        )
    return offer.admit(plan.value)


def _plan_variable(offer: Offer) -> tuple[Any, list[Any]]:
    """A [battery, step] cvxpy variable in kW, and the constraints that keep it inside the offer."""
    low, high, least, most = EnergyBounds.of_batteries(offer.batteries).in_kw(offer.horizon.step_hours)
    plan = cp.Variable(low.shape, bounds=[low, high])
    return plan, [cp.sum(plan, axis=1) >= least, cp.sum(plan, axis=1) <= most]
