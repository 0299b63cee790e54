"""A crust in layers: the walk against what is known exactly, and the fit against known media."""

import json
from dataclasses import replace

import layered_networks
import numpy as np
import pandas as pd
import pytest
from synthetic import exact_envelopes, law_at

import qlib
from qlib.extras.layers.green import LayeredGreen, Reach
from qlib.extras.layers.judge import simplest
from qlib.methods.envelopes.transfer.uniform import log_scattered
from qlib.methods.envelopes.transfer.walk import Earth, _turned, walk

# Without a contrast at the Moho, and with like layers, the medium is uniform.
UNIFORM = Earth(3.5, 10.0, 30.0, 0.0, mantle_vs_km_s=3.5, density_ratio=1.0)
KM, DEPTH_KM = np.array([15.0, 40.0, 80.0]), np.full(3, 8.0)
LAGS_S = np.tile([6.0, 20.0, 60.0], (3, 1))


def green(earth, paths_km, absorptions, particles=1_000_000):
    logs = np.log([*paths_km, *absorptions])
    return LayeredGreen.walked(earth, logs, Reach((8.0,), 100.0, 70.0), particles, 0)


def test_a_uniform_walk_has_paasschens_envelope_and_its_derivatives():
    path_km = KM[:, None] + 3.5 * LAGS_S
    found = green(UNIFORM, [50] * 3, [0.05] * 3).density(KM, DEPTH_KM, LAGS_S)
    loss = 0.05 * path_km / 3.5
    assert found.value == pytest.approx(log_scattered(KM[:, None], path_km, 50) - loss, abs=0.1)
    by_path = [log_scattered(KM[:, None], path_km, 50 * np.exp(step)) for step in (0.05, -0.05)]
    assert found.derivatives[..., :3].sum(-1) == pytest.approx(np.subtract(*by_path) / 0.1, abs=0.2)
    assert found.derivatives[..., 3:].sum(-1) == pytest.approx(-loss, rel=0.06)


def test_direct_s_spreads_and_is_absorbed_as_by_hand():
    found = green(UNIFORM, [1e4] * 3, [0.05] * 3).until(KM, DEPTH_KM, np.full((3, 1), 0.5))
    by_hand = np.exp(-0.05 * KM / 3.5) / (4 * np.pi * KM**2 * 3.5)
    assert np.exp(found.value[:, 0]) == pytest.approx(by_hand, rel=0.06)


def test_energy_is_conserved_in_a_crust_that_lets_none_out():
    # It ends up even in depth, over the crust and its mirror image: 60 km.
    closed = Earth(3.5, 10.0, 30.0, 0.6, density_ratio=1e12)
    rings_km, lags_s = np.arange(8.0, 400, 3.5), np.arange(-0.5, 111)
    paths_km, random = np.array([10.0, 25.0, 100.0]), np.random.default_rng(0)
    cells = walk(closed, paths_km, np.zeros(3), 8.0, rings_km, lags_s, 60_000, random, True)[..., 0]
    lapse_s = (rings_km[:-1, None] + 1.75) / 3.5 + lags_s[:-1] + 0.5
    assert 60 * cells[(lapse_s > 80) & (lapse_s <= 100)].sum() / 20 == pytest.approx(1, abs=0.03)


def test_collisions_turn_a_particle_by_the_mean_cosine():
    heading, random = np.array([0.48, 0.6, -0.64]), np.random.default_rng(0)
    turned = np.array([_turned(*heading, 0.6, random) for _ in range(20_000)])
    assert np.linalg.norm(turned, axis=1) == pytest.approx(1)
    assert turned.mean(axis=0) == pytest.approx(0.6 * heading, abs=0.012)


def test_a_walk_depends_on_its_seed_alone(monkeypatch, tmp_path):
    first = green(UNIFORM, [50] * 3, [0.05] * 3, 6000).tables
    monkeypatch.setenv("QLIB_CACHE", str(tmp_path))
    assert (green(UNIFORM, [50] * 3, [0.05] * 3, 6000).tables == first).all()


@pytest.mark.parametrize(
    ("uniform", "crust", "wobble", "chosen"),
    [
        (1.03, 1.02, 0.001, "uniform"),
        (1.5, 1.02, 0.001, "crust"),
        (1.5, 1.3, 0.001, "layers"),
        (1.2, 1.2, 0.9, "uniform"),
    ],
)
def test_a_medium_is_rejected_only_by_a_gain_that_is_large_and_sure(uniform, crust, wobble, chosen):
    off = wobble * np.array([1, -1] * 5)
    columns = {"event": range(10), "uniform": uniform + off, "crust": crust + off, "layers": 1.0}
    assert simplest(pd.DataFrame(columns).assign(table=0.95)) == chosen


def test_layers_that_mend_little_of_a_large_misfit_are_not_preferred():
    columns = {"event": range(9), "uniform": 4.0, "crust": 4.0, "layers": 3.5, "table": 1.0}
    assert simplest(pd.DataFrame(columns)) == "uniform"


@pytest.fixture(scope="module")
def simulated():
    measured, true = layered_networks.network(0)
    return measured, qlib.layers(measured, moho_km=30), true


