from dataclasses import replace

import numpy as np
import pytest
from synthetic import exact_decay

import qlib

INVERSE_Q = {1.0: 1 / 100, 4.0: 1 / 200, 16.0: 1 / 400}
SPREAD_KM = np.random.default_rng(0).uniform(10, 120, (8, 7))
CLUSTER_KM = np.linspace(15, 130, 7) + np.random.default_rng(0).uniform(-1, 1, (8, 7))


def test_exact_amplitudes_give_their_q_whatever_the_sites():
    result = qlib.s_decay(exact_decay(SPREAD_KM, INVERSE_Q, np.arange(7) / 4), vs_km_s=3.5)
    assert list(result.table.q) == pytest.approx([100, 200, 400], rel=1e-4)
    assert (result.power_law.q0, result.power_law.n) == pytest.approx((100, 0.5), rel=1e-4)


def test_q_is_inversely_proportional_to_the_velocity():
    result = qlib.s_decay(exact_decay(SPREAD_KM, INVERSE_Q), vs_km_s=7)
    assert list(result.table.q) == pytest.approx([50, 100, 200])


def test_both_recipes_of_the_study_give_the_exact_q():
    measured = exact_decay(np.tile(np.linspace(15, 130, 6), (5, 1)), INVERSE_Q, estimator="paper")
    for estimate in (qlib.s_decay, qlib.s_decay_by_event):
        assert list(estimate(measured, vs_km_s=3.5).table.q) == pytest.approx([100, 200, 400])


def test_a_tight_cluster_is_detected():
    measured = exact_decay(CLUSTER_KM, INVERSE_Q)
    assert "cannot be told from attenuation" in qlib.s_decay(measured).notes[0]
    assert "cannot be told" in qlib.s_decay(measured, terms="event+station").skipped


def test_amplitudes_that_grow_give_no_q():
    scatter = np.random.default_rng(1).normal(0, 0.05, SPREAD_KM.shape)
    result = qlib.s_decay(exact_decay(SPREAD_KM, {1.0: -0.01, 4.0: 0.0}, scatter))
    assert list(result.table.status) == ["negative", "unresolved"]
    assert result.table.q.isna().all() and result.power_law is None


def test_one_station_is_skipped_and_its_records_are_logged():
    result = qlib.s_decay(exact_decay(SPREAD_KM[:, :1], INVERSE_Q))
    assert "different enough distances" in result.skipped
    assert result.used.empty and len(result.rows) == 24


def test_a_sensor_a_thousand_times_too_weak_once_is_rejected():
    sites = np.random.default_rng(1).normal(0, 0.02, SPREAD_KM.shape)
    sites[3, 2] = np.log(1e-3)
    result = qlib.s_decay(exact_decay(SPREAD_KM, INVERSE_Q, sites), vs_km_s=3.5)
    assert set(result.rows.query("reason != ''").record) == {3 * 7 + 2}
    assert result.power_law.q0 == pytest.approx(100, rel=0.02)


def test_the_nonparametric_form_follows_the_true_decay():
    distances_km = np.random.default_rng(0).uniform(30, 120, (40, 12))
    table = qlib.attenuation_function(exact_decay(distances_km, {4.0: 1 / 200}), smoothing=0.1)
    r_km = table.distance_km.to_numpy()
    true = r_km[0] / r_km * np.exp(-np.pi * 4 * (r_km - r_km[0]) / (200 * 3.5))
    assert table.attenuation.to_numpy() == pytest.approx(true, rel=0.1)


def test_the_twins_truth_lies_inside_its_interval():
    twin = qlib.read_data("twin", study="slovenia", vs_km_s=3.4, vp_km_s=5.9)
    law = qlib.s_decay(qlib.measure(twin, [qlib.SDecay()])[0]).power_law
    assert law.q0_low < 83 < law.q0_high and law.n_low < 0.8 < law.n_high
    assert (len(twin.records), twin.evidence) == (75, "synthetic")
    assert not twin.records.epicentral_km.between(50, 80).any()


def test_spreading_may_change_at_a_crossover():
    exact = exact_decay(3 * SPREAD_KM, INVERSE_Q)
    guided = exact.rows.amplitude * np.sqrt(np.maximum(exact.rows.distance_km / 100, 1))
    measured = replace(exact, rows=exact.rows.assign(amplitude=guided))
    assert list(qlib.s_decay(measured, vs_km_s=3.5, crossover_km=100).table.q) == pytest.approx(
        [100, 200, 400]
    )
    assert "set crossover_km" in qlib.s_decay(measured).notes[-1]


def test_a_station_with_a_wrong_gain_is_named_and_leaves_q_alone():
    result = qlib.s_decay(
        exact_decay(SPREAD_KM, INVERSE_Q, [0, 0, np.log(1e-3), 0, 0, 0, 0]), vs_km_s=3.5
    )
    assert list(result.table.q) == pytest.approx([100, 200, 400], rel=1e-3)
    assert result.notes[1].endswith("check the response: S02.")
