"""The hot-spot temperature and the loss of life of oil-immersed transformers, after IEC 60076-7."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.thermal.settings import Characteristics, ThermalSettings

# Within a step, the temperatures are read this often: about a third of the quickest typical time constant.
_SAMPLE_MINUTES = 2.5
# The model's range ends at this hot spot. So does the guide's table of ageing rates, and above it gas bubbles can
# break the insulation down at once.
HIGHEST_MODELLED_C = 140
# No transformer survives this, and far above it the ageing rate would overflow.
_HOTTEST_C = 300
_DAY_MINUTES = 24 * 60

# Normal paper ages at its rated speed at this temperature, and twice as fast for each few kelvin more.
_NORMAL_PAPER_RATED_C = 98
_DOUBLING_K = 6
# Thermally upgraded paper follows Arrhenius' law. The standard rounds 0 °C to 273 K.
_UPGRADED_PAPER_RATED_C = 110
_ACTIVATION_K = 15_000
_ZERO_CELSIUS_K = 273


class Ageing(NamedTuple):
    """The transformers' temperatures and loss of life.

    Arrays are [step, transformer], and a temperature is the highest in its step. A transformer without any loading,
    such as one without supply, has NaN throughout.
    """

    hot_spot_c: Floats
    top_oil_c: Floats
    lost_life_hours: Floats
    """An hour at the paper's rated temperature costs an hour."""
    notes: list[Note]


class _Lag(NamedTuple):
    """The solution of τ dx/dt = target − x, for a target that is constant in each step."""

    target: Floats
    gap: Floats
    """x − target at the start of each step."""
    tau_minutes: Floats

    def at(self, minutes: float) -> Floats:
        """The [step, transformer] values of x at this time after the start of each step."""
        return self.target + self.gap * np.exp(-minutes / self.tau_minutes)


class _Temperatures(NamedTuple):
    """The three lags of the standard's differential equations."""

    top_oil_c: _Lag
    winding_rise_k: _Lag
    """The quick part of the hot spot's rise over the top oil, Δθh1."""
    oil_flow_relief_k: _Lag
    """The slow part, Δθh2, which is subtracted: the oil takes time to flow faster."""

    def hot_spot_c(self, minutes: float) -> Floats:
        return self.top_oil_c.at(minutes) + self.winding_rise_k.at(minutes) - self.oil_flow_relief_k.at(minutes)


def ageing(
    current_percent: Floats, ambient_c: Floats, step_hours: float, rated_kva: Floats, settings: ThermalSettings
) -> Ageing:
    """The ageing from [step, transformer] currents, the air's temperature by step, and each transformer's rating.

    The currents are in percent of the rated one. The transformers start as if the first 24 hours had been repeating
    for ever.
    """
    if not np.isfinite(ambient_c).all():
        raise InputError("The ambient temperature has a gap, so the transformers' temperature cannot be found.")
    step_minutes = 60 * step_hours
    load_factor, notes = _load_factor(current_percent)
    air_c = ambient_c[:, None] + settings.enclosure_rise_k
    temperatures = _temperatures(load_factor, air_c, _characteristics(settings, rated_kva), step_minutes)

    # The hot spot can overshoot within a step, so the step's ends alone would not do. Simpson's rule integrates its
    # ageing rate, which takes an even number of intervals.
    intervals = 2 * math.ceil(step_minutes / _SAMPLE_MINUTES / 2)
    hot_spot_c = np.full(load_factor.shape, -np.inf)
    lost_life_hours = np.zeros(load_factor.shape)
    for sample, minutes in enumerate(np.linspace(0, step_minutes, intervals + 1)):
        sample_c = temperatures.hot_spot_c(minutes)
        sample_hours = _simpson_weight(sample, intervals) * step_hours / intervals / 3
        hot_spot_c = np.maximum(hot_spot_c, sample_c)
        lost_life_hours += sample_hours * _ageing_rate(sample_c, settings.paper)

    top_oil = temperatures.top_oil_c
    return Ageing(
        hot_spot_c=hot_spot_c,
        top_oil_c=np.maximum(top_oil.at(0), top_oil.at(step_minutes)),
        lost_life_hours=lost_life_hours,
        notes=notes + _range_notes(hot_spot_c),
    )


def _range_notes(hot_spot_c: Floats) -> list[Note]:
    """A warning if any of the [step, transformer] hot spots is past the model's range."""
    is_past = hot_spot_c > HIGHEST_MODELLED_C
    if not is_past.any():
        return []
    text = (
        f"A transformer's hot spot passes {HIGHEST_MODELLED_C} °C, where the thermal model's range ends. Past it, "
        "the stored temperatures and loss of life are extrapolated, and serve only to rank cases."
    )
    return [Note(text, warning=True, kind="past-thermal-range", size=float(hot_spot_c[is_past].max()))]


