"""Source spectra and site terms, from the coda levels that a fitted medium leaves unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.envelope import THIRDS
from qlib.base.errors import require_density
from qlib.base.measurements import Measurements
from qlib.base.methods import colour_of
from qlib.base.words import span
from qlib.estimate.medium.envelope_fit import EnvelopeFit
from qlib.estimate.medium.scattering import Medium
from qlib.estimate.result import Result
from qlib.estimate.sites.inversion import linked
from qlib.estimate.sites.result import SiteResult, no_sites, site_result
from qlib.estimate.statistics.regression import codes_of, solve_terms
from qlib.estimate.statistics.resample import Replicates, left_out_masks

_COLUMNS = (
    "event station moment_nm mw mw_low mw_high corner_hz corner_low corner_high stress_drop_mpa "
    "stress_drop_low stress_drop_high status magnitude stations"
).split()
_LOG_CORNERS = np.linspace(np.log(0.05), np.log(200), 84)
_FALL_OFFS = np.arange(1.5, 3.51, 0.1)
_BRUNE = 0.4906  # corner frequency = this × β × (stress drop / moment)^(1/3)
_FEWEST_FREQUENCIES = 5


@dataclass(frozen=True, repr=False)
class SourceResult(Result):
    """Mw, corner frequency and stress drop of each event in ``table``, with 95% intervals.

    ``status`` says where the bands cannot show the corner. ``details["spectra"]`` holds each
    event's moment spectrum in N m, with the fitted one.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows of sources.csv: moments in N m, corners in Hz and stress drops in MPa.
    """

    def _answer(self) -> str:
        resolved, mw = (self.table.status == "ok").sum(), self.table.mw
        return f"Mw {span(mw)}; the corner frequency is resolved for {resolved} of {len(mw)}"

    def _shown(self) -> pd.DataFrame:
        return self.table[["event", *_COLUMNS[3:13]]].head(20)

    def plot(self, ax: Any = None) -> Any:
        """Draw Mw against the catalogue's magnitude on ``ax``, a matplotlib Axes; return it."""
        ax, table = self._axes(ax), self.table
        ax.errorbar(
            table.magnitude,
            table.mw,
            table.mw_high - table.mw,
            fmt="o",
            c=colour_of("rt"),
            elinewidth=0.6,
        )
        ax.set(xlabel="Catalogue magnitude", ylabel="Mw")
        return ax


