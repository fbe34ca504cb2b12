"""The balanced engine that `grid.engine = "power-grid-model"` asks for: that library's batch solver."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import power_grid_model as pgm
from power_grid_model.errors import PowerGridError

from flexagg.base.arrays import Bools, Complexes, Floats, Ints
from flexagg.grid.control.taps import Taps
from flexagg.grid.pandapower_internals import Circuit
from flexagg.grid.power_flow.admittance import Admittance
from flexagg.grid.power_flow.balanced_engine import BalancedEngine, TapSet
from flexagg.grid.power_flow.batch_engine import KEPT_TAP_SETS, TOLERANCE_PU
from flexagg.grid.tables import BASE_LOAD_TABLES

# With every node at this voltage, an ohm is worth one per unit on a base of 1 MVA.
_RATED_VOLTS = 1000.0
# A source with this short-circuit power holds its voltage, as pandapower's slack does.
_IDEAL_SOURCE_VA = 1e20
_MAX_ITERATIONS = 30


class PowerGridModelEngine(BalancedEngine):
    """power-grid-model finds the voltages."""

    def __init__(self, net: Any, admittance: Admittance, taps: Taps) -> None:
        super().__init__(net, admittance, taps)
        # A load costs time even at zero. So there is a model with loads only where the net has some, and one with
        # a load at every node.
        has_load = net.bus.index.isin(np.concatenate([net[table].bus for table in BASE_LOAD_TABLES]))
        has_load[self._slack_buses] = True
        self._has_usual_load = np.isin(np.arange(admittance.node_count), admittance.node[has_load])

        self._model_at = lru_cache(KEPT_TAP_SETS)(self._build_model)
        # The first model is built now, to show whether power-grid-model takes the net.
        self._model_at(tuple(taps.stored), loads_everywhere=False)

    def _build_model(self, tap_set: TapSet, loads_everywhere: bool) -> tuple[Any, Ints]:
        """A model, and the nodes of its loads. A generic branch's ratio cannot be updated, so taps need new models."""
        load_nodes = np.flatnonzero(self._has_usual_load | loads_everywhere)
        circuit = self._network_at(tap_set).circuit
        return pgm.PowerGridModel(_input_data(self._admittance, circuit, load_nodes)), load_nodes

    def _node_voltages(self, load_kva: Complexes, tap_set: TapSet) -> Complexes:
        """The quick method goes first, and Newton's gets only the steps that it fails on."""
        loads_everywhere = bool(load_kva[~self._has_usual_load].any())
        solver, load_nodes = self._model_at(tap_set, loads_everywhere=loads_everywhere)
        load_va = 1000 * load_kva[load_nodes].T
        size_pu, angle_rad = self._calculate(solver, load_va, "iterative_current")
        failed = np.flatnonzero(np.isnan(size_pu[:, 0]))
        if len(failed):
            size_pu[failed], angle_rad[failed] = self._calculate(solver, load_va[failed], "newton_raphson")
        return _phasors_by_node(size_pu, angle_rad)

    def _calculate(self, solver: Any, load_va: Complexes, method: str) -> tuple[Floats, Floats]:
        shape = (len(load_va), self._admittance.node_count)
        options = {
            "calculation_method": method,
            "error_tolerance": TOLERANCE_PU,
            "max_iterations": _MAX_ITERATIONS,
        }
        if len(load_va) == 1:
            # A batch would first copy the model, which takes longer than the step.
            # And for a single step, rows are quicker to hand over than columns.
            rows = _blank_load_rows(load_va.shape[1]).copy()
            rows["p_specified"] = load_va[0].real
            rows["q_specified"] = load_va[0].imag
            solver.update(update_data={"sym_load": rows})
            try:
                nodes = solver.calculate_power_flow(output_component_types=["node"], **options)["node"]
            except PowerGridError:
                # The step has no solution, which `Flows.converged` will tell.
                return np.full(shape, np.nan), np.full(shape, np.nan)
        else:
            loads = {
                "p_specified": np.ascontiguousarray(load_va.real),
                "q_specified": np.ascontiguousarray(load_va.imag),
            }
            results = solver.calculate_power_flow(
                update_data={"sym_load": loads},
                output_component_types={"node": ["u_pu", "u_angle"]},
                continue_on_batch_error=True,
                **options,
            )
            nodes = results["node"]
            if solver.batch_error is not None:
                failed = solver.batch_error.failed_scenarios
                nodes["u_pu"][failed] = np.nan
                nodes["u_angle"][failed] = np.nan
        return nodes["u_pu"].reshape(shape), nodes["u_angle"].reshape(shape)


