"""Spectra and response removal, against Parseval's theorem and ObsPy."""

import numpy as np
import obspy
import pytest
from scipy import signal

import qlib
from qlib.core.bands import Band, make_bands
from qlib.core.measuring.filters import band_passed
from qlib.core.measuring.spectra import TAPERS, band_power, fourier_amplitude, power_density
from qlib.methods.s_decay.recipe import andrews_corner_hz
from qlib.records.deconvolve import detrend


@pytest.mark.parametrize("taper", TAPERS)
@pytest.mark.parametrize("components", [1, 3])
def test_white_noise_has_its_known_density(taper, components):
    samples = 3 * np.random.default_rng(0).normal(size=(components, 400, 500))
    density = band_power(samples, 100, taper, make_bands([6, 12]))
    assert np.exp(np.log(density).mean(axis=0)) == pytest.approx(2 * 9 / 100, rel=0.05)


@pytest.mark.parametrize("length_s", [4, 10])
def test_an_impulse_has_its_area_as_amplitude_in_any_window(length_s):
    samples = np.zeros(100 * length_s)
    samples[200] = 5
    f_hz, density = power_density(samples, 100, "cosine10")
    assert fourier_amplitude(density[f_hz > 3], length_s, 100, "cosine10") == pytest.approx(
        0.05, rel=0.01
    )


def test_andrews_finds_a_brune_corner():
    f_hz = np.arange(1, 400_000) * 0.005
    assert andrews_corner_hz(f_hz, (f_hz / (1 + (f_hz / 3) ** 2)) ** 2) == pytest.approx(
        3, rel=0.01
    )


def test_velocity_equals_obspys_on_obspys_own_example(tmp_path):
    stream, inventory = obspy.read(), obspy.read_inventory()
    stream.write(tmp_path / "rjob.mseed", "MSEED")
    inventory.write(tmp_path / "stations.xml", "STATIONXML")
    (tmp_path / "events.csv").write_text(
        "event,time,lat,lon,depth\nx,2009-08-24T00:20:05,47.7,12.7,8"
    )
    record = qlib.load_record(qlib.read_data(tmp_path, units="counts"), "x", "RJOB")
    theirs = stream.select(component="Z")[0]
    theirs.remove_response(inventory, "VEL", None, (0.025, 0.05, 40, 46), taper_fraction=0.03)
    ours, theirs.data = obspy.Trace(record.samples["Z"], {"delta": 0.01}), theirs.data[50:-50]
    ours, theirs = (t.filter("bandpass", freqmin=1, freqmax=20).data[300:] for t in (ours, theirs))
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()


@pytest.mark.parametrize("bands_hz", [[], [0], [-1, 2], [2, 2], [[3, 1]], "12", [[1, 2, 3]]])
def test_impossible_bands_are_refused(bands_hz):
    with pytest.raises(qlib.InputError, match="bands_hz"):
        qlib.SDecay(bands_hz=bands_hz)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 10])
@pytest.mark.parametrize(
    "rate_hz, band", [(20, (0.1, 20)), (100, (0.1, 20)), (100, (6, 18)), (1000, (0.5, 1.5))]
)
def test_the_band_pass_is_scipys(order, rate_hz, band):
    design = (band, "bandpass") if band[1] < rate_hz / 2 else (band[0], "highpass")
    sections = signal.butter(order, *design, fs=rate_hz, output="sos")
    for shape in [(1,), (64,), (65,), (3, 20001)]:
        samples = np.random.default_rng(0).normal(5, size=shape)
        expected = signal.sosfilt(sections, samples)
        found = band_passed(samples, rate_hz, Band(*band), order)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("shape", [(1,), (2,), (501,), (3, 4, 50)])
def test_detrending_is_scipys(shape):
    samples = np.random.default_rng(0).normal(5, size=shape).cumsum(axis=-1)
    np.testing.assert_allclose(detrend(samples), signal.detrend(samples), rtol=0, atol=1e-9)
