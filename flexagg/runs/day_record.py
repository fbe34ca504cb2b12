"""What is kept of a played day: its figures, its tables, and enough to solve its power flows again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, cast

import numpy as np

from flexagg.base.arrays import Complexes, Floats, Ints
from flexagg.base.notes import Note
from flexagg.core.outcome import AggregatorDay, DayOutcome
from flexagg.core.settlement import Ledger
from flexagg.fleet.day_by_day import Account
from flexagg.flexibility.model.offer import Offer
from flexagg.grid.limits.assessment import Assessment
from flexagg.grid.power_flow.flows import Flows
from flexagg.inputs.day_inputs import DayInputs
from flexagg.metrics.faults import Fault, faults_of
from flexagg.metrics.fleet import aggregator_figures, fleet_figures
from flexagg.metrics.full_call import FullCall, judge_full_call
from flexagg.metrics.groups import group_figures
from flexagg.metrics.outcome_notes import day_notes
from flexagg.metrics.street import street_figures
from flexagg.results.details import ExtremeDetails
from flexagg.results.figures import Figures, from_names
from flexagg.runs.tables import DayTables, day_tables
from flexagg.strategies.calls import Calls
from flexagg.strategies.interface import Bottleneck, Plan


class Detail(Enum):
    """How much a run keeps of each day."""

    FIGURES = auto()
    """No tables, as for a study's row."""
    TABLES = auto()
    """Tables, but no values for each bus and step."""
    EVERYTHING = auto()


class AggregatorRecord(NamedTuple):
    """An `AggregatorDay` whose schedule, which is mostly zeros, is kept as its other cells."""

    plan: Plan | None
    account: Account
    cells: Ints
    """Flat positions in the [stay, step] schedule."""
    power_kw: Floats
    cut_back_kwh: float
    dispatch_seconds: float
    calls: Calls | None

    @classmethod
    def of(cls, played: AggregatorDay) -> AggregatorRecord:
        cells = np.flatnonzero(played.schedule_kw)
        return cls(
            # The part of `full_call_kw` that counts is kept with the calls.
            plan=played.plan and replace(played.plan, full_call_kw=None),
            account=played.account,
            cells=cells,
            power_kw=played.schedule_kw.ravel()[cells],
            cut_back_kwh=played.cut_back_kwh,
            dispatch_seconds=played.dispatch_seconds,
            calls=played.calls,
        )

    def unpacked(self, steps: int) -> AggregatorDay:
        schedule_kw = np.zeros((len(self.account.rows), steps))
        schedule_kw.flat[self.cells] = self.power_kw
        return AggregatorDay(self.plan, schedule_kw, self.account, self.cut_back_kwh, self.dispatch_seconds, self.calls)


@dataclass(frozen=True, eq=False, kw_only=True)
class Measures:
    """What was measured on a day. It is small, so a run holds that of all its days."""

    figures: Figures
    severity: float
    """See `Assessment.severity`."""
    tap_pos: Floats
    transformer_loading_percent: Floats
    base_load_notes: Sequence[Note]
    extreme_steps: Mapping[str, int]
    """The step in which each of the extreme figures was reached."""
    worst: Mapping[str, ExtremeDetails]
    """Where and when the extreme figures were reached. It is left out along with the tables."""
    aggregator_figures: Sequence[Figures] = ()
    group_figures: Sequence[Figures] = ()
    """They are left out along with the tables."""
    bottlenecks: Sequence[Bottleneck] = ()
    faults: Sequence[Fault] = ()
    notes: Sequence[Note] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class DayRecord:
    """The day without vehicles has no `aggregators`."""

    measures: Measures
    tables: DayTables | None
    reference_tap_pos: Floats | None
    """As in the day's `DayInputs`."""
    aggregators: Sequence[AggregatorRecord] = ()
    operator_notes: Sequence[Note] = ()
    held_caps_kw: Mapping[int, float] | None = None
    ledger: Ledger | None = None
    """What the meters have been billed for, this day included."""

    @property
    def offer(self) -> Offer | None:
        """The offer of the strategy under test, if it made one."""
        plan = self.aggregators[0].plan if self.aggregators else None
        return plan.offer if plan else None


