"""Refuse a net that cannot be solved, and name the row that is at fault."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.grid.tables import BASE_LOAD_TABLES, FACTS_TABLES, TRANSFORMER_TABLES, numbers, row_labels

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_NEEDED_NUMBERS = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "parallel", "df"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "vk_hv_percent", "vk_mv_percent", "vk_lv_percent"),
    "shunt": ("p_mw", "q_mvar", "step"),
}
_OTHER_TABLES = ("dcline", "impedance", "motor", "switch", "ward", "xward")


def check_net(net: Any) -> None:
    for element in (*_NEEDED_NUMBERS, *BASE_LOAD_TABLES, *FACTS_TABLES, *_OTHER_TABLES):
        _check_table(net, element)
    for kind, element in _SWITCHED_TABLES.items():
        is_lost = (net.switch.et == kind) & ~net.switch.element.isin(net[element].index)
        # pandapower never looks for the branch of a closed switch.
        _refuse(net, "switch", is_lost & ((kind == "b") | ~net.switch.closed), f"names a {element} that is not there")
    for element in TRANSFORMER_TABLES:
        _check_impedance_curves(net, element)
    lines = net.line
    is_ideal = lines.length_km * (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) == 0
    _refuse(net, "line", lines.in_service & is_ideal, "has no impedance. Join its buses with a switch instead")
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        raise InputError("The feeder has no slack: add an ext_grid that is in service.")


def _refuse(net: Any, element: str, is_wrong: Any, fault: str) -> None:
    if wrong := row_labels(net, element, is_wrong):
        raise InputError(f"The feeder's {wrong[0]} {fault}.")


def _check_table(net: Any, element: str) -> None:
    table = net[element]
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"The feeder's table {element} cannot be read.")
    if not len(table):
        return
    if "name" not in table:
        table["name"] = None
    if element in BASE_LOAD_TABLES:
        _check_powers(net, element)
    _refuse(net, element, table.index.duplicated(), "has the index of another")
    for column in table.columns.intersection(["in_service", "closed", "slack"]):
        _refuse(net, element, ~table[column].isin([True, False]), f"has neither true nor false for {column}")
        table[column] = table[column].astype(bool)
    for column in table.columns.intersection(list(_BUS_COLUMNS)):
        _refuse(net, element, ~table[column].isin(net.bus.index), f"has a {column} that is not in the net")
    for column in _NEEDED_NUMBERS.get(element, ()):
        _refuse(net, element, table.in_service & ~np.isfinite(numbers(table, column)), f"has no number for {column}")


def _check_powers(net: Any, element: str) -> None:
    """pandapower never sees these tables, which become base load. That may fill a gap, so one is no fault here."""
    table, phases = net[element], ("_a", "_b", "_c") if element.startswith("asymmetric") else ("",)
    powers = ["scaling", *(name for phase in phases for name in (f"p{phase}_mw", f"q{phase}_mvar"))]
    if missing := [column for column in ("bus", "in_service", *powers) if column not in table]:
        raise InputError(f"The feeder's table {element} has no column {missing[0]}.")
    for column in powers:
        values = numbers(table, column)
        _refuse(net, element, table[column].notna() & np.isnan(values), f"has no number for {column}")
        table[column] = values


def _check_impedance_curves(net: Any, element: str) -> None:
    table = net[element]
    if "tap_dependency_table" in table:
        return
    curves = net["characteristic"]["object"].dropna().index if "characteristic" in net else []
    for column in table.filter(regex="^vkr?_.*percent_characteristic$"):
        is_used = (numbers(table, "tap_dependent_impedance") == 1) & table[column].notna()
        fault = f"has a {column} that is missing, or of a class that is not pandapower's"
        _refuse(net, element, is_used & ~table[column].isin(curves), fault)
