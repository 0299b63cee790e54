"""The whole S train as it was recorded: its spectrum, its duration and its peaks."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import ceil
from typing import ClassVar

import numpy as np
from scipy import fft

from qlib.core.arrays import Array
from qlib.core.bands import BandsHz
from qlib.core.errors import InputError
from qlib.core.measurements import Row
from qlib.core.measuring.recipe import Recipe, Window, padded, require_distance
from qlib.core.measuring.spectra import noise_windows, taper
from qlib.extras.motion.model import DAMPING
from qlib.methods.sites.recipe import source_duration_s
from qlib.records.audit.fault import Harm
from qlib.records.deconvolve import detrend
from qlib.records.record import Record

_SAMPLES_A_CYCLE = 10  # the least; a response also holds some faster waves
_PAD_S, _PAD_PERIODS = 4.0, 20  # an oscillator dies down to 0.2% before the transform wraps round
PERIODS_S = (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0)
_EDGES_HZ = [round(2 ** (k / 2), 2) for k in range(-3, 9)] + [20, 24, 28, 32, 36]
_TRAIN_S, _TRAIN_S_PER_KM = 6.0, 0.2
_LEAST_SHARE = 0.6  # of the train, which holds nearly all of its energy
_PEAKS_NEED_HZ = 15.0  # a record that ends lower misses much of a local earthquake's PGA


def _peak(spectra: Array, length: int, finer: int) -> Array:
    """The largest absolute value of each series, from a parabola through its top three samples."""
    series = np.abs(fft.irfft(spectra, finer * length))
    at = series.argmax(axis=-1, keepdims=True) + np.array([-1, 0, 1])
    before, top, after = np.take_along_axis(series, at % series.shape[-1], -1).T.astype(float)
    bend = np.maximum(2 * top - before - after, 1e-300)
    return finer * (top + (after - before) ** 2 / (8 * bend))


@lru_cache(maxsize=512)
def _from_velocity(length: int, rate_hz: float, period_s: float) -> Array:
    """To an oscillator's pseudo-acceleration, s ω₀² / (s² + 2 ζ ω₀ s + ω₀²); period 0 is rigid."""
    s = 2j * np.pi * fft.rfftfreq(length, 1 / rate_hz)
    s_over_turn = s * period_s / (2 * np.pi)
    return (s / (1 + 2 * DAMPING * s_over_turn + s_over_turn**2)).astype(np.complex64)


def peak_motions(velocity_m_s: Array, rate_hz: float, periods_s: tuple[float, ...]) -> Array:
    """PGV in m/s, and then PSA in m/s² at each period, for each row. Period 0 gives PGA."""
    count, samples = velocity_m_s.shape[-1], velocity_m_s.astype(np.float32)
    length = fft.next_fast_len(count + round(_PAD_S * rate_hz), real=True)
    peaks = [_peak(fft.rfft(samples, length), length, 2)]
    for period_s in periods_s:
        pad_s = max(_PAD_S, _PAD_PERIODS * period_s)
        length = fft.next_fast_len(count + round(pad_s * rate_hz), real=True)
        cycle = max(period_s * rate_hz, 2.5)  # in samples; a record holds nothing shorter
        response = fft.rfft(samples, length) * _from_velocity(length, rate_hz, period_s)
        finer = max(ceil(_SAMPLES_A_CYCLE / cycle), 2 if cycle < 15 else 1)
        peaks.append(_peak(response, length, finer))
    return np.array(peaks)


def significant_duration_s(acceleration: Array, rate_hz: float) -> float:
    """The time in which the integral of squared acceleration grows from 5% to 75%."""
    arias = np.cumsum((acceleration**2).sum(axis=0))
    first, last = np.interp([0.05, 0.75], arias / arias[-1], np.arange(len(arias)))
    return float(last - first) / rate_hz


@dataclass(frozen=True)
class Shaking(Recipe):
    """Measure the horizontals for `ground_motion`, from S for 6 + 1/fc + 0.2 R seconds.

    Peaks are sought from P on. They are the geometric mean of the two horizontals, with 5% damping.

    Parameters
    ----------
    estimator : str
        Only "recommended".
    bands_hz : sequence
        [low, high] pairs, in Hz.
    min_snr : float
        Least amplitude of a band, or of a peak, over that of the noise before P.
    periods_s : sequence of float
        Of the oscillators, in s.
    """

    bands_hz: BandsHz = tuple(pairwise(_EDGES_HZ))
    min_snr: float = 3.0
    periods_s: tuple[float, ...] = PERIODS_S

    method: ClassVar[str] = "ground_motion"
    spoilt_by: ClassVar[Harm] = Harm.MOMENTS
    estimators: ClassVar[tuple[str, ...]] = ("recommended",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not len(self.periods_s) or not all(0.01 <= t <= 10 for t in self.periods_s):
            raise InputError(f"periods_s must lie from 0.01 to 10 s, not {self.periods_s!r}.")
        object.__setattr__(self, "periods_s", tuple(sorted({float(t) for t in self.periods_s})))

    def windows(self, record: Record) -> dict[str, Window]:
        require_distance(record)
        pair = record.pair
        length_s = _TRAIN_S + source_duration_s(pair.event.magnitude)
        start_s, length_s = padded(
            pair.s_s, length_s + _TRAIN_S_PER_KM * pair.distance_km, pair.s_from
        )
        end_s, _ = record.clear_until(record.select("horizontal"), start_s)
        clear_s = end_s - start_s
        return {"S train": Window(start_s, np.clip(clear_s, _LEAST_SHARE * length_s, length_s))}

    def _peaks(self, record: Record, codes: str, train: Window) -> list[Row]:
        rate_hz, periods_s = record.rate_hz, (0.0, *self.periods_s)
        start_s = min(train.start_s, record.pair.p_s - 0.5 - 0.06 * train.length_s)
        if not record.is_clear(codes, start_s, train.start_s - start_s):
            start_s = train.start_s
        cuts = (
            record.window(codes, start_s, sum(train) - start_s),
            noise_windows(record, codes, train.length_s, 1)[:, 0],
        )
        signal, noise = (
            peak_motions(detrend(cut) * taper("cosine5", cut.shape[1]), rate_hz, periods_s)
            for cut in cuts
        )
        low_hz, high_hz = record.usable_range_hz(codes)
        rows = []
        for i, period_s in enumerate((np.nan, *periods_s)):
            reason = self.weak((signal[i] / (noise[i] + 1e-300)).min())
            if not (low_hz < 1 / period_s < high_hz / 1.25 if i > 1 else high_hz >= _PEAKS_NEED_HZ):
                reason = f"band outside the sensor's range: {low_hz:.2g}-{high_hz:.3g} Hz"
            if len(codes) < 2:
                reason = "one horizontal only: a peak is the mean of two"
            observed = np.exp(np.log(signal[i] + 1e-300).mean())
            row = {"period_s": period_s, "observed": observed, "top_hz": high_hz, "reason": reason}
            rows.append({"table": "peaks", **row})
        return rows

    def rows(self, record: Record) -> list[Row]:
        codes = record.select("horizontal", calibrated=True)
        (train,) = self.windows(record).values()
        rows = self.transient(record, codes, train, "cosine10", 2)
        from_s = record.pair.s_s - (0.2 if record.pair.s_from == "pick" else 0.5)
        velocity = record.window(codes, from_s, sum(train) - from_s)
        duration_s = significant_duration_s(np.diff(velocity), record.rate_hz)
        return [row | {"duration_s": duration_s} for row in rows] + self._peaks(
            record, codes, train
        )
