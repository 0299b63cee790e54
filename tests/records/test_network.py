"""Faults that need a network to show, each put into a sound simulated one."""

import json
from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
from synthetic import altered, simulate, small

import qlib
from qlib.cli.check import check
from qlib.core.measuring.marks import local_magnitude
from qlib.core.measuring.run import audited
from qlib.records.audit.levels import against_network, slopes
from qlib.report.figures import against_network as draw
from qlib.simulate.networks import resonance, soil_column

BAD = "XX.S03"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return simulate(small(8, 6, coda_s=20), tmp_path_factory.mktemp("audit") / "sound")


def spoilt(sound, tmp_path, change, only="*", station="S03", picks=True, **reading):
    def whole(stream):
        change(stream.select(station=station))
        for trace in stream:
            trace.data = np.round(trace.data).astype(np.int32)

    folder = altered(sound, tmp_path / "spoilt", whole, only)
    if not picks:
        catalogue = obspy.read_events(folder / "events.xml")
        for event in catalogue:
            event.picks = []
        catalogue.write(folder / "events.xml", "QUAKEML")
    return qlib.read_data(folder, **reading)


def scaled(factor, component="?"):
    def change(traces):
        for trace in traces.select(component=component):
            trace.data = trace.data * factor

    return change


def delayed(late_s):
    def change(traces):
        for trace in traces:
            trace.stats.starttime += late_s

    return change


def the_finding(dataset):
    (row,) = qlib.audit_data(dataset).itertuples()
    return row


def stations_used(dataset):
    recipes = [qlib.SDecay(bands_hz=[3]), qlib.CodaSpectral(bands_hz=[3], length_s=15)]
    return [set(measured.used.station) for measured in qlib.measure(dataset, recipes)]


def test_sound_data_have_an_empty_table_with_its_columns(sound):
    table = qlib.audit_data(qlib.read_data(sound))
    assert table.empty and list(table) == ["check", "event", "station", "finding", "action"]


def test_levels_and_slopes_of_codas_written_down_by_hand():
    rows = []
    for record, (i, j) in enumerate(np.ndindex(4, 5)):
        lapse_s = 20 + 7 * ((i + 2 * j) % 5)
        for f_hz in (1.5, 3, 6):
            level = i - np.log(lapse_s) - 0.04 * lapse_s + (np.log(10 * f_hz) if j == 2 else 0)
            rows.append((record, i, j, f_hz, lapse_s, level))
    columns = ["record", "event", "station", "frequency_hz", "lapse_s", "level"]
    ratios = against_network(pd.DataFrame(rows, columns=columns))
    assert np.exp(ratios.loc[7]).tolist() == pytest.approx([15, 30, 60], rel=0.03)
    assert np.abs(ratios.loc[8]).max() < 0.03
    assert slopes(ratios)[[7, 8]].tolist() == pytest.approx([1, 0], abs=0.02)


def test_local_magnitude_of_one_millimetre_at_100_km_is_3(dataset):
    record = qlib.load_record(dataset, "E001", "S01")
    # At 10 Hz the Wood-Anderson writes 2080 times the ground's displacement.
    velocity = 1e-3 / 2080 * 2 * np.pi * 10 * np.cos(2 * np.pi * 10.01 * record.time_s)
    pair = replace(record.pair, distance_km=100.0)
    record = replace(record, pair=pair, samples=dict.fromkeys("NE", velocity))
    assert local_magnitude(record) == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    "change, cause",
    [
        (scaled(12), "gain is probably wrong"),
        (scaled(1 / 50), "gain is probably wrong"),
        (lambda traces: traces.differentiate(), "Acceleration is probably taken for velocity"),
        (lambda traces: traces.detrend().integrate(), "Displacement is probably taken"),
    ],
)
def test_a_wrong_gain_or_unit_spoils_only_what_needs_a_response(sound, tmp_path, change, cause):
    dataset = spoilt(sound, tmp_path, change)
    found = the_finding(dataset)
    assert (found.check, found.event, found.station) == ("spectra", "", BAD)
    assert cause in found.finding and "Left out" in found.action
    direct, coda = stations_used(dataset)
    assert len(direct) == 5 and BAD not in direct and BAD in coda


