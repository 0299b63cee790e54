"""Site amplification, a panel a station."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qlib.core.figures.style import MOST_CURVES, legend_beside, new_figure, nothing, plain, styled
from qlib.core.measurements import Measurements
from qlib.core.methods import BLACK, GREY, OLIVE, ORANGE, PINK, SKY, WINE, colour_of
from qlib.core.rejections import usable
from qlib.core.result import Result
from qlib.core.sphere import arc_km, unit_vectors
from qlib.methods.sites.excitation import TRUSTED_KM
from qlib.read.dataset import Dataset

_MOST_PANELS = 48
_FAR = "#F6F3EA"


def station_panels(
    evidence: str,
    weight: pd.Series,
    xlabel: str,
    ylabel: str,
    right_in: float = 0.12,
    **settings: Any,
) -> tuple[Figure, dict[str, Any]]:
    """Panels for the stations in ``weight``'s index, in its order; the heaviest if too many.

    All get the same ``settings``, such as scales and limits. Shared axes would draw far slower.
    """
    stations = weight.index[weight.index.isin(weight.nlargest(_MOST_PANELS).index)]
    if len(weight) > len(stations):
        evidence += f"; {len(stations)} of {len(weight)} stations"
    columns = min(len(stations), 6 if len(stations) > 16 else 3 if len(stations) in (5, 6) else 4)
    figure, axes = new_figure(evidence, len(stations), columns)
    panel_in = (1.55, 1.35) if columns == 6 else (2.1, 1.75)
    width_in = max(panel_in[0] * columns, 6) + 0.65 + right_in
    height_in = panel_in[1] * ceil(len(stations) / columns) + 1.3
    # Fixed margins: a constraint solver takes seconds over dozens of panels.
    figure.set_layout_engine(None)
    figure.set_size_inches(width_in, height_in)
    figure.subplots_adjust(
        0.7 / width_in, 0.62 / height_in, 1 - right_in / width_in, 1 - 0.7 / height_in, 0.1, 0.26
    )
    figure.supxlabel(xlabel, y=0.16 / height_in)
    figure.supylabel(ylabel, x=0.08 / width_in)
    for i, (station, ax) in enumerate(zip(stations, axes)):
        ax.set(**settings)
        ax.set_title(plain(station), y=1, pad=2, size=8)
        lowest = i >= len(stations) - columns
        ax.tick_params(labelsize=7.5, labelleft=i % columns == 0, labelbottom=lowest)
    return figure, dict(zip(stations, axes))


def _places(dataset: Dataset, reference: str) -> pd.DataFrame:
    """The stations by their ``km`` from the reference, if that is one, and then by depth."""
    places = dataset.stations.set_index("station")
    points = unit_vectors(places.latitude, places.longitude)
    known = reference in places.index
    km = arc_km(points, points[places.index.get_loc(reference)]) if known else np.nan
    site_and_depth = pd.Series({p.station: (p.site, p.preference[0]) for p in dataset.pairs})
    return places.assign(km=km, order=site_and_depth).sort_values(["km", "order"])


def _mark_place(ax: Any, place: pd.Series) -> None:
    if np.isfinite(place.km):
        ax.title.set_text(f"{plain(place.name)}, {place.km:.{int(place.km < 10)}f} km")
    if place.km > TRUSTED_KM:
        ax.set_facecolor(_FAR)


def _colour(result: Result) -> str:
    """One for each kind of curve, in every figure."""
    if result.method == "hvsr":
        return colour_of("coda_factorisation" if "scatter" in result.rows else "ssr")
    if "through" in result.table:  # corrected for its reference
        return PINK
    if "factor" in result.table:  # corrected for excitation
        return ORANGE
    if result.method == "coda_factorisation" and result.estimator == "paper":
        return WINE
    return colour_of(result.method)


def _true_curve(truth: Mapping[str, Any], station: str, reference: str) -> np.ndarray:
    sites = truth["sites"]
    if reference in sites:
        return np.array(sites[station]) / sites[reference]
    average = np.median if reference == "median" else np.mean
    return np.array(sites[station]) / np.exp(average(np.log(list(sites.values())), axis=0))


@styled
def site_curves(
    results: Mapping[str, Result],
    truth: Mapping[str, Any] | None = None,
    ylabel: str = "",
    *,
    dataset: Dataset | None = None,
) -> Figure:
    """Amplification with 95% intervals, by label; the first result's single events are grey.

    Of more than three results, the first two have their intervals drawn. Of more than 48
    stations, those with most events show.

    Parameters
    ----------
    results : mapping of SiteResult
        By label.
    truth : mapping
        A twin's ``Dataset.truth``.
    ylabel : str
        By default it names the reference.
    dataset : Dataset, optional
        Puts the panels in order of distance from the reference, and then of depth.
    """
    shown = {label: result for label, result in results.items() if len(result.table)}
    if not shown:
        return nothing(next(iter(results.values())).skipped)
    first = next(iter(shown.values()))
    tables = pd.concat([result.table for result in shown.values()])
    reference = first.table.reference.iloc[0]
    named = f"the {reference} of all stations" if reference in ("mean", "median") else reference
    ylabel = ylabel or (
        "H/V" if reference == "vertical" else plain(f"Amplification relative to {named}")
    )
    events = tables.groupby("station").events.max()
    places = _places(dataset, reference).join(events, how="inner") if dataset else None
    low, high = np.percentile(tables.amplification, [0.3, 99.9])
    figure, panels = station_panels(
        first.evidence,
        events if places is None else places.events,
        "Frequency (Hz)",
        ylabel,
        xscale="log",
        yscale="log",
        xlim=(tables.frequency_hz.min() / 1.15, tables.frequency_hz.max() * 1.15),
        ylim=(min(low / 1.5, 0.4), max(high * 1.5, 3)),
    )
    usual = [_colour(result) for result in shown.values()]
    colours = [(c, SKY, OLIVE)[usual[:i].count(c) % 3] for i, c in enumerate(usual)]
    with_interval = list(shown)[: 2 if len(shown) > 3 else None]
    singles = (
        dict(list(first.details["ratios"].groupby("station"))) if "ratios" in first.details else {}
    )
    handles: dict[str, Any] = dict.fromkeys(shown)
    for station, ax in panels.items():
        ax.axhline(1, c=GREY, lw=0.5)
        if station in singles:
            own = singles[station]
            points = np.column_stack([own.frequency_hz, np.exp(own.log_ratio)])
            lines = [points[rows] for rows in own.groupby("event").indices.values()]
            handles["single events"] = ax.add_collection(
                LineCollection(lines[:MOST_CURVES], colors="#CCC", lw=0.35, zorder=1), False
            )
        for i, ((label, result), colour) in enumerate(zip(shown.items(), colours)):
            curve = result.table[result.table.station == station]
            f_hz = curve.frequency_hz.to_numpy(float)
            marker = "o" if result.method == "residual" else ""
            style = {"marker": marker, "ms": 2.5, "lw": 1.2 if label in with_interval else 0.8}
            # The first lies on top.
            (handles[label],) = ax.plot(f_hz, curve.amplification, c=colour, zorder=9 - i, **style)
            if label in with_interval:
                ax.fill_between(f_hz, curve.low, curve.high, color=colour, alpha=0.22, lw=0)
        if truth and "sites" in truth:
            true = truth["frequency_hz"], _true_curve(truth, station, reference)
            (handles["truth"],) = ax.plot(*true, "--", c=BLACK, lw=0.7, zorder=10)
        if places is not None:
            _mark_place(ax, places.loc[station])
    if places is not None and places.km.max() > TRUSTED_KM:
        handles[f"over {TRUSTED_KM:g} km from the reference"] = Patch(fc=_FAR, ec=GREY, lw=0.5)
    columns = 5 if len(panels) > 16 else 3
    figure.legend(handles.values(), map(plain, handles), loc="upper center", ncols=columns)
    return figure


@styled
def site_agreement(pairs: pd.DataFrame, evidence: str) -> Figure:
    """Our amplification against another program's, from `SiteResult.against`.

    Parameters
    ----------
    pairs : pandas.DataFrame
        A row a station and frequency.
    evidence : str
        The label in its corner, such as "recorded".
    """
    if pairs.empty:
        return nothing("the two tables share no station and frequency.")
    figure, (ax,) = new_figure(evidence, panel_in=(6, 3.8))
    for frequency_hz, band in pairs.groupby("frequency_hz"):
        factor = np.exp(np.sqrt((np.log(band.ours / band.theirs) ** 2).mean()))
        ax.loglog(
            band.theirs, band.ours, "o", label=f"{frequency_hz:g} Hz: RMS factor {factor:.2f}"
        )
    ax.axline((1, 1), (2, 2), c=GREY, zorder=0)
    ax.set(xlabel="Their amplification", ylabel="Ours, from the coda")
    legend_beside(ax)
    return figure


@styled
def pairs_used(measured: Measurements) -> Figure:
    """Which event was usable at which station.

    Parameters
    ----------
    measured : Measurements
    """
    rows = measured.rows.assign(used=usable(measured.rows))
    records = rows.groupby(["event", "station"], as_index=False).used.any()
    (x, events), (y, stations) = (
        pd.factorize(records[name], sort=True) for name in ("event", "station")
    )
    figure, (ax,) = new_figure(
        measured.evidence, panel_in=(7.4, min(7, 1.3 + 0.13 * len(stations)))
    )
    for used, colour, name in (
        (False, GREY, "rejected"),
        (True, colour_of(measured.method), "used"),
    ):
        keep = records.used == used
        ax.plot(x[keep] + 1, y[keep], "s", c=colour, ms=3, label=f"{name} ({keep.sum()})")
    step = 1 + len(stations) // 50
    ax.set_yticks(range(0, len(stations), step), map(plain, stations[::step]), size=7)
    ax.set(xlabel=f"Event, 1 to {len(events)}")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
