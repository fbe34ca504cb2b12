"""Add to pandapower's conversion of an OpenDSS circuit what it passes over, from the circuit as it was solved."""

from __future__ import annotations

import math
from typing import Any

import pandapower as pp
import pandas as pd

from flexagg.base.notes import Note
from flexagg.grid.nets.converting.source import note_on

PHASE_NODES = (1, 2, 3)
# A source whose impedance drops less than this at the stored load is taken as infinitely strong.
_STIFF_SOURCE_PU = 1e-3
# At a flat start, a tap drives a current through its transformer. On IEEE 123, Newton's method converges from
# 40 times the rated current, and not from 130.
_MAX_START_CURRENT_PU = 20
_IDEAL_BELOW_PERCENT = 1
_VARIABLE_LOAD = 0


def correct(dss: Any, net: Any, voltage_pu: pd.Series) -> list[Note]:
    net.f_hz = dss.Solution.Frequency()
    bus_of = dict(zip(net.bus.name, net.bus.index, strict=True))
    _correct_loads(dss, net)
    notes = _correct_lines(dss, net)
    notes += _correct_transformers(dss, net, bus_of)
    notes += _correct_capacitors(dss, net, voltage_pu)
    notes += _add_generators(dss, net, bus_of)
    return notes + _correct_source(dss, net)


def _is_closed(element: Any) -> bool:
    return not any(element.IsOpen(terminal + 1, 0) for terminal in range(element.NumTerminals()))


def _bus_names(element: Any) -> list[str]:
    return [name.partition(".")[0].lower() for name in element.BusNames()]


def _phases_at(element: Any, terminal: int) -> set[int]:
    conductors = element.NumConductors()
    return set(element.NodeOrder()[terminal * conductors : (terminal + 1) * conductors]).intersection(PHASE_NODES)


def _drawn_mva(element: Any) -> complex:
    kw, kvar = element.TotalPowers()[:2]
    return complex(kw, kvar) / 1000


def _correct_loads(dss: Any, net: Any) -> None:
    multiplier = dss.Solution.LoadMult()
    factors = {load.Name(): multiplier if load.Status() == _VARIABLE_LOAD else 1.0 for load in dss.Loads}
    closed = {load.Name(): _is_closed(dss.CktElement) for load in dss.Loads}
    for column in ("p_mw", "q_mvar"):
        net.load[column] *= net.load.name.map(factors).astype(float)
    net.load["in_service"] = net.load.name.map(closed).astype(bool)


def _correct_lines(dss: Any, net: Any) -> list[Note]:
    """One phase carries three times the current that three would, and the converter makes three of any."""
    closed = {line.Name(): _is_closed(dss.CktElement) for line in dss.Lines}
    phases = {line.Name(): len(_phases_at(dss.CktElement, 0)) for line in dss.Lines}
    net.switch["closed"] = net.switch.name.map(closed).astype(bool)
    # Series reactors follow the lines in the table.
    names = net.line.name.iloc[: net.opendss_import["n_lines"]]
    count = names.map(phases).reindex(net.line.index, fill_value=3).astype(int)
    is_closed = names.map(closed).reindex(net.line.index, fill_value=True).astype(bool)
    net.line["in_service"] = is_closed & (count > 0)
    share = count.where(count > 0, 3) / 3
    for column in ("r_ohm_per_km", "x_ohm_per_km"):
        net.line[column] /= share
    for column in ("c_nf_per_km", "max_i_ka"):
        net.line[column] *= share
    net.line["std_type"] = None
    text = "Lines of one or two phases become three-phase lines with the same voltage drop and loading"
    return note_on(net.line.name[share < 1], text, False) + note_on(net.line.name[count == 0], "Neutrals are left out")


def _correct_transformers(dss: Any, net: Any, bus_of: dict[str, int]) -> list[Note]:
    """The converter takes the ratio from the buses' base voltages, and leaves out the core's losses."""
    transformer, element = dss.Transformers, dss.CktElement
    single_phase = []
    for index, row in net.trafo.iterrows():
        transformer.Name(row["name"])
        buses = [bus_of[name] for name in _bus_names(element)]
        for side in ("hv", "lv"):
            winding = buses.index(row[f"{side}_bus"])
            transformer.Wdg(winding + 1)
            to_neutral = element.NumPhases() == 1 and len(_phases_at(element, winding)) == 1
            kv = transformer.kV() * transformer.Tap()
            net.trafo.at[index, f"vn_{side}_kv"] = kv * math.sqrt(3) if to_neutral else kv
        iron_percent, magnetising_percent = (float(dss.Properties.Value(name)) for name in ("%noloadloss", "%imag"))
        net.trafo.at[index, "pfe_kw"] = iron_percent / 100 * row.sn_mva * 1000
        net.trafo.at[index, "i0_percent"] = math.hypot(iron_percent, magnetising_percent)
        net.trafo.at[index, "in_service"] = is_closed = _is_closed(element)
        if element.NumPhases() == 1 and is_closed:
            single_phase.append(index)
    notes = note_on(net.trafo.name, "Transformers lose the phase shift of their vector group", warning=False)
    return notes + _merge_banks(net, net.trafo.loc[single_phase]) + _soften_regulators(net)


