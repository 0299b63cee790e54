import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import fft, signal
from synthetic import simulate, small

import qlib
from qlib.cli.main import main
from qlib.extras.motion.recipe import PERIODS_S, peak_motions, significant_duration_s
from qlib.extras.motion.tested import errors_of
from qlib.simulate.networks import kappa_network

KAPPAS_S = np.array([0.01, 0.05, 0.03, 0.02, 0.04, 0.06])
MW = np.array([2.8, 3.2, 3.6, 4.0, 4.4, 3.0, 3.4, 3.8])
KM = np.random.default_rng(0).uniform(10, 120, (len(MW), len(KAPPAS_S)))


def written_down(recipe, kappas_s=KAPPAS_S, km=KM, mw=MW, q=(800, 0), site=None, scatter=0.0):
    """Measurements straight from the model: 3 MPa, R^-1.2 to 50 km and R^-0.6 beyond."""
    generator, rows = np.random.default_rng(1), []
    f = np.array([band.centre_hz for band in recipe.bands])
    for record, ((i, j), r) in enumerate(np.ndenumerate(km)):
        moment = 10 ** (1.5 * mw[i] + 9.1)
        corner = 0.4906 * 3500 * (3e6 / moment) ** (1 / 3)
        spreading = 1e-4 * (min(r, 50) / 10) ** -1.2 * (max(r, 50) / 50) ** -0.6
        kappa_s = kappas_s[j] + scatter * generator.normal() + r / (q[0] * f ** q[1] * 3.5)
        level = 0.7778 * moment / (4 * np.pi * 2800 * 3500**3) * spreading
        velocity = level * 2 * np.pi * f / (1 + (f / corner) ** 2) * np.exp(-np.pi * f * kappa_s)
        rows.append(
            pd.DataFrame({"frequency_hz": f, "amplitude": velocity * (site(j, f) if site else 1)})
            .assign(record=record, event=f"E{i}", station=f"S{j}", site=f"S{j}", distance_km=r)
            .assign(magnitude=mw[i], type="earthquake", reason="", top_hz=40.0)
            .assign(duration_s=1 / corner + 0.5 + 0.04 * r)
        )
    rows = pd.concat(rows, ignore_index=True)
    tables = {"peaks": rows.drop_duplicates("record").assign(period_s=0.0, observed=1.0)}
    return qlib.Measurements(recipe.method, "recommended", "synthetic", (), rows, tables, recipe)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    scenario = kappa_network(np.random.default_rng(3), 8, 6, pairs=None)
    dataset = qlib.read_data(simulate(scenario, tmp_path_factory.mktemp("kappa") / "data"))
    recipes = [qlib.KappaS(), qlib.KappaCoda(), qlib.Shaking()]
    return scenario, dataset, qlib.measure(dataset, recipes)


@pytest.fixture(scope="module")
def fitted(network):
    return qlib.ground_motion(network[2][2])


def test_kappa_and_q_of_spectra_written_down():
    result = qlib.kappa(written_down(qlib.KappaS()))
    assert result.table.kappa0_s.tolist() == pytest.approx(KAPPAS_S, abs=3e-4)
    assert result.details["path"].q.item() == pytest.approx(800, rel=0.02)
    assert not result.table.caution.any()


def test_the_classical_fits_use_only_the_records_for_which_they_hold():
    measured = written_down(qlib.KappaS())
    above = qlib.kappa(measured, kappa_fit="above the corner")
    records = above.details["records"]
    assert (records.from_hz >= 3 * records.corner_hz).all() and "E0" not in set(records.event)
    assert above.table.kappa0_s.tolist() == pytest.approx(KAPPAS_S, abs=0.002)
    assert "can use 0 at most" in qlib.kappa(measured, kappa_fit="displacement").skipped
    tiny = qlib.kappa(written_down(qlib.KappaS(), mw=MW / 4 - 0.2), kappa_fit="displacement")
    assert tiny.table.kappa0_s.tolist() == pytest.approx(KAPPAS_S, abs=0.002)


