"""The virtual battery: the paper's Definition 2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError

# Limits may cross by round-off: by this much in kW or kWh, plus this share of the battery's energy.
_ROUND_OFF, _RELATIVE_ROUND_OFF = 1e-6, 1e-9
# Shapes that differ by less are the same shape, and a battery that is narrower than this is a single profile.
_SHAPE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Battery:
    """The profiles that keep a power band at each step, and an energy range in all. Power may be negative."""

    power_min_kw: Floats
    power_max_kw: Floats
    energy_min_kwh: float
    energy_max_kwh: float
    step_hours: float = 1.0

    def __post_init__(self) -> None:
        for name in ("power_min_kw", "power_max_kw"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), float))
        low, high = self.power_min_kw, self.power_max_kw
        if low.ndim != 1 or low.shape != high.shape:
            raise InputError("A battery's power_min_kw and power_max_kw must be lists of the same length.")
        if not np.isfinite([*low, *high, self.energy_min_kwh, self.energy_max_kwh]).all():
            raise InputError("A battery's limits must be finite numbers.")
        least = max(self.energy_min_kwh, low.sum() * self.step_hours)
        most = min(self.energy_max_kwh, high.sum() * self.step_hours)
        slack = _ROUND_OFF + _RELATIVE_ROUND_OFF * abs(most)
        if (low > high + slack).any() or least > most + slack:
            raise InputError("A battery's limits contradict each other, so that no profile meets them.")

    def homothet(self, scale: float, shift_kw: ArrayLike = 0.0) -> Battery:
        """This battery scaled and then shifted: λ𝔹 + μ (equation 18)."""
        if scale < 0:
            raise InputError("A homothet's scale must be 0 or more.")
        shift = np.broadcast_to(np.asarray(shift_kw, float), self.power_min_kw.shape)
        shift_kwh = float(shift.sum()) * self.step_hours
        return Battery(
            scale * self.power_min_kw + shift,
            scale * self.power_max_kw + shift,
            scale * self.energy_min_kwh + shift_kwh,
            scale * self.energy_max_kwh + shift_kwh,
            self.step_hours,
        )

    def __add__(self, other: Battery) -> Battery:
        """The Minkowski sum of two homothets of one battery (Lemma 1). For others it would overpromise."""
        mine, theirs = self._shape(), other._shape()
        same_steps = self.step_hours == other.step_hours and mine.shape == theirs.shape
        # A single profile is a homothet of every battery, with the scale 0.
        one_is_a_profile = not (mine.any() and theirs.any())
        if not same_steps or not (one_is_a_profile or np.allclose(mine, theirs, rtol=0, atol=_SHAPE_TOLERANCE)):
            raise InputError("Only homothets of one battery add up to a battery. Keep others in an Offer.")
        return Battery(
            self.power_min_kw + other.power_min_kw,
            self.power_max_kw + other.power_max_kw,
            self.energy_min_kwh + other.energy_min_kwh,
            self.energy_max_kwh + other.energy_max_kwh,
            self.step_hours,
        )

    def _shape(self) -> Floats:
        """What all its homothets share: its limits above its lowest power, over the largest of them."""
        energy = np.array([self.energy_min_kwh, self.energy_max_kwh]) / self.step_hours
        shape = np.r_[self.power_max_kw - self.power_min_kw, energy - self.power_min_kw.sum()]
        size = np.abs(shape).max()
        return np.asarray(shape / size if size > _SHAPE_TOLERANCE else np.zeros_like(shape))

    def constraints(self, power_kw: Any) -> list[Any]:
        """The cvxpy constraints that keep an expression with one entry a step inside this battery."""
        energy_kwh = power_kw @ np.full(len(self.power_min_kw), self.step_hours)
        return [
            power_kw >= self.power_min_kw,
            power_kw <= self.power_max_kw,
            energy_kwh >= self.energy_min_kwh,
            energy_kwh <= self.energy_max_kwh,
        ]
