"""Amplitudes, windows and errors, on made-up records whose answers are known by hand."""

from dataclasses import replace

import numpy as np
import pytest

import qlib
from qlib.core.measuring.coda import decay_row
from qlib.core.measuring.filters import envelope_energy
from qlib.core.measuring.recipe import Window
from qlib.records.record import Record

RATE_HZ = 100.0
TIME_S = np.arange(-6000, 14000) / RATE_HZ


@pytest.fixture
def record_of(dataset):
    """A vertical record with P picked at 20 s and S at 30 s."""

    def make(samples, **changes):
        picks = dict(p_s=20.0, s_s=30.0, p_from="pick", s_from="pick", distance_km=100.0)
        return Record(replace(dataset.pairs[0], **picks | changes), RATE_HZ, -60.0, {"Z": samples})

    return make


def white_noise():
    return np.random.default_rng(0).normal(size=len(TIME_S))


def test_noise_is_taken_out_in_power(record_of):
    record = record_of(white_noise())
    (noise,) = record.window("Z", *record.noise_span_s("Z", 5.0))
    record.samples["Z"][(TIME_S >= 30) & (TIME_S < 35)] = 3 * noise
    paper, advised = (
        qlib.SDecay(estimator, bands_hz=[6]).transient(record, "Z", Window(30, 5), "hann", 1)[0]
        for estimator in ("paper", "recommended")
    )
    assert advised["snr"] == pytest.approx(3)
    assert advised["amplitude"] / paper["amplitude"] == pytest.approx((8 / 9) ** 0.5)


def test_the_line_through_four_points():
    # The slope is -3/5 and the residuals ±0.1 and ±0.3, so its variance is 0.2 / 2 / 5.
    row = decay_row(np.array([20.0, 21, 22, 23]), np.array([0.0, -1, -1, -2]), 3.0)
    assert row["inverse_q"] == pytest.approx(0.6 / (6 * np.pi))
    assert row["inverse_q_se"] == pytest.approx(0.02**0.5 / (6 * np.pi))
    assert (row["r"], row["weight_s2"]) == pytest.approx((-3 / 10**0.5, 5))


def test_the_energy_of_a_sine_is_half_its_amplitude_squared():
    spectrum = np.fft.rfft(4 * np.sin(2 * np.pi * 5 * np.arange(1000) / RATE_HZ))
    energy = envelope_energy(spectrum[None], 0.1, np.ones(501), np.array([2.0, 5.03]))
    assert energy == pytest.approx([8, 8])


def test_lg_lies_between_the_tapers_of_its_window(record_of):
    # From 360 km, 3.6 and 3.0 km/s arrive at 100 and 120 s; a second is added in front.
    window = qlib.LgDecay().windows(record_of(white_noise(), epicentral_km=360.0))["Lg"]
    assert window.start_s + 0.05 * window.length_s == pytest.approx(99)
    assert window.start_s + 0.95 * window.length_s == pytest.approx(120)


def test_the_weaker_of_s_and_coda_is_set_against_the_noise(record_of):
    amplitude = np.select([TIME_S < 20, TIME_S < 50], [1, 20], 5)
    record = record_of(amplitude * np.sin(2 * np.pi * 6 * TIME_S))
    (row,) = qlib.CodaNormS("paper", bands_hz=[6], component="vertical").rows(record)
    found = row["amplitude"], row["coda_amplitude"], row["snr"]
    assert found == pytest.approx((20 / 2**0.5, 5 / 2**0.5, 5), rel=1e-3)


def test_the_signal_to_noise_of_a_spectrum_is_one_of_amplitudes(record_of):
    rows = qlib.SSpectrum().rows(record_of(white_noise() * np.where(TIME_S < 20, 1, 10)))
    assert np.median([row["snr"] for row in rows]) == pytest.approx(10, rel=0.1)
