"""A run's result, and its folder."""

from __future__ import annotations

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.spreadsheet_text import unguarded
from flexagg.flexibility.offer import Offer
from flexagg.storage.csv_and_json import to_json, write_csv
from flexagg.storage.offers import DAMAGED_ARCHIVE, OFFER, load_offer, offer_to_json
from flexagg.storage.versions import read_versioned

FORMAT_VERSION = 1
SUMMARY = "summary.json"
REFERENCE = "no-vehicles"
COMMON_TABLES: tuple[str, ...] = ("fleet", "prices", "buses", "branches", "links")
_TABLES = ("steps", "schedule", "bus_power", "violations", "elements", "short")
_TAPS = "taps.csv"


@dataclass(frozen=True, eq=False)
class StrategyResult:
    """One strategy's part of a `Result`. Each table is stored as a CSV file in the strategy's folder.

    Attributes
    ----------
    steps : pandas.DataFrame
        A row for each step: the fleet's `plan_kw` and `power_kw`, the extreme voltages and loadings, the losses,
        and whether the power flow `converged` and a limit was `violated`.
    schedule : pandas.DataFrame
        What each vehicle drew: `time`, `ev_id` and `power_kw`, with zeros left out.
    bus_power : pandas.DataFrame
        The base load and the vehicles' load by step and bus, in kW and kvar, summed over the phases. The
        reactive power includes that of Q(U).
    violations : pandas.DataFrame
        A row for each step and broken limit, with the element, the `value` and the `limit`.
    elements : pandas.DataFrame
        The elements that broke a limit, with the `hours` for which they did and the `worst` value.
    short : pandas.DataFrame
        The vehicles that left with too little energy, with their `unserved_kwh`, the largest first.
    voltage_pu : numpy.ndarray
        The voltage in pu, as [step, bus], in the order of `Result.buses`. Of three phases it is the one farthest
        from 1 pu.
    loading_percent : numpy.ndarray
        The loading in percent, as [step, branch], in the order of `Result.branches`.
    offer : Offer or None
        The strategy's offer, if it made one.
    taps : pandas.DataFrame or None
        The `tap_pos` of each regulated transformer (`element`, `index`) at each `time`. None if none is regulated.

    Examples
    --------
    >>> app = flexagg.run("small", {"time.step_minutes": 240}, strategies=["app"]).strategies["app"]
    >>> len(app.steps), list(app.schedule.columns)
    (6, ['time', 'ev_id', 'power_kw'])
    """

    steps: pd.DataFrame
    schedule: pd.DataFrame
    bus_power: pd.DataFrame
    violations: pd.DataFrame
    elements: pd.DataFrame
    short: pd.DataFrame
    voltage_pu: NDArray[np.float32]
    """[step, bus]; of three phases, the one farthest from 1 pu."""
    loading_percent: NDArray[np.float32]
    offer: Offer | None = None
    taps: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """The result of a run, from `run` or `load_result`.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each strategy, with figures such as `cost`, `peak_kw`, `unserved_kwh` and `violation_steps`.
    strategies : dict of str to StrategyResult
        The tables of each strategy that finished, by its name.
    failures : dict of str to str
        The strategies that could not finish, each with the reason.
    reference : StrategyResult
        The same tables for the day without vehicles.
    details : dict
        The content of summary.json: the figures, the notes, the scenario and the libraries' versions.
    horizon : Horizon
        The steps of the run.
    fleet : pandas.DataFrame
        The vehicles as they turned out, in the columns of a fleet file.
    prices : pandas.DataFrame
        The `time` and `price_per_mwh` of each step.
    buses : pandas.DataFrame
        Each bus's `index` and `name`, and its place `x`, `y` on the report's map.
    branches : pandas.DataFrame
        The lines and transformers, with their `from_bus` and `to_bus`.
    links : pandas.DataFrame
        The map's other connections: closed switches between buses, and the third windings of transformers.

    Examples
    --------
    >>> result = flexagg.run("small", {"time.step_minutes": 240}, strategies=["app"])
    >>> int(result.summary.loc["app", "vehicles"]), result.failures
    (100, {})
    """

    details: dict[str, Any]
    fleet: pd.DataFrame
    prices: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    links: pd.DataFrame
    strategies: dict[str, StrategyResult]
    reference: StrategyResult

    @property
    def summary(self) -> pd.DataFrame:
        """A row of figures for each strategy."""
        table = pd.DataFrame.from_dict(self.details["strategies"], orient="index")
        return table.astype({name: float for name in table if table[name].dtype == object}).rename_axis("strategy")

    @property
    def failures(self) -> dict[str, str]:
        """The strategies that could not finish, with the reason."""
        return dict(self.details["failures"])

    @property
    def horizon(self) -> Horizon:
        return Horizon.of(**self.details["horizon"])


