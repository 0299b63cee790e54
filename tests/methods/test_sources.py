"""Moments and stress drops from the envelopes: by hand, on known answers and on real records."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qlib
from qlib.core.bands import Band
from qlib.core.measuring.filters import band_passed
from qlib.core.measuring.spectra import band_power, plateau_excess
from qlib.core.statistics.resample import Replicates
from qlib.methods.envelopes.sources.brune import Spectra
from qlib.methods.envelopes.sources.result import Sources
from qlib.methods.sites.result import direction_cautions

OCTAVES_HZ = np.repeat(0.375 * 2.0 ** np.arange(7), 3)
F_HZ = OCTAVES_HZ * np.tile([7 / 9, 1, 11 / 9], 7)


def brune(mw, drop_mpa=3.0, kappa_s=0.04, fall_off=2):
    moment_nm = 10 ** (1.5 * np.array(mw)[:, None] + 9.1)
    corner_hz = 0.4906 * 3500 * (drop_mpa * 1e6 / moment_nm) ** (1 / 3)
    logs = np.log(moment_nm / (1 + (F_HZ / corner_hz) ** fall_off)) - np.pi * kappa_s * F_HZ
    return Spectra(F_HZ, logs, np.ones(logs.shape))


def table_of(spectra, shifts=(1e-4, -1e-4, 1e-4, -1e-4)):
    values = np.array([spectra.logs + shift for shift in (0, *shifts)])
    logs = Replicates(values, np.array(["all", *["site"] * len(shifts)]))
    stations = pd.Series(len(shifts), range(len(spectra.logs)))
    return Sources.of(spectra, logs, OCTAVES_HZ, 2).table(stations, 3.5)


def test_exact_spectra_give_back_kappa_moments_and_one_stress_drop():
    spectra = brune([3, 3.5, 4, 4.5])
    table = table_of(spectra)
    assert spectra.fit(2).kappa_s == pytest.approx(0.04, abs=2e-4)
    assert list(table.mw) == pytest.approx([3, 3.5, 4, 4.5], abs=0.002)
    assert list(table.stress_drop_mpa) == pytest.approx([3] * 4, rel=0.02)


def test_a_free_fall_off_is_found():
    fit = brune([3, 3.5, 4, 4.5], fall_off=2.6).fit(0)
    assert (fit.fall_off, fit.kappa_s) == pytest.approx((2.6, 0.04), rel=0.03)


def test_the_interval_of_mw_is_students_over_the_stations():
    table = table_of(brune([3.5, 4]), shifts=(0.1, -0.1, 0.1, -0.1))
    half = 3.182 * np.sqrt(3 / 4 * 4 * 0.1**2) / (1.5 * np.log(10))
    assert list(table.mw_high - table.mw) == pytest.approx([half] * 2, rel=0.01)


def test_without_a_plateau_the_interval_holds_any_likely_moment():
    spectra = brune([3, 3.5, 4, 7])
    spectra.logs[3, :6] = np.nan
    # From 1.2 Hz up the last event falls as f^-2, and a slight bend suggests a corner nearby.
    spectra.logs[3, 6:8] -= [0.3, 0.1]
    row = table_of(spectra).iloc[3]
    assert "extrapolated" in row.status and np.isnan(row.stress_drop_mpa)
    assert row.mw < 6.5 and row.mw_low < 7 < row.mw_high


def test_a_stress_drop_that_one_octave_decides_is_not_given():
    spectra = brune([3, 3.5, 4, 4.5] * 3)
    spectra.logs[3, -3:] += 1.5
    table = table_of(spectra)
    assert "moves with the bands" in table.status[3] and np.isnan(table.stress_drop_mpa[3])
    assert table.status[2] == "ok"


def test_the_excess_of_a_short_window_on_a_plateau_is_that_of_differentiated_noise():
    bands = qlib.Envelopes(bands_hz=[[0.33, 0.42], [0.5, 0.67], [0.8, 1]]).bands
    velocity = np.diff(np.random.default_rng(0).normal(size=800_001)) * 50
    velocity = band_passed(velocity, 50, Band(0.02, 2)).reshape(1, -1, 200)
    measured = np.log(band_power(velocity, 50, "hann", bands)).mean(axis=0)
    true = np.log([2 / 50 * (2 * np.pi * band.centre_hz) ** 2 for band in bands])
    assert measured - true == pytest.approx(plateau_excess(4, 50, bands), abs=0.08)


def test_a_site_term_that_differs_between_north_and_south_gets_a_caution():
    azimuth_deg = np.array([0, 10, 350, 20, 180, 170, 190, 200])
    wobble = np.array([0.1, -0.1, 0.05, -0.05] * 2)
    ratios = pd.concat(
        pd.DataFrame({"back_azimuth_deg": azimuth_deg, "log_ratio": np.repeat(logs, 4) + wobble})
        .assign(station=station, frequency_hz=3.0, epicentral_km=30)
        for station, logs in (("A", np.log([4, 2])), ("B", np.log([3, 3])))
    ).reset_index()  # fmt: skip
    found = direction_cautions(pd.DataFrame({"station": ["A", "B"], "frequency_hz": 3.0}), ratios)
    assert found[0].endswith("4 from the northern half, and 2 from the southern.") and not found[1]


def fitted(folder, **options):
    measured = qlib.measure(qlib.read_data(folder), [qlib.Envelopes(**options)])[0]
    return measured, *qlib.sources_and_sites(qlib.scattering(measured))


@pytest.mark.parametrize("bands_hz", [[1.5, 3, 6, 12, 24], [0.75, 1.5, 3, 6, 12]])
def test_loss_beneath_the_stations_makes_no_trend_of_stress_drop(shared, bands_hz):
    true = json.loads((shared / "truth" / "kappa.json").read_text())
    table = fitted(shared / "truth" / "kappa", bands_hz=bands_hz)[1].table
    mw = table.event.map(lambda event: true["events"][event]["mw"])
    assert (table.mw - mw).abs().max() < 0.07 and abs((table.mw - mw).mean()) < 0.04
    assert mw.between(table.mw_low, table.mw_high).all() and (table.mw_high - mw).max() < 0.2
    ok = table[table.status == "ok"]
    assert len(ok) >= 9 and ok.stress_drop_mpa.between(2, 4.5).all()
    assert ((ok.stress_drop_low < 3) & (ok.stress_drop_high > 3)).all()


def test_only_calibrated_stations_count(shared):
    row = fitted(shared / "cases" / "mw_credited_to_uncalibrated_stations")[1].table.iloc[0]
    assert row.stations == 2 and row.mw_low < 3.684 < row.mw_high


def test_ridgecrest_has_its_moment_tensors_mw_from_either_half_of_the_stations(shared):
    measured, sources, sites = fitted(shared / "recordings" / "ridgecrest-2019")
    assert sources.table.set_index("event").mw["38450263"] == pytest.approx(5.37, abs=0.15)
    assert "depend on where the events lie" in " ".join(sites.notes)
    first = measured.rows.station.isin(sorted(set(measured.rows.station))[::2])
    a, b = (
        qlib.sources_and_sites(qlib.scattering(replace(measured, rows=measured.rows[half])))[0]
        .table.set_index("event")
        for half in (first, ~first)
    )  # fmt: skip
    apart = (a.mw - b.mw).abs() / np.hypot(a.mw_high - a.mw, b.mw_high - b.mw)
    assert apart.count() > 15 and (apart > 1).mean() <= 0.1
