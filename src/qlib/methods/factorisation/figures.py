"""One record through the steps of coda factorisation, and coda Q of all records."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import scipy
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import fft

from qlib.core.arrays import Array
from qlib.core.figures.records import NO_RECORD
from qlib.core.figures.style import legend_beside, new_figure, nothing, plain, styled
from qlib.core.measurements import Measurements
from qlib.core.measuring.filters import filtered
from qlib.core.measuring.recipe import Window
from qlib.core.measuring.spectra import GRID_HZ, frames
from qlib.core.methods import BLACK, BLUE, GREY, INDIGO, OLIVE, RED, SKY
from qlib.core.rejections import why_unusable
from qlib.methods.factorisation.qc_model import BandDecay
from qlib.methods.factorisation.recipe import Steps
from qlib.methods.factorisation.reliable_band import NOISE_S, ratios_in_time
from qlib.methods.factorisation.wavelet import minimum_phase, pulse_spectrum
from qlib.methods.sites.figures import station_panels
from qlib.read.dataset import Dataset
from qlib.records.build import load_record
from qlib.records.record import Record

_WINDOW_COLOURS = (INDIGO, SKY, OLIVE)
_OF_A_RECORD = """
Parameters
----------
record : Record or None
    From `example_record` or `load_record`.
measured : Measurements
"""
_MOST_MODELS = 100  # at one station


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
    wrapper.__doc__ = f"{draw.__doc__}\n{_OF_A_RECORD}"
    return styled(wrapper)


def _draw_ratios(ax: Any, steps: Steps) -> None:
    limit, weak = steps.min_snr, False
    top_hz = steps.record.usable_range_hz(steps.codes)[1]
    for time_s, f_hz, ratios in ratios_in_time(
        steps.record, steps.codes, steps.coda.start_s, steps.levels.noise
    ):
        weak |= bool((ratios[:, f_hz <= top_hz] < limit).any())
        half_s = 1 / f_hz[0]  # windows hold four cycles, and overlap by half
        edges_s = np.append(time_s - half_s, time_s[-1] + half_s)
        edges_hz = np.append(f_hz, f_hz[-1] * 2 ** (1 / 12))
        mesh = ax.pcolormesh(
            edges_s,
            edges_hz / 2 ** (1 / 24),
            ratios.T,
            rasterized=True,
            norm=LogNorm(limit, 1000 * limit),
            cmap=colormaps["Blues"].with_extremes(under=GREY),
        )
    corner = (steps.coda.start_s, steps.band.low_hz)
    height_hz = steps.band.high_hz - steps.band.low_hz
    ax.add_patch(Rectangle(corner, steps.coda.length_s, height_hz, fill=False, ec=RED, lw=1.5))
    ax.set(
        yscale="log",
        ylim=(GRID_HZ[0], min(top_hz * 1.2, GRID_HZ[-1])),
        xlabel="Time after the origin (s)",
    )
    ax.set(ylabel="Frequency (Hz)", title="The box is the part used")
    label = "Weakest component over its noise" + (f";\ngrey is under {limit:g}" if weak else "")
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="min" if weak else "neither", pad=0.01)


@_of_a_record
def reliable_band(steps: Steps) -> Figure:
    """One record's coda against its noise: in time, in frequency, and in both."""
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
        ax.axvspan(*steps.band, color=RED, alpha=0.08, lw=0, label="reliable band")
        ax.set(title=code, xlabel="Frequency (Hz)")
    axes[0].set_ylabel("Velocity density (m/s/√Hz)")
    legend_beside(axes[-1])
    _draw_ratios(both, steps)
    return figure


