"""What every first reading also measures: the marks that the audit tests, and a small sketch."""

from contextlib import suppress
from dataclasses import dataclass
from math import log10, nan
from typing import ClassVar

import numpy as np
import scipy
from scipy import fft

from qlib.core.arrays import Array
from qlib.core.bands import Band, BandsHz
from qlib.core.errors import Rejected
from qlib.core.measurements import Row
from qlib.core.measuring.filters import band_passed
from qlib.core.measuring.recipe import Recipe, Window
from qlib.core.measuring.spectra import band_power, noise_windows, taper
from qlib.read.dataset import Dataset
from qlib.records.audit.onsets import slack_s
from qlib.records.record import Record

_CODA_S = 10.0
_STEP_S = 0.2  # of the envelope
_SEARCH_S = 25.0  # before P and after S
_ONSET_BAND = Band(1.5, 12.0)
TOP = 40
ZERO = ord("0")
_PEAKS = 240
_MOST_EVENTS, _MOST_RECORDS = 60, 2500


def _coda_rows(record: Record, recipe: "Marks", window: Window) -> list[Row]:
    """ln amplitude in each band, of all components together and of each direction."""
    codes, rate_hz, bands = record.select("all", calibrated=True), record.rate_hz, recipe.bands
    samples = record.window(codes, *window)
    directions = dict(zip(codes, samples))
    if "N" in codes and "E" in codes:  # a weak channel that was rotated lies between them
        north, east = directions["N"], directions["E"]
        directions |= {"NE": (north + east) / np.sqrt(2), "NW": (north - east) / np.sqrt(2)}
    powers = band_power(np.array([list(directions.values())]), rate_hz, "hann", bands)
    noise = noise_windows(record, codes, window.length_s, 1)[None, :, 0]
    power = powers[: len(codes)].mean(axis=0)
    quiet = band_power(noise, rate_hz, "hann", bands).mean(axis=0)
    columns = dict(zip(["level", *directions], np.log([power, *powers]) / 2))
    lapse_s = window.start_s + window.length_s / 2
    return [
        {"table": "coda", "frequency_hz": band.centre_hz, "lapse_s": lapse_s}
        | {name: values[i] for name, values in columns.items()}
        for i, band in enumerate(bands)
        if not record.band_problem(band, codes) and power[i] > recipe.min_snr**2 * quiet[i]
    ]


def _onset(record: Record) -> Row:
    """When the earthquake's waves begin, when they peak, and how sharply they rise near P and S.

    They begin where the amplitude first reaches five times the background and 3% of its peak.
    """
    pair, rate_hz = record.pair, record.rate_hz
    codes = record.select("all")
    start_s = max(record.start_s, pair.p_s - _SEARCH_S)
    step = max(1, round(_STEP_S * rate_hz))
    first = round((start_s - record.start_s) * rate_hz)
    stop = round((min(pair.s_s + _SEARCH_S, pair.next_event_s) - record.start_s) * rate_hz)
    samples = np.array([record.samples[code][first : max(first, stop)] for code in codes])
    steps = samples.shape[1] // step
    if steps < 25 or rate_hz < 10 or np.isnan(samples).any():
        return {}
    # The filter is causal, since any other would put a strong onset early.
    passed = band_passed(samples - samples[:, :1], rate_hz, _ONSET_BAND, order=2)
    energies = (passed[:, : steps * step] ** 2).reshape(len(codes), steps, step).mean(axis=2)
    energies += 1e-300
    time_s = start_s + np.arange(steps) * step / rate_hz
    energy = energies.sum(axis=0)
    second = np.convolve(energy, np.ones(5) / 5)[:steps]  # the mean of the last second
    peak = int(second.argmax())
    if peak < 10:
        return {}
    background = np.quantile(second[5:peak], 0.2)
    loud = second > max(5**2 * background, 0.03**2 * second[peak])
    if not loud.any():
        return {}
    row = {"onset_s": time_s[loud.argmax()], "peak_s": time_s[peak]}
    row["contrast"] = np.sqrt(second[peak] / background)
    rises = np.sqrt(second[5:] / second[:-5])
    for wave, at_s, source in (("p", pair.p_s, pair.p_from), ("s", pair.s_s, pair.s_from)):
        near = np.abs(time_s[1:-4] - at_s) < slack_s(at_s, source)
        row[f"{wave}_rise"] = rises[near].max(initial=0)
    in_p = (time_s >= pair.p_s - _STEP_S) & (time_s < min(pair.p_s + 1.5, pair.s_s - 0.5))
    if in_p.any() and second[in_p].max() > 5**2 * background:
        row |= zip((f"p_{code}" for code in codes), np.log(energies[:, in_p].mean(axis=1)) / 2)
        in_s = time_s > pair.s_s
        if in_s.any():
            row |= zip((f"s_{code}" for code in codes), np.log(energies[:, in_s]).mean(axis=1) / 2)
    return row


