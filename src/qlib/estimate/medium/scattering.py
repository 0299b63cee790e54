"""Absorption apart from scattering.

After Sens-Schönfelder and Wegler (2006), and Eulenfeld and Wegler (2016).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.envelope import HOP_S, coda_columns, direct_lag_s
from qlib.base.errors import InputError, require_choice, require_velocity
from qlib.base.measurements import Measurements
from qlib.base.rejections import reject, usable
from qlib.estimate.medium.envelope_fit import (
    FORMULA_ERRORS,
    LOG_PATHS,
    EnvelopeFit,
    Model,
    free_path_km,
    robust_mean,
)
from qlib.estimate.q.checks import BandFit, Contrast, cautions, losses, lost_rows, q_text
from qlib.estimate.q.pooled import require_method, resampled_result, too_few
from qlib.estimate.result import QResult, Result, skip
from qlib.estimate.statistics.resample import Replicates, jackknife_at_once
from qlib.transfer.crust import MANTLE_VS_KM_S
from qlib.transfer.green import Green

_PARTS = ("rt_intrinsic", "rt_scattering", "rt_total")
_FEWEST_FOR_A_CHECK = 30
_DOUBLET = 6  # in energy, beside S
_NARROW = pd.Index("event site frequency_hz distance_km depth_km windows".split())
_MISSED = 0.3  # in ln energy
_COLUMNS = (
    "frequency_hz q_intrinsic q_scattering q_total mean_free_path_km mean_free_path_low "
    "mean_free_path_high albedo albedo_low albedo_high records"
)


@dataclass(frozen=True, repr=False)
class Medium(Result):
    """A scattering medium, band by band.

    Attributes
    ----------
    table : pandas.DataFrame
        The three Q, the mean free path in km and the albedo, which is scattering's share of all
        loss.
    intrinsic, scattered, total : QResult
        Each Q with its intervals, cautions and power law.
    details : dict of pandas.DataFrame
        For the estimator ``by_event``, the medium of each of the "events".
    """

    parts: tuple[QResult, ...] = ()
    fits: dict[float, EnvelopeFit] = field(default_factory=dict)
    # By band: position in the grid of mean free paths, then absorption in 1/s.
    replicates: Replicates | None = None
    seed: int = 0

    @property
    def intrinsic(self) -> QResult:
        return self.parts[0]

    @property
    def scattered(self) -> QResult:
        return self.parts[1]

    @property
    def total(self) -> QResult:
        return self.parts[2]

    def bands(self) -> Iterator[tuple[float, EnvelopeFit, float, float]]:
        """Each resolved band's frequency, fit, position in the grid, and absorption in 1/s."""
        values = self.replicates.full.reshape(-1, 2) if self.replicates else np.empty((0, 2))
        for (frequency_hz, fit), (node, absorption) in zip(self.fits.items(), values):
            if np.isfinite(node + absorption):
                yield frequency_hz, fit, node, absorption

    def at(self, frequency_hz: Any, values: Array | None = None) -> tuple[Any, ...]:
        """Position in the grid and absorption at any frequency, straight in logarithms.

        ``values`` are those of one replicate. Beyond the bands their last trend goes on.
        """
        known = np.array([f_hz for f_hz, *_ in self.bands()])
        pairs = (
            self.replicates.full if values is None and self.replicates else np.array(values)
        ).reshape(-1, 2)
        pairs = pairs[np.isin(list(self.fits), known)]
        if len(known) == 1:
            return tuple(np.full(np.shape(frequency_hz), value) for value in pairs[0])
        x = np.log(frequency_hz)
        below = (np.searchsorted(known, frequency_hz) - 1).clip(0, len(known) - 2)
        share = (x - np.log(known[below])) / np.diff(np.log(known))[below]
        return tuple(column[below] + share * np.diff(column)[below] for column in pairs.T)

    def lowest_band_path_km(self) -> float:
        """The mean free path in the lowest band that resolves it, which is what scales a moment."""
        table = self.table[self.table.mean_free_path_high < 10 * self.table.mean_free_path_low]
        if table.empty:
            why = self.skipped or "No band pins it to within a factor of ten."
            raise InputError(f"The mean free path cannot be measured; give a value. {why}")
        return float(table.mean_free_path_km.iloc[0])

    def _answer(self) -> str:
        paths_km = self.table.mean_free_path_km.dropna()
        if paths_km.empty:
            return "the mean free path is resolved in no band"
        return f"mean free path {paths_km.min():.0f} to {paths_km.max():.0f} km"

    def plot(self, ax: Any = None) -> Any:
        """Draw the three Q against frequency on ``ax``, a matplotlib Axes, and return it."""
        for part in self.parts:
            ax = part.plot(ax)
        return ax


