import json
import random
import threading
import time
from itertools import product

import dask
import pandas as pd
import pytest
import tomli_w
from cases import as_json, figures_of, first_day_of, scenario_on, street, warnings_of
from distributed import Client, LocalCluster

import flexagg
from flexagg.cli import main
from flexagg.grid.nets.named import named_net
from flexagg.grid.settings import GridSettings
from flexagg.report.study import verdict

pytestmark = pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")
# Dask's own measurements would take as long as the runs.
NO_PROFILING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
}
TINY_NAMED_NET = "create_kerber_landnetz_kabel_1"


@pytest.fixture
def keys(tmp_path):
    return scenario_on(street(), tmp_path, strategies=["immediate", "exact"])


def study_file(folder, keys, seeds=2, **sweep):
    sweep = {"fleet.size": [5, 40]} | {key.replace("__", "."): values for key, values in sweep.items()}
    (folder / "study.toml").write_text(tomli_w.dumps({"seeds": seeds, "set": keys, "sweep": sweep}))
    return folder / "study.toml"


def stored(out):
    return {path: path.stat().st_mtime_ns for path in (out / ".runs").glob("*.json")}


def test_a_study_gives_the_figures_of_mosaik_and_keeps_failed_runs_as_rows(keys, tmp_path):
    found = flexagg.run_study(
        study_file(tmp_path, keys, prices__file=[[], [keys["grid.file"]]]), tmp_path / "out", report=False
    )
    good = found.runs[found.runs.error == ""]
    assert (len(found.runs), len(good)) == (16, 8)
    assert found.elements.element[0] == "trafo 7"
    summary = flexagg.run(keys, {"fleet.size": 40, "seed": 1, "stepper": "mosaik"}).summary
    ours = good.query("`fleet.size` == 40 and seed == 1").set_index("strategy")[summary.columns]
    pd.testing.assert_frame_equal(ours, summary, check_dtype=False, atol=1e-6)
    assert flexagg.write_report(tmp_path / "out").exists()
    assert len(flexagg.load_study(tmp_path / "out").runs) == 16


def test_only_what_is_missing_is_run_and_changed_inputs_are_noticed(keys, tmp_path, capsys):
    net_file = tmp_path / "net.json"
    net_file.write_text(as_json(street()), encoding="utf-8")
    keys |= {"grid.file": str(net_file), "time.step_minutes": 240}
    path = study_file(tmp_path, keys)
    out = tmp_path / "out"
    first = flexagg.run_study(path, out, report=False).runs
    next(iter(stored(out))).unlink()
    kept = stored(out)
    assert main(["study", str(path), "--dry-run", "--out", str(out)]) == 0
    assert "8 runs, of which 2 are missing" in capsys.readouterr().out
    assert flexagg.run_study(path, out, report=False).runs.equals(first)
    assert kept.items() < stored(out).items()
    net_file.write_text(as_json(street(50)), encoding="utf-8")
    on_weaker_net = flexagg.run_study(path, out, report=False).runs
    assert (on_weaker_net.max_trafo_loading_percent > first.max_trafo_loading_percent).all()
    with pytest.raises(flexagg.InputError, match="limit"):
        flexagg.run_study(study_file(tmp_path, keys, seeds=10**9), out)


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(keys, tmp_path):
    path = study_file(tmp_path, keys | {"time.step_minutes": 240}, seeds=8)
    out = tmp_path / "out"
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with dask.config.set(NO_PROFILING), LocalCluster(**options) as cluster, Client(cluster):
        process = cluster.workers[0].process.process._process
        done_at_kill = []
        is_over = threading.Event()

        def kill_midway():
            while len(stored(out)) < 3 and not is_over.is_set():
                time.sleep(0.02)
            process.kill()
            done_at_kill.append(len(stored(out)))

        (killer := threading.Thread(target=kill_midway)).start()
        try:
            spread = flexagg.run_study(path, out, scheduler=cluster.scheduler_address, report=False).runs
        finally:
            is_over.set()
            killer.join()
    assert 3 <= done_at_kill[0] < 16
    assert spread.equals(flexagg.run_study(path, tmp_path / "alone", report=False).runs)


