"""A day's power flows, summed up: extremes, violations and the elements at fault."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Floats
from flexagg.grid.day import GridDay
from flexagg.grid.limits.breaches import Breach, Quantity, elements_at, find_breaches
from flexagg.grid.power_flow.flows import Flows

# A limit of 0 counts as this much, so that the values past it can still be ranked.
_LEAST_LIMIT = 1e-6


@dataclass(frozen=True, eq=False)
class _Extreme:
    """The values of which a figure is the worst: the highest under an upper limit, the lowest over a lower one."""

    quantity: Quantity
    values: Floats
    """[step, element], for all of the quantity's elements or for some that stand in a row."""
    first_position: int = 0
    """The position of the first of those elements."""

    @cached_property
    def by_step(self) -> Floats:
        """The worst value of each step. It is NaN only in a step without any value."""
        worse_of_two = np.fmax if self.quantity.sign > 0 else np.fmin
        return np.asarray(worse_of_two.reduce(self.values, axis=1, initial=np.nan))

    @property
    def step(self) -> int | None:
        """The first step with the worst of all values, if there is any value."""
        if np.isnan(self.by_step).all():
            return None
        return int(np.nanargmax(self.quantity.sign * self.by_step))

    @property
    def value(self) -> float:
        step = self.step
        return np.nan if step is None else float(self.by_step[step])


@dataclass(frozen=True, eq=False)
class Assessment:
    """A whole day's power flows, judged by the grid's limits and against the day without vehicles.

    A study asks thousands of these for `figures` and `severity`, so those two build no table.
    """

    grid: GridDay
    flows: Flows

    @cached_property
    def breaches(self) -> list[Breach]:
        """A breach for each quantity that has a limit, whether or not it is ever broken."""
        return list(self._breaches_by_key.values())

    @property
    def figures(self) -> dict[str, float]:
        """The day's figures for the summary. The losses are NaN if a power flow has failed."""
        figures = {name: extreme.value for name, extreme in self._extremes.items()}
        figures["violation_steps"] = int(self._is_violated.sum())
        figures["failed_steps"] = int((~self.flows.converged).sum())
        figures["preexisting_violation_steps"] = int(self._has_preexisting_violation.sum())
        figures["losses_kwh"] = float(self.flows.losses_kw.sum() * self.grid.horizon.step_hours)
        return figures

    @property
    def severity(self) -> float:
        """A number that ranks days, in percent of a limit.

        It is infinite if a power flow has failed. It is positive if the fleet is blamed for a broken limit, and then
        says how far the worst such value is past it. Otherwise it says, from -100 to 0, how near loading comes.
        """
        if not self.flows.converged.all():
            return np.inf
        blamed_percent = [
            breach.quantity.percent_past[breach.blamed].max() for breach in self.breaches if breach.blamed.any()
        ]
        if blamed_percent:
            return float(max(blamed_percent))
        # Voltages always lie within a few percent of their limits, so loading tells quiet days apart better.
        loading = self._breaches_by_key["loading"].quantity
        nearest_percent = np.nanmax(loading.percent_past, initial=-100)
        return float(min(nearest_percent, 0))

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A row for each step: its extremes, its losses, and whether it converged and the fleet broke a limit."""
        columns: dict[str, Any] = {name: extreme.by_step for name, extreme in self._extremes.items()}
        columns["losses_kw"] = self.flows.losses_kw
        columns["converged"] = self.flows.converged
        columns["violated"] = self._is_violated
        return pd.DataFrame(columns)

    @property
    def extreme_steps(self) -> dict[str, int]:
        """For each extreme figure that has a value, the step that first reaches it."""
        steps = {name: extreme.step for name, extreme in self._extremes.items()}
        return {name: step for name, step in steps.items() if step is not None}

    @property
    def worst(self) -> dict[str, dict[str, Any]]:
        """For each extreme figure that has a value: the `element`, `index`, `name` and `step` that first reach it."""
        found = {}
        for name, step in self.extreme_steps.items():
            extreme = self._extremes[name]
            position = extreme.first_position + np.nanargmax(extreme.quantity.sign * extreme.values[step])
            element = elements_at(self.grid, extreme.quantity.of, np.array([position])).iloc[0]
            found[name] = {str(key): value for key, value in element.items()} | {"step": step}
        return found

    @cached_property
    def violations(self) -> pd.DataFrame:
        """A row for each step and broken limit, in the order of time."""
        tables = [self._violations_of(breach) for breach in self.breaches if breach.broken.any()]
        if not tables:
            # This has the columns, and no rows.
            return self._violations_of(self.breaches[0])
        return pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)

    @property
    def elements(self) -> pd.DataFrame:
        """A row for each element and limit that it breaks, with the hours and the energy over it; the worst first."""
        step_hours = self.grid.horizon.step_hours
        fleet_hours = np.where(self.violations["preexisting"], 0.0, step_hours)
        return by_element(self.violations.assign(hours=step_hours, fleet_hours=fleet_hours), "value")

    @cached_property
    def _breaches_by_key(self) -> dict[str, Breach]:
        return find_breaches(self.grid, self.flows)

    @cached_property
    def _extremes(self) -> dict[str, _Extreme]:
        """The values behind each of the extreme figures, by the figure's name."""
        quantities = {key: breach.quantity for key, breach in self._breaches_by_key.items()}
        low = quantities["low"]
        high = quantities["high"]
        extremes = {"min_voltage_pu": _Extreme(low, low.values), "max_voltage_pu": _Extreme(high, high.values)}

        loading = quantities["loading"]
        for table, branches in self.grid.feeder.branch_slices.items():
            extremes[f"max_{table}_loading_percent"] = _Extreme(loading, loading.values[:, branches], branches.start)
        if "unbalance" in quantities:
            unbalance = quantities["unbalance"]
            extremes["max_unbalance_percent"] = _Extreme(unbalance, unbalance.values)
        if "connection" in quantities:
            connection = quantities["connection"]
            percent_of_limit = 100 + connection.percent_past
            extremes["max_connection_percent"] = _Extreme(connection, percent_of_limit)
        if "feed_in" in quantities:
            feed_in = quantities["feed_in"]
            # A connection that draws feeds in nothing.
            percent_of_limit = np.maximum(100 + feed_in.percent_past, 0)
            extremes["max_feed_in_percent"] = _Extreme(feed_in, percent_of_limit)
        return extremes

    @property
    def _is_violated(self) -> Bools:
        """For each step, whether the fleet is blamed for a broken limit."""
        return _in_any([breach.blamed for breach in self.breaches])

    @property
    def _has_preexisting_violation(self) -> Bools:
        """For each step, whether a limit is broken for which the fleet is not blamed."""
        return _in_any([breach.broken & ~breach.blamed for breach in self.breaches])

    def _violations_of(self, breach: Breach) -> pd.DataFrame:
        """A row for each step and element in which one quantity breaks its limit."""
        quantity = breach.quantity
        horizon = self.grid.horizon
        steps, positions = np.divmod(np.flatnonzero(breach.broken), len(quantity.limit))
        values = quantity.values[steps, positions]
        limits = quantity.limit[positions]

        if quantity.of == "branch":
            rated_kva = self.grid.feeder.admittance.rated_kva[positions]
            excess_kva = (values - limits) / 100 * rated_kva
        elif quantity.of == "connection":
            excess_kva = values - limits
        else:
            excess_kva = np.full(len(values), np.nan)

        columns = {
            "time": horizon.times[steps],
            **dict(elements_at(self.grid, quantity.of, positions).items()),
            "quantity": quantity.name,
            "value": values,
            "limit": limits,
            "preexisting": ~breach.blamed[steps, positions],
            "excess_kvah": excess_kva * horizon.step_hours,
        }
        return pd.DataFrame(columns)


