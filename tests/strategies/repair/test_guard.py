"""The feeder's part of rules 2 and 6, worked by hand on connections, whose power is the sum of what is behind them.

Houses 20 and 50 draw 4 kW each, and may draw 24.1 kW. A plan stays 0.1 kW inside, so the vehicles at each have 20 kW.
"""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cases import inputs_on, street
from repair_cases import assert_close, day_of, floats, from_the_start, now_of, state_of, stay, with_batteries

from flexagg.flexibility.reserve.shares import Shares
from flexagg.strategies.repair.guard import GridGuard
from flexagg.strategies.repair.room import safe_room_kw
from flexagg.strategies.repair.schedule_repair import Repair
from flexagg.strategies.repair.setpoints import Proposal, check_on_feeder

CONNECTIONS = [{"bus": bus, "max_power_kw": 24.1} for bus in (20, 50)]


@cache
def grid_of(load_kw=4, has_connections=True):
    keys = {"base_load.profile": "constant", "fleet.size": 1}
    if has_connections:
        keys["limits.connections"] = CONNECTIONS
    with tempfile.TemporaryDirectory() as folder:
        return inputs_on(street(load_kw=load_kw), Path(folder, "case"), **keys).grid


class Street:
    """Two vehicles at house 50 and one at house 20, in step 1. The first can wait longest, and the last least."""

    def __init__(self, planned_kw=(0, 0, 0), *, unforeseen_kw=None, discharges=False, **grid_keys):
        """`unforeseen_kw` is the load that was measured at house 50 in step 0, beyond the forecast."""
        self.grid = grid_of(**grid_keys)
        self.day = day_of(stay(1), stay(2), stay(3))
        if discharges:
            self.day = with_batteries(self.day)
        self.bus = np.array([50, 50, 20])
        start_s = np.full(3, self.grid.horizon.start.timestamp())
        forecast = replace(self.day.fleet, bus=self.bus, arrival_s=start_s, departure_s=start_s + 3 * 3600)
        schedule_kw = np.zeros((3, 24))
        schedule_kw[:, 1] = planned_kw
        planned_flows = self.grid.reference[np.arange(24)]
        planned_flows.put(np.array([1]), self.flows(planned_kw))
        self.guard = GridGuard(self.grid, forecast, schedule_kw, planned_flows)
        self.now = replace(now_of(self.day), bus=self.bus)
        if unforeseen_kw is not None:
            self.now = self.measuring(self.flows([unforeseen_kw, 0, 0], step=0), step=1)

    def flows(self, power_kw, step=1):
        ev_kva = self.grid.ev_kva(self.bus, np.full(3, "abc", object), floats(power_kw)[:, None])
        return self.grid.flows(ev_kva, step)

    def measuring(self, flows, step):
        return replace(self.now, step=step, _measure=lambda: (flows, np.ones(3)))

    def guarded_kw(self, asked_kw, wanted_kw=None, target_kw=np.inf):
        return self.guard.within_limits(self.now, floats(asked_kw), floats(wanted_kw or asked_kw), target_kw)


@pytest.mark.parametrize(("unforeseen_kw", "is_surprised"), [(None, False), (0, False), (-2, True), (0.02, True)])
def test_load_that_differs_from_the_forecast_is_a_surprise(unforeseen_kw, is_surprised):
    """Less load is one too, since it brings the voltage nearer to its upper limit."""
    case = Street(unforeseen_kw=unforeseen_kw)
    assert case.guard.is_surprised(case.now) == is_surprised


def test_set_points_that_follow_a_call_are_no_surprise():
    case = Street()
    repair = Repair(case.day, np.zeros((3, 5)), guard=case.guard, shares=Shares(*np.ones((4, 3, 5))))
    assert_close(repair.setpoints(replace(case.now, called_kw=-3)), [1, 1, 1])
    assert not case.guard.is_surprised(case.measuring(case.flows([1, 1, 1]), step=2))


def test_the_set_points_that_were_sent_are_no_surprise():
    case = Street()
    sent_kw = case.guarded_kw([9, 9, 9])
    assert not case.guard.is_surprised(case.measuring(case.flows(sent_kw), step=2))


