"""A MATPOWER case, as text or as a MAT-file."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, VM
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS

from flexagg.base.arrays import Floats, Ints
from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.nets.converting.matlab_text import read_case_text
from flexagg.grid.nets.converting.source import MAX_BYTES, START_VALUES, Source, check_size, note_on

_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_WITHOUT_EFFECT = {"version", "gencost", "areas", "gentype", "genfuel"}
# Per-unit results do not depend on it.
_ASSUMED_KV = 110
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15


def read_matpower(path: Path) -> Source:
    with path.open("rb") as file:
        is_binary = file.read(6) == b"MATLAB"
    case = _read_mat_file(path) if is_binary else read_case_text(path)
    base_mva = _base_mva(case, path)
    bus, gen, branch = (_table(case, name, path) for name in _COLUMNS)
    numbers = pd.Index(bus[:, BUS_I].astype(np.int64))
    _check_bus_numbers(numbers, np.r_[gen[:, GEN_BUS], branch[:, F_BUS], branch[:, T_BUS]], path)

    notes = [Note("A bus's index is its MATPOWER number less 1. Costs and generators' limits play no part in flexagg.")]
    notes += note_on(sorted(case.keys() - {*_COLUMNS, "baseMVA", "bus_name", *_WITHOUT_EFFECT}), "Fields are left out")
    no_base = bus[:, BASE_KV] <= 0
    bus[no_base, BASE_KV] = _ASSUMED_KV
    text = f"Buses without a baseKV are given {_ASSUMED_KV} kV, so amperes and ohms there are arbitrary"
    notes += note_on(numbers[no_base], text)

    ends = np.column_stack([numbers.get_indexer(pd.Index(branch[:, end])) for end in (F_BUS, T_BUS)])
    _restate_transformers(bus, branch, ends, base_mva)
    # The converter lets the first generator of a bus hold its voltage, even one that is out of service.
    gen = gen[np.argsort(gen[:, GEN_STATUS] <= 0, kind="stable")]
    bus[:, BUS_I] -= 1
    gen[:, GEN_BUS] -= 1
    branch[:, [F_BUS, T_BUS]] -= 1
    net = from_ppc({"baseMVA": base_mva, "bus": bus, "gen": gen, "branch": branch})
    names = np.ravel(case.get("bus_name", []))
    net.bus["name"] = [str(name).strip() for name in (names if len(names) == len(bus) else numbers)]
    voltage_pu = pd.Series(bus[:, VM], net.bus.index)
    # A flat start is no solution.
    is_flat = voltage_pu.drop([*net.gen.bus, *net.ext_grid.bus]).isin([0, 1]).all()
    return Source(net, notes, voltage_pu.iloc[:0] if is_flat else voltage_pu, "the case's VM", START_VALUES)


def _restate_transformers(bus: Floats, branch: Floats, ends: Ints, base_mva: float) -> None:
    """Give each transformer an equivalent form that pandapower's converter reads exactly."""
    from_kv, to_kv = bus[ends, BASE_KV].T
    branch[branch[:, TAP] == 0, TAP] = 1
    ratio = branch[:, TAP].copy()
    is_transformer = (ratio != 1) | (branch[:, SHIFT] != 0) | (from_kv != to_kv)

    # The converter would make any charging inductive, so it moves to the two buses.
    half_mvar = branch[:, BR_B] / 2 * base_mva * (is_transformer & (branch[:, BR_STATUS] != 0))
    np.add.at(bus[:, BS], ends[:, 0], half_mvar / ratio**2)
    np.add.at(bus[:, BS], ends[:, 1], half_mvar)
    branch[is_transformer, BR_B] = 0

    # MATPOWER's tap is at the from bus, and the converter's at the higher voltage.
    up = np.flatnonzero(from_kv < to_kv)
    branch[np.ix_(up, [F_BUS, T_BUS])] = branch[np.ix_(up, [T_BUS, F_BUS])]
    branch[np.ix_(up, [BR_R, BR_X])] *= ratio[up, None] ** 2
    branch[up, TAP] = 1 / ratio[up]
    branch[up, SHIFT] *= -1

    # At a ratio of exactly 1 it would make an impedance, which has no loading and is always in service.
    branch[is_transformer & (ratio == 1), TAP] = np.nextafter(1, 2)


def _base_mva(case: dict[str, Any], path: Path) -> float:
    value = np.ravel(case.get("baseMVA", []))
    if len(value) != 1 or value.dtype.kind not in "fiu" or not 0 < value[0] < np.inf:
        raise InputError(f"{path} is no MATPOWER case: it needs a baseMVA above 0.")
    return float(value[0])


def _table(case: dict[str, Any], name: str, path: Path) -> Floats:
    table = np.array(np.real(case.get(name, [])), float, ndmin=2)
    if table.shape[1] < _COLUMNS[name]:
        raise InputError(f"{path} needs a table '{name}' with at least {_COLUMNS[name]} columns.")
    return table[:, : _COLUMNS[name]]


def _check_bus_numbers(numbers: pd.Index, used: Floats, path: Path) -> None:
    if numbers.has_duplicates:
        raise InputError(f"{path} has bus {numbers[numbers.duplicated()][0]} twice.")
    if numbers.min() < 1:
        raise InputError(f"{path} has a bus {numbers.min()}, but MATPOWER numbers buses from 1.")
    if len(unknown := np.setdiff1d(used, numbers)):
        raise InputError(f"{path} has a branch or a generator at bus {unknown[0]:g}, which is not in its table 'bus'.")


def _read_mat_file(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is a MAT-file of version 7.3, which cannot be read. Save it with the option -v7.")
    _check_unpacked_size(content, path)
    variables = scipy.io.loadmat(path, appendmat=False, simplify_cells=True)
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path} holds several cases ({', '.join(cases)}). Save one of them by itself.")
    case = cases.get("mpc") or next(iter(cases.values()), variables)
    return {name: value for name, value in case.items() if np.size(value)}


def _check_unpacked_size(content: bytes, path: Path) -> None:
    byte_order = "<" if content[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM" else ">"
    tag = struct.Struct(f"{byte_order}II")
    position, total = _MAT_HEADER_BYTES, 0
    while position + tag.size <= len(content):
        kind, size = tag.unpack_from(content, position)
        position += tag.size + size
        if kind == _MAT_COMPRESSED:
            total += len(zlib.decompressobj().decompress(content[position - size : position], MAX_BYTES + 1))
            check_size(total, path)
