"""Stays across seams and from one stay to the next, worked by hand. A day has four steps of an hour."""

from dataclasses import replace

import numpy as np
import pytest
from cases import fleet_of, horizon_of
from pytest import approx

from flexagg.base.span import repeated
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.day_by_day import FleetDays
from flexagg.fleet.run_stays import RunStays, WholeStays
from flexagg.fleet.seams import RunDay

START_S = horizon_of().edges_s[0]


def days_of(forecast, actual=None, *, days=3, others=None, vehicle=None, battery_kwh=None, is_own=None, **chargers):
    horizon = repeated(horizon_of(4), days)
    chargers = Chargers(**chargers)
    if others is not None:
        others = WholeStays(others, others.departure_s, vehicle=100 + np.arange(len(others)))
    vehicle = None if vehicle is None else np.array(vehicle)
    whole = RunStays.within(horizon, chargers, forecast, actual, others, vehicle)
    count = len(whole.actual)
    is_own = np.ones(count, bool) if is_own is None else np.array(is_own)
    battery_kwh = None if battery_kwh is None else np.full(count, float(battery_kwh))
    return FleetDays(whole, horizon, chargers, 0, is_own, battery_kwh)


def with_batteries(fleet, level_kwh):
    """Batteries of 50 kWh with a reserve of 20, which give up to 10 kW."""
    battery = {"max_discharge_kw": 10, "battery_kwh": 50, "arrival_kwh": level_kwh, "reserve_kwh": 20}
    arrays = {name: np.full(len(fleet), value, float) for name, value in battery.items()}
    return replace(fleet, **arrays).with_efficiency(1)


def play(days, *setpoints_kw):
    """Play a step for each set-point, which every vehicle gets. Return the fleet's power in each."""
    return [days.draw(np.full(len(days.state().ev_id), float(each))).sum() for each in setpoints_kw]


def play_day(days, setpoint_kw=0):
    play(days, *[setpoint_kw] * 4)
    return days.finish_day()


def hours(times_s):
    return ((times_s - START_S) / 3600).tolist()


def test_a_plan_ends_a_stay_at_the_seam_and_asks_for_its_need_by_time():
    days = days_of(fleet_of((2, 10, 10, 24, 30)))
    # Two of its eight hours are today.
    assert hours(days.today.forecast.departure_s) == [4]
    assert days.today.forecast.energy_min_kwh == approx([6])
    assert days.today.forecast.energy_max_kwh == approx([20])
    assert days.today.deferred_kwh == approx([18])

    play_day(days, 3)
    # 18 kWh are left, and four of the six hours are today.
    assert hours(days.today.forecast.arrival_s) == [4]
    assert days.today.forecast.energy_min_kwh == approx([12])
    state = days.state()
    assert state.energy_needed_kwh == approx([18])
    assert state.energy_deferred_kwh == approx([6])
    assert state.hours_left == [6]
    assert state.last_power_kw == [3]

    play_day(days, 3)
    assert days.today.forecast.energy_min_kwh == approx([6])
    assert days.today.deferred_kwh == [0]


def test_a_lack_counts_on_the_day_on_which_the_stay_ends():
    days = days_of(fleet_of((2, 8, 10, 24, 30)))
    accounts = [play_day(days, 3) for _ in range(3)]
    assert [account.gained_kwh.tolist() for account in accounts] == [[6], [18], []]
    assert [account.need_kwh.tolist() for account in accounts] == [[24], [24], []]
    assert [account.unserved_kwh.tolist() for account in accounts] == [[0], [6], []]


@pytest.mark.parametrize(("setpoint_kw", "unserved_kwh"), [(10, 0), (9.9999, 0), (9.9, 0.2)])
def test_neither_unreachable_energy_nor_less_than_a_watt_hour_is_unserved(setpoint_kw, unserved_kwh):
    days = days_of(fleet_of((0, 4, 10, 30, 30)), actual=fleet_of((0, 2, 10, 30, 30)), days=1)
    assert play_day(days, setpoint_kw).unserved_kwh == approx([unserved_kwh])


