import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from feeder_cases import BY_PHASE, add_cable, charging, grid_on, village

from flexagg.grid.limits.assessment import Assessment
from flexagg.grid.power_flow.engine_choice import WithFallback
from flexagg.grid.power_flow.referee import referee

POWER_KW = [10, 60, 0, -40, 30, 20]
CONTROL = {"grid.taps.control": "discrete", "grid.charger_q_of_u.enabled": True}


def day_on(net, **keys):
    return grid_on(net, time__hours=len(POWER_KW), **keys)


def with_engine_of(other_net, grid):
    """A fast engine that is really wrong, as it was built from another net."""
    return replace(grid, feeder=replace(grid.feeder, engine=day_on(other_net).feeder.engine))


def with_longer_cables(factor):
    net = village()
    net.line["length_km"] *= factor
    return net


@pytest.mark.parametrize("keys", [{}, CONTROL, CONTROL | BY_PHASE])
def test_flows_that_agree_stand(keys):
    grid = day_on(village(), **keys)
    ev_kva = charging(grid, POWER_KW)
    flows = grid.flows(ev_kva)
    standing, agreement, notes = referee(grid, ev_kva, flows)
    assert standing is flows
    assert not notes
    assert flows.charger_kvar.any() == bool(keys)
    assert 1 <= agreement.steps <= 4
    assert 0 < agreement.voltage_pu < 1e-6
    assert agreement.loading_points < 1e-3
    assert json.loads(json.dumps(agreement)) == list(agreement)


def test_some_steps_at_their_known_taps_come_out_as_in_their_day():
    grid = day_on(village(), **CONTROL)
    ev_kva = charging(grid, [10, 120, 0, -130, 30, 120])
    flows = grid.flows(ev_kva)
    steps = np.array([1, 3, 4])
    again = grid.only(steps).flows_at_taps(ev_kva[steps], flows.tap_pos[steps])
    assert np.ptp(again.tap_pos)
    assert again.charger_kvar.any()
    np.testing.assert_allclose(again.voltage_pu, flows.voltage_pu[steps], atol=1e-9)


def test_pandapower_needs_no_referee():
    grid = grid_on(village(), grid__engine="pandapower")
    standing, agreement, notes = referee(grid, 0 * grid.base_kva, grid.reference)
    assert standing is grid.reference
    assert agreement is None
    assert not notes


def test_on_a_disagreement_pandapower_stands_for_the_whole_day():
    keys = {"limits.max_loading_percent": 200, "limits.min_voltage_pu": 0.96}
    true = day_on(village(), grid__engine="pandapower", **keys)
    ev_kva = charging(true, POWER_KW)
    grid = with_engine_of(with_longer_cables(0.1), day_on(village(), **keys))
    flows = grid.flows(ev_kva)
    standing, agreement, (note,) = referee(grid, ev_kva, flows)
    np.testing.assert_allclose(standing.voltage_pu, true.flows(ev_kva).voltage_pu, atol=1e-7)
    assert not Assessment(grid, flows).figures["violation_steps"]
    assert Assessment(grid, standing).figures["violation_steps"]
    assert note.warning
    assert "disagree in 6 of 6 steps" in note.text
    assert note.size == 6
    assert agreement.voltage_pu == pytest.approx(np.abs(flows.voltage_pu - standing.voltage_pu).max())


def test_the_step_closest_to_an_elements_own_limit_is_checked():
    net = village()
    side = pp.create_bus(net, 0.4)
    add_cable(net, 1, side, max_loading_percent=5)
    grid = day_on(net)
    ev_kva = charging(grid, POWER_KW) + charging(grid, [0, 0, 0, 0, 0, 9], bus=side)
    for step, is_checked in ((5, True), (0, False)):
        flows = grid.flows(ev_kva)
        flows.loading_percent[step, 2] += 0.2
        _, _, notes = referee(grid, ev_kva, flows)
        assert bool(notes) == is_checked


def test_a_step_that_both_fail_on_is_no_disagreement():
    grid = day_on(village())
    ev_kva = charging(grid, [10, 9e4, 0, 0, 0, 0])
    standing, _, notes = referee(grid, ev_kva, grid.flows(ev_kva))
    assert not notes
    assert not standing.converged[1]


def test_a_failed_step_that_pandapower_solves_is_a_disagreement():
    grid = with_engine_of(with_longer_cables(12), day_on(village()))
    ev_kva = charging(grid, [0, 100, 0, 0, 0, 0])
    flows = grid.flows(ev_kva)
    standing, _, (note,) = referee(grid, ev_kva, flows)
    assert not flows.converged[1]
    assert standing.converged.all()
    assert "only one finds a solution" in note.text


def test_pandapower_solves_the_steps_that_the_fast_engine_cannot():
    grid = day_on(village(), grid__engine="auto")
    weak = day_on(with_longer_cables(12)).feeder.engine
    power_kva = grid.base_kva + charging(grid, [0, 9e4, 120, 100, 0, 0])
    assert isinstance(grid.feeder.engine, WithFallback)
    assert not weak.solve(power_kva, fresh=True).converged[1:4].any()
    flows = WithFallback(weak, grid.feeder.pandapower).solve(power_kva, fresh=True)
    expected = grid.feeder.engine.solve(power_kva, fresh=True)
    np.testing.assert_allclose(flows.voltage_pu[1:4], expected.voltage_pu[1:4], atol=1e-6)