def _characteristics(settings: ThermalSettings, rated_kva: Floats) -> Any:
    """The `Characteristics` of all transformers at once: each field is an array, by transformer."""
    rows = np.array([settings.characteristics(kva) for kva in rated_kva], float)
    # The shape must be given for a feeder without transformers.
    columns = rows.reshape(-1, len(Characteristics._fields)).T
    return Characteristics(*columns)


def _load_factor(current_percent: Floats) -> tuple[Floats, list[Note]]:
    """The standard's K: the current as a share of the rated one.

    Power flows fail under heavy loads, so a step without a loading is given a heavy one, and a note warns of that.
    """
    highest_percent = np.fmax.reduce(current_percent, axis=0, initial=np.nan)
    assumed_percent = np.maximum(highest_percent, 100)
    is_unknown = np.isnan(current_percent)
    load_factor = np.where(is_unknown, assumed_percent, current_percent) / 100

    is_assumed = is_unknown & ~np.isnan(load_factor)
    assumed_steps = int(is_assumed.any(axis=1).sum())
    if not assumed_steps:
        return load_factor, []
    text = (
        f"In {assumed_steps:,} of {len(load_factor):,} steps the power flow has no solution. For its temperature, each "
        "transformer is then assumed to be at its highest loading of the other steps, and at least at its rated "
        "current. It may be hotter."
    )
    return load_factor, [Note(text, warning=True, kind="assumed-transformer-loading", size=assumed_steps)]


def _temperatures(load_factor: Floats, air_c: Floats, data: Any, step_minutes: float) -> _Temperatures:
    """Solve the standard's differential equations, for `data` from `_characteristics`."""
    share_of_rated_losses = (1 + data.loss_ratio * load_factor**2) / (1 + data.loss_ratio)
    steady_top_oil_c = air_c + data.top_oil_rise_k * share_of_rated_losses**data.oil_exponent
    steady_gradient_k = data.hot_spot_gradient_k * load_factor**data.winding_exponent
    return _Temperatures(
        top_oil_c=_lag(steady_top_oil_c, data.k11 * data.oil_minutes, step_minutes),
        winding_rise_k=_lag(data.k21 * steady_gradient_k, data.k22 * data.winding_minutes, step_minutes),
        oil_flow_relief_k=_lag((data.k21 - 1) * steady_gradient_k, data.oil_minutes / data.k22, step_minutes),
    )


def _lag(target: Floats, tau_minutes: Floats, step_minutes: float) -> _Lag:
    """The lag behind a [step, transformer] target, from the start to which the first day leads back."""
    step_count = len(target)
    decay = np.exp(-step_minutes / tau_minutes)
    ends_from_zero = _ends_from_zero(target, decay)

    # The first day ends where it starts: start = decay**day_steps * start + the day's end from a start at 0.
    steps_in_24_hours = max(round(_DAY_MINUTES / step_minutes), 1)
    day_steps = min(steps_in_24_hours, step_count)
    first_start = ends_from_zero[day_steps - 1] / (1 - decay**day_steps)

    starts = np.vstack([np.zeros_like(first_start), ends_from_zero[:-1]])
    elapsed_minutes = np.arange(step_count)[:, None] * step_minutes
    starts += first_start * np.exp(-elapsed_minutes / tau_minutes)
    return _Lag(target, gap=starts - target, tau_minutes=tau_minutes)


def _ends_from_zero(target: Floats, decay: Floats) -> Floats:
    """A lag's value at the end of each step, if it starts at 0.

    This is the recursion end[n] = decay * end[n - 1] + (1 - decay) * target[n], without a loop over the steps. Each
    round doubles the number of earlier steps that are summed up in each entry.
    """
    ends = (1 - decay) * target
    span = 1
    while span < len(ends):
        ends[span:] += decay**span * ends[:-span]
        span *= 2
    return ends


def _simpson_weight(sample: int, intervals: int) -> int:
    """The weights 1, 4, 2, 4, ..., 2, 4, 1."""
    if sample in (0, intervals):
        return 1
    return 4 if sample % 2 else 2


def _ageing_rate(hot_spot_c: Floats, paper: str) -> Floats:
    """The hours of life that the paper loses in an hour."""
    hot_spot_c = np.minimum(hot_spot_c, _HOTTEST_C)
    if paper == "normal":
        return np.exp2((hot_spot_c - _NORMAL_PAPER_RATED_C) / _DOUBLING_K)
    rated_k = _UPGRADED_PAPER_RATED_C + _ZERO_CELSIUS_K
    hot_spot_k = hot_spot_c + _ZERO_CELSIUS_K
    return np.exp(_ACTIVATION_K / rated_k - _ACTIVATION_K / hot_spot_k)
