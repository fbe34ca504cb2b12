"""An offer: what the aggregator hands over. It holds nothing about single vehicles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InfeasibleError, InputError
from flexagg.base.horizon import Horizon, per_step
from flexagg.flexibility.battery import Battery
from flexagg.flexibility.energy_bounds import TINY, EnergyBounds
from flexagg.flexibility.profile_check import split

# How far a profile may lie outside the offer, so that one that was rounded to a watt still passes.
_ROUNDING_KW = 1e-3


@dataclass(frozen=True, eq=False)
class Offer:
    """One or more virtual batteries on a horizon. It allows any sum of one profile from each battery.

    A fleet can follow all of an offer that `aggregate` made for it. Use `check_offer` on any other.

    Attributes
    ----------
    horizon : Horizon
        The steps.
    batteries : tuple of Battery
        The batteries, in the order of a plan's rows.

    Raises
    ------
    InputError
        If there is no battery, or if a battery's steps differ from the horizon's in number or length.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=4, step_minutes=60)
    >>> early, late = flexagg.Battery([0] * 4, [7, 7, 0, 0], 7, 7), flexagg.Battery([0] * 4, [0, 0, 4, 4], 4, 4)
    >>> flexagg.plan_arbitrage(flexagg.Offer(horizon, (early, late)), [90, 40, 20, 60]).round(3).tolist()
    [[0.0, 7.0, 0.0, 0.0], [0.0, 0.0, 4.0, 0.0]]
    """

    horizon: Horizon
    batteries: tuple[Battery, ...]

    def __post_init__(self) -> None:
        steps = self.horizon.steps, self.horizon.step_hours
        if not self.batteries or any((len(b.power_min_kw), b.step_hours) != steps for b in self.batteries):
            raise InputError("An offer needs one battery or more, each with the steps of its horizon.")

    def admit(self, plan_kw: ArrayLike) -> Floats:
        """The plan as [battery, step], moved inside the offer if it was rounded. A total is split among batteries."""
        plan, hours = np.atleast_2d(per_step(plan_kw, self.horizon, rows=True)), self.horizon.step_hours
        units, count = EnergyBounds.of_batteries(self.batteries), len(self.batteries)
        if len(plan) == 1 and count > 1:
            found = split(units, plan[0], self.horizon, "the offer", _ROUNDING_KW * hours * self.horizon.steps)
            if found.schedule_kw is None:
                raise InfeasibleError(found.message)
            return found.schedule_kw
        if len(plan) != count:
            raise InputError(f"The profile is for {len(plan)} batteries, and the offer has {count}.")
        self._refuse_outside(plan, units)
        energy = np.clip(plan * hours, units.low, units.high)
        # What a battery's total lacks, or has too much, is spread over its steps in proportion to their room.
        total = energy.sum(axis=1)
        missing = (np.clip(total, units.least, units.most) - total)[:, None]
        room = np.where(missing > 0, units.high - energy, energy - units.low)
        total_room = np.maximum(room.sum(axis=1, keepdims=True), TINY)
        return np.asarray(energy + missing * room / total_room) / hours

    def _refuse_outside(self, plan: Floats, units: EnergyBounds) -> None:
        hours = self.horizon.step_hours
        for index, power in enumerate(plan):
            whose = f"battery {index}" if len(plan) > 1 else "the offer"
            allowed = np.clip(power, units.low[index] / hours, units.high[index] / hours)
            step = int(np.abs(power - allowed).argmax())
            if abs(excess := power[step] - allowed[step]) > _ROUNDING_KW:
                raise InfeasibleError(
                    f"At step {step} ({self.horizon.time(step).isoformat()}) the profile's {power[step]:,.3f} kW "
                    f"is {abs(excess):,.3f} kW {'above' if excess > 0 else 'below'} the limit of {whose}."
                )
            total = power.sum() * hours
            excess = total - np.clip(total, units.least[index], units.most[index])
            # Rounding moves each step by half a watt at most.
            if abs(excess) > _ROUNDING_KW * hours * len(power) / 2:
                raise InfeasibleError(
                    f"Over all steps the profile's {total:,.3f} kWh is {abs(excess):,.3f} kWh "
                    f"{'above' if excess > 0 else 'below'} the energy range of {whose}."
                )
