"""Everything that a scenario names, read and checked once, and only when it is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from flexagg.base.arrays import Bools, Floats
from flexagg.base.errors import InputError
from flexagg.base.file_settings import file_stamps
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.config.scenario import Scenario
from flexagg.config.vehicles import fleet_source, make_real_day
from flexagg.fleet.playback import FleetPlayer
from flexagg.fleet.randomness import stream
from flexagg.fleet.real_day import RealDay
from flexagg.fleet.vehicles import Fleet
from flexagg.grid.day import GridDay
from flexagg.grid.feeder import Feeder
from flexagg.grid.households import count_households
from flexagg.readers.fleets import FleetSource
from flexagg.readers.price_history import load_price_history
from flexagg.readers.prices import Prices, load_prices
from flexagg.strategies.interface import Day


@dataclass(frozen=True, eq=False)
class Inputs:
    """With `on_feeder` off, the scenario's grid is never loaded, and vehicles keep their files' bus indices."""

    scenario: Scenario
    on_feeder: bool = True
    built_net: Path | None = None
    """A file with the net that the scenario names, built already."""

    @cached_property
    def horizon(self) -> Horizon:
        return self.scenario.time.horizon

    @cached_property
    def prices(self) -> Prices:
        return load_prices(self.scenario.prices, self.horizon)

    @cached_property
    def price_history(self) -> Floats | None:
        """[day, step]: what is known of the prices beforehand. A tariff is its own history, the same every day."""
        if self.scenario.prices.tariff:
            return np.tile(self.prices.price_per_mwh, (2, 1))
        return load_price_history(self.scenario.prices, self.horizon)

    @cached_property
    def imbalance_prices(self) -> Prices | None:
        if (settings := self.scenario.imbalance.prices) is None:
            return None
        prices = load_prices(settings, self.horizon)
        if len({prices.currency, self.prices.currency} - {""}) > 1:
            raise InputError(
                f"imbalance.prices are in {prices.currency}, and prices in {self.prices.currency}. "
                "Give both in one currency."
            )
        return prices

    @cached_property
    def feeder(self) -> Feeder:
        from flexagg.grid.feeder_loading import load_feeder

        return load_feeder(self.scenario.grid, self.built_net)

    @cached_property
    def forecast_grid(self) -> GridDay:
        keys = self.scenario.model_dump_json(include={"time", "base_load", "limits"})
        return _grid_day(self.feeder, keys, file_stamps(self.scenario.base_load.file))

    @cached_property
    def grid(self) -> GridDay:
        """The feeder with its base load as it turns out."""
        own_sd = self.scenario.uncertainty.base_load_sd_fraction
        common_sd = self.scenario.uncertainty.common_base_load_sd_fraction
        if not (own_sd or common_sd):
            return self.forecast_grid
        errors = stream(self.scenario.seed, "base load errors").standard_normal(len(self.feeder.buses) + 1)
        return self.forecast_grid.scaled_base(np.maximum(1 + common_sd * errors[0] + own_sd * errors[1:], 0))

    @cached_property
    def households(self) -> tuple[int, Note]:
        return count_households(self.feeder, self.scenario.fleet.household_kw)

    @cached_property
    def source(self) -> FleetSource:
        settings = self.scenario.fleet
        size = settings.size
        if settings.penetration is not None:
            size = round(settings.penetration * self.households[0])
        return fleet_source(settings, self.horizon, self.scenario.seed, size)

    @cached_property
    def real_day_and_notes(self) -> tuple[RealDay, list[Note]]:
        return make_real_day(self.scenario, self.source.stays, self.feeder if self.on_feeder else None)

    @property
    def real_day(self) -> RealDay:
        return self.real_day_and_notes[0]

    @cached_property
    def came(self) -> Bools:
        """Which of the real day's vehicles did not stay away."""
        return self.real_day.actual.arrival_s < self.real_day.actual.departure_s

    @cached_property
    def fleet(self) -> Fleet:
        """The vehicles that came, each need cut to what its real stay allowed."""
        return self.real_day.actual.take(self.came).fitted(self.horizon)[0]

    def player(self) -> FleetPlayer:
        return FleetPlayer(self.real_day, self.horizon, self.scenario.chargers, self.scenario.seed)

    def day(self, forecast: Fleet, price_per_mwh: Floats | None = None, *, progress: bool = False) -> Day:
        """What a strategy knows beforehand. `price_per_mwh` replaces the scenario's prices."""
        tariff_is_replaced = price_per_mwh is not None and self.scenario.prices.tariff
        return Day(
            horizon=self.horizon,
            fleet=forecast,
            price_per_mwh=self.prices.price_per_mwh if price_per_mwh is None else price_per_mwh,
            grid=self.forecast_grid if self.on_feeder else None,
            settings=self.scenario.aggregator,
            uncertainty=self.scenario.uncertainty,
            chargers=self.scenario.chargers,
            price_history=load_price_history(self.scenario.prices, self.horizon)
            if tariff_is_replaced
            else self.price_history,
            progress=progress,
        )


@lru_cache(maxsize=2)
def _grid_day(feeder: Feeder, keys: str, _file_stamps: object) -> GridDay:
    """Kept, with its flows without vehicles, for the next run that differs only in other keys."""
    from flexagg.grid.base_load import base_load
    from flexagg.readers.base_load import read_load_table

    scenario = Scenario.model_validate_json(keys)
    settings, horizon = scenario.base_load, scenario.time.horizon
    table = read_load_table(settings, horizon) if settings.file else None
    return GridDay(feeder, horizon, scenario.limits, *base_load(feeder, horizon, settings, table))
