"""Source spectra and site terms, from the coda levels that a fitted medium leaves unexplained.

mean over the coda of (ln E - ln G + b t) = event term + station term
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.errors import InputError, require_density
from qlib.core.measurements import Measurements
from qlib.core.rejections import usable
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.core.statistics.resample import Jackknife, Replicates
from qlib.methods.envelopes.estimator import offered_rows, why_not as why_no_medium
from qlib.methods.envelopes.result import FittedMedium
from qlib.methods.envelopes.sources.brune import FALL_OFF_RANGE, KAPPA_RANGE_S, Spectra
from qlib.methods.envelopes.sources.result import FITTED_COLUMNS, SourceResult, Sources
from qlib.methods.envelopes.windows import THIRDS, BandEnvelopes
from qlib.methods.sites.inversion import linked
from qlib.methods.sites.result import SiteResult, amplifications, no_sites, site_result

_COLUMNS = ["event", "station", "moment_nm", *FITTED_COLUMNS, "magnitude", "stations"]
_LEAST_SHARE = 1 / 3
_COMMON_SHAPE = np.log(1.3)
_HALF_WEIGHT_STATIONS = 4  # their mean scatters about as much as a spectrum departs from the model


@dataclass(frozen=True)
class Levels:
    """ln of each event's and each station's factor on energy, in a third of one band.

    In ``rows``, ``log_ratio`` is each record's own value of its station's ln amplification.
    """

    frequency_hz: float
    rows: pd.DataFrame
    events: Replicates
    stations: Replicates


def _reference_level(terms: Array, named: Array | None) -> float:
    """The mean term of the named stations, or else of the middle half, which resonances leave.

    Each replicate finds it anew among the stations that it has, so that its error enters.
    """
    chosen = terms if named is None else terms[named]
    chosen = np.sort(chosen[np.isfinite(chosen)])
    if not len(chosen):
        return np.nan
    quarter = len(chosen) // 4 if named is None else 0
    return chosen[quarter : len(chosen) - quarter].mean()


def split_levels(
    medium: FittedMedium,
    jackknife: Jackknife,
    band: BandEnvelopes,
    third: str,
    reference: Sequence[str],
) -> Levels | None:
    """The terms in each replicate, against the reference; None if no records tie to it."""
    calibrated = band.rows[band.rows.calibrated > 0]
    present = [station for station in reference if (calibrated.station == station).any()]
    rows = linked(calibrated, present[0] if present else "")
    if rows.empty or (reference and not present):
        return None
    frequency_hz = round(rows.frequency_hz.iloc[0] + THIRDS[third] * rows.width_hz.iloc[0], 4)
    explained = medium.coda_levels(band, frequency_hz)[:, band.rows.index.isin(rows.index)]
    events, stations = codes_of(rows.event), codes_of(rows.station)
    named = np.isin(np.unique(rows.station), reference) if reference else None
    by_event, by_station = [], []
    levels = rows[f"{third}_log"].to_numpy() - explained
    for y, keep in zip(levels, jackknife.at(rows.index).masks):
        terms = solve_terms(y, None, events, stations, weights=keep)
        zero = _reference_level(terms.level_terms, named)
        by_event.append(terms.group_terms + zero)
        by_station.append(terms.level_terms - zero)
    rows = rows.assign(log_ratio=(levels[0] - by_event[0][events]) / 2)
    return Levels(frequency_hz, rows, jackknife.holding(by_event), jackknife.holding(by_station))


def _log_moment_spectra(
    thirds: list[Levels], events: Array, vs_km_s: float, density_kg_m3: float
) -> Replicates:
    """By event and frequency, from W = |M̈|² / (5π ρ β⁵)."""
    # Measured is one component's mean square velocity, at the free surface; G is per km³.
    to_energy = 3 * density_kg_m3 / 4 * 1e9
    to_squared_moment = 5 * np.pi * density_kg_m3 * (vs_km_s * 1e3) ** 5
    logs = np.full((len(thirds[0].events.values), len(events), len(thirds)), np.nan)
    for i, third in enumerate(thirds):
        acceleration = (third.events.values + np.log(to_energy * to_squared_moment)) / 2
        own = np.isin(events, third.rows.event)
        logs[:, own, i] = acceleration - np.log(2 * np.pi * third.frequency_hz)
    return thirds[0].events.holding(logs)


def _site_table(thirds: list[Levels]) -> pd.DataFrame:
    tables = []
    for third in thirds:
        logs = third.stations.holding(third.stations.values / 2).only("event")
        table = amplifications(logs, third.rows.station)
        tables.append(table.assign(frequency_hz=third.frequency_hz))
    return pd.concat(tables).sort_values(["station", "frequency_hz"], ignore_index=True)


def _sources(
    medium: FittedMedium,
    thirds: list[Levels],
    density_kg_m3: float,
    fall_off: float,
    against: str,
) -> SourceResult:
    records = pd.concat(third.rows[["event", "station", "magnitude"]] for third in thirds)
    sizes = records.groupby("event").agg(
        magnitude=("magnitude", "first"), stations=("station", "nunique")
    )
    vs_km_s = medium.vs_km_s
    logs = _log_moment_spectra(thirds, sizes.index.to_numpy(), vs_km_s, density_kg_m3)
    counts = np.column_stack(
        [third.rows.event.value_counts().reindex(sizes.index, fill_value=0) for third in thirds]
    )
    # Where few of an event's stations beat the noise, they are those that are high by chance.
    logs.values[:, counts < _LEAST_SHARE * counts.max(axis=1, keepdims=True)] = np.nan
    f_hz = np.array([third.frequency_hz for third in thirds])
    spectra = Spectra(f_hz, logs.full, counts / (counts + _HALF_WEIGHT_STATIONS))
    octaves_hz = np.array([third.rows.frequency_hz.iloc[0] for third in thirds])
    # An event is not left out of its own fit, so its records' errors are counted once as it is.
    sources = Sources.of(spectra, logs.only("event", "site"), octaves_hz, fall_off)
    if np.isnan(sources.fit.log_moment).all():
        return _no_sources(medium, "No event has enough frequencies for a spectrum.")
    table = sources.table(sizes.stations, vs_km_s).join(sizes, on="event")
    shared, curves = _shared_table(sources), sources.curves(sizes.index)
    return SourceResult(
        *_labels(medium),
        table=table.reindex(columns=_COLUMNS),
        rows=medium.rows,
        notes=_notes(shared.iloc[0], curves, fall_off, against),
        details={"spectra": curves, "shared": shared},
    )


def _shared_table(sources: Sources) -> pd.DataFrame:
    kappa = sources.replicates(lambda fit: fit.kappa_s).estimate()
    fall_off = sources.replicates(lambda fit: fit.fall_off).estimate()
    row = [kappa.value, *kappa.interval, fall_off.value, *fall_off.interval]
    columns = "kappa_s kappa_low kappa_high fall_off fall_off_low fall_off_high"
    return pd.DataFrame([row], columns=columns.split())


def _notes(
    shared: pd.Series, curves: pd.DataFrame, fall_off: float, against: str
) -> tuple[str, ...]:
    notes = [
        f"Spectra fall as f^-{shared.fall_off:.1f} above their corners. The reference ({against}) "
        f"has a kappa of {1e3 * shared.kappa_s:.0f} ms ({1e3 * shared.kappa_low:.0f} to "
        f"{1e3 * shared.kappa_high:.0f}). Whatever else it amplifies is put down to the sources."
    ]
    common = np.log(curves.moment_nm / curves.fitted_nm).groupby(curves.frequency_hz).mean()
    if common.abs().max() > _COMMON_SHAPE:
        worst_hz = common.abs().idxmax()
        notes.append(
            f"On average the spectra are {np.exp(common[worst_hz]):.1f} times the model at "
            f"{worst_hz:.2g} Hz. That is the reference or the medium, and it moves the corners: "
            "infer no trend of stress drop with size from them."
        )
    at_a_limit = np.isclose(shared.kappa_s, KAPPA_RANGE_S, atol=1e-3).any()
    if at_a_limit or (not fall_off and np.isclose(shared.fall_off, FALL_OFF_RANGE, 0.01).any()):
        notes.append(
            "Kappa or the fall-off lies at the end of its range, so the spectra do not have the "
            "model's shape. Do not quote the corners or stress drops."
        )
    return tuple(notes)


def _labels(medium: FittedMedium) -> tuple[str, str, str]:
    return "rt", medium.estimator, medium.evidence


def _no_sources(medium: FittedMedium, why: str) -> SourceResult:
    return SourceResult(*_labels(medium), pd.DataFrame(columns=_COLUMNS), medium.rows, skipped=why)


def _why_no_levels(rows: pd.DataFrame) -> str:
    used = rows[usable(rows)]
    if used[used.calibrated > 0].duplicated(["event", "frequency_hz"]).any():
        return ""
    return "No two stations with responses share an event."


def why_not(measured: Measurements) -> str:
    """Why no medium of these measurements can give sources and sites; empty if one can."""
    return why_no_medium(measured) or _why_no_levels(offered_rows(measured, 0.0))


def sources_and_sites(
    medium: FittedMedium,
    reference: Sequence[str] = (),
    *,
    density_kg_m3: float = 2800.0,
    fall_off: float = 2.0,
) -> tuple[SourceResult, SiteResult]:
    """Source spectra and site amplification in a fitted medium, at three frequencies a band.

    A source radiates the energy |M̈|² / (5π ρ β⁵) per hertz, and the free surface quadruples what a
    sensor sees. The spectra are fitted by M0 exp(-π κ f) / (1 + (f/fc)^n), with one κ for the loss
    beneath the reference stations, and the stress drop is Brune's. Whatever else those stations
    share passes for part of the sources.

    Parameters
    ----------
    medium : Medium or Layers
        From `scattering` or `layers`, on records with responses.
    reference : sequence of str
        Stations, as NET.STA, whose geometric mean is 1; by default the middle half of all.
    density_kg_m3 : float
        The density ρ at the sources, in kg/m³.
    fall_off : float
        The exponent n; 0 fits one for all events, which trades off against κ.

    Returns
    -------
    sources : SourceResult
    sites : SiteResult
    """
    require_density(density_kg_m3)
    if fall_off and not FALL_OFF_RANGE[0] <= fall_off <= FALL_OFF_RANGE[1]:
        raise InputError(f"fall_off must be 0, or from 1 to 4, not {fall_off!r}.")
    named = Measurements(*_labels(medium), (), medium.rows)
    why, thirds = medium.skipped or _why_no_levels(medium.rows), []
    if not why and medium.jackknife and medium.bands_hz:
        for band, third in product(medium.measured_bands, THIRDS):
            if levels := split_levels(medium, medium.jackknife, band, third, reference):
                thirds.append(levels)
    if not thirds:
        if not why and medium.bands_hz:
            why = "No two stations with responses share an event with the reference."
        why = why or "The medium is resolved in no band."
        return _no_sources(medium, why), no_sites(named, medium.rows, why)
    against = ",".join(reference) or "median"
    ratios = pd.concat(
        (third.rows.assign(frequency_hz=third.frequency_hz) for third in thirds), ignore_index=True
    )
    table = _site_table(thirds).assign(reference=against)
    sites = site_result(named, medium.rows, table, details={"records": ratios})
    how = f"Source spectra and site terms were found from the coda's level in {medium.in_words}."
    sources = _sources(medium, thirds, density_kg_m3, fall_off, against)
    shape = f"falls as f to the power −{fall_off:g}" if fall_off else "has a fitted fall-off"
    applied = (*medium.applied, f"a density of {density_kg_m3:g} kg/m³", f"a source that {shape}")
    return replace(sources, how=how, applied=applied), replace(
        sites, how=how, applied=medium.applied
    )
