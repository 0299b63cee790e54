"""The width of each kind of interval, against a textbook formula or against repeated draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import exact_decay, exact_envelopes

import qlib
from qlib.core.q.pooled import averaged_result
from qlib.core.q.power_law import fit_power_law
from qlib.core.statistics.resample import Jackknife, Replicates
from qlib.methods.sites.result import mean_ratios

VALUES = np.array([1.0, 1.2, 0.9, 1.5, 1.1])


def students(values):
    return list(stats.ttest_1samp(values, 0).confidence_interval())


def limits(result, band=0):
    return list(result.table.loc[band, ["inverse_q_low", "inverse_q_high"]])


def noisy(measured, generator, scatter):
    factor = np.exp(generator.normal(0, scatter, len(measured.rows)))
    return replace(measured, rows=measured.rows.assign(amplitude=measured.rows.amplitude * factor))


def test_a_single_fit_has_the_interval_of_its_line():
    km = np.array([[10.0, 25, 40, 55, 70, 90]])
    measured = noisy(exact_decay(km, {3.0: 0.01}, estimator="paper"), np.random.default_rng(0), 0.1)
    line = stats.linregress(km[0], np.log(measured.rows.amplitude * km[0]))
    slopes = line.slope + np.array([1, -1]) * stats.t.ppf(0.975, 4) * line.stderr
    result = qlib.s_decay_by_event(measured, vs_km_s=3.5)
    assert limits(result) == pytest.approx(-slopes * 3.5 / (np.pi * 3))


@pytest.mark.parametrize("mean", ["inverse", "geometric", "arithmetic"])
def test_averaged_fits_have_students_interval(mean):
    measured = exact_decay(np.array([[10.0]]), {3.0: 0.01}, estimator="paper")
    fits = pd.DataFrame({"frequency_hz": 3.0, "inverse_q": 1 / (100 * VALUES), "kept": True})
    q = 100 * VALUES
    expected = {
        "inverse": students(1 / q),
        "geometric": np.exp(students(-np.log(q))),
        "arithmetic": np.array(students(q)) / q.mean() ** 2,  # the same relative width as Q's
    }
    result = averaged_result(measured, measured.rows, fits, mean)
    assert limits(result) == pytest.approx(list(expected[mean]))


def test_the_studies_power_law_has_the_errors_of_its_line():
    f_hz = np.array([1.5, 3, 6, 12, 24])
    q = 100 * f_hz**0.7 * VALUES
    law, line = fit_power_law(f_hz, q), stats.linregress(np.log(f_hz), np.log(q))
    t = stats.t.ppf(0.975, 3)
    assert law.q0_high / law.q0 == pytest.approx(np.exp(t * line.intercept_stderr))
    assert law.n - law.n_low == pytest.approx(t * line.stderr)
    assert law.sigma_log10_q0 == pytest.approx(line.intercept_stderr / np.log(10))


def test_coda_q_and_its_power_law_at_one_station_have_students_intervals():
    rows = pd.DataFrame(
        dict(event=f"E{i}", site="A", station="A", frequency_hz=f_hz, inverse_q=value / 100 / f_hz)
        for i, value in enumerate(VALUES)
        for f_hz in (2.0, 4.0)
    ).assign(weight_s2=1.0, reason="", lapse_start_s=20.0, lapse_end_s=60.0)
    result = qlib.coda_q(qlib.Measurements("coda_spectral", "recommended", "synthetic", (), rows))
    assert limits(result) == pytest.approx(students(VALUES / 200))
    relative_error = stats.sem(VALUES) / VALUES.mean()
    assert result.power_law.sigma_log10_q0 * np.log(10) == pytest.approx(relative_error, rel=0.05)


def test_a_records_own_error_is_counted_once():
    values = np.random.default_rng(0).normal(size=(6, 6)) + np.arange(6) + np.arange(6)[:, None]
    rows = pd.DataFrame(np.ndindex(6, 6), columns=["event", "site"])
    estimate = Jackknife.of(rows, 0).apply(lambda keep: values.ravel()[keep].mean()).estimate()
    events, sites = stats.sem(values.mean(axis=1)) ** 2, stats.sem(values.mean(axis=0)) ** 2
    assert estimate.error**2 == pytest.approx(events + sites - stats.sem(values.ravel()) ** 2)
    assert estimate.dof == pytest.approx(5 * (events + sites) ** 2 / (events**2 + sites**2))


def test_a_shared_error_adds_in_squares():
    resampled = Replicates(np.array([5.0, 5 + 3, 5 - 3]), np.array(["all", "event", "event"]))
    assert resampled.estimate() == pytest.approx((5, 3, 1))
    assert resampled.with_shared(np.array([4.0])).estimate() == pytest.approx((5, 5, 625 / 81))


def test_a_pooled_slope_has_the_error_of_least_squares():
    generator = np.random.default_rng(0)
    km = generator.uniform(10, 100, (20, 15))
    exact = exact_decay(km, {3.0: 0.01})
    results = [qlib.s_decay(noisy(exact, generator, 0.2), vs_km_s=3.5, terms="event") for _ in km]
    spread_km = np.sqrt(((km - km.mean(axis=1, keepdims=True)) ** 2).sum())
    expected = 2 * stats.t.ppf(0.975, 28) * 0.2 / spread_km * 3.5 / (np.pi * 3)
    assert np.mean([np.diff(limits(r)) for r in results]) == pytest.approx(expected, rel=0.15)


def test_scattering_intervals_are_as_wide_as_repeated_draws_scatter():
    generator = np.random.default_rng(0)
    km = generator.uniform(10, 80, (14, 12))
    media = [qlib.scattering(exact_envelopes(km, 60, 0.1, generator, 0.6)) for _ in range(40)]
    # The draws follow the formula exactly, so its allowance comes off.
    allowed = {"intrinsic": 5e-4 / (2 * np.pi * 3), "scattered": 0.016 * 3.5 / (2 * np.pi * 3 * 60)}
    for name, allowance in allowed.items():
        table = pd.concat(getattr(medium, name).table for medium in media)
        errors = (table.inverse_q_high - table.inverse_q_low) / (2 * stats.t.ppf(0.975, 24))
        stated = np.sqrt(np.mean(errors**2) - allowance**2)
        assert stated == pytest.approx(table.inverse_q.std(), rel=0.3)


def test_without_scatter_the_formulas_error_is_all_that_is_left():
    generator = np.random.default_rng(0)
    medium = qlib.scattering(exact_envelopes(generator.uniform(10, 80, (8, 6)), 60, 0.1, generator))
    row = medium.table.iloc[0]
    assert row.mean_free_path_km == pytest.approx(60, rel=0.01)
    assert np.log(row.mean_free_path_high / row.mean_free_path_km) == pytest.approx(0.031, rel=0.1)
    absorption = 2 * np.pi * 3 * np.array(limits(medium.intrinsic))
    assert absorption == pytest.approx([0.1 - 0.00098, 0.1 + 0.00098], abs=2e-4)


def test_a_site_ratio_has_students_interval_or_its_one_records():
    rows = pd.DataFrame({"station": list("AAAAAB"), "log_ratio": [*VALUES, 0.0]})
    table = mean_ratios(rows.assign(frequency_hz=1.0, log_error=0.1))
    expected = np.array([students(VALUES), [-0.196, 0.196]])
    assert np.log(table[["low", "high"]].to_numpy()) == pytest.approx(expected)


def test_the_ratio_of_two_q_has_fiellers_interval():
    def result(inverse_q, half):
        row = dict(frequency_hz=3.0, status="ok", inverse_q=inverse_q)
        table = pd.DataFrame([row | {"inverse_q_low": inverse_q - half}])
        return {"all": qlib.QResult("coda_norm_s", "recommended", "synthetic", table, table)}

    row = qlib.qs_over_qp(result(0.005, 0.001), result(0.01, 0.003)).iloc[0]
    assert row.low < row.qs_over_qp == 2 < row.high
    for ratio in (row.low, row.high):
        assert abs(0.01 - ratio * 0.005) == pytest.approx(np.hypot(0.003, ratio * 0.001))
