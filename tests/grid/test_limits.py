import numpy as np
import pandapower as pp
import pytest
from cases import figures_of, inputs_on, scenario_on, street, warnings_of
from pandapower.control import DiscreteTapControl
from pandapower.protection.protection_devices.fuse import Fuse

import flexagg
from flexagg.inputs.assumptions import read_all
from flexagg.report.run import verdict
from flexagg.report.run.percent_of_limit import percent_of_limit

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")


def own_band(net):
    net.bus.loc[40, "min_vm_pu"] = 0.96
    return {}, lambda: (0.96 / net.res_bus.vm_pu[40]) ** 20


def own_line_limit(net):
    net.line.loc[30, "max_loading_percent"] = 35
    return {}, lambda: net.res_line.loading_percent[30] / 35


def own_transformer_limit(net):
    net.trafo["max_loading_percent"] = 20
    return {}, lambda: net.res_trafo.loading_percent[7] / 20


def line_switch(net):
    net.line["parallel"] = 2
    pp.create_switch(net, 10, 20, "l", in_ka=0.12)
    return {}, lambda: net.res_switch.loading_percent[0] / 100


def transformer_switch(net):
    pp.create_switch(net, 3, 7, "t", in_ka=0.0025)
    return {}, lambda: net.res_switch.loading_percent[0] / 100


def fuse_between_buses(net):
    behind = pp.create_bus(net, 0.4)
    net.line.loc[20, "from_bus"] = behind
    Fuse(net, pp.create_switch(net, 10, behind, "b"), fuse_type="Siemens NH-1-125")
    return {}, lambda: net.res_line.i_ka[20] / 0.125


def voltage_level(net):
    keys = {"limits.min_voltage_pu": 0.99, "limits.levels": [{"kv": 0.4, "min_voltage_pu": 0.95}]}
    return keys, lambda: (0.95 / net.res_bus.vm_pu.min()) ** 20


def depot(net):
    keys = {"limits.connections": [{"bus": ["house 40", "house 50"], "max_power_kw": 40}]}
    return keys, lambda: net.res_bus.p_mw[[40, 50]].sum() / 0.04


def slack_connection(net):
    return {"limits.connections": [{"bus": 3, "max_power_kw": 80}]}, lambda: net.res_ext_grid.p_mw[0] / 0.08


def regulated(net):
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.0, "tap_pos": 0.0}
    net.trafo = net.trafo.assign(**taps, tap_changer_type="Ratio", vk_percent=10, vkr_percent=8)
    net.bus["min_vm_pu"] = 0.95
    DiscreteTapControl(net, 7, 0.992, 1.008)
    return {}, lambda: (0.95 / net.res_bus.vm_pu.min()) ** 3


def worst_share_of_the_limit(net, share, tables):
    """Each step again in plain pandapower. For voltages, `share` is a power of the ratio, to be as sensitive."""
    net.load["in_service"] = False
    shares = []
    loads = pp.create_loads(net, tables.bus_power.bus.unique(), 0.0)
    for _, rows in tables.bus_power.groupby("time"):
        net.load.loc[loads, "p_mw"] = (rows.base_p_kw + rows.ev_p_kw).to_numpy() / 1e3
        net.load.loc[loads, "q_mvar"] = rows.base_q_kvar.to_numpy() / 1e3
        recycle = {"bus_pq": True, "trafo": False, "gen": False} if shares and net.controller.empty else None
        pp.runpp(net, numba=False, run_control=True, init_vm_pu=1.0, recycle=recycle)
        shares.append(share())
    return np.array(shares)


@pytest.mark.parametrize(
    "limit",
    [own_band, own_line_limit, own_transformer_limit, line_switch, transformer_switch, fuse_between_buses,
     voltage_level, depot, slack_connection, regulated],
)  # fmt: skip
def test_the_verdict_and_the_planner_use_the_limit(limit, tmp_path):
    net = street(400)
    keys, share = limit(net)
    scenario = scenario_on(net, tmp_path, time__step_minutes=120, fleet__size=40)
    result = flexagg.run(scenario, keys, strategies=["exact", "grid-aware"])
    planned = worst_share_of_the_limit(net, share, result.strategies["grid-aware"])
    net.trafo["tap_pos"] = net.trafo["tap_neutral"]
    blind = worst_share_of_the_limit(net, share, result.strategies["exact"])
    assert blind.max() > 1
    assert result.strategies["exact"].steps.violated.tolist() == (blind > 1).tolist()
    assert 0.93 < planned.max() <= 1
    assert verdict.passes(result.details["strategies"]["grid-aware"])
    assert "worst breach" in verdict.verdict(result, "exact")


