"""The first step of Newton's method from a feeder's solved state, which is linear in the load."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Complexes, Floats, Ints
from flexagg.grid.power_flow.factors import Factors

if TYPE_CHECKING:
    from flexagg.grid.power_flow.admittance import Admittance


@lru_cache(maxsize=2)
def newton_step_of(admittance: Admittance) -> NewtonStep:
    """It depends on the net alone, so all days and runs on a feeder share it."""
    return NewtonStep(admittance)


class NewtonStep:
    """The unknowns are the voltage's angle at every node but the slacks, and then its size where no generator holds it.

    The equations are the balances of active power at the first of those nodes, and of reactive power at the second.
    """

    def __init__(self, admittance: Admittance) -> None:
        case = admittance.case
        self._admittance = admittance
        self._angle_nodes = np.concatenate([case.pv_nodes, case.pq_nodes])
        self._size_nodes = case.pq_nodes

        voltage = sparse.diags_array(case.voltage_pu)
        direction = sparse.diags_array(case.voltage_pu / abs(case.voltage_pu))
        self._jacobian = Factors(self._jacobian_matrix(voltage, direction))
        voltage_by_unknown = self._by_unknown(by_angle=1j * voltage, by_size=direction)
        size_by_unknown = (direction.conj() @ voltage_by_unknown).real
        self._bus_size_by_unknown = sparse.csr_array(size_by_unknown)[admittance.node]
        self._solved_bus_size_pu = abs(case.voltage_pu[admittance.node, None])

        # The loading is that of a branch's first terminal, as a phasor.
        first_terminals = case.circuit.currents[admittance.terminals[:, 0]]
        loading_by_voltage = sparse.diags_array(admittance.percent_per_pu[:, 0]) @ first_terminals
        loading_by_unknown = sparse.csr_array(loading_by_voltage @ voltage_by_unknown)
        self._real_loading = loading_by_unknown.real.copy()
        self._imaginary_loading = loading_by_unknown.imag.copy()
        self._solved_loading_phasors = loading_by_voltage @ case.voltage_pu[:, None]
        columns = [-self._bus_size_by_unknown, loading_by_unknown, self._bus_size_by_unknown]
        self._column_by_unknown = sparse.vstack(columns, format="csr")

        solved_injection_pu = case.voltage_pu * (case.circuit.nodal @ case.voltage_pu).conj()
        self._solved_balance_pu = self._by_equation(sparse.csr_array(solved_injection_pu[:, None])).toarray()
        # Viewed as floats, a bus's power is two numbers: its active and its reactive part.
        node_pu_by_part = sparse.kron(admittance.incidence, [[1, 1j]], format="csr") / admittance.base_kva
        self._balance_by_part = self._by_equation(node_pu_by_part)

    def under(self, load_kva: Complexes) -> tuple[Floats, Complexes]:
        """The [bus, step] voltages in pu and the [branch, step] phasors of the loadings, for a [step, bus] load."""
        load_parts = np.ascontiguousarray(load_kva).view(float)
        mismatch_pu = self._balance_by_part @ load_parts.T
        mismatch_pu += self._solved_balance_pu
        step_back = self._jacobian.solve(mismatch_pu)
        bus_voltage_pu = self._solved_bus_size_pu - self._bus_size_by_unknown @ step_back
        # Two real products take less time than one complex product.
        loading_phasors = np.empty((len(self._solved_loading_phasors), len(load_kva)), complex)
        np.subtract(self._solved_loading_phasors.real, self._real_loading @ step_back, out=loading_phasors.real)
        np.subtract(self._solved_loading_phasors.imag, self._imaginary_loading @ step_back, out=loading_phasors.imag)
        return bus_voltage_pu, loading_phasors

    def slopes(self, columns: Ints, nodes: Ints, kvar_per_kw: float) -> Complexes:
        """The [column, node] change for one kW of charging.

        The columns are the buses' negated voltages, the phasors of the branches' loadings, and the buses' voltages.
        """
        by_unknown = self._column_by_unknown[columns].toarray()
        # The transposed system takes one solve for each column, in place of one for each node.
        real_part = self._jacobian.solve_transposed(by_unknown.real.T.copy())
        imaginary_part = self._jacobian.solve_transposed(by_unknown.imag.T.copy())
        by_injected_power = real_part + 1j * imaginary_part
        by_active, by_reactive = np.split(by_injected_power, [len(self._angle_nodes)])

        slopes = np.zeros((self._admittance.node_count, len(columns)), complex)
        slopes[self._angle_nodes] -= by_active
        slopes[self._size_nodes] -= by_reactive * kvar_per_kw
        return np.asarray(slopes[nodes].T / self._admittance.base_kva, complex)

    def _by_unknown(self, by_angle: Any, by_size: Any) -> sparse.csr_array:
        """Join derivatives by every node's angle and size into derivatives by the unknowns."""
        by_unknown_angle = by_angle.tocsc()[:, self._angle_nodes]
        by_unknown_size = by_size.tocsc()[:, self._size_nodes]
        return sparse.hstack([by_unknown_angle, by_unknown_size], format="csr")

    def _by_equation(self, power_by_node: sparse.csr_array) -> sparse.csr_array:
        """Turn rows of complex power at every node into the equations' rows."""
        active = power_by_node[self._angle_nodes].real
        reactive = power_by_node[self._size_nodes].imag
        by_equation = sparse.vstack([active, reactive], format="csr")
        by_equation.eliminate_zeros()
        return by_equation

    def _jacobian_matrix(self, voltage: Any, direction: Any) -> sparse.csr_array:
        """`voltage` and its `direction` are diagonal matrices."""
        nodal = self._admittance.case.circuit.nodal
        current = sparse.diags_array(nodal @ self._admittance.voltage_pu)
        # The derivatives of the injected power S = U conj(Y U).
        power_by_angle = 1j * voltage @ (current - nodal @ voltage).conj()
        power_by_size = voltage @ (nodal @ direction).conj() + current.conj() @ direction
        return self._by_equation(self._by_unknown(power_by_angle, power_by_size))
