"""How each method's Q moves with the analyst's choices."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.style import label_outer, new_figure, nothing, styled
from qlib.core.methods import BLACK, GREY, colour_of, methods, title_of
from qlib.extras.compare.choices import PAPER_FIXED
from qlib.methods.coda_norm import CODA_WINDOWS
from qlib.methods.envelopes.result import Medium

_NAMES = {"recommended": "recommended", "paper": "as we read the study"}
_ORDER = ["none", "spreading", "site terms", "lapse time", "selection", "estimator"]


def _label(method: str, choice: str, variant: str) -> str:
    if variant == PAPER_FIXED:
        return CODA_WINDOWS["fixed"]
    if variant == "paper" and methods()[method].paper_titles:
        return CODA_WINDOWS["moving"]
    return _NAMES.get(variant, f"{choice}: {variant}")


def _draw_method(ax: Any, rows: pd.DataFrame, top: int, limits: tuple[float, float]) -> None:
    """One method's title at the height ``top``, and a line for each choice beneath it."""
    method = rows.method.iloc[0]
    beside = {"transform": ax.get_yaxis_transform(), "va": "center"}
    colour = colour_of(method)
    y = top + 1 + np.arange(len(rows))
    ok = rows.status == "ok"
    ax.text(-0.03, top, title_of(method), ha="right", size=7, weight="bold", **beside)
    ax.hlines(y[ok], rows.q_low[ok], rows.q_high[ok], colour)
    ax.plot(rows.q[ok], y[ok], "o", c=colour)
    for at, row in zip(y, rows.itertuples()):
        label = _label(method, row.choice, row.variant)
        ax.text(-0.03, at, label, ha="right", size=7, **beside)
        if row.status == "ok" and row.choice == "none":
            ends = [top + 0.5, y[-1] + 0.5]
            ax.fill_betweenx(ends, row.q_low, row.q_high, color=colour, alpha=0.12, lw=0)
        elif row.status != "ok" and row.q_low > 0:
            q = np.clip(row.q_low, limits[0] * 1.1, limits[1] / 1.3)
            ax.text(q, at, "→", va="center", color=colour, size=11)
        elif row.status != "ok":
            ax.text(0.02, at, row.status, size=7, color="#555", **beside)


@styled
def choices(table: pd.DataFrame, frequency_hz: float, evidence: str) -> Figure:
    """Q with its interval in the band nearest a frequency, from `vary_choices`.

    The shaded strip is the recommended answer's interval. Arrows are lower bounds.

    Parameters
    ----------
    table : pandas.DataFrame
        From `vary_choices`.
    frequency_hz : float
        The band nearest this frequency, in Hz, is drawn.
    evidence : str
        The label in its corner, such as "recorded".
    """
    if not (table.status == "ok").any():
        return nothing("Q is resolved by no method.")
    band_hz = min(
        set(table.frequency_hz[table.status == "ok"]), key=lambda f: abs(np.log(f / frequency_hz))
    )
    table = table[table.frequency_hz == band_hz]
    table = table.sort_values("choice", key=lambda kinds: kinds.map(_ORDER.index), kind="stable")
    drawn = [method for method in methods() if method in set(table.method)]
    lines = [method for method in drawn for _ in range(2 + (table.method == method).sum())]
    # Two columns of methods on two axes: seven panels with their ticks take seconds to draw.
    split = min(range(len(drawn)), key=lambda i: abs(2 * lines.index(drawn[i]) - len(lines)))
    columns = [own for own in (drawn[:split], drawn[split:]) if own]
    height = max(sum(map(lines.count, own)) for own in columns)
    figure, axes = new_figure(evidence, len(columns), 2, (4.5, 0.6 + 0.145 * height), sharex=True)
    width_in, height_in = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        1.8 / width_in, 0.62 / height_in, 1 - 0.2 / width_in, 1 - 0.08 / height_in, 0.75
    )
    low = table.q.min() / 2
    high = table.q.max() * 2
    for ax, own in zip(axes, columns):
        top = 0
        for method in own:
            _draw_method(ax, table[table.method == method], top, (low, high))
            top += lines.count(method)
        ax.set(xscale="log", xlim=(low, high), ylim=(height - 1, -0.7), yticks=[])
        ax.set_xlabel(f"Q at {band_hz:g} Hz")
        ax.grid(axis="x", color=GREY, lw=0.3)
        ax.spines["left"].set_visible(False)
    return figure


@styled
def predictions(table: pd.DataFrame, medium: Medium) -> Figure:
    """The Q that each method measured, beside the Q that the fitted medium predicts for it.

    Parameters
    ----------
    table : pandas.DataFrame
        From `predicted_q`.
    medium : Medium
        The medium that it was given; its intrinsic and total Q are drawn behind.
    """
    if table.empty:
        return nothing("no other method gives a Q in a band where the medium is resolved.")
    groups = list(table.groupby("method", sort=False))
    columns = 2 if len(groups) == 4 else 3
    figure, axes = new_figure(
        medium.evidence, len(groups), columns, (3.4, 2.6), sharex=True, sharey=True
    )
    for ax, (method, own) in zip(axes, groups):
        for part in (medium.intrinsic, medium.total):
            name, colour = f"{title_of(part.method)} of one medium", colour_of(part.method)
            ax.plot(part.table.frequency_hz, part.table.q, c=colour, lw=3, alpha=0.3, label=name)
        ok, bound = own[own.status == "ok"], own[own.status == "unresolved"]
        ax.plot(
            own.frequency_hz,
            own.predicted_q,
            "x--",
            c=BLACK,
            lw=0.8,
            label="predicted by one medium",
        )
        if "layered_q" in own:
            ax.plot(
                own.frequency_hz,
                own.layered_q,
                "+-",
                c=colour_of("rt_layers"),
                lw=0.8,
                label="predicted by layers",
            )
        ax.vlines(ok.frequency_hz, ok.q_low, ok.q_high, colour_of(method))
        ax.plot(ok.frequency_hz, ok.q, "o", c=colour_of(method), ms=4.5, label="measured")
        ax.plot(bound.frequency_hz, bound.q_low, ls="", marker=r"$\uparrow$", c=GREY, ms=9)
        ax.set_title(title_of(method))
    q = pd.concat([table.q, table.predicted_q, medium.table.q_total, medium.table.q_intrinsic])
    if q.notna().any():
        ax.set(xscale="log", yscale="log", ylim=(q.min() / 1.6, min(q.max(), 20 * q.median()) * 2))
    label_outer(axes, "Frequency (Hz)", "Q", columns)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