def test_the_nets_own_limits_can_be_dropped_and_both_ways_are_said_aloud(tmp_path):
    net = street(400)
    own_line_limit(net)
    scenario = scenario_on(net, tmp_path, strategies=["exact"], fleet__size=15)
    kept, dropped = (flexagg.run(scenario, {"limits.from_net": flag}) for flag in (True, False))
    assert "apply: a loading of down to 35% on line 30" in warnings_of(kept)
    assert "ignored" in warnings_of(dropped)
    assert kept.summary.violation_steps.all()
    assert not dropped.summary.violation_steps.any()
    assert np.nanmax(percent_of_limit(kept, "exact")) == pytest.approx(
        kept.strategies["exact"].elements.worst[0] / 0.35
    )


def test_looser_limits_open_switches_and_set_points_change_nothing(tmp_path):
    net = street()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.0, 2.0
    net.line["max_loading_percent"] = [0, 150, np.nan, 100]
    net.bus.loc[3, ["min_vm_pu", "max_vm_pu"]] = 1.0
    pp.create_switch(net, 50, 99, "b", closed=False, in_ka=0.001)
    assert not [note for note in read_all(inputs_on(net, tmp_path).run) if note.warning]


def test_a_rating_that_cannot_be_checked_is_named(tmp_path):
    net = street()
    pp.create_switch(net, 30, 99, "b", in_ka=0.1)
    assert [note for note in read_all(inputs_on(net, tmp_path).run) if note.warning and "switch 0" in note.text]


def test_a_connection_holds_by_phase_and_on_a_day_with_errors(tmp_path):
    keys = {"grid.three_phase": True, "time.step_minutes": 180}
    keys |= depot(None)[0] | {"uncertainty": {"energy_sd_fraction": 0.3, "unannounced_fraction": 0.3}}
    figures = figures_of(inputs_on(street(400), tmp_path, **keys, fleet__size=40), "grid-aware")
    assert 95 < figures.max_connection_percent <= 100
    assert not figures.violation_steps


def test_a_slacks_connection_is_shared_by_feeders_that_do_not_feel_each_other(tmp_path):
    net = street(400)
    pp.create_transformer(net, 3, 99, "0.25 MVA 20/0.4 kV")
    pp.create_load(net, 99, 0.016)
    figures = figures_of(inputs_on(net, tmp_path, **slack_connection(net)[0], fleet__size=40), "grid-aware")
    assert 95 < figures.max_connection_percent <= 100
    assert not figures.vehicles_short


def test_hosting_capacity_is_limited_by_a_connection(tmp_path):
    keys = {"limits.connections": [{"bus": 3, "max_power_kw": 30, "name": "depot"}]}
    keys |= {"fleet.plug_in": "all"}
    scenario = scenario_on(street(400), tmp_path, **keys, strategies=["immediate", "grid-aware"])
    search = {"seeds": 1, "max_size": 80, "resolution": 0.3, "report": False}
    found = flexagg.hosting_capacity(scenario, out=tmp_path / "out", **search).capacity
    assert set(found.query("part == 'whole feeder'").binding) == {"connection 0 'depot'"}


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"levels": [{"kv": 10, "min_voltage_pu": 0.95}]}, "Its levels are 0.4, 20 kV"),
        ({"levels": [{"kv": 20, "min_voltage_pu": 1.2}]}, "below max_voltage_pu at 20 kV"),
        ({"connections": [{"bus": 99, "max_power_kw": 5}]}, "isolated"),
        ({"connections": [{"bus": [3, 20], "max_power_kw": 5}]}, "without others"),
        ({"connections": [{"bus": 3, "max_power_kw": 5}]}, "at the slack bus 3 itself"),
        ({"max_voltage_pu": 0.94}, "no voltage band left"),
    ],
)
def test_a_limit_that_cannot_apply_is_refused(limits, words, tmp_path):
    net = street()
    own_band(net)
    pp.create_load(net, 3, 0.01)
    with pytest.raises(flexagg.InputError, match=words):
        read_all(inputs_on(net, tmp_path, limits=limits).run)
