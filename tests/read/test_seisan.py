"""A SEISAN database as it lies, and the cards of HYPO71."""

import struct

import numpy as np
import obspy
import pytest
from obspy.core.util import get_example_file
from synthetic import assert_same_motion, assert_same_records, linked

import qlib
from qlib.read.assemble.responses import evaluate, ratio_to
from qlib.read.formats.calibration import add_gse2_responses, add_seisan_response
from qlib.read.formats.catalogues import add_catalogue
from qlib.read.model import Found

pytestmark = pytest.mark.filterwarnings("ignore")


def station_cards(dataset):
    return "".join(
        f"  {s.station[3:]:4}{int(s.latitude):2d}{s.latitude % 1 * 60:5.2f}N"
        f"{int(s.longitude):3d}{s.longitude % 1 * 60:5.2f}E   0\n"
        for s in dataset.stations.itertuples()
    )


def first_line(station, component, time, kind=" "):
    clock = " ".join(f"{part:2d}" for part in (time.month, time.day, time.hour, time.minute))
    stamp = f"{time.year - 1900:3d} {time.julday:3d} {clock}"
    return (
        f"{station:5}{component}{stamp} {time.second + time.microsecond / 1e6:6.3f}".ljust(77)
        + kind
    )


def write_wav(stream, path, marker="<i"):
    def record(content):
        return struct.pack(marker, len(content)) + content + struct.pack(marker, len(content))

    lines = [f"{'':30}{len(stream):3d}", *[""] * 11]
    parts = [record(line.ljust(80).encode()) for line in lines]
    for trace in stream:
        stats = trace.stats
        head = first_line(stats.station, f"BH {stats.channel[-1]}", stats.starttime)[:36]
        head = f"{head}{stats.sampling_rate:7.2f}{stats.npts:7d}".ljust(76) + "4"
        samples = trace.data.astype(f"{marker[0]}i4").tobytes()
        parts += [record(head.ljust(1040).encode()), record(samples)]
    path.write_bytes(b"".join(parts))


def calibration(form, station, code, stage, year, factor):
    """A response file for the simulator's broadband sensor, with a digitiser of 1e6 counts/V."""
    per_m, since = (
        factor * stage.stage_gain * stage.normalization_factor,
        obspy.UTCDateTime(year, 1, 1),
    )
    roots = [complex(root) for root in (*stage.poles, 0, 0, 0)]
    if form == "GSE":
        calib = 1e9 / per_m / 2 / np.pi
        head = f"CAL2 {station:5} BH{code}             {calib:10.2E}     1.    50.00000"
        paz = f"PAZ2  1 V {per_m * 1e-15:15.8E}{'':15}  2   3 Laplace transform"
        values = "".join(f" {r.real:15.8E} {r.imag:15.8E}\n" for r in roots)
        return f"{head} {year}/ 1/ 1  0: 0\n{paz}\n{values}DIG2  2  0.10000000E+07    50.00000\n"
    if form == "poles":
        values = [
            f"{v:11.4E}" for v in (per_m, *(part for r in roots for part in (r.real, r.imag)))
        ]
        body = f" {2:5d}{3:5d}{''.join(values[:5])}\n{''.join(values[5:])}"
        return f"{first_line(station, f'BH {code}', since, 'P')}\n\n{body}\n"
    corner = abs(stage.poles[0])
    constants = (
        2 * np.pi / corner,
        -stage.poles[0].real / corner,
        per_m / 1e7,
        20,
        1e6,
        2 * np.pi * per_m,
    )
    body = "".join(f"{value:8.2E}" if value > 9999 else f"{value:8.3f}" for value in constants)
    return f"{first_line(station, f'BH {code}', since)}\n\n{body}\n"


