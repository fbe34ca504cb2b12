"""What the feeder carries without vehicles: load, less static generation, plus storage as it is set."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timezone
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Complexes, Floats, Ints, Labels
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.grid.base_load.element_power import ElementPower, element_power
from flexagg.grid.base_load.element_shapes import Shapes
from flexagg.grid.base_load.net_series import StepValues, net_series
from flexagg.grid.base_load.time_zones import standard_offset
from flexagg.grid.elements import find_indices
from flexagg.grid.feeder import Feeder
from flexagg.grid.nets.element_phases import phase_shares
from flexagg.grid.settings import BaseLoadSettings
from flexagg.grid.tables import BASE_LOAD_TABLES


class LoadTable(NamedTuple):
    """A user's [step, label] powers. For a bus they replace all its base load; for a load, that load."""

    per: Literal["bus", "load"]
    labels: Labels
    p_kw: Floats
    q_kvar: Floats | None
    notes: list[Note]

    def of_steps(self, steps: slice) -> LoadTable:
        q_kvar = None if self.q_kvar is None else self.q_kvar[steps]
        return self._replace(p_kw=self.p_kw[steps], q_kvar=q_kvar)


class BaseLoad(NamedTuple):
    """A feeder's power without vehicles, and the notes on what is assumed."""

    power_kva: Complexes
    """[step, bus, phase], with consumption positive."""
    notes: list[Note]
    pv_kw: Floats
    """[step, bus]: the PV generation within `power_kva`, counted positive."""


@dataclass(eq=False)
class _BusSums:
    """The base load at each bus, while the net's tables are added up."""

    power_kva: Complexes
    """[step, bus, phase], always with three phases."""
    pv_kw: Floats
    """[step, bus]"""
    steady_feed_in_kw: Floats
    """By bus, what generators and storage without any profile feed in."""
    sun_followers: Floats
    """By bus, the number of generators that follow a clear sky."""
    negative_loads_kw: Floats
    """By bus, the stored power of the loads that are taken as generators."""
    negative_generators_kw: Floats
    """By bus, the stored power of the static generators that are taken as loads."""

    @classmethod
    def zeros(cls, steps: int, buses: int) -> _BusSums:
        return cls(
            power_kva=np.zeros((steps, buses, 3), complex),
            pv_kw=np.zeros((steps, buses)),
            steady_feed_in_kw=np.zeros(buses),
            sun_followers=np.zeros(buses),
            negative_loads_kw=np.zeros(buses),
            negative_generators_kw=np.zeros(buses),
        )

    def add(self, positions: Ints, power: ElementPower, table: str) -> None:
        """Add the elements of one of the net's tables, which stand at these buses."""
        _add_in_each_step(self.power_kva, positions, power.power_kva)
        _add_in_each_step(self.pv_kw, positions, power.pv_kw)
        np.add.at(self.steady_feed_in_kw, positions, power.steady_feed_in_kw)
        np.add.at(self.sun_followers, positions, power.follows_sun)
        reversed_kw = self.negative_loads_kw if table.endswith("load") else self.negative_generators_kw
        np.add.at(reversed_kw, positions, power.reversed_kw)

    def clear(self, buses: Ints | Bools) -> None:
        self.power_kva[:, buses] = 0
        self.pv_kw[:, buses] = 0
        self.steady_feed_in_kw[buses] = 0
        self.sun_followers[buses] = 0
        self.negative_loads_kw[buses] = 0
        self.negative_generators_kw[buses] = 0


def _add_in_each_step(sums: Floats | Complexes, positions: Ints, values: Floats | Complexes) -> None:
    """Add [step, element, ...] values to the [step, bus, ...] sums. `add.at` is quick only on flat arrays."""
    cells = np.arange(sums.size).reshape(sums.shape).take(positions, axis=1)
    np.add.at(sums.reshape(-1), cells.ravel(), values.ravel())


def base_load(
    feeder: Feeder, horizon: Horizon, settings: BaseLoadSettings, table: LoadTable | None, whole: Horizon | None = None
) -> BaseLoad:
    """The base load on `horizon`, which is one day of the run `whole`.

    The user's `table` comes before the net's own time series, and those come before the standard profiles.
    """
    shapes = Shapes(feeder, horizon, settings)
    series, series_notes = net_series(feeder, horizon, settings, whole or horizon)
    sums = _sum_elements(feeder, horizon, settings, shapes, series, table)
    if table and table.per == "bus":
        _replace_buses(sums, feeder, table)

    unsupplied_notes = _unsupplied_notes(feeder, sums.power_kva)
    sums.clear(~feeder.supplied)

    notes = [*shapes.notes, *_sun_notes(sums, horizon, settings), *series_notes]
    if table:
        notes += table.notes
    notes += _negative_power_notes(sums)
    notes += _all_night_notes(feeder, settings, sums.steady_feed_in_kw.sum())
    notes += unsupplied_notes

    power_kva = sums.power_kva
    if feeder.phases == 1:
        # `sum` is slow over so short a last axis.
        power_kva = np.einsum("sbp->sb", power_kva)[:, :, None]
    return BaseLoad(power_kva=power_kva, notes=notes, pv_kw=sums.pv_kw)


