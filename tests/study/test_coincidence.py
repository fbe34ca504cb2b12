import numpy as np
import pandas as pd
import pytest
import tomli_w
from cases import scenario_on, street

import flexagg
from flexagg.study.coincidence import coincidence_table
from flexagg.study.rows import Row

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")


@pytest.fixture
def keys(tmp_path):
    return scenario_on(street(), tmp_path, strategies=["immediate"])


def study(folder, keys, sweep, *, report):
    (folder / "study.toml").write_text(tomli_w.dumps({"set": keys, "sweep": sweep}))
    return flexagg.run_study(folder / "study.toml", folder / "out", report=report)


def test_the_curve_has_each_days_peak_over_all_vehicles_owned(keys, tmp_path):
    keys |= {"time.days": 3, "fleet.plug_in_share": 0.2}
    found = study(tmp_path, keys, {"fleet.size": [12, 0]}, report=False)
    run = flexagg.run(keys, {"fleet.size": 12})
    power_kw = run.strategies["immediate"].steps["power_kw"].to_numpy()
    peaks_kw = power_kw.reshape(3, -1).max(axis=1) / 12
    assert run.summary["distinct_vehicles"]["immediate"] < 12
    expected = [12, 3, *np.percentile(peaks_kw, [50, 5, 95, 100])]
    assert found.coincidence.drop(columns="strategy").to_numpy().tolist() == [pytest.approx(expected)]
    pd.testing.assert_frame_equal(flexagg.load_study(tmp_path / "out").coincidence, found.coincidence)


def test_other_swept_keys_get_a_curve_each_and_a_penetration_counts_vehicles(keys, tmp_path):
    alike = {"arrival": {"mean": 18, "sd": 0}, "energy": {"mean": 12, "sd": 0}}
    keys = {key: value for key, value in keys.items() if key != "fleet.size"}
    keys |= {f"fleet.{key}": value for key, value in alike.items()}
    found = study(tmp_path, keys, {"fleet.penetration": [2, 1], "fleet.charger_kw": [5, 3]}, report=True)
    fewer, more = sorted(set(found.runs["distinct_vehicles"]))
    points = found.coincidence[["fleet.charger_kw", "vehicles", "median_kw_per_vehicle"]]
    # Vehicles that all arrive together each add their charger's power.
    assert points.to_numpy() == pytest.approx(np.array([[5, fewer, 5], [5, more, 5], [3, fewer, 3], [3, more, 3]]))
    assert "fleet.charger_kw = 3" in (tmp_path / "out/figures/coincidence.svg").read_text(encoding="utf-8")


def test_a_sweep_of_other_keys_has_no_curve():
    run = ({"fleet.charger_kw": 11}, Row("immediate", fleet_size=10, daily_peaks_kw=[22]))
    assert coincidence_table([run], ["fleet.charger_kw"]) is None