class _Third:
    """The event and station terms of a third of one band."""

    def __init__(
        self, medium: Medium, fit: EnvelopeFit, name: str, reference: Sequence[str]
    ) -> None:
        band = fit.band.assign(place=np.arange(len(fit.band))).query("calibrated > 0")
        first = next((station for station in reference if (band.station == station).any()), "")
        self.band = band = linked(band if first or not reference else band.iloc[:0], first)
        self.medium, self.frequency_hz = (
            medium,
            float((fit.band.frequency_hz + THIRDS[name] * fit.band.width_hz).iloc[0]),
        )
        if band.empty:
            return
        self.events, self.stations = codes_of(band.event), codes_of(band.station)
        self.names = sorted(set(band.station))
        at, self.node = band.place.to_numpy(), medium.at(self.frequency_hz)[0]
        share = fit.known[at, 1:] / band.windows.to_numpy()[:, None]
        low, own, high = (
            (fit.model.at(fit.km[at], self.node + step)[:, 1:] * share).sum(axis=1)
            for step in (-0.5, 0, 0.5)
        )
        self.y, self.per_node = band[f"{name}_log"].to_numpy() - own, high - low
        self.time_s = (fit.time_s[at, 1:] * share).sum(axis=1)
        self.base = np.isin(self.names, reference)
        if not reference:  # the middle half, which a few resonant sites do not move
            self.base = np.ones(len(self.names), bool)
            rank = np.argsort(np.argsort(self.terms(np.ones(len(band), bool), None)[1]))
            self.base = (len(rank) // 4 <= rank) & (rank < len(rank) - len(rank) // 4)
        self.full = self.terms(np.ones(len(band), bool), None)[1]

    def terms(self, keep: Array, values: Array | None) -> tuple[Array, Array]:
        """ln of each event's and each station's factor on energy; NaN for those left out."""
        node, absorption = self.medium.at(self.frequency_hz, values)
        y = self.y - (node - self.node) * self.per_node + absorption * self.time_s
        events, stations = np.full(self.events.max() + 1, np.nan), np.full(len(self.names), np.nan)
        if keep.any() and np.isfinite(y).all():
            own = self.events[keep], self.stations[keep]
            fit = solve_terms(
                y[keep], np.empty((keep.sum(), 0)), *own, np.zeros((len(stations),) * 2)
            )
            events[own[0]], stations[own[1]] = fit.group_terms[own[0]], fit.level_terms[own[1]]
        present = self.base & np.isfinite(stations)
        level = (stations - getattr(self, "full", 0))[present].mean() if present.any() else np.nan
        return events + level, stations - level


def _brune(frequency_hz: Array, logs: Array, fall_off: float) -> tuple[Array, Array, Array]:
    """ln M0, ln corner frequency and misfit of spectra M0 / (1 + (f/fc)^n), a row an event."""
    known = np.isfinite(logs)
    count, y = np.maximum(known.sum(axis=1), 1)[:, None], np.nan_to_num(logs)
    shapes = np.log1p(np.exp(fall_off * (np.log(frequency_hz)[:, None] - _LOG_CORNERS)))
    level = (y.sum(axis=1)[:, None] + known @ shapes) / count
    misfit = (y**2).sum(axis=1)[:, None] + 2 * y @ shapes + known @ shapes**2 - count * level**2
    at, rows = misfit.argmin(axis=1).clip(1, len(_LOG_CORNERS) - 2), np.arange(len(y))
    a, b, c = (misfit[rows, at + step] for step in (-1, 0, 1))
    shift = np.clip((a - c) / np.maximum(2 * (a - 2 * b + c), 1e-12), -1, 1)
    moment = level[rows, at] + shift * (level[rows, at + 1] - level[rows, at - 1]) / 2
    corner = _LOG_CORNERS[at] + shift * (_LOG_CORNERS[1] - _LOG_CORNERS[0])
    enough = np.where(count[:, 0] >= min(_FEWEST_FREQUENCIES, max(len(frequency_hz), 3)), 1, np.nan)
    return moment * enough, corner * enough, b * enough


def _source_table(
    spectra: Replicates, f_hz: Array, events: list[str], vs_km_s: float
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    logs = spectra.full
    fall_off = float(
        min(_FALL_OFFS, key=lambda n: np.nansum(_brune(f_hz, logs, n)[2]) + 1e-9 * abs(n - 2))
    )

    def fitted(values: Array) -> Array:
        moment, corner = np.array([_brune(f_hz, own, fall_off)[:2] for own in values]).transpose(
            1, 0, 2
        )
        return np.hstack(
            [moment, corner, moment + 3 * (corner - np.log(_BRUNE * vs_km_s * 1e3)) - np.log(1e6)]
        )

    found, rows, curves = spectra.map(fitted), [], []
    for i, event in enumerate(events):
        moment, corner, drop = (
            np.exp(np.clip([e.value, *e.interval], -99, 99))
            for e in (found.estimate(i + part * len(events)) for part in range(3))
        )
        if np.isnan(moment[0]):
            continue
        seen_hz = f_hz[np.isfinite(logs[i])]
        model = moment[0] / (1 + (f_hz / corner[0]) ** fall_off)
        curves.append(
            pd.DataFrame(
                {
                    "event": event,
                    "frequency_hz": f_hz,
                    "moment_nm": np.exp(logs[i]),
                    "fitted_nm": model,
                }
            )
        )
        status = "ok"
        if not corner[1] > seen_hz.min():
            status = "unresolved: the corner may lie below the bands, so Mw is extrapolated"
        elif not corner[2] < seen_hz.max():
            status = "unresolved: the corner may lie above the bands"
        shown = [*corner, *drop] if status == "ok" else [np.nan] * 6
        rows.append([event, "", moment[0], *(np.log10(moment) - 9.1) / 1.5, *shown, status])
    spectra_table = pd.concat(curves).dropna() if curves else pd.DataFrame()
    return pd.DataFrame(rows, columns=_COLUMNS[:-2]), spectra_table, fall_off


def sources_and_sites(
    medium: Medium, reference: Sequence[str] = (), *, density_kg_m3: float = 2800.0
) -> tuple[SourceResult, SiteResult]:
    """Source spectra and site amplification in a fitted medium, at three frequencies a band.

    A source radiates the energy |M̈|² / (5π ρ β⁵) per hertz, and the free surface quadruples what a
    sensor sees. Each spectrum is fitted by M0 / (1 + (f/fc)^n), with one n for all events, and the
    stress drop is Brune's. Whatever the reference stations share passes for part of the sources.

    Parameters
    ----------
    medium : Medium
        From `scattering`, on records with responses.
    reference : sequence of str
        Stations, as NET.STA, whose geometric mean is 1; by default the middle half of all.
    density_kg_m3 : float
        The density ρ at the sources, in kg/m³.

    Returns
    -------
    sources : SourceResult
    sites : SiteResult
    """
    require_density(density_kg_m3)
    named = Measurements("rt", medium.estimator, medium.evidence, (), medium.rows)
    names = "rt", medium.estimator, medium.evidence
    thirds = [
        _Third(medium, fit, name, reference) for _, fit, *_ in medium.bands() for name in THIRDS
    ]
    if not (thirds := [third for third in thirds if len(third.band)]) or not medium.replicates:
        why = (
            medium.skipped
            or "No two stations with responses share an event"
            + " with the reference" * bool(reference)
            + "."
        )
        empty = SourceResult(*names, pd.DataFrame(columns=_COLUMNS), medium.rows, skipped=why)
        return empty, no_sites(named, medium.rows, why)
    used, vs_km_s = (
        medium.used.reset_index(drop=True),
        next(iter(medium.fits.values())).model.green.vs_km_s,
    )
    masks = left_out_masks(
        used, medium.seed, tuple(k for k in medium.replicates.left_out if k != "record")
    )
    events, tables, spectra = sorted(set(used.event)), [], []
    for third in thirds:
        at = pd.Index(events).get_indexer(sorted(set(third.band.event)))
        parts = {
            kind: [
                third.terms(keep[third.band.index], own)
                for keep, own in zip(masks[kind], medium.replicates.left_out[kind])
            ]
            for kind in masks
        } | {"": [third.terms(np.ones(len(third.band), bool), None)]}
        sources = {
            kind: np.full((len(found), len(events)), np.nan) for kind, found in parts.items()
        }
        for kind, found in parts.items():
            sources[kind][:, at] = [own for own, _ in found]
        # From a mean over components, per km³, to the squared spectrum of M̈ in SI.
        scale = 3 * density_kg_m3 / 4 * 1e9 * 5 * np.pi * density_kg_m3 * (vs_km_s * 1e3) ** 5
        offset = np.log(scale) / 2 - np.log(2 * np.pi * third.frequency_hz)
        spectra.append({kind: values / 2 + offset for kind, values in sources.items()})
        by_event = (
            {"event": np.array([own for _, own in parts["event"]]) / 2} if "event" in parts else {}
        )
        sites, counts = Replicates(parts[""][0][1] / 2, by_event), np.bincount(third.stations)
        for i, station in enumerate(third.names):
            estimate = sites.estimate(i)
            estimate = estimate._replace(dof=min(estimate.dof, counts[i] - 1))
            ends = np.exp(np.clip([estimate.value, *estimate.interval], -50, 50))
            tables.append([station, round(third.frequency_hz, 4), *ends, counts[i]])
    stacked = {kind: np.stack([own[kind] for own in spectra], axis=-1) for kind in spectra[0]}
    f_hz = np.array([third.frequency_hz for third in thirds])
    table, curves, fall_off = _source_table(
        Replicates(stacked.pop("")[0], stacked), f_hz, events, vs_km_s
    )
    sizes = used.groupby("event").agg(
        magnitude=("magnitude", "first"), stations=("station", "nunique")
    )
    against = ",".join(reference) or "median"
    notes = (
        f"Spectra fall as f^-{fall_off:.1f} above their corners. What the reference "
        f"({against}) amplifies or absorbs is put down to the sources.",
    )
    why = "No event has enough frequencies for a spectrum." * table.empty
    sources_result = SourceResult(
        *names, table.join(sizes, on="event"), medium.rows, notes, {"spectra": curves}, why
    )
    columns = ["station", "frequency_hz", "amplification", "low", "high", "events"]
    site_table = pd.DataFrame(tables, columns=columns).sort_values(columns[:2], ignore_index=True)
    return sources_result, site_result(named, medium.rows, site_table.assign(reference=against))
