"""An OpenDSS circuit, as a balanced net."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.extras import import_extra
from flexagg.base.notes import Note
from flexagg.grid.nets.converting.opendss_corrections import PHASE_NODES, correct
from flexagg.grid.nets.converting.opendss_script import JoinedScript
from flexagg.grid.nets.converting.source import Leeway, Source, listed, note_on

_TABLES_OF_CLASS = {
    "line": ("line", "switch"),
    "reactor": ("line",),
    "transformer": ("trafo",),
    "load": ("load",),
    "capacitor": ("shunt",),
    "vsource": ("ext_grid",),
}
# Meters draw nothing, and the corrections add the generators.
_NO_LOSS = ("energymeter", "monitor", "sensor", "generator", "pvsystem")
_CONTROLS = {
    "regcontrol": "Regulators stay at the taps of OpenDSS's solution, and do not move",
    "capcontrol": "Capacitors stay switched as in OpenDSS's solution",
}
_DEFAULT_RATING_A = 400
# Below this a node is dead, and a difference between phases is rounding.
_NEGLIGIBLE_PU = 1e-3


def read_opendss(path: Path) -> Source:
    dss = import_extra("opendssdirect", "opendss", "Reading OpenDSS")
    net = _run(dss, path)
    phases_pu = _phase_voltages(dss, net)
    live = phases_pu["max"] > _NEGLIGIBLE_PU
    if len(no_base := net.bus.name[(net.bus.vn_kv <= 0) & live]) or net.bus.empty:
        raise InputError(
            f"{path} leaves buses without a base voltage ({listed(no_base)}). "
            "End it with 'Set VoltageBases=[...]' and 'CalcVoltageBases'."
        )
    net.bus.loc[net.bus.vn_kv <= 0, ["vn_kv", "in_service"]] = net.bus.vn_kv.max(), False
    gap_pu = phases_pu[["min", "max"]].sub(phases_pu["mean"], axis=0).abs().max(axis=1)[live]
    leeway = Leeway(gap_pu.max(), "the circuit's unbalance can explain it")
    notes = [_unbalance(net, gap_pu), *_simplifications(dss, net)]
    lost = _left_out(dss, net)
    notes += correct(dss, net, phases_pu["mean"]) + lost
    voltage_pu = phases_pu["mean"][live]
    if not dss.Solution.Converged():
        notes.append(Note("OpenDSS's own power flow does not converge, so taps and generation are unsure.", True))
        voltage_pu = voltage_pu.iloc[:0]
    return Source(net, notes, voltage_pu, "OpenDSS's solution (the mean of the phases)", leeway)


def _run(dss: Any, path: Path) -> Any:
    from pandapower.converter.opendss import from_opendss

    for forbid in (dss.Basic.AllowChangeDir, dss.Basic.AllowEditor, dss.Basic.AllowDOScmd, dss.Basic.AllowForms):
        forbid(False)
    script = JoinedScript(path, [dss.Executive.Command(n + 1) for n in range(dss.Executive.NumCommands())])
    with TemporaryDirectory() as folder:
        (joined := Path(folder, "joined.dss")).write_text("\n".join(script.lines), encoding="utf-8")
        try:
            # Clearing keeps the frequency of the circuit before.
            dss.Commands("Clear\nSet DefaultBaseFrequency=60")
            return from_opendss(str(joined))
        except dss.DSSException as error:
            message = str(error.args[-1])
            line = re.search(r'joined\.dss", line: (\d+)', message)
            origin = script.origins[int(line[1]) - 1] if line else path
            raise InputError(f"{origin}: OpenDSS says: {' '.join(message.split('[file:')[0].split())}") from error


def _phase_voltages(dss: Any, net: Any) -> pd.DataFrame:
    """The mean, lowest and highest voltage of each bus's phases. The converter's own mean takes in the neutral."""
    nodes = pd.DataFrame([name.rsplit(".", 1) for name in dss.Circuit.AllNodeNames()], columns=["bus", "node"])
    nodes["pu"] = dss.Circuit.AllBusMagPu()
    phases = nodes[nodes.node.astype(int).isin(PHASE_NODES)]
    return phases.groupby("bus").pu.agg(["mean", "min", "max"]).reindex(net.bus.name).set_axis(net.bus.index)


def _unbalance(net: Any, gap_pu: pd.Series) -> Note:
    if not gap_pu.max() > _NEGLIGIBLE_PU:
        return Note("The net is balanced, and has no zero-sequence data. OpenDSS's solution shows no unbalance.")
    return Note(
        f"Unbalance is lost, as the net is balanced. In OpenDSS a phase lies up to {gap_pu.max():.3f} pu from the "
        f"mean of its bus (at {net.bus.name[gap_pu.idxmax()]}), so the worst phase is worse than flexagg will show.",
        warning=True,
    )


def _simplifications(dss: Any, net: Any) -> list[Note]:
    dependent = [load.Name() for load in dss.Loads if load.Model() != 1]
    shaped = [load.Name() for load in dss.Loads if load.Daily() or load.Yearly() or load.Duty()]
    unrated = net.line.name[np.isclose(net.line.max_i_ka * 1000, _DEFAULT_RATING_A)]
    return [
        *note_on(dependent, "Voltage-dependent loads draw constant power"),
        *note_on(shaped, "Load shapes are left out, and loads keep their nominal power"),
        *note_on(unrated, f"Lines have OpenDSS's default rating of {_DEFAULT_RATING_A} A, which may be a placeholder"),
    ]


def _left_out(dss: Any, net: Any) -> list[Note]:
    converted = {
        kind: {name for table in tables for name in net[table].name} for kind, tables in _TABLES_OF_CLASS.items()
    }
    missing = defaultdict(list)
    for element in dss.Circuit.AllElementNames():
        kind, _, name = element.lower().partition(".")
        dss.Circuit.SetActiveElement(element)
        if dss.CktElement.Enabled() and kind not in _NO_LOSS and name not in converted.get(kind, ()):
            missing[kind].append(name)
    texts = {kind: _CONTROLS.get(kind, f"Left out, of the class {kind}") for kind in missing}
    return [note for kind, names in missing.items() for note in note_on(names, texts[kind])]
