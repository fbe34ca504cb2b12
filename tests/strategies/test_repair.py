import mosaik
import numpy as np
import pytest
from cases import scenario_on, street

import flexagg
from flexagg.simulators import SIM_CONFIG, connect

ERRORS = {"arrival_sd_minutes": 90, "energy_sd_fraction": 0.3, "no_show_fraction": 0.1, "unannounced_fraction": 0.2}


@pytest.fixture
def keys(tmp_path):
    return scenario_on(street(), tmp_path, grid__engine="power-grid-model")


def test_replanning_serves_vehicles_that_a_blind_plan_leaves_short(keys):
    blind, repaired = (
        flexagg.run(
            keys, {"uncertainty": ERRORS, "aggregator.replan": replan}, strategies=["app", "grid-aware"]
        ).summary
        for replan in (False, True)
    )
    assert (blind.unserved_kwh > 20).all() and not repaired.unserved_kwh.any()
    assert repaired.violation_steps["grid-aware"] == 0 and (repaired.imbalance_cost > 0).all()


def test_app_keeps_its_cap_when_more_vehicles_come(keys):
    more = {"uncertainty.unannounced_fraction": 0.5, "aggregator.power_cap_kw": 60}
    figures = flexagg.run(keys, more, strategies=["app"]).summary.loc["app"]
    assert figures.peak_kw == pytest.approx(60) and figures.unserved_kwh < 0.01 * figures.energy_kwh


def test_confidence_concerns_app_alone(keys):
    plain, confident = (
        flexagg.run(keys, {"uncertainty": ERRORS, "aggregator.confidence": level}, strategies=["exact"]).summary
        for level in (None, 0.9)
    )
    assert confident.equals(plain)


def transformer_loading(keys, replan):
    """Under grid-aware, with 20 kW from another simulator that no forecast knows of."""
    keys = keys | {"aggregator.replan": replan, "fleet.size": 40}
    others = {name: {"python": f"mosaik.basic_simulators:{name}Simulator"} for name in ("Input", "Output")}
    with mosaik.World(SIM_CONFIG | others, skip_greetings=True, configure_logging=False) as world:
        fleet, grid = world.start("Fleet", scenario=keys).Fleet(), world.start("Feeder", scenario=keys).Grid()
        connect(world, fleet, world.start("Aggregator", scenario=keys).Aggregator(strategy="grid-aware"), grid)
        elements = {child.eid: child for child in grid.children}
        workshop = world.start("Input", step_size=3600).Constant(constant=0.02)
        world.connect(workshop, elements["Bus-20"], ("value", "P_load[MW]"))
        log = (output := world.start("Output")).Dict()
        world.connect(elements["Transformer-7"], log, "loading[%]")
        world.run(until=24 * 3600, print_progress=False)
        return np.array([sum(step["loading[%]"].values()) for step in output.get_dict(log.eid).values()])


def test_grid_aware_makes_room_for_load_that_it_only_measures(keys):
    assert transformer_loading(keys, replan=False).max() > 115
    assert 90 < transformer_loading(keys, replan=True).max() <= 100
