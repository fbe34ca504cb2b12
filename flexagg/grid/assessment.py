"""Power flows against the limits. What is broken without vehicles is not the fleet's, unless it gets worse."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.arrays import Bools, Floats, Ints
from flexagg.grid.day import GridDay
from flexagg.grid.flows import Flows

WORSENING_PU, WORSENING_PERCENT = 1e-4, 0.1


class Quantity(NamedTuple):
    """[step, element] values, of which `sign` times each must stay under `sign` times the limit."""

    name: str
    values: Floats
    limit: float
    sign: int
    worsening: float


def quantities(day: GridDay, flows: Flows) -> list[Quantity]:
    """Lowest voltage, loading, highest voltage and, by phase, unbalance. All but loading are of buses."""
    limits = day.limits
    found = [
        Quantity("voltage_pu", flows.voltage_pu.min(axis=2), limits.min_voltage_pu, -1, WORSENING_PU),
        Quantity("loading_percent", flows.loading_percent, limits.max_loading_percent, 1, WORSENING_PERCENT),
        Quantity("voltage_pu", flows.voltage_pu.max(axis=2), limits.max_voltage_pu, 1, WORSENING_PU),
        Quantity("unbalance_percent", flows.unbalance_percent, limits.max_unbalance_percent, 1, 0.01),
    ]
    return found[: 4 if day.feeder.phases == 3 else 3]


def elements_of(day: GridDay, quantity: str, positions: Ints) -> pd.DataFrame:
    feeder = day.feeder
    if quantity == "loading_percent":
        return feeder.branches.iloc[positions].reset_index(drop=True)
    return pd.DataFrame({"element": "bus", "index": feeder.buses[positions], "name": feeder.bus_names[positions]})


@dataclass(frozen=True, eq=False)
class Assessment:
    day: GridDay
    flows: Flows

    @cached_property
    def breaches(self) -> list[tuple[Quantity, Bools, Bools]]:
        """For each quantity: where it is past its limit, and where that is the fleet's doing."""
        found = []
        for now, before in zip(quantities(self.day, self.flows), quantities(self.day, self.day.reference), strict=True):
            broken, was_broken = (
                now.sign * values > now.sign * now.limit + 1e-9 for values in (now.values, before.values)
            )
            no_worse = was_broken & (now.sign * (now.values - before.values) <= now.worsening)
            found.append((now, broken, broken & ~no_worse))
        return found

    @cached_property
    def _extremes(self) -> dict[str, tuple[str, Floats, int]]:
        kind, (low, loading, high, *unbalance) = (
            self.day.feeder.branches["element"].to_numpy(),
            (b[0] for b in self.breaches),
        )
        found = {"min_voltage_pu": (low.name, low.values, -1), "max_voltage_pu": (high.name, high.values, 1)}
        for table in ("line", "trafo", "trafo3w"):
            found[f"max_{table}_loading_percent"] = (loading.name, np.where(kind == table, loading.values, np.nan), 1)
        return found | {f"max_{each.name}": (each.name, each.values, 1) for each in unbalance}

    @cached_property
    def steps(self) -> pd.DataFrame:
        columns: dict[str, Any] = {
            name: (np.fmax if sign > 0 else np.fmin).reduce(values, axis=1, initial=np.nan)
            for name, (_, values, sign) in self._extremes.items()
        }
        violated = np.any([blamed.any(axis=1) for *_, blamed in self.breaches], axis=0)
        return pd.DataFrame(
            columns | {"losses_kw": self.flows.losses_kw, "converged": self.flows.converged, "violated": violated}
        )

    @property
    def figures(self) -> dict[str, float]:
        before = np.any([(broken & ~blamed).any(axis=1) for _, broken, blamed in self.breaches], axis=0)
        return {name: float(self.steps[name].agg(name[:3])) for name in self._extremes} | {
            "violation_steps": int(self.steps["violated"].sum()),
            "failed_steps": int((~self.flows.converged).sum()),
            "preexisting_violation_steps": int(before.sum()),
            "losses_kwh": float(self.flows.losses_kw.sum() * self.day.horizon.step_hours),
        }

    @property
    def worst(self) -> dict[str, dict[str, Any]]:
        """Where and when each extreme figure was reached."""
        found = {}
        for name, (quantity, values, sign) in self._extremes.items():
            if np.isfinite(values).any():
                step, position = divmod(int(np.nanargmax(sign * values)), values.shape[1])
                element = elements_of(self.day, quantity, np.array([position])).iloc[0]
                found[name] = {str(key): value for key, value in element.items()} | {"step": step}
        return found

    @cached_property
    def violations(self) -> pd.DataFrame:
        parts, hours = [], self.day.horizon.step_hours
        for quantity, broken, blamed in self.breaches:
            step, position = np.nonzero(broken)
            values, rows = quantity.values[broken], elements_of(self.day, quantity.name, position)
            rated_kva = self.day.feeder.admittance.rated_kva[position] if quantity.name == "loading_percent" else np.nan
            rows.insert(0, "time", self.day.horizon.times[step])
            rows = rows.assign(
                quantity=quantity.name, value=values, limit=float(quantity.limit), preexisting=~blamed[broken]
            )
            parts.append(rows.assign(excess_kvah=(values - quantity.limit) / 100 * rated_kva * hours))
        return pd.concat([part for part in parts if len(part)] or parts[:1]).sort_values(
            "time", kind="stable", ignore_index=True
        )

    @property
    def elements(self) -> pd.DataFrame:
        """Hours and energy over the limit, for each element that breaks one; the worst first."""
        hours = self.day.horizon.step_hours
        rows = self.violations.assign(hours=hours, fleet_hours=~self.violations["preexisting"] * hours)
        rows = rows.assign(share=(rows["value"] / rows["limit"] - 1).abs()).sort_values(
            "share", ascending=False, kind="stable"
        )
        groups = rows.groupby(["element", "index", "name", "quantity", "limit"], sort=False)
        sums = groups[["hours", "fleet_hours", "excess_kvah"]].sum(min_count=1)
        return sums.assign(worst=groups["value"].first()).reset_index()
