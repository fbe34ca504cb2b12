import math
from pathlib import Path

import pytest

from flexagg.results.figures import Figure, by_name, from_names, over_aggregators, over_days

NAN = math.nan


@pytest.mark.parametrize(
    ("figure", "days", "expected"),
    [
        (Figure.COST, [2, -3, 5], 4),
        (Figure.COST, [2], 2),
        (Figure.PEAK, [2, 7, 5], 7),
        (Figure.MIN_VOLTAGE, [0.95, NAN, 0.93], 0.93),
        (Figure.MAX_TRAFO3W_LOADING, [NAN, NAN], NAN),
        (Figure.LOSSES, [2, 3], 5),
        (Figure.LOSSES, [2, NAN], NAN),
        (Figure.SAVING_PERCENT, [10, 20], NAN),
    ],
)
def test_a_figure_combines_over_days_as_it_is_declared(figure, days, expected):
    assert over_days([{figure: value} for value in days])[figure] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("figure", "aggregators", "expected"),
    [
        (Figure.DEVIATION, [2, NAN], 2),
        (Figure.OFFER_ENERGY_MAX, [2, 3], 5),
        (Figure.OFFER_ENERGY_MAX, [2, NAN], NAN),
        (Figure.PEAK, [2, 3], NAN),
    ],
)
def test_a_figure_combines_over_aggregators_as_it_is_declared(figure, aggregators, expected):
    total = over_aggregators([{figure: value} for value in aggregators])
    assert total[figure] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("figure", "currency", "heading"),
    [
        (Figure.COST, "EUR", "cost (EUR)"),
        (Figure.COST, "", "cost"),
        (Figure.PEAK, "EUR", "peak (kW)"),
        (Figure.SAVING_PERCENT, "EUR", "saving"),
    ],
)
def test_a_heading_has_the_figures_unit(figure, currency, heading):
    assert figure.heading(currency) == heading


def test_a_figure_that_is_not_declared_is_refused():
    with pytest.raises(KeyError, match="max_surprise"):
        from_names({"max_surprise": 1})


def test_results_hold_plain_names_in_the_declared_order():
    names = list(by_name({Figure.PEAK: 1, Figure.COST: 2}))
    assert names == ["cost", "peak_kw"]
    assert {type(name) for name in names} == {str}


def test_the_manual_explains_every_figure():
    page = (Path(__file__).parents[2] / "docs/reference/formats.md").read_text(encoding="utf-8")
    assert [figure.value for figure in Figure if f"`{figure.value}`" not in page] == []


def test_a_figure_is_spelt_with_its_unit():
    assert Figure.COST.spelt(1234.5, "EUR") == "1,234.50 EUR"
    assert Figure.COST.spelt(2) == "2.00"
    assert Figure.MAX_LINE_LOADING.spelt(80) == "80.0%"
