from dataclasses import replace

import numpy as np
import pytest
from synthetic import exact_decay, measured, simulate

import qlib
from qlib.simulate.networks import regional_network, resonance

INVERSE_Q = {1.0: 1 / 200, 4.0: 1 / 400}
ALONG_KM = np.array([0.0, 60, 130, 220])
LINE_KM = np.abs(np.array([-200, -260, -300, 400, 450, 520])[:, None] - ALONG_KM)


@pytest.mark.parametrize("estimator", ["paper", "recommended"])
def test_exact_amplitudes_give_their_q(estimator):
    decay = qlib.lg_decay(exact_decay(LINE_KM, INVERSE_Q, 0, "lg_decay", estimator))
    paired = qlib.lg_two_station(
        exact_decay(LINE_KM, INVERSE_Q, [0, 2, -1, 1], "lg_two_station", estimator)
    )
    assert list(decay.table.q) == pytest.approx([200, 400])
    assert list(paired.table.q) == pytest.approx([200, 400])
    # Six station pairs, three events on either side, two bands.
    assert len(paired.details["groupings"]) == 6 * 3 * 3 * 2


def test_events_on_one_side_give_no_grouping():
    result = qlib.lg_two_station(exact_decay(LINE_KM[:3], INVERSE_Q, 0, "lg_two_station"))
    assert "opposite sides" in result.skipped


def test_stations_out_of_line_give_no_grouping():
    amplitudes = exact_decay(LINE_KM, INVERSE_Q, 0, "lg_two_station")
    rows = amplitudes.rows.assign(azimuth_deg=amplitudes.rows.record % 4 * 11.0)
    assert qlib.lg_two_station(replace(amplitudes, rows=rows)).skipped


def test_selecting_by_r2_lowers_q():
    generator = np.random.default_rng(0)
    distances_km = generator.uniform(150, 400, (200, 6))
    amplitudes = exact_decay(
        distances_km, INVERSE_Q, generator.normal(0, 0.4, (200, 6)), "lg_decay", "paper"
    )
    q = [qlib.lg_decay(amplitudes, min_r2=r2).table.q[0] for r2 in (0, 0.5, 0.8)]
    assert q[0] > q[1] > q[2] and q[2] < 0.85 * 200


def test_a_wrong_gain_and_a_resonance_cancel_between_two_stations_and_show_as_residuals(tmp_path):
    clean = regional_network(np.random.default_rng(0), 10, 7, 0, pairs=None, radiation=0)
    bad = replace(clean.receivers[2], gain_error=10, site=resonance(6, 6))
    faulty = replace(clean, receivers=[*clean.receivers[:2], bad, *clean.receivers[3:]])
    folders = [simulate(s, tmp_path / name) for name, s in (("clean", clean), ("faulty", faulty))]
    for estimator in ("paper", "recommended"):
        before, after = (
            qlib.lg_two_station(measured(f, qlib.LgTwoStation(estimator))) for f in folders
        )
        assert list(after.table.inverse_q) == pytest.approx(list(before.table.inverse_q), rel=0.02)
    sites = qlib.residual_sites(measured(folders[1], qlib.LgDecay(), heed_audit=False)).table
    found = sites.query("station == 'XX.S03'").set_index("frequency_hz").amplification
    in_band = np.exp(np.log(bad.site(np.linspace(4, 8, 50))).mean())
    assert [found[1.5], found[6]] == pytest.approx([10, 10 * in_band], rel=0.25)
    assert sites.query("station != 'XX.S03'").amplification.between(0.7, 1.4).all()


def test_a_steeper_spreading_raises_q_by_what_the_equation_says():
    amplitudes = exact_decay(np.array([[330.0, 350, 370]]), INVERSE_Q, 0, "lg_decay", "paper")
    raised = qlib.lg_decay(amplitudes, spreading_exponent=0.833).table.inverse_q[0]
    assert raised == pytest.approx(1 / 200 - 0.333 * 3.5 / (np.pi * 1.0 * 350), rel=1e-3)


def test_a_steeper_spreading_raises_each_q_and_leaves_fewer_fits_to_the_law():
    generator = np.random.default_rng(0)
    distances_km = generator.uniform(250, 450, (100, 8))
    scatter = generator.normal(0, 0.12, (100, 8))
    amplitudes = exact_decay(distances_km, INVERSE_Q, scatter, "lg_decay", "paper")
    before, after = (
        qlib.lg_decay(amplitudes, spreading_exponent=eta).details["fits"] for eta in (0.5, 0.833)
    )
    assert (after.q > before.q).all()
    assert after.q[after.in_law & (after.frequency_hz == 1)].mean() < (
        after.q[before.in_law & (after.frequency_hz == 1)].mean()
    )
    assert after.in_law.sum() < before.in_law.sum()
