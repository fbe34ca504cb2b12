"""Small made-up nets with tap changers, and a quick way to make a grid of one."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
from cases import as_json

from flexagg import load_scenario
from flexagg.grid.feeder_loading import make_feeder
from flexagg.grid.nets.files.reading import net_from_json
from flexagg.grid.nets.files.vetting import OBJECT_TABLES
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs

ENGINES = ["pandapower", "power-grid-model", "auto"]
TAP_CHANGER = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0, "tap_step_percent": 1.5}
BY_PHASE = {"grid.three_phase": True, "grid.engine": "auto"}
_AS_STORED = {
    "grid.network": "village",
    "base_load.profile": "constant",
    "base_load.generation": "constant",
    "time.hours": 1,
    "time.step_minutes": 60,
}


def village():
    """A 20 kV slack (bus 0), a 160 kVA transformer with a tap changer, its busbar (1), and two houses (2 and 3)."""
    return deepcopy(_village())


@cache
def _village():
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=1e3, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    add_transformer(net, 0, 1, name="station")
    for bus in (2, 3):
        add_cable(net, bus - 1, bus)
        pp.create_load(net, bus, 0.03, 0.01)
    return net


def add_transformer(net, high, low, **keys):
    zero = {"vector_group": "Dyn", "vk0_percent": 6, "vkr0_percent": 1.5, "mag0_percent": 100, "mag0_rx": 0}
    keys = TAP_CHANGER | zero | {"si0_hv_partial": 0.9, "tap_changer_type": "Ratio"} | keys
    return pp.create_transformer_from_parameters(net, high, low, 0.16, 20, 0.4, 1.5, 6, 0.4, 0.3, 150, **keys)


def add_cable(net, first, second, **keys):
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
    return pp.create_line_from_parameters(net, first, second, 0.1, 0.2, 0.08, 260, 0.27, **zero | keys)


def add_three_winding(net, **keys):
    """From the slack to new buses at 10 kV and 0.4 kV, each with a load."""
    medium, low = pp.create_buses(net, 2, [10, 0.4])
    pp.create_loads(net, [medium, low], [0.5, 0.2], [0.2, 0.1])
    ratings = 20, 10, 0.4, 1, 0.7, 0.3, 8, 7, 6, 1, 1, 1, 1, 0.2
    keys = TAP_CHANGER | {"tap_changer_type": "Ratio", "tap_step_degree": 0} | keys
    return pp.create_transformer3w_from_parameters(net, 0, medium, low, *ratings, **keys)


def grid_on(net, **keys):
    """The net's grid with its loads as stored. Only a net with objects takes the slow way through JSON."""
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    inputs = RunInputs(load_scenario(_AS_STORED | keys))
    has_objects = any(len(net.get(table, ())) for table in OBJECT_TABLES)
    own = net_from_json(as_json(net), "net.json") if has_objects else deepcopy(net)
    vars(inputs)["feeder"] = make_feeder(own, inputs.scenario.grid)
    return DayInputs(inputs).grid


def charging(grid, power_kw, bus=3, phases="abc"):
    """One vehicle's power in each step."""
    return grid.ev_kva(np.array([bus]), np.array([phases]), np.array([power_kw], float))


def feeder_warnings(grid):
    return " ".join(note.text for note in grid.feeder.notes if note.warning)
