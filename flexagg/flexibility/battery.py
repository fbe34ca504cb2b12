"""The virtual battery: the paper's Definition 2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError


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
        slack = 1e-6 + 1e-9 * abs(most)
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
        alike = self.step_hours == other.step_hours and mine.shape == theirs.shape
        if not alike or (mine.any() and theirs.any() and not np.allclose(mine, theirs, rtol=0, atol=1e-9)):
            raise InputError("Only homothets of one battery add up to a battery. Keep others in an Offer.")
        return Battery(
            self.power_min_kw + other.power_min_kw,
            self.power_max_kw + other.power_max_kw,
            self.energy_min_kwh + other.energy_min_kwh,
            self.energy_max_kwh + other.energy_max_kwh,
            self.step_hours,
        )

    def _shape(self) -> Floats:
        """What all homothets of this battery have in common."""
        energy = np.array([self.energy_min_kwh, self.energy_max_kwh]) / self.step_hours
        shape = np.r_[self.power_max_kw - self.power_min_kw, energy - self.power_min_kw.sum()]
        return np.asarray(shape / size if (size := np.abs(shape).max()) > 1e-9 else 0 * shape)

    def constraints(self, power_kw: Any) -> list[Any]:
        """The cvxpy constraints that keep an expression with one entry a step inside this battery."""
        energy_kwh = power_kw @ np.full(len(self.power_min_kw), self.step_hours)
        return [
            power_kw >= self.power_min_kw,
            power_kw <= self.power_max_kw,
            energy_kwh >= self.energy_min_kwh,
            energy_kwh <= self.energy_max_kwh,
        ]
