"""A fleet's forecast beside what really happens, within a horizon."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.base.horizon import Horizon
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.horizon_ends import cut_to_horizon, share_inside
from flexagg.fleet.vehicles import Fleet

# Below a watt-hour, a need that does not fit is rounding.
_ROUNDING_KWH = 1e-3


class Unannounced(NamedTuple):
    """Stays that no forecast holds, and the departure that each driver states on arrival."""

    actual: Fleet
    stated_departure_s: Floats
    vehicle: Ints

    def joined(self, other: Unannounced) -> Unannounced:
        stated_s, vehicle = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        return Unannounced(self.actual.joined(other.actual), stated_s, vehicle)

    def take(self, which: Bools | Ints) -> Unannounced:
        return Unannounced(self.actual.take(which), self.stated_departure_s[which], self.vehicle[which])


@dataclass(frozen=True, eq=False)
class RealDay:
    """`actual` has the forecast's vehicles in its order, those that stay away with an empty stay, and then the
    unannounced ones by arrival. The arrays follow `actual`."""

    forecast: Fleet
    actual: Fleet
    stated_departure_s: Floats
    before_kwh: Floats
    """Drawn before the horizon's start."""
    after_kwh: Floats
    """Left for after its end."""
    unreachable_kwh: Floats
    """Need that does not fit the whole real stay, in proportion to the stay's time within the horizon."""
    stays_on: Bools
    """Still plugged in at the horizon's end."""
    vehicle: Ints
    """A number that the stays of one vehicle share."""

    @classmethod
    def within(
        cls,
        horizon: Horizon,
        chargers: Chargers,
        forecast: Fleet,
        actual: Fleet | None = None,
        unannounced: Unannounced | None = None,
        vehicle: Ints | None = None,
    ) -> RealDay:
        """From whole stays. `actual` matches `forecast` row by row; unless given, the day goes as forecast."""
        whole, stated_s = forecast if actual is None else actual, forecast.departure_s
        vehicle = np.arange(len(forecast)) if vehicle is None else vehicle
        if unannounced is not None:
            unannounced = unannounced.take(share_inside(unannounced.actual, horizon) > 0)
            in_order = unannounced.take(np.argsort(unannounced.actual.arrival_s, kind="stable"))
            whole, stated_s, vehicle = Unannounced(whole, stated_s, vehicle).joined(in_order)
        cut, before_kwh = cut_to_horizon(whole, horizon, chargers, stated_s)
        share, end_s = share_inside(whole, horizon), horizon.edges_s[-1]
        fits_kwh = np.minimum(whole.energy_min_kwh, whole.max_power_kw * (whole.departure_s - whole.arrival_s) / 3600)
        lacking_kwh = whole.energy_min_kwh - fits_kwh
        stays_on = (share > 0) & (whole.departure_s > end_s)
        return cls(
            forecast=cut_to_horizon(forecast, horizon, chargers, forecast.departure_s)[0].fitted(horizon)[0],
            actual=cut,
            stated_departure_s=np.minimum(stated_s, end_s),
            before_kwh=before_kwh,
            after_kwh=np.maximum(fits_kwh - before_kwh - cut.energy_min_kwh, 0) * stays_on,
            unreachable_kwh=np.where(lacking_kwh > _ROUNDING_KWH, lacking_kwh * share, 0.0),
            stays_on=stays_on,
            vehicle=vehicle,
        )

    @property
    def came(self) -> Bools:
        return self.actual.arrival_s < self.actual.departure_s

    def take(self, which: Bools) -> RealDay:
        """Some of the vehicles, by a mask over `actual`."""
        arrays = {name: values[which] for name, values in vars(self).items() if not isinstance(values, Fleet)}
        return RealDay(self.forecast.take(which[: len(self.forecast)]), self.actual.take(which), **arrays)
