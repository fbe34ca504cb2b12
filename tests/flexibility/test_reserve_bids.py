"""Reserve bids against brute force, and against LPs on single vehicles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reserve_reference import calls_from, can_be_served, least_cost, vehicles_of
from scipy import sparse

import flexagg
from flexagg import Battery, Horizon, Offer, ReserveProduct
from flexagg.flexibility.model.costs import cost_of
from flexagg.flexibility.reserve.bidder import best_offering
from flexagg.flexibility.reserve.column_program import ColumnProgram
from flexagg.flexibility.reserve.product import ReserveMarket
from flexagg.flexibility.reserve.program import BidProblem, Limits, Terms
from flexagg.flexibility.reserve.units import ReserveUnits

HORIZON = Horizon.of("2025-01-15T00:00Z", hours=6, step_minutes=60)
PRICE = np.array([140.0, 90, 40, -5, 60, 100])
WEAR = np.full(6, 10.0)
BY_ONE_LP = 10_000
BY_COLUMNS = 0


def made_up_fleet(seed, efficiency=None, count=3):
    """Stays that begin and end within steps. With an efficiency, all but the first may discharge."""
    random = np.random.default_rng(seed)
    need_kwh = random.uniform(3, 9, count)
    table = pd.DataFrame(
        {
            "ev_id": [f"ev{number}" for number in range(count)],
            "arrival": HORIZON.start + pd.to_timedelta(random.choice([0, 0, 40], count), "min"),
            "departure": HORIZON.start + pd.to_timedelta(random.choice([260, 300, 360], count), "min"),
            "max_power_kw": random.choice([3.7, 7.4, 11], count),
            "energy_min_kwh": need_kwh,
            "energy_max_kwh": need_kwh + random.choice([0, 2, 6], count),
        }
    )
    if efficiency is None:
        return flexagg.Fleet.from_frame(table)
    table["max_discharge_kw"] = table["max_power_kw"] * (np.arange(count) > 0)
    table = table.assign(battery_kwh=40, arrival_kwh=15, reserve_kwh=random.uniform(5, 15, count))
    return flexagg.Fleet.from_frame(table).with_efficiency(efficiency)


def planned(fleet, product, most_cells=BY_ONE_LP, cap_kw=None, margin=0.0):
    """The market, the offering, and its cost less revenue. The plan without reserve must keep `cap_kw`."""
    market = ReserveMarket(product, HORIZON, np.full(6, 60.0), margin)
    start_kw = flexagg.cheapest_schedule(fleet, HORIZON, PRICE, WEAR)
    limits = None if cap_kw is None else Limits(sparse.eye_array(6, format="csr"), np.full(6, cap_kw))
    units = ReserveUnits.of_fleet(fleet, HORIZON)
    problem = BidProblem(units, Terms(market, PRICE, WEAR), start_kw, np.zeros(len(fleet), int), limits)
    offering = best_offering(problem, most_cells=most_cells)
    cost = cost_of(offering.holding.schedule_kw, PRICE, WEAR).sum() / 1000 - market.revenue_per_kw @ offering.bid_kw
    return market, offering, cost


def failed_calls(fleet, market, offering):
    """The calls after which some vehicle cannot be served: full and partial ones, from each step and from within it."""
    bids = market.bids(offering.bid_kw)
    schedule_kw, shares = offering.holding
    endurance_steps = market.product.endurance_minutes / 60
    random = np.random.default_rng(0)
    failed = []
    for first in range(6):
        # The second call ends with a step. The third swings both ways.
        for late, signs in [(0, 1), (0, -1), (-endurance_steps % 1, 1), (0, random.uniform(-1, 1, 6))]:
            activation = signs * calls_from(first, 6, endurance_steps, late)
            called_kw = activation * np.where(activation > 0, bids.up_kw, bids.down_kw)
            if not called_kw.any():
                continue
            end = np.flatnonzero(activation)[-1] + 1
            change_kw = np.column_stack([shares.split_kw(step, called_kw[step]) for step in range(end)])
            drawn_kw = schedule_kw[:, :end] + change_kw
            ranges_kw = zip(drawn_kw, offering.holding.lowest_kw, offering.holding.highest_kw, strict=True)
            served = [
                can_be_served(each, *kw, 1) for each, kw in zip(vehicles_of(fleet, HORIZON), ranges_kw, strict=True)
            ]
            if not all(served) or not np.allclose(change_kw.sum(axis=0), -called_kw[:end], atol=1e-3):
                failed.append((first, late, signs))
    return failed


@pytest.mark.parametrize("most_cells", [BY_ONE_LP, BY_COLUMNS])
@pytest.mark.parametrize(
    ("seed", "efficiency", "product", "is_capped"),
    [
        (1, None, ReserveProduct("both", 2, 15, 2, 1, power_factor=1.25), False),
        (2, 0.85, ReserveProduct("both", 1, 80), False),
        (3, 0.9, ReserveProduct("down", 1, 20, opposite_factor=0.2), True),
        (4, 0.9, ReserveProduct("up", 3, 120, 1, 0.5), True),
    ],
)
def test_every_covered_call_is_delivered_and_everybody_is_served(seed, efficiency, product, is_capped, most_cells):
    fleet = made_up_fleet(seed, efficiency)
    cap_kw = flexagg.cheapest_schedule(fleet, HORIZON, PRICE, WEAR).sum(axis=0).max() if is_capped else None
    market, offering, _ = planned(fleet, product, most_cells, cap_kw)
    assert offering.bid_kw.any()
    assert failed_calls(fleet, market, offering) == []
    assert offering.holding.highest_kw.sum(axis=0).max() <= (cap_kw or np.inf) + 1e-5


def test_brute_force_notices_a_bid_on_spare_power_alone():
    fleet = made_up_fleet(1)
    market, offering, _ = planned(fleet, ReserveProduct("down", 1, 60))
    greedy = ReserveUnits.of_fleet(fleet, HORIZON).all_spare_power(offering.holding.schedule_kw)
    assert failed_calls(fleet, market, offering._replace(bid_kw=greedy.shares.down_kw.sum(axis=0), holding=greedy))


def test_the_power_is_there_in_full_however_short_the_call():
    fleet = made_up_fleet(5, 0.9)
    market, (bid_kw, (schedule_kw, shares)), _ = planned(fleet, ReserveProduct("both", 1, 1, power_factor=1.25))
    is_there = np.array([vehicle.is_there for vehicle in vehicles_of(fleet, HORIZON)])
    assert not (shares.up_kw + shares.down_kw)[~is_there].any()
    assert (schedule_kw + 1.25 * shares.down_kw <= fleet.power_limits_kw(HORIZON) + 1e-6).all()
    assert (schedule_kw - 1.25 * shares.up_kw >= -fleet.discharge_limits_kw(HORIZON) - 1e-6).all()
    assert shares.up_kw.sum(axis=0) == pytest.approx(market.bids(bid_kw).up_kw, abs=1e-3)


@pytest.mark.parametrize(
    ("efficiency", "product"),
    [
        (None, ReserveProduct("both", 2, 60)),
        (None, ReserveProduct("up", 1, 60, 4, 2)),
        (1.0, ReserveProduct("both", 3, 60, 6, 3)),
        (1.0, ReserveProduct("down", 1, 60)),
    ],
)
def test_without_losses_a_call_of_one_step_is_planned_optimally(efficiency, product):
    fleet = made_up_fleet(6, efficiency)
    _, _, cost = planned(fleet, product)
    assert cost == pytest.approx(least_cost(fleet, HORIZON, PRICE, WEAR, product, 60), abs=1e-4)


@pytest.mark.parametrize("most_cells", [BY_ONE_LP, BY_COLUMNS])
def test_with_losses_most_of_the_possible_gain_is_kept(most_cells):
    fleet = made_up_fleet(7, 0.95)
    product = ReserveProduct("both", 2, 60, power_factor=1.34)
    without = cost_of(flexagg.cheapest_schedule(fleet, HORIZON, PRICE, WEAR), PRICE, WEAR).sum() / 1000
    _, _, cost = planned(fleet, product, most_cells)
    assert 0.8 < (without - cost) / (without - least_cost(fleet, HORIZON, PRICE, WEAR, product, 60)) <= 1 + 1e-6


def test_a_margin_is_held_on_top_of_the_bid():
    market, (bid_kw, (_, shares)), _ = planned(made_up_fleet(1), ReserveProduct("up", 1, 15), margin=0.25)
    assert shares.up_kw.sum(axis=0) == pytest.approx(1.25 * market.bids(bid_kw).up_kw, abs=1e-3)


def test_blocks_follow_the_clock_and_a_cut_one_takes_no_bid():
    horizon = Horizon.of("2025-03-29T22:00", hours=12, step_minutes=60, timezone="Europe/Berlin")
    market = ReserveMarket(ReserveProduct("both", 4, 15), horizon, np.ones(12))
    assert market.blocks.tolist() == [[2, 5], [5, 9]]


def test_bids_are_whole_steps_from_the_least_bid_on():
    product = ReserveProduct("up", 1, 15, min_bid_kw=250, bid_step_kw=100)
    assert product.rounded_down_kw(np.array([280, 300 - 1e-9, 499])).tolist() == [0, 300, 400]


# An offer of 100 kWh at up to 100 kW, in two hours.
TWO_HOURS = Offer(replace(HORIZON, steps=2), (Battery([0, 0], [100, 100], 100, 100),))


def test_a_down_bid_needs_later_charging_to_drop():
    plan = flexagg.plan_reserve(TWO_HOURS, [40, 50], ReserveProduct("down", 1, 60), 20)
    assert plan.plan_kw.tolist() == [[0, 100]]
    assert plan.bids.down_kw == pytest.approx([100, 0])


def test_a_cap_holds_in_a_call_and_while_it_is_made_up():
    plan = flexagg.plan_reserve(TWO_HOURS, [50, 50], ReserveProduct("up", 1, 60), 20, power_cap_kw=70)
    # 70 kW leave 30 kWh to the second hour, in which there is then room for 40 more.
    assert plan.bids.up_kw == pytest.approx([40, 0])


def test_no_bid_raises_a_peak_that_costs_more_than_it_earns():
    with pytest.warns(flexagg.FlexaggWarning, match="charges on its peak"):
        plan = flexagg.plan_reserve(TWO_HOURS, [50, 50], ReserveProduct("down", 1, 60), 20, peak_price_per_kw=1)
    assert plan.revenue == 0


def test_an_offer_that_is_too_small_is_told_the_size_that_would_do():
    with pytest.warns(flexagg.FlexaggWarning, match=r"too small .* 100.0 kW. A fleet 11.5 times as large"):
        plan = flexagg.plan_reserve(TWO_HOURS, [40, 50], ReserveProduct("up", 1, 60, 1000, 1000), 20)
    assert plan.plan_kw.tolist() == [[100, 0]]


def test_the_size_that_would_do_says_what_it_leaves_out():
    with pytest.warns(flexagg.FlexaggWarning, match="as large would do. That leaves out the limits on its power"):
        flexagg.plan_reserve(TWO_HOURS, [40, 50], ReserveProduct("up", 1, 60, 1000, 1000), 20, power_cap_kw=70)


@pytest.mark.parametrize("keys", [{"margin": -1}, {"reserve_price_per_mw_hour": [1, np.nan]}])
def test_bad_terms_are_refused(keys):
    with pytest.raises(flexagg.InputError):
        flexagg.plan_reserve(TWO_HOURS, [1, 1], ReserveProduct("up", 1, 60), **{"reserve_price_per_mw_hour": 1} | keys)


def test_a_bid_that_round_off_leaves_below_zero_gives_no_infinite_share():
    fleet = made_up_fleet(0)
    market = ReserveMarket(ReserveProduct("both", 1, 60), HORIZON, np.full(6, 60.0))
    start_kw = flexagg.cheapest_schedule(fleet, HORIZON, PRICE, WEAR)
    limits = Limits(sparse.eye_array(6, format="csr"), np.full(6, 50.0))
    units = ReserveUnits.of_fleet(fleet, HORIZON)
    program = ColumnProgram(BidProblem(units, Terms(market, PRICE, WEAR), start_kw, np.zeros(len(fleet), int), limits))
    program._values[:6] = -1e-12
    assert np.isfinite(program._parts_to_use(start_kw)).all()


@pytest.mark.parametrize(("block_hours", "reserve_price"), [(4, 20), (1, 0)])
def test_it_is_said_if_no_block_pays(block_hours, reserve_price):
    with pytest.warns(flexagg.FlexaggWarning, match="no whole block has a price"):
        flexagg.plan_reserve(TWO_HOURS, [40, 50], ReserveProduct("up", block_hours, 60), reserve_price)


def test_a_battery_that_stores_nothing_does_not_wear():
    """It sells 50 kWh in the dear hour and buys them back, as it would without reserve."""
    offer = Offer(TWO_HOURS.horizon, (Battery([-50, -50], [100, 100], 0, 0),))
    plan = flexagg.plan_reserve(offer, [50, 40], ReserveProduct("down", 1, 60), 1, wear_per_mwh=100)
    assert plan.plan_kw[0] == pytest.approx([-50, 50])


def delivers_every_call(fleet, policy, plan, schedule_kw):
    """Whether all vehicles can be served after a full call up in any step, which `policy` splits."""
    call_kw = policy.schedule(plan.plan_kw - plan.up_kw) - policy.schedule(plan.plan_kw)
    for step in range(6):
        drawn_kw = (schedule_kw + call_kw * (np.arange(6) == step))[:, : step + 1]
        for vehicle, its_kw in zip(vehicles_of(fleet, HORIZON), drawn_kw, strict=True):
            if not can_be_served(vehicle, its_kw, -vehicle.most_fed_kw, vehicle.most_kw, 1):
                return False
    return True


def plan_that_only_charges(offer, **keys):
    """At these prices and this wear, discharge pays only as reserve."""
    return flexagg.plan_reserve(offer, 100 + PRICE / 10, ReserveProduct("both", 1, 60), 80, wear_per_mwh=60, **keys)


def test_bids_that_count_on_discharge_need_a_dispatch_that_is_ready_for_it():
    fleet = made_up_fleet(8, 0.9)
    aggregation = flexagg.aggregate(fleet, HORIZON, wear_per_mwh=60)
    plan = plan_that_only_charges(aggregation.offer, ready_to_discharge=True)
    ready_kw = aggregation.dispatch(plan.plan_kw, ready_to_discharge=True)
    assert delivers_every_call(fleet, aggregation.policy, plan, ready_kw)
    assert not delivers_every_call(fleet, aggregation.policy, plan, aggregation.dispatch(plan.plan_kw))


def test_by_default_the_bids_hold_after_a_plain_dispatch_and_the_forgone_gain_is_said():
    fleet = made_up_fleet(8, 0.9)
    aggregation = flexagg.aggregate(fleet, HORIZON, wear_per_mwh=60)
    with pytest.warns(flexagg.FlexaggWarning, match="count on discharge") as warned:
        plan = plan_that_only_charges(aggregation.offer)
    assert plan.bids.up_kw.any()
    assert delivers_every_call(fleet, aggregation.policy.charging_only, plan, aggregation.dispatch(plan.plan_kw))

    bolder = plan_that_only_charges(aggregation.offer, ready_to_discharge=True)
    extra_cost = (bolder.plan_kw - plan.plan_kw).sum(axis=0) @ (100 + PRICE / 10) / 1000
    extra_cost += replace(aggregation.offer, charging_only=None).discharge_kwh(bolder.plan_kw) * 60 / 1000
    assert f"gain {bolder.revenue - plan.revenue - extra_cost:.2f} more" in str(warned[0].message)