def test_hosting_capacity_is_that_of_a_brute_force_sweep(keys, tmp_path):
    keys |= {"fleet.plug_in": "all", "time.step_minutes": 120, "limits.max_loading_percent": 70}
    search = {"probability": 0.7, "seeds": 8, "max_size": 36, "resolution": 0.01, "report": False}
    found = flexagg.hosting_capacity(keys, out=tmp_path / "capacity", **search)
    rows = []
    for size, seed in product(range(1, 37), range(8)):
        day = first_day_of(keys, {"fleet.size": size, "seed": seed})
        rows += [vars(figures_of(day, name)) | {"strategy": name, "fleet.size": size} for name in keys["strategies"]]
    runs = pd.DataFrame(rows)
    holds = (
        (runs.violation_steps + runs.failed_steps + runs.vehicles_short == 0)
        .groupby([runs.strategy, runs["fleet.size"]])
        .mean()
    )
    for name in ("immediate", "exact"):
        row = found.capacity.query("strategy == @name").iloc[0]
        assert row.vehicles == holds[name].index[holds[name] >= 0.7].max() < 36
        assert row.interval_low <= row.vehicles
        assert row.binding == "trafo 7"
    assert len(found.runs) < len(runs) / 4
    coarse = flexagg.hosting_capacity(keys, out=tmp_path / "capacity", **search | {"resolution": 0.4}).capacity
    assert (coarse.interval_low <= found.capacity.interval_low).all()
    assert (coarse.interval_high.fillna(36) >= found.capacity.interval_high.fillna(36)).all()


def test_few_seeds_claim_only_what_they_show(keys, tmp_path):
    with pytest.warns(flexagg.FlexaggWarning, match="takes 299, not 3"):
        found = flexagg.hosting_capacity(
            keys, out=tmp_path / "out", probability=0.99, seeds=3, max_size=4, report=False
        )
    lead = verdict.lead(found)
    assert "on 3 of the 3 days drawn" in lead
    assert f"{int(100 * 0.05 ** (1 / 3))}% of days" in lead
    assert "99%" not in lead


def test_an_unfinished_run_fails_the_study_and_is_tried_again(keys, tmp_path, capsys):
    (flag := tmp_path / "no-memory").touch()
    (tmp_path / "mine.py").write_text(
        "import os, flexagg\nclass Mine(flexagg.Strategy):\n def dispatch(self, now):\n"
        f"  if len(now.ev_id) > 2 and os.path.exists({str(flag)!r}): raise MemoryError\n  return now.max_power_kw"
    )
    path = study_file(tmp_path, keys | {"strategies": ["mine.py:Mine"]}, seeds=1, fleet__size=[2, 3])
    line = ["study", str(path), "--workers", "1", "--no-report", "--out", str(tmp_path / "out")]
    assert main(line) == 1
    out = " ".join(capsys.readouterr().out.split())
    assert "1 of 2 runs could not finish" in out
    assert "every vehicle was served" not in out
    flag.unlink()
    assert main(line) == 0
    assert not flexagg.load_study(tmp_path / "out").runs.error.any()


def test_damaged_runs_are_made_again(keys, tmp_path):
    path = study_file(tmp_path, keys | {"time.step_minutes": 240})
    out = tmp_path / "out"
    first = flexagg.run_study(path, out, report=False).runs
    cut_off, emptied, altered, swapped = stored(out)
    swapped.write_bytes(altered.read_bytes())
    cut_off.write_bytes(cut_off.read_bytes()[:200])
    emptied.write_text(json.dumps(json.loads(emptied.read_text()) | {"rows": []}))
    altered.write_text(altered.read_text().replace('"cost": ', '"cost": 1'))
    assert flexagg.run_study(path, out, report=False).runs.equals(first)


def test_a_sweep_warns_of_what_only_a_later_case_cuts(keys, tmp_path):
    with pytest.warns(flexagg.FlexaggWarning, match="In 4 of 8 runs, at worst with .*charger_kw = 0.5"):
        found = flexagg.run_study(
            study_file(tmp_path, keys, fleet__size=[5], fleet__charger_kw=[11, 0.5]), tmp_path / "o", report=False
        )
    worst = f"{found.runs.unreachable_kwh.max():.1f} kWh"
    assert worst in warnings_of(found)
    assert worst in verdict.lead(found)
    assert "every vehicle" not in verdict.headline(found)


