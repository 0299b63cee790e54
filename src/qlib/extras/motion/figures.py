"""Figures of kappa, and of the model of ground motion: its trade-offs, predictions and errors."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.style import label_outer, new_figure, nothing, plain, styled
from qlib.core.methods import BLACK, BLUE, CYCLE, GREY, ORANGE, colour_of
from qlib.extras.motion.estimator import MotionResult
from qlib.extras.motion.kappa import KappaResult
from qlib.records.record import Record

_MOST_LABELS = 60
_UNTESTED = "too few peaks stand above the noise."
_UNITS = {"pga": "m/s²", "pgv": "m/s", "psa": "m/s²"}


@styled
def kappa_lines(record: Record | None, results: Sequence[KappaResult]) -> Figure:
    """One record's spectrum, band and line, for each result.

    Parameters
    ----------
    record : Record or None
    results : sequence of KappaResult
    """
    ran = [result for result in results if not result.skipped]
    if not ran or record is None:
        return nothing(results[0].skipped or "no record is usable.")
    figure, axes = new_figure(record.evidence, len(ran), 2, (3.4, 2.7))
    for ax, result in zip(axes, ran):
        rows = result.rows[result.rows.event == record.pair.event.name]
        result.draw_record(ax, rows.record[rows.station == record.pair.station].min())
        ax.set_title(f"{result.title}: {ax.get_title()}")
    figure.suptitle(plain(record), size=9)
    return figure


@styled
def kappa_paths(results: Sequence[KappaResult]) -> Figure:
    """Each record's kappa, less its station's κ₀, against distance or lapse time.

    Parameters
    ----------
    results : sequence of KappaResult
    """
    if not (ran := [result for result in results if not result.skipped]):
        return nothing(results[0].skipped)
    figure, axes = new_figure(ran[0].evidence, len(ran), 2, (3.4, 2.7), sharey=True)
    for ax, result in zip(axes, ran):
        records, path = result.details["records"], result.details["path"].iloc[0]
        of_coda = result.method == "kappa_coda"
        x = records.time_s if of_coda else records.distance_km
        ax.plot(x, 1e3 * records.path_kappa_s, "o", c=colour_of(result.method), ms=2.5, mew=0)
        ends, ends_s = np.array([0, x.max()]), np.array([0, records.time_s.max()])
        limits = (
            1e3 * inverse_q * ends_s for inverse_q in (path.inverse_q_low, path.inverse_q_high)
        )
        ax.fill_between(ends, *limits, color=BLACK, alpha=0.12, lw=0)
        ax.plot(ends, 1e3 * path.inverse_q * ends_s, c=BLACK)
        ax.set(
            title=result.title, xlabel="Lapse time (s)" if of_coda else "Hypocentral distance (km)"
        )
    axes[0].set_ylabel("κ − κ₀ (ms)")
    return figure


@styled
def kappa_stations(results: Sequence[KappaResult], truth: dict[str, float] | None = None) -> Figure:
    """κ₀ of each station, with its interval.

    Parameters
    ----------
    results : sequence of KappaResult
    truth : dict, optional
        A twin's κ₀ in s, by station.
    """
    if not (ran := [result for result in results if not result.skipped]):
        return nothing(results[0].skipped)
    figure, (ax,) = new_figure(ran[0].evidence, panel_in=(7.2, 3.4))
    for i, result in enumerate(ran):
        result.plot(ax, 0.25 * (i - (len(ran) - 1) / 2))
    if truth:
        ax.plot(
            list(truth), 1e3 * np.array(list(truth.values())), "_", c=BLACK, ms=14, label="true"
        )
    ax.set_xticks(ax.get_xticks()[:: 1 + len(ran[0].table) // _MOST_LABELS])
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _name(measure: str, period_s: float) -> str:
    return f"PSA at {period_s:g} s" if measure == "psa" else measure.upper()


@styled
def trade_offs(result: MotionResult) -> Figure:
    """How stress, near spreading, 1/Q and κ₀ move together when an event or a station is left out.

    Parameters
    ----------
    result : MotionResult
    """
    if result.skipped:
        return nothing(result.skipped)
    replicates = result.details["replicates"]
    names = [replicates.filter(like=part).columns[0] for part in ("MPa", "Spreading", "1000", "κ₀")]
    figure, axes = new_figure(result.evidence, 6)
    for ax, (x, y) in zip(axes, combinations(names, 2)):
        whole = replicates.loc[0, [x, y]].astype(float)
        for kind, label, colour in (("event", "an event", BLUE), ("site", "a station", ORANGE)):
            own = replicates.loc[replicates.left_out == kind, [x, y]]
            # Leaving out one of n moves a fit by only 1/√n of its error.
            spread = whole + (own - whole) * np.sqrt(len(own) - 1)
            ax.plot(spread[x], spread[y], "o", c=colour, ms=3, label=f"without {label}")
        ax.plot(*whole, "+", c=BLACK, ms=10, label="all data")
        ax.set(xlabel=x, ylabel=y)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@styled
def motion_curves(curves: pd.DataFrame, evidence: str) -> Figure:
    """Median peaks at an average site against distance, with the 95% interval of that median.

    Parameters
    ----------
    curves : pandas.DataFrame
        From `MotionResult.curves`.
    evidence : str
    """
    if curves.empty:
        return nothing("these data give no model that could be tested.")
    panels = curves.groupby(["measure", "period_s"], dropna=False)
    figure, axes = new_figure(evidence, len(panels), 2, (3.4, 2.6), sharex=True)
    label_outer(axes, "Hypocentral distance (km)", "", 2)
    for ax, ((measure, period_s), panel) in zip(axes, panels):
        for (mw, own), colour in zip(panel.groupby("mw"), CYCLE):
            ax.loglog(own.distance_km, own["median"], c=colour, label=f"Mw {mw:g}")
            ax.fill_between(own.distance_km, own.low, own.high, color=colour, alpha=0.2, lw=0)
        ax.set_ylabel(f"{_name(measure, period_s)} ({_UNITS[measure]})")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@styled
def motion_residuals(result: MotionResult) -> Figure:
    """ln(observed / predicted) in events left out, against distance, magnitude and period.

    Parameters
    ----------
    result : MotionResult
    """
    if result.skipped or result.details["errors"].empty:
        return nothing(result.skipped or _UNTESTED)
    motions = result.motions.dropna(subset="predicted")
    motions = motions.assign(off=np.log(motions.observed / motions.predicted))
    errors = result.details["errors"]
    shown_s = errors.period_s.dropna()
    figure, axes = new_figure(result.evidence, 6, 3, (2.7, 2.4), sharey=True)
    for (by_km, by_mw), period_s in zip(
        (axes[:2], axes[3:5]), (shown_s.min(), shown_s[(shown_s - 1).abs().idxmin()])
    ):
        own = motions[motions.period_s == period_s]
        by_km.semilogx(own.distance_km, own.off, "o", c=BLUE, ms=2.5, mew=0)
        by_mw.plot(own.mw, own.off, "o", c=GREY, ms=2.5, mew=0)
        means = own.groupby("event")[["mw", "off"]].mean()
        by_mw.plot(means.mw, means.off, "s", c=BLUE)
        title = _name(own.measure.iloc[0], period_s)
        by_km.set(
            xlabel="Hypocentral distance (km)", ylabel="ln(observed / predicted)", title=title
        )
        by_mw.set(xlabel="Mw", title=f"{title}; squares are events")
        by_km.axhline(0, c=BLACK, lw=0.5)
        by_mw.axhline(0, c=BLACK, lw=0.5)
    result.plot(axes[2]).set(ylabel="", title="PSA")
    axes[5].axis("off")
    axes[5].legend(*axes[2].get_legend_handles_labels(), loc="center")
    return figure
