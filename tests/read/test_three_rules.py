"""A fault costs only itself; disagreements are settled and noted; what is not used is counted.

One station stands on the equator at 0.27 degrees east, 30.06 km from an event 10 km deep.
"""

from dataclasses import replace
from math import hypot

import numpy as np
import obspy
import openpyxl
import pytest
from obspy.core import event as qml, inventory as inv
from obspy.io.sac import SACTrace

import qlib
from qlib.read.assemble.bulletin import Bulletin
from qlib.read.model import Event, Found, plain_phase

pytestmark = pytest.mark.filterwarnings("ignore")
either_order = pytest.mark.parametrize(("one", "other"), ["az", "za"])

ORIGIN = obspy.UTCDateTime("2020-03-20T03:00:10")
DAY_S = 86400
EAST_KM = 0.27 * 111.3195
P_S, S_S = 5.3, 9.1
EVENTS = "event,time,lat,lon,depth,mag\n"
PICKS = "event,station,phase,time\n"


def trace(start_s=-30, location=""):
    header = {"network": "XX", "station": "STA", "location": location, "channel": "BHZ"}
    header |= {"delta": 0.05, "starttime": ORIGIN + start_s}
    return obspy.Trace(np.arange(2400, dtype="i4"), header)


def write(path, *lines):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(line.rstrip("\n") for line in lines) + "\n")


def quakeml(path, depth_m=10_000, picks_s=(P_S, S_S)):
    origin = qml.Origin(time=ORIGIN, latitude=0, longitude=0, depth=depth_m)
    event = qml.Event(resource_id="smi:x/ev1", origins=[origin], event_type="earthquake")
    event.magnitudes = [qml.Magnitude(mag=3.0)]
    for phase, time_s in zip("PS", picks_s):
        codes = qml.WaveformStreamID("XX", "STA")
        event.picks.append(qml.Pick(time=ORIGIN + time_s, waveform_id=codes, phase_hint=phase))
    qml.Catalog([event]).write(str(path), "QUAKEML")


def stationxml(path, longitude=0.27, burial_m=0, network="XX"):
    channel = inv.Channel("BHZ", "", 0, longitude, 0, burial_m)
    station = inv.Station("STA", 0, longitude, 0, [channel])
    inv.Inventory([inv.Network(network, [station])]).write(str(path), "STATIONXML")


def sac(home, early_s=0, **headers):
    (home / "data").unlink()
    (home / "agency.xml").unlink()
    own = SACTrace.from_obspy_trace(trace())
    for name, value in ({"o": 30 - early_s, "evla": 0, "evlo": 0, "evdp": 10} | headers).items():
        setattr(own, name, value)
    own.write(str(home / "data"))


@pytest.fixture
def home(tmp_path):
    trace().write(str(tmp_path / "data"), "MSEED")
    quakeml(tmp_path / "agency.xml")
    stationxml(tmp_path / "inventory.xml")
    return tmp_path


def one_record(home):
    found = qlib.read_data(home)
    (pair,) = found.pairs
    return pair, "\n".join(found.notes)


@pytest.mark.parametrize(
    ("name", "text", "note"),
    [
        ("auto.csv", f"station,phase,time\nSTA,P,{ORIGIN + P_S}\nSTA,S,-1", "auto.csv line 3"),
        ("picks.csv", f"{PICKS}ev1,STA,P,{ORIGIN + P_S}\nev1,STA,S,soon", "line 3: 'soon'"),
        ("picks.csv", "field notes", "picks.csv: not a format"),
        ("events.csv", f"{EVENTS}ev1,{ORIGIN},0,0,10,3\nev2,{ORIGIN},N45x,0,1,1", "'N45x'"),
        ("old.csv", f"{EVENTS}x,01/02/2019 03:00:01,0,0,10,3", "set date_order"),
        ("old.csv", f"{EVENTS}x,2019-01-20 03:00:01,0,0,9000,3", "may be in metres: x in old"),
        ("old.sum", "990203 0405  6.50 33-30.00  70-15.00  12.50", "in which hemispheres"),
        ("stations.csv", "station,x,y\nSTA,5e5,4e6", "stations.csv: "),
    ],
)
def test_a_side_file_or_a_row_costs_only_itself(home, name, text, note):
    write(home / name, text)
    pair, notes = one_record(home)
    assert (pair.p_s, pair.s_s) == (P_S, S_S) and note in notes
    assert pair.distance_km == pytest.approx(hypot(EAST_KM, 10), abs=0.01)


