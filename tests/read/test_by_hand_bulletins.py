"""Each branch of the readers of events and picks, against values worked out by hand."""

import zipfile
from math import isnan

import pytest
from obspy import UTCDateTime
from obspy.core import event as qml

from qlib import InputError
from qlib.read.formats import catalogues, codanorm, hypo71
from qlib.read.model import Found, Place, Segment, utc_text

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def read(tmp_path):
    def read(reader, text):
        (path := tmp_path / "ABC.txt").write_text(text)
        reader(path, "file", found := Found())
        return found

    return read


def picks_of(found):
    return [(pick.station, pick.phase, utc_text(pick.time_s)) for pick in found.picks]


def origin_of(event):
    return utc_text(event.time_s), event.latitude, event.longitude, event.depth_km


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        ("  ABCD3330.00N 7015.00E 120", (33.5, 70.25, 120)),
        ("  ABCD3330.00S 7015.00W -20", (-33.5, -70.25, -20)),
        ("  ABCD3330.00  7015.00  120", (33.5, -70.25, 120)),
        ("  ABCD3330000S17015000E", (-33.5, 170.25, float("nan"))),
        ("  ABCD3330.00N 7015.00E 120\n  ABCD1000.00N 1000.00E   0", (33.5, 70.25, 120)),
    ],
)
def test_a_hypo71_station_card(read, card, expected):
    (place,) = read(hypo71.add_hypo71, card).places
    assert place.station == "ABCD"
    position = place.latitude, place.longitude, place.elevation_m
    assert position == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("card", "times", "switched_off"),
    [
        ("ABCDIPU0 990203040506.50       62.25ES 1", {"P": "05:06.500", "S": "06:02.250"}, 0),
        ("ABCDIPU0 9902030405 0650        1225ES 1", {"P": "05:06.500", "S": "05:12.250"}, 0),
        ("ABCDIPU4 990203040506.50       12.25ES 1", {"S": "05:12.250"}, 1),
        ("ABCDIPU0 990203040506.50       12.25ES 4", {"P": "05:06.500"}, 1),
        ("ABCDIPU0 990203040500.00        0.00", {"P": "05:00.000"}, 0),
        ("ABCDIPU0 990203040506.50", {"P": "05:06.500"}, 0),
    ],
)
def test_a_hypo71_phase_card(read, card, times, switched_off):
    found = read(hypo71.add_hypo71, card)
    assert picks_of(found) == [("ABCD", p, f"1999-02-03T04:{t}") for p, t in times.items()]
    assert found.unused_picks == ["switched off"] * switched_off


def summary(date="990203", ns="-", ew="-", magnitude="2.50"):
    return f"{date} 0405  6.50 33{ns}30.00  70{ew}15.00  12.50   {magnitude}\n"


@pytest.mark.parametrize(
    ("text", "year", "latitude", "longitude"),
    [
        (summary("990203", "S", "E"), 1999, -33.5, 70.25),
        (summary("590203", "n", "w"), 2059, 33.5, -70.25),
        (summary("600203", " ", "E"), 1960, 33.5, 70.25),
        ("LAT S LONG E\n" + summary("20010203"), 2001, -33.5, 70.25),
        ("LAT S LONG E\n" + summary("990203", "N", "W"), 1999, 33.5, -70.25),
    ],
)
def test_a_hypo71_summary_card(read, text, year, latitude, longitude):
    (event,) = read(hypo71.add_hypo71, text).events
    assert origin_of(event) == (f"{year}-02-03T04:05:06.500", latitude, longitude, 12.5)
    assert event.magnitude == 2.5


@pytest.mark.parametrize("magnitude", ["0.00", ""])
def test_a_hypo71_magnitude_of_zero_is_unknown(read, magnitude):
    assert isnan(read(hypo71.add_hypo71, summary(ew="E", magnitude=magnitude)).events[0].magnitude)


