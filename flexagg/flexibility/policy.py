"""The affine scheduling policy (Theorem 2, equation 19), with all stages composed into one map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats, Ints, Labels


@dataclass(frozen=True, eq=False)
class Policy:
    """The rule that splits a [battery, step] plan among the vehicles.

        signals = gain @ (plan − anchor_kw), with both sides flattened
        power of vehicle i = offset_kw[i] + share[i] × signals[signal[i]]

    A signal is a series of kW by step. Under `app` there is one for each battery; under `paper`, for each vehicle.
    """

    ev_id: Labels
    signal: Ints
    share: Floats
    offset_kw: sparse.csr_array
    gain: sparse.csr_array
    anchor_kw: Floats

    def schedule(self, plan_kw: Floats) -> Floats:
        """[vehicle, step] in kW, for a [battery, step] plan inside the offer."""
        signals = (self.gain @ (plan_kw - self.anchor_kw).ravel()).reshape(-1, plan_kw.shape[1])
        schedule: Floats = signals[self.signal]
        schedule *= self.share[:, None]
        offset = self.offset_kw.tocoo()
        schedule[offset.row, offset.col] += offset.data
        return schedule

    def total_map(self) -> tuple[sparse.csr_array, Floats]:
        """The fleet's power in each step, as `matrix @ flattened plan + constant`."""
        steps = self.offset_kw.shape[1]
        share_by_signal = np.bincount(self.signal, self.share, self.gain.shape[0] // steps).astype(float)
        signals_to_total = sparse.kron(sparse.csr_array(share_by_signal[None]), sparse.eye_array(steps))
        matrix = sparse.csr_array(signals_to_total @ self.gain)
        return matrix, self.offset_kw.sum(axis=0) - matrix @ self.anchor_kw.ravel()
