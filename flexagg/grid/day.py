"""A feeder over a horizon, with its base load and its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Complexes, Floats, Ints, Labels
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.grid.feeder import Feeder
from flexagg.grid.flows import Flows
from flexagg.grid.settings import Limits


@dataclass(frozen=True, eq=False)
class GridDay:
    """Powers are complex kVA, [step, bus, phase], with consumption positive."""

    feeder: Feeder
    horizon: Horizon
    limits: Limits
    base_kva: Complexes
    notes: Sequence[Note] = ()

    @cached_property
    def reference(self) -> Flows:
        """The day without vehicles."""
        return self.feeder.engine.solve(self.base_kva, fresh=True)

    def ev_kva(self, bus: Ints, phases: Labels, schedule_kw: Floats) -> Complexes:
        """What a [vehicle, step] schedule adds at the buses."""
        feeder, count = self.feeder, len(bus)
        at = feeder.positions(bus), np.arange(count)
        shares = [np.ones(count)] if feeder.phases == 1 else [(phases == p) + (phases == "abc") / 3 for p in "abc"]
        sums = [(sparse.csr_array((share, at), (len(feeder.buses), count)) @ schedule_kw).T for share in shares]
        return np.stack(sums, axis=2) * complex(1, feeder.settings.ev_kvar_per_kw)

    def flows(self, ev_kva: Complexes, first_step: int = 0) -> Flows:
        """The AC power flows of consecutive steps. One in which nothing is added is the reference's."""
        steps, busy = first_step + np.arange(len(ev_kva)), np.flatnonzero(ev_kva.any(axis=(1, 2)))
        flows = self.reference[steps]
        if len(busy):
            power_kva = self.base_kva[steps[busy]] + ev_kva[busy]
            flows.put(busy, self.feeder.engine.solve(power_kva, fresh=first_step == 0))
        return flows

    def scaled_base(self, factor: Floats) -> GridDay:
        return replace(self, base_kva=self.base_kva * factor[:, None])
