"""The price days that an offer is fitted to. They are never the prices that it is planned on."""

from __future__ import annotations

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.horizon import Horizon
from flexagg.fleet.randomness import stream

_DAYS = 128
# Made up: a night valley, a morning peak, a dip at noon and an evening peak, by local hour.
_HOURS = (0, 3.5, 5.5, 7.5, 9, 13, 15, 18, 19.5, 22, 24)
_SHAPE = (0.74, 0.62, 0.72, 1.12, 1.18, 0.96, 1.0, 1.36, 1.3, 0.9, 0.74)
_NOISE = 0.45


def typical_shape(horizon: Horizon) -> Floats:
    """A usual day's price over its mean, in the middle of each step."""
    return np.asarray(np.interp((horizon.clock_hours + horizon.step_hours / 2) % 24, _HOURS, _SHAPE))


def price_days(horizon: Horizon, history: Floats | None = None) -> Floats:
    """[day, step]: the typical shape or the user's history, with noise, so that the prior is never too sure."""
    draw, hours = stream(0, "prior"), np.arange(horizon.steps) * horizon.step_hours
    knots = np.arange(0, hours[-1] + 4, 3)
    smooth = np.array([np.interp(hours, knots, row) for row in draw.standard_normal((_DAYS // 2, len(knots)))])
    hourly = draw.standard_normal((_DAYS // 2, int(hours[-1]) + 1))[:, hours.astype(int)]
    errors = 0.7 * smooth + 0.7 * hourly + 0.1 * draw.standard_normal(smooth.shape)
    # Each error comes with its opposite, so that the mean is the shape itself.
    errors = np.vstack([errors, -errors])
    if history is None or not np.ptp(history, axis=1).any():
        return np.asarray(typical_shape(horizon) + _NOISE * errors)
    days = history[np.linspace(0, len(history), _DAYS, endpoint=False).astype(int)]
    return np.asarray(days + errors * history.std(axis=1).mean() * (0.1 + 0.6 / np.sqrt(len(history))))
