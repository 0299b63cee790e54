"""Folders from an independent simulator. Evidence: synthetic."""

import json

import numpy as np
import pytest
from synthetic import law_at, measured

import qlib


def truth(shared, name):
    return json.loads((shared / "truth" / f"{name}.json").read_text())


@pytest.mark.parametrize(
    ("name", "recipe", "estimate", "wave", "within"),
    [
        ("local", qlib.SDecay, lambda m: qlib.s_decay(m, vs_km_s=3.5), "qs", 0.15),
        ("local", qlib.CodaSpectral, qlib.coda_q, "qc", 0.10),
        ("local", qlib.CodaEnvelope, qlib.coda_q, "qc", 0.10),
        ("regional", qlib.LgDecay, qlib.lg_decay, "qs", 0.12),
        ("regional", qlib.LgTwoStation, qlib.lg_two_station, "qs", 0.20),
    ],
)
def test_q_at_5_hz(shared, name, recipe, estimate, wave, within):
    law = estimate(measured(shared / "truth" / name, recipe())).power_law
    assert law.at(5) == pytest.approx(law_at(truth(shared, name)[wave], 5), rel=within)


@pytest.mark.parametrize(
    ("recipe", "wave", "within"), [(qlib.CodaNormS, "qs", 0.15), (qlib.CodaNormP, "qp", 0.25)]
)
def test_coda_normalisation_with_coordinates_and_no_response(
    shared, tmp_path, recipe, wave, within
):
    local = shared / "truth" / "local"
    for name in ("waveforms", "events.xml"):
        (tmp_path / name).symlink_to(local / name)
    qlib.read_data(local).stations[["station", "latitude", "longitude"]].to_csv(
        tmp_path / "stations.csv"
    )
    assert not qlib.read_data(tmp_path).records.response.any()
    law = qlib.coda_norm(measured(tmp_path, recipe()), vs_km_s=3.5, vp_km_s=6.06).power_law
    assert law.at(5) == pytest.approx(law_at(truth(shared, "local")[wave], 5), rel=within)


def test_sites_and_moments(shared):
    true, dataset = truth(shared, "sites"), qlib.read_data(shared / "truth" / "sites")
    coda, direct = qlib.measure(dataset, [qlib.CodaFactorisation(), qlib.SSpectrum()])
    sites = qlib.site_ratio(coda, "XX.ROCK")
    for name, site in true["sites"].items():
        peak = sites.peaks().set_index("station").loc[f"XX.{name}"]
        assert peak.amplification == pytest.approx(site["peak"], rel=0.2)
        assert peak.frequency_hz == pytest.approx(site["f0_hz"], rel=0.1)
    both = sites.table.merge(
        qlib.site_ratio(direct, "XX.ROCK").table.query("events == 8"),
        on=["station", "frequency_hz"],
    )
    ratio = both.amplification_x / both.amplification_y
    assert len(both) > 30 and ratio.median() == pytest.approx(1, abs=0.1)
    assert both.amplification_x.between(both.low_y, both.high_y).mean() > 0.8
    rock = qlib.moments(coda).table.query("station == 'XX.ROCK'")
    misfit = rock.mw - [true["events"][event]["mw"] for event in rock.event]
    assert misfit.abs().median() < 0.12


def test_the_area_of_the_rock_stations_pulse_gives_its_mw(shared):
    (coda,) = qlib.measure(qlib.read_data(shared / "truth" / "sites"), [qlib.CodaFactorisation()])
    rock = qlib.moments(coda).source_time_functions().query("station == 'XX.ROCK'")
    found = {
        event: (np.log10(np.trapezoid(pulse.moment_rate_nm_s, pulse.time_s)) - 9.1) / 1.5
        for event, pulse in rock.groupby("event")
    }
    true = {event: source["mw"] for event, source in truth(shared, "sites")["events"].items()}
    assert found == pytest.approx(true, abs=0.15)
