"""One contender's days, added up into the figures, the notes and the tables of its run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Floats, Ints
from flexagg.base.horizon import date_label
from flexagg.base.notes import CaseNotes, Note, gathered
from flexagg.core.settlement import Ledger
from flexagg.flexibility.model.offer import Offer
from flexagg.grid.limits.assessment import by_element
from flexagg.inputs.day_inputs import RunOrDay, run_of
from flexagg.metrics.faults import Fault
from flexagg.metrics.fleet import count_vehicles
from flexagg.metrics.full_call import with_deliverable_share
from flexagg.metrics.money import with_saving
from flexagg.metrics.street import with_added_peaks
from flexagg.results.details import ExtremeDetails
from flexagg.results.figures import FEEDER_EXTREMES, Figure, Figures, over_days
from flexagg.results.run_result import StrategyResult
from flexagg.runs.day_record import DayRecord, Detail, Measures
from flexagg.runs.tables import DayTables, peaks_table, taps_table
from flexagg.strategies.interface import Bottleneck

# The decimals of a schedule's kW. A year has millions of rows: a milliwatt is exact enough, and keeps its file small.
_SCHEDULE_DECIMALS = {Detail.EVERYTHING: 10, Detail.TABLES: 6}
# A long run lists only its largest bottlenecks.
_MOST_BOTTLENECKS = 100


class Accumulator:
    """Reads the records of a period's days once, in their order, and keeps only what a result holds.

    The period is the whole run, or one of its days.
    """

    def __init__(self, period: RunOrDay, records: Iterable[DayRecord], detail: Detail) -> None:
        self._period = period
        self._run = run_of(period)
        self._detail = detail
        self._first_steps = np.cumsum([0, *(day.steps for day in period.horizon.days)]).tolist()
        self.days: list[Measures] = []
        self.dispatch_seconds = 0.0
        """The time that the strategy under test spent on its set-points."""
        self.offers: list[Offer | None] = []
        """Each day's offer of the strategy under test, if everything is kept."""
        self._tables: list[DayTables] = []
        self._schedule_parts: dict[str, list[np.ndarray]] = {"step": [], "row": [], "power_kw": []}
        self._handed_rows: list[Ints] = []
        self._handed_kwh: list[Floats] = []
        self._ledger: Ledger | None = None
        self._is_short = np.zeros(len(self._run.stays.actual), bool)
        for record in records:
            self._add(record)

    @property
    def figures(self) -> Figures:
        total = with_added_peaks(over_days([day.figures for day in self.days]))
        # The feeder without vehicles costs nothing, and has no such figure.
        if Figure.COST not in total:
            return total
        total = with_deliverable_share(total)
        return with_saving(total) | self._distinct_vehicles(self.days[0].figures, self._run.came)

    @property
    def aggregator_figures(self) -> list[Figures]:
        by_aggregator = zip(*(day.aggregator_figures for day in self.days), strict=True)
        found = []
        for owner, own_days in enumerate(by_aggregator):
            is_own = self._run.came & (self._run.owner == owner)
            found.append(with_saving(over_days(own_days)) | self._distinct_vehicles(own_days[0], is_own))
        return found

    @property
    def group_figures(self) -> list[Figures]:
        by_group = zip(*(day.group_figures for day in self.days), strict=True)
        found = []
        for number, own_days in enumerate(by_group):
            is_own = self._run.came & (self._run.group_number == number)
            found.append(over_days(own_days) | self._distinct_vehicles(own_days[0], is_own))
        return found

    @property
    def notes(self) -> list[Note]:
        dates = [f"on {date_label(day.start)}" for day in self._period.horizon.days]
        return gathered([CaseNotes(date, day.notes) for date, day in zip(dates, self.days, strict=True)], "days")

    @property
    def later_base_load_notes(self) -> list[Note]:
        """What the base load's notes of later days add to those of the first, such as holidays."""
        first_of_kind: dict[str, Note] = {}
        for day in self.days:
            for note in day.base_load_notes:
                first_of_kind.setdefault(note.key, note)
        told = {note.key for note in self.days[0].base_load_notes}
        return [note._replace(topic="Feeder") for key, note in first_of_kind.items() if key not in told]

    @property
    def faults(self) -> list[Fault]:
        return list(dict.fromkeys(fault for day in self.days for fault in day.faults))

    @property
    def transformer_loading_percent(self) -> Floats:
        """[step, transformer]"""
        return np.concatenate([day.transformer_loading_percent for day in self.days])

    @property
    def worst(self) -> dict[str, ExtremeDetails]:
        """Where and when each of the feeder's extreme figures was reached."""
        found = {}
        for figure, number in self._days_of_extremes().items():
            extreme = self.days[number].worst[figure].copy()
            extreme["step"] += self._first_steps[number]
            found[figure.value] = extreme
        return found

    @property
    def bottlenecks(self) -> list[Bottleneck]:
        """The plans' bottlenecks, with the steps of the period. Those that leave most unserved come first."""
        found = []
        for day, first_step in zip(self.days, self._first_steps, strict=False):
            for bottleneck in day.bottlenecks:
                found.append(replace(bottleneck, steps=tuple(first_step + step for step in bottleneck.steps)))
        found = self._with_each_lack_once(found)
        found.sort(key=lambda each: -each.unserved_kwh)
        return found if self._detail is Detail.EVERYTHING else found[:_MOST_BOTTLENECKS]

    @property
    def most_severe_day(self) -> int:
        """The day that takes the feeder farthest past a limit, or else nearest to one."""
        return int(np.argmax([day.severity for day in self.days]))

    @property
    def extreme_steps(self) -> dict[int, list[int]]:
        """For each day that holds any of the feeder's extremes, the steps of that day which do."""
        found: dict[int, set[int]] = {}
        for figure, number in self._days_of_extremes().items():
            found.setdefault(number, set()).add(self.days[number].extreme_steps[figure])
        return {number: sorted(steps) for number, steps in found.items()}

    def tables(self) -> StrategyResult:
        """The tables that every result has. This lets go of the schedule's arrays, so call it once."""
        days = self._tables
        short = _joined([day.short for day in days])
        tap_pos = np.concatenate([day.tap_pos for day in self.days])
        return StrategyResult(
            steps=_joined([day.steps for day in days]),
            schedule=self._schedule(),
            bus_power=_joined([day.bus_power for day in days]),
            violations=_joined([day.violations for day in days]),
            elements=by_element(_joined([day.elements for day in days]), "worst"),
            short=short.sort_values("unserved_kwh", ascending=False, ignore_index=True),
            voltage_pu=np.concatenate([day.voltage_pu for day in days]),
            loading_percent=np.concatenate([day.loading_percent for day in days]),
            taps=taps_table(self._run.feeder, self._period.horizon, tap_pos),
            carried=self._carried(),
            reserve_revenue=self._reserve_revenue(),
            peaks=peaks_table(self._run, self._ledger) if self._period is self._run else None,
        )

    def _distinct_vehicles(self, first_day: Figures, stays: Bools) -> Figures:
        """The counts of the vehicles of these stays, in which a vehicle that comes on many days is one."""
        if len(self.days) == 1:
            return {figure: first_day[figure] for figure in (Figure.DISTINCT_VEHICLES, Figure.DISTINCT_VEHICLES_SHORT)}
        return {
            Figure.DISTINCT_VEHICLES: count_vehicles(self._run, stays),
            Figure.DISTINCT_VEHICLES_SHORT: count_vehicles(self._run, stays & self._is_short),
        }

    def _with_each_lack_once(self, bottlenecks: list[Bottleneck]) -> list[Bottleneck]:
        """A lack that is carried stands in each later plan again. The bottlenecks then share what is unserved."""
        planned_kwh = sum(each.unserved_kwh for each in bottlenecks)
        unserved_kwh = self.figures.get(Figure.UNSERVED, 0)
        some_is_carried = any((carried_kwh > 0).any() for carried_kwh in self._handed_kwh)
        if not some_is_carried or planned_kwh <= unserved_kwh:
            return bottlenecks
        return [replace(each, unserved_kwh=each.unserved_kwh * unserved_kwh / planned_kwh) for each in bottlenecks]

    def _add(self, record: DayRecord) -> None:
        for each in record.aggregators:
            self._is_short[each.account.rows] |= each.account.unserved_kwh > 0
        if record.aggregators:
            self.dispatch_seconds += record.aggregators[0].dispatch_seconds
        if record.tables is not None:
            self._tables.append(record.tables)
        if record.tables is not None and record.aggregators:
            self._add_schedule(record)
            self._handed_rows += [each.account.handed_rows for each in record.aggregators]
            self._handed_kwh += [each.account.handed_kwh for each in record.aggregators]
        if self._detail is Detail.EVERYTHING:
            self.offers.append(record.offer)
        self._ledger = record.ledger
        self.days.append(record.measures)

    def _add_schedule(self, record: DayRecord) -> None:
        """Keep the cells of the day's schedule, by step and then by stay."""
        number = len(self.days)
        day_steps = self._period.horizon.days[number].steps
        step = np.concatenate([each.cells % day_steps for each in record.aggregators])
        row = np.concatenate([each.account.rows[each.cells // day_steps] for each in record.aggregators])
        power_kw = np.concatenate([each.power_kw for each in record.aggregators])
        power_kw = power_kw.round(_SCHEDULE_DECIMALS[self._detail])
        order = np.lexsort((row, step))
        kept = order[power_kw[order] != 0]
        self._schedule_parts["step"].append((self._first_steps[number] + step[kept]).astype(np.int32))
        self._schedule_parts["row"].append(row[kept].astype(np.int32))
        self._schedule_parts["power_kw"].append(power_kw[kept])

    def _schedule(self) -> pd.DataFrame:
        def joined(name: str, dtype: type) -> np.ndarray:
            return np.concatenate([np.zeros(0, dtype), *self._schedule_parts.pop(name)])

        columns = {
            "time": self._period.horizon.times[joined("step", np.int32)],
            "ev_id": self._run.stays.actual.ev_id[joined("row", np.int32)],
            "power_kw": joined("power_kw", float),
        }
        return pd.DataFrame(columns, copy=False)

    def _carried(self) -> pd.DataFrame | None:
        if not any(len(rows) for rows in self._handed_rows):
            return None
        ev_id = self._run.stays.actual.ev_id[np.concatenate(self._handed_rows)]
        return pd.DataFrame({"ev_id": ev_id, "carried_kwh": np.concatenate(self._handed_kwh)})

    def _reserve_revenue(self) -> pd.DataFrame | None:
        by_day = _joined([day.reserve_revenue for day in self._tables])
        if by_day.empty:
            return None
        by_vehicle = by_day.groupby("vehicle", as_index=False).sum()
        return by_vehicle.sort_values("reserve_revenue", ascending=False, kind="stable", ignore_index=True)

    def _days_of_extremes(self) -> dict[Figure, int]:
        """For each of the feeder's extreme figures that is known, the first day on which it was reached."""
        found: dict[Figure, int] = {}
        for figure, extreme in self.figures.items():
            if figure in FEEDER_EXTREMES and not np.isnan(extreme):
                found[figure] = [day.figures[figure] for day in self.days].index(extreme)
        return found


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    # The columns of a table without rows have no types to go by.
    filled = [table for table in tables if len(table)]
    return pd.concat(filled or tables[:1], ignore_index=True)
