"""A purchase and reserve bids from an offer alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexagg.base.arrays import Floats
from flexagg.base.errors import InfeasibleError, InputError
from flexagg.base.horizon import per_step
from flexagg.base.notes import Note, announce
from flexagg.base.units import KWH_PER_MWH
from flexagg.flexibility.model.costs import cost_of, wear_by_step
from flexagg.flexibility.model.offer import Offer
from flexagg.flexibility.optimise.arbitrage import plan_arbitrage
from flexagg.flexibility.reserve.bidder import Offering, best_offering
from flexagg.flexibility.reserve.product import Bids, ReserveMarket, ReserveProduct
from flexagg.flexibility.reserve.program import BidProblem, Charges, Limits, Terms
from flexagg.flexibility.reserve.too_small import why_nothing_is_bid
from flexagg.flexibility.reserve.units import ReserveUnits
from flexagg.flexibility.v2g.storage_limits import StorageLimits

# A smaller gain would be printed as 0.00.
_NOTABLE_GAIN = 0.005


@dataclass(frozen=True, eq=False)
class ReservePlan:
    """A plan within an offer, and the reserve that it holds. `plan_reserve` makes one.

    Attributes
    ----------
    plan_kw : ndarray of [battery, step]
        The purchase. Give `Aggregation.dispatch` these rows: it may split their total so that the bids do not hold.
    bids : Bids
        The bids by step.
    up_kw, down_kw : ndarray of [battery, step]
        Each battery's share of the bids and their margin. A call is split in proportion to them.
    revenue : float
        What the bids earn, in the prices' currency.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=2, step_minutes=60)
    >>> offer = flexagg.Offer(horizon, (flexagg.Battery([0, 0], [100, 100], 100, 100),))
    >>> plan = flexagg.plan_reserve(offer, [50, 50], flexagg.ReserveProduct("up", 1, 60), 20)
    >>> plan.up_kw.round(3).tolist(), round(plan.revenue, 3)
    ([[100.0, 0.0]], 2.0)
    """

    plan_kw: Floats
    bids: Bids
    up_kw: Floats
    down_kw: Floats
    revenue: float


class OfferBids(NamedTuple):
    """The best offering of an offer's alternatives."""

    offer: Offer
    """The alternative whose batteries hold it."""
    offering: Offering
    notes: list[Note]
    cost: float
    """The cost less the revenue, as a sum over the steps of kW times a price per MWh."""


