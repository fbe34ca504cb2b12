"""A run of several days, from its inputs to its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from flexagg.base.errors import RunError
from flexagg.base.notes import Note, announce, gathered, kind_of
from flexagg.config.inputs import Inputs
from flexagg.cosim.outcome_notes import dearer_than_no_plan, under
from flexagg.runs.charging_only import compared_with_charging_only, kept_figures
from flexagg.runs.days.joining import Track
from flexagg.runs.days.journal import Journal
from flexagg.runs.days.playing import Player, play_in_loops, play_in_processes, stored_day, stored_outcome
from flexagg.runs.tabulation import result_of, tabulate
from flexagg.storage.run_result import REFERENCE, Result
from flexagg.strategies.interface import Strategy

_CHARGING_ONLY = "{}, charging only"


def run_days(
    inputs: Inputs,
    chosen: Mapping[str, str | type[Strategy]],
    notes: list[Note],
    journal: Journal,
    *,
    separate_processes: bool,
    progress: bool,
) -> Result:
    compared = compared_with_charging_only(inputs, chosen)
    players = {_CHARGING_ONLY.format(name): Player(chosen[name], may_discharge=False) for name in compared}
    for name, spec in chosen.items():
        if separate_processes:
            play_in_processes(inputs, name, spec, journal, progress)
        else:
            players[name] = Player(spec)
    failed = play_in_loops(inputs, players, journal, progress)
    failures = {name: failed[name] for name in chosen if name in failed}
    if len(failures) == len(chosen):
        raise RunError("\n".join(failures.values()))

    def track(name: str) -> Track:
        return Track(inputs, (journal.read(name, number) for number in range(inputs.scenario.time.days)))

    reference = track(REFERENCE)
    later_notes = list(_new_on_later_days(reference, notes))
    facts, tables, severities = {}, {}, []
    for name in (name for name in chosen if name not in failures):
        own = track(name)
        facts[name], tables[name] = own.facts(), own.tables()
        severities.append([day["severity"] for day in own.days])
        dearer = dearer_than_no_plan(inputs, name, facts[name]["aggregators"][0])
        later_notes += under(name, [*gathered(own.notes_by_day(), "days").values(), *dearer])
    announce(later_notes)
    result = result_of(inputs, facts, tables, reference.figures, reference.tables(), notes + later_notes)
    result.details["failures"] = failures
    for name in (name for name in compared if not {name, _CHARGING_ONLY.format(name)} & failed.keys()):
        result.details.setdefault("charging_only", {})[name] = kept_figures(track(_CHARGING_ONLY.format(name)).figures)
    day = stored_day(inputs, journal, int(np.max(severities, axis=0).argmax()))
    outcomes = {name: stored_outcome(inputs, journal, name, day.number, day) for name in facts}
    return replace(result, worst_day=tabulate(day, outcomes, []))


def _new_on_later_days(reference: Track, notes: list[Note]) -> Iterator[Note]:
    """What the base load's notes add to the first day's, such as holidays."""
    seen = {kind_of(note.text) for note in notes}
    for note in (note for _, own in reference.notes_by_day() for note in own):
        if kind_of(note.text) not in seen:
            seen.add(kind_of(note.text))
            yield note._replace(topic="Feeder")
