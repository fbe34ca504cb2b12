"""What the chargers report at the start of a step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexagg.base.arrays import Bools, Floats, Ints, Labels


@dataclass(frozen=True, eq=False, kw_only=True)
class FleetState:
    """One entry a vehicle: the forecast's, in its order, then unannounced ones as they arrive.

    Nothing here lies in the future: the amounts are 0 while a vehicle is not plugged in.
    """

    ev_id: Labels
    bus: Ints
    """pandapower's index, or -1 where the fleet is on no feeder."""
    phases: Labels
    arrived: Bools
    """Plugged in for some of this step, or of an earlier one."""
    max_power_kw: Floats
    """The most that it can average over this step; 0 where unplugged."""
    rated_power_kw: Floats
    """Its power over a whole step."""
    energy_needed_kwh: Floats
    """What it still lacks of its least energy."""
    energy_room_kwh: Floats
    """What it can still take before it is full."""
    hours_left: Floats
    """From the start of this step to the departure that the driver stated, which may prove wrong."""
    delivered_kwh: Floats
    """What it has drawn so far; this stays after it has left."""
    last_power_kw: Floats
    """What it drew in the step before."""

    def at_once_kw(self, step_hours: float) -> Floats:
        """The set-points that charge every vehicle as fast as it can, until it has its least energy."""
        return np.minimum(self.max_power_kw, self.energy_needed_kwh / step_hours)
