"""From a fleet to an offer and its policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon, per_step
from flexagg.base.notes import Note, announce
from flexagg.fleet.vehicles import MAX_VEHICLE_STEPS, Fleet
from flexagg.flexibility.app_method import aggregate_fitted
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.paper_method import aggregate_by_paper, effort_notes
from flexagg.flexibility.policy import Policy
from flexagg.flexibility.price_prior import price_days

# The window search's time grows with the square of the number of batteries.
MAX_BATTERIES = 256


@dataclass(frozen=True, eq=False)
class Aggregation:
    """The offer, which can be handed over, and the policy, which stays with the aggregator."""

    offer: Offer
    policy: Policy
    notes: Sequence[Note] = ()

    def dispatch(self, plan_kw: ArrayLike) -> Floats:
        """The [vehicle, step] schedule in kW for a plan. One outside the offer raises InfeasibleError."""
        schedule = self.policy.schedule(self.offer.admit(plan_kw))
        return np.maximum(schedule, 0, out=schedule)


def aggregate(
    fleet: Fleet,
    horizon: Horizon,
    *,
    method: Literal["app", "paper"] = "app",
    batteries: int = 1,
    price_history: ArrayLike | None = None,
    progress: bool = False,
) -> Aggregation:
    """An offer of at most `batteries` batteries, all of whose profiles the fleet can follow.

    `price_history` is [day, step], from days before the one to be planned.
    """
    if method not in ("app", "paper"):
        raise InputError(f"The method must be 'app' or 'paper', not {method!r}.")
    if not 1 <= batteries <= MAX_BATTERIES:
        raise InputError(f"An offer has 1 to {MAX_BATTERIES} batteries, not {batteries}.")
    if len(fleet) * horizon.steps > MAX_VEHICLE_STEPS:
        raise InputError(
            f"{len(fleet):,} vehicles over {horizon.steps} steps exceed the limit of {MAX_VEHICLE_STEPS:,} "
            "vehicles × steps. Use longer steps, or aggregate the fleet in parts."
        )
    if price_history is not None:
        price_history = np.atleast_2d(per_step(price_history, horizon, "Each day of the history", rows=True))
    fleet, notes = fleet.fitted(horizon)
    by_paper = method == "paper" and len(fleet) > 0
    announce(notes + (effort_notes(fleet, horizon) if by_paper else []))
    if by_paper:
        portfolio, policy = aggregate_by_paper(fleet, horizon, progress)
    else:
        portfolio, policy = aggregate_fitted(fleet, horizon, batteries, price_days(horizon, price_history))
    return Aggregation(Offer(horizon, portfolio), policy, notes)
