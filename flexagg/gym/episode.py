"""One run, stepped from outside, and what each of its steps adds to the run's figures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.units import KWH_PER_MWH
from flexagg.core.simulation import Simulation
from flexagg.flexibility.model.costs import cost_of
from flexagg.grid.limits.breaches import find_breaches, quantities
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs
from flexagg.metrics.ageing import RunAgeing
from flexagg.results.figures import Figure, Figures
from flexagg.runs.accumulator import Accumulator
from flexagg.runs.day_record import DayRecord, Detail, record_of
from flexagg.runs.pipeline import JudgedRun
from flexagg.runs.refereeing import Ruling
from flexagg.strategies.interface import Day, Now, Strategy

AGENT = "agent"
"""The name under which the agent's notes are told."""
_ROUND_OFF_KWH = 1e-6


class Settlement(NamedTuple):
    """What one step adds to the run's figures. Over an episode, each field adds up to its figure.

    What a single step cannot tell, such as a charge on the peak or what competitors did, comes with a day's last step.

    Attributes
    ----------
    cost : float
        In the prices' currency.
    unserved_kwh : float
        What the vehicles lacked that left in this step.
    violation_steps : float
        1 if the vehicles broke a limit of the feeder or its power flow had no solution, and else 0.
    own_cost, own_unserved_kwh : float
        The parts of the agent's own vehicles. They differ from the whole only where there are competitors.

    Examples
    --------
    >>> env = flexagg.gym.ChargingEnv(reward=lambda settlement: -settlement.unserved_kwh)
    >>> _ = env.reset()
    >>> env.step([1])[1] == 0
    True
    """

    cost: float
    unserved_kwh: float
    violation_steps: float
    own_cost: float
    own_unserved_kwh: float


class Episode:
    """`day` and `now` are what a strategy would be handed. After the last step, `judged` has the run's figures."""

    def __init__(self, run: RunInputs) -> None:
        self._run = run
        self._records: list[DayRecord] = []
        self.judged: JudgedRun | None = None
        # The sums of all settlements so far, and of those of the finished days.
        self._settled = np.zeros(len(Settlement._fields))
        self._days_total = np.zeros(len(Settlement._fields))
        self._planned_days: list[Day] = []
        self._simulation = Simulation(run, _listener(self._planned_days))
        self._begin_day(DayInputs(run))

    def step(self, setpoints_kw: Floats) -> Settlement:
        self._simulation.step(setpoints_kw)
        added = self._settle_day() if self._simulation.is_day_over else self._settle_step()
        self._settled += added
        return Settlement(*added.tolist())

    def _begin_day(self, today: DayInputs) -> None:
        self._today = today
        self._unserved_today_kwh = 0.0
        self._simulation.begin_day(today)
        self.day = self._planned_days.pop()
        self._discharge_cost_per_mwh = self.day.discharge_cost_per_mwh
        self._observe()

    def _observe(self) -> None:
        self.now = self._simulation.observe()
        self._needed_kwh = self.now.energy_needed_kwh.copy()

    def _settle_step(self) -> Floats:
        """A payment on account for the step that has just been played. The day's end corrects it."""
        step = self.now.step
        needed_before_kwh = self._needed_kwh
        self._observe()
        drawn_kwh = self.now.last_power_kw * self.now.step_hours
        prices = self._today.prices
        price_per_mwh = prices.price_per_mwh[step] + prices.fee_per_mwh[step]
        cost = float(cost_of(drawn_kwh, price_per_mwh, self._discharge_cost_per_mwh[step])) / KWH_PER_MWH
        unserved_kwh = self._newly_unserved_kwh(needed_before_kwh, drawn_kwh)
        return np.array(Settlement(cost, unserved_kwh, self._is_violated(step), cost, unserved_kwh))

    def _newly_unserved_kwh(self, needed_before_kwh: Floats, drawn_kwh: Floats) -> float:
        """The fleet's account is slow to draw up, so it is asked only if a vehicle has left with a need."""
        known = len(needed_before_kwh)
        had_a_need = needed_before_kwh > drawn_kwh[:known] + _ROUND_OFF_KWH
        if not (had_a_need & (self.now.rated_power_kw[:known] == 0)).any():
            return 0.0
        before_kwh = self._unserved_today_kwh
        self._unserved_today_kwh = self._simulation.unserved_so_far_kwh()
        return self._unserved_today_kwh - before_kwh

    def _is_violated(self, step: int) -> bool:
        flows = self.now.flows
        assert flows is not None
        if not flows.converged.all():
            return True
        grid = self._today.grid
        if not any(quantity.is_past_limit().any() for quantity in quantities(grid, flows).values()):
            return False
        return any(breach.blamed.any() for breach in find_breaches(grid, flows, step).values())

    def _settle_day(self) -> Floats:
        """All that a run's own metrics have counted so far, less what has been settled. So the sums are theirs."""
        record = record_of(self._simulation.finish_day(), Detail.FIGURES)
        self._records.append(record)
        if not self._today.is_last:
            self._days_total += _amounts(record.measures.figures, record.measures.aggregator_figures[0])
            self._begin_day(self._today.next_day())
            return self._days_total - self._settled

        total = Accumulator(self._run, self._records, Detail.FIGURES)
        self.judged = JudgedRun(AGENT, total, RunAgeing.of(self._run, total.transformer_loading_percent), Ruling())
        return _amounts(total.figures, total.aggregator_figures[0]) - self._settled


def _amounts(figures: Figures, own: Figures) -> Floats:
    settlement = Settlement(
        cost=figures[Figure.COST],
        unserved_kwh=figures[Figure.UNSERVED],
        violation_steps=figures[Figure.VIOLATION_STEPS] + figures[Figure.FAILED_STEPS],
        own_cost=own[Figure.COST],
        own_unserved_kwh=own[Figure.UNSERVED],
    )
    return np.array(settlement, float)


def _listener(days: list[Day]) -> type[Strategy]:
    """A strategy that buys nothing ahead, and puts each `Day` that it is handed into this list."""

    class Listener(Strategy):
        def plan(self, day: Day) -> None:
            days.append(day)

        def dispatch(self, now: Now) -> Floats:
            raise AssertionError("The agent's set-points stand in for these.")

    return Listener
