"""κ₀ of each station, and Q from the growth of kappa with distance (Anderson and Hough, 1984)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError, require_choice, require_velocity
from qlib.core.measurements import Measurements, require_method
from qlib.core.methods import BLACK, GREY, colour_of
from qlib.core.q.result import q_row
from qlib.core.rejections import reject, usable, why_unusable
from qlib.core.result import Result, labels_of
from qlib.core.statistics.regression import random_level_penalty, solve_terms
from qlib.core.statistics.resample import Jackknife, Replicates, few_units_note
from qlib.core.words import counted, listed
from qlib.extras.motion.slopes import FITS, LEAST_WIDTH_HZ, Lines, RecordSpectra

KAPPA_COLUMNS = "method station kappa0_s kappa0_low kappa0_high records caution".split()
_FEWEST_EVENTS = 3
_BAND_HZ, _SHIFT_HZ = (10, 30), 4.0
_MOVES_S = 0.010
# Neighbouring events repeat one path and its error, so a station's records count for less than
# their number when its term is told from the slope.
_REPEATS = 5


@dataclass(frozen=True, repr=False)
class KappaResult(Result):
    """κ₀ by station in ``table``, which has the rows of kappa.csv.

    Attributes
    ----------
    details : dict of pandas.DataFrame
        "records" has each record's kappa, band and corner frequency; "path" has the growth of
        kappa with distance, or for the coda with lapse time, and the Q that follows.
    """

    file: ClassVar[str] = "kappa"
    fits_records: ClassVar[bool] = True

    def _answer(self) -> str:
        kappa_ms, path = 1e3 * self.table.kappa0_s, self.details["path"].iloc[0]
        q = f"{path.q:.0f} ({path.q_low:.0f}–{path.q_high:.0f})" if path.q > 0 else path.status
        text = (
            f"κ₀ {kappa_ms.min():.0f} to {kappa_ms.max():.0f} ms, median {kappa_ms.median():.0f}; "
            f"Q from its slope is {q}"
        )
        cautioned = int((self.table.caution != "").sum())
        return f"{text}. Caution at {counted(cautioned, 'station')}" if cautioned else text

    def points(self) -> tuple[pd.DataFrame, str] | None:
        """The path's share of each record's kappa, and for S the line against distance."""
        if "path_kappa_s" not in self.rows:
            return None
        points = pd.DataFrame({"value": self.rows.path_kappa_s, "fitted": 0.0})
        if self.method == "kappa_s":
            time_s = self.rows.record.map(self.details["records"].time_s)
            points["fitted"] = self.details["path"].inverse_q.item() * time_s
        return 1000 * points, "κ − κ₀ (ms)"

    def draw_record(self, ax: Any, record: int, frequency_hz: float = 0.0) -> None:
        """One record's spectrum, with the band of its fit shaded, and its line."""
        rows = self.rows.reindex(columns=["frequency_hz", "y", "fitted", "kappa_s"])
        rows = rows[self.rows.record == record]
        fitted = rows.dropna(subset="fitted")
        colour = colour_of(self.method) if len(fitted) else GREY
        ax.plot(rows.frequency_hz, rows.y / np.log(10), "o", c=colour, ms=3)
        if len(fitted):
            ax.axvspan(*fitted.frequency_hz.agg(["min", "max"]), color=colour, alpha=0.1, lw=0)
            ax.plot(fitted.frequency_hz, fitted.fitted / np.log(10), c=BLACK)
        title = f"κ = {1e3 * fitted.kappa_s.iloc[0]:.0f} ms" if len(fitted) else "No kappa"
        ax.set_title(title, size=9)
        ax.set(xlabel="Frequency (Hz)", ylabel="log₁₀ amplitude, less\nthe source's shape")

    def plot(self, ax: Any = None, shift: float = 0.0) -> Any:
        """Draw each station's κ₀ with its interval, ``shift`` to the right. Returns the axes."""
        ax, table, colour = self._axes(ax), self.table, colour_of(self.method)
        names = [station.replace("$", r"\$") for station in table.station]
        ax.xaxis.update_units(names)
        x = ax.convert_xunits(names) + shift
        ax.vlines(x, 1e3 * table.kappa0_low, 1e3 * table.kappa0_high, colour, lw=0.8)
        ax.plot(x, 1e3 * table.kappa0_s, "o", c=colour, label=self.title)
        ax.tick_params(axis="x", rotation=90)
        ax.set_ylabel("κ₀ (ms)")
        return ax


