"""The affine scheduling policy (Theorem 2, equation 19), with all stages composed into one map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexagg.arrays import Floats, Ints, Labels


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

    def group_map(self, members: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
        """The flattened [group, step] power as `matrix @ flattened plan + constant`; `members` is [group, vehicle]."""
        count, steps = self.offset_kw.shape
        shape = count, self.gain.shape[0] // steps
        shares = sparse.csr_array((self.share, (np.arange(count), self.signal)), shape)
        matrix = sparse.csr_array(sparse.kron(members @ shares, sparse.eye_array(steps)) @ self.gain)
        return matrix, (members @ self.offset_kw).toarray().ravel() - matrix @ self.anchor_kw.ravel()
