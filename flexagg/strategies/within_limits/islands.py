"""The fleet's schedule under linear limits, island by island: on batteries if they can, else vehicle by vehicle."""

from __future__ import annotations

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.flexibility.battery import Battery
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.price_prior import price_days
from flexagg.grid.day import GridDay
from flexagg.strategies.interface import Day
from flexagg.strategies.within_limits.battery_program import BatteryProgram
from flexagg.strategies.within_limits.rows import Rows
from flexagg.strategies.within_limits.vehicle_program import VehicleProgram
from flexagg.strategies.zones import bus_zones


class Islands:
    """`island` has each vehicle's. `scarce_rows` has the rows that leave an island short, with their shadow prices."""

    def __init__(self, day: Day, grid: GridDay, island: Ints, on_batteries: bool) -> None:
        feeder, fleet, horizon = grid.feeder, day.fleet, day.horizon
        self._day, self._price = day, day.price_per_mwh / (np.abs(day.price_per_mwh).max() or 1)
        self.island = island
        self.schedule_kw = np.zeros((len(fleet), horizon.steps))
        self.scarce_rows: dict[int, tuple[Ints, Floats]] = {}
        zone = bus_zones(feeder, day.settings.zones)[feeder.positions(fleet.bus)]
        prior = price_days(horizon, day.price_history)
        self._programs: dict[int, BatteryProgram | VehicleProgram] = {}
        for label in np.unique(island):
            own = island == label
            self._programs[label] = (
                BatteryProgram(fleet.take(own), horizon, zone[own], day.settings.batteries_per_zone, prior)
                if on_batteries
                else VehicleProgram(fleet.take(own), horizon)
            )

    def solve(self, islands: Ints, rows: Rows, bounds: Floats) -> None:
        for island in np.unique(islands):
            own, program = np.flatnonzero(self.island == island), self._programs[island]
            weights = rows.weights[:, own]
            kept = np.flatnonzero(np.diff(weights.indptr))
            problem = self._price, Rows(weights[kept], rows.steps[kept]), bounds[kept]
            if (schedule_kw := program.solve(*problem)) is None:
                # Rows are only added, so the batteries are not tried again.
                program = self._programs[island] = VehicleProgram(self._day.fleet.take(own), self._day.horizon)
                schedule_kw = program.solve(*problem)
            self.schedule_kw[own] = schedule_kw
            if isinstance(program, VehicleProgram):
                scarce = np.flatnonzero(program.scarcity)
                self.scarce_rows[island] = kept[scarce], program.scarcity[scarce]

    @property
    def planned_singly(self) -> Bools:
        return np.isin(self.island, [at for at, each in self._programs.items() if isinstance(each, VehicleProgram)])

    def offer(self) -> Offer | None:
        """The batteries, and the fixed sum of the vehicles that were planned one by one."""
        programs = [each for each in self._programs.values() if isinstance(each, BatteryProgram)]
        batteries, hours = [battery for each in programs for battery in each.batteries], self._day.horizon.step_hours
        if self.planned_singly.any():
            fixed_kw = self.schedule_kw[self.planned_singly].sum(axis=0)
            batteries.append(Battery(fixed_kw, fixed_kw, fixed_kw.sum() * hours, fixed_kw.sum() * hours, hours))
        return Offer(self._day.horizon, tuple(batteries)) if batteries else None