@pytest.mark.parametrize(
    ("planned_kw", "unforeseen_kw", "share", "extra_kw"),
    [
        pytest.param([8, 4, 0], None, 1, [8 / 2, 20 / 2], id="two vehicles share what their house has left"),
        pytest.param([0, 0, 19.5], None, 1, [0.5, 10], id="the tightest limit of the island counts"),
        pytest.param([8, 4, 0], 5, 1, [(8 - 6) / 2, (20 - 6) / 2], id="an error of 5 kW is taken as 6"),
        pytest.param([8, 4, 0], -3, 1, [4, 10], id="less load is not counted on"),
        pytest.param([8, 4, 0], 7.25, 11.3 / 12, [0, 11.3 / 2], id="the plan shrinks to the 11.3 kW left"),
        pytest.param([8, 4, 0], 20, 0, [0, 0], id="nothing is left"),
    ],
)
def test_rule_2_the_headroom_is_what_all_could_add_at_once(planned_kw, unforeseen_kw, share, extra_kw):
    case = Street(planned_kw, unforeseen_kw=unforeseen_kw)
    headroom = case.guard.headroom(case.now)
    assert_close(headroom.share[:, :2], [[share, 1]] * 3)
    assert_close(headroom.extra_kw[:, :2], [extra_kw] * 3)
    # By step 3, the forecast's vehicles have left.
    assert np.isinf(headroom.extra_kw[:, 2]).all()


def test_rule_2_the_safe_room_is_the_plan_and_the_headroom_but_the_present_step_is_left_to_rule_6():
    case = Street([8, 4, 0])
    planned_kw = np.zeros((3, 24))
    planned_kw[:, 1] = 8, 0.5, -3
    state = replace(state_of(case.day), now=replace(case.now, step=0), planned_kw=planned_kw)
    usable_kw = np.full((3, 24), 11.0)
    usable_kw[:, 0] = 12
    safe_kw = safe_room_kw(state, usable_kw, case.guard)
    assert_close(safe_kw[:, :3], [[12, 11, 10], [12, 4.5, 10], [12, 4, 10]])


@pytest.mark.parametrize(
    ("asked_kw", "keys", "guarded_kw"),
    [
        pytest.param([10, 10, 20], {}, [10, 10, 20], id="within the limits"),
        pytest.param([10, 10.02, 0], {}, [10, 10.02, 0], id="round-off is left alone"),
        pytest.param([10, 10.05, 0], {}, [9.95, 10.05, 0], id="the margin is kept"),
        pytest.param([11, 15, 5], {}, [5, 15, 5], id="the one that can wait longest is cut"),
        pytest.param([3, 25, 30], {}, [0, 20, 20], id="two limits"),
        pytest.param([0.5, 20, 0], {}, [0, 20, 0], id="a small set-point"),
        pytest.param([-3, 25, 0], {"discharges": True}, [-3, 23, 0], id="a discharge that relieves stays"),
        pytest.param([11, 11, 5], {"unforeseen_kw": 5}, [3, 11, 5], id="an error of 5 kW is taken as 6"),
        pytest.param([10, 10.05, 0], {"planned_kw": [10, 10.05, 0]}, [10, 10.05, 0], id="never below the plan"),
    ],
)
def test_rule_6_cuts_the_vehicles_that_weigh_on_a_broken_limit(asked_kw, keys, guarded_kw):
    assert_close(Street(**keys).guarded_kw(asked_kw), guarded_kw)


@pytest.mark.parametrize(("wanted_kw", "target_kw", "third_kw"), [(15, 28, 8), (6, 28, 6), (30, 99, 20)])
@pytest.mark.parametrize("asked_kw", [0, 5])
def test_rule_6_hands_what_was_cut_to_a_vehicle_elsewhere(asked_kw, wanted_kw, target_kw, third_kw):
    guarded_kw = Street().guarded_kw([11, 15, asked_kw], [15, 15, wanted_kw], target_kw)
    assert_close(guarded_kw, [5, 15, third_kw])


@pytest.mark.parametrize("direction", [1, -1])
def test_rule_6_cuts_either_direction_to_just_within_the_transformer(direction):
    case = Street(discharges=True, has_connections=False)
    guarded_kw = case.guarded_kw([0, 30 * direction, 100 * direction])
    assert guarded_kw[1] * direction < 30
    assert 97 < np.nanmax(case.flows(guarded_kw).loading_percent) <= 100


