"""Warnings on what a net holds and the power flow does not take at its word."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexagg.base.notes import Note
from flexagg.grid.settings import GridSettings
from flexagg.grid.tables import TRANSFORMER_TABLES, listed, numbers, row_labels, stored_kw

_PLACEHOLDER_KA = 50


def caveats(net: Any, settings: GridSettings) -> list[Note]:
    by_mode = _delta_connections(net) if settings.three_phase else _unbalance(net)
    texts = [*_line_ratings(net), *_voltage_dependence(net), *by_mode, *_ignored_by_pandapower(net)]
    return [Note(text, warning=True) for text in (*texts, *_simbench_tap_control(net, settings))]


def _line_ratings(net: Any) -> Iterator[str]:
    lines = net.line[net.line.in_service]
    ratings = lines.max_i_ka
    # Cables of very different resistance cannot all have one rating.
    alike = ratings.nunique() == 1 and lines.r_ohm_per_km.max() > 3 * lines.r_ohm_per_km.min()
    if alike or (ratings > _PLACEHOLDER_KA).any():
        yield "The lines' ratings (max_i_ka) look like placeholders, so line loadings say little about this feeder."
    if unrated := row_labels(net, "line", net.line.in_service & (net.line.max_i_ka * net.line.df).isna()):
        yield f"Without a rating (max_i_ka × df), a line's loading is not checked: {listed(unrated)}."


def _voltage_dependence(net: Any) -> Iterator[str]:
    loads = net.load
    depends = loads.in_service & loads.filter(like="const_").fillna(0).any(axis=1)
    if depends.any() and net.user_pf_options.get("voltage_depend_loads", True):
        yield (
            f"Voltage-dependent loads of {stored_kw(loads[depends]):,.0f} kW are taken as constant power, so below "
            f"1 pu they draw more than in pandapower: {listed(row_labels(net, 'load', depends))}."
        )


def _delta_connections(net: Any) -> Iterator[str]:
    for element in ("load", "asymmetric_load", "sgen", "asymmetric_sgen"):
        table = net[element]
        if (in_delta := table.in_service & (table.get("type") == "delta")).any():
            yield (
                f"{stored_kw(table[in_delta]):,.0f} kW in delta are taken to be connected from phase to neutral, "
                f"which changes their unbalance: {listed(row_labels(net, element, in_delta))}."
            )


def _unbalance(net: Any) -> Iterator[str]:
    for element in ("asymmetric_load", "asymmetric_sgen"):
        table = net[element]
        powers = np.array([numbers(table, f"p_{phase}_mw") for phase in "abc"])
        if (uneven := table.in_service & (np.ptp(powers, axis=0) > 0)).any():
            yield (
                f"{stored_kw(table[uneven]):,.0f} kW that differ by phase are spread evenly, so the worst phase is "
                f"worse than shown: {listed(row_labels(net, element, uneven))}. grid.three_phase solves each phase."
            )


def _ignored_by_pandapower(net: Any) -> Iterator[str]:
    if converters := row_labels(net, "vsc_bipolar", net.vsc_bipolar.in_service):
        yield f"As in pandapower, bipolar converters take no part in the power flow: {listed(converters)}."
    for element in TRANSFORMER_TABLES:
        table = net[element]
        is_unused = (numbers(table, "tap_dependent_impedance") == 1) & (numbers(table, "tap_dependency_table") != 1)
        if "tap_dependency_table" in table and is_unused.any():
            yield (
                "As in pandapower, tap_dependent_impedance has no effect in a net with the column "
                f"tap_dependency_table: {listed(row_labels(net, element, is_unused))}."
            )


def _simbench_tap_control(net: Any, settings: GridSettings) -> Iterator[str]:
    automatic = row_labels(net, "trafo", net.trafo.in_service & (numbers(net.trafo, "autoTap") == 1))
    if automatic and settings.taps.control == "from-net" and not (settings.taps.transformers or len(net.controller)):
        yield f"Marked as regulated (autoTap), but without a controller: {listed(automatic)}. grid.taps regulates them."
