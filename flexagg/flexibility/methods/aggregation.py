"""From a fleet to an offer and its policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon, per_step
from flexagg.base.notes import Note, announce
from flexagg.fleet.vehicles import MAX_VEHICLE_STEPS, Fleet
from flexagg.flexibility.methods.paper_method import effort_notes
from flexagg.flexibility.methods.recipe import MAX_BATTERIES, Recipe
from flexagg.flexibility.model.costs import wear_by_step
from flexagg.flexibility.model.offer import NEEDS_NOTICE, Offer
from flexagg.flexibility.model.policy import Policy


@dataclass(frozen=True, eq=False)
class Aggregation:
    """An offer, which can be handed over, with its policy, which stays with the aggregator.

    Make one with `aggregate` or `load_aggregation`.

    Attributes
    ----------
    offer : Offer
        The batteries. They hold nothing about single vehicles.
    policy : object
        The affine rule that splits a plan among the vehicles. It holds their data. `dispatch` applies it, and
        `check_offer` takes it for a proof.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T12:00+01:00", step_minutes=60)
    >>> fleet = flexagg.generate_fleet(20, horizon)
    >>> aggregation = flexagg.aggregate(fleet, horizon)
    >>> flexagg.check_offer(fleet, aggregation.offer, aggregation.policy).proved
    True
    """

    offer: Offer
    policy: Policy
    notes: Sequence[Note] = ()

    def dispatch(self, plan_kw: ArrayLike, *, ready_to_discharge: bool = False) -> Floats:
        """Split a plan among the vehicles by the policy (the paper's equation 19).

        A plan may lie a watt outside the offer, for rounding, and is then moved inside. One that the offer's
        alternative `charging_only` allows is split by that, so that no vehicle discharges.

        Parameters
        ----------
        plan_kw : array_like
            The power in kW, as [battery, step]; or the total by step, which is first split among the batteries.
        ready_to_discharge : bool, default False
            Split the plan among the batteries that store energy, even if `charging_only` allows it. Give this if, and
            only if, `plan_reserve` was given it.

        Returns
        -------
        numpy.ndarray
            The schedule in kW, as [vehicle, step], in the fleet's order.

        Raises
        ------
        InfeasibleError
            If the plan lies outside the offer. The message says when, and by how much.
        InputError
            If the plan has the wrong shape, or a value that is not finite.

        Examples
        --------
        >>> horizon = flexagg.Horizon.of("2025-01-15T12:00+01:00", step_minutes=60)
        >>> fleet = flexagg.generate_fleet(20, horizon)
        >>> aggregation = flexagg.aggregate(fleet, horizon)
        >>> plan_kw = flexagg.plan_arbitrage(aggregation.offer, np.linspace(120, 40, 24))
        >>> schedule_kw = aggregation.dispatch(plan_kw)
        >>> len(schedule_kw) == len(fleet), np.allclose(schedule_kw.sum(axis=0), plan_kw.sum(axis=0))
        (True, True)
        """
        if self.offer.charging_only and self.policy.charging_only and not ready_to_discharge:
            admitted_kw = self.offer.admit_charging_only(plan_kw)
            if admitted_kw is not None:
                return _schedule_kw(self.offer.charging_only, self.policy.charging_only, admitted_kw)
        return _schedule_kw(self.offer, self.policy, self.offer.admit(plan_kw))


def _schedule_kw(offer: Offer, policy: Policy, admitted_kw: Floats) -> Floats:
    return offer.battery_set().without_round_off(policy.schedule(admitted_kw))


def aggregate(
    fleet: Fleet,
    horizon: Horizon,
    *,
    method: Literal["app", "paper", "exact"] = "app",
    batteries: int = 1,
    price_history: ArrayLike | None = None,
    power_cap_kw: float | None = None,
    peak_price_per_kw: float = 0,
    wear_per_mwh: ArrayLike = 0,
    progress: bool = False,
) -> Aggregation:
    """Describe a fleet by virtual batteries, all of whose profiles it can follow (the paper's Theorem 2).

    If vehicles may discharge, "app" makes batteries that store energy, with the losses of `Fleet.with_efficiency`. The
    offer of the same fleet charging only stands beside them.

    Parameters
    ----------
    fleet : Fleet
        The vehicles.
    horizon : Horizon
        The steps of the offer.
    method : {"app", "paper", "exact"}, default "app"
        "app" fits a few charging windows to the fleet. "exact" allows every profile that the fleet can follow, in
        as many batteries as that takes: hundreds to some hundred thousand. "paper" is the paper's own recipe, with an
        LP for each group of ten vehicles. It is far slower, and always gives one battery.
    batteries : int, default 1
        The most batteries that an offer of "app" may have, from 1 to 256. More of them keep more of the flexibility.
    price_history : array_like, optional
        Prices per MWh of earlier days, as [day, step], to which "app" fits its windows. Without them it uses a
        made-up daily shape.
    power_cap_kw : float, optional
        A cap in kW that plans will have to keep. "app" fits its offer to it, and keeps any cap that the fleet can.
    peak_price_per_kw : float, default 0
        A price on the peak that plans will pay, to which "app" fits its offer. Without a history, a day's prices
        are assumed to have a standard deviation of 20 per MWh.
    wear_per_mwh : float or array_like, default 0
        The wear that plans will pay on energy fed back, to which "app" fits its offer: one number, or one for each
        step. Without a history, the mean price is assumed to be 100 per MWh.
    progress : bool, default False
        Show a progress bar for the method "paper".

    Returns
    -------
    Aggregation
        The offer, and the policy that splits its profiles among the vehicles.

    Raises
    ------
    InfeasibleError
        If "app" is to fit its offer to a cap that the fleet cannot keep. The message gives the lowest peak.
    InputError
        If an argument is out of range, if vehicles × steps or batteries × steps exceed 100,000,000, or if the fleet
        is too large for the method "paper".
    RunError
        If the solver fails under the method "paper".

    Warns
    -----
    FlexaggWarning
        If a need does not fit its stay and is cut, if "paper" is expected to take over ten minutes of one core, or if
        the offer is nearly a timetable. That warning names a number of batteries that mends it. If vehicles
        may discharge and the method is not "app", since the others only charge.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=4, step_minutes=60)
    >>> stay = {"ev_id": ["car"], "arrival": horizon.start, "departure": horizon.end, "max_power_kw": 10}
    >>> fleet = flexagg.Fleet.from_frame(pd.DataFrame(stay).assign(energy_min_kwh=15, energy_max_kwh=15))
    >>> (battery,) = flexagg.aggregate(fleet, horizon).offer.batteries
    >>> round(float(battery.energy_min_kwh), 3), float(battery.power_max_kw.max().round(3))
    (15.0, 10.0)
    """
    if method not in ("app", "paper", "exact"):
        raise InputError(f"The method must be 'exact', 'app' or 'paper', not {method!r}.")
    if not 1 <= batteries <= MAX_BATTERIES:
        raise InputError(f"An offer has 1 to {MAX_BATTERIES} batteries, not {batteries}.")
    if price_history is not None:
        price_history = np.atleast_2d(per_step(price_history, horizon, "Each day of the history", rows=True))
    recipe = Recipe.of(
        horizon,
        method,
        count=batteries,
        history=price_history,
        power_cap_kw=power_cap_kw,
        peak_price_per_kw=peak_price_per_kw,
    )
    recipe = recipe.with_wear(wear_by_step(wear_per_mwh, horizon))
    aggregation = aggregate_by(recipe, fleet, progress)
    timetable_notes = recipe.timetable_notes(fleet, aggregation.offer)
    announce(timetable_notes)
    return replace(aggregation, notes=[*aggregation.notes, *timetable_notes])


def aggregate_by(recipe: Recipe, fleet: Fleet, progress: bool) -> Aggregation:
    """Aggregate a fleet without judging the offer, which a study would pay for on each of its days."""
    horizon = recipe.horizon
    if len(fleet) * horizon.steps > MAX_VEHICLE_STEPS:
        raise InputError(
            f"{len(fleet):,} vehicles over {horizon.steps} steps exceed the limit of {MAX_VEHICLE_STEPS:,} "
            "vehicles × steps. Use longer steps, or aggregate the fleet in parts."
        )
    fleet, cut_notes = fleet.fitted(horizon)
    # The user is warned of a long wait before it begins.
    wait_notes = effort_notes(fleet, horizon) if recipe.method == "paper" else []
    announce([*cut_notes, *wait_notes])

    draft = recipe.make(fleet, progress)
    announce(draft.notes)
    alternative = None if draft.charging_only is None else Offer(horizon, draft.charging_only)
    no_reserve_reason = NEEDS_NOTICE if draft.policy.needs_later_steps else None
    offer = Offer(horizon, draft.batteries, alternative, no_reserve_reason)
    return Aggregation(offer, draft.policy, [*cut_notes, *draft.notes])
