"""Dim the chargers behind an overloaded element, on the last step's measurements.

The manual's envelopes-and-dimming.md has the rules.

Room and load are counted in the *margins* of `LinearLimits`, so that voltages and loadings can be treated alike. A
charger's *weight* on a limit is the number of margins that each of its kW uses up.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.fleet.state import Draws
from flexagg.grid.day import GridDay
from flexagg.grid.power_flow.flows import Flows
from flexagg.strategies.grid_planning.linear_limits import LinearLimits

# Dimming aims this many margins inside a limit: one point of loading, or 0.001 pu.
_AIM_MARGINS = 5
# A release uses this share of the room that was measured, so that it does not overshoot.
_RELEASE_SHARE = 0.5
# A charger is behind an element if its weight is above this share of the heaviest charger's.
_BEHIND_WEIGHT_SHARE = 0.1
# A charger that drew this share of its cap is taken to be held back by it.
_HELD_BACK_SHARE = 0.99
# A cap that has risen to this many times the largest draw holds nobody back, and is lifted.
_LIFT_FACTOR = 1.5


class Caps(NamedTuple):
    """The most that a charger may draw, or feed in, at each dimmed bus. The buses are in ascending order."""

    bus: Ints
    limit_kw: Floats
    feed_in_bus: Ints = np.zeros(0, np.int64)
    feed_in_limit_kw: Floats = np.zeros(0)

    def at(self, bus: Ints) -> Floats:
        """The cap on drawing at each of the given buses, which is infinite where a bus is not dimmed."""
        return _looked_up(bus, self.bus, self.limit_kw)

    def feed_in_at(self, bus: Ints) -> Floats | None:
        """The same for feeding in. None if that is dimmed nowhere."""
        if not len(self.feed_in_bus):
            return None
        return _looked_up(bus, self.feed_in_bus, self.feed_in_limit_kw)


def _looked_up(bus: Ints, dimmed_buses: Ints, limit_kw: Floats) -> Floats:
    caps_kw = np.full(len(bus), np.inf)
    is_dimmed = np.isin(bus, dimmed_buses)
    caps_kw[is_dimmed] = limit_kw[np.searchsorted(dimmed_buses, bus[is_dimmed])]
    return caps_kw


class _Direction(NamedTuple):
    """Charging or discharging: the sign of that power, and the rule for its caps."""

    sign: int
    next_cap_kw: Callable[..., float]


class Dimming:
    """The operator's caps from step to step. Call `start_day` before each day, and `caps` before each step.

    `held_caps_kw` has the cap in force for each limit that is being relieved, by its column in `LinearLimits`. These
    caps last from one day to the next.
    """

    def __init__(self, min_power_kw: float, held_caps_kw: Mapping[int, float] | None = None) -> None:
        self._floor_kw = min_power_kw
        self._charging = _Direction(sign=1, next_cap_kw=partial(next_cap_kw, floor_kw=min_power_kw))
        self.held_caps_kw = dict(held_caps_kw or {})

    def start_day(self, grid: GridDay) -> None:
        """Take the day's feeder, with the forecast of its base load."""
        self._grid = grid
        self._limits = LinearLimits(grid)

    def caps(self, step: int, flows: Flows | None, draws: Draws) -> Caps:
        """The caps for a step. `flows` and `draws` are of the step before, and a run's first step has no `flows`."""
        chargers = len(draws.bus)
        if flows is None or not chargers:
            return Caps(*_lowest_by_bus(draws.bus, np.full(chargers, np.inf)))
        if not flows.converged[0]:
            return Caps(*_lowest_by_bus(draws.bus, np.full(chargers, self._floor_kw, dtype=float)))

        # In a day's first step the measurements are of the day before, and this day's nearest step stands in.
        measured_step = max(step - 1, 0)
        columns, room = self._limits_to_relieve(measured_step, flows)
        is_feed_in = self._limits.is_feed_in(columns)
        draw_caps_kw = self._update_caps(measured_step, columns[~is_feed_in], room[~is_feed_in], draws, self._charging)
        feed_caps_kw = self._update_caps(measured_step, columns[is_feed_in], room[is_feed_in], draws, _DISCHARGING)
        return Caps(*_lowest_by_bus(draws.bus, draw_caps_kw), *_lowest_by_bus(draws.bus, feed_caps_kw))

    def _update_caps(
        self, measured_step: int, columns: Ints, measured_room: Floats, draws: Draws, direction: _Direction
    ) -> Floats:
        """Set, raise or lift the caps of some limits. Returns each charger's lowest cap in that direction."""
        charger_caps_kw = np.full(len(draws.bus), np.inf)
        if not len(columns):
            return charger_caps_kw
        all_weights = direction.sign * self._weights(measured_step, columns, draws)
        is_behind = behind_elements(all_weights)

        measured_kw = np.maximum(direction.sign * draws.power_kw, 0)
        expected_kw = measured_kw
        # Elements with few chargers behind them come first, as their dimming relieves those farther up too.
        for row in np.argsort(is_behind.sum(axis=1), kind="stable"):
            column = int(columns[row])
            weights = np.where(is_behind[row], all_weights[row], 0)
            relief = weights @ (measured_kw - expected_kw)
            cap_kw = direction.next_cap_kw(
                held_kw=self.held_caps_kw.pop(column, np.inf),
                weights=weights,
                power_kw=expected_kw,
                room=measured_room[row] + relief,
            )
            if np.isfinite(cap_kw):
                self.held_caps_kw[column] = cap_kw
                charger_caps_kw = np.where(is_behind[row], np.minimum(charger_caps_kw, cap_kw), charger_caps_kw)
                expected_kw = np.minimum(expected_kw, charger_caps_kw)
        return charger_caps_kw

    def _limits_to_relieve(self, measured_step: int, flows: Flows) -> tuple[Ints, Floats]:
        """The columns that have a cap or are the worst broken of their kind, and each one's room up to the aim."""
        limits = self._limits
        # An element without supply has no value, and breaks no limit.
        values = np.nan_to_num(limits.values(flows), nan=-np.inf)
        ceiling = limits.ceiling(measured_step)
        _, broken_columns = limits.worst(values, ceiling)
        columns = np.union1d(broken_columns, list(self.held_caps_kw)).astype(np.int64)
        room_to_limit = (ceiling - values[0])[columns] / limits.margin[columns]
        return columns, room_to_limit - _AIM_MARGINS

    def _weights(self, measured_step: int, columns: Ints, draws: Draws) -> Floats:
        """[limit, charger]: the weights, from the power flow linearised at the measured draws."""
        ev_kva = self._grid.ev_kva(draws.bus, draws.phases, draws.power_kw[:, None])
        prediction = self._limits.model.predict(ev_kva, slice(measured_step, measured_step + 1))
        steps_of_prediction = np.zeros_like(columns)
        weights = self._limits.weights(prediction, steps_of_prediction, columns, draws.bus, draws.phases)
        return np.asarray(weights.toarray())


