"""A feeder's limits as linear rows on the vehicles' power, corrected by the AC power flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Bools, Floats, Ints, Labels
from flexagg.grid.day import GridDay
from flexagg.grid.limits.breaches import Kind, Quantity, elements_at, quantities
from flexagg.grid.limits.connections import Connections
from flexagg.grid.limits.element_limits import element_limits
from flexagg.grid.power_flow.flows import Flows
from flexagg.grid.power_flow.sensitivity import LinearModel, Prediction, Sensitivity, WithConnections

# Excess is counted in margins, and a plan stays one margin inside each limit: 0.0002 pu of voltage, 0.2 points of
# loading, 0.02 of unbalance, 0.1 kW. That is this many times the change that the verdict notices.
_MARGIN_OVER_WORSENING = 2
# An excess of less than this many margins is left alone, so that solvers' round-off adds no rows.
TOLERATED_MARGINS = 0.25
# A smaller weight, in margins per kW, is round-off, and would only fill the LP.
_LEAST_WEIGHT = 1e-7


class Element(NamedTuple):
    """A bus, line, transformer or connection point."""

    kind: str
    number: int
    """Its index in the table of its kind."""
    name: str


class LinearLimits:
    """The limits of a feeder, and a linear model of the quantities that they limit.

    A column is one quantity at one element, such as a line's loading. A quantity with a lower limit is negated, so
    every value must stay below its limit. A connection's limit is infinite in a direction that it leaves open.

    Attributes
    ----------
    margin : ndarray of [column]
        How far a plan stays inside each limit.
    island : ndarray of [column]
        The island of each column's element, or -1 if it is not supplied.
    without_vehicles : ndarray of [step, column]
        The values in the AC flow of the base load.
    predicted_without_vehicles : Prediction
        What the linear model expects of the base load.
    allowed : ndarray of [step, column]
        The highest values that a plan aims for.
    offset : ndarray of [step, column]
        How far the AC flow has been seen to lie above the linear model. Planning changes it.
    """

    def __init__(self, grid: GridDay, both_ways: bool = False) -> None:
        """With `both_ways`, the model also covers power that is fed in."""
        connections = element_limits(grid.feeder, grid.limits).connections
        self.grid = grid
        self.model = _linear_model(grid, connections, both_ways)

        modelled = self._modelled(grid.reference)
        counts = [len(quantity.limit) for quantity in modelled]
        self._kind_of_quantity = [quantity.of for quantity in modelled]
        self._quantity_of_column = np.repeat(range(len(counts)), counts)
        self._position_of_column = np.concatenate([np.arange(count) for count in counts])
        self._sign = np.repeat([float(quantity.sign) for quantity in modelled], counts)
        limit = self._sign * np.concatenate([quantity.limit for quantity in modelled])
        worsening = np.repeat([quantity.worsening for quantity in modelled], counts)
        tolerance = np.repeat([quantity.tolerance for quantity in modelled], counts)
        self.margin = _MARGIN_OVER_WORSENING * worsening

        before = self.values(grid.reference)
        self.without_vehicles = before
        # What is broken without vehicles may not get worse.
        self._highest_kept = limit + tolerance
        self._worsening = worsening
        self.allowed = np.fmax(limit - self.margin, before)
        np.add(self.allowed, worsening / 2, out=self.allowed, where=before > self._highest_kept)
        self.predicted_without_vehicles = self.model.predict(np.zeros_like(grid.base_kva))
        self.offset = before - self.predicted_without_vehicles.values
        self.offset[np.isnan(self.offset)] = 0

        self._nodes_of_kind = _nodes_of_elements(grid, connections)
        self._island_of_node = connections.islands(grid.feeder)
        node = np.concatenate([self._nodes_of_kind[kind] for kind in self._kind_of_quantity])
        self.island = np.where(node >= 0, self._island_of_node[node], -1)
        self._groups = self._columns_by_area_and_quantity(node)

    def ceiling(self, step: int) -> Floats:
        """For each column, the value in this step past which the verdict blames the fleet."""
        before = self.without_vehicles[step]
        return np.asarray(np.where(before > self._highest_kept, before + self._worsening, self._highest_kept))

    def hold_back(self, steps: slice, margins: float) -> None:
        """Aim so many margins lower in these steps, but not below the values without vehicles."""
        allowed = self.allowed[steps]
        self.allowed[steps] = np.fmax(allowed - margins * self.margin, np.fmin(allowed, self.without_vehicles[steps]))

    def _modelled(self, flows: Flows) -> list[Quantity]:
        found = quantities(self.grid, flows)
        return [found[key] for key in self.model.covers]

    def _columns_by_area_and_quantity(self, node: Ints) -> list[Ints]:
        """The columns in groups, given the node of each. Elements that are not supplied are in no group."""
        area = self.grid.feeder.admittance.areas[node]
        label = np.where(node >= 0, len(self._kind_of_quantity) * area + self._quantity_of_column, -1)
        return [np.flatnonzero(label == each) for each in np.unique(label[label >= 0])]

    def values(self, flows: Flows) -> Floats:
        """The [step, column] values in an AC power flow."""
        values = np.hstack([quantity.values for quantity in self._modelled(flows)])
        values *= self._sign
        return values

    def is_feed_in(self, columns: Ints) -> Bools:
        """For each of some columns, whether it is what a connection feeds in."""
        keys = np.array(self.model.covers)
        return np.asarray(keys[self._quantity_of_column[columns]] == "feed_in")

    def islands_at(self, bus: Ints) -> Ints:
        """The islands of buses, by pandapower's indices. What is drawn on one island is felt by no limit of another."""
        return self._island_of_node[self.grid.feeder.nodes(bus)]

    def worst(self, values: Floats, bounds: Floats) -> tuple[Ints, Ints]:
        """The steps and columns of `values` above their bounds: only a step's worst of each quantity and area."""
        passing_steps = np.flatnonzero((values > bounds).any(axis=1))
        excess = (values[passing_steps] - np.broadcast_to(bounds, values.shape)[passing_steps]) / self.margin
        worst_columns = np.column_stack([group[excess[:, group].argmax(axis=1)] for group in self._groups])
        rows, groups = np.nonzero(np.take_along_axis(excess, worst_columns, axis=1) > 0)
        return passing_steps[rows], worst_columns[rows, groups]

    def weights(self, at: Prediction, steps: Ints, columns: Ints, bus: Ints, phases: Labels) -> sparse.csr_array:
        """The [row, place] weights in margins per kW. A row is a step and a column; a place is a bus and phases."""
        slopes = self.model.slopes(at, steps, columns, self.grid.feeder.positions(bus), phases)
        weights = sparse.csr_array(sparse.diags_array(1 / self.margin[columns]) @ slopes)
        weights.data[np.abs(weights.data) < _LEAST_WEIGHT] = 0
        weights.eliminate_zeros()
        return weights

    def element(self, column: int) -> Element:
        """The element that a column belongs to."""
        kind = self._kind_of_quantity[self._quantity_of_column[column]]
        found = elements_at(self.grid, kind, self._position_of_column[[column]]).iloc[0]
        return Element(found["element"], int(found["index"]), found["name"])

    def islands_at_fault(self, broken: Bools, kind: Kind) -> tuple[Ints, Ints]:
        """The distinct pairs of a step and an island in which `broken`, as [step, element of this kind], is true."""
        step, position = np.nonzero(broken)
        island = self._island_of_node[self._nodes_of_kind[kind][position]]
        steps, islands = np.unique([step, island], axis=1)
        return steps, islands


def _linear_model(grid: GridDay, connections: Connections, both_ways: bool) -> LinearModel:
    from flexagg.grid.power_flow.phase_sensitivity import PhaseSensitivity

    model: LinearModel = Sensitivity(grid, both_ways) if grid.feeder.phases == 1 else PhaseSensitivity(grid)
    if len(connections.table):
        return WithConnections(model, grid, connections)
    return model


def _nodes_of_elements(grid: GridDay, connections: Connections) -> dict[Kind, Ints]:
    """For each kind of element, the node by which each belongs to an island and to an area."""
    admittance = grid.feeder.admittance
    terminals = admittance.terminal_nodes()
    from_node = terminals[:, 0]
    to_node = terminals[:, 1]
    return {
        "bus": admittance.node,
        "branch": np.where(np.isin(to_node, admittance.slacks), from_node, to_node),
        "connection": admittance.node[connections.first_bus],
    }
