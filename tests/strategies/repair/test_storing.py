"""Rules 3 and 4 with discharge, worked by hand. At an efficiency of 0.5, it takes 4 kWh to put back 1 fed in."""

from dataclasses import replace

import numpy as np
import pytest
from cases import fleet_of
from repair_cases import assert_close, day_of, floats, now_of, room_of, state_of, stay, with_batteries

from flexagg.strategies.repair.storing import StoringRescheduler, discharge_room_kw, sure_room_kw

DEAR_NOW = [200, 10, 30, 20]


def rescheduled(state, safe_kw=None):
    """The schedule after rules 3 and 4, and the slack."""
    rescheduler = StoringRescheduler(state.day)
    rescheduler.observe(state.now)
    slack = rescheduler.reschedule(state, room_of(state, safe_kw))
    return state.schedule_kw, slack


def bounds_of(state, rescheduler=None):
    rescheduler = rescheduler or StoringRescheduler(state.day)
    state = replace(state, now=rescheduler.observe(state.now))
    return rescheduler.battery_bounds(state, room_of(state))


def test_a_discharge_lowers_the_gain_by_its_losses_too():
    day = with_batteries(day_of(stay(4)), efficiency=0.5)
    rescheduler = StoringRescheduler(day)
    gains_kwh = [rescheduler.observe(now_of(day, delivered_kwh=[kwh])).delivered_kwh[0] for kwh in (2, 1, 0.5, 3)]
    assert_close(gains_kwh, [2, 2 - 4, -2 - 2, -4 + 2.5])


def test_a_newcomer_has_the_efficiency_of_the_chargers():
    day = with_batteries(day_of(stay(4), chargers={"efficiency": 0.5}))
    rescheduler = StoringRescheduler(day)
    real = fleet_of(stay(4), stay(4))
    rescheduler.observe(now_of(day, fleet=real))
    assert_close(rescheduler.observe(now_of(day, fleet=real, delivered_kwh=[-1, -1])).delivered_kwh, [-1, -4])


def test_the_bounds_of_a_present_an_awaited_and_a_departed_vehicle():
    stays = stay(4, most_kwh=9), stay(3, comes=1, most_kwh=7), stay(5, comes=-0.5, leaves=0)
    day = with_batteries(day_of(*stays), above_reserve_kwh=2, efficiency=0.5, discharge_kw=6)
    bounds = bounds_of(state_of(day, [[-8, 4, -2, 0], [-8, -8, -8, 0], [-8, 0, 0, 0]]))
    assert_close(bounds.low_kw, [[-6, 0, -2, 0], [0, 0, -6, 0], [0, 0, 0, 0]])
    assert_close(bounds.floor_kwh, [-4, -4, 0])
    assert_close(bounds.need_kwh, [4, 3, 0])
    assert_close(bounds.ceiling_kwh, [9, 7, 0])


@pytest.mark.parametrize("first_need_kwh", [0, 0.5, 4])
def test_a_vehicle_may_give_back_what_it_has_above_the_need_that_it_told(first_need_kwh):
    day = with_batteries(day_of(stay(4, most_kwh=9)))
    rescheduler = StoringRescheduler(day)
    rescheduler.observe(now_of(day, 0))
    rescheduler.observe(now_of(day, delivered_kwh=[1], energy_needed_kwh=[first_need_kwh]))
    bounds = bounds_of(state_of(day, delivered_kwh=[6], energy_needed_kwh=[0]), rescheduler)
    assert_close(bounds.need_kwh, [1 + first_need_kwh - 6])


@pytest.mark.parametrize(("beyond_need_kwh", "need_kwh"), [(2, 4), (-3, 1), (-9, -1)])
def test_a_planned_lack_stays_but_nobody_leaves_with_less_than_it_came_with(beyond_need_kwh, need_kwh):
    state = state_of(with_batteries(day_of(stay(4))), beyond_need_kwh=beyond_need_kwh, delivered_kwh=[1])
    assert_close(bounds_of(state).need_kwh, [need_kwh])


def test_setpoints_that_are_under_way_count_as_done():
    day = with_batteries(day_of(stay(4), stay(4), chargers={"delay_steps": 1}), efficiency=0.5)
    bounds = bounds_of(state_of(day, energy_under_way_kwh=[-6, 2.5]))
    assert_close(bounds.need_kwh, [4 + 6, 4 - 2.5])
    assert_close(bounds.floor_kwh, [-40 + 6, -40 - 2.5])


@pytest.mark.parametrize(
    ("chargers", "planned_kw", "is_trusted"),
    [
        ({}, -10, True),
        ({}, -10.1, False),
        ({}, 8, True),
        ({}, 8.1, False),
        ({"delay_steps": 1}, 0, False),
        ({"loss_fraction": 0.1}, 0, False),
    ],
)
def test_the_plan_is_trusted_only_while_the_charger_can_follow_it(chargers, planned_kw, is_trusted):
    day = with_batteries(day_of(stay(4), chargers=chargers))
    assert StoringRescheduler(day).can_trust_plan(now_of(day), floats([planned_kw])) == is_trusted


