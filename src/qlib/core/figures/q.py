"""Q against frequency, and how it moves with the analyst's choices."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.style import label_outer, new_figure, nothing, plain, rejected_points, styled
from qlib.core.methods import (
    BLACK,
    CYCLE,
    INDIGO,
    OLIVE,
    PINK,
    SKY,
    WINE,
    colour_of,
    methods,
    title_of,
)
from qlib.core.q.power_law import fit_power_law
from qlib.core.q.result import QResult

_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (1, 3)))
_EARLIER = (WINE, OLIVE, INDIGO, PINK, SKY)  # no method of direct S, Lg or coda Q has these


def _true_law(ax: Any, f_hz: Any, law: Mapping[str, float], name: str, width: float = 5) -> None:
    label = f"{name}: {law['q0']:.0f} $f^{{{law['n']:.2f}}}$"
    ax.plot(
        f_hz, law["q0"] * f_hz ** law["n"], c=BLACK, alpha=0.16, lw=width, zorder=0, label=label
    )


def _limit_q(ax: Any, tables: pd.DataFrame) -> None:
    """A barely resolved band has an interval without end, which should not set the axis."""
    if (largest := tables.q.max()) > 0:
        ceiling = max(5 * largest, 1.5 * np.nan_to_num(tables.q_low.max()))
        ax.set_ylim(top=min(ax.get_ylim()[1], ceiling))


def _relations(ax: Any, relations: pd.DataFrame, colours: Sequence[str] = ("#777",)) -> None:
    for row, colour, style in zip(relations.itertuples(), cycle(colours), cycle(_STYLES)):
        f_hz = np.array([row.f_min_hz, row.f_max_hz])
        label = f"{row.label}: {row.q0:g} $f^{{{row.n:g}}}$"
        ax.plot(f_hz, row.q0 * f_hz**row.n, c=colour, ls=style, lw=1.1, zorder=1, label=label)


@styled
def q_results(
    results: Sequence[QResult] | Mapping[Any, QResult],
    truth: Mapping[str, Mapping[str, float] | None] | None = None,
    relations: pd.DataFrame | None = None,
) -> Figure:
    """Q against frequency with 95% intervals; arrows are lower bounds.

    A sequence is coloured by method, a mapping by its keys. ``truth`` maps labels to true laws
    (q0, n), and ``relations`` has published ones (label, q0, n, f_min_hz, f_max_hz).

    Parameters
    ----------
    results : sequence or mapping of QResult
    truth : mapping
        True laws, by label.
    relations : pandas.DataFrame
        From `qlib.published.relations`.
    """
    named = list(results.items()) if isinstance(results, Mapping) else [("", r) for r in results]
    shown = [(name, result) for name, result in named if not result.skipped]
    colours = dict(zip((name for name, _ in named), cycle(CYCLE)))
    if not shown:
        return nothing(named[0][1].skipped if named else "there is no result.")
    evidence = shown[0][1].evidence + ("" if relations is None else "; grey lines: published")
    if len(shown) > 2:
        evidence += "; points are set apart sideways"
    figure, (ax,) = new_figure(evidence, panel_in=(6.8, 4.4))
    for i, (name, result) in enumerate(shown):
        shift = 1.015 ** (i - (len(shown) - 1) / 2)
        result.plot(ax, plain(name), colours[name] if name != "" else "", shift)
    tables = pd.concat([result.table for _, result in shown])
    f_hz = np.array([tables.frequency_hz.min() / 1.15, tables.frequency_hz.max() * 1.15])
    true_laws = {name: law for name, law in (truth or {}).items() if law}
    for (name, law), width in zip(true_laws.items(), cycle((5, 3, 1.5))):
        _true_law(ax, f_hz, law, f"true {name}", width)
    if relations is not None:
        limits = (f_hz[0] / 1.2, f_hz[1] * 1.2)
        ends = {name: relations[name].clip(*limits) for name in ("f_min_hz", "f_max_hz")}
        _relations(ax, relations.assign(**ends))
    _limit_q(ax, tables)
    # Two titles that name their coda window are too long to stand side by side.
    columns = 1 if any(result.coda_window for _, result in shown) else 2
    entries = len(figure.legend(loc="outside upper center", ncols=columns).texts)
    figure.set_figheight(figure.get_figheight() + 0.17 * entries / columns)
    return figure


def _single_values(ax: Any, result: QResult) -> None:
    """Each single fit's Q, a little below its band's frequency; grey unless the law takes it."""
    fits = result.details["fits"].query("inverse_q > 0")
    taken = fits.get("in_law", fits.kept)
    x_hz, q = fits.frequency_hz / 1.12, 1 / fits.inverse_q
    style: dict[str, Any] = {"ms": 3, "mew": 0}
    label = f"{taken.sum()} single fits in its law"
    ax.plot(x_hz[taken], q[taken], "o", c=colour_of(result.method), label=label, **style)
    rejected_points(ax, x_hz[~taken], q[~taken], **style)


@styled
def q_panels(
    panels: Mapping[str, Sequence[QResult]],
    truth: Mapping[str, Any] | None = None,
    singles: bool = False,
) -> Figure:
    """Q against frequency in panels with the same axes, each method in its own colour.

    Parameters
    ----------
    panels : mapping
        The results of each panel, by its title. A panel whose results are all skipped is left out.
    truth : mapping
        A data set's ``truth``. Its law "qc" is drawn with the coda, and "qs" with other waves.
    singles : bool
        Whether to draw the single fits of ``paper`` too.
    """
    every = [result for results in panels.values() for result in results]
    served = {title: [r for r in own if not r.skipped] for title, own in panels.items()}
    if not (shown := {title: own for title, own in served.items() if own}):
        return nothing(every[0].skipped if every else "there is no result.")
    columns = 2 if len(shown) == 4 else 3
    size_in = (3.1, 3) if len(shown) > 1 else (5, 3.8)
    figure, axes = new_figure(
        every[0].evidence, len(shown), columns, size_in, sharex=True, sharey=True
    )
    for ax, (title, results) in zip(axes, shown.items()):
        one_method = len({result.method for result in results}) == 1
        for i, result in enumerate(results):
            estimator = result.title.partition(", ")[2] or result.estimator
            label = estimator if one_method else result.title
            label = label if len(results) > 1 else "Q"
            result.plot(ax, label, shift=1.04 ** (i - (len(results) - 1) / 2))
            if singles and "fits" in result.details:
                _single_values(ax, result)
        wave = "qc" if methods()[results[0].method].wave == "coda" else "qs"
        if truth and wave in truth and one_method:
            _true_law(ax, results[0].table.frequency_hz, truth[wave], "true")
        ax.set_title(plain(title))
        ax.legend(loc="upper left", fontsize=7, handlelength=1.2, frameon=True, edgecolor="none")
    _limit_q(ax, pd.concat([result.table for result in every]))
    low, high = ax.get_ylim()
    ax.set_ylim(low, high * (high / low) ** 0.33)  # room for the legends
    label_outer(axes, "Frequency (Hz)", "Q", columns)
    return figure


@styled
def relations(results: Sequence[QResult], table: pd.DataFrame) -> Figure:
    """Our power laws among published ones, with the coda's in a panel of their own.

    A published law whose label starts with the name of one of our methods has its colour.

    Parameters
    ----------
    results : sequence of QResult
    table : pandas.DataFrame
        From `qlib.published.relations`.
    """
    evidence = f"thick lines: {results[0].evidence}; thin lines: published"
    of_coda = table.label.str.lower().str.startswith("coda")
    waves = sorted(set(of_coda) | {methods()[r.method].wave == "coda" for r in results})
    size_in = (4.3 if len(waves) > 1 else 5.6, 5)
    figure, axes = new_figure(evidence, len(waves), panel_in=size_in, sharex=True, sharey=True)
    for ax, coda in zip(axes, waves):
        own = [r for r in results if (methods()[r.method].wave == "coda") == coda]
        for result in own:
            if law := result.power_law:
                f_hz = np.array([law.f_min_hz, law.f_max_hz])
                label = f"{result.title}, this run: {law.q0:.0f} $f^{{{law.n:.2f}}}$"
                colour = colour_of(result.method)
                ax.plot(f_hz, law.at(f_hz), c=colour, lw=4, alpha=0.35, zorder=0, label=label)
        laws, others = table[of_coda == coda], cycle(_EARLIER)
        ours = {title_of(result.method): colour_of(result.method) for result in own}
        _relations(ax, laws, [ours.get(name.split(",")[0]) or next(others) for name in laws.label])
        ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)")
        if len(waves) > 1:
            ax.set_title("Coda" if coda else "Direct waves")
        ax.legend(loc="upper left", bbox_to_anchor=(0, -0.16), handlelength=3)
    axes[0].set_ylabel("Q")
    return figure


@styled
def single_fits(result: QResult, truth: Mapping[str, float] | None = None) -> Figure:
    """The single Q values of a ``paper`` result, with a panel and a power law for each event.

    The two-station method has a panel for each grouping. Six are shown at most: the events with
    most fits, or the groupings whose stations lie farthest apart. Dropped fits are grey, and a
    value that is not positive cannot be drawn. ``truth`` is a true law (q0, n).

    Parameters
    ----------
    result : QResult
    truth : mapping
        A true law.
    """
    if "fits" not in result.details:
        return nothing(result.skipped or "this estimator makes no single fits.")
    fits = result.details["fits"]
    if "event_2" in fits:  # of two events at two stations
        events = fits.event_1 + " and " + fits.event_2
        names = events + "\nat " + fits.station_a + " and " + fits.station_b
        rank = fits.delta_km.groupby(names).first()
    else:
        names = fits.event
        rank = fits.groupby("event").size()
    chosen = sorted(rank.nlargest(6).index)
    columns = 2 if len(chosen) == 4 else 3
    figure, axes = new_figure(
        result.evidence, len(chosen), columns, (3, 2.5), sharex=True, sharey=True
    )
    span_hz = fits.frequency_hz.agg(["min", "max"]).to_numpy()
    colour = colour_of(result.method)
    for ax, name in zip(axes, chosen):
        own = fits[(names == name) & (fits.inverse_q > 0)]
        kept = own[own.kept]
        ax.plot(kept.frequency_hz, 1 / kept.inverse_q, "o", c=colour)
        rejected_points(ax, own.frequency_hz, 1 / own.inverse_q)
        if law := fit_power_law(kept.frequency_hz, 1 / kept.inverse_q):
            ax.plot(
                span_hz, law.at(span_hz), "--", c=colour, label=f"{law.q0:.0f} $f^{{{law.n:.2f}}}$"
            )
        if truth:
            _true_law(ax, span_hz, truth, "true")
        if law or truth:
            ax.legend(loc="upper left")
        ax.set_title(plain(name))
    if not (fits.inverse_q[names.isin(chosen)] > 0).any():
        return nothing("no single fit gives a positive Q.")
    ax.set(xscale="log", yscale="log")
    label_outer(axes, "Frequency (Hz)", "Q", columns)
    return figure


@styled
def sensitivity(laws: pd.DataFrame, x: str, xlabel: str, evidence: str) -> Figure:
    """Q0 and n with their intervals against one choice, from the power laws of `tabulate`.

    Parameters
    ----------
    laws : pandas.DataFrame
        Power laws, a row a variant.
    x : str
        The column of the choice.
    xlabel : str
        Its label.
    evidence : str
        The label in its corner, such as "recorded".
    """
    if laws.q0.isna().all():
        return nothing("no variant gives a power law.")
    figure, axes = new_figure(evidence, 2, panel_in=(3.8, 2.8), sharex=True)
    for (method, estimator), group in laws.groupby(["method", "estimator"], sort=False):
        advised = estimator == "recommended"
        style = {"c": colour_of(method), "mfc": None if advised else "white"}
        for ax, name in zip(axes, ("q0", "n")):
            value, low, high = (group[name + end].astype(float) for end in ("", "_low", "_high"))
            label = title_of(method, estimator)
            ax.plot(group[x], value, "o-" if advised else "s--", label=label, **style)
            ax.fill_between(group[x], low, high, color=style["c"], alpha=0.15, lw=0)
    axes[0].set(yscale="log", xlabel=xlabel, ylabel="Q₀")
    axes[0].set_ylim(laws.q0.min() / 2.5, laws.q0.max() * 2.5)
    axes[1].set(xlabel=xlabel, ylabel="Frequency exponent n")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