def record_of(outcome: DayOutcome, detail: Detail) -> DayRecord:
    today = outcome.day
    assessment = Assessment(today.grid, outcome.flows)
    by_aggregator = aggregator_figures(outcome)
    of_the_feeder = _feeder_measures(today, assessment, outcome.ev_kva, detail)
    measures = replace(
        of_the_feeder,
        figures=fleet_figures(outcome, by_aggregator) | of_the_feeder.figures,
        aggregator_figures=by_aggregator,
        group_figures=() if detail is Detail.FIGURES else group_figures(outcome),
        bottlenecks=outcome.bottlenecks,
        faults=faults_of(outcome, assessment),
        notes=day_notes(outcome),
    )
    full_call = judge_full_call(outcome)
    if full_call is not None:
        measures = replace(
            measures, figures=measures.figures | full_call.figures, notes=[*measures.notes, *full_call.notes]
        )
    return DayRecord(
        measures=measures,
        tables=_with_full_call(_tables(today, assessment, outcome, detail), full_call),
        reference_tap_pos=today.reference_tap_pos,
        aggregators=[AggregatorRecord.of(each) for each in outcome.aggregators],
        operator_notes=outcome.operator_notes,
        held_caps_kw=outcome.held_caps_kw,
        ledger=outcome.ledger,
    )


def record_without_vehicles(today: DayInputs, detail: Detail) -> DayRecord:
    assessment = Assessment(today.grid, today.grid.reference)
    return DayRecord(
        measures=_feeder_measures(today, assessment, None, detail),
        tables=_tables(today, assessment, None, detail),
        reference_tap_pos=today.reference_tap_pos,
    )


def outcome_from(today: DayInputs, record: DayRecord, day_before: DayRecord | None) -> DayOutcome:
    """The day as it was played. Its power flows are solved again, from the taps that it began with."""
    aggregators = [each.unpacked(today.horizon.steps) for each in record.aggregators]
    ev_kva = drawn_kva(today, aggregators, slice(None))
    # Of the step before, only the taps count.
    before = None
    if day_before is not None and today.feeder.taps_can_move:
        before = Flows.failed(day_before.measures.tap_pos[-1:], 0, 0, 0)
    flows = today.grid.flows(ev_kva, 0, before)
    ledger = None if day_before is None else day_before.ledger
    return DayOutcome(today, aggregators, flows, record.operator_notes, record.held_caps_kw, ledger)


def drawn_kva(today: DayInputs, aggregators: Sequence[AggregatorDay], steps: slice | Ints) -> Complexes:
    """The [step, bus, phase] power that all aggregators' vehicles drew in some of a day's steps."""
    rows = np.concatenate([each.account.rows for each in aggregators])
    bus, phases = today.run.stays.actual.places
    return today.grid.ev_kva(bus[rows], phases[rows], np.vstack([each.schedule_kw[:, steps] for each in aggregators]))


def _feeder_measures(today: DayInputs, assessment: Assessment, ev_kva: Complexes | None, detail: Detail) -> Measures:
    flows = assessment.flows
    worst = {} if detail is Detail.FIGURES else assessment.worst
    return Measures(
        figures=from_names(assessment.figures) | street_figures(today.grid, ev_kva),
        severity=assessment.severity,
        tap_pos=flows.tap_pos,
        transformer_loading_percent=flows.loading_percent[:, today.feeder.is_transformer],
        base_load_notes=today.grid.notes,
        extreme_steps=assessment.extreme_steps,
        worst=cast("dict[str, ExtremeDetails]", worst),
    )


def _with_full_call(tables: DayTables | None, full_call: FullCall | None) -> DayTables | None:
    if tables is None or full_call is None:
        return tables
    return tables._replace(steps=tables.steps.join(full_call.steps), reserve_revenue=full_call.revenue)


def _tables(today: DayInputs, assessment: Assessment, outcome: DayOutcome | None, detail: Detail) -> DayTables | None:
    if detail is Detail.FIGURES:
        return None
    return day_tables(today, assessment, outcome, in_detail=detail is Detail.EVERYTHING)
