from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases import first_day_of, play_directly, play_in_mosaik, scenario_on, warnings_of
from feeder_cases import (
    BY_PHASE,
    ENGINES,
    add_three_winding,
    add_transformer,
    charging,
    feeder_warnings,
    grid_on,
    village,
)
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import flexagg
from flexagg.simulators.feeder import FeederSimulator

# It rises and falls, so that some steps find the taps elsewhere than the day without vehicles does.
POWER_KW = [130, 0, -150, 0]
DISCRETE = {"grid.taps.control": "discrete"}


def low_side_taps(net):
    net.trafo = net.trafo.assign(tap_side="lv", vn_lv_kv=0.41)
    ContinuousTapControl(net, 0, 1.0, tol=1e-4)


def negative_steps(net):
    net.trafo["tap_step_percent"] = -1.5
    DiscreteTapControl(net, 0, 0.99, 1.01)


def three_winding(net):
    DiscreteTapControl(net, add_three_winding(net), 1.0, 1.02, side="mv", element="trafo3w")
    ContinuousTapControl(net, add_three_winding(net, tap_side="lv", tap_at_star_point=True), 1.0, element="trafo3w")


def one_for_several(net):
    other = pp.create_bus(net, 0.4)
    pp.create_load(net, other, 0.1)
    ContinuousTapControl(net, [0, add_transformer(net, 0, other)], np.array([1.0, 1.01]), tol=5e-3)


def parallel(net, levels=(0, 0)):
    for index, level in zip((0, add_transformer(net, 0, 1)), levels, strict=True):
        DiscreteTapControl(net, index, 1.01, 1.03, level=level)


def open_at_one_side(net):
    spare = add_transformer(net, 0, 1)
    pp.create_switch(net, 1, spare, "t", closed=False)
    DiscreteTapControl(net, [0, spare], 0.99, 1.01)


def in_order(net):
    DiscreteTapControl(net, 0, 0.98, 1.02, order=2)
    ContinuousTapControl(net, 0, 1.0, tol=0.012, order=1)


def one_out_of_service(net):
    DiscreteTapControl(net, 0, 1.03, 1.05, in_service=False)
    DiscreteTapControl(net, 0, 0.99, 1.01)


CONTROLLERS = {
    "discrete": lambda net: DiscreteTapControl(net, 0, 0.99, 1.01),
    "from its step": lambda net: DiscreteTapControl.from_tap_step_percent(net, 0, 1.0),
    "at its end": lambda net: DiscreteTapControl(net, 0, 1.04, 1.06),
    "continuous": lambda net: ContinuousTapControl(net, 0, 1.03),
    "unbounded": lambda net: ContinuousTapControl(net, 0, 1.08, check_tap_bounds=False),
    "levels": lambda net: parallel(net, (1, [0, 2])),
} | {
    add.__name__: add
    for add in (
        low_side_taps, negative_steps, three_winding, one_for_several, parallel, open_at_one_side, in_order,
        one_out_of_service,
    )
}  # fmt: skip


def plain_day(net):
    net = deepcopy(net)
    vehicle = pp.create_load(net, 3, 0)
    voltages = []
    taps = []
    for power_kw in POWER_KW:
        net.load.loc[vehicle, "p_mw"] = power_kw / 1e3
        pp.runpp(net, numba=False, init_vm_pu=1.0, run_control=True)
        voltages.append(net.res_bus.vm_pu.to_numpy())
        taps.append([*net.trafo.tap_pos, *net.trafo3w.tap_pos])
    return np.array(voltages), np.array(taps)


def day_of(net, **keys):
    grid = grid_on(net, time__hours=len(POWER_KW), **keys)
    return grid.flows(charging(grid, POWER_KW))


