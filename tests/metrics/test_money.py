"""Each rule about money, on four hours that are worked by hand. The prices and the vehicles are made up."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import fleet_file

import flexagg
from flexagg.core.fleet import FleetActor
from flexagg.core.on_arrival import cost_on_arrival
from flexagg.core.outcome import AggregatorDay, DayOutcome
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.run_inputs import RunInputs
from flexagg.metrics.calls import missed_call_notes
from flexagg.metrics.fleet import aggregator_figures, fleet_figures
from flexagg.metrics.money import least_possible_cost, with_saving
from flexagg.metrics.outcome_notes import dearer_than_no_plan
from flexagg.strategies.calls import Calls

START = "2025-01-15T18:00+01:00"
# Four steps of two hours, so that a forgotten step length shows.
PRICES = {"18:00": 300, "20:00": 200, "22:00": -50, "00:00": 100}
# It is there for all eight hours with 5 kW, and needs 10 to 30 kWh.
CAR = (0, 8, 5, 10, 30)
# For a run of eight hours in January, that is 1 for each kW.
DEMAND_CHARGE = {"demand_charge_per_kw_month": 93}
TWO_AGGREGATORS = [{"share": 0.5}]
PRODUCT = {"direction": "both", "block_hours": 2, "endurance_minutes": 120, "min_bid_kw": 1, "bid_step_kw": 1}
RESERVE = PRODUCT | {"price_per_mw_hour": 100}


def run_of(folder, *stays, **keys):
    own = {
        "time": {"start": START, "hours": 8, "step_minutes": 120},
        "fleet.file": fleet_file(folder, *stays or [CAR]),
        "prices.tariff": PRICES,
    }
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return RunInputs(flexagg.load_scenario(own | keys), on_feeder=False)


def play(today, fleet, setpoints_kw, bought_kw=None, offer=None):
    """`setpoints_kw` is [stay, step]."""
    drawn_kw = [fleet.draw(np.array(step_kw, float)).power_kw for step_kw in np.transpose(setpoints_kw)]
    plan = None if bought_kw is None else flexagg.Plan(np.array(bought_kw, float), offer)
    return AggregatorDay(plan, np.transpose(drawn_kw), fleet.finish_day())


def figures_of(run, setpoints_kw, bought_kw=None):
    today = DayInputs(run)
    return fleet_figures(DayOutcome(today, [play(today, FleetActor(run), setpoints_kw, bought_kw)], flows=None))


def test_energy_is_paid_at_the_price_of_its_step(tmp_path):
    figures = figures_of(run_of(tmp_path), [[1, 0, 5, 2]])
    assert figures["energy_kwh"] == 16
    assert figures["energy_cost"] == pytest.approx(2 * 0.3 - 10 * 0.05 + 4 * 0.1)
    assert figures["cost"] == figures["energy_cost"]
    assert figures["peak_kw"] == 5


def test_without_a_plan_there_is_no_imbalance(tmp_path):
    figures = figures_of(run_of(tmp_path), [[1, 0, 5, 2]])
    assert figures["imbalance_cost"] == 0
    assert np.isnan(figures["deviation_kwh"])


@pytest.mark.parametrize(("keys", "share"), [({}, 0.2), ({"imbalance__surcharge_fraction": 0.5}, 0.5)])
def test_a_deviation_either_way_costs_the_surcharge_also_at_a_negative_price(tmp_path, keys, share):
    # 2 kWh too many at 300, 6 kWh too few at 200, and 2 kWh too many at -50.
    figures = figures_of(run_of(tmp_path, **keys), [[1, 0, 5, 2]], bought_kw=[0, 3, 4, 2])
    assert figures["deviation_kwh"] == 10
    assert figures["imbalance_cost"] == pytest.approx(share * (2 * 0.3 + 6 * 0.2 + 2 * 0.05))
    assert figures["cost"] == pytest.approx(0.5 + share * 1.9)


def test_with_an_imbalance_price_the_plan_is_paid_day_ahead_and_the_rest_at_that_price(tmp_path):
    run = run_of(tmp_path, imbalance__prices={"tariff": {"18:00": 400, "20:00": 150}})
    figures = figures_of(run, [[1, 0, 5, 2]], bought_kw=[0, 3, 4, 2])
    bought = 6 * 0.2 - 8 * 0.05 + 4 * 0.1
    assert figures["cost"] == pytest.approx(bought + 2 * 0.4 - 6 * 0.15 + 2 * 0.15)


def with_a_battery(folder, **keys):
    """Two vehicles, each with 40 of 80 kWh. They may give 5 kW back."""
    path = folder / "batteries.csv"
    table = pd.read_csv(fleet_file(folder, (0, 8, 5, 0, 30), (0, 8, 5, 0, 30)))
    table.assign(max_discharge_kw=5, battery_kwh=80, arrival_kwh=40, reserve_kwh=10).to_csv(path, index=False)
    return run_of(folder, fleet__file=str(path), **keys)


def test_fees_are_paid_on_what_each_vehicle_draws_and_wear_on_what_it_feeds_back(tmp_path):
    run = with_a_battery(tmp_path, prices__fees={"18:00": 40, "22:00": 10}, aggregator__wear_per_mwh=25)
    # In the first step, one vehicle charges the other.
    figures = figures_of(run, [[-3, 0, 5, 0], [2, 0, 0, 0]])
    assert figures["discharged_kwh"] == 6
    assert figures["energy_kwh"] == 8
    assert figures["energy_cost"] == pytest.approx(-2 * 0.3 - 10 * 0.05)
    assert figures["fee_cost"] == pytest.approx(4 * 0.04 + 10 * 0.01)
    assert figures["wear_cost"] == pytest.approx(6 * 0.025)
    assert figures["cost"] == pytest.approx(-1.1 + 0.26 + 0.15)


def test_the_baseline_takes_the_same_energy_from_the_arrival_on_with_its_fees(tmp_path):
    # It comes at 19:00 and gains 14 kWh: on arrival 5 kWh at 300 + 40, and 9 kWh at 200 + 40.
    run = run_of(tmp_path, (1, 8, 5, 10, 30), prices__fees={"00:00": 40})
    figures = figures_of(run, [[0, 0, 5, 2]])
    cost = 10 * -0.01 + 4 * 0.14
    assert figures["baseline_cost"] == pytest.approx(5 * 0.34 + 9 * 0.24)
    assert figures["saving"] == pytest.approx(3.86 - cost)
    assert figures["saving_percent"] == pytest.approx(100 * (3.86 - cost) / 3.86)


def test_a_stay_across_two_days_has_its_baseline_booked_once(tmp_path):
    # Two days of four hours. On arrival its need of 10 kWh costs 3.00, and the 4 kWh more that it takes 0.80.
    run = run_of(tmp_path, time={"start": START, "hours": 4, "days": 2, "step_minutes": 120})
    fleet = FleetActor(run)
    baselines = []
    for today, setpoints_kw in ((DayInputs(run), [[0, 0]]), (DayInputs(run, 1), [[5, 2]])):
        outcome = DayOutcome(today, [play(today, fleet, setpoints_kw)], flows=None)
        baselines.append(fleet_figures(outcome)["baseline_cost"])
    assert baselines == pytest.approx([3, 0.8])


def test_a_day_books_only_its_own_hours_of_the_baseline_and_counts_only_its_own_arrivals(tmp_path):
    # On arrival, the 30 kWh take six hours: 20 kWh on the first day, and 10 kWh at -50 on the second.
    run = run_of(tmp_path, (0, 8, 5, 30, 30), time={"start": START, "hours": 4, "days": 2, "step_minutes": 120})
    fleet = FleetActor(run)
    days = [DayInputs(run), DayInputs(run, 1)]
    first, second = (fleet_figures(DayOutcome(day, [play(day, fleet, [[3.75, 3.75]])], flows=None)) for day in days)
    assert (first["baseline_cost"], second["baseline_cost"]) == pytest.approx((5, -0.5))
    assert (first["vehicles"], second["vehicles"]) == (1, 0)


def test_a_vehicle_that_gains_nothing_has_no_baseline(tmp_path):
    assert figures_of(run_of(tmp_path), [[0, 0, 0, 0]])["baseline_cost"] == 0


def test_cost_on_arrival_stops_at_the_given_time(tmp_path):
    run = run_of(tmp_path, (1, 8, 0.5, 3, 3))
    half_past_eight_s = run.horizon.edges_s[0] + 2.5 * 3600
    paid = cost_on_arrival(run, run.fleet, np.array([3.0]), half_past_eight_s)
    assert paid == pytest.approx([0.5 * 0.3 + 0.25 * 0.2])


@pytest.mark.parametrize(("baseline", "cost", "percent"), [(10, 8, 20), (-10, -12, 20), (10, 11, -10), (0, -1, np.nan)])
def test_the_saving_is_a_share_of_the_baselines_size(baseline, cost, percent):
    figures = with_saving({"baseline_cost": baseline, "cost": cost})
    assert figures["saving_percent"] == pytest.approx(percent, nan_ok=True)


def test_the_least_possible_cost_fills_up_where_charging_is_paid_for(tmp_path):
    run = run_of(tmp_path, (0, 8, 5, 14, 30))
    assert least_possible_cost(DayInputs(run)) == pytest.approx(10 * -0.05 + 4 * 0.1)


def test_the_least_possible_cost_sells_after_wear(tmp_path):
    # Each of two vehicles sells 10 kWh at 300 and 10 at 200, and buys them back at -50 and at 100.
    run = with_a_battery(tmp_path, aggregator__wear_per_mwh=25)
    assert least_possible_cost(DayInputs(run)) == pytest.approx(2 * (-2.75 - 1.75 - 0.5 + 1))


def test_the_least_possible_cost_sells_only_where_that_pays_for_the_wear(tmp_path):
    # After the wear, no sale earns anything. Each vehicle only takes 10 kWh at -50.
    run = with_a_battery(tmp_path, aggregator__wear_per_mwh=320)
    assert least_possible_cost(DayInputs(run)) == pytest.approx(2 * -0.5)


def test_what_vehicles_ask_for_and_what_they_lack(tmp_path):
    # The second stay has room for only 4 of its 7 kWh.
    figures = figures_of(run_of(tmp_path, CAR, (0, 2, 2, 7, 9)), [[0, 0, 0, 3], [9, 0, 0, 0]])
    assert figures["vehicles"] == 2
    assert figures["unreachable_kwh"] == 3
    assert figures["fleet_energy_min_kwh"] == 10 + 4
    assert figures["fleet_energy_max_kwh"] == 30 + 4
    assert figures["unserved_kwh"] == 4
    assert figures["vehicles_short"] == 1
    assert figures["impossible_setpoints"] == 1


def test_a_vehicle_with_several_stays_counts_once_among_those_that_come_and_those_left_short(tmp_path):
    path = tmp_path / "vans.csv"
    stays = pd.read_csv(fleet_file(tmp_path, (0, 2, 5, 1, 1), (4, 6, 5, 1, 1), (0, 2, 5, 1, 1)))
    stays.assign(vehicle=["van", "van", "car"]).to_csv(path, index=False)
    run = run_of(tmp_path, fleet__file=str(path))
    figures = figures_of(run, [[0.25, 0, 0, 0], [0, 0, 0.25, 0], [0.5, 0, 0, 0]])
    assert (figures["distinct_vehicles"], figures["distinct_vehicles_short"]) == (2, 1)


@pytest.fixture
def two_aggregators(tmp_path):
    """Each has one vehicle, and draws what the other has bought. Only the first has an offer."""
    run = run_of(tmp_path, CAR, CAR, competitors=[{"share": 0.5}])
    today = DayInputs(run)
    offer = flexagg.Offer(run.horizon, (flexagg.Battery([0] * 4, [5] * 4, 12, 25, step_hours=2),))
    ours = play(today, FleetActor(run, 0), [[5, 0, 0, 0]], bought_kw=[0, 4, 0, 0], offer=offer)
    theirs = play(today, FleetActor(run, 1), [[0, 4, 0, 0]], bought_kw=[5, 0, 0, 0])
    ours.account.dimmed_kw[:] = [1, 2, 1, 0]
    theirs.account.dimmed_kw[:] = [0, 3, 0, 0]
    return DayOutcome(today, [ours, theirs], flows=None)


def test_a_lone_aggregator_has_the_figures_of_the_whole_fleet(tmp_path):
    """So a figure that must be measured anew over aggregators is measured, and not left unknown."""
    run = run_of(tmp_path)
    today = DayInputs(run)
    outcome = DayOutcome(today, [play(today, FleetActor(run), [[1, 0, 5, 2]], [0, 3, 4, 2])], flows=None)
    (alone,) = aggregator_figures(outcome)
    assert fleet_figures(outcome) == pytest.approx(alone, nan_ok=True)


def test_aggregators_settle_their_imbalances_apart(two_aggregators):
    assert fleet_figures(two_aggregators)["imbalance_cost"] == pytest.approx(2 * 0.2 * (10 * 0.3 + 8 * 0.2))


def test_the_peak_and_the_dimmed_hours_are_those_of_the_whole_fleet(two_aggregators):
    figures = fleet_figures(two_aggregators)
    assert figures["peak_kw"] == 5
    assert figures["dimmed_hours"] == 6
    assert figures["dimmed_kwh"] == 14


def test_an_offer_stands_beside_the_need_of_its_own_vehicles_alone(two_aggregators):
    ours, _ = aggregator_figures(two_aggregators)
    assert (ours["offer_energy_min_kwh"], ours["offer_energy_max_kwh"]) == (12, 25)
    assert ours["fleet_energy_min_kwh"] == 10
    assert np.isnan(fleet_figures(two_aggregators)["offer_energy_min_kwh"])


def test_a_plan_that_looks_ahead_states_the_days_part_of_its_offer(two_aggregators):
    ours, theirs = two_aggregators.aggregators
    ours = ours._replace(plan=replace(ours.plan, offered_kwh=(7, 20)))
    figures, _ = aggregator_figures(replace(two_aggregators, aggregators=[ours, theirs]))
    assert (figures["offer_energy_min_kwh"], figures["offer_energy_max_kwh"]) == (7, 20)


def behind_one_bus(run, other_load_kw):
    """The day of a run whose vehicles share a bus's meter with this load."""
    today = DayInputs(run)
    vars(today)["other_load_kw"] = np.array([other_load_kw], float)
    return today


