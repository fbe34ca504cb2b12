"""The fleet as it really behaves, step by step: it draws only what is physically possible."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.randomness import stream
from flexagg.fleet.state import FleetState
from flexagg.fleet.vehicles import Fleet

# Solvers' round-off is no impossible set-point.
_TOLERANCE_KW = 1e-4


class DayStays(NamedTuple):
    """One day's stays. `actual` begins with the forecast's, in its order, and the arrays follow it."""

    forecast: Fleet
    actual: Fleet
    stated_departure_s: Floats
    before_kwh: Floats
    """Charged before the day's start."""
    deferred_kwh: Floats
    """The part of the need that is left to the next day's plan."""


class FleetPlayer:
    """Steps one day: `state()` tells the present, and `draw()` plays one step.

    `memory_kw` is what `memory_kw()` gave for these stays at the end of the day before.
    """

    def __init__(
        self, stays: DayStays, horizon: Horizon, chargers: Chargers, seed: int, memory_kw: Floats, steps_before: int
    ) -> None:
        self._horizon, self._chargers, self._seed, self._steps_before = horizon, chargers, seed, steps_before
        self.revise(stays)
        fleet = self._fleet
        self._bus, self._phases = fleet.places
        self._min_power_kw = chargers.min_power_kw(fleet.max_power_kw, self._phases)
        # `gained_kwh` is the charging that would have filled the battery as much; it is less after a discharge.
        self.delivered_kwh, self.gained_kwh = np.zeros((2, len(fleet)))
        self._power_kw: Floats = memory_kw[0]
        self._held_kw: Floats = memory_kw[1]
        self._under_way = deque(memory_kw[2:])
        self.stored_kwh, self.dimmed_kw = np.zeros((2, horizon.steps))
        self.step = 0
        self.impossible_setpoints = 0

    def revise(self, stays: DayStays) -> None:
        """Take the same stays with other needs."""
        self.stays, self._fleet = stays, stays.actual
        self._storage, self._has_batteries = stays.actual.storage, stays.actual.battery_kwh is not None

    def memory_kw(self) -> Floats:
        """[row, vehicle]: the last power, the set-point that each charger holds, and those on their way."""
        return np.array([self._power_kw, self._held_kw, *self._under_way])

    def state(self) -> FleetState:
        fleet, known = self._fleet, slice(self._known())
        start, end = self._horizon.edges_s[[self.step, self.step + 1]]
        limit_kw, needed_kwh, room_kwh, plugged = self._present()
        stated_s = np.maximum(self.stays.stated_departure_s, np.minimum(fleet.departure_s, end))
        stated_s = np.where(fleet.departure_s < end, fleet.departure_s, stated_s)
        return FleetState(
            ev_id=fleet.ev_id[known],
            bus=self._bus[known],
            phases=self._phases[known],
            arrived=((fleet.arrival_s < end) & (fleet.arrival_s < fleet.departure_s))[known],
            max_power_kw=limit_kw[known],
            rated_power_kw=np.where(plugged > 0, fleet.max_power_kw, 0.0)[known],
            energy_needed_kwh=needed_kwh[known],
            energy_room_kwh=room_kwh[known],
            hours_left=np.where(plugged > 0, (stated_s - start) / 3600, 0.0)[known],
            delivered_kwh=self.delivered_kwh[known],
            last_power_kw=self._power_kw[known],
            energy_deferred_kwh=np.minimum(self.stays.deferred_kwh, needed_kwh)[known],
            **{name: values[known] for name, values in self._batteries(plugged).items()},
        )

    def draw(self, setpoints_kw: Floats, dimmed_to_kw: Floats | None = None) -> Floats:
        """Play this step on set-points for the vehicles of `state()`; return what each of `actual` drew.

        `dimmed_to_kw` is an operator's cap on the power of each charger of `actual`.
        """
        known = self._known()
        if setpoints_kw.shape != (known,) or not np.isfinite(setpoints_kw).all():
            raise InputError(f"Step {self.step} needs {known:,} finite set-points, one for each vehicle.")
        sent_kw = np.pad(setpoints_kw, (0, len(self._fleet) - known))
        as_sent_kw, self._power_kw = self._possible(np.array([sent_kw, self._received(sent_kw)]))
        self.impossible_setpoints += int((np.abs(as_sent_kw - sent_kw) > _TOLERANCE_KW).sum())
        if dimmed_to_kw is not None:
            undimmed_kw, cap_kw = self._power_kw, np.maximum(dimmed_to_kw, self._min_power_kw)
            plugged = self._present()[3]
            self._power_kw = np.minimum(undimmed_kw, np.where(plugged > 0, cap_kw, 0) * plugged)
            self.dimmed_kw[self.step] = (undimmed_kw - self._power_kw).sum()
        self.delivered_kwh = self.delivered_kwh + self._power_kw * self._horizon.step_hours
        self.gained_kwh = self.gained_kwh + self._storage.as_charging_kw(self._power_kw) * self._horizon.step_hours
        if self._has_batteries:
            self.stored_kwh[self.step] = self._batteries(self._present()[3])["stored_kwh"].sum()
        self.step += 1
        return self._power_kw

    def _known(self) -> int:
        announced = len(self.stays.forecast)
        step_end = self._horizon.edges_s[self.step + 1]
        return announced + int(np.searchsorted(self._fleet.arrival_s[announced:], step_end))

    def _present(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each vehicle's power limit, need and room, and the share of this step that it is plugged in."""
        fleet, gained = self._fleet, self.gained_kwh
        start, end = self._horizon.edges_s[[self.step, self.step + 1]]
        seconds = np.minimum(fleet.departure_s, end) - np.maximum(fleet.arrival_s, start)
        plugged = np.maximum(seconds, 0) / (end - start)
        before = self.stays.before_kwh
        tapered_kw = fleet.max_power_kw * self._chargers.taper(before + gained, before + fleet.energy_max_kwh)
        needed, room = (
            np.maximum(energy - gained, 0) * (plugged > 0) for energy in (fleet.energy_min_kwh, fleet.energy_max_kwh)
        )
        return tapered_kw * plugged, needed, room, plugged

    def _batteries(self, plugged: Floats) -> dict[str, Floats]:
        """The state's fields on batteries, unless the fleet has none."""
        if not self._has_batteries:
            return {}
        storage, is_seen = self._storage, self._storage.is_known & (plugged > 0)
        stored_kwh = storage.arrival_kwh + self.gained_kwh * storage.efficiency
        spare_kw = np.maximum(stored_kwh - storage.floor_kwh, 0) * storage.efficiency / self._horizon.step_hours
        return {
            "max_discharge_kw": np.minimum(storage.max_discharge_kw * plugged, spare_kw),
            "rated_discharge_kw": storage.max_discharge_kw * is_seen,
            "stored_kwh": stored_kwh * is_seen,
            "battery_kwh": storage.battery_kwh * is_seen,
            "reserve_kwh": storage.floor_kwh * is_seen,
        }

    def _possible(self, setpoints_kw: Floats) -> Floats:
        """What the vehicles would draw on each row of set-points."""
        limit_kw, needed_kwh, room_kwh, plugged = self._present()
        hours = self._horizon.step_hours
        ceiling_kw = np.minimum(limit_kw, room_kwh / hours)
        power_kw = np.clip(setpoints_kw, 0, ceiling_kw)
        # A charge that ends within the step averages less than the least current.
        last_kw = np.where(needed_kwh / hours > _TOLERANCE_KW, needed_kwh / hours, ceiling_kw)
        floor_kw = np.minimum(self._min_power_kw * plugged, np.minimum(last_kw, ceiling_kw))
        power_kw = np.where(power_kw < floor_kw - _TOLERANCE_KW, 0.0, power_kw)
        if self._has_batteries:
            most_back_kw = self._batteries(plugged)["max_discharge_kw"]
            back_kw = np.clip(-setpoints_kw, 0, most_back_kw)
            power_kw -= back_kw * (back_kw >= np.minimum(self._min_power_kw * plugged, most_back_kw) - _TOLERANCE_KW)
        return power_kw

    def _received(self, sent_kw: Floats) -> Floats:
        self._under_way.append(sent_kw)
        due_kw = self._under_way.popleft()
        if share := self._chargers.loss_fraction:
            lost = stream(self._seed, f"lost set-points {self._steps_before + self.step}").random(len(due_kw)) < share
            due_kw = np.where(lost, self._held_kw, due_kw)
        self._held_kw = due_kw
        return self._held_kw