def _regressed(spectra: RecordSpectra, kappa_s: Array, penalty: float, keep: Any = True) -> Array:
    """Each station's κ₀, and last 1/Q, from kappa = κ₀ + term of the event + travel time / Q."""
    events, stations, time_s = spectra.events, spectra.stations, spectra.time_s
    keep = keep & np.isfinite(kappa_s)
    if not keep.any():
        return np.full(stations.max() + 2, np.nan)
    fit = solve_terms(kappa_s, time_s, events, stations, weights=keep, level_penalty=penalty)
    of_events = (fit.group_terms - fit.group_terms[events[keep]].mean())[events]
    # Shrinking steadies the slope, but would pull each κ₀ towards the network's.
    at_station = np.where(keep, kappa_s - fit.coefficients[0] * time_s - of_events, 0)
    counts = np.bincount(stations, keep)
    kappa0_s = np.bincount(stations, at_station) / np.where(counts, counts, np.nan)
    return np.append(kappa0_s, fit.coefficients)


def _cautions(table: pd.DataFrame, other_bands: dict[str, Array], path_error_s: Array) -> list[str]:
    cautions = []
    for i, row in enumerate(table.itertuples()):
        texts = []
        if row.kappa0_s < 0:
            texts.append("κ₀ is negative: the site amplifies in this band, or the path is wrong.")
        for band, kappa0_s in other_bands.items():
            if abs(kappa0_s[i] - row.kappa0_s) > _MOVES_S:
                texts.append(f"κ₀ moves with the band: it is {1e3 * kappa0_s[i]:.0f} ms at {band}.")
        if not path_error_s[i] < _MOVES_S:
            texts.append(
                "Too little range of distance: the path's share of kappa is uncertain by over "
                f"{1e3 * _MOVES_S:.0f} ms."
            )
        cautions.append(" ".join(texts))
    return cautions


def _with_lines(
    rows: pd.DataFrame, spectra: RecordSpectra, lines: Lines, records: pd.DataFrame
) -> pd.DataFrame:
    """The rows with their record's kappa, and what the figures draw."""
    keys = pd.MultiIndex.from_product([spectra.records.index, spectra.frequency_hz])
    columns = {"y": lines.y, "fitted": np.where(lines.in_fit, lines.line, np.nan)}
    by_band = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, keys)
    rows = rows.join(by_band, on=["record", "frequency_hz"])
    return rows.join(records[["kappa_s", "corner_hz", "path_kappa_s"]], on="record")


def _skipped(measured: Measurements, rows: pd.DataFrame, why: str) -> KappaResult:
    rows = reject(rows, True, f"method skipped: {why}")
    return KappaResult(*labels_of(measured), pd.DataFrame(columns=KAPPA_COLUMNS), rows, skipped=why)


def why_not(
    measured: Measurements,
    band_hz: tuple[float, float] = _BAND_HZ,
    fit: str = "corrected",
    vs_km_s: float = 3.5,
) -> str:
    """Why these measurements can give no κ₀; empty if they can."""
    used = measured.used
    if used.empty:
        return why_unusable(measured.rows)
    if used.frequency_hz.max() < band_hz[0] + LEAST_WIDTH_HZ - 1:
        return (
            f"No record is usable above {used.frequency_hz.max():g} Hz, and kappa needs "
            f"{LEAST_WIDTH_HZ:g} Hz above {band_hz[0]:g} Hz: the sampling is too slow, or the "
            "noise too strong."
        )
    spectra = RecordSpectra.of(measured, vs_km_s)
    kappa_s = spectra.lines(spectra.corners_hz(), band_hz, fit).kappa_s
    if (count := np.bincount(spectra.stations, np.isfinite(kappa_s)).max()) < _FEWEST_EVENTS:
        return (
            f"κ₀ needs {_FEWEST_EVENTS} events at a station, and this fit ({fit}) can use "
            f"{count:.0f} at most."
        )
    if np.isnan(_regressed(spectra, kappa_s, penalty=1.0)[-1]):
        return "No event has kappa at two distances, so the site cannot be told from the path."
    return ""


