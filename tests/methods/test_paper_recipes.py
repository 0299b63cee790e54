"""Each step that `paper` takes from a study, on input whose answer is known by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import exact_decay, measured, simulate, small

import qlib
from qlib import published
from qlib.core.bands import Band, octave
from qlib.core.measuring.filters import filtered
from qlib.core.measuring.recipe import Window
from qlib.methods.factorisation import wavelet
from qlib.methods.factorisation.qc_model import plain_band_decays
from qlib.methods.s_decay.estimator import component_means

LINE_KM = np.tile([150.0, 200, 260, 330, 400], (4, 1))
INVERSE_Q = {1.5: 1 / 300, 3.0: 1 / 600, 6.0: 1 / 700, 12.0: 1 / 800}


@pytest.fixture(scope="module")
def record(dataset):
    return qlib.load_record(dataset, "E001", "XX.S01")


def holding(record, shape, start_s=-100, end_s=260):
    time_s = np.arange(start_s, end_s, 1 / record.rate_hz)
    return replace(record, start_s=start_s, samples={code: shape(time_s) for code in "NEZ"})


@pytest.mark.parametrize(("f_hz", "gain"), [(0.05, 1 / 16), (0.1, 0.707), (3, 1), (20, 0.707)])
def test_the_slovenia_band_pass(record, f_hz, gain):
    sine = holding(record, lambda t: np.sin(2 * np.pi * f_hz * t))
    sine = replace(sine, pair=replace(sine.pair, s_s=240.0))  # late, so that the filter has settled
    passed = qlib.SDecay("paper")._prepared(sine).window("N", 140, 100)
    assert passed.std() * 2**0.5 == pytest.approx(gain, rel=0.02)


def test_a_filter_does_not_spread_a_gap(record):
    gapped = holding(record, lambda t: np.where(abs(t) < 1, np.nan, np.sin(t)))
    after = filtered(gapped, Band(0.1, 40)).samples["N"]
    assert (np.isnan(after) == np.isnan(gapped.samples["N"])).all()


def test_means_by_component_give_the_slovenia_table():
    rows = published.table("slovenia_table2_q").query("status == 'used'")
    found = component_means(rows.rename(columns={"channel": "component"}))
    printed = published.table("slovenia_table2_summary").query("component == 'HHE'")
    ours = found["means"].query("component == 'HHE'")
    for name in ("q_mean", "q_std"):
        assert list(ours[name]) == pytest.approx(list(printed[name]), abs=1)
    assert list(found["laws"].component) == ["HHE", "HHN", "both"]


def test_the_lg_law_comes_from_1_to_4_hz():
    amplitudes = exact_decay(LINE_KM, INVERSE_Q, 0, "lg_decay", "paper")
    result = qlib.lg_decay(amplitudes)
    assert (result.power_law.q0, result.power_law.n) == pytest.approx((200, 1))
    assert list(result.table.q) == pytest.approx([300, 600, 700, 800])
    assert qlib.lg_decay(amplitudes, law_band_hz=(5, 20)).power_law.at(6) == pytest.approx(700)


def test_the_lg_law_takes_only_the_better_fits():
    # The scatter is orthogonal to distance, and leaves R² = 0.75 in both bands.
    km = np.tile([100.0, 200, 300], (2, 1))
    scatter = np.pi / 200 / 3.5 * 100 / 3 * np.array([1, -2, 1])
    amplitudes = exact_decay(km, {1.5: 1 / 300, 3.0: 1 / 600}, scatter, "lg_decay", "paper")
    assert qlib.lg_decay(amplitudes).details["fits"].r.pow(2).to_numpy() == pytest.approx(0.75)
    assert "too few fits qualify" in qlib.lg_decay(amplitudes).headline()
    assert qlib.lg_decay(amplitudes, events="earthquakes").power_law.q0 == pytest.approx(200)
    assert qlib.lg_decay(amplitudes, min_r2=0.5).power_law.q0 == pytest.approx(200)


def test_whole_lg_events_are_rejected():
    amplitudes = exact_decay(LINE_KM, INVERSE_Q, 0, "lg_decay", "paper")
    rows = amplitudes.rows.copy()
    weak = rows.record.isin([0, 1, 2, 5]) & (rows.frequency_hz == 6)
    rows.loc[weak | (rows.record == 6) & (rows.frequency_hz == 12), "reason"] = (
        "low signal-to-noise"
    )
    rows.loc[rows.event == "E02", "amplitude"] = rows.distance_km
    result = qlib.lg_decay(replace(amplitudes, rows=rows))
    kinds = result.rows.query("frequency_hz == 3").reason.str.split(":").str[0]
    assert (
        list(kinds)
        == (["weak station"] * 3 + ["weak event"] * 2 + ["weak station"] + [""] * 4)
        + ["no decay"] * 5
        + [""] * 5
    )


def test_the_thesis_takes_codas_of_local_earthquakes(tmp_path):
    scenario = small(3, 2, coda_s=30)
    quake, blast, far = scenario.sources
    far = replace(far, latitude=far.latitude + 4, mw=5)
    sources = [quake, replace(blast, kind="quarry blast"), far]
    folder = simulate(replace(scenario, sources=sources), tmp_path)
    assert set(measured(folder, qlib.CodaSpectral("paper")).used.event) == {"E001"}
    assert measured(folder, qlib.CodaSpectral()).used.event.nunique() == 3
    assert set(measured(folder, qlib.CodaSpectral("paper", events="E002")).used.event) == {"E002"}
    with pytest.raises(qlib.InputError, match="Did you mean 'E003'"):
        measured(folder, qlib.CodaSpectral(events=["E03"]))


def test_it_is_the_choice_of_fits_that_lowers_codaq():
    twin = qlib.read_data("twin", study="virginia")
    result = qlib.coda_q(qlib.measure(twin, [qlib.CodaEnvelope("codaq", [6, 12])])[0])
    selection = result.details["selection"]
    true = 1 / (111 * selection.frequency_hz**1.3)
    assert list(selection.inverse_q_all) == pytest.approx(list(true), rel=0.15)
    assert (selection.inverse_q_kept > 1.5 * true).all()
    assert any("keeps the steep ones" in note for note in result.notes)


def test_the_baikal_listing(record):
    placed = replace(record, pair=replace(record.pair, p_s=17.0, s_s=30.1))
    assert qlib.CodaNormP("paper").windows(placed) == {"P": (17, 8), "coda": (76, 8)}
    assert qlib.CodaNormS("paper", window_s=5, coef=2).windows(placed)["coda"] == (61, 5)
    assert qlib.CodaNormS("paper", lapse_s=90, coef=0).windows(placed)["coda"] == (90, 8)
    assert (qlib.CodaNormP().window_s, qlib.CodaNormS().window_s) == (3, 5)


def test_all_nine_baikal_amplitudes(record):
    wave = holding(
        record,
        lambda t: np.sin(6 * np.pi * t) * np.select([t > 60, t > 29, t > 16], [2, 9, 4], 0.01),
    )
    samples = {code: gain * wave.samples[code] for code, gain in zip("NEZ", (1, 10, 100))}
    wave = replace(wave, samples=samples, pair=replace(record.pair, p_s=17.0, s_s=30.0))
    (p,), (s,) = (recipe("paper", [3]).rows(wave) for recipe in (qlib.CodaNormP, qlib.CodaNormS))
    found = [(p | s)[f"{w}_{channel}"] for channel in ("ns", "ew", "z") for w in "psc"]
    assert found == pytest.approx(np.outer([1, 10, 100], [4, 9, 2]).ravel() / 2**0.5, rel=0.01)


@pytest.mark.parametrize("long_windows", [False, True])
def test_a_decaying_sine_is_made_stationary(long_windows):
    time_s = 30 + np.arange(3000) / 50
    coda = np.sin(4 * np.pi * time_s) * np.exp(-0.03 * time_s) / time_s
    decay = np.full(len(wavelet.frame_frequencies_hz(50, long_windows)), 0.03)
    steady = wavelet.make_stationary(coda[None], 50, 30, decay, long_windows)
    assert steady.reshape(12, -1).std(axis=1) * 2**0.5 == pytest.approx(1, rel=0.02)


def test_the_ionian_fit_ends_at_its_ratio_to_the_noise_and_leaves_the_noise_in(record):
    def decays(level):
        # Noise and coda are in quadrature, so their energies add. The coda's Q is 200.
        def shape(t):
            coda = level * np.exp(-np.pi * 2 * (t - 100) / 200) * 100 / np.maximum(t, 20) * (t > 20)
            return np.cos(4 * np.pi * t) + coda * np.sin(4 * np.pi * t)

        return plain_band_decays(holding(record, shape), "NEZ", Window(30, 60), [octave(2)], 1.5)

    (strong,), (weak,) = decays(1e4), decays(0.5**0.5)
    assert strong.time_s[-1] == pytest.approx(210, abs=2)
    assert strong.inverse_q == pytest.approx(1 / 200, rel=0.01)
    assert weak.time_s[-1] == pytest.approx(100, abs=2) and weak.inverse_q < 0.85 / 200
    assert not decays(0.05)  # under 30 s


def test_an_array_is_divided_by_its_own_rock_station():
    table = pd.DataFrame({"station": ["ROCK", "SOIL", "FAR"], "amplification": [2.0, 6.0, 5.0]})
    table = table.assign(
        reference="REF", frequency_hz=1.0, high=table.amplification * np.exp([0.3, 0.4, 0])
    )
    result = qlib.SiteResult("coda_factorisation", "paper", "synthetic", table, table)
    (row,) = qlib.referred_to(result, "ROCK", ["SOIL"]).table.itertuples()
    assert (row.reference, row.through) == ("ROCK", "REF")
    assert (row.amplification, row.high) == pytest.approx((3, 3 * np.exp(0.5)))