def behind_elements(weights: Floats) -> Bools:
    """[limit, charger]: whether a charger loads a limit's element enough to be dimmed for it."""
    heaviest = weights.max(axis=1, keepdims=True)
    return np.asarray(weights > np.maximum(_BEHIND_WEIGHT_SHARE * heaviest, 0))


def next_cap_kw(*, held_kw: float, weights: Floats, power_kw: Floats, room: float, floor_kw: float) -> float:
    """The common cap of the chargers behind one element. An infinite cap is none.

    `held_kw` is the cap so far. `weights` and `power_kw` are by charger, and the weight of one that is not behind the
    element is 0. `room` is in margins, and negative if the element is past its aim.
    """
    is_drawing = weights * power_kw > 0
    if not is_drawing.any():
        return np.inf
    if room < 0:
        return max(_cap_that_sheds(-room, weights[is_drawing], power_kw[is_drawing]), floor_kw)

    is_held_back = is_drawing & (power_kw >= _HELD_BACK_SHARE * held_kw)
    if is_held_back.any():
        return float(held_kw + _RELEASE_SHARE * room / weights[is_held_back].sum())

    # A cap that holds nobody back rises slowly, as the idle chargers may all start at once.
    raised_kw = float(held_kw + _RELEASE_SHARE * room / weights.sum())
    if raised_kw < _LIFT_FACTOR * power_kw[is_drawing].max():
        return raised_kw
    return np.inf


def next_feed_in_cap_kw(*, held_kw: float, weights: Floats, power_kw: Floats, room: float) -> float:
    """As `next_cap_kw`, for discharging behind a connection. `power_kw` is what each charger feeds in.

    This cap has no floor, so it may itself be why nobody feeds in. It then stays, and rises only as there is room.
    """
    if (weights * power_kw > 0).any():
        return next_cap_kw(held_kw=held_kw, weights=weights, power_kw=power_kw, room=room, floor_kw=0)
    if not weights.any():
        return np.inf
    return float(held_kw + _RELEASE_SHARE * max(room, 0) / weights.sum())


_DISCHARGING = _Direction(sign=-1, next_cap_kw=next_feed_in_cap_kw)


def _cap_that_sheds(excess: float, weights: Floats, power_kw: Floats) -> float:
    """The cap in kW that takes `excess` margins off an element, or 0 if its chargers cause less than that."""
    order = np.argsort(power_kw)
    # The element's load is linear in the cap between one charger's draw and the next.
    caps_kw = np.r_[0, power_kw[order]]
    weight_still_capped = np.cumsum(weights[order][::-1])[::-1]
    load_at_cap = np.r_[0, np.cumsum(np.diff(caps_kw) * weight_still_capped)]
    uncapped_load = load_at_cap[-1]
    return float(np.interp(uncapped_load - excess, load_at_cap, caps_kw))


def _lowest_by_bus(bus: Ints, charger_caps_kw: Floats) -> tuple[Ints, Floats]:
    """The caps as they are sent: at each bus with a capped charger, the lowest of its chargers' caps."""
    is_capped = np.isfinite(charger_caps_kw)
    dimmed_buses, position = np.unique(bus[is_capped], return_inverse=True)
    limit_kw = np.full(len(dimmed_buses), np.inf)
    np.minimum.at(limit_kw, position, charger_caps_kw[is_capped])
    return dimmed_buses, limit_kw
