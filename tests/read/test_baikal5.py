"""The Baikal-5 reader, on files built from the layout; we know of no public one."""

import io
import struct

import numpy as np
import obspy
import pytest
from hypothesis import given, strategies as st

import qlib
from qlib.cli.main import main
from qlib.read.formats.baikal5 import is_baikal5, read_baikal5


def baikal5(samples, bits=24, seconds=57099.287, interval_s=0.014, year=1, month=3):
    words = [samples.shape[1], 0, 53, 13, month, year, 5, 1, 1, bits] + [0] * 6
    head = struct.pack("<16h16s5d32x", *words, b"HRM", interval_s, seconds, 0, 51.628, 106.95528)
    for number in range(samples.shape[1]):
        head += struct.pack("<4h24s24s2d", number, 0, 0, 0, b"ch", "СМ-3".encode("cp1251"), 1, 1)
    return head + samples.astype("<i2" if bits == 16 else "<i4").tobytes()


GOOD = baikal5(np.arange(300).reshape(100, 3))


@pytest.mark.parametrize(("bits", "largest"), [(16, 2**15), (24, 2**10), (24, 2**23), (32, 2**31)])
@pytest.mark.parametrize("channels", [1, 3, 6])
def test_through_gse2_and_back(tmp_path, bits, largest, channels):
    samples = np.random.default_rng(0).integers(-largest, largest, (500, channels))
    samples[:2] = [[largest - 1], [-largest]]
    (tmp_path / "a.hrm").write_bytes(baikal5(samples, bits) + b"\1")  # and a partial frame
    assert main(["baikal2gse", str(tmp_path / "a.hrm"), "-o", str(tmp_path / "out")]) == 0
    direct, converted = obspy.read(tmp_path / "a.hrm"), obspy.read(tmp_path / "out" / "a.hrm.gse")
    for stream in (direct, converted):
        assert np.array_equal(np.transpose([trace.data for trace in stream]), samples)
        assert "".join(trace.stats.channel for trace in stream) == "NEZ456"[:channels]
        assert stream[-1].stats.starttime == obspy.UTCDateTime("2001-03-13T15:51:39.287")
        assert stream[-1].stats.sampling_rate == pytest.approx(1 / 0.014, abs=1e-6)
    assert (converted[-1].stats.gse2.lat, converted[-1].stats.gse2.lon) == (51.628, 106.95528)


@pytest.mark.parametrize(("year", "full_year"), [(1, 2001), (1999, 1999)])
def test_the_headers_values_without_the_samples(year, full_year):
    content = bytearray(baikal5(np.ones((9, 2)), year=year))
    struct.pack_into("<d", content, 64, -0.25)  # the clock's correction, which is not applied
    struct.pack_into("<2d", content, 120 + 72 + 56, 2.5, 4)
    trace = read_baikal5(io.BytesIO(content), headonly=True)[1]
    assert (trace.id, trace.stats.npts, trace.data.size) == (".HRM..E", 9, 0)
    assert trace.stats.starttime == obspy.UTCDateTime(full_year, 3, 13, 15, 51, 39.287)
    assert dict(trace.stats.baikal5) == {
        "latitude": 51.628,
        "longitude": 106.95528,
        "correction": -0.25,
        "adc_bits": 24,
        "version": 53,
        "number": 1,
        "name": "ch",
        "sensor": "СМ-3",
        "coefficient": 2.5,
        "calibration_hz": 4,
    }


def test_a_start_just_before_the_minute(tmp_path):
    (tmp_path / "a").write_bytes(baikal5(np.ones((9, 1)), seconds=59.9997))
    main(["baikal2gse", str(tmp_path / "a"), "-o", str(tmp_path)])
    assert obspy.read(tmp_path / "a.gse")[0].stats.starttime == obspy.UTCDateTime(2001, 3, 13, 0, 1)


@given(st.integers(0, 120 + 3 * 72 + 11))
def test_a_truncated_header_is_named(length):
    with pytest.raises(qlib.InputError, match="truncated|main header"):
        read_baikal5(io.BytesIO(GOOD[:length]))


@given(st.integers(0, 119), st.binary(min_size=1, max_size=16))
def test_a_damaged_header_gives_a_clear_error_or_no_more_than_the_file_holds(at, junk):
    content = GOOD[:at] + junk + GOOD[at + len(junk) :]
    if is_baikal5(io.BytesIO(content)):
        assert 0 < sum(2 * len(trace) for trace in read_baikal5(io.BytesIO(content))) < len(content)
    else:
        with pytest.raises(qlib.InputError, match="Not a Baikal-5 file: it"):
            read_baikal5(io.BytesIO(content))


@given(st.binary(min_size=600, max_size=700))
def test_random_bytes_are_not_baikal5(content):
    assert not is_baikal5(io.BytesIO(content))


@pytest.mark.parametrize("format", ["MSEED", "SAC", "GSE2", "SLIST", "WAV", "AH", "SH_ASC"])
def test_other_formats_are_not_baikal5(tmp_path, format):
    trace = obspy.read()[0]
    trace.data = trace.data.astype(np.int32)
    trace.write(str(tmp_path / "x"), format)
    assert not is_baikal5(tmp_path / "x")


def test_one_bad_file_does_not_stop_the_rest(tmp_path, capsys):
    (tmp_path / "in" / "day").mkdir(parents=True)
    for name, content in {
        "a": GOOD,
        "b": baikal5(np.ones((9, 3)), month=13),
        "day/a": GOOD,
    }.items():
        (tmp_path / "in" / name).write_bytes(content)
    assert main(["baikal2gse", str(tmp_path / "in"), "-o", str(tmp_path / "out")]) == 1
    assert "month 13, does not exist" in capsys.readouterr().err
    assert len(list((tmp_path / "out").rglob("*.gse"))) == 2