def test_an_account_has_the_days_caps_batteries_and_impossible_set_points():
    days = days_of(with_batteries(fleet_of((0, 8, 10, 5, 5)), level_kwh=30))
    days.draw(np.array([11.0]), dimmed_to_kw=np.array([4.0]))
    play(days, 1, 0, 0)
    account = days.finish_day()
    assert account.dimmed_kw.tolist() == [6, 0, 0, 0]
    assert account.stored_kwh.tolist() == [34, 35, 35, 35]
    assert account.impossible_setpoints == 1


def test_set_points_under_way_cross_the_seam_with_their_stays():
    days = days_of(fleet_of((0, 2, 10, 9, 9), (0, 8, 10, 40, 40)), delay_steps=2)
    for setpoint_kw in (1.0, 2.0, 3.0, 4.0):
        days.draw(np.array([0, setpoint_kw]))
    days.finish_day()
    assert play(days, 5, 0, 0, 0) == [3, 4, 5, 0]


def test_set_points_are_lost_alike_wherever_the_seams_are():
    fleet = fleet_of(*[(0, 8, 10, 80, 80)] * 50)
    two_days = days_of(fleet, days=2, loss_fraction=0.5)
    play(two_days, 1, 2, 3, 4)
    two_days.finish_day()
    whole = RunStays.within(horizon_of(8), Chargers(), fleet)
    one_day = FleetDays(whole, horizon_of(8), Chargers(loss_fraction=0.5), 0, np.ones(50, bool))
    assert play(two_days, 5, 6, 7, 8) == play(one_day, 1, 2, 3, 4, 5, 6, 7, 8)[4:]


def test_the_taper_goes_on_across_the_seam():
    days = days_of(fleet_of((-1, 8, 10, 40, 40)), taper_from_fraction=0.5, taper_to_fraction=0.2)
    play_day(days, 5)
    # 10 kWh before the run and 20 kWh on its first day are half-way down from 10 to 2 kW.
    assert days.state().max_power_kw == approx([6])


def test_the_floor_of_a_battery_that_came_below_its_reserve_stays_put():
    days = days_of(with_batteries(fleet_of((0, 8, 10, 5, 5)), level_kwh=12))
    play_day(days, 1)
    assert days.state().reserve_kwh == [12]
    assert days.state().max_discharge_kw == [4]


@pytest.mark.parametrize("stated_hours", [3, 4])
def test_a_vehicle_that_has_overstayed_is_expected_to_leave_in_the_first_step(stated_hours):
    days = days_of(fleet_of((0, stated_hours, 10, 8, 8)), actual=fleet_of((0, 7, 10, 8, 8)))
    play_day(days)
    assert hours(days.today.forecast.departure_s) == [5]
    assert days.today.forecast.energy_min_kwh == [8]


def test_a_day_has_the_announced_stays_first_and_then_the_others_by_arrival():
    forecast_and_real = [
        ((5, 7), (6, 7)),  # comes today, as announced
        ((9, 11), (7, 11)),  # comes a day early
        ((1, 3), (5, 6)),  # comes a day late
        ((5, 7), (1, 3)),  # has come and gone
        ((1, 6), (2, 6)),  # is under way
        ((3, 7), (3, 3)),  # stays away, which nobody knows yet
        ((5, 7), (4, 7)),  # comes right at the seam
        ((1, 4), (1, 4)),  # left right at the seam
    ]
    forecast = fleet_of(*[(*times, 10, 1, 1) for times, _ in forecast_and_real])
    actual = fleet_of(*[(*times, 10, 2, 2) for _, times in forecast_and_real])
    days = days_of(forecast, actual, others=fleet_of((3, 5, 10, 3, 3), (6, 7, 10, 3, 3)))
    play_day(days)
    assert days.rows.tolist() == [0, 4, 5, 6, 8, 2, 9, 1]
    # The real need is known only of those under way.
    assert days.today.forecast.energy_min_kwh.tolist() == [1, 2, 1, 1, 3]


