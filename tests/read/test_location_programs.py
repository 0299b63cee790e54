"""The files of HYPO71, SEISAN's HYP, Hypoinverse, hypoDD, NonLinLoc and Pyrocko."""

import re

import obspy
import pytest
from obspy.core import event as qml
from synthetic import assert_same_records, linked

import qlib
from qlib.read.model import Found, utc_text
from qlib.read.scan import add_file

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def read(tmp_path):
    """What is found in a file that must be recognised by its content."""

    def read(*lines, name="file"):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        add_file(tmp_path / name, name, "auto", found := Found())
        return found

    return read


def card(**columns):
    """A line with each text at its column, counted from 1: c14="IP" starts in column 14."""
    line = ""
    for column, text in columns.items():
        line = line.ljust(int(column[1:]) - 1) + text
    return line


def places_of(found):
    return [
        (p.station, round(p.latitude, 5), round(p.longitude, 5), p.elevation_m)
        for p in found.places
    ]


def picks_of(found):
    return [(pick.station, pick.phase, utc_text(pick.time_s)[14:]) for pick in found.picks]


def origin_of(event):
    where = round(event.latitude, 4), round(event.longitude, 4)
    return event.name, utc_text(event.time_s), *where, event.depth_km, event.magnitude


def remarked(found):
    return [item for _, item in found.remarks]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("- OBS13330.00N 7015.00E4728", ("OBS1", 33.5, 70.25, -4728)),
        ("-OBS123330.00N 7015.00E4728", ("OBS12", 33.5, 70.25, -4728)),
        ("  AB-13330.00s 7015.00w-120", ("AB-1", -33.5, -70.25, -120)),
        (" -AB123330.00N 7015.00E 120", ("-AB12", 33.5, 70.25, 120)),
        ("  ABC*3330.00N 7015.00E 120", ("ABC*", 33.5, 70.25, 120)),
        (" *ABCD3330.00N 7015.00E 120", ("ABCD", 33.5, 70.25, 120)),
        ("   ABC337.500N 70 15.0E 120", ("ABC", 33.125, 70.25, 120)),
        ("  ABCD33 3000N 70 1500E 120", ("ABCD", 33.5, 70.25, 120)),
        ("ABCD 33 30.00S170 15.00E1200     1  0.10  0.20", ("ABCD", -33.5, 170.25, 1200)),
        (" ABC*33-30.00  70- 7.50  -20", ("ABC", 33.5, -70.125, -20)),
        ("ABCDE XX ZHHZ  33 30.0000S170 15.0000E 120", ("ABCDE", -33.5, 170.25, 120)),
        (
            card(c1="AB    XX  HHZ  33 30.0000  70 15.0000 4728", c86="-"),
            ("AB", 33.5, -70.25, -4728),
        ),
        ("GTSRCE ABC LATLON -33.5 70.25 0.25 1.0", ("ABC", -33.5, 70.25, 750)),
        ("XX.ABC.  -33.5  70.25  120.0  30.0 A long name", ("ABC", -33.5, 70.25, 90)),
    ],
)
def test_a_line_for_a_station(read, line, expected):
    found = read(line)
    assert places_of(found) == [expected] and not found.remarks


def test_seisan_reads_minutes_without_a_point_as_thousandths(read):
    found = read("  ABCD33 3000N 70 1500  120", name="STATION0.HYP")
    assert places_of(found) == [("ABCD", 33.05, 70.025, 120)]


def test_no_station_card_is_skipped_in_silence(read):
    found = read(
        "RESET TEST(41)=20000.0",
        "",
        "  ABCD3330.00N 7015.00E 120",
        "  SLIP 3330.00N 7015.00E 120",
        "  OVER3375.00N 7015.00E 120",
        "  ABCD1000.00N 1000.00E   0",
        "",
        "  6.20      0.00      3.60",
        "",
        "15.0 1100. 2200. 1.73",
        "TES",
    )
    assert places_of(found) == [("ABCD", 33.5, 70.25, 120)]
    assert remarked(found) == ["file line 4", "file line 5", "ABCD in file"]


def phase_card(weight=0, **more):
    return card(c1=f"AB-1IPU{weight} 990203040506.50", c32="12.25ES 1", **more)


@pytest.mark.parametrize(
    ("clock", "p", "s"), [("-7.00", "04:59.500", "05:05.250"), ("  150", "05:08.000", "05:13.750")]
)
def test_hypo71_adds_the_clock_correction(read, clock, p, s):
    found = read(phase_card(c66=clock, c71="  45."))
    assert picks_of(found) == [("AB-1", "P", p), ("AB-1", "S", s)] and remarked(found) == ["AB-1"]


def test_an_old_hypoinverse_archive_has_no_clock_correction(read):
    found = read("9902030405 15033 3000 70E1500 1250", phase_card(c66="00 25"))
    assert picks_of(found) == [("AB-1", "P", "05:06.500"), ("AB-1", "S", "05:12.250")]
    assert remarked(found) == ["file line 1"]


