"""Stays that cross the ends of a horizon of four hours, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from cases import fleet_of, horizon_of
from pytest import approx

from flexagg import Horizon
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.horizon_ends import even_peak_kw, least_peak_until_kw, loss_at_the_ends, share_inside
from flexagg.fleet.run_stays import RunStays, WholeStays

HORIZON = horizon_of(4, step_minutes=30)
START_S, END_S = HORIZON.edges_s[[0, -1]]


def cut(forecast, actual=None, **chargers):
    actual = None if actual is None else fleet_of(actual)
    return RunStays.within(HORIZON, Chargers(**chargers), fleet_of(forecast), actual)


def hours(times_s):
    return ((times_s - START_S) / 3600).tolist()


@pytest.mark.parametrize(
    ("times", "cut_times", "before_kwh", "inside_kwh", "after_kwh", "room_kwh"),
    [
        ((0, 4), (0, 4), 0, 30, 0, 33),
        ((-1, 3), (0, 3), 11, 19, 0, 22),
        ((2, 9), (2, 4), 0, 22, 8, 33),
        ((-0.5, 9), (0, 4), 5.5, 24.5, 0, 27.5),
        ((-5, 2), (0, 2), 30, 0, 0, 3),
        ((-5, -1), (-5, -1), 0, 0, 0, 0),
        ((5, 9), (5, 9), 0, 0, 0, 0),
    ],
)
def test_outside_the_horizon_a_vehicle_charges_on_arrival(
    times, cut_times, before_kwh, inside_kwh, after_kwh, room_kwh
):
    day = cut((*times, 11, 30, 33))
    assert hours(day.actual.arrival_s) + hours(day.actual.departure_s) == list(cut_times)
    assert day.before_kwh == approx([before_kwh])
    assert day.actual.energy_min_kwh == approx([inside_kwh])
    assert day.forecast.energy_min_kwh == approx([inside_kwh])
    assert day.after_kwh == approx([after_kwh])
    assert day.actual.energy_max_kwh == approx([room_kwh])
    assert day.unreachable_kwh == [0]


def test_a_slow_stay_across_both_ends_needs_only_the_hours_between_them():
    day = cut((-1, 9, 2, 30, 30))
    assert day.actual.energy_min_kwh == approx([8])
    assert day.after_kwh == approx([10])
    # 10 of the 30 kWh do not fit, and four of the ten hours are inside.
    assert day.unreachable_kwh == approx([4])
    assert hours(day.stated_departure_s) == [4]


@pytest.mark.parametrize(("need_kwh", "unreachable_kwh"), [(30, 8), (22.5, 0.5), (22.0001, 0)])
def test_a_need_that_does_not_fit_is_unreachable(need_kwh, unreachable_kwh):
    day = cut((1, 3, 11, need_kwh, 30))
    assert day.unreachable_kwh == approx([unreachable_kwh])
    assert day.actual.energy_min_kwh == approx([22])
    assert day.forecast.energy_max_kwh == approx([22])


def test_a_need_does_not_give_away_an_early_departure():
    day = cut((0, 3, 10, 35, 35), actual=(0, 1, 10, 35, 35))
    assert day.actual.energy_min_kwh == approx([30])
    assert day.unreachable_kwh == approx([25])
    assert hours(day.stated_departure_s) == [3]


def test_only_a_vehicle_that_really_stays_past_the_end_stays_on():
    forecast = fleet_of(*[(3, 9, 10, 30, 30)] * 3)
    actual = fleet_of((3, 9, 10, 30, 30), (3, 4, 10, 30, 30), (4, 9, 10, 30, 30))
    day = RunStays.within(HORIZON, Chargers(), forecast, actual)
    assert day.stays_on.tolist() == [True, False, False]
    assert day.after_kwh == approx([20, 0, 0])
    assert day.vehicle.tolist() == [0, 1, 2]


def test_a_delay_puts_off_the_charging_outside():
    assert cut((-2, 3, 10, 30, 30), delay_steps=1).before_kwh == approx([15])
    assert cut((-0.25, 3, 10, 30, 30), delay_steps=1).before_kwh == [0]
    assert cut((2, 9, 10, 30, 30), delay_steps=1).actual.energy_min_kwh == approx([15])
    assert cut((2, 4, 10, 30, 30), delay_steps=1).actual.energy_min_kwh == approx([20])


def test_a_taper_slows_the_charging_outside_step_by_step():
    taper = {"taper_from_fraction": 0, "taper_to_fraction": 0.2}
    # The power is 10 kW less 0.4 kW for each kWh: 10 kW for a quarter of an hour, then 9 and 7.2 kW for half an hour.
    assert cut((-1.25, 3, 10, 15, 20), **taper).before_kwh == approx([2.5 + 4.5 + 3.6])
    assert cut((-1.25, 3, 10, 8, 20), **taper).before_kwh == approx([8])
    assert cut((2.75, 9, 10, 15, 20), **taper).actual.energy_min_kwh == approx([10.6])


def test_a_battery_holds_what_it_charged_before_the_start():
    battery = {"max_discharge_kw": 5, "battery_kwh": 50, "arrival_kwh": 10, "reserve_kwh": 5}
    arrays = {name: np.array([value], float) for name, value in battery.items()}
    fleet = replace(fleet_of((-1, 3, 10, 20, 20)), **arrays).with_efficiency(0.8)
    assert RunStays.within(HORIZON, Chargers(), fleet).actual.arrival_kwh == approx([18])


def test_unannounced_stays_follow_by_arrival_if_they_touch_the_horizon():
    others = fleet_of((2, 3, 10, 1, 1), (5, 6, 10, 2, 2), (-1, 1, 10, 13, 13))
    unannounced = WholeStays(others, others.departure_s + 1800, vehicle=np.array([7, 8, 9]))
    day = RunStays.within(HORIZON, Chargers(), fleet_of((3, 4, 10, 5, 5)), None, unannounced, vehicle=np.array([4]))
    assert day.vehicle.tolist() == [4, 9, 7]
    assert day.actual.energy_min_kwh.tolist() == [5, 3, 1]
    assert hours(day.stated_departure_s) == [4, 1.5, 3.5]

    some = day.take(np.array([False, True, False]))
    assert len(some.forecast) == 0
    assert some.actual.energy_min_kwh.tolist() == [3]
    assert some.before_kwh.tolist() == [10]


def test_the_share_inside_goes_by_time():
    fleet = fleet_of((-3, 1, 1, 1, 1), (1, 2, 1, 1, 1), (4, 5, 1, 1, 1), (2, 2, 1, 0, 0))
    assert share_inside(fleet, HORIZON).tolist() == [0.25, 1, 0, 0]


@pytest.mark.parametrize(
    ("crossing", "tied_kwh", "inside_kwh"),
    [
        # 2 kWh before the start lose 3/4 of the stay, and the other 4 kWh lose 1/4.
        ([(-1, 3, 2, 6, 6)], 2.5, 4),
        # All 6 kWh are due before the end, and lose half of the stay.
        ([(2, 6, 4, 6, 6)], 3, 6),
        # The worse end counts.
        ([(-1, 3, 2, 6, 6), (2, 6, 4, 6, 6)], 3, 10),
        # Only the 8 kWh that fit count.
        ([(-1, 3, 2, 99, 99)], 3, 6),
        ([(-3, -1, 2, 3, 3), (5, 7, 2, 3, 3), (1, 1, 2, 0, 0)], 0, 0),
    ],
)
def test_an_end_ties_energy_by_the_share_of_the_stay_on_its_other_side(crossing, tied_kwh, inside_kwh):
    wholly_inside = (1, 3, 10, 10, 10)
    loss = loss_at_the_ends(fleet_of(wholly_inside, *crossing), START_S, END_S)
    assert loss.inside_kwh == approx(10 + inside_kwh)
    assert loss.share_tied == approx(tied_kwh / (10 + inside_kwh))


@pytest.mark.parametrize(("stay", "share_tied"), [((-2, 2, 10, 5, 5), 1), ((5, 6, 10, 5, 5), 0)])
def test_the_share_tied_is_defined_without_a_need_between_the_ends(stay, share_tied):
    assert loss_at_the_ends(fleet_of(stay), START_S, END_S).share_tied == share_tied


def test_the_tapers_steps_outside_are_those_of_the_horizon():
    horizon = Horizon.of("2025-01-15T18:10+01:00", 4, 30)
    chargers = Chargers(taper_from_fraction=0, taper_to_fraction=0.2)
    # From 17:25, it draws 10 kW until 17:40, and then 9 kW.
    day = RunStays.within(horizon, chargers, fleet_of((-35 / 60, 3, 10, 15, 20)))
    assert day.before_kwh == approx([2.5 + 4.5])


def test_unannounced_stays_that_arrive_together_keep_their_order():
    others = fleet_of(*[(2, 3, 10, 1, 1), (1, 3, 10, 1, 1)] * 20)
    unannounced = WholeStays(others, others.departure_s, vehicle=np.arange(40))
    day = RunStays.within(HORIZON, Chargers(), fleet_of(), unannounced=unannounced)
    assert day.vehicle.tolist() == [*range(1, 40, 2), *range(0, 40, 2)]


def test_the_latest_arrivals_force_the_peak_before_an_end():
    fleet = fleet_of((0, 4, 10, 4, 4), (3, 4, 10, 6, 6))
    assert least_peak_until_kw(fleet, END_S) == approx(6)


def test_an_even_peak_adds_only_stays_that_overlap():
    fleet = fleet_of((0, 2, 10, 8, 8), (2, 4, 10, 6, 6), (1, 4, 10, 3, 3))
    assert even_peak_kw(fleet) == approx(4 + 1)


def test_no_stays_force_no_peak():
    assert least_peak_until_kw(fleet_of((4, 6, 10, 5, 5)), END_S) == 0
    assert even_peak_kw(fleet_of()) == 0
