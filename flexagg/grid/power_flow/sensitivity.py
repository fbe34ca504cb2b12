"""The balanced power flow, linearised around its AC solution: how voltages and loadings answer to charging."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Complexes, Floats, Ints, Labels
from flexagg.base.errors import InputError
from flexagg.grid.day import GridDay
from flexagg.grid.limits.connections import Connections
from flexagg.grid.power_flow.newton_step import newton_step_of
from flexagg.grid.tables import listed, row_labels


class Prediction(NamedTuple):
    """What a `LinearModel` expects under some load."""

    values: Floats
    """[step, column]"""
    phasors: Complexes
    """The complex quantities behind the values, in the model's own order."""


class LinearModel(Protocol):
    """A linear model of the feeder's limited quantities.

    A column is one quantity at one element, signed so that less is safer. `covers` has the keys of the model's
    `limits.quantities`, in the order of its columns.
    """

    covers: tuple[str, ...]

    def predict(self, ev_kva: Complexes, steps: slice | Ints = ...) -> Prediction:
        """The values with the vehicles' [step, bus, phase] power on top of the base load of `steps`."""

    def slopes(self, at: Prediction, steps: Ints, columns: Ints, buses: Ints, phases: Labels) -> sparse.csr_array:
        """The [row, vehicle] change of the value at `steps[row], columns[row]` for one kW of a vehicle's charging.

        `buses` has the position of each vehicle's bus.
        """


class Sensitivity:
    """A `LinearModel` that takes the first step of Newton's method from the feeder's solved state.

    The columns are the buses (voltage, negated) and then the branches (loading). For power that flows `both_ways`,
    the buses follow again (voltage), and slopes may be negative.
    """

    def __init__(self, grid: GridDay, both_ways: bool = False) -> None:
        _refuse_converter_islands(grid)
        self.covers: tuple[str, ...] = ("low", "loading", "high") if both_ways else ("low", "loading")
        self._both_ways = both_ways
        self._node_of_bus = grid.feeder.admittance.node
        self._kvar_per_kw = grid.feeder.settings.ev_kvar_per_kw
        self._base_kva = grid.base_kva
        self._newton = newton_step_of(grid.feeder.admittance)

    def predict(self, ev_kva: Complexes, steps: slice | Ints = slice(None)) -> Prediction:
        """The values with the vehicles' power on top of the base load. The phasors are [step, branch] loadings."""
        load_kva = self._base_kva[steps, :, 0] + ev_kva[:, :, 0]
        bus_voltage_pu, loading_phasors = self._newton.under(load_kva)
        values = [-bus_voltage_pu, abs(loading_phasors)]
        if self._both_ways:
            values.append(bus_voltage_pu)
        return Prediction(np.vstack(values).T.copy(), loading_phasors.T)

    def slopes(self, at: Prediction, steps: Ints, columns: Ints, buses: Ints, phases: Labels) -> sparse.csr_array:
        distinct_columns, column_of_row = np.unique(columns, return_inverse=True)
        by_column = self._newton.slopes(distinct_columns, self._node_of_bus[buses], self._kvar_per_kw)
        complex_slopes = sparse.csr_array(by_column)[column_of_row]

        # A current's size grows by the part of its change that points its way.
        branches = columns - len(self._node_of_bus)
        is_loading = (branches >= 0) & (branches < at.phasors.shape[1])
        loading_phasors = at.phasors[steps[is_loading], branches[is_loading]]
        onto_real_axis = np.ones(len(steps), complex)
        onto_real_axis[is_loading] = np.exp(-1j * np.angle(loading_phasors))
        slopes = sparse.csr_array((sparse.diags_array(onto_real_axis) @ complex_slopes).real)
        if not self._both_ways:
            # Charging relieves a branch only against reverse flow, which such a plan does not count on.
            np.maximum(slopes.data, 0, out=slopes.data)
        return slopes


def _refuse_converter_islands(grid: GridDay) -> None:
    """The Jacobian has no DC links, so it can neither hold such an island's voltage nor carry its load to a slack."""
    feeder = grid.feeder
    islanded = row_labels(feeder.net, "bus", feeder.admittance.is_behind_converter)
    if islanded:
        raise InputError(
            f"flexagg cannot plan or control against the limits of a net in which a converter alone supplies "
            f"{listed(islanded)}. Use strategies that do not look at the grid, and no operator. Or give that island "
            "an ext_grid, and put its load at the bus that feeds the converter."
        )


class WithConnections:
    """A `LinearModel` with further columns for the connections.

    If any limits drawing, each has a column with the sum of the loads that it feeds. If any limits feeding in, each
    then has one with that sum negated.
    """

    def __init__(self, model: LinearModel, grid: GridDay, connections: Connections) -> None:
        signs = {}
        if connections.limit_drawing:
            signs["connection"] = 1.0
        if connections.limit_feed_in:
            signs["feed_in"] = -1.0
        self.covers = (*model.covers, *signs)
        self._model = model
        self._feeds = np.vstack([sign * connections.feeds for sign in signs.values()])
        self._base_load_kw = grid.base_kva.real.sum(axis=2) @ self._feeds.T

    def predict(self, ev_kva: Complexes, steps: slice | Ints = slice(None)) -> Prediction:
        prediction = self._model.predict(ev_kva, steps)
        power_kw = self._base_load_kw[steps] + ev_kva.real.sum(axis=2) @ self._feeds.T
        return prediction._replace(values=np.hstack([prediction.values, power_kw]))

    def slopes(self, at: Prediction, steps: Ints, columns: Ints, buses: Ints, phases: Labels) -> sparse.csr_array:
        first_connection_column = at.values.shape[1] - len(self._feeds)
        is_connection = columns >= first_connection_column
        is_other = ~is_connection
        parts = []
        if is_other.any():
            parts.append(self._model.slopes(at, steps[is_other], columns[is_other], buses, phases))
        connections = columns[is_connection] - first_connection_column
        parts.append(sparse.csr_array(self._feeds[:, buses])[connections])
        stacked_order = np.argsort(is_connection, kind="stable")
        return sparse.vstack(parts, format="csr")[np.argsort(stacked_order)]
