"""Which engine solves a net, and why."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from flexagg.base.arrays import Complexes, Floats
from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.control.taps import Taps
from flexagg.grid.power_flow.admittance import Admittance
from flexagg.grid.power_flow.current_engine import CurrentEngine
from flexagg.grid.power_flow.flows import Engine, Flows
from flexagg.grid.power_flow.pandapower_engine import PandapowerEngine
from flexagg.grid.power_flow.sequence_engine import SequenceEngine
from flexagg.grid.settings import GridSettings
from flexagg.grid.tables import FACTS_TABLES

# These hold a voltage or steer a flow, where the fast engines know only given powers and admittances.
_TABLES_ONLY_IN_PANDAPOWER = ("gen", "xward", "dcline", *FACTS_TABLES)
# The fast engines work as pandapower does with these values of its options, and know no others.
_FIXED_OPTIONS = {"trafo_loading": "current", "distributed_slack": False, "tdpf": False}


class EngineChoice(NamedTuple):
    """The engine that solves a feeder, and the note that tells the user why."""

    engine: Engine
    name: str
    pandapower: Callable[[], Engine]
    """Builds pandapower's engine when it is first asked for."""
    note: Note


class _FastEngine(NamedTuple):
    name: str
    description: str
    build: Callable[[Any, Admittance, Taps], Engine]
    """Raises `RuntimeError` if the engine does not take the net."""


def _power_grid_model_engine(net: Any, admittance: Admittance, taps: Taps) -> Engine:
    from power_grid_model.errors import PowerGridError

    from flexagg.grid.power_flow.power_grid_model_engine import PowerGridModelEngine

    try:
        return PowerGridModelEngine(net, admittance, taps)
    except PowerGridError as error:
        raise RuntimeError(str(error)) from error


_BALANCED = _FastEngine("current-iteration", "flexagg's own iteration on pandapower's nodal matrix", CurrentEngine)
_POWER_GRID_MODEL = _FastEngine("power-grid-model", "power-grid-model", _power_grid_model_engine)
_BY_PHASE = _FastEngine(
    "sequence-iteration", "flexagg's own iteration on pandapower's sequence networks", SequenceEngine
)


class _UnsuitableError(Exception):
    """A fast engine cannot solve this feeder. The message says why."""


def choose_engine(net: Any, admittance: Admittance, taps: Taps, settings: GridSettings) -> EngineChoice:
    """The engine that `grid.engine` asks for. With "auto", that is a fast one wherever it can represent the net."""

    @cache
    def pandapower() -> Engine:
        return PandapowerEngine(net, admittance, taps, settings.three_phase)

    def pandapower_because(reason: str) -> EngineChoice:
        note = Note(f"pandapower solves the power flow, as {reason}.")
        return EngineChoice(engine=pandapower(), name="pandapower", pandapower=pandapower, note=note)

    if settings.engine == "pandapower":
        return pandapower_because("grid.engine says")
    fast = _fast_engine_for(settings)
    try:
        engine = _build(fast, net, admittance, taps)
    except _UnsuitableError as reason:
        if settings.engine != "auto":
            raise InputError(f'grid.engine: {reason}. Set it to "auto" or "pandapower".') from reason
        return pandapower_because(str(reason))
    if settings.engine == "auto":
        engine = WithFallback(engine, pandapower)
    note = Note(f"The power flow is solved by {fast.description}.")
    return EngineChoice(engine=engine, name=fast.name, pandapower=pandapower, note=note)


def _fast_engine_for(settings: GridSettings) -> _FastEngine:
    if settings.three_phase:
        return _BY_PHASE
    return _BALANCED if settings.engine == "auto" else _POWER_GRID_MODEL


def _build(fast: _FastEngine, net: Any, admittance: Admittance, taps: Taps) -> Engine:
    unsupported = _unsupported_features(net, admittance)
    if unsupported:
        raise _UnsuitableError(f"{fast.description} cannot represent this feeder's {', '.join(unsupported)}")
    try:
        return fast.build(net, admittance, taps)
    except RuntimeError as error:
        in_one_line = " ".join(str(error).split())
        raise _UnsuitableError(f"{fast.description} fails on this feeder ({in_one_line})") from error


def _unsupported_features(net: Any, admittance: Admittance) -> list[str]:
    """The names of what the net uses and the fast engines cannot represent."""
    features = [table for table in _TABLES_ONLY_IN_PANDAPOWER if table in net and net[table].in_service.any()]
    for option, fixed in _FIXED_OPTIONS.items():
        if net.user_pf_options.get(option, fixed) != fixed:
            features.append(option)
    if admittance.case.circuit.differs_by_direction:
        features.append("impedance that differs by direction")
    return features


class WithFallback:
    """A fast engine whose failed steps go to pandapower, the lightest first, until that fails too.

    Nearly always such steps lie past the point of collapse, and pandapower takes long to give each of them up.
    """

    def __init__(self, fast: Engine, pandapower: Callable[[], Engine]) -> None:
        self._fast = fast
        self._pandapower = pandapower
        self.steps_ahead = fast.steps_ahead

    def solve(self, power_kva: Complexes, *, fresh: bool, tap_pos: Floats | None = None) -> Flows:
        flows = self._fast.solve(power_kva, fresh=fresh, tap_pos=tap_pos)
        if flows.converged.all():
            return flows
        failed = np.flatnonzero(~flows.converged)
        load_kva = np.abs(power_kva[failed]).sum(axis=(1, 2))
        for step in failed[np.argsort(load_kva)]:
            alone = np.array([step])
            second_try = self._pandapower().solve(power_kva[alone], fresh=True, tap_pos=flows.tap_pos[alone])
            if not second_try.converged[0]:
                break
            flows.put(alone, second_try)
        return flows
