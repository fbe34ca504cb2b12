"""Strategies without a plan: each step follows from the state at its start."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats, Labels
from flexagg.fleet.checks import PHASES
from flexagg.grid.limits.element_limits import element_limits
from flexagg.grid.limits.settings import Limits
from flexagg.strategies.interface import Day, Now, Strategy
from flexagg.strategies.urgency import laxity_hours, share_by_rank

# A narrower band would make chargers swing, and a wider one would slow those on a healthy feeder.
_DROOP_BAND_PU = 0.05


class Immediate(Strategy):
    """Full power from the arrival on, until the vehicle has its least energy. It heeds no limit."""

    def dispatch(self, now: Now) -> Floats:
        return now.at_once_kw(now.step_hours)


class _Priority(Strategy):
    """Full power for the vehicles of the lowest rank, as far as the cap and the operator's limit allow."""

    def plan(self, day: Day) -> None:
        cap_kw = day.settings.power_cap_kw
        self._cap_kw = np.inf if cap_kw is None else cap_kw

    def dispatch(self, now: Now) -> Floats:
        limit_kw = min(self._cap_kw, now.power_limit_kw)
        return share_by_rank(now.at_once_kw(now.step_hours), self._rank(now), limit_kw)

    @abstractmethod
    def _rank(self, now: Now) -> Floats:
        """A number for each vehicle. The lowest charges first."""


class EarliestDeadlineFirst(_Priority):
    """Under the cap, those who leave first charge first."""

    def _rank(self, now: Now) -> Floats:
        return now.hours_left


class LeastLaxityFirst(_Priority):
    """Under the cap, those who can wait least charge first."""

    def _rank(self, now: Now) -> Floats:
        return laxity_hours(now)


class VoltageDroop(Strategy):
    """Each charger falls from full power to none over the 0.05 pu above its bus's voltage limit."""

    keeps_state = True

    def __init__(self) -> None:
        self._ev_id: Labels = np.zeros(0, object)
        self._power_share: Floats = np.ones(0)
        # A charger follows the voltage also while it is idle. This is its share, as [bus, one of `PHASES`].
        self._idle_share: Floats | None = None

    def plan(self, day: Day) -> None:
        self._grid = day.grid
        share = np.ones(len(day.fleet))
        if day.grid is not None and self._idle_share is not None:
            bus, phases = day.fleet.places
            placed = bus >= 0
            columns = pd.Index(PHASES).get_indexer(pd.Index(phases[placed]))
            share[placed] = self._idle_share[day.grid.feeder.positions(bus[placed]), columns]
        _, today, yesterday = np.intersect1d(day.fleet.ev_id, self._ev_id, return_indices=True)
        share[today] = self._power_share[yesterday]
        self._power_share = share

    def dispatch(self, now: Now) -> Floats:
        self._ev_id = now.ev_id
        self._follow_at_idle_chargers(now)
        droop_share = _droop_share(now.voltage_pu - self._min_voltage_pu(now))
        # A charger that is new has had its full power.
        newcomers = len(droop_share) - len(self._power_share)
        share_before = np.pad(self._power_share, (0, newcomers), constant_values=1)
        # Halfway only: the measurement is a step old, and a full answer to it would swing.
        self._power_share = (share_before + droop_share) / 2
        return np.minimum(now.at_once_kw(now.step_hours), now.max_power_kw * self._power_share)

    def _follow_at_idle_chargers(self, now: Now) -> None:
        grid = self._grid
        if grid is None or now.flows is None:
            return
        by_phase_pu = np.broadcast_to(now.flows.voltage_pu[0], (len(grid.feeder.buses), 3))
        by_name_pu = dict(zip("abc", by_phase_pu.T, strict=True)) | {"abc": by_phase_pu.min(axis=1)}
        voltage_pu = np.column_stack([by_name_pu[name] for name in PHASES])
        limit_pu = element_limits(grid.feeder, grid.limits).min_voltage_pu
        share_before = 1 if self._idle_share is None else self._idle_share
        self._idle_share = (share_before + _droop_share(voltage_pu - limit_pu[:, None])) / 2

    def _min_voltage_pu(self, now: Now) -> Floats | float:
        """The voltage limit at each vehicle's bus, or the default one where there is no feeder."""
        grid = self._grid
        if grid is None or (now.bus < 0).any():
            return Limits().min_voltage_pu
        by_bus_pu = element_limits(grid.feeder, grid.limits).min_voltage_pu
        return by_bus_pu[grid.feeder.positions(now.bus)]


def _droop_share(above_limit_pu: Floats) -> Floats:
    """The share of its power that a voltage allows a charger. Without a measurement, that is all of it."""
    return np.asarray(np.nan_to_num(np.clip(above_limit_pu / _DROOP_BAND_PU, 0, 1), nan=1))
