"""Which limit applies to each element, worked by hand.

The village's buses are the slack (0), the busbar (1) and two houses. Its branches are the lines 0 and 1, of 270 A, and
the transformer, of 160 kVA from 20 to 0.4 kV.
"""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from feeder_cases import add_cable, add_three_winding, add_transformer, grid_on, village

import flexagg
from flexagg.grid.limits.element_limits import element_limits
from flexagg.grid.limits.settings import Limits
from flexagg.grid.limits.switch_ratings import ratings_in_series, switch_limits_percent

NONE = np.nan


def limits_of(feeder, **keys):
    element_limits.cache_clear()
    return element_limits(feeder, Limits(**keys))


@cache
def feeder_with(change=None):
    net = village()
    if change:
        change(net)
    return grid_on(net).feeder


def own_limits(net):
    """The slack has a set-point, and bus 4 has no supply."""
    pp.create_bus(net, 0.4)
    net.bus.loc[3, "name"] = "last house"
    net.bus["min_vm_pu"] = [1.0, 0.8, 0.93, 0.95, 0.99]
    net.bus["max_vm_pu"] = [1.0, 1.04, 1.2, 0, 1.01]
    net.line["max_loading_percent"] = [60, 0]
    net.trafo["max_loading_percent"] = 70
    pp.create_switch(net, 2, 1, "l", in_ka=0.135)


STRICTER = (
    "a lowest voltage of up to 0.95 pu at 2 buses; a highest voltage of down to 1.04 pu at bus 1; "
    "a loading of down to 60% on 2 branches; switches or fuses that allow down to 50.0% on line 1"
)


def test_each_element_takes_the_stricter_of_the_scenarios_limit_and_its_own():
    limits = limits_of(feeder_with(own_limits))
    assert limits.min_voltage_pu.tolist() == [0.9, 0.9, 0.93, 0.95, 0.9]
    assert limits.max_voltage_pu.tolist() == [1.1, 1.04, 1.1, 1.1, 1.1]
    assert limits.max_loading_percent == pytest.approx([60, 100 * 135 / 270, 70])
    (note,) = limits.notes
    assert note.warning
    assert note.kind == "stricter-limits-apply"
    assert f"apply: {STRICTER}." in note.text


def test_the_nets_limits_can_be_ignored():
    limits = limits_of(feeder_with(own_limits), from_net=False)
    assert set(limits.min_voltage_pu) == {0.9}
    assert set(limits.max_voltage_pu) == {1.1}
    assert set(limits.max_loading_percent) == {100}
    (note,) = limits.notes
    assert note.warning
    assert note.kind == "stricter-limits-ignored"
    assert f"is false: {STRICTER}." in note.text


@pytest.mark.parametrize("from_net", [True, False])
def test_limits_that_are_no_stricter_are_not_told(from_net):
    keys = {"min_voltage_pu": 0.95, "max_voltage_pu": 1.04, "max_loading_percent": 49}
    limits = limits_of(feeder_with(own_limits), from_net=from_net, **keys)
    assert set(limits.max_loading_percent) == {49}
    assert not limits.notes


def test_a_loading_limit_equal_to_the_scenarios_is_not_told():
    (note,) = limits_of(feeder_with(own_limits), max_loading_percent=70).notes
    assert "a loading of down to 60% on line 0;" in note.text


def test_a_switch_that_allows_just_the_scenarios_loading_is_not_told():
    feeder = feeder_with(own_limits)
    limits_percent, _ = switch_limits_percent(feeder)
    (note,) = limits_of(feeder, max_loading_percent=limits_percent[1]).notes
    assert "switches" not in note.text


def test_a_single_stricter_bus_is_named():
    (note,) = limits_of(feeder_with(own_limits), min_voltage_pu=0.94).notes
    assert "up to 0.95 pu at bus 3 'last house';" in note.text


def test_a_band_without_width_is_refused():
    with pytest.raises(flexagg.InputError, match="Bus 3 has no voltage band left"):
        limits_of(feeder_with(own_limits), max_voltage_pu=0.95)


