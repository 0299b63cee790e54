"""Kappa of one record, against distance, and by station."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from qlib.core.figures.style import new_figure, nothing, plain, styled
from qlib.core.methods import colour_of
from qlib.core.palette import BLACK
from qlib.extras.motion.kappa import KappaResult
from qlib.records.record import Record

_MOST_LABELS = 60


@styled
def kappa_lines(record: Record | None, results: Sequence[KappaResult]) -> Figure:
    """One record's spectrum, band and line, for each result.

    Parameters
    ----------
    record : Record or None
    results : sequence of KappaResult

    Returns
    -------
    matplotlib.figure.Figure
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

    Returns
    -------
    matplotlib.figure.Figure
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

    Returns
    -------
    matplotlib.figure.Figure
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
