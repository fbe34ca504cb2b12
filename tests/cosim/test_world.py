import asyncio

import numpy as np
import pandas as pd
import pytest
from cases import first_day_of, play_directly, play_in_mosaik, scenario_on, street

import flexagg
from flexagg.strategies.built_in.registry import BUILT_IN


@pytest.fixture
def keys(tmp_path):
    return scenario_on(street(), tmp_path, uncertainty__arrival_sd_minutes=60)


@pytest.mark.parametrize(("strategy", "apart"), [("app", False), ("voltage-droop", False), ("grid-aware", True)])
def test_mosaik_in_one_process_or_three_matches_a_plain_loop(keys, strategy, apart):
    inputs = first_day_of(keys)
    through = play_in_mosaik(inputs, strategy, separate_processes=apart)
    direct = play_directly(inputs, strategy)
    np.testing.assert_allclose(through.schedule_kw, direct.schedule_kw, atol=1e-6)
    np.testing.assert_allclose(through.flows.voltage_pu, direct.flows.voltage_pu, atol=1e-8)


@pytest.mark.parametrize("death", ["os._exit(3)", "1 / 0"])
def test_a_simulator_that_dies_fails_the_run(keys, tmp_path, death):
    code = "import os, flexagg\nclass Dies(flexagg.Strategy):\n def dispatch(self, now):\n"
    code += f"  return {death} if now.step == 3 else now.max_power_kw"
    (tmp_path / "dies.py").write_text(code)
    with pytest.raises(flexagg.RunError, match="of 24 steps"):
        flexagg.run(keys, strategies=[f"{tmp_path / 'dies.py'}:Dies"], separate_processes=True)


@pytest.mark.filterwarnings("error::UserWarning")
def test_under_a_running_event_loop(keys):
    async def notebook():
        return flexagg.run(keys, {"stepper": "mosaik"}, strategies=["immediate"])

    assert asyncio.run(notebook()).summary.energy_kwh["immediate"] > 0


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda now: 1 / 0, "ZeroDivisionError"),
        (lambda now: [1], "shape"),
        (lambda now: now.max_power_kw * np.nan, "NaN"),
    ],
)
def test_a_faulty_strategy_is_named_and_the_others_are_kept(keys, answer, words):
    class Faulty(flexagg.Strategy):
        def dispatch(self, now):
            return answer(now) if now.step == 5 else now.max_power_kw

    result = flexagg.run(keys, strategies=[Faulty, "immediate"])
    assert list(result.strategies) == ["immediate"]
    assert "'Faulty' failed at step 5" in result.failures["Faulty"]
    assert words in result.failures["Faulty"]


def test_no_strategy_sees_the_future(keys, tmp_path):
    horizon = flexagg.load_scenario(keys).time.horizon
    forecast = flexagg.generate_fleet(25, horizon).to_frame()
    cut = horizon.times[9]
    changed = forecast.copy()
    late = changed.arrival >= cut
    changed.loc[late, ["energy_min_kwh", "energy_max_kwh"]] *= 0.5
    changed.loc[~late, "departure"] -= pd.Timedelta(hours=3)
    changed = pd.concat([changed.drop(changed.index[late][0]), forecast[late].head(1).assign(ev_id="surprise")])
    forecast.to_csv(tmp_path / "forecast.csv", index=False)
    changed.to_csv(tmp_path / "changed.csv", index=False)
    keys = keys | {"fleet.size": None, "uncertainty.arrival_sd_minutes": 0, "fleet.file": tmp_path / "forecast.csv"}
    first, second = (
        flexagg.run(keys, {"fleet.actual_file": tmp_path / name}, strategies=list(BUILT_IN))
        for name in ("forecast.csv", "changed.csv")
    )
    for name in BUILT_IN:
        one, other = (result.strategies[name].steps.power_kw for result in (first, second))
        assert one[:9].tolist() == pytest.approx(other[:9].tolist())
        assert one.sum() != pytest.approx(other.sum())


@pytest.mark.filterwarnings("ignore::flexagg.FlexaggWarning")
def test_real_sessions_and_prices_across_a_clock_change(shared):
    keys = {
        "time": {"start": "2018-10-27 12:00", "timezone": "Europe/Oslo", "step_minutes": 60},
        "fleet": {"file": shared / "data/real/norway_trondheim_2019_autumn.csv", "size": 1000},
        "prices": {"file": shared / "data/real/energidataservice_elspotprices_DK2_2018.csv", "series": "EUR"},
        "grid.engine": "power-grid-model",
    }
    summary = flexagg.run(keys, strategies=["immediate", "app", "exact"]).summary
    assert summary.cost.is_monotonic_decreasing
    assert not summary.vehicles_short.any()