def test_a_level_replaces_only_the_ends_of_the_band_that_it_gives():
    levels = [{"kv": 20, "max_voltage_pu": 1.04}, {"kv": 0.4, "min_voltage_pu": 0.85}]
    limits = limits_of(feeder_with(), levels=levels)
    assert limits.min_voltage_pu.tolist() == [0.9, 0.85, 0.85, 0.85]
    assert limits.max_voltage_pu.tolist() == [1.04, 1.1, 1.1, 1.1]


@pytest.mark.parametrize("levels_kv", [(0.39, 0.42), (0.42, 0.39), (0.39,)])
def test_a_bus_takes_the_nearest_level_within_six_percent(levels_kv):
    lowest_pu = {0.39: 0.92, 0.42: 0.94}
    levels = [{"kv": kv, "min_voltage_pu": lowest_pu[kv]} for kv in levels_kv]
    assert limits_of(feeder_with(), levels=levels).min_voltage_pu.tolist() == [0.9, 0.92, 0.92, 0.92]


def test_a_level_further_away_is_refused():
    with pytest.raises(flexagg.InputError, match=r"no bus of 0\.43 kV\. Its levels are 0\.4, 20 kV"):
        limits_of(feeder_with(), levels=[{"kv": 0.43}])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_voltage_pu": 1.1}, "must be below max_voltage_pu"),
        ({"levels": [{"kv": 20, "max_voltage_pu": 0.9}]}, "must be below max_voltage_pu at 20 kV"),
        ({"levels": [{"kv": 20}, {"kv": 20}]}, "twice"),
    ],
)
def test_bands_that_make_no_sense_are_refused(keys, words):
    with pytest.raises(flexagg.InputError, match=words):
        flexagg.load_scenario({"limits": keys})


def switches_at_branches(net):
    three_winding = add_three_winding(net)
    pp.create_switch(net, 1, 0, "l", in_ka=0.081)
    pp.create_switch(net, 2, 0, "l", in_ka=0.216)
    pp.create_switch(net, 2, 1, "l", in_ka=0)
    pp.create_switch(net, 1, 0, "t", in_ka=0.2)
    pp.create_switch(net, 4, three_winding, "t3", in_ka=0.02)


def test_a_branch_is_limited_by_its_weakest_switch_at_that_ends_rated_current():
    trafo_lv_a = 160 / (3**0.5 * 0.4)
    three_winding_mv_a = 700 / (3**0.5 * 10)
    limits_percent, notes = switch_limits_percent(feeder_with(switches_at_branches))
    expected = [100 * 81 / 270, NONE, 100 * 200 / trafo_lv_a, 100 * 20 / three_winding_mv_a]
    assert limits_percent == pytest.approx(expected, nan_ok=True)
    assert not notes


def test_the_lower_of_a_switchs_rating_and_its_fuses_counts():
    fuse_ka = pd.Series({0: 0.1, 2: 0.054, 3: 0.1})
    limits_percent, _ = switch_limits_percent(replace(feeder_with(switches_at_branches), fuse_ka=fuse_ka))
    trafo_lv_a = 160 / (3**0.5 * 0.4)
    assert limits_percent[:3] == pytest.approx([100 * 81 / 270, 100 * 54 / 270, 100 * 100 / trafo_lv_a])


def switches_between_buses(net):
    """Lines 2 and 3 each start behind a switch of their own. Line 4 shares its switch with a load."""
    starts = pp.create_buses(net, 3, 0.4)
    for start in starts:
        add_cable(net, start, pp.create_bus(net, 0.4))
    pp.create_switch(net, 1, starts[0], "b", in_ka=0.027)
    pp.create_switch(net, starts[1], 1, "b", in_ka=0.054)
    pp.create_switch(net, 1, starts[2], "b", in_ka=0.081)
    pp.create_load(net, starts[2], 0.001)
    # Neither an open switch nor one at the line's own end takes any current away.
    pp.create_switch(net, starts[0], 3, "b", closed=False, in_ka=0.001)
    pp.create_switch(net, starts[1], 3, "l")
    # This one comes after the switch that cannot be checked.
    pp.create_switch(net, 1, 0, "l", in_ka=0.135)