@pytest.mark.parametrize("form", ["GSE", "poles", "constants"])
def test_a_seisan_database(folder, dataset, tmp_path, form):
    for name in ("REA/TEST_/2020/01", "WAV", "DAT", "CAL"):
        (tmp_path / name).mkdir(parents=True)
    event = obspy.read_events(folder / "events.xml")[0]
    for pick in event.picks:
        pick.waveform_id.channel_code, pick.evaluation_mode = "BHZ", "manual"
    event.write(str(tmp_path / "REA/TEST_/2020/01/01-0000-11L.S202001"), "NORDIC")
    write_wav(
        obspy.read(folder / "waveforms/E001.mseed"), tmp_path / "WAV/2020-01-01-0000-00S.TEST__015"
    )
    model = "\n  6.06      0.0\n\n15.0 1100. 2200. 1.73\nTES\n"
    (tmp_path / "DAT/STATION0.HYP").write_text(
        f"RESET TEST(02)=500.0\n\n{station_cards(dataset)}{model}"
    )
    for station in obspy.read_inventory(folder / "stations.xml")[0]:
        stage = station[0].response.response_stages[0]
        for code in "ZNE":
            for year, factor in ((2010, 5), (2019, 1), (2021, 9)):
                text = calibration(form, station.code, code, stage, year, factor)
                (tmp_path / "CAL" / f"{station.code}__BH_{code}.{year}-01-01-0000_SEI").write_text(
                    text
                )
    found = qlib.read_data(tmp_path)
    assert len(found.records) == 5 and not found.files.problem.any()
    assert_same_records(found, dataset, within=0.1)
    assert_same_motion(found, dataset)


@pytest.mark.parametrize("marker", ["<q", ">q"])
def test_waveforms_with_8_byte_markers(folder, dataset, tmp_path, marker):
    home = linked(folder, tmp_path, "events.xml", "stations.xml")
    write_wav(obspy.read(folder / "waveforms/E001.mseed"), home / "whole", marker)
    (home / "cut").write_bytes((home / "whole").read_bytes()[:-100])
    found = qlib.read_data(home)
    assert len(found.records) == 5 and "cut: unreadable SEISAN: truncated" in str(found)
    assert_same_motion(found, dataset)


@pytest.mark.parametrize(
    ("source", "reviewed"),
    [
        ("REA/TEST_/2001/02/any", [True]),
        ("mine.zip!REA/TEST_/any", [True]),
        ("03-0405-06L.S200102", [True]),
        ("03-0405-07L.S200102", [False]),
        ("DAT/sample.inp", [False]),
        ("REA/TEST_/CAT/200102.CAT", [False]),
        ("REA/DELET/2001/02/03-0405-06L.S200102", []),
    ],
)
def test_only_the_s_file_of_a_database_is_reviewed(tmp_path, source, reviewed):
    lines = (
        " 2001  2 3 0405  6.5 L -33.500  70.250 12.5  TES".ljust(79) + "1",
        " ACTION:UPD 01-02-04 10:19 OP:me   STATUS:               ID:20010203040506     I",
        " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7",
        " ABC  SZ EP   9    4 5 10.25".ljust(80),
    )
    (path := tmp_path / source.split("/")[-1]).write_text("\n".join(lines) + "\n\n")
    add_catalogue(path, "NORDIC", source, found := Found())
    assert [event.reviewed for event in found.events] == reviewed
    assert ("weight 9" if reviewed else "Deleted") in found.remarks[0][0]


def fap2(output, per_hz):
    """A velocity sensor's table: the amplitude for displacement grows with frequency."""
    rows = "".join(f" {f:10.5f} {per_hz * f:15.8E} {90:4d}\n" for f in (0.01, 0.3, 4, 100))
    return f"FAP2  1 {output}                 4\n{rows}"