@pytest.mark.parametrize(("competitors", "peaks"), [([], 1), (TWO_AGGREGATORS, 2)])
def test_the_least_possible_cost_has_a_peak_for_each_aggregator(tmp_path, competitors, peaks):
    # One vehicle must draw 2 kW in the first step, and the other does best with 2 kW in the rest.
    run = run_of(tmp_path, (0, 2, 5, 4, 4), (0, 8, 5, 12, 12), meter=DEMAND_CHARGE, competitors=competitors)
    assert least_possible_cost(DayInputs(run)) == pytest.approx(4 * (0.3 + 0.2 - 0.05 + 0.1) + 2 * peaks)


def test_the_least_possible_cost_uses_the_peak_that_the_real_other_load_sets(tmp_path):
    run = run_of(tmp_path, (0, 8, 5, 14, 14), meter=DEMAND_CHARGE | {"per": "bus"})
    assert least_possible_cost(behind_one_bus(run, [4, 0, 0, 0])) == pytest.approx(8 * -0.05 + 6 * 0.1)


def test_energy_that_is_fed_to_the_building_and_put_back_adds_no_fee_to_the_least_possible_cost(tmp_path):
    run = with_a_battery(tmp_path, meter__per="bus", prices__fees={"00:00": 50}, aggregator__wear_per_mwh=25)
    assert least_possible_cost(behind_one_bus(run, [10] * 4)) == pytest.approx(2 * (-2.75 - 1.75 - 0.5 + 1))


