"""Repair under a demand charge, on cases worked by hand. Steps last half an hour, and cost 40, 10, 30 and 20."""

from dataclasses import replace

import numpy as np
import pytest
from cases import fleet_of
from repair_cases import (
    STEP_HOURS,
    assert_close,
    day_of,
    floats,
    from_the_start,
    now_of,
    room_of,
    state_of,
    stay,
    with_batteries,
)

from flexagg import Bill, DemandPeriod
from flexagg.flexibility.reserve.shares import Shares
from flexagg.strategies.repair.peaks import MeterRange, PeakKeeper
from flexagg.strategies.repair.schedule_repair import Repair
from flexagg.strategies.repair.setpoints import follow_purchase
from flexagg.strategies.repair.state import Slack
from flexagg.strategies.urgency import share_by_rank_in_groups


def with_peak(day, peak_kw, other_kw=(0, 0, 0, 0), counts=(1, 1, 1, 1)):
    period = DemandPeriod("flat", "2025-01", 10, from_the_start(counts) > 0, [peak_kw])
    return replace(day, bill=Bill(STEP_HOURS, None, from_the_start([other_kw]), np.zeros(5), (period,)))


def drawn_kw(day, planned_kw, *real_stays, measured_kw=None):
    """The fleet's power in each step, if its vehicles turn out as `real_stays`."""
    repair = Repair(day, from_the_start(planned_kw))
    real = fleet_of(*real_stays)
    delivered_kwh = np.zeros(len(real))
    totals_kw = []
    for step in range(1, 5):
        now = now_of(day, step, fleet=real, delivered_kwh=delivered_kwh)
        left_kwh = np.where(now.max_power_kw > 0, real.energy_min_kwh - delivered_kwh, 0)
        now = replace(now, energy_needed_kwh=left_kwh, energy_room_kwh=left_kwh, peak_kw=measured_kw)
        power_kw = repair.setpoints(now)
        delivered_kwh = delivered_kwh + power_kw * STEP_HOURS
        totals_kw.append(power_kw.sum())
    return totals_kw


def test_a_larger_need_goes_to_the_cheapest_room_under_the_peak_so_far():
    day = with_peak(day_of(stay(2)), 6)
    assert drawn_kw(day, [[0, 4, 0, 0]], stay(4)) == pytest.approx([0, 6, 0, 2])


def test_a_need_that_does_not_fit_raises_the_peak_evenly():
    day = with_peak(day_of(stay(2)), 4)
    assert drawn_kw(day, [[0, 4, 0, 0]], stay(10)) == pytest.approx([5, 5, 5, 5])


def test_the_other_load_takes_its_part_of_the_peak():
    day = with_peak(day_of(stay(2.5)), 6, other_kw=(0, 2, 0, 5))
    net_kw = drawn_kw(day, [[0, 4, 0, 1]], stay(3)) + floats([0, 2, 0, 5])
    assert net_kw.max() == pytest.approx(6)


def test_a_step_that_does_not_count_takes_what_would_raise_the_peak():
    day = with_peak(day_of(stay(2)), 4, counts=(0, 1, 1, 1))
    assert drawn_kw(day, [[0, 4, 0, 0]], stay(11)) == pytest.approx([10, 4, 4, 4])


def test_others_make_way_for_a_vehicle_that_cannot_wait():
    day = with_peak(day_of(stay(3)), 6)
    assert drawn_kw(day, [[0, 6, 0, 0]], stay(3), stay(3, comes=0.5, leaves=1)) == pytest.approx([0, 6, 0, 6])


def test_no_peak_is_set_for_a_vehicle_that_is_long_overdue():
    day = with_peak(day_of(stay(4), stay(4)), 4)
    never = stay(4, comes=9, leaves=10)
    assert max(drawn_kw(day, [[2, 2, 2, 2], [2, 2, 2, 2]], stay(8), never)) == pytest.approx(4)


