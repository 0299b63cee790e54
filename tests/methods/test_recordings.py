"""Real recordings, beside a plain ObsPy script's rough values. Evidence: recorded."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from synthetic import measured

import qlib

BANDS_HZ = [1.5, 3, 6, 12]


@pytest.fixture(scope="module")
def friuli(shared):
    return qlib.read_data(shared / "recordings" / "friuli-2019")


def test_friuli_s_decay(friuli):
    (amplitudes,) = qlib.measure(friuli, [qlib.SDecay(bands_hz=BANDS_HZ)])
    assert len(friuli.records) == 404
    # The script keeps NI.DST2, whose response is wrong.
    (every,) = qlib.measure(replace(friuli, heed_audit=False), [qlib.SDecay(bands_hz=BANDS_HZ)])
    as_script = qlib.s_decay(every, terms="event", subtract_coda=False)
    assert list(1 / as_script.table.inverse_q) == pytest.approx([97, 178, 328, 532], rel=0.3)
    assert list(qlib.s_decay(every).table.q) == pytest.approx([59, 98, 155, 225], rel=0.5)
    assert "NI.DST2" in set(every.used.station) - set(qlib.s_decay(amplitudes).used.station)


def test_friuli_serves_coda_q_and_not_lg(friuli):
    coda, lg = qlib.measure(friuli, [qlib.CodaSpectral(bands_hz=BANDS_HZ), qlib.LgDecay()])
    assert list(qlib.coda_q(coda).table.q) == pytest.approx([160, 324, 591, 967], rel=0.3)
    assert "regional distances" in qlib.lg_decay(lg).skipped


def test_mt_carmel_is_unresolved_at_low_frequency(shared):
    result = qlib.lg_decay(measured(shared / "recordings" / "mtcarmel-2008", qlib.LgDecay()))
    row = result.table.set_index("frequency_hz").loc[1.5]
    assert row.status == "unresolved" and row.isna().q and 100 < row.q_low < 5000


def test_grsn_lg_decay_stops_below_nyquist():
    result = qlib.lg_decay(measured("grsn", qlib.LgDecay()), terms="event")
    assert list(result.table.q) == pytest.approx([320, 467, 712], rel=0.3)
    assert result.rows.query("frequency_hz > 6").reason.str.contains("Nyquist").all()


def test_friulis_largest_event_is_near_qopens_mw(friuli, shared):
    largest = replace(friuli, pairs=tuple(p for p in friuli.pairs if p.event.name == "00000969"))
    mw = qlib.moments(qlib.measure(largest, [qlib.CodaFactorisation()])[0]).by_event().mw.item()
    peer = qlib.read_comparison(shared / "peers" / "qopen_mw.csv", friuli, "event")
    assert mw == pytest.approx(peer.set_index("event").mw["00000969"], abs=0.3)


def test_a_boreholes_coda_ratio_is_that_of_a_plain_script(shared):
    dataset = qlib.read_data(shared / "recordings" / "kiknet-fksh11", units="g")
    result = qlib.site_ratio(qlib.measure(dataset, [qlib.CodaFactorisation()])[0], "BO.FKSH1.1")
    both = result.table.merge(pd.read_csv(shared / "peers" / "fksh11_ratios.csv"))
    assert len(both) > 55
    assert np.sqrt(np.mean(np.log(both.amplification / both.coda_ratio) ** 2)) < 0.3
    assert result.peaks().amplification.item() == pytest.approx(both.coda_ratio.max(), rel=0.3)


def test_ridgecrests_doublet_has_no_mw_and_a_basin_makes_no_large_event(shared):
    dataset = qlib.read_data(shared / "recordings" / "ridgecrest-2019", heed_audit=False)
    assert {"38458071", "38489543"} == set(qlib.audit_data(dataset).event) - {""}
    coda, envelopes = qlib.measure(
        dataset, [qlib.CodaFactorisation(), qlib.Envelopes(bands_hz=BANDS_HZ)]
    )
    for rows in (coda.rows, qlib.scattering(envelopes, intervals=False).rows):
        assert set(rows.event[rows.reason.str.contains("early coda")]) == {"38458071"}
    mw = qlib.moments(coda).by_event().set_index("event").mw
    peer = qlib.read_comparison(shared / "peers" / "ridgecrest_mw.csv", dataset, "event")
    gaps = (mw - peer.set_index("event").mw).dropna()
    assert "38458071" not in mw and "38481863" in gaps and gaps.abs().max() < 0.5


def test_missouris_deep_soil_shows_in_hv(shared):
    peaks = qlib.hvsr(
        measured(shared / "recordings" / "missouri-2021", qlib.CodaFactorisation())
    ).peaks()
    soil = peaks.set_index("station").loc[["NM.HENM", "NM.PENM"]]
    assert soil.frequency_hz.between(0.25, 0.45).all() and (soil.amplification > 5).all()


def test_friuli_coda_normalisation(friuli):
    paper, advised = qlib.measure(
        friuli, [qlib.CodaNormS("paper"), qlib.CodaNormS(bands_hz=BANDS_HZ, lapse_s=45)]
    )
    assert set(qlib.coda_norm(paper).table.status) == {"negative"}
    table, peer = qlib.coda_norm(advised, terms="station").table, 1 / np.array([49, 90, 140, 178])
    assert table.inverse_q.to_numpy() == pytest.approx(peer, rel=0.3)


def test_no_s_wave_of_hawaii_is_used(shared):
    rows = measured(shared / "recordings" / "hawaii-2019", qlib.SDecay()).rows
    assert rows.station.nunique() == 3 and (rows.reason != "").all()


def test_ridgecrest_has_its_picks_and_only_overloaded_records_are_clipped(shared):
    dataset = qlib.read_data(shared / "recordings" / "ridgecrest-2019")
    assert dataset.records.s_from.value_counts()["pick"] > 450
    rows = qlib.measure(dataset, [qlib.SDecay()])[0].rows
    clipped = rows[rows.reason.str.startswith("clipped")]
    assert set(clipped.event) == {"38450263"} and clipped.distance_km.max() < 40


def test_friulis_s_decay_and_coda_q_get_cautions(friuli):
    for one in qlib.measure(friuli, [qlib.SDecay(), qlib.CodaSpectral()]):
        assert qlib.estimate_q(one).table.set_index("frequency_hz").caution[3.0]


def test_yellowstone_gives_the_published_curve_and_station_terms(shared):
    curve, stations = (
        pd.read_csv(shared / "peers" / f"yellowstone_{n}.csv") for n in ("distance", "stations")
    )
    amplitudes = measured(shared / "recordings" / "yellowstone-amplitudes", qlib.SDecay())
    ours, terms = qlib.attenuation_terms(
        amplitudes, nodes_km=list(curve.iloc[:, 0]), station_terms=True, damping=21.886
    )
    gaps = np.log10(ours.attenuation) - curve["-logA0"]
    assert len(ours) == 39 and np.ptp(gaps) < 0.01
    gaps = terms.set_index("station").log10_term + stations.set_index("Sta.").Sj
    assert gaps.count() == 20 and gaps.abs().max() < 0.01