@pytest.mark.parametrize("case", CONTROLLERS)
def test_a_files_controllers_act_as_in_pandapower(case):
    net = village()
    CONTROLLERS[case](net)
    voltages, taps = plain_day(net)
    assert taps.any()
    # The rules are the same above both engines, which differ only in how they set a tap.
    for engine in ENGINES if case in ("discrete", "three_winding", "open_at_one_side") else ["auto"]:
        flows = day_of(net, grid__engine=engine)
        np.testing.assert_allclose(flows.voltage_pu[..., 0], voltages, atol=1e-6)
        np.testing.assert_allclose(flows.tap_pos, taps[:, -flows.tap_pos.shape[1] :], atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "alike"),
    [
        (DISCRETE, lambda net: DiscreteTapControl(net, 0, 1 - 0.01125, 1 + 0.01125)),
        ({"grid.taps.control": "continuous"}, lambda net: ContinuousTapControl(net, 0, 1.0)),
        (
            {"grid.taps.transformers": [{"name": "Station", "voltage_pu": 1.01, "deadband_pu": 0.02}]},
            lambda net: DiscreteTapControl(net, 0, 0.99, 1.03),
        ),
        ({"grid.taps.control": "off"}, lambda net: None),
        ({"grid.taps.transformers": [{"name": 0, "control": "off"}]}, lambda net: None),
    ],
)
def test_the_scenario_replaces_the_nets_controllers(keys, alike):
    net = village()
    DiscreteTapControl(net, 0, 1.04, 1.06)
    plain = village()
    alike(plain)
    np.testing.assert_allclose(day_of(net, **keys).voltage_pu[..., 0], plain_day(plain)[0], atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (DISCRETE, "nothing to regulate: trafo 0 'station' has no range of taps"),
        ({"grid.taps.transformers": [{"name": "station"}]}, "'station' has no range of taps"),
        ({"grid.taps.transformers": [{"name": "statoin"}]}, "Did you mean 'station'"),
        ({"grid.taps.transformers": [{"name": "0", "control": "off"}] * 2}, "named twice"),
        ({"grid.taps.transformers": [{"voltage_pu": 1}]}, "needs a name"),
    ],
)
def test_control_that_cannot_be_is_refused(keys, message):
    net = village()
    net.trafo["tap_max"] = np.nan
    with pytest.raises(flexagg.InputError, match=message):
        grid_on(net, **keys)


def test_a_target_without_control_is_warned_of():
    assert "voltage_pu has no effect" in feeder_warnings(grid_on(village(), grid__taps__voltage_pu=1.02))


def test_by_phase_the_mean_voltage_is_regulated():
    grid = grid_on(village(), grid__taps__control="continuous", **BY_PHASE)
    at_busbar = grid.flows(charging(grid, [15], phases="b")).voltage_pu[0, 1]
    assert at_busbar.mean() == pytest.approx(1, abs=1e-3)
    assert np.ptp(at_busbar) > 0.005


