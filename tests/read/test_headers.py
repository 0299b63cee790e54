"""What SAC, GSE2 and K-NET headers say, and where sensors stand and point."""

import struct

import numpy as np
import obspy
import pytest
from synthetic import altered, as_sac, assert_same_motion, assert_same_records, linked, sac_traces

import qlib
from qlib.read.assemble.sensors import direction
from qlib.read.formats.headers import add_header
from qlib.read.model import Found

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def home(folder, tmp_path):
    return linked(folder, tmp_path, "stations.xml")


def test_sac_without_channel_names_is_told_by_its_angles(folder, dataset, home):
    found = qlib.read_data(as_sac(folder, home, lambda sac: setattr(sac, "kcmpnm", None)))
    assert_same_motion(found, dataset)


def test_sac_version_7(folder, dataset, home):
    for path in as_sac(folder, home).glob("*.sac"):
        content = bytearray(path.read_bytes())
        struct.pack_into("<i", content, 304, 7)
        path.write_bytes(content + struct.pack("<22d", 0.02, *[-12345.0] * 21))
    assert_same_motion(qlib.read_data(home), dataset)


def test_unlabelled_t0_and_t1_are_p_and_s(folder, dataset, home):
    def move(sac):
        sac.a, sac.t0, sac.t1 = None, sac.a, sac.t0

    assert_same_records(qlib.read_data(as_sac(folder, home, move)), dataset)


@pytest.mark.parametrize(
    "slots",
    [
        {"a": "P", "t0": "S", "t1": "modelled P", "t2": "modelled S"},
        {"a": "P", "t0": "S", "t3": "modelled Pg", "t4": "modelled Sg"},
        {"t0": "P", "t1": "S", "t2": "modelled P", "t3": "modelled S"},
        {"a": "IPU0", "t0": "modelled P", "t1": "modelled S", "t2": "ES 1"},
    ],
)
def test_modelled_times_do_not_beat_the_analyst(folder, dataset, home, slots):
    def mark(sac):
        times = {"P": sac.a, "S": sac.t0}
        sac.a = sac.t0 = None
        for key, label in slots.items():
            early_s = 0.8 if "modelled" in label else 0
            setattr(sac, key, times["P" if "P" in label else "S"] - early_s)
            setattr(sac, f"k{key}", label.removeprefix("modelled "))

    found = qlib.read_data(as_sac(folder, home, mark))
    assert_same_records(found, dataset)
    assert "Picks not used" in str(found)


def test_a_modelled_p_beside_the_analysts_s_ranks_as_automatic():
    """The analyst's P may be in the vertical's header alone."""
    marks = {"t0": 3, "kt0": "S", "t1": 1, "kt1": "P", "t2": 2, "kt2": "S"}
    reference = dict(nzyear=1970, nzjday=1, nzhour=0, nzmin=0, nzsec=0, nzmsec=0)
    add_header(obspy.Trace(np.zeros(9), {"sac": reference | marks}), "file", found := Found())
    assert [(pick.phase, pick.automatic) for pick in found.picks] == [("S", False), ("P", True)]


def p_alone_in_t0(sac):
    sac.a, sac.t0 = None, sac.a


def reference_is_no_origin(sac):
    sac.o = 0
    sac.iztype = "io"
    sac.o = None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (p_alone_in_t0, "S after .* km"),
        (reference_is_no_origin, "S - P puts it 20.0 s later"),
        (lambda sac: setattr(sac, "o", None), "header o is unset"),
    ],
)
def test_sac_times_that_cannot_be_right_are_refused(folder, home, change, message):
    with pytest.raises(qlib.InputError, match=message):
        qlib.read_data(as_sac(folder, home, change))


def test_idep_beside_a_response_is_a_question_for_units(folder, dataset, home):
    as_sac(folder, home, lambda sac: setattr(sac, "idep", "ivel"))
    asked = qlib.read_data(home)
    assert not asked.records.response.any() and "set units" in str(asked)
    assert_same_motion(qlib.read_data(home, units="counts"), dataset)


