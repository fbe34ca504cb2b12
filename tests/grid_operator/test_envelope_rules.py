"""The rules of envelopes in envelopes-and-dimming.md, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from cases import fleet_of, horizon_of
from operator_cases import FARM, connection, day_with, plain_inputs

from flexagg.core.operator import OperatorActor
from flexagg.fleet.chargers import Chargers
from flexagg.fleet.uncertainty import Uncertainty
from flexagg.grid_operator.envelopes import (
    base_profile,
    claims_kwh,
    draw_limits_kw,
    feed_limits_kw,
    highest_level,
    make_envelopes,
)
from flexagg.grid_operator.settings import OperatorSettings
from flexagg.grid_operator.statement import Statement
from flexagg.grid_operator.worst_cases import WorstCaseCheck

SITE = connection([20, 30, 40], spare_kw=20)
# Two standard deviations of both together are half of the base load.
ERRORS = Uncertainty(base_load_sd_fraction=0.15, common_base_load_sd_fraction=0.2)
# Bisection ends this close to the highest level, and this share or less below the widest limit.
LEVEL_RESOLUTION = 2 / 512
SHORTFALL = 0.025


def stating(bus, need_kwh, rated_kw=22, discharge_kw=0, unforecast_kw=0, first_step=0, end_step=4):
    """The statement of one place with one battery."""
    return Statement(
        bus=np.array([bus]),
        phases=np.array(["abc"], object),
        rated_kw=np.array([rated_kw], float),
        rated_discharge_kw=np.array([discharge_kw], float),
        unforecast_kw=np.array([unforecast_kw], float),
        place=np.array([0]),
        first_step=np.array([first_step]),
        end_step=np.array([end_step]),
        power_kw=np.array([rated_kw - unforecast_kw], float),
        energy_kwh=np.array([need_kwh], float),
    )


def check_of(day, buses, phases=None):
    phases = phases or ["abc"] * len(buses)
    return WorstCaseCheck(day.grid, day.uncertainty, np.array(buses), np.array(phases, object))


def all_day(*power_kw):
    return np.repeat(np.array(power_kw, float)[:, None], 4, axis=1)


def assert_just_under(found_kw, most_kw):
    np.testing.assert_array_less(found_kw, most_kw + 1e-6)
    np.testing.assert_array_less((1 - SHORTFALL) * most_kw, found_kw)


def test_a_statement_adds_up_chargers_by_place_and_states_the_least_needs():
    chargers = replace(
        fleet_of((0, 1, 11, 6, 9), (0.5, 2, 7, 4, 4), (0, 2, 22, 8, 8)),
        bus=np.array([20, 30, 20]),
        max_discharge_kw=np.array([0.0, 6, 0]),
        battery_kwh=np.full(3, 60.0),
        arrival_kwh=np.full(3, 30.0),
    )
    horizon = horizon_of(2, 30)
    statement = Statement.of(chargers.take(np.arange(2)), chargers, horizon, announced=2)
    assert statement.bus.tolist() == [20, 30]
    assert statement.phases.tolist() == ["abc", "abc"]
    assert statement.rated_kw.tolist() == [33, 7]
    assert statement.rated_discharge_kw.tolist() == [0, 6]
    assert statement.unforecast_kw.tolist() == [22, 0]
    np.testing.assert_allclose(statement.by_place(statement.power_kw, 4), [[11, 11, 0, 0], [0, 7, 7, 7]])
    np.testing.assert_allclose(statement.by_place(statement.energy_kwh, 4), [[6, 6, 0, 0], [0, 4, 4, 4]])


def test_joined_statements_keep_their_own_places_at_one_bus():
    joined = Statement.concatenate([stating(20, 1), stating(20, 2, end_step=1), stating(30, 3, first_step=2)])
    assert joined.by_place(joined.energy_kwh, 4).tolist() == [[1, 1, 1, 1], [2, 0, 0, 0], [0, 0, 3, 3]]


def test_a_planner_gets_each_battery_as_a_vehicle():
    statement = stating(30, 3, first_step=1, end_step=3)._replace(phases=np.array(["b"], object))
    fleet = statement.as_fleet(horizon_of(2, 30))
    expected = replace(fleet_of((0.5, 1.5, 22, 3, 3)), bus=np.array([30]), phases=np.array(["b"], object))
    for name in ("arrival_s", "departure_s", "max_power_kw", "energy_min_kwh", "energy_max_kwh", "bus", "phases"):
        assert getattr(fleet, name).tolist() == getattr(expected, name).tolist()


def test_a_claim_is_the_need_and_a_little_for_each_charger():
    early = stating(20, 12, rated_kw=10, end_step=2)
    late = stating(30, 8, rated_kw=40, unforecast_kw=10, first_step=1)
    # In the fullest step, 40 kW of forecast chargers need 20 kWh. So the 10 kW without a forecast claim 5 kWh.
    expected_kwh = np.array([[12, 12, 0, 0], [5, 13, 13, 13]]) + 0.15 * all_day(10, 40)
    np.testing.assert_allclose(claims_kwh(Statement.concatenate([early, late]), 4, 4), expected_kwh)


def test_chargers_have_a_claim_even_if_none_has_a_forecast():
    np.testing.assert_allclose(claims_kwh(stating(20, 0, rated_kw=10, unforecast_kw=10), 4, 4), all_day(1.5))


@pytest.mark.parametrize(
    ("level", "base_kw", "claim_kwh", "expected_kw"),
    [
        (-1, 4, 24, 0),
        (-0.25, 4, 24, 3),
        (0, 0, 24, 0),
        (1e-9, 0, 24, 24 / 48),
        (0.5, 4, 24, 24 / np.sqrt(48 * 0.15)),
        (0.5, 10, 24, 10),
        (1, 4, 24, 11),
        (1, 0, 0.15 * 11, 11),
    ],
)
def test_a_limit_on_drawing_grows_through_the_base_to_full_power(level, base_kw, claim_kwh, expected_kw):
    found_kw = draw_limits_kw(all_day(level), all_day(base_kw), all_day(claim_kwh), rated_kw=all_day(11))
    np.testing.assert_allclose(found_kw, expected_kw, rtol=1e-6)


def test_a_limit_on_feeding_in_is_a_share_of_the_discharge_power():
    assert feed_limits_kw(np.array([[-1, 0, 0.5, 1]]), np.array([8.0])).tolist() == [[0, 4, 6, 8]]


def test_bisection_finds_each_islands_level_in_each_step():
    highest = np.array([[0.3, 1, -0.7, 1], [1, 1, -2, 0.999]])
    found = highest_level(lambda level, steps: (level > highest) & steps, highest.shape)
    expected = np.maximum(np.floor(highest / LEVEL_RESOLUTION) * LEVEL_RESOLUTION, -1)
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("upset_level", "expected"),
    [(0.5 - 4 * LEVEL_RESOLUTION, 0.5 - (1 + 2 + 4) * LEVEL_RESOLUTION), (-2, -1)],
)
def test_a_level_that_another_step_upsets_backs_off_in_doubling_moves(upset_level, expected):
    # The first step ends at this level only in the last bisection. Its taps then leave less for the second.
    first_level = LEVEL_RESOLUTION

    def is_broken_at(level, steps):
        is_last_bisection = level[0, 1] == 0.5 + LEVEL_RESOLUTION
        is_upset = level[0, 0] == first_level and not is_last_bisection
        return level > [[first_level, upset_level if is_upset else 0.5]]

    assert highest_level(is_broken_at, (1, 2)).tolist() == [[first_level, expected]]


def test_a_breach_counts_only_for_its_island_and_step():
    check = check_of(day_with(SITE), [20, 30, FARM])
    draw_kw = np.array([[10, 10.1, 0, 0], [10, 10, 0, 0], [9, 0, 11, 0]])
    feed_kw = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [28, 0, 0, 32]], float)
    is_broken = check.broken(draw_kw, feed_kw)[check.island]
    assert is_broken.tolist() == [[0, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]]


def test_feeding_in_is_checked_where_nothing_may_be_drawn():
    assert check_of(day_with(), [FARM]).broken(all_day(0), all_day(32)).all()


@pytest.mark.parametrize(("taps", "expected"), [(False, [0, 1, 0, 0]), (True, [1, 1, 1, 1])])
def test_steps_of_no_interest_are_skipped_unless_taps_move(taps, expected):
    check = check_of(day_with(SITE, taps=taps), [20])
    assert check.broken(all_day(21), all_day(0), np.arange(4) == 1).tolist() == [expected]


def test_a_power_flow_that_the_vehicles_make_fail_breaks_every_island():
    check = check_of(day_with(base_factors=[1, 1, 1000, 1]), [50, FARM])
    draw_kw = np.array([[1.0, 5000, 1, 1], [0, 0, 0, 0]])
    assert check.broken(draw_kw, all_day(0, 0)).tolist() == [[0, 1, 0, 0], [0, 1, 0, 0]]


def test_by_phase_a_case_is_checked_in_which_only_one_phase_draws():
    day = day_with(three_phase=True, max_unbalance_percent=0.2)
    draw_kw = all_day(7, 7, 7)
    balanced = check_of(day, [50, 50, 50])
    assert not balanced.broken(draw_kw, 0 * draw_kw).any()
    on_single_phases = check_of(day, [50, 50, 50], phases=["a", "b", "c"])
    assert on_single_phases.broken(draw_kw, 0 * draw_kw).all()


def test_a_base_load_is_never_taken_to_turn_negative():
    # The farm's load may vanish, which leaves the transformer's 20 kW for feeding in.
    day = replace(day_with(), uncertainty=Uncertainty(base_load_sd_fraction=0.75))
    feed_kw = np.array([[19.0, 21, 19, 21]])
    assert check_of(day, [FARM]).broken(all_day(0), feed_kw).tolist() == [[0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("base_factors", "long_stay_kw"), [([1, 1, 0.5, 0.75], [0, 0, 22, 10]), ([1, 0.5, 0.75, 1], [0, 22, 10, 0])]
)
def test_needs_are_spread_evenly_and_planned_only_on_an_island_where_that_breaks_a_limit(base_factors, long_stay_kw):
    day = day_with(SITE, base_factors=base_factors)
    stated = Statement.concatenate([stating(FARM, 3, first_step=1), stating(20, 9, end_step=1), stating(30, 16)])
    base_kw = base_profile(day, stated, check_of(day, stated.bus)).power_kw
    # Evenly, the street would draw 18 + 8 kW in the first step. So the long stay moves to the lightest base load.
    np.testing.assert_allclose(base_kw, [[0, 2, 2, 2], [18, 0, 0, 0], long_stay_kw], atol=1e-3)


def test_spare_capacity_is_shared_by_claim():
    (large, small), notes = make_envelopes(day_with(SITE), [stating(20, 9), stating(30, 1)], 4)
    assert_just_under(large.draw_kw[0] + small.draw_kw[0], 20)
    idle_claim_kwh = 0.15 * 22
    ratio_of_claims = (9 + idle_claim_kwh) / (1 + idle_claim_kwh)
    np.testing.assert_allclose(large.draw_kw[0] / small.draw_kw[0], ratio_of_claims)
    assert not large.feed_kw.any()
    assert notes == []


def test_each_aggregator_gets_its_own_places_and_nothing_elsewhere():
    first = Statement.concatenate([stating(20, 1, rated_kw=3), stating(30, 1, rated_kw=4, discharge_kw=2)])
    envelopes, _ = make_envelopes(day_with(), [first, stating(20, 1, rated_kw=5), stating(40, 1, rated_kw=6)], 4)
    assert [each.draw_kw[:, 0].tolist() for each in envelopes] == [[3, 4, 0], [5, 0], [6, 0]]
    assert [each.feed_kw[:, 0].tolist() for each in envelopes] == [[0, 2, 0], [0, 0], [0, 0]]
    envelope = envelopes[0].for_vehicles(np.array([30, 20, 40]), np.full(3, "abc", object))
    assert envelope.zone.tolist() == [1, 0, 2]
    assert envelope.keeps_the_feeder


def test_an_aggregator_without_chargers_may_draw_nothing():
    nobody = Statement(*(values[:0] for values in stating(20, 0)))
    (envelope,), notes = make_envelopes(day_with(), [nobody], 4)
    assert envelope.draw_kw.tolist() == [[0, 0, 0, 0]]
    assert envelope.feed_kw.tolist() == [[0, 0, 0, 0]]
    assert notes == []


def test_drawing_leaves_room_for_the_highest_base_load():
    day = replace(day_with(SITE), uncertainty=ERRORS)
    (envelope,), _ = make_envelopes(day, [stating(20, 9)], 4)
    assert_just_under(envelope.draw_kw[0], 20 - 12 / 2)


@pytest.mark.parametrize(("errors", "lowest_base_kw"), [(Uncertainty(), 10), (ERRORS, 5)])
def test_feeding_in_is_held_to_the_transformer_and_the_lowest_base_load(errors, lowest_base_kw):
    day = replace(day_with(), uncertainty=errors)
    (limits,), _ = make_envelopes(day, [stating(FARM, 1, discharge_kw=50)], 4)
    envelope = limits.for_vehicles(limits.bus, limits.phases)
    fed_kw = -envelope.cut_back(np.array([-50.0]), step=0).item()
    assert fed_kw == pytest.approx(20 + lowest_base_kw, abs=0.4)


def test_a_need_that_does_not_fit_is_warned_of_with_its_size():
    # The plan stays 0.1 kW inside the 20 kW, and so gives 39.8 kWh in two hours.
    _, (note,) = make_envelopes(day_with(SITE), [stating(20, 22), stating(30, 21)], 4)
    assert note.warning
    assert note.kind == "need-beyond-envelopes"
    assert note.size == pytest.approx(43 - 39.8, abs=0.01)
    assert "Up to 3.2 kWh" in note.text


def test_a_limit_below_a_chargers_least_power_is_set_to_0():
    # 6 A on three phases are 4.14 kW. The connection leaves 20, 0.5, 20 and no kW.
    day = replace(day_with(SITE, base_factors=[1, 2.625, 1, 3]), chargers=Chargers(min_current_a=6))
    (envelope,), (note,) = make_envelopes(day, [stating(20, 1, end_step=1)], 4)
    assert (envelope.draw_kw[0] > 19).tolist() == [1, 0, 1, 0]
    assert envelope.draw_kw[0, 1] == 0
    assert note.warning
    assert note.kind == "envelopes-below-least-power"
    assert note.size == 1 / 4
    assert note.text.startswith("25.0% of the limits")


def test_a_charger_whose_full_power_is_its_least_keeps_it():
    day = replace(day_with(), chargers=Chargers(min_current_a=6))
    (envelope,), _ = make_envelopes(day, [stating(20, 1, rated_kw=3)], 4)
    assert envelope.draw_kw[0].tolist() == [3] * 4


def test_moving_taps_are_warned_of():
    _, (note,) = make_envelopes(day_with(taps=True), [stating(20, 1)], 4)
    assert note.warning
    assert note.kind == "envelopes-with-moving-taps"
    assert "grid.taps" in note.text


def test_the_operator_makes_envelopes_with_the_taps_where_the_day_before_left_them():
    today = plain_inputs(three_phase=False, taps=True)
    operator = OperatorActor(OperatorSettings(mode="envelopes"))
    assert operator.notes == []
    (envelope,) = operator.begin_day(today, None, [stating(20, 1)])
    assert envelope.draw_kw[0].tolist() == [22] * 4
    assert [note.kind for note in operator.notes] == ["envelopes-with-moving-taps"]

    # Four positions lower the voltage by 6%, which is past the limit of 0.95 pu without any vehicle.
    last_step = today.forecast_grid.reference[-1:]
    last_step = replace(last_step, tap_pos=last_step.tap_pos + 4)
    (envelope,) = operator.begin_day(today, last_step, [stating(20, 1)])
    assert envelope.draw_kw[0].max() < 1


def test_only_a_need_that_ends_within_the_day_is_warned_of():
    day = day_with(SITE)
    _, (note,) = make_envelopes(day, [stating(20, 21, end_step=2)], own_steps=2)
    assert note.size == pytest.approx(21 - 19.9, abs=0.01)
    _, notes = make_envelopes(day, [stating(20, 43)], own_steps=2)
    assert notes == []


def test_a_later_days_charger_widens_only_the_steps_after_the_day():
    statement = stating(20, 1, rated_kw=7)._replace(rated_kw=np.array([3.0]))
    (envelope,), _ = make_envelopes(day_with(), [statement], own_steps=2)
    assert envelope.draw_kw[0].tolist() == [3, 3, 7, 7]


def test_a_single_phase_charger_keeps_a_limit_that_is_too_low_for_three():
    # 6 A on one phase are 1.38 kW, and the connection leaves 2 kW.
    day = replace(day_with(connection([20], spare_kw=2)), chargers=Chargers(min_current_a=6))
    statement = stating(20, 1, rated_kw=3.7)._replace(phases=np.array(["a"], object))
    (envelope,), _ = make_envelopes(day, [statement], 4)
    assert_just_under(envelope.draw_kw[0], 2)


def test_a_place_whose_first_stay_comes_after_the_day_has_no_chargers_yet():
    forecast = replace(fleet_of((0, 1, 11, 6, 6), (1, 2, 7, 4, 4)), bus=np.array([20, 30]))
    statement = Statement.of(forecast, forecast.take(np.arange(1)), horizon_of(2, 30), announced=1)
    assert statement.rated_kw.tolist() == [11, 0]