def write_result(result: Result, folder: Path) -> None:
    (folder / SUMMARY).write_text(to_json(result.details), encoding="utf-8")
    for table in COMMON_TABLES:
        write_csv(getattr(result, table), folder / f"{table}.csv")
    for name, tables in (result.strategies | {REFERENCE: result.reference}).items():
        (folder / name).mkdir()
        for table in _TABLES:
            write_csv(getattr(tables, table), folder / name / f"{table}.csv")
        np.savez(folder / name / "flows.npz", voltage_pu=tables.voltage_pu, loading_percent=tables.loading_percent)
        if tables.taps is not None:
            write_csv(tables.taps, folder / name / _TAPS)
        if tables.offer:
            (folder / name / OFFER).write_text(to_json(offer_to_json(tables.offer)), encoding="utf-8")


def stored_strategies(folder: Path) -> list[str]:
    """The strategies of an earlier result in this folder, if there is one."""
    try:
        return [name for name in json.loads((folder / SUMMARY).read_bytes())["strategies"] if Path(name).name == name]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def load_result(folder: str | PathLike[str]) -> Result:
    """Read the result of a run from its folder.

    Parameters
    ----------
    folder : str or os.PathLike
        The folder that `run` or `flexagg run` wrote.

    Returns
    -------
    Result
        The figures and tables, with times in the run's zone.

    Raises
    ------
    InputError
        If a file is missing or damaged, or if the folder has another `format_version`.

    Examples
    --------
    >>> _ = flexagg.run("small", {"time.step_minutes": 240}, strategies=["app"], out="day")
    >>> list(flexagg.load_result("day").strategies)
    ['app']
    """
    root = Path(folder)
    details = read_versioned(root / SUMMARY, FORMAT_VERSION)

    def table(path: Path) -> pd.DataFrame:
        texts: Any = {"ev_id": unguarded, "name": unguarded}
        frame = pd.read_csv(path, converters=texts, float_precision="round_trip")
        for name in {"time", "arrival", "departure"} & set(frame.columns):
            frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601").dt.tz_convert(clock)
        return frame

    def tables(name: str) -> StrategyResult:
        offer = load_offer(root / name) if (root / name / OFFER).exists() else None
        taps = table(root / name / _TAPS) if (root / name / _TAPS).exists() else None
        frames: dict[str, Any] = {each: table(root / name / f"{each}.csv") for each in _TABLES}
        with np.load(root / name / "flows.npz", allow_pickle=False) as flows:
            return StrategyResult(**frames, **flows, offer=offer, taps=taps)

    try:
        clock = Horizon.of(**details["horizon"]).timezone
        strategies = {name: tables(name) for name in details["strategies"]}
        common = {each: table(root / f"{each}.csv") for each in COMMON_TABLES}
        return Result(details, strategies=strategies, reference=tables(REFERENCE), **common)
    except DAMAGED_ARCHIVE as error:
        raise InputError(f"{root} is not a whole result folder: {error}") from None
