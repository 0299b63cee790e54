"""Source spectra and site terms, from the coda levels that a fitted medium leaves unexplained."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.envelope import THIRDS
from qlib.base.errors import require_density
from qlib.base.measurements import Measurements
from qlib.estimate.medium.result import Medium
from qlib.estimate.result import labels_of
from qlib.estimate.sites.result import SiteResult, amplifications, no_sites, site_result
from qlib.estimate.sources.brune import fit_sources
from qlib.estimate.sources.levels import Levels, split_levels
from qlib.estimate.sources.result import FITTED_COLUMNS, SourceResult
from qlib.estimate.statistics.resample import Replicates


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
        tables.append(table.assign(frequency_hz=round(third.frequency_hz, 4)))
    return pd.concat(tables).sort_values(["station", "frequency_hz"], ignore_index=True)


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
    named = Measurements(*labels_of(medium), (), medium.rows)
    thirds = [
        levels
        for _, fit, *_ in medium.bands()
        for third in THIRDS
        if medium.jackknife
        and (levels := split_levels(medium, medium.jackknife, fit, third, reference))
    ]
    if not thirds:
        tied = " with the reference" if reference else ""
        why = medium.skipped or f"No two stations with responses share an event{tied}."
        empty = pd.DataFrame(
            columns=["event", "station", "moment_nm", *FITTED_COLUMNS, "magnitude", "stations"]
        )
        return SourceResult(*labels_of(medium), empty, medium.rows, skipped=why), no_sites(
            named, medium.rows, why
        )
    sizes = medium.used.groupby("event").agg(
        magnitude=("magnitude", "first"), stations=("station", "nunique")
    )
    events, vs_km_s = sizes.index.to_numpy(), medium.green.vs_km_s
    spectra = _log_moment_spectra(thirds, events, vs_km_s, density_kg_m3)
    f_hz = np.array([third.frequency_hz for third in thirds])
    table, curves, fall_off = fit_sources(spectra, f_hz, events, vs_km_s)
    against = ",".join(reference) or "median"
    note = (
        f"Spectra fall as f^-{fall_off:.1f} above their corners. What the reference "
        f"({against}) amplifies or absorbs is put down to the sources."
    )
    sources = SourceResult(
        *labels_of(medium),
        table=table.join(sizes, on="event"),
        rows=medium.rows,
        notes=(note,),
        details={"spectra": curves},
        skipped="No event has enough frequencies for a spectrum." if table.empty else "",
    )
    return sources, site_result(named, medium.rows, _site_table(thirds).assign(reference=against))
