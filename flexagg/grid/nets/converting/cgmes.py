"""A CIM model in the profiles of CGMES."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.extras import import_extra
from flexagg.base.notes import Note
from flexagg.grid.nets.converting.cgmes_files import unpack_model
from flexagg.grid.nets.converting.source import UNRATED_MVA, Source, listed, note_on

Model: TypeAlias = dict[str, dict[str, pd.DataFrame]]
"""A table for each profile and class."""

_NEEDED_PROFILES = {"eq": "equipment (EQ)", "ssh": "steady-state hypothesis (SSH)"}
_REFERENCES_TO_THE_BOUNDARY = (
    ("eq", "Terminal", "ConnectivityNode"),
    ("tp", "Terminal", "TopologicalNode"),
    ("eq", "VoltageLevel", "BaseVoltage"),
)
_PARTS_OF_A_BUS = ("BusbarSection", "Junction")


def read_cgmes(paths: Sequence[Path]) -> Source:
    import_extra("lxml.etree", "cgmes", "Reading CGMES")
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict

    parser = _parsed(paths)
    _check_complete(parser.cim)
    # Preparing drops the columns that the converter does not use, and turns a missing inService into false.
    model = {profile: dict(tables) for profile, tables in parser.cim.items()}
    notes = _take_solved_steps(parser.cim)
    _fill_optional_values(parser.prepare_cim_net().set_cim_data_types().cim)
    net = from_cim_dict(parser, cim_version=parser.cgmes_version, create_tap_controller=False)
    _switch_off(net, model)

    voltage_kv = _column(model, "sv", "SvVoltage", "v", by="TopologicalNode").astype(float)
    voltage_pu = net.bus.cim_topnode.map(voltage_kv) / net.bus.vn_kv
    notes += _hold_voltages_locally(net, model, voltage_pu) + _take_angle_reference(net, model) + _losses(net, model)
    reports = [report.message for report in net.report_container.get_logs() if report.level.value == "ERROR"]
    notes += [Note(f"pandapower's converter reports: {text}", warning=True) for text in dict.fromkeys(reports)]
    for table in (net.gen, net.sgen):
        table["reactive_capability_curve"] = False
    net.pop("q_capability_characteristic", None)
    return Source(net, notes, voltage_pu, "the SV profile")


def _parsed(paths: Sequence[Path]) -> Any:
    from pandapower.converter.cim.cim_classes import CimParser

    with TemporaryDirectory() as folder:
        copies, version = unpack_model(paths, Path(folder))
        # With ignore_errors, a profile that plays no part in a power flow is passed over.
        parser = CimParser(cgmes_version=version, ignore_errors=True)
        for copy, name in copies.items():
            try:
                parser.parse_files(str(copy))
            except SyntaxError as error:
                raise InputError(f"{name} is not well-formed XML: {error.msg}.") from error
    return parser


def _column(model: Model, profile: str, kind: str, name: str, by: str = "rdfId") -> pd.Series:
    """One attribute of a class, for the objects that have it."""
    table = model.get(profile, {}).get(kind, pd.DataFrame()).reindex(columns=[by, name])
    return table.dropna().drop_duplicates(by).set_index(by)[name]


def _check_complete(model: Model) -> None:
    for profile, title in _NEEDED_PROFILES.items():
        if all(table.empty for table in model[profile].values()):
            raise InputError(f"The model lacks its {title} profile. Give all its files, or the zip that holds them.")
        if model[profile]["Terminal"].rdfId.duplicated().any():
            raise InputError(f"The files hold the {title} profile of one grid twice. Give one point in time.")
    if _column(model, "eq", "Terminal", "ConnectivityNode").empty and model["tp"]["Terminal"].empty:
        raise InputError("The model lacks its topology (TP) profile. Give all its files, or the zip that holds them.")
    for profile, user, kind in _REFERENCES_TO_THE_BOUNDARY:
        defined = (tables[kind].rdfId for tables in model.values() if kind in tables)
        if missing := set(_column(model, profile, user, kind)).difference(*defined):
            raise InputError(
                f"The model does not define the {kind} {listed(sorted(missing))}. "
                "Give its boundary files (EQ_BD and TP_BD) too."
            )


def _fill_optional_values(model: Model) -> None:
    ends = model["eq"]["PowerTransformerEnd"]
    model["eq"]["PowerTransformerEnd"] = ends.fillna({"ratedS": UNRATED_MVA, "g": 0.0, "b": 0.0})
    # The converter reads inService for some classes, and fails on it for lines. `_switch_off` reads it for all.
    for kind, table in model["ssh"].items():
        if "inService" in table:
            model["ssh"][kind] = table.assign(inService=True)
    for kind in {"ACLineSegment", "DCLineSegment"} - model["ssh"].keys():
        model["eq"][kind] = model["eq"][kind].assign(inService=True)


def _take_solved_steps(model: Model) -> list[Note]:
    """SSH has the taps and shunt sections before the power flow, and SV those that go with its voltages."""
    solved = {
        "step": _column(model, "sv", "SvTapStep", "position", by="TapChanger"),
        "sections": _column(model, "sv", "SvShuntCompensatorSections", "sections", by="ShuntCompensator"),
    }
    moved = []
    for kind, table in model["ssh"].items():
        for name in solved.keys() & table.columns:
            before, after = table[name].astype(float), table.rdfId.map(solved[name]).astype(float)
            ids = table.rdfId[after.notna() & (after != before)]
            moved += list(ids.map(_column(model, "eq", kind, "name")).fillna(ids))
            table[name] = after.fillna(before)
    return note_on(moved, "Taps and shunts stand as in the SV profile, which differs from SSH", warning=False)


def _element_tables(net: Any) -> list[pd.DataFrame]:
    return [table for table in net.values() if isinstance(table, pd.DataFrame) and "origin_id" in table]


def _switch_off(net: Any, model: Model) -> None:
    states = pd.concat([_column(model, "ssh", kind, "inService") for kind in model["ssh"]])
    off = states.index[states.astype(str).str.strip().str.lower() == "false"]
    for table in _element_tables(net):
        for name in {"in_service", "closed"}.intersection(table.columns):
            table.loc[table.origin_id.isin(off), name] = False


def _hold_voltages_locally(net: Any, model: Model, voltage_pu: pd.Series) -> list[Note]:
    """A pandapower generator holds the voltage of its own bus, where CIM's may regulate any."""
    controls = pd.concat([_column(model, "eq", kind, "RegulatingControl") for kind in model["eq"]])
    terminals = net.gen.origin_id.map(controls).map(_column(model, "eq", "RegulatingControl", "Terminal"))
    nodes = terminals.map(_column(model, "tp", "Terminal", "TopologicalNode"))
    remote = net.gen[nodes.notna() & (nodes != net.gen.bus.map(net.bus.cim_topnode)) & net.gen.in_service]
    solved_pu = remote.bus.map(voltage_pu)
    net.gen.loc[remote.index, "vm_pu"] = solved_pu.where(solved_pu > 0, remote.vm_pu)
    return note_on(remote.name, "Generators that regulate a distant bus hold the voltage of their own bus instead")


