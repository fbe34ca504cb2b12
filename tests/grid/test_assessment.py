"""Blame and the figures of a day, worked by hand from made-up power flows.

A day has four steps of half an hour, from 18:00. The street's buses are 3, 10, 20, 30, 40, 50 and 99, which has no
supply. Its branches are the lines 20, 30, 40 and 50, of 270 A at 0.4 kV, and the transformer 7, of 100 kVA.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases import horizon_of, street
from feeder_cases import BY_PHASE, add_three_winding, grid_on, village

from flexagg.grid.day import GridDay
from flexagg.grid.limits.assessment import Assessment, by_element
from flexagg.grid.limits.breaches import find_breaches, supplies_of
from flexagg.grid.limits.settings import Limits
from flexagg.grid.power_flow.flows import Flows

STEPS = 4
HORIZON = horizon_of(hours=2, step_minutes=30)
# Positions among the street's buses and branches.
BUS_40 = 4
BUS_50 = 5
LINE_30 = 1
TRAFO = 4
LINE_KVA = 3**0.5 * 0.4 * 270
DEPOT = {"bus": [40, 50], "max_power_kw": 40, "name": "depot"}


@cache
def street_feeder(phases=1):
    keys = BY_PHASE if phases == 3 else {}
    return grid_on(street(), **keys).feeder


def quiet_flows(feeder):
    """1 pu and 10% of loading everywhere, with 2 kW of losses."""
    flows = Flows.failed(np.zeros((STEPS, 0)), len(feeder.buses), feeder.phases, len(feeder.branches))
    flows.converged[:] = True
    flows.voltage_pu[:, feeder.supplied] = 1
    flows.unbalance_percent[:, feeder.supplied] = 0
    flows.bus_power_kva[:, feeder.supplied] = 0
    flows.loading_percent[:] = 10
    flows.losses_kw[:] = 2
    return flows


def quiet_day(feeder=None, **limits):
    """An assessment in which a test writes the `flows` with vehicles, and the `grid.reference` without."""
    feeder = feeder or street_feeder()
    base_kva = np.zeros((STEPS, len(feeder.buses), feeder.phases), complex)
    grid = GridDay(feeder, HORIZON, Limits(**limits), base_kva)
    vars(grid)["reference"] = quiet_flows(feeder)
    return Assessment(grid, quiet_flows(feeder))


def fail(flows, step):
    flows.converged[step] = False
    for values in (flows.voltage_pu, flows.loading_percent, flows.losses_kw):
        values[step] = np.nan


# For each quantity: where one element's values are, its limit, the way past it, and the manual's least worsening.
QUANTITIES = {
    "low": (lambda flows: flows.voltage_pu[:, BUS_50, 1], 0.9, -1, 0.0001),
    "high": (lambda flows: flows.voltage_pu[:, BUS_50, 2], 1.1, 1, 0.0001),
    "loading": (lambda flows: flows.loading_percent[:, LINE_30], 100, 1, 0.1),
    "unbalance": (lambda flows: flows.unbalance_percent[:, BUS_50], 2, 1, 0.01),
    "connection": (lambda flows: flows.bus_power_kva[:, BUS_50], 40, 1, 0.05),
}


@pytest.mark.parametrize("key", QUANTITIES)
@pytest.mark.parametrize(
    ("past_without", "past_with", "is_broken", "is_blamed"),
    [
        pytest.param(-5, -1, False, False, id="nearer but inside"),
        pytest.param(-5, 0, False, False, id="at the limit"),
        pytest.param(-5, 1e-8, False, False, id="past it by round-off"),
        pytest.param(-5, 5, True, True, id="broken by the fleet"),
        pytest.param(-0.1, 0.1, True, True, id="tipped over by very little"),
        pytest.param(0, 0.1, True, True, id="tipped over from the limit itself"),
        pytest.param(5, 5, True, False, id="broken alike without the fleet"),
        pytest.param(5, 5.9, True, False, id="worse by too little to count"),
        pytest.param(5, 6.1, True, True, id="worse by enough"),
        pytest.param(5, 2, True, False, id="relieved but still broken"),
        pytest.param(5, -1, False, False, id="mended by the fleet"),
        pytest.param(np.nan, 5, True, True, id="no solution without the fleet"),
    ],
)
def test_blame(key, past_without, past_with, is_broken, is_blamed):
    """The distances past the limit are in units of the least worsening."""
    values_in, limit, direction, least_worsening = QUANTITIES[key]
    day = quiet_day(street_feeder(phases=3), connections=[DEPOT])
    values_in(day.grid.reference)[2] = limit + direction * past_without * least_worsening
    values_in(day.flows)[2] = limit + direction * past_with * least_worsening

    breach = find_breaches(day.grid, day.flows)[key]
    assert breach.broken.sum() == is_broken
    assert breach.blamed.sum() == is_blamed
    assert day.figures["violation_steps"] == is_blamed
    assert day.figures["preexisting_violation_steps"] == (is_broken and not is_blamed)
    assert (day.severity > 0) == is_blamed


def test_later_steps_are_compared_with_the_same_steps_without_vehicles():
    day = quiet_day()
    day.grid.reference.loading_percent[2, TRAFO] = 120
    day.flows.loading_percent[:, TRAFO] = 120
    breach = find_breaches(day.grid, day.flows[1:3], first_step=1)["loading"]
    assert breach.blamed[:, TRAFO].tolist() == [True, False]


def test_an_element_that_was_broken_does_not_excuse_another():
    day = quiet_day()
    day.grid.reference.loading_percent[0, TRAFO] = 150
    day.flows.loading_percent[0, [LINE_30, TRAFO]] = 101, 150
    assert day.figures["violation_steps"] == 1
    assert day.figures["preexisting_violation_steps"] == 1


@pytest.fixture
def busy_day():
    """The transformer is overloaded without vehicles in steps 0 and 1. The fleet breaks limits in steps 1 and 2."""
    day = quiet_day()
    day.grid.reference.loading_percent[:, TRAFO] = [140, 110, 90, 50]
    day.flows.loading_percent[:, TRAFO] = [140, 120, 90, 50]
    day.flows.loading_percent[2, LINE_30] = 105
    day.flows.voltage_pu[1:3, BUS_50, 0] = 0.89, 0.81
    day.flows.voltage_pu[3, BUS_40, 0] = 1.05
    day.flows.losses_kw[:] = [1, 2, 3, 6]
    return day


def test_the_figures_of_a_day(busy_day):
    expected = {
        "min_voltage_pu": 0.81,
        "max_voltage_pu": 1.05,
        "max_line_loading_percent": 105,
        "max_trafo_loading_percent": 140,
        "max_trafo3w_loading_percent": np.nan,
        # A step counts once, however many limits are broken in it.
        "violation_steps": 2,
        "failed_steps": 0,
        "preexisting_violation_steps": 1,
        "losses_kwh": (1 + 2 + 3 + 6) * 0.5,
    }
    assert busy_day.figures == pytest.approx(expected, nan_ok=True)


def test_the_table_of_steps(busy_day):
    expected = {
        "min_voltage_pu": [1, 0.89, 0.81, 1],
        "max_voltage_pu": [1, 1, 1, 1.05],
        "max_line_loading_percent": [10, 10, 105, 10],
        "max_trafo_loading_percent": [140, 120, 90, 50],
        "max_trafo3w_loading_percent": np.nan,
        "losses_kw": [1, 2, 3, 6],
        "converged": True,
        "violated": [False, True, True, False],
    }
    pd.testing.assert_frame_equal(busy_day.steps, pd.DataFrame(expected), check_dtype=False)


def test_where_and_when_the_extremes_are_reached(busy_day):
    assert busy_day.worst == {
        "min_voltage_pu": {"element": "bus", "index": 50, "name": "house 50", "step": 2},
        "max_voltage_pu": {"element": "bus", "index": 40, "name": "house 40", "step": 3},
        "max_line_loading_percent": {"element": "line", "index": 30, "name": "", "step": 2},
        "max_trafo_loading_percent": {"element": "trafo", "index": 7, "name": "", "step": 0},
    }


def test_the_violations_are_listed_by_time_with_the_energy_over_the_rating(busy_day):
    times = HORIZON.times
    columns = ["time", "element", "index", "name", "quantity", "value", "limit", "preexisting", "excess_kvah"]
    rows = [
        (times[0], "trafo", 7, "", "loading_percent", 140, 100, True, 40 * 0.5),
        (times[1], "bus", 50, "house 50", "voltage_pu", 0.89, 0.9, False, np.nan),
        (times[1], "trafo", 7, "", "loading_percent", 120, 100, False, 20 * 0.5),
        (times[2], "bus", 50, "house 50", "voltage_pu", 0.81, 0.9, False, np.nan),
        (times[2], "line", 30, "", "loading_percent", 105, 100, False, 0.05 * LINE_KVA * 0.5),
    ]
    pd.testing.assert_frame_equal(busy_day.violations, pd.DataFrame(rows, columns=columns), check_dtype=False)


def test_the_elements_are_ranked_by_how_far_they_pass_their_limits(busy_day):
    """They pass them by 40%, 10% and 5%."""
    columns = ["element", "index", "name", "quantity", "limit", "hours", "fleet_hours", "excess_kvah", "worst"]
    rows = [
        ("trafo", 7, "", "loading_percent", 100, 1, 0.5, (40 + 20) * 0.5, 140),
        ("bus", 50, "house 50", "voltage_pu", 0.9, 1, 1, np.nan, 0.81),
        ("line", 30, "", "loading_percent", 100, 0.5, 0.5, 0.05 * LINE_KVA * 0.5, 105),
    ]
    pd.testing.assert_frame_equal(busy_day.elements, pd.DataFrame(rows, columns=columns), check_dtype=False)


def test_the_elements_of_two_days_add_up_and_keep_the_worse_value(busy_day):
    other_day = quiet_day()
    other_day.flows.loading_percent[0, LINE_30] = 160
    both = by_element(pd.concat([busy_day.elements, other_day.elements], ignore_index=True), "worst")
    assert both["element"].tolist() == ["line", "trafo", "bus"]
    assert both["worst"].tolist() == [160, 140, 0.81]
    assert both["hours"].tolist() == [1, 1, 1]


def test_a_quiet_day_has_empty_tables_with_all_columns(busy_day):
    day = quiet_day()
    assert day.violations.empty
    assert list(day.violations) == list(busy_day.violations)
    assert day.elements.empty
    assert list(day.elements) == list(busy_day.elements)


def test_severity_is_the_worst_breach_that_the_fleet_is_blamed_for(busy_day):
    """The transformer's 140% is not the fleet's, but its 120% is. The voltage is only 10% past its limit."""
    assert busy_day.severity == pytest.approx(20)


def test_severity_measures_a_voltage_in_percent_of_its_limit():
    day = quiet_day()
    day.flows.voltage_pu[0, BUS_50] = 0.81
    assert day.severity == pytest.approx(100 * (0.9 - 0.81) / 0.9)


@pytest.mark.parametrize(("loading_percent", "severity"), [(60, -25), (95, 0), (np.nan, -100)])
def test_without_blame_severity_is_how_near_loading_comes_to_its_limit(loading_percent, severity):
    day = quiet_day(max_loading_percent=80)
    day.flows.voltage_pu[0, BUS_50] = 0.901
    for flows in (day.flows, day.grid.reference):
        flows.loading_percent[:] = loading_percent / 2
        flows.loading_percent[1, TRAFO] = loading_percent
    assert day.severity == pytest.approx(severity)


def test_a_failed_step_is_counted_apart_and_hides_no_extreme(busy_day):
    fail(busy_day.flows, 2)
    figures = busy_day.figures
    assert figures["failed_steps"] == 1
    assert figures["violation_steps"] == 1
    assert figures["min_voltage_pu"] == 0.89
    assert np.isnan(figures["losses_kwh"])
    assert busy_day.worst["min_voltage_pu"]["step"] == 1
    assert busy_day.steps["converged"].tolist() == [True, True, False, True]
    assert busy_day.severity == np.inf


def test_a_day_without_any_solution_has_no_extremes():
    day = quiet_day()
    fail(day.flows, slice(None))
    assert day.figures["failed_steps"] == STEPS
    assert np.isnan(day.figures["max_voltage_pu"])
    assert day.worst == {}


def test_by_phase_the_worst_phase_and_the_unbalance_count():
    day = quiet_day(street_feeder(phases=3), max_unbalance_percent=3)
    day.flows.voltage_pu[1, BUS_50] = 0.97, 0.92, 1.04
    day.flows.unbalance_percent[3, BUS_40] = 3.6
    assert day.figures["min_voltage_pu"] == 0.92
    assert day.figures["max_voltage_pu"] == 1.04
    assert day.figures["max_unbalance_percent"] == 3.6
    assert day.worst["max_unbalance_percent"] == {"element": "bus", "index": 40, "name": "house 40", "step": 3}
    assert day.violations["quantity"].tolist() == ["unbalance_percent"]
    assert day.severity == pytest.approx(20)


def test_a_high_voltage_is_listed_with_the_upper_limit():
    day = quiet_day()
    day.flows.voltage_pu[0, BUS_50] = 1.12
    assert day.violations[["quantity", "value", "limit"]].to_numpy().tolist() == [["voltage_pu", 1.12, 1.1]]


def test_each_kind_of_branch_has_its_own_figure():
    net = village()
    add_three_winding(net)
    day = quiet_day(grid_on(net).feeder)
    day.flows.loading_percent[1] = [20, 30, 40, 50]
    assert day.figures["max_line_loading_percent"] == 30
    assert day.figures["max_trafo_loading_percent"] == 40
    assert day.figures["max_trafo3w_loading_percent"] == 50
    assert day.worst["max_trafo3w_loading_percent"]["element"] == "trafo3w"


def test_a_connection_sums_the_active_power_of_its_buses():
    day = quiet_day(connections=[{"bus": 20, "max_power_kw": 500}, DEPOT])
    day.flows.bus_power_kva[0, 2] = 400
    day.flows.bus_power_kva[1, [BUS_40, BUS_50]] = 20 + 9j, 30
    assert day.figures["max_connection_percent"] == pytest.approx(100 * 50 / 40)
    assert day.worst["max_connection_percent"] == {"element": "connection", "index": 1, "name": "depot", "step": 1}
    (violation,) = day.violations.to_dict("records")
    assert violation["name"] == "depot"
    assert violation["quantity"] == "power_kw"
    assert violation["value"] == 50
    assert violation["excess_kvah"] == (50 - 40) * 0.5


def test_a_limit_of_zero_is_measured_by_the_least_worsening():
    day = quiet_day(connections=[{"bus": 50, "max_power_kw": 0}])
    day.flows.bus_power_kva[0, BUS_50] = 1
    assert day.severity == pytest.approx(100 * 1 / 0.05)


def test_each_element_knows_the_transformer_that_feeds_it():
    grid = quiet_day(connections=[DEPOT, {"bus": 3, "max_power_kw": 80}]).grid
    assert supplies_of(grid, "bus").tolist() == ["", *["trafo 7"] * 5, ""]
    assert supplies_of(grid, "branch").tolist() == ["trafo 7"] * 5
    assert supplies_of(grid, "connection").tolist() == ["trafo 7", ""]


def test_each_quantity_says_what_kind_of_element_it_is_of():
    day = quiet_day(street_feeder(phases=3), connections=[DEPOT])
    kinds = {key: breach.quantity.of for key, breach in find_breaches(day.grid, day.flows).items()}
    assert kinds == {"low": "bus", "high": "bus", "unbalance": "bus", "loading": "branch", "connection": "connection"}


def test_an_element_that_is_only_broken_without_the_fleet_has_no_fleet_hours():
    day = quiet_day()
    for flows in (day.flows, day.grid.reference):
        flows.loading_percent[:3, TRAFO] = 120
    assert day.elements["hours"].tolist() == [1.5]
    assert day.elements["fleet_hours"].tolist() == [0]


@pytest.mark.parametrize(
    ("without_kw", "with_kw", "is_broken", "is_blamed"),
    [
        pytest.param(0, 10.0009, False, False, id="past it by what solvers leave over"),
        pytest.param(0, 10.002, True, True, id="broken by the fleet"),
        pytest.param(12, 12.04, True, False, id="worse by too little to count"),
        pytest.param(12, 12.06, True, True, id="worse by enough"),
        pytest.param(0, -50, False, False, id="drawing has no limit"),
    ],
)
def test_blame_for_feeding_in(without_kw, with_kw, is_broken, is_blamed):
    day = quiet_day(connections=[{"bus": 50, "max_feed_in_kw": 10}])
    day.grid.reference.bus_power_kva[2, BUS_50] = -without_kw
    day.flows.bus_power_kva[2, BUS_50] = -with_kw
    assert day.violations["quantity"].tolist() == ["feed_in_kw"] * is_broken
    assert day.violations["name"].tolist() == ["bus 50"] * is_broken
    assert day.figures["violation_steps"] == is_blamed
    assert day.figures["max_feed_in_percent"] == pytest.approx(10 * max(with_kw, 0))


def test_elements_past_a_limit_of_zero_are_ranked_too():
    day = quiet_day(connections=[{"bus": 40, "max_power_kw": 0}, {"bus": 50, "max_power_kw": 0}])
    day.flows.bus_power_kva[0, [BUS_40, BUS_50]] = 1, 2
    assert day.elements["worst"].tolist() == [2, 1]