@pytest.mark.parametrize(
    ("north", "east", "side"),
    [(1, 1, "north and east"), (-1, 1, "south and east"), (-1, -1, "south and west")],
)
def test_unsigned_summaries_go_where_the_stations_are(read, north, east, side):
    found = read(hypo71.add_hypo71, summary())
    with pytest.raises(InputError, match="in which hemispheres"):
        hypo71.settle_hemispheres(found)
    found.places.append(Place("", "ABCD", 33 * north, 70 * east, ""))
    found.segments.append(Segment(None, "", (0, 0), "", "", ".ABCD..Z", 0, 1, 100))
    hypo71.settle_hemispheres(found)
    assert origin_of(found.events[0])[1:3] == (33.5 * north, 70.25 * east)
    assert side in found.notes[0]


HEADING = "DATE TIME_E LAT LON TIME_P TIME_S FILENAME\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADING + "03.02.2001 23:59:50.5 -51.5 104.25 23:59:58 00:00:04.25 in\\a b.00\n",
        "# DATE_E;TIME_E;LAT;LON;TIME_P;TIME_S;FILENAME\n# a remark\n"
        '010203;23:59:50,5;51,5S;104,25;23:59:58;00:00:04,25;"in/a b.00"\n',
    ],
)
def test_a_codanorm_catalogue(read, text):
    found = read(codanorm.add_catalogue, text)
    assert origin_of(found.events[0])[:3] == ("2001-02-03T23:59:50.500", -51.5, 104.25)
    assert picks_of(found) == [
        ("ABC", "P", "2001-02-03T23:59:58.000"),
        ("ABC", "S", "2001-02-04T00:00:04.250"),
    ]
    assert {pick.waveform_file for pick in found.picks} == {"in/a b.00"}


def test_a_later_codanorm_line_settles_the_order_of_day_and_month(read):
    lines = [f"{date} 04:05:06 51 104 None None a\n" for date in ("02/03/2001", "02/13/2001")]
    events = read(codanorm.add_catalogue, HEADING + "".join(lines)).events
    assert [utc_text(event.time_s)[:10] for event in events] == ["2001-02-03", "2001-02-13"]


def test_a_codanorm_line_without_p_or_the_origins_seconds(read):
    found = read(codanorm.add_catalogue, HEADING + "03.02.2001 04:05 51 104 None 04:05:20 a")
    assert picks_of(found) == [("ABC", "S", "2001-02-03T04:05:20.000")]
    assert found.events[0].to_the_minute


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DATE TIME_E FILENAME", "lacks the CodaNorm headings LAT LON TIME_P TIME_S"),
        ("nothing", "lacks the CodaNorm headings DATE"),
        (HEADING + "03.02.2001 04:05:06 51 104 a", "line 2: 5 values under 7 headings"),
        (HEADING + "03.02.2001 04:05:06 None 104 None None a", "line 2: LAT or LON is missing"),
        (HEADING + "03.02.2001 04:05:06 51 104 04:06 None a", "'04:06' has no seconds"),
    ],
)
def test_a_bad_codanorm_catalogue(read, text, message):
    with pytest.raises(InputError, match=message):
        read(codanorm.add_catalogue, text)


