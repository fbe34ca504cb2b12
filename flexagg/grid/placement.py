"""Where on a feeder the vehicles stand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexagg.base.arrays import Floats, Ints
from flexagg.base.errors import InputError
from flexagg.fleet.randomness import stream
from flexagg.fleet.vehicles import Fleet
from flexagg.grid.elements import find_indices
from flexagg.grid.feeder import Feeder


def place(feeder: Feeder, fleet: Fleet, seed: int) -> Fleet:
    """Give each vehicle a bus index and its phases, where its file does not."""
    count, settings = len(fleet), feeder.settings
    where, wire = stream(seed, "places").random((count, 2)).T
    bus, given = np.zeros(count, np.int64), np.zeros(count, bool)
    if fleet.bus is not None:
        given = fleet.bus.astype(str) != ""
        bus[given] = find_indices(fleet.bus[given], feeder.net.bus, "bus", "The fleet's column 'bus'")
    bus[~given] = _by_load(feeder, where[~given])
    if len(cut_off := np.flatnonzero(~feeder.supplied[feeder.positions(bus)])):
        raise InputError(
            f"Vehicle '{fleet.ev_id[cut_off[0]]}' is at bus {bus[cut_off[0]]}, which is isolated or out of "
            "service. Mend the fleet's column 'bus', or connect the bus."
        )
    single = fleet.max_power_kw <= settings.single_phase_up_to_kw
    turn = {"random": (wire * 3).astype(int), "rotating": np.cumsum(single) % 3, "a": np.zeros(count, int)}
    phases = np.array(["a", "b", "c", "abc"], object)[np.where(single, turn[settings.phase_assignment], 3)]
    return replace(
        fleet, bus=bus, phases=phases if fleet.phases is None else np.where(fleet.phases == "", phases, fleet.phases)
    )


def _by_load(feeder: Feeder, shares: Floats) -> Ints:
    """Buses in proportion to their load, for numbers between 0 and 1."""
    bus, size = feeder.loads
    if len(shares) and not len(bus):
        raise InputError("The feeder has no loads to place vehicles at. Give the fleet a `bus` column.")
    weights = np.cumsum(size if size.any() else np.ones(len(bus)))
    return np.asarray(bus[np.searchsorted(weights, shares * weights[-1:].sum(), side="right")])