def test_where_two_aggregators_cancel_behind_a_meter_the_fee_counts_only_while_it_imports(tmp_path):
    run = with_a_battery(tmp_path, meter__per="bus", prices__fees={"00:00": 50}, competitors=TWO_AGGREGATORS)
    today = behind_one_bus(run, [0.5, 0, -1, 0])
    played = [play(today, FleetActor(run, 0), [[2, 2, 2, 0]]), play(today, FleetActor(run, 1), [[-2, -2, -2, 0]])]
    outcome = DayOutcome(today, played, flows=None)
    assert [outcome.meter_costs(owner, group=0).fee_cost for owner in (0, 1)] == pytest.approx([0.2, -0.2])
    # On arrival, one takes its 12 kWh at once, and the other sells 10 kWh in the first step and 2 in the second.
    assert [outcome.meter_costs(owner).baseline_cost for owner in (0, 1)] == pytest.approx([0.5, -0.5])


def test_a_baseline_stays_open_at_the_meter_until_its_stay_has_ended(tmp_path):
    # On the second of three days the vehicle is expected to take 10 kWh at 5 kW. In the end it takes 4 kWh.
    time = {"start": START, "hours": 4, "days": 3, "step_minutes": 120}
    run = run_of(tmp_path, (6, 12, 5, 10, 30), time=time, meter=DEMAND_CHARGE)
    fleet = FleetActor(run)
    ledger = None
    baselines = []
    for number, setpoints_kw in enumerate([np.zeros((0, 2)), [[0, 0]], [[2, 0]]]):
        today = DayInputs(run, number)
        outcome = DayOutcome(today, [play(today, fleet, setpoints_kw)], flows=None, ledger_before=ledger)
        ledger = outcome.ledger
        baselines.append(outcome.meter_costs(0).baseline_cost)
    assert baselines == pytest.approx([0, 5 * 1.5, (2 - 5) * 1.5])
    assert fleet_figures(outcome)["demand_cost"] == pytest.approx(2 * 1.5)


