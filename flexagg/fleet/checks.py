"""The checks on a fleet, given as its arrays by name. In each, `where` names a stay's place in its source."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Ints, Labels
from flexagg.base.errors import InputError
from flexagg.fleet.batteries import Fault, Storage, storage_faults
from flexagg.fleet.succession import overlapping_stays
from flexagg.fleet.table import AMOUNTS

PHASES = ("a", "b", "c", "abc")


def check_values(fleet: Mapping[str, Any], where: Callable[[int], str]) -> None:
    """Refuse a fleet with a wrong value, and name the first stay that has it."""
    for fault in _faults(fleet):
        rows = np.flatnonzero(fault.is_wrong)
        if len(rows):
            first = int(rows[0])
            stay = f"{'stay' if 'vehicle' in fleet else 'vehicle'} '{fleet['ev_id'][first]}'"
            raise InputError(f"{where(first)}, {stay}: {fault.column} {fault.complaint}{_more_like_it(rows)}.")


def check_overlaps(
    fleet: Mapping[str, Any], vehicle_names: Labels, vehicle_numbers: Ints, where: Callable[[int], str]
) -> None:
    """Refuse a fleet in which a vehicle has two stays at once."""
    earlier, later = overlapping_stays(vehicle_numbers, fleet["arrival_s"], fleet["departure_s"])
    if not len(later):
        return
    ev_id = fleet["ev_id"]
    first = int(later.argmin())
    row = int(later[first])
    raise InputError(
        f"{where(row)}: stay '{ev_id[row]}' of vehicle '{vehicle_names[row]}' begins before its stay "
        f"'{ev_id[earlier[first]]}' has ended{_more_like_it(later)}. One vehicle's stays cannot overlap: correct the "
        "times, or give each vehicle a name of its own in the column `vehicle`."
    )


def _faults(fleet: Mapping[str, Any]) -> list[Fault]:
    """The faults that values can have, in the order in which they are reported."""
    faults = [
        Fault(fleet["ev_id"] == "", "ev_id", "is empty; give each vehicle an id"),
        Fault(pd.Index(fleet["ev_id"]).duplicated(), "ev_id", "repeats an earlier id; give each its own"),
        Fault(~np.isfinite(fleet["arrival_s"]), "arrival", "is missing; give a time"),
        Fault(~np.isfinite(fleet["departure_s"]), "departure", "is missing; give a time"),
        Fault(fleet["departure_s"] <= fleet["arrival_s"], "departure", "must be after the arrival"),
    ]
    for name in AMOUNTS:
        is_amount = np.isfinite(fleet[name]) & (fleet[name] >= 0)
        faults.append(Fault(~is_amount, name, "must be a number, 0 or more"))
    # Where the battery is known, its size bounds the energy instead.
    is_reversed = (fleet["energy_min_kwh"] > fleet["energy_max_kwh"]) & ~Storage.of(fleet).is_known
    faults.append(Fault(is_reversed, "energy_min_kwh", "exceeds energy_max_kwh"))
    faults += storage_faults(fleet)
    if "phases" in fleet:
        faults.append(Fault(~np.isin(fleet["phases"], [*PHASES, ""]), "phases", "must be a, b, c or abc"))
    return faults


def _more_like_it(rows: Ints) -> str:
    return f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
