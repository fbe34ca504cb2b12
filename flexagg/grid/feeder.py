"""A checked feeder, with the engine that solves it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from flexagg.base.arrays import Bools, Floats, Ints, Labels
from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.base_load.generators import LOADS_AND_GENERATORS, generates, scaled_phase_power_mw
from flexagg.grid.control.net_controllers import TimeSeries
from flexagg.grid.control.q_of_u import pv_rating_kw
from flexagg.grid.control.taps import Taps
from flexagg.grid.elements import BRANCH_TABLES, element_label, element_names
from flexagg.grid.nets.element_phases import phase_shares
from flexagg.grid.power_flow.flows import Engine
from flexagg.grid.settings import GridSettings

if TYPE_CHECKING:
    from flexagg.grid.power_flow.admittance import Admittance

# A table with an entry for each bus index up to this one takes 8 MB.
_LARGEST_TABLED_INDEX = 10**6


class Supplies(NamedTuple):
    """The label of the transformer that feeds each bus and each branch, with '' where none does."""

    of_buses: Labels
    of_branches: Labels


class Loads(NamedTuple):
    """The bus index of each load, and the stored active power that it draws, with its scaling."""

    bus: Ints
    size_mw: Floats


@dataclass(frozen=True, eq=False)
class Feeder:
    """The simulated network.

    An element's *index* is that of its row in the net. Its *position* is where it stands in `buses` or `branches`,
    whose order all arrays follow.
    """

    net: Any
    """The pandapower net as it is simulated. Nothing changes it."""
    settings: GridSettings
    admittance: Admittance
    engine: Engine
    engine_name: str
    """`pandapower`, `current-iteration`, `power-grid-model`, or by phase `sequence-iteration`."""
    pandapower: Callable[[], Engine]
    """Gives pandapower's engine, which is built once, when it is first needed."""
    profiles: dict[str, pd.DataFrame]
    """The net's SimBench profiles, if it has any."""
    notes: list[Note]
    taps: Taps
    time_series: list[TimeSeries]
    """The series that the net's ConstControls hold for the powers and the scaling of its base load."""
    fuse_ka: pd.Series
    """The rated current of each fuse, by the index of its switch."""

    @property
    def taps_can_move(self) -> bool:
        """Whether taps can move, so that a step's power flow depends on the steps before it."""
        return bool(self.taps.transformers)

    @cached_property
    def pv_rating_kw(self) -> Floats:
        """The rating of the PV inverters at each bus."""
        return pv_rating_kw(self.net)

    @property
    def phases(self) -> int:
        """The number of phases that are solved: 1 stands for a balanced system."""
        return 3 if self.settings.three_phase else 1

    @cached_property
    def buses(self) -> Ints:
        """The index of each bus."""
        return np.asarray(self.net.bus.index, np.int64)

    @cached_property
    def bus_names(self) -> Labels:
        return element_names(self.net.bus)

    @cached_property
    def branches(self) -> pd.DataFrame:
        """The lines and transformers on one axis: `element`, `index` and `name`."""
        rows = []
        for element in BRANCH_TABLES:
            table = self.net[element]
            for index, name in zip(table.index, element_names(table), strict=True):
                rows.append((element, index, name))
        return pd.DataFrame(rows, columns=["element", "index", "name"])

    @cached_property
    def branch_slices(self) -> dict[str, slice]:
        """The positions in `branches` of the rows of each of the net's tables of branches."""
        slices = {}
        start = 0
        for element in BRANCH_TABLES:
            stop = start + len(self.net[element])
            slices[element] = slice(start, stop)
            start = stop
        return slices

    @cached_property
    def is_transformer(self) -> Bools:
        """For each branch, whether it is a transformer."""
        return np.asarray(self.branches["element"] != "line")

    @cached_property
    def supplied(self) -> Bools:
        """For each bus, whether it is in service and connected to a slack."""
        return self.admittance.node >= 0

    @cached_property
    def supplies(self) -> Supplies:
        """The transformer that feeds each bus and each branch."""
        area_of_node = self.admittance.areas
        terminal_nodes = self.admittance.terminal_nodes()
        # A transformer's first terminal is its high-voltage side, and it feeds the others.
        fed_nodes = terminal_nodes[:, 1:]
        second_nodes = terminal_nodes[:, 1]
        live_transformers = np.flatnonzero(self.is_transformer & (second_nodes >= 0))

        supply_of_area = np.full(area_of_node.max() + 1, "", object)
        # Going backwards lets the first of several parallel transformers name their area.
        for position in live_transformers[::-1]:
            fed_areas = area_of_node[fed_nodes[position]]
            supply_of_area[fed_areas] = element_label(*self.branches.iloc[position])

        def supply_at(nodes: Ints) -> Labels:
            return np.where(nodes >= 0, supply_of_area[area_of_node[nodes]], "")

        return Supplies(of_buses=supply_at(self.admittance.node), of_branches=supply_at(second_nodes))

    def supply_of(self, element: str, index: int) -> str:
        """The label of the transformer that feeds a bus or a branch. It is '' for any other kind of element."""
        if element == "bus":
            (position,) = self.positions([index])
            return str(self.supplies.of_buses[position])
        is_wanted = (self.branches["element"] == element) & (self.branches["index"] == index)
        labels = self.supplies.of_branches[is_wanted]
        return str(labels[0]) if len(labels) else ""

    @property
    def loads(self) -> Loads:
        """The elements that consume on any phase, are in service and have a supply, whichever table holds them."""
        return self._loads_and_phases[0]

    @property
    def load_phases(self) -> Bools:
        """[load, phase]: the phases on which each of `loads` draws. One without any power is on all."""
        return self._loads_and_phases[1]

    @cached_property
    def _loads_and_phases(self) -> tuple[Loads, Bools]:
        buses = []
        sizes_mw = []
        on_phases = []
        for element in LOADS_AND_GENERATORS:
            table = self.net[element]
            rows = table[table.in_service]
            power_mw = scaled_phase_power_mw(rows, element)
            consumes = ~generates(power_mw, element)
            is_load = consumes.any(axis=1)
            buses.append(rows.bus.to_numpy(np.int64)[is_load])
            sizes_mw.append(np.abs(power_mw * consumes).sum(axis=1)[is_load])
            draws = consumes & (power_mw != 0) if element.startswith("asymmetric") else phase_shares(rows) > 0
            on_phases.append((draws | ~draws.any(axis=1, keepdims=True))[is_load])
        bus = np.concatenate(buses)
        size_mw = np.concatenate(sizes_mw)
        is_supplied = self.supplied[self.positions(bus)]
        return Loads(bus[is_supplied], size_mw[is_supplied]), np.concatenate(on_phases)[is_supplied]

    def positions(self, bus_indices: Any) -> Ints:
        """The positions in `buses` of some bus indices."""
        table = self._position_by_index
        if table is not None and isinstance(bus_indices, np.ndarray) and bus_indices.dtype == np.int64:
            positions: Ints = table.take(bus_indices + 1, mode="clip")
        else:
            positions = self.net.bus.index.get_indexer(bus_indices)
        is_unknown = positions < 0
        if is_unknown.any():
            raise InputError(f"The feeder has no bus {np.asarray(bus_indices)[is_unknown][0]}.")
        return positions

    @cached_property
    def _position_by_index(self) -> Ints | None:
        """Entry i + 1 is the position of bus i, or -1, as both ends are. Each step asks, and pandas is slow to tell."""
        if self.buses.min() < 0 or self.buses.max() > _LARGEST_TABLED_INDEX:
            return None
        table = np.full(self.buses.max() + 3, -1)
        table[self.buses + 1] = np.arange(len(self.buses))
        return table

    def nodes(self, bus_indices: Any) -> Ints:
        """The nodes of the admittance matrix for some bus indices, with -1 for a bus without supply."""
        return self.admittance.node[self.positions(bus_indices)]

    def elements(self, positions: Ints, of_branches: bool) -> pd.DataFrame:
        """The `element`, `index` and `name` of some buses, or of some branches."""
        if of_branches:
            return self.branches.iloc[positions].reset_index(drop=True)
        return pd.DataFrame({"element": "bus", "index": self.buses[positions], "name": self.bus_names[positions]})
