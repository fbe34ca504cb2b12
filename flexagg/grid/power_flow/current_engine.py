"""The balanced engine that `auto` takes: a fixed-point iteration on the nodal matrix that pandapower builds.

Each round takes the loads' currents at the last voltages, and solves the net for all steps at once. power-grid-model
has the same method, but solves one step after the other, which takes over twice as long.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flexagg.base.arrays import Complexes
from flexagg.grid.control.taps import Taps
from flexagg.grid.power_flow.admittance import Admittance
from flexagg.grid.power_flow.balanced_engine import BalancedEngine, TapSet
from flexagg.grid.power_flow.batch_engine import KEPT_TAP_SETS, MAX_ITERATIONS, TOLERANCE_PU
from flexagg.grid.power_flow.factors import Factors, with_held_nodes


class _Factorised(NamedTuple):
    factors: Factors
    no_load_pu: Complexes
    """[node, 1]: the voltages without any load."""


class CurrentEngine(BalancedEngine):
    """Iterates from the voltages without load. Each step stops by itself, so it does not depend on its batch."""

    def __init__(self, net: Any, admittance: Admittance, taps: Taps) -> None:
        super().__init__(net, admittance, taps)
        self._factorised_at = lru_cache(KEPT_TAP_SETS)(self._factorise)
        # The first factors are made now, to show whether the matrix has any.
        self._factorised_at(tuple(taps.stored))

    def _factorise(self, tap_set: TapSet) -> _Factorised:
        slacks = self._admittance.slacks
        factors = Factors(with_held_nodes(self._network_at(tap_set).circuit.nodal, slacks))
        held_pu = np.zeros((self._admittance.node_count, 1), complex)
        held_pu[slacks, 0] = self._admittance.voltage_pu[slacks]
        return _Factorised(factors, no_load_pu=factors.solve(held_pu))

    def _node_voltages(self, load_kva: Complexes, tap_set: TapSet) -> Complexes:
        factors, no_load_pu = self._factorised_at(tap_set)
        injected_pu = load_kva * (-1 / self._admittance.base_kva)
        # A load at a slack moves no voltage.
        injected_pu[self._admittance.slacks] = 0

        solution_pu = np.full(load_kva.shape, complex(np.nan, np.nan))
        open_steps = np.arange(load_kva.shape[1])
        voltage_pu = no_load_pu
        # A voltage that has collapsed gives no current, or runs away. Its step then ends without a solution.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for _ in range(MAX_ITERATIONS):
                before_pu = voltage_pu
                current_pu = injected_pu / before_pu
                voltage_pu = factors.solve(np.conjugate(current_pu, out=current_pu))
                voltage_pu += no_load_pu
                moved_pu = np.abs(voltage_pu - before_pu).max(axis=0)
                goes_on = moved_pu > TOLERANCE_PU
                if goes_on.all():
                    continue
                has_settled = moved_pu <= TOLERANCE_PU
                solution_pu[:, open_steps[has_settled]] = voltage_pu[:, has_settled]
                if not goes_on.any():
                    break
                open_steps = open_steps[goes_on]
                injected_pu = injected_pu.compress(goes_on, axis=1)
                voltage_pu = voltage_pu.compress(goes_on, axis=1)
        return solution_pu
