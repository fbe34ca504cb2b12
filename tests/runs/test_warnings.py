"""A cut or an assumption that can turn the verdict is said aloud."""

import pytest
from cases import fleet_file, scenario_on, street, warnings_of

import flexagg
from flexagg.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")


@pytest.fixture
def run(tmp_path):
    scenario = scenario_on(street(), tmp_path)
    return lambda keys, *strategies: flexagg.run(scenario, keys, strategies=strategies or ["immediate"])


def test_a_plain_day_has_no_warning(run):
    result = run({}, "immediate", "app", "grid-aware")
    assert not warnings_of(result)
    assert not result.summary.unreachable_kwh.any()


@pytest.mark.parametrize(
    ("keys", "key"),
    [({"fleet.charger_kw": 0.7}, "fleet.charger_kw"), ({"fleet.types": [{"charger_kw": 0.7}]}, "fleet.types")],
)
def test_what_a_weak_charger_cannot_deliver_is_unreachable(run, keys, key):
    weak = run(keys)
    strong = run(keys | {"fleet.charger_kw": 50}).summary.iloc[0]
    figures = weak.summary.iloc[0]
    assert figures.unreachable_kwh > 50
    assert not figures.vehicles_short
    assert key in warnings_of(weak)
    assert figures.energy_kwh + figures.unreachable_kwh == pytest.approx(strong.energy_kwh, abs=0.01)


def test_a_stay_that_ends_early_makes_the_rest_unreachable(run, tmp_path):
    files = {
        "file": fleet_file(tmp_path, (0, 12, 5, 30, 30)),
        "actual_file": fleet_file(tmp_path, (0, 2, 5, 30, 30), name="real.csv"),
    }
    assert run({"fleet": files | {"size": None}}).summary.unreachable_kwh.tolist() == [20]


@pytest.mark.parametrize("strategies", ["immediate", "immediate,exact"])
def test_unreachable_energy_stands_in_the_table_the_verdict_and_at_the_head_of_the_report(strategies, tmp_path, capsys):
    keys = scenario_on(street(), tmp_path, fleet__file=fleet_file(tmp_path, (0, 2, 5, 30, 30)), strategies=strategies)
    del keys["fleet.size"]
    assert main(["run", *(f"--set={key}={value}" for key, value in keys.items()), "--out", str(tmp_path / "out")]) == 0
    out, err = (" ".join(text.split()) for text in capsys.readouterr())
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "20.0 kWh (66.7% of the need) is unreachable" in out
    assert "warning: 20.0 kWh" in err
    assert "every vehicle" not in out
    assert "unreachable (kWh)" in page
    assert page.index("Warning.") < page.index("<table")


@pytest.mark.parametrize(
    ("keys", "strategy", "warned"),
    [({}, "app", True), ({}, "immediate", False), ({"prices.tariff": {"06:00": 9, "22:00": 5}}, "app", False)],
)
def test_a_plan_on_prices_that_are_not_out_yet(run, keys, strategy, warned):
    result = run(keys | {"time.hours": 48, "time.step_minutes": 240}, strategy)
    assert ("12 hours of prices" in warnings_of(result)) == warned


@pytest.mark.parametrize(
    "tariff", [{"12:00": 400, "21:00": 200}, {"07:00": 100, "10:00": 300}, {"14:00": 50, "15:00": 90}]
)
@pytest.mark.parametrize(("preset", "start"), [("workplace", "00:00"), ("residential", "12:00")])
def test_an_offer_is_fitted_to_a_tariff(run, tariff, preset, start):
    keys = {"prices.tariff": tariff, "fleet.preset": preset, "time.start": f"2025-01-15 {start}"}
    cost = run(keys, "immediate", "app", "exact").summary.cost
    assert cost["app"] <= cost["immediate"] + 1e-6
    assert cost["app"] <= 1.01 * cost["exact"]


def test_a_planner_that_comes_out_dearer_than_charging_on_arrival_is_warned_of(run):
    result = run({"prices.tariff": {"00:00": 300, "08:00": 100}}, "immediate", "exact", "valley-filling")
    extra = result.summary.cost["valley-filling"] - result.summary.cost["immediate"]
    assert f"valley-filling: The plan costs {extra:.2f}" in warnings_of(result)
    assert "exact" not in warnings_of(result)


def test_deviations_are_blamed_only_on_what_the_scenario_has(run):
    result = run({"chargers.delay_steps": 2, "imbalance.surcharge_fraction": 1}, "exact")
    assert "They can come from chargers.delay_steps." in warnings_of(result)


def test_vehicles_that_are_short_only_at_the_horizons_end_are_pointed_out(run):
    result = run({"time.start": "2025-01-15 22:00", "aggregator.power_cap_kw": 25}, "least-laxity-first")
    assert result.summary.vehicles_short.all()
    assert "might be made up afterwards" in warnings_of(result)


@pytest.mark.parametrize(("keys", "is_warned"), [({}, True), ({"fleet.default_power_kw": 11}, False)])
def test_a_logs_assumed_charging_power_is_warned_of(tmp_path, keys, is_warned):
    (tmp_path / "log.csv").write_text("start,end,energy_kwh\n2025-01-15T18:00Z,2025-01-16T06:00Z,20\n")
    keys = scenario_on(street(), tmp_path, fleet__size=None, fleet__file=str(tmp_path / "log.csv"), **keys)
    assert ("assumed to have 7.4 kW" in warnings_of(flexagg.run(keys, strategies=["immediate"]))) == is_warned


@pytest.mark.parametrize(("keys", "is_warned"), [({}, True), ({"aggregator.wear_per_mwh": 5}, False)])
def test_v2g_without_losses_or_wear_is_warned_of(tmp_path, keys, is_warned):
    result = flexagg.run(scenario_on(street(), tmp_path, fleet__v2g_share=0.5, **keys), strategies=["exact"])
    assert ("neither losses nor wear" in warnings_of(result)) == is_warned
    without = flexagg.run(scenario_on(street(), tmp_path), strategies=["exact"]).summary.cost.item()
    assert result.details["charging_only"]["exact"]["cost"] == pytest.approx(without, rel=0.02)
    assert result.details["least_possible_cost"] == pytest.approx(result.summary.cost.item())


def test_an_oversized_fleet_is_refused_before_the_feeder_is_loaded(tmp_path):
    missing = {"grid.file": str(tmp_path / "missing.json")}
    for keys in (
        {"fleet.size": 1_500_000},
        {"fleet.size": 10_000, "time.days": 366},
        {"fleet.size": 500_000, "uncertainty.unannounced_fraction": 2},
    ):
        with pytest.raises(flexagg.InputError, match="too many"):
            flexagg.run(missing | keys)
    with pytest.raises(flexagg.InputError, match="'paper' cannot take"):
        flexagg.run(missing | {"fleet.size": 50_000, "aggregator.method": "paper"})
