"""What an offer is worth beside its fleet: how much of its energy can move, and how low its peak can be."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.base.horizon import Horizon
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.energy_bounds import EnergyBounds, chunks, weighted_sample
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.peaks import SAMPLE_UNITS, lowest_peak

# Less than this is round-off, in kW or kWh.
_NOTHING = 1e-9


@dataclass(frozen=True)
class OfferWorth:
    """The answer of `offer_worth`. `str` gives it in words.

    Attributes
    ----------
    movable_share, fleet_movable_share : float
        The share of the least energy that is tied to no step, in the offer and in the fleet. A timetable has 0.
    lowest_peak_kw, fleet_lowest_peak_kw : float
        The lowest peak of any profile in the offer, and of any that the fleet can follow. No base load is counted.
    peak_ratio : float
        The first of those over the second; 1 if the fleet needs nothing.

    Examples
    --------
    >>> print(flexagg.OfferWorth(0.6, 0.95, 150, 100))
    60% of its energy can move (the fleet's: 95%). Its lowest peak is 150.0 kW, 1.50 times the fleet's.
    """

    movable_share: float
    fleet_movable_share: float
    lowest_peak_kw: float
    fleet_lowest_peak_kw: float

    @property
    def peak_ratio(self) -> float:
        return self.lowest_peak_kw / self.fleet_lowest_peak_kw if self.fleet_lowest_peak_kw > _NOTHING else 1.0

    def __str__(self) -> str:
        return (
            f"{self.movable_share:.0%} of its energy can move (the fleet's: {self.fleet_movable_share:.0%}). "
            f"Its lowest peak is {self.lowest_peak_kw:,.1f} kW, {self.peak_ratio:.2f} times the fleet's."
        )


def offer_worth(fleet: Fleet, offer: Offer) -> OfferWorth:
    """Measure how much of a fleet's flexibility an offer holds, whatever the prices.

    Past 2,000 vehicles or batteries, a sample tells which steps set the lowest peak. The peak is then worked out for
    all of them on those steps, and can be slightly too low.

    Parameters
    ----------
    fleet : Fleet
        The vehicles. A need that does not fit its stay counts as what does fit.
    offer : Offer
        The offer, from flexagg or from anywhere else.

    Returns
    -------
    OfferWorth
        The share of the energy that can move and the lowest peak, of the offer and of the fleet.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T12:00+01:00", step_minutes=60)
    >>> fleet = flexagg.generate_fleet(200, horizon)
    >>> one, exact = (flexagg.aggregate(fleet, horizon, method=each).offer for each in ("app", "exact"))
    >>> flexagg.offer_worth(fleet, one).peak_ratio > 1.5, round(flexagg.offer_worth(fleet, exact).peak_ratio, 6)
    (True, 1.0)
    """
    return worths(fleet, offer.horizon, [offer])[0]


def worths(fleet: Fleet, horizon: Horizon, offers: list[Offer]) -> list[OfferWorth]:
    """`offer_worth` of several offers, for which the fleet is measured once."""
    vehicles, portfolios = Units.of_fleet(fleet, horizon), [Units.of_offer(offer) for offer in offers]
    # Every set of steps bounds a peak from below, so each side may use the sets that the others found.
    sets = np.array([units.crowded_steps() for units in (vehicles, *portfolios)], float)
    fleet_share, fleet_peak_kw = vehicles.movable_share(), vehicles.peak_kw(sets)
    return [OfferWorth(each.movable_share(), fleet_share, each.peak_kw(sets), fleet_peak_kw) for each in portfolios]


class Units:
    """Vehicles or batteries, whose bounds `take` makes for a few at a time, so that memory stays flat."""

    def __init__(self, take: Callable[[Ints | slice], EnergyBounds], energy_kwh: Floats, horizon: Horizon) -> None:
        self._take, self._energy_kwh, self._horizon = take, energy_kwh, horizon
        self._chunks = list(chunks(len(energy_kwh), horizon.steps))

    @classmethod
    def of_fleet(cls, fleet: Fleet, horizon: Horizon) -> Units:
        return cls(lambda rows: EnergyBounds.of_fleet(fleet.take(rows), horizon), fleet.energy_min_kwh, horizon)

    @classmethod
    def of_offer(cls, offer: Offer) -> Units:
        bounds = EnergyBounds.of_batteries(offer.batteries)
        return cls(bounds.take, np.abs(bounds.low).sum(axis=1) + np.abs(bounds.least), offer.horizon)

    def movable_share(self) -> float:
        tied_kwh = least_kwh = 0.0
        for low, high, least, _ in map(self._take, self._chunks):
            # A unit must take in a step what its other steps cannot hold.
            tied_kwh += np.maximum(low, high - (high.sum(axis=1) - least)[:, None]).sum()
            least_kwh += least.sum()
        return float(np.clip(1 - tied_kwh / least_kwh, 0, 1)) if least_kwh > _NOTHING else 0.0

    def crowded_steps(self) -> Bools:
        kept, weight = weighted_sample(np.ones(len(self._energy_kwh)), self._energy_kwh, SAMPLE_UNITS)
        return lowest_peak(self._take(kept).scaled(weight))[1]

    def peak_kw(self, sets: Floats) -> float:
        """The highest mean power that the units must draw in one of these 0/1 sets of steps."""
        least_kwh = sum((self._take(rows).reach(sets)[0] for rows in self._chunks), np.zeros(len(sets)))
        return float(np.max(least_kwh / sets.sum(axis=1)) / self._horizon.step_hours)
