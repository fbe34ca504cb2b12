"""Judge a converted net by its power flow: against the source's voltages, and against common sense."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from flexagg.base.notes import Note
from flexagg.grid.elements import BRANCH_TABLES, element_label, element_names
from flexagg.grid.nets.converting.source import Source, note_on

# A tenth of the usual band of ±0.1 pu.
TOLERANCE_PU = 0.01
_PLAUSIBLE_PU = (0.85, 1.15)
_PLAUSIBLE_LOADING_PERCENT = 200
# Files say 9999 or more for 'no limit'; no transformer is built so large.
_PLACEHOLDER_MVA = 9_000


class Comparison(NamedTuple):
    """The voltages of the converted net against those of the source, at the buses that have both."""

    buses: int
    largest_difference_pu: float
    at_bus: int
    failed: bool
    """They differ by more than the tolerance, and nothing about the source explains it."""


def compare_voltages(net: Any, source: Source) -> tuple[Comparison | None, Note]:
    stated_pu = source.voltage_pu[source.voltage_pu > 0].astype(float)
    difference_pu = (net.res_bus.vm_pu - stated_pu).abs().dropna()
    if difference_pu.empty:
        return None, Note("The source has no solved voltages to compare with.")
    largest_pu = float(difference_pu.max())
    failed = bool(largest_pu > TOLERANCE_PU + source.leeway.pu)
    comparison = Comparison(len(difference_pu), largest_pu, int(difference_pu.idxmax()), failed)
    text = (
        f"The voltages differ from {source.voltages_from} by at most {largest_pu:.4f} pu, "
        f"at {_labels(net, 'bus', [comparison.at_bus])[0]} ({comparison.buses:,} buses compared)."
    )
    if largest_pu <= TOLERANCE_PU:
        return comparison, Note(text)
    reason = "the net does not behave as its source does" if failed else source.leeway.reason
    return comparison, Note(f"{text} That is over {TOLERANCE_PU:g} pu: {reason}.", warning=True)


def loadings_percent(net: Any) -> pd.Series:
    """By the label of each line and transformer, the highest first."""
    tables = [
        net[f"res_{table}"].loading_percent.set_axis(_labels(net, table, net[table].index)) for table in BRANCH_TABLES
    ]
    loadings: pd.Series = pd.concat(tables).astype(float)
    return loadings[loadings < float("inf")].sort_values(ascending=False)


def implausibilities(net: Any) -> list[Note]:
    low, high = _PLAUSIBLE_PU
    voltage_pu, loadings = net.res_bus.vm_pu, loadings_percent(net)
    far = voltage_pu[(voltage_pu < low) | (voltage_pu > high)].sort_values(key=lambda pu: -(pu - 1).abs())
    overloaded = loadings[loadings > _PLAUSIBLE_LOADING_PERCENT]
    dead = net.bus.index[net.bus.in_service & voltage_pu.isna()]
    loads = net.load[net.load.in_service]
    dead_kw = loads.p_mw[loads.bus.isin(dead)].sum() * 1000
    unrated = _labels(net, "trafo", net.trafo.index[net.trafo.sn_mva > _PLACEHOLDER_MVA])
    unrated += _labels(net, "trafo3w", net.trafo3w.index[net.trafo3w.sn_hv_mva > _PLACEHOLDER_MVA])
    from_kv, to_kv = (net.line[end].map(net.bus.vn_kv) for end in ("from_bus", "to_bus"))
    across_levels = _labels(net, "line", net.line.index[from_kv != to_kv])
    notes = [
        *note_on(across_levels, "Lines join buses of unequal nominal voltage, and so act as transformers"),
        *note_on(
            (f"{label} at {pu:.3f} pu" for label, pu in zip(_labels(net, "bus", far.index), far, strict=True)),
            "Voltages are implausibly far from 1 pu, so check the units and base voltages",
        ),
        *note_on(
            (f"{label} at {percent:,.0f}%" for label, percent in overloaded.items()),
            "Loadings are implausibly high, so check the ratings",
        ),
        *note_on(unrated, "Transformers have no rating or a placeholder, so their loadings say little"),
        *note_on(_labels(net, "bus", dead), f"Buses with {dead_kw:,.0f} kW of load have no supply"),
    ]
    if not (loads.p_mw[~loads.bus.isin(dead)] > 0).any():
        notes.append(Note("The net has no loads with a supply, and flexagg places vehicles at loads.", warning=True))
    return notes


def _labels(net: Any, table: str, indices: Any) -> list[str]:
    names = element_names(net[table].loc[indices])
    return [element_label(table, index, name) for index, name in zip(indices, names, strict=True)]
