"""Prove an offer sufficient by the worst case of its policy (Theorem 2)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.energy_bounds import EnergyBounds, chunks
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.policy import Policy

TOLERANCE_KWH = 1e-6


def policy_holds(fleet: Fleet, offer: Offer, policy: Policy) -> bool:
    """Do the schedules add up to the plan, and keep each limit in its worst case over the offer?"""
    horizon, count = offer.horizon, len(offer.batteries)
    steps, hours = horizon.steps, horizon.step_hours
    if not np.array_equal(policy.ev_id, fleet.ev_id) or policy.anchor_kw.shape != (count, steps):
        return False
    batteries = EnergyBounds.of_batteries(offer.batteries)

    def extremes(rows: sparse.csr_array) -> Floats:
        found = np.zeros((2, rows.shape[0]))
        for index in range(count):
            block, battery = rows[:, index * steps : (index + 1) * steps], batteries.take(slice(index, index + 1))
            used = np.flatnonzero(np.diff(block.indptr))
            weights = block[used].toarray()
            found[:, used] += [-battery.largest(-weights), battery.largest(weights)]
        return found

    matrix, constant = policy.total_map()
    miss = extremes(sparse.csr_array(matrix - sparse.hstack([sparse.eye_array(steps)] * count))) + constant * hours
    if np.abs(miss).max() > TOLERANCE_KWH * (len(fleet) + 1):
        return False
    sums = sparse.csr_array(
        sparse.kron(sparse.eye_array(policy.gain.shape[0] // steps), np.ones((1, steps))) @ policy.gain
    )
    anchor = policy.anchor_kw.ravel() * hours
    per_step = (extremes(policy.gain) - policy.gain @ anchor).reshape(2, -1, steps)
    in_all = extremes(sums) - sums @ anchor
    for rows in chunks(len(fleet), steps):
        own, share, signal = EnergyBounds.of_fleet(fleet.take(rows), horizon), policy.share[rows], policy.signal[rows]
        offset = policy.offset_kw[rows].toarray() * hours
        energy, total = offset + share[:, None] * per_step[:, signal], offset.sum(axis=1) + share * in_all[:, signal]
        breaches = -energy, energy - own.high, own.least - total, total - own.most
        if max(breach.max() for breach in breaches) > 10 * TOLERANCE_KWH:
            return False
    return True
