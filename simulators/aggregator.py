"""The Aggregator simulator: learns the fleet through mosaik, plans, and sends set-points."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.cosim.messages import arrays_from_message, flows_from_message, plan_to_message, record_from_message
from flexagg.cosim.sent_values import of_the_day, sent_limits
from flexagg.fleet.state import FleetState
from flexagg.fleet.vehicles import Fleet
from flexagg.strategies.controller import Controller, maker
from flexagg.strategies.envelope import ZoneLimits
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
                "state": "The Fleet's `state`, time-shifted. A day's first holds the forecast to plan on.",
                "flows": "The Feeder's `flows`, time-shifted: the last step's measurements. Optional.",
                "day_ahead_price_per_mwh": "A list of the prices of the day's steps or of the run's, read at each "
                "day's first step. It replaces the scenario's, and `prices.fees` come on top.",
                "day_ahead_limit_kw": "Read likewise: a list of limits on what the fleet draws, or a dict with such a "
                "list for each of some zones of `aggregator.zones`. It becomes one of the strategy's `envelopes`.",
                "day_ahead_feed_in_limit_kw": "The same for what the fleet feeds in.",
                "envelopes": "The Operator's `envelopes`.",
                "price_per_mwh": "The price of this step, for the strategy's `now`. The plan does not see it.",
                "power_limit_kw": "An operator's limit on the fleet's power, expected to last until it changes. "
                "Of several, the lowest counts.",
            },
            outputs={
                "setpoints_kw": "A list with a value for each vehicle of `state`.",
                "plan_kw": "What was bought for this step; NaN if the strategy has no plan.",
                "plan": "The day's `power_kw`, `offer`, `bottlenecks` and `notes`, or None.",
                "seconds": "The time that the strategy has spent on this day, under `plan` and `dispatch`.",
                "cut_back_kwh": "The energy that this day's set-points have lost to the envelopes so far.",
            },
        )
    }

    def _create(self, strategy: str | type[Strategy] = "app", progress: bool = False) -> CreateResult:
        name, kind = load_strategy(strategy)
        self._strategy, self._progress = (name, maker(kind)), progress
        self._sent_per_mwh: Floats | None = None
        return {"eid": _EID, "type": _EID}

    def _step(self, step: int, inputs: InputData) -> None:
        state, flows = only(inputs, _EID, "state"), only(inputs, _EID, "flows")
        if state is None or (step == 0 and "forecast" not in state):
            raise InputError("The Aggregator has not heard from a Fleet. Use flexagg.simulators.connect.")
        if step == 0:
            day = self._today.day(
                arrays_from_message(Fleet, state["forecast"]), self._sent_prices(inputs), progress=self._progress
            )
            if day.grid and flows:
                day = replace(day, grid=day.grid.starting_at(flows_from_message(flows).tap_pos[0]))
            self._controller = Controller(*self._strategy, day, self._limits(inputs, state.get("fleet")))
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

    def _sent_prices(self, inputs: InputData) -> Floats | None:
        """The run's prices up to this day, if another simulator has sent any."""
        if (given := only(inputs, _EID, "day_ahead_price_per_mwh")) is not None:
            if self._sent_per_mwh is None:
                self._sent_per_mwh = self._inputs.prices.price_per_mwh.copy()
            self._sent_per_mwh[self._today.steps] = of_the_day(given, self._today, "day_ahead_price_per_mwh")
        return self._sent_per_mwh

    def _limits(self, inputs: InputData, fleet: str | None) -> list[ZoneLimits]:
        limits = [
            sent_limits(value, self._today, attr, feeding="feed" in attr)
            for attr in ("day_ahead_limit_kw", "day_ahead_feed_in_limit_kw")
            for value in sent(inputs, _EID, attr)
        ]
        envelopes = [each[fleet] for each in sent(inputs, _EID, "envelopes") if fleet in each]
        return limits + [record_from_message(ZoneLimits, each) for each in envelopes]

    def _output(self, eid: str, attr: str) -> Any:
        if attr == "setpoints_kw":
            return self._setpoints_kw.tolist()
        seconds = {"plan": self._controller.plan_seconds, "dispatch": self._controller.dispatch_seconds}
        cut_back_kwh = self._controller.cut_back_kwh
        return {"plan_kw": self._plan_kw, "plan": self._plan, "seconds": seconds, "cut_back_kwh": cut_back_kwh}[attr]


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(AggregatorSimulator())