def test_a_decay_fit_takes_back_no_weak_row_of_a_faulty_station(sound, tmp_path):
    dataset = spoilt(sound, tmp_path, scaled(12))
    (measured,) = qlib.measure(dataset, [qlib.SDecay(bands_hz=[3], min_snr=1e9)])
    kinds = measured.rows.reason.str.split(":").str[0]
    assert (kinds == np.where(measured.rows.station == BAD, "audit", "low signal-to-noise")).all()


def test_a_gain_that_changes_costs_only_its_own_records(sound, tmp_path):
    dataset = spoilt(sound, tmp_path, scaled(2.5), only="E00[678]")
    assert "In 3 records, from event E006 to E008" in the_finding(dataset).finding
    (measured,) = qlib.measure(dataset, [qlib.SDecay(bands_hz=[3])])
    rejected = measured.rejected
    assert rejected.event.tolist() == ["E006", "E007", "E008"] and set(rejected.station) == {BAD}
    assert rejected.reason.str.startswith("audit: ").all()


def test_a_failing_sensor_whose_coda_is_lost(sound, tmp_path):
    def fail(traces):
        for trace in traces:
            faint = trace.data / 200
            noise = np.random.default_rng(0).normal(size=len(faint))
            trace.data = faint + noise * np.abs(faint).max() / 25

    found = the_finding(spoilt(sound, tmp_path, fail, "E003"))
    assert (found.check, found.event, found.station) == ("magnitude", "E003", BAD)


@pytest.mark.parametrize("component", "EZ")
def test_a_weak_channel(sound, tmp_path, component):
    found = the_finding(spoilt(sound, tmp_path, scaled(1 / 8, component)))
    assert (found.check, found.station) == ("components", BAD)
    assert ("the vertical is" in found.finding) == (component == "Z")


def test_a_swapped_vertical_is_named_and_kept(sound, tmp_path):
    def swap(traces):
        traces[0].data, traces[1].data = traces[1].data, traces[0].data

    found = the_finding(spoilt(sound, tmp_path, swap))
    assert found.station == BAD and "strongest on N" in found.finding and "Kept" in found.action


@pytest.mark.parametrize("late_s, picks", [(-7, False), (9, False), (-4, True)])
def test_a_wrong_clock_spoils_every_method(sound, tmp_path, late_s, picks):
    dataset = spoilt(sound, tmp_path, delayed(late_s), picks=picks)
    found = the_finding(dataset)
    assert (found.check, found.station) == ("onset", BAD)
    assert float(found.finding.split("begin ")[1].split()[0]) == pytest.approx(abs(late_s), abs=0.4)
    assert all(BAD not in used for used in stations_used(dataset))


def test_picks_that_were_read_off_the_wrong_clock(sound, tmp_path):
    folder = altered(sound, tmp_path / "late", lambda s: delayed(3.5)(s.select(station="S03")))
    catalogue = obspy.read_events(folder / "events.xml")
    for pick in (p for e in catalogue for p in e.picks if p.waveform_id.station_code == "S03"):
        pick.time += 3.5
    catalogue.write(folder / "events.xml", "QUAKEML")
    found = the_finding(qlib.read_data(folder))
    assert found.station == BAD and "P is picked 3." in found.finding


def test_a_wrong_origin_costs_its_event(sound, tmp_path):
    found = the_finding(spoilt(sound, tmp_path, delayed(-9), "E004", "*", picks=False))
    assert (found.check, found.event, found.station) == ("onset", "E004", "")


def test_depths_in_kilometres_cost_the_near_records(sound, tmp_path):
    folder = altered(sound, tmp_path / "shallow", lambda stream: None)
    catalogue = obspy.read_events(folder / "events.xml")
    for event in catalogue:
        event.origins[0].depth /= 1000
    catalogue.write(folder / "events.xml", "QUAKEML")
    dataset = qlib.read_data(folder)
    assert "Kilometres were probably taken for metres" in the_finding(dataset).finding
    used = qlib.measure(dataset, [qlib.SDecay(bands_hz=[3])])[0].used
    true_km = qlib.read_data(sound).records.distance_km[used.record]
    assert len(used) > 10 and used.distance_km.tolist() == pytest.approx(true_km.tolist(), rel=0.02)


