"""Coda ratios and event magnitudes from tables whose answers are known by hand."""

import numpy as np
import pandas as pd
import pytest

from qlib.methods.factorisation.event_mw import event_mw
from qlib.methods.sites import lapse
from qlib.methods.sites.inversion import _one_frequency
from qlib.methods.sites.result import mean_ratios


def coda(station, site, start_s, length_s, decay, qc=300.0):
    """A row at 2 Hz, whose spectrum at the origin time is wrong."""
    lapse_s = lapse.centres_s(start_s, length_s)
    row = {"event": "e", "station": station, "frequency_hz": 2.0, "first_lapse_s": lapse_s[0]}
    row |= {"qc": qc, "horizontal": qc, "scatter": 0.1, "log_error": 0.5}
    return row | dict(zip(lapse.COLUMNS, np.log(site) + decay(lapse_s)))


def test_windows_lie_inside_the_coda_and_on_one_grid():
    assert list(lapse.centres_s(30, 60)) == [37.5, 45, 52.5, 60, 67.5, 75, 82.5]
    assert list(lapse.centres_s(31, 30)) == [45, 52.5]


def test_any_shared_decay_cancels_whatever_the_records_own_q():
    def decay(t):
        return -np.sqrt(t) + np.sin(t)

    # C shares no window with A, but B shares some with both.
    spans = [("A", 1, 30, 30, decay, 319), ("B", 4, 30, 60, decay, 599), ("C", 2, 65, 60, decay)]
    rows = pd.DataFrame([coda(*span) for span in spans])
    found, y = lapse.ratios(rows, "A"), lapse.levels(rows).y
    assert list(np.exp(found.log_ratio)) == pytest.approx([1, 4, 2])
    assert list(np.exp(y - y[0])) == pytest.approx([1, 4, 2])
    assert list(found.windows) == [3, 3, 0]
    # All of A's coda and half of B's, on two components; and C's own error with A's.
    assert list(found.log_error[1:]) == pytest.approx([0.1 * np.sqrt(1 / 2 + 1), 0.5 * np.sqrt(2)])


def test_coda_q_bridges_a_gap_between_codas():
    def decay(t):
        return -np.pi * 2 * t / 300 - np.log(t)

    rows = pd.DataFrame([coda("A", 1, 30, 60, decay), coda("B", 3, 140, 60, decay)])
    assert np.exp(lapse.ratios(rows, "A").log_ratio[1]) == pytest.approx(3)


def test_a_hopeless_record_moves_no_site_term():
    ratios = np.log([4, 4.2, 3.8, 4, 400])
    rows = pd.DataFrame({"event": list("abcde"), "station": "B", "y": ratios, "frequency_hz": 1.0})
    rows = rows.assign(log_ratio=ratios, log_error=[0.1, 0.1, 0.1, 0.1, 5])
    band = pd.concat([rows, rows.assign(station="A", y=0.0, log_error=0.1)], ignore_index=True)
    for table in (mean_ratios(rows, weighted=True), _one_frequency(band, "A", 0, True).sites):
        assert table.amplification.item() == pytest.approx(4, rel=0.01)
        assert table.high.item() < 5
    assert mean_ratios(rows).amplification.item() > 10


def test_weighted_ratios_have_intervals_of_the_right_width():
    generator, errors = np.random.default_rng(0), np.tile([0.1, 0.1, 0.3, 1.0], 3)
    total = np.hypot(errors, 0.2)
    rows = pd.DataFrame({"station": np.repeat(range(2000), 12), "log_error": np.tile(errors, 2000)})
    rows = rows.assign(frequency_hz=1.0, log_ratio=generator.normal(0, np.tile(total, 2000)))
    table = mean_ratios(rows, weighted=True)
    assert ((table.low < 1) & (table.high > 1)).mean() == pytest.approx(0.95, abs=0.02)
    best = 2.201 / np.sqrt((1 / total**2).sum())  # Student's t for 11 degrees of freedom
    assert np.log(table.high / table.amplification).mean() == pytest.approx(best, rel=0.1)


def magnitudes(mw, error):
    table = pd.DataFrame(mw).rename_axis(index="event", columns="station").melt(ignore_index=False)
    half = 1.96 * np.broadcast_to(error, np.shape(mw)).T.ravel()
    table = table.assign(mw=table.value, mw_low=table.value - half, mw_high=table.value + half)
    return table.dropna().reset_index()


def test_an_event_that_only_a_basin_recorded_loses_the_basins_term():
    mw = np.add.outer([4, 4.5, 5, 2.5], [0.6, -0.2, -0.2, -0.2])
    mw[3, 1:] = np.nan
    events, terms = event_mw(magnitudes(mw, 0.02))
    assert list(events.mw) == pytest.approx([4, 4.5, 5, 2.5], abs=0.005)
    assert terms[0] == pytest.approx(0.6, abs=0.005)


def test_one_event_has_students_interval_and_one_station_has_none():
    events, _ = event_mw(magnitudes([[3.8, 4.0, 4.2]], 0.01))
    assert list(events.iloc[0]) == pytest.approx(
        4 + np.array([0, -1, 1]) * 4.303 * 0.2 / 3**0.5, abs=1e-3
    )
    assert event_mw(magnitudes([[4.0, 4.1, 3.9, 9]], [0.05, 0.05, 0.05, 3]))[0].mw[0] < 4.02
    alone, _ = event_mw(magnitudes([[4.0], [3.0]], 0.05))
    assert list(alone.mw) == pytest.approx([4, 3]) and alone.mw_high.isna().all()


def test_the_interval_of_an_events_mw_holds():
    generator, covered = np.random.default_rng(0), []
    for _ in range(200):
        error = generator.choice([0.05, 0.4], (6, 10))
        mw = generator.normal(0, 0.2, 10) + generator.normal(0, np.hypot(error, 0.08))
        mw[0, 2:] = np.nan
        events, _ = event_mw(magnitudes(mw, error))
        covered.append((events.mw_low < 0) & (events.mw_high > 0))
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.04)
