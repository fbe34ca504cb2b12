"""How repair follows calls, on cases worked by hand. Steps last half an hour, and a positive call is up."""

from dataclasses import replace

import numpy as np
import pytest
from repair_cases import (
    STEP_HOURS,
    assert_close,
    day_of,
    envelope_of,
    floats,
    from_the_start,
    now_of,
    room_of,
    state_of,
    stay,
    with_batteries,
)

from flexagg import Bids
from flexagg.flexibility.reserve.shares import Shares
from flexagg.strategies.repair.calls import CallFollower, follow_call, full_call_kw
from flexagg.strategies.repair.schedule_repair import Repair
from flexagg.strategies.repair.setpoints import Proposal
from flexagg.strategies.repair.state import Slack


def shares_of(*held_kw, catch_up_kw=3, hold_back_kw=2):
    """What each vehicle holds in both directions, and how fast all make a call up. Each is the same in all steps."""
    each = from_the_start(np.ones((len(held_kw), 4)))
    by_step_kw = each * floats(held_kw)[:, None]
    return Shares(by_step_kw, by_step_kw, each * catch_up_kw, each * hold_back_kw)


def drawn_kw(day, planned_kw, shares, called_kw, **limit):
    """Each vehicle's power in each step of a day that goes as forecast."""
    repair = Repair(day, from_the_start(planned_kw), shares=shares)
    delivered_kwh = np.zeros(len(day.fleet))
    by_step_kw = []
    for step, call_kw in enumerate(called_kw, start=1):
        now = now_of(
            day,
            step,
            delivered_kwh=delivered_kwh,
            energy_needed_kwh=np.maximum(day.fleet.energy_min_kwh - delivered_kwh, 0),
            energy_room_kwh=day.fleet.energy_max_kwh - delivered_kwh,
            **limit,
        )
        by_step_kw.append(repair.setpoints(replace(now, called_kw=call_kw)))
        delivered_kwh = delivered_kwh + by_step_kw[-1] * STEP_HOURS
    return np.transpose(by_step_kw)


@pytest.mark.parametrize(
    ("called_kw", "expected_kw"), [(5, [[0, 7, 5, 4], [3, 5, 4, 4]]), (-5, [[8, 2, 2, 4], [5, 3, 4, 4]])]
)
def test_each_vehicle_takes_its_share_of_a_call_and_makes_it_up_as_fast_as_planned(called_kw, expected_kw):
    day = day_of(stay(8), stay(8))
    assert_close(drawn_kw(day, [[4] * 4] * 2, shares_of(4, 1), [called_kw, 0, 0, 0]), expected_kw)


def test_a_call_down_stops_at_the_power_limit():
    assert_close(drawn_kw(day_of(stay(8)), [[4] * 4], shares_of(4), [-4], power_limit_kw=6), [[6]])


def test_a_call_in_the_last_step_is_missed_for_the_vehicle():
    assert_close(drawn_kw(day_of(stay(8)), [[4] * 4], shares_of(4), [0, 0, 0, 4]), [[4, 4, 4, 4]])


@pytest.mark.parametrize(("called_kw", "expected_kw"), [(6, -4), (-6, 8)])
def test_off_the_plan_a_call_takes_a_vehicle_into_discharge_or_beyond_its_need(called_kw, expected_kw):
    # With a least current, every step is repaired.
    day = with_batteries(day_of(stay(1, most_kwh=20), chargers={"min_current_a": 1}))
    assert_close(drawn_kw(day, [[2, 0, 0, 0]], shares_of(6), [called_kw]), [[expected_kw]])


def test_after_a_call_down_a_vehicle_feeds_back_what_it_has_gained_less_its_losses():
    day = with_batteries(day_of(stay(0, most_kwh=9)), efficiency=0.5)
    follower = CallFollower(day, np.zeros((1, 5)), shares_of(4))
    follower.count_on_plan(now_of(day), floats([4]))
    assert_close(follower.on_plan_kw(now_of(day, 2)), [-1])


@pytest.mark.parametrize(
    ("step", "seen", "lowest_kw", "highest_kw"),
    [
        # The plan gives 1 kWh more than is needed, and each later step can catch up 1.5 kWh.
        (4, {}, 2, 10),
        (3, {}, -1, 10),
        (1, {"max_discharge_kw": [2], "energy_room_kwh": [3]}, -2, 6),
    ],
)
def test_a_vehicle_keeps_to_its_share_as_far_as_it_can_draw_that_and_catch_up(step, seen, lowest_kw, highest_kw):
    day = with_batteries(day_of(stay(7, most_kwh=20)))
    follower = CallFollower(day, from_the_start([[4] * 4]), shares_of(4))
    now = now_of(day, step, **seen)
    tried_kw = [lowest_kw - 0.1, lowest_kw, highest_kw, highest_kw + 0.1]
    assert [follower.can_keep_to_shares(now, floats([each])) for each in tried_kw] == [False, True, True, False]