@pytest.mark.parametrize(
    ("station", "phases", "unused"),
    [
        ("  AB-1", phase_card(9), ["of which only S - P holds"] * 2),
        ("  AB-1", phase_card(5), ["of which only S - P holds"] * 2),
        (" *AB-1", phase_card(), ["switched off"] * 2),
        ("  AB-1", phase_card(c63="CAL"), []),
    ],
)
def test_hypo71_cards_that_give_no_time(read, station, phases, unused):
    found = read(f"{station}3330.00N 7015.00E 120", "", phases)
    assert not found.picks and found.unused_picks == unused


SUMMARY = "200102030405 65033S3000170E1500 1250"


def archive_line(p="IPU0", s="ES 1", seconds=" 1025"):
    return card(c1="ABCDEXX  HHZ", c14=f"{p}200102030405{seconds}", c42=f" 6225{s}")


@pytest.mark.parametrize("shadow", ["", "\n$   6 5.27 1.80 4.56 1.47 0.08 PSN0"])
def test_a_hypoinverse_archive(read, shadow):
    lines = (
        card(c1=SUMMARY, c37="190", c71="210", c81="Q", c137="        11", c147="L250"),
        archive_line(),
        archive_line("IP 4", "ES 9"),
        archive_line("   4", "Sn 0", "    0"),
        card(c63="        77"),
        card(c1="200102030505 65033 3000 70 1500 1250", c71="210", c169="MH 750 1175"),
    )
    found = read(*(line + shadow for line in lines))
    assert list(map(origin_of, found.events)) == [
        ("77", "2001-02-03T04:05:06.500", -33.5, 170.25, 12.5, 2.5),
        ("20010203_050506", "2001-02-03T05:05:06.500", 33.5, -70.25, 11.75, 2.1),
    ]
    assert [event.kind for event in found.events] == ["quarry blast", "earthquake"]
    times = [("P", "05:10.250"), ("S", "06:02.250"), ("Sn", "06:02.250")]
    assert picks_of(found) == [("ABCDE", *pick) for pick in times]
    assert {(pick.event, pick.network) for pick in found.picks} == {("77", "XX")}
    assert found.unused_picks == ["switched off"] * 2 and not found.remarks


@pytest.mark.parametrize("header", [SUMMARY[:12], "2001020304056.5033S30.0170E15.0 5.00"])
def test_the_header_of_a_hypoinverse_input_file_is_no_origin(read, header):
    found = read(header, archive_line())
    assert not found.events and [pick.event for pick in found.picks] == ["", ""]
    assert remarked(found) == ["file line 1"]


def test_a_hypoinverse_sensor_may_lie_below_its_station(read):
    line = "ABC   XX  {}  33 30.0000N 70 15.0000E{:4d}"
    found = read(*(line.format(*own) for own in (("HHZ", 120), ("HHN", 120), ("DPZ", -80))))
    assert [(p.sensor, p.elevation_m) for p in found.places] == [("", 120), (".DP", -80)]


PYROCKO_EVENT = "ev 1", "2001-02-03T04:05:06.500", -33.5, 70.25, 12.5, 2.5


@pytest.mark.parametrize(
    "text",
    [
        "name = ev 1\ntime = 2001-02-03 04:05:06.500\nlatitude = -33.5\nlongitude = 70.25\n"
        "magnitude = 2.5\nmoment = 6.3e+12\ndepth = 12500\n" + "-" * 44,
        # A degree of latitude is 111,195 m.
        "%YAML 1.1\n--- !pf.Event\nlat: -34.5\nlon: 70.25\nnorth_shift: 111195.0\ndepth: 12500.0\n"
        "time: '2001-02-03 04:05:06.5'\nname: 'ev 1'\nmagnitude: 2.5\n"
        "moment_tensor: !pf.MomentTensor\n  magnitude: 3.0",
        "# Snuffler Markers File Version 0.2\n"
        "event: 2001-02-03 04:05:06.5000  0 x1y2 -33.5 70.25 12500.0 2.5 None 'ev 1' None",
    ],
)
def test_a_pyrocko_event(read, text):
    assert list(map(origin_of, read(text).events)) == [PYROCKO_EVENT]


def test_snuffler_picks(read):
    found = read(
        "# Snuffler Markers File Version 0.2",
        "phase: 2001-02-03 04:05:10.2500  0 XX.A..HHZ x1y2 2001-02-03 04:05:06.5000 P 1 False",
        "event: 2001-02-03 04:05:06.5000  0 x1y2 -33.5 70.25 None None None ev1 None",
        "event: 2001-02-03 05:00:00.0000  0 z3 0.0 0.0 None None None Event None",
        "phase: 2001-02-03 05:00:12.0000 2001-02-03 05:00:13.0000 1.0 0 *.B..* z3 "
        "None None S None True",
    )
    assert picks_of(found) == [("A", "P", "05:10.250"), ("B", "S", "00:12.000")]
    assert [(p.event, p.network, p.automatic) for p in found.picks] == [
        ("ev1", "XX", False),
        ("", "", True),
    ]
    assert len(found.events) == len(found.remarks) == 1


