from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from synthetic import exact_decay

import qlib

DISTANCES_KM = np.random.default_rng(0).uniform(30, 150, (12, 3))


def by_hand(lapse_of, estimator):
    """Qs = 100 and Qc = 150 at 2 Hz, with the coda read at the given lapse times."""
    exact = exact_decay(DISTANCES_KM, {2.0: 1 / 100}, estimator=estimator)
    rows = exact.rows.assign(lapse_s=lapse_of(exact.rows.distance_km), coda_inverse_q=1 / 150)
    source = np.exp(0.3 * (rows.record // 3) + rows.record % 3)
    coda = source * np.exp(-np.pi * 2 * rows.lapse_s / 150) / rows.lapse_s
    rows = rows.assign(coda_amplitude=coda, weight_s2=1.0, back_azimuth_deg=rows.record * 10.0)
    return replace(exact, method="coda_norm_s", rows=rows, recipe=qlib.CodaNormS(lapse_s=60))


def test_a_fixed_lapse_time_gives_the_exact_q():
    result = qlib.coda_norm(by_hand(lambda km: 60.0, "paper"), vs_km_s=3.5)
    assert result.table.q.item() == pytest.approx(100)


def test_a_moving_window_gives_a_negative_q_unless_the_coda_is_carried():
    paper, advised = (
        qlib.coda_norm(by_hand(lambda km: 2 * km / 3.5, e), vs_km_s=3.5)
        for e in ("paper", "recommended")
    )
    assert paper.table.status.item() == "negative"
    assert advised.table.q.item() == pytest.approx(100)


def test_p_takes_its_own_velocity():
    result = qlib.coda_norm(
        replace(by_hand(lambda km: 60.0, "paper"), method="coda_norm_p"), vp_km_s=7
    )
    assert result.table.q.item() == pytest.approx(50)


def test_a_sector_may_pass_north():
    parts = qlib.by_sector(by_hand(lambda km: 60.0, "paper"), [[340, 20], [101, 109]])
    assert sorted(parts.pop("340-20°").rows.back_azimuth_deg) == [0, 10, 340, 350] and not parts
    with pytest.raises(qlib.InputError, match="sectors_deg"):
        qlib.by_sector(by_hand(lambda km: 60.0, "paper"), [10, 20])


def test_sectors_may_be_named():
    parts = qlib.by_sector(by_hand(lambda km: 60.0, "paper"), {"trace 1": [5, 25]})
    assert list(parts["trace 1"].rows.back_azimuth_deg) == [10, 20]


def test_decrement_and_ratio_by_hand():
    s, p = (
        {"all": qlib.s_decay(exact_decay(DISTANCES_KM, {1.0: 1 / q, 4.0: 0.5 / q}), vs_km_s=3.5)}
        for q in (200, 100)
    )
    assert qlib.decrements(s, 3.5).gamma_per_km.item() == pytest.approx(np.pi / 700)
    assert list(qlib.qs_over_qp(s, p).qs_over_qp) == pytest.approx([2, 2])


def test_a_p_window_that_reaches_s_is_rejected(dataset):
    rows = qlib.measure(dataset, [qlib.CodaNormP()])[0].rows
    near = rows.distance_km * (1 / 3.5 - 1 / 6.06) < 3
    assert near.any() and rows.reason[near].str.startswith("P window reaches S").all()


def test_the_twins_sectors_come_back_apart_with_their_truths_inside():
    twin = qlib.read_data("twin", study="baikal", vs_km_s=3.51, vp_km_s=6.15)
    (measured,) = qlib.measure(twin, [qlib.CodaNormS()])
    top = []
    for name, part in qlib.by_sector(measured, twin.truth["sectors_deg"]).items():
        result, true = qlib.coda_norm(part), twin.truth["sectors"][name]["qs"]
        law = result.power_law
        assert law.q0_low < true["q0"] < law.q0_high and law.n_low < true["n"] < law.n_high
        top.append(result.table.iloc[-1])
    for a, b in pairwise(top):  # at 12 Hz the middle sector, of low Q, stands apart from both
        assert abs(a.inverse_q - b.inverse_q) > np.hypot(
            *(r.inverse_q - r.inverse_q_low for r in (a, b))
        )
