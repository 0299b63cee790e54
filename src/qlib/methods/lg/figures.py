"""Figures of the Lg methods."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from qlib.core.arrays import Array
from qlib.core.figures.records import NO_RECORD, draw_spectrum
from qlib.core.figures.style import label_outer, new_figure, nothing, plain, styled
from qlib.core.measurements import Measurements
from qlib.core.methods import BLUE, GREY, RED, colour_of
from qlib.core.q.result import QResult
from qlib.core.rejections import why_unusable
from qlib.read.dataset import Dataset
from qlib.records.build import load_record
from qlib.records.record import Record

_TAPER_TITLES = {
    "boxcar": "Boxcar",
    "cosine5": "5% cosine",
    "hamming": "Hamming",
    "hann": "Hann",
    "leading10": "10% at the start",
}
_SMOOTHING_HZ = 1.0
_MOST_SPECTRA = 12


def _smoothed(record: Record, measured: Measurements, name: str) -> tuple[Array, Array]:
    """A spectrum's running geometric mean, within the bands that are usable."""
    frequency_hz, amplitude = measured.recipe.spectra(record)[name]
    smooth = uniform_filter1d(np.log(amplitude + 1e-30), round(_SMOOTHING_HZ / frequency_hz[1]))
    used_hz = set(measured.of(record).frequency_hz)
    bands = [band for band in measured.recipe.bands if band.centre_hz in used_hz]
    keep = (frequency_hz >= bands[0].low_hz) & (frequency_hz <= bands[-1].high_hz)
    return frequency_hz[keep], np.exp(smooth[keep])


@styled
def station_spectra(
    measured: Measurements,
    by_distance: bool = False,
    dataset: Dataset | None = None,
    event: str = "",
) -> Figure:
    """One event's Lg at its nearer stations, and beside that at the farther ones too.

    The stations are parted at the widest gap in distance. Twelve are drawn at most.

    Parameters
    ----------
    measured : Measurements
    by_distance : bool
        Whether a scale of distance takes the place of the stations' names.
    dataset : Dataset
        Its spectra are drawn, smoothed over 1 Hz and with their noise; without it, band means.
    event : str
        The event's name; by default the best recorded.
    """
    if (used := measured.used).empty:
        return nothing(why_unusable(measured.rows))
    event = event or used.event.value_counts().sort_index().idxmax()
    used = used[used.event == event]
    if (km := used.groupby("station").epicentral_km.first().sort_values()).empty:
        return nothing(f"no record of the event {event} is usable.")
    km = km.iloc[:: 1 + (len(km) - 1) // _MOST_SPECTRA]
    last_near = np.diff(km).argmax() if len(km) > 1 else 0
    shades = ScalarMappable(Normalize(km.min(), km.max()), colormaps["viridis"])
    figure, (near, every) = new_figure(measured.evidence, 2, panel_in=(4.4, 3.8), sharex=True)
    for i, (station, distance_km) in enumerate(km.items()):
        lg = tuple(
            used.loc[used.station == station, name] for name in ("frequency_hz", "amplitude")
        )
        if dataset and dataset.pairs:
            record = load_record(dataset, event, station)
            lg, noise = (_smoothed(record, measured, name) for name in ("Lg", "noise"))
            if i <= last_near:
                near.loglog(*noise, c=GREY, lw=0.5, label="" if i else "noise before P")
        # Colours by rank tell a subnetwork's stations apart.
        colour = shades.to_rgba(distance_km) if by_distance else shades.cmap(i / len(km))
        label = f"{plain(station)}, {distance_km:.0f} km"
        every.loglog(*lg, "-" if i <= last_near else "--", c=colour, label=label)
        if i <= last_near:
            near.loglog(*lg, c=colour)
    near.set_title(f"Event {plain(event)} at the nearer stations")
    every.set_title("With the farther ones, which are dashed")
    label_outer([near, every], "Frequency (Hz)", "Fourier amplitude of Lg (m)")
    if by_distance:
        figure.colorbar(shades, ax=every, label="Epicentral distance (km)")
    else:
        figure.legend(loc="outside right upper")
    return figure


@styled
def taper_spectra(record: Record | None, measured: Measurements) -> Figure:
    """One Lg window's spectrum under each of the thesis's five tapers, a panel each.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements
    """
    if record is None or measured.of(record).empty:
        return nothing(NO_RECORD)
    figure, axes = new_figure(record.evidence, len(_TAPER_TITLES), sharex=True, sharey=True)
    for ax, (taper, title) in zip(axes, _TAPER_TITLES.items()):
        spectrum = replace(measured.recipe, taper=taper).spectra(record)["Lg"]
        draw_spectrum(ax, record, spectrum, c=colour_of(measured.method), lw=0.6)
        ax.set_title(title)
    label_outer(axes, "Frequency (Hz)", ax.get_ylabel().replace(" of ", "\nof "))
    figure.suptitle(plain(record), size=9)
    return figure


@styled
def two_station_geometry(dataset: Dataset, result: QResult) -> Figure:
    """The grouping whose stations lie farthest apart, along its line.

    Parameters
    ----------
    dataset : Dataset
    result : QResult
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
        arrow = {"arrowstyle": "->", "color": colour_of(result.method)}
        ax.annotate("", (x_km[stop], y), (x_km[start], y), arrowprops=arrow)
        ax.text(
            (x_km[start] + x_km[stop]) / 2, y + 0.12, f"{name}, {length_km:.0f} km", ha="center"
        )
    ax.set(ylim=(-3, 2.8), yticks=[], xlabel="Distance along the line (km)", xmargin=0.08)
    ax.spines["left"].set_visible(False)
    return figure
