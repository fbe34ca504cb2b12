"""Simulators that exchange values must agree on when time 0 is, and on how long a step lasts."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon


def clock_of(horizon: Horizon) -> dict[str, Any]:
    """As plain data, for an entity's `extra_info`."""
    seams = np.cumsum([day.steps for day in horizon.days[:-1]], dtype=int).tolist()
    return {"start": horizon.start.isoformat(), "step_minutes": horizon.step_minutes, "seams": seams}


def check_clocks(clocks: dict[str, dict[str, Any]]) -> None:
    """Refuse simulators, given by name, whose starts or steps differ."""
    if len({(datetime.fromisoformat(clock["start"]), clock["step_minutes"]) for clock in clocks.values()}) > 1:
        each = (f"{name} has steps of {c['step_minutes']} minutes from {c['start']}" for name, c in clocks.items())
        raise InputError(
            f"The simulators' clocks differ: {'; '.join(each)}. Give all the same time.start and time.step_minutes."
        )
    if len({tuple(clock["seams"]) for clock in clocks.values()}) > 1:
        raise InputError(f"The days of {', '.join(clocks)} differ. Give all the same time.days, hours and timezone.")
