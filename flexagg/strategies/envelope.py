"""Limits on an aggregator's power by zone and step, which are known the day before."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats, Ints, Labels

# A set-point that passes a limit by less than this is a solver's round-off.
ROUND_OFF_KW = 1e-4


@dataclass(frozen=True, eq=False)
class Envelope:
    """Limits on what the vehicles of each zone may draw and feed in. `Day` and `Now` have them in `envelopes`.

    Set-points beyond them are cut back in proportion, and counted as `cut_back_kwh`.

    Attributes
    ----------
    zone : ndarray of int
        Each vehicle's zone, in the order of `day.fleet` or of `now`.
    draw_kw, feed_kw : ndarray of [zone, step]
        The most that a zone's charging vehicles may draw together, and its discharging ones feed in. Both are
        positive, and infinite where there is no limit.

    Examples
    --------
    >>> class WithinLimits(flexagg.Strategy):
    ...     def dispatch(self, now):
    ...         power_kw = now.at_once_kw(now.step_hours)
    ...         for envelope in now.envelopes:
    ...             power_kw = envelope.cut_back(power_kw, now.step)
    ...         return power_kw
    >>> keys = {"time.step_minutes": 240, "operator.mode": "envelopes"}
    >>> flexagg.run("small", keys, strategies=[WithinLimits]).summary["cut_back_kwh"].item()
    0.0
    """

    zone: Ints
    draw_kw: Floats
    feed_kw: Floats

    def cut_back(self, power_kw: Floats, step: int) -> Floats:
        """Scale set-points down wherever their zone would pass a limit.

        Parameters
        ----------
        power_kw : ndarray of [vehicle]
            Set-points, negative for a discharge.
        step : int
            The step that they are for.

        Returns
        -------
        ndarray of [vehicle]
            Set-points within the limits.

        Examples
        --------
        >>> envelope = flexagg.Envelope(np.array([0, 0]), draw_kw=np.array([[6.0]]), feed_kw=np.array([[0.0]]))
        >>> envelope.cut_back(np.array([8.0, 4.0]), 0)
        array([4., 2.])
        """
        kept_kw = np.zeros(len(power_kw))
        for sign, limit_kw in ((1, self.draw_kw[:, step]), (-1, self.feed_kw[:, step])):
            part_kw = np.maximum(sign * power_kw, 0)
            total_kw = np.bincount(self.zone, part_kw, len(limit_kw))
            share = np.divide(limit_kw, total_kw, out=np.ones(len(limit_kw)), where=total_kw > limit_kw)
            kept_kw += sign * part_kw * share[self.zone]
        return kept_kw


class ZoneLimits(NamedTuple):
    """An envelope before it meets the vehicles. The places at `bus`, on `phases` or "" for any, lie in `zone`.

    All other places lie in the last zone.
    """

    bus: Ints
    phases: Labels
    zone: Ints
    draw_kw: Floats
    feed_kw: Floats

    def for_vehicles(self, bus: Ints, phases: Labels) -> Envelope:
        by_phase = (self.phases != "").any()
        listed = pd.MultiIndex.from_arrays([self.bus, self.phases]) if by_phase else pd.Index(self.bus)
        at = listed.get_indexer(pd.MultiIndex.from_arrays([bus, phases]) if by_phase else pd.Index(bus))
        return Envelope(np.r_[self.zone, len(self.draw_kw) - 1][at], self.draw_kw, self.feed_kw)
