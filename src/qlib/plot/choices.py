"""How each method's Q moves with the analyst's choices."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.base.methods import (
    CODA_WINDOWS,
    METHODS,
    PAPER_FIXED,
    colour_of,
    follows_codanorm,
    title_of,
)
from qlib.base.palette import GREY
from qlib.plot.style import new_figure, nothing, styled

_NAMES = {"recommended": "recommended", "paper": "as we read the study"}
_ORDER = ["none", "spreading", "site terms", "lapse time", "selection", "estimator"]


def _label(method: str, choice: str, variant: str) -> str:
    if variant == PAPER_FIXED:
        return CODA_WINDOWS["fixed"]
    if follows_codanorm(method, variant):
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

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not (table.status == "ok").any():
        return nothing("Q is resolved by no method.")
    band_hz = min(
        set(table.frequency_hz[table.status == "ok"]), key=lambda f: abs(np.log(f / frequency_hz))
    )
    table = table[table.frequency_hz == band_hz]
    table = table.sort_values("choice", key=lambda kinds: kinds.map(_ORDER.index), kind="stable")
    methods = [method for method in METHODS if method in set(table.method)]
    lines = [method for method in methods for _ in range(2 + (table.method == method).sum())]
    # Two columns of methods on two axes: seven panels with their ticks take seconds to draw.
    split = min(range(len(methods)), key=lambda i: abs(2 * lines.index(methods[i]) - len(lines)))
    columns = [own for own in (methods[:split], methods[split:]) if own]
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
