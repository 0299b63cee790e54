"""Coda factorisation, moments and site response."""

from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy import signal
from synthetic import altered, simulate, small

import qlib
from qlib.methods.factorisation.moments import moment_per_area
from qlib.methods.factorisation.wavelet import minimum_phase
from qlib.simulate.folder import true_values
from qlib.simulate.networks import resonance, scattering_network

TIME_S = np.arange(200) / 50


def brune(delay_s=0.0):
    return np.maximum(TIME_S + 0.02 - delay_s, 0) * np.exp(-(TIME_S - delay_s) / 0.12)


def recovered(pulse, folder):
    """The time function found in a coda that is this pulse's velocity, repeated at random."""
    generator, time_s = np.random.default_rng(0), np.arange(-120, 130, 0.02)
    white = generator.normal(size=(3, len(time_s)))
    f_hz = np.fft.rfftfreq(len(time_s), 0.02)
    coda = np.fft.irfft(np.fft.rfft(white) * np.fft.rfft(pulse, len(time_s)) * 2j * np.pi * f_hz)
    coda *= (time_s > 10) * np.exp(-0.03 * time_s) / np.maximum(time_s, 10)
    coda += 1e-7 * generator.normal(size=coda.shape)
    origin = obspy.UTCDateTime(2020, 1, 1, 0, 0, 7)
    header = {"station": "A", "delta": 0.02, "starttime": origin - 120}
    traces = [obspy.Trace(x, header | {"channel": f"HH{c}"}) for c, x in zip("ZNE", coda)]
    obspy.Stream(traces).write(folder / "a.mseed", "MSEED")
    (folder / "events.csv").write_text(f"event,time,lat,lon,depth\ne,{origin},45.3,10,10")
    (folder / "stations.csv").write_text("station,lat,lon\nA,45,10")
    record = qlib.load_record(qlib.read_data(folder, units="m/s"), "e", "A")
    return qlib.CodaFactorisation().steps(record).source_time_function()[1][: len(pulse)]


def likeness(a, b):
    return np.correlate(a, b, "full").max() / np.sqrt((a @ a) * (b @ b))


def test_minimum_phase_reflects_a_zero_into_the_unit_circle():
    spectrum = np.abs(np.fft.rfft([1.0, 2.0], 256))
    assert np.fft.irfft(np.exp(minimum_phase(np.log(spectrum))))[:3] == pytest.approx([2, 1, 0])


def test_a_minimum_phase_pulse_comes_back(tmp_path):
    assert likeness(recovered(brune(), tmp_path), brune()) > 0.95


