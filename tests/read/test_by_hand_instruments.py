"""Each branch of the readers of positions and gains, against values worked out by hand."""

from math import inf, isnan, nan, pi, sqrt

import numpy as np
import pytest
from obspy import Trace, UTCDateTime
from obspy.core import inventory as xml

from qlib.read.assemble import responses
from qlib.read.formats import calibration, headers, stations
from qlib.read.model import Found, PolesZeros, Sensitivity, Tabulated, utc_text

pytestmark = pytest.mark.filterwarnings("ignore")


def near(expected):
    return pytest.approx(expected, rel=1e-3, nan_ok=True)


@pytest.fixture
def read(tmp_path):
    def read(reader, text, name="response"):
        (path := tmp_path / name).write_text(text)
        reader(path, "file", found := Found())
        return found

    return read


def gain_at(response, frequency_hz):
    """Complex counts per m/s."""
    if not isinstance(response, responses.Response):
        response = responses.evaluate(response, 100)
    return np.exp(np.interp(frequency_hz, responses.grid_hz(100), response.log_gain))


def position_of(place):
    return place.latitude, place.longitude, place.elevation_m


def seisan(rows, component="SH Z", kind=" ", position="", century="1"):
    first = f"ABC  {component}{century}01  34  2  3  4  5  0.000".ljust(51) + position
    lines = [row if isinstance(row, str) else "".join(f"{v:8g}" for v in row) for row in rows]
    return "\n".join([first.ljust(77) + kind, "", *lines])


# At its own frequency a seismometer gives i G / 2h: 300 V/(m/s) / 1.5, times 40 dB, times 50.
SEISMOMETER = [0.5, 0.75, 300, 40, 50, 0]


@pytest.mark.parametrize(
    ("rows", "component", "expected"),
    [
        ([SEISMOMETER], "SH Z", 1e6j),
        ([[*SEISMOMETER, 2, 1]], "SH Z", 1e6j / (1 + 1j)),
        ([[*SEISMOMETER, 2, 2]], "SH Z", 1e6 / sqrt(2)),
        ([[*SEISMOMETER, 0, 0, 2, -2]], "SH Z", -1e6 / sqrt(2)),
        ([SEISMOMETER, [4, -1]], "SH Z", 1e6j * 1j / (2 + 1j)),
        # 4.9 V/g is 0.5 V/(m/s²), and 1 m/s at 2 Hz is 4πi m/s².
        ([[0, 0, 4.9, 20, 200]], "SH Z", 1000 * 4j * pi),
        ([[1, 0.7, 4.9, 20, 200]], "A  Z", 1000 * 4j * pi),
    ],
)
def test_seisan_constants_at_2_hz(read, rows, component, expected):
    (channel,) = read(calibration.add_seisan_response, seisan(rows, component)).channels
    assert gain_at(channel.response, 2) == near(expected)
    assert channel.sensitivity is None


def test_a_seisan_file_gives_channel_epoch_position_and_stated_gain(read):
    text = seisan([[1, 0.7, 1, 0, 1, 5e8]], "SH1Z", position="-33.5000 -170.2500  1200")
    found = read(calibration.add_seisan_response, text)
    (channel,) = found.channels
    assert (channel.seed_id, utc_text(channel.start_s)) == (".ABC.1.SHZ", "2001-02-03T04:05:00.000")
    assert channel.sensitivity[:3] == (5e8, 1, "m") and channel.until_replaced
    assert position_of(found.places[0]) == (-33.5, -170.25, 1200)
    text = seisan([SEISMOMETER], "SHZ ", position="  0.0000    0.0000     0", century=" ")
    found = read(calibration.add_seisan_response, text)
    assert utc_text(found.channels[0].start_s)[:4] == "1901" and not found.places
    assert found.channels[0].seed_id == ".ABC..SHZ"
    with pytest.raises(ValueError, match="names no channel"):
        read(calibration.add_seisan_response, "words")


