"""A run's own listener, which hands each step's values to a function in the same process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from mosaik_api_v3.types import CreateResult, InputData

from .base import Model, ScenarioSimulator, only


class RecorderSimulator(ScenarioSimulator):
    MODELS: ClassVar[dict[str, Model]] = {
        "Recorder": Model(
            params={"record": ""},
            inputs=dict.fromkeys(("draws", "impossible_setpoints", "plan", "seconds", "flows"), ""),
        )
    }

    def _create(self, record: Callable[[int, dict[str, Any]], None]) -> CreateResult:
        self._record = record
        return {"eid": "Recorder", "type": "Recorder"}

    def _step(self, step: int, inputs: InputData) -> None:
        self._record(step, {attr: only(inputs, "Recorder", attr) for attr in self.MODELS["Recorder"].inputs})

    def _output(self, eid: str, attr: str) -> Any:
        raise KeyError(attr)
