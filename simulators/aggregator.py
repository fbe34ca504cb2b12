"""The Aggregator simulator: learns the fleet through mosaik, plans, and sends set-points."""

from __future__ import annotations

from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import per_step
from flexagg.cosim.messages import arrays_from_message, flows_from_message, plan_to_message
from flexagg.fleet.state import FleetState
from flexagg.fleet.vehicles import Fleet
from flexagg.strategies.controller import Controller
from flexagg.strategies.interface import Strategy
from flexagg.strategies.loading import load_strategy

from .base import Model, ScenarioSimulator, only, sent

_EID = "Aggregator"


class AggregatorSimulator(ScenarioSimulator):
    MODELS: ClassVar[dict[str, Model]] = {
        "Aggregator": Model(
            params={
                "strategy": "As in a scenario's `strategies`, or a class when in process (default: `app`).",
                "progress": "Show a progress bar while planning (default: false).",
            },
            inputs={
                "state": "The Fleet's `state`, time-shifted. The first one holds the forecast that is planned on.",
                "flows": "The Feeder's `flows`, time-shifted: the last step's measurements. Optional.",
                "day_ahead_price_per_mwh": "A list of all steps' prices, read at step 0. It replaces the scenario's.",
                "price_per_mwh": "The price of this step, for the strategy's `now`. The plan does not see it.",
                "power_limit_kw": "An operator's limit on the fleet's power, expected to last until it changes. "
                "Of several, the lowest counts.",
            },
            outputs={
                "setpoints_kw": "A list with a value for each vehicle of `state`.",
                "plan_kw": "What was bought for this step; NaN if the strategy has no plan.",
                "plan": "The day's `power_kw`, `offer`, `bottlenecks` and `notes`, or None.",
                "seconds": "The time that the strategy has spent so far, under `plan` and `dispatch`.",
            },
        )
    }

    def _create(self, strategy: str | type[Strategy] = "app", progress: bool = False) -> CreateResult:
        self._strategy, self._progress = load_strategy(strategy), progress
        return {"eid": _EID, "type": _EID}

    def _step(self, step: int, inputs: InputData) -> None:
        state, flows = only(inputs, _EID, "state"), only(inputs, _EID, "flows")
        if state is None or (step == 0 and "forecast" not in state):
            raise InputError("The Aggregator has not heard from a Fleet. Use flexagg.simulators.connect.")
        if step == 0:
            forecast = arrays_from_message(Fleet, state["forecast"])
            day = self._inputs.day(forecast, self._day_ahead_prices(inputs), progress=self._progress)
            self._controller = Controller(*self._strategy, day)
            self._plan = plan_to_message(self._controller.plan)
        limits_kw = [float(limit) for limit in sent(inputs, _EID, "power_limit_kw")]
        self._plan_kw = self._plan["power_kw"][step] if self._plan else np.nan
        self._setpoints_kw = self._controller.dispatch(
            step,
            arrays_from_message(FleetState, state),
            lambda: flows_from_message(flows) if flows else None,
            only(inputs, _EID, "price_per_mwh"),
            float(np.nanmin([*limits_kw, np.inf])),
        )

    def _day_ahead_prices(self, inputs: InputData) -> Floats | None:
        given = only(inputs, _EID, "day_ahead_price_per_mwh")
        # A copy: in process, the sender still holds its values.
        return None if given is None else per_step(given, self._inputs.horizon, "day_ahead_price_per_mwh").copy()

    def _output(self, eid: str, attr: str) -> Any:
        if attr == "setpoints_kw":
            return self._setpoints_kw.tolist()
        seconds = {"plan": self._controller.plan_seconds, "dispatch": self._controller.dispatch_seconds}
        return {"plan_kw": self._plan_kw, "plan": self._plan, "seconds": seconds}[attr]


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(AggregatorSimulator())