def test_a_seisan_table_is_scaled_by_the_gain_at_1_hz(read):
    rows = [[0, 0, 0, 0, 0, 1000], [], [1, 0.1], [1, 0.25], [90, 170], [10], [8], [45]]
    (channel,) = read(calibration.add_seisan_response, seisan(rows, kind="T")).channels
    assert channel.response == Tabulated((0.1, 1, 10), (250, 1000, 8000), (170, 90, 45))


def test_seisan_poles_and_zeros(read):
    rows = ["     1    2 0.5000E+09-0.1000E+01 0.2000E+01 0.3000E+01-0.4000E+01", " 0.0 0.0"]
    (channel,) = read(calibration.add_seisan_response, seisan(rows, kind="P")).channels
    assert channel.response == PolesZeros((-1 + 2j,), (3 - 4j, 0), 5e8, "m")


def cal2(calib_nm=1.0, end=""):
    return f"CAL2 ABC   SHZ             {calib_nm:10.2E}    0.5    50.00000 2001/02/03 04:05{end}\n"


def paz2(output="V"):
    """2 s² / (s + 4π): at 2 Hz, 1 + i of the output for each nm/s."""
    roots = f" {-4 * pi:15.8E} 0.0\n (a comment, 1.5)\n 0.0 0.0\n 0.0 0.0\n"
    return f"PAZ2  1 {output} {2:15.8E}{'':15}  1   2 Laplace transform\n{roots}"


DIG2 = "DIG2  2  4.00000000E+02    50.00000\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (cal2() + paz2("C"), 1e9 * (1 + 1j)),
        (cal2() + paz2() + DIG2, 400e9 * (1 + 1j)),
        (cal2(0.25) + paz2() + "GEN2  2 V  1.00000000E+01\n" + DIG2, 4000e9 * (1 + 1j)),
        # calib gives 4 counts/nm at 2 Hz, and the stage only the phase.
        (cal2(0.25) + paz2(), 4e9 / (4 * pi) * (1 + 1j) / sqrt(2)),
    ],
)
def test_gse2_stages_at_2_hz(read, text, expected):
    (channel,) = read(calibration.add_gse2_responses, text).channels
    assert gain_at(channel.response, 2) == near(expected)


def test_a_gse2_table_a_bare_calib_and_volts(read):
    table = "FAP2  1 V   2\n 1.0 2.0 90\n 10.0 30.0 45\n"
    text = cal2(end=" 2002/03/04 05:06") + table + DIG2 + cal2(-0.25) + cal2() + paz2()
    tabulated, bare, volts = read(calibration.add_gse2_responses, text).channels
    assert tabulated.response == Tabulated((1, 10), (800e9, 12000e9), (90, 45))
    assert utc_text(tabulated.start_s) == "2001-02-03T04:05:00.000"
    assert utc_text(tabulated.end_s) == "2002-03-04T05:06:00.000"
    assert (bare.seed_id, bare.end_s, bare.response) == (".ABC..SHZ", inf, None)
    assert bare.sensitivity[:3] == (4e9, 2, "m") and tabulated.sensitivity is None
    assert volts.response.output == "V"


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ("M", 6 / (4j * pi)),
        ("cm/sec", 600),
        ("mm/s", 6e3),
        ("µm/s", 6e6),
        ("NM/S", 6e9),
        ("M/S**2", 6 * 4j * pi),
        ("m/s/s", 6 * 4j * pi),
        ("gal", 600 * 4j * pi),
        ("g", 6 / 9.80665 * 4j * pi),
    ],
)
def test_six_counts_a_unit_at_2_hz(units, expected):
    assert gain_at(PolesZeros((), (), 6, units), 2) == near(expected)
    stages = xml.Response.from_paz([], [], 6, output_units="COUNTS")
    stages.response_stages[0].input_units = units
    assert gain_at(stages, 2) == near(expected)


def test_a_table_is_interpolated_in_logarithms_and_used_only_within_itself():
    response = responses.evaluate(Tabulated((1, 4), (100, 1600), (0, 180)), 100)
    assert gain_at(response, 2) == near(400 / (4 * pi))
    assert response.usable_hz == (1, 4)


