"""Rules 3 and 4 without discharge, worked by hand. Unless a test says otherwise, the prices are 40, 10, 30 and 20."""

import numpy as np
import pytest
from cases import fleet_of
from repair_cases import assert_close, day_of, from_the_start, now_of, room_of, state_of, stay

from flexagg.strategies.repair.charging import ChargingRescheduler, refit_to_needs, shift_under_limit
from flexagg.strategies.repair.schedule_repair import Repair


@pytest.mark.parametrize(
    ("need_kwh", "beyond_need_kwh", "room_kwh", "refitted_kw"),
    [
        pytest.param(8, 0, 20, [4, 4, 4, 4], id="as planned"),
        pytest.param(5, 0, 20, [0, 4, 2, 4], id="a surplus leaves the dearest steps"),
        pytest.param(12, 0, 20, [4, 10, 4, 6], id="a lack goes to the cheapest steps"),
        pytest.param(5, 2, 20, [2, 4, 4, 4], id="a planned surplus stays"),
        pytest.param(12, -3, 20, [4, 6, 4, 4], id="a planned lack stays"),
        pytest.param(5, 3, 6, [0, 4, 4, 4], id="the battery is full"),
    ],
)
def test_rule_3_fits_a_schedule_of_8_kwh_to_the_real_need(need_kwh, beyond_need_kwh, room_kwh, refitted_kw):
    state = state_of(day_of(stay(need_kwh, most_kwh=room_kwh)), [[4, 4, 4, 4]], beyond_need_kwh=beyond_need_kwh)
    refit_to_needs(state, room_of(state))
    assert_close(state.schedule_kw, [refitted_kw])


def test_rule_3_keeps_what_is_drawn_at_negative_prices():
    state = state_of(day_of(stay(1, most_kwh=20), prices=[0, -5, 30, -1]), [[4, 4, 4, 4]])
    refit_to_needs(state, room_of(state))
    assert_close(state.schedule_kw, [[0, 4, 0, 4]])


def test_rule_3_draws_what_the_safe_steps_cannot_take_as_early_as_possible():
    state = state_of(day_of(stay(10)), [[0, 10, 0, 10]])
    refit_to_needs(state, room_of(state, safe_kw=[[2, 2, 2, 2]]))
    assert_close(state.schedule_kw, [[10, 6, 2, 2]])


def test_rule_3_drops_a_vehicle_that_has_left_and_keeps_one_that_is_awaited():
    state = state_of(day_of(stay(5, comes=-0.5, leaves=0), stay(5, comes=1)), [[4, 4, 0, 0], [0, 0, 4, 4]])
    refit_to_needs(state, room_of(state))
    assert_close(state.schedule_kw, [[0, 0, 0, 0], [0, 0, 4, 4]])


def test_rule_4_moves_the_excess_to_the_cheapest_steps_with_safe_room():
    state = state_of(day_of(stay(5)), [[0, 10, 0, 0]], limit_kw=6)
    spare_kw = shift_under_limit(state, room_of(state, safe_kw=[[10, 10, 10, 3]]))
    assert_close(state.schedule_kw, [[0, 6, 1, 3]])
    assert spare_kw == 0


def test_rule_4_postpones_a_late_vehicle_to_its_next_safe_steps():
    state = state_of(day_of(stay(5)), [[0.8, 9.5, 0, 0]], limit_kw=100, fleet=fleet_of(stay(5, comes=1)))
    shift_under_limit(state, room_of(state, safe_kw=[[0, 10, 10, 10]]))
    assert_close(state.schedule_kw, [[0, 10, 0.3, 0]])


@pytest.mark.parametrize(("limit_kw", "spare_kw"), [(np.inf, np.inf), (9, 3)])
def test_the_slack_is_what_later_safe_steps_and_the_limit_leave(limit_kw, spare_kw):
    state = state_of(day_of(stay(9)), [[8, 6, 2, 2]], limit_kw=limit_kw)
    slack = ChargingRescheduler().reschedule(state, room_of(state, safe_kw=[[10, 6, 4, 2]]))
    assert_close(slack.due_kwh, [9 - 6])
    assert slack.spare_later_kw == spare_kw


def test_rule_3_adds_nothing_to_a_step_that_is_full():
    state = state_of(day_of(stay(10)))
    refit_to_needs(state, room_of(state, safe_kw=[[10, 2, 2, 2]]))
    assert_close(state.schedule_kw, [[10, 6, 2, 2]])


def test_rule_4_postpones_only_the_vehicle_that_is_late():
    real = fleet_of(stay(2), stay(2, comes=1))
    state = state_of(day_of(stay(2), stay(2)), [[4, 0, 0, 0], [4, 0, 0, 0]], limit_kw=100, fleet=real)
    shift_under_limit(state, room_of(state, safe_kw=[[10, 10, 10, 10], [0, 10, 10, 10]]))
    assert_close(state.schedule_kw, [[4, 0, 0, 0], [0, 4, 0, 0]])


def test_rule_4_moves_nothing_to_a_step_whose_safe_room_is_used():
    state = state_of(day_of(stay(6)), [[0, 10, 0, 2]], limit_kw=6)
    shift_under_limit(state, room_of(state, safe_kw=[[10, 10, 10, 2]]))
    assert_close(state.schedule_kw, [[0, 6, 4, 2]])


def test_rule_4_no_later_step_is_short_of_room_in_the_last_step_of_the_day():
    state = state_of(day_of(stay(1), prices=[10]), [[2]], limit_kw=6)
    assert shift_under_limit(state, room_of(state)) == np.inf


def test_a_plan_below_the_chargers_least_current_is_repaired_from_the_start():
    day = day_of(stay(6), chargers={"min_current_a": 6})
    assert_close(Repair(day, from_the_start([[3, 3, 3, 3]])).setpoints(now_of(day)), [4.14])