def local_magnitude(record: Record) -> float:
    """ML = log A + 1.11 log(R/100) + 0.00189 (R - 100) + 3 (Hutton and Boore, 1987).

    A is the peak, in mm, of a Wood-Anderson seismometer: period 0.8 s, damping 0.7, gain 2080.
    """
    pair, rate_hz = record.pair, record.rate_hz
    codes = record.select("all", calibrated=True).replace("Z", "") or "Z"
    samples = record.window(codes, 0.8 * pair.s_s - 2, 0.6 * pair.s_s + 10)
    length = fft.next_fast_len(count := samples.shape[1], real=True)
    s, turn = 2j * np.pi * fft.rfftfreq(length, 1 / rate_hz), 2 * np.pi / 0.8
    mm_per_m_s = 1e3 * 2080 * s / (s**2 + 2 * 0.7 * turn * s + turn**2)
    written_mm = fft.irfft(fft.rfft(samples * taper("cosine5", count), length) * mm_per_m_s)
    log_peak = np.log10(np.abs(written_mm).max(axis=1) + 1e-300).mean()
    km = max(pair.distance_km, 1.0)
    return float(log_peak + 1.11 * log10(km / 100) + 0.00189 * (km - 100) + 3)


@dataclass(frozen=True)
class Marks(Recipe):
    """A row a record; the side tables are "coda", by band, and the record's own "findings"."""

    bands_hz: BandsHz = (0.75, 1.5, 3, 6, 12)
    min_snr: float = 3.0

    method: ClassVar[str] = "audit"
    one_sensor_a_site: ClassVar[bool] = False

    def windows(self, record: Record) -> dict[str, Window]:
        s_s = record.pair.s_s
        return {"coda": Window(max(1.5 * s_s, s_s + 5), _CODA_S)}

    def rows(self, record: Record) -> list[Row]:
        own = _onset(record) | {"ml": nan}
        rows = [own]
        for found in record.findings:
            texts = {"check": found.check, "finding": found.finding, "action": found.action}
            rows.append({"table": "findings", **texts})
        with suppress(Rejected):
            if own.get("contrast", 0) > 5:
                own["ml"] = local_magnitude(record)
        with suppress(Rejected):
            rows += _coda_rows(record, self, self.windows(record)["coda"])
        return rows


def peaks(samples: Array, count: int = _PEAKS) -> str:
    """The largest value in each stretch, from 0 to `TOP`, as one character each."""
    edges = np.linspace(0, len(samples), min(count, len(samples)), endpoint=False).astype(int)
    largest = np.maximum.reduceat(np.abs(np.nan_to_num(samples)), edges)
    return (ZERO + np.round(TOP * largest / (largest.max() or 1))).astype("u1").tobytes().decode()


@dataclass(frozen=True)
class Sketch(Recipe):
    """Sketches of the records of the largest events, for the report's record sections."""

    events: tuple[str, ...] = ()

    method: ClassVar[str] = "sketch"
    one_sensor_a_site: ClassVar[bool] = False

    def settled(self, dataset: Dataset) -> "Sketch":
        events = dataset.events.sort_values("magnitude", ascending=False, kind="stable")
        chosen = events.event[events.records.cumsum() - events.records < _MOST_RECORDS]
        return Sketch(events=tuple(sorted(chosen[:_MOST_EVENTS])))

    def windows(self, record: Record) -> dict[str, Window]:
        start_s = max(record.start_s, min(0, record.pair.p_s - 3))
        return {"": Window(start_s, min(record.end_s, 2 * record.pair.s_s + 40) - start_s)}

    def rows(self, record: Record) -> list[Row]:
        window = self.windows(record)[""]
        if record.pair.event.name not in self.events or not window.length_s > 1:
            raise Rejected("not sketched")
        first = round((window.start_s - record.start_s) * record.rate_hz)
        count = round(window.length_s * record.rate_hz)
        code = max(record.samples)  # the vertical, if there is one
        samples = np.nan_to_num(record.samples[code][first : first + count])
        samples -= scipy.ndimage.uniform_filter1d(samples, round(record.rate_hz))  # the microseism
        return [{"peaks": peaks(samples), "component": code, **window._asdict()}]