def test_the_usable_band_runs_from_a_twentieth_of_the_gain_to_below_nyquist():
    poles = 2 * pi * np.array([-1 + 1j, -1 - 1j]) / sqrt(2)  # 1 Hz, falling as f² below it
    response = responses.evaluate(PolesZeros(tuple(poles), (0, 0), 1, "m/s"), 100)
    assert response.usable_hz == pytest.approx((sqrt(0.05), 40), rel=0.025)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (PolesZeros((), (), 0, "m/s"), "zero or not finite"),
        (PolesZeros((), (), 1, "Pa"), "not a unit of ground motion"),
        (PolesZeros((), (), 9e5, "m/s", "V"), "ends in volts"),
        (Tabulated((60, 90), (1, 1), (0, 0)), "not known at any frequency"),
    ],
)
def test_a_response_that_cannot_calibrate(response, message):
    with pytest.raises(ValueError, match=message):
        responses.evaluate(response, 100)


def test_volts_with_the_gain_of_counts_are_used_with_a_remark():
    assert "end in volts" in responses.evaluate(PolesZeros((), (), 2e6, "m/s", "V"), 100).remark


@pytest.mark.parametrize(
    ("stated", "channel", "at_10_hz", "lowest_hz"),
    [
        (Sensitivity(6, 1, "nm/s"), "HHZ", 6e9, 0.2),
        (Sensitivity(6, 1, "m/s"), "EHZ", 6, 2),
        (Sensitivity(6, 5, "m"), "SHZ", 6 / (10 * pi), 5),
        (Sensitivity(6, nan, "m"), "BHZ", 6 / (2 * pi), 0.2),
        (Sensitivity(6, 1, "m/s**2"), "Z", 6 * 20j * pi, 0.05),
        (Sensitivity(6, 2, "m"), "HNZ", 6 / (4 * pi) ** 2 * 20j * pi, 0.05),
    ],
)
def test_a_bare_sensitivity(stated, channel, at_10_hz, lowest_hz):
    response = responses.from_sensitivity(stated, channel, 100)
    assert gain_at(response, 10) == near(at_10_hz)
    assert response.usable_hz[0] == pytest.approx(lowest_hz, rel=0.025)


def test_a_bare_sensitivity_needs_a_kind_of_sensor():
    with pytest.raises(ValueError, match="names no kind of sensor"):
        responses.from_sensitivity(Sensitivity(6, 1, "m/s"), "Z", 100)


@pytest.mark.parametrize(
    ("stated", "ratio"),
    [
        (Sensitivity(2 * pi, 2, "m"), 12),
        (Sensitivity(pi, nan, "m"), 6),
        (Sensitivity(3, nan, "m/s"), 2),
    ],
)
def test_the_ratio_to_a_stated_gain(stated, ratio):
    response = responses.evaluate(PolesZeros((), (), 6, "m/s"), 100)
    assert responses.ratio_to(response, stated) == near(ratio)


POLE_ZERO = "ZEROS 2\n3 -4\nPOLES 1\n-1 2\nCONSTANT 5e8\n"


def test_a_pole_zero_file_with_a_header(read):
    header = {"NETWORK": "XX", "STATION": "ABC", "LOCATION": "00", "CHANNEL": "HH1"}
    header |= {"START": "2001-02-03T00:00:00", "END": "2002-03-04T00:00:00", "DEPTH": 30}
    header |= {"LATITUDE": -33.5, "LONGITUDE": 70.25, "ELEVATION": 120, "AZIMUTH": 40}
    header |= {"INPUT UNIT": "NM", "OUTPUT UNIT": "COUNTS", "SENSITIVITY": "-6e2 (M/S)"}
    text = "".join(f"* {key} : {value}\n" for key, value in header.items()) + POLE_ZERO
    found = read(stations.add_pole_zero, text + text.replace("HH1", "HH2"))
    channel, second = found.channels
    assert (channel.seed_id, second.seed_id) == ("XX.ABC.00.HH1", "XX.ABC.00.HH2")
    assert channel.response == PolesZeros((-1 + 2j,), (3 - 4j, 0), 5e8, "NM", "COUNTS")
    assert (channel.azimuth_deg, channel.depth_m) == (40, 30) and isnan(channel.dip_deg)
    assert [utc_text(t)[:10] for t in (channel.start_s, channel.end_s)] == [
        "2001-02-03",
        "2002-03-04",
    ]
    assert (channel.sensitivity.value, channel.sensitivity.units) == (600, "M/S")
    assert position_of(found.places[0]) == (-33.5, 70.25, 120)


