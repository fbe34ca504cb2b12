"""A feeder's limits as linear rows on the vehicles' power, corrected by the AC power flow."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Bools, Complexes, Floats, Ints
from flexagg.grid.day import GridDay
from flexagg.grid.flows import Flows
from flexagg.grid.limits import quantities
from flexagg.grid.sensitivity import Sensitivity

# Excess is counted in these, and a plan stays one of them inside each limit.
_MARGIN_PU, _MARGIN_PERCENT = 2e-4, 0.2


class LinearLimits:
    """Arrays are [step, column], with the columns of `Sensitivity`.

    A value may rise to `allowed`. `offset` is how far the AC flow has been seen to lie above the linear model.
    """

    def __init__(self, grid: GridDay) -> None:
        self.grid, self.model = grid, Sensitivity(grid)
        admittance, buses = grid.feeder.admittance, len(grid.feeder.buses)
        low, loading = quantities(grid, grid.reference)[:2]
        self.is_bus = np.arange(buses + len(grid.feeder.branches)) < buses
        self.margin = np.where(self.is_bus, _MARGIN_PU, _MARGIN_PERCENT)
        limit, before = np.where(self.is_bus, -low.limit, loading.limit), self.values(grid.reference)
        # What is broken without vehicles may not get worse.
        tolerated = np.where(
            before > limit, before + np.where(self.is_bus, low.worsening, loading.worsening) / 2, before
        )
        self.allowed = np.fmax(limit - self.margin, tolerated)
        self.offset = np.nan_to_num(before - self.model.predict(0 * grid.base_kva)[0])
        ends = admittance.terminal_nodes()
        at_slack = np.isin(ends[:, 1], admittance.slacks)
        node = np.r_[admittance.node, np.where(at_slack, ends[:, 0], ends[:, 1])]
        self.island = np.where(node >= 0, admittance.islands[node], -1)
        groups = np.where(node >= 0, 2 * admittance.areas[node] + self.is_bus, -1)
        self._groups = [np.flatnonzero(groups == group) for group in np.unique(groups[groups >= 0])]

    def values(self, flows: Flows) -> Floats:
        low, loading = quantities(self.grid, flows)[:2]
        return np.hstack([-low.values, loading.values])

    def worst(self, values: Floats, of_steps: slice = slice(None)) -> tuple[Ints, Ints]:
        """The steps and columns past their limits: of each transformer's area, one bus and one branch a step.

        `values` are those `of_steps`, and the steps returned are its rows.
        """
        excess = (values - self.allowed[of_steps]) / self.margin
        columns = np.column_stack([group[excess[:, group].argmax(axis=1)] for group in self._groups])
        steps, which = np.nonzero(np.take_along_axis(excess, columns, axis=1) > 0.25)
        return steps, columns[steps, which]

    def weights(self, steps: Ints, columns: Ints, currents: Complexes, nodes: Ints) -> sparse.csr_array:
        """[row, vehicle]: margins per kW, for vehicles at `nodes`."""
        distinct, which = np.unique(columns, return_inverse=True)
        direction, of_branch = np.ones(len(steps), complex), ~self.is_bus[columns]
        direction[of_branch] = np.exp(
            -1j * np.angle(currents[steps[of_branch], columns[of_branch] - self.is_bus.sum()])
        )
        slopes = sparse.csr_array(self.model.slopes(distinct, nodes))[which]
        weights = sparse.csr_array((sparse.diags_array(direction / self.margin[columns]) @ slopes).real)
        # No relief is counted on, so that drawing nothing always keeps a row.
        weights.data[weights.data < 1e-7] = 0
        weights.eliminate_zeros()
        return weights

    def element(self, column: int) -> tuple[str, int, str]:
        """The kind, index and name of a column's bus or branch."""
        position = column if self.is_bus[column] else column - self.is_bus.sum()
        kind, index, name = self.grid.feeder.elements(np.array([position]), not self.is_bus[column]).iloc[0]
        return kind, int(index), name

    def islands_at_fault(self, broken: Bools, of_branches: bool) -> tuple[Ints, Ints]:
        """The steps and islands in which [step, bus] or [step, branch] marks a fault."""
        step, position = np.nonzero(broken)
        pairs = np.unique([step, self.island[position + of_branches * self.is_bus.sum()]], axis=1)
        return pairs[0], pairs[1]
