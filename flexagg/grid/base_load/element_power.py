"""The power of the elements of one of a net's tables of base load, step by step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Complexes, Floats, Ints
from flexagg.base.errors import InputError
from flexagg.grid.base_load.element_shapes import Shape, Shapes
from flexagg.grid.base_load.generators import generates, is_pv, scaled_phase_power_mw
from flexagg.grid.base_load.net_series import StepValues
from flexagg.grid.nets.element_phases import phase_shares
from flexagg.grid.settings import BaseLoadSettings


class ElementPower(NamedTuple):
    """What some elements draw, and what was assumed for each."""

    power_kva: Complexes
    """[step, element, phase], with consumption positive."""
    pv_kw: Floats
    """[step, element]: the PV generation within `power_kva`, counted positive."""
    steady_feed_in_kw: Floats
    """What each feeds in without any profile."""
    follows_sun: Bools
    reversed_kw: Floats
    """The stored power with which a load is taken as a generator, or a generator as a load."""

    def replace(self, positions: Ints, power_kva: Complexes) -> None:
        """Give some elements a power that is known, so that nothing is assumed for them."""
        self.power_kva[:, positions] = power_kva
        self.pv_kw[:, positions] = 0
        self.steady_feed_in_kw[positions] = 0
        self.follows_sun[positions] = False
        self.reversed_kw[positions] = 0


def element_power(
    rows: pd.DataFrame, table: str, shapes: Shapes, series: list[StepValues], settings: BaseLoadSettings
) -> ElementPower:
    """The power of some rows of a net's table. Each phase of each is a load or a generator, by its sign."""
    if table == "storage":
        return _storage_power(rows, shapes, series)
    is_of_generators = table.endswith("sgen")
    # pandapower counts a generator's feed-in as positive.
    sign = -1 if is_of_generators else 1
    has_series = _has_series(rows, series)
    stored_kw = 1000 * scaled_phase_power_mw(rows, table)

    usual_shape = shapes.of_generators(rows, table) if is_of_generators else shapes.of_loads(rows, table)
    own_kva = _power_kva(rows, table, usual_shape, series)
    # An element with a series has its table's role unless its power is never positive.
    highest_kw = own_kva.real.max(axis=0)
    series_kw = np.where(highest_kw > 0, highest_kw, own_kva.real.min(axis=0))
    is_generation = generates(np.where(has_series[:, None], series_kw, stored_kw), table)

    generator_shape = usual_shape
    is_reversed = is_generation != is_of_generators
    if is_reversed.any():
        other_shape = shapes.of_loads(rows, table) if is_of_generators else shapes.of_generators(rows, table)
        own_kva = np.where(is_reversed, _power_kva(rows, table, other_shape, series), own_kva)
        generator_shape = usual_shape if is_of_generators else other_shape

    power_kva = own_kva * (sign * np.where(is_generation, settings.generation_scale, shapes.load_scale))
    feed_in_kw = -np.einsum("sep,ep->se", power_kva.real, is_generation)
    generators = np.asarray(is_generation.any(axis=1))
    takes_generators_shape = generators & ~has_series
    counts_as_pv = generators.copy()
    if settings.generation != "solar":
        counts_as_pv[generators] = is_pv(rows[generators])
    return ElementPower(
        power_kva=power_kva,
        pv_kw=feed_in_kw * counts_as_pv,
        steady_feed_in_kw=feed_in_kw[0] * (generator_shape.is_steady & takes_generators_shape),
        follows_sun=generator_shape.follows_sun & takes_generators_shape,
        reversed_kw=np.maximum(-stored_kw, 0).sum(axis=1) * ~has_series,
    )


def _storage_power(rows: pd.DataFrame, shapes: Shapes, series: list[StepValues]) -> ElementPower:
    """Storage may have either sign, and no factor of the scenario applies to it."""
    shape = shapes.of_generators(rows, "storage")
    power_kva = _power_kva(rows, "storage", shape, series)
    feed_in_kw = np.maximum(-power_kva[0].real.sum(axis=1), 0)
    return ElementPower(
        power_kva=power_kva,
        pv_kw=np.zeros(shape.active.shape),
        steady_feed_in_kw=feed_in_kw * (shape.is_steady & ~_has_series(rows, series)),
        follows_sun=shape.follows_sun,
        reversed_kw=np.zeros(len(rows)),
    )


def _has_series(rows: pd.DataFrame, series: list[StepValues]) -> Bools:
    """For each row, whether the net holds a time series for any of its columns."""
    return np.asarray(rows.index.isin([index for each in series for index in each.indices]))


def _power_kva(rows: pd.DataFrame, name: str, shape: Shape, series: list[StepValues]) -> Complexes:
    """The [step, element, phase] power of some rows of the net's table `name`, in that table's own sign.

    An element with a time series takes no standard profile: its other columns keep their stored values.
    """
    has_series = _has_series(rows, series)

    def by_step(column: str, factors: Floats | float, if_missing: float = np.nan) -> Floats:
        """A column's [step, element] values: those of its series, or else the stored ones times `factors`."""
        stored = rows[column].astype(float).fillna(if_missing).to_numpy()
        shaped = stored * np.where(has_series, 1, factors)
        values: Floats = np.broadcast_to(shaped, shape.active.shape).astype(float, order="C")
        for each in series:
            if each.column == column:
                positions = rows.index.get_indexer(pd.Index(each.indices))
                in_service = positions >= 0
                values[:, positions[in_service]] = each.values[:, in_service]
        return values

    def power_mva(active_column: str, reactive_column: str) -> Complexes:
        active_mw = by_step(active_column, shape.active)
        reactive_mvar = by_step(reactive_column, shape.reactive, if_missing=0)
        return np.asarray(active_mw + 1j * reactive_mvar, complex)

    if name.startswith("asymmetric"):
        by_phase_mva = [power_mva(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
        shares = np.ones(3)
    else:
        by_phase_mva = [power_mva("p_mw", "q_mvar")] * 3
        shares = phase_shares(rows)
    kva_per_mva = by_step("scaling", 1) * 1000
    power_kva = np.stack(by_phase_mva, axis=2) * shares * kva_per_mva[:, :, None]

    has_numbers = np.asarray(np.isfinite(power_kva).all(axis=(0, 2)))
    without_number = rows.index[~has_numbers]
    if len(without_number):
        raise InputError(f"The feeder's {name} {without_number[0]} has no number for its power or its scaling.")
    return np.asarray(power_kva, complex)