@pytest.mark.parametrize("name", ["SAC_PZs_XX_ABC_HHZ_00_2001", "SACPZ.XX.ABC.00.HHZ"])
def test_a_bare_pole_zero_file_is_in_metres_and_named_by_its_file(read, name):
    found = read(stations.add_pole_zero, POLE_ZERO.replace("POLES", "* remark\nPOLES"), name)
    (channel,) = found.channels
    assert (channel.seed_id, channel.start_s, channel.end_s) == ("XX.ABC.00.HHZ", -inf, inf)
    assert channel.response == PolesZeros((-1 + 2j,), (3 - 4j, 0), 5e8, "M") and not found.places


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (POLE_ZERO, "response", "names no channel"),
        (POLE_ZERO.replace("POLES 1", "POLES 0"), "XX.A..HHZ", "declares 0 POLES and lists 1"),
        (POLE_ZERO.replace("5e8", "0"), "XX.A..HHZ", "CONSTANT is missing or zero"),
    ],
)
def test_a_bad_pole_zero_file(read, text, name, message):
    with pytest.raises(ValueError, match=message):
        read(stations.add_pole_zero, text, name)


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ((-33.6, 70.3, 50, 30), (-33.6, 70.3, 50)),
        ((0, 0, 0, 30), (-33.5, 70.25, 90)),
        ((-33.5, 70.25, 120, 30), (-33.5, 70.25, 90)),
        ((-33.5, 70.25, 123456, 123456), (-33.5, 70.25, 120)),
    ],
)
def test_a_stationxml_channel(tmp_path, own, expected):
    gain = xml.Response(instrument_sensitivity=xml.InstrumentSensitivity(-600, 2, "M/S", "COUNTS"))
    channel = xml.Channel("HH1", "00", *own, azimuth=40, dip=-5, sample_rate=80, response=gain)
    channel.start_date = UTCDateTime(1000)
    network = xml.Network("XX", [xml.Station("ABC", -33.5, 70.25, 120, [channel])])
    xml.Inventory([network]).write(path := tmp_path / "stations.xml", "STATIONXML")
    stations.add_inventory(path, "STATIONXML", "file", found := Found())
    assert list(map(position_of, found.places)) == [(-33.5, 70.25, 120), expected]
    (read,) = found.channels
    assert (read.seed_id, read.start_s, read.end_s) == ("XX.ABC.00.HH1", 1000, inf)
    assert (read.azimuth_deg, read.dip_deg, read.rate_hz, read.response) == (40, -5, 80, None)
    assert read.sensitivity == Sensitivity(600, 2, "M/S", output="COUNTS")


def from_header(**stats):
    trace = Trace(np.zeros(10), {"station": "ABC", "channel": "HHZ"} | stats)
    headers.add_header(trace, "file", found := Found())
    return found


# 100 s after the start of 1970.
REFERENCE = {"nzyear": 1970, "nzjday": 1, "nzhour": 0, "nzmin": 1, "nzsec": 40, "nzmsec": 0}


def test_a_sac_header_gives_the_sensor():
    sac = {"stla": -33.5, "stlo": 70.25, "stel": 120, "stdp": 30, "cmpaz": 40, "cmpinc": 0}
    found = from_header(sac=sac | {"idep": 7})
    assert position_of(found.places[0]) == (-33.5, 70.25, 90)
    (channel,) = found.channels
    assert (channel.azimuth_deg, channel.dip_deg, channel.depth_m) == (40, -90, 30)
    assert (channel.samples_are, channel.start_s, channel.end_s) == ("velocity", -3600, 9)


