"""The optional engine: power-grid-model's batch solver, on the very branches that pandapower builds."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch as branch
from pandapower.pypower import idx_bus as bus

from flexagg.base.arrays import Complexes, Floats
from flexagg.base.errors import InputError
from flexagg.base.extras import import_extra
from flexagg.grid.admittance import Admittance, Branches
from flexagg.grid.control.taps import Taps
from flexagg.grid.flows import Flows
from flexagg.grid.tables import FACTS_TABLES

_CANNOT_MODEL = ("gen", "ward", "xward", "motor", "dcline", "impedance", *FACTS_TABLES)
_FIXED_OPTIONS = {"trafo_loading": "current", "distributed_slack": False, "tdpf": False}
# With every node at this voltage, an ohm is worth one per unit on a base of 1 MVA.
_VOLTS = 1000.0
# Enough for the sets of positions that discrete taps pass through in a day.
_KEPT_MODELS = 32


class FastEngine:
    steps_ahead = 32

    def __init__(self, net: Any, admittance: Admittance, taps: Taps, three_phase: bool) -> None:
        self._pgm = import_extra("power_grid_model", "fast", "The engine power-grid-model")
        self._admittance, self._taps = admittance, taps
        lacking = [name for name in _CANNOT_MODEL if name in net and net[name].in_service.any()]
        if three_phase:
            lacking.append("three phases")
        lacking += [name for name, usual in _FIXED_OPTIONS.items() if net.user_pf_options.get(name, usual) != usual]
        branches = admittance.stored.table
        if branches[:, [branch.BR_R_ASYM, branch.BR_X_ASYM, branch.BR_G_ASYM, branch.BR_B_ASYM]].any():
            lacking.append("asymmetric branches")
        if lacking:
            raise InputError(
                f"The engine power-grid-model cannot represent this feeder's {', '.join(lacking)}. "
                'Set grid.engine = "pandapower".'
            )
        self._model_at = lru_cache(_KEPT_MODELS)(self._build_model)
        is_branch = np.isin(np.arange(2 * len(branches)) % len(branches), self._admittance.terminals % len(branches))
        self._lossy = np.flatnonzero(is_branch)

    def _build_model(self, tap_pos: tuple[float, ...]) -> tuple[Any, Branches]:
        """A generic branch's ratio cannot be updated, so each set of positions has a model of its own."""
        as_stored = np.array_equal(tap_pos, self._taps.stored)
        branches = self._admittance.stored if as_stored else self._admittance.at_taps(self._taps, np.array(tap_pos))
        return self._pgm.PowerGridModel(self._components(branches)), branches

    def _components(self, at_taps: Branches) -> dict[str, Any]:
        admittance = self._admittance
        data: dict[str, Any] = {}
        nodes = np.arange(len(admittance.voltage))
        base_mva = admittance.base_kva / 1000
        slack = admittance.voltage[admittance.slacks]
        shunts = admittance.case["bus"][:, bus.GS] + 1j * admittance.case["bus"][:, bus.BS]
        # A branch whose ends a closed switch joins is no branch to power-grid-model, and acts as a shunt.
        is_loop = admittance.ends[:, 0] == admittance.ends[:, 1]
        shunts += at_taps.currents[np.flatnonzero(np.tile(is_loop, 2))].sum(axis=0) * base_mva
        branches, ends = at_taps.table[~is_loop], admittance.ends[~is_loop]

        def add(kind: str, count: int, **columns: Any) -> None:
            rows = self._pgm.initialize_array("input", kind, count)
            rows["id"] = sum(len(each) for each in data.values()) + np.arange(count)
            for name, values in columns.items():
                rows[name] = values
            data[kind] = rows

        add("node", len(nodes), u_rated=_VOLTS)
        add("sym_load", len(nodes), node=nodes, status=1, type=0, p_specified=0, q_specified=0)
        add("shunt", len(nodes), node=nodes, status=1, g1=shunts.real, b1=shunts.imag, g0=0, b0=0)
        add(
            "source",
            len(slack),
            node=admittance.slacks,
            status=1,
            u_ref=abs(slack),
            u_ref_angle=np.angle(slack),
            sk=1e20,
        )
        add(
            "generic_branch",
            len(branches),
            from_node=ends[:, 0],
            to_node=ends[:, 1],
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

    def _voltages(self, model: Any, power_va: Complexes, method: str) -> Complexes:
        loads = {"p_specified": np.ascontiguousarray(power_va.real), "q_specified": np.ascontiguousarray(power_va.imag)}
        nodes = model.calculate_power_flow(
            update_data={"sym_load": loads},
            calculation_method=method,
            error_tolerance=1e-9,
            max_iterations=30,
            output_component_types={"node": ["u_pu", "u_angle"]},
            continue_on_batch_error=True,
        )["node"]
        voltage: Complexes = nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
        if model.batch_error is not None:
            voltage[model.batch_error.failed_scenarios] = np.nan
        return voltage

    def solve(self, power_kva: Complexes, *, fresh: bool, tap_pos: Floats | None = None) -> Flows:
        tap_pos = self._taps.for_steps(len(power_kva), tap_pos)
        if (tap_pos == tap_pos[0]).all():
            return self._solve_alike(power_kva, tap_pos)
        group = np.unique(tap_pos, axis=0, return_inverse=True)[1].ravel()
        parts = [self._solve_alike(power_kva[group == each], tap_pos[group == each]) for each in range(group.max() + 1)]
        return Flows.concatenate(parts)[np.argsort(np.argsort(group, kind="stable"))]

    def _solve_alike(self, power_kva: Complexes, tap_pos: Floats) -> Flows:
        """Steps that all have the same tap positions."""
        admittance, (model, branches) = self._admittance, self._model_at(tuple(tap_pos[0]))
        at_nodes_kva = admittance.to_nodes(power_kva[:, :, 0])
        voltage = self._voltages(model, at_nodes_kva * 1000, "iterative_current")
        if len(hard := np.flatnonzero(np.isnan(voltage[:, 0]))):
            voltage[hard] = self._voltages(model, at_nodes_kva[hard] * 1000, "newton_raphson")
        current = (branches.currents @ voltage.T).T
        size, converged = np.abs(current), ~np.isnan(voltage[:, 0])
        at_buses = np.where(admittance.node >= 0, voltage[:, admittance.node], np.nan)
        loading = np.maximum.reduce(
            [size[:, admittance.terminals[:, end]] * admittance.percent_per_pu[:, end] for end in range(3)]
        )
        current_ka = np.maximum(*(size[:, rows] * admittance.ka_per_pu[rows] for rows in admittance.terminals.T[:2]))
        bus_power = np.where(converged[:, None], power_kva[:, :, 0], np.nan * 1j)
        fed_kva = (
            voltage[:, admittance.slacks]
            * (branches.nodal[admittance.slacks] @ voltage.T).T.conj()
            * admittance.base_kva
        )
        slack_buses = (admittance.node == admittance.slacks[:, None]).argmax(axis=1)
        bus_power[:, slack_buses] -= fed_kva + at_nodes_kva[:, admittance.slacks]
        entering = voltage[:, admittance.ends.T.ravel()[self._lossy]] * current[:, self._lossy].conj()
        loading[~converged] = current_ka[~converged] = np.nan
        magnitude = np.abs(at_buses)
        return Flows.at_taps(
            tap_pos,
            converged=converged,
            voltage_pu=magnitude[:, :, None],
            angle_deg=np.angle(at_buses, deg=True),
            unbalance_percent=0 * magnitude,
            bus_power_kva=bus_power,
            loading_percent=loading,
            current_ka=current_ka,
            losses_kw=entering.real.sum(axis=1) * admittance.base_kva,
        )