@pytest.mark.parametrize(
    ("stages", "counts_per_nm_at_1_hz"),
    [
        (fap2("V", 1), 4),  # as SEISAN writes it: the table is the shape, and calib the gain
        (fap2("C", 1), 4),
        (fap2("C", 4), 4),
        (fap2("V", 0.01) + "DIG2  2  4.00000000E+02    20.00000\n", 4),
        (fap2("C", 40), 40),  # a true conflict, which must stay one
    ],
)
def test_the_gain_of_a_gse2_table(tmp_path, stages, counts_per_nm_at_1_hz):
    head = "CAL2 ABC   B Z      STS-1    0.25E+00      1.   20.00000 2003/ 1/ 1  0: 0\n"
    (tmp_path / "cal").write_text(head + stages)
    add_gse2_responses(tmp_path / "cal", "cal", found := Found())
    (channel,) = found.channels
    assert channel.response.amplitude[2] == pytest.approx(4e9 * counts_per_nm_at_1_hz)
    ratio = ratio_to(evaluate(channel.response, 20), channel.sensitivity)
    assert ratio == pytest.approx(counts_per_nm_at_1_hz / 4, rel=1e-3)


def test_a_gse2_table_multiplies_the_poles_and_zeros_before_it(tmp_path):
    head = "CAL2 ABC   BHZ               1.00E+00      1.   20.00000 2003/ 1/ 1  0: 0\n"
    sensor = f"PAZ2  1 V {3:15.8E}{'':15}  0   1 Laplace transform\n 0.0 0.0\n"
    (tmp_path / "cal").write_text(f"{head}{sensor}FAP2  2 C\n 1.0 1.0 0\n 2.0 0.5 0\n")
    add_gse2_responses(tmp_path / "cal", "cal", found := Found())
    assert found.channels[0].response.amplitude == pytest.approx([6e9 * np.pi] * 2)


def test_constants_give_the_gain_that_seisan_computed_from_them(tmp_path):
    """A channel header of a real waveform file holds the 13 lines of a response file."""
    with open(get_example_file("9701-30-1048-54S.MVO_21_1"), "rb") as file:
        content = file.read()
    head = content[content.index(b"MBGA SBJZ 97") :][:1040].decode("latin-1")
    (tmp_path / "cal").write_text("\n".join(head[i : i + 80] for i in range(0, 1040, 80)))
    add_seisan_response(tmp_path / "cal", "cal", found := Found())
    (channel,) = found.channels
    assert ratio_to(evaluate(channel.response, 75), channel.sensitivity) == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.parametrize("heading", [" DATE    ORIGIN    LAT N    LONG E    DEPTH    MAG\n", ""])
def test_hypo71_summaries_and_phases(folder, dataset, tmp_path, heading):
    summary, phases = heading, station_cards(dataset) + "\n"
    for event in {pair.event: 0 for pair in dataset.pairs}:
        time = obspy.UTCDateTime(event.time_s)
        summary += (
            f"{time.strftime('%y%m%d %H%M')}{event.time_s % 60:6.2f}{int(event.latitude):3d}-"
            f"{event.latitude % 1 * 60:5.2f}{int(event.longitude):4d}-"
            f"{event.longitude % 1 * 60:5.2f}"
            f"{event.depth_km:7.2f}{event.magnitude:7.2f} 10  90\n"
        )
        for pair in (pair for pair in dataset.pairs if pair.event == event):
            p_s, s_s = (event.time_s % 60 + t for t in (pair.p_s, pair.s_s))
            weight = 4 if pair.station == "XX.S01" else 1
            phases += f"{pair.station[3:]:4}IPU0 {time.strftime('%y%m%d%H%M')}"
            phases += f"{p_s:5.2f}{s_s:12.2f}ES {weight}\n"
        phases += "                 10\n"
    (tmp_path / "run.pun").write_text(summary)
    (tmp_path / "run.inp").write_text(phases)
    found = qlib.read_data(linked(folder, tmp_path, "waveforms"))
    assert list(found.records.s_from) == ["P pick", *["pick"] * 4] * 5
    assert_same_records(found, dataset, within=0.05)
