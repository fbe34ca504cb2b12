"""What release 0.3.0 wrote from made-up inputs, with the features that it added. The archive is never made again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import assert_admissible, warnings_of

import flexagg

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("stored") / "releases/0.3.0.zip", tmp_path)
    return tmp_path


@pytest.mark.parametrize(("name", "figure"), [("reserve", "reserve_revenue"), ("bill", "demand_cost")])
def test_a_run_opens_whole(folder, name, figure):
    stored = flexagg.load_result(folder / name)
    assert stored.summary.loc["grid-aware", figure] > 0
    for strategy, tables in stored.strategies.items():
        files = {path.stem for path in (folder / name / strategy).glob("*.csv")}
        opened = {table for table, value in vars(tables).items() if isinstance(value, pd.DataFrame)}
        assert opened == files


@pytest.mark.parametrize("name", ["reserve", "bill"])
def test_a_run_is_repeated_with_the_same_figures(folder, name):
    stored = flexagg.load_result(folder / name).summary
    again = flexagg.run(folder / name, strategies=["immediate"]).summary
    figures = ["cost", "peak_kw", "min_voltage_pu", "losses_kwh", "vehicles"]
    pd.testing.assert_series_equal(again.loc["immediate", figures], stored.loc["immediate", figures])


def test_a_reinforcement_opens_whole_and_its_net_holds(folder):
    stored = flexagg.load_reinforcement(folder / "reinforcement")
    investment = stored.summary.investment["exact"]
    assert investment > 0
    assert stored.measures["exact"].cost.sum() == pytest.approx(investment)
    assert stored.sizes.vehicles.tolist() == [26]
    keys = {"grid.file": str(folder / "reinforcement/exact/grid.json"), "limits.max_loading_percent": 80}
    on_the_new_net = flexagg.run(folder / "scenario.toml", keys, strategies=["exact"])
    assert on_the_new_net.summary.violation_steps["exact"] == 0


@pytest.mark.parametrize("name", ["study", "capacity"])
def test_a_study_opens_whole(folder, name):
    stored = flexagg.load_study(folder / name)
    assert stored.runs.shape == pd.read_csv(folder / name / "runs.csv").shape


def test_an_exported_network_is_planned_and_dispatched(folder):
    pypsa = pytest.importorskip("pypsa")
    aggregation = flexagg.load_aggregation(folder / "offer")

    network = pypsa.Network(folder / "network.nc")
    network.add("Generator", "market", bus="grid", p_nom=1, marginal_cost=np.linspace(120, 40, 12))
    network.optimize(include_objective_constant=False)
    plan_kw = flexagg.plan_from_pypsa(network, aggregation.offer)
    fleet = flexagg.read_fleet(folder / "fleet.csv")
    assert_admissible(fleet, aggregation.offer.horizon, aggregation.dispatch(plan_kw), plan_kw.sum(0))


def test_a_converted_net_still_says_what_it_lost(folder):
    keys = {"grid.file": str(folder / "converted.json"), "fleet.size": 1, "time.step_minutes": 480}
    result = flexagg.run(keys, strategies=["immediate"])
    assert "converted from OpenDSS: Unbalance is lost" in warnings_of(result)
