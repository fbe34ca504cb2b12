import mosaik
import numpy as np
import pytest
from cases import figures_of, inputs_on, scenario_on, street

import flexagg
from flexagg.core.aggregator import AggregatorActor, day_ahead
from flexagg.core.fleet import FleetActor
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs
from flexagg.simulators import SIM_CONFIG, connect
from flexagg.strategies.controller import Controller
from flexagg.strategies.loading import load_strategy

ERRORS = {"arrival_sd_minutes": 90, "energy_sd_fraction": 0.3, "no_show_fraction": 0.1, "unannounced_fraction": 0.2}


@pytest.fixture
def keys(tmp_path):
    return scenario_on(street(), tmp_path)


def test_replanning_serves_vehicles_that_a_blind_plan_leaves_short(keys):
    keys |= {"uncertainty": ERRORS}
    blind = flexagg.run(keys, {"aggregator.replan": False}, strategies=["app", "grid-aware"]).summary
    repaired = flexagg.run(keys, strategies=["app", "grid-aware"]).summary
    assert (blind.unserved_kwh > 20).all()
    assert not repaired.unserved_kwh.any()
    assert repaired.violation_steps["grid-aware"] == 0
    assert (repaired.imbalance_cost > 0).all()


def test_app_keeps_its_cap_when_more_vehicles_come(keys):
    more = {"uncertainty.unannounced_fraction": 0.5, "aggregator.power_cap_kw": 60}
    figures = flexagg.run(keys, more, strategies=["app"]).summary.loc["app"]
    assert figures.peak_kw == pytest.approx(60)
    assert figures.unserved_kwh < 0.01 * figures.energy_kwh


def test_confidence_concerns_app_alone(keys):
    keys |= {"uncertainty": ERRORS}
    plain = flexagg.run(keys, strategies=["exact"]).summary
    confident = flexagg.run(keys, {"aggregator.confidence": 0.9}, strategies=["exact"]).summary
    assert confident.equals(plain)


def transformer_loading(keys, replan):
    """Under grid-aware, with 20 kW from another simulator that no forecast knows of."""
    keys = keys | {"aggregator.replan": replan, "fleet.size": 40}
    others = {name: {"python": f"mosaik.basic_simulators:{name}Simulator"} for name in ("Input", "Output")}
    with mosaik.World(SIM_CONFIG | others, skip_greetings=True, configure_logging=False) as world:
        fleet = world.start("Fleet", scenario=keys).Fleet()
        grid = world.start("Feeder", scenario=keys).Grid()
        connect(world, fleet, world.start("Aggregator", scenario=keys).Aggregator(strategy="grid-aware"), grid)
        elements = {child.eid: child for child in grid.children}
        workshop = world.start("Input", step_size=3600).Constant(constant=0.02)
        world.connect(workshop, elements["Bus-20"], ("value", "P_load[MW]"))
        output = world.start("Output")
        log = output.Dict()
        world.connect(elements["Transformer-7"], log, "loading[%]")
        world.run(until=24 * 3600, print_progress=False)
        return np.array([sum(step["loading[%]"].values()) for step in output.get_dict(log.eid).values()])


def test_grid_aware_makes_room_for_load_that_it_only_measures(keys):
    assert transformer_loading(keys, replan=False).max() > 115
    assert 90 < transformer_loading(keys, replan=True).max() <= 100


@pytest.mark.parametrize(
    ("strategy", "keys"),
    [
        ("grid-aware", {"fleet.size": 70}),
        ("grid-aware", {"fleet.size": 150}),
        ("app", {"aggregator.power_cap_kw": 60}),
        ("app", {"aggregator.method": "paper", "fleet.size": 10, "time.step_minutes": 120}),
        ("exact", {"prices.tariff": {"01:00": -40, "05:00": 90}}),
        ("valley-filling", {"aggregator.departure_margin_minutes": 90}),
    ],
    ids=["full feeder", "overfull feeder", "cap", "surplus", "negative prices", "margin"],
)
@pytest.mark.parametrize(
    "error",
    [
        {"uncertainty.energy_sd_fraction": 1e-4},
        {"uncertainty.energy_sd_fraction": 1e-4, "chargers.taper_from_fraction": 0.9999},
    ],
)
def test_a_tiny_error_makes_a_tiny_change(strategy, keys, error, tmp_path):
    figures = figures_of(inputs_on(street(), tmp_path, **keys | error), strategy)
    assert 0 < figures.deviation_kwh < 1e-3 * figures.energy_kwh
    if strategy == "grid-aware":
        assert not figures.violation_steps


