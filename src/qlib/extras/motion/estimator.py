"""One model of ground motion from a folder of recordings, with its intervals and its test."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise, product
from math import ceil, floor
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from qlib.core.arrays import Array
from qlib.core.errors import require_density, require_velocity
from qlib.core.measurements import EXPLOSIONS, Measurements, require_method
from qlib.core.methods import colour_of
from qlib.core.q.decay import require_hinges
from qlib.core.rejections import reject, usable, why_unusable
from qlib.core.result import Result, labels_of
from qlib.core.statistics.resample import Jackknife, Replicates, few_units_note
from qlib.core.words import counted
from qlib.extras.motion.joint import REFERENCE_MW, JointFit, Parts
from qlib.extras.motion.model import MotionModel, Setting, measure_of
from qlib.extras.motion.tested import errors_of, flatfile, with_predictions

_PART_COLUMNS = ["part", "value", "low", "high"]
_STRESS = f"ln stress at Mw {REFERENCE_MW:g} (MPa)"
_FEWEST, _FEWEST_BANDS = 3, 3
_LEAST_SHARE = 0.1  # of the records, on each side of a hinge
_BIASED, _WIDE = 0.3, 0.9  # in ln
_KAPPA_NEEDS_HZ = 15.0
_REFERENCE_KM = 10.0  # or the nearest record, if that is farther


@dataclass(frozen=True, repr=False)
class MotionResult(Result):
    """The parts of the model, with their intervals, in ``table``.

    Attributes
    ----------
    model : MotionModel or None
        None if the data cannot serve.
    motions : pandas.DataFrame
        The rows of motions.csv. The observed peaks are there even without a model.
    details : dict of pandas.DataFrame
        "errors" in events left out; the "events", with Mw and stress; and the
        "replicates" of the parts, which show their trade-offs.
    """

    model: MotionModel | None = None
    motions: pd.DataFrame = field(default_factory=pd.DataFrame)
    refits: tuple[MotionModel, ...] = ()

    def curves(self, mw: Sequence[float] = (), distances_km: Sequence[float] = ()) -> pd.DataFrame:
        """Median PGA, PGV and PSA at 0.2 and 1 s at an average site, and that median's interval.

        By default the magnitudes and distances span the model's range.
        """
        if not (model := self.model) or (errors := self.details["errors"]).empty:
            return pd.DataFrame()
        periods_s = errors.period_s[(errors.measure != "psa") | errors.period_s.isin([0.2, 1])]
        (near_km, far_km), (least, most) = model.distance_range_km, model.mw_range
        usual_km = sorted({*np.geomspace(near_km, far_km, 5), *model.hinges_km})
        usual_mw = np.unique(np.linspace(least, most, 3).round(1))
        places = list(product(list(mw) or usual_mw, list(distances_km) or usual_km))
        peaks = [[own.medians(*at, "", periods_s) for at in places] for own in self.refits]
        kinds = self.details["replicates"].left_out.to_numpy()
        medians = np.exp(_with_intervals(Replicates(np.log(peaks).reshape(len(kinds), -1), kinds)))
        keys = [(*at, measure_of(period_s), period_s) for at in places for period_s in periods_s]
        table = pd.DataFrame(keys, columns=["mw", "distance_km", "measure", "period_s"])
        return table.join(medians.rename(columns={"value": "median"}))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its rows of motions.csv."""
        return {"motions": self.motions}

    def _answer(self) -> str:
        text = str(self.model).removeprefix(f"A model of ground motion ({self.evidence}) ")
        errors = self.details["errors"]
        if len(errors):
            text += (
                f". In events left out, ln of the peaks is off by {errors.bias.min():+.2f} to "
                f"{errors.bias.max():+.2f}, and scatters by {errors.sigma.max():.2f} at most"
            )
        cautions = [note.removesuffix(".") for note in self.notes if note.startswith("Caution")]
        return ". ".join([text, *cautions])

    def plot(self, ax: Any = None) -> Any:
        """Draw the bias and the scatter of PSA in events left out. Returns the axes."""
        ax, colour = self._axes(ax), colour_of(self.method)
        psa = self.details["errors"].query("measure == 'psa'")
        ax.axhline(0, c="k", lw=0.5)
        ax.fill_between(psa.period_s, psa.bias_low, psa.bias_high, color=colour, alpha=0.2, lw=0)
        ax.plot(psa.period_s, psa.bias, "o-", c=colour, label="bias")
        ax.plot(psa.period_s, psa.sigma, "k-", label="whole scatter")
        ax.plot(psa.period_s, psa.within_events, "k--", label="scatter within events")
        ax.plot(psa.period_s, psa.between_events, "k:", label="scatter between events")
        ax.set(xscale="log", xlabel="Period (s)", ylabel="ln(observed / predicted)")
        return ax


