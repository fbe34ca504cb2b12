"""A net's `user_pf_options`: those that describe the grid hold, and those that steer the solver are set aside."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pandapower as pp

from flexagg.base.notes import Note
from flexagg.grid.tables import listed, numbers, row_labels

_OF_THE_GRID = (
    "calculate_voltage_angles", "consider_line_temperature", "delta_q", "distributed_slack", "enforce_p_lims",
    "enforce_q_lims", "neglect_open_switch_branches", "switch_rx_ratio", "tdpf", "tdpf_delay_s", "tdpf_update_r_theta",
    "trafo3w_losses", "trafo_loading", "trafo_model", "voltage_depend_loads",
)  # fmt: skip
_AIDS_TO_CONVERGENCE = ("init", "init_va_degree", "init_vm_pu", "max_iteration", "tolerance_mva")


def settle_options(net: Any) -> list[Note]:
    stored = dict(net.get("user_pf_options") or {})
    kept = net["user_pf_options"] = {name: value for name, value in stored.items() if name in _OF_THE_GRID}
    aids = {name: stored[name] for name in _AIDS_TO_CONVERGENCE if str(stored.get(name, "results")) != "results"}
    if aids and not _converges(net):
        kept |= aids
    notes = []
    if kept:
        notes.append(Note(f"The net's power flow options hold: {', '.join(f'{k} = {v}' for k, v in kept.items())}."))
    if dropped := [str(name) for name in stored if name not in kept]:
        text = f"The net's solver options are set aside, for Newton-Raphson on the AC equations: {', '.join(dropped)}."
        notes.append(Note(text, warning=not stored.get("ac", True)))
    return notes + _limit_static_generators(net)


def solver_options(net: Any) -> dict[str, Any]:
    """For `runpp`. pandapower would start from the same voltage, but is slow to find it."""
    if len(net.vsc) or any(name.startswith("init") for name in net.user_pf_options):
        return {"numba": False}
    set_pu = np.concatenate([table["vm_pu"][table["in_service"]] for table in (net.ext_grid, net.gen) if len(table)])
    return {"numba": False, "init_vm_pu": float(set_pu.mean())}


def _converges(net: Any) -> bool:
    try:
        pp.runpp(deepcopy(net), numba=False)
    except pp.LoadflowNotConverged:
        return False
    return True


def _limit_static_generators(net: Any) -> list[Note]:
    """They become base load, where pandapower's solver would no longer find their limits."""
    options, table = net.user_pf_options, net.sgen
    for option, column in (("enforce_p_lims", "p_mw"), ("enforce_q_lims", "q_mvar")):
        if options.get(option):
            least, most = numbers(table, f"min_{column}"), numbers(table, f"max_{column}")
            table[column] = np.where(table[column].isna(), np.nan, np.fmin(np.fmax(table[column], least), most))
    on_curves = row_labels(net, "sgen", table.in_service & (numbers(table, "reactive_capability_curve") == 1))
    if options.get("enforce_q_lims") and on_curves:
        return [Note(f"The capability curves of static generators are not enforced: {listed(on_curves)}.", True)]
    return []
