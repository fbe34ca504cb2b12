"""One day's steps, worked by hand. Steps are half an hour, so that a power and an energy never look alike."""

from dataclasses import replace

import numpy as np
import pytest
from cases import fleet_of, horizon_of
from pytest import approx

from flexagg import InputError
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.playback import ChargerMemory, DayStays, FleetPlayer

HORIZON = horizon_of(4, step_minutes=30)
# Three phases of 6 A at 230 V.
LEAST_KW = 4.14


def player_of(fleet, *, announced=None, stated_hours=None, before_kwh=0, deferred_kwh=0, steps_before=0, **chargers):
    chargers = Chargers(**chargers)
    stated_s = fleet.departure_s if stated_hours is None else HORIZON.edges_s[0] + 3600 * np.array(stated_hours)
    stays = DayStays(
        forecast=fleet.take(slice(announced)),
        actual=fleet,
        stated_departure_s=stated_s,
        before_kwh=np.full(len(fleet), before_kwh),
        deferred_kwh=np.full(len(fleet), deferred_kwh),
    )
    return FleetPlayer(stays, HORIZON, chargers, 0, ChargerMemory.blank(len(fleet), chargers.delay_steps), steps_before)


def van(arrival_hours=0, level_kwh=30):
    """A battery of 50 kWh with a reserve of 20, which needs 8 kWh, gives up to 8 kW, and loses a fifth each way."""
    battery = {"max_discharge_kw": 8, "battery_kwh": 50, "arrival_kwh": level_kwh, "reserve_kwh": 20}
    arrays = {name: np.array([value], float) for name, value in battery.items()}
    return replace(fleet_of((arrival_hours, 3, 10, 8, 8)), **arrays).with_efficiency(0.8)


def draws_kw(player, *setpoints_kw):
    """What the only vehicle draws on one set-point after another."""
    return [player.draw(np.array([each], float))[0] for each in setpoints_kw]


def reports(player, field, steps):
    """A field of the first vehicle's state in each step, while nothing is drawn."""
    values = []
    for _ in range(steps):
        state = player.state()
        values.append(getattr(state, field)[0])
        player.draw(np.zeros(len(state.ev_id)))
    return values


@pytest.mark.parametrize(
    ("chargers", "sent_kw", "drawn_kw", "impossible"),
    [
        # Half of the first step, no discharge, full power, and the last 0.5 of 8 kWh.
        ({}, [99, -1, 99, 99], [5, 0, 10, 1], 4),
        ({"min_current_a": 6}, [2, 4, 4.2, 0], [0, 0, 4.2, 0], 2),
        # In half a step, the least current averages half as much.
        ({"min_current_a": 6}, [LEAST_KW / 2, LEAST_KW - 1e-6], [LEAST_KW / 2, LEAST_KW - 1e-6], 0),
        # 0.5 kWh of the need is left, which is 1 kW for a step.
        ({"min_current_a": 6}, [4, 10, 0.9, 1], [4, 10, 0, 1], 1),
        # The need is met, and 0.5 kWh of room is left.
        ({"min_current_a": 6}, [5, 10, 0.9, 1], [5, 10, 0, 1], 1),
        ({"delay_steps": 2}, [5, 2, 0, 0], [0, 0, 5, 2], 0),
        ({"loss_fraction": 1}, [5, 2, 0, 0], [0, 0, 0, 0], 0),
        # At 2.5 of 8 kWh, the power has fallen by 2.5 / 8 of 80%.
        ({"taper_from_fraction": 0, "taper_to_fraction": 0.2}, [5, 10], [5, 7.5], 1),
        ({}, [5 + 1e-6], [5], 0),
    ],
)
def test_chargers_draw_only_what_is_possible(chargers, sent_kw, drawn_kw, impossible):
    player = player_of(fleet_of((0.25, 4, 10, 7.5, 8)), **chargers)
    assert draws_kw(player, *sent_kw) == approx(drawn_kw)
    assert player.impossible_setpoints == impossible


def test_a_single_phase_has_a_third_of_the_least_power():
    fleet = replace(fleet_of((0, 4, 10, 9, 9)), phases=np.array(["b"], object))
    assert draws_kw(player_of(fleet, min_current_a=6), 1.3, 1.4) == [0, 1.4]


def test_the_taper_counts_what_was_charged_before_the_day():
    player = player_of(fleet_of((0, 4, 10, 5, 5)), before_kwh=15, taper_from_fraction=0.5, taper_to_fraction=0.2)
    # 15 of 20 kWh is half-way down from 10 to 2 kW.
    assert player.state().max_power_kw == approx([6])


