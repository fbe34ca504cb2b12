"""The fast engines against pandapower, on the bundled nets."""

import numpy as np
import pandapower as pp
import pytest
from cases import first_day_of
from feeder_cases import charging, grid_on, village

from flexagg.grid.limits.assessment import Assessment
from flexagg.grid.power_flow.current_engine import CurrentEngine
from flexagg.grid.power_flow.factors import Factors
from flexagg.grid.power_flow.flows import Flows

TYPICAL = {"grid.three_phase": True, "grid.zero_sequence": "typical"}
CONTROL = {"grid.taps.control": "discrete", "grid.charger_q_of_u.enabled": True}
TOLERANCES = {
    "voltage_pu": 1e-5,
    "angle_deg": 1e-3,
    "unbalance_percent": 1e-3,
    "loading_percent": 1e-2,
    "losses_kw": 1e-2,
    "bus_power_kva": 5e-2,
}


def day_with_vehicles(network, keys, fleet_mw):
    """Three steps, with no vehicles, some, and enough to break limits. They stand at any bus, on any phase."""
    grid = first_day_of({"grid.network": network, "time.step_minutes": 480} | keys).grid
    feeder = grid.feeder
    draw = np.random.default_rng(0)
    vn_kv = feeder.net.bus["vn_kv"].to_numpy()
    buses = draw.choice(feeder.buses[feeder.supplied & (vn_kv == vn_kv.min())], 60)
    schedule_kw = np.outer(np.full(60, 1000 * fleet_mw / 60), [0, 0.3, 1])
    return grid, grid.ev_kva(buses, draw.choice(["a", "b", "c", "abc"], 60), schedule_kw)


def violations(grid, flows):
    return Assessment(grid, flows).violations[["time", "element", "index"]]


@pytest.mark.parametrize(
    ("network", "keys", "fleet_mw"),
    [
        ("lv_schutterwald", {}, 3),
        ("mv_oberrhein", CONTROL, 25),
        ("mv_oberrhein", CONTROL | {"grid.engine": "power-grid-model"}, 25),
        ("case33bw", {}, 4),
        ("create_cigre_network_mv", {}, 4),
        ("ieee_european_lv_asymmetric", {"grid.three_phase": True}, 0.4),
        ("create_kerber_dorfnetz", TYPICAL | {"grid.charger_q_of_u.enabled": True}, 0.3),
        ("create_cigre_network_lv", TYPICAL, 0.2),
        ("1-LV-rural1--0-sw", TYPICAL | CONTROL, 0.25),
    ],
)
def test_results_and_verdicts_are_pandapowers(network, keys, fleet_mw):
    is_simbench = network.startswith("1-")
    if is_simbench:
        pytest.importorskip("simbench")
    grid, ev_kva = day_with_vehicles(network, keys, fleet_mw)
    assert any("SimBench" in note.text for note in grid.notes) == is_simbench
    assert np.ptp(grid.base_kva.real.sum(axis=(1, 2))) > 5
    fast = grid.flows(ev_kva)
    power_kva = grid.base_kva + ev_kva + 1j * fast.charger_kvar
    plain = grid.feeder.pandapower().solve(power_kva, fresh=True, tap_pos=fast.tap_pos)
    own_engine = "sequence-iteration" if "grid.three_phase" in keys else "current-iteration"
    assert grid.feeder.engine_name == keys.get("grid.engine", own_engine)
    assert plain.converged.all()
    for name, tolerance in TOLERANCES.items():
        np.testing.assert_allclose(getattr(fast, name), getattr(plain, name), atol=tolerance, err_msg=name)
    lines = len(grid.feeder.net.line)
    np.testing.assert_allclose(fast.current_ka[:, :lines], plain.current_ka[:, :lines], atol=1e-5)

    broken_limits = violations(grid, fast)
    assert len(broken_limits)
    assert broken_limits.equals(violations(grid, plain))

    alone = grid.flows(ev_kva[2:], 2, fast[1:2])
    np.testing.assert_allclose(alone.voltage_pu[0], fast.voltage_pu[2], atol=1e-9)


