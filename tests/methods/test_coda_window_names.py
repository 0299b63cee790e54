"""The moving coda window is named as the program's, and the fixed lapse time as the study's."""

import pytest

import qlib
from qlib.core.display import readable


@pytest.fixture(scope="module")
def measured(dataset):
    recipes = [qlib.CodaNormS("paper", [3, 6], coef=coef) for coef in (2.5, 0)]
    return qlib.measure(dataset, recipes)


@pytest.fixture(scope="module")
def results(measured):
    return [qlib.coda_norm(one) for one in measured]


def test_measurements_and_results_name_their_window(measured, results):
    names = ["the program's moving window", "the study's fixed lapse time"]
    for one, result, name in zip(measured, results, names):
        assert result.title == f"Coda normalisation of S, {name}"
        assert name in repr(one) and name in repr(result)
        assert set(result.table.estimator) == {"paper"}


def test_a_skipped_result_names_its_window(dataset):
    (none,) = qlib.measure(dataset, [qlib.CodaNormP("paper", [3], max_distance_km=0.1)])
    result = qlib.coda_norm(none)
    assert result.skipped and result.title.endswith("the program's moving window")


def test_a_table_does_not_guess_the_window(results):
    names = set(readable(results[1].table).Method)
    assert names == {"Coda normalisation of S, the program's recipe"}


def test_the_choices_tell_the_two_apart(measured, results):
    table = qlib.vary_choices(measured, results)
    assert set(table.variant) == {"paper", "paper, fixed lapse time"}
    texts = {text.get_text() for text in qlib.plot.choices(table, 3, "synthetic").axes[0].texts}
    assert {"the program's moving window", "the study's fixed lapse time"} <= texts
    assert "as we read the study" not in texts


def test_a_long_legend_fits_its_figure(results):
    figure = qlib.plot.q_results(results)
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width