def test_a_charger_keeps_its_last_set_point_when_one_is_lost():
    fleet = fleet_of(*[(0, 4, 10, 30, 30)] * 1000)
    player = player_of(fleet, loss_fraction=0.3)
    first_kw = player.draw(np.full(1000, 1.0))
    second_kw = player.draw(np.full(1000, 2.0))
    is_lost = second_kw != 2
    assert is_lost.mean() == approx(0.3, abs=0.05)
    assert (second_kw[is_lost] == first_kw[is_lost]).all()
    # The losses go by the step of the run, whichever day it is in.
    next_day = player_of(fleet, loss_fraction=0.3, steps_before=1)
    assert ((next_day.draw(np.full(1000, 2.0)) != 2) == is_lost).all()


def test_a_stay_loses_the_same_set_points_among_any_others():
    fleet = fleet_of(*[(0, 4, 10, 30, 30)] * 100)
    among_all_kw = player_of(fleet, loss_fraction=0.5).draw(np.ones(100))
    among_half_kw = player_of(fleet.take(slice(50, None)), loss_fraction=0.5).draw(np.ones(50))
    assert among_half_kw.tolist() == among_all_kw[50:].tolist()


def test_losses_in_two_steps_are_independent():
    fleet = fleet_of(*[(0, 4, 10, 30, 30)] * 4000)
    player = player_of(fleet, loss_fraction=0.5)
    player.draw(np.ones(4000))
    assert np.mean(player.draw(np.ones(4000)) == 0) == approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ("arrived", [False, True, True, True, True]),
        ("max_power_kw", [0, 5, 10, 5, 0]),
        ("rated_power_kw", [0, 10, 10, 10, 0]),
        ("energy_needed_kwh", [0, 6, 6, 6, 0]),
        ("energy_room_kwh", [0, 7, 7, 7, 0]),
        ("energy_deferred_kwh", [0, 2, 2, 2, 0]),
    ],
)
def test_a_vehicle_reports_only_while_it_is_plugged_in(field, expected):
    player = player_of(fleet_of((0.75, 1.75, 10, 6, 7)), deferred_kwh=2)
    assert reports(player, field, 5) == expected


def test_the_state_follows_what_is_drawn():
    player = player_of(fleet_of((0, 4, 10, 6, 9)), deferred_kwh=4)
    draws_kw(player, 4, 2)
    state = player.state()
    assert state.delivered_kwh == [3]
    assert state.last_power_kw == [2]
    assert state.energy_needed_kwh == [3]
    assert state.energy_room_kwh == [6]
    assert state.energy_deferred_kwh == [3]
    draws_kw(player, 10)
    assert player.state().energy_needed_kwh == [0]
    assert not player.stored_kwh.any()


def test_a_vehicle_has_not_arrived_if_it_comes_at_the_steps_end_or_stays_away():
    assert player_of(fleet_of((0.5, 4, 10, 6, 6), (0.1, 0.1, 10, 0, 0))).state().arrived.tolist() == [False, False]


@pytest.mark.parametrize(
    ("real", "stated", "hours_left"),
    [(1.25, 3, [3, 2.5, 0.25, 0]), (1, 3, [3, 2.5, 0, 0]), (1.75, 0.75, [0.75, 0.5, 0.5, 0.25])],
    ids=["leaves early", "leaves early at a step's edge", "overstays"],
)
def test_the_real_departure_shows_only_in_its_step(real, stated, hours_left):
    player = player_of(fleet_of((0, real, 10, 5, 5)), stated_hours=[stated])
    assert reports(player, "hours_left", 4) == hours_left


def test_an_unannounced_vehicle_is_known_from_the_step_in_which_it_arrives():
    player = player_of(fleet_of((3, 4, 10, 5, 5), (0.5, 4, 10, 5, 5), (1.2, 4, 10, 5, 5)), announced=1)
    assert player.draw(np.array([0.0])).tolist() == [0, 0, 0]
    assert player.state().ev_id.tolist() == ["v0", "v1"]
    assert player.draw(np.array([0.0, 3])).tolist() == [0, 3, 0]
    assert player.state().ev_id.tolist() == ["v0", "v1", "v2"]


@pytest.mark.parametrize("setpoints_kw", [[1, 1], [np.nan], []])
def test_wrong_set_points_are_refused(setpoints_kw):
    with pytest.raises(InputError, match="Step 0 needs 1 finite set-points"):
        player_of(fleet_of((0, 4, 10, 5, 5))).draw(np.array(setpoints_kw, float))


def test_a_cap_holds_while_plugged_in_and_spares_the_least_current():
    whole_step = (0, 4, 10, 20, 20)
    half_a_step = (0.25, 4, 10, 20, 20)
    not_there = (2, 4, 10, 20, 20)
    player = player_of(fleet_of(whole_step, half_a_step, whole_step, whole_step, not_there), min_current_a=6)
    drawn_kw = player.draw(np.array([10.0, 5, 10, 10, 0]), dimmed_to_kw=np.array([6, 6, 1, np.inf, np.inf]))
    assert drawn_kw == approx([6, 3, LEAST_KW, 10, 0])
    assert player.dimmed_kw[:2] == approx([4 + 2 + (10 - LEAST_KW), 0])
    assert player.impossible_setpoints == 0


