"""Absorption against scattering: by hand, on an independent simulator, and beside Qopen."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from synthetic import law_at, measured, simulate

import qlib
from qlib.methods.envelopes.fit import FORMULA_ERRORS, EnvelopeFit
from qlib.methods.envelopes.transfer.green import LOG_PATHS, Green, Model
from qlib.methods.envelopes.transfer.uniform import log_scattered
from qlib.methods.envelopes.transfer.walk import reflected
from qlib.methods.envelopes.windows import BandEnvelopes, coda_columns, coda_lags_s
from qlib.simulate.networks import scattering_network
from qlib.simulate.particles import scattered_per_km3

BANDS_HZ = np.array([1.5, 3, 6, 12])


@pytest.mark.parametrize("paths", [0.3, 3, 30])
def test_scattered_and_direct_energy_add_up_to_the_sources(paths):
    km = (np.arange(4000) + 0.5) / 4000 * 100
    scattered = (4 * np.pi * km**2 * np.exp(log_scattered(km, 100.0, 100 / paths))).mean() * 100
    assert scattered + np.exp(-paths) == pytest.approx(1, abs=0.03)


def test_the_particle_walk_and_the_formula_agree():
    path_km = np.array([60.0, 120, 300])
    formula = np.exp(log_scattered(40.0, path_km, 50))
    assert scattered_per_km3(40, path_km, 50) == pytest.approx(formula, rel=0.08)


def test_the_error_that_intervals_allow_for_the_formula_is_that_of_noise_free_fits():
    class Walk(Green):
        def scattered(self, km, lag_s, free_path_km):
            return scattered_per_km3(*np.broadcast_arrays(km, km + 3.5 * lag_s, free_path_km))

    errors = []
    for reach_km, free_path_km in product((50, 100, 200), (30.0, 75.0, 150.0, 400.0)):
        km = np.linspace(10, reach_km, 40)
        time_s = km[:, None] / 3.5 + np.column_stack([0 * km, coda_lags_s(km, 22)])
        logs = Walk(3.5).in_windows(km, np.array([free_path_km]), 22)[0] - 0.06 * time_s
        band = pd.DataFrame(logs, columns=["direct_log", *coda_columns(22)])
        band = band.assign(distance_km=km, windows=22, event="a", station=range(40))
        node, absorption = EnvelopeFit.of(
            BandEnvelopes.of(band, 22, 3.5), Model(Green(3.5), band), False
        ).plain
        true_node = np.interp(np.log(free_path_km), LOG_PATHS, range(len(LOG_PATHS)))
        errors.append([node.item() - true_node, absorption.item() - 0.06])
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx(
        list(FORMULA_ERRORS), rel=0.5
    )


def test_the_moho_returns_all_beyond_the_critical_angle_and_little_from_above():
    steep = ((2800 * 3.5 - 3300 * 4.5) / (2800 * 3.5 + 3300 * 4.5)) ** 2
    assert reflected(np.cos(np.radians([0, 52, 80])), 4.5 / 3.5, 3300 / 2800) == pytest.approx(
        [steep, 1, 1]
    )


@pytest.fixture(scope="module", params=["uniform", "crust"])
def known(request, shared):
    true = json.loads((shared / "truth" / f"{request.param}.json").read_text())
    recipes = [
        r for r in qlib.q_recipes() if r.method in ("s_decay", "coda_norm_s", "coda_spectral")
    ]
    dataset = qlib.read_data(shared / "truth" / request.param)
    envelopes, *others = qlib.measure(dataset, [qlib.Envelopes(bands_hz=BANDS_HZ), *recipes])
    return true, envelopes, qlib.scattering(envelopes, moho_km=true.get("moho_km", 0)), others


def test_intrinsic_and_scattering_q(known):
    true, envelopes, medium, _ = known
    path = true["mean_free_path_km"]
    q_scattering = 2 * np.pi * BANDS_HZ ** (1 + path["exponent"]) * path["at_1_hz"] / 3.5
    q_intrinsic = law_at(true["q_intrinsic"], BANDS_HZ)
    assert list(medium.table.q_intrinsic) == pytest.approx(q_intrinsic, rel=0.1)
    assert list(medium.table.q_scattering) == pytest.approx(q_scattering, rel=0.15)
    albedo = q_intrinsic / (q_intrinsic + q_scattering)
    assert list(medium.table.albedo) == pytest.approx(albedo, abs=0.03)
    assert medium.lowest_band_path_km() == pytest.approx(
        q_scattering[0] * 3.5 / 3 / np.pi, rel=0.15
    )
    if "moho_km" in true:  # a uniform medium takes the leak into the mantle for absorption
        assert qlib.scattering(envelopes).table.q_intrinsic[0] < 0.85 * q_intrinsic[0]


def test_sites_and_magnitudes(known):
    true, _, medium, _ = known
    sources, sites = qlib.sources_and_sites(medium)
    peaks = sites.peaks().set_index("station").amplification
    for name, site in true["sites"].items():
        assert peaks[f"XX.{name}"] == pytest.approx(site["peak"], rel=0.2)
    mw = {event: source["mw"] for event, source in true["events"].items()}
    assert dict(zip(sources.table.event, sources.table.mw)) == pytest.approx(mw, abs=0.1)


def test_the_medium_predicts_what_the_other_methods_measure(known):
    *_, medium, others = known
    table = qlib.predicted_q(medium, others, [qlib.estimate_q(m) for m in others])
    near = (table.inverse_q / table.predicted_inverse_q - 1).abs() < 0.15
    inside = table.predicted_inverse_q.between(table.inverse_q_low, table.inverse_q_high)
    assert len(table) == 12 and (near | inside).all()


def test_without_responses_there_is_q_and_no_source(known):
    true, envelopes, medium, _ = known
    raw = replace(envelopes, rows=envelopes.rows.assign(calibrated=0.0))
    again = qlib.scattering(raw, moho_km=true.get("moho_km", 0))
    assert list(again.table.q_total) == list(medium.table.q_total)
    assert all("responses" in result.skipped for result in qlib.sources_and_sites(again))


def test_a_corner_outside_the_bands_is_unresolved(shared):
    dataset = qlib.read_data(shared / "truth" / "uniform")
    (envelopes,) = qlib.measure(dataset, [qlib.Envelopes(bands_hz=[0.75, 1.5])])
    table = qlib.sources_and_sites(qlib.scattering(envelopes))[0].table
    assert table.status.str.startswith("unresolved").mean() > 0.8
    assert (table.stress_drop_mpa.isna() == (table.status != "ok")).all()


def test_ridgecrest_beside_qopens_author(shared):
    dataset = qlib.read_data(shared / "recordings" / "ridgecrest-2019", vs_km_s=3.2)
    (envelopes,) = qlib.measure(dataset, [qlib.Envelopes(bands_hz=[1.5, 3, 6, 12, 24])])
    medium = qlib.scattering(envelopes, "by_event", vs_km_s=3.2)
    peer = pd.read_csv(shared / "peers" / "ridgecrest_q.csv").query("event in @medium.used.event")
    peer = (
        peer.groupby("frequency_hz")[["q_intrinsic", "q_scattering"]].median().loc[[3, 6, 12, 24]]
    )
    assert list(medium.table.q_intrinsic[1:]) == pytest.approx(list(peer.q_intrinsic), rel=0.25)
    assert list(medium.table.q_scattering[1:]) == pytest.approx(list(peer.q_scattering), rel=0.35)
    rock = ["CI.MPM", "CI.WBM", "CI.WMF"]
    sources = qlib.sources_and_sites(medium, rock, density_kg_m3=2700)[0].table.set_index("event")
    his = pd.read_csv(shared / "peers" / "ridgecrest_mw.csv", dtype={"event": str})
    gaps = sources.mw - his.set_index("event").mw
    assert gaps.count() == 18 and gaps.std() < 0.1
    assert not {"38458071", "38489543"} & set(medium.used.event)


@pytest.mark.parametrize("options", [{"moho_km": 2}, {"vs_km_s": 3500}, {"estimator": "paper"}])
def test_impossible_settings_are_refused(dataset, options):
    with pytest.raises(qlib.InputError):
        qlib.scattering(qlib.measure(dataset, [qlib.Envelopes()])[0], **options)


def test_a_steep_spectrum_that_meets_the_noise_does_not_raise_q(tmp_path):
    steep = dict(kappa_s=0.06, rate_hz=100, noise_m_s=2e-9)
    scenario = scattering_network(np.random.default_rng(0), **steep)
    envelopes = measured(simulate(scenario, tmp_path / "data"), qlib.Envelopes(bands_hz=[12, 24]))
    table = qlib.scattering(envelopes).table
    assert table.records[1] < table.records[0] / 2
    assert table.q_intrinsic[1] == pytest.approx(scenario.medium.intrinsic(24), rel=0.12)


def test_regional_codas_are_long_enough_or_get_a_note(dataset):
    assert qlib.Envelopes().settled(dataset).length_s == 50
    recipes = [qlib.Envelopes(bands_hz=[3]), qlib.Envelopes(bands_hz=[3], length_s=50)]
    long, short = qlib.measure(qlib.read_data("grsn"), recipes)
    assert long.recipe.length_s == 150
    assert "still be Lg" in " ".join(qlib.scattering(short).intrinsic.notes)
    assert "still be Lg" not in " ".join(qlib.scattering(long).intrinsic.notes)
