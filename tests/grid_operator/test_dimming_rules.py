"""The rules of dimming in envelopes-and-dimming.md, worked by hand.

At a connection, dimming aims 0.5 kW inside the limit.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from cases import fleet_of
from operator_cases import FARM, connection, day_with

from flexagg.core.operator import OperatorActor
from flexagg.fleet.state import Draws
from flexagg.grid_operator.dimming import Caps, Dimming, behind_elements, next_cap_kw, next_feed_in_cap_kw
from flexagg.grid_operator.settings import OperatorSettings

NO_CAP = np.inf
FLOOR_KW = 4.2
BUSES = np.array([20, 30, 40, 50])
# Dimming aims at 20 kW for the chargers at the first three buses.
SITE = connection([20, 30, 40], spare_kw=20.5)


def dimming_on(grid, floor_kw=FLOOR_KW):
    dimming = Dimming(floor_kw)
    dimming.start_day(grid)
    return dimming


def measured(grid, power_kw, step=0, bus=BUSES, phases="abc"):
    """The power flow and the meters of a step in which the chargers drew this."""
    draws = Draws(np.array(bus), np.full(len(bus), phases, object), np.array(power_kw, float))
    ev_kva = grid.ev_kva(draws.bus, draws.phases, draws.power_kw[:, None])
    return grid.flows(ev_kva, step), draws


def caps_after(grid, *draws_kw):
    """The caps at `BUSES`, after these draws in consecutive steps."""
    dimming = dimming_on(grid)
    for step, power_kw in enumerate(draws_kw):
        caps = dimming.caps(step + 1, *measured(grid, power_kw, step))
    return caps.at(BUSES).tolist()


def cap_kw(held_kw, weights, power_kw, room, floor_kw=0):
    weights = np.array(weights, float)
    power_kw = np.array(power_kw, float)
    return next_cap_kw(held_kw=held_kw, weights=weights, power_kw=power_kw, room=room, floor_kw=floor_kw)


@pytest.mark.parametrize(
    ("excess", "expected_kw"),
    [
        (0.5, 10 - 0.5 / 2),  # Only the charger at 10 kW is cut.
        (11, 6 - (11 - 2 * 4) / (2 + 3)),  # It sheds 8 on its way to 6 kW, and then two share the rest.
        (35.5, 0.75),  # The load of 40 falls to 4.5, and all three weigh 6.
        (50, 0),
    ],
)
def test_a_common_cap_sheds_the_excess_by_weight(excess, expected_kw):
    found_kw = cap_kw(NO_CAP, weights=[2, 1, 3, 0], power_kw=[10, 2, 6, 22], room=-excess)
    assert found_kw == pytest.approx(expected_kw)


def test_no_cap_is_below_the_floor():
    assert cap_kw(NO_CAP, weights=[1], power_kw=[11], room=-10, floor_kw=4.2) == 4.2


@pytest.mark.parametrize(
    ("power_kw", "room", "expected_kw"),
    [
        ([10, 10, 0], 6, 10 + 3 / (1 + 2)),
        ([9.9, 9.8, 0], 6, 10 + 3 / 1),  # A charger at 99% of the cap is held back, and one at 98% is not.
        ([8, 0, 0], 6, 10 + 3 / (1 + 2 + 3)),  # Nobody is held back.
        ([8, 0, 0], 0, 10),
        ([8, 1, 0], 23, 10 + 11.5 / 6),
        ([8, 1, 0], 24, NO_CAP),  # It reaches 12 kW, which is 1.5 times the largest draw.
        ([10, 0, 0], 24, 22),  # But it is not lifted while it holds somebody back.
        ([0.5, 0, 0], -0.25, 0.25),
        ([0, 0, 0], -5, NO_CAP),
    ],
)
def test_a_cap_rises_by_half_of_the_room_until_it_is_lifted(power_kw, room, expected_kw):
    assert cap_kw(10, weights=[1, 2, 3], power_kw=power_kw, room=room) == pytest.approx(expected_kw)


def test_a_charger_elsewhere_does_not_keep_a_cap_in_force():
    assert cap_kw(10, weights=[1, 0], power_kw=[2, 22], room=0) == NO_CAP


def test_a_charger_is_behind_an_element_from_a_tenth_of_the_heaviest_weight():
    weights = np.array([[5, 0.51, 0.5, -9], [0, -1, -2, 0], [0.2, 0.03, 0.01, 0]])
    assert behind_elements(weights).tolist() == [[1, 1, 0, 0], [0, 0, 0, 0], [1, 1, 0, 0]]


def test_a_bus_that_is_not_listed_has_no_cap():
    caps = Caps(np.array([20, 40]), np.array([5.0, 7.0]))
    assert caps.at(np.array([50, 40, 30, 20, 10, 40])).tolist() == [NO_CAP, 7, NO_CAP, 5, NO_CAP, 7]


@pytest.mark.parametrize(
    ("draws_kw", "expected_kw"),
    [
        ([[11, 9.4, 0, 11]], NO_CAP),  # This is past the aim, but within the limit.
        ([[11, 11, 4, 11]], (20 - 4) / 2),
        ([[15, 15, -4, 11]], (20 + 4) / 2),  # A discharge makes room, and is not dimmed.
        ([[11, 11, 4, 11], [8, 8, 0, 11]], 8 + 4 / 2 / 2),
        ([[11, 11, 4, 11], [7, 7, 0, 11]], 8 + 6 / 2 / 3),
        ([[11, 11, 4, 11], [8, 8, 8, 11]], 20 / 3),
        ([[11, 11, 4, 11], [0, 0, 0, 11]], NO_CAP),
        ([[11, 11, 4, 11], [0, 0, 0, 11], [8, 8, 0, 11]], NO_CAP),  # A cap that was lifted is forgotten.
    ],
)
def test_the_chargers_behind_a_connection_share_a_cap(draws_kw, expected_kw):
    found_kw = caps_after(day_with(SITE).grid, *draws_kw)
    assert found_kw == pytest.approx([expected_kw] * 3 + [NO_CAP], abs=1e-3)


def test_an_inner_limit_is_relieved_first_and_its_relief_counts_for_the_outer_one():
    grid = day_with(SITE, connection([40], spare_kw=6.5)).grid
    # The first step gives the inner limit its cap of 6 kW. Both others then get (20 - 6) / 2.
    assert caps_after(grid, [0, 0, 11, 0], [11, 11, 11, 0]) == pytest.approx([7, 7, 6, NO_CAP], abs=1e-3)


def test_a_low_voltage_is_brought_a_thousandth_inside_its_limit():
    grid = day_with(min_voltage_pu=0.98).grid
    caps_kw = caps_after(grid, [16, 16, 16, 16])
    flows, _ = measured(grid, np.minimum(caps_kw, 16))
    assert flows.voltage_pu[0, grid.feeder.positions(BUSES)].min() == pytest.approx(0.981, abs=3e-4)


@pytest.mark.parametrize(("step", "base_factors"), [(0, [3, 1, 1, 1]), (1, [3, 1, 1, 1]), (3, [1, 1, 3, 1])])
def test_nobody_is_dimmed_for_what_the_base_load_broke_in_the_measured_step(step, base_factors):
    grid = day_with(SITE, base_factors=base_factors).grid
    flows, draws = measured(grid, [0.01, 0, 0, 0], step=base_factors.index(3))
    assert not len(dimming_on(grid).caps(step, flows, draws).bus)


def test_all_chargers_are_dimmed_to_the_floor_after_a_failed_power_flow():
    grid = day_with().grid
    flows, draws = measured(grid, [0, 11, 11, 5000])
    assert not flows.converged[0]
    assert dimming_on(grid).caps(1, flows, draws).at(BUSES).tolist() == [FLOOR_KW] * 4


def test_nobody_is_dimmed_without_a_measurement():
    grid = day_with(SITE).grid
    _, draws = measured(grid, [22, 22, 22, 22])
    assert not len(dimming_on(grid).caps(0, None, draws).bus)


def test_a_cap_lasts_into_the_next_day():
    grid = day_with(SITE).grid
    dimming = dimming_on(grid)
    dimming.caps(3, *measured(grid, [11, 11, 4, 0], step=2))
    dimming.start_day(day_with(SITE).grid)
    caps = dimming.caps(0, *measured(grid, [8, 8, 0, 0], step=3))
    assert caps.at(BUSES) == pytest.approx([9, 9, 9, NO_CAP], abs=1e-3)


def test_the_operator_dims_all_fleets_as_one_and_hands_its_caps_on():
    today = SimpleNamespace(number=0, forecast_grid=day_with(SITE).grid)
    settings = OperatorSettings(mode="dimming", min_power_kw=7)
    first = OperatorActor(settings)
    assert first.begin_day(today, None, []) == []
    assert not len(first.caps(0, None, []).bus)

    flows, draws = measured(today.forecast_grid, [11, 11, 11], bus=[20, 20, 30])
    own = Draws(draws.bus[:1], draws.phases[:1], draws.power_kw[:1])
    others = Draws(draws.bus[1:], draws.phases[1:], draws.power_kw[1:])
    caps = first.caps(1, flows, [own, others])
    assert caps.bus.tolist() == [20, 30]
    assert caps.bus.dtype == np.int64
    # 20 kW would leave each of the three less than the floor.
    assert caps.limit_kw.tolist() == [7, 7]

    second = OperatorActor(settings, first.held_caps_kw)
    second.begin_day(today, flows, [])
    flows, draws = measured(today.forecast_grid, [7, 7, 0], bus=[20, 20, 30])
    assert second.caps(0, flows, [draws]).limit_kw == pytest.approx([7 + 6 / 2 / 2] * 2, abs=1e-3)


def test_a_small_draw_counts_as_what_it_is():
    grid = day_with(connection([20], spare_kw=0.7)).grid
    caps = dimming_on(grid, floor_kw=0).caps(1, *measured(grid, [0.8], bus=[20]))
    assert caps.limit_kw == pytest.approx([0.7 - 0.5], abs=1e-3)


def test_a_transformer_is_relieved_for_the_direction_of_its_flow_in_the_measured_step():
    # In the other steps the farm feeds in, so that a charger would lighten its transformer.
    grid = day_with(base_factors=[-1.8, -1.8, 1, -1.8]).grid
    caps = dimming_on(grid).caps(3, *measured(grid, [11], step=2, bus=[FARM]))
    # The aim is 99% of the rated current, and the voltage is 1% low.
    assert caps.limit_kw == pytest.approx([0.99 * 0.99 * 20 - 10], abs=0.1)


def test_a_single_phase_charger_gets_what_its_own_phase_has_left():
    grid = day_with(three_phase=True, max_unbalance_percent=10).grid
    operator = OperatorActor(OperatorSettings(mode="dimming", min_power_kw=0))
    operator.begin_day(SimpleNamespace(number=0, forecast_grid=grid), None, [])
    flows, draws = measured(grid, [4.6], bus=[FARM], phases="b")
    caps = operator.caps(1, flows, [draws])
    assert caps.limit_kw == pytest.approx([(0.99 * 0.99 * 20 - 10) / 3], abs=0.1)


def test_an_outer_limit_gets_no_cap_if_an_inner_one_has_relieved_it():
    grid = day_with(connection([50], spare_kw=5.5), min_voltage_pu=0.98).grid
    flows, _ = measured(grid, [1, 1, 1, 44])
    assert np.nanmin(flows.voltage_pu) < 0.98
    assert caps_after(grid, [1, 1, 1, 44]) == pytest.approx([NO_CAP, NO_CAP, NO_CAP, 5], abs=1e-3)


def test_discharging_behind_a_limit_on_feeding_in_gets_a_cap_without_a_floor():
    # The houses take 8 kW, and the third charger 1 kW. So the aim leaves 9 + 1.5 - 0.5 kW to feed in.
    grid = day_with({"bus": [20, 30], "max_feed_in_kw": 1.5}).grid
    bus = [20, 30, 30, 50]
    caps = dimming_on(grid, floor_kw=7).caps(1, *measured(grid, [-11, -11, 1, -11], bus=bus))
    assert caps.feed_in_at(BUSES) == pytest.approx([5, 5, NO_CAP, NO_CAP], abs=1e-3)
    assert not len(caps.bus)
    assert dimming_on(grid).caps(1, *measured(grid, [-1, -1, 1, -11], bus=bus)).feed_in_at(BUSES) is None


@pytest.mark.parametrize(
    ("weights", "power_kw", "room", "expected_kw"),
    [
        ([1, 2, 0], [0, 0, 5], 6, 1 + 3 / (1 + 2)),
        ([1, 2, 0], [0, 0, 5], -6, 1),
        ([1, 2, 0], [1, 0, 5], 6, 1 + 3 / 1),
        ([1, 2, 0], [1, 0, 5], -6, 0),
        ([0, 0, 0], [0, 0, 5], 6, NO_CAP),
    ],
)
def test_a_cap_on_feeding_in_stays_while_nobody_behind_it_feeds_in(weights, power_kw, room, expected_kw):
    found_kw = next_feed_in_cap_kw(held_kw=1, weights=np.array(weights), power_kw=np.array(power_kw), room=room)
    assert found_kw == pytest.approx(expected_kw)


def test_a_cap_from_the_day_before_reaches_a_charger_whose_stay_begins_with_the_day():
    grid = day_with(SITE).grid
    stays = replace(fleet_of((0, 2, 11, 5, 5), (-1, 2, 11, 5, 5)), bus=np.array([30, 20]))
    operator = OperatorActor(OperatorSettings(mode="dimming"))
    flows, draws = measured(grid, [22], bus=[20])
    operator.begin_day(SimpleNamespace(number=1, forecast_grid=grid, fleet=stays, horizon=grid.horizon), flows, [])
    assert operator.caps(0, flows, [draws]).at(BUSES) == pytest.approx([20, 20, NO_CAP, NO_CAP], abs=1e-3)
