"""Coda decay with lapse time, from spectra and from envelopes. No response is needed."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, sqrt
from typing import ClassVar, Self

import numpy as np
import scipy

from qlib.core.arrays import Array
from qlib.core.bands import BandsHz
from qlib.core.errors import InputError, Rejected, require_choice, require_positive
from qlib.core.measurements import EXPLOSIONS, Row
from qlib.core.measuring.coda import (
    _NOISE_S,
    EARLIEST_S,
    WINDOW_S,
    coda_samples,
    decay_row,
    spectral_series,
)
from qlib.core.measuring.coda_end import Series, above_noise, before_a_rise
from qlib.core.measuring.filters import whitened_envelopes, zero_phase_energies
from qlib.core.measuring.recipe import ComponentRecipe, Window
from qlib.core.measuring.spectra import band_noise, frames
from qlib.core.rejections import Kind
from qlib.read.dataset import Dataset
from qlib.records.record import Record

LAPSE_EDGES_S = (15, 30, 50, 80, 120, 180, 270, 400)
_LOCAL_KM = 260.0  # the thesis's farthest coda
_CODAQ_S, _CODAQ_CYCLES, _CODAQ_SNR = 20.0, 5, 2.0


def halves(time_s: Array, y: Array, frequency_hz: float) -> Row:
    """The decay of each half of a coda, which shows whether it changes with lapse time."""
    row: Row = {}
    middle = len(y) // 2
    for name, part in (("first", slice(middle + 1)), ("second", slice(middle, None))):
        decay = decay_row(time_s[part], y[part], frequency_hz)
        row[f"{name}_s"] = float(time_s[part].mean())
        row[f"{name}_inverse_q"] = decay["inverse_q"]
        row[f"{name}_weight_s2"] = decay["weight_s2"]
    return row


@dataclass(frozen=True)
class _Coda(ComponentRecipe):
    bands_hz: BandsHz = (1.5, 3, 6, 9, 12)
    min_snr: float = 4.0
    length_s: float = 40.0
    events: Sequence[str] = ()
    start_s: float = 0.0
    spreading_exponent: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(length_s=self.length_s)
        if not (0 <= self.start_s < inf and 0 <= self.spreading_exponent <= 3):
            raise InputError(
                "The coda's start must be a lapse time, or 0 for twice the S travel time, and its "
                f"spreading exponent lie from 0 to 3; not {self.start_s!r} and "
                f"{self.spreading_exponent!r}."
            )
        names = self.events.split(",") if isinstance(self.events, str) else self.events
        object.__setattr__(self, "events", tuple(name.strip() for name in names if name.strip()))

    def settled(self, dataset: Dataset) -> Self:
        for name in self.events:
            require_choice("A coda event", name, dataset.events.event)
        return super().settled(dataset)

    def _require_chosen(self, record: Record) -> None:
        pair = record.pair
        if self.events:
            if pair.event.name not in self.events:
                raise Rejected("other event: not among those named for the coda")
        elif self.estimator == "paper":
            if re.search(EXPLOSIONS, pair.event.kind):
                raise Rejected("other kind of event: the thesis takes codas of earthquakes only")
            if pair.epicentral_km > _LOCAL_KM:
                raise Rejected(f"too far: the thesis takes codas to {_LOCAL_KM:g} km")

    def _start_s(self, record: Record) -> float:
        if 0 < self.start_s < 2 * record.pair.s_s:
            raise Rejected(
                f"coda has not begun: {self.start_s:g} s is under twice the S travel time of "
                f"{record.pair.s_s:.1f} s"
            )
        earliest_s = EARLIEST_S if self.estimator == "recommended" else 0
        return self.start_s or max(2 * record.pair.s_s, earliest_s)

    @abstractmethod
    def _series(self, record: Record, codes: str) -> Series: ...

    def _usable(self, series: Series) -> tuple[Array, Array, Array]:
        if self.estimator == "recommended":
            y, snr, counts = above_noise(series, self.min_snr, self.spreading_exponent, True)
            widths_hz = tuple(band.high_hz - band.low_hz for band in self.bands)
            quiet = before_a_rise(series.power[:, : len(counts)], widths_hz)
            return y, snr, np.minimum(counts, quiet)
        snr = np.sqrt(series.power / series.noise)
        # The thesis stops every band when the first one meets the noise.
        sound = snr[:, [not problem for problem in series.problems]]
        count = np.cumprod((sound >= self.min_snr).all(axis=1)).sum()
        return (
            np.log(series.power * series.time_s[:, None] ** (2 * self.spreading_exponent)),
            snr,
            np.full(len(self.bands), count),
        )

    def _fitted(self, record: Record, series: Series, counts: Array) -> Array:
        if self.estimator != "recommended":
            return counts
        last_s = self._start_s(record) + self.length_s - WINDOW_S / 4 + 0.1
        return np.minimum(counts, np.searchsorted(series.time_s, last_s))

    def curves(self, record: Record) -> list[tuple[float, Array, Array, int]]:
        """For drawing: each band's frequency, lapse times, ln(t² P) and number of points fitted."""
        series = self._series(record, self.codes(record))
        y, _, counts = self._usable(series)
        counts = self._fitted(record, series, counts)
        bands = zip(self.bands, y.T, counts, series.problems)
        return [
            (band.centre_hz, series.time_s, y, n) for band, y, n, problem in bands if not problem
        ]

    def windows(self, record: Record) -> dict[str, Window]:
        start_s = self._start_s(record)
        last_s = max([start_s, *(t[n - 1] for _, t, _, n in self.curves(record) if n)])
        return {"coda": Window(start_s, min(last_s + WINDOW_S / 2, record.end_s) - start_s)}

    def rows(self, record: Record) -> list[Row]:
        self._require_chosen(record)
        return self._rows(record)

    def _rows(self, record: Record) -> list[Row]:
        codes = self.codes(record)
        series = self._series(record, codes)
        y, snr, counts = self._usable(series)
        time_s = series.time_s
        fitted = self._fitted(record, series, counts)
        rows = []
        pooled = self.estimator == "recommended"
        edges = time_s.searchsorted(LAPSE_EDGES_S).tolist() if pooled else []
        for i, (band, count, problem) in enumerate(zip(self.bands, fitted, series.problems)):
            f_hz = band.centre_hz
            base = {"frequency_hz": band.centre_hz, "component": codes}
            if problem or count < 3 or time_s[count - 1] - time_s[0] < 1.9 * WINDOW_S:
                why = "it meets the noise or rises" if count < len(time_s) else "the record is cut"
                rows.append(base | {"reason": problem or f"{Kind.SHORT_CODA}: {why} within 15 s"})
                continue
            row = base | decay_row(time_s[:count], y[:count, i], f_hz)
            if pooled:
                row |= halves(time_s[:count], y[:count, i], f_hz)
            rows.append(row | {"snr": float(snr[count - 1, i])})
            for lapse_s, (first, stop) in zip(LAPSE_EDGES_S, pairwise(edges)):
                if (stop := min(stop, counts[i])) - first >= 4:
                    row = decay_row(time_s[first:stop], y[first:stop, i], f_hz)
                    rows.append(row | {"table": "lapse", "lapse_from_s": lapse_s})
        return rows


