"""Where on a feeder the vehicles stand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Floats, Ints, Labels
from flexagg.base.errors import InputError
from flexagg.base.randomness import stream
from flexagg.fleet.checks import PHASES
from flexagg.fleet.vehicles import Fleet
from flexagg.grid.elements import find_indices
from flexagg.grid.feeder import Feeder
from flexagg.grid.settings import GridSettings


class Rotation(NamedTuple):
    """How phases that rotate are handed out."""

    first_turn: int = 0
    """So that many small groups do not all begin on the same phase."""
    buses: int = 1
    """How many buses the vehicles take in turn. Each rotates on its own, as three would else get one phase each."""

    def turns(self, takes_a_turn: Bools) -> Ints:
        """For each vehicle, a number that rises by one from each that takes a turn to the next at its bus."""
        bus = np.arange(len(takes_a_turn)) % self.buses
        turns_at_bus = pd.Series(takes_a_turn).groupby(bus).cumsum().to_numpy(np.int64)
        return self.first_turn + bus + turns_at_bus


def at_buses(fleet: Fleet, buses: Sequence[int | str], feeder: Feeder | None) -> Fleet:
    """The stays at these buses, which the vehicles take in turn. Each bus is checked, even if no vehicle gets it."""
    labels = np.array([str(bus) for bus in buses], object)
    if feeder is not None:
        indices = find_indices(labels, feeder.net.bus, "bus", "fleet.buses")
        is_supplied = feeder.supplied[feeder.positions(indices)]
        if not is_supplied.all():
            raise InputError(f"fleet.buses: bus '{labels[~is_supplied][0]}' is isolated or out of service.")
        labels = indices.astype(str).astype(object)
    return replace(fleet, bus=labels[fleet.vehicle_numbers % len(labels)])


def places(feeder: Feeder, fleet: Fleet, rows: Ints, seed: int, rotation: Rotation) -> tuple[Ints, Labels]:
    """The bus index and the phases of the stays in `rows`: those of their file, or else drawn for each vehicle.

    The draws are made for the whole fleet, so that a vehicle's place does not depend on which rows are asked for.
    """
    vehicles = fleet.take(rows)
    draws = stream(seed, "places").random((len(fleet), 2))
    vehicle = fleet.vehicle_numbers
    bus_draws, phase_draws = draws[vehicle[rows]].T

    bus = _buses(feeder, vehicles, bus_draws)
    phases = _assigned_phases(feeder.settings, fleet, vehicle, rows, phase_draws, rotation)
    if vehicles.phases is not None:
        phases = np.where(vehicles.phases == "", phases, vehicles.phases)
    return bus, phases


def _buses(feeder: Feeder, vehicles: Fleet, draws: Floats) -> Ints:
    """The index of each vehicle's bus, which must have a supply."""
    bus = np.zeros(len(vehicles), np.int64)
    is_given = np.zeros(len(vehicles), bool)
    if vehicles.bus is not None:
        is_given = vehicles.bus.astype(str) != ""
        bus[is_given] = find_indices(vehicles.bus[is_given], feeder.net.bus, "bus", "The fleet's column 'bus'")
    bus[~is_given] = _buses_by_load(feeder, draws[~is_given])

    is_supplied = feeder.supplied[feeder.positions(bus)]
    if not is_supplied.all():
        first = np.flatnonzero(~is_supplied)[0]
        raise InputError(
            f"Vehicle '{vehicles.ev_id[first]}' is at bus {bus[first]}, which is isolated or out of "
            "service. Correct the fleet's column 'bus', or connect the bus."
        )
    return bus


def _buses_by_load(feeder: Feeder, draws: Floats) -> Ints:
    """A load's bus for each draw between 0 and 1. A load's chance is in proportion to its size."""
    loads = feeder.loads
    if not len(draws):
        return np.zeros(0, np.int64)
    if not len(loads.bus):
        raise InputError(
            "The feeder has no loads to place vehicles at; one with a negative power is a generator. "
            "Give the fleet a `bus` column."
        )
    weights = loads.size_mw if loads.size_mw.any() else np.ones(len(loads.bus))
    cumulative = np.cumsum(weights)
    chosen = np.searchsorted(cumulative, draws * cumulative[-1], side="right")
    return np.asarray(loads.bus[chosen])


def _assigned_phases(
    settings: GridSettings, fleet: Fleet, vehicle: Ints, rows: Ints, draws: Floats, rotation: Rotation
) -> Labels:
    """The phases of the stays in `rows` by the scenario's rule: one for a small charger, and else all three."""
    is_single_phase = fleet.max_power_kw <= settings.single_phase_up_to_kw
    if settings.phase_assignment == "random":
        single_phase = (draws * 3).astype(int)
    elif settings.phase_assignment == "rotating":
        takes_a_turn = np.bincount(vehicle, weights=is_single_phase) > 0
        single_phase = rotation.turns(takes_a_turn)[vehicle[rows]] % 3
    else:
        single_phase = np.full(len(rows), PHASES.index("a"))
    codes = np.where(is_single_phase[rows], single_phase, PHASES.index("abc"))
    return np.array(PHASES, object)[codes]