def _green(used: pd.DataFrame, vs_km_s: float, moho_km: float) -> Green:
    if not moho_km:
        return Green(vs_km_s)
    # Rounded, so that similar data sets share one walk.
    depth_km = np.clip(2 * round(used.depth_km.median() / 2), 2, 0.9 * moho_km)
    reach_km = 200 * 2 ** max(0, np.ceil(np.log2(used.distance_km.max() / 200)))
    return Green(vs_km_s, moho_km, float(depth_km), float(reach_km))


def _without_doublets(rows: pd.DataFrame) -> pd.DataFrame:
    """Reject events whose S is far weaker beside its early coda than other events' is.

    A second earthquake within seconds of S makes no rise that one record could show.
    """
    used = rows[rows.reason == ""]
    if used.event.nunique() < 3:
        return rows
    lead = used.direct_log - used[coda_columns(3)].mean(axis=1)
    ring = pd.qcut(used.distance_km, 1 + min(used.record.nunique() // 20, 7), duplicates="drop")
    lead -= lead.groupby([used.frequency_hz, ring]).transform("median")
    medians, stations = lead.groupby(used.event).median(), used.groupby("event").station.nunique()
    doublets = medians.index[(medians < -np.log(_DOUBLET)) & (stations >= 3)]
    reason = f"second event: at most stations the early coda is over {_DOUBLET} times too strong"
    return reject(rows, rows.event.isin(doublets), reason)


def _values(fit: EnvelopeFit, masks: Array, estimator: str) -> Array:
    """Position in the grid and absorption, a row a mask."""
    if estimator == "recommended":
        return np.column_stack(fit.joint(masks))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.column_stack([robust_mean(values) for values in fit.each_event(masks)])


def _inverse_q(values: Array, frequency_hz: Array, vs_km_s: float) -> Array:
    """Intrinsic, scattering and total 1/Q along a first axis, from pairs of values by band."""
    intrinsic = values[..., 1::2] / (2 * np.pi * frequency_hz)
    scattered = vs_km_s / (2 * np.pi * frequency_hz * free_path_km(values[..., ::2]))
    intrinsic = np.where(np.isnan(scattered), np.nan, intrinsic)
    return np.stack([intrinsic, scattered, intrinsic + scattered])


def _part(
    measured: Measurements,
    rows: pd.DataFrame,
    fits: dict[float, EnvelopeFit],
    found: Replicates,
    which: int,
) -> QResult:
    """One of the three Q, from replicates of all records, of the nearer half and of the farther."""
    bands_hz, checks, columns = np.array(list(fits)), [], []
    vs_km_s = next(iter(fits.values())).model.green.vs_km_s
    lost = lost_rows(rows)
    halves = len(found.full) // (2 * len(fits))
    answers = found.map(lambda v: _inverse_q(v, np.tile(bands_hz, halves), vs_km_s)[which])
    for i, (frequency_hz, fit) in enumerate(fits.items()):

        def inverse_q(
            masks: Array, fit: EnvelopeFit = fit, f_hz: Array = bands_hz[i : i + 1]
        ) -> Array:
            return _inverse_q(_values(fit, masks, measured.estimator), f_hz, vs_km_s)[which]

        sides = f"within {np.median(fit.km):.0f} km", "beyond"
        checked = halves > 1 and len(fit.km) >= _FEWEST_FOR_A_CHECK
        contrasts = [Contrast("The fit changes with distance", *sides, 0.03)] * checked
        checks.append(BandFit(inverse_q, contrasts, losses(lost, fit.band, frequency_hz)))
        columns += [i, i + len(fits), i + 2 * len(fits)] if checked else [i]
    texts = cautions(checks, answers.map(lambda values: values[:, columns]))
    for i, fit in enumerate(fits.values()):
        if abs(fit.direct_offset) > _MISSED:
            other = _inverse_q(np.column_stack(fit.plain), bands_hz[i], vs_km_s)[which].item()
            texts[i] = (
                "Isotropic scattering misses the envelopes' shape: S has "
                f"{np.exp(fit.direct_offset):.2g} "
                f"times the energy fitted, and with more weight on it Q is {q_text(other)}. "
                f"{texts[i]}"
            ).strip()
    named = replace(measured, method=_PARTS[which])
    return resampled_result(named, rows, answers.map(lambda values: values[:, : len(fits)]), texts)


def _table(found: Replicates, parts: list[QResult], vs_km_s: float) -> pd.DataFrame:
    bands_hz = parts[0].table.frequency_hz.to_numpy()
    shares = found.map(lambda values: np.divide(*_inverse_q(values, bands_hz, vs_km_s)[1:]))
    rows = []
    for i, frequency_hz in enumerate(bands_hz):
        node, albedo = found.estimate(2 * i), shares.estimate(i)
        paths_km = free_path_km(np.clip([node.value, *node.interval], -50, 100))
        row = [frequency_hz, *(part.table.q[i] for part in parts), *paths_km]
        rows.append(
            row + [*np.clip([albedo.value, *albedo.interval], 0, 1), parts[0].table.records[i]]
        )
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def _events(fits: dict[float, EnvelopeFit], vs_km_s: float) -> pd.DataFrame:
    tables = []
    for frequency_hz, fit in fits.items():
        node, absorption = (values[0] for values in fit.each_event(np.ones((1, len(fit.km)), bool)))
        table = {"event": sorted(set(fit.band.event)), "frequency_hz": frequency_hz}
        table["q_intrinsic"] = (
            2 * np.pi * frequency_hz / np.where(absorption > 0, absorption, np.nan)
        )
        table["q_scattering"] = 2 * np.pi * frequency_hz * free_path_km(node) / vs_km_s
        tables.append(pd.DataFrame(table).assign(mean_free_path_km=free_path_km(node)))
    return pd.concat(tables, ignore_index=True)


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
    measured, rows = replace(measured, estimator=estimator), measured.rows
    rows = rows.assign(depth_km=np.sqrt((rows.distance_km**2 - rows.epicentral_km**2).clip(0)))
    if moho_km:
        rows = reject(rows, rows.depth_km > moho_km, f"below the Moho: deeper than {moho_km:g} km")
    rows = _without_doublets(rows)
    used, names = (
        rows[_NARROW.intersection(rows.columns)][usable(rows)],
        ("rt", estimator, measured.evidence),
    )
    if why := too_few(used):
        parts = [
            skip(replace(measured, method=name), rows, why * bool(len(used))) for name in _PARTS
        ]
        empty = pd.DataFrame(columns=_COLUMNS.split(), dtype=float)
        return Medium(*names, empty, parts[0].rows, skipped=parts[0].skipped, parts=tuple(parts))
    model, places = (
        Model(_green(used, vs_km_s, moho_km), used),
        used.groupby("frequency_hz").indices,
    )
    fits, sound = dict[float, EnvelopeFit](), np.flatnonzero(usable(rows))

    def statistic(masks: Array) -> Array:
        halves: dict[int, list[Array]] = {0: [], 1: [], -1: []}
        for f_hz, at in places.items():
            fits[f_hz] = fit = EnvelopeFit(
                rows.take(sound[at]).set_axis(at), model, estimator == "by_event"
            )
            for half in halves if intervals and estimator == "recommended" else (0,):
                side = half * (np.median(fit.km) - fit.km) >= 0
                halves[half].append(_values(fit, masks[:, at] & side, estimator))
            fit.settle()
        return np.hstack(sum(halves.values(), []))

    found = jackknife_at_once(statistic, used, seed, ("event", "site") if intervals else ())
    shifts = np.diag(np.tile(FORMULA_ERRORS, len(fits)))
    found = replace(found, displaced=found.full + np.tile(shifts, len(found.full) // len(shifts)))
    where = (
        f"a crust {moho_km:g} km thick"
        if moho_km
        else "a uniform medium, which takes the coda's leak into the mantle for absorption"
    )
    notes = [f"The model is {where}. Codas end at most {measured.recipe.length_s:g} s after S."]
    ends_s = direct_lag_s(used.distance_km) + HOP_S * (used.windows + 1)
    if (early := (ends_s < used.distance_km / vs_km_s).mean()) > 0.5:
        notes.append(
            f"{early:.0%} of the codas end before twice the S time. They may still be Lg, whose "
            "quick decay lowers both Q; use longer codas if the records allow."
        )
    whole = found.map(lambda values: values[:, : 2 * len(fits)])
    if lost := [f"{f_hz:g}" for f_hz, node in zip(fits, whole.full[::2]) if np.isnan(node)]:
        ends = "{:.0f} to {:.0f} km".format(*np.exp(LOG_PATHS[[0, -1]]))
        notes.append(f"At {', '.join(lost)} Hz no mean free path from {ends} fits best.")
    parts = [_part(measured, rows, fits, found, which) for which in range(3)]
    parts = [replace(part, notes=(*notes, *part.notes)) for part in parts]
    details = {"events": _events(fits, vs_km_s)} if estimator == "by_event" else {}
    return Medium(
        *names,
        _table(whole, parts, vs_km_s),
        rows,
        tuple(notes),
        details,
        "",
        tuple(parts),
        fits,
        whole,
        seed,
    )
