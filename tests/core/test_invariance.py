"""What must not change any answer: gain, a shift in time, the order of records."""

import shutil
from dataclasses import replace

import numpy as np
import obspy
import pytest
from synthetic import altered

import qlib

METHODS = [
    (qlib.SDecay(), qlib.s_decay),
    (qlib.SDecay("paper"), qlib.s_decay),
    (qlib.LgDecay(min_distance_km=0), qlib.lg_decay),
    (qlib.CodaSpectral(), qlib.coda_q),
    (qlib.CodaEnvelope(), qlib.coda_q),
    (qlib.CodaNormS(), qlib.coda_norm),
    (qlib.CodaNormP("paper", window_s=3), qlib.coda_norm),
    (qlib.Envelopes(bands_hz=[3, 6]), lambda measured: qlib.scattering(measured).total),
]


def measure_all(folder):
    return qlib.measure(qlib.read_data(folder), [recipe for recipe, _ in METHODS])


def answers(measurements):
    tables = [estimate(m).table for m, (_, estimate) in zip(measurements, METHODS)]
    assert all(len(table) for table in tables)
    return np.concatenate([t[["inverse_q", "inverse_q_low"]].to_numpy().ravel() for t in tables])


@pytest.fixture(scope="module")
def expected(folder):
    return answers(measure_all(folder))


def test_gain(folder, tmp_path, expected):
    def amplify(stream):
        for trace in stream:
            trace.data *= -3

    assert answers(measure_all(altered(folder, tmp_path / "x", amplify))) == pytest.approx(expected)


def test_time_shift(folder, tmp_path, expected):
    shift_s = 86400 * 365 - 20.37  # puts the first origin before midnight and its S waves after

    def delay(stream):
        for trace in stream:
            trace.stats.starttime += shift_s

    moved = altered(folder, tmp_path / "x", delay)
    catalogue = obspy.read_events(folder / "events.xml")
    for item in (item for event in catalogue for item in event.origins + event.picks):
        item.time += shift_s
    catalogue.write(moved / "events.xml", "QUAKEML")
    assert answers(measure_all(moved)) == pytest.approx(expected, rel=1e-3)


def test_order_of_files_and_traces(folder, tmp_path, expected):
    shuffled = altered(folder, tmp_path / "x", lambda stream: stream.traces.reverse())
    for i, path in enumerate(sorted((shuffled / "waveforms").iterdir(), reverse=True)):
        shutil.move(path, shuffled / f"file {i}")
    assert answers(measure_all(shuffled)) == pytest.approx(expected)


def test_order_of_rows(folder, expected):
    shuffled = [replace(m, rows=m.rows.sample(frac=1, random_state=0)) for m in measure_all(folder)]
    assert answers(shuffled) == pytest.approx(expected)
