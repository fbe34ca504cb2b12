"""The main job: a scenario goes in, and a result comes out."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from flexagg.cosim.inputs import Inputs
from flexagg.cosim.scenario_file import ScenarioSource, load_scenario, to_toml
from flexagg.cosim.tabulation import tabulate
from flexagg.cosim.world import play
from flexagg.errors import InputError, RunError, announce
from flexagg.files.output import check_folder, whole_folder
from flexagg.files.result import REFERENCE, SUMMARY, Result, stored_strategies, write_result
from flexagg.files.writing import write_csv
from flexagg.report.look import FIGURES, PAGE
from flexagg.report.page import draw_report
from flexagg.strategies.built_in import check_ahead
from flexagg.strategies.controller import StrategyError
from flexagg.strategies.interface import Strategy
from flexagg.strategies.loading import load_strategy

_INPUTS, _REJECTED = "inputs", "rejected-sessions.csv"
_OWN_NAMES = (
    SUMMARY,
    "scenario.toml",
    "fleet.csv",
    "prices.csv",
    "buses.csv",
    "branches.csv",
    "grid.json",
    PAGE,
    FIGURES,
    REFERENCE,
    _INPUTS,
    _REJECTED,
)


def run(
    scenario: ScenarioSource = "default",
    overrides: Mapping[str, Any] | None = None,
    *,
    strategies: Sequence[str | type[Strategy]] | None = None,
    out: str | PathLike[str] | None = None,
    separate_processes: bool = False,
    progress: bool = False,
) -> Result:
    """Co-simulate a scenario under each strategy. With `out`, write the result folder and its report.

    A strategy that fails is listed in the result's `failures`; if all do, RunError is raised.
    """
    resolved = load_scenario(scenario, overrides)
    if strategies is not None:
        specs = [s if isinstance(s, str) else f"{s.__module__}:{s.__qualname__}" for s in strategies]
        resolved = load_scenario(resolved, {"strategies": specs})
    chosen = _by_name(resolved.strategies if strategies is None else strategies)
    if out is not None:
        check_folder(Path(out), [*_OWN_NAMES, *chosen])
    inputs = Inputs(resolved)
    notes = inputs.check()
    check_ahead(list(chosen), inputs.day(inputs.truth.forecast))
    announce(notes)
    outcomes, failures, known = {}, {}, len(notes)
    for name, spec in chosen.items():
        try:
            outcomes[name] = outcome = play(
                inputs, spec, separate_processes=separate_processes, progress=name * progress
            )
        except StrategyError as error:
            failures[name] = str(error)
        else:
            notes += [
                note._replace(text=f"{name}: {note.text}") for note in (outcome.plan.notes if outcome.plan else ())
            ]
    if not outcomes:
        raise RunError("\n".join(failures.values()))
    announce(notes[known:])
    result = tabulate(inputs, outcomes, failures, notes)
    if out is not None:
        _save(result, inputs, Path(out))
    return result


def _by_name(specs: Sequence[str | type[Strategy]]) -> dict[str, str | type[Strategy]]:
    chosen: dict[str, str | type[Strategy]] = {}
    for spec in specs:
        name = load_strategy(spec)[0]
        if name.casefold() in map(str.casefold, [*chosen, *_OWN_NAMES]):
            raise InputError(f"strategies: the name '{name}' is taken. Each needs its own, whatever its letter case.")
        chosen[name] = spec
    return chosen


def _save(result: Result, inputs: Inputs, folder: Path) -> None:
    import pandapower

    with whole_folder(folder, replaces=[*_OWN_NAMES, *stored_strategies(folder)]) as draft:
        copies: dict[Path, str] = {}

        def kept(path: Path) -> str:
            """Copy an input file in, so that the folder is enough to repeat the run."""
            if path not in copies:
                taken = any(other.name.casefold() == path.name.casefold() for other in copies)
                copies[path] = f"{_INPUTS}/{f'{len(copies)}-' * taken}{path.name}"
                (draft / _INPUTS).mkdir(exist_ok=True)
                shutil.copyfile(path, draft / copies[path])
            return copies[path]

        (draft / "scenario.toml").write_text(to_toml(inputs.scenario, kept), encoding="utf-8")
        pandapower.to_json(inputs.feeder.net, str(draft / "grid.json"))
        if len(inputs.source.rejected):
            write_csv(inputs.source.rejected, draft / _REJECTED)
        write_result(result, draft)
        draw_report(result, draft)