@pytest.mark.parametrize(
    ("header", "scale", "refusal"),
    [
        ("* INPUT UNIT   NM", 1e-9, ""),
        ("* Input unit : m\n* SENSITIVITY : 2e9 (M/S)", 1, ""),
        ("* INPUT UNIT : M\n* SENSITIVITY : 2 (NM/S)", 1e-9, "1e-09 times its stated sensitivity"),
        ("* OUTPUT UNIT : V", 1e-6, "ends in volts"),
        ("", 1e-9, "which no ground reaches"),
    ],
)
def test_the_units_of_a_pole_zero_file(folder, dataset, tmp_path, header, scale, refusal):
    stage = obspy.read_inventory(folder / "stations.xml")[0][1][0].response.response_stages[0]
    poles = "\n".join(f"{p.real} {p.imag}" for p in stage.poles)
    constant = stage.stage_gain * stage.normalization_factor * scale
    for code in "ZNE":
        (tmp_path / code).write_text(
            f"* NETWORK  XX\n* STATION  S02\n* COMPONENT  BH{code}\n{header}\n"
            f"ZEROS 3\nPOLES 2\n{poles}\nCONSTANT {constant}\n"
        )
    found = qlib.read_data(as_sac(folder, tmp_path))
    if refusal:
        assert refusal in qlib.load_record(found, "E001", "S02").uncalibrated["Z"]
    else:
        assert_same_motion(found, dataset)


@pytest.mark.parametrize(("factor", "with_response"), [(1, True), (1, False), (3, True)])
def test_gse2_calib_is_a_statement_of_gain(folder, dataset, tmp_path, factor, with_response):
    linked(folder, tmp_path, "events.xml", *["stations.xml"] * with_response)
    for trace in obspy.read(folder / "waveforms" / "E001.mseed"):
        trace.stats.calib = factor / (2 * 2 * np.pi)  # nm a count at 1 s, for 2 counts a nm/s
        trace.stats.gse2 = {"network": "XX"}
        trace.write(str(tmp_path / trace.id), "GSE2")
    found = qlib.read_data(tmp_path)
    if factor == 1:
        assert_same_motion(found, dataset, within=0.05)
    else:
        assert "3 times its GSE2 calib" in str(found) and not found.records.response.any()


def test_two_sensors_under_one_id_are_two_records(folder, home):
    for seed_id, sac in sac_traces(folder):
        sac.kinst = "STS2"
        sac.write(str(home / f"{seed_id}.1"))
        sac.kinst, sac.data = "FBA", np.gradient(sac.data)
        sac.write(str(home / f"{seed_id}.2"))
    found = qlib.read_data(home)
    assert len(found.records) == 10 and found.records.site.nunique() == 5
    assert not found.records.response.any() and "two sensors record as" in str(found)
    assert qlib.measure(found, [qlib.CodaSpectral()])[0].used.record.nunique() == 5


def test_of_two_rates_under_one_id_the_listed_one_has_the_response(folder, dataset, tmp_path):
    def add_slower(stream):
        stream += stream.copy().decimate(2, no_filter=True)

    found = qlib.read_data(altered(folder, tmp_path / "x", add_slower, "E001"))
    own = found.records.query("event == 'E001'")
    assert list(own.response) == list(own.rate_hz == 50) and len(own) == 10


def write_knet(path, direction, height_m, pair, trace):
    local = obspy.UTCDateTime(pair.event.time_s) + 9 * 3600
    start = (trace.stats.starttime + 9 * 3600 + 15).strftime("%Y/%m/%d %H:%M:%S")
    header = {
        "Origin Time": local.strftime("%Y/%m/%d %H:%M:00"),
        "Lat.": pair.event.latitude,
        "Long.": pair.event.longitude,
        "Depth. (km)": 5,
        "Mag.": 3.7,
        "Station Code": "TSTH01",
        "Station Lat.": pair.latitude,
        "Station Long.": pair.longitude,
        "Station Height(m)": height_m,
        "Record Time": start,
        "Sampling Freq(Hz)": "50Hz",
        "Duration Time(s)": 80,
        "Dir.": direction,
        "Scale Factor": "2000(gal)/8388608",
        "Max. Acc. (gal)": 1,
        "Last Correction": start,
        "Memo.": "",
    }
    lines = [f"{key:18}{value}" for key, value in header.items()]
    rows = trace.data[:4000].reshape(-1, 8)
    path.write_text("\n".join(lines + [" ".join(map(str, row)) for row in rows]) + "\n")


