"""What the estimators give beside their answers, on input whose answer is known by hand."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from synthetic import exact_decay, exact_envelopes

import qlib
from qlib.methods.coda_norm.estimator import CodaCurve

KM = np.random.default_rng(0).uniform(10, 100, (8, 6))


def test_a_station_is_suspect_by_its_distance_from_the_median_station():
    sites = np.array([0, 0, 0, 0, 2.5, 3.5])  # 12 and 33 times
    notes = qlib.s_decay(exact_decay(KM, {3.0: 0.01}, sites), vs_km_s=3.5).notes
    assert [note for note in notes if "check the response" in note][0].endswith(": S05.")


def test_a_record_that_is_too_strong_is_drawn_above_the_line():
    sites = np.zeros(KM.shape)
    sites[0, 0] = 1
    rows = qlib.s_decay(exact_decay(KM, {3.0: 0.01}, sites), vs_km_s=3.5, terms="event").rows
    assert rows.reduced[0] - rows.fitted[0] == pytest.approx(5 / 6, abs=0.05)


def test_shifted_points_keep_their_intervals():
    result = qlib.s_decay(exact_decay(KM, {3.0: 0.01}, np.cos(KM) / 10), vs_km_s=3.5)
    ax, row = result.plot(Figure().subplots(), shift=1.1), result.table.iloc[0]
    assert ax.collections[0].get_segments()[0] == pytest.approx(
        np.array([[3.3, row.q_low], [3.3, row.q_high]])
    )
    assert ax.lines[0].get_xydata()[0] == pytest.approx([3.3, row.q])


@pytest.mark.parametrize("spans", [{}, {"decay_start_s": [25, 35], "decay_end_s": [55, 65]}])
def test_a_coda_is_extrapolated_with_its_q(spans):
    columns = dict(lapse_s=[30.0, 50.0], frequency_hz=3, coda_inverse_q=1 / 200, weight_s2=1)
    fall = CodaCurve.of(pd.DataFrame(columns | spans), 45).fall(np.ones(2, bool))
    assert fall == pytest.approx(np.pi * 3 / 200 * np.array([15, -5]))


def test_each_event_has_the_medium_that_made_it():
    measured = exact_envelopes(KM, 60, 0.1, np.random.default_rng(0))
    events = qlib.scattering(measured, "by_event").details["events"]
    assert list(events.q_intrinsic) == pytest.approx([2 * np.pi * 3 / 0.1] * 8, rel=0.01)
    assert list(events.q_scattering) == pytest.approx([2 * np.pi * 3 * 60 / 3.5] * 8, rel=0.02)
