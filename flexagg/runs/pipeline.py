"""The pipeline that every run goes through, whether it ends in a folder, a study's row or a scorecard.

check_ahead ─▶ playing.play ─▶ the journal's days ─▶ judge: add up, referee, age the transformers
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from flexagg.base.notes import Note
from flexagg.core.aggregator import day_ahead
from flexagg.core.fleet import FleetActor
from flexagg.inputs.assumptions import read_all
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs
from flexagg.metrics.ageing import RunAgeing
from flexagg.metrics.outcome_notes import dearer_than_no_plan, under
from flexagg.results.figures import Figure, Figures
from flexagg.runs.accumulator import Accumulator
from flexagg.runs.day_record import Detail
from flexagg.runs.foresight import Foresight, foresight_contender, foresight_of
from flexagg.runs.journal import Journal, scratch_journal
from flexagg.runs.playing import Contender, play
from flexagg.runs.refereeing import Ruling, referee_days
from flexagg.strategies.built_in import registry
from flexagg.strategies.controller import StrategyError
from flexagg.strategies.loading import StrategySpec, load_strategy


@dataclass(frozen=True, eq=False)
class JudgedRun:
    """All days of one contender."""

    name: str
    total: Accumulator
    ageing: RunAgeing
    ruling: Ruling
    foresight: Foresight = field(default_factory=Foresight)

    @property
    def figures(self) -> Figures:
        """The row of the summary."""
        return self.total.figures | self.ageing.figures() | self.foresight.figures

    @property
    def notes(self) -> list[Note]:
        """The notes on a strategy's days, without those on ageing."""
        under_test = self.total.aggregator_figures[0]
        dearer = dearer_than_no_plan(self.ageing.run, self.name, under_test)
        return under(self.name, [*self.ruling.disagreements, *self.total.notes, *dearer, *self.foresight.notes])

    @property
    def ageing_notes(self) -> list[Note]:
        return under(self.name, self.ageing.notes)


def check_ahead(run: RunInputs, strategies: Sequence[StrategySpec], *, with_short_peaks: bool = True) -> list[Note]:
    """Read everything, and refuse now what a strategy would refuse later. Returns how the inputs were read."""
    scenario = run.scenario
    everyone = [*strategies, *(each.strategy for each in scenario.competitors)]
    names = [load_strategy(spec)[0] for spec in everyone]
    if scenario.aggregator.method == "paper" and scenario.fleet.penetration is None:
        # Too large a fleet for that method shows without the feeder, which is slow to load.
        _check_first_day(replace(run, on_feeder=False), names)
    notes = read_all(run, with_short_peaks=with_short_peaks)
    _check_first_day(run, names)
    return notes


def added_up(run: RunInputs, journal: Journal, name: str, detail: Detail) -> Accumulator:
    return Accumulator(run, journal.records(name), detail)


def judge(run: RunInputs, journal: Journal, name: str, detail: Detail, *, with_referee: bool) -> JudgedRun:
    """Judge a contender that has played all of its days."""
    total = added_up(run, journal, name, detail)
    ruling = referee_days(run, journal, name, total, detail) if with_referee else Ruling()
    if ruling.disagreements:
        total = added_up(run, journal, name, detail)
    return JudgedRun(name, total, RunAgeing.of(run, total.transformer_loading_percent), ruling)


def with_its_foresight(
    judged: JudgedRun, journal: Journal, strategy: StrategySpec, failures: Mapping[str, str]
) -> JudgedRun:
    """A strategy's run with what foresight would have added, once its `foresight_contender` has been played too."""
    run = judged.ageing.run
    if not run.scenario.prices.is_forecast:
        return judged
    saving = judged.total.figures[Figure.SAVING]
    return replace(judged, foresight=foresight_of(run, journal, judged.name, strategy, saving, failures))


def play_and_judge(
    run: RunInputs, strategy: StrategySpec, *, with_referee: bool, with_foresight: bool = False
) -> JudgedRun:
    """The whole pipeline for one strategy, without tables. Raises a `StrategyError` if that fails."""
    name, _ = load_strategy(strategy)
    contenders = {name: Contender(strategy, Detail.FIGURES, run.scenario.stepper)}
    if with_foresight:
        contenders |= foresight_contender(run, name, strategy)
    with scratch_journal(run) as journal:
        failures = play(run, contenders, journal, progress=False)
        if name in failures:
            raise StrategyError(failures[name])
        judged = judge(run, journal, name, Detail.FIGURES, with_referee=with_referee)
        return with_its_foresight(judged, journal, strategy, failures) if with_foresight else judged


def _check_first_day(run: RunInputs, strategy_names: list[str]) -> None:
    first_day = DayInputs(run)
    for owner in range(len(run.scenario.competitors) + 1):
        registry.check_ahead(strategy_names, day_ahead(first_day, FleetActor(run, owner).forecast))