def called(today, called_kw, drawn_kw):
    """The day of a vehicle for which 3 kW were bought and 2 kW were bid in each step."""
    played = play(today, FleetActor(today.run), [drawn_kw])
    bid_kw = np.full(4, 2.0)
    plan = flexagg.Plan(np.full(4, 3.0), bids=flexagg.Bids(bid_kw, bid_kw))
    return played._replace(plan=plan, calls=Calls(np.array(called_kw, float), np.zeros(0)))


def test_a_call_is_missed_by_at_most_its_size_and_only_what_is_delivered_is_no_imbalance(tmp_path):
    today = DayInputs(run_of(tmp_path, reserve=RESERVE | {"missed_price_per_mwh": 500}))
    # It delivers half of the first call and twice the second, and moves against the third.
    figures = fleet_figures(DayOutcome(today, [called(today, [2, -1, 2, 0], [2, 5, 4, 3])], flows=None))
    assert figures["reserve_called_kwh"] == 10
    assert figures["reserve_missed_kwh"] == 2 + 4
    assert figures["reserve_missed_cost"] == pytest.approx(3)
    assert figures["reserve_revenue"] == pytest.approx(2 * 8 * 0.1)
    assert figures["imbalance_cost"] == pytest.approx(0.2 * (2 * 0.2 + 2 * 0.05))
    assert figures["cost"] == pytest.approx(3.4 + 0.1 + 3 - 1.6)


