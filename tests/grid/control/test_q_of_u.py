from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from feeder_cases import BY_PHASE, ENGINES, charging, feeder_warnings, grid_on, village

import flexagg

CHARGERS = {"grid.charger_q_of_u.enabled": True}
USUAL = (0.93, 0.97, 1.03, 1.07)
STEEP = (0.9599, 0.96, 1.03, 1.07)


def curve_kvar(voltage_pu, rated_kw, corners=USUAL):
    return np.interp(voltage_pu, corners, [-1, 0, 0, 1]) * rated_kw * np.tan(np.arccos(0.9))


@pytest.mark.parametrize(("corners", "engine"), list(zip([USUAL, STEEP, STEEP], ENGINES, strict=True)))
def test_a_charger_lies_on_its_curve_in_plain_pandapower(corners, engine):
    net = village()
    grid = grid_on(net, grid__engine=engine, grid__charger_q_of_u__voltage_pu=corners, **CHARGERS)
    flows = grid.flows(charging(grid, [50]))
    kvar = flows.charger_kvar[0, 3, 0]
    pp.create_load(net, 3, 0.05, kvar / 1e3)
    pp.runpp(net, numba=False)
    assert -24 < kvar < -1
    assert kvar == pytest.approx(curve_kvar(net.res_bus.vm_pu[3], 50, corners), abs=0.02)
    np.testing.assert_allclose(flows.voltage_pu[0, :, 0], net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize("corners", [USUAL, (0.965, 0.966, 1.03, 1.07)])
def test_many_chargers_settle_together(corners):
    grid = grid_on(village(), time__hours=24, grid__charger_q_of_u__voltage_pu=corners, **CHARGERS)
    power_kw = np.random.default_rng(0).uniform(0, 40, (3, 24))
    flows = grid.flows(grid.ev_kva(np.arange(1, 4), np.full(3, "abc"), power_kw))
    wanted = curve_kvar(flows.voltage_pu[:, 1:, 0], power_kw.T, corners)
    assert wanted.any()
    assert not flows.q_unsettled.any()
    np.testing.assert_allclose(flows.charger_kvar[:, 1:, 0], wanted, atol=0.01)


def test_by_phase_a_charger_answers_on_its_own_phase():
    grid = grid_on(village(), **BY_PHASE, **CHARGERS)
    flows = grid.flows(charging(grid, [7], phases="b"))
    wanted = curve_kvar(flows.voltage_pu[0, 3, 1], 7)
    assert wanted < -0.5
    assert flows.charger_kvar[0, 3] == pytest.approx([0, wanted, 0], abs=1e-3)


def test_other_load_has_no_q_of_u():
    grid = grid_on(village(), **CHARGERS)
    flows = grid.flows(charging(grid, [0]), other_kva=charging(grid, [50]))
    assert flows.voltage_pu.min() < 0.96
    assert not flows.charger_kvar.any()


@pytest.mark.parametrize(("power_kw", "is_capped"), [(100, False), (2, True)])
def test_pv_scales_its_curve_with_its_rating_and_keeps_its_power_factor(power_kw, is_capped):
    net = village()
    net.load["scaling"] = 0
    pp.create_sgen(net, 3, power_kw / 1e3, sn_mva=0.12, type="PV")
    keys = {"grid.pv_q_of_u.enabled": True, "base_load.generation": "constant", "grid.slack_voltage_pu": 1.035}
    flows = replace(grid_on(net, **keys), pv_kw=np.array([[0, 0, 0, power_kw]], float)).reference
    wanted = curve_kvar(2, power_kw) if is_capped else curve_kvar(flows.voltage_pu[0, 3, 0], 120)
    assert wanted > 0.9
    assert flows.pv_kvar[0, 3, 0] == pytest.approx(wanted, rel=1e-3)


def test_q_of_u_for_pv_that_is_not_there_is_warned_of():
    assert "finds no static generator" in feeder_warnings(grid_on(village(), grid__pv_q_of_u__enabled=True))


@pytest.mark.parametrize("corners", [(0.93, 0.97, 1.03), (0.97, 0.93, 1.03, 1.07), (214, 223, 237, 246)])
def test_a_curve_needs_four_rising_corners(corners):
    with pytest.raises(flexagg.InputError, match="four rising voltages"):
        flexagg.load_scenario({"grid.pv_q_of_u.voltage_pu": corners})
