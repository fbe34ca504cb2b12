"""A scenario's vehicles: the forecast, and the day as it turns out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.config.scenario import FleetSettings, Scenario
from flexagg.fleet.generator import draw_fleet
from flexagg.fleet.randomness import stream
from flexagg.fleet.real_day import Truth
from flexagg.fleet.uncertainty import perturbed, unannounced
from flexagg.fleet.vehicles import MAX_VEHICLE_STEPS, MAX_VEHICLES, Fleet
from flexagg.grid.feeder import Feeder
from flexagg.grid.placement import place
from flexagg.readers.fleets import load_fleet
from flexagg.readers.sessions import LoadedFleet

DEFAULT_SIZE = 1000


def source_fleet(settings: FleetSettings, horizon: Horizon, seed: int, size: int | None) -> LoadedFleet:
    """The vehicles as they are read or generated. Without a size, a file is replayed."""
    _check_size(size or 0, horizon)
    if settings.file:
        flexibility = settings.energy_flexibility
        loaded = load_fleet(settings, horizon, size=size, seed=seed, energy_flexibility=flexibility)
        _check_size(len(loaded.fleet), horizon)
        return loaded
    fleet, notes = draw_fleet(DEFAULT_SIZE if size is None else size, horizon, seed, settings)
    return LoadedFleet(fleet=fleet, notes=notes, rejected=pd.DataFrame())


def _check_size(size: int, horizon: Horizon) -> None:
    if size > MAX_VEHICLES or size * horizon.steps > MAX_VEHICLE_STEPS:
        raise InputError(
            f"{size:,} vehicles over {horizon.steps} steps are too many: a run holds {MAX_VEHICLES:,} vehicles, "
            f"and {MAX_VEHICLE_STEPS:,} vehicles × steps. Lower fleet.size, or raise time.step_minutes."
        )


def make_truth(scenario: Scenario, source: Fleet, feeder: Feeder | None) -> tuple[Truth, list[Note]]:
    """Place the forecast and draw what really happens. No strategy has a say in it."""
    horizon, seed, uncertainty = scenario.time.horizon, scenario.seed, scenario.uncertainty
    forecast, notes = _at_the_plug(source, scenario, feeder, seed).fitted(horizon)
    other_seed = int(stream(seed, "unannounced").integers(2**32))
    truth = Truth.exact(forecast)
    if scenario.fleet.actual_file:
        settings = scenario.fleet.model_copy(update={"file": (scenario.fleet.actual_file,)})
        actual = source_fleet(settings, horizon, seed, None)
        notes += actual.notes
        truth = _matched(forecast, actual.fleet, _at_the_plug(actual.fleet, scenario, feeder, other_seed))
    truth = replace(truth, actual=perturbed(truth.actual, uncertainty, seed))
    if count := round(uncertainty.unannounced_fraction * len(forecast)):
        _check_size(len(truth.actual) + count, horizon)
        stated = _at_the_plug(unannounced(source, uncertainty, seed), scenario, feeder, other_seed)
        truth = truth.with_unannounced(perturbed(stated, uncertainty, other_seed, all_come=True), stated.departure_s)
    return truth, notes


def _at_the_plug(fleet: Fleet, scenario: Scenario, feeder: Feeder | None, seed: int) -> Fleet:
    if scenario.fleet.charger_kw is not None:
        fleet = replace(fleet, max_power_kw=np.full(len(fleet), scenario.fleet.charger_kw))
    fleet = replace(
        fleet,
        energy_min_kwh=fleet.energy_min_kwh / scenario.chargers.efficiency,
        energy_max_kwh=fleet.energy_max_kwh / scenario.chargers.efficiency,
    )
    if feeder is not None:
        return place(feeder, fleet, seed)
    labels = np.full(len(fleet), "") if fleet.bus is None else fleet.bus
    bus = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").fillna(-1).to_numpy(np.int64)
    phases = np.full(len(fleet), "", object) if fleet.phases is None else fleet.phases
    return replace(fleet, bus=bus, phases=np.where(phases == "", "abc", phases))


def _matched(forecast: Fleet, as_read: Fleet, actual: Fleet) -> Truth:
    """Line the actual vehicles up with the forecast's. One keeps its forecast place unless its file names one."""
    rows = pd.Index(actual.ev_id).get_indexer(pd.Index(forecast.ev_id))
    came, nothing = rows >= 0, np.zeros(len(forecast))
    away = replace(forecast, departure_s=forecast.arrival_s, energy_min_kwh=nothing, energy_max_kwh=nothing)
    columns = {name: values.copy() for name, values in away.arrays().items()}
    for name, values in columns.items():
        told = came.copy()
        if name in ("bus", "phases"):
            labels = getattr(as_read, name)
            told[came] = False if labels is None else labels[rows[came]] != ""
        values[told] = getattr(actual, name)[rows[told]]
    others = actual.take(~pd.Index(actual.ev_id).isin(forecast.ev_id))
    return Truth(forecast, Fleet(**columns), forecast.departure_s).with_unannounced(others, others.departure_s)
