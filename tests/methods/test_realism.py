"""Weak records, the coda beneath S, lapse time, cautions and fitted spreading."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import exact_decay, measured, simulate, small

import qlib
from qlib.core.measuring.coda import decay_row
from qlib.core.measuring.coda_end import Series, above_noise, before_a_rise

GENERATOR = np.random.default_rng
KM = GENERATOR(0).uniform(10, 120, (30, 12))
INVERSE_Q = {2.0: 1 / 100, 8.0: 1 / 300}


def scattered(extra=0.0, seed=1, km=KM):
    found = exact_decay(km, INVERSE_Q, GENERATOR(seed).normal(0, 0.2, km.shape) + extra)
    azimuth_deg = GENERATOR(2).uniform(0, 360, km.size)[found.rows.record]
    return replace(found, rows=found.rows.assign(back_azimuth_deg=azimuth_deg))


def test_records_lost_to_noise_do_not_flatten_the_decay():
    km = GENERATOR(0).uniform(10, 120, (300, 12))
    sources = GENERATOR(3).normal(0, 0.7, (300, 1)) - 0.3 * np.arange(300)[:, None]
    rows = exact_decay(km, {2.0: 0.01}, sources + GENERATOR(1).normal(0, 0.5, km.shape)).rows
    snr = np.sqrt(1 + 3 * (rows.amplitude / rows.amplitude.quantile(0.3)) ** 2)
    rows = rows.assign(snr=snr, reason=np.where(snr < 2, "low signal-to-noise: 1", ""))
    chosen = qlib.Measurements(
        "s_decay", "recommended", "synthetic", (2.0,), rows, {}, qlib.SDecay()
    )
    passed = replace(chosen, rows=rows.drop(columns="snr"))
    assert qlib.s_decay(passed, vs_km_s=3.5).table.q.item() > 115
    assert qlib.s_decay(chosen, vs_km_s=3.5).table.q.item() == pytest.approx(100, rel=0.05)


def test_a_coda_that_ends_in_the_noise_keeps_its_slope():
    generator, time_s = GENERATOR(0), 20 + 2.5 * np.arange(20)
    logs = (
        generator.uniform(0, 7, 12000)
        - 0.04 * (time_s[:, None] - 20)
        - 2 * np.log(time_s[:, None] / 20)
    )
    power = (np.exp(logs) + 1) * generator.lognormal(0, 0.5, logs.shape)
    series = Series(time_s, power, np.ones(12000), [""] * 12000)
    y, _, counts = above_noise(series, 4, from_the_end=True)
    counts = counts.clip(max=15)  # 40 s are fitted
    fits = pd.DataFrame(decay_row(time_s[:n], own[:n], 1) for own, n in zip(y.T, counts) if n)
    assert (counts < 15).mean() > 0.7
    assert np.average(fits.inverse_q, weights=fits.weight_s2) == pytest.approx(
        0.04 / 2 / np.pi, rel=0.015
    )


def test_a_small_event_ends_a_coda_and_chance_seldom_does():
    widths_hz, logs = (1, 2, 4, 8), -0.2 * np.arange(15)[:, None]
    scatter = GENERATOR(0).normal(size=(500, 15, 4)) * np.sqrt(0.42 / np.array(widths_hz))
    quiet = np.array([before_a_rise(np.exp(logs + one), widths_hz) for one in scatter])
    assert (quiet < 15).mean(axis=0).max() < 0.03
    with_event = np.exp(logs + 1.6 * (np.arange(15)[:, None] >= 9)) * np.ones(4)
    assert list(before_a_rise(with_event, widths_hz)) == [15, 8, 8, 8]


def test_the_coda_is_taken_out_of_the_s_window(tmp_path):
    scenario = small(12, 8, early_coda_as_s=False, noise_m_s=1e-9)
    found = measured(simulate(scenario, tmp_path), qlib.SDecay(bands_hz=[12]))
    raw, clean = (
        qlib.s_decay(found, vs_km_s=3.5, subtract_coda=s).table.q.item() for s in (False, True)
    )
    assert raw > 1.12 * scenario.qs(12) and clean == pytest.approx(scenario.qs(12), rel=0.07)


def test_codas_are_extrapolated_along_a_q_that_grows_with_lapse_time():
    def loss(time_s):
        return np.pi * 2 * time_s / (150 * (1 + time_s / 150))

    exact = exact_decay(KM * 3, {2.0: 1 / 100})
    lapse_s = np.maximum(2 * exact.rows.distance_km / 3.5 + 10, 50)
    rows = exact.rows.assign(lapse_s=lapse_s, decay_start_s=lapse_s - 10, decay_end_s=lapse_s + 25)
    rows["coda_amplitude"] = np.exp(0.3 * (rows.record // 12) - loss(lapse_s)) / lapse_s
    rows["coda_inverse_q"] = (loss(rows.decay_end_s) - loss(rows.decay_start_s)) / (35 * 2 * np.pi)
    found = replace(
        exact,
        method="coda_norm_s",
        rows=rows.assign(weight_s2=1.0),
        recipe=qlib.CodaNormS(lapse_s=50),
    )
    row = qlib.coda_norm(found, vs_km_s=3.5).table.iloc[0]
    assert row.q == pytest.approx(100, rel=0.01) and "Most codas are extrapolated" in row.caution


def test_the_automatic_lapse_time_is_one_that_most_records_hold(dataset):
    lapse_s, records = qlib.CodaNormS().settled(dataset).lapse_s, dataset.records
    assert ((2 * records.s_s < lapse_s) & (lapse_s < records.end_s)).mean() > 0.8


def test_a_sound_model_seldom_gets_a_caution():
    tables = [qlib.s_decay(scattered(seed=seed)).table for seed in range(40)]
    assert (pd.concat(tables).caution != "").mean() <= 0.1


def test_a_bend_is_reported_with_both_values():
    result = qlib.s_decay(
        scattered(np.pi * 2 / 3.5 / 200 * (KM - np.median(KM)).clip(0)), vs_km_s=3.5
    )
    words = result.table.caution[0].replace(",", "").split()
    assert (
        " ".join(words[:5]) == "The decay bends with distance:" and "Caution" in result.headline()
    )
    assert (int(words[5]), int(words[10])) == pytest.approx((100, 200), rel=0.2)


def test_a_direction_is_reported():
    found = scattered()
    east = np.sin(np.radians(found.rows.back_azimuth_deg)) > 0
    rows = found.rows.assign(
        amplitude=found.rows.amplitude * np.exp(-0.01 * found.rows.distance_km * east)
    )
    assert "for events to the east" in qlib.s_decay(replace(found, rows=rows)).table.caution[0]


def test_many_lost_records_are_reported():
    found = scattered()
    rows = found.rows.assign(reason=np.where(found.rows.record % 2, "clipped: at 3 s", ""))
    assert "Many records are lost: 50%" in qlib.s_decay(replace(found, rows=rows)).table.caution[0]


def test_coda_q_that_grows_gets_a_caution(tmp_path):
    folder = simulate(
        small(8, 6, qc_growth_per_100_s=1.5, components="Z", noise_m_s=1e-10), tmp_path
    )
    cautions = qlib.coda_q(measured(folder, qlib.CodaSpectral())).table.caution
    assert cautions.str.startswith("Coda Q changes with lapse time").mean() > 0.5


def test_hinged_spreading_and_q_are_found_together():
    km = np.exp(GENERATOR(0).uniform(np.log(5), np.log(300), (60, 15)))
    found = scattered(-0.3 * np.log(km.clip(0, 60)) + 0.5 * np.log(km.clip(60)), km=km)
    result = qlib.fit_spreading(found, [60], vs_km_s=3.5)
    exponents = result.details["exponents"]
    assert (exponents.low < [1.3, 0.5]).all() and (exponents.high > [1.3, 0.5]).all()
    assert (
        list(result.table.q) == pytest.approx([100, 300], rel=0.1)
        and not result.table.caution.any()
    )
    assumed, fitted = result.details["validation"].rms_log10
    assert fitted == pytest.approx(0.2 / np.log(10), rel=0.1) and assumed > 1.1 * fitted
    model = result.details["distance model"].query("frequency_hz == 2").set_index("distance_km")
    by_hand = -1.3 * np.log10(60 / 10) - np.pi * 2 * 50 / 350 / np.log(10)
    assert model.log10_amplitude[60] - model.log10_amplitude[10] == pytest.approx(by_hand, abs=0.02)


def test_a_narrow_range_cannot_part_spreading_from_q():
    result = qlib.fit_spreading(scattered(km=60 + KM / 4))
    assert result.table.caution.str.startswith("The data cannot part").all()
    assert "every segment" in qlib.fit_spreading(scattered(), [500]).skipped


def test_a_fixed_start_and_the_codas_spreading(dataset):
    fixed = qlib.CodaSpectral(bands_hz=[6], start_s=40, length_s=30)
    one, half = qlib.measure(dataset, [fixed, replace(fixed, spreading_exponent=0.5)])
    late = 2 * dataset.records.s_s > 40
    assert late.any() and list(one.rows.reason.str.startswith("coda has not begun")) == list(late)
    assert set(one.used.lapse_start_s) == {42.5}
    # Power then falls by one more 1/t, whose slope is about that at the window's middle.
    middle_s = (one.used.lapse_start_s + one.used.lapse_end_s) / 2
    added = half.used.inverse_q - one.used.inverse_q
    assert list(added) == pytest.approx(list(1 / middle_s / (2 * np.pi * 6)), rel=0.02)


def test_a_runs_own_measurements_give_its_q_again(dataset, tmp_path):
    recipes = [qlib.SDecay("paper"), qlib.SDecay(min_snr=30)]
    first = [qlib.s_decay(m) for m in qlib.measure(dataset, recipes)]
    report = qlib.Report("slovenia", dataset, tmp_path)
    report.add(*first)
    report.finish()
    table = qlib.read_data(tmp_path / "tables" / "measurements.csv")
    for result, again in zip(first, map(qlib.s_decay, qlib.measure(table, recipes))):
        for column in ("inverse_q", "inverse_q_low"):
            assert list(again.table[column]) == pytest.approx(list(result.table[column]), rel=1e-3)


def test_a_table_of_amplitudes_under_its_own_headings(tmp_path):
    rows = exact_decay(KM, {2.0: 0.01}).rows
    table = pd.DataFrame(
        {"Evid": rows.event, "Sta": rows.station, "R": rows.distance_km, "Peak": rows.amplitude}
    )
    table.loc[0, "Peak"] = -1
    table.to_csv(
        path := tmp_path / "mine.csv", sep=";", decimal=",", index=False, encoding="utf-16"
    )
    for lacking, columns in (("amplitude", ""), ("frequency_hz", ", amplitude=Peak")):
        with pytest.raises(qlib.InputError, match=f"lacks the heading {lacking}. Name"):
            qlib.read_data(path, columns=f"distance_km=R{columns}")
    dataset = qlib.read_data(path, columns="distance_km=R, amplitude=Peak, frequency_hz=2")
    result = qlib.s_decay(qlib.measure(dataset, [qlib.SDecay()])[0], vs_km_s=3.5)
    assert result.table.q.item() == pytest.approx(100) and result.rows.reason[0].startswith(
        "bad row"
    )