def test_an_own_table_that_nothing_stands_in_for_stops_the_run(home):
    (home / "inventory.xml").unlink()
    write(home / "stations.csv", "station,lat,lon", "STA,north,0.27")
    with pytest.raises(qlib.InputError, match="stations.csv cannot be read .*line 2: 'north'"):
        qlib.read_data(home)


def test_a_bad_s_does_not_cost_the_p_of_its_row(home):
    quakeml(home / "agency.xml", picks_s=())
    write(home / "auto.csv", "station,p_time,s_time", f"STA,{ORIGIN + P_S},soon")
    pair, notes = one_record(home)
    assert (pair.p_s, pair.s_from) == (P_S, "P pick") and "1 that are incomplete" in notes


def test_a_workbook_used_in_part(home):
    (home / "inventory.xml").unlink()
    book = openpyxl.Workbook()
    for row in (["station", "lat", "lon", "depth"], ["STA", 0, 0.27, 5, 2019], ["#B", 1, 1, 1]):
        book.active.append(row)
    book.create_sheet("Log").append(["visited in May"])
    for row in (["time", "lat", "lon"], ["May", 1, 1]):
        (book["Felt"] if "Felt" in book else book.create_sheet("Felt")).append(row)
    book.save(home / "network.xlsx")
    pair, notes = one_record(home)
    assert pair.epicentral_km == pytest.approx(EAST_KM, abs=0.01) and "semicolon" not in notes
    for part in ("without a heading", "with #", "[Log]", "[Felt] is not used", "not used: depth"):
        assert part in notes


@pytest.mark.parametrize(
    ("table", "name"), [("events.csv", "mine"), ("a.csv", "ev1"), ("z.csv", "ev1")]
)
def test_the_users_origin_holds_and_keeps_the_agencys_picks(home, table, name):
    write(home / table, EVENTS, f"{name},{ORIGIN},0,0,4,2.5")
    pair, notes = one_record(home)
    assert (pair.event.depth_km, pair.event.magnitude, pair.s_s) == (4, 2.5, S_S)
    assert f"from {table}, not agency.xml (depth 4.0 against 10.0 km; magnitude 2.5" in notes


def test_what_the_users_table_lacks_is_no_disagreement(home):
    write(home / "events.csv", "time,lat,lon", f"{ORIGIN},0,0")
    pair, notes = one_record(home)
    assert (pair.event.depth_km, pair.event.magnitude) == (10, 3) and "taken once" not in notes


@either_order
@pytest.mark.parametrize("reviewed", [True, False])
def test_the_reviewed_entry_holds_and_between_equals_names_do_not_count(one, other, reviewed):
    shallow = Event("x", 0, 0, 0, 5, source=one, reviewed=reviewed)
    deep = replace(shallow, depth_km=15, source=other, reviewed=False)
    found = Found(events=sorted([shallow, deep], key=lambda event: event.source))
    (event,) = Bulletin(found).events
    assert event.depth_km == (5 if reviewed else 15) and len(found.remarks) == 1