def test_a_known_medium_comes_back_within_intervals_that_say_something(simulated):
    _, layers, true = simulated
    upper = layers.table.iloc[0]
    assert layers.preferred == "layers" and layers.details["media"].layers[0] < 1.1
    assert upper.mean_free_path_low < np.exp(true[0]) < upper.mean_free_path_high
    assert upper.q_intrinsic_low < 2 * np.pi * 3 / np.exp(true[3]) < upper.q_intrinsic_high
    # Over many networks these two are off by 6% and 10% RMS.
    assert 0.06 < np.log(upper.mean_free_path_high / upper.mean_free_path_km) < 0.25
    assert 0.12 < np.log(upper.q_intrinsic_high / upper.q_intrinsic) < 0.6


def test_gain_and_the_order_of_records_change_nothing(simulated):
    measured, layers, _ = simulated
    rows = measured.rows.sample(frac=1, random_state=0)
    rows[rows.filter(regex="^(direct_log|coda_)").columns] += 5
    again = qlib.layers(replace(measured, rows=rows), moho_km=30)
    pd.testing.assert_frame_equal(again.table, layers.table, rtol=1e-4)


def test_a_short_coda_gives_no_number_for_the_mantle(simulated):
    rows = simulated[0].rows.assign(windows=8)
    table = qlib.layers(replace(simulated[0], rows=rows), moho_km=30).table.set_index("layer")
    assert table.loc["mantle", ["mean_free_path_km", "q_intrinsic"]].isna().all()
    assert table.q_intrinsic_status["mantle"] != "ok" == table.mean_free_path_status["upper crust"]


def test_a_uniform_q_gets_a_caution_only_where_the_length_of_coda_moves_it(simulated):
    text = qlib.scattering(simulated[0]).intrinsic.table.caution[0]
    assert "Q changes with the length of coda: " in text and "with 89 s" in text
    generator = np.random.default_rng(0)
    uniform = exact_envelopes(generator.uniform(10, 80, (14, 10)), 60, 0.1, generator, 0.3)
    assert all(not part.table.caution[0] for part in qlib.scattering(uniform).parts)


def test_too_few_events_are_a_reason_and_impossible_settings_an_error(simulated):
    measured = simulated[0]
    few = qlib.layers(replace(measured, rows=measured.rows[measured.rows.event < 2]))
    assert "3 events" in few.skipped and few.preferred == "uniform" and qlib.vary_layers(few).empty
    assert "upper_crust_km" in qlib.layers(measured, moho_km=8).skipped
    for options in ({"upper_crust_km": 35}, {"moho_km": 2}, {"mean_cosine": 1}):
        with pytest.raises(qlib.InputError, match=next(iter(options))):
            qlib.layers(measured, **options)


def fitted(folder, bands_hz, sources=False, **options):
    recipe = qlib.Envelopes(bands_hz=bands_hz, length_s=90)
    (measured,) = qlib.measure(qlib.read_data(folder), [recipe])
    return qlib.layers(measured if sources else replace(measured, tables={}), **options)


def test_an_independent_simulators_layers_and_magnitudes(shared):
    true = json.loads((shared / "truth" / "layered.json").read_text())
    layers = fitted(shared / "truth" / "layered", [1.5, 3, 6], sources=True)
    assert (layers.preferred, layers.moho_km) == ("layers", 30)
    for name, within in (("upper crust", 0.25), ("lower crust", 0.3)):
        own = layers.table[layers.table.layer == name]
        q = law_at(true["layers"][name]["q_intrinsic"], own.frequency_hz)
        assert list(own.q_intrinsic) == pytest.approx(list(q), rel=within)
    assert list(layers.table.mean_free_path_km[::3]) == pytest.approx([30] * 3, rel=0.15)
    table = qlib.sources_and_sites(layers)[0].table
    assert list(table.mw) == pytest.approx([true["events"][e]["mw"] for e in table.event], abs=0.1)


@pytest.mark.parametrize("medium", ["uniform", "crust"])
def test_a_simpler_medium_is_preferred_where_it_is_true(shared, medium):
    assert fitted(shared / "truth" / medium, [3], moho_km=30).preferred == medium


def test_friulis_layers_give_back_what_the_other_methods_measure(shared):
    folder = shared / "recordings" / "friuli-2019"
    layers = fitted(folder, [3, 6])
    wanted = ("coda_norm_s", "coda_spectral")
    recipes = [r for r in qlib.q_recipes(bands_hz=[3, 6], min_snr=2) if r.method in wanted]
    envelopes, *others = qlib.measure(
        qlib.read_data(folder), [qlib.Envelopes(bands_hz=[3, 6]), *recipes]
    )
    medium, results = qlib.scattering(envelopes), [qlib.estimate_q(m) for m in others]
    table = qlib.predicted_q(medium, others, results, layers=layers)
    assert list(table.layered_q) == pytest.approx(list(table.q), rel=0.2) and len(table) == 4
    assert layers.preferred == "layers" and (layers.details["media"].layers < 1.25).all()
    assert medium.intrinsic.table.caution.str.contains("length of coda").all()
