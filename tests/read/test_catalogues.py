"""Which origins and picks count, and how catalogues merge."""

import shutil

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core.event import Arrival, Pick, ResourceIdentifier
from obspy.core.util import get_example_file
from synthetic import assert_same_records, linked, save_tables, tables_of

import qlib
from qlib.read.assemble.bulletin import Bulletin
from qlib.read.model import Found
from qlib.read.scan import add_file

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def home(folder, tmp_path):
    return linked(folder, tmp_path, "waveforms", "stations.xml")


@pytest.fixture
def catalogue(folder):
    return obspy.read_events(folder / "events.xml")


def read(catalogue, home, format="QUAKEML"):
    catalogue.write(str(home / "bulletin"), format)
    return qlib.read_data(home)


def early(pick, **more):
    return Pick(
        time=pick.time - 1, waveform_id=pick.waveform_id, phase_hint=pick.phase_hint, **more
    )


@pytest.mark.parametrize(
    ("format", "how"),
    [
        ("QUAKEML", "no arrival"),
        ("QUAKEML", "automatic"),
        ("QUAKEML", "weight"),
        ("SCML", "weight"),
    ],
)
def test_the_analysts_picks_win_over_earlier_ones(catalogue, home, dataset, format, how):
    for event in catalogue:
        wrong = [early(pick, evaluation_mode="automatic") for pick in event.picks]
        weighted = {"automatic": [], "no arrival": [(event.picks, 1)]}
        for picks, weight in weighted.get(how, [(event.picks, 1), (wrong, 0)]):
            event.origins[0].arrivals += [
                Arrival(pick_id=p.resource_id, phase=p.phase_hint, time_weight=weight)
                for p in picks
            ]
        event.picks = wrong + event.picks
    found = read(catalogue, home, format)
    assert_same_records(found, dataset)
    assert "Picks not used: 50 " in str(found)


def test_a_nordic_pick_of_weight_4_is_not_used(catalogue, home, dataset):
    for pick in (pick for event in catalogue for pick in event.picks):
        pick.waveform_id.channel_code, pick.evaluation_mode = "BHZ", "manual"
        if pick.phase_hint == "S":
            pick.time, pick.extra = pick.time - 2, {"nordic_pick_weight": {"value": "4"}}
    found = read(catalogue, home, "NORDIC")
    assert set(found.records.s_from) == {"P pick"} and "25 switched off" in str(found)
    assert_same_records(found, dataset, within=0.1)


def test_obspys_zipped_tables(catalogue, home, dataset):
    for event in catalogue:
        event.origins[0].arrivals = [
            Arrival(pick_id=p.resource_id, phase=p.phase_hint, time_weight=1) for p in event.picks
        ]
    assert set((found := read(catalogue, home, "CSZ")).records.s_from) == {"pick"}
    assert_same_records(found, dataset)
    for event in catalogue:
        for arrival in event.origins[0].arrivals:
            arrival.time_weight = 1 if arrival.phase == "P" else 1e-9  # ObsPy would write 0 as 1
    found = read(catalogue, home, "CSZ")
    assert set(found.records.s_from) == {"P pick"} and "25 switched off" in str(found)


def test_picks_under_another_network_find_the_only_such_station(catalogue, home, dataset):
    for pick in (pick for event in catalogue for pick in event.picks):
        pick.waveform_id.network_code = "IR"
    assert set(read(catalogue, home).records.s_from) == {"pick"}
    (home / "more.csv").write_text("network,station,lat,lon\nIR,S01,35,50")
    found = qlib.read_data(home)
    assert set(found.records.query("s_from != 'pick'").station) == {"XX.S01"}
    assert "10 under a station code that several places have" in str(found)


def test_a_deleted_event_is_no_event(catalogue, home, dataset):
    ghost = catalogue[0].copy()
    ghost.resource_id, ghost.event_type = ResourceIdentifier("smi:x/ghost"), "not existing"
    ghost.origins[0].time -= 1.5
    catalogue.events.insert(0, ghost)
    found = read(catalogue, home)
    assert list(found.events.event) == list(dataset.events.event) and "ghost" in str(found)