@pytest.mark.parametrize(
    ("inclination", "azimuth", "letter"),
    [(0, 0, "Z"), (180, 0, "Z"), (90, 360, "N"), (90, 90, "E"), (90, 40, "1"), (90, 130, "2")],
)
def test_a_nameless_sac_channel(inclination, azimuth, letter):
    found = from_header(channel="", sac={"cmpinc": inclination, "cmpaz": azimuth})
    assert found.channels[0].seed_id == f".ABC..{letter}"


@pytest.mark.parametrize(
    ("sac", "times_s"),
    [({"o": -5, "evdp": 12.5}, [95]), ({"iztype": 11, "evdp": 12500}, [100]), ({}, [])],
)
def test_a_sac_origin(sac, times_s):
    found = from_header(sac=REFERENCE | {"evla": -33.5, "evlo": 70.25, "mag": 2.5} | sac)
    assert [
        (e.time_s, e.latitude, e.longitude, e.depth_km, e.magnitude) for e in found.header_events
    ] == [(time_s, -33.5, 70.25, 12.5, 2.5) for time_s in times_s]
    assert bool(found.remarks) == ("o" not in sac)


@pytest.mark.parametrize(
    ("sac", "picks"),
    [
        ({"a": 2, "t0": 3}, [("P", 102), ("S", 103)]),
        ({"t0": 2, "t1": 3}, [("P", 102), ("S", 103)]),
        ({"t1": 3}, [("", 103)]),
        (
            {"a": 2, "ka": "IPU4", "t5": 3, "kt5": "ES 1", "t6": 4, "kt6": "Lg"},
            [("S", 103), ("Lg", 104)],
        ),
    ],
)
def test_sac_picks(sac, picks):
    assert [(pick.phase, pick.time_s) for pick in from_header(sac=REFERENCE | sac).picks] == picks


@pytest.mark.parametrize(
    ("own", "angles_deg", "elevation_m"),
    [
        ({"hang": 40, "vang": 90, "elev": 0.12}, (40, 0), 120),
        ({"hang": -1, "vang": 0, "elev": -0.999}, (nan, -90), nan),
        ({"hang": -1, "vang": 90}, (nan, nan), nan),
    ],
)
def test_a_gse2_header(own, angles_deg, elevation_m):
    found = from_header(calib=0.25, gse2={"lat": -33.5, "lon": 70.25, "calper": 0.5} | own)
    assert position_of(found.places[0]) == near((-33.5, 70.25, elevation_m))
    (channel,) = found.channels
    assert (channel.azimuth_deg, channel.dip_deg) == near(angles_deg)
    assert channel.sensitivity[:3] == (4e9, 2, "m")


@pytest.mark.parametrize(
    ("latitude", "longitude", "known"), [(-33.5, 170.25, True), (-99, 70.25, False), (0, 0, False)]
)
def test_a_gse2_position_may_stand_for_unknown(latitude, longitude, known):
    places = from_header(gse2={"lat": latitude, "lon": longitude}).places
    assert [(p.latitude, p.longitude) for p in places] == ([(latitude, longitude)] if known else [])


def test_a_knet_header():
    knet = {"stla": 36, "stlo": 140, "stel": 120, "evla": 35, "evlo": 139, "evdp": 12, "mag": 4}
    found = from_header(calib=0.25, knet=knet | {"evot": UTCDateTime(120)})
    assert position_of(found.places[0]) == (36, 140, 120)
    assert found.channels[0].response == PolesZeros((), (), 4, "m/s**2")
    (e,) = found.header_events
    assert (e.time_s, e.latitude, e.longitude, e.depth_km, e.magnitude) == (120, 35, 139, 12, 4)
    assert e.to_the_minute
    assert not from_header(knet=knet | {"evla": 0, "evlo": 0}).header_events
    assert not from_header(knet=knet | {"stla": 0, "stlo": 0, "evot": UTCDateTime(0)}).places


def test_a_baikal5_header_gives_a_position_unless_it_is_zero():
    (place,) = from_header(baikal5={"latitude": 51.5, "longitude": 104.25}).places
    assert position_of(place) == near((51.5, 104.25, nan))
    assert not from_header(baikal5={"latitude": 0, "longitude": 0}).places
