"""The correction of a distant reference, on tables of spectra whose excitation is known."""

import numpy as np
import pandas as pd
import pytest

import qlib

EAST_KM = np.array([0, 10, 25, 50, 70, 90, 110])


def network(seed, per_100_km=-0.5, spread_km=150):
    """Sites of 2 against a reference of 1, and S that spreads as R^-1.2 with 25% of scatter."""
    random = np.random.default_rng(seed)
    events = random.uniform(0, spread_km, (30, 2)) - [20, 75]
    rows = pd.MultiIndex.from_product([range(30), range(7), [1.0, 2.0, 4.0]]).to_frame(False)
    event, station, f_hz = (rows[column].to_numpy() for column in rows)
    east_km, north_km = EAST_KM[station] - events[event, 0], -events[event, 1]
    km = np.hypot(east_km, north_km)
    rows = pd.DataFrame({
        "record": 7 * event + station, "event": event.astype(str), "frequency_hz": f_hz,
        "station": [f"S{i}" for i in station], "epicentral_km": km, "distance_km": np.hypot(km, 10),
        "azimuth_deg": np.degrees(np.arctan2(east_km, north_km)), "reason": "",
        "station_latitude": 0.0, "station_longitude": EAST_KM[station] / 111.2,
    })  # fmt: skip
    level = random.normal(0, 1, 30)[event] + np.log(2) * (station > 0)
    coda = level + per_100_km * EAST_KM[station] / 100 + random.normal(0, 0.1, len(rows))
    path = -1.2 * np.log(rows.distance_km) - np.pi * f_hz**0.3 * rows.distance_km / (150 * 3.5)
    direct = level + path + random.normal(0, 0.25, 210)[rows.record]
    return [
        qlib.Measurements(method, "paper", "synthetic", (), rows.assign(horizontal=np.exp(logs)))
        for method, logs in (("coda_factorisation", coda), ("ssr", direct))
    ]


def curves(coda, direct, reference="S0"):
    plain = qlib.site_ratio(coda, reference)
    return plain, qlib.corrected_for_excitation(plain, coda, direct)


def test_near_curves_stay_as_they_are():
    plain, corrected = (one.table.set_index("station") for one in curves(*network(0)))
    assert plain.amplification["S6"].mean() == pytest.approx(2 * np.exp(-0.55), rel=0.05)
    pd.testing.assert_series_equal(corrected.amplification["S2"], plain.amplification["S2"])


@pytest.mark.parametrize("per_100_km", [0, -0.5])
def test_far_curves_return_to_the_truth_in_intervals_that_are_not_wide(per_100_km):
    tables = pd.concat(curves(*network(seed, per_100_km))[1].table for seed in range(20))
    far = tables[tables.separation_km > 30]
    assert np.allclose(far.groupby("station").amplification.median(), 2, rtol=0.06)
    assert ((far.low < 2) & (far.high > 2)).mean() > 0.9
    assert (far.high / far.amplification).median() < 1.2


def test_a_gain_passes_into_the_curve_and_not_into_the_factor():
    both = network(1)
    before = curves(*both)[1].details["factors"]
    for measured in both:
        measured.rows.loc[measured.rows.station == "S5", "horizontal"] *= 10
    pd.testing.assert_frame_equal(curves(*both)[1].details["factors"], before)


def test_one_cluster_of_events_cannot_give_the_factor():
    _, corrected = curves(*network(0, spread_km=2))
    assert "cannot be told from the attenuation" in corrected.skipped and corrected.table.empty


def test_on_the_twin_the_far_stations_come_within_15_percent():
    twin = qlib.read_data("twin", study="ionian")
    both = qlib.measure(twin, [qlib.CodaFactorisation(), qlib.SSpectrum()])
    off = []
    for result in curves(*both, "XX.CKWP"):
        table = result.table.query("separation_km > 30 and 0.3 < frequency_hz < 15")
        true = [
            np.interp(
                row.frequency_hz, twin.truth["frequency_hz"], twin.truth["sites"][row.station]
            )
            for row in table.itertuples()
        ]
        off.append(np.exp(np.log(table.amplification / true).groupby(table.station).mean()))
    assert off[0].min() < 0.6 and off[1].between(0.85, 1.15).all()
