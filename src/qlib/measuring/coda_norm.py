"""Direct P and S beside the coda of the same record (Aki, 1980; Yoshimoto and others, 1993).

Source, site and instrument are common to both, so no response is needed.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import ClassVar, Self

import numpy as np

from qlib.base.arrays import Array
from qlib.base.bands import BandsHz
from qlib.base.errors import InputError, Rejected, require_positive
from qlib.measuring.coda import EARLIEST_S, WINDOW_S, above_noise, decay_row, spectral_series
from qlib.measuring.filters import band_passed, codanorm_band
from qlib.measuring.recipe import ComponentRecipe, Row, Window, padded, require_distance
from qlib.read.dataset import Dataset
from qlib.read.pairing import FARTHEST_KM
from qlib.records.record import Record

_LEVEL_WINDOWS = 7  # half-overlapping, so 20 s
_HALF_S = WINDOW_S * (_LEVEL_WINDOWS + 1) / 4
_DECAY_S = 40.0
_RUN_IN_S = 20.0  # for the filter to settle


@dataclass(frozen=True)
class _CodaNorm(ComponentRecipe):
    bands_hz: BandsHz = (1, 3, 6, 12)
    window_s: float = 5.0
    lapse_s: float = 0.0
    max_distance_km: float = FARTHEST_KM

    wave: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(window_s=self.window_s, max_distance_km=self.max_distance_km)
        if not (self.lapse_s == 0 or EARLIEST_S <= self.lapse_s < inf):
            raise InputError(f"lapse_s must be 0 (automatic) or at least {EARLIEST_S:g} s.")

    def settled(self, dataset: Dataset) -> Self:
        recipe = super().settled(dataset)
        if self.lapse_s or self.estimator == "paper":
            return recipe
        # Late enough for nine records in ten to be in their coda.
        records = dataset.records.query("problem == '' and distance_km <= @self.max_distance_km")
        middle_s = np.maximum(2 * records.s_s, EARLIEST_S) + _HALF_S
        middle_s = middle_s[middle_s < records.end_s]
        lapse_s = middle_s.quantile(0.9) if len(middle_s) else EARLIEST_S + _HALF_S
        return replace(recipe, lapse_s=float(5 * np.ceil(lapse_s / 5)))

    @abstractmethod
    def _direct(self, record: Record) -> Window: ...

    def _around(self, onset_s: float, source: str) -> Window:
        if self.estimator == "paper":
            return Window(onset_s, self.window_s)
        return padded(onset_s, self.window_s, source)

    def windows(self, record: Record) -> dict[str, Window]:
        coda = Window(2 * record.pair.s_s, self.window_s)
        if self.estimator == "recommended":
            coda = Window(max(self.lapse_s - _HALF_S, coda.start_s, EARLIEST_S), 2 * _HALF_S)
        return {self.wave: self._direct(record), "coda": coda}

    def rows(self, record: Record) -> list[Row]:
        require_distance(record)
        if record.pair.distance_km > self.max_distance_km:
            raise Rejected(f"too far: over {self.max_distance_km:g} km")
        if self.estimator == "paper":
            return self._moving_rows(record, self.codes(record))
        return self._fixed_rows(record, self.codes(record))

    def _with_run_in(self, record: Record, codes: str, window: Window) -> Array:
        """A window's samples after a run-in for the filter, which is silent where data lack."""
        lead_s = min(_RUN_IN_S, window.start_s - record.clear_since(codes, window.start_s))
        samples = record.window(codes, window.start_s - lead_s, window.length_s + lead_s)
        whole = np.zeros((len(codes), round((_RUN_IN_S + self.window_s) * record.rate_hz) + 1))
        whole[:, -samples.shape[1] :] = samples - samples[:, :1]
        return whole

    def _moving_rows(self, record: Record, codes: str) -> list[Row]:
        windows = [
            *self.windows(record).values(),
            Window(*record.noise_span_s(codes, self.window_s)),
        ]
        samples, rows = np.array([self._with_run_in(record, codes, w) for w in windows]), []
        counts = [round(window.length_s * record.rate_hz) for window in windows]
        for centre_hz in (band.centre_hz for band in self.bands):
            band = codanorm_band(centre_hz)
            row: Row = {"frequency_hz": centre_hz, "component": codes}
            if not (problem := record.band_problem(band, codes)):
                power = band_passed(samples, record.rate_hz, band) ** 2
                wave, late, quiet = (sqrt(p[:, -count:].mean()) for p, count in zip(power, counts))
                row |= {"amplitude": wave, "coda_amplitude": late, "lapse_s": windows[1].start_s}
                row["snr"] = min(wave, late) / max(quiet, 1e-300)
                problem = self.weak(row["snr"])
            rows.append(row | {"reason": problem})
        return rows

    def _fixed_rows(self, record: Record, codes: str) -> list[Row]:
        rows = self.transient(record, codes, self._direct(record), "cosine10")
        start_s = max(2 * record.pair.s_s, EARLIEST_S)
        longest_s = max(self.lapse_s + _HALF_S - start_s, _DECAY_S) + WINDOW_S
        series = spectral_series(record, codes, start_s, WINDOW_S / 2, self.bands, longest_s)
        y, _, counts = above_noise(series, self.min_snr)
        time_s = series.time_s
        wanted = max(
            int(np.searchsorted(time_s, self.lapse_s + _HALF_S - WINDOW_S / 4)), _LEVEL_WINDOWS
        )
        for i, (row, count) in enumerate(zip(rows, counts.tolist())):
            short = (count < 3) * "coda too short: it meets the noise within 10 s"
            row["reason"] = row["reason"] or series.problems[i] or short
            if row["reason"]:
                continue
            # The windows nearest the common lapse time that are coda and stand above the noise.
            near = slice(max(0, min(wanted, count) - _LEVEL_WINDOWS), min(wanted, count))
            lapse_s = float(time_s[near].mean())
            row |= {
                "coda_amplitude": float(np.exp(y[near, i].mean() / 2)) / lapse_s,
                "lapse_s": lapse_s,
            }
            stop = min(count, max(wanted, round(2 * _DECAY_S / WINDOW_S) - 1))
            decay = decay_row(time_s[:stop], y[:stop, i], row["frequency_hz"])
            row |= {"coda_inverse_q": decay["inverse_q"], "weight_s2": decay["weight_s2"]}
        return rows


