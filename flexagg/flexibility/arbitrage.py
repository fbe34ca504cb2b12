"""Day-ahead arbitrage on an offer: the paper's section V."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InfeasibleError
from flexagg.base.horizon import per_step
from flexagg.flexibility.energy_bounds import EnergyBounds, chunks
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.peaks import cheapest_with_peak, keeps_cap, lowest_peak, peak_terms


def plan_arbitrage(
    offer: Offer, price_per_mwh: ArrayLike, *, power_cap_kw: float | None = None, peak_price_per_kw: float = 0
) -> Floats:
    """Find the cheapest plan within an offer (the paper's section V).

    The plan minimises the cost of its energy, plus `peak_price_per_kw` times its highest total power. Of two steps
    with the same price, the earlier is used first. No solver is needed.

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

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=4, step_minutes=60)
    >>> offer = flexagg.Offer(horizon, (flexagg.Battery([0] * 4, [10] * 4, 15, 15),))
    >>> flexagg.plan_arbitrage(offer, [90, 40, 20, 60]).round(3).tolist()
    [[0.0, 5.0, 10.0, 0.0]]
    >>> flexagg.plan_arbitrage(offer, [90, 40, 20, 60], power_cap_kw=6).round(3).tolist()
    [[0.0, 6.0, 6.0, 3.0]]
    """
    price, hours = per_step(price_per_mwh, offer.horizon, "A price curve"), offer.horizon.step_hours
    cap_kwh, peak_price = peak_terms(power_cap_kw, peak_price_per_kw, hours)
    if power_cap_kw is None and not peak_price:
        plan_kw = np.empty((len(offer.batteries), len(price)))
        for rows in chunks(*plan_kw.shape):
            plan_kw[rows] = EnergyBounds.of_batteries(offer.batteries[rows]).cheapest(price) / hours
        return plan_kw
    units = EnergyBounds.of_batteries(offer.batteries)
    lowest_kwh, _ = lowest_peak(units)
    if not keeps_cap(lowest_kwh, cap_kwh):
        raise InfeasibleError(
            f"The offer cannot stay under {power_cap_kw:,.1f} kW: its lowest peak is {lowest_kwh / hours:,.1f} kW. "
            "Raise the cap, or aggregate with the same cap, which fits the offer to it if the fleet can keep it."
        )
    plan = cheapest_with_peak(units, price, lowest_kwh, cap_kwh, peak_price)
    return np.asarray(units.low + plan.above_lowest) / hours