def _sum_elements(
    feeder: Feeder,
    horizon: Horizon,
    settings: BaseLoadSettings,
    shapes: Shapes,
    series: list[StepValues],
    table: LoadTable | None,
) -> _BusSums:
    """The sums over the loads, static generators and storage that are in service."""
    net = feeder.net
    sums = _BusSums.zeros(horizon.steps, len(feeder.buses))
    for name in BASE_LOAD_TABLES:
        rows = net[name][net[name].in_service]
        if not len(rows):
            continue
        own_series = [each for each in series if each.table == name]
        power = element_power(rows, name, shapes, own_series, settings)
        if table and table.per == name:
            _replace_loads(power, rows, net.load, table)
        sums.add(feeder.positions(rows.bus), power, name)
    return sums


def _replace_loads(power: ElementPower, rows: pd.DataFrame, all_loads: pd.DataFrame, table: LoadTable) -> None:
    """Write a user's powers into the power of `rows`, which are the loads in service."""
    indices = find_indices(table.labels, all_loads, "load", "base_load.file")
    positions = rows.index.get_indexer(pd.Index(indices))
    out_of_service = table.labels[positions < 0]
    if len(out_of_service):
        raise InputError(f"base_load.file: load '{out_of_service[0]}' is out of service in the feeder.")

    q_kvar = table.q_kvar
    if q_kvar is None:
        # Each load keeps its own power factor.
        nonzero_mw = rows.p_mw.where(rows.p_mw != 0)
        kvar_per_kw = (rows.q_mvar / nonzero_mw).fillna(0).to_numpy()
        q_kvar = table.p_kw * kvar_per_kw[positions]
    power.replace(positions, _per_phase_kva(table.p_kw, q_kvar, phase_shares(rows)[positions]))


def _replace_buses(sums: _BusSums, feeder: Feeder, table: LoadTable) -> None:
    """Put a user's powers in the place of all that stands at their buses."""
    positions = feeder.positions(find_indices(table.labels, feeder.net.bus, "bus", "base_load.file"))
    q_kvar = 0.0 if table.q_kvar is None else table.q_kvar
    sums.clear(positions)
    sums.power_kva[:, positions] = _per_phase_kva(table.p_kw, q_kvar, shares=1 / 3)


def _per_phase_kva(p_kw: Floats, q_kvar: Floats | float, shares: Floats | float) -> Complexes:
    """The part of a [step, label] power that each phase carries, by one share or by [label, phase] shares."""
    total_kva = p_kw + 1j * q_kvar
    return np.asarray(total_kva[:, :, None] * shares, complex)


def _sun_notes(sums: _BusSums, horizon: Horizon, settings: BaseLoadSettings) -> list[Note]:
    count = int(sums.sun_followers.sum())
    if not count:
        return []
    standard_time = timezone(standard_offset(horizon.timezone, horizon.start.year))
    who_follows = "One generator follows" if count == 1 else f"{count:,} generators follow"
    text = f"{who_follows} a clear sky at latitude {settings.latitude:g}°, with noon at 12:00 {standard_time}."
    return [Note(text)]


def _negative_power_notes(sums: _BusSums) -> list[Note]:
    """Warnings of the elements that are not taken as what their table says."""
    notes = []
    loads_kw = float(sums.negative_loads_kw.sum())
    if loads_kw > 0:
        text = (
            f"Loads with a negative power, {loads_kw:,.1f} kW in all, are taken as generators: base_load.generation "
            "and generation_scale apply to them, and they count for no households and no drawn vehicles."
        )
        notes.append(Note(text, warning=True, kind="negative-loads", size=loads_kw))
    generators_kw = float(sums.negative_generators_kw.sum())
    if generators_kw > 0:
        text = (
            f"Static generators with a negative power, {generators_kw:,.1f} kW in all, are taken as loads: "
            "base_load.profile and scale apply to them. If they feed in, make their power positive."
        )
        notes.append(Note(text, warning=True, kind="negative-generators", size=generators_kw))
    return notes


def _all_night_notes(feeder: Feeder, settings: BaseLoadSettings, steady_kw: float) -> list[Note]:
    """Notes on generation without a profile, which relieves the feeder in the very hours in which vehicles charge."""
    notes = []
    if steady_kw > 0:
        text = (
            f"Generators and storage without a profile are taken to feed in {steady_kw:,.1f} kW all day and all night. "
            'If they are PV, set base_load.generation = "solar"; base_load.generation_scale = 0 leaves generators out.'
        )
        is_asked_for = settings.generation == "constant"
        notes.append(Note(text, warning=not is_asked_for, kind="feed-in-all-night", size=float(steady_kw)))

    gens = feeder.net.gen
    gens = gens[gens["in_service"].astype(bool) & ~gens["slack"].astype(bool)]
    gens_kw = 1000 * (gens["p_mw"] * gens["scaling"]).clip(lower=0).sum()
    if gens_kw > 0:
        text = (
            f"The net's `gen` elements are taken to feed in {gens_kw:,.1f} kW all day and all night, as stored. "
            "To give them a profile, make them static generators in the net."
        )
        notes.append(Note(text, warning=True, kind="gen-feed-in-all-night", size=float(gens_kw)))
    return notes


def _unsupplied_notes(feeder: Feeder, power_kva: Complexes) -> list[Note]:
    """A warning if there is base load at buses without supply."""
    is_cut_off = ~feeder.supplied
    buses = feeder.buses[is_cut_off][power_kva[:, is_cut_off].any(axis=(0, 2))]
    if not len(buses):
        return []
    lost_kw = power_kva[:, is_cut_off].real.sum(axis=(1, 2))
    most_kw = float(np.abs(lost_kw).max())
    text = (
        f"Up to {most_kw:,.1f} kW of base load at {len(buses):,} buses without supply (first: {buses[0]}) is left out."
    )
    return [Note(text, warning=True, kind="base-load-without-supply", size=most_kw)]
