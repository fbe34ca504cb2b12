"""A pandapower net by its name or file, made ready for simulation."""

from __future__ import annotations

from copy import deepcopy
from pathlib import Path
from typing import Any

import pandapower as pp

from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.nets.files import read_net
from flexagg.grid.nets.named import named_net_as_data
from flexagg.grid.nets.tap_changers import complete_tap_changers
from flexagg.grid.settings import GridSettings
from flexagg.grid.tables import BASE_LOAD_TABLES as BASE_LOAD_TABLES

MAX_BUSES = 50_000
_PLACEHOLDER_KA = 50
_ZERO_SEQUENCE = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}


def load_net(settings: GridSettings, built: Path | None = None) -> tuple[Any, list[Note]]:
    """`built` is a file that holds the net which the settings name, as a study sends it to its workers."""
    path = settings.file or built
    net = read_net(path) if path else named_net_as_data(settings)
    if len(net.bus) > MAX_BUSES:
        raise InputError(f"The feeder has {len(net.bus):,} buses; the limit is {MAX_BUSES:,}.")
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        raise InputError("The feeder has no slack: add an ext_grid that is in service.")
    name = settings.file.name if settings.file else settings.network
    notes = [Note(f"The feeder is {name}, with {len(net.bus):,} buses, solved by {settings.engine}.")]
    if slack_pu := settings.slack_voltage_pu or (1.0 if settings.is_default else None):
        own_pu = net.ext_grid["vm_pu"].max()
        net.ext_grid["vm_pu"] = slack_pu
        net.gen.loc[net.gen.slack, "vm_pu"] = slack_pu
        text = f"The slack voltage is {slack_pu:g} pu."
        if settings.slack_voltage_pu is None:
            text = (
                f"The slack voltage is assumed to be {slack_pu:g} pu: at its own {own_pu:g} pu, {name} breaks its "
                "limits without any vehicle. grid.slack_voltage_pu sets it."
            )
        notes.append(Note(text, warning=settings.slack_voltage_pu is None))
    if settings.three_phase:
        _check_three_phase(net)
    pp.reset_results(net)
    return net, notes + complete_tap_changers(net) + _caveats(net)


def _check_three_phase(net: Any) -> None:
    for table in ("gen", "trafo3w", "impedance", "ward", "xward", "motor", "dcline"):
        if len(used := net[table].index[net[table].in_service]):
            raise InputError(f"grid.three_phase cannot model {table} {used[0]}. Remove it, or use the balanced mode.")
    for table, columns in _ZERO_SEQUENCE.items():
        values = net[table].reindex(columns=columns)
        if len(missing := values.index[values.isna().any(axis=1)]):
            names = ", ".join(values.columns[values.loc[missing[0]].isna()])
            raise InputError(
                f"grid.three_phase needs zero-sequence data: {table} {missing[0]} lacks {names} "
                f"({len(missing):,} such). Add those columns to the net."
            )


def _caveats(net: Any) -> list[Note]:
    lines, notes = net.line[net.line.in_service], []
    ratings = lines.max_i_ka
    # Cables of very different resistance cannot all have one rating.
    alike = ratings.nunique() == 1 and lines.r_ohm_per_km.max() > 3 * lines.r_ohm_per_km.min()
    if alike or (ratings > _PLACEHOLDER_KA).any() or ratings.isna().any():
        text = "The lines' ratings (max_i_ka) look like placeholders, so line loadings say little about this feeder."
        notes.append(Note(text, warning=True))
    if net.load.filter(like="const_").fillna(0).to_numpy().any():
        notes.append(Note("The net's voltage-dependent loads are taken as constant power.", warning=True))
    return notes


def without_base_load(net: Any) -> Any:
    net = deepcopy(net)
    for table in BASE_LOAD_TABLES:
        net[table] = net[table].iloc[:0].copy()
    return net
