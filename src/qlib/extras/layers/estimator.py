"""Absorption and scattering by layer, whether the data need layers, and what moves them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.errors import InputError, require_velocity
from qlib.core.measurements import Measurements, require_method
from qlib.core.rejections import reject, usable
from qlib.core.result import labels_of
from qlib.core.statistics.resample import Jackknife
from qlib.core.words import joined
from qlib.extras.layers import judge
from qlib.extras.layers.fit import PRIOR, USUAL_MOHO_KM, LayerFit, best_medium, best_moho_km
from qlib.extras.layers.green import Reach
from qlib.extras.layers.linear import FreeTable
from qlib.extras.layers.result import COLUMNS, FittedBand, Layers, band_rows, physical
from qlib.methods.envelopes.estimator import envelopes_taken, green_of, offered_rows, used_rows
from qlib.methods.envelopes.transfer import MANTLE_VS_KM_S
from qlib.methods.envelopes.transfer.green import Model
from qlib.methods.envelopes.transfer.walk import Earth
from qlib.methods.envelopes.windows import BandEnvelopes

_FEWEST_EVENTS, _FEWEST_RECORDS, _MOST_RECORDS = 3, 12, 3000
_DEPTH_GROUPS = 3


def _reach(used: pd.DataFrame, length_s: float) -> Reach:
    """The events in a few groups by depth, each at its mean to the nearest km."""
    depths_km = np.sort(used.groupby("event").depth_km.median())
    groups = np.array_split(depths_km, _DEPTH_GROUPS)
    means_km = sorted({float(max(round(group.mean()), 1)) for group in groups})
    return Reach(tuple(means_km), float(np.ceil(used.distance_km.max())), max(length_s, 90.0))


def _bands_to_fit(used: pd.DataFrame) -> dict[float, pd.DataFrame]:
    """The rows of each band that has enough, from only some of the events if they are many."""
    # Beyond a few thousand records the model's error is all that is left.
    some = sorted(set(used.event))[:: 1 + used.record.nunique() // _MOST_RECORDS]
    return {
        f_hz: own
        for f_hz, own in used[used.event.isin(some)].groupby("frequency_hz")
        if own.event.nunique() >= _FEWEST_EVENTS and len(own) >= _FEWEST_RECORDS
    }


def why_not(measured: Measurements, moho_km: float = 0.0) -> str:
    """Why these measurements can give no layers; empty if they can."""
    rows = offered_rows(measured, moho_km or USUAL_MOHO_KM)
    if _bands_to_fit(rows[usable(rows)]):
        return ""
    return f"Layers need {_FEWEST_RECORDS} records of {_FEWEST_EVENTS} events in some band."


def _fit_bands(
    bands: dict[float, BandEnvelopes], earth: Earth, reach: Reach, jackknife: Jackknife, seed: int
) -> dict[float, FittedBand]:
    """Outwards from 3 Hz, each band starting from the medium of the nearest that is done."""
    fits: dict[float, FittedBand] = {}
    for f_hz in sorted(bands, key=lambda f_hz: abs(np.log(f_hz / 3))):
        band, table, start = bands[f_hz], FreeTable.of(bands[f_hz]), PRIOR
        if fits:
            start = fits[min(fits, key=lambda done_hz: abs(np.log(done_hz / f_hz)))].fit.green.logs
        own = jackknife.at(band.rows.index)
        fit = LayerFit.of(band, table.robust, earth, reach, start, own, seed)
        fits[f_hz] = FittedBand(band, table, fit, {})
    return fits


def _check(earth: Earth) -> None:
    require_velocity(vs_km_s=earth.vs_km_s)
    if not 0 <= earth.mean_cosine <= 0.9:
        raise InputError(f"mean_cosine must lie between 0 and 0.9, not {earth.mean_cosine!r}.")
    if earth.moho_km and not 5 <= earth.moho_km <= 100:
        raise InputError(f"moho_km must be 0, or from 5 to 100, not {earth.moho_km!r}.")
    if not 1 <= earth.upper_crust_km <= 25:
        raise InputError(f"upper_crust_km must lie between 1 and 25, not {earth.upper_crust_km!r}.")


def _skipped(measured: Measurements, rows: pd.DataFrame, why: str) -> Layers:
    rows = reject(rows, True, f"method skipped: {why}")
    details = {"media": pd.DataFrame(columns=["frequency_hz", *judge.MEDIA])}
    return Layers(*labels_of(measured), pd.DataFrame(columns=COLUMNS), rows, (), details, why)


def _with_cautions(table: pd.DataFrame, media: pd.DataFrame, preferred: str) -> pd.DataFrame:
    texts = {
        row.frequency_hz: "The layers miss part of the envelopes: their misfit is "
        f"{row.layers:.2f} times that of a free table."
        for row in media[media.layers > judge.MISSES].itertuples()
    }
    more = [texts.get(f_hz, "") for f_hz in table.frequency_hz]
    if preferred != "layers":
        more = [f"The data do not need layers: quote the {preferred} medium."] * len(table)
    return table.assign(caution=more)


def layers(
    measured: Measurements,
    *,
    vs_km_s: float = 3.5,
    upper_crust_km: float = 10.0,
    moho_km: float = 0.0,
    mean_cosine: float = 0.6,
    seed: int = 0,
) -> Layers:
    """The transport mean free path and intrinsic Q of an upper crust, a lower crust and a mantle.

    The envelopes come from a walk of particles. The layers are then judged beside a uniform medium
    and a single crust, by how well each predicts events that were left out of its fit.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `Envelopes`, best with 90 s of coda or more.
    vs_km_s : float
        The S velocity of the whole crust, in km/s.
    upper_crust_km : float
        Thickness of the upper crust, in km. Its mean free path grows with this.
    moho_km : float
        Depth of the Moho in km; 0 seeks it from 20 to 50 km, and takes 30 unless the data object.
    mean_cosine : float
        Of the angle of scattering: 0 is alike in all directions, and more is more forward.
    seed : int
        Draws the walks, and groups events and stations for resampling.

    Returns
    -------
    Layers
    """
    require_method(measured, "rt")
    earth = Earth(*map(float, (vs_km_s, upper_crust_km, moho_km, mean_cosine)))
    _check(earth)
    measured = replace(measured, method="rt_layers")
    rows = offered_rows(measured, moho_km or USUAL_MOHO_KM)
    if 0 < moho_km <= upper_crust_km:
        return _skipped(measured, rows, "upper_crust_km must be less than moho_km.")
    if vs_km_s >= MANTLE_VS_KM_S:
        return _skipped(measured, rows, f"The crust must be slower than {MANTLE_VS_KM_S:g} km/s.")
    if why := why_not(measured, moho_km):
        return _skipped(measured, rows, why)
    used = used_rows(measured, rows)
    fitted = _bands_to_fit(used)
    asked_hz = sorted(set(fitted) & set(rows.frequency_hz))
    rows = reject(rows, ~rows.frequency_hz.isin(asked_hz), "too few records in this band")

    count, reach = int(used.windows.max()), _reach(used, measured.recipe.length_s)
    if not moho_km:
        earth = earth._replace(moho_km=best_moho_km(fitted, earth, reach, seed))
    bands = {f_hz: BandEnvelopes.of(own, count, vs_km_s) for f_hz, own in fitted.items()}
    jackknife = Jackknife.of(used, seed)
    fits = _fit_bands(bands, earth, reach, jackknife, seed)

    simple = {
        "uniform": Model(green_of(rows[usable(rows)], vs_km_s, 0), used),
        "crust": Model(green_of(rows[usable(rows)], vs_km_s, earth.moho_km), used),
    }
    misfits, table_rows = [], []
    for f_hz in asked_hz:
        band, table, fit, _ = fits[f_hz]
        media = {name: judge.judge_simple(band, table, model) for name, model in simple.items()}
        media["layers"] = judge.judge_layers(band, table, fit)
        fits[f_hz] = FittedBand(band, table, fit, {name: m.envelopes for name, m in media.items()})
        misfits.append(judge.misfit_table(f_hz, band, table, media))
        table_rows += band_rows(f_hz, len(band.km), fit)
    preferred, ratios = judge.simplest(pd.concat(misfits)), judge.ratios(pd.concat(misfits))
    note = (
        f"The upper crust is {upper_crust_km:g} km thick, the Moho is {'' if moho_km else 'taken '}"
        f"at {earth.moho_km:g} km, and the mean cosine is {mean_cosine:g}. The intervals leave out "
        f"the errors of these. Codas end at most {measured.recipe.length_s:g} s after S."
    )
    result = Layers(
        *labels_of(measured),
        table=_with_cautions(pd.DataFrame(table_rows), ratios, preferred),
        rows=rows,
        notes=(note,),
        details={"media": ratios},
        preferred=preferred,
        earth=earth,
        fits=fits,
        measured_bands=tuple(
            BandEnvelopes.of(own, count, vs_km_s) for _, own in used.groupby("frequency_hz")
        ),
        jackknife=jackknife,
    )
    how = (
        f"The envelopes of S and its coda were fitted with {result.in_words}, by a Monte Carlo "
        f"walk whose scattering angles have a mean cosine of {mean_cosine:g}. It was set beside "
        "simpler media, judged by how well it predicted events left out, and "
        f"{'preferred' if preferred == 'layers' else 'found not to be needed'}."
    )
    if used.record.nunique() >= _MOST_RECORDS:
        some = pd.concat(fitted).event.nunique()
        how += f" Only {some} of the {used.event.nunique()} events were fitted."
    centres = f"bands centred on {joined(f'{f_hz:g}' for f_hz in asked_hz)} Hz"
    return result.described(measured, how, centres, *envelopes_taken(measured, rows, vs_km_s))


def vary_layers(fitted: Layers, frequency_hz: float = 3.0, *, seed: int = 0) -> pd.DataFrame:
    """What the upper crust's thickness, the Moho and the mean cosine do to one band's upper crust.

    These fits use fewer particles, so the first row differs a little from ``fitted`` itself.

    Parameters
    ----------
    fitted : Layers
        From `layers`.
    frequency_hz : float
        The band nearest this is refitted.
    seed : int
        Draws the walks.

    Returns
    -------
    pandas.DataFrame
        A row a choice, the first being that of ``fitted``. ``misfit`` is over that of the first.
    """
    columns = "frequency_hz upper_crust_km moho_km mean_cosine mean_free_path_km q_intrinsic misfit"
    if fitted.skipped:
        return pd.DataFrame(columns=columns.split())
    f_hz, usual = fitted.nearest_hz(frequency_hz), fitted.earth
    band, table, fit, _ = fitted.fits[f_hz]
    earths = [
        usual,
        *(usual._replace(upper_crust_km=usual.upper_crust_km * times) for times in (0.6, 1.5)),
        *(usual._replace(moho_km=usual.moho_km + km) for km in (-5, 5)),
        *(usual._replace(mean_cosine=cosine) for cosine in (0.0, 0.8)),
    ]
    rows = []
    for earth in dict.fromkeys(one for one in earths if one.upper_crust_km < one.moho_km):
        logs, misfit = best_medium(band, table.robust, earth, fit.green.reach, fit.green.logs, seed)
        path_km, _, _, q, _, _ = np.exp(physical(logs, f_hz))
        rows.append(
            [f_hz, earth.upper_crust_km, earth.moho_km, earth.mean_cosine, path_km, q, misfit]
        )
    found = pd.DataFrame(rows, columns=columns.split())
    return found.assign(misfit=found.misfit / found.misfit[0])