def test_with_stated_errors_the_room_under_the_peak_is_used_early():
    # Later steps count with 3.2 of their 4 kW, so 2.4 of the 12 kW-steps are drawn in the first.
    day = with_peak(day_of(stay(5), errors={"energy_sd_fraction": 0.5}), 4)
    assert drawn_kw(day, [[0, 4, 2, 4]], stay(6))[0] == pytest.approx(2.4)


def test_a_measured_peak_that_the_set_points_do_not_explain_is_no_room():
    day = with_peak(day_of(stay(2)), 6)
    assert max(drawn_kw(day, [[0, 4, 0, 0]], stay(4), measured_kw=floats([[9]]))) == pytest.approx(6)


def test_each_group_shares_its_own_total_by_rank():
    given_kw = share_by_rank_in_groups(
        floats([4, 4, 4, 4]), floats([3, 2, 1, 0]), np.array([0, 2, 0, 2]), floats([5, 9, np.inf])
    )
    assert given_kw == pytest.approx([1, 4, 4, 4])


@pytest.mark.parametrize(("measured_kw", "expected_kw"), [(None, [8, 9]), (floats([[5]]), [8, 5])])
def test_a_peak_that_had_to_be_set_is_room_as_far_as_the_meter_has_counted_it(measured_kw, expected_kw):
    day = with_peak(day_of(stay(1, leaves=0.5)), 4, other_kw=(1, 0, 0, 0))
    real = stay(4, leaves=0.5), stay(5, comes=0.5)
    assert drawn_kw(day, [[2, 0, 0, 0]], *real, measured_kw=measured_kw)[:2] == pytest.approx(expected_kw)


def shifted_kw(day, schedule_kw, **keys):
    state = state_of(day, schedule_kw, **keys)
    PeakKeeper(day, day.bill, np.zeros((len(day.fleet), 5))).shift_under_peaks(state, room_of(state))
    return state.schedule_kw


def test_a_shift_under_a_peak_keeps_the_power_limit():
    day = with_peak(day_of(stay(4)), 6, other_kw=(0, 4, 0, 0))
    assert_close(shifted_kw(day, [[0, 4, 0, 4]], limit_kw=4), [[0, 2, 2, 4]])


def test_a_shift_under_a_peak_leaves_a_discharge_alone():
    day = with_peak(with_batteries(day_of(stay(3))), 6)
    assert_close(shifted_kw(day, [[0, 8, 0, -2]]), [[0, 6, 2, -2]])


@pytest.mark.parametrize(("sd_minutes", "expected_kw"), [(10.1, [0, 4, 0, 4]), (9.9, [0, 8, 0, 0])])
def test_a_late_vehicle_counts_for_three_standard_deviations(sd_minutes, expected_kw):
    day = with_peak(day_of(stay(2), stay(2, comes=-0.5), errors={"arrival_sd_minutes": sd_minutes}), 4)
    real = fleet_of(stay(2), stay(2, comes=9, leaves=10))
    assert_close(shifted_kw(day, [[0, 4, 0, 0]] * 2, fleet=real).sum(axis=0), expected_kw)


def test_a_call_goes_before_a_peak():
    # With a least current, every step is repaired.
    day = with_peak(day_of(stay(8), chargers={"min_current_a": 1}), 4)
    planned_kw = from_the_start([[4] * 4])
    repair = Repair(day, planned_kw, shares=Shares(*[planned_kw] * 4))
    assert_close(repair.setpoints(replace(now_of(day), called_kw=-3)), [7])


def proposed(first_kw, bought_kw, least_kw, most_kw, **chargers):
    """Two vehicles share a meter. The first cannot wait with 1 kW, and else the second is more urgent."""
    day = with_batteries(day_of(stay(5), stay(8), stay(2), chargers=chargers))
    state = state_of(day, [[first_kw, 0, 0, 0], [2, 0, 0, 0], [1, 0, 0, 0]], bought_kw=bought_kw)
    meters = MeterRange(np.array([0, 0, 1]), floats(least_kw), floats(most_kw))
    return follow_purchase(state, room_of(state), Slack(floats([0.5, 0, 0]), np.inf), meters=meters)


