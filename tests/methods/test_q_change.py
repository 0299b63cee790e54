from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qlib
from qlib.simulate.scenario import hourly

EVENTS = pd.DataFrame({"event": range(40), "origin_time": map(hourly, range(40))})
PERIODS = qlib.periods(EVENTS, hourly(20))
COLUMNS = "method frequency_hz break change change_low change_high changed".split()


def measured(qs=(170, 170), qc=(170, 170), farther_km=0, turn_deg=0, width_deg=60, noise=0.0):
    """S and coda at 2 Hz and four stations. Spreading is R^-1.4, and coda Q grows with time."""
    generator = np.random.default_rng(0)
    event, station = np.divmod(np.arange(160), 4)
    later = event >= 20
    km = generator.uniform(30, 110, 160) + farther_km * later
    azimuth_deg = (generator.uniform(-0.5, 0.5, 160) * width_deg + turn_deg * later) % 360
    qs, qc = (np.where(later, q[1], q[0]) for q in (qs, qc))
    lapse_s = np.maximum(2 * km / 3.5 + 10, 40)
    rows = pd.DataFrame(
        {"event": event, "station": station, "site": station, "record": range(160), "reason": ""}
        | {"distance_km": km, "epicentral_km": np.sqrt(km**2 - 64), "magnitude": 3.0}
        | {"back_azimuth_deg": azimuth_deg, "frequency_hz": 2.0, "weight_s2": 1000.0}
    )
    scatter = noise * generator.normal(size=160)
    of_s = rows.assign(
        amplitude=np.exp(0.3 * station - 2 * np.pi * km / (3.5 * qs) + scatter) / km**1.4,
        coda_amplitude=np.exp(-2 * np.pi * lapse_s / qc) / lapse_s,
        coda_inverse_q=1 / qc,
        lapse_s=lapse_s,
    )
    inverse_q = 1 / qc + 1e-3 * (station + scatter) - 2e-5 * lapse_s
    of_coda = rows.assign(inverse_q=inverse_q, lapse_start_s=lapse_s - 10, lapse_end_s=lapse_s + 10)
    return [
        qlib.Measurements(r.method, "recommended", "synthetic", (2.0,), own, recipe=r)
        for r, own in ((qlib.CodaNormS(lapse_s=40), of_s), (qlib.CodaSpectral(), of_coda))
    ]


def changes(of_s, of_coda, periods=PERIODS):
    results = qlib.coda_norm(of_s, vs_km_s=3.5), qlib.coda_q(of_coda)
    return pd.concat(qlib.q_change(r, periods, vs_km_s=3.5) for r in results)


@pytest.mark.parametrize(("qs", "qc"), [(110, 110), (110, 170), (170, 110), (250, 110)])
def test_the_changes_of_s_and_of_the_coda_are_told_apart(qs, qc):
    table = changes(*measured((170, qs), (170, qc), noise=0.02))
    assert list(table.change) == pytest.approx([1 / qs - 1 / 170, 1 / qc - 1 / 170], abs=2e-4)
    assert list(table.changed) == [qs != 170, qc != 170]


def test_events_that_move_away_change_the_plain_q_and_not_the_comparison():
    of_s, of_coda = measured(farther_km=40, noise=0.02)
    for estimator, one in ((qlib.coda_norm, of_s), (qlib.coda_q, of_coda)):
        before, after = (estimator(one.keep(q)).table.iloc[0] for q in ("event < 20", "event > 19"))
        assert before.inverse_q - after.inverse_q > 4e-4
    table = changes(of_s, of_coda)
    assert (table.change.abs() < 2e-4).all() and not table.changed.any()


@pytest.mark.parametrize(
    ("move", "why"),
    [
        ({"farther_km": 150}, "0 earlier and 0 later events"),
        ({"turn_deg": 180}, "0 earlier and 0 later events"),
        ({"turn_deg": 30, "width_deg": 4}, "differ too much in place"),
    ],
)
def test_periods_without_shared_paths_get_no_number(move, why):
    table = changes(*measured((170, 110), (170, 110), **move))
    assert table[["change", "change_low", "change_high"]].isna().all(axis=None)
    assert not table.changed.any() and table.caution.str.contains(why).all()


def test_a_swarm_that_moves_by_a_kilometre_is_compared():
    of_coda = measured(qc=(170, 110), noise=0.1)[1]
    rows = of_coda.rows
    km, depth_km = 20 + 10 * rows.station, 8 + (rows.event >= 20)
    rows = rows.assign(epicentral_km=km, distance_km=np.hypot(km, depth_km), back_azimuth_deg=0.0)
    table = qlib.q_change(qlib.coda_q(replace(of_coda, rows=rows)), PERIODS)
    assert table.change_low.item() < 1 / 110 - 1 / 170 < table.change_high.item()


def test_other_stations_are_not_compared():
    both = [m.keep("(event < 20) == (station < 2)") for m in measured()]
    assert changes(*both).change.isna().all()


def test_paths_on_either_side_of_north_are_alike():
    of_s, of_coda = measured()
    assert of_s.rows.back_azimuth_deg.max() > 350
    turned = [
        replace(m, rows=m.rows.assign(back_azimuth_deg=(m.rows.back_azimuth_deg + 90) % 360))
        for m in (of_s, of_coda)
    ]
    assert list(changes(*turned).change) == pytest.approx(list(changes(of_s, of_coda).change))


def test_each_break_compares_its_two_neighbours():
    periods = qlib.periods(EVENTS, f"{hourly(20)}, {hourly(10)}, 2030-01-01")
    table = qlib.q_change(qlib.coda_q(measured(qc=(170, 110), noise=0.1)[1]), periods)
    assert list(table["break"]) == [hourly(10), hourly(20), "2030-01-01"]
    assert list(table.changed) == [False, True, False]
    assert "0 later events" in table.caution[2]


def test_no_breaks_give_an_empty_table_and_a_skipped_method_its_reason():
    of_s, of_coda = measured()
    table = changes(of_s, of_coda, qlib.periods(EVENTS, " "))
    assert table.empty and list(table)[:7] == COLUMNS
    table = changes(of_s.keep("event < 2"), of_coda)
    assert "2 events are too few" in table.caution.iloc[0] and not table.changed.iloc[0]


def test_a_break_may_name_its_zone_and_holds_its_own_event():
    assert hourly(1) == "2020-01-01T01:02:18.700"
    assert list(qlib.periods(EVENTS, "2020-01-01T09:02:18.7+08:00").cat.codes[:3]) == [0, 1, 1]


@pytest.mark.parametrize("text", ["soon", "01/02/2020", "2020-02-30", "2020"])
def test_a_break_that_is_no_time_is_refused(text):
    with pytest.raises(qlib.InputError, match=f"breaks: '{text}' is not a time"):
        qlib.periods(EVENTS, f"2020-01-01, {text}")


def test_a_moving_window_is_refused():
    with pytest.raises(qlib.InputError, match="estimator"):
        qlib.q_change(qlib.coda_norm(replace(measured()[0], estimator="paper")), PERIODS)
