"""The fast engine by phase: a fixed-point iteration on the three sequence networks that pandapower builds.

Each round takes the loads' currents at the last voltages, and solves each sequence network for all steps at once.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from scipy import sparse

from flexagg.base.arrays import Complexes, Floats, Ints
from flexagg.grid.control.taps import Taps
from flexagg.grid.nets.loading import without_base_load
from flexagg.grid.nets.quiet import quiet
from flexagg.grid.pandapower_internals import Circuit, sequence_circuits
from flexagg.grid.power_flow.admittance import Admittance
from flexagg.grid.power_flow.batch_engine import KEPT_TAP_SETS, MAX_ITERATIONS, TOLERANCE_PU, BatchEngine
from flexagg.grid.power_flow.factors import Factors, with_held_nodes
from flexagg.grid.power_flow.flows import Flows
from flexagg.grid.power_flow.pandapower_engine import refusing_by_phase

# The symmetrical components, and the matrices that turn them into the phases a, b and c, and back.
ZERO, POSITIVE, NEGATIVE = range(3)
_THIRD_OF_A_TURN = np.exp(2j * np.pi / 3)
TO_PHASES = np.array(
    [
        [1, 1, 1],
        [1, _THIRD_OF_A_TURN**2, _THIRD_OF_A_TURN],
        [1, _THIRD_OF_A_TURN, _THIRD_OF_A_TURN**2],
    ]
)
TO_SEQUENCES = np.linalg.inv(TO_PHASES)


class _SequenceNetwork(NamedTuple):
    circuit: Circuit
    factors: Factors
    """The LU factors of the nodal matrix. In the positive sequence, a slack's row is replaced by 'voltage = given'."""


