"""The power flow, linearised around the AC solution: how each limited quantity answers to charging."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flexagg.arrays import Complexes, Floats, Ints
from flexagg.grid.day import GridDay


class Sensitivity:
    """Columns are the feeder's buses (voltage, negated) and then its branches (loading), so that less is safer."""

    def __init__(self, grid: GridDay) -> None:
        admittance = self._admittance = grid.feeder.admittance
        self._free, self._loose = np.r_[admittance.case["pv"], admittance.case["pq"]], admittance.case["pq"]
        volts, unit = (
            sparse.diags_array(admittance.voltage),
            sparse.diags_array(admittance.voltage / abs(admittance.voltage)),
        )
        amps = sparse.diags_array(admittance.nodal @ admittance.voltage)
        by_angle = 1j * volts @ (amps - admittance.nodal @ volts).conj()
        by_size = volts @ (admittance.nodal @ unit).conj() + amps.conj() @ unit
        columns = sparse.hstack([by_angle.tocsc()[:, self._free], by_size.tocsc()[:, self._loose]], format="csr")
        self._jacobian = splu(sparse.vstack([columns[self._free].real, columns[self._loose].imag], format="csc"))
        self._voltage = sparse.hstack([(1j * volts).tocsc()[:, self._free], unit.tocsc()[:, self._loose]], format="csr")
        self._size = sparse.csr_array((unit.conj() @ self._voltage).real)[admittance.node]
        self._current = (
            sparse.diags_array(admittance.percent_per_pu[:, 0]) @ admittance.currents[admittance.terminals[:, 0]]
        )
        self._kvar_per_kw = grid.feeder.settings.ev_kvar_per_kw
        solved_pu = -admittance.voltage * (admittance.nodal @ admittance.voltage).conj()
        self._base_pu = admittance.to_nodes(grid.base_kva.sum(axis=2)) / admittance.base_kva - solved_pu

    def predict(self, ev_kva: Complexes) -> tuple[Floats, Complexes]:
        """[step, column] values, and the [step, branch] currents in percent of their ratings."""
        admittance = self._admittance
        load_pu = self._base_pu + admittance.to_nodes(ev_kva.sum(axis=2)) / admittance.base_kva
        change = -self._jacobian.solve(np.hstack([load_pu.real[:, self._free], load_pu.imag[:, self._loose]]).T)
        currents = (self._current @ (admittance.voltage[:, None] + self._voltage @ change)).T
        return np.hstack(
            [-(abs(admittance.voltage[admittance.node]) + (self._size @ change).T), abs(currents)]
        ), currents

    def slopes(self, columns: Ints, nodes: Ints) -> Complexes:
        """[column, node]: the change of the negated voltage, or of the complex current, for one kW of charging."""
        rows = sparse.vstack([-self._size, self._current @ self._voltage], format="csr")[columns].toarray()
        adjoint = self._jacobian.solve(rows.real.T.copy(), "T") + 1j * self._jacobian.solve(rows.imag.T.copy(), "T")
        slopes = np.zeros((len(self._admittance.voltage), len(columns)), complex)
        slopes[self._free] -= adjoint[: len(self._free)]
        slopes[self._loose] -= adjoint[len(self._free) :] * self._kvar_per_kw
        return np.asarray(slopes[nodes].T / self._admittance.base_kva, complex)