def _draw_energy(ax: Any, steps: Steps, decay: BandDecay) -> None:
    record, band = steps.record, decay.band
    noise = Window(*record.noise_span_s(steps.codes, NOISE_S))
    passed = filtered(record, band).samples
    count = round(max(1.5, 1 / band.centre_hz) * record.rate_hz)
    squares = sum(passed[code] ** 2 for code in steps.codes)
    time_s, energy = frames(np.array([record.time_s, squares]), count, count).mean(axis=2)
    shown = (time_s > noise.start_s) & (time_s < decay.time_s[-1] + 20)
    ax.semilogy(time_s[shown], energy[shown], c=BLACK, lw=0.6)
    quiet = np.log(energy[shown & (time_s < sum(noise))])
    ax.axhline(np.exp(quiet.mean()), c=GREY, label="noise")
    ax.axhline(np.exp(quiet.mean() + quiet.std()), c=GREY, ls="--", label="noise + 1σ")
    ax.axvline(record.pair.s_s, c=BLUE, lw=0.6, label="S")
    ax.axvspan(*decay.time_s[[0, -1]], color=RED, alpha=0.15, lw=0, label="fitted coda")
    ax.set(title=f"{decay.frequency_hz:.3g} Hz", ylim=(np.exp(quiet.mean()) / 30, None))


def _draw_decay(ax: Any, decay: BandDecay) -> None:
    y = (decay.y - decay.y.mean()) / np.log(10)
    line = np.polyval(np.polyfit(decay.time_s, y, 1), decay.time_s)
    ax.plot(decay.time_s, y, "o", c=RED, ms=2, mew=0)
    ax.plot(decay.time_s, line, c=BLACK, label="fit")
    limits = line[:, None] + np.std(y - line, ddof=2) * np.array([-1, 1])
    ax.plot(decay.time_s, limits, "--", c=BLACK, lw=0.6)[0].set_label("fit ± 1σ")
    q = 1 / decay.inverse_q if decay.inverse_q > decay.error else 0
    ax.set_title(f"Qc = {q:.0f} ± {q**2 * decay.error:.0f}" if q else "unresolved")


@_of_a_record
def qc_fits(steps: Steps) -> Figure:
    """One record's energy against its noise in up to six bands, and the decay of its coda."""
    chosen = [
        steps.decays[i] for i in np.unique(np.linspace(0, len(steps.decays) - 1, 6).astype(int))
    ]
    count = len(chosen)
    figure, axes = new_figure(steps.record.evidence, 2 * count, count, (1.75, 2.1))
    for upper, lower, decay in zip(axes, axes[count:], chosen):
        _draw_energy(upper, steps, decay)
        _draw_decay(lower, decay)
        upper.minorticks_off()
        lower.set_xlabel("Lapse time (s)")
    axes[0].set_ylabel("Energy (m²/s²)")
    axes[count].set_ylabel("log₁₀ energy, corrected\nfor spreading, less its mean")
    figure.legend(
        handles=[h for ax in axes[::count] for h in ax.get_legend_handles_labels()[0]],
        loc="outside right center",
    )
    return figure


def _draw_model(ax: Any, steps: Steps) -> None:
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
    ax.legend(loc="upper left")


@_of_a_record
def qc_model(steps: Steps) -> Figure:
    """One record's coda Q by band, and the polynomial through it, each with one deviation."""
    figure, (ax,) = new_figure(steps.record.evidence, panel_in=(5.4, 3.4))
    _draw_model(ax, steps)
    return figure


@styled
def qc_models(dataset: Dataset, measured: Measurements) -> Figure:
    """As `qc_model`, for one record of each degree of polynomial that the data have.

    Parameters
    ----------
    dataset : Dataset
    measured : Measurements
    """
    if measured.used.empty:
        return nothing(NO_RECORD)
    sources = measured.tables["source"]
    sources = sources[sources.record.isin(measured.used.record)]
    widest = sources.groupby("qc_degree").plateau_hz.idxmin()[::-1]
    figure, axes = new_figure(measured.evidence, len(widest), panel_in=(3.2, 2.7))
    for ax, source in zip(axes, sources.loc[widest].itertuples()):
        record = load_record(dataset, source.event, source.station)
        _draw_model(ax, measured.recipe.steps(record))
        ax.set_title(plain(record), size=8)
    return figure