class SequenceEngine(BatchEngine):
    """An `Engine` for the three-phase mode.

    A phase's power is in per unit of the whole base power. So a per-unit current is a third as large as in the
    balanced mode, and a sequence's power counts once for each of the three phases.
    """

    def __init__(self, net: Any, admittance: Admittance, taps: Taps) -> None:
        super().__init__(net, admittance, taps)
        self._net = without_base_load(net)
        is_end_at_slack = admittance.node_at_end == admittance.slacks[:, None]
        self._ends_at_slacks = sparse.csr_array(is_end_at_slack, dtype=float)
        with refusing_by_phase():
            # `sequence_circuits` needs a net on which this has run.
            pp.runpp_3ph(self._net, numba=False)
        self._networks_at = lru_cache(KEPT_TAP_SETS)(self._build_networks)
        # The first networks are built now, to show whether they can be factorised.
        self._networks_at(tuple(taps.stored))

    def _build_networks(self, tap_pos: tuple[float, ...]) -> list[_SequenceNetwork]:
        self._taps.write(self._net, np.array(tap_pos))
        with quiet():
            circuits = sequence_circuits(self._net)
            return [self._factorised(circuit, sequence) for sequence, circuit in enumerate(circuits)]

    def _factorised(self, circuit: Circuit, sequence: int) -> _SequenceNetwork:
        matrix = with_held_nodes(circuit.nodal, self._admittance.slacks) if sequence == POSITIVE else circuit.nodal
        return _SequenceNetwork(circuit, Factors(matrix))

    def _solve_at_same_taps(self, power_kva: Complexes, tap_pos: Floats) -> Flows:
        admittance = self._admittance
        networks = self._networks_at(tuple(tap_pos[0]))
        # The arrays here are [phase or sequence, node or branch end, step].
        load_pu: Any = np.stack([admittance.incidence @ phase_kva for phase_kva in power_kva.T]) / admittance.base_kva
        voltage_pu = self._iterate(networks, load_pu)
        positive_pu = np.abs(voltage_pu[POSITIVE])
        unbalance_percent = 100 * np.abs(voltage_pu[NEGATIVE]) / np.where(positive_pu > 0, positive_pu, np.nan)
        converged = ~np.isnan(voltage_pu[POSITIVE, 0])
        phase_voltage_pu = _transformed(TO_PHASES, voltage_pu)

        current_pu = _branch_currents(networks, voltage_pu)
        worst_phase_pu = 3 * np.abs(_transformed(TO_PHASES, current_pu)).max(axis=0)
        loading_percent, current_ka = self._loading_and_current(worst_phase_pu, converged)
        losses_pu = 3 * sum(self._losses_pu(voltage_pu[sequence], current_pu[sequence]) for sequence in range(3))

        load_at_slacks_pu = load_pu[:, admittance.slacks].sum(axis=0)
        fed_pu = self._leaving_slacks_pu(networks, voltage_pu, current_pu) + load_at_slacks_pu
        bus_kva = power_kva.sum(axis=2)
        bus_kva[:, self._slack_buses] -= fed_pu.T * admittance.base_kva
        bus_kva[~converged] = complex(np.nan, np.nan)
        return Flows.at_taps(
            tap_pos,
            converged=converged,
            voltage_pu=self._at_buses(np.abs(phase_voltage_pu).T),
            angle_deg=self._at_buses(np.angle(phase_voltage_pu[0], deg=True).T),
            unbalance_percent=self._at_buses(unbalance_percent.T),
            bus_power_kva=bus_kva,
            loading_percent=loading_percent,
            current_ka=current_ka,
            losses_kw=losses_pu * admittance.base_kva,
        )

    def _leaving_slacks_pu(
        self, networks: list[_SequenceNetwork], voltage_pu: Complexes, current_pu: Complexes
    ) -> Complexes:
        """The power that leaves each [slack, step] for the net, over all phases."""
        slacks = self._admittance.slacks
        leaving_current_pu = networks[POSITIVE].circuit.nodal[slacks] @ voltage_pu[POSITIVE]
        power_pu = 3 * voltage_pu[POSITIVE, slacks] * leaving_current_pu.conj()
        for sequence in (ZERO, NEGATIVE):
            # The nodal matrix holds the slack's own impedance here, so its branches are added up instead.
            leaving_current_pu = self._ends_at_slacks @ current_pu[sequence]
            power_pu += 3 * voltage_pu[sequence, slacks] * leaving_current_pu.conj()
        return np.asarray(power_pu)

    def _iterate(self, networks: list[_SequenceNetwork], load_pu: Complexes) -> Complexes:
        """The [sequence, node, step] voltages; NaN in a step that does not settle. Each step stops by itself."""
        solution_pu = np.full(load_pu.shape, complex(np.nan, np.nan))
        open_steps = np.arange(load_pu.shape[2])
        loaded = np.flatnonzero(load_pu.any(axis=(0, 2)))
        load_pu = load_pu[:, loaded]
        no_current_pu = np.zeros((3, len(loaded), 1), complex)
        no_load_voltage_pu = self._voltages_for(networks, loaded, no_current_pu)
        at_loads_pu = _transformed(TO_PHASES, no_load_voltage_pu[:, loaded])

        for _ in range(MAX_ITERATIONS):
            # A voltage that has collapsed to 0 gives no current, and its step then ends below without a solution.
            with np.errstate(divide="ignore", invalid="ignore"):
                injected_pu = _transformed(TO_SEQUENCES, -(load_pu / at_loads_pu).conj())
            voltage_pu = self._voltages_for(networks, loaded, injected_pu)
            before_pu = at_loads_pu
            at_loads_pu = _transformed(TO_PHASES, voltage_pu[:, loaded])
            moved_pu = np.abs(at_loads_pu - before_pu).max(axis=(0, 1), initial=0)

            has_settled = moved_pu <= TOLERANCE_PU
            solution_pu[:, :, open_steps[has_settled]] = voltage_pu[:, :, has_settled]
            goes_on = ~has_settled & np.isfinite(moved_pu)
            if not goes_on.any():
                break
            open_steps = open_steps[goes_on]
            load_pu = load_pu[:, :, goes_on]
            at_loads_pu = at_loads_pu[:, :, goes_on]
        return solution_pu

    def _voltages_for(self, networks: list[_SequenceNetwork], nodes: Ints, injected_pu: Complexes) -> Complexes:
        """The [sequence, node, step] voltages, with these currents injected at `nodes`."""
        admittance = self._admittance
        steps = injected_pu.shape[2]
        voltage_pu = []
        for sequence, network in enumerate(networks):
            right_side = np.zeros((admittance.node_count, steps), complex)
            right_side[nodes] = injected_pu[sequence]
            if sequence == POSITIVE:
                right_side[admittance.slacks] = admittance.voltage_pu[admittance.slacks, None]
            voltage_pu.append(network.factors.solve(right_side))
        return np.stack(voltage_pu)


def _branch_currents(networks: list[_SequenceNetwork], voltage_pu: Complexes) -> Complexes:
    """The [sequence, branch end, step] currents."""
    return np.stack([network.circuit.currents @ voltage_pu[sequence] for sequence, network in enumerate(networks)])


def _transformed(matrix: Any, values: Complexes) -> Complexes:
    """Apply a 3 × 3 matrix to the first axis, to turn sequences into phases or back."""
    return np.asarray(matrix @ values.reshape(3, -1)).reshape(values.shape)