def test_if_set_points_can_be_lost_nobody_discharges_in_the_last_three_steps():
    day = day_of(stay(4, leaves=2.025), prices=[1] * 6, chargers={"loss_fraction": 0.1})
    state = state_of(with_batteries(day, discharge_kw=6))
    assert_close(discharge_room_kw(state, room_of(state)), [[6, 6, 0, 0, 0, 0]])


def test_a_vehicle_that_may_discharge_is_sure_only_until_one_and_a_half_deviations_before_it_leaves():
    day = day_of(stay(4), stay(4), stay(4, leaves=0.5), errors={"departure_sd_minutes": 30})
    state = state_of(with_batteries(day, discharge_kw=floats([0.5, 0, 10])))
    assert_close(sure_room_kw(state, room_of(state)), [[10, 10, 5, 0], [10, 10, 10, 10], [10, 0, 0, 0]])


@pytest.mark.parametrize(
    ("need_kwh", "beyond_need_kwh", "refitted_kw"),
    [
        pytest.param(2, 0, [-2, 8, 2, 2], id="as planned"),
        pytest.param(4, 0, [-2, 10, 2, 4], id="a lack goes to the cheapest steps"),
        pytest.param(0.5, 0, [-2, 8, 0, 1], id="a surplus leaves the dearest steps"),
        pytest.param(0.5, 1, [-2, 8, 1, 2], id="a planned surplus stays"),
        pytest.param(13, 0, [-1, 10, 10, 10], id="less is discharged if it cannot be put back"),
    ],
)
def test_rule_3_fits_a_schedule_that_gains_2_kwh_to_the_real_need(need_kwh, beyond_need_kwh, refitted_kw):
    day = with_batteries(day_of(stay(need_kwh, most_kwh=30), prices=DEAR_NOW), efficiency=0.5)
    schedule_kw, _ = rescheduled(state_of(day, [[-2, 8, 2, 2]], beyond_need_kwh=beyond_need_kwh))
    assert_close(schedule_kw, [refitted_kw])


def test_rule_3_keeps_the_reserve_and_changes_nothing_else_for_the_sake_of_prices():
    day = with_batteries(day_of(stay(4, most_kwh=30), prices=DEAR_NOW), above_reserve_kwh=1)
    schedule_kw, _ = rescheduled(state_of(day, [[-6, 0, 10, 4]]))
    assert_close(schedule_kw, [[-2, 0, 6, 4]])


def test_rule_3_keeps_the_size_of_the_battery():
    day = with_batteries(day_of(stay(1, most_kwh=3), prices=[10, 200, 30, 20]))
    schedule_kw, _ = rescheduled(state_of(day, [[10, -8, 0, 0]]))
    # It is full after 3 kWh. The 2 kWh that it then lacks are cheaper to charge at 20 than not to discharge at 200.
    assert_close(schedule_kw, [[6, -8, 0, 4]])


@pytest.mark.parametrize(
    ("need_kwh", "refitted_kw"),
    [
        pytest.param(3, [-2, 4, 4, 0], id="sure steps"),
        pytest.param(10, [10, 4, 4, 2], id="then the end of the stay"),
        pytest.param(12, [10, 6, 4, 4], id="then unsafe steps"),
    ],
)
def test_rule_3_drops_a_discharge_before_it_uses_unsure_room(need_kwh, refitted_kw):
    day = with_batteries(day_of(stay(need_kwh, most_kwh=30), prices=DEAR_NOW, errors={"departure_sd_minutes": 20}))
    schedule_kw, slack = rescheduled(state_of(day, [[-6, 4, 4, 4]]), safe_kw=[[10, 4, 4, 4]])
    assert_close(schedule_kw, [refitted_kw])
    assert_close(slack.due_kwh, [need_kwh - 4])
    assert slack.spare_later_kw == np.inf


@pytest.mark.parametrize(
    ("changes", "stand_in_kw"),
    [
        pytest.param({}, -3, id="all that is missing"),
        pytest.param({"discharge_kw": 2}, -2, id="its charger"),
        pytest.param({"above_reserve_kwh": 2}, -2, id="2 kWh above the reserve give 1 kWh"),
        pytest.param({"prices": [200, 10, 50, 50]}, -2.5, id="one step pays, and its 5 kWh put back 1.25"),
        pytest.param({"wear_per_mwh": 140}, -2.5, id="the wear leaves one step that pays"),
        pytest.param({"limit_kw": 100}, 0, id="not under a limit"),
        pytest.param({"delay_steps": 1}, 0, id="not with late set-points"),
    ],
)
def test_another_vehicle_stands_in_for_one_that_has_left(changes, stand_in_kw):
    day = day_of(
        stay(0, comes=-0.5, leaves=0),
        stay(0, most_kwh=30),
        prices=changes.get("prices", DEAR_NOW),
        settings={"wear_per_mwh": changes.get("wear_per_mwh", 0)},
        chargers={"delay_steps": changes.get("delay_steps", 0)},
    )
    battery = {key: changes[key] for key in ("discharge_kw", "above_reserve_kwh") if key in changes}
    day = with_batteries(day, efficiency=0.5, **battery)
    state = state_of(day, [[-3, 6, 6, 0], [0, 0, 0, 0]], limit_kw=changes.get("limit_kw", np.inf))
    schedule_kw, _ = rescheduled(state)
    assert_close(schedule_kw, [[0, 0, 0, 0], [stand_in_kw, 0, 0, 0]])