def _soften_regulators(net: Any) -> list[Note]:
    table = net.trafo
    base_ratio = table.hv_bus.map(net.bus.vn_kv) / table.lv_bus.map(net.bus.vn_kv)
    least_percent = 100 * (table.vn_hv_kv / table.vn_lv_kv / base_ratio - 1).abs() / _MAX_START_CURRENT_PU
    raised = (table.vk_percent < least_percent) & (table.vk_percent < _IDEAL_BELOW_PERCENT)
    table.loc[raised, "vk_percent"] = least_percent[raised]
    names = (f"{row.name} ({row.vk_percent:.2f}%)" for row in table[raised].itertuples())
    return note_on(names, "Nearly ideal regulators get the short-circuit voltage that the solver needs", warning=False)


def _merge_banks(net: Any, single_phase: pd.DataFrame) -> list[Note]:
    """As three-phase transformers in parallel, a bank's units would drive huge currents round at unequal taps."""
    names = []
    for buses, bank in single_phase.groupby(["hv_bus", "lv_bus"]):
        # The third phase of an open-delta bank passes through a jumper.
        net.line.loc[net.line.from_bus.isin(buses) & net.line.to_bus.isin(buses), "in_service"] = False
        net.switch.loc[net.switch.bus.isin(buses) & net.switch.element.isin(buses), "closed"] = False
        if len(bank) == 1:
            continue
        first = bank.index[0]
        for column in ("vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "i0_percent"):
            net.trafo.at[first, column] = (bank[column] * bank.sn_mva).sum() / bank.sn_mva.sum()
        for column in ("sn_mva", "pfe_kw"):
            net.trafo.at[first, column] = bank[column].sum()
        net.trafo.at[first, "name"] = name = "+".join(bank.name)
        net.trafo = net.trafo.drop(bank.index[1:])
        names.append(name)
    return note_on(names, "Banks of single-phase transformers become one transformer at their mean tap")


def _correct_capacitors(dss: Any, net: Any, voltage_pu: pd.Series) -> list[Note]:
    """The solved power takes in a capacitor's own rated voltage, and the steps that are switched off."""
    in_series = []
    for index, row in net.shunt.iterrows():
        dss.Capacitors.Name(row["name"])
        if len(set(_bus_names(dss.CktElement))) > 1:
            in_series.append(index)
        elif voltage_pu[row.bus] > 0:
            net.shunt.at[index, "q_mvar"] = _drawn_mva(dss.CktElement).imag / voltage_pu[row.bus] ** 2
    notes = note_on(net.shunt.name[in_series], "Series capacitors are left out")
    net.shunt = net.shunt.drop(in_series)
    return notes


def _add_generators(dss: Any, net: Any, bus_of: dict[str, int]) -> list[Note]:
    for kind, generators in (("generator", dss.Generators), ("PV", dss.PVsystems)):
        for generator in generators:
            power, bus = -_drawn_mva(dss.CktElement), bus_of[_bus_names(dss.CktElement)[0]]
            pp.create_sgen(net, bus, power.real, power.imag, name=generator.Name(), type=kind)
    return note_on(net.sgen.name, "Generators and PV systems keep the power of OpenDSS's solution, without control")


def _correct_source(dss: Any, net: Any) -> list[Note]:
    """The converter takes the source's voltage on the bus's base, and leaves out its impedance."""
    dss.Vsources.First()
    bus = net.ext_grid.bus.iloc[0]
    base_kv = net.bus.vn_kv[bus]
    source_kv = dss.Vsources.BasekV() * (math.sqrt(3) if dss.Vsources.Phases() == 1 else 1)
    net.ext_grid["vm_pu"] *= source_kv / base_kv
    ohm = complex(*(float(dss.Properties.Value(name)) for name in ("R1", "X1"))) * 3 / dss.Vsources.Phases()
    per_mva = ohm / base_kv**2
    if abs(per_mva * _drawn_mva(dss.CktElement)) < _STIFF_SOURCE_PU:
        return [
            Note(f"The source's impedance is left out, as it drops less than {_STIFF_SOURCE_PU:g} pu at this load.")
        ]
    net.ext_grid["bus"] = behind = pp.create_bus(net, base_kv, name="behind the source's impedance")
    pp.create_impedance(net, behind, bus, per_mva.real, per_mva.imag, sn_mva=1, name="source")
    return [Note("The source's impedance is kept, with an added bus for the slack behind it.")]