@pytest.mark.parametrize("count", [1, 3])
def test_an_aggregator_has_only_its_own_stays(count):
    stay = (0, 2, 10, 1, 1)
    days = days_of(fleet_of(stay, stay), others=fleet_of(stay, stay), is_own=[False, True, True, False], days=count)
    assert days.rows.tolist() == [1, 2]
    assert len(days.today.forecast) == 1


def test_only_a_lone_day_keeps_forecast_stays_that_miss_it():
    fleet = fleet_of((-3, -1, 10, 1, 1), (0, 2, 10, 1, 1), (20, 22, 10, 1, 1))
    lone_day = days_of(fleet, days=1).today.forecast
    assert hours(lone_day.arrival_s) == [-3, 0, 20]
    assert hours(lone_day.departure_s) == [-1, 2, 22]
    days = days_of(fleet, days=2)
    assert days.rows.tolist() == [1]
    play_day(days)
    assert days.rows.tolist() == []


def test_a_lack_goes_into_the_same_vehicles_next_stay_and_on_from_there():
    third = (9, 11, 10, 5, 5)
    another_vehicles = (4, 6, 10, 5, 5)
    first = (0, 2, 10, 8, 8)
    second = (5, 7, 10, 5, 5)
    days = days_of(fleet_of(third, another_vehicles, first, second), vehicle=[0, 1, 0, 0], battery_kwh=50)
    account = play_day(days, 1)
    assert account.handed_rows.tolist() == [3]
    assert account.handed_kwh.tolist() == [6]
    assert days.today.forecast.energy_min_kwh.tolist() == [5, 11]
    account = play_day(days, 1)
    assert account.unserved_kwh.tolist() == [3, 3]
    assert account.carried_kwh.tolist() == [0, 6]
    assert account.carrying_rows.tolist() == [0]
    assert account.carrying_kwh.tolist() == [9]
    assert play_day(days, 1).handed_rows.tolist() == []


def test_a_vehicle_that_comes_back_the_same_day_needs_more_but_the_forecast_stands():
    days = days_of(fleet_of((0, 1, 10, 8, 8), (1, 4, 10, 5, 5)), vehicle=[0, 0], battery_kwh=50)
    play(days, 2)
    assert days.state().energy_needed_kwh.tolist() == [0, 11]
    assert days.today.forecast.energy_min_kwh.tolist() == [8, 5]
    play(days, 0, 0, 0)
    account = days.finish_day()
    assert account.handed_rows.tolist() == [1]
    assert account.carrying_rows.tolist() == []


def test_the_lack_of_a_stay_across_a_seam_skips_a_stay_that_does_not_happen():
    forecast = fleet_of((2, 5, 10, 8, 8), (6, 7, 10, 5, 5), (9, 11, 10, 5, 5))
    actual = fleet_of((2, 5, 10, 8, 8), (6, 6, 10, 0, 0), (9, 11, 10, 5, 5))
    days = days_of(forecast, actual, vehicle=[0, 0, 0], battery_kwh=50)
    assert play_day(days, 1).handed_rows.tolist() == []
    account = play_day(days, 1)
    assert account.handed_rows.tolist() == [2]
    assert account.handed_kwh.tolist() == [5]


@pytest.mark.parametrize(
    ("battery_kwh", "setpoint_kw", "handed_kwh"),
    [(None, 0, []), (50, 0, [8]), (9, 0, [3]), (5, 0, [0]), (50, 3.9999, []), (50, 10, [])],
    ids=["no carrying", "all", "down to empty", "empty already", "under a watt-hour", "no surplus without a battery"],
)
def test_what_is_handed_over_without_a_known_battery(battery_kwh, setpoint_kw, handed_kwh):
    days = days_of(fleet_of((0, 2, 10, 8, 20), (5, 7, 10, 5, 6)), vehicle=[0, 0], battery_kwh=battery_kwh)
    assert play_day(days, setpoint_kw).handed_kwh.tolist() == handed_kwh


