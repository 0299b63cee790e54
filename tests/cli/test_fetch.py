"""`qlib fetch`, against a loopback FDSN server that holds the small simulated folder."""

import io
from types import SimpleNamespace

import obspy
import pandas as pd
import pytest
from loopback import serve
from obspy.geodetics import locations2degrees
from synthetic import tables_of

import qlib
from qlib.cli.fdsn import http
from qlib.cli.main import main

REGION = [
    "--region",
    "45.3",
    "3",
    "100",
    "--start",
    "2020-01-01",
    "--end",
    "2020-01-01T02:00",
    "--picks",
]


@pytest.fixture
def server(folder, monkeypatch):
    waits = []
    monkeypatch.setattr(http, "time", SimpleNamespace(sleep=waits.append, time=lambda: 0))
    stream, inventory = (
        obspy.read(folder / "waveforms" / "*"),
        obspy.read_inventory(folder / "stations.xml"),
    )
    catalogue = obspy.read_events(folder / "events.xml")

    def written(found, format):
        if len(found):
            found.write(buffer := io.BytesIO(), format)
            return buffer.getvalue()

    def answer(path, query):
        if reply := state.rule(path, query):
            return reply
        if "eventid" in query:
            own = [e for e in catalogue if str(e.resource_id).endswith(query["eventid"])]
            return written(obspy.Catalog(own), "QUAKEML")
        start, end = (obspy.UTCDateTime(query[name]) for name in ("starttime", "endtime"))
        where = {
            name: float(query[name])
            for name in ("latitude", "longitude", "maxradius")
            if name in query
        }
        if path == "/fdsnws/dataselect/1/query":
            found, format = stream.select(station=query["station"]).slice(start, end), "MSEED"
        elif path == "/fdsnws/station/1/query":
            found, format = inventory.select(station=query["station"], **where), "STATIONXML"
        else:
            found, format = (
                obspy.Catalog(
                    [
                        e
                        for e in catalogue
                        for o in e.origins
                        if start <= o.time <= end
                        and locations2degrees(
                            o.latitude, o.longitude, where["latitude"], where["longitude"]
                        )
                        < where["maxradius"]
                    ]
                ),
                "QUAKEML",
            )
            found = found.copy()
            for event in found if "includearrivals" not in query else ():
                event.picks = []
        return written(found, format)

    with serve(answer) as state:
        state.rule, state.waits, state.inventory = lambda *_: None, waits, inventory
        yield state


def fetch(server, out, *arguments):
    return main(["fetch", str(out), "--provider", server.url, *map(str, arguments)])


def test_a_region_becomes_a_folder_with_the_same_measurements(server, dataset, tmp_path):
    assert fetch(server, tmp_path, *REGION) == 0
    fetched, whole = (
        qlib.measure(d, [qlib.SDecay()])[0].used for d in (qlib.read_data(tmp_path), dataset)
    )
    assert list(fetched.amplitude) == pytest.approx(
        list(whole.query("event <= 'E002'").amplitude), rel=1e-4
    )


def test_only_near_stations_are_fetched(server, dataset, tmp_path):
    fetch(server, tmp_path, *REGION, "--max-distance-km", 60)
    near = dataset.records.query("event <= 'E002' and epicentral_km < 60")
    assert 0 < len(qlib.read_data(tmp_path).records) == len(near) < 10


def test_an_origin_given_to_the_minute_is_looked_up(server, folder, dataset, tmp_path, capsys):
    events = tables_of(folder)["events"].head(2).assign(event=["../a", "b"])
    events["origin_time"] = [events.origin_time[0][:16], "2020-01-01T09:09"]
    events.to_csv(tmp_path / "mine.csv", index=False)
    assert fetch(server, tmp_path / "out", "--events", tmp_path / "mine.csv") == 0
    assert list(qlib.read_data(tmp_path / "out").events.origin_time) == [
        dataset.events.origin_time[0]
    ]
    assert "b is left out: no catalogued events fit its minute" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("table", "count"), [("slovenia_table1_events", 15), ("ionian_tableB1_events", 89)]
)
def test_the_studies_event_tables_are_valid_input(table, count):
    from qlib.cli.fdsn.events import from_file
    from qlib.core.paths import bundled

    events = from_file(bundled("data", "published", f"{table}.csv"), "auto").events
    assert len(events) == count and all(e.to_the_minute == (count == 15) for e in events)


@pytest.mark.parametrize(("cut_bytes", "whole"), [(0, True), (512, False), (100, False)])
def test_records_may_differ_in_length(server, folder, tmp_path, capsys, cut_bytes, whole):
    stream = obspy.read(folder / "waveforms/E001.mseed").select(station="S03")
    middle = stream[0].stats.starttime + 2
    content = io.BytesIO()
    for trace in stream:
        trace.slice(endtime=middle).write(content, "MSEED", reclen=512)
        trace.slice(middle + trace.stats.delta).write(content, "MSEED", reclen=4096)
    server.faults["dataselect S03"] = [content.getvalue()[: content.tell() - cut_bytes]] * 3
    assert fetch(server, tmp_path, *REGION) == (0 if whole else 1)
    assert ("ends inside a record" in capsys.readouterr().out) != whole
    assert "truncated" not in str(qlib.read_data(tmp_path))


def test_short_records_may_follow_long_ones(server, folder, tmp_path):
    (trace,) = obspy.read(folder / "waveforms/E001.mseed").select(station="S03", component="Z")
    last = trace.stats.endtime - 1
    trace.slice(endtime=last).write(content := io.BytesIO(), "MSEED", reclen=4096)
    trace.slice(last + trace.stats.delta).write(content, "MSEED", reclen=512)
    server.faults["dataselect S03"] = [content.getvalue()] * 3
    assert content.tell() % 4096 and fetch(server, tmp_path, *REGION) == 0
    assert "truncated" not in str(qlib.read_data(tmp_path))