@pytest.mark.parametrize("first_is_on_plan", [True, False])
@pytest.mark.parametrize(
    ("called_kw", "unbought_kw", "targets_kw"),
    [
        (2.5, 9, [1.5, 7, 6]),
        (-1.5, -9, [5.5, 2, 3]),
        # Most of the vehicles' need is gone, or has grown.
        (2.5, 1, [1.5, 5, 4]),
        (-1.5, -1, [5.5, 3, 4]),
        (2.5, -1, [1.5, 4, 4]),
        (-1.5, 1, [5.5, 4, 4]),
    ],
)
def test_off_the_plan_two_calls_are_made_up_as_far_as_the_schedule_still_differs(
    first_is_on_plan, called_kw, unbought_kw, targets_kw
):
    day = day_of(stay(8))
    follower = CallFollower(day, from_the_start([[4] * 4]), shares_of(4))

    def target_kw(step, call_kw=0):
        state = state_of(day, [[4] * (5 - step)], bought_kw=4, step=step)
        state.schedule_kw[0, -1] += unbought_kw
        return follower.off_plan_target_kw(replace(state, now=replace(state.now, called_kw=call_kw)))

    if first_is_on_plan:
        follower.count_on_plan(now_of(day), floats([4 - called_kw]))
    else:
        target_kw(1, called_kw)
    assert [target_kw(2, called_kw), target_kw(3), target_kw(4)] == pytest.approx(targets_kw)


def test_a_full_call_is_split_by_the_shares_in_the_steps_of_the_bids():
    bids = Bids(up_kw=floats([0, 4]), down_kw=floats([0, 2]))
    up_kw, down_kw = full_call_kw(from_the_start([[4] * 4] * 2), shares_of(3, 1), bids)
    assert_close(up_kw, [[0, 1], [0, 3]])
    assert_close(down_kw, [[0, 5.5], [0, 4.5]])


def followed(day, called_kw, target_kw, *, due_kwh=(0, 0), spare_later_kw=np.inf, safe_kw=None, **state_keys):
    """What a call makes of set-points of 1 kW for each of two vehicles, whose schedules hold 2 kW."""
    state = state_of(day, [[2, 0, 0, 0]] * 2, bought_kw=target_kw, **state_keys)
    state = replace(state, now=replace(state.now, called_kw=called_kw))
    proposal = Proposal(np.ones(2), wanted_kw=np.ones(2), least_kw=np.zeros(2), target_kw=target_kw, discharge_kw=0)
    return follow_call(state, room_of(state, safe_kw), Slack(floats(due_kwh), spare_later_kw), proposal)


@pytest.mark.parametrize(
    ("called_kw", "target_kw", "keys", "expected_kw"),
    [
        (-1, 8, {}, [2.5, 5.5]),
        (-1, 30, {}, [4, 10]),
        (-1, 8, {"limit_kw": 6}, [2, 4]),
        (-1, 30, {"safe_kw": [[0.5, 9, 9, 9], [7, 9, 9, 9]]}, [1, 7]),
        (0, 8, {}, [1, 1]),
    ],
)
def test_for_a_call_down_vehicles_charge_beyond_their_needs_by_their_room(called_kw, target_kw, keys, expected_kw):
    day = day_of(stay(0.5, most_kwh=2), stay(0.5, most_kwh=20))
    assert_close(followed(day, called_kw, target_kw, **keys).power_kw, expected_kw)


def test_with_a_least_current_the_vehicle_that_stays_longest_takes_a_call():
    day = day_of(stay(0.5, leaves=1, most_kwh=20), stay(0.5, most_kwh=20), chargers={"min_current_a": 6})
    proposal = followed(day, -1, 8)
    assert_close(proposal.power_kw, [1, 7])
    assert_close(proposal.wanted_kw, [10, 10])


@pytest.mark.parametrize(
    ("called_kw", "target_kw", "keys", "expected_kw"),
    [
        # A quarter of what is put back later can be fed in: 2 kW by the first vehicle, and 5 kW by the second.
        (1, -30, {}, [-2, -5]),
        (1, -1, {}, [0, -1]),
        (1, -30, {"max_discharge_kw": [10, 3]}, [-2, -3]),
        (1, -30, {"due_kwh": [0.25, 2]}, [0.5, 1]),
        # Of the 20 kW that later steps have to spare, 2 go to what is already put off.
        (1, -30, {"spare_later_kw": 20}, [-0.5, -2]),
        (1, -30, {"spare_later_kw": 1}, [1, 1]),
        (0, -30, {}, [1, 1]),
    ],
)
def test_for_a_call_up_vehicles_feed_back_what_can_be_put_back(called_kw, target_kw, keys, expected_kw):
    day = with_batteries(day_of(stay(1), stay(1)), efficiency=0.5)
    proposal = followed(day, called_kw, target_kw, **{"due_kwh": [-4, -10]} | keys)
    assert_close(proposal.power_kw, expected_kw)
    assert proposal.discharge_kw == pytest.approx(-np.minimum(expected_kw, 0).sum())


def test_a_call_up_feeds_back_no_more_than_the_envelope_allows():
    day = with_batteries(day_of(stay(1), stay(1)))
    envelope = envelope_of([0, 0], [[9] * 4])
    envelope.feed_kw[:] = 4
    assert followed(day, 1, -30, due_kwh=[-4, -4], envelopes=(envelope,)).power_kw.sum() == pytest.approx(-4)