def test_unreachable_energy_is_not_handed_over():
    forecast = fleet_of((0, 4, 10, 30, 30), (5, 7, 10, 5, 5))
    actual = fleet_of((0, 2, 10, 30, 30), (5, 7, 10, 5, 5))
    assert play_day(days_of(forecast, actual, vehicle=[0, 0], battery_kwh=50), 9).handed_kwh.tolist() == [2]


@pytest.mark.parametrize(
    ("setpoint_kw", "handed_kwh", "need_kwh", "level_kwh"),
    [(4.5, [], 5, 42), (5, [-2], 3, 44), (10, [-8], 0, 50)],
    ids=["only 1 kWh", "2 kWh", "up to a full battery"],
)
def test_a_known_battery_takes_a_surplus_along(setpoint_kw, handed_kwh, need_kwh, level_kwh):
    fleet = with_batteries(fleet_of((0, 2, 10, 8, 8), (4, 7, 10, 5, 5)), level_kwh=[30, 42])
    days = days_of(fleet, vehicle=[0, 0], battery_kwh=50)
    assert play_day(days, setpoint_kw).handed_kwh.tolist() == handed_kwh
    assert days.state().stored_kwh == [level_kwh]
    assert play_day(days).need_kwh == [need_kwh]


def test_a_days_account_is_all_that_the_next_day_needs():
    fleet = fleet_of((0, 2, 10, 8, 8), (9, 11, 10, 5, 5), (1, 11, 10, 40, 40))
    keys = {"vehicle": [0, 0, 1], "battery_kwh": 50, "delay_steps": 1}
    played = days_of(fleet, **keys)
    play_day(played, 2)
    resumed = days_of(fleet, **keys)
    resumed.go_on_after(1, play_day(played, 2))
    assert resumed.number == 2
    # The first vehicle lacks 6 kWh. The second has drawn 2 kW for seven hours, and draws once more.
    assert resumed.today.actual.energy_min_kwh.tolist() == [11, 26]
    assert play(resumed, 0, 0) == [2, 0]


def test_an_account_lists_all_that_was_handed_over_and_nothing_else():
    first_stays = [(0, 1, 10, 1, 1), (0, 3, 10, 2, 2), (0, 3, 10, 0, 0)]
    next_stays = [(5, 7, 10, 5, 5)] * 3
    account = play_day(days_of(fleet_of(*first_stays, *next_stays), vehicle=[0, 1, 2, 0, 1, 2], battery_kwh=50))
    assert account.handed_rows.tolist() == [3, 4]
    assert account.handed_kwh.tolist() == [1, 2]
    assert account.carrying_rows.tolist() == [3, 4]


def test_late_vehicles_that_arrive_together_keep_their_order():
    forecast = fleet_of(*[(0, 2, 10, 1, 1)] * 40)
    days = days_of(forecast, actual=fleet_of(*[(6, 7, 10, 1, 1), (5, 7, 10, 1, 1)] * 20))
    play_day(days)
    assert days.rows.tolist() == [*range(1, 40, 2), *range(0, 40, 2)]


def test_a_lack_is_known_from_the_step_in_which_its_stay_ends():
    days = days_of(fleet_of((0, 1, 10, 8, 8), (0, 2.5, 10, 5, 5)))
    so_far_kwh = []
    for _ in range(3):
        play(days, 0)
        so_far_kwh.append(days.unserved_so_far_kwh())
    assert so_far_kwh == [8, 8, 13]


