"""The affine scheduling policy (Theorem 2, equation 19), with all stages composed into one map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats, Ints, Labels


@dataclass(frozen=True, eq=False)
class Policy:
    """A vehicle draws its `offset_kw` plus its `share` of its `signal`.

    The signals, [signal, step] flattened, are `gain` times the flattened plan less `anchor_kw`. Under `app`
    there is one for each battery; under `paper`, one for each vehicle.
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
        shares = np.bincount(self.signal, self.share, self.gain.shape[0] // steps).astype(float)
        matrix = sparse.csr_array(sparse.kron(sparse.csr_array(shares[None]), sparse.eye_array(steps)) @ self.gain)
        return matrix, self.offset_kw.sum(axis=0) - matrix @ self.anchor_kw.ravel()