def test_two_pulses_come_back_with_the_larger_first(tmp_path):
    true, mirrored = brune() / 2 + brune(0.8), brune() + brune(0.8) / 2
    found = recovered(true, tmp_path)
    assert likeness(found, mirrored) > 0.95 and likeness(found, true) < 0.9


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Mw 4.5 at a rock station S01, a resonant one beside it and one farther off."""
    scenario = small(8, 3, site_scatter=0, before_s=90, coda_s=110, radius_km=50)
    rock, _, far = scenario.receivers
    soil = replace(
        rock,
        code="SOIL",
        latitude=rock.latitude + 0.003,
        site=resonance(3, 5),
        site_vertical=np.ones_like,
    )
    sources = [replace(source, mw=4.5) for source in scenario.sources]
    far = replace(far, latitude=rock.latitude - 0.35, longitude=rock.longitude)
    scenario = replace(scenario, sources=sources, receivers=[rock, soil, far])
    return simulate(scenario, tmp_path_factory.mktemp("sites") / "data")


@pytest.fixture(scope="module")
def spectra(folder):
    return qlib.measure(qlib.read_data(folder), [qlib.CodaFactorisation(), qlib.SSpectrum()])


def test_the_corrected_coda_is_stationary_in_each_band(folder):
    dataset, changes = qlib.read_data(folder), []
    for event in dataset.events.event:
        steps = qlib.CodaFactorisation().steps(qlib.load_record(dataset, event, "S01"))
        raw = steps.record.window(steps.codes, *steps.coda)
        for band in ((0.5, 1), (1, 2), (2, 4), (4, 8), (8, 16)):
            power = (
                signal.sosfiltfilt(
                    signal.butter(4, band, "band", fs=50, output="sos"), [raw, steps.stationary]
                )
                ** 2
            )
            changes.append(
                np.log(power[..., -1000:].mean(axis=(1, 2)) / power[..., :1000].mean(axis=(1, 2)))
            )
    before, after = np.exp(np.reshape(changes, (8, 5, 2)).mean(axis=0)).T
    assert (before < 0.1).all() and after == pytest.approx(1, abs=0.15)


def test_the_scale_by_hand():
    # ρ · 10π ρ β⁵ · π l vs² / 4 with ρ = β = vs = 1000 and l = 1000 (SI).
    assert moment_per_area(1, 1, 1000, 1) == pytest.approx(np.pi * np.sqrt(2.5) * 1e15)


def test_both_scalings_give_the_moment(spectra):
    by_constants = qlib.moments(spectra[0])
    assert by_constants.table.mw.median() == pytest.approx(4.5, abs=0.06)
    assert by_constants.table.mean_free_path_km.median() == pytest.approx(100, rel=0.5)
    longer = qlib.moments(spectra[0], mean_free_path_km=1000)
    assert list(longer.table.mw - by_constants.table.mw) == pytest.approx([1 / 3] * 24)
    known = qlib.moments(spectra[0], known_event="E002", known_mw=5.0, mean_free_path_km=1)
    assert list(known.table.query("event == 'E002'").mw) == pytest.approx([5] * 3)
    assert known.table.mw.median() == pytest.approx(5, abs=0.1)
    with pytest.raises(qlib.InputError, match="Did you mean 'E00"):
        qlib.moments(spectra[0], known_event="E00", known_mw=5)


def test_every_site_method_finds_the_resonance(spectra):
    coda, direct = spectra
    results = [qlib.site_ratio(m, "XX.S01") for m in spectra] + [qlib.hvsr(m) for m in spectra]
    for result in [*results, qlib.generalised_inversion(direct, "XX.S01")]:
        soil = result.table.query("station == 'XX.SOIL'")
        at_peak, above = (
            soil[soil.frequency_hz.between(*f)].amplification for f in ((2.5, 3.6), (10, 17))
        )
        assert (at_peak.mean(), above.mean()) == pytest.approx((4.8, 1), rel=0.2)
    assert "XX.S03" not in set(results[1].table.station)  # too far for the ratio of S


def test_without_a_reference_the_mean_is_one(spectra):
    result = qlib.site_ratio(spectra[0])
    curves = result.table.pivot(
        index="frequency_hz", columns="station", values="amplification"
    ).dropna()
    assert curves.prod(axis=1).to_numpy() == pytest.approx(1, abs=1e-4)
    assert "geometric mean of all stations" in result.notes[0]


def test_a_resonant_reference_can_be_corrected_for(spectra):
    distorted, own = (qlib.site_ratio(spectra[0], name) for name in ("XX.SOIL", "XX.S01"))
    at_peak = "station == 'XX.S03' and 2.8 < frequency_hz < 3.2"
    assert distorted.table.query(at_peak).amplification.max() < 0.3
    corrected = qlib.corrected_for_reference(distorted, own).table.query(at_peak)
    assert corrected.amplification.between(0.85, 1.15).all() and set(corrected.reference) == {
        "XX.S01"
    }


def test_the_studys_site_curves_carry_a_caution(folder, spectra):
    (paper,) = qlib.measure(qlib.read_data(folder), [qlib.CodaFactorisation("paper")])
    for reference in ("XX.S01", ""):
        assert qlib.site_ratio(paper, reference).table.caution.str.contains("own coda Q").all()
        assert "own coda Q" not in qlib.site_ratio(spectra[0], reference).table.to_string()


def test_a_medium_scales_the_moments_of_a_coda_that_is_scattered_many_times(tmp_path):
    scenario = scattering_network(np.random.default_rng(0), 5, 5, 50, 0, before_s=60, coda_s=70)
    sources = [replace(source, mw=3.6) for source in scenario.sources]
    dataset = qlib.read_data(simulate(replace(scenario, sources=sources), tmp_path / "data"))
    envelopes = qlib.Envelopes(bands_hz=[0.375, 0.75, 1.5], length_s=90)
    coda, envelopes = qlib.measure(dataset, [qlib.CodaFactorisation(), envelopes])
    medium = qlib.scattering(envelopes, intervals=False)
    result = qlib.moments(coda, medium=medium)
    assert list(result.by_event().mw) == pytest.approx([3.6] * 5, abs=0.1)
    other = qlib.moments(coda, medium=medium, mean_free_path_km=5, vs_km_s=3)
    assert list(other.table.mw) == pytest.approx(list(result.table.mw))
    with pytest.raises(qlib.InputError, match="resolved in no band"):
        qlib.moments(coda, medium=replace(medium, resolved_hz=()))


def test_gain_scales_the_moment_and_leaves_the_ratios(folder, spectra, tmp_path):
    def amplify(stream):
        for trace in stream:
            trace.data *= 4

    (louder,) = qlib.measure(
        qlib.read_data(altered(folder, tmp_path / "x", amplify)), [spectra[0].recipe]
    )
    before, after = (qlib.moments(m).table.moment_nm for m in (spectra[0], louder))
    assert list(after) == pytest.approx(list(4 * before), rel=1e-4)
    pd.testing.assert_frame_equal(
        *(qlib.site_ratio(m, "XX.S01").table for m in (spectra[0], louder)), rtol=1e-4
    )


def beside_the_truth(scenario, coda):
    """Each sample of each pulse, with the Brune pulse through the same low-pass as ``true``."""
    result, tables = qlib.moments(coda), []
    tops_hz = result.table.set_index(["event", "station"]).band_high_hz
    for (event, station), pulse in result.source_time_functions().groupby(["event", "station"]):
        source, time_s = true_values(scenario)["events"][event], np.arange(0, 40, 0.001)
        turn = 2 * np.pi * source["corner_hz"]
        true = 10 ** (1.5 * source["mw"] + 9.1) * turn**2 * time_s * np.exp(-turn * time_s)
        true = signal.sosfilt(
            signal.butter(4, tops_hz[event, station], fs=1000, output="sos"), true
        )
        # A spectrum gives no onset time, so the two are aligned where they first reach half.
        rate = pulse.moment_rate_nm_s.to_numpy()
        rise, true_rise = slice(rate.argmax() + 1), slice(true.argmax())
        shift_s = np.interp(true.max() / 2, true[true_rise], time_s[true_rise])
        shift_s -= np.interp(rate.max() / 2, rate[rise], pulse.time_s[rise])
        tables.append(pulse.assign(true=np.interp(pulse.time_s + shift_s, time_s, true)))
    return pd.concat(tables)


def peaks_of(pulses):
    return pulses.loc[pulses.groupby(["event", "station"]).true.idxmax()]


@pytest.mark.parametrize("growth", [0, 0.5])
def test_the_interval_holds_the_true_pulse_also_where_coda_q_grows(tmp_path, growth):
    scenario = small(10, 4, site_scatter=0, before_s=90, coda_s=80, radius_km=50, kappa_s=0)
    sources = [replace(source, mw=4.3) for source in scenario.sources]
    scenario = replace(scenario, sources=sources, qc_growth_per_100_s=growth)
    dataset = qlib.read_data(simulate(scenario, tmp_path / "data"))
    pulses = beside_the_truth(scenario, qlib.measure(dataset, [qlib.CodaFactorisation()])[0])
    peaks, early = peaks_of(pulses), pulses[pulses.time_s.between(0.05, 1)]
    misfits = np.log(peaks.moment_rate_nm_s / peaks.true)
    errors = np.log(peaks.high / peaks.low) / (2 * 1.96)
    assert early.true.between(early.low, early.high).mean() > 0.85
    assert peaks.true.between(peaks.low, peaks.high).mean() > 0.85
    if growth:
        assert 0.4 < np.exp(misfits.median()) < 0.8 and (peaks.high / peaks.true).median() < 1.5
    else:
        assert errors.mean() == pytest.approx(np.sqrt((misfits**2).mean()), rel=0.35)


def test_a_soil_sites_ringing_is_part_of_its_pulse(spectra):
    pulses = qlib.moments(spectra[0]).source_time_functions()
    peaks = pulses.groupby(["station", "event"])[["low", "high"]].max()
    assert (peaks.low["XX.SOIL"] > peaks.high["XX.S01"]).all()


@pytest.mark.parametrize("scale", [{}, {"known_event": "E002", "known_mw": 5.0}])
def test_every_record_has_a_pulse_whose_area_is_its_moment(spectra, scale):
    result = qlib.moments(spectra[0], **scale)
    pulses = result.source_time_functions()
    assert list(pulses) == "event station time_s moment_rate_nm_s low high".split()
    assert pulses.moment_rate_nm_s.between(pulses.low, pulses.high).all()
    areas = pulses.groupby(["event", "station"]).apply(
        lambda one: one.moment_rate_nm_s.sum() * one.time_s.iloc[1]
    )
    moments_nm = result.table.set_index(["event", "station"]).moment_nm
    assert dict(areas) == pytest.approx(dict(moments_nm), rel=0.035)
    assert set(result.source_time_functions("E003").event) == {"E003"}
    with pytest.raises(qlib.InputError, match="Did you mean 'E00"):
        result.source_time_functions("E00")


def test_the_saved_pulse_is_the_one_that_the_steps_draw(folder, spectra):
    steps = spectra[0].recipe.steps(qlib.load_record(qlib.read_data(folder), "E001", "SOIL"))
    saved = qlib.moments(spectra[0]).source_time_functions("E001").query("station == 'XX.SOIL'")
    drawn = steps.source_time_function()[1] * moment_per_area(3.5, 3.5, 2800, 100)
    assert list(saved.moment_rate_nm_s) == pytest.approx(drawn[: len(saved)], rel=1e-6)


def test_no_usable_record_gives_no_pulse(spectra):
    assert qlib.moments(spectra[0].keep("distance_km < 0")).source_time_functions().empty


def test_site_panels_go_by_distance_and_then_by_depth(folder, spectra):
    dataset = qlib.read_data(folder)
    curves = {"coda": qlib.site_ratio(spectra[0], "XX.S01")}

    def titles(dataset):
        return [ax.get_title() for ax in qlib.plot.site_curves(curves, dataset=dataset).axes]

    assert titles(dataset) == ["XX.SOIL, 0.3 km", "XX.S03, 39 km"]
    far = next(pair for pair in dataset.pairs if pair.station == "XX.S03")
    borehole = [
        replace(p, latitude=far.latitude, preference=(50.0,)) if p.station == "XX.SOIL" else p
        for p in dataset.pairs
    ]
    assert titles(replace(dataset, pairs=tuple(borehole))) == ["XX.S03, 39 km", "XX.SOIL, 39 km"]
