"""Faults planted in one record or in its metadata, which the audit must name."""

import numpy as np
import obspy
import pytest
from scipy import signal
from synthetic import as_sac, linked

import qlib
from qlib.read.assemble.responses import differ, evaluate, flat_in
from qlib.read.model import PolesZeros
from qlib.records.audit import samples as audit
from qlib.records.audit.fault import Check
from qlib.records.overload import overloads

pytestmark = pytest.mark.filterwarnings("ignore:The encoding specified")
EVENT, STATION, RATE_HZ = "E001", "S02", 50
START_S = -20  # of the simulated traces, after the origin


@pytest.fixture(scope="module")
def clean(dataset):
    return qlib.load_record(dataset, EVENT, STATION)


@pytest.fixture
def stream(folder):
    stream = obspy.read(folder / "waveforms" / f"{EVENT}.mseed").select(station=STATION)
    for trace in stream:
        trace.data = trace.data.astype(float)
    return stream


@pytest.fixture
def inventory(folder):
    return obspy.read_inventory(folder / "stations.xml").select(station=STATION)


@pytest.fixture
def load(folder, tmp_path, stream, inventory):
    """Write the stream and the inventory as the test has left them, and load the record."""
    linked(folder, tmp_path, "events.xml")

    def load(units="auto"):
        stream.write(tmp_path / "data.mseed", "MSEED", encoding="FLOAT64")
        inventory.write(tmp_path / "stations.xml", "STATIONXML")
        return qlib.load_record(qlib.read_data(tmp_path, units=units), EVENT, STATION)

    return load


def at(time_s):
    return round((time_s - START_S) * RATE_HZ)


def covered(record, kind, time_s):
    """The components that have a flaw of this kind at this time."""
    flaws = [f for f in record.flaws if f.reason.startswith(kind) and f.start_s < time_s < f.end_s]
    return set("".join(flaw.components for flaw in flaws))


def test_sound_records_have_no_finding(dataset):
    for pair in dataset.pairs:
        assert not qlib.load_record(dataset, pair.event.name, pair.station).findings


def test_detrended_counts_are_still_counts(load, stream):
    stream.detrend("linear")
    record = load()
    assert not record.findings and not record.uncalibrated


def test_other_fractions_beside_a_response_are_a_question_for_units(load, stream, clean):
    for trace in stream:
        trace.data *= 0.5003  # nm/s, to 0.06%
    asked = load()
    assert asked.findings == (audit.NOT_COUNTS,) and "set units" in asked.uncalibrated["Z"]
    assert load("counts").findings == (audit.PROCESSED,) and not load("counts").uncalibrated
    declared = load("nm/s")
    assert not declared.findings and not declared.flaws
    assert declared.samples["Z"].std() == pytest.approx(clean.samples["Z"].std(), rel=0.01)


@pytest.mark.parametrize(
    ("shape", "share", "then"),
    [
        ("hann", 0.2, np.asarray),
        ("hamming", 0.1, np.asarray),
        ("hann", 0.05, lambda counts: 0.37 * counts),
        ("cosine", 0.2, lambda counts: 0.37 * counts),
        ("hann", 0.15, np.round),
    ],
)
def test_windows_end_before_a_taper(load, stream, shape, share, then):
    for trace in stream.detrend("demean").taper(share, shape):
        trace.data = then(trace.data)
    record = load("counts")
    length_s = len(stream[0]) / RATE_HZ
    end_s, reason = record.clear_until("ZNE", record.pair.s_s)
    assert reason.startswith("tapered") and audit.TAPERED in record.findings
    assert 0.85 < (START_S + length_s - end_s) / (share * length_s) < 1.5
    assert covered(record, "tapered", START_S + share * length_s / 2) == set("ZNE")


@pytest.mark.parametrize("zerophase", [True, False])
@pytest.mark.parametrize(("after_s", "length_s"), [(0.5, 2), (15, 1), (15, 12), (-20, 4)])
def test_a_filled_gap_is_found_after_a_filter(load, stream, clean, after_s, length_s, zerophase):
    first_s = clean.pair.s_s + after_s
    for trace in stream:
        trace.data[at(first_s) : at(first_s + length_s)] = 0
    stream.filter("bandpass", freqmin=0.5, freqmax=20, zerophase=zerophase)
    record = load("counts")
    assert audit.HIDDEN_GAP in record.findings
    for time_s in (first_s, first_s + length_s / 2, first_s + length_s):
        assert covered(record, "gap", time_s) == set("ZNE")
    assert record.is_clear("ZNE", first_s + length_s + 2, 5)


@pytest.mark.parametrize(("corner_hz", "zerophase"), [(0.3, False), (1, True), (0.7, False)])
def test_clipping_is_found_after_a_high_pass(load, stream, corner_hz, zerophase):
    peak_s = START_S + np.abs(stream[0].data).argmax() / RATE_HZ
    limit = 0.25 * np.abs(stream[0].data).max()
    for trace in stream:
        trace.data = trace.data.clip(-limit, limit)
    stream.filter("highpass", freq=corner_hz, zerophase=zerophase)
    record = load()
    assert audit.HIDDEN_CLIPPING in record.findings
    assert stream[0].id[-1] in covered(record, "clipped", peak_s)
    assert record.uncalibrated["N"].startswith("clipped")


