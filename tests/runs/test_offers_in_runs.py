import json

import pytest
from cases import figures_of, inputs_on, scenario_on, street, warnings_of

import flexagg
from flexagg.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")


def test_a_report_shows_what_each_offer_is_worth_also_when_it_is_made_again(tmp_path):
    keys = scenario_on(street(), tmp_path, aggregator__method="exact", time__step_minutes=120)
    result = flexagg.run(keys, strategies=["app", "exact", "grid-aware"], out=tmp_path / "out", report=False)
    offers = result.details["offers"]
    assert list(offers) == ["app", "grid-aware"]
    assert offers["app"]["peak_ratio"] == pytest.approx(1)
    assert result.summary.cost["app"] == pytest.approx(result.summary.cost["exact"])
    page = flexagg.write_report(tmp_path / "out").read_text(encoding="utf-8")
    assert f"{offers['grid-aware']['lowest_peak_kw']:,.1f}</td>" in page.partition("What the offers are worth")[2]


def test_a_week_on_one_battery_is_warned_of(tmp_path):
    keys = scenario_on(street(), tmp_path, time__hours=168, time__step_minutes=240)
    assert "With aggregator.batteries = " in warnings_of(flexagg.run(keys, strategies=["app"]))


@pytest.mark.parametrize(
    "keys",
    [
        {"aggregator__confidence": 0.8, "uncertainty__arrival_sd_minutes": 30},
        {"uncertainty__arrival_sd_minutes": 60, "uncertainty__energy_sd_fraction": 0.2},
        {"prices__tariff": {"06:00": 300, "22:00": 100}},
        {"time__hours": 72},
        {"aggregator__power_cap_kw": 40},
    ],
    ids=["confidence", "errors", "tariff", "three days", "cap"],
)
def test_a_day_on_the_exact_offer_serves_every_vehicle_for_less(keys, tmp_path):
    figures = figures_of(inputs_on(street(), tmp_path, aggregator__method="exact", **keys), "app")
    assert not figures.vehicles_short
    assert figures.saving > 0


@pytest.mark.parametrize("confidence", [None, 0.8])
def test_app_keeps_a_cap_near_the_fleets_lowest_peak(confidence, tmp_path):
    inputs = inputs_on(street(), tmp_path)
    worth = flexagg.offer_worth(inputs.fleet, flexagg.aggregate(inputs.fleet, inputs.horizon).offer)
    keys = {"power_cap_kw": 1.1 * worth.fleet_lowest_peak_kw, "confidence": confidence}
    figures = figures_of(inputs_on(street(), tmp_path, aggregator=keys), "app")
    assert figures.peak_kw <= keys["power_cap_kw"] + 1e-6 < worth.lowest_peak_kw
    assert not figures.vehicles_short


def test_the_commands_take_an_exact_offer_from_the_fleet_to_a_schedule(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    horizon = flexagg.Horizon.of("2025-01-15T12:00Z")
    fleet = flexagg.generate_fleet(100, horizon)
    fleet.to_frame().to_csv("fleet.csv", index=False)
    rows = [f"{time.isoformat()},{50 + step * 7 % 31}" for step, time in enumerate(horizon.times)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price_per_mwh", *rows]))

    def answer(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    made = answer("aggregate fleet.csv --start 2025-01-15T12:00Z --method exact --out offer")
    assert made["batteries"] > 256
    assert made["peak_ratio"] == pytest.approx(1)
    price = [50 + step * 7 % 31 for step in range(96)]
    optimum = flexagg.cheapest_schedule(fleet, horizon, price).sum(0) @ price / 4000
    assert answer("plan offer --prices prices.csv --out profile.csv")["cost"] == pytest.approx(optimum)
    assert answer("dispatch offer profile.csv --out schedule.csv")["vehicles"] == len(fleet)
    assert "policy" in answer("check-offer fleet.csv offer")["message"]