def test_without_a_bid_nothing_is_called_or_earned(tmp_path):
    figures = figures_of(run_of(tmp_path, reserve=RESERVE), [[1, 0, 5, 2]], bought_kw=[0, 3, 4, 2])
    assert (figures["reserve_called_kwh"], figures["reserve_revenue"]) == (0, 0)


def test_missed_calls_are_warned_of_and_one_aggregators_call_does_not_cancel_anothers(tmp_path):
    today = DayInputs(run_of(tmp_path, reserve=RESERVE))
    ours = called(today, [0, 2, 2, 0], [3, 2, 3, 3])
    theirs = called(today, [0, -2, -1, 0], [3, 5, 3, 3])
    (note,) = missed_call_notes(today, [ours, theirs])
    assert (note.warning, note.kind, note.size) == (True, "calls-missed", 8)
    assert "8.0 of the 14.0 kWh" in note.text
    assert f"3.0 kW at {today.horizon.label(2)}" in note.text
    assert "earn their whole price" in note.text
    assert not missed_call_notes(today, [called(today, [0, 2, 0, 0], [3, 1.02, 3, 3])])


@pytest.mark.parametrize(("called_kw", "is_blamed"), [([1, -1, 2, 2], True), ([0, -1, 2, 2], False)])
def test_the_endurance_is_blamed_only_if_the_calls_up_to_the_worst_step_outlast_it(tmp_path, called_kw, is_blamed):
    today = DayInputs(run_of(tmp_path, reserve=RESERVE))
    (note,) = missed_call_notes(today, [called(today, called_kw, [2, 4, 3, 1])])
    assert ("in 3 steps in a row" in note.text) == is_blamed
    assert "were not delivered" in note.text


