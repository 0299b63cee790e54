"""Correct coda site ratios for scattering that differs between a station and its reference.

A coda's amplitude is source × site × excitation, and that of direct S is source × site × path. So
their ratio is free of the site, and its station terms give the excitation:

    ln(S / coda) = event term - ln excitation - η ln R - π f R / (Q v)
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from qlib.core.arrays import Array
from qlib.core.measurements import Measurements, require_method
from qlib.core.q.decay import stations_separable
from qlib.core.sphere import ENDS, arc_km, unit_vectors
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.core.statistics.resample import Jackknife
from qlib.core.words import counted, span
from qlib.methods.sites import lapse
from qlib.methods.sites.inversion import linked
from qlib.methods.sites.result import SiteResult, scaled, with_horizontals

TRUSTED_KM = 30.0  # the study's limit for a distant reference
_VARIANCES = np.geomspace(1e-4, 10, 26)  # of the difference in ln excitation over 100 km
_POWERS = (1.0, 1.5, 1.9)  # from a random walk to nearly a plane
# The S window holds some coda, which hides that share of the excitation: a fifth on our twin.
_CODA_IN_S = 0.1  # as one standard deviation


def _ratios(coda: Measurements, direct: Measurements) -> pd.DataFrame:
    """``y`` = ln(S / coda) of each record, averaged over each octave."""
    codas, waves = (with_horizontals(m.rows).query("reason == ''") for m in (coda, direct))
    if codas.empty or waves.empty:
        return waves.iloc[:0]
    weighted = coda.estimator == "recommended"
    codas = codas.assign(coda_log=lapse.levels(codas).y if weighted else np.log(codas.horizontal))
    keys = ["record", "frequency_hz"]
    both = waves.merge(codas[[*keys, "coda_log"]], on=keys)
    both["y"] = np.log(both.horizontal) - both.coda_log
    both["octave"] = np.round(np.log2(both.frequency_hz))
    octaves = both.groupby(["record", "event", "station", "octave"], as_index=False)
    ratios = octaves.agg(y=("y", "mean"), x_km=("distance_km", "first"))
    tied = linked(ratios.drop_duplicates("record"), "").record
    return ratios[ratios.record.isin(tied)].reset_index(drop=True)


def _smoother(terms: Array, noise: Array, apart_km: Array) -> Array:
    """The matrix that turns noisy station terms into a smooth field.

    Between two stations the field differs with a variance that is a power of their distance. Its
    size and that power are the likeliest ones. Only differences are known, so all are taken from
    the station with the least noise.
    """
    anchor, identity = noise.argmin(), np.eye(len(terms))
    less_anchor = np.delete(identity - identity[anchor], anchor, axis=0)

    def of_terms(field: Array) -> Array:
        return less_anchor @ (field + np.diag(noise)) @ less_anchor.T

    def likelihood(field: Array) -> float:
        return stats.multivariate_normal.logpdf(less_anchor @ terms, cov=of_terms(field))

    variograms = (size * (apart_km / 100) ** power for size in _VARIANCES for power in _POWERS)
    field = max(((v[anchor][:, None] + v[anchor] - v) / 2 for v in variograms), key=likelihood)
    return field @ less_anchor.T @ np.linalg.solve(of_terms(field), less_anchor)


def _factors(ratios: pd.DataFrame, places: pd.DataFrame, reference: str, seed: int) -> pd.DataFrame:
    """For each station, the factor that undoes its excitation, with its limits."""
    names = pd.Index(np.unique(ratios.station))
    stations, octaves = codes_of(ratios.station), codes_of(ratios.octave)
    sources = codes_of(codes_of(ratios.event) * (octaves.max() + 1) + octaves)
    x_km = ratios.x_km.to_numpy()
    # A Q for each octave, and one exponent of spreading.
    path = np.column_stack([x_km[:, None] * np.eye(octaves.max() + 1)[octaves], np.log(x_km)])
    y = ratios.y.to_numpy()
    ridge = 1e-6 * np.eye(path.shape[1])  # an octave with few records must not spoil the others

    fit = partial(solve_terms, y, path, sources, stations, x_penalty=ridge)
    whole = fit()
    terms = whole.level_terms
    # The octaves of one record share its radiation and its path.
    of_records = pd.Series(whole.residuals).groupby(ratios.record).mean()
    spare = len(of_records) - ratios.event.nunique() - len(names)
    noise = (of_records**2).sum() / spare / ratios.groupby("station").record.nunique().to_numpy()
    points = unit_vectors(*places.loc[names].to_numpy().T)
    smoother = _smoother(terms, noise, arc_km(points[:, None], points))
    base = (names == reference) * 1.0 if reference in names else np.full(len(names), 1 / len(names))
    referred = np.eye(len(names)) - base

    def field(keep: Array) -> Array:
        shifts = fit(weights=keep).level_terms - terms  # a station left without records stays put
        return referred @ smoother @ (terms + np.nan_to_num(shifts - np.nanmedian(shifts)))

    logs = Jackknife.of(ratios, seed, ["event"]).apply(field)
    # Smoothing steadies the factors, but the field's shape is a guess. So it narrows no interval.
    resampled = np.nan_to_num([estimate.error**2 for estimate in logs.estimates()])
    unseen = (referred**2 @ noise - resampled).clip(0) + (_CODA_IN_S * logs.full) ** 2
    logs = logs.with_shared(np.diag(np.sqrt(unseen)))
    limits = [estimate.exponential() for estimate in logs.estimates()]
    return pd.DataFrame(limits, names.rename("station"), ["factor", "factor_low", "factor_high"])


def corrected_for_excitation(
    sites: SiteResult,
    coda: Measurements,
    direct: Measurements,
    *,
    seed: int = 0,
) -> SiteResult:
    """Scale each coda site curve by the coda's excitation there, over that at the reference.

    The factor is one for all frequencies. It comes from the ratio of direct S to the coda, and is
    smoothed between stations. A curve's shape stays the coda's, but its level now rests on direct
    S, whose spreading and Q are fitted too. Within 30 km of the reference, where the study found
    the coda sound, the factor would add more error than it takes out, so those curves are kept.

    Parameters
    ----------
    sites : SiteResult
        From `site_ratio` of the codas.
    coda, direct : Measurements
        Of the recipes `CodaFactorisation` and `SSpectrum`.
    seed : int
        Groups events for resampling.

    Returns
    -------
    SiteResult
        Its intervals include the factor's error, and ``details["factors"]`` lists the factors.
    """
    require_method(coda, "coda_factorisation")
    require_method(direct, "ssr")
    if sites.skipped:
        return sites
    ratios, reference = _ratios(coda, direct), sites.table.reference.iloc[0]
    why = ""
    if ratios.empty:
        why = "No event has both S and a coda at two stations."
    elif not stations_separable(ratios):
        why = (
            "Each station saw all events at nearly one distance, or saw too few, so its excitation "
            "cannot be told from the attenuation of S."
        )
    elif reference != "mean" and reference not in set(ratios.station):
        why = f"No record at the reference {reference} has both S and a coda."
    if why:
        return replace(sites, table=sites.table.iloc[:0], notes=(), details={}, skipped=why)
    factors = _factors(ratios, direct.rows.groupby("station")[ENDS[2:]].first(), reference, seed)
    factors = factors.drop(reference, errors="ignore").reset_index()
    apart_km = sites.table.reindex(columns=["station", "separation_km"]).groupby("station").max()
    factors["applied"] = ~(factors.station.map(apart_km.separation_km) <= TRUSTED_KM)
    table = sites.table.merge(factors, on="station")
    table.loc[~table.pop("applied"), ["factor", "factor_low", "factor_high"]] = 1.0
    table = scaled(table, table.factor, np.log(table.factor_high / table.factor))
    far = factors[factors.applied]
    note = f"No station lies over {TRUSTED_KM:g} km from the reference, so no curve is changed."
    if len(far):
        sure = ((far.factor_low > 1) | (far.factor_high < 1)).sum()
        note = (
            f"The curves of {counted(len(far), 'station')} are multiplied by {span(far.factor)}. "
            f"At {sure} of them the factor's interval leaves out 1."
        )
    corrected = replace(sites, table=table, details={"factors": factors}, notes=(note,))
    return corrected.taking("a factor for each station's excitation, from the ratio of S to coda")
