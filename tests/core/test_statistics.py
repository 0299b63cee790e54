"""Regression, resampling and the power law, against textbook answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qlib
from qlib.core.q.power_law import fit_power_law
from qlib.core.q.result import q_row
from qlib.core.statistics.interval import (
    Estimate,
    huber_mean,
    robust_deviation,
    tukey_weights,
    tukey_widening,
)
from qlib.core.statistics.regression import fit_lines, random_level_penalty, solve_terms
from qlib.core.statistics.resample import Jackknife
from qlib.core.statistics.search import fit_signed, minimum


@pytest.mark.parametrize("events", [12, 3000])  # the dense and the sparse path
def test_demeaned_regression_equals_one_with_dummy_columns(events):
    generator = np.random.default_rng(0)
    groups, levels = generator.integers(0, events, 400), generator.integers(0, 15, 400)
    groups[:200] %= 12
    x, y = generator.normal(size=(2, 400))
    dummies = [pd.get_dummies(codes).to_numpy(float) for codes in (groups, levels)]
    expected = np.linalg.lstsq(np.column_stack([x, *dummies]), y)[0][0]
    assert solve_terms(y, x, groups, levels).coefficients[0] == pytest.approx(expected)


def test_lines_equal_scipys():
    x, y = np.random.default_rng(0).normal(size=(2, 9))
    ours = fit_lines(pd.DataFrame({"g": 1, "x": x, "y": y}), ["g"], "x", "y").iloc[0]
    theirs = stats.linregress(x, y)
    assert [ours.slope, ours.slope_se, ours.r] == pytest.approx(
        [theirs.slope, theirs.stderr, theirs.rvalue]
    )


def test_jackknife_of_a_mean_is_students_interval():
    values = np.array([1.0, 2, 4, 8, 9])
    rows = pd.DataFrame({"event": list("abcde"), "site": "one"})
    estimate = Jackknife.of(rows, 0).apply(lambda keep: values[keep].mean()).estimate()
    assert estimate.interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_an_error_shared_by_a_station_is_not_averaged_away():
    generator = np.random.default_rng(0)
    rows = pd.DataFrame([(e, s) for e in range(30) for s in range(6)], columns=["event", "site"])
    sites = generator.normal(size=6)
    values = sites[rows.site] + 0.01 * generator.normal(size=180)
    estimate = Jackknife.of(rows, 0).apply(lambda keep: values[keep].mean()).estimate()
    assert (estimate.error, estimate.dof) == pytest.approx((stats.sem(sites), 5), rel=0.02)


def test_power_law_by_hand():
    law = fit_power_law([1, 4, 16], [100, 200, 400])
    assert (law.q0, law.n, law.at(9)) == pytest.approx((100, 0.5, 300))
    assert fit_power_law([2, 2], [100, 120]) is None


def test_a_negative_band_raises_the_power_law_and_is_not_dropped():
    f_hz, start = np.array([1.0, 2, 4, 8]), np.array([4.0, 0.5])
    exact = 1 / (100 * f_hz)
    design, rows = np.vander(np.log(f_hz), 2, True), np.array([exact, exact * [1, 1, 1, -1]])
    fitted = fit_signed(design, rows, np.full(4, 1e-3), start).coefficients
    assert fitted[0] == pytest.approx([np.log(100), 1])
    assert fitted[1, 1] > 1.1


@pytest.mark.parametrize(
    ("value", "status", "q", "q_low"),
    [
        (0.01, "ok", 100, 1 / 0.01196),
        (0.001, "unresolved", np.nan, 1 / 0.00296),
        (-0.01, "negative", np.nan, np.nan),
    ],
)
def test_status_follows_the_interval(value, status, q, q_low):
    row = q_row(1.0, Estimate(value, 0.001, 1e9), 10)
    assert row["status"] == status
    assert [row["q"], row["q_low"]] == pytest.approx([q, q_low], rel=1e-4, nan_ok=True)


def test_weights_and_a_penalty_equal_those_of_a_plain_fit():
    generator = np.random.default_rng(0)
    groups, levels = np.indices((6, 5)).reshape(2, -1)
    x, y = generator.normal(size=(2, 30))
    weights = generator.uniform(0.5, 2, 30)
    design = np.column_stack([x, np.eye(6)[groups], np.eye(5)[levels]])
    normal = design.T * weights @ design + np.diag([0] * 7 + [3] * 5)
    expected = np.linalg.solve(normal, design.T * weights @ y)
    fit = solve_terms(y, x, groups, levels, weights=weights, level_penalty=3)
    assert [*fit.coefficients, *fit.group_terms, *fit.level_terms] == pytest.approx(expected)


def test_a_row_without_weight_may_hold_anything_and_is_predicted():
    groups, levels = np.indices((3, 3)).reshape(2, -1)
    y = 10.0 * groups + levels
    y[0], y[1] = np.nan, y[1] + 5
    fit = solve_terms(y, None, groups, levels, weights=(np.arange(9) > 1) & (groups < 2))
    assert fit.residuals[1] == pytest.approx(5, abs=1e-5)
    assert np.isnan(fit.group_terms[2]) and np.isnan(fit.residuals[6:]).all()


def test_random_effects_are_shrunk_by_the_ratio_of_variances():
    generator = np.random.default_rng(0)
    groups, levels = np.indices((40, 30)).reshape(2, -1)
    sites = generator.normal(0, 0.2, 30)
    x, errors = generator.normal(0, 0.4, (2, 1200))
    penalty = random_level_penalty(x + groups + sites[levels] + errors, x, groups, levels)
    assert penalty == pytest.approx(errors.var() / sites.var(ddof=1), rel=0.2)


def test_the_search_finds_a_parabolas_minimum_between_nodes_or_says_that_it_is_at_an_end():
    grid = np.arange(8.0)
    least = minimum(np.array([(grid - 3.3) ** 2, np.sqrt(grid), -(grid**2)]))
    assert least.position == pytest.approx([3.3, 0, 7])
    assert least.of(np.tile(grid**2, (3, 1))) == pytest.approx([3.3**2, 0, 49])


def test_robust_statistics_of_normal_errors_and_of_one_outlier():
    errors = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert robust_deviation(3 * errors) == pytest.approx(3, rel=1e-3)
    assert tukey_weights(np.array([0, 4.685 / 2, 9])) == pytest.approx([1, 0.5625, 0], abs=1e-3)
    u = errors / 4.685
    assert tukey_widening(errors) == pytest.approx(np.mean((1 - u**2) ** 2) / 0.7578, rel=0.01)
    # The limit is 2, so 100 counts as 2 above the mean c: (1 + 2 + 3 + 4 - 4 c) + 2 = 0.
    assert huber_mean(np.array([1, 2, 3, 4, 100, np.nan])) == pytest.approx(3)


def test_a_band_that_one_record_gives_has_no_interval(dataset):
    (measured,) = qlib.measure(dataset, [qlib.CodaSpectral(bands_hz=[3, 6])])
    one = measured.used.query("frequency_hz == 6").record.iloc[0]
    table = qlib.coda_q(measured.keep(f"frequency_hz == 3 or record == {one}")).table
    assert table.status.tolist() == ["ok", "unresolved"] and table.records.tolist()[1] == 1
