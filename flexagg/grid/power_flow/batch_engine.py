"""What the fast engines share: they solve all steps with the same tap positions at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Bools, Complexes, Floats, Ints
from flexagg.grid.control.taps import Taps
from flexagg.grid.power_flow.admittance import Admittance
from flexagg.grid.power_flow.flows import Flows

# Enough for the sets of positions that discrete taps pass through in a day.
KEPT_TAP_SETS = 32
# The last iteration moves no voltage by more than this. What is then left is about a tenth of it.
TOLERANCE_PU = 1e-7
# A usual step takes under 10. A fixed-point iteration slows only near the point of collapse.
MAX_ITERATIONS = 100


class BatchEngine(ABC):
    """An `Engine` that groups the steps by their tap positions. A subclass solves one such group."""

    steps_ahead = 32

    def __init__(self, net: Any, admittance: Admittance, taps: Taps) -> None:
        self._admittance = admittance
        self._taps = taps
        terminals = admittance.terminals
        # Only lines and transformers count for the losses, though the circuit has other branches too.
        is_line_or_transformer = admittance.has_terminal_among(terminals)
        lossy_ends = np.flatnonzero(np.tile(is_line_or_transformer, 2))
        self._lossy_ends_at_nodes = sparse.csr_array(
            (np.ones(len(lossy_ends), complex), (admittance.node_at_end[lossy_ends], lossy_ends)),
            shape=(admittance.node_count, len(admittance.node_at_end)),
        )
        self._three_winding = np.flatnonzero(terminals[:, 2] != terminals[:, 1])
        # These are [terminal, branch, 1], with NaN for a branch that has no such result.
        has_no_current = admittance.has_no_loading & (terminals[:, 0] < 0)
        self._ka_per_pu = np.where(has_no_current, np.nan, admittance.ka_per_pu[terminals].T)[:, :, None]
        self._percent_per_pu = np.where(admittance.has_no_loading, np.nan, admittance.percent_per_pu.T)[:, :, None]
        self._unsupplied_buses = np.flatnonzero(admittance.node < 0)
        self._slack_buses = _slack_buses(net, admittance)

    def solve(self, power_kva: Complexes, *, fresh: bool, tap_pos: Floats | None = None) -> Flows:
        tap_pos = self._taps.for_steps(len(power_kva), tap_pos)
        if len(tap_pos) == 1 or (tap_pos == tap_pos[0]).all():
            return self._solve_at_same_taps(power_kva, tap_pos)
        tap_sets, set_of_step = np.unique(tap_pos, axis=0, return_inverse=True)
        set_of_step = set_of_step.ravel()
        parts = []
        for tap_set in range(len(tap_sets)):
            in_set = set_of_step == tap_set
            parts.append(self._solve_at_same_taps(power_kva[in_set], tap_pos[in_set]))
        solved_order = np.argsort(set_of_step, kind="stable")
        return Flows.concatenate(parts)[np.argsort(solved_order)]

    @abstractmethod
    def _solve_at_same_taps(self, power_kva: Complexes, tap_pos: Floats) -> Flows:
        """Solve steps that all have the same tap positions."""

    def _at_buses(self, at_nodes: Floats) -> Floats:
        """Turn [step, node, ...] into [step, bus, ...], with NaN where there is no supply."""
        at_buses = at_nodes.take(self._admittance.node, axis=1)
        at_buses[:, self._unsupplied_buses] = np.nan
        return at_buses

    def _loading_and_current(self, current_pu: Floats, converged: Bools) -> tuple[Floats, Floats]:
        """The [step, branch] loadings in percent and currents in kA, from the sizes of [branch end, step] currents."""
        terminals = self._admittance.terminals
        first_pu = current_pu.take(terminals[:, 0], axis=0)
        second_pu = current_pu.take(terminals[:, 1], axis=0)
        loading_percent = np.maximum(first_pu * self._percent_per_pu[0], second_pu * self._percent_per_pu[1])
        current_ka = np.maximum(first_pu * self._ka_per_pu[0], second_pu * self._ka_per_pu[1])
        three_winding = self._three_winding
        if len(three_winding):
            third_percent = current_pu[terminals[three_winding, 2]] * self._percent_per_pu[2, three_winding]
            loading_percent[three_winding] = np.maximum(loading_percent[three_winding], third_percent)
        if not converged.all():
            loading_percent[:, ~converged] = np.nan
            current_ka[:, ~converged] = np.nan
        return loading_percent.T.copy(), current_ka.T.copy()

    def _losses_pu(self, voltage_pu: Complexes, current_pu: Complexes) -> Floats:
        """The losses in each step, from [node, step] voltages and [branch end, step] currents."""
        # Re(U I*) = Re U Re I + Im U Im I. Viewed as floats, each step is two columns: its real and imaginary part.
        voltage_parts = np.ascontiguousarray(voltage_pu).view(float)
        current_parts = (self._lossy_ends_at_nodes @ current_pu).view(float)
        products = np.einsum("ij,ij->j", voltage_parts, current_parts)
        return np.asarray(products[::2] + products[1::2])


def _slack_buses(net: Any, admittance: Admittance) -> Ints:
    """For each slack node, the position of the bus at which its first `ext_grid` stands."""
    buses = net.bus.index.get_indexer(net.ext_grid.bus[net.ext_grid.in_service])
    is_at_slack = admittance.node[buses] == admittance.slacks[:, None]
    return np.asarray(buses[is_at_slack.argmax(axis=1)])
