"""What the simulators tell each other, as plain JSON data, so that they can run in separate processes."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Any, TypeAlias, TypeVar

import numpy as np

from flexagg.files.offers import offer_from_json, offer_to_json
from flexagg.fleet.state import FleetState
from flexagg.fleet.vehicles import Fleet
from flexagg.grid.flows import Flows
from flexagg.notes import Note
from flexagg.strategies.interface import Bottleneck, Plan

Message: TypeAlias = dict[str, Any]
_Arrays = TypeVar("_Arrays", Fleet, FleetState, Flows)
_NOT_FLOAT = {"ev_id": object, "phases": object, "bus": np.int64, "arrived": bool, "converged": bool}


def arrays_to_message(arrays: Fleet | FleetState | Flows) -> Message:
    """Each field as a list; a complex one as its `real` and `imag` lists."""
    message = {}
    for field in fields(arrays):
        values = getattr(arrays, field.name)
        if np.iscomplexobj(values):
            message[field.name] = {"real": values.real.tolist(), "imag": values.imag.tolist()}
        elif values is not None:
            message[field.name] = values.tolist()
    return message


def arrays_from_message(kind: type[_Arrays], message: Message) -> _Arrays:
    arrays: dict[str, Any] = {}
    for name in {field.name for field in fields(kind)} & message.keys():
        values = message[name]
        if isinstance(values, dict):
            arrays[name] = np.array(values["real"]) + 1j * np.array(values["imag"])
        else:
            arrays[name] = np.array(values, _NOT_FLOAT.get(name, float))
    return kind(**arrays)


def plan_to_message(plan: Plan | None) -> Message | None:
    if plan is None:
        return None
    return {
        "power_kw": plan.power_kw.tolist(),
        "offer": plan.offer and offer_to_json(plan.offer),
        "bottlenecks": [
            asdict(b) | {"index": int(b.index), "steps": [int(step) for step in b.steps]} for b in plan.bottlenecks
        ],
        "notes": [[note.text, bool(note.warning)] for note in plan.notes],
    }


def plan_from_message(message: Message | None) -> Plan | None:
    if message is None:
        return None
    return Plan(
        np.array(message["power_kw"], float),
        message["offer"] and offer_from_json(message["offer"]),
        [Bottleneck(**keys | {"steps": tuple(keys["steps"])}) for keys in message["bottlenecks"]],
        [Note(*note) for note in message["notes"]],
    )