def test_a_prospect_has_the_days_own_stays_first_and_then_the_later_ones_in_view_all_uncut():
    later = (9, 14, 10, 3, 3)
    under_way = (0, 10, 10, 12, 12)
    beyond_the_view = (12, 14, 10, 7, 7)
    anothers = (5, 10, 10, 9, 9)
    days = days_of(fleet_of(later, under_way, beyond_the_view, anothers), days=4, is_own=[True, True, True, False])
    play_day(days, 1)
    prospect = days.prospect(8)
    assert prospect.steps == 8
    assert prospect.stays.energy_min_kwh.tolist() == [12 - 4, 3]
    assert hours(prospect.stays.departure_s) == [10, 14]


@pytest.mark.parametrize(
    ("number", "steps", "expected"),
    [(0, None, [0, 0, 1]), (1, None, [1, 0, 1]), (2, None, [1, 0, 0]), (1, 7, [1, 0, 1]), (1, 8, [1, 0, 0])],
)
def test_the_runs_own_ends_are_no_seams(number, steps, expected):
    day = RunDay.of(repeated(horizon_of(4), 3), number, steps)
    start, end = hours(day.horizon.edges_s[[0, -1]])
    stays = fleet_of((start, start + 1, 10, 1, 1), (start + 1, start + 2, 10, 1, 1), (end - 1, end, 10, 1, 1))
    assert day.touches_a_seam(stays).tolist() == expected


def test_only_a_battery_that_discharges_may_give_back_what_it_gained_beyond_its_need_on_an_earlier_day():
    stays = with_batteries(fleet_of(*[(0, 10, 10, 5, 20)] * 2), level_kwh=30)
    days = days_of(replace(stays, max_discharge_kw=np.array([0.5, 0])))
    play_day(days, 3)
    assert days.today.actual.energy_min_kwh.tolist() == [5 - 12, 0]
    assert days.today.forecast.energy_min_kwh.tolist() == [0, 0]
    assert days.today.deferred_kwh.tolist() == [0, 0]


@pytest.mark.parametrize(("sent_kw", "drawn_kw"), [(0, 0), (2.5, 1), (-2, -1)])
def test_a_battery_that_is_back_twice_within_a_step_has_only_what_it_came_with_and_drew(sent_kw, drawn_kw):
    stays = fleet_of((1, 1.25, 10, 2, 28), (1.25, 1.5, 10, 2, 26), (1.5, 4, 10, 0, 24))
    days = days_of(with_batteries(stays, level_kwh=[22, 24, 26]), vehicle=[0, 0, 0], battery_kwh=50)
    play(days, 0)
    caps_kw = np.array([np.inf, 4, np.inf])
    assert days.draw(np.array([0, sent_kw, -5.0]), caps_kw, caps_kw) == approx([0, drawn_kw, -2 - drawn_kw])


@pytest.mark.parametrize("carries_over", [True, False])
@pytest.mark.parametrize("second_comes", [0.5, 2])
@pytest.mark.parametrize(("sent_kw", "drawn_kw", "dimmed_kw"), [(6, 1, 4), (-2, -1, 1)])
def test_caps_hold_and_count_once_whether_or_not_a_battery_is_back_within_the_step(
    carries_over, second_comes, sent_kw, drawn_kw, dimmed_kw
):
    stays = with_batteries(fleet_of((0, 0.5, 10, 4, 28), (second_comes, 4, 10, 0, 24)), level_kwh=[22, 26])
    days = days_of(stays, vehicle=[0, 0], battery_kwh=50 if carries_over else None)
    caps_kw = np.array([2, np.inf])
    is_back = second_comes < 1
    left_above_reserve_kwh = 2 + drawn_kw if carries_over else 5
    power_kw = days.draw(np.array([sent_kw, -5.0 * is_back]), caps_kw, caps_kw)
    assert power_kw == approx([drawn_kw, -left_above_reserve_kwh * is_back])
    assert days.player.dimmed_kw[0] == approx(dimmed_kw)
    assert days.player.impossible_setpoints == (sent_kw > 5)