@pytest.mark.parametrize(
    "text",
    [
        "XX.ABC.00 -33.5 70.25 120.0 30.0\n  HH1 40 0 1\n  HH2 NaN NaN 1",
        "--- !pf.Station\nlat: -33.5\nlon: 70.25\ndepth: 30.0\nelevation: 120.0\nnetwork: XX\n"
        "station: ABC\nlocation: '00'\nchannels:\n- !pf.Channel\n  name: HH1\n  azimuth: 40.0\n"
        "  dip: 0.0\n  gain: 1.0\n- !pf.Channel\n  name: HH2\n  gain: 1.0",
    ],
)
def test_a_pyrocko_station(read, text):
    found = read(text)
    assert places_of(found) == [("ABC", -33.5, 70.25, 90)]
    first, second = found.channels
    assert (first.seed_id, first.azimuth_deg, first.dip_deg) == ("XX.ABC.00.HH1", 40, 0)
    assert second.depth_m == 30 and not second.azimuth_deg >= 0


@pytest.mark.parametrize(
    "text",
    [
        "time = 2001-02-03 04:05:06\nlatitude = 33.5\nlongitude = 70.25\ndepth = 12.5\nvp = 6",
        "2001.02.03 33.5 70.25 12.5 2.5",
        "XX.ABC.HHZ 1.5 0.25 12.5 2.5",
        "200102030405065033 3000170 1500 1250",
        "2001  2 30.00  70 15.00  120",
        "  1234 1  100  12  100  120",
        "0.0 5.8 3.36 2.72",
        "GRID  248 148 94  4460.1 5315.1 -0.35  0.1 0.1 0.1",
    ],
)
def test_a_file_that_only_looks_alike_is_listed(read, text):
    found = read(text)
    assert found.files[0]["kind"] == "unusable" and not found.events + found.places


@pytest.mark.parametrize(
    ("status", "mode", "reviewed"),
    [("final", None, True), (None, "manual", True), ("preliminary", "automatic", False)],
)
def test_a_reviewed_quakeml_origin(tmp_path, status, mode, reviewed):
    origin = qml.Origin(time=obspy.UTCDateTime(0), latitude=1, longitude=2)
    origin.evaluation_status, origin.evaluation_mode = status, mode
    qml.Catalog([qml.Event(origins=[origin])]).write(tmp_path / "file", "QUAKEML")
    add_file(tmp_path / "file", "file", "auto", found := Found())
    assert found.events[0].reviewed == reviewed


def station_list(dataset, line):
    return "".join(
        line.format(code=s.station[3:], lat=s.latitude, lon=s.longitude) + "\n"
        for s in dataset.stations.itertuples()
    )


@pytest.mark.parametrize(
    ("prefix", "rest"), [("", ""), ("", " 0"), ("XX", " 0.0 1"), ("XX.", "\t0"), ("", " 0.85")]
)
def test_a_hypodd_folder(folder, dataset, tmp_path, prefix, rest):
    obspy.read_events(folder / "events.xml").write(phases := tmp_path / "phase.dat", "HYPODDPHA")
    phases.write_text(re.sub(r"(?m)^ *S0", f"{prefix}S0", phases.read_text()))
    line = prefix + "{code} {lat:.5f} {lon:.5f}" + rest
    (tmp_path / "station.dat").write_text(station_list(dataset, line))
    (tmp_path / "delays.dat").write_text(station_list(dataset, "{code} 0.12 0.21"))
    found = qlib.read_data(linked(folder, tmp_path, "waveforms"))
    assert_same_records(found, dataset)
    assert list(found.records.s_from) == ["pick"] * 25
    assert "delays.dat: it could be a list of stations, but its nearest" in str(found)
    assert ("metres or kilometres" in str(found)) == (rest == " 0.85")


def test_a_list_without_a_heading_that_is_swapped_is_not_used(folder, dataset, tmp_path):
    (tmp_path / "station.dat").write_text(station_list(dataset, "{code} {lon:.5f} {lat:.5f}"))
    found = qlib.read_data(linked(folder, tmp_path, "waveforms", "events.xml"))
    assert found.records.distance_km.isna().all() and "seem to be swapped" in str(found)


def test_a_list_without_a_heading_yields_to_any_other_file(folder, dataset, tmp_path):
    (tmp_path / "a.dat").write_text(station_list(dataset, "{code} 45.0 3.0"))
    found = qlib.read_data(linked(folder, tmp_path, "waveforms", "events.xml", "stations.xml"))
    assert_same_records(found, dataset)
    assert "S01 from stations.xml, not a.dat" in str(found)
