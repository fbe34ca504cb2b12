"""Linear limits on what the vehicles draw in single steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats, Ints


class Rows(NamedTuple):
    """Row r stands for `weights[r]` times the vehicles' power in `steps[r]`."""

    weights: sparse.csr_array
    steps: Ints

    def matrix(self, horizon_steps: int) -> sparse.csr_array:
        """The rows over a flattened [vehicle, step] schedule."""
        weights, (count, vehicles) = self.weights, self.weights.shape
        cells = weights.indices.astype(np.int64) * horizon_steps + np.repeat(self.steps, np.diff(weights.indptr))
        return sparse.csr_array((weights.data, cells, weights.indptr), (count, vehicles * horizon_steps))

    def loads(self, schedule_kw: Floats) -> Floats:
        return np.asarray(self.matrix(schedule_kw.shape[1]) @ schedule_kw.ravel())