def kappa(
    measured: Measurements,
    *,
    kappa_band_hz: Sequence[float] = _BAND_HZ,
    kappa_fit: str = "corrected",
    vs_km_s: float = 3.5,
    seed: int = 0,
) -> KappaResult:
    """Kappa of each record from ln A = constant - π κ f, and κ = κ₀ + t / Q over all records.

    For S, t is R / β; for the coda it is the lapse time. Each event has a term, and the stations
    are random effects while the slope is found. The intervals include the error of the corners.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `KappaS` or `KappaCoda`.
    kappa_band_hz : sequence of float
        The lowest and highest frequency, in Hz. A record needs 10 Hz of it above the noise.
    kappa_fit : str
        "corrected" removes the shape of each event's ω² source. "above the corner" fits
        acceleration from three times the corner frequency up. "displacement" fits from 2 Hz to a
        third of the corner frequency, and so serves only very small events.
    vs_km_s : float
        The S velocity β, in km/s.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    KappaResult
    """
    require_method(measured, "kappa_s", "kappa_coda")
    require_choice("kappa_fit", kappa_fit, FITS)
    require_velocity(vs_km_s=vs_km_s)
    if len(kappa_band_hz) != 2 or not 0 < kappa_band_hz[0] <= kappa_band_hz[1] - LEAST_WIDTH_HZ:
        raise InputError(
            f"kappa_band_hz needs two frequencies {LEAST_WIDTH_HZ:g} Hz or more apart, such as "
            f"[10, 30], not {kappa_band_hz!r}."
        )
    rows, band_hz = measured.rows, (kappa_band_hz[0], kappa_band_hz[1])
    if why := why_not(measured, band_hz, kappa_fit, vs_km_s):
        return _skipped(measured, rows, why)
    spectra, of_coda = RecordSpectra.of(measured, vs_km_s), measured.method == "kappa_coda"
    records, x_s, corners_hz = spectra.records, spectra.time_s, spectra.corners_hz()
    lines = spectra.lines(corners_hz, band_hz, kappa_fit)
    has = np.isfinite(lines.kappa_s)
    narrow = f"band too narrow: under {LEAST_WIDTH_HZ:g} Hz is usable for the fit ({kappa_fit})"
    rows = reject(rows, ~rows.record.isin(records.index[has]), narrow)
    penalty = random_level_penalty(
        lines.kappa_s[has], x_s[has], spectra.events[has], spectra.stations[has]
    )
    penalty = _REPEATS * max(penalty, 0.01)

    def solved(keep: Any = True, within_hz: tuple[float, float] = band_hz) -> Array:
        own = spectra.lines(spectra.corners_hz(keep), within_hz, kappa_fit)
        return _regressed(spectra, own.kappa_s, penalty, keep)

    found = Jackknife.of(records, seed).apply(solved)
    slope = found[-1].estimate()
    table = _station_table(found, records.station, has).assign(method=measured.method)
    shifted = [(band_hz[0] + by_hz, band_hz[1] + by_hz) for by_hz in (-_SHIFT_HZ, _SHIFT_HZ)]
    other_bands = {f"{low:g}–{high:g} Hz": solved(within_hz=(low, high)) for low, high in shifted}
    mean_x_s = np.bincount(spectra.stations, x_s) / np.bincount(spectra.stations)
    table["caution"] = _cautions(table, other_bands, (slope.interval[1] - slope.value) * mean_x_s)
    f_hz = np.where(lines.in_fit, spectra.frequency_hz, np.nan)
    records = records[["event", "station", "distance_km"]].assign(
        time_s=x_s,
        kappa_s=lines.kappa_s,
        path_kappa_s=lines.kappa_s - found.full[spectra.stations],
        corner_hz=corners_hz,
        from_hz=np.fmin.reduce(f_hz, axis=1),
        to_hz=np.fmax.reduce(f_hz, axis=1),
    )
    path = {"method": measured.method} | q_row(float(np.nanmean(f_hz)), slope, int(has.sum()))
    path["ms_per_km"] = np.nan if of_coda else 1e3 * slope.value / vs_km_s
    rows = _with_lines(rows, spectra, lines, records)
    notes = ["This Q holds only if Q does not depend on frequency."]
    if len(few := table.station[table.records.between(1, _FEWEST_EVENTS - 1)]):
        notes.append(f"No κ₀ is given from under {_FEWEST_EVENTS} records: {listed(few, 8)}.")
    return KappaResult(
        *labels_of(measured),
        table.loc[table.records >= _FEWEST_EVENTS, KAPPA_COLUMNS].reset_index(drop=True),
        rows,
        (*notes, *few_units_note(rows[usable(rows)])),
        {"records": records[has], "path": pd.DataFrame([path]).drop(columns="caution")},
    ).described(
        measured,
        f"Kappa was read from the slope of each spectrum of {'the coda' if of_coda else 'S'}, and "
        f"carried to zero {'lapse time' if of_coda else 'distance'} (Anderson and Hough, 1984).",
        FITS[kappa_fit],
        f"bands centred on {np.nanmin(f_hz):g} to {np.nanmax(f_hz):g} Hz",
        "" if of_coda else f"an S velocity of {vs_km_s:g} km/s",
    )


def _station_table(found: Replicates, stations: pd.Series, has: Array) -> pd.DataFrame:
    counts = pd.Series(has).groupby(stations.to_numpy()).sum()
    # A station is not left out of its own κ₀, so its records' errors are counted once as it is.
    estimates = found.only("event", "site").estimates()
    rows = [
        (station, one.value, *one.interval, count)
        for (station, count), one in zip(counts.items(), estimates)
    ]
    return pd.DataFrame(rows, columns=KAPPA_COLUMNS[1:-1])