def test_a_filter_limits_the_band_and_spoils_no_stretch(load, stream):
    stream.filter("lowpass", freq=8, zerophase=True)
    record = load("counts")
    assert set(record.findings) == {audit.PROCESSED, audit.FILTERED} and not record.flaws
    assert record.usable_range_hz("ZNE")[1] == pytest.approx(8, rel=0.3)


@pytest.mark.parametrize("bits", [12, 16, 24])
@pytest.mark.parametrize("over", [1.5, 5])
def test_fast_waves_that_wrap_are_overloaded(bits, over):
    wave = signal.resample_poly(np.random.default_rng(0).standard_normal(4000), 3, 2)
    wave *= 0.002 + np.exp(-(((np.arange(6000) - 3000) / 40) ** 2))
    full = 2 ** (bits - 1)
    wave *= full / np.abs(wave).max()
    ((first, stop),) = overloads([(over * wave + full).round() % (2 * full) - full], True, 50)
    assert 2900 < first < stop < 3100
    assert overloads([(0.99 * wave).round()], True, 50) == [None]


@pytest.mark.parametrize("codes", ["E", "Z", "NE"])
@pytest.mark.parametrize("noise_counts", [1, 40])
def test_a_channel_of_bare_noise_is_dead(load, stream, codes, noise_counts):
    for trace in stream.select(component=f"[{codes}]"):
        trace.data = np.random.default_rng(0).normal(0, noise_counts, len(trace)).round()
    record = load()
    assert set(record.dropped) == set(codes) and set(record.samples) == set("ZNE") - set(codes)
    assert [finding.check for finding in record.findings] == [Check.COMPONENTS] * len(codes)


def test_a_channel_with_a_high_gain_does_not_kill_the_others(load, stream):
    stream[0].data *= 1000
    assert not load().dropped


def test_of_a_raw_and_a_processed_copy_one_is_used(load, stream, clean, tmp_path):
    processed = stream.copy()
    for trace in processed:
        trace.data /= 1e9  # twice the true velocity
    processed.write(tmp_path / "processed.mseed", "MSEED", encoding="FLOAT64")
    for units, factor in ("auto", 1), ("m/s", 2):
        record = load(units)
        assert record.findings == (audit.TWO_COPIES,)
        assert record.samples["Z"].std() == pytest.approx(factor * clean.samples["Z"].std(), 0.01)


def test_two_raw_copies_that_differ_are_both_named(load, stream, tmp_path):
    stream.copy().write(tmp_path / "other.mseed", "MSEED", encoding="FLOAT64")
    for trace in stream:
        trace.data += 1
    with pytest.raises(qlib.InputError, match=r"twice .* data\.mseed.*other\.mseed"):
        load()


def recode(stream, inventory, prefix):
    for trace in stream:
        trace.stats.channel = prefix + trace.id[-1]
    for channel in inventory[0][0]:
        channel.code = prefix + channel.code[-1]


@pytest.mark.parametrize(
    ("prefix", "units", "seen"),
    [
        ("HN", "M/S", "an accelerometer, but its response is flat in velocity"),
        ("BH", "M/S**2", "a seismometer, but its response is flat in acceleration"),
        ("BH", "M", "a seismometer, but its response is flat in displacement"),
    ],
)
def test_a_code_against_its_response(load, stream, inventory, tmp_path, prefix, units, seen):
    recode(stream, inventory, prefix)
    for channel in inventory[0][0]:
        response = channel.response
        response.response_stages[0].input_units = units
        response.instrument_sensitivity.input_units = units
    record = load()
    (finding,) = record.findings
    assert finding.check == Check.INSTRUMENT and seen in finding.finding
    assert set(record.uncalibrated) == set("ZNE") and seen in str(qlib.read_data(tmp_path))


@pytest.mark.parametrize(
    ("prefix", "units", "remarks"), [("HN", "nm/s", 1), ("BH", "nm/s**2", 1), ("HN", "nm/s**2", 0)]
)
def test_units_against_the_kind_of_sensor(load, stream, inventory, prefix, units, remarks):
    recode(stream, inventory, prefix)
    record = load(units)
    assert [finding.check for finding in record.findings] == [Check.INSTRUMENT] * remarks
    assert not record.uncalibrated


def test_units_against_idep(folder, tmp_path):
    as_sac(folder, tmp_path, lambda sac: setattr(sac, "idep", "iacc"))
    record = qlib.load_record(qlib.read_data(tmp_path, units="nm/s"), EVENT, STATION)
    assert "declares velocity, but SAC's idep says acceleration" in record.uncalibrated["Z"]
    assert not qlib.load_record(qlib.read_data(tmp_path, units="nm/s**2"), EVENT, STATION).findings


def seismometer(natural_hz, zeros=2, rate_hz=100):
    poles = 2 * np.pi * natural_hz * np.array([-1 + 1j, -1 - 1j]) / np.sqrt(2)
    return evaluate(PolesZeros(tuple(poles), (0,) * zeros, 1e9, "m/s"), rate_hz)


@pytest.mark.parametrize("natural_hz", [0.01, 1, 4.5])
def test_a_seismometer_without_a_zero_is_flat_in_displacement(natural_hz):
    assert flat_in(seismometer(natural_hz)) == ("velocity",)
    assert flat_in(seismometer(natural_hz, zeros=1))[0] == "displacement"
    assert "acceleration" not in flat_in(seismometer(natural_hz, rate_hz=20))


def test_two_responses_differ_if_their_corners_matter():
    assert differ(seismometer(1), seismometer(1 / 120))
    assert not differ(seismometer(1 / 30), seismometer(1 / 120))