def test_the_width_of_the_interval_is_that_of_the_scatter():
    table = qlib.kappa(written_down(qlib.KappaS(), scatter=0.005)).table
    # Eight records, and a slope that is carried back 65 km from distances that spread by 32 km.
    error_s = 0.005 * np.sqrt(1 / 8 + (65 / 32) ** 2 / 48)
    assert (table.kappa0_high - table.kappa0_s).median() == pytest.approx(2.3 * error_s, rel=0.5)


def test_each_caution_has_its_cause():
    def resonant(j, f):
        return 1 + 5 * np.exp(-(((f - 9) / 3) ** 2)) * (j == 2)

    negative = qlib.kappa(written_down(qlib.KappaS(), KAPPAS_S - 0.015)).table.caution
    assert negative.str.contains("negative").tolist() == [True] + [False] * 5
    moving = qlib.kappa(written_down(qlib.KappaS(), site=resonant)).table.caution
    assert moving.str.contains("moves with the band").tolist() == [j == 2 for j in range(6)]
    narrow = qlib.kappa(written_down(qlib.KappaS(), km=80 + KM / 20, scatter=0.005)).table.caution
    assert narrow.str.contains("Too little range of distance").all()


def test_kappa_ignores_gain_and_the_order_of_rows(network):
    measured = network[2][0]
    rows = measured.rows.assign(amplitude=7 * measured.rows.amplitude).sample(
        frac=1, random_state=0
    )
    pd.testing.assert_frame_equal(
        qlib.kappa(replace(measured, rows=rows)).table, qlib.kappa(measured).table, rtol=1e-4
    )


def test_kappa_from_waveforms_of_s_and_of_the_coda(network, tmp_path):
    scenario, dataset, (direct, coda, _) = network
    for measured in (direct, coda):
        table = qlib.kappa(measured).table
        true_s = table.station.map(scenario.truth["kappa0_s"])
        assert len(table) >= 5 and np.abs(table.kappa0_s - true_s).max() < 0.006
    browser = qlib.browse(dataset, direct, exclude=tmp_path / "none.csv")
    first = qlib.kappa(direct).details["records"].set_index(["event", "station"]).kappa_s
    assert browser.figure.axes[2].get_title() == f"κ = {1e3 * first[browser.current]:.0f} ms"


def test_kappa_of_an_independent_simulation(shared):
    true_s = json.loads((shared / "truth/kappa.json").read_text())["kappa0_s"]
    dataset = qlib.read_data(shared / "truth/kappa")
    for measured in qlib.measure(dataset, [qlib.KappaS(), qlib.KappaCoda()]):
        table = qlib.kappa(measured).table
        assert np.sqrt(np.mean((table.kappa0_s - table.station.str[3:].map(true_s)) ** 2)) < 0.004


def test_an_oscillator_at_resonance_moves_ten_times_the_ground():
    time_s = np.arange(6000) / 100
    velocity = signal.windows.tukey(6000, 0.5) * np.sin(2 * np.pi * 10 * time_s + 0.3)
    pgv, pga, psa = peak_motions(velocity[None], 100, (0.0, 0.1))[:, 0]
    assert [pgv, pga, psa] == pytest.approx([1, 20 * np.pi, 200 * np.pi], rel=0.005)


@pytest.mark.filterwarnings("ignore:pkg_resources")
def test_response_spectra_agree_with_pyrotd(network, monkeypatch):
    import pyrotd

    monkeypatch.setattr(pyrotd, "processes", 1)
    _, dataset, (*_, shaking) = network
    for (event, station), own in list(shaking.tables["peaks"].groupby(["event", "station"]))[::9]:
        record, spectra = qlib.load_record(dataset, event, station), []
        for velocity in record.window("NE", -5, 50) * signal.windows.tukey(5000, 0.1):
            acceleration = fft.irfft(2j * np.pi * fft.rfftfreq(5000, 0.01) * fft.rfft(velocity))
            found = pyrotd.calc_spec_accels(0.01, acceleration, 1 / np.array(PERIODS_S), 0.05, 40)
            spectra.append(found.spec_accel)
        psa = own[own.period_s.between(0.01, 1) & (own.reason == "")]
        expected = pd.Series(np.sqrt(np.prod(spectra, axis=0)), PERIODS_S)[psa.period_s]
        assert len(psa) > 4 and psa.observed.tolist() == pytest.approx(expected.tolist(), rel=0.02)


