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

_KWH_PER_MWH = 1000


def plan_arbitrage(
    offer: Offer, price_per_mwh: ArrayLike, *, power_cap_kw: float | None = None, peak_price_per_kw: float = 0
) -> Floats:
    """Find the cheapest plan within an offer (the paper's section V).

    The plan minimises the cost of its energy, plus `peak_price_per_kw` times its highest total power.

    Parameters
    ----------
    offer : Offer
        The batteries to plan.
    price_per_mwh : array_like
        The price per MWh in each step. It may be negative.
    power_cap_kw : float, optional
        The most that all batteries together may draw in any step, in kW. Without it there is no cap.
    peak_price_per_kw : float, default 0
        The price of each kW of the peak, in the prices' currency, paid once for the horizon.

    Returns
    -------
    numpy.ndarray
        The plan in kW, as [battery, step].

    Raises
    ------
    InfeasibleError
        If no plan stays under the cap. The message gives the lowest peak that is possible.
    InputError
        If a step has no finite price, the peak price is negative, or it or the cap is not finite.
    RunError
        If the solver fails.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=4, step_minutes=60)
    >>> offer = flexagg.Offer(horizon, (flexagg.Battery([0] * 4, [10] * 4, 15, 15),))
    >>> flexagg.plan_arbitrage(offer, [90, 40, 20, 60]).round(3).tolist()
    [[0.0, 5.0, 10.0, 0.0]]
    >>> flexagg.plan_arbitrage(offer, [90, 40, 20, 60], power_cap_kw=6).round(3).tolist()
    [[0.0, 6.0, 6.0, 3.0]]
    """
    price = per_step(price_per_mwh, offer.horizon, "A price curve")
    if not 0 <= peak_price_per_kw < np.inf:
        raise InputError(f"The peak price must be a finite number, 0 or more, not {peak_price_per_kw}.")
    if power_cap_kw is not None and not np.isfinite(power_cap_kw):
        raise InputError(f"The power cap must be a finite number, not {power_cap_kw}.")
    plan, constraints = _plan_variable(offer)
    total_kw, peak_kw = cp.sum(plan, axis=0), cp.Variable()
    constraints.append(total_kw <= peak_kw)
    cap = [] if power_cap_kw is None else [peak_kw <= power_cap_kw]
    # The energy term is kW times a price per MWh, so the peak's price is brought to that unit.
    peak_weight = peak_price_per_kw * _KWH_PER_MWH / offer.horizon.step_hours
    cost = price @ total_kw + peak_weight * peak_kw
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
