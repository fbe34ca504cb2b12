"""Everything that a scenario names for its whole run: read and checked once, and only when it is asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.base.errors import InputError
from flexagg.base.garbage import import_for_good
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.base.option_spelling import options_spelt_as
from flexagg.fleet.horizon_ends import share_inside
from flexagg.fleet.run_stays import RunStays
from flexagg.fleet.vehicles import Fleet
from flexagg.grid.base_load.households import count_households
from flexagg.grid.base_load.power import LoadTable
from flexagg.grid.feeder import Feeder
from flexagg.inputs.groups import Group, MixedStays, make_groups, mix_stays
from flexagg.inputs.known_prices import RECENT_DAYS
from flexagg.inputs.meters import Meters, Payers, demand_charges, make_meters
from flexagg.inputs.reserve import Reserve, load_reserve
from flexagg.inputs.street import Street, adds_to_street, make_street
from flexagg.readers.ambient import load_ambient_c
from flexagg.readers.prices.history import load_days_before, load_price_history
from flexagg.readers.prices.loading import Prices, load_forecast, load_prices
from flexagg.scenario.schema import Scenario

# Its multiples fill the range from 0 to 1 evenly, so that any number of vehicles is split close to the shares.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_ALIKE_FOR_ALL_SEEDS = (
    "horizon",
    "prices",
    "forecast_file",
    "given_history",
    "past_prices",
    "imbalance_prices",
    "reserve",
    "feeder",
    "load_table",
    "ambient",
    "households",
)


@dataclass(frozen=True, eq=False)
class RunInputs:
    """The inputs of all of a run's days. `DayInputs` has those of one."""

    scenario: Scenario
    on_feeder: bool = True
    """If this is off, the scenario's grid is never loaded, and vehicles keep their files' bus indices."""
    built_net: Path | None = None
    """A file with the net that the scenario names, built already."""

    @cached_property
    def horizon(self) -> Horizon:
        return self.scenario.time.horizon

    @cached_property
    def prices(self) -> Prices:
        return load_prices(self.scenario.prices, self.horizon, self.scenario.base_load.holidays, self._can_feed_in)

    def _can_feed_in(self) -> bool:
        """Whether what energy fed in earns can matter. At a bus's meter, a vehicle may take what PV would feed in."""
        return self.scenario.meter.per == "bus" or self.stays.actual.can_discharge

    @cached_property
    def forecast_file(self) -> Prices | None:
        """The prices of `prices.forecast`, if that names a file."""
        settings = self.scenario.prices
        if not isinstance(settings.forecast, Path):
            return None
        forecast = load_forecast(settings.forecast, settings, self.horizon)
        self._check_currency("The prices of prices.forecast", forecast)
        return forecast

    @cached_property
    def given_history(self) -> Floats | None:
        """The prices of `prices.history`, as [day, step] with the steps of the run's first day."""
        return load_price_history(self.scenario.prices, self.horizon.days[0])

    @cached_property
    def past_prices(self) -> Floats | None:
        """What those who look ahead know of the days before the run: `given_history`, or else the price file's own."""
        if self.given_history is not None:
            return self.given_history
        return load_days_before(self.scenario.prices, self.horizon.days[0], RECENT_DAYS)

    @cached_property
    def imbalance_prices(self) -> Prices | None:
        settings = self.scenario.imbalance.prices
        if settings is None:
            return None
        if settings.fees:
            raise InputError("imbalance.prices.fees: fees are paid on what is drawn. Give them as prices.fees.")
        for key in ("urdb", "forecast"):
            if getattr(settings, key):
                raise InputError(f"imbalance.prices.{key}: this key is only for the prices of energy, in [prices].")
        with options_spelt_as("imbalance.prices"):
            prices = load_prices(settings, self.horizon, self.scenario.base_load.holidays)
        self._check_currency("imbalance.prices", prices)
        return prices

    def _check_currency(self, subject: str, other: Prices) -> None:
        named_currencies = {other.currency, self.prices.currency} - {""}
        if len(named_currencies) > 1:
            raise InputError(
                f"{subject} are in {other.currency}, and prices in {self.prices.currency}. Give both in one currency."
            )

    @cached_property
    def reserve(self) -> Reserve | None:
        settings = self.scenario.reserve
        return None if settings is None else load_reserve(settings, self.horizon, self.prices.currency)

    @cached_property
    def feeder(self) -> Feeder:
        import_for_good("pandapower")
        from flexagg.grid.feeder_loading import load_feeder

        return load_feeder(self.scenario.grid, self.built_net)

    @cached_property
    def load_table(self) -> LoadTable | None:
        from flexagg.readers.base_load import read_load_table

        if not self.scenario.base_load.file:
            return None
        return read_load_table(self.scenario.base_load, self.horizon)

    @cached_property
    def ambient(self) -> tuple[Floats, list[Note]]:
        """The air's temperature in °C by step, and how it was read."""
        return load_ambient_c(self.scenario.thermal, self.horizon)

    @cached_property
    def households(self) -> tuple[int, Note]:
        """The number of the feeder's households, and how they were counted."""
        return count_households(self.feeder, self.scenario.fleet.household_kw)

    @cached_property
    def street(self) -> Street | None:
        """The heat pumps and PV that the scenario adds to the households, if it adds any."""
        if not adds_to_street(self.scenario):
            return None
        ambient_c, _ = self.ambient
        return make_street(self.scenario, self.feeder, self.horizon, ambient_c)

    @cached_property
    def groups(self) -> list[Group]:
        """Each kind of vehicle as it is read or generated. A fleet without `groups` has one."""
        return make_groups(self.scenario, lambda: self.households[0])

    @property
    def fleet_size(self) -> int | None:
        """The number of vehicles that are generated or drawn; None if any stays are replayed."""
        sizes = [group.size for group in self.groups if group.size is not None]
        return sum(sizes) if len(sizes) == len(self.groups) else None

    @cached_property
    def mix(self) -> MixedStays:
        """The run's stays, with the one of `groups` that each stems from."""
        return mix_stays(self.groups, self.feeder if self.on_feeder else None)

    @property
    def stays(self) -> RunStays:
        """The run's stays, as they were forecast and as they turn out."""
        return self.mix.stays

    @cached_property
    def group_names(self) -> list[str]:
        """The groups that get figures: those of the scenario, or else those of a file's column, by name."""
        labels = self.stays.actual.group
        if self.scenario.fleet.groups or labels is None:
            return self.scenario.fleet.group_names
        return sorted(pd.unique(labels))

    @cached_property
    def group_number(self) -> Ints:
        """For each of the run's stays, its position among `group_names`; 0 if there are none."""
        labels = self.stays.actual.group
        if labels is None:
            return np.zeros(len(self.stays.actual), np.int64)
        return pd.Index(self.group_names).get_indexer(pd.Index(labels))

    @cached_property
    def came(self) -> Bools:
        """For each of the run's stays, whether its vehicle was really plugged in within the run."""
        return share_inside(self.stays.actual, self.horizon) > 0

    @cached_property
    def fleet(self) -> Fleet:
        """The stays that came, each need cut to what its real stay allowed."""
        return self.stays.actual.take(self.came).fitted(self.horizon)[0]

    @cached_property
    def owner(self) -> Ints:
        """For each of the run's stays: 0 under the strategy that is tested, or else its competitor's number."""
        share_ends = np.cumsum([each.share for each in self.scenario.competitors])
        # Each group is split on its own, so a vehicle keeps its aggregator as the other groups grow.
        lot = (self.mix.vehicle_in_group + self.mix.group + 1) * _GOLDEN_RATIO % 1
        competitor = np.searchsorted(share_ends, lot, side="right") + 1
        return np.where(competitor <= len(share_ends), competitor, 0)

    @cached_property
    def meters(self) -> Meters | None:
        """None where each vehicle's bill is its own: without a demand charge, and without meters at the buses."""
        settings = self.scenario.meter
        if settings.per == "fleet" and not demand_charges(settings, self.prices):
            return None
        # A stay of `fleet.actual_file` may come to another bus than the one at which it is planned.
        forecast_bus, _ = self.stays.forecast.places
        actual_bus, _ = self.stays.actual.places
        return make_meters(settings, self.prices, self.horizon, np.union1d(forecast_bus, actual_bus))

    @cached_property
    def payers(self) -> Payers:
        """Who shares in each meter's bill. Only a run with `meters` has them."""
        assert self.meters is not None
        aggregators = 1 + len(self.scenario.competitors)
        return Payers.of(self.meters, self.stays.actual, self.came, self.owner, aggregators, self.group_number)

    @cached_property
    def fee_on_draws_per_mwh(self) -> Floats:
        """The fee that each vehicle pays on what it draws. With a meter at each bus, the meters pay it instead."""
        if self.scenario.meter.per == "bus":
            return np.zeros(self.horizon.steps)
        return self.prices.fee_per_mwh

    def with_seed(self, seed: int) -> RunInputs:
        """The inputs of the same scenario with another seed. What no seed changes is not read again."""
        other = replace(self, scenario=self.scenario.model_copy(update={"seed": seed}))
        vars(other).update({name: value for name, value in vars(self).items() if name in _ALIKE_FOR_ALL_SEEDS})
        return other

    def read_series(self) -> tuple[object, ...]:
        """Read the files that hold values over time, so that one with a gap in this run is refused now."""
        return self.prices, self.forecast_file, self.imbalance_prices, self.load_table, self.ambient, self.reserve
