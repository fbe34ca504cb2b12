"""A connection's limit on feed-in, from the verdict to the operator.

Four vans of 10 kW stand at the last two houses of a street, which draw 4 kW each. Power is dear for the first three of
eight hours, so the vans would all discharge then, and the two houses' connection would feed in 32 kW.
"""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases import inputs_on, play_directly, play_in_mosaik, scenario_on, street, warnings_of

import flexagg
from flexagg.cosim.messages import record_from_message
from flexagg.grid.limits.assessment import Assessment
from flexagg.grid_operator.dimming import Caps
from flexagg.metrics.feed_in import unlimited_feed_in_notes
from flexagg.report.run.verdict import verdict

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")
DEAR = slice(0, 3)


def depot(folder, *connections, **limits_kw):
    """The keys of the day, with these limits on the two houses' connection, and any other connections."""
    vans = {
        "ev_id": list("abcd"),
        "bus": [40, 40, 50, 50],
        "arrival": "2025-01-15T18:00+01:00",
        "departure": "2025-01-16T02:00+01:00",
        "max_power_kw": 10,
        "max_discharge_kw": 10,
        "energy_min_kwh": 1,
        "energy_max_kwh": 1,
        "battery_kwh": 80,
        "arrival_kwh": 60,
        "reserve_kwh": 10,
    }
    pd.DataFrame(vans).to_csv(folder / "fleet.csv", index=False)
    own = [{"name": "depot", "bus": [40, 50], **limits_kw}] if limits_kw else []
    return {
        "fleet.file": str(folder / "fleet.csv"),
        "fleet.size": None,
        "time.start": "2025-01-15T18:00+01:00",
        "time.hours": 8,
        "base_load.profile": "constant",
        "base_load.generation": "constant",
        "prices.tariff": {"18:00": 400, "21:00": 50},
        "aggregator.wear_per_mwh": 20,
        "limits.connections": [*connections, *own],
    }


def played(folder, strategy, keys, net=None):
    """The day's outcome and its assessment."""
    inputs = inputs_on(street(400) if net is None else net, folder, **keys)
    outcome = play_directly(inputs, strategy)
    return outcome, Assessment(inputs.grid, outcome.flows)


def feed_in_kw(outcome):
    return -outcome.schedule_kw.sum(axis=0) - 8


def sunny_street():
    """Its PV alone makes the two houses feed in 22 kW."""
    net = street(400)
    pp.create_sgen(net, 50, 0.03)
    return net


def test_a_run_shows_feed_in_past_the_limit(tmp_path):
    keys = depot(tmp_path, {"bus": 20, "max_power_kw": 5}, max_feed_in_kw=20)
    result = flexagg.run(scenario_on(street(400), tmp_path, **keys), strategies=["exact"])

    figures = result.details["strategies"]["exact"]
    assert figures["violation_steps"] == 3
    assert figures["max_feed_in_percent"] == pytest.approx(160)
    assert figures["max_connection_percent"] == pytest.approx(80)
    (broken,) = result.strategies["exact"].elements.itertuples()
    assert (broken.name, broken.quantity, broken.limit) == ("depot", "feed_in_kw", 20)
    assert broken.excess_kvah == pytest.approx(3 * 12)
    assert "feed-in 32.0 kW against 20.0 kW" in verdict(result, "exact")


def test_what_a_slack_takes_back_is_as_in_pandapower(tmp_path):
    _, assessment = played(tmp_path, "exact", depot(tmp_path, {"bus": 3, "max_feed_in_kw": 10}))
    net = street(400)
    pp.create_sgens(net, [40, 50], 0.02)
    pp.runpp(net, numba=False)
    assert assessment.violations["value"].tolist() == pytest.approx([-1000 * net.res_ext_grid.p_mw[0]] * 3, abs=1e-3)


@pytest.mark.parametrize(("strategy", "blamed_steps"), [("immediate", 0), ("exact", 3), ("grid-optimal", 0)])
def test_pv_past_the_limit_counts_against_a_fleet_that_adds_to_it(strategy, blamed_steps, tmp_path):
    _, assessment = played(tmp_path, strategy, depot(tmp_path, max_feed_in_kw=20), sunny_street())
    assert assessment.steps["violated"][DEAR].sum() == blamed_steps
    assert assessment.figures["preexisting_violation_steps"]


def test_the_worst_feed_in_past_a_limit_of_zero_is_the_highest(tmp_path):
    keys = depot(tmp_path, max_feed_in_kw=0) | {"prices.tariff": {"18:00": 50, "23:00": 400}}
    _, assessment = played(tmp_path, "exact", keys, sunny_street())
    assert assessment.elements["worst"].tolist() == pytest.approx([62])