def test_steady_shaking_lasts_seven_tenths_of_its_length():
    assert significant_duration_s(np.ones((2, 1000)), 100) == pytest.approx(7)


def test_the_joint_fit_returns_the_model_that_was_written_down():
    result = qlib.ground_motion(written_down(qlib.Shaking(), q=(200, 0.5)))
    model = result.model
    assert result.details["events"].mw.tolist() == pytest.approx(MW, abs=0.01)
    assert [model.stress_mpa, 1 / model.inverse_q0] == pytest.approx([3, 200], rel=0.05)
    assert [*model.exponents, model.q_exponent] == pytest.approx([1.2, 0.6, 0.5], abs=0.03)
    assert [one["kappa0_s"] for one in model.stations.values()] == pytest.approx(KAPPAS_S, abs=1e-3)
    assert model.duration_s(3.5, 50) - 1 / model.corner_hz(3.5) == pytest.approx(2.5, rel=0.02)
    row = result.rows.query("event == 'E2' and station == 'S1'").iloc[7]
    found = model.spectrum(3.6, row.distance_km, "S1", [row.frequency_hz]).fourier_m_s.item()
    assert found == pytest.approx(2 * np.pi * row.frequency_hz * row.amplitude, rel=0.02)


def test_peaks_of_events_left_out_are_predicted(fitted):
    errors = fitted.details["errors"]
    assert len(errors) == 9 and errors.bias.abs().max() < 0.2 and errors.sigma.max() < 0.6
    short = errors[errors.period_s == 0.05]
    assert short.sigma.item() < short.sigma_any_site.item()


def test_an_event_does_not_help_to_predict_itself(network, fitted):
    measured = network[2][2]
    rows = measured.rows.copy()
    high = (rows.event == "E001") & (rows.frequency_hz > 8) & (rows.station == "XX.S01")
    rows.loc[high, "amplitude"] *= 30
    changed = qlib.ground_motion(replace(measured, rows=rows))
    own = fitted.motions.query("event == 'E001' and station == 'XX.S01' and period_s == 0.05").index
    others = fitted.motions.query(
        "event != 'E001' and station == 'XX.S01' and period_s == 0.05"
    ).index
    moved = np.log(changed.motions.predicted / fitted.motions.predicted)
    assert moved[own].item() < 0.05 and moved[others].min() > 0.25


def test_scatter_between_and_within_events():
    generator = np.random.default_rng(0)
    off = 0.1 + generator.normal(0, 0.3, (400, 1)) + generator.normal(0, 0.5, (400, 5))
    motions = pd.DataFrame({"event": np.repeat(range(400), 5), "observed": np.exp(off).ravel()})
    motions = motions.assign(measure="pga", period_s=0.0, predicted=1.0, predicted_any_site=1.0)
    row = errors_of(motions).iloc[0]
    assert [row.bias, row.between_events, row.within_events] == pytest.approx(
        [0.1, 0.3, 0.5], abs=0.04
    )
    assert row.bias_high - row.bias == pytest.approx(1.96 * np.sqrt(0.14 / 400), rel=0.1)