def _in_any(masks: list[Bools]) -> Bools:
    """For each step, whether any of these [step, element] masks marks an element."""
    return np.asarray(np.any([mask.any(axis=1) for mask in masks], axis=0))


def share_past_limit(rows: pd.DataFrame, value: str) -> pd.Series[float]:
    """For each violation, how far the column named `value` is from the limit, as a share of that limit."""
    return (rows[value] / rows["limit"].clip(lower=_LEAST_LIMIT) - 1).abs()


def by_element(rows: pd.DataFrame, value: str) -> pd.DataFrame:
    """Violations of steps or of days, summed up for each element and limit; the worst first.

    The result's `worst` is that entry of the column named `value` which is furthest from the limit.
    """
    keys = ["element", "index", "name", "quantity", "limit"]
    summed = ["hours", "fleet_hours", "excess_kvah"]
    if rows.empty:
        # Most days have none, and pandas takes as long to group no rows as some.
        return rows[[*keys, *summed, value]].rename(columns={value: "worst"})
    worst_first = rows.assign(share=share_past_limit(rows, value)).sort_values("share", ascending=False, kind="stable")
    groups = worst_first.groupby(keys, sort=False)
    # A voltage has no energy over its limit, and `min_count` keeps that NaN.
    sums = groups[summed].sum(min_count=1)
    return sums.assign(worst=groups[value].first()).reset_index()