@pytest.mark.parametrize("engine", ENGINES)
def test_single_steps_give_the_day_whatever_is_solved_in_between(engine):
    keys = DISCRETE | {"grid.taps.deadband_pu": 0.02, "time.hours": len(POWER_KW), "grid.engine": engine}
    grid = grid_on(village(), **keys)
    ev_kva = charging(grid, POWER_KW)
    before = None
    whole = grid.flows(ev_kva)
    assert (whole.tap_pos != grid.reference.tap_pos)[np.equal(POWER_KW, 0)].any()
    for step in range(len(POWER_KW)):
        grid.flows(charging(grid, [130]), step)
        before = grid.flows(ev_kva[step : step + 1], step, before)
        np.testing.assert_allclose(before.voltage_pu[0], whole.voltage_pu[step], atol=1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_engine_solves_each_step_at_its_given_taps(engine):
    grid = grid_on(village(), time__hours=len(POWER_KW), grid__engine=engine, **DISCRETE)
    ev_kva = charging(grid, POWER_KW)
    flows = grid.flows(ev_kva)
    again = grid.feeder.engine.solve(grid.base_kva + ev_kva, fresh=True, tap_pos=flows.tap_pos)
    np.testing.assert_allclose(again.voltage_pu, flows.voltage_pu, atol=1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_failed_step_keeps_the_taps(engine):
    grid = grid_on(village(), time__hours=3, grid__engine=engine, **DISCRETE)
    flows = grid.flows(charging(grid, [110, 9e4, 110]))
    assert flows.converged.tolist() == [True, False, True]
    assert flows.tap_pos[1] == flows.tap_pos[0] < grid.reference.tap_pos[0]


@pytest.mark.parametrize("bands", [[(1.0, 1.001)], [(0.96, 0.98), (1.01, 1.03)]])
def test_a_controller_that_never_settles_is_named(bands, tmp_path):
    net = village()
    for band in bands:
        DiscreteTapControl(net, 0, *band)
    keys = scenario_on(net, tmp_path, time__hours=2, fleet__size=0, base_load__profile="constant")
    with pytest.warns(flexagg.FlexaggWarning, match="never settle"):
        result = flexagg.run(keys, strategies=["immediate"])
    assert "2 of 2 steps, tap control never settles: controller 0 (DiscreteTapControl)" in warnings_of(result)
    assert not result.summary.failed_steps.any()


def test_mosaik_and_the_plain_loop_agree(tmp_path):
    keys = DISCRETE | {"grid.charger_q_of_u.enabled": True, "fleet.size": 40}
    inputs = first_day_of(scenario_on(village(), tmp_path, **keys))
    in_mosaik, in_loop = (way(inputs, "voltage-droop").flows for way in (play_in_mosaik, play_directly))
    assert np.ptp(in_loop.tap_pos)
    assert in_loop.charger_kvar.any()
    for name, values in vars(in_loop).items():
        np.testing.assert_allclose(getattr(in_mosaik, name), values, atol=1e-5, err_msg=name)


def test_a_transformer_in_mosaik_tells_its_tap(tmp_path):
    net = village()
    add_three_winding(net, tap_pos=2)
    keys = scenario_on(net, tmp_path, base_load__profile="constant", grid__taps__transformers=[{"name": "station"}])
    feeder = FeederSimulator()
    feeder.init("Feeder", scenario=keys)
    feeder.create(1, "Grid")
    feeder.step(0, {}, 3600)
    found = feeder.get_data({"Transformer-0": ["tap_pos"], "Transformer3W-0": ["tap_pos"]})
    assert found == {"Transformer-0": {"tap_pos": -1}, "Transformer3W-0": {"tap_pos": 2}}


def test_a_runs_folder_is_enough_to_solve_it_again(tmp_path):
    keys = DISCRETE | {"grid.charger_q_of_u.enabled": True, "time.step_minutes": 240}
    flexagg.run(
        scenario_on(village(), tmp_path, fleet__size=60, **keys),
        strategies=["immediate"],
        out=tmp_path / "day",
        report=False,
    )
    result = flexagg.load_result(tmp_path / "day")
    net = pp.from_json(str(tmp_path / "day" / "grid.json"))
    assert list(pd.read_csv(tmp_path / "day" / "no-vehicles" / "taps.csv")) == ["time", "element", "index", "tap_pos"]
    tables = result.strategies["immediate"]
    assert np.ptp(tables.taps.tap_pos)
    assert tables.bus_power.ev_q_kvar.min() < 0
    for step, (_, rows) in enumerate(tables.bus_power.groupby("time")):
        net.load["p_mw"] = (rows.base_p_kw + rows.ev_p_kw).to_numpy() / 1e3
        net.load["q_mvar"] = (rows.base_q_kvar + rows.ev_q_kvar).to_numpy() / 1e3
        net.trafo["tap_pos"] = tables.taps.tap_pos[step]
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(tables.voltage_pu[step], net.res_bus.vm_pu, atol=1e-6)
