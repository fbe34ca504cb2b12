"""A fleet's forecast beside what really happens."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.fleet.vehicles import Fleet


@dataclass(frozen=True, eq=False)
class Truth:
    """A forecast, and what really happens.

    `actual` has the forecast's vehicles in its order, those that stay away with an empty stay, and then
    the unannounced ones by arrival. The driver of an unannounced vehicle states a departure on arrival.
    """

    forecast: Fleet
    actual: Fleet
    stated_departure_s: Floats

    @classmethod
    def exact(cls, fleet: Fleet) -> Truth:
        return cls(fleet, fleet, fleet.departure_s)

    def with_unannounced(self, actual: Fleet, stated_departure_s: Floats) -> Truth:
        order = np.argsort(actual.arrival_s, kind="stable")
        order = order[actual.arrival_s[order] < actual.departure_s[order]]
        stated = np.concatenate([self.stated_departure_s, stated_departure_s[order]])
        return replace(self, actual=self.actual.joined(actual.take(order)), stated_departure_s=stated)
