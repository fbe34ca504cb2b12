"""What the fast balanced engines share: a subclass finds the voltages, and all other results follow from those."""

from __future__ import annotations

from abc import abstractmethod
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Complexes, Floats
from flexagg.grid.control.taps import Taps
from flexagg.grid.pandapower_internals import Circuit
from flexagg.grid.power_flow.admittance import Admittance
from flexagg.grid.power_flow.batch_engine import KEPT_TAP_SETS, BatchEngine
from flexagg.grid.power_flow.flows import Flows

TapSet: TypeAlias = tuple[float, ...]
"""A position for each regulated transformer."""


class _Network(NamedTuple):
    """The net at one set of tap positions."""

    circuit: Circuit
    slack_currents: sparse.csr_array
    """The slacks' rows of the nodal matrix."""


class BalancedEngine(BatchEngine):
    """An `Engine` for the balanced mode, on the very branches that pandapower builds."""

    def __init__(self, net: Any, admittance: Admittance, taps: Taps) -> None:
        super().__init__(net, admittance, taps)
        devices = admittance.device_power
        self._fixed_kva = devices.fixed_kva
        self._shunt_buses = np.flatnonzero(devices.shunt_kva)
        self._shunt_kva = devices.shunt_kva[self._shunt_buses]

        # A three-winding transformer may have its iron losses at its star point, which is no bus.
        shunt_kw = 1000 * admittance.case.shunt_mva.real
        self._star_points = np.setdiff1d(np.flatnonzero(shunt_kw), admittance.node)
        self._star_point_kw = shunt_kw[self._star_points]
        self._network_at = lru_cache(KEPT_TAP_SETS)(self._build_network)

    @abstractmethod
    def _node_voltages(self, load_kva: Complexes, tap_set: TapSet) -> Complexes:
        """The [node, step] voltages in pu under a [node, step] load. They are NaN in a step without a solution."""

    def _build_network(self, tap_set: TapSet) -> _Network:
        admittance = self._admittance
        if np.array_equal(tap_set, self._taps.stored):
            circuit = admittance.case.circuit
        else:
            circuit = admittance.circuit_at(self._taps, np.array(tap_set))
        return _Network(circuit, slack_currents=circuit.nodal[admittance.slacks])

    def _solve_at_same_taps(self, power_kva: Complexes, tap_pos: Floats) -> Flows:
        admittance = self._admittance
        tap_set = tuple(tap_pos[0])
        network = self._network_at(tap_set)
        bus_kva = power_kva[:, :, 0] + self._fixed_kva

        # The sparse products want the steps on the last axis.
        load_kva = admittance.incidence @ bus_kva.T
        voltage_pu = self._node_voltages(load_kva, tap_set)
        converged = ~np.isnan(voltage_pu[0])
        size_pu = np.abs(voltage_pu)
        current_pu = network.circuit.currents @ voltage_pu
        loading_percent, current_ka = self._loading_and_current(np.abs(current_pu), converged)
        bus_voltage_pu = self._at_buses(size_pu.T)

        bus_kva[:, self._slack_buses] -= self._fed_kva(network, voltage_pu, load_kva).T
        bus_kva[:, self._shunt_buses] += self._shunt_kva * bus_voltage_pu[:, self._shunt_buses] ** 2
        bus_kva[~converged] = complex(np.nan, np.nan)
        star_point_losses_kw = self._star_point_kw @ size_pu[self._star_points] ** 2
        return Flows.at_taps(
            tap_pos,
            converged=converged,
            voltage_pu=bus_voltage_pu[:, :, None],
            angle_deg=self._at_buses(np.angle(voltage_pu, deg=True).T),
            # Zero, but NaN wherever the voltage is.
            unbalance_percent=0 * bus_voltage_pu,
            bus_power_kva=bus_kva,
            loading_percent=loading_percent,
            current_ka=current_ka,
            losses_kw=self._losses_pu(voltage_pu, current_pu) * admittance.base_kva + star_point_losses_kw,
        )

    def _fed_kva(self, network: _Network, voltage_pu: Complexes, load_kva: Complexes) -> Complexes:
        """What each [slack, step] feeds in: the power that leaves its node, and the load that stands there."""
        slacks = self._admittance.slacks
        leaving_pu = voltage_pu[slacks] * (network.slack_currents @ voltage_pu).conj()
        return np.asarray(leaving_pu * self._admittance.base_kva + load_kva[slacks])
