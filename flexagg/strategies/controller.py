"""Run a strategy, anyone's, and hold it to the interface."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.errors import FlexaggError, RunError
from flexagg.fleet.state import FleetState
from flexagg.grid.flows import Flows
from flexagg.strategies.interface import Day, Now, Plan, Strategy


class StrategyError(RunError):
    """A strategy raised, or answered with something that is no plan or no set-points."""


class _BadAnswerError(Exception):
    pass


class Controller:
    """Makes the strategy and has it plan; then `dispatch` is called once a step."""

    def __init__(self, name: str, make: Callable[[], Strategy], day: Day) -> None:
        self._name, self._day = name, day
        self.dispatch_seconds = 0.0
        # Copies, so that what one strategy does to its arrays cannot reach another.
        own_day = replace(day, fleet=deepcopy(day.fleet), price_per_mwh=day.price_per_mwh.copy())
        started = time.perf_counter()
        with self._blamed("while planning"):
            self._strategy = make()
            self.plan = self._checked_plan(self._strategy.plan(own_day))
        self.plan_seconds = time.perf_counter() - started

    def dispatch(
        self,
        step: int,
        state: FleetState,
        measure: Callable[[], Flows | None],
        price_per_mwh: float | None = None,
        power_limit_kw: float = np.inf,
    ) -> Floats:
        """The set-points for a step. `measure` gives the step before's power flow, if the strategy asks."""
        horizon = self._day.horizon
        now = Now(
            **{name: values.copy() for name, values in vars(state).items()},
            step=step,
            step_hours=horizon.step_hours,
            time=horizon.time(step),
            price_per_mwh=float(self._day.price_per_mwh[step]) if price_per_mwh is None else price_per_mwh,
            power_limit_kw=power_limit_kw,
            _measure=lambda: self._at_vehicles(measure(), state),
        )
        started = time.perf_counter()
        with self._blamed(f"at step {step} ({now.time:%a %H:%M})"):
            setpoints = _numbers(self._strategy.dispatch(now), len(state.ev_id), "dispatch", "vehicle")
        self.dispatch_seconds += time.perf_counter() - started
        return setpoints

    def _at_vehicles(self, flows: Flows | None, state: FleetState) -> tuple[Flows, Floats] | None:
        if flows is None:
            return None
        if self._day.grid is None or (state.bus < 0).any():
            return flows, np.full(len(state.bus), np.nan)
        voltage_pu = flows.voltage_pu[0, self._day.grid.feeder.positions(state.bus)]
        lowest_pu = voltage_pu.min(axis=1)
        if voltage_pu.shape[1] > 1:
            for column, phase in enumerate("abc"):
                lowest_pu = np.where(state.phases == phase, voltage_pu[:, column], lowest_pu)
        return flows, lowest_pu

    def _checked_plan(self, answer: object) -> Plan | None:
        if answer is None:
            return None
        steps = self._day.horizon.steps
        if isinstance(answer, Plan):
            return replace(answer, power_kw=_numbers(answer.power_kw, steps, "plan", "step"))
        return Plan(_numbers(answer, steps, "plan", "step"))

    @contextmanager
    def _blamed(self, when: str) -> Iterator[None]:
        try:
            yield
        except (FlexaggError, _BadAnswerError) as error:
            raise StrategyError(f"Strategy '{self._name}' failed {when}: {error}") from error
        except (Exception, SystemExit) as error:
            raise StrategyError(f"Strategy '{self._name}' failed {when}:\n{own_traceback(error)}") from error


def own_traceback(error: BaseException) -> str:
    """The traceback from where this package handed over to the strategy's code."""
    report = traceback.TracebackException.from_exception(error)
    outside = (__file__, "contextlib.py", "loading.py", "<frozen importlib._bootstrap>", "_bootstrap_external>")
    while report.stack and report.stack[0].filename.endswith(outside):
        del report.stack[0]
    return "".join(report.format()).rstrip()


def _numbers(answer: Any, count: int, method: str, each: str) -> Floats:
    expected = f"it must return {count:,} numbers in kW, one for each {each}"
    try:
        if answer is None or np.iscomplexobj(answer):
            raise TypeError
        values = np.array(answer, float)
    except (TypeError, ValueError):
        raise _BadAnswerError(f"{method}() returned {type(answer).__name__}; {expected}.") from None
    if values.shape != (count,):
        raise _BadAnswerError(f"{method}() returned the shape {values.shape}; {expected}.")
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        value = "NaN" if np.isnan(values[wrong[0]]) else "infinity"
        raise _BadAnswerError(f"{method}() returned {value} for {each} {wrong[0]}; {expected}.")
    return values
