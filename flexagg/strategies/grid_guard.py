"""Keep one step's set-points within the feeder's limits, on a day that has left its plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexagg.arrays import Floats
from flexagg.grid.assessment import Assessment
from flexagg.strategies.grid_limits import GridLimits
from flexagg.strategies.interface import Day, Now
from flexagg.strategies.rules import shared_out

_ROUNDS = 30


class GridGuard:
    def __init__(self, day: Day) -> None:
        assert day.grid is not None
        self._grid, self._limits = day.grid, GridLimits(day.grid)
        self._expected = np.zeros(0)

    def within_limits(self, now: Now, power_kw: Floats, wanted_kw: Floats, laxity: Floats, target_kw: float) -> Floats:
        """Cut back those who can wait, and hand what was cut to others, until the forecast's AC flow holds."""
        grid, limits, step = self._grid, self._limits, now.step
        nodes = grid.feeder.admittance.node[grid.feeder.positions(now.bus)]
        # How far the last measurement lay above the forecast's power flow stands for the error in base load.
        measured = now.flows if self._expected.size else None
        bias = 0.0 if measured is None else np.fmax(1.2 * (limits.values(measured) - self._expected), 0)
        open_to_more = np.ones(len(power_kw), bool)
        for round_number in range(_ROUNDS):
            ev_kva = grid.ev_kva(now.bus, now.phases, power_kw[:, None])
            flows = grid.flows(ev_kva, step)
            self._expected = limits.values(flows)
            values = np.full(limits.allowed.shape, -np.inf)
            values[step] = np.nan_to_num(self._expected + bias, nan=-np.inf)
            steps, columns = limits.worst(values)
            if not power_kw.any():
                break
            if not len(steps):
                one_step = replace(grid, base_kva=grid.base_kva[step : step + 1])
                vars(one_step)["reference"] = grid.reference[step : step + 1]
                if flows.converged[0] and not Assessment(one_step, flows).steps["violated"].any():
                    break
                power_kw = shared_out(power_kw, laxity, 0.7 * power_kw.sum())
                continue
            currents = limits.model.predict(np.broadcast_to(ev_kva, grid.base_kva.shape))[1]
            excess = (values - limits.allowed)[steps, columns] / limits.margin[columns]
            before_kw = power_kw
            for weights, over in zip(limits.weights(steps, columns, currents, nodes).toarray(), excess, strict=True):
                felt = weights > weights.max() * (0.1 if round_number < _ROUNDS // 2 else 0)
                kept = shared_out(weights * power_kw * felt, laxity, max((weights * felt) @ before_kw - over, 0))
                power_kw = np.where(felt, kept / np.where(felt, weights, 1), power_kw)
                open_to_more &= ~felt
            if round_number < 2:
                power_kw = power_kw + shared_out(
                    (wanted_kw - power_kw) * open_to_more, laxity, max(target_kw - power_kw.sum(), 0)
                )
        return power_kw
