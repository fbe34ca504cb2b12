"""The optional engine: power-grid-model's batch solver, on the very branches that pandapower builds."""

from __future__ import annotations

from typing import Any

import numpy as np
from pandapower.pypower import idx_brch as branch
from pandapower.pypower import idx_bus as bus

from flexagg.arrays import Complexes
from flexagg.errors import InputError, import_extra
from flexagg.grid.feeder import Feeder
from flexagg.grid.flows import Flows

_CANNOT_MODEL = ("gen", "ward", "xward", "motor", "dcline", "impedance", "svc", "tcsc", "ssc", "vsc")
# With every node at this voltage, an ohm is worth one per unit on a base of 1 MVA.
_VOLTS = 1000.0


class FastEngine:
    def __init__(self, feeder: Feeder) -> None:
        self._pgm = import_extra("power_grid_model", "fast", "The engine power-grid-model")
        self._feeder, self._grid = feeder, feeder.admittance
        lacking = [name for name in _CANNOT_MODEL if name in feeder.net and feeder.net[name].in_service.any()]
        lacking += ["three phases"] * (feeder.phases == 3) + ["user_pf_options"] * (
            feeder.net.get("user_pf_options", {}).get("trafo_loading", "current") != "current"
        )
        branches = self._grid.case["branch"].real
        if branches[:, [branch.BR_R_ASYM, branch.BR_X_ASYM, branch.BR_G_ASYM, branch.BR_B_ASYM]].any():
            lacking.append("asymmetric branches")
        if lacking:
            raise InputError(
                f"The engine power-grid-model cannot represent this grid's {', '.join(lacking)}. "
                'Set grid.engine = "pandapower".'
            )
        self._model = self._pgm.PowerGridModel(self._components(branches))
        is_branch = np.isin(np.arange(2 * len(branches)) % len(branches), self._grid.terminals % len(branches))
        self._lossy = np.flatnonzero(is_branch)

    def _components(self, branches: Any) -> dict[str, Any]:
        grid = self._grid
        data: dict[str, Any] = {}
        nodes, base_mva, slack = np.arange(len(grid.voltage)), grid.base_kva / 1000, grid.voltage[grid.slacks]
        shunts = grid.case["bus"][:, [bus.GS, bus.BS]].T

        def add(kind: str, count: int, **columns: Any) -> None:
            rows = self._pgm.initialize_array("input", kind, count)
            rows["id"] = sum(len(each) for each in data.values()) + np.arange(count)
            for name, values in columns.items():
                rows[name] = values
            data[kind] = rows

        add("node", len(nodes), u_rated=_VOLTS)
        add("sym_load", len(nodes), node=nodes, status=1, type=0, p_specified=0, q_specified=0)
        add("shunt", len(nodes), node=nodes, status=1, g1=shunts[0], b1=shunts[1], g0=0, b0=0)
        add("source", len(slack), node=grid.slacks, status=1, u_ref=abs(slack), u_ref_angle=np.angle(slack), sk=1e20)
        add(
            "generic_branch",
            len(branches),
            from_node=grid.ends[:, 0],
            to_node=grid.ends[:, 1],
            from_status=1,
            to_status=1,
            r1=branches[:, branch.BR_R] / base_mva,
            x1=branches[:, branch.BR_X] / base_mva,
            g1=branches[:, branch.BR_G] * base_mva,
            b1=branches[:, branch.BR_B] * base_mva,
            k=np.where(branches[:, branch.TAP] == 0, 1, branches[:, branch.TAP]),
            theta=np.radians(branches[:, branch.SHIFT]),
        )
        return data

    def _voltages(self, power_va: Complexes, method: str) -> Complexes:
        loads = {"p_specified": np.ascontiguousarray(power_va.real), "q_specified": np.ascontiguousarray(power_va.imag)}
        nodes = self._model.calculate_power_flow(
            update_data={"sym_load": loads},
            calculation_method=method,
            error_tolerance=1e-9,
            max_iterations=30,
            output_component_types={"node": ["u_pu", "u_angle"]},
            continue_on_batch_error=True,
        )["node"]
        voltage: Complexes = nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
        if self._model.batch_error is not None:
            voltage[self._model.batch_error.failed_scenarios] = np.nan
        return voltage

    def solve(self, power_kva: Complexes, *, fresh: bool) -> Flows:
        """The flows for [step, bus, 1] consumption. Every step starts afresh."""
        grid = self._grid
        at_nodes_kva = grid.to_nodes(power_kva[:, :, 0])
        voltage = self._voltages(at_nodes_kva * 1000, "iterative_current")
        if len(hard := np.flatnonzero(np.isnan(voltage[:, 0]))):
            voltage[hard] = self._voltages(at_nodes_kva[hard] * 1000, "newton_raphson")
        current = (grid.currents @ voltage.T).T
        size, converged = np.abs(current), ~np.isnan(voltage[:, 0])
        at_buses = np.where(grid.node >= 0, voltage[:, grid.node], np.nan)
        loading = np.maximum.reduce([size[:, grid.terminals[:, end]] * grid.percent_per_pu[:, end] for end in range(3)])
        current_ka = np.maximum(*(size[:, rows] * grid.ka_per_pu[rows] for rows in grid.terminals.T[:2]))
        bus_power = np.where(converged[:, None], power_kva[:, :, 0], np.nan * 1j)
        fed_kva = voltage[:, grid.slacks] * (grid.nodal[grid.slacks] @ voltage.T).T.conj() * grid.base_kva
        slack_buses = (grid.node == grid.slacks[:, None]).argmax(axis=1)
        bus_power[:, slack_buses] -= fed_kva + at_nodes_kva[:, grid.slacks]
        entering = voltage[:, grid.ends.T.ravel()[self._lossy]] * current[:, self._lossy].conj()
        loading[~converged] = current_ka[~converged] = np.nan
        magnitude = np.abs(at_buses)
        return Flows(
            converged,
            magnitude[:, :, None],
            np.angle(at_buses, deg=True),
            0 * magnitude,
            bus_power,
            loading,
            current_ka,
            entering.real.sum(axis=1) * grid.base_kva,
        )