@pytest.mark.parametrize("fault", [204, b""])
def test_a_station_without_data_is_reported(server, tmp_path, capsys, fault):
    server.faults["dataselect S03"] = [fault] * 2
    assert fetch(server, tmp_path, *REGION) == 0
    assert "XX.S03: no data, for 2 events" in capsys.readouterr().out


@pytest.mark.parametrize("fault", [500, "broken", b"<html>Maintenance</html>" * 20])
def test_failures_are_retried_reported_and_resumed(server, tmp_path, capsys, fault):
    server.faults = {
        "dataselect S02": [fault] * 2,
        "dataselect S03": [fault] * 3,
        "event/1": [fault],
    }
    assert fetch(server, tmp_path, *REGION) == 1
    text = capsys.readouterr().out
    assert "XX.S03: failed" in text and "S02" not in text and "9 records" in text
    server.requests.clear()
    assert fetch(server, tmp_path, *REGION) == 0
    assert len([path for path in server.requests if "level=station" not in path]) == 1
    assert len(qlib.read_data(tmp_path).records) == 10


def test_a_users_folder_and_another_request_are_refused(server, tmp_path, capsys):
    (tmp_path / "events.csv").write_text("mine")
    assert fetch(server, tmp_path, *REGION) == 2 and (tmp_path / "events.csv").read_text() == "mine"
    fetch(server, tmp_path / "new", *REGION)
    assert fetch(server, tmp_path / "new", *REGION, "--channel", "HN?") == 2
    assert "made by another request" in capsys.readouterr().err


def test_no_events_and_a_dead_event_service(server, tmp_path, capsys):
    for faults, message in (([204], "no event to fetch"), ([503] * 3, "event service failed")):
        server.faults["event/1"] = faults
        assert fetch(server, tmp_path / "out", *REGION) == 2
        assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_picks_are_asked_for_event_by_event_where_a_search_refuses_them(server, tmp_path):
    server.rule = lambda _, query: {"includearrivals", "starttime"} <= set(query) and (501, b"", {})
    assert fetch(server, tmp_path, *REGION) == 0
    assert set(qlib.read_data(tmp_path).records.s_from) == {"pick"}


def test_a_provider_without_picks_is_named(server, tmp_path, capsys):
    server.rule = lambda _, query: (
        ("includearrivals" in query or "eventid" in query) and (501, b"Not implemented", {})
    )
    assert fetch(server, tmp_path, *REGION) == 0
    assert "No picks came for 2 events" in capsys.readouterr().out


def test_a_search_that_is_too_large_is_split(server, tmp_path):
    def limit(path, query):
        span_s = obspy.UTCDateTime(query["endtime"]) - obspy.UTCDateTime(query["starttime"])
        return "event" in path and span_s > 2000 and (400, b"20001 events exceeds search limit", {})

    server.rule = limit
    assert fetch(server, tmp_path, *REGION) == 0
    assert list(qlib.read_data(tmp_path).events.event) == ["E001", "E002"]


def test_restricted_stations_are_skipped(server, tmp_path, capsys):
    server.inventory[0][0].restricted_status = "closed"
    server.rule = lambda path, query: (
        "select" in path and query["station"] == "S02" and (403, b"", {})
    )
    assert fetch(server, tmp_path, *REGION) == 0
    text = capsys.readouterr().out
    assert "XX.S01: restricted" in text and "XX.S02: restricted" in text and "6 records" in text
    assert not [path for path in server.requests if "dataselect" in path and "S01" in path]
    assert all("includerestricted=false" in p for p in server.requests if "level=station" in p)


def test_waits_are_those_asked_for_and_else_double(server, tmp_path):
    dated = {"Retry-After": "Thu, 01 Jan 1970 00:00:09 GMT"}
    server.faults["event/1"] = [(429, b"", {"Retry-After": "7"}), (503, b"", dated), 500, 500]
    assert fetch(server, tmp_path, *REGION) == 0
    assert server.waits == [7, 9, 1, 2]


def test_a_server_that_keeps_asking_for_a_wait_is_given_up(server, tmp_path, capsys):
    server.rule = lambda *_: (429, b"", {"Retry-After": "7"})
    assert fetch(server, tmp_path, *REGION) == 2
    assert server.waits == [7] * 6 and "answered 429" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((400, b"Error 400: Bad Request\n\nradius is wrong\n\nRequest: x", {}), "radius is wrong)"),
        ((404, b"", {}), "--event-provider"),
        ((429, b"", {"Retry-After": "7200"}), "a wait of 120 minutes"),
    ],
)
def test_the_servers_own_reason_is_shown(server, tmp_path, capsys, reply, message):
    server.rule = lambda *_: reply
    assert fetch(server, tmp_path, *REGION) == 2
    assert message in capsys.readouterr().err and not server.waits


def test_picks_given_as_times_of_day_are_kept(server, folder, dataset, tmp_path):
    tables = tables_of(folder)
    tables["events"], tables["picks"]["time"] = (
        tables["events"].head(1),
        tables["picks"].time.str[11:],
    )
    with pd.ExcelWriter(tmp_path / "mine.xlsx") as book:
        for name in ("events", "picks"):
            tables[name].to_excel(book, sheet_name=name, index=False)
    assert fetch(server, tmp_path / "out", "--events", tmp_path / "mine.xlsx") == 0
    records = qlib.read_data(tmp_path / "out").records
    assert set(records.s_from) == {"pick"}
    assert list(records.s_s) == pytest.approx(list(dataset.records.s_s[:5]), abs=2e-3)
