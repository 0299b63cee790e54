"""One record through the steps of coda factorisation, and coda Q of all records."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import fft

from qlib.core.figures.records import NO_RECORD
from qlib.core.figures.style import (
    MOST_CURVES,
    label_outer,
    legend_beside,
    new_figure,
    nothing,
    plain,
    styled,
)
from qlib.core.measurements import Measurements
from qlib.core.measuring.log_grid import GRID_HZ
from qlib.core.measuring.recipe import Window
from qlib.core.palette import BLACK, BLUE, CYCLE, GREY, RED
from qlib.core.rejections import why_unusable
from qlib.methods.factorisation.recipe import Steps
from qlib.methods.factorisation.reliable_band import NOISE_S, ratios_in_time
from qlib.methods.factorisation.wavelet import minimum_phase
from qlib.methods.sites.figures import station_panels
from qlib.records.record import Record


def _of_a_record(
    draw: Callable[[Steps], Figure],
) -> Callable[[Record | None, Measurements], Figure]:
    def wrapper(record: Record | None, measured: Measurements) -> Figure:
        if record is None:
            return nothing(NO_RECORD)
        figure = draw(measured.recipe.steps(record))
        figure.suptitle(plain(record), size=9)
        return figure

    wrapper.__name__ = draw.__name__
    wrapper.__doc__ = draw.__doc__
    return styled(wrapper)


def _draw_ratios(ax: Any, steps: Steps) -> None:
    limit = steps.min_snr
    top_hz = steps.record.usable_range_hz(steps.codes)[1]
    for time_s, f_hz, ratios in ratios_in_time(
        steps.record, steps.codes, steps.coda.start_s, steps.levels.noise
    ):
        half_s = 1 / f_hz[0]  # windows hold four cycles, and overlap by half
        edges_s = np.append(time_s - half_s, time_s[-1] + half_s)
        edges_hz = np.append(f_hz, f_hz[-1] * 2 ** (1 / 12))
        mesh = ax.pcolormesh(
            edges_s,
            edges_hz / 2 ** (1 / 24),
            ratios.T,
            rasterized=True,
            norm=LogNorm(limit, 1000 * limit),
            cmap=colormaps["Blues"].with_extremes(under=RED),
        )
    corner = (steps.coda.start_s, steps.band.low_hz)
    height_hz = steps.band.high_hz - steps.band.low_hz
    ax.add_patch(Rectangle(corner, steps.coda.length_s, height_hz, fill=False, ec=BLACK, lw=1.2))
    ax.set(
        yscale="log",
        ylim=(GRID_HZ[0], min(top_hz * 1.2, GRID_HZ[-1])),
        xlabel="Time after the origin (s)",
    )
    ax.set(
        ylabel="Frequency (Hz)",
        title=f"Red is under {limit:g} times the noise; the box is the part used",
    )
    ax.figure.colorbar(
        mesh, ax=ax, label="Weakest component over its noise", extend="min", pad=0.01
    )


@_of_a_record
def reliable_band(steps: Steps) -> Figure:
    """One record's coda against its noise: in time, in frequency, and in both.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    record = steps.record
    count = len(steps.codes)
    figure, (trace, middle, both) = new_figure(record.evidence, 3, 1, (8, 2.35))
    time_s = record.time_s
    code = steps.codes[0]
    noise_s = Window(*record.noise_span_s(steps.codes, NOISE_S))
    shown = (time_s >= noise_s.start_s) & (time_s <= steps.coda.start_s + 180)
    trace.plot(time_s[shown], 1e6 * record.samples[code][shown], c=BLACK, lw=0.3)
    for window, colour, name in ((noise_s, GREY, "noise"), (steps.coda, RED, "coda")):
        trace.axvspan(window.start_s, sum(window), color=colour, alpha=0.25, lw=0, label=name)
    trace.set(xlabel="Time after the origin (s)", ylabel=f"{code} (µm/s)", xmargin=0)
    trace.legend(loc="upper right")
    axes = middle.get_subplotspec().subgridspec(1, count).subplots(sharey=True, squeeze=False)[0]
    middle.remove()
    shown = record.usable_range_hz(steps.codes)[1] >= GRID_HZ
    for ax, code, noise, coda in zip(axes, steps.codes, *steps.levels):
        ax.loglog(GRID_HZ[shown], coda[shown], c=RED, label="weakest coda window")
        ax.loglog(GRID_HZ[shown], noise[shown], c=GREY, label="noise + 1σ")
        ax.loglog(GRID_HZ[shown], steps.min_snr * noise[shown], ":", c=BLACK, label="threshold")
        ax.axvspan(*steps.band, color=BLUE, alpha=0.08, lw=0, label="reliable band")
        ax.set(title=code, xlabel="Frequency (Hz)")
    axes[0].set_ylabel("Velocity density (m/s/√Hz)")
    legend_beside(axes[-1])
    _draw_ratios(both, steps)
    return figure


