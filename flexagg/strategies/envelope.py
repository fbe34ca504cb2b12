"""Limits on an aggregator's power by zone and step, which are known the day before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats, Ints, Labels

# A set-point that passes a limit by less than this is a solver's round-off.
ROUND_OFF_KW = 1e-3


@dataclass(frozen=True, eq=False)
class Envelope:
    """Limits on what the vehicles of each zone may draw and feed in. `Day` and `Now` have them in `envelopes`.

    Set-points beyond them are cut back in proportion, and counted as `cut_back_kwh`.

    Attributes
    ----------
    zone : ndarray of int
        Each vehicle's zone, in the order of `day.fleet` or of `now`.
    draw_kw, feed_kw : ndarray of [zone, step]
        The most that a zone's vehicles may draw, and feed in, on balance. Both are positive, and infinite where there
        is no limit.
    keeps_the_feeder : bool
        Whether it is the grid operator's, so that the feeder holds for any draws within it.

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
    keeps_the_feeder: bool = False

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
        drawn_kw, fed_kw = np.maximum(power_kw, 0), np.maximum(-power_kw, 0)
        drawn, fed = (np.bincount(self.zone, each, len(self.draw_kw)) for each in (drawn_kw, fed_kw))

        def share(total_kw: Any, most_kw: Floats) -> Floats:
            return np.asarray(
                np.divide(most_kw, total_kw, out=np.ones(len(most_kw)), where=total_kw > most_kw)[self.zone]
            )

        return drawn_kw * share(drawn, self.draw_kw[:, step] + fed) - fed_kw * share(fed, self.feed_kw[:, step] + drawn)


def cut_back(envelopes: Sequence[Envelope], power_kw: Floats, step: int) -> Floats:
    """Within all of them. A cut for one can break another, by taking what made up for an opposite flow."""

    def once(power_kw: Floats) -> Floats:
        return reduce(lambda kept_kw, envelope: envelope.cut_back(kept_kw, step), envelopes, power_kw)

    kept_kw = once(power_kw)
    if len(envelopes) > 1 and np.abs(once(kept_kw) - kept_kw).max(initial=0) > ROUND_OFF_KW:
        return once(np.maximum(kept_kw, 0)) + once(np.minimum(kept_kw, 0))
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
    keeps_the_feeder: bool

    def for_vehicles(self, bus: Ints, phases: Labels) -> Envelope:
        by_phase = (self.phases != "").any()
        listed = pd.MultiIndex.from_arrays([self.bus, self.phases]) if by_phase else pd.Index(self.bus)
        at = listed.get_indexer(pd.MultiIndex.from_arrays([bus, phases]) if by_phase else pd.Index(bus))
        return Envelope(np.r_[self.zone, len(self.draw_kw) - 1][at], self.draw_kw, self.feed_kw, self.keeps_the_feeder)