def test_those_who_can_wait_longest_stand_in_first_and_none_that_charges():
    stays = stay(0, comes=-0.5, leaves=0), stay(0, leaves=1.5), stay(0), stay(0.25, leaves=9)
    day = with_batteries(day_of(*stays, prices=DEAR_NOW), discharge_kw=4)
    schedule_kw, _ = rescheduled(state_of(day, [[-3.5, 0, 0, 0], [0, 0, 0, 0], [-1, 1, 0, 0], [0.5, 0, 0, 0]]))
    assert_close(schedule_kw[:, 0], [0, -0.5, -4, 0.5])


@pytest.mark.parametrize(
    ("limit_kw", "shifted_kw", "spare_kw"),
    [
        pytest.param(12, [-6, 10, 0, 0], 2, id="the limit does not bind"),
        pytest.param(6, [-6, 6, 0, 4], 0, id="put back in the next cheapest step"),
        pytest.param(2, [-2, 2, 2, 2], 0, id="only what can be put back"),
    ],
)
def test_rule_4_a_vehicle_discharges_what_it_can_put_back_under_the_limit(limit_kw, shifted_kw, spare_kw):
    day = with_batteries(day_of(stay(2, most_kwh=30), prices=DEAR_NOW))
    schedule_kw, slack = rescheduled(state_of(day, [[-6, 10, 0, 0]], limit_kw=limit_kw))
    assert_close(schedule_kw, [shifted_kw])
    assert slack.spare_later_kw == pytest.approx(spare_kw)


def test_rule_4_the_need_of_an_awaited_vehicle_comes_before_the_discharge_of_another():
    day = with_batteries(day_of(stay(0, most_kwh=30), stay(4, comes=0.5), prices=DEAR_NOW))
    schedule_kw, _ = rescheduled(state_of(day, [[-10, 10, 0, 0], [0, 8, 0, 0]], limit_kw=4))
    assert_close(schedule_kw, [[-4, 0, 4, 0], [0, 4, 0, 4]])


def test_a_discharge_under_way_leaves_nothing_to_discharge_below_the_reserve():
    day = with_batteries(day_of(stay(0), chargers={"delay_steps": 1}), above_reserve_kwh=1, efficiency=0.8)
    bounds = bounds_of(state_of(day, beyond_need_kwh=-3, energy_under_way_kwh=[-1.6 / 0.8**2]))
    assert_close(bounds.need_kwh, [1.6 / 0.8**2])
    assert_close(bounds.floor_kwh, [0])


def test_rule_3_charges_less_if_the_charger_discharges_less_than_was_planned():
    day = with_batteries(day_of(stay(2, most_kwh=30), prices=DEAR_NOW), discharge_kw=6)
    schedule_kw, _ = rescheduled(state_of(day, [[-8, 10, 2, 0]]))
    assert_close(schedule_kw, [[-6, 10, 0, 0]])


def test_a_stand_in_keeps_enough_for_its_own_later_discharge():
    day = day_of(stay(0, comes=-0.5, leaves=0), stay(0, most_kwh=30), stay(0, most_kwh=30), prices=DEAR_NOW)
    day = with_batteries(day, above_reserve_kwh=4, efficiency=0.5)
    schedule_kw, _ = rescheduled(state_of(day, [[-10, 0, 0, 0], [0, -1, 4, 0], [1, -2, 7, 0]]))
    # The 4 kWh above the reserve give 2 at the plug. Its own discharge takes 0.5 of them, which leaves 1.5.
    assert_close(schedule_kw[:, 0], [0, -3, 1])


def test_rule_4_shares_the_limit_by_the_schedules_and_its_free_steps_evenly():
    day = with_batteries(day_of(stay(0, most_kwh=30), stay(0, most_kwh=30), prices=DEAR_NOW))
    schedule_kw, _ = rescheduled(state_of(day, [[-10, 10, 0, 0], [-2, 2, 0, 0]], limit_kw=3))
    assert_close(schedule_kw, [[-5.5, 2.5, 1.5, 1.5], [-2, 0.5, 0, 1.5]])


def test_where_set_points_get_lost_a_delay_ends_the_discharging_a_step_earlier():
    day = day_of(stay(1, leaves=2.5), prices=[10] * 5, chargers={"loss_fraction": 0.1, "delay_steps": 1})
    state = state_of(with_batteries(day))
    assert_close(discharge_room_kw(state, room_of(state)), [[10, 0, 0, 0, 0]])