@styled
def qc_by_station(measured: Measurements) -> Figure:
    """The coda Q models of single records with their deviations, and each station's median.

    Parameters
    ----------
    measured : Measurements
    """
    if (used := measured.used).empty:
        return nothing(why_unusable(measured.rows))
    low, high = np.percentile(used.qc, [1, 99.5])
    figure, panels = station_panels(
        measured.evidence,
        used.groupby("station").event.nunique(),
        "Frequency (Hz)",
        "Coda Q",
        xscale="log",
        yscale="log",
        xlim=(used.frequency_hz.min() / 1.1, used.frequency_hz.max() * 1.1),
        ylim=(low / 1.5, high * 1.5),
    )
    for station, ax in panels.items():
        own = used[used.station == station]
        records = list(own.groupby("event").indices.values())[:_MOST_MODELS]
        for signs, colour, label in (((-1, 1), "#DDD", "± 1σ"), ((0,), "#888", "single records")):
            curves = [np.c_[own.frequency_hz, own.qc * np.exp(k * own.qc_deviation)] for k in signs]
            lines = [curve[rows] for curve in curves for rows in records]
            ax.add_collection(LineCollection(lines, colors=colour, lw=0.4, label=label), False)
        ax.plot(own.groupby("frequency_hz").qc.median(), c=RED, label="median")
    figure.legend(*ax.get_legend_handles_labels(), loc="upper center", ncols=3)
    return figure


def _draw_coda(ax: Any, steps: Steps, samples: Array, title: str, unit: str) -> None:
    rate_hz = steps.record.rate_hz
    sections = scipy.signal.butter(2, steps.band, "bandpass", fs=rate_hz, output="sos")
    time_s = steps.coda.start_s + np.arange(len(samples)) / rate_hz
    passed = scipy.signal.sosfiltfilt(sections, samples, padtype="even", padlen=len(samples) - 1)
    ax.plot(time_s, 1e6 * passed, c=BLACK, lw=0.3)
    ax.set(title=f"{title}, {steps.codes[0]}", xlabel="Lapse time (s)", ylabel=unit)


def _draw_spectrum(
    ax: Any, steps: Steps, amplitude: Array, log_half: Array, colour: str, label: str
) -> None:
    f_hz, value, factor = (x[steps.inside] for x in (GRID_HZ, 1e6 * amplitude, np.exp(log_half)))
    ax.loglog(f_hz, value, c=colour, label=label)
    ax.fill_between(f_hz, value / factor, value * factor, color=colour, alpha=0.2, lw=0)
    ax.set(xlabel="Frequency (Hz)", ylabel="µm/√Hz")


def _draw_wavelet(ax: Any, steps: Steps, amplitude: Array, causal: bool, **style: Any) -> None:
    """The wavelet of a velocity spectrum, with minimum phase or else with none."""
    rate_hz = steps.record.rate_hz
    log_amplitude = pulse_spectrum(amplitude, steps.band, rate_hz, plateau=False)
    wavelet = fft.irfft(np.exp(minimum_phase(log_amplitude) if causal else log_amplitude))
    lags = np.arange(round(2 * rate_hz)) - round((0.2 if causal else 1) * rate_hz)
    ax.plot(lags / rate_hz, 1e6 * wavelet[lags] * rate_hz, **style)
    title = f"{'Minimum' if causal else 'Zero'} phase, velocity"
    ax.set(title=title, xlabel="Time (s)", ylabel="µm/√s")


@_of_a_record
def wavelets(steps: Steps) -> Figure:
    """From three windows of one component's stationary coda to their wavelets and spectra."""
    figure, axes = new_figure(steps.record.evidence, 6, panel_in=(3, 2.4))
    coda, whole, tapered, zero, minimum, spectra = axes
    _draw_coda(coda, steps, steps.stationary[0], "Made stationary", "µm")
    lag_s, (start_s, length_s) = steps.spectra.lag_s, steps.coda
    parzen = scipy.signal.windows.parzen(2 * len(lag_s) - 1)[len(lag_s) - 1 :]
    for i, colour in enumerate(_WINDOW_COLOURS):
        first_s = start_s + i * length_s / 6
        span = first_s, first_s + 2 * length_s / 3, 0.01 + 0.025 * i, 0.025 + 0.025 * i
        coda.axvspan(*span, color=colour, lw=0)
        correlation = steps.spectra.autocorrelations[0, i]
        amplitude = steps.window_amplitudes[0, i]
        style = {"c": colour, "lw": 0.6, "label": f"window {i + 1}"}
        whole.plot(lag_s, correlation / correlation[0], c=colour, lw=0.4)
        tapered.plot(lag_s, parzen * correlation / correlation[0], **style)
        _draw_wavelet(zero, steps, amplitude, False, **style)
        _draw_wavelet(minimum, steps, amplitude, True, **style)
        spectra.plot(GRID_HZ[steps.inside], 1e6 * amplitude[steps.inside], c=colour, lw=0.6)
    whole.plot(lag_s, parzen, "--", c=BLACK, label="Parzen window")
    whole.set(title="Autocorrelations", xlabel="Lag (s)", ylabel="Correlation")
    tapered.set(title="Under the Parzen window", xlabel="Lag (s)", ylabel="Correlation")
    _draw_spectrum(spectra, steps, steps.amplitude[0], steps.deviation[0], RED, "mean ± 1σ")
    spectra.set_title("Velocity spectra")
    for ax in (whole, tapered, spectra):
        ax.legend()
    return figure