@pytest.mark.parametrize(
    ("first_kw", "bought_kw", "least_kw", "most_kw", "expected_kw"),
    [
        pytest.param(3, 0, [0, 0], [99, 99], [3, 2, 1], id="nothing is put off for the purchase"),
        pytest.param(3, 0, [8, 3], [99, 99], [3, 5, 3], id="what presses is drawn ahead"),
        pytest.param(3, 99, [0, 0], [7, 2], [3, 4, 2], id="the purchase sets no peak"),
        pytest.param(3, 99, [0, 0], [2.5, 0], [1, 1.5, 0], id="the more urgent schedule goes first"),
        pytest.param(3, 99, [0, 0], [0, 0], [1, 0, 0], id="what cannot wait stays"),
        pytest.param(-2, 99, [0, 0], [3, 1], [-2, 5, 1], id="a discharge makes room"),
        pytest.param(-2, -9, [4, 0], [99, 99], [-2, 6, 1], id="what presses counts on balance"),
    ],
)
def test_rule_5_keeps_each_meter_within_its_range(first_kw, bought_kw, least_kw, most_kw, expected_kw):
    assert_close(proposed(first_kw, bought_kw, least_kw, most_kw).power_kw, expected_kw)


@pytest.mark.parametrize(("first_kw", "expected_kw"), [(3, [3, 4, 2]), (-2, [0, 9, 2])])
def test_rule_6_may_add_no_more_than_fits_under_the_peaks(first_kw, expected_kw):
    assert_close(proposed(first_kw, 0, [0, 0], [7, 2]).wanted_kw, expected_kw)


def test_a_vehicle_that_cannot_wait_keeps_its_least_current_over_a_peak():
    assert_close(proposed(3, 6, [0, 0], [0, 0], min_current_a=6).power_kw, [4.14, 0, 0])


def test_a_step_that_does_not_count_sets_no_peak_to_use_later():
    day = with_peak(day_of(stay(1, leaves=0.5)), 4, counts=(0, 1, 1, 1))
    assert drawn_kw(day, [[2, 0, 0, 0]], stay(4, leaves=0.5), stay(5, comes=0.5))[:2] == pytest.approx([8, 4])


def test_a_shift_under_a_peak_keeps_within_the_chargers_power():
    day = with_peak(day_of(stay(4.5, power_kw=5)), 6, other_kw=(0, 4, 0, 0))
    assert_close(shifted_kw(day, [[0, 5, 0, 4]]), [[0, 2, 2, 5]])


def test_each_meter_keeps_its_own_peak_and_its_own_reserve():
    # The last meter has no vehicle. Later steps count with 80% of each peak.
    period = DemandPeriod("flat", "2025-01", 10, from_the_start([1] * 4) > 0, [4, 6, 9])
    bill = Bill(STEP_HOURS, np.array([20, 30, 40]), np.zeros((3, 5)), np.zeros(5), (period,))
    day = day_of(stay(6), stay(8), errors={"energy_sd_fraction": 0.5})
    day = replace(day, fleet=replace(day.fleet, bus=np.array([20, 30])), bill=bill)
    state = state_of(day, [[0, 4, 4, 4], [0, 10, 0, 6]])
    state = replace(state, now=replace(state.now, bus=day.fleet.bus))
    meters = PeakKeeper(day, bill, np.zeros((2, 5))).shift_under_peaks(state, room_of(state))
    assert_close(state.schedule_kw, [[0, 4, 4, 4], [0, 6, 4, 6]])
    assert_close(meters.least_kw, [12 - 3 * 3.2, 16 - 3 * 4.8, 0])
    assert_close(meters.most_kw, [4, 6, 9])


def test_nothing_is_drawn_early_for_a_vehicle_that_comes_after_those_here_have_left():
    day = with_peak(day_of(stay(1, leaves=1), stay(4, comes=1), errors={"energy_sd_fraction": 0.5}), 4)
    state = state_of(day, [[0, 2, 0, 0], [0, 0, 4, 4]])
    meters = PeakKeeper(day, day.bill, np.zeros((2, 5))).shift_under_peaks(state, room_of(state))
    assert_close(meters.least_kw, [0])
