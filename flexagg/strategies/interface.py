"""What a strategy is, and what it may see."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.notes import Note
from flexagg.fleet.state import FleetState

if TYPE_CHECKING:
    from flexagg.base.horizon import Horizon
    from flexagg.fleet.chargers import Chargers
    from flexagg.fleet.uncertainty import Uncertainty
    from flexagg.fleet.vehicles import Fleet
    from flexagg.flexibility.offer import Offer
    from flexagg.grid.day import GridDay
    from flexagg.grid.flows import Flows
    from flexagg.strategies.settings import AggregatorSettings


@dataclass(frozen=True, eq=False)
class Day:
    """What is known the day before. `uncertainty` holds the size of the errors, never their draw."""

    horizon: Horizon
    fleet: Fleet
    price_per_mwh: Floats
    grid: GridDay | None
    settings: AggregatorSettings
    uncertainty: Uncertainty
    chargers: Chargers
    price_history: Floats | None = None
    progress: bool = False


@dataclass(frozen=True)
class Bottleneck:
    """An element of the feeder whose limit leaves energy unserved."""

    element: str
    index: int
    name: str
    steps: tuple[int, ...]
    unserved_kwh: float


@dataclass(frozen=True, eq=False)
class Plan:
    """The day-ahead purchase in kW per step, with what the result should say about it."""

    power_kw: Floats
    offer: Offer | None = None
    bottlenecks: Sequence[Bottleneck] = ()
    notes: Sequence[Note] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Now(FleetState):
    """The vehicles' state at the start of a step, with the time, the price and the last measurements."""

    step: int
    step_hours: float
    time: datetime
    price_per_mwh: float
    power_limit_kw: float = np.inf
    _measure: Callable[[], tuple[Flows, Floats] | None] = field(default=lambda: None, repr=False)

    @cached_property
    def _measured(self) -> tuple[Flows, Floats] | None:
        # On demand: a study batches the power flows of a strategy that never looks.
        return self._measure()

    @property
    def flows(self) -> Flows | None:
        """The feeder in the step before, as a power flow of one step. None at step 0 or without a feeder."""
        return self._measured[0] if self._measured else None

    @property
    def voltage_pu(self) -> Floats:
        """The lowest voltage on each vehicle's phases in the step before; NaN where none was measured."""
        return self._measured[1] if self._measured else np.full(len(self.ev_id), np.nan)


class Strategy(ABC):
    """A way of charging. It is made without arguments, and lives for one day."""

    def plan(self, day: Day) -> Plan | ArrayLike | None:
        """Prepare for the day. Return the purchase in kW per step, or None to buy what is drawn."""
        return None

    @abstractmethod
    def dispatch(self, now: Now) -> ArrayLike:
        """The set-point of each vehicle in `now`, in kW averaged over this step."""