@pytest.mark.parametrize("asked_kw", [9000, -90_000])
def test_power_without_a_power_flow_solution_is_cut_until_the_feeder_holds(asked_kw):
    case = Street(discharges=True, has_connections=False)
    guarded_kw = case.guarded_kw([asked_kw, 0, 0])
    flows = case.flows(guarded_kw)
    assert guarded_kw[0] * np.sign(asked_kw) > 30
    assert np.nanmax(flows.loading_percent) <= 100
    assert np.nanmin(flows.voltage_pu) >= 0.9


def test_as_a_last_resort_nothing_is_drawn():
    case = Street(load_kw=4000, has_connections=False)
    guarded_kw = case.guarded_kw([9000, 0, 0])
    assert guarded_kw.tolist() == [0, 0, 0]
    assert not case.flows(guarded_kw).converged[0]


def test_rule_6_turns_off_a_charger_that_is_cut_below_its_least_power_and_hands_the_cut_on():
    case = Street()
    state = replace(state_of(case.day), now=case.now)
    proposal = Proposal(
        power_kw=floats([11, 17, 5]), wanted_kw=np.full(3, 20.0), least_kw=np.full(3, 4.0), target_kw=33, discharge_kw=0
    )
    assert_close(check_on_feeder(state, proposal, case.guard), [0, 17, 13])


def test_rule_6_keeps_the_power_limit_when_it_cuts_a_discharge_that_the_limit_counted_on():
    case = Street(discharges=True, has_connections=False)
    state = replace(state_of(case.day, limit_kw=10), now=case.now)
    # The feeder carries only part of the discharge, and that is below this charger's least power.
    proposal = Proposal(
        power_kw=floats([-200, 8, 8]),
        wanted_kw=floats([0, 8, 8]),
        least_kw=floats([200, 0, 0]),
        target_kw=-184,
        discharge_kw=200,
    )
    assert_close(check_on_feeder(state, proposal, case.guard), [0, 2, 8])


def repaired_kw(case, stays, planned_kw, **seen):
    """The set-points for vehicles that are as forecast but for `seen`. `planned_kw` has this step and the next."""
    day = day_of(*stays, prices=[1] * 23)
    repair = Repair(day, from_the_start(np.pad(planned_kw, [(0, 0), (0, 21)])), guard=case.guard)
    return repair.setpoints(replace(now_of(day, **seen), bus=case.bus, _measure=case.now._measure))


@pytest.mark.parametrize(("unforeseen_kw", "power_kw"), [(0, [10, 10, 10]), (5, [10, 4, 10])])
def test_a_surprise_on_the_feeder_ends_the_plan(unforeseen_kw, power_kw):
    case = Street([10, 10, 10], unforeseen_kw=unforeseen_kw)
    assert_close(repaired_kw(case, [stay(5, leaves=0.5)] * 3, [[10, 0]] * 3), power_kw)


@pytest.mark.parametrize(("unforeseen_kw", "power_kw"), [(0, 0), (20, 2)])
def test_an_unplanned_need_waits_only_if_the_next_step_is_safe(unforeseen_kw, power_kw):
    case = Street(unforeseen_kw=unforeseen_kw)
    stays = [stay(0), stay(0), stay(0, leaves=1, most_kwh=9)]
    assert_close(repaired_kw(case, stays, np.zeros((3, 2)), energy_needed_kwh=[0, 0, 1]), [0, 0, power_kw])


def test_rule_6_hands_nothing_back_to_the_vehicle_that_was_cut():
    assert_close(Street().guarded_kw([5, 5, 26], [5, 11, 26], target_kw=36), [5, 11, 20])


def test_without_a_power_flow_solution_those_who_can_wait_are_cut_first():
    guarded_kw = Street(has_connections=False).guarded_kw([9000, 10, 0])
    assert_close(guarded_kw[1:], [10, 0])


def test_rule_6_counts_on_no_discharge_for_the_limit_but_lets_what_is_left_of_it_go_out():
    case = Street(discharges=True)
    state = replace(state_of(case.day, limit_kw=10), now=case.now)
    proposal = Proposal(
        power_kw=floats([-3, 8, 8]), wanted_kw=floats([0, 8, 8]), least_kw=np.zeros(3), target_kw=10, discharge_kw=6
    )
    assert_close(check_on_feeder(state, proposal, case.guard), [-3, 2, 8])