@dataclass(frozen=True)
class CodaNormS(_CodaNorm):
    """Measure S and coda on the horizontals, for `coda_norm`.

    ``paper`` takes the RMS of filtered traces, with the coda at twice each record's S travel
    time. ``recommended`` takes spectra, with the coda as near ``lapse_s`` as the record allows;
    0 chooses that time from the data. ``window_s`` is the same at all distances.
    """

    method: ClassVar[str] = "coda_norm_s"
    first_choice: ClassVar[str] = "horizontal"
    wave: ClassVar[str] = "S"

    def _direct(self, record: Record) -> Window:
        return self._around(record.pair.s_s, record.pair.s_from)


@dataclass(frozen=True)
class CodaNormP(_CodaNorm):
    """As `CodaNormS`, for P, which ``paper`` takes on the vertical.

    ``recommended`` sums all components, so that the angle of incidence, which changes with
    distance, does not matter. It rejects a window that reaches S.
    """

    window_s: float = 3.0

    method: ClassVar[str] = "coda_norm_p"
    wave: ClassVar[str] = "P"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.estimator, self.component) == ("recommended", "auto"):
            object.__setattr__(self, "component", "all")

    def _direct(self, record: Record) -> Window:
        pair = record.pair
        window = self._around(pair.p_s, pair.p_from)
        earliest_s = pair.s_s * (1 if pair.s_from == "pick" else 0.95)
        if self.estimator == "recommended" and sum(window) > earliest_s:
            raise Rejected(f"P window reaches S: they are {pair.s_s - pair.p_s:.1f} s apart")
        return window
