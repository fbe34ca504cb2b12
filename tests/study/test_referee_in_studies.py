import dataclasses

import numpy as np
import pandas as pd
import pytest
import tomli_w
from cases import fleet_of, scenario_on, street, warnings_of

import flexagg
from flexagg.grid import feeder_loading

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")
DESIGN_DAYS = {"fleet.plug_in": "all"}
SEARCH = {"probability": 0.5, "seeds": 3, "max_size": 90, "resolution": 0.15, "report": False}


class TooHopeful:
    """The real engine, but with a fault: it shows every loading a fifth too low."""

    def __init__(self, engine):
        self.engine = engine
        self.steps_ahead = engine.steps_ahead

    def solve(self, *arguments, **keywords):
        flows = self.engine.solve(*arguments, **keywords)
        return dataclasses.replace(flows, loading_percent=0.8 * flows.loading_percent)


@pytest.fixture
def faulty_engine(monkeypatch):
    make_feeder = feeder_loading.make_feeder

    def faulty(net, settings):
        feeder = make_feeder(net, settings)
        if feeder.engine_name == "pandapower":
            return feeder
        return dataclasses.replace(feeder, engine=TooHopeful(feeder.engine))

    monkeypatch.setattr(feeder_loading, "make_feeder", faulty)


def test_pandapower_checks_every_run_of_a_sweep(tmp_path):
    keys = scenario_on(street(), tmp_path, strategies=["immediate"], time__step_minutes=240)
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"seeds": 3, "set": keys}))
    found = flexagg.run_study(tmp_path / "study.toml", tmp_path / "out", report=False)
    assert (found.runs.refereed_steps > 0).all()
    assert found.details["referee"]["runs"] == 3
    assert found.details["referee"]["voltage_pu"] < 1e-6


@pytest.mark.parametrize("strategy", ["immediate", "grid-aware"])
def test_pandapower_checks_the_runs_on_either_side_of_a_capacity(tmp_path, strategy):
    keys = scenario_on(street(40), tmp_path, strategies=[strategy], time__step_minutes=240)
    found = flexagg.hosting_capacity(keys, DESIGN_DAYS, out=tmp_path / "out", **SEARCH)
    checked = found.runs[found.runs.refereed_steps > 0]
    capacity = found.capacity.fleet_size[0]
    assert capacity in checked["fleet.size"].tolist()
    assert checked["fleet.size"].max() > capacity
    assert len(checked) < len(found.runs)


@pytest.mark.usefixtures("faulty_engine")
def test_a_capacity_is_pandapowers_where_the_fast_engine_is_wrong(tmp_path):
    # A net of its own, so that no other test meets this feeder in a cache.
    keys = scenario_on(street(41), tmp_path, strategies=["immediate"], time__step_minutes=480)
    by_pandapower = flexagg.hosting_capacity(
        keys, DESIGN_DAYS | {"grid.engine": "pandapower"}, out=tmp_path / "plain", **SEARCH
    )
    refereed = flexagg.hosting_capacity(keys, DESIGN_DAYS, out=tmp_path / "fast", **SEARCH)
    assert refereed.capacity.vehicles[0] == by_pandapower.capacity.vehicles[0]
    assert "disagree" in warnings_of(refereed)


@pytest.mark.usefixtures("faulty_engine")
def test_once_pandapower_disagrees_it_checks_every_day(tmp_path):
    keys = scenario_on(street(42), tmp_path, strategies=["immediate"], time__step_minutes=480, time__days=6)
    by_pandapower = flexagg.run(keys, {"grid.engine": "pandapower"})
    refereed = flexagg.run(keys)
    days = [result.strategies["immediate"].days for result in (refereed, by_pandapower)]
    pd.testing.assert_series_equal(*(each.max_trafo_loading_percent for each in days), atol=1e-3)
    assert "In 6 of 6 days" in warnings_of(refereed)


@pytest.mark.usefixtures("faulty_engine")
def test_a_fault_that_shows_only_in_another_days_extreme_is_found(tmp_path, monkeypatch):
    """Day 1 overloads the transformer. On day 2, a vehicle at the street's end has the lowest voltage."""

    def too_low_under_the_second_vehicle(self, power_kva, **keywords):
        flows = self.engine.solve(power_kva, **keywords)
        is_under_it = np.abs(power_kva.real - 54).min(axis=1, keepdims=True) < 5
        return dataclasses.replace(flows, voltage_pu=flows.voltage_pu - 0.001 * is_under_it)

    monkeypatch.setattr(TooHopeful, "solve", too_low_under_the_second_vehicle)
    net = street(44)
    fleet = fleet_of((0, 6, 70, 420, 420), (24, 30, 50, 300, 300)).to_frame()
    fleet.assign(bus=net.load.bus.iloc[[0, -1]].to_numpy()).to_csv(tmp_path / "fleet.csv", index=False)
    own = {"fleet.file": str(tmp_path / "fleet.csv"), "fleet.size": None, "base_load.profile": "constant"}
    keys = scenario_on(net, tmp_path, strategies=["immediate"], time__step_minutes=360, time__days=2, **own)
    result = flexagg.run(keys)
    days = result.strategies["immediate"].days
    assert days.max_trafo_loading_percent.argmax() == 0
    assert days.min_voltage_pu.argmin() == 1
    assert result.worst_day.horizon.start == result.horizon.start
    assert "In 1 of 2 days" in warnings_of(result)


@pytest.mark.usefixtures("faulty_engine")
def test_a_scorecard_warns_of_a_disagreement(tmp_path):
    keys = scenario_on(street(43), tmp_path, time__step_minutes=720, fleet__size=2)
    with pytest.warns(flexagg.FlexaggWarning, match="disagree"):
        flexagg.validate("immediate", keys)
