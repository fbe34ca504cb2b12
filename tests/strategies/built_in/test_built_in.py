import pytest
from cases import first_day_of, scenario_on, street

import flexagg
from flexagg.fleet.uncertainty import Uncertainty, perturbed
from flexagg.strategies.built_in.registry import BUILT_IN


def test_every_strategy_on_a_day_as_forecast(tmp_path):
    result = flexagg.run(scenario_on(street(), tmp_path), strategies=list(BUILT_IN))
    summary = result.summary
    cost = summary.cost
    assert not result.failures
    assert not summary.impossible_setpoints.any()
    assert summary.imbalance_cost.max() < 1e-6
    assert not summary.vehicles_short.any()
    assert cost["exact"] < cost["grid-optimal"]
    assert cost["grid-optimal"] <= cost["grid-aware"] + 1e-3
    assert cost["grid-aware"] + 1e-3 < cost["immediate"]
    assert summary.violation_steps["exact"]
    assert not summary.violation_steps[["grid-aware", "grid-optimal"]].any()
    assert summary.max_trafo_loading_percent.idxmin() == "valley-filling"
    assert summary.saving["immediate"] == 0


@pytest.mark.parametrize("name", ["earliest-deadline-first", "least-laxity-first"])
def test_priority_rules_keep_their_cap(name, tmp_path):
    summary = flexagg.run(scenario_on(street(), tmp_path, aggregator__power_cap_kw=28), strategies=[name]).summary
    assert summary.peak_kw[name] == pytest.approx(28)
    assert summary.vehicles_short[name] == 0


def test_droop_lifts_the_lowest_voltage(tmp_path):
    keys = scenario_on(street(400), tmp_path, fleet__size=80, time__step_minutes=15, limits__min_voltage_pu=0.95)
    voltage = flexagg.run(keys, strategies=["immediate", "voltage-droop"]).summary.min_voltage_pu
    assert voltage["voltage-droop"] > voltage["immediate"] + 0.005


def test_a_grid_too_weak_keeps_its_limits_shares_the_lack_and_names_the_bottleneck(tmp_path):
    alike = {f"fleet.{key}": {"sd": 0} for key in ("arrival", "departure", "energy")} | {"fleet.charger_kw": 11}
    result = flexagg.run(scenario_on(street(25), tmp_path, **alike), strategies=["grid-aware"])
    figures = result.summary.loc["grid-aware"]
    short = result.strategies["grid-aware"].short
    assert figures.violation_steps == 0
    assert figures.max_trafo_loading_percent > 99
    assert len(short) == 25
    share = short.unserved_kwh / short.energy_min_kwh
    assert share.max() - share.min() < 0.3
    (neck,) = result.details["bottlenecks"]["grid-aware"]
    assert (neck["element"], neck["index"]) == ("trafo", 7)
    assert neck["unserved_kwh"] == pytest.approx(figures.unserved_kwh)


def test_an_overfull_default_feeder_is_planned_although_highs_gives_up_on_one_islands_batteries():
    keys = {"fleet.size": 4000, "time.step_minutes": 60, "seed": 30, "aggregator.batteries_per_zone": 8}
    result = flexagg.run("default", keys, strategies=["grid-aware"])
    figures = result.summary.loc["grid-aware"]
    assert figures.violation_steps == 0
    assert figures.unserved_kwh < 0.02 * figures.energy_kwh
    assert any("one by one" in note["text"] for note in result.details["notes"])


def test_violations_without_vehicles_are_not_the_fleets(tmp_path):
    result = flexagg.run(scenario_on(street(15), tmp_path, fleet__size=4), strategies=["immediate", "grid-aware"])
    assert result.details["reference"]["preexisting_violation_steps"] > 0
    assert result.summary.violation_steps.astype(bool).tolist() == [True, False]
    assert result.strategies["grid-aware"].violations.preexisting.all()


def test_limits_hold_on_each_phase(tmp_path):
    keys = scenario_on(
        street(250), tmp_path, grid__three_phase=True, grid__phase_assignment="a", time__step_minutes=120
    )
    summary = flexagg.run(keys, strategies=["exact", "grid-aware"]).summary
    assert summary.violation_steps.astype(bool).tolist() == [True, False]
    assert not summary.failed_steps.any()


def test_a_confident_offer_holds_on_more_unseen_days(tmp_path):
    errors = {"arrival_sd_minutes": 30, "energy_sd_fraction": 0.1}
    keys = scenario_on(street(1000), tmp_path, fleet__size=400, uncertainty=errors)
    forecast = first_day_of(keys).run.stays.forecast
    real = [perturbed(forecast, Uncertainty(**errors), seed) for seed in range(10)]

    def days_held(confidence):
        offer = flexagg.run(keys, {"aggregator.confidence": confidence}, strategies=["app"]).strategies["app"].offer
        return sum(flexagg.check_offer(fleet, offer).sufficient for fleet in real)

    assert days_held(None) <= 2
    assert days_held(0.9) >= 7
