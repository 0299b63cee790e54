"""Energy through direct S and its coda, for the inversion by radiative transfer."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from qlib.core.bands import Band, BandsHz, octave, with_thirds
from qlib.core.errors import InputError
from qlib.core.measurements import Row
from qlib.core.measuring.coda import coda_samples
from qlib.core.measuring.coda_end import Series, above_noise, before_a_rise
from qlib.core.measuring.filters import filtered
from qlib.core.measuring.recipe import Recipe, Window, require_distance
from qlib.core.measuring.spectra import band_noise, band_power, frames, plateau_excess, taper
from qlib.core.rejections import Kind, reject, usable
from qlib.methods.envelopes.windows import HOP_S, THIRDS, WINDOW_S, coda_columns, direct_lag_s
from qlib.read.dataset import Dataset
from qlib.records.record import Record

_FEWEST_WINDOWS = 3
_SOURCE_BANDS = [octave(centre_hz) for centre_hz in (0.375, 0.75, 1.5, 3)]
_LOCAL_S, _REGIONAL_S = 50.0, 150.0  # the bounds of an automatic length
_DOUBLET = 6  # in energy, beside S
ONSET_COLUMNS = ["direct_log", *coda_columns(3)]


@dataclass(frozen=True)
class Envelopes(Recipe):
    """Measure the energy of S and its coda on all components, for `scattering`.

    Direct S is one window, from 1 s before it to 3 s after. The coda follows in 4 s windows, until
    ``length_s`` after S, the noise or another event. No response is needed for Q. Records that have
    one are also measured below ``bands_hz``, down to 0.25 Hz, for `sources_and_sites`.

    Parameters
    ----------
    estimator : str
        Only "recommended"; both estimators of `scattering` take these measurements.
    bands_hz : sequence
        Octave centres, or [low, high] pairs, in Hz.
    min_snr : float
        Least amplitude of the coda over that of the noise before P.
    length_s : float
        Longest time after S that is measured, in s. 0 means twice the median S travel time, but
        from 50 to 150 s, since far away the first minute after S is still Lg.
    """

    bands_hz: BandsHz = (1.5, 3, 6, 12, 24)
    length_s: float = 0.0

    method: ClassVar[str] = "rt"
    estimators: ClassVar[tuple[str, ...]] = ("recommended",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length_s and not 15 <= self.length_s <= 300:
            raise InputError(
                f"The coda's length must lie between 15 and 300 s, not {self.length_s!r}."
            )

    def settled(self, dataset: Dataset) -> Self:
        if self.length_s:
            return self
        s_s = dataset.offered.query("problem == ''").s_s.dropna()
        wanted_s = 10 * round(s_s.median() / 5) if len(s_s) else 0
        return replace(self, length_s=float(np.clip(wanted_s, _LOCAL_S, _REGIONAL_S)))

    def windows(self, record: Record) -> dict[str, Window]:
        require_distance(record)
        pair = record.pair
        lead_s = 1.0 if pair.s_from == "pick" else 1.0 + 0.05 * pair.s_s
        lead_s = min(lead_s, (pair.s_s - pair.p_s) / 2)
        lag_s = float(direct_lag_s(pair.distance_km))
        flat_s = lead_s + lag_s
        direct = Window(pair.s_s - lead_s - flat_s / 8, 1.25 * flat_s)
        return {"S": direct, "coda": Window(pair.s_s + lag_s, (self.length_s or _LOCAL_S) - 3)}

    @property
    def low_bands(self) -> tuple[Band, ...]:
        """The octaves below the bands, in which only sources are wanted: they show the plateau."""
        lowest_hz = min(band.low_hz for band in self.bands)
        return tuple(band for band in _SOURCE_BANDS if band.centre_hz < lowest_hz)

    def rows(self, record: Record) -> list[Row]:
        rows = self._rows(record, self.bands)
        if self.low_bands and not record.uncalibrated:
            # The trend of a short window would leak the far stronger high frequencies into these.
            smooth = filtered(record, Band(0.02, 2 * self.low_bands[-1].high_hz))
            rows += [row | {"table": "low"} for row in self._rows(smooth, self.low_bands)]
        return rows

    def _rows(self, record: Record, whole: tuple[Band, ...]) -> list[Row]:
        direct, coda = self.windows(record).values()
        codes = record.select("all")
        rate_hz = record.rate_hz
        count = len(whole)
        bands = with_thirds(whole)
        samples = coda_samples(record, codes, *coda, WINDOW_S + (_FEWEST_WINDOWS - 1) * HOP_S)
        windows = frames(samples, round(WINDOW_S * rate_hz), round(HOP_S * rate_hz))
        power = band_power(windows, rate_hz, "hann", bands)
        noise, problems = band_noise(record, codes, WINDOW_S, "hann", bands, judged=count)
        time_s = coda.start_s + WINDOW_S / 2 + HOP_S * np.arange(len(power))
        logs, snr, counts = above_noise(Series(time_s, power, noise, problems), self.min_snr, 0)
        counts = np.minimum(counts, before_a_rise(power[:, :count]))
        # Below its corner, where the bands are narrow enough to matter, a source rises as f².
        source_logs = logs - plateau_excess(WINDOW_S, rate_hz, bands)
        early = band_power(record.window(codes, *direct), rate_hz, "cosine10", whole)
        weights = taper("cosine10", round(direct.length_s * rate_hz))
        rows = []
        for i, (band, kept) in enumerate(zip(whole, counts.tolist())):
            row: Row = {"frequency_hz": band.centre_hz, "component": codes, "reason": problems[i]}
            row["reason"] = row["reason"] or self.weak((early[i] / noise[i]) ** 0.5)
            if not row["reason"] and kept < _FEWEST_WINDOWS:
                row["reason"] = (
                    f"{Kind.SHORT_CODA}: it meets the noise or another event within 10 s"
                )
            if not row["reason"]:
                # Logarithms of one component's mean density, and for S of its integral over time.
                row["direct_log"] = float(
                    np.log((early[i] - noise[i]) * (weights @ weights) / rate_hz)
                )
                row |= dict(zip(coda_columns(kept), logs[:kept, i].tolist()))
                thirds = source_logs[:kept, count + i :: count].mean(axis=0).tolist()
                row |= {f"{name}_log": value for name, value in zip(THIRDS, thirds)}
                row |= {
                    "windows": kept,
                    "snr": float(snr[kept - 1, i]),
                    "width_hz": band.high_hz - band.low_hz,
                }
                row["direct_snr"] = float(early[i] / noise[i]) ** 0.5
                row["calibrated"] = float(not record.uncalibrated)
            rows.append(row)
        return rows


def without_doublets(rows: pd.DataFrame, envelopes: pd.DataFrame) -> pd.DataFrame:
    """Reject events whose S is far weaker beside its early coda than other events' is.

    A second earthquake within seconds of S makes no rise that one record could show.
    ``envelopes`` are rows of the recipe `Envelopes`, of which ONSET_COLUMNS are read.
    """
    used = envelopes[usable(envelopes)]
    if used.event.nunique() < 3:
        return rows
    direct, *early_coda = ONSET_COLUMNS
    lead = used[direct] - used[early_coda].mean(axis=1)
    ring = pd.qcut(used.distance_km, 1 + min(used.record.nunique() // 20, 7), duplicates="drop")
    lead -= lead.groupby([used.frequency_hz, ring]).transform("median")
    medians, stations = lead.groupby(used.event).median(), used.groupby("event").station.nunique()
    doublets = medians.index[(medians < -np.log(_DOUBLET)) & (stations >= 3)]
    reason = f"at most stations the early coda is over {_DOUBLET} times too strong"
    return reject(rows, rows.event.isin(doublets), f"{Kind.SECOND_EVENT}: {reason}")
