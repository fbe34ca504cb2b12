"""Is an offer sufficient for a fleet (Definition 2)? By Theorem 1, if it asks too much in no set of steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.fleet.randomness import stream
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.energy_bounds import EnergyBounds
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.policy import Policy
from flexagg.flexibility.policy_proof import TOLERANCE_KWH, policy_holds

_MOST_STEPS_TO_ENUMERATE = 16


@dataclass(frozen=True)
class OfferCheck:
    """`proved` is false where a search found no fault, which is evidence and no more."""

    sufficient: bool
    proved: bool
    message: str
    steps: tuple[int, ...] = ()
    overpromise_kwh: float = 0.0

    def __bool__(self) -> bool:
        return self.sufficient


def check_offer(fleet: Fleet, offer: Offer, policy: Policy | None = None) -> OfferCheck:
    """Check any offer. Sufficiency is proved by a policy that works, or by trying all sets of a few steps."""
    if policy is not None and policy_holds(fleet, offer, policy):
        return OfferCheck(True, True, "The offer is sufficient. Proved: its policy keeps every vehicle's limits.")
    vehicles, batteries = EnergyBounds.of_fleet(fleet, offer.horizon), EnergyBounds.of_batteries(offer.batteries)
    active = vehicles.high.any(axis=0) | batteries.high.any(axis=0) | batteries.low.any(axis=0)
    if complete := bool(active.sum() <= _MOST_STEPS_TO_ENUMERATE):
        sets = np.zeros((2 ** active.sum(), offer.horizon.steps))
        sets[:, active] = np.arange(len(sets))[:, None] >> np.arange(active.sum()) & 1
    else:
        sets = _suspicious_sets(vehicles, batteries)
    excess = _excess(vehicles, batteries, sets)
    if excess.max() <= TOLERANCE_KWH * (len(fleet) + 1):
        proof = "The offer is sufficient. Proved: every set of steps was tried."
        search = "No overpromise was found. This was only a search over sets of steps, not a proof."
        return OfferCheck(True, complete, proof if complete else search)
    side, worst = np.unravel_index(excess.argmax(), excess.shape)
    steps = tuple(np.flatnonzero(sets[worst]).tolist())
    fault = ("more than the fleet can take", "less than the fleet must take")[side]
    when = offer.horizon.describe(steps)
    message = f"The offer is not sufficient. Proved: in {when} it allows {excess.max():,.3f} kWh {fault}."
    return OfferCheck(False, True, message, steps, float(excess.max()))


def _excess(vehicles: EnergyBounds, batteries: EnergyBounds, sets: Floats) -> Floats:
    (least, most), (offered_least, offered_most) = vehicles.reach(sets), batteries.reach(sets)
    return np.array([offered_most - most, least - offered_least])


def interval_sets(steps: int, blocks: int) -> Floats:
    """Every run of whole blocks of steps, and its complement, as 0/1 rows."""
    edges = np.unique(np.linspace(0, steps, blocks + 1).round())
    first, end = edges[np.array(np.triu_indices(len(edges), 1))][:, :, None]
    spans = (first <= np.arange(steps)) & (np.arange(steps) < end)
    return np.vstack([spans, ~spans]).astype(float)


def _suspicious_sets(vehicles: EnergyBounds, batteries: EnergyBounds) -> Floats:
    """Intervals, their complements and random sets; the worst of them climb by single flips."""
    steps, draw = vehicles.low.shape[1], stream(0, "offer search")
    sets = np.vstack([interval_sets(steps, 100), np.eye(steps), draw.random((3000, steps)) < draw.random((3000, 1))])
    ranked = np.argsort(-_excess(vehicles, batteries, sets).max(axis=0))
    climbers = sets[np.r_[ranked[:15], draw.integers(len(sets), size=35)]]
    for row in range(len(climbers)):
        for _ in range(steps):
            near = np.abs(climbers[row] - np.eye(steps + 1, steps, -1))
            excess = _excess(vehicles, batteries, near).max(axis=0)
            if excess.max() <= excess[0] + 1e-9:
                break
            climbers[row] = near[excess.argmax()]
    return np.asarray(climbers)