def plan_reserve(
    offer: Offer,
    price_per_mwh: ArrayLike,
    product: ReserveProduct,
    reserve_price_per_mw_hour: ArrayLike,
    *,
    margin: float = 0,
    power_cap_kw: float | None = None,
    peak_price_per_kw: float = 0,
    wear_per_mwh: ArrayLike = 0,
    ready_to_discharge: bool = False,
) -> ReservePlan:
    """Choose a plan within an offer and reserve bids together, for the least cost less revenue.

    Each bid can be called in full for the product's endurance, from any step of its block on, and be made up within
    the offer afterwards. That covers one call at a time. A call comes without notice, so the fleet must split each
    step of a plan without knowing the later ones. The offers of the methods "app" and "exact" allow that. One that does
    not has a `no_reserve_reason`, and is refused. If nothing is bid, a warning says why, and how much larger a fleet
    would do.

    Parameters
    ----------
    offer : Offer
        The batteries to plan.
    price_per_mwh : array_like
        The price of energy per MWh in each step.
    product : ReserveProduct
        The market's rules.
    reserve_price_per_mw_hour : float or array_like
        What a MW of bid earns an hour: one number, or one for each step.
    margin : float, default 0
        The share of each bid that is held on top of it.
    power_cap_kw : float, optional
        The most that all batteries together may draw, also in a call and while it is made up.
    peak_price_per_kw : float, default 0
        The price of each kW of the highest power that a call or its make-up may bring.
    wear_per_mwh : float or array_like, default 0
        How much less than the price a MWh earns that is fed back from store.
    ready_to_discharge : bool, default False
        Leave the offer's alternative `charging_only` out, so that even a plan that only charges can hold bids that
        count on discharge. They hold only if the fleet gives `Aggregation.dispatch` this argument too. Without it,
        such a plan holds the alternative's bids, and a warning says what that forgoes.

    Returns
    -------
    ReservePlan
        The purchase, the bids and who holds them.

    Raises
    ------
    InfeasibleError
        If no plan stays under the cap.
    InputError
        If the offer has a `no_reserve_reason`, if a step has no finite price, or if the margin, the peak price or the
        wear is negative or not finite. Also for a battery with losses whose `energy_max_kwh` binds beside its
        `stored_max_kwh`.

    Examples
    --------
    What is drawn in the second hour could not be made up, so only the first hour takes a bid:

    >>> horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=2, step_minutes=60)
    >>> offer = flexagg.Offer(horizon, (flexagg.Battery([0, 0], [100, 100], 100, 100),))
    >>> product = flexagg.ReserveProduct("up", block_hours=1, endurance_minutes=60, min_bid_kw=40, bid_step_kw=40)
    >>> plan = flexagg.plan_reserve(offer, [50, 40], product, reserve_price_per_mw_hour=20)
    >>> plan.plan_kw.round(3).tolist(), plan.bids.up_kw.tolist()
    ([[80.0, 20.0]], [80.0, 0.0])
    """
    horizon = offer.horizon
    if offer.no_reserve_reason:
        raise InputError(f"No reserve can be bid from this offer. {offer.no_reserve_reason}")
    if not 0 <= margin < np.inf:
        raise InputError(f"The margin must be 0 or more, not {margin}.")
    reserve_price = reserve_price_per_mw_hour
    if np.ndim(reserve_price) == 0:
        reserve_price = np.full(horizon.steps, reserve_price)
    market = ReserveMarket(product, horizon, per_step(reserve_price, horizon, "The price of reserve"), margin)
    price = per_step(price_per_mwh, horizon, "A price curve")
    wear = wear_by_step(wear_per_mwh, horizon)

    def cheapest_kw(of: Offer) -> Floats:
        return plan_arbitrage(
            of, price, power_cap_kw=power_cap_kw, peak_price_per_kw=peak_price_per_kw, wear_per_mwh=wear
        )

    terms = Terms(market, price, wear, Charges.on_the_peak(peak_price_per_kw, horizon, places=1))
    if ready_to_discharge:
        offer = replace(offer, charging_only=None)
    best = bid_on_offer(offer, terms, cheapest_kw, power_cap_kw)
    if offer.charging_only and _dispatch_would_drop_the_bids(offer, best):
        charging = bid_on_offer(offer.charging_only, terms, cheapest_kw, power_cap_kw)
        gain = (charging.cost - best.cost) * horizon.step_hours / KWH_PER_MWH
        best = charging._replace(notes=[*charging.notes, *_notes_on_a_forgone_gain(gain)])
    # The caller has asked for bids, so any reason for none is worth a warning.
    announce(note._replace(warning=True) for note in best.notes)
    bid_kw, (plan_kw, shares) = best.offering
    bids = market.bids(bid_kw)
    return ReservePlan(plan_kw, bids, shares.up_kw, shares.down_kw, market.revenue(bids))


def _dispatch_would_drop_the_bids(offer: Offer, best: OfferBids) -> bool:
    """Whether storing batteries hold the bids, while a plain dispatch would split the plan by `charging_only`."""
    bid_kw, (plan_kw, _) = best.offering
    return best.offer.stores_energy and bool(bid_kw.any()) and offer.admit_charging_only(plan_kw) is not None