@_of_a_record
def qc_fits(steps: Steps) -> Figure:
    """The decay of one record's coda energy in up to six of its bands.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    chosen = [
        steps.decays[i] for i in np.unique(np.linspace(0, len(steps.decays) - 1, 6).astype(int))
    ]
    figure, axes = new_figure(steps.record.evidence, len(chosen), sharex=True)
    for ax, decay in zip(axes, chosen):
        y = (decay.y - decay.y.mean()) / np.log(10)
        ax.plot(decay.time_s, y, "o", c=RED, ms=2, mew=0)
        ax.plot(decay.time_s, np.polyval(np.polyfit(decay.time_s, y, 1), decay.time_s), c=BLACK)
        answer = (
            f"Qc = {1 / decay.inverse_q:.0f}" if decay.inverse_q > decay.error else "unresolved"
        )
        ax.set_title(f"{decay.frequency_hz:.3g} Hz: {answer}")
    label_outer(axes, "Lapse time (s)", "log₁₀ energy,\ncorrected for spreading")
    return figure


@_of_a_record
def qc_model(steps: Steps) -> Figure:
    """One record's coda Q by band, and the polynomial through it, each with one deviation.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, (ax,) = new_figure(steps.record.evidence, panel_in=(5.4, 3.4))
    f_hz, value, error = np.array([(d.frequency_hz, d.inverse_q, d.error) for d in steps.decays]).T
    good = value > error
    grid_hz = GRID_HZ[steps.inside]
    ax.vlines(f_hz[good], 1 / (value + error)[good], 1 / (value - error)[good], BLACK, lw=0.7)
    ax.loglog(f_hz[good], 1 / value[good], "o", c=BLACK, label="bands that decay")
    q = steps.model.at(grid_hz)
    ax.plot(grid_hz, q, c=RED, label=f"polynomial of degree {len(steps.model.coefficients) - 1}")
    ax.fill_between(
        grid_hz, *(steps.model.at(grid_hz, k) for k in (-1, 1)), color=RED, alpha=0.2, lw=0
    )
    ax.set(xlabel="Frequency (Hz)", ylabel="Coda Q", ylim=(q.min() / 3, q.max() * 2))
    ax.legend()
    return figure