@lru_cache(maxsize=4)
def _blank_load_rows(count: int) -> Any:
    """An update of so many loads that changes nothing."""
    return pgm.initialize_array("update", "sym_load", count)


def _phasors_by_node(size_pu: Floats, angle_rad: Floats) -> Complexes:
    """Complex [node, step] voltages from [step, node] sizes and angles. A complex exponential would take longer."""
    phasors_pu = np.empty(size_pu.shape[::-1], complex)
    phasors_pu.real = (size_pu * np.cos(angle_rad)).T
    phasors_pu.imag = (size_pu * np.sin(angle_rad)).T
    return phasors_pu


def _input_data(admittance: Admittance, circuit: Circuit, load_nodes: Ints) -> dict[str, Any]:
    """The circuit as power-grid-model's components. The nodes come first, so that a node's id is its number."""
    components: dict[str, Any] = {}

    def add(component: Any, count: int, **columns: Any) -> None:
        rows = pgm.initialize_array("input", component, count)
        first_free_id = sum(len(earlier) for earlier in components.values())
        rows["id"] = first_free_id + np.arange(count)
        for name, values in columns.items():
            rows[name] = values
        components[component] = rows

    base_mva = admittance.base_kva / 1000
    # A branch whose ends a closed switch joins is no branch to power-grid-model, and acts as a shunt.
    is_loop = circuit.ends[:, 0] == circuit.ends[:, 1]
    is_branch = ~is_loop
    shunt_siemens = _shunt_siemens(admittance, circuit, is_loop)
    shunt_nodes = np.flatnonzero(shunt_siemens)
    slack_pu = admittance.voltage_pu[admittance.slacks]

    add("node", admittance.node_count, u_rated=_RATED_VOLTS)
    add(
        "sym_load",
        len(load_nodes),
        node=load_nodes,
        status=1,
        type=pgm.LoadGenType.const_power,
        p_specified=0,
        q_specified=0,
    )
    add(
        "shunt",
        len(shunt_nodes),
        node=shunt_nodes,
        status=1,
        g1=shunt_siemens[shunt_nodes].real,
        b1=shunt_siemens[shunt_nodes].imag,
        g0=0,
        b0=0,
    )
    add(
        "source",
        len(slack_pu),
        node=admittance.slacks,
        status=1,
        u_ref=abs(slack_pu),
        u_ref_angle=np.angle(slack_pu),
        sk=_IDEAL_SOURCE_VA,
    )
    add(
        "generic_branch",
        int(is_branch.sum()),
        from_node=circuit.ends[is_branch, 0],
        to_node=circuit.ends[is_branch, 1],
        from_status=1,
        to_status=1,
        r1=circuit.resistance_pu[is_branch] / base_mva,
        x1=circuit.reactance_pu[is_branch] / base_mva,
        g1=circuit.conductance_pu[is_branch] * base_mva,
        b1=circuit.susceptance_pu[is_branch] * base_mva,
        k=circuit.ratio[is_branch],
        theta=np.radians(circuit.shift_deg[is_branch]),
    )
    return components


def _shunt_siemens(admittance: Admittance, circuit: Circuit, is_loop: Bools) -> Complexes:
    """Each node's admittance to earth, with all that a generic branch cannot hold."""
    base_mva = admittance.base_kva / 1000
    loop_ends = np.flatnonzero(np.tile(is_loop, 2))
    shunt_siemens = admittance.case.shunt_mva + circuit.currents[loop_ends].sum(axis=0) * base_mva
    # A generic branch has the same admittance to earth at both ends.
    np.add.at(shunt_siemens, circuit.ends[~is_loop, 1], circuit.second_end_shunt_pu[~is_loop] * base_mva)
    return np.asarray(shunt_siemens)