@dataclass(frozen=True)
class CodaSpectral(_Coda):
    """Measure the decay of coda power spectra for `coda_q`, from twice the S travel time.

    ``paper`` uses successive 5 s windows until any band meets the noise. ``recommended`` overlaps
    the windows, subtracts noise, ends each band by itself at the noise or a rise, and stops after
    ``length_s`` so that large and small events sample the same lapse times.

    ``events`` names the events to use. Without it ``paper`` takes the earthquakes within 260 km,
    and ``recommended`` takes all. ``start_s`` fixes the lapse time at which every coda starts, and
    rejects records where that is under twice the S travel time. Amplitude is taken to spread as
    lapse time to the power of minus ``spreading_exponent``.

    Parameters
    ----------
    estimator : str
        "recommended", or "paper" for our reading of the study's recipe.
    bands_hz : sequence
        Octave centres, or [low, high] pairs, in Hz.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    component : str
        "vertical", "horizontal" or "all"; "auto" takes the usual ones if most records have them.
    length_s : float
        Longest coda that ``recommended`` fits, in s.
    events : sequence of str
        The events to use; by default all.
    start_s : float
        A fixed lapse time to start at, in s; 0 means twice the S travel time.
    spreading_exponent : float
        Amplitude spreads as lapse time to minus this power.
    """

    method: ClassVar[str] = "coda_spectral"

    def _series(self, record: Record, codes: str) -> Series:
        hop_s = WINDOW_S / 2 if self.estimator == "recommended" else WINDOW_S
        return spectral_series(record, codes, self._start_s(record), hop_s, self.bands)