@pytest.mark.parametrize(
    "headers",
    [
        {"early_s": 20, "a": 30 + P_S, "t0": 30 + S_S},
        {"early_s": 300, "a": 30 + P_S, "t0": 30 + S_S},
        {"early_s": 20, "a": 30 + P_S},
        {"early_s": 200, "a": 30 + P_S, "kevnm": "ev1"},
        {"evla": 40, "a": 30 + P_S},
    ],
)
def test_a_table_mends_a_headers_origin(home, headers):
    sac(home, **headers)
    write(home / "events.csv", EVENTS, f"ev1,{ORIGIN},0,0,10,3")
    pair, notes = one_record(home)
    assert (pair.event.name, pair.p_from, pair.problem) == ("ev1", "pick", "")
    assert pair.p_s == pytest.approx(P_S, abs=1e-3) and "from events.csv, not data" in notes


def test_an_aftershock_does_not_mend_an_origin_that_its_picks_fit(home):
    sac(home, a=30 + P_S, t0=30 + S_S)
    write(home / "events.csv", EVENTS, f"after,{ORIGIN + 20},0,0,10,3")
    assert len(qlib.read_data(home).events) == 2


@either_order
@pytest.mark.parametrize("doublet", [True, False])
def test_picks_tell_a_doublet_from_two_solutions(home, one, other, doublet):
    (home / "agency.xml").unlink()
    for name, late_s in ((one, 0), (other, 7 if doublet else 1.5)):
        write(home / f"{name}.sum", f"200320  3 0{10 + late_s:6.2f}  0N 0.00   0E 0.00  10.00")
        p_s, s_s = (10 + time_s + (late_s if doublet else 0) for time_s in (P_S, S_S))
        write(home / f"{name}.pha", f"STA IPU0 2003200300{p_s:5.2f}{s_s:12.2f}ES 1")
    records = qlib.read_data(home).records
    assert len(records) == (2 if doublet else 1)
    assert not doublet or list(records.s_s) == [S_S, S_S]


@pytest.mark.parametrize(
    "paths",
    [
        [("a/catalog.csv", "a/picks.csv"), ("b/catalog.csv", "b/picks.csv")],
        [("b/catalog.csv", "p/2.csv"), ("a/catalog.csv", "p/1.csv")],
        [("catalog.csv", "picks.csv")] * 2,
    ],
)
def test_numbers_that_restart_each_day(home, paths):
    (home / "agency.xml").unlink()
    trace(DAY_S - 30).write(str(home / "more"), "MSEED")
    files = {}
    for day, (events, picks) in enumerate(paths):
        origin = ORIGIN + day * DAY_S
        files.setdefault(events, [EVENTS]).append(f"1,{origin},0,0,10,3")
        files.setdefault(picks, [PICKS]).append(f"1,STA,S,{origin + S_S + day / 2}")
    for name, lines in files.items():
        write(home / name, *lines)
    records = qlib.read_data(home).records
    assert list(records.s_s) == [9.1, 9.6] and list(records.event) == ["1", "1_20200321_030010"]


@pytest.mark.parametrize(
    ("name", "heading", "cells", "s_s"),
    [
        ("picks.csv", "event", "ev1", 9.4),
        ("picks.csv", "network", "XX", 9.4),
        ("picks.csv", "phase_score", "0.9", S_S),
        ("a.csv", "event", "ev1", S_S),
        ("z.csv", "event", "ev1", S_S),
    ],
)
def test_the_users_picks_hold_but_not_a_pickers(home, name, heading, cells, s_s):
    write(home / name, f"station,phase,time,{heading}", f"STA,eSg,{ORIGIN + 9.4},{cells}")
    pair, notes = one_record(home)
    assert (pair.p_s, pair.s_s) == (P_S, s_s)
    assert "S of ev1 at STA from" in notes and "(0.30 s apart)" in notes and "1 that rep" in notes


def test_phases_as_bulletins_print_them():
    printed = {"iPg": "Pg", "ESG": "Sg", "IPU0": "P", "e(Pn)": "Pn", "+iP": "P", "eLg": "Lg"}
    printed |= {"ES 2": "S", "iPc": "P", "S?": "S", "ES 4": "switched off"}
    printed |= {name: name for name in ("IAML", "ipP", "sP", "PcP", "eSS", "Pd", "")}
    assert {name: plain_phase(name) for name in printed} == printed