@pytest.mark.parametrize("shift_s", [-8, -3, 3])
def test_picks_refute_a_wrong_origin_for_all_its_records(catalogue, home, shift_s):
    catalogue[1].origins[0].time += shift_s
    found = read(catalogue, home)
    assert set(found.records.query("problem != ''").event) == {"E002"}
    (note,) = [note for note in found.notes if "impossible" in note]
    assert note.startswith("5 records") and f"{abs(shift_s):.1f} s" in note


@pytest.mark.parametrize("name", ["a.csv", "z.csv"])
def test_across_catalogues_the_entry_with_picks_is_kept(folder, home, dataset, name):
    other = tables_of(folder)["events"]
    other["origin_time"] = pd.to_datetime(other.origin_time) + pd.Timedelta(4, "s")
    other.assign(event="x" + other.event, latitude=other.latitude + 0.1).to_csv(
        home / name, index=False
    )
    found = qlib.read_data(linked(folder, home, "events.xml"))
    pd.testing.assert_frame_equal(found.records, dataset.records)
    assert f"E001 from events.xml, not {name}" in str(found)


@pytest.mark.parametrize(("smaller", "usable"), [(2.5, {"E001"}), (0.3, set())])
def test_two_entries_of_one_catalogue_are_two_events(folder, home, smaller, usable):
    events = tables_of(folder)["events"]
    twin = events.head(1).assign(event="twin", magnitude=events.magnitude[0] - smaller)
    twin["origin_time"] = str(obspy.UTCDateTime(events.origin_time[0]) - 1.5)
    pd.concat([twin, events]).to_csv(home / "events.csv", index=False)
    records = qlib.read_data(home).records.query("event in ('E001', 'twin')")
    assert len(records) == 10 and set(records.query("problem == ''").event) == usable


def test_a_pickers_false_picks_are_left_out(folder, home, dataset):
    save_tables(folder, home, ["events"])
    true = tables_of(folder)["picks"].assign(score=0.8)
    false = [
        true.assign(
            time=(pd.to_datetime(true.time) + pd.Timedelta(s, "s")).astype(str), score=score
        )
        for s, score in ((-1, 0.4), (-45, 0.99), (200, 0.99))
    ]
    table = pd.concat([*false, true]).drop(columns="event")
    table.columns = ["station_id", "phase_type", "phase_time", "phase_score"]
    table.assign(station_id=table.station_id + "..BH").to_csv(home / "phasenet.csv", index=False)
    found = qlib.read_data(home)
    assert_same_records(found, dataset)
    assert set(found.records.s_from) == {"pick"} and "Picks not used: 150 " in str(found)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [("multiple_events.ndk", 6, "2013-03-01T03:29:46.8"), ("MULTIPLE_EVENTS", 4, None)],
)
def test_moment_tensor_files_give_each_hypocentre_its_own_name(tmp_path, name, count, first):
    add_file(shutil.copy(get_example_file(name), tmp_path / "file"), name, "auto", found := Found())
    events = Bulletin(found).events
    assert len({event.name for event in events}) == count and "event" not in events[0].name
    assert not first or events[0].time_s == obspy.UTCDateTime(first).timestamp


def test_an_isc_bulletin_keeps_its_picks(tmp_path):
    path = shutil.copy(get_example_file("19670130012028.isf"), tmp_path / "file")
    add_file(path, "file", "auto", found := Found())
    assert len(found.events) == 1 and len(found.picks) > 200


def test_a_latitude_that_is_none_is_refused(catalogue, home):
    catalogue[0].origins[0].latitude = 4973.5
    with pytest.raises(qlib.InputError, match="bulletin, event E001: 4973.5 is no latitude"):
        read(catalogue, home)


def test_a_wrong_clock_and_a_slow_channel_are_counted(folder, home):
    linked(folder, home, "events.xml")
    header = {"network": "XX", "station": "LATE", "channel": "BHZ", "delta": 0.02}
    late = obspy.Trace(np.arange(900, dtype="i4"), header | {"starttime": "2020-01-01T00:30"})
    late.write(str(home / "late"), "MSEED")
    late.stats.delta = 1
    late.write(str(home / "slow"), "MSEED")
    found = qlib.read_data(home)
    problems = found.files.set_index("file").problem
    assert "cover no event" in problems["late"] and "sampling rate of 1 Hz" in problems["slow"]
    assert "XX.LATE" in str(found)
