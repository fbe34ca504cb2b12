"""The Fleet simulator: generates or loads the vehicles, and draws what is physically possible."""

from __future__ import annotations

from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData

from flexagg.cosim.messages import Message, arrays_to_message

from .base import Model, ScenarioSimulator, only


class FleetSimulator(ScenarioSimulator):
    MODELS: ClassVar[dict[str, Model]] = {
        "Fleet": Model(
            params={
                "buses": "Make a `FleetBus` child for each bus with vehicles (default: true).",
                "vehicles": "Make a `Vehicle` child for each vehicle (default: false).",
            },
            inputs={
                "setpoints_kw": "A list with a value for each vehicle of the last `state`. "
                "Without it, vehicles charge on arrival."
            },
            outputs={
                "state": "The vehicles at the start of the next step: the per-vehicle fields of `Now`, as "
                "lists. The first is the entity's `extra_info['state']`, and holds the `forecast` too.",
                "draws": "The lists `bus`, `phases` and `power_kw`, with an entry a vehicle.",
                "power_kw": "What the whole fleet draws.",
                "impossible_setpoints": "How many set-points have been clipped so far.",
            },
        ),
        "FleetBus": Model(
            outputs={
                "P_load[MW]": "What the vehicles at the bus `extra_info['index']` draw.",
                "Q_load[MVar]": "Their reactive power.",
            }
        ),
        "Vehicle": Model(
            inputs={"setpoint_kw": "Takes the place of this vehicle's entry in `setpoints_kw`."},
            outputs={
                "power_kw": "What the vehicle `extra_info['ev_id']` draws.",
                "energy_kwh": "What it has drawn, this step included.",
            },
        ),
    }

    def _create(self, buses: bool = True, vehicles: bool = False) -> CreateResult:
        real_day = self._inputs.real_day
        at_bus, phases = real_day.actual.places
        self._places: Message = {"bus": at_bus.tolist(), "phases": phases.tolist()}
        self._buses, self._bus_of = np.unique(at_bus, return_inverse=True)
        self._player = self._inputs.player()
        self._state = self._player.state()
        children: list[Any] = []
        if buses:
            children += [
                {"eid": f"FleetBus-{bus}", "type": "FleetBus", "extra_info": {"index": bus}}
                for bus in self._buses[self._buses >= 0].tolist()
            ]
        if vehicles:
            children += [
                {"eid": f"Vehicle-{row}", "type": "Vehicle", "extra_info": {"ev_id": str(ev_id), "bus": bus}}
                for row, (ev_id, bus) in enumerate(zip(real_day.actual.ev_id, self._places["bus"], strict=True))
            ]
        first = arrays_to_message(self._state) | {"forecast": arrays_to_message(real_day.forecast)}
        return {"eid": "Fleet", "type": "Fleet", "children": children, "extra_info": {"state": first}}

    def _step(self, step: int, inputs: InputData) -> None:
        horizon = self._inputs.horizon
        given = only(inputs, "Fleet", "setpoints_kw")
        setpoints_kw = self._state.at_once_kw(horizon.step_hours) if given is None else np.array(given, float)
        for eid in inputs.keys() - {"Fleet"}:
            row, value = int(eid.removeprefix("Vehicle-")), only(inputs, eid, "setpoint_kw")
            if value is not None and row < len(setpoints_kw):
                setpoints_kw[row] = value
        self._power_kw = self._player.draw(setpoints_kw)
        self._bus_kw = np.bincount(self._bus_of, self._power_kw)
        if step + 1 < horizon.steps:
            self._state = self._player.state()

    def _output(self, eid: str, attr: str) -> Any:
        model, _, number = eid.partition("-")
        if model == "Vehicle":
            return float({"power_kw": self._power_kw, "energy_kwh": self._player.delivered_kwh}[attr][int(number)])
        if model == "FleetBus":
            power_mw = self._bus_kw[np.searchsorted(self._buses, int(number))] / 1000
            return float(power_mw * {"P_load[MW]": 1, "Q_load[MVar]": self._inputs.scenario.grid.ev_kvar_per_kw}[attr])
        if attr == "state":
            return arrays_to_message(self._state)
        if attr == "draws":
            return self._places | {"power_kw": self._power_kw.tolist()}
        return float(self._power_kw.sum()) if attr == "power_kw" else self._player.impossible_setpoints


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(FleetSimulator())
