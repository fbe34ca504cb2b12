"""Where on a feeder the vehicles stand."""

from __future__ import annotations

import numpy as np

from flexagg.base.arrays import Floats, Ints, Labels
from flexagg.base.errors import InputError
from flexagg.fleet.randomness import stream
from flexagg.fleet.vehicles import PHASES, Fleet
from flexagg.grid.elements import find_indices
from flexagg.grid.feeder import Feeder


def places(feeder: Feeder, fleet: Fleet, rows: Ints, seed: int) -> tuple[Ints, Labels]:
    """The bus index and the phases of the vehicles in `rows`: their file's, or else drawn.

    The draws are made for the whole fleet, so that a vehicle's place does not depend on which rows are asked for.
    """
    settings, wanted = feeder.settings, fleet.take(rows)
    where, wire = stream(seed, "places").random((len(fleet), 2))[rows].T
    bus, given = np.zeros(len(rows), np.int64), np.zeros(len(rows), bool)
    if wanted.bus is not None:
        given = wanted.bus.astype(str) != ""
        bus[given] = find_indices(wanted.bus[given], feeder.net.bus, "bus", "The fleet's column 'bus'")
    bus[~given] = _by_load(feeder, where[~given])
    if len(cut_off := np.flatnonzero(~feeder.supplied[feeder.positions(bus)])):
        raise InputError(
            f"Vehicle '{wanted.ev_id[cut_off[0]]}' is at bus {bus[cut_off[0]]}, which is isolated or out of "
            "service. Correct the fleet's column 'bus', or connect the bus."
        )
    single = fleet.max_power_kw <= settings.single_phase_up_to_kw
    turn = {"random": (wire * 3).astype(int), "rotating": np.cumsum(single)[rows] % 3, "a": np.zeros(len(rows), int)}
    phases = np.array(PHASES, object)[np.where(single[rows], turn[settings.phase_assignment], PHASES.index("abc"))]
    return bus, phases if wanted.phases is None else np.where(wanted.phases == "", phases, wanted.phases)


def _by_load(feeder: Feeder, shares: Floats) -> Ints:
    """Buses in proportion to their load, for numbers between 0 and 1."""
    bus, size = feeder.loads
    if len(shares) and not len(bus):
        raise InputError("The feeder has no loads to place vehicles at. Give the fleet a `bus` column.")
    weights = np.cumsum(size if size.any() else np.ones(len(bus)))
    return np.asarray(bus[np.searchsorted(weights, shares * weights[-1:].sum(), side="right")])
