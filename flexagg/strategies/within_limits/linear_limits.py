"""A feeder's limits as linear rows on the vehicles' power, corrected by the AC power flow."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Bools, Floats, Ints, Labels
from flexagg.grid.day import GridDay
from flexagg.grid.flows import Flows
from flexagg.grid.limits import quantities
from flexagg.grid.sensitivity import LinearModel, Prediction, Sensitivity

# Excess is counted in margins, and a plan stays one margin inside each limit: 0.0002 pu of voltage, 0.2 points of
# loading, 0.02 of unbalance. That is this many times the change that the verdict notices.
_MARGIN_OVER_WORSENING = 2
# An excess of less than this many margins is left alone, so that solvers' round-off adds no rows.
TOLERATED_MARGINS = 0.25
# A smaller weight, in margins per kW, is round-off, and would only fill the LP.
_LEAST_WEIGHT = 1e-7


def _linear_model(grid: GridDay) -> LinearModel:
    if grid.feeder.phases == 1:
        return Sensitivity(grid)
    from flexagg.grid.phase_sensitivity import PhaseSensitivity

    return PhaseSensitivity(grid)


class LinearLimits:
    """Arrays are [step, column] or [column], with the columns of the `LinearModel`.

    A plan lets a value rise to `allowed`; past `ceiling`, the verdict blames the fleet. `without_vehicles` is the AC
    flow of the base load, and `offset` is how far the AC flow has been seen to lie above the linear model.
    """

    def __init__(self, grid: GridDay) -> None:
        self.grid, self.model = grid, _linear_model(grid)
        modelled = quantities(grid, grid.reference)[: self.model.quantity_count]
        counts = [quantity.values.shape[1] for quantity in modelled]
        self._of_branch = np.repeat([quantity.of_branches for quantity in modelled], counts)
        self._position = np.concatenate([np.arange(count) for count in counts])
        worsening = np.repeat([quantity.worsening for quantity in modelled], counts)
        limit = np.repeat([quantity.sign * quantity.limit for quantity in modelled], counts)
        self.margin = _MARGIN_OVER_WORSENING * worsening

        before = self.without_vehicles = self.values(grid.reference)
        # What is broken without vehicles may not get worse.
        self.ceiling = np.where(before > limit, before + worsening, limit)
        self.allowed = np.fmax(limit - self.margin, np.where(before > limit, before + worsening / 2, before))
        self.offset = np.nan_to_num(before - self.model.predict(0 * grid.base_kva).values)

        admittance = grid.feeder.admittance
        ends = admittance.terminal_nodes()
        self._branch_node = np.where(np.isin(ends[:, 1], admittance.slacks), ends[:, 0], ends[:, 1])
        node = np.concatenate([self._nodes(quantity.of_branches) for quantity in modelled])
        self.island = np.where(node >= 0, admittance.islands[node], -1)
        kind = np.repeat(np.arange(len(modelled)), counts)
        groups = np.where(node >= 0, len(modelled) * admittance.areas[node] + kind, -1)
        self._groups = [np.flatnonzero(groups == group) for group in np.unique(groups[groups >= 0])]

    def _nodes(self, of_branches: bool) -> Ints:
        return self._branch_node if of_branches else self.grid.feeder.admittance.node

    def values(self, flows: Flows) -> Floats:
        modelled = quantities(self.grid, flows)[: self.model.quantity_count]
        return np.hstack([quantity.sign * quantity.values for quantity in modelled])

    def worst(self, values: Floats, bounds: Floats) -> tuple[Ints, Ints]:
        """The rows and columns of `values` above their bounds: a step's worst of each quantity and transformer area."""
        excess = (values - bounds) / self.margin
        columns = np.column_stack([group[excess[:, group].argmax(axis=1)] for group in self._groups])
        steps, which = np.nonzero(np.take_along_axis(excess, columns, axis=1) > 0)
        return steps, columns[steps, which]

    def weights(self, at: Prediction, steps: Ints, columns: Ints, nodes: Ints, phases: Labels) -> sparse.csr_array:
        """[row, vehicle]: margins per kW, for vehicles at `nodes` on `phases`."""
        slopes = self.model.slopes(at, steps, columns, nodes, phases)
        weights = sparse.csr_array(sparse.diags_array(1 / self.margin[columns]) @ slopes)
        weights.data[np.abs(weights.data) < _LEAST_WEIGHT] = 0
        weights.eliminate_zeros()
        return weights

    def element(self, column: int) -> tuple[str, int, str]:
        """The kind, index and name of a column's bus or branch."""
        kind, index, name = self.grid.feeder.elements(self._position[[column]], self._of_branch[column]).iloc[0]
        return kind, int(index), name

    def islands_at_fault(self, broken: Bools, of_branches: bool) -> tuple[Ints, Ints]:
        """The steps and islands in which [step, bus] or [step, branch] marks a fault."""
        step, position = np.nonzero(broken)
        island = self.grid.feeder.admittance.islands[self._nodes(of_branches)[position]]
        pairs = np.unique([step, island], axis=1)
        return pairs[0], pairs[1]