def test_a_switch_between_buses_limits_the_one_branch_in_series_and_is_else_warned_of():
    limits = limits_of(feeder_with(switches_between_buses))
    assert limits.max_loading_percent == pytest.approx([50, 100, 10, 20, 100, 100])
    _, unchecked = limits.notes
    assert unchecked.warning
    assert (unchecked.kind, unchecked.size) == ("unchecked-switch-ratings", 1)
    assert "1 switches or fuses (first: switch 2)" in unchecked.text


def test_each_branch_lists_the_ratings_in_series_with_it():
    assert ratings_in_series(feeder_with()) == {}
    assert ratings_in_series(feeder_with(switches_between_buses)) == {0: {5: 0.135}, 2: {0: 0.027}, 3: {1: 0.054}}
    assert ratings_in_series(feeder_with(switches_at_branches))[0] == {0: 0.081, 1: 0.216}


def switches_at_lines_without_loading(net):
    add_cable(net, 1, 3, in_service=False)
    pp.create_switch(net, 1, 2, "l", in_ka=0.1)
    net.line.loc[0, "max_i_ka"] = np.nan
    pp.create_switch(net, 1, 0, "l", in_ka=0.1)


def test_a_switch_is_unchecked_at_an_unrated_line_but_idle_at_one_out_of_service():
    limits_percent, (note,) = switch_limits_percent(feeder_with(switches_at_lines_without_loading))
    assert np.isnan(limits_percent).all()
    assert "1 switches or fuses (first: switch 1)" in note.text


def more_feeders(net):
    """Bus 4 is behind a second transformer, and 6 behind a second slack, 5. Bus 7 has no supply."""
    pp.create_buses(net, 4, [0.4, 20, 0.4, 0.4])
    add_transformer(net, 0, 4)
    pp.create_ext_grid(net, 5)
    add_transformer(net, 5, 6)


def connections_at(*buses):
    given = [{"bus": bus, "max_power_kw": 10} for bus in buses]
    return limits_of(feeder_with(more_feeders), connections=given).connections


def test_a_connection_carries_its_own_buses_and_a_slack_all_that_it_feeds():
    connections = connections_at([3, 2], 0)
    assert connections.table["name"].tolist() == ["bus 3, 2", "bus 0"]
    assert connections.first_bus.tolist() == [3, 0]
    buses = feeder_with(more_feeders).buses
    assert buses[connections.feeds[0]].tolist() == [2, 3]
    assert buses[connections.feeds[1]].tolist() == [1, 2, 3, 4]


def test_a_slacks_connection_draws_what_the_slack_delivers():
    flows = SimpleNamespace(bus_power_kva=np.array([[-21 - 5j, 0, 4 + 1j, 6, 10, -7, 7, np.nan]]))
    assert connections_at([3, 2], 0).power_kw(flows).tolist() == [[4 + 6, 21]]


@pytest.mark.parametrize(
    ("buses", "joined"), [([2], [2]), ([0], [2, 4]), ([[2, 6]], [2, 6]), ([[2, 4], [6, 4]], [2, 4, 6]), ([[4, 6]], [2])]
)
def test_islands_that_share_a_connection_are_joined(buses, joined):
    feeder = feeder_with(more_feeders)
    island_of_bus = connections_at(*buses).islands(feeder)[feeder.admittance.node]
    assert [bus for bus in (2, 4, 6) if island_of_bus[bus] == island_of_bus[3]] == joined


def test_only_a_load_at_a_connections_own_slack_is_refused():
    feeder = feeder_with(more_feeders)
    connections = connections_at(2, 5)
    connections.check_metered(feeder, has_load=feeder.buses != 5)
    with pytest.raises(flexagg.InputError, match="at the slack bus 5 itself"):
        connections.check_metered(feeder, has_load=feeder.buses == 5)


@pytest.mark.parametrize(
    ("bus", "words"),
    [([2, 7], "bus 7 is isolated"), ([0, 2], "without others"), (8, r"limits\.connections: bus '8' is no index")],
)
def test_a_connection_that_cannot_be_metered_is_refused(bus, words):
    with pytest.raises(flexagg.InputError, match=words):
        connections_at(bus)
