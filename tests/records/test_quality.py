"""Faults planted in one record: only the windows that touch them go, each with its reason."""

import numpy as np
import pytest
from scipy import interpolate, signal
from synthetic import altered

import qlib
from qlib.records.overload import overloads

EVENT, STATION = "E001", "S02"
RECIPES = [qlib.SDecay(bands_hz=[3, 6]), qlib.CodaSpectral(bands_hz=[3, 6], component="horizontal")]


def rows_of(folder):
    measured = qlib.measure(qlib.read_data(folder), RECIPES)
    return [m.rows[(m.rows.event == EVENT) & (m.rows.station == f"XX.{STATION}")] for m in measured]


@pytest.fixture(scope="module")
def clean(folder):
    return rows_of(folder)


@pytest.fixture
def plant(folder, dataset, tmp_path):
    """Apply change(trace, at, s_s) to the record; at(t) is the sample t s after the origin."""
    s_s = dataset.records.set_index(["event", "station"]).s_s[EVENT, f"XX.{STATION}"]

    def run(change):
        def edit(stream):
            for trace in stream.select(station=STATION):
                if (pieces := change(trace, lambda t: round((t + 20) * 50), s_s)) is not None:
                    stream.remove(trace).extend(pieces)

        return rows_of(altered(folder, tmp_path / "x", edit, EVENT))

    return run


def piece(trace, first, stop=None):
    part = trace.copy()
    part.data = part.data[first:stop]
    part.stats.starttime += first / 50
    return part


def assert_unchanged(rows, clean, column, within=0.01):
    assert list(rows[column]) == pytest.approx(list(clean[column]), rel=within)
    assert (rows.reason == "").all()


def test_clean_records_carry_no_flaw(dataset):
    assert not [
        pair
        for pair in dataset.pairs
        if qlib.load_record(dataset, pair.event.name, pair.station).flaws
    ]


@pytest.mark.parametrize(
    "change",
    [
        lambda trace, at, s: [piece(trace, 0, at(s + 1)), piece(trace, at(s + 1))],
        lambda trace, at, s: [piece(trace, 0, at(s + 9)), piece(trace, at(s - 9))],
        lambda trace, at, s: [trace.copy(), trace.copy()],
        lambda trace, at, s: [
            piece(trace, 170 * "ZNE".index(trace.id[-1]) // 2, -1 - "ZNE".index(trace.id[-1]))
        ],
    ],
    ids=["contiguous", "overlap", "twice", "unequal spans"],
)
def test_harmless_arrangements(plant, clean, change):
    s, coda = plant(change)
    assert_unchanged(s, clean[0], "amplitude")
    assert_unchanged(coda, clean[1], "inverse_q")


def clip(trace, at, s):
    limit = int(0.4 * np.abs(trace.data).max())
    trace.data = trace.data.clip(-limit, limit)


def clip_before_the_filter(trace, at, s):
    limit, fine = 0.3 * np.abs(trace.data).max(), signal.resample_poly(trace.data * 1.0, 8, 1)
    trace.data = signal.resample_poly(fine.clip(-limit, limit), 1, 8).round().astype("i4")


def filled(kind, length_s):
    def change(trace, at, s):
        hole = np.arange(at(s + 0.5), at(s + 0.5 + length_s))
        if isinstance(kind, str):
            rest = np.setdiff1d(np.arange(len(trace.data)), hole)
            trace.data[hole] = interpolate.interp1d(rest, trace.data[rest], kind)(hole)
        else:
            trace.data[hole] = kind

    return change


def spike(trace, at, s):
    trace.data[at(s + 3)] = 50 * np.abs(trace.data).max()


def not_a_number(trace, at, s):
    trace.data = trace.data.astype(np.float32)
    trace.data[at(s + 1)] = np.nan


def zero_filled(trace, at, s):
    trace.data[at(s + 1) : at(s + 4)] = 0


def disagreeing(trace, at, s):
    other = piece(trace, at(s), at(s + 2))
    other.data = other.data + 1
    return [trace.copy(), other]


@pytest.mark.filterwarnings("ignore:File will be written")
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda trace, at, s: [piece(trace, 0, at(s + 1)), piece(trace, at(s + 1.2))], "gap"),
        (clip, "clipped"),
        (clip_before_the_filter, "clipped"),
        (filled(0, 0.1), "gap"),
        (filled(-(2**27), 1), "gap"),
        (filled("previous", 0.1), "gap"),
        (filled("linear", 0.1), "gap"),
        (filled("linear", 2), "gap"),
        (filled("cubic", 0.4), "gap"),
        (spike, "spike"),
        (not_a_number, "NaN"),
        (zero_filled, "gap: filled"),
        (disagreeing, "overlap"),
    ],
)
def test_a_fault_in_s_leaves_the_coda_usable(plant, clean, change, reason):
    s, coda = plant(change)
    assert s.reason.str.startswith(reason).all()
    assert_unchanged(coda, clean[1], "inverse_q")


def test_a_constant_channel_is_dead(plant):
    for rows in plant(lambda trace, at, s: trace.data.fill(7)):
        assert rows.reason.str.startswith("dead").all()