def _take_angle_reference(net: Any, model: Model) -> list[Note]:
    """Where no machine has a reference priority, the SV profile may still name the slack's node."""
    if net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any():
        return []
    nodes = _column(model, "sv", "TopologicalIsland", "AngleRefTopologicalNode")
    chosen = net.gen[net.gen.in_service & net.gen.bus.map(net.bus.cim_topnode).isin(nodes)].drop_duplicates("bus")
    net.gen.loc[chosen.index, "slack"] = True
    return note_on(chosen.name, "The slack is the generator at the SV profile's angle reference", warning=False)


def _losses(net: Any, model: Model) -> list[Note]:
    converted = {origin for table in _element_tables(net) for origin in table.origin_id}
    lost = set(_column(model, "eq", "Terminal", "ConductingEquipment")) - converted
    notes = []
    for kind, table in model["eq"].items():
        if kind not in _PARTS_OF_A_BUS and "rdfId" in table:
            ids = table.rdfId[table.rdfId.isin(lost)]
            notes += note_on(ids.map(_column(model, "eq", kind, "name")).fillna(ids), f"Left out, of the class {kind}")
    reactance = _column(model, "eq", "ACLineSegment", "x").astype(float)
    negative = net.line.name[net.line.origin_id.map(reactance) < 0]
    enabled = _column(model, "ssh", "TapChangerControl", "enabled").astype(str).str.lower() == "true"
    names = _column(model, "eq", "TapChangerControl", "name")
    controls = [names.get(control, control) for control in enabled.index[enabled]]
    responses = _column(model, "eq", "LoadResponseCharacteristic", "name")
    return [
        *notes,
        *note_on(negative, "Lines of negative reactance are given a positive one"),
        *note_on(controls, "Tap changers' controls are left out, so the taps stay where they are"),
        *note_on(responses, "Loads draw constant power, whatever their response to voltage"),
    ]