def under_limits(inputs, strategy, limits_kw):
    """The fleet's power and the unserved kWh, with an operator's limit for each step."""
    controller = Controller(*load_strategy(strategy), day_ahead(inputs, inputs.run.stays.forecast))
    player = FleetActor(inputs.run)
    limits_kw = np.broadcast_to(limits_kw, inputs.horizon.steps)
    drawn = [
        player.draw(controller.dispatch(t, player.state(), lambda: None, None, kw)).power_kw
        for t, kw in enumerate(limits_kw)
    ]
    schedule_kw = np.array(drawn).T[inputs.came]
    assert (schedule_kw.sum(0) <= limits_kw + 1e-4).all()
    return schedule_kw.sum(0), player.finish_day().unserved_kwh.sum()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"fleet.preset": "workplace", "time.start": "2025-01-15 00:00"},
        {"uncertainty": ERRORS},
        {"chargers.min_current_a": 6},
    ],
    ids=["as forecast", "daytime", "with errors", "least current"],
)
def test_a_steady_limit_strands_nobody_whom_least_laxity_first_serves(keys, tmp_path):
    inputs = inputs_on(street(), tmp_path, **keys, fleet__size=40)
    lowest_kw = next(kw for kw in range(20, 200, 2) if not under_limits(inputs, "least-laxity-first", kw)[1])
    for strategy in ("app", "exact", "grid-aware", "valley-filling"):
        for factor in (1, 1.5):
            _, unserved_kwh = under_limits(inputs, strategy, factor * lowest_kw)
            assert unserved_kwh == 0, (strategy, factor)


def test_a_limit_that_is_lifted_or_never_binds_leaves_the_cheap_hours_in_use(tmp_path):
    inputs = inputs_on(street(), tmp_path)
    free_kw = under_limits(inputs, "exact", np.inf)[0]
    assert under_limits(inputs, "exact", free_kw.max() + 1)[0] == pytest.approx(free_kw)
    lifted_kw, unserved_kwh = under_limits(inputs, "exact", [20] * 4 + [np.inf] * 20)
    assert lifted_kw.argmax() == free_kw.argmax()
    assert lifted_kw.max() > 0.8 * free_kw.max()
    assert not unserved_kwh


def test_a_base_load_above_its_forecast_leaves_the_feeder_within_limits_and_vehicles_served(tmp_path):
    keys = {"fleet.size": 45, "uncertainty.common_base_load_sd_fraction": 1.5, "seed": 2}
    inputs = inputs_on(street(), tmp_path, **keys)
    assert inputs.grid.base_kva.real.sum() > 1.2 * inputs.forecast_grid.base_kva.real.sum()
    blind = figures_of(inputs_on(street(), tmp_path, **keys, aggregator__replan=False), "grid-aware")
    guarded = figures_of(inputs, "grid-aware")
    assert blind.violation_steps
    assert not guarded.violation_steps
    assert guarded.unserved_kwh == pytest.approx(0)


@pytest.mark.parametrize(("delay_steps", "v2g_share"), [(1, 1), (2, 0.5), (1, 0)])
def test_under_a_known_delay_each_vehicle_gains_its_need_and_no_more(delay_steps, v2g_share):
    keys = {"fleet.size": 20, "fleet.v2g_share": v2g_share, "time.step_minutes": 30}
    keys |= {"chargers": {"delay_steps": delay_steps, "efficiency": 0.95}, "aggregator.wear_per_mwh": 20}
    run = RunInputs(flexagg.load_scenario("small", keys), on_feeder=False)
    for strategy in ("immediate", "exact"):
        fleet = FleetActor(run)
        controller = AggregatorActor(strategy).plan(DayInputs(run), fleet.forecast)
        for step in range(run.horizon.steps):
            fleet.draw(controller.dispatch(step, fleet.state(), lambda: None))
        account = fleet.finish_day()
        assert account.gained_kwh == pytest.approx(account.need_kwh, abs=1e-3)