@pytest.mark.parametrize("tap_pos", [0, -3])
@pytest.mark.parametrize("power_kw", [60, 330, 5000])
def test_the_own_iteration_gives_power_grid_models_flows(tap_pos, power_kw):
    net = village()
    pp.create_shunt(net, 2, q_mvar=-0.02, p_mw=0.001)
    flows = {}
    for engine in ("auto", "power-grid-model"):
        grid = grid_on(net, grid__engine=engine, grid__taps__control="discrete")
        power_kva = grid.base_kva + charging(grid, [power_kw])
        flows[engine] = grid.feeder.engine.solve(power_kva, fresh=True, tap_pos=np.array([float(tap_pos)]))
    for name, expected in vars(flows["power-grid-model"]).items():
        np.testing.assert_allclose(getattr(flows["auto"], name), expected, rtol=1e-6, atol=1e-4, err_msg=name)


def test_a_step_comes_out_the_same_alone_and_among_steps_that_settle_sooner_later_or_never():
    grid = first_day_of({"time.step_minutes": 120}).grid
    engine = CurrentEngine(grid.feeder.net, grid.feeder.admittance, grid.feeder.taps)
    load_factors = np.array([1, 0, 3, -4, 60, 2, 5, 1, 0.5, 60, 4, 1])
    power_kva = grid.base_kva * load_factors[:, None, None]
    together = engine.solve(power_kva, fresh=True)
    alone = Flows.concatenate([engine.solve(step_kva[None], fresh=True) for step_kva in power_kva])
    assert together.converged.tolist() == (load_factors < 60).tolist()
    np.testing.assert_allclose(together.voltage_pu, alone.voltage_pu, atol=1e-11)
    np.testing.assert_allclose(together.losses_kw, alone.losses_kw, atol=1e-6)


@pytest.mark.parametrize("further_branches", [0, 40])
def test_factors_solve_many_right_sides_as_a_dense_solver_does(further_branches):
    """The matrix is a tree's or a mesh's, with values so uneven that the factorisation has to swap rows."""
    draw = np.random.default_rng(further_branches)
    nodes = 300
    first = np.append(np.arange(1, nodes), draw.integers(nodes, size=further_branches))
    second = np.append(draw.integers(np.arange(1, nodes)), draw.integers(nodes, size=further_branches))
    is_entry = np.eye(nodes, dtype=bool)
    is_entry[first, second] = is_entry[second, first] = True
    matrix = is_entry * (draw.normal(size=is_entry.shape) + 1j * draw.normal(size=is_entry.shape))
    right_sides = draw.normal(size=(nodes, 400)) + 0j
    factors = Factors(matrix)
    found = factors.solve(right_sides)
    assert "_by_levels" in vars(factors)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, right_sides), atol=1e-8)


def test_auto_leaves_to_pandapower_what_the_fast_engine_cannot_represent_and_says_why():
    net = village()
    pp.create_gen(net, 3, p_mw=0.02, vm_pu=1.0)
    feeder = grid_on(net, grid__engine="auto").feeder
    assert feeder.engine_name == "pandapower"
    assert "cannot represent this feeder's gen" in feeder.notes[1].text


@pytest.mark.parametrize("control", ["discrete", "continuous"])
def test_by_phase_both_engines_move_the_taps_alike(control):
    keys = {"grid.three_phase": True, "grid.taps.control": control, "time.hours": 2}
    fast_grid = grid_on(village(), grid__engine="power-grid-model", **keys)
    plain_grid = grid_on(village(), grid__engine="pandapower", **keys)
    ev_kva = charging(fast_grid, [120, -130]) + charging(fast_grid, [10, 10], phases="b")
    fast = fast_grid.flows(ev_kva)
    plain = plain_grid.flows(ev_kva)
    assert "flexagg's own iteration" in fast_grid.feeder.notes[1].text
    assert np.ptp(fast.tap_pos)
    np.testing.assert_allclose(fast.tap_pos, plain.tap_pos, atol=1e-4)
    np.testing.assert_allclose(fast.voltage_pu, plain.voltage_pu, atol=1e-6)