@styled
def qc_by_station(measured: Measurements) -> Figure:
    """The coda Q models of single records, and their median, at each station.

    Parameters
    ----------
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    if (used := measured.used).empty:
        return nothing(why_unusable(measured.rows))
    figure, panels = station_panels(
        measured.evidence, used.groupby("station").event.nunique(), "Frequency (Hz)", "Coda Q"
    )
    for station, ax in panels.items():
        own = used[used.station == station]
        lines = [rows[["frequency_hz", "qc"]].to_numpy() for _, rows in own.groupby("event")]
        singles = ax.add_collection(LineCollection(lines[:MOST_CURVES], colors=GREY, lw=0.4))
        (median,) = ax.plot(own.groupby("frequency_hz").qc.median(), c=RED)
    low, high = np.percentile(used.qc, [1, 99.5])
    ax.set(xscale="log", yscale="log", ylim=(low / 1.5, high * 1.5))
    ax.set_xlim(used.frequency_hz.min() / 1.1, used.frequency_hz.max() * 1.1)
    figure.legend([singles, median], ["single records", "median"], loc="upper center", ncols=2)
    return figure


def _draw_time(axes: list[Any], steps: Steps) -> None:
    record = steps.record
    code = steps.codes[0]
    sections = scipy.signal.butter(2, steps.band, "bandpass", fs=record.rate_hz, output="sos")
    for ax, samples, title, unit in (
        (axes[0], record.window(code, *steps.coda)[0], f"Coda, {code}", "µm/s"),
        (axes[1], steps.stationary[0], "Made stationary", "µm"),
    ):
        time_s = steps.coda.start_s + np.arange(len(samples)) / record.rate_hz
        ax.plot(time_s, 1e6 * scipy.signal.sosfiltfilt(sections, samples), c=BLACK, lw=0.3)
        ax.set(title=title, xlabel="Lapse time (s)", ylabel=unit)
    lag_s = steps.spectra.lag_s
    for correlation in steps.spectra.autocorrelations[0]:
        axes[2].plot(lag_s, correlation / correlation[0], lw=0.4)
    axes[2].plot(
        lag_s,
        scipy.signal.windows.parzen(2 * len(lag_s) - 1)[len(lag_s) - 1 :],
        "--",
        c=BLACK,
        label="Parzen window",
    )
    axes[2].set(title="Three autocorrelations", xlabel="Lag (s)")
    axes[2].legend()


def _draw_pulse(ax: Any, steps: Steps) -> None:
    time_s, pulse = steps.source_time_function()
    # Shown to a few times the width of a box of the same height and area.
    shown = time_s <= max(5 * pulse.sum() * time_s[1] / pulse.max(), 0.6)
    for plateau, colour, label in ((False, GREY, "cut off"), (True, RED, "with plateau")):
        ax.plot(
            time_s[shown],
            steps.source_time_function(plateau)[1][shown] / pulse.max(),
            c=colour,
            label=label,
        )
    ax.axhline(0, c=BLACK, lw=0.4)
    ax.set(title="Source time function", xlabel="Time (s)", ylabel="Relative moment rate")
    ax.legend()


@_of_a_record
def factorisation_steps(steps: Steps) -> Figure:
    """From one record's coda to its source time function.

    Parameters
    ----------
    record : Record or None
        From `example_record` or `load_record`.
    measured : Measurements

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, axes = new_figure(steps.record.evidence, 6, panel_in=(3, 2.4))
    _draw_time(axes, steps)
    f_hz = GRID_HZ[steps.inside]
    inside = steps.inside
    for code, amplitude, deviation, colour in zip(
        steps.codes, steps.amplitude[:, inside], steps.deviation[:, inside], CYCLE
    ):
        axes[3].loglog(f_hz, amplitude, c=colour, label=code)
        axes[3].fill_between(
            f_hz,
            *(amplitude * np.exp(k * deviation) for k in (-1, 1)),
            color=colour,
            alpha=0.2,
            lw=0,
        )
    axes[3].set(title="Velocity spectra", xlabel="Frequency (Hz)", ylabel="m/√Hz")
    axes[3].legend()
    displacement = steps.displacement[inside]
    error = np.exp(1.96 * steps.log_error[inside])
    axes[4].loglog(f_hz, displacement, c=RED)
    axes[4].fill_between(
        f_hz, displacement / error, displacement * error, color=RED, alpha=0.2, lw=0
    )
    level = displacement[f_hz == steps.plateau_hz][[0, 0]]
    axes[4].plot([f_hz[0] / 3, steps.plateau_hz], level, "--", c=BLACK, label="plateau")
    axes[4].set(title="Displacement spectrum", xlabel="Frequency (Hz)", ylabel="m·s/√Hz")
    axes[4].legend(loc="lower left")
    _draw_pulse(axes[5], steps)
    return figure


@styled
def two_pulses() -> Figure:
    """Two ruptures with one amplitude spectrum. Minimum phase can return only the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    time_s = np.arange(4096) / 200
    early, late = (
        np.maximum(t, 0) * np.exp(-np.maximum(t, 0) / 0.08) for t in (time_s - 0.005, time_s - 0.7)
    )
    figure, axes = new_figure("synthetic", 2, panel_in=(3.6, 2.5), sharey=True)
    for ax, true, title in zip(
        axes, (early + late / 2, early / 2 + late), ("Large pulse first", "Small pulse first")
    ):
        found = fft.irfft(np.exp(minimum_phase(np.log(np.abs(fft.rfft(true))))))
        ax.plot(time_s[:320], true[:320] / true.max(), c=GREY, lw=3, label="true")
        ax.plot(time_s[:320], found[:320] / true.max(), c=RED, label="minimum phase")
        ax.set(title=title, xlabel="Time (s)")
    axes[0].set_ylabel("Relative moment rate")
    axes[0].legend()
    return figure