def test_a_gain_that_all_share_costs_the_moments_and_not_q(sound, tmp_path):
    folder = altered(sound, tmp_path / "all", lambda stream: None)
    text = (folder / "stations.xml").read_text()
    (folder / "stations.xml").write_text(text.replace("2000000000.0", "2000000000000.0"))
    dataset = qlib.read_data(folder)
    found = the_finding(dataset)
    assert (found.check, found.event, found.station) == ("magnitude", "", "")
    assert float(found.finding.split(" is ")[1].split()[0]) == pytest.approx(3, abs=0.3)
    direct, envelopes = qlib.measure(dataset, [qlib.SDecay(), qlib.Envelopes(bands_hz=[3])])
    assert len(direct.used) > 150 and len(envelopes.used) and not envelopes.used.calibrated.any()


def test_real_sites_pass(tmp_path):
    scenario = small(6, 8, coda_s=10)
    deep_soil = soil_column([(600, 600, 1900, 0.02), (0, 2800, 2700, 0)])
    sites = [resonance(1, 20), resonance(6, 20, 0.6), deep_soil]
    receivers = [replace(r, site=site) for r, site in zip(scenario.receivers, sites)]
    scenario = replace(scenario, receivers=[*receivers, *scenario.receivers[3:]])
    assert qlib.audit_data(qlib.read_data(simulate(scenario, tmp_path / "soil"))).empty


def test_the_user_has_the_last_word(sound, tmp_path):
    dataset = spoilt(sound, tmp_path, scaled(40), heed_audit=False)
    assert "Kept, since heed_audit is False" in the_finding(dataset).action
    assert BAD in stations_used(dataset)[0]
    (tmp_path / "out.csv").write_text(f"event,station,reason\n,{BAD},known to be wrong\n")
    assert qlib.audit_data(qlib.read_data(tmp_path / "spoilt", exclude=tmp_path / "out.csv")).empty


def test_a_finding_reaches_the_report_the_browser_and_the_check(sound, tmp_path, capsys):
    dataset = spoilt(sound, tmp_path, scaled(40))
    (measured,) = qlib.measure(dataset, [qlib.SDecay(bands_hz=[3])])
    report = qlib.Report("slovenia", dataset, tmp_path / "out")
    report.add(qlib.s_decay(measured))
    report.finish()
    assert pd.read_csv(tmp_path / "out/tables/audit.csv").station.tolist() == [BAD]
    assert json.loads((tmp_path / "out/run.json").read_text())["audit"] == 1
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("gain is probably wrong") < page.index("Contents")
    browser = qlib.browse(dataset, measured, exclude=tmp_path / "none.csv")
    browser.choose("the audit's findings")
    assert len(browser.order) == 8 and browser.current[1] == BAD
    assert "Check its response" in browser.fate()
    bad, others, _ = draw(audited(dataset), "synthetic").axes[0].get_legend_handles_labels()[1]
    assert bad == BAD and "other stations" in others
    check(str(tmp_path / "spoilt"), "auto", "auto")
    assert f"  {BAD}. Its coda is" in capsys.readouterr().out


def test_rejected_points_do_not_set_the_axes(sound):
    (measured,) = qlib.measure(qlib.read_data(sound), [qlib.SDecay(bands_hz=[3])])
    result = qlib.s_decay(measured)
    rows = result.rows.copy()
    rows.loc[rows.index[0], ["reason", "reduced"]] = "outlier: far off", -50.0
    (ax,) = qlib.plot.pooled_fits(replace(result, rows=rows)).axes
    assert np.ptp(ax.get_ylim()) < 1.2 * np.ptp(rows.reduced[1:]) / np.log(10)


@pytest.mark.parametrize("name", "local regional sites kappa uniform crust layered".split())
def test_no_finding_on_independent_simulations(shared, name):
    assert qlib.audit_data(qlib.read_data(shared / "truth" / name)).empty


def test_the_one_wrong_response_in_friuli(shared):
    table = qlib.audit_data(qlib.read_data(shared / "recordings/friuli-2019"))
    assert table.station[table.check == "spectra"].tolist() == ["NI.DST2"]
