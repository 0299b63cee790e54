"""Absorption apart from scattering.

After Sens-Schönfelder and Wegler (2006), and Eulenfeld and Wegler (2016).
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.errors import InputError, require_choice, require_velocity
from qlib.core.measurements import Measurements, require_method
from qlib.core.q.checks import lost_rows
from qlib.core.q.pooled import too_few
from qlib.core.q.result import QResult, skip
from qlib.core.rejections import reject, usable
from qlib.core.result import labels_of
from qlib.core.statistics.resample import Jackknife
from qlib.methods.envelopes.fit import Best, EnvelopeFit
from qlib.methods.envelopes.recipe import without_doublets
from qlib.methods.envelopes.result import Medium
from qlib.methods.envelopes.three_q import PARTS, ResampledBand, q_result, resample_band
from qlib.methods.envelopes.transfer import MANTLE_VS_KM_S
from qlib.methods.envelopes.transfer.green import LOG_PATHS, LOG_STEP, Green, Model, free_path_km
from qlib.methods.envelopes.windows import HOP_S, BandEnvelopes, direct_lag_s

_COLUMNS = (
    "frequency_hz q_intrinsic q_scattering q_total mean_free_path_km mean_free_path_low "
    "mean_free_path_high albedo albedo_low albedo_high records"
)


def green_of(used: pd.DataFrame, vs_km_s: float, moho_km: float) -> Green:
    """The uniform medium, or a crust with all sources at their median depth."""
    if not moho_km:
        return Green(vs_km_s)
    # Rounded, so that similar data sets share one walk.
    depth_km = np.clip(2 * round(used.depth_km.median() / 2), 2, 0.9 * moho_km)
    reach_km = 200 * 2 ** max(0, np.ceil(np.log2(used.distance_km.max() / 200)))
    return Green(vs_km_s, float(moho_km), float(depth_km), float(reach_km))


def _table(bands: list[ResampledBand], parts: list[QResult]) -> pd.DataFrame:
    rows = []
    for i, band in enumerate(bands):
        node = band.node.estimate()
        paths_km = free_path_km(np.clip([node.value, *node.interval], -50, 100))
        share = band.inverse_q("rt_scattering").values / band.inverse_q("rt_total").values
        albedo = band.node.holding(share).estimate()
        albedos = np.clip([albedo.value, *albedo.interval], 0, 1)
        q = [part.table.q[i] for part in parts]
        rows.append([band.frequency_hz, *q, *paths_km, *albedos, len(band.fit.band.km)])
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def _events(band: ResampledBand) -> pd.DataFrame:
    """The medium of each event by itself."""
    rows = band.fit.band.rows
    (node,), (absorption,) = band.fit.sums().each_event(np.ones((1, len(rows)), bool))
    intrinsic = band.inverse_q_of("rt_intrinsic", node, absorption)
    columns = {
        "event": sorted(set(rows.event)),
        "frequency_hz": band.frequency_hz,
        "q_intrinsic": 1 / np.where(intrinsic > 0, intrinsic, np.nan),
        "q_scattering": 1 / band.inverse_q_of("rt_scattering", node, absorption),
        "mean_free_path_km": free_path_km(node),
    }
    return pd.DataFrame(columns)


def _ends_s(used: pd.DataFrame) -> pd.Series:
    """How long after S each fitted coda ends."""
    return direct_lag_s(used.distance_km) + HOP_S * (used.windows + 1)


def envelopes_taken(measured: Measurements, rows: pd.DataFrame, vs_km_s: float) -> list[str]:
    """What any medium is fitted with, in words."""
    median_s = _ends_s(rows[usable(rows)]).median()
    return [
        f"codas to at most {measured.recipe.length_s:g} s after S (median {median_s:.0f} s)",
        f"an S velocity of {vs_km_s:g} km/s",
    ]


def _notes(
    used: pd.DataFrame, green: Green, length_s: float, bands: list[ResampledBand]
) -> list[str]:
    leak = "" if green.moho_km else ", which takes the coda's leak into the mantle for absorption"
    notes = [f"The model is {green.in_words}{leak}. Codas end at most {length_s:g} s after S."]
    if (early := (_ends_s(used) < used.distance_km / green.vs_km_s).mean()) > 0.5:
        notes.append(
            f"{early:.0%} of the codas end before twice the S time. They may still be Lg, whose "
            "quick decay lowers both Q; use longer codas if the records allow."
        )
    if lost := [f"{band.frequency_hz:g}" for band in bands if np.isnan(band.node.full)]:
        ends = "{:.0f} to {:.0f} km".format(*np.exp(LOG_PATHS[[0, -1]]))
        notes.append(f"At {', '.join(lost)} Hz no mean free path from {ends} fits best.")
    return notes


def depths_km(rows: pd.DataFrame) -> pd.Series:
    """How far each row's source lies below its station."""
    return np.sqrt((rows.distance_km**2 - rows.epicentral_km**2).clip(0))


def offered_rows(measured: Measurements, moho_km: float) -> pd.DataFrame:
    """The rows with their depths, less the events that the medium cannot hold."""
    rows = measured.rows.assign(depth_km=depths_km)
    if moho_km:
        rows = reject(rows, rows.depth_km > moho_km, f"below the Moho: deeper than {moho_km:g} km")
    return without_doublets(rows, rows)


