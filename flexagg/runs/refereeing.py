"""pandapower's second opinion on the steps that decide a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Ints
from flexagg.base.horizon import date_label
from flexagg.base.notes import CaseNotes, Note, gathered
from flexagg.core.outcome import DayOutcome
from flexagg.grid.power_flow.referee import Agreement, referee
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs
from flexagg.results.details import RefereeDetails
from flexagg.runs.accumulator import Accumulator
from flexagg.runs.day_record import DayRecord, Detail, drawn_kva, record_of
from flexagg.runs.journal import Journal


class Ruling(NamedTuple):
    """What pandapower found. Both are empty where it was the engine itself."""

    agreements: Sequence[Agreement] = ()
    disagreements: Sequence[Note] = ()

    @classmethod
    def of(cls, agreement: Agreement | None, disagreements: Sequence[Note]) -> Ruling:
        """The ruling of one call of the `referee`."""
        return cls([agreement] if agreement else [], disagreements)


def refereed(outcome: DayOutcome) -> tuple[DayOutcome, Ruling]:
    """The day with the flows that stand, which are pandapower's if it disagrees."""
    flows, agreement, disagreements = referee(outcome.day.grid, outcome.ev_kva, outcome.flows)
    return replace(outcome, flows=flows), Ruling.of(agreement, disagreements)


def referee_days(run: RunInputs, journal: Journal, name: str, total: Accumulator, detail: Detail) -> Ruling:
    """Check a contender's most severe day, and the steps of other days that hold the run's extremes.

    An engine that is wrong once cannot tell which steps decide. So after a disagreement, every day is checked, and
    where pandapower disagrees, its flows replace that day's in the journal.
    """
    if run.feeder.engine_name == "pandapower":
        return Ruling()

    def check(number: int) -> Ruling:
        outcome, ruling = refereed(journal.outcome(name, number))
        if ruling.disagreements:
            journal.correct(name, number, record_of(outcome, detail), outcome)
        return ruling

    most_severe = total.most_severe_day
    of_the_most_severe = check(most_severe)
    rulings = {most_severe: of_the_most_severe}
    for number, steps in total.extreme_steps.items():
        if number != most_severe:
            rulings[number] = _ruling_on_steps(
                journal.inputs(name, number), journal.read(name, number), np.array(steps)
            )

    days = run.horizon.days
    if any(ruling.disagreements for ruling in rulings.values()):
        rulings = {
            number: of_the_most_severe if number == most_severe else check(number) for number in range(len(days))
        }
    agreements = [agreement for ruling in rulings.values() for agreement in ruling.agreements]
    cases = [CaseNotes(f"on {date_label(days[number].start)}", each.disagreements) for number, each in rulings.items()]
    return Ruling(agreements, gathered(cases, "days"))


def _ruling_on_steps(today: DayInputs, record: DayRecord, steps: Ints) -> Ruling:
    """Solve some steps of a finished day again, by the engine and by pandapower."""
    aggregators = [each.unpacked(today.horizon.steps) for each in record.aggregators]
    ev_kva = drawn_kva(today, aggregators, steps)
    grid = today.grid.only(steps)
    _, agreement, disagreements = referee(grid, ev_kva, grid.flows_at_taps(ev_kva, record.measures.tap_pos[steps]))
    return Ruling.of(agreement, disagreements)


def referee_details(engine: str, agreements: Sequence[Agreement]) -> RefereeDetails:
    """From one agreement or more."""
    return RefereeDetails(
        engine=engine,
        steps=sum(each.steps for each in agreements),
        voltage_pu=max(each.voltage_pu for each in agreements),
        loading_points=max(each.loading_points for each in agreements),
    )
