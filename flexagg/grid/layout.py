"""Where a feeder's buses are drawn: by its geodata, or else as a tree from its slacks."""

from __future__ import annotations

import json

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from flexagg.arrays import Floats
from flexagg.grid.feeder import Feeder


def layout(feeder: Feeder) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The buses with `x` and `y`, and the branches with `from_bus` and `to_bus`."""
    net = feeder.net
    pairs = net.line[["from_bus", "to_bus"]], net.trafo[["hv_bus", "lv_bus"]], net.trafo3w[["hv_bus", "mv_bus"]]
    ends = np.vstack([pair.to_numpy(np.int64) for pair in pairs])
    try:
        place = np.array([json.loads(geo)["coordinates"][:2] for geo in net.bus["geo"]], float)
    except (KeyError, TypeError, ValueError):
        place = np.zeros((1, 2))
    if not np.isfinite(place).all() or not np.ptp(place, axis=0).any():
        couplers = net.switch.loc[net.switch["et"] == "b", ["bus", "element"]], net.trafo3w[["hv_bus", "lv_bus"]]
        place = _tree(feeder, np.vstack([ends, *(pair.to_numpy(np.int64) for pair in couplers)]))
    buses = pd.DataFrame({"index": feeder.buses, "name": feeder.bus_names, "x": place[:, 0], "y": place[:, 1]})
    return buses, feeder.branches.assign(from_bus=ends[:, 0], to_bus=ends[:, 1])


def _tree(feeder: Feeder, edges: np.ndarray) -> Floats:
    count = len(feeder.buses)
    graph = sparse.csr_array((np.ones(len(edges)), tuple(feeder.positions(end) for end in edges.T)), (count, count))
    place, column = np.full((count, 2), np.nan), 0
    for root in [*feeder.positions(feeder.net.ext_grid["bus"]), *range(count)]:
        if np.isnan(place[root, 0]):
            order, parents = depth_first_order(graph, root, directed=False)
            for before, bus in zip([-1, *order], order, strict=False):
                column += parents[bus] != before
                place[bus] = column, 0 if bus == root else place[parents[bus], 1] - 1
    return place