@pytest.mark.parametrize(
    ("arrival_hours", "cap_kw", "drawn_kw", "dimmed_kw"),
    [(0, 5, -5, 3), (0.25, 5, -2.5, 1.5), (0, 4.2, -4.2, 3.8), (0, 4, 0, 8), (2, np.inf, 0, 0)],
)
def test_a_cap_on_feeding_in_holds_while_plugged_in_and_stops_a_charger_below_its_least_current(
    arrival_hours, cap_kw, drawn_kw, dimmed_kw
):
    player = player_of(van(arrival_hours).joined(van()), min_current_a=6)
    assert player.draw(np.full(2, -8.0), feed_in_cap_kw=np.array([cap_kw, 6])) == approx([drawn_kw, -6])
    assert player.dimmed_kw[0] == approx(dimmed_kw + 2)


@pytest.mark.parametrize(
    ("stay", "sent_kw", "under_way_kwh"),
    [
        pytest.param((0, 4, 10, 20, 20), [2, 4, 6], 6, id="all of them"),
        pytest.param((0, 4, 10, 20, 20), [0, 40, 6], 8, id="after an idle one, and up to its power"),
        pytest.param((0, 4, 10, 4, 4), [6, 6, 6], 4, id="until it is full"),
        pytest.param((0, 2.25, 10, 20, 20), [10, 10, 10], 7.5, id="until it leaves"),
        pytest.param((2, 4, 10, 20, 20), [10, 10, 10], 0, id="not before it has come"),
    ],
)
def test_the_energy_under_way_is_what_the_chargers_will_make_of_the_set_points(stay, sent_kw, under_way_kwh):
    player = player_of(fleet_of(stay), delay_steps=3)
    draws_kw(player, *sent_kw)
    assert player.state().energy_under_way_kwh == approx([under_way_kwh])


def test_a_discharge_stops_at_the_reserve_and_takes_the_losses():
    player = player_of(van(level_kwh=27))
    # 8 kW for half an hour take 5 kWh. The other 2 kWh give 1.6 kWh, which is 3.2 kW.
    assert draws_kw(player, -99, -99, -99, 10) == approx([-8, -3.2, 0, 10])
    assert player.stored_kwh[:4] == approx([22, 20, 20, 24])
    state = player.state()
    assert state.delivered_kwh == approx([-4 - 1.6 + 5])
    assert state.stored_kwh == approx([24])
    # It must leave with 35 kWh.
    assert state.energy_needed_kwh == approx([11 / 0.8])


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ("max_discharge_kw", [0, 4, 8]),
        ("rated_discharge_kw", [0, 8, 8]),
        ("stored_kwh", [0, 30, 30]),
        ("battery_kwh", [0, 50, 50]),
        ("reserve_kwh", [0, 20, 20]),
    ],
)
def test_a_battery_is_seen_only_while_it_is_plugged_in(field, expected):
    player = player_of(van(arrival_hours=0.75))
    assert reports(player, field, 3) == approx(expected)
    assert player.stored_kwh[:3] == approx([0, 30, 30])


def test_a_battery_that_is_not_known_is_not_seen():
    player = player_of(fleet_of((0, 4, 10, 5, 5)).joined(van()))
    player.draw(np.array([4.0, 0]))
    assert player.state().stored_kwh == approx([0, 30])
    assert player.stored_kwh[0] == approx(30)


def test_the_least_current_holds_for_a_discharge_unless_it_reaches_the_reserve():
    player = player_of(van(level_kwh=27), min_current_a=6)
    assert draws_kw(player, -4, -8, -3, -3.2 + 1e-6) == approx([0, -8, 0, -3.2])


def test_the_memory_is_packed_with_a_column_for_each_stay():
    player = player_of(fleet_of((0, 4, 10, 20, 20), (0, 4, 3, 20, 20)), delay_steps=2)
    for setpoints_kw in ([4.0, 5], [6.0, 7], [8.0, 9]):
        player.draw(np.array(setpoints_kw))
    packed_kw = player.memory.to_array()
    assert packed_kw.tolist() == [[4, 3], [4, 5], [6, 7], [8, 9]]
    moved = ChargerMemory.from_array(packed_kw).moved(old_rows=np.array([7, 2]), new_rows=np.array([2, 5, 7]))
    assert moved.to_array().tolist() == [[3, 0, 4], [5, 0, 4], [7, 0, 6], [9, 0, 8]]