def _offered(rows: pd.DataFrame) -> pd.DataFrame:
    blasts = rows["type"].str.contains(EXPLOSIONS, case=False, na=False)
    rows = reject(rows, blasts, "explosion: the model's source is an earthquake")
    bands = pd.Series(usable(rows), rows.index).groupby(rows.record).transform("sum")
    return reject(rows, bands < _FEWEST_BANDS, f"band too narrow: under {_FEWEST_BANDS} are usable")


def why_not(measured: Measurements) -> str:
    """Why these measurements can give no model; empty if they can."""
    rows = _offered(measured.rows)
    used = rows[usable(rows)]
    if used.empty:
        return why_unusable(rows)
    events, sites = used.event.nunique(), used.site.nunique()
    if min(events, sites) < _FEWEST:
        return (
            f"A model needs {_FEWEST} events and {_FEWEST} stations, to part source from site and "
            f"to be tested. These data have {counted(events, 'event')} at "
            f"{counted(sites, 'station')}."
        )
    return ""


def _path_duration(records: pd.DataFrame, source_s: Array) -> Array:
    """The a and b, neither negative, that fit ln(duration) = ln(1/fc + a + b R)."""
    logs, km = np.log(records.duration_s.to_numpy()), records.distance_km.to_numpy()
    return optimize.least_squares(
        lambda path: logs - np.log(source_s + path[0] + path[1] * km), [1, 0.05], bounds=(0, np.inf)
    ).x


def _model(used: pd.DataFrame, keep: Array, parts: Parts, known: dict[str, Any]) -> MotionModel:
    """The model that the kept rows give; it has only their stations. The rest is ``known``."""
    kept = set(used.station[keep])
    amplifications = np.exp(parts.log_site).round(4).reshape(len(parts.kappa0_s), -1).tolist()
    stations = {
        name: {"kappa0_s": float(kappa0_s), "amplification": own}
        for name, kappa0_s, own in zip(np.unique(used.station), parts.kappa0_s, amplifications)
        if name in kept
    }
    model = MotionModel(
        **known,
        reference_mw=REFERENCE_MW,
        stress_mpa=np.exp(parts.log_stress_mpa).item(),
        log_stress_per_mw=parts.log_stress_per_mw.item(),
        exponents=parts.exponents.tolist(),
        inverse_q0=parts.inverse_q0.item(),
        q_exponent=parts.q_exponent.item(),
        kappa0_s=float(np.mean([site["kappa0_s"] for site in stations.values()])),
        path_duration_s=0.0,
        path_duration_s_per_km=0.0,
        stations=stations,
    )
    records = used[keep].drop_duplicates("record")
    path = _path_duration(records, 1 / model.corner_hz(records.mw.to_numpy())).round(5).tolist()
    return replace(model, path_duration_s=path[0], path_duration_s_per_km=path[1])


def _shared_parts(model: MotionModel) -> dict[str, float]:
    edges_km = [model.distance_range_km[0], *model.hinges_km, model.distance_range_km[1]]
    spans = (f"Spreading exponent, {near:.0f}–{far:.0f} km" for near, far in pairwise(edges_km))
    return {
        _STRESS: np.log(model.stress_mpa),
        "Rise of ln stress with Mw": model.log_stress_per_mw,
        **dict(zip(spans, model.exponents)),
        "1000 / Q₀": 1e3 * model.inverse_q0,
        "n in Q₀ fⁿ": model.q_exponent,
        "Mean κ₀ (ms)": 1e3 * model.kappa0_s,
        "Path duration at 0 km (s)": model.path_duration_s,
        "Path duration for each 100 km (s)": 100 * model.path_duration_s_per_km,
    }


def _with_intervals(values: Replicates) -> pd.DataFrame:
    rows = [(one.value, *one.interval) for one in values.estimates()]
    return pd.DataFrame(rows, columns=_PART_COLUMNS[1:])


def _notes(
    model: MotionModel, used: pd.DataFrame, errors: pd.DataFrame, dropped: list
) -> list[str]:
    notes = [
        "The parts trade off, so use them only together. The model holds for the magnitudes and "
        "distances that were fitted, and says nothing of large faults or of nonlinear soil."
    ]
    if dropped:
        notes.append(
            f"Too few records lie on one side of a hinge at {dropped[0]:g} km; it is left out."
        )
    if model.top_hz < _KAPPA_NEEDS_HZ:
        notes.append(
            f"Caution: the records end at {model.top_hz:g} Hz, so κ₀ is not resolved, and neither "
            "PGA nor PGV is given."
        )
    if model.inverse_q0 <= 0:
        notes.append("Caution: 1/Q is not positive, so the model must not be carried farther out.")
    if errors.empty:
        notes.append("Caution: too few peaks stand above the noise to test the model.")
    elif errors.bias.abs().max() > _BIASED or errors.sigma.max() > _WIDE:
        notes.append("Caution: it predicts some peaks poorly, so read the table of errors.")
    return notes + few_units_note(used)