def test_the_file_goes_into_pyrvt_as_the_manual_shows(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ground_motion_model.json").write_text(fitted.model.to_json())
    page = (Path(__file__).parents[2] / "docs/methods/ground-motion.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(code, names)
    assert names["model"] == fitted.model
    peaks = names["peaks"].set_index("period_s")
    assert [names["pga"], names["psa"]] == pytest.approx(
        peaks["median"][[0, 0.2]].tolist(), rel=0.005
    )
    assert (peaks.low < peaks["median"]).all() and (peaks["median"] < peaks.high).all()
    Path("other.json").write_text("[1]")
    with pytest.raises(qlib.InputError, match="no model of ground motion"):
        qlib.MotionModel.load("other.json")


def test_the_model_warns_outside_its_range(fitted):
    model = fitted.model
    with warnings.catch_warnings(action="error"):
        model.peaks(3.5, 40, "S02")
    for arguments, name in (
        ((6.0, 40), "Mw"),
        ((3.5, 400), "distance"),
        ((3.5, 40, "", [90]), "freq"),
    ):
        with pytest.warns(UserWarning, match=name):
            model.spectrum(*arguments)
    with pytest.raises(qlib.InputError, match="no station 'S20'"):
        model.peaks(3.5, 40, "S20")


@pytest.mark.parametrize(
    "changes, of_kappa, of_model",
    [
        ({"events": 3, "stations": 3, "rate_hz": 20.0}, "sampling is too slow", ""),
        ({"events": 1, "stations": 4}, "3 events at a station", "1 event at 4 stations"),
        ({"events": 3, "stations": 3, "responses": False}, "no response", "no response"),
    ],
)
def test_data_that_cannot_serve_are_told_why(changes, of_kappa, of_model, tmp_path):
    dataset = qlib.read_data(simulate(small(**changes, coda_s=15), tmp_path / "data"))
    direct, shaking = qlib.measure(dataset, [qlib.KappaS(), qlib.Shaking()])
    model = qlib.ground_motion(shaking)
    assert of_kappa in qlib.kappa(direct).skipped
    assert of_model in model.skipped and bool(of_model) == (model.model is None)
    assert len(model.motions) or "responses" in changes


def test_a_run_without_responses_writes_a_report_that_says_so(tmp_path):
    folder = simulate(small(2, 2, responses=False, coda_s=15), tmp_path / "data")
    assert (
        main(["run", "ground_motion", "--data", str(folder), "--out", str(tmp_path / "out")]) == 0
    )
    assert "Kappa from S is skipped" in (tmp_path / "out/report.html").read_text()
    assert "kappa0_s" in pd.read_csv(tmp_path / "out/tables/kappa.csv")


def test_the_table_against_distance_keeps_the_coda_and_a_capped_share_is_a_caution(tmp_path):
    scenario = small(8, 6, coda_s=25)
    receivers = [replace(one, mean_free_path_km=7.0) for one in scenario.receivers]
    folder = simulate(replace(scenario, receivers=receivers), tmp_path / "data")
    (measured,) = qlib.measure(qlib.read_data(folder), [qlib.SDecay(bands_hz=[3])])
    spread = qlib.fit_spreading(measured)
    for result in (qlib.s_decay(measured), spread):
        assert "The coda's share reaches its cap" in result.table.caution.item()
    table, used = spread.details["distance model"], measured.used
    left = {}
    for name in ("log10_amplitude", "log10_direct"):
        off = np.log10(used.amplitude) - np.interp(used.distance_km, table.distance_km, table[name])
        off -= off.groupby(used.event).transform("mean")
        left[name] = np.polyfit(np.log10(used.distance_km), off, 1)[0]
    assert abs(left["log10_amplitude"]) < 0.1
    assert left["log10_direct"] > left["log10_amplitude"] + 0.05


@pytest.mark.parametrize("period_s", [0.5, 2, 5, 10])
def test_an_oscillator_agrees_with_one_that_is_stepped_through_time(period_s):
    """A transform wraps round, so a long period's ringing could fall on the record's start."""
    time_s, turn = np.arange(1000) / 100, 2 * np.pi / period_s
    noise = signal.sosfilt(
        signal.butter(4, 5, fs=100, output="sos"), np.random.default_rng(0).normal(size=(6, 1000))
    )
    velocity = noise * signal.windows.tukey(len(time_s), 0.2)
    oscillator = [turn**2, 0], [1, 2 * 0.05 * turn, turn**2]
    stepped = [
        np.abs(signal.lsim(oscillator, np.pad(v, (0, 2000)), np.arange(3000) / 100)[1]).max()
        for v in velocity
    ]
    assert list(peak_motions(velocity, 100, (period_s,))[1]) == pytest.approx(stepped, rel=0.01)