def _notes_on_a_forgone_gain(gain: float) -> list[Note]:
    if gain < _NOTABLE_GAIN:
        return []
    text = (
        f"Bids that count on discharge would gain {gain:,.2f} more, in the prices' currency. They hold only if the "
        "fleet dispatches the plan for them. If it agrees, both plan and dispatch with ready_to_discharge=True, or "
        "--ready-to-discharge."
    )
    return [Note(text, warning=True, kind="no-bids-on-discharge", size=gain)]


def bid_on_offer(
    offer: Offer,
    terms: Terms,
    cheapest_kw: Callable[[Offer], Floats],
    cap_kw: float | None,
    vehicles: int | None = None,
) -> OfferBids:
    """The best offering of any alternative. `cheapest_kw` plans one without reserve, and `terms` are on their total."""
    alternatives = [offer.charging_only, replace(offer, charging_only=None)] if offer.charging_only else [offer]
    found = []
    for alternative in alternatives:
        try:
            found.append(_Trial.of(alternative, terms, cheapest_kw(alternative), cap_kw))
        except InfeasibleError:
            if alternative is alternatives[-1] and not found:
                raise
    best = min(found, key=lambda trial: trial.cost)
    notes = []
    if not best.offering.bid_kw.any():
        # The last alternative is the one that can hold most.
        notes.append(why_nothing_is_bid(found[-1].problem, vehicles, on_offer=True))
    return OfferBids(best.offer, best.offering, notes, best.cost)


class _Trial(NamedTuple):
    """One alternative's offering, and what it costs."""

    offer: Offer
    problem: BidProblem
    offering: Offering
    cost: float

    @classmethod
    def of(cls, offer: Offer, terms: Terms, start_kw: Floats, cap_kw: float | None) -> _Trial:
        """Bid on one alternative, from its cheapest plan without reserve.

        The units' power is counted from the batteries' baseline, so the baseline is taken off the cap and the charges.
        """
        if not offer.stores_energy:
            # As in `plan_arbitrage`, only what is fed back from store wears.
            terms = terms._replace(wear_per_mwh=np.zeros(offer.horizon.steps))
        units, baseline_kw, baseline_discharge_kw = _units_of(offer)
        total_baseline_kw = baseline_kw.sum(axis=0)
        limits = None
        if cap_kw is not None:
            limits = Limits(sparse.eye_array(offer.horizon.steps, format="csr"), cap_kw - total_baseline_kw)
        charges = terms.charges
        if charges is not None:
            charges = charges._replace(bounds=charges.bounds - charges.matrix @ total_baseline_kw)
        one_place = np.zeros(len(start_kw), np.int64)
        problem = BidProblem(units, terms._replace(charges=charges), start_kw - baseline_kw, one_place, limits)

        bid_kw, holding = best_offering(problem)
        cost = cost_of(holding.schedule_kw, terms.price_per_mwh, terms.wear_per_mwh).sum()
        cost += total_baseline_kw @ terms.price_per_mwh + baseline_discharge_kw @ terms.wear_per_mwh
        cost -= terms.revenue_per_kw @ bid_kw
        if charges is not None:
            cost += charges.cost(holding.schedule_kw.sum(axis=0), holding.highest_kw.sum(axis=0))
        holding = holding._replace(schedule_kw=holding.schedule_kw + baseline_kw)
        return cls(offer, problem, Offering(bid_kw, holding), float(cost))


def _units_of(offer: Offer) -> tuple[ReserveUnits, Floats, Floats]:
    """An offer's batteries as units, their [battery, step] baseline, and the discharge within it by step."""
    horizon = offer.horizon
    if not offer.stores_energy:
        units = ReserveUnits.of_batteries(offer.batteries, horizon)
        return units, np.zeros(units.on_call.shape), np.zeros(horizon.steps)
    limits = StorageLimits.joined([battery.storage_limits() for battery in offer.batteries])
    discharge_kw = limits.baseline_discharge_kwh.sum(axis=0) / horizon.step_hours
    return ReserveUnits.of_storing_batteries(limits), limits.baseline_kwh / horizon.step_hours, discharge_kw