def _draw_pulse(ax: Any, steps: Steps) -> None:
    time_s, pulse = steps.source_time_function()
    # Shown to a few times the width of a box of the same height and area.
    shown = time_s <= max(5 * pulse.sum() * time_s[1] / pulse.max(), 2)
    cut_off = steps.source_time_function(plateau=False)[1]
    ax.plot(time_s[shown], 1e6 * cut_off[shown], c=GREY, label="cut off")
    ax.plot(time_s[shown], 1e6 * pulse[shown], c=RED, label="with plateau")
    ax.axhline(0, c=BLACK, lw=0.4)
    ax.set(title="Source time function, unscaled", xlabel="Time (s)", ylabel="µm·√s")
    ax.legend()


@_of_a_record
def factorisation_steps(steps: Steps) -> Figure:
    """From one record's coda to its source time function, before that is scaled."""
    figure, axes = new_figure(steps.record.evidence, 6, panel_in=(3, 2.4))
    coda, stationary, velocity, wavelet, displacement, pulse = axes
    _draw_coda(coda, steps, steps.record.window(steps.codes[0], *steps.coda)[0], "Coda", "µm/s")
    _draw_coda(stationary, steps, steps.stationary[0], "Made stationary", "µm")
    inside, half = steps.inside, 1.96 * steps.log_error
    for code, amplitude, dashes in zip(steps.codes, steps.amplitude, cycle(["-", "--", ":"])):
        velocity.plot(GRID_HZ[inside], 1e6 * amplitude[inside], dashes, c=BLACK, lw=0.6, label=code)
    combined = 2 * np.pi * GRID_HZ * steps.displacement
    _draw_spectrum(velocity, steps, combined, half, RED, "combined")
    velocity.set_title("Velocity spectra")
    _draw_wavelet(wavelet, steps, combined, True, c=RED)
    _draw_spectrum(displacement, steps, steps.displacement, half, RED, "with 95% interval")
    level = 1e6 * steps.displacement[steps.plateau_hz == GRID_HZ]
    below_hz = steps.plateau_hz * np.array([1 / 3, 1])
    displacement.plot(below_hz, level * [1, 1], "--", c=RED, label="plateau")
    displacement.plot(below_hz, level * [1 / 9, 1], c=GREY, label="cut off")
    displacement.set(title="Displacement spectrum", ylabel="µm·s/√Hz")
    velocity.legend(ncols=2)
    displacement.legend(loc="lower left")
    _draw_pulse(pulse, steps)
    return figure


@styled
def two_pulses() -> Figure:
    """Two ruptures with one amplitude spectrum. Minimum phase can return only the first."""
    time_s = np.arange(4096) / 200
    early, late = (
        np.maximum(t, 0) * np.exp(-np.maximum(t, 0) / 0.08) for t in (time_s - 0.005, time_s - 0.7)
    )
    figure, axes = new_figure("synthetic", 2, panel_in=(3.6, 2.5), sharey=True)
    for ax, true, title in zip(
        axes, (early + late / 2, early / 2 + late), ("Large pulse first", "Small pulse first")
    ):
        found = fft.irfft(np.exp(minimum_phase(np.log(np.abs(fft.rfft(true))))))
        ax.plot(time_s[:320], true[:320] / true.max(), "--", c=BLACK, zorder=3, label="truth")
        ax.plot(time_s[:320], found[:320] / true.max(), c=RED, label="minimum phase")
        ax.set(title=title, xlabel="Time (s)")
    axes[0].set_ylabel("Relative moment rate")
    axes[0].legend()
    return figure