@dataclass(frozen=True)
class CodaEnvelope(_Coda):
    """Measure the decay of band-passed coda for `coda_q`.

    ``paper`` takes the peak of each 5 s window. ``recommended`` takes mean energy, after
    flattening the spectrum within the band so that the result belongs to the band's centre.
    ``codaq`` has the settings of SEISAN's CODAQ, whose output we could not compare with.

    Parameters
    ----------
    estimator, bands_hz, min_snr, component, length_s, events, start_s, spreading_exponent
        As in `CodaSpectral`.
    """

    method: ClassVar[str] = "coda_envelope"
    estimators: ClassVar[tuple[str, ...]] = ("paper", "recommended", "codaq")

    def _series(self, record: Record, codes: str) -> Series:
        rate_hz = record.rate_hz
        start_s = self._start_s(record)
        # Filtering starts after direct S, which a zero-phase filter would smear into the coda.
        lead_s = min(4.0, record.pair.s_s / 2, start_s - record.clear_since(codes, start_s))
        samples = coda_samples(record, codes, start_s - lead_s, inf, lead_s + 2 * WINDOW_S + 1)
        noise = record.window(codes, *record.noise_span_s(codes, 2 * _NOISE_S))
        problems = band_noise(record, codes, WINDOW_S, "hann", self.bands, 1)[1]
        bands = tuple(band for band, problem in zip(self.bands, problems) if not problem)
        lead = round(lead_s * rate_hz)
        step = round(WINDOW_S * rate_hz)
        if self.estimator == "recommended":
            fitted = slice(lead, lead + max(step, round(self.length_s * rate_hz)))
            energy, quiet = whitened_envelopes(samples, noise, rate_hz, bands, fitted)
            step //= 2
        else:
            energy, quiet = (zero_phase_energies(x, rate_hz, bands) for x in (samples, noise))
        reduce = np.mean if self.estimator == "recommended" else np.max
        blocks = reduce(frames(energy[:, lead : -round(rate_hz)], step, step), axis=-1)
        usable = np.array([not problem for problem in problems])
        power = np.ones((blocks.shape[1], len(usable)))
        level = np.ones(len(usable))
        power[:, usable] = blocks.T
        level[usable] = reduce(quiet[:, -round(_NOISE_S * rate_hz) :], axis=-1)
        return Series(
            start_s + (np.arange(len(power)) + 0.5) * step / rate_hz, power, level, problems
        )

    def _codaq_rows(self, record: Record) -> list[Row]:
        codes = self.codes(record)
        rate_hz = record.rate_hz
        start_s = self._start_s(record)
        record.window(codes, start_s, _CODAQ_S)
        first_s = max(record.clear_since(codes, start_s), start_s - 10)
        samples = coda_samples(record, codes, first_s, start_s - first_s + _CODAQ_S + 10, 0)
        noise = record.window(codes, *record.noise_span_s(codes, 3 * WINDOW_S))
        time_s = start_s + np.arange(0.25, _CODAQ_S, 0.5)
        rows: list[Row] = []
        energies = (zero_phase_energies(x, rate_hz, self.bands) for x in (samples, noise))
        for band, energy, quiet in zip(self.bands, *energies):
            row: Row = {"frequency_hz": band.centre_hz, "component": codes}
            if problem := record.band_problem(band, codes):
                rows.append(row | {"reason": problem})
                continue
            smooth = scipy.ndimage.uniform_filter1d(
                energy, round(_CODAQ_CYCLES * rate_hz / band.centre_hz)
            )
            power = np.maximum(smooth[((time_s - first_s) * rate_hz).astype(int)], 1e-300)
            snr = sqrt(power[-10:].mean() / quiet.mean())
            y = np.log(power * time_s ** (2 * self.spreading_exponent))
            row |= decay_row(time_s, y, band.centre_hz) | {"snr": snr}
            row["reason"] = f"{Kind.LOW_SIGNAL}: {snr:.1f}" if snr < _CODAQ_SNR else ""
            rows.append(row)
        return rows

    def _rows(self, record: Record) -> list[Row]:
        return self._codaq_rows(record) if self.estimator == "codaq" else super()._rows(record)
