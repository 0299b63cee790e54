"""Figures of the Lg methods."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from qlib.core.figures.records import NO_RECORD, draw_spectra
from qlib.core.figures.style import legend_beside, new_figure, nothing, plain, styled
from qlib.core.measurements import Measurements
from qlib.core.measuring.spectra import TAPERS
from qlib.core.palette import BLUE, GREEN, GREY, ORANGE, RED
from qlib.core.q.result import QResult
from qlib.core.rejections import usable, why_unusable
from qlib.read.dataset import Dataset
from qlib.records.record import Record


@styled
def station_spectra(measured: Measurements, by_distance: bool = False) -> Figure:
    """Band amplitudes of the best-recorded event at each station, named or coloured by distance.

    Parameters
    ----------
    measured : Measurements
    by_distance : bool
        Whether to colour by distance.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if measured.used.empty:
        return nothing(why_unusable(measured.rows))
    event = measured.used.event.value_counts().sort_index().idxmax()
    rows = measured.rows[(measured.rows.event == event) & measured.rows.amplitude.notna()]
    figure, (ax,) = new_figure(measured.evidence)
    shades = ScalarMappable(
        Normalize(rows.epicentral_km.min(), rows.epicentral_km.max()), colormaps["viridis"]
    )
    for i, (station, curve) in enumerate(rows.groupby("station")):
        used = curve[usable(curve)]
        colour = shades.to_rgba(curve.epicentral_km.iloc[0])
        style = {"c": colour} if by_distance else {"marker": "osD^v"[i // 7 % 5]}
        ax.loglog(curve.frequency_hz, curve.amplitude, ".:", c=GREY, lw=0.6)
        ax.loglog(
            used.frequency_hz, used.amplitude, label=plain(station) if i < 20 else "", **style
        )
    ax.set(
        xlabel="Frequency (Hz)", ylabel="Fourier amplitude of Lg (m)", title=f"Event {plain(event)}"
    )
    if by_distance:
        figure.colorbar(shades, ax=ax, label="Epicentral distance (km)")
    else:
        legend_beside(ax)
    return figure


@styled
def taper_spectra(record: Record | None, measured: Measurements) -> Figure:
    """One Lg window's spectrum under each of the thesis's five tapers.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    if record is None:
        return nothing(NO_RECORD)
    recipes = {name: replace(measured.recipe, taper=name) for name in TAPERS if name != "cosine10"}
    return draw_spectra(record, {name: r.spectra(record)["Lg"] for name, r in recipes.items()})


@styled
def two_station_geometry(dataset: Dataset, result: QResult) -> Figure:
    """The grouping whose stations lie farthest apart, along its line.

    Parameters
    ----------
    dataset : Dataset
    result : QResult

    Returns
    -------
    matplotlib.figure.Figure
    """
    if result.skipped:
        return nothing(result.skipped)
    best = result.details["groupings"].sort_values("delta_km", kind="stable").iloc[-1]
    km = dataset.records.set_index(["event", "station"]).epicentral_km
    near_1 = km[best.event_1, best.station_a]
    far_1 = km[best.event_1, best.station_b]
    near_2 = km[best.event_2, best.station_b]
    far_2 = km[best.event_2, best.station_a]
    x_km = np.array([0, near_1, near_1 + best.delta_km, near_1 + best.delta_km + near_2])
    figure, (ax,) = new_figure(dataset.evidence, panel_in=(7, 2.5))
    for x, name, marker in zip(
        x_km, (best.event_1, best.station_a, best.station_b, best.event_2), "*^^*"
    ):
        ax.plot(x, 0, marker, ms=11, c=RED if marker == "*" else BLUE)
        ax.annotate(
            plain(name),
            (x, 0),
            (0, 8 if marker == "*" else -16),
            textcoords="offset points",
            ha="center",
        )
    for start, stop, y, name, length_km in (
        (0, 1, 1.1, "d1 near", near_1),
        (0, 2, 2, "d1 far", far_1),
        (3, 2, -1.7, "d2 near", near_2),
        (3, 1, -2.6, "d2 far", far_2),
    ):
        arrow = {"arrowstyle": "->", "color": GREEN if start else ORANGE}
        ax.annotate("", (x_km[stop], y), (x_km[start], y), arrowprops=arrow)
        ax.text(
            (x_km[start] + x_km[stop]) / 2, y + 0.12, f"{name}, {length_km:.0f} km", ha="center"
        )
    ax.set(ylim=(-3, 2.8), yticks=[], xlabel="Distance along the line (km)", xmargin=0.08)
    ax.spines["left"].set_visible(False)
    return figure