@pytest.mark.parametrize(
    ("name", "text", "longitude"),
    [
        ("a.hyp", "  STA  000.00N  130.00E   0", 0.27),
        ("z.hyp", "  STA 3511.66N 6020.96E   0", 0.27),
        ("a.csv", "station,lat,lon\nSTA,0,0.3", 0.27),
        ("stations.csv", "station,lat,lon\nSTA,0,0.3", 0.3),
    ],
)
def test_which_position_holds(home, name, text, longitude):
    write(home / name, text)
    pair, notes = one_record(home)
    assert pair.longitude == longitude and name in notes and "different positions" in notes


def test_a_header_that_names_the_network_holds_against_a_list_that_does_not(home):
    sac(home, stla=0, stlo=0.27)
    (home / "inventory.xml").unlink()
    write(home / "STATION0.HYP", "  STA  000.00N  130.00E   0")
    assert one_record(home)[0].longitude == 0.27


def test_a_row_without_a_network_is_of_the_station_on_which_it_stands(home):
    stationxml(home / "other.xml", 1.5, network="YY")
    write(home / "stations.csv", "station,lat,lon", "STA,0,1.5")
    assert one_record(home)[0].longitude == 0.27


def test_two_equal_positions_far_apart_give_no_distance(home):
    stationxml(home / "other.xml", 0.4)
    pair, notes = one_record(home)
    assert np.isnan(pair.distance_km) and "14 km apart in inventory.xml and other.xml" in notes


@pytest.mark.parametrize(
    ("columns", "listed_burial_m", "below_km"),
    [
        ({"elevation": 500, "depth_m": 2500}, None, 8),
        ({"burial_m": 2500}, None, 7.5),
        ({"burial_m": 2500}, 0, 7.5),
        ({"elevation": -2500, "depth_m": 2500}, None, 7.5),
        ({"elevation": 500}, 2500, 8),
        ({"elevation": -2500}, 2500, 7.5),
        ({}, 2500, 7.5),
    ],
)
def test_a_burial_counts_once(home, columns, listed_burial_m, below_km):
    (home / "inventory.xml").unlink()
    if listed_burial_m is not None:
        stationxml(home / "inventory.xml", burial_m=listed_burial_m)
    row = {"station": "STA", "lat": 0, "lon": 0.27} | columns
    write(home / "stations.csv", ",".join(row), ",".join(map(str, row.values())))
    assert one_record(home)[0].distance_km == pytest.approx(hypot(EAST_KM, below_km), abs=0.01)


def test_each_sensor_of_a_borehole_has_its_row(home):
    trace(location="10").write(str(home / "deep"), "MSEED")
    heading = "station,location,lat,lon,elevation,depth_m"
    write(home / "stations.csv", heading, "STA,10,0,0.27,0,2500", "STA,,0,0.27,0,0")
    expected_km = [hypot(EAST_KM, 7.5), hypot(EAST_KM, 10)]
    assert sorted(qlib.read_data(home).records.distance_km) == pytest.approx(expected_km, abs=0.01)


@pytest.mark.parametrize(
    ("depth_m", "picks_s", "evidence"),
    [
        (10, (P_S, S_S), "none is below 10 m"),
        (120, (16.5, 28.6), "the picks miss by"),
        (120, (5.0, 8.6), ""),
        (0, (5.0, 8.6), ""),
    ],
)
def test_kilometres_where_metres_belong_are_noted_and_not_mended(home, depth_m, picks_s, evidence):
    quakeml(home / "agency.xml", depth_m, picks_s)
    if evidence.startswith("the picks"):  # one station's picks alone would refute the origin
        with pytest.raises(qlib.InputError, match=f"look like kilometres.*{evidence}"):
            qlib.read_data(home)
        return
    pair, notes = one_record(home)
    assert pair.event.depth_km == depth_m / 1000 and evidence in notes
    assert ("look like kilometres" in notes) == bool(evidence)
