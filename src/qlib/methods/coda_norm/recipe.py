"""Direct P and S beside the coda of the same record (Aki, 1980; Yoshimoto and others, 1993).

Source, site and instrument are common to both, so no response is needed.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, exp, inf, sqrt
from typing import ClassVar, Self

import numpy as np

from qlib.core.arrays import Array
from qlib.core.bands import Band, BandsHz
from qlib.core.errors import InputError, Rejected, require_positive
from qlib.core.measurements import Row
from qlib.core.measuring.coda import EARLIEST_S, WINDOW_S, clean_coda, coda_beneath, decay_row
from qlib.core.measuring.filters import band_passed, codanorm_band
from qlib.core.measuring.recipe import ComponentRecipe, Window, padded, require_distance
from qlib.core.rejections import Kind
from qlib.read.assemble.pairing import FARTHEST_KM
from qlib.read.dataset import Dataset
from qlib.records.record import Record, shared

_LEVEL_WINDOWS = 7  # half-overlapping, so 20 s
_HALF_S = WINDOW_S * (_LEVEL_WINDOWS + 1) / 4
_DECAY_S = 40.0
_USUAL_CODA_S = 60.0  # above the noise
_RUN_IN_S = 20.0  # for the filter to settle
_LISTING_WINDOW_S = 8.0
_CHANNELS = {"N": "ns", "E": "ew"}


@shared
def _mean_squares(record: Record, window: Window, bands: tuple[Band, ...]) -> dict[str, Array]:
    """Of each filtered component that is sound in a window, by band; NaN in a band it lacks."""
    runs = {}
    for code in record.samples:
        if record.is_clear(code, *window):
            lead_s = min(_RUN_IN_S, window.start_s - record.clear_since(code, window.start_s))
            (run,) = record.window(code, window.start_s - lead_s, window.length_s + lead_s)
            runs[code] = run - run[0]
    # The filter starts from rest, so zeros ahead of a shorter run change nothing.
    samples = np.zeros((len(runs), max(map(len, runs.values()))))
    for padded_run, run in zip(samples, runs.values()):
        padded_run[-len(run) :] = run
    count = round(window.length_s * record.rate_hz)
    squares = np.full((len(runs), len(bands)), np.nan)
    for i, wide in enumerate(codanorm_band(band.centre_hz) for band in bands):
        if any(sound := [not record.band_problem(wide, code) for code in runs]):
            passed = band_passed(samples[sound], record.rate_hz, wide)
            squares[sound, i] = np.mean(passed[:, -count:] ** 2, axis=1)
    return dict(zip(runs, squares))


@dataclass(frozen=True)
class _CodaNorm(ComponentRecipe):
    bands_hz: BandsHz = (1, 3, 6, 12)
    window_s: float = 0.0
    lapse_s: float = 0.0
    max_distance_km: float = FARTHEST_KM
    coef: float = 2.5

    wave: ClassVar[str]
    usual_window_s: ClassVar[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.window_s:
            usual_s = _LISTING_WINDOW_S if self.estimator == "paper" else self.usual_window_s
            object.__setattr__(self, "window_s", usual_s)
        if not (self.coef == 0 or 1.5 <= self.coef < inf):
            raise InputError(f"coef must be 0 (one lapse time) or at least 1.5, not {self.coef!r}.")
        require_positive(window_s=self.window_s, max_distance_km=self.max_distance_km)
        if not (self.lapse_s == 0 or EARLIEST_S <= self.lapse_s < inf):
            raise InputError(f"lapse_s must be 0 (automatic) or at least {EARLIEST_S:g} s.")

    @property
    def coda_window(self) -> str:
        """For ``paper``, "moving" or "fixed"; otherwise empty."""
        if self.estimator != "paper":
            return ""
        return "moving" if self.coef else "fixed"

    def settled(self, dataset: Dataset) -> Self:
        recipe = super().settled(dataset)
        if self.lapse_s or (self.estimator == "paper" and self.coef):
            return recipe
        records = dataset.offered.query("problem == '' and distance_km <= @self.max_distance_km")
        first_s = np.maximum(2 * records.s_s, EARLIEST_S).to_numpy() + _HALF_S
        # Codas sink into the noise, so of the times that nearly most records hold, the earliest.
        times_s = np.arange(EARLIEST_S + _HALF_S, first_s.max(initial=30) + 5, 5)[:, None]
        last_s = np.minimum(records.end_s.to_numpy() - _HALF_S, first_s + _USUAL_CODA_S)
        holds = (first_s <= times_s + _HALF_S / 2) & (times_s <= last_s + _HALF_S / 2)
        holding = holds.sum(axis=1)
        earliest = np.argmax(holding >= 0.85 * holding.max())
        return replace(recipe, lapse_s=float(times_s[earliest, 0]))

    @abstractmethod
    def _direct(self, record: Record) -> Window: ...

    def _around(self, onset_s: float, source: str) -> Window:
        if self.estimator == "paper":
            return Window(onset_s, self.window_s)
        return padded(onset_s, self.window_s, source)

    def windows(self, record: Record) -> dict[str, Window]:
        s_s = record.pair.s_s
        if self.estimator == "recommended":
            coda = Window(max(self.lapse_s - _HALF_S, 2 * s_s, EARLIEST_S), 2 * _HALF_S)
        else:
            coda = Window(ceil(self.coef * s_s) if self.coef else self.lapse_s, self.window_s)
            if not self.coef and coda.start_s < 2 * s_s:
                raise Rejected(
                    f"coda has not begun: {self.lapse_s:g} s is under two S travel times"
                )
            if coda.start_s < s_s + self.window_s:
                raise Rejected(f"S window reaches the coda's: it starts at {coda.start_s:g} s")
        return {self.wave: self._direct(record), "coda": coda}

    def rows(self, record: Record) -> list[Row]:
        require_distance(record)
        if record.pair.distance_km > self.max_distance_km:
            raise Rejected(f"too far: over {self.max_distance_km:g} km")
        if self.estimator == "paper":
            return self._filtered_rows(record, self.codes(record))
        return self._fixed_rows(record, self.codes(record))

    def _filtered_rows(self, record: Record, codes: str) -> list[Row]:
        direct, coda = self.windows(record).values()
        noise = Window(*record.noise_span_s(codes, self.window_s))
        for code, window in product(codes, (direct, coda, noise)):
            record.window(code, *window)  # rejects the record, with its flaw
        direct_squares, coda_squares, noise_squares = (
            _mean_squares(record, window, self.bands) for window in (direct, coda, noise)
        )
        # The other components are only listed, so a fault in them costs no record.
        listed = [*codes, *sorted(direct_squares.keys() & coda_squares.keys() - set(codes))]
        direct_rms, coda_rms, noise_rms = (
            np.sqrt(np.mean([squares[code] for code in codes], axis=0))
            for squares in (direct_squares, coda_squares, noise_squares)
        )
        rows = []
        for i, band in enumerate(self.bands):
            row: Row = {"frequency_hz": band.centre_hz, "component": codes}
            if not (problem := record.band_problem(codanorm_band(band.centre_hz), codes)):
                row["amplitude"] = direct_rms[i]
                row["coda_amplitude"] = coda_rms[i]
                row["lapse_s"] = coda.start_s
                row["snr"] = min(direct_rms[i], coda_rms[i]) / max(noise_rms[i], 1e-300)
                for code in listed:
                    channel = _CHANNELS.get(code, code).lower()
                    row[f"{self.wave.lower()}_{channel}"] = sqrt(direct_squares[code][i])
                    row[f"c_{channel}"] = sqrt(coda_squares[code][i])
                problem = self.weak(row["snr"])
            rows.append(row | {"reason": problem})
        return rows

    def _fixed_rows(self, record: Record, codes: str) -> list[Row]:
        rows = self.transient(record, codes, window := self._direct(record), "cosine10")
        if self.wave == "S":
            rows = [a | b for a, b in zip(rows, coda_beneath(record, codes, window, self.bands))]
        start_s = max(2 * record.pair.s_s, EARLIEST_S)
        longest_s = max(self.lapse_s + _HALF_S - start_s, _DECAY_S) + WINDOW_S
        series, y, counts = clean_coda(record, codes, self.bands, longest_s, self.min_snr)
        time_s = series.time_s
        wanted = max(
            int(time_s.searchsorted(self.lapse_s + _HALF_S - WINDOW_S / 4)), _LEVEL_WINDOWS
        )
        for i, (row, count) in enumerate(zip(rows, counts)):
            problem = series.problems[i]
            if not problem and count < 3:
                problem = f"{Kind.SHORT_CODA}: it meets the noise within 15 s"
            if problem or "snr" not in row:
                row["reason"] = row["reason"] or problem
                continue
            # The windows nearest the common lapse time that are coda and stand above the noise.
            near = slice(max(0, min(wanted, count) - _LEVEL_WINDOWS), min(wanted, count))
            lapse_s = float(time_s[near].mean())
            row |= {
                "coda_amplitude": exp(y[near, i].mean() / 2) / lapse_s,
                "lapse_s": lapse_s,
            }
            stop = min(count, max(wanted, round(2 * _DECAY_S / WINDOW_S) - 1))
            decay = decay_row(time_s[:stop], y[:stop, i], row["frequency_hz"])
            row |= {"coda_inverse_q": decay["inverse_q"], "weight_s2": decay["weight_s2"]}
            row |= {"decay_start_s": decay["lapse_start_s"], "decay_end_s": decay["lapse_end_s"]}
        return rows


@dataclass(frozen=True)
class CodaNormS(_CodaNorm):
    """Measure S and coda on the horizontals, for `coda_norm`.

    ``paper`` takes the RMS of filtered traces. Like the study's program, it reads the coda at
    ``coef`` times each record's S travel time; with ``coef=0`` it reads it at ``lapse_s``, as the
    study's equations ask. ``recommended`` takes spectra, with the coda as near ``lapse_s`` as the
    record allows; 0 chooses that time from the data. ``window_s`` is the same at all distances;
    0 means 8 s for ``paper``, and else 5 s of S or 3 s of P.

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
    window_s : float
        Length of the direct wave's window, in s; 0 means the usual one.
    lapse_s : float
        The common lapse time, in s; 0 chooses it from the data.
    max_distance_km : float
        Farther records are left out; hypocentral, in km.
    coef : float
        ``paper`` reads the coda at this many S travel times; 0 means at ``lapse_s``.
    """

    method: ClassVar[str] = "coda_norm_s"
    first_choice: ClassVar[str] = "horizontal"
    wave: ClassVar[str] = "S"
    usual_window_s: ClassVar[float] = 5.0

    def _direct(self, record: Record) -> Window:
        return self._around(record.pair.s_s, record.pair.s_from)


@dataclass(frozen=True)
class CodaNormP(_CodaNorm):
    """As `CodaNormS`, for P, which ``paper`` takes on the vertical.

    ``recommended`` sums all components, so that the angle of incidence, which changes with
    distance, does not matter. Both reject a window that reaches S.

    Parameters
    ----------
    estimator, bands_hz, min_snr, component, window_s, lapse_s, max_distance_km, coef
        As in `CodaNormS`.
    """

    method: ClassVar[str] = "coda_norm_p"
    wave: ClassVar[str] = "P"
    usual_window_s: ClassVar[float] = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.estimator, self.component) == ("recommended", "auto"):
            object.__setattr__(self, "component", "all")

    def _direct(self, record: Record) -> Window:
        pair = record.pair
        window = self._around(pair.p_s, pair.p_from)
        earliest_s = pair.s_s * (1 if pair.s_from == "pick" else 0.95)
        if sum(window) > earliest_s:
            raise Rejected(f"P window reaches S: they are {pair.s_s - pair.p_s:.1f} s apart")
        return window