def why_not(measured: Measurements, moho_km: float = 0.0) -> str:
    """Why these measurements can give no medium; empty if they can."""
    return too_few(offered_rows(measured, moho_km))


def used_rows(measured: Measurements, rows: pd.DataFrame) -> pd.DataFrame:
    """The usable rows, and those of the same records in the low bands that only sources need."""
    used, low = rows[usable(rows)], measured.tables.get("low", rows[:0])
    low = low[usable(low) & low.record.isin(used.record[used.calibrated > 0])]
    return pd.concat([used, low] if len(low) else [used], ignore_index=True)


def _is_resolved(band: ResampledBand, asked: list[ResampledBand]) -> bool:
    """A low band of a few records would only spoil the medium that is carried down to it."""
    node = band.node.estimate()
    if band.frequency_hz < asked[0].frequency_hz:
        low, high = node.interval
        return bool(LOG_STEP * (high - low) < np.log(4))
    return bool(np.isfinite(node.value + band.absorption.full))


def _skipped(measured: Measurements, rows: pd.DataFrame, why: str) -> Medium:
    parts = tuple(skip(replace(measured, method=part), rows, why) for part in PARTS)
    table = pd.DataFrame(columns=_COLUMNS.split(), dtype=float)
    return Medium(*labels_of(measured), table, parts[0].rows, skipped=why, parts=parts)


def scattering(
    measured: Measurements,
    estimator: str = "recommended",
    *,
    vs_km_s: float = 3.5,
    moho_km: float = 0.0,
    seed: int = 0,
    intervals: bool = True,
) -> Medium:
    """Intrinsic, scattering and total Q from the envelopes of S and its coda.

    Energy is E = W R G(r, t; l) exp(-b t), for source W, site R and mean free path l. Then
    Qi = 2π f / b and Qsc = 2π f l / β. Scattering is taken to be isotropic.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `Envelopes`.
    estimator : str
        "recommended" fits all events at once, with shared station terms and robust weights.
        "by_event" fits each event alone, with free station terms, and takes a robust mean.
    vs_km_s : float
        The S velocity β of the crust, in km/s.
    moho_km : float
        Thickness of the crust in km, over a mantle that returns no coda; 0 means no mantle.
    seed : int
        Groups events and stations for resampling.
    intervals : bool
        False skips the resampling, and leaves only ``inverse_q`` and the mean free path.

    Returns
    -------
    Medium

    Examples
    --------
    >>> (measured,) = qlib.measure(qlib.read_data("grsn"), [qlib.Envelopes(bands_hz=[1.5, 3])])
    >>> medium = qlib.scattering(measured)
    >>> bool((medium.total.table.inverse_q > medium.intrinsic.table.inverse_q).all())
    True
    """
    require_method(measured, "rt")
    require_choice("estimator", estimator, ("recommended", "by_event"))
    require_velocity(vs_km_s=vs_km_s)
    if moho_km and not (5 <= moho_km <= 100 and vs_km_s < MANTLE_VS_KM_S):
        raise InputError(
            "moho_km must be 0, or from 5 to 100 with vs_km_s under the mantle's "
            f"{MANTLE_VS_KM_S:g}."
        )
    measured, joint = replace(measured, estimator=estimator), estimator == "recommended"
    rows = offered_rows(measured, moho_km)
    if why := why_not(measured, moho_km):
        return _skipped(measured, rows, why)
    used, lost = used_rows(measured, rows), lost_rows(rows)
    model = Model(green_of(rows[usable(rows)], vs_km_s, moho_km), used)
    jackknife = Jackknife.of(used, seed, ("event", "site") if intervals else ())
    bands, bands_hz = [], np.unique(used.frequency_hz)
    for f_hz, own in used.groupby("frequency_hz"):
        fit = EnvelopeFit.of(BandEnvelopes.of(own, model.count, vs_km_s), model, robust=joint)
        bands.append(resample_band(fit, jackknife.at(own.index), lost, joint, bands_hz == f_hz))
    asked = [band for band in bands if band.frequency_hz in set(rows.frequency_hz)]
    notes = _notes(rows[usable(rows)], model.green, measured.recipe.length_s, asked)
    parts = [q_result(part, measured, rows, asked) for part in PARTS]
    medium = Medium(
        *labels_of(measured),
        table=_table(asked, parts),
        rows=rows,
        notes=tuple(notes),
        details={} if joint else {"events": pd.concat(map(_events, asked), ignore_index=True)},
        fits={band.frequency_hz: band.fit for band in bands},
        resolved_hz=tuple(band.frequency_hz for band in bands if _is_resolved(band, asked)),
        jackknife=jackknife,
        measured_bands=tuple(band.fit.band for band in bands),
        resampled=Best(
            node=np.column_stack([band.node.values for band in bands]),
            absorption=np.column_stack([band.absorption.values for band in bands]),
        ),
    )
    how = (
        "Absorption was parted from scattering by fitting the envelopes of S and its coda, "
        f"{'all together' if joint else 'event by event'}, with isotropic radiative transfer in "
        f"{medium.in_words} (Paasschens, 1997; Sens-Schönfelder and Wegler, 2006; Eulenfeld and "
        "Wegler, 2016)."
    )
    medium = medium.described(measured, how, *envelopes_taken(measured, rows, vs_km_s))
    parts = [
        replace(part, notes=(*notes, *part.notes), how=how, applied=medium.applied)
        for part in parts
    ]
    return replace(medium, parts=tuple(parts))
