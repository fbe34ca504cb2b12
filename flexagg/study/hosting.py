"""Hosting capacity: the largest fleet at which, with a stated probability, the feeder holds and all are served."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError, RunError
from flexagg.base.notes import Note, announce
from flexagg.config.inputs import Inputs
from flexagg.config.scenario_file import ScenarioSource, load_scenario
from flexagg.config.vehicles import largest_fleet
from flexagg.grid.elements import element_label
from flexagg.report.study.statistics import quantile_ranks, seeds_needed
from flexagg.storage.study_result import WHOLE_FEEDER, StudyResult
from flexagg.strategies.loading import load_strategy
from flexagg.study import folder
from flexagg.study.capacity_search import CapacitySearch
from flexagg.study.job_store import JobStore
from flexagg.study.jobs import Row
from flexagg.study.workers import Workers

# The search's default end, far past any real number of vehicles, so that the feeder ends it and not this.
_VEHICLES_PER_HOUSEHOLD = 4
# Enough to show a probability of 0.998.
_MOST_SEEDS = 2000
# With several transformers, each one's own search takes every fourth size, to save time.
_COARSER = 4
_FINEST_RESOLUTION = 0.001


def hosting_capacity(
    scenario: ScenarioSource = "default",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str],
    probability: float = 0.95,
    seeds: int = 60,
    max_size: int | None = None,
    resolution: float = 0.05,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Find the largest fleet at which no limit is broken and every vehicle is served, on a given share of days.

    Each seed is one day, whose own capacity is found by bisection. The answer is their quantile.

    Parameters
    ----------
    scenario : Scenario, dict, str or path, default "default"
        As for `load_scenario`. Each of its strategies gets a capacity.
    overrides : dict, optional
        Scenario keys to change, such as `{"strategies": ["immediate"]}`.
    out : str or path
        The folder for the runs, the tables and the report. Runs that it holds already are not repeated.
    probability : float, default 0.95
        The share of days that must hold.
    seeds : int, default 60
        The number of days drawn. Too few to show the probability (under 59 for 0.95) are warned of.
    max_size : int, optional
        The largest fleet that is tried; by default, four vehicles for each household.
    resolution : float, default 0.05
        The share by which neighbouring fleet sizes differ.
    workers : int or None, default 1
        The number of local processes; None is one for each core. More than one needs the `dask` extra.
    scheduler : str, optional
        The address of a running Dask cluster, to be used instead.
    progress : bool, default False
        Show progress bars on standard error.

    Returns
    -------
    StudyResult
        `capacity` has, for each strategy, the vehicles that the whole feeder and each transformer take, with a 90%
        interval.

    Raises
    ------
    InputError
        If an argument, a key or a file is wrong.
    RunError
        If a run cannot finish. The others are kept, and the same call goes on from there.

    Examples
    --------
    >>> keys = {"strategies": ["immediate"], "time.step_minutes": 480}
    >>> found = flexagg.hosting_capacity("small", keys, out="capacity", probability=0.5, seeds=5, max_size=20)
    >>> found.capacity[["part", "vehicles", "at_search_limit"]].head(1)
               part  vehicles  at_search_limit
    0  whole feeder        20             True
    """
    _check(probability, seeds, max_size, resolution)
    base = load_scenario(scenario, overrides)
    if max_size is None:
        inputs = Inputs(base)
        # Half of what a run holds leaves room for stays that reach in from the day before.
        max_size = min(_VEHICLES_PER_HOUSEHOLD * max(inputs.households[0], 1), largest_fleet(inputs.horizon) // 2)
    largest = Inputs(load_scenario(base, {"fleet.size": max_size}))
    details = folder.prepare(Path(out), largest)
    details |= {"swept": ["fleet.size"], "seeds": seeds, "probability": probability, "max_size": max_size}
    if seeds < seeds_needed(probability):
        text = (
            f"The seeds are too few to show a probability of {probability:g}: that takes "
            f"{seeds_needed(probability):,}, not {seeds:,}. The capacity may come out too high. Raise --seeds, or "
            "lower --probability."
        )
        announce([note := Note(text, warning=True, topic="Runs")])
        details["notes"].append(note._asdict())

    seen: dict[str, list[dict[int, Row]]] = {spec: [{} for _ in range(seeds)] for spec in base.strategies}
    ladders = _ladders(largest, max_size, resolution)
    searches = {spec: [CapacitySearch(*ladder, rows) for ladder in ladders.items()] for spec, rows in seen.items()}
    ranks, store = quantile_ranks(seeds, probability), JobStore(Path(out))
    jobs: dict[tuple[str, int, int], tuple[Row, str]] = {}
    with Workers(workers, scheduler) as team:
        while probes := _next_probes(searches, min(ranks.high, seeds)):
            for spec, seed, size in probes:
                labels = {"fleet.size": size, "seed": base.seed + seed}
                jobs[spec, seed, size] = labels, store.job(load_scenario(base, labels | {"strategies": [spec]}))
            store.complete([jobs[probe][1] for probe in probes], team, progress)
            for spec, seed, size in probes:
                (row,) = store.rows(jobs[spec, seed, size][1])
                if row["error"]:
                    raise RunError(f"With {size:,} vehicles and seed {base.seed + seed}: {row['error']}")
                seen[spec][seed][size] = row

    rows = [{"strategy": load_strategy(spec)[0]} | each.answer(ranks) for spec in searches for each in searches[spec]]
    in_order = [jobs[probe] for spec in searches for probe in sorted(jobs) if probe[0] == spec]
    return folder.finish(Path(out), details, store, in_order, pd.DataFrame(rows))


def _check(probability: float, seeds: int, max_size: int | None, resolution: float) -> None:
    if not 0 < probability < 1:
        raise InputError(f"The probability must lie between 0 and 1, such as 0.95, not {probability:g}.")
    if not 1 <= seeds <= _MOST_SEEDS:
        raise InputError(f"A search takes 1 to {_MOST_SEEDS:,} seeds, not {seeds:,}.")
    if max_size is not None and max_size < 1:
        raise InputError("The largest fleet to try must have a vehicle or more.")
    if not _FINEST_RESOLUTION <= resolution <= 1:
        raise InputError(f"The resolution must lie between {_FINEST_RESOLUTION} and 1, not {resolution:g}.")


def _ladders(inputs: Inputs, max_size: int, resolution: float) -> dict[str, list[int]]:
    """The sizes to choose from, for the whole feeder and then for each transformer."""
    ladder = np.round(max_size / (1 + resolution) ** np.arange(np.log(max_size) / np.log1p(resolution) + 1))
    fine, coarse = (np.unique([0, *sizes]).astype(int).tolist() for sizes in (ladder, ladder[::_COARSER]))
    labels = (element_label(*branch) for branch in inputs.feeder.branches.query("element != 'line'").to_numpy())
    transformers = [label for label in labels if label in inputs.feeder.supplies[0]]
    return {WHOLE_FEEDER: fine} | dict.fromkeys(transformers, coarse if len(transformers) > 1 else fine)


def _next_probes(searches: dict[str, list[CapacitySearch]], rank: int) -> list[tuple[str, int, int]]:
    """Strategies, seeds and sizes. Each strategy has one search going at a time, so that the next can use its runs."""
    probes = []
    for spec, own in searches.items():
        unfinished = next(filter(None, (search.probes(rank) for search in own)), [])
        probes += [(spec, seed, size) for seed, size in unfinished]
    return probes
