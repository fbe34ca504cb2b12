"""What the feeder carries without vehicles: load, less static generation, plus storage as it is set."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np

from flexagg.base.arrays import Complexes, Floats, Labels
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.grid.elements import find_indices
from flexagg.grid.feeder import Feeder
from flexagg.grid.nets.loading import BASE_LOAD_TABLES
from flexagg.grid.settings import BaseLoadSettings
from flexagg.grid.standard_profiles import bdew_shape, simbench_shapes, solar_shape

_DEFAULT_NETWORK_SCALE = 0.6


class LoadTable(NamedTuple):
    """A user's [step, label] powers. For a bus they replace all its base load; for a load, that load."""

    per: Literal["bus", "load"]
    labels: Labels
    p_kw: Floats
    q_kvar: Floats | None
    notes: list[Note]


def base_load_kva(
    feeder: Feeder, horizon: Horizon, settings: BaseLoadSettings, table: LoadTable | None
) -> tuple[Complexes, list[Note]]:
    """[step, bus, phase], with consumption positive."""
    net = feeder.net
    profile = settings.profile or ("simbench" if feeder.profiles else "constant" if net.gen.in_service.any() else "h25")
    if profile == "simbench" and not feeder.profiles:
        raise InputError("base_load.profile is 'simbench', and this feeder has no SimBench profiles.")
    usual_scale = _DEFAULT_NETWORK_SCALE if feeder.settings.is_default else 1.0
    scale = usual_scale if settings.scale is None else settings.scale
    standard = profile not in ("constant", "simbench")
    load_shape = bdew_shape(profile, horizon) if standard else np.ones(horizon.steps)
    words = (
        f"the BDEW {profile.upper()} shape, which is 1 at a January working day's peak"
        if standard
        else f"a {profile} profile"
    )
    notes = [Note(f"Base load is assumed: the net's loads × {scale:g}, on {words}."), *(table.notes if table else [])]
    factors = {"load": scale, "sgen": -settings.generation_scale, "storage": 1.0}

    base = np.zeros((horizon.steps, len(feeder.buses), 3), complex)
    for name in BASE_LOAD_TABLES:
        kind, rows = name.removeprefix("asymmetric_"), net[name][net[name].in_service]
        if not len(rows):
            continue
        p_shape = q_shape = np.tile(load_shape[:, None] if kind == "load" else np.ones((horizon.steps, 1)), len(rows))
        if profile == "simbench" and "profile" in rows:
            p_shape, q_shape = _simbench(feeder, rows, kind, horizon)
        elif kind == "sgen" and (solar := _follows_sun(rows, settings)).any():
            p_shape[:, solar] = solar_shape(horizon, settings.latitude)[:, None]
            notes.append(
                Note(f"{solar.sum():,} static generators follow a clear sky at latitude {settings.latitude:g}°.")
            )
        rated = _rated_kva(rows, name) * factors[kind]
        power = p_shape[:, :, None] * rated.real + 1j * q_shape[:, :, None] * rated.imag
        if table and table.per == name:
            _replace_loads(power, rows, net.load, table)
        np.add.at(base.swapaxes(0, 1), feeder.positions(rows.bus), power.swapaxes(0, 1))
    if table and table.per == "bus":
        at = feeder.positions(find_indices(table.labels, net.bus, "bus", "base_load.file"))
        base[:, at] = (table.p_kw + 1j * (0 if table.q_kvar is None else table.q_kvar))[:, :, None] / 3
    if len(lost := feeder.buses[~feeder.supplied & base.any(axis=(0, 2))]):
        notes.append(
            Note(f"Base load at {len(lost):,} buses without supply (first: {lost[0]}) is left out.", warning=True)
        )
        base[:, ~feeder.supplied] = 0
    return base if feeder.phases == 3 else base.sum(axis=2, keepdims=True), notes


def _rated_kva(rows: Any, name: str) -> Complexes:
    """[element, phase], with the `scaling` column applied."""
    suffixes, share = (("_a", "_b", "_c"), 1) if name.startswith("asymmetric") else (("",) * 3, 1 / 3)
    power = np.column_stack([rows[f"p{s}_mw"] + 1j * rows[f"q{s}_mvar"].fillna(0) for s in suffixes])
    power = power * rows.scaling.to_numpy(float)[:, None] * share * 1000
    if len(wrong := rows.index[~np.isfinite(power).all(axis=1)]):
        raise InputError(f"The feeder's {name} {wrong[0]} has no number for its power or its scaling.")
    return np.asarray(power, complex)


def _follows_sun(rows: Any, settings: BaseLoadSettings) -> Any:
    if settings.generation != "by-type":
        return np.full(len(rows), settings.generation == "solar")
    return (rows["type"].astype(str) + " " + rows["name"].astype(str)).str.contains("pv|solar", case=False).to_numpy()


def _simbench(feeder: Feeder, rows: Any, kind: str, horizon: Horizon) -> tuple[Floats, Floats]:
    sources = {"load": ["load"], "sgen": ["renewables", "powerplants"], "storage": ["storage"]}[kind]
    tables = [feeder.profiles[source] for source in sources if source in feeder.profiles]
    names = [f"{name}{end}" for end in (("_pload", "_qload") if kind == "load" else ("", "")) for name in rows.profile]
    shapes = simbench_shapes(tables, names, horizon)
    return shapes[:, : len(rows)], shapes[:, len(rows) :]


def _replace_loads(power: Complexes, rows: Any, loads: Any, table: LoadTable) -> None:
    at = rows.index.get_indexer(find_indices(table.labels, loads, "load", "base_load.file"))
    if (at < 0).any():
        raise InputError(f"base_load.file: load '{table.labels[at < 0][0]}' is out of service in the feeder.")
    # Without reactive power in the file, each load keeps its own power factor.
    ratio = (rows.q_mvar / rows.p_mw.where(rows.p_mw != 0)).fillna(0).to_numpy()[at]
    power[:, at] = (table.p_kw + 1j * (table.p_kw * ratio if table.q_kvar is None else table.q_kvar))[:, :, None] / 3