def dearer(run, name="exact", **figures):
    """On arrival, the 10 kWh that the vehicle needs cost 3.00."""
    usual = {"cost": 3.3, "baseline_cost": 5, "imbalance_cost": 0, "deviation_kwh": 0}
    return dearer_than_no_plan(run, name, usual | figures)


def test_a_plan_is_dearer_than_the_cheaper_of_the_baseline_and_the_bare_needs(tmp_path):
    run = run_of(tmp_path, prices__unit="EUR/MWh")
    (note,) = dearer(run)
    assert note.warning
    assert note.size == pytest.approx(0.3)
    assert "0.30 EUR (10.0%)" in note.text
    assert dearer(run, baseline_cost=2)[0].size == pytest.approx(1.3)
    assert not dearer(run, cost=3.004)
    assert not dearer(run, deviation_kwh=np.nan)


@pytest.mark.parametrize(
    ("name", "keys", "figures", "cause"),
    [
        ("app", {}, {"imbalance_cost": 0.31}, "Deviations"),
        ("app", {"prices__tariff": {}}, {"imbalance_cost": 0.29}, "fitted to other prices"),
        ("exact", {"aggregator__departure_margin_minutes": 30}, {}, "allows for aggregator.departure_margin_minutes."),
        ("app", {"operator__mode": "dimming"}, {}, "operator.mode"),
        ("app", {"aggregator__power_cap_kw": 0}, {}, "power_cap_kw"),
        ("app", {"aggregator__peak_price_per_kw": 1}, {}, "peak_price_per_kw"),
        ("app", {"aggregator__confidence": 0.9}, {}, "aggregator.confidence"),
        ("app", {"aggregator__method": "paper"}, {}, "aggregator.method"),
        ("valley-filling", {}, {}, "another aim"),
    ],
)
def test_a_dear_plan_is_told_with_its_cause(tmp_path, name, keys, figures, cause):
    (note,) = dearer(run_of(tmp_path, **keys), name, **figures)
    assert cause in note.text