@pytest.mark.parametrize(
    "text",
    [
        "[ Main ]\nSTATION = 'UUD' ; ours\nstation_lat: -51.5\nstation_lon=255.75\ninput_file=a",
        "[main]\n[other]\nanything\n[stations]\nUUD = -51.5 -104.25 a waveforms",
    ],
)
def test_codanorm_stations(read, text):
    assert read(codanorm.add_stations, text).places == [Place("", "UUD", -51.5, -104.25, "file")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[main]\nwords", "line 2: expected name = value"),
        ("[main]\nkoef = 1\nCOEF = 2", "line 3: coef is set twice"),
        ("[main]\nstation = A\ninput_file = a", "lacks station_lat, station_lon"),
        ("[stations]\nA = 51 104", "station A: expected CODE = LAT LON"),
    ],
)
def test_bad_codanorm_settings(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(codanorm.add_stations, text)


ORIGIN_TIME = UTCDateTime("2001-02-03T04:05:06.5")


def bulletin_event(public_id="smi:x/query?eventid=ev1"):
    """At stations A to E: a used pick, a rejected one, two of no weight, and one not associated."""
    origin = qml.Origin(time=ORIGIN_TIME, latitude=-33.5, longitude=289.75, depth=12500)
    centroid = qml.Origin(time=ORIGIN_TIME + 5, latitude=0, longitude=0, origin_type="centroid")
    event = qml.Event(resource_id=public_id, origins=[centroid, origin])
    event.magnitudes = [qml.Magnitude(mag=1.0), qml.Magnitude(mag=2.5)]
    event.preferred_origin_id = centroid.resource_id
    event.preferred_magnitude_id = event.magnitudes[1].resource_id
    for station, weight in zip("ABCDE", (1, 1, 0, 1, None)):
        codes = qml.WaveformStreamID("XX", station, "", "HHZ")
        pick = qml.Pick(time=ORIGIN_TIME + 2.25, waveform_id=codes, phase_hint="S")
        event.picks.append(pick)
        if weight is not None:
            origin.arrivals.append(
                qml.Arrival(pick_id=pick.resource_id, phase="Sg", time_weight=weight)
            )
    event.picks[0].evaluation_mode = "automatic"
    event.picks[1].evaluation_status = "rejected"
    event.picks[3].extra = {"nordic_pick_weight": {"value": "4", "namespace": "smi:x"}}
    event.picks.append(qml.Pick(time=ORIGIN_TIME))
    return event


@pytest.fixture(params=["streamed", "through ObsPy"])
def read_events(request, tmp_path):
    def read_events(*events):
        qml.Catalog(list(events)).write(path := tmp_path / "events.xml", "QUAKEML")
        found = Found()
        if request.param == "streamed":
            catalogues.add_quakeml(path, "file", found)
        else:
            catalogues.add_catalogue(path, "QUAKEML", "file", found)
        return found

    return read_events


def test_an_event_with_its_hypocentre_and_the_analysts_picks(read_events):
    found = read_events(bulletin_event())
    (event,) = found.events
    assert origin_of(event) == ("2001-02-03T04:05:06.500", -33.5, -70.25, 12.5)
    assert (event.name, event.magnitude, event.kind) == ("ev1", 2.5, "earthquake")
    assert picks_of(found) == [("A", "Sg", "2001-02-03T04:05:08.750")]
    assert found.picks[0].network == "XX" and found.picks[0].automatic
    assert found.unused_picks == ["switched off"] * 3 + ["that the preferred origin does not use"]


def test_deleted_and_unlocated_events_are_counted_with_their_picks(read_events):
    deleted, unlocated = bulletin_event("smi:x/a"), bulletin_event("smi:x/b")
    deleted.event_type = "not existing"
    unlocated.origins, unlocated.preferred_origin_id = [], None
    found = read_events(deleted, unlocated)
    assert not found.events and [name for _, name in found.remarks] == ["a", "b"]
    assert found.unused_picks == ["of deleted events"] * 5 + ["of events without an origin"] * 5


def test_nameless_events_of_one_second_stay_two(read_events):
    found = read_events(bulletin_event(None), bulletin_event(None))
    assert [event.name for event in found.events] == ["20010203_040506", "20010203_040506_1"]


def test_an_impossible_latitude_is_refused(read_events):
    event = bulletin_event()
    event.origins[1].latitude, event.origins[1].longitude = 104, 51
    with pytest.raises(InputError, match="event ev1: 104 is no latitude; .* swapped"):
        read_events(event)


def test_a_csz_file(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "events.csz", "w") as archive:
        archive.writestr(
            "events.csv",
            "id,time,lat,lon,dep,magtype,mag\nev1,2001-02-03T04:05:06.5,-33.5,-70.25,12.5,ML,2.5\n",
        )
        archive.writestr(
            "picks_ev1.csv", "seedid,phase,time,weight\nXX.A..HHZ,Sg,2.25,1\nXX.B..HHZ,Sg,3,0\n"
        )
    catalogues.add_catalogue(path, "CSZ", "file", found := Found())
    assert origin_of(found.events[0]) == ("2001-02-03T04:05:06.500", -33.5, -70.25, 12.5)
    assert picks_of(found) == [("A", "Sg", "2001-02-03T04:05:08.750")]
    assert found.unused_picks == ["switched off"]


def test_nonlinloc_in_grid_kilometres_is_refused(tmp_path):
    (path := tmp_path / "a.hyp").write_text("GEOGRAPHIC Lat 5323.3 Long 4473.6\nTRANSFORM  NONE\n")
    with pytest.raises(InputError, match="5323.3 is no latitude"):
        catalogues.add_catalogue(path, "NLLOC_HYP", "file", Found())