def ground_motion(
    measured: Measurements,
    *,
    hinges_km: Sequence[float] = (50,),
    vs_km_s: float = 3.5,
    density_kg_m3: float = 2800.0,
    seed: int = 0,
) -> MotionResult:
    """Fit stress, spreading, Q(f), κ₀, amplification and duration together, and test the result.

    Each event's peaks are predicted by random vibration theory from the fit without that event;
    only its Mw is taken from the fit of all. Of over 40 events, a random group is left out at once.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `Shaking`.
    hinges_km : sequence of float
        Distances at which the spreading may change, in km. One needs a tenth of the records on
        each side.
    vs_km_s : float
        The S velocity, in km/s.
    density_kg_m3 : float
        The density at the sources, in kg/m³.
    seed : int
        Groups events and stations for resampling.

    Returns
    -------
    MotionResult
    """
    require_method(measured, "ground_motion")
    require_velocity(vs_km_s=vs_km_s)
    require_density(density_kg_m3)
    require_hinges(hinges_km)
    rows = _offered(measured.rows)
    peaks = measured.tables.get("peaks", rows[:0].assign(period_s=np.nan))
    peaks = peaks[usable(peaks)]
    if why := why_not(measured):
        rows = reject(rows, True, f"method skipped: {why}")
        table = pd.DataFrame(columns=_PART_COLUMNS)
        return MotionResult(*labels_of(measured), table, rows, skipped=why, motions=flatfile(peaks))
    used = rows[usable(rows)].reset_index(drop=True)
    km = used.drop_duplicates("record").distance_km
    hinges = [float(at) for at in hinges_km if _LEAST_SHARE <= (km < at).mean() <= 1 - _LEAST_SHARE]
    setting = Setting(vs_km_s, density_kg_m3, max(_REFERENCE_KM, float(km.min() // 1)), hinges)
    fit, jackknife = JointFit.of(used, setting), Jackknife.of(used, seed)
    whole = fit.solve(jackknife.masks[0])
    mw = pd.Series(whole.mw, np.unique(used.event))
    used["mw"] = used.event.map(mw)
    known = asdict(setting) | {
        "evidence": measured.evidence,
        "mw_range": [floor(10 * mw.min()) / 10, ceil(10 * mw.max()) / 10],
        "distance_range_km": [floor(10 * km.min()) / 10, ceil(km.max())],
        "top_hz": float(measured.tables["peaks"].top_hz.median()),
        "frequencies_hz": np.unique(used.frequency_hz).tolist(),
    }
    models = [_model(used, keep, fit.solve(keep, whole), known) for keep in jackknife.masks]
    without = {
        event: model
        for model, keep, kind in zip(models, jackknife.masks, jackknife.kinds)
        for event in (used.event[~keep].unique() if kind == "event" else ())
    }
    motions = flatfile(with_predictions(peaks.assign(mw=peaks.event.map(mw)), without))
    errors = errors_of(motions)
    stored = errors.round(4).astype(object).where(errors.notna(), None).to_dict("records")
    replicates = pd.DataFrame(map(_shared_parts, models))
    table = _with_intervals(jackknife.holding(replicates)).assign(part=replicates.columns)
    table.loc[table.part.str.contains("duration"), "low"] = table.low.clip(0)
    table = table.round(6)
    stress_mpa = np.exp(whole.log_stresses_mpa)
    events = pd.DataFrame({"event": mw.index, "mw": mw.array, "stress_mpa": stress_mpa})
    details = {
        "errors": errors,
        "events": events.join(used.groupby("event").magnitude.first(), on="event"),
        "replicates": replicates.assign(left_out=jackknife.kinds),
    }
    rows = rows.assign(residual=pd.Series(fit.residuals(whole), rows.index[usable(rows)]))
    return MotionResult(
        *labels_of(measured),
        table[_PART_COLUMNS],
        rows,
        tuple(_notes(models[0], used, errors, [at for at in hinges_km if at not in hinges])),
        details,
        model=replace(models[0], errors=stored),
        motions=motions,
        refits=tuple(models),
    ).described(
        measured,
        "Sources, spreading, Q and sites were fitted together to the spectra of the whole S train, "
        "and each event's peaks were predicted by random vibration theory from the fit without "
        "that event (Boore, 2003).",
        f"an S velocity of {vs_km_s:g} km/s",
        f"a density of {density_kg_m3:g} kg/m³",
        *(f"a hinge in the spreading at {at:g} km" for at in hinges),
    )
