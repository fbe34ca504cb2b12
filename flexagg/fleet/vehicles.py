"""A fleet as arrays with one entry a stay: the paper's parameters Ω, which define its equation 2."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Floats, Ints, Labels
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.fleet.batteries import Storage
from flexagg.fleet.checks import check_overlaps, check_values
from flexagg.fleet.succession import filled_from_the_same
from flexagg.fleet.table import arrays_of, table_of

MAX_VEHICLES = 2_000_000
MAX_VEHICLE_STEPS = 100_000_000
# Each group has a row in the report for each strategy, and is measured on its own every day.
MAX_GROUPS = 50
# What a stay without a battery has in the batteries' fields, in a fleet where others have one.
_WITHOUT_BATTERY = {
    "max_discharge_kw": 0.0,
    "battery_kwh": np.nan,
    "arrival_kwh": np.nan,
    "reserve_kwh": np.nan,
    "efficiency": 1.0,
}
# A smaller cut of a need is round-off.
_NOTABLE_CUT_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class Fleet:
    """Stays at chargers, as arrays with one entry for each. `len` gives their number.

    The constructor does not check its arrays. `Fleet.from_frame`, `read_fleet` and `generate_fleet` do.

    Attributes
    ----------
    ev_id : ndarray of str
        A name for each stay; no two are the same.
    arrival_s, departure_s : ndarray
        Seconds since 1970 UTC. A vehicle is plugged in from its arrival up to its departure.
    max_power_kw : ndarray
        The charging power.
    energy_min_kwh, energy_max_kwh : ndarray
        The least that it must draw during the stay, and the most that it can, measured at the plug.
    bus : ndarray, optional
        A bus's index or name, or "" for any. In a strategy's `day.fleet`, pandapower's bus indices.
    phases : ndarray of str, optional
        "a", "b", "c" or "abc", or "" to leave it to the scenario.
    max_discharge_kw : ndarray, optional
        The power that it may feed back, or 0. It comes with the next three, which are NaN for a vehicle that
        only charges and whose battery is not known.
    battery_kwh, arrival_kwh, reserve_kwh : ndarray, optional
        The battery's size, what it holds on arrival, and the level below which it is not discharged. The size, and
        not `energy_max_kwh`, bounds what such a vehicle takes.
    efficiency : ndarray, optional
        Each way between plug and battery, for a fleet with batteries. `with_efficiency` sets it.
    vehicle : ndarray of str, optional
        The name of each stay's vehicle, which may repeat. One vehicle's stays never overlap. Where it is "" or not
        given, the vehicle is named by the stay's `ev_id`.
    group : ndarray of str, optional
        The name of each stay's group, such as "offices", for which a run gives figures of its own.

    Examples
    --------
    >>> fleet = flexagg.generate_fleet(3, flexagg.Horizon.of("2025-01-15T12:00Z"))
    >>> len(fleet), fleet.ev_id.tolist()
    (3, ['ev0000', 'ev0001', 'ev0002'])
    """

    ev_id: Labels
    arrival_s: Floats
    departure_s: Floats
    max_power_kw: Floats
    energy_min_kwh: Floats
    energy_max_kwh: Floats
    bus: Labels | None = None
    phases: Labels | None = None
    max_discharge_kw: Floats | None = None
    battery_kwh: Floats | None = None
    arrival_kwh: Floats | None = None
    reserve_kwh: Floats | None = None
    efficiency: Floats | None = None
    vehicle: Labels | None = None
    group: Labels | None = None

    def __len__(self) -> int:
        return len(self.ev_id)

    def arrays(self) -> dict[str, Any]:
        """The fields that are set, by name."""
        by_name = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: values for name, values in by_name.items() if values is not None}

    @property
    def vehicle_names(self) -> Labels:
        """The name of each stay's vehicle, without blanks."""
        if self.vehicle is None:
            return self.ev_id
        return np.where(self.vehicle == "", self.ev_id, self.vehicle)

    @property
    def vehicle_numbers(self) -> Ints:
        """A number that the stays of one vehicle share. The vehicles count from 0, as they first appear."""
        if self.vehicle is None:
            return np.arange(len(self))
        numbers, _ = pd.factorize(self.vehicle_names)
        return numbers.astype(np.int64)

    def with_shared_places(self) -> Fleet:
        """The stays, with a blank bus or blank phases taken from another stay of the same vehicle that names them."""
        if self.vehicle is None:
            return self
        vehicle = self.vehicle_numbers
        bus = None if self.bus is None else filled_from_the_same(self.bus, vehicle)
        # Phases belong to a bus.
        keys = [vehicle] if bus is None else [vehicle, bus]
        phases = None if self.phases is None else filled_from_the_same(self.phases, *keys)
        return replace(self, bus=bus, phases=phases)

    @property
    def places(self) -> tuple[Ints, Labels]:
        """Each vehicle's bus index and phases, once it is placed. Off any feeder they are -1 and 'abc'."""
        bus = np.full(len(self), -1) if self.bus is None else self.bus.astype(np.int64)
        phases = np.full(len(self), "abc", object) if self.phases is None else self.phases
        return bus, phases

    def distinct_places(self) -> tuple[Ints, Ints]:
        """The first vehicle at each bus and phases, and the number of each vehicle's place among these."""
        bus, phases = self.places
        phase_codes, _ = pd.factorize(phases)
        _, first, place = np.unique([bus, phase_codes], axis=1, return_index=True, return_inverse=True)
        return first, place.ravel()

    @property
    def can_discharge(self) -> bool:
        """Whether any vehicle may feed back."""
        return self.max_discharge_kw is not None and bool(self.max_discharge_kw.any())

    @property
    def storage(self) -> Storage:
        """The batteries without blanks. They are worked out anew each time, so keep them if you loop."""
        return Storage.of(self.arrays())

    @property
    def can_exchange_energy(self) -> Bools:
        """For each stay that is cut to a horizon, whether it has something to draw in it or to give."""
        can_give = (self.storage.max_discharge_kw > 0) & (self.energy_max_kwh > 0)
        return (self.energy_min_kwh > 0) | can_give

    @property
    def reachable_kwh(self) -> Floats:
        """The part of each need that fits its stay at full power."""
        return np.minimum(self.energy_min_kwh, self.max_power_kw * (self.departure_s - self.arrival_s) / 3600)

    def with_efficiency(self, efficiency: float) -> Fleet:
        """Add the chargers' losses, for a fleet whose needs are energy in the battery.

        Parameters
        ----------
        efficiency : float
            The share of the energy that gets from the plug to the battery, and likewise back; above 0 and up to 1.

        Returns
        -------
        Fleet
            The same stays, with `energy_min_kwh` and `energy_max_kwh` as what charging alone must draw at the plug.

        Raises
        ------
        InputError
            If the efficiency is out of range.

        Examples
        --------
        >>> day, need = flexagg.Horizon.of("2025-01-15T12:00Z"), {"mean": 9, "sd": 0}
        >>> fleet = flexagg.generate_fleet(1, day, energy=need, energy_flexibility=0, v2g_share=1)
        >>> fleet.with_efficiency(0.9).energy_min_kwh
        array([10.])
        """
        if not 0 < efficiency <= 1:
            raise InputError(f"An efficiency is above 0 and up to 1, such as 0.95, not {efficiency:g}.")
        storage = self.storage
        least_kwh = self.energy_min_kwh * storage.efficiency / efficiency
        most_kwh = self.energy_max_kwh * storage.efficiency / efficiency
        if self.battery_kwh is None:
            return replace(self, energy_min_kwh=least_kwh, energy_max_kwh=most_kwh)
        until_full_kwh = np.maximum(storage.room_kwh / efficiency, least_kwh)
        return replace(
            self,
            energy_min_kwh=least_kwh,
            energy_max_kwh=np.where(storage.is_known, until_full_kwh, most_kwh),
            efficiency=np.full(len(self), efficiency),
        )

    def charging_only(self) -> Fleet:
        """The same stays without their batteries, so that none discharges. A surplus is then no need at all."""
        kept = {name: values for name, values in self.arrays().items() if name not in _WITHOUT_BATTERY}
        return Fleet(**kept | {"energy_min_kwh": np.maximum(self.energy_min_kwh, 0)})

    def with_floor_as_reserve(self) -> Fleet:
        """The stays with each reserve lowered to the level on arrival, so that the floor stays put as they charge."""
        if self.reserve_kwh is None:
            return self
        storage = self.storage
        return replace(self, reserve_kwh=np.where(storage.is_known, storage.floor_kwh, np.nan))

    def after_charging(self, gained_kwh: Floats) -> Fleet:
        """The stays once each has charged this much at the plug, or lacks that much more where it is negative."""
        charged = replace(
            self,
            energy_min_kwh=np.maximum(self.energy_min_kwh - gained_kwh, 0),
            energy_max_kwh=np.maximum(self.energy_max_kwh - gained_kwh, 0),
        )
        if self.arrival_kwh is None:
            return charged
        return replace(charged, arrival_kwh=self.arrival_kwh + gained_kwh * self.storage.efficiency)

    def take(self, which: Ints | Bools | slice) -> Fleet:
        """Select some of the vehicles.

        Parameters
        ----------
        which : array of int, array of bool, or slice
            Their positions, or a mask.

        Returns
        -------
        Fleet
            Those vehicles, in that order.

        Examples
        --------
        >>> fleet = flexagg.generate_fleet(20, flexagg.Horizon.of("2025-01-15T12:00Z"))
        >>> set(fleet.take(fleet.max_power_kw > 10).max_power_kw.tolist())
        {11.0}
        """
        return Fleet(**{name: values[which] for name, values in self.arrays().items()})

    def joined(self, other: Fleet) -> Fleet:
        """These stays, and then the other fleet's."""
        return Fleet.concatenate([self, other])

    @classmethod
    def concatenate(cls, fleets: Sequence[Fleet]) -> Fleet:
        """The stays of several fleets in a row. All have `bus` and `phases`, or none. Some may lack batteries.

        Stays with the same name in `vehicle` are one vehicle's, whichever fleet they are from.
        """
        names = {name for fleet in fleets for name in fleet.arrays()}

        def column(fleet: Fleet, name: str) -> Any:
            values = getattr(fleet, name)
            if values is None and name == "vehicle":
                return fleet.ev_id
            if values is None and name == "group":
                return np.full(len(fleet), "", object)
            return np.full(len(fleet), _WITHOUT_BATTERY[name]) if values is None else values

        return cls(**{name: np.concatenate([column(fleet, name) for fleet in fleets]) for name in names})

    def power_limits_kw(self, horizon: Horizon, steps: slice | Ints = slice(None)) -> Floats:
        """The most that each vehicle can average in each step: its power times the share that it is plugged in.

        Parameters
        ----------
        horizon : Horizon
            The steps.
        steps : slice or array of int, optional
            Only these of them.

        Returns
        -------
        ndarray of [vehicle, step]
            In kW.

        Examples
        --------
        >>> horizon = flexagg.Horizon.of("2025-01-15T12:00Z", step_minutes=720)
        >>> times = {"arrival": {"mean": 18, "sd": 0}, "departure": {"mean": 9, "sd": 0}}
        >>> flexagg.generate_fleet(1, horizon, types=[{"charger_kw": 12}], **times).power_limits_kw(horizon)
        array([[6., 9.]])
        """
        return self._while_plugged_in(self.max_power_kw, horizon, steps)

    def discharge_limits_kw(self, horizon: Horizon, steps: slice | Ints = slice(None)) -> Floats:
        """[vehicle, step]: the most that each can feed back on average, counted positive."""
        return self._while_plugged_in(self.storage.max_discharge_kw, horizon, steps)

    def _while_plugged_in(self, power_kw: Floats, horizon: Horizon, steps: slice | Ints) -> Floats:
        starts_s = horizon.edges_s[:-1][steps]
        ends_s = horizon.edges_s[1:][steps]
        # The array is large, so it is changed in place: from the seconds plugged in, to the share of the step, to kW.
        limits = np.minimum(self.departure_s[:, None], ends_s)
        limits -= np.maximum(self.arrival_s[:, None], starts_s)
        np.maximum(limits, 0, out=limits)
        limits /= horizon.step_minutes * 60
        limits *= power_kw[:, None]
        return limits

    def seconds_within(self, horizon: Horizon) -> Floats:
        """How long each vehicle is plugged in within the horizon."""
        start_s, end_s = horizon.edges_s[[0, -1]]
        return np.asarray(np.clip(self.departure_s, start_s, end_s) - np.clip(self.arrival_s, start_s, end_s))

    def capacity_kwh(self, horizon: Horizon) -> Floats:
        """What each vehicle takes at full power for as long as it is plugged in within the horizon."""
        return np.asarray(self.max_power_kw * self.seconds_within(horizon) / 3600)

    def fitted(self, horizon: Horizon) -> tuple[Fleet, list[Note]]:
        """The fleet with each need cut to what its window allows, and a warning if any was cut."""
        capacity_kwh = self.capacity_kwh(horizon)
        fitted = replace(
            self,
            energy_min_kwh=np.minimum(self.energy_min_kwh, capacity_kwh),
            energy_max_kwh=np.minimum(self.energy_max_kwh, capacity_kwh),
        )
        cut_kwh = self.energy_min_kwh - fitted.energy_min_kwh
        cut_rows = np.flatnonzero(cut_kwh > _NOTABLE_CUT_KWH)
        if not len(cut_rows):
            return fitted, []
        text = (
            f"{len(cut_rows):,} of {len(self):,} stays (first: {self.ev_id[cut_rows[0]]}) need more than they can "
            f"take while plugged in within the horizon; their needs were cut by {cut_kwh.sum():,.1f} kWh in all."
        )
        return fitted, [Note(text, warning=True, kind="needs-cut-to-the-horizon", size=float(cut_kwh.sum()))]

    def shortened(self, horizon: Horizon, later_s: float, earlier_s: float) -> Fleet:
        """The fleet with later arrivals and earlier departures, as far as each need allows."""
        spare_kwh = self.capacity_kwh(horizon) - self.energy_min_kwh
        spare_s = spare_kwh / np.maximum(self.max_power_kw, 1e-9) * 3600
        share_allowed = np.clip(spare_s / max(later_s + earlier_s, 1), 0, 1)
        shorter = replace(
            self,
            arrival_s=self.arrival_s + share_allowed * later_s,
            departure_s=self.departure_s - share_allowed * earlier_s,
        )
        fitted, _ = shorter.fitted(horizon)
        return fitted

    def to_frame(self, timezone: tzinfo = UTC) -> pd.DataFrame:
        """The fleet as a table, which `to_csv` turns into a fleet file.

        Parameters
        ----------
        timezone : tzinfo, default UTC
            The zone in which times are given.

        Returns
        -------
        pandas.DataFrame
            The columns `ev_id`, `arrival`, `departure`, `max_power_kw`, `energy_min_kwh` and `energy_max_kwh`, and
            `bus`, `phases`, the batteries' four, `vehicle` and `group` if the fleet has them. With batteries,
            energies are in the battery.

        Examples
        --------
        >>> flexagg.generate_fleet(3, flexagg.Horizon.of("2025-01-15T12:00Z")).to_frame().shape
        (3, 6)
        """
        return table_of(self.arrays(), timezone)

    @classmethod
    def from_frame(cls, table: pd.DataFrame) -> Fleet:
        """Make a fleet from a table, and check it.

        Parameters
        ----------
        table : pandas.DataFrame
            The columns of `Fleet.to_frame`. Times are zone-aware, or ISO 8601 text with an offset.

        Returns
        -------
        Fleet
            A stay for each row.

        Raises
        ------
        InputError
            If a column is missing, a value is wrong, or one vehicle's stays overlap. The message names the first such
            stay.

        Examples
        --------
        >>> stay = {"ev_id": "van", "arrival": "2025-01-15T18:00+01:00", "departure": "2025-01-16T06:00+01:00"}
        >>> stay |= {"max_power_kw": 11, "energy_min_kwh": 30, "energy_max_kwh": 35}
        >>> len(flexagg.Fleet.from_frame(pd.DataFrame([stay])))
        1
        """
        return cls(**arrays_of(table)).checked()

    def checked(self, where: Callable[[int], str] = "The fleet, position {}".format) -> Fleet:
        """The fleet with its batteries' blanks filled in, or an error on its first fault.

        `where` names a stay's place in its source.
        """
        if len(self) > MAX_VEHICLES:
            raise InputError(f"The fleet has {len(self):,} stays; the limit is {MAX_VEHICLES:,}.")
        check_values(self.arrays(), where)
        check_overlaps(self.arrays(), self.vehicle_names, self.vehicle_numbers, where)
        storage = self.storage
        if not storage.is_known.any():
            return self.charging_only()
        filled_in = replace(
            self,
            max_discharge_kw=storage.max_discharge_kw,
            battery_kwh=np.where(storage.is_known, storage.battery_kwh, np.nan),
            arrival_kwh=np.where(storage.is_known, storage.arrival_kwh, np.nan),
            reserve_kwh=np.where(storage.is_known, storage.reserve_kwh, np.nan),
        )
        return filled_in.with_efficiency(1)


def numbered_ids(count: int, prefix: str = "ev") -> Labels:
    """The ids ev0000, ev0001 and so on."""
    return np.char.mod(f"{prefix}%04d", np.arange(count)).astype(object)
