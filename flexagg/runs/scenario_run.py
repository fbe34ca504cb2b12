"""The main job: a scenario goes in, and a result comes out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from flexagg.base.errors import InputError
from flexagg.base.notes import announce
from flexagg.inputs.run_inputs import RunInputs
from flexagg.report.from_folder import add_report
from flexagg.report.run.shared_warnings import said_once
from flexagg.results.details import notes_from
from flexagg.results.run_result import Result
from flexagg.results.safe_writing import check_folder
from flexagg.runs.comparison import compare
from flexagg.runs.folder import OWN_NAMES, save_run
from flexagg.runs.journal import journal_for
from flexagg.runs.pipeline import check_ahead
from flexagg.scenario.file import ScenarioSource, load_scenario
from flexagg.strategies.interface import Strategy
from flexagg.strategies.loading import StrategySpec, load_strategy


def run(
    scenario: ScenarioSource = "default",
    overrides: Mapping[str, Any] | None = None,
    *,
    strategies: Sequence[str | type[Strategy]] | None = None,
    out: str | PathLike[str] | None = None,
    separate_processes: bool = False,
    progress: bool = False,
    report: bool = True,
) -> Result:
    """Play a scenario's day or days under each strategy, and check them by AC power flow.

    Assumptions and cuts that can turn the verdict are issued as `FlexaggWarning`, and kept in the result's notes.

    Parameters
    ----------
    scenario : Scenario, dict, str or path, default "default"
        As for `load_scenario`.
    overrides : dict, optional
        Scenario keys to change, such as `{"fleet.size": 200}`.
    strategies : sequence of str or Strategy subclasses, optional
        Replaces the scenario's `strategies`.
    out : str or path, optional
        A folder for the result and its report. Without it, nothing is written. With it, a run of several days that
        was stopped goes on from its last finished day. If the report fails, the tables stay and a warning says so.
    separate_processes : bool, default False
        Run the simulators in mosaik, in processes of their own, whatever the key `stepper` says. Strategies must then
        be given by name.
    progress : bool, default False
        Show progress bars on standard error.
    report : bool, default True
        Draw the report and its figures. Without them the folder is written sooner, and `write_report` adds them later.

    Returns
    -------
    Result
        The figures and tables of each strategy. One that raised an error is listed in `failures` instead.

    Raises
    ------
    InputError
        If a key or a file is wrong, or `out` holds a file that would be lost. This is known before the day is played.
    RunError
        If a simulator dies, or no strategy finishes.

    Examples
    --------
    >>> result = flexagg.run("small", {"time.step_minutes": 240}, strategies=["immediate", "app"])
    >>> result.summary["cost"].idxmin()
    'app'
    """
    resolved = load_scenario(scenario, overrides)
    if strategies is not None:
        resolved = load_scenario(resolved, {"strategies": [_as_a_key(each) for each in strategies]})
    chosen = _by_name(resolved.strategies if strategies is None else strategies)
    folder = None if out is None else Path(out)
    if folder is not None:
        check_folder(folder, [*OWN_NAMES, *chosen])

    inputs = RunInputs(resolved)
    input_notes = check_ahead(inputs, list(chosen.values()))
    announce(input_notes)
    with journal_for(inputs, list(chosen.values()), folder) as journal:
        result = compare(inputs, chosen, input_notes, journal, separate_processes=separate_processes, progress=progress)
        later_notes = notes_from(result.details["notes"][len(input_notes) :])
        announce(said_once(later_notes, chosen))
        if folder is not None:
            save_run(result, inputs, folder)
            if report:
                announce(add_report(result, folder))
    return result


def _as_a_key(strategy: StrategySpec) -> str:
    """A strategy as a scenario's `strategies` name it."""
    return strategy if isinstance(strategy, str) else f"{strategy.__module__}:{strategy.__qualname__}"


def _by_name(strategies: Sequence[StrategySpec]) -> dict[str, StrategySpec]:
    """Each name becomes a folder, also where the file system ignores letter case."""
    chosen: dict[str, StrategySpec] = {}
    for strategy in strategies:
        name, _ = load_strategy(strategy)
        taken = {each.casefold() for each in (*chosen, *OWN_NAMES)}
        if name.casefold() in taken:
            raise InputError(f"strategies: the name '{name}' is taken. Each needs its own, whatever its letter case.")
        chosen[name] = strategy
    return chosen