def test_kiknet_lacks_the_origins_seconds_and_its_1_is_the_borehole(folder, dataset, tmp_path):
    trace = obspy.read(folder / "waveforms" / "E001.mseed")[0]
    write_knet(tmp_path / "UD1", 3, -100, dataset.pairs[0], trace)
    write_knet(tmp_path / "UD2", 6, 100, dataset.pairs[0], trace)
    with pytest.raises(qlib.InputError, match="only its seconds are missing"):
        qlib.read_data(tmp_path)
    found = qlib.read_data(linked(folder, tmp_path, "events.xml"))
    assert list(found.events.event) == ["E001"]
    assert min(found.pairs, key=lambda pair: pair.preference).station == "BO.TSTH01.2"


@pytest.mark.parametrize(
    ("station_m", "channel_m", "burial_m", "sensor_m"),
    [(3000, 3000, 0, 3000), (3000, 3000, 500, 2500), (3000, 2500, 500, 2500), (3000, 0, 0, 3000)],
)
def test_distance_is_to_the_sensor_itself(
    folder, dataset, tmp_path, station_m, channel_m, burial_m, sensor_m
):
    inventory = obspy.read_inventory(folder / "stations.xml")
    station = inventory[0][0]
    station.latitude, station.elevation = station.latitude + 0.12, station_m
    for channel in station:
        channel.elevation, channel.depth = channel_m, burial_m
    inventory.write(tmp_path / "stations.xml", "STATIONXML")
    found = qlib.read_data(linked(folder, tmp_path, "waveforms", "events.xml")).pairs[0]
    true = dataset.pairs[0]
    expected_km = np.hypot(true.epicentral_km, true.event.depth_km + sensor_m / 1000)
    assert found.distance_km == pytest.approx(expected_km)


@pytest.mark.parametrize(
    "angles_deg",
    [
        {"1": (0, -90), "2": (20, 0), "3": (110, 0)},
        {"Z": (0, 0), "N": (0, -90), "E": (90, 0)},
        {"U": (90, -35.26), "V": (210, -35.26), "W": (330, -35.26)},
    ],
)
def test_components_are_told_by_dip_and_azimuth(folder, dataset, tmp_path, angles_deg):
    def turn(stream):
        traces = [stream.select(station="S02", component=code)[0] for code in "NEZ"]
        motion = np.array([trace.data for trace in traces])
        for trace, (code, angles) in zip(traces, angles_deg.items()):
            trace.stats.channel = f"BH{code}"
            trace.data = np.round(direction(*angles) @ motion).astype("i4")

    home = altered(folder, tmp_path / "x", turn, "E001")
    inventory = obspy.read_inventory(home / "stations.xml")
    for channel, (code, angles) in zip(inventory[0][1], angles_deg.items()):
        channel.code, (channel.azimuth, channel.dip) = f"BH{code}", angles
    inventory.write(home / "stations.xml", "STATIONXML")
    assert_same_motion(qlib.read_data(home), dataset)


def test_dips_in_another_convention_leave_the_names_in_force(folder, tmp_path):
    true, found = (
        qlib.load_record(qlib.read_data(as_sac(folder, tmp_path, change)), "E001", "S02").samples
        for change in (id, lambda sac: setattr(sac, "cmpinc", sac.cmpinc - 90))
    )
    assert all((found[code] == true[code]).all() for code in "ZNE")
