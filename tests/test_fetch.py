"""`qlib fetch`, against a loopback FDSN server that holds the small simulated folder."""

import io

import obspy
import pytest
from loopback import serve
from obspy.geodetics import locations2degrees
from synthetic import tables_of

import qlib
from qlib.commands.main import main
from qlib.fetch import service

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
    monkeypatch.setattr(service, "PAUSE_S", 0)
    stream, inventory = (
        obspy.read(folder / "waveforms" / "*"),
        obspy.read_inventory(folder / "stations.xml"),
    )
    catalogue = obspy.read_events(folder / "events.xml")

    def answer(path, query):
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
        if not len(found):
            return None
        found.write(buffer := io.BytesIO(), format)
        return buffer.getvalue()

    with serve(answer) as state:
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
    from qlib.base.paths import bundled
    from qlib.fetch.events import from_file

    events = from_file(bundled("data", "published", f"{table}.csv"), "auto").events
    assert len(events) == count and all(e.to_the_minute == (count == 15) for e in events)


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
