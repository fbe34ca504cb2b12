"""Cutting set-points back to envelopes, worked by hand."""

import numpy as np
import pytest
from repair_cases import assert_close, envelope_of, floats

from flexagg.strategies.envelope import Envelope, ZoneLimits, cut_back


@pytest.mark.parametrize(
    ("asked_kw", "kept_kw"),
    [
        pytest.param([8, 4, 5], [4, 2, 5], id="12 kW drawn are halved to 6"),
        pytest.param([-8, -4, -5], [-2, -1, -5], id="12 kW fed in are quartered to 3"),
        pytest.param([12, -2, 0], [8, -2, 0], id="a discharge makes room to draw"),
        pytest.param([2, -12, 0], [2, -5, 0], id="a draw makes room to feed in"),
        pytest.param([0.5, -0.25, 0], [0.5, -0.25, 0], id="within the limits"),
    ],
)
def test_a_zone_is_cut_in_proportion_and_on_balance(asked_kw, kept_kw):
    draw_kw = floats([[0, 6], [0, np.inf], [0, 1]])
    feed_kw = floats([[0, 3], [0, np.inf], [0, 1]])
    envelope = Envelope(np.array([0, 0, 1]), draw_kw, feed_kw)
    assert_close(envelope.cut_back(floats(asked_kw), 1), kept_kw)
    assert_close(cut_back([envelope], floats(asked_kw), 1), kept_kw)


def test_opposite_flows_that_keep_two_envelopes_stay():
    fleet = envelope_of([0, 0], [[4]])
    each = envelope_of([0, 1], [[9], [9]])
    assert_close(cut_back([fleet, each], floats([10, -6]), 1), [9, -6])


def test_a_draw_loses_its_room_when_another_envelope_cuts_the_discharge():
    fleet = envelope_of([0, 0], [[4]])
    each = Envelope(np.array([0, 1]), np.full((2, 2), np.inf), np.full((2, 2), 0.5))
    # 5 - 0.5 would pass the fleet's 4 kW, so the draw must keep those on its own.
    assert_close(cut_back([fleet, each], floats([5, -6]), 1), [4, -0.5])


def test_a_discharge_loses_its_room_when_another_envelope_cuts_the_draw():
    fleet = Envelope(np.array([0, 0]), np.full((1, 2), np.inf), np.full((1, 2), 4.0))
    each = envelope_of([0, 1], [[0.5], [0.5]])
    assert_close(cut_back([fleet, each], floats([6, -10]), 1), [0.5, -4])


@pytest.mark.parametrize(("listed_phases", "buses", "zones"), [("", [7, 5, 6], [0, 1, 3]), ("a", [5, 5, 7], [1, 3, 0])])
def test_vehicles_get_the_zone_of_their_place_or_else_the_last(listed_phases, buses, zones):
    limits = ZoneLimits(
        bus=np.array([5, 7]),
        phases=np.full(2, listed_phases, object),
        zone=np.array([1, 0]),
        draw_kw=np.full((4, 1), 6.0),
        feed_kw=np.full((4, 1), 3.0),
        keeps_the_feeder=True,
    )
    envelope = limits.for_vehicles(np.array(buses), np.array(["a", "b", "a"], object))
    assert envelope.zone.tolist() == zones
    assert (envelope.draw_kw == 6).all()
    assert (envelope.feed_kw == 3).all()
    assert envelope.keeps_the_feeder


def test_the_first_steps_of_an_envelope_keep_their_limits():
    envelope = Envelope(np.array([0]), floats([[1, 2, 3]]), floats([[4, 5, 6]])).first_steps(2)
    assert_close([envelope.draw_kw, envelope.feed_kw], [[[1, 2]], [[4, 5]]])
