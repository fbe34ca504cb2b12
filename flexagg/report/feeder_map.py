"""The data behind the report's map and heat map."""

from __future__ import annotations

import base64
import zlib
from typing import Any

import numpy as np

from flexagg.arrays import Floats
from flexagg.files.result import Result, StrategyResult
from flexagg.grid.feeder import element_label

_MOST_CELLS = 6_000_000


def strain_percent(result: Result, tables: StrategyResult) -> Floats:
    """[step, buses and then branches]: how far each is on the way to its limit, from 1 pu or from no load."""
    limits, voltage = result.details["limits"], tables.voltage_pu.astype(float)
    low, high = limits["min_voltage_pu"], limits["max_voltage_pu"]
    rest = 1 if low < 1 < high else (low + high) / 2
    at_buses = np.maximum((rest - voltage) / (rest - low), (voltage - rest) / (high - rest))
    return 100 * np.hstack([at_buses, tables.loading_percent / limits["max_loading_percent"]])


def labels(result: Result) -> list[str]:
    buses = [element_label("bus", *each) for each in result.buses[["index", "name"]].to_numpy()]
    return buses + [element_label(*each) for each in result.branches[["element", "index", "name"]].to_numpy()]


def map_data(result: Result) -> dict[str, Any]:
    """What map.js draws. Where that would make the page too large, only every few steps are kept."""
    strains = {name: strain_percent(result, tables) for name, tables in result.strategies.items()}
    every = -(-sum(strain.size for strain in strains.values()) // _MOST_CELLS)
    first = np.nan_to_num(next(iter(strains.values()))[::every])
    place = result.buses[["x", "y"]].to_numpy(float)
    size = np.ptp(place, axis=0)
    x, y = ((place - place.min(axis=0) + (size == 0) / 2) / np.where(size == 0, 1, size)).round(4).T
    position = {index: at for at, index in enumerate(result.buses["index"])}
    rounded = {
        name: np.nan_to_num(np.clip(np.ceil(s[::every] / 5 - 1e-6) * 5, 0, 250), nan=255) for name, s in strains.items()
    }
    return {
        "x": x.tolist(),
        "y": y.tolist(),
        "height": int(1400 * np.clip(size[1] / max(size[0], 1e-12), 0.45, 1.1)),
        "labels": labels(result)[: len(x)],
        "ends": [[position[bus] for bus in ends] for ends in result.branches[["from_bus", "to_bus"]].to_numpy()],
        "transformers": np.flatnonzero(result.branches["element"] != "line").tolist(),
        "times": result.horizon.times[::every].strftime("%a %H:%M").tolist(),
        "worst_step": int(first.max(axis=1).argmax()),
        "values": {
            name: base64.b64encode(zlib.compress(v.astype(np.uint8).tobytes())).decode() for name, v in rounded.items()
        },
    }