def second_event(trace, at, s):
    onset, burst = at(2 * s + 25), trace.data[at(s) :].copy()
    trace.data[onset:] += burst[: len(trace.data) - onset] // 2


@pytest.mark.parametrize(
    "change",
    [
        second_event,
        lambda trace, at, s: [piece(trace, 0, at(2 * s + 25)), piece(trace, at(2 * s + 26))],
    ],
)
def test_a_second_event_or_a_gap_shortens_the_coda(plant, clean, change):
    s, coda = plant(change)
    assert_unchanged(s, clean[0], "amplitude")
    assert (coda.lapse_end_s - coda.lapse_start_s).between(14, 21).all()


def test_a_catalogued_second_event_ends_the_coda(folder, dataset, tmp_path):
    first = dataset.events.iloc[0]
    copy = altered(folder, tmp_path / "x", lambda stream: None, "none")
    time = np.datetime64(first.origin_time) + np.timedelta64(50, "s")
    (copy / "more.csv").write_text(
        f"event,time,lat,lon\nlater,{time},{first.latitude},{first.longitude}"
    )
    (flaw,) = qlib.load_record(qlib.read_data(copy), EVENT, STATION).flaws
    assert flaw.reason.startswith("second event: in the catalogue") and 50 < flaw.start_s < 70


def test_a_short_noise_window_is_scaled_and_the_signal_is_kept_whole(plant, clean):
    s = plant(lambda trace, at, s: [piece(trace, at(s * 3.5 / 6.06 - 4))])[0]
    assert_unchanged(s, clean[0], "amplitude")
    assert_unchanged(s, clean[0], "length_s")
    assert_unchanged(s, clean[0], "snr", within=0.4)


def test_no_noise_is_rejected(plant):
    s = plant(lambda trace, at, s: [piece(trace, at(s * 3.5 / 6.06 - 1))])[0]
    assert s.reason.str.startswith("too little noise").all()


def test_a_slower_record_loses_only_its_high_band(plant, clean):
    def slow(trace, at, s):
        trace.data = np.fft.irfft(np.fft.rfft(trace.data[:4000])[:601]).astype(np.int32) * 3 // 10
        trace.stats.sampling_rate = 15

    s = plant(slow)[0]
    assert_unchanged(s[:1], clean[0][:1], "amplitude", 0.1)
    assert s.reason.iloc[1].startswith("band reaches Nyquist")


def test_a_short_horizontal_leaves_the_vertical_whole(folder, dataset, tmp_path):
    def cut(stream):
        for trace in stream.select(component="E"):
            trace.data = trace.data[:2000]

    short = qlib.read_data(altered(folder, tmp_path / "x", cut))
    found, true = (qlib.measure(d, [qlib.CodaSpectral()])[0].used for d in (short, dataset))
    assert list(found.inverse_q) == pytest.approx(list(true.inverse_q))


def test_a_fragment_between_gaps_is_never_left_in_counts(folder, tmp_path):
    def cut(stream):
        spans = (0, 3000), (3100, 3140), (3300, None)
        stream.traces = [piece(trace, *span) for trace in stream for span in spans]

    record = qlib.load_record(
        qlib.read_data(altered(folder, tmp_path / "x", cut, EVENT)), EVENT, STATION
    )
    assert np.nanmax(np.abs(record.samples["Z"])) < 0.01


@pytest.mark.parametrize("tones_hz", [[1], [7], [3, 6.2], [1.5, 3, 6.1, 11.7]])
def test_steady_tones_are_not_clipped(tones_hz):
    time_s = np.arange(8000) / 100
    tones = sum(np.sin(2 * np.pi * f_hz * time_s + f_hz) for f_hz in tones_hz)
    envelope = np.interp(time_s, [30, 31, 36, 37], [0, 1e5, 9e4, 0])
    counts = (np.random.default_rng(0).standard_normal(8000) + envelope * tones).round()
    assert overloads([counts] * 3, True, 100) == [None] * 3


@pytest.mark.parametrize("peak", [1.3, 4])
def test_a_digitiser_that_wraps_around_is_overloaded(peak):
    wave = signal.resample_poly(np.random.default_rng(0).standard_normal(800), 10, 1)
    wave *= 1e-4 + np.exp(-(((np.arange(8000) - 3000) / 200) ** 2))
    counts = (wave / np.abs(wave).max() * peak * 20_000 + 20_000).round() % 40_000 - 20_000
    ((first, stop),) = overloads([counts], True, 100)
    assert 2500 < first < stop < 3500


def test_a_sensor_that_swings_aside_is_overloaded():
    time_s = np.arange(12_000) / 100
    shaking = np.random.default_rng(0).standard_normal(len(time_s)) * (
        100 + 1e6 * np.exp(-((time_s - 30) ** 2) / 20)
    )
    swing = 5e6 * (time_s > 30) * np.exp(-(time_s - 30).clip(0) / 15)
    assert overloads([shaking.round()], True, 100) == [None]
    ((first, stop),) = overloads([(shaking + swing).round()], True, 100)
    assert first <= 3001 and 4000 < stop < 6000
