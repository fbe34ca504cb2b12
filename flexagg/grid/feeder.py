"""A checked feeder, and the places of vehicles on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flexagg.arrays import Bools, Floats, Ints, Labels
from flexagg.errors import InputError, Note
from flexagg.fleet.randomness import stream
from flexagg.fleet.vehicles import Fleet
from flexagg.grid.settings import GridSettings
from flexagg.settings import versions

if TYPE_CHECKING:
    from flexagg.grid.admittance import Admittance
    from flexagg.grid.fast_engine import FastEngine
    from flexagg.grid.pandapower_engine import PandapowerEngine

BRANCH_TABLES = ("line", "trafo", "trafo3w")


@dataclass(frozen=True, eq=False)
class Feeder:
    """`net` is the pandapower net as it is simulated; nothing changes it. Arrays follow `buses` or `branches`."""

    net: Any
    settings: GridSettings
    notes: list[Note]
    profiles: dict[str, pd.DataFrame]

    @property
    def phases(self) -> int:
        return 3 if self.settings.three_phase else 1

    @cached_property
    def buses(self) -> Ints:
        return np.asarray(self.net.bus.index, np.int64)

    @cached_property
    def bus_names(self) -> Labels:
        return _names(self.net.bus)

    @cached_property
    def branches(self) -> pd.DataFrame:
        """The lines and transformers on one axis: `element`, `index` and `name`."""
        rows = [(t, *row) for t in BRANCH_TABLES for row in zip(self.net[t].index, _names(self.net[t]), strict=True)]
        return pd.DataFrame(rows, columns=["element", "index", "name"])

    @cached_property
    def admittance(self) -> Admittance:
        from flexagg.grid.admittance import Admittance

        return Admittance(self)

    @cached_property
    def engine(self) -> PandapowerEngine | FastEngine:
        from flexagg.grid.fast_engine import FastEngine
        from flexagg.grid.pandapower_engine import PandapowerEngine

        return PandapowerEngine(self) if self.settings.engine == "pandapower" else FastEngine(self)

    @cached_property
    def supplied(self) -> Bools:
        return self.admittance.node >= 0

    @cached_property
    def supplies(self) -> tuple[Labels, Labels]:
        """The label of the transformer that feeds each bus, and each branch; '' where none does."""
        grid = self.admittance
        ends, of_area = grid.terminal_nodes(), np.full(grid.areas.max() + 1, "", object)
        for at in np.flatnonzero((self.branches["element"] != "line") & (ends[:, 1] >= 0))[::-1]:
            of_area[grid.areas[ends[at, 1:]]] = element_label(*self.branches.iloc[at])
        at_buses, at_branches = (np.where(node >= 0, of_area[grid.areas[node]], "") for node in (grid.node, ends[:, 1]))
        return at_buses, at_branches

    def supply_of(self, element: str, index: int) -> str:
        if element == "bus":
            return str(self.supplies[0][self.positions([index])[0]])
        return "".join(self.supplies[1][(self.branches["element"] == element) & (self.branches["index"] == index)])

    @cached_property
    def _loads(self) -> tuple[Ints, Floats]:
        """The bus and the size of each load that has a supply."""
        tables = [self.net[name][self.net[name].in_service] for name in ("load", "asymmetric_load")]
        bus = np.concatenate([table.bus.to_numpy(np.int64) for table in tables])
        size = np.concatenate(
            [(t.filter(regex="^p_([abc]_)?mw$").sum(axis=1) * t.scaling).to_numpy(float) for t in tables]
        )
        live = self.supplied[self.positions(bus)]
        return bus[live], np.maximum(size[live], 0)

    @property
    def households(self) -> int:
        return len(self._loads[0])

    def positions(self, bus_indices: Any) -> Ints:
        found: Ints = self.net.bus.index.get_indexer(bus_indices)
        if (found < 0).any():
            raise InputError(f"The grid has no bus {np.asarray(bus_indices)[found < 0][0]}.")
        return found

    def draw_buses(self, shares: Floats) -> Ints:
        """Buses in proportion to their load, for numbers between 0 and 1."""
        bus, size = self._loads
        if len(shares) and not len(bus):
            raise InputError("The grid has no loads to place vehicles at. Give the fleet a `bus` column.")
        weights = np.cumsum(size if size.any() else np.ones(len(bus)))
        return np.asarray(bus[np.searchsorted(weights, shares * weights[-1:].sum(), side="right")])


def element_label(element: str, index: int, name: str) -> str:
    return f"{element} {index}" + (f" '{name}'" if name else "")


def _names(table: pd.DataFrame) -> Labels:
    return np.array(["" if pd.isna(name) else str(name) for name in table["name"]], object)


def load_feeder(settings: GridSettings) -> Feeder:
    return _load_feeder(settings.model_dump_json(), versions([settings.file] if settings.file else []))


@lru_cache(maxsize=4)
def _load_feeder(keys: str, _file_version: object) -> Feeder:
    from flexagg.grid.nets import load_net, quiet

    settings = GridSettings.model_validate_json(keys)
    with quiet():
        net, notes = load_net(settings)
        feeder = Feeder(net, settings, notes, net.pop("profiles", {}))
        _ = feeder.engine
    return feeder


def find(labels: Labels, table: pd.DataFrame, kind: str, source: str) -> Ints:
    """The indices of a net's table that users' labels stand for: indices if all are, and else names."""
    codes, distinct = pd.factorize(pd.Series(labels, dtype=object).astype(str))
    numbers = pd.to_numeric(distinct.to_series(), errors="coerce")
    if (is_index := numbers.isin(table.index).to_numpy()).all():
        return numbers.to_numpy(np.int64)[codes]
    named = pd.Series(table.index, _names(table))
    found = []
    for label, number, indexed in zip(distinct, numbers, is_index, strict=True):
        matches = named.loc[[label]].tolist() if label in named.index else [number] if indexed else []
        if len(matches) != 1:
            fault = (
                f"is the name of {len(matches)} in the grid; use the index"
                if matches
                else "is no index or name in the grid"
            )
            raise InputError(f"{source}: {kind} '{label}' {fault}.")
        found.append(matches[0])
    return np.array(found, np.int64)[codes]


def place(feeder: Feeder, fleet: Fleet, seed: int) -> Fleet:
    """Give each vehicle a bus index and its phases, where its file does not."""
    count, settings = len(fleet), feeder.settings
    where, wire = stream(seed, "places").random((count, 2)).T
    bus, given = np.zeros(count, np.int64), np.zeros(count, bool)
    if fleet.bus is not None:
        given = fleet.bus.astype(str) != ""
        bus[given] = find(fleet.bus[given], feeder.net.bus, "bus", "The fleet's column 'bus'")
    bus[~given] = feeder.draw_buses(where[~given])
    if len(cut_off := np.flatnonzero(~feeder.supplied[feeder.positions(bus)])):
        raise InputError(
            f"Vehicle '{fleet.ev_id[cut_off[0]]}' is at bus {bus[cut_off[0]]}, which is isolated or out of "
            "service. Mend the fleet's column 'bus', or connect the bus."
        )
    single = fleet.max_power_kw <= settings.single_phase_up_to_kw
    turn = {"random": (wire * 3).astype(int), "rotating": np.cumsum(single) % 3, "a": np.zeros(count, int)}
    phases = np.array(["a", "b", "c", "abc"], object)[np.where(single, turn[settings.phase_assignment], 3)]
    return replace(
        fleet, bus=bus, phases=phases if fleet.phases is None else np.where(fleet.phases == "", phases, fleet.phases)
    )
