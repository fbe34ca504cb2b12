import pytest

import flexagg
from flexagg.base.notes import Note
from flexagg.report.run.shared_warnings import said_once


def warning(subject, text, size=0):
    return Note(text, warning=True, kind="any", size=size).about(subject)


def texts(*notes):
    return [note.text for note in said_once(notes, ["app", "exact"])]


def test_the_same_warning_names_all_of_its_strategies():
    assert texts(warning("app", "It is hot."), warning("exact", "It is hot.")) == ["app and exact: It is hot."]


def test_of_different_figures_the_worst_are_given():
    found = texts(warning("app", "It lacks 9.5 kWh.", 9.5), warning("exact", "It lacks 1,200.0 kWh.", 1200))
    assert found == ["app and exact (the figures are for exact): It lacks 1,200.0 kWh."]


@pytest.mark.parametrize(
    "notes",
    [
        pytest.param([warning("app", "Dear, by its cap."), warning("exact", "Dear, by delay.")], id="two causes"),
        pytest.param([warning("app", "Line 1 is hot."), warning("app", "Line 2 is hot.")], id="one strategy"),
        pytest.param([warning("a.csv", "1 row is bad."), warning("b.csv", "1 row is bad.")], id="no strategies"),
    ],
)
def test_other_warnings_stay_as_they_are(notes):
    assert texts(*notes) == [note.text for note in notes]


def test_a_run_warns_once_of_a_hot_spot_and_stores_it_for_each_strategy():
    crowded = {"fleet.size": 400, "time.step_minutes": 120}
    with pytest.warns(flexagg.FlexaggWarning) as caught:
        result = flexagg.run("small", crowded | {"thermal.ambient_c": 50}, strategies=["immediate", "exact"])
    issued = [str(each.message) for each in caught if "hot spot" in str(each.message)]
    assert [text.partition(":")[0] for text in issued] == ["immediate and exact"]
    assert result._repr_html_().count("where the thermal model") == 1
    kinds = {note["kind"] for note in result.details["notes"]}
    assert {"immediate: past-thermal-range", "exact: past-thermal-range"} <= kinds