@pytest.mark.parametrize(
    ("strategy", "limit_kw", "keys"),
    [("grid-optimal", 20, {}), ("grid-aware", 0, {}), ("grid-optimal", 20, {"grid.three_phase": True})],
)
def test_grid_planners_feed_in_up_to_their_margin(strategy, limit_kw, keys, tmp_path):
    outcome, assessment = played(tmp_path, strategy, depot(tmp_path, max_feed_in_kw=limit_kw) | keys)
    assert feed_in_kw(outcome)[DEAR] == pytest.approx(limit_kw - 0.1, abs=1e-2)
    assert not assessment.figures["violation_steps"]
    assert not outcome.unserved_kwh.any()


@pytest.mark.parametrize("engine", ["auto", "pandapower"])
def test_an_idle_connection_keeps_a_limit_of_zero(engine, tmp_path):
    keys = depot(tmp_path, max_feed_in_kw=0) | {"grid.engine": engine}
    _, assessment = played(tmp_path, "grid-optimal", keys, street(400, load_kw=0))
    assert assessment.violations.empty


def test_repair_cuts_the_discharge_that_an_absent_vehicle_was_to_take(tmp_path):
    keys = depot(tmp_path, max_feed_in_kw=20)
    vans = pd.read_csv(keys["fleet.file"])
    vans.to_csv(tmp_path / "actual.csv", index=False)
    in_a_hurry = {"ev_id": "e", "departure": "2025-01-15T21:00+01:00", "energy_min_kwh": 30, "energy_max_kwh": 30}
    hurried = vans[:1].assign(**in_a_hurry, max_discharge_kw=0, arrival_kwh=20)
    pd.concat([vans, hurried]).to_csv(keys["fleet.file"], index=False)

    outcome, assessment = played(tmp_path, "grid-optimal", keys | {"fleet.actual_file": str(tmp_path / "actual.csv")})

    assert not assessment.figures["violation_steps"]
    assert feed_in_kw(outcome)[DEAR] == pytest.approx(20, abs=0.2)


def test_envelopes_share_the_limit_out(tmp_path):
    keys = depot(tmp_path, max_feed_in_kw=20) | {"operator.mode": "envelopes"}
    outcome, assessment = played(tmp_path, "exact", keys)
    assert not assessment.figures["violation_steps"]
    assert feed_in_kw(outcome)[DEAR] == pytest.approx(20, abs=0.2)


def test_discharge_is_dimmed_a_step_late(tmp_path):
    keys = depot(tmp_path, max_feed_in_kw=20) | {"operator.mode": "dimming", "aggregator.replan": False}
    inputs = inputs_on(street(400), tmp_path, **keys)
    outcome = play_directly(inputs, "exact")
    assert feed_in_kw(outcome)[DEAR] == pytest.approx([32, 19.5, 19.5], abs=1e-2)
    assert outcome.aggregators[0].account.dimmed_kw[DEAR] == pytest.approx([0, 12.5, 12.5], abs=1e-2)
    assert play_in_mosaik(inputs, "exact").schedule_kw == pytest.approx(outcome.schedule_kw)


def test_a_cap_that_stops_all_discharge_stays(tmp_path):
    keys = depot(tmp_path, max_feed_in_kw=0) | {"operator.mode": "dimming"}
    outcome, _ = played(tmp_path, "exact", keys, street(400, load_kw=0))
    assert outcome.schedule_kw.sum(axis=0)[DEAR] == pytest.approx([-40, 0, 0])


def test_a_message_with_only_caps_on_drawing_dims_no_discharge():
    caps = record_from_message(Caps, {"bus": [40], "limit_kw": [5]})
    assert caps.feed_in_at(np.array([40])) is None


def test_a_limit_on_drawing_leaves_feed_in_free_and_the_run_says_so(tmp_path):
    keys = depot(tmp_path, max_power_kw=30)
    result = flexagg.run(scenario_on(street(400), tmp_path, **keys), strategies=["exact"])
    assert not result.strategies["exact"].steps["violated"][DEAR].any()
    assert "'depot' feeds in up to 32.0 kW, more than the 30 kW that it may draw" in warnings_of(result)


@pytest.mark.parametrize(
    ("limits_kw", "cap_kw", "kinds"),
    [
        ({"max_power_kw": 32}, 40, []),
        ({"max_power_kw": 50}, 39, ["feed-in-beyond-cap"]),
        ({"max_power_kw": 30, "max_feed_in_kw": 50}, 39, []),
    ],
)
def test_only_unlimited_feed_in_past_a_limit_on_drawing_is_warned_of(limits_kw, cap_kw, kinds, tmp_path):
    outcome, _ = played(tmp_path, "exact", depot(tmp_path, **limits_kw) | {"aggregator.power_cap_kw": cap_kw})
    assert [note.kind for note in unlimited_feed_in_notes(outcome)] == kinds


@pytest.mark.parametrize(
    ("limits_kw", "complaint"),
    [({}, "max_power_kw"), ({"max_power_kw": None}, "max_power_kw"), ({"max_feed_in_kw": -1}, "max_feed_in_kw")],
)
def test_a_connection_needs_a_limit_of_zero_or_more(limits_kw, complaint):
    with pytest.raises(flexagg.InputError, match=complaint):
        flexagg.load_scenario({"limits.connections": [{"bus": 3, **limits_kw}]})
