"""Where a feeder's buses are drawn: by its geodata, or else as a tree from its slacks."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from flexagg.base.arrays import Floats
from flexagg.grid.feeder import Feeder

_TREE_HEIGHT = 0.55


def layout(feeder: Feeder) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The buses with `x` and `y`; the branches; and the links, which are closed switches and third windings."""
    net = feeder.net
    couplers = net.switch[(net.switch["et"] == "b") & net.switch["closed"]]
    ends = _pairs(net.line[["from_bus", "to_bus"]], net.trafo[["hv_bus", "lv_bus"]], net.trafo3w[["hv_bus", "mv_bus"]])
    links = _pairs(couplers[["bus", "element"]], net.trafo3w[["hv_bus", "lv_bus"]])
    first, second = (feeder.positions(column) for _, column in pd.concat([ends, links]).items())
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (len(feeder.buses),) * 2)
    graph = graph + graph.T
    place = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(net.bus))])
    known = np.isfinite(place).all(axis=1)
    if known.mean() > 0.5 and np.ptp(place[known], axis=0).any():
        place = _completed(_flattened(place), graph)
    else:
        place = _tree(graph, feeder.positions([*net.ext_grid.bus, *net.gen.bus[net.gen.slack]]).tolist())
    buses = pd.DataFrame({"index": feeder.buses, "name": feeder.bus_names, "x": place[:, 0], "y": place[:, 1]})
    return buses, feeder.branches.join(ends), links


def _pairs(*tables: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(np.vstack([table.to_numpy(np.int64) for table in tables]), columns=["from_bus", "to_bus"])


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y, *_ = json.loads(geo)["coordinates"]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return np.nan, np.nan


def _flattened(place: Floats) -> Floats:
    """A small patch far from the origin is in degrees, and one of longitude is shorter than one of latitude."""
    (longitude, latitude), span = np.nanmean(place, axis=0), np.nanmax(place, axis=0) - np.nanmin(place, axis=0)
    in_degrees = abs(longitude) <= 180 and 10 < abs(latitude) < 80 and span.max() < 3
    return np.asarray(place * np.array([np.cos(np.radians(latitude)) if in_degrees else 1, 1]))


def _completed(place: Floats, graph: sparse.csr_array) -> Floats:
    """A bus without geodata stands amid its neighbours, or else in the middle."""
    while True:
        known = np.isfinite(place[:, 0] + place[:, 1])
        neighbours = graph @ known.astype(float)
        if not (new := ~known & (neighbours > 0)).any():
            return np.where(known[:, None], place, place[known].mean(axis=0))
        place[new] = (graph @ np.where(known[:, None], place, 0))[new] / neighbours[new, None]


def _tree(graph: sparse.csr_array, slacks: list[int]) -> Floats:
    """Slacks at the top. Below each bus, its longest way on runs straight down, and the others stand to its right."""
    count = graph.shape[0]
    place, fan, next_column = np.full((count, 2), np.nan), np.zeros(count), 0
    for root in [*slacks, *range(count)]:
        if not np.isnan(place[root, 0]):
            continue
        order, parents = breadth_first_order(graph, root)
        children: dict[int, list[int]] = {bus: [] for bus in order}
        for bus in order[1:]:
            children[parents[bus]].append(bus)
        # The columns that each bus's subtree takes, from its last row up, and each bus's column beside its parent's.
        outline: dict[int, list[int]] = {}
        beside: dict[int, int] = {}
        for bus in order[::-1]:
            children[bus].sort(key=lambda child: -len(outline[child]))
            taken: list[int] = []
            for child in children[bus]:
                own = outline.pop(child)
                beside[child] = max(taken[-len(own) :], default=0)
                taken = taken[: -len(own)] + [beside[child] + width for width in own] if taken else own
            taken.append(1)
            outline[bus] = taken
        place[root] = next_column, 0
        for bus in order[1:]:
            place[bus], fan[bus] = place[parents[bus]] + (beside[bus], 1), beside[bus]
        next_column += max(outline[root])
    # A row into which branches fan out widely gets more height, so that they stay apart.
    row, heights = place[:, 1].astype(np.int64), np.ones(count)
    np.maximum.at(heights, row, 0.3 * fan)
    place[:, 1] = -np.cumsum(heights)[row]
    return np.asarray(place / np.maximum(np.ptp(place, axis=0), 1) * (1, _TREE_HEIGHT))
