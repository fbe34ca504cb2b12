"""The built-in planners' reserve bids, in whole runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import fleet_of

import flexagg
from flexagg.cli import main
from flexagg.results.offers import write_offer

RESERVE = {
    "time.step_minutes": 120,
    "fleet.size": 12,
    "reserve.direction": "both",
    "reserve.block_hours": 4,
    "reserve.endurance_minutes": 120,
    "reserve.min_bid_kw": 2,
    "reserve.bid_step_kw": 1,
    "reserve.price_per_mw_hour": 80,
}
pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")


def called_once(folder, step, share):
    times = pd.date_range("2025-01-15T12:00+01:00", periods=12, freq="2h")
    pd.DataFrame({"time": times, "activation": share * (np.arange(12) == step)}).to_csv(folder / "a.csv", index=False)
    return {"reserve.activation": {"file": str(folder / "a.csv")}}


@pytest.mark.parametrize(("share", "keys"), [(1, {}), (-1, {"fleet.v2g_share": 1, "aggregator.batteries": 2})])
def test_a_full_call_is_delivered_and_everybody_is_served(tmp_path, share, keys):
    keys = RESERVE | keys | called_once(tmp_path, 6, share)
    result = flexagg.run("small", keys, strategies=["app", "exact", "grid-aware"])
    assert all(result.strategies[name].steps["called_kw"].iloc[6] * share > 0 for name in result.summary.index)
    assert result.summary["reserve_missed_kwh"].tolist() == pytest.approx([0, 0, 0], abs=1e-3)
    assert result.summary["vehicles_short"].tolist() == [0, 0, 0]


def test_blind_bids_overload_the_feeder_in_a_full_call_and_grid_aware_ones_do_not():
    keys = {"time.step_minutes": 240, "reserve.activation": None}
    summary = flexagg.run("reserve", keys, strategies=["exact", "grid-aware"]).summary
    assert summary.loc["exact", "call_down_violation_steps"] > 0
    assert summary.loc["grid-aware", "call_down_violation_steps"] == 0
    assert summary.loc["grid-aware", "reserve_revenue"] > 0
    assert summary["reserve_deliverable_percent"].tolist() == [100, 100]


def test_the_size_that_a_small_fleet_is_told_does_bid():
    keys = RESERVE | {"reserve.min_bid_kw": 40}
    with pytest.warns(flexagg.FlexaggWarning, match="too small") as caught:
        flexagg.run("small", keys, strategies=["exact"])
    text = next(str(each.message) for each in caught if "too small" in str(each.message))
    size = int(text.partition("About ")[2].split()[0])
    assert flexagg.run("small", keys | {"fleet.size": size}, strategies=["exact"]).summary["reserve_revenue"].item() > 0


@pytest.mark.parametrize(("key", "value"), [("aggregator.method", "paper"), ("aggregator.confidence", 0.9)])
def test_app_refuses_the_keys_with_which_it_could_not_keep_a_bid(key, value):
    with pytest.raises(flexagg.InputError, match=key):
        flexagg.run("small", RESERVE | {key: value}, strategies=["app"])


def test_under_a_tariff_app_keeps_room_for_calls():
    """An offer that is fitted to these prices charges at 02:00 and leaves nothing to call."""
    keys = RESERVE | {"prices.tariff": {"00:00": 90, "02:00": 60, "04:00": 80, "06:00": 120}}
    revenue = flexagg.run("small", keys, strategies=["app", "exact"]).summary["reserve_revenue"]
    assert revenue["app"] > revenue["exact"] / 4


def test_a_run_marks_the_offer_that_it_has_shrunk():
    keys = {"time.step_minutes": 240, "fleet.size": 12, "aggregator.confidence": 0.9}
    offer = flexagg.run("small", keys, strategies=["app"]).strategies["app"].offer
    with pytest.raises(flexagg.InputError, match="confidence"):
        flexagg.plan_reserve(offer, np.ones(6), flexagg.ReserveProduct("up", 4, 15), 20)


@pytest.mark.parametrize("knows", ["offer.json", "policy.npz"])
def test_plan_refuses_an_offer_whose_split_needs_notice(tmp_path, capsys, knows):
    horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=4, step_minutes=60)
    fleet = fleet_of((0, 2, 7, 5, 5), (0, 4, 11, 9, 9), (1, 4, 4, 8, 8), (1, 3, 11, 4, 4))
    aggregation = flexagg.aggregate(fleet, horizon, method="paper")
    if knows == "policy.npz":
        aggregation = replace(aggregation, offer=replace(aggregation.offer, no_reserve_reason=None))
    flexagg.save_aggregation(aggregation, tmp_path)
    if knows == "offer.json":
        (tmp_path / "policy.npz").unlink()
    pd.DataFrame({"time": horizon.times, "price_per_mwh": 50}).to_csv(tmp_path / "p.csv", index=False)
    flags = ["--reserve=product=fcr-d-up", "--reserve=price_per_mw_hour=20", f"--prices={tmp_path / 'p.csv'}"]
    assert main(["plan", str(tmp_path), *flags, "--out", str(tmp_path / "plan.csv")]) == 2
    assert "a call comes without notice" in capsys.readouterr().err


def test_plan_bids_from_the_offer_alone(tmp_path):
    horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=2, step_minutes=60)
    stay = {"arrival": horizon.start, "departure": horizon.end, "max_power_kw": 100, "energy_min_kwh": 100}
    fleet = flexagg.Fleet.from_frame(pd.DataFrame([{"ev_id": "a", "energy_max_kwh": 100, **stay}]))
    flexagg.save_aggregation(flexagg.aggregate(fleet, horizon, method="exact"), tmp_path)
    (tmp_path / "policy.npz").unlink()
    pd.DataFrame({"time": horizon.times, "price_per_mwh": [50, 40]}).to_csv(tmp_path / "p.csv", index=False)
    keys = ["direction=up", "block_hours=1", "endurance_minutes=60", "min_bid_kw=40", "bid_step_kw=40"]
    flags = [f"--reserve={key}" for key in (*keys, "price_per_mw_hour=20")]
    main(["plan", str(tmp_path), "--prices", str(tmp_path / "p.csv"), *flags, "--out", str(tmp_path / "plan.csv")])
    assert pd.read_csv(tmp_path / "plan-bids.csv")["reserve_up_kw"].tolist() == [80, 0]


def test_a_plan_with_bids_is_written_for_each_battery_however_many(tmp_path):
    """Its total alone could be split so that a call finds no room."""
    horizon = flexagg.Horizon.of("2025-01-15T18:00+01:00", hours=2, step_minutes=60)
    batteries = tuple(flexagg.Battery([0, 0], [10, 10], 10, 10) for _ in range(300))
    write_offer(flexagg.Offer(horizon, batteries), tmp_path / "offer.json")
    pd.DataFrame({"time": horizon.times, "price_per_mwh": [50, 40]}).to_csv(tmp_path / "p.csv", index=False)
    flags = ["--reserve=product=fcr-d-up", "--reserve=price_per_mw_hour=20"]
    main(["plan", str(tmp_path), "--prices", str(tmp_path / "p.csv"), *flags, "--out", str(tmp_path / "plan.csv")])
    assert pd.read_csv(tmp_path / "plan.csv")["battery"].nunique() == 300