def test_a_named_net_is_the_same_whatever_other_threads_draw():
    settings = GridSettings(network=TINY_NAMED_NET)
    done = threading.Event()
    alone = as_json(named_net(settings))

    def draw():
        while not done.wait(0.001):
            random.random()

    (other := threading.Thread(target=draw)).start()
    try:
        assert as_json(named_net(settings)) == alone
    finally:
        done.set()
        other.join()


def test_two_workers_on_a_named_net_give_the_rows_of_one(tmp_path):
    keys = {"grid.network": TINY_NAMED_NET}
    path = study_file(tmp_path, keys | {"strategies": ["immediate"], "time.step_minutes": 240})
    one, two = (flexagg.run_study(path, tmp_path / str(count), workers=count, report=False).runs for count in (1, 2))
    assert two.equals(one)
    assert not one.error.any()


def test_whether_a_fleet_fits_is_what_its_cheapest_plan_shows(keys, tmp_path):
    keys |= {"strategies": ["grid-aware"], "time.step_minutes": 120, "fleet.plug_in": "all"}
    search = {"seeds": 3, "probability": 0.5, "max_size": 200, "report": False}
    found = flexagg.hosting_capacity(keys, out=tmp_path / "capacity", **search).runs
    assert found.cost.isna().all()
    assert 0 < found.vehicles_short.isna().mean() < 1
    for size, seed, short in found[["fleet.size", "seed", "vehicles_short"]].itertuples(index=False):
        planned = figures_of(first_day_of(keys, {"fleet.size": size, "seed": seed}), "grid-aware")
        assert (planned.vehicles_short == 0) == (short == 0), (size, seed)


def test_a_search_estimates_its_runs_and_shows_the_time_left(keys, tmp_path, capsys):
    line = ["hosting-capacity", *(f"--set={key}={value}" for key, value in keys.items() if key != "strategies")]
    line += [
        "--set=strategies=immediate",
        "--seeds=8",
        "--probability=0.6",
        "--max-size=99",
        "--out",
        str(tmp_path / "o"),
    ]
    assert main([*line, "--dry-run", "--json"]) == 0
    assert not (tmp_path / "o").exists()
    estimate = json.loads(capsys.readouterr().out)
    search = {"seeds": 8, "probability": 0.6, "max_size": 99, "progress": True, "report": False}
    found = flexagg.hosting_capacity(keys, {"strategies": ["immediate"]}, out=tmp_path / "o", **search)
    assert estimate["runs"] == pytest.approx(len(found.runs), rel=0.35)
    assert "left" in capsys.readouterr().err


def test_named_cases_are_compared_side_by_side(tmp_path):
    keys = scenario_on(street(50), tmp_path, strategies=["exact"])
    settings = "\n".join(f"{json.dumps(key)} = {json.dumps(value)}" for key, value in keys.items())
    (tmp_path / "study.toml").write_text(
        f'[set]\n{settings}\n[cases."no rule"]\n[cases.dimmed.operator]\nmode = "dimming"'
    )
    runs = flexagg.run_study(tmp_path / "study.toml", tmp_path / "out").runs.set_index("case")
    assert runs.dimmed_kwh["no rule"] == 0 < runs.dimmed_kwh["dimmed"]
    assert "exact with no rule" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_capacity_over_the_seasons_is_above_that_of_a_winter_day(tmp_path):
    keys = scenario_on(street(50, 10), tmp_path, strategies=["immediate"], time__step_minutes=120)
    search = {"probability": 0.5, "seeds": 5, "max_size": 40, "resolution": 0.2, "report": False}
    winter, summer = (
        flexagg.hosting_capacity(keys, out=tmp_path / str(at), dates=dates, **search)
        for at, dates in enumerate((None, ("2025-05-01", "2025-08-31")))
    )
    starts = pd.to_datetime(summer.runs["time.start"])
    assert starts.nunique() == 5
    assert starts.dt.month.between(5, 8).all()
    assert set(starts.dt.hour) == {12}
    assert summer.capacity.vehicles[0] > winter.capacity.vehicles[0]
    with pytest.raises(flexagg.InputError, match="before the first"):
        flexagg.hosting_capacity(keys, out=tmp_path / "wrong", dates=("2025-05-01", "2025-04-30"))
