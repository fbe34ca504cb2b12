import pandas as pd
import pytest
from scipy.stats import binomtest

import flexagg
from flexagg.report.study.statistics import risks


@pytest.mark.parametrize("failing", [0, 3, 20])
def test_intervals_are_scipys_wilson_intervals(failing):
    runs = pd.DataFrame({"violation_steps": [1] * failing + [0] * (20 - failing)})
    runs = runs.assign(strategy="app", error="", failed_steps=0, vehicles_short=0, cost=1.0, peak_kw=1.0)
    (found,) = risks(flexagg.StudyResult({}, runs, pd.DataFrame()), []).itertuples()
    expected = binomtest(failing, 20).proportion_ci(method="wilson")
    assert (found.violation_low, found.violation_high) == pytest.approx(expected, abs=1e-4)
