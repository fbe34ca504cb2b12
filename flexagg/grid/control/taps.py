"""Tap controllers as plain rules. They decide as pandapower's DiscreteTapControl and ContinuousTapControl do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints


class Transformer(NamedTuple):
    element: str
    number: int
    """Its index in the net's table."""


@dataclass(frozen=True, eq=False)
class TapController:
    """One controller. Each array has an entry for each of its `transformers`."""

    label: str
    transformers: Sequence[Transformer]
    levels: Sequence[float]
    buses: Ints
    """Where the measured buses stand among the feeder's."""
    lowest: Floats
    highest: Floats
    pu_per_tap: Floats
    """About how much the measured voltage rises with the position."""
    lower_pu: Floats
    upper_pu: Floats
    set_pu: Floats | None = None
    """What a continuous controller aims at, once it is outside its band. A discrete one has none."""

    def acts(self, voltage_pu: Floats, tap_pos: Floats) -> Bools:
        """[step, transformer]: which are outside their band and can still move towards it."""
        wanted = (voltage_pu < self.lower_pu).astype(float) - (voltage_pu > self.upper_pu)
        way = wanted * np.sign(self.pu_per_tap)
        return np.asarray((way > 0) & (tap_pos < self.highest) | (way < 0) & (tap_pos > self.lowest))

    def moved(self, voltage_pu: Floats, tap_pos: Floats) -> Floats:
        """The next positions. If one transformer of a continuous controller acts, all of them move."""
        acting = self.acts(voltage_pu, tap_pos)
        if not acting.any():
            return tap_pos
        if self.set_pu is None:
            return np.where(acting, tap_pos + np.sign((self.lower_pu - voltage_pu) * self.pu_per_tap), tap_pos)
        change = np.nan_to_num((self.set_pu - voltage_pu) / self.pu_per_tap)
        return np.clip(tap_pos + change, self.lowest, self.highest)


@dataclass(frozen=True, eq=False)
class Taps:
    """A feeder's regulated transformers, in the order of `Flows.tap_pos`, and their controllers in acting order."""

    transformers: Sequence[Transformer]
    stored: Floats
    """The positions in the net."""
    controllers: Sequence[TapController]

    @cached_property
    def levels(self) -> list[list[TapController]]:
        """The controllers of each level. One level settles before the next begins."""
        numbers = sorted({level for controller in self.controllers for level in controller.levels})
        return [[each for each in self.controllers if number in each.levels] for number in numbers]

    @cached_property
    def columns(self) -> dict[TapController, Ints]:
        """Where each controller's transformers stand among all."""
        at = {transformer: column for column, transformer in enumerate(self.transformers)}
        return {each: np.array([at[own] for own in each.transformers]) for each in self.controllers}

    def acting(self, controllers: Sequence[TapController], voltage_pu: Floats, tap_pos: Floats) -> Bools:
        """[step, transformer]: which of them these controllers would move, at [step, bus, phase] voltages."""
        found = np.zeros(tap_pos.shape, bool)
        for each in controllers:
            own = self.columns[each]
            found[:, own] |= each.acts(voltage_pu[:, each.buses].mean(axis=2), tap_pos[:, own])
        return found

    def moved(self, controllers: Sequence[TapController], voltage_pu: Floats, tap_pos: Floats) -> Floats:
        """The positions after each of these controllers has acted once on one step's [bus, phase] voltages."""
        tap_pos = tap_pos.copy()
        for each in controllers:
            own = self.columns[each]
            tap_pos[own] = each.moved(voltage_pu[each.buses].mean(axis=1), tap_pos[own])
        return tap_pos

    def for_steps(self, steps: int, tap_pos: Floats | None) -> Floats:
        """[step, transformer], from positions for each step, for all steps, or else the stored ones."""
        return np.broadcast_to(self.stored if tap_pos is None else tap_pos, (steps, len(self.stored))).copy()

    def write(self, net: Any, tap_pos: Floats) -> None:
        for (element, index), position in zip(self.transformers, tap_pos, strict=True):
            net[element].at[index, "tap_pos"] = position
