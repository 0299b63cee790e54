"""Regression, resampling and the power law, against textbook answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qlib.estimate.q.power_law import fit_power_law, fit_signed
from qlib.estimate.result import q_row
from qlib.estimate.statistics.regression import Estimate, fit_lines, solve_terms
from qlib.estimate.statistics.resample import jackknife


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
    estimate = jackknife(lambda keep: np.array([values[keep].mean()]), rows, 0).estimate(0)
    assert estimate.interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_an_error_shared_by_a_station_is_not_averaged_away():
    generator = np.random.default_rng(0)
    rows = pd.DataFrame([(e, s) for e in range(30) for s in range(6)], columns=["event", "site"])
    sites = generator.normal(size=6)
    values = sites[rows.site] + 0.01 * generator.normal(size=180)
    estimate = jackknife(lambda keep: np.array([values[keep].mean()]), rows, 0).estimate(0)
    assert (estimate.error, estimate.dof) == pytest.approx((stats.sem(sites), 5), rel=0.02)


def test_power_law_by_hand():
    law = fit_power_law([1, 4, 16], [100, 200, 400])
    assert (law.q0, law.n, law.at(9)) == pytest.approx((100, 0.5, 300))
    assert fit_power_law([2, 2], [100, 120]) is None


def test_a_negative_band_raises_the_power_law_and_is_not_dropped():
    f_hz, start = np.array([1.0, 2, 4, 8]), np.array([4.0, 0.5])
    exact = 1 / (100 * f_hz)
    fitted = fit_signed(f_hz, np.array([exact, exact * [1, 1, 1, -1]]), np.full(4, 1e-3), start)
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
