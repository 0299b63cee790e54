"""How each method's Q moves with the analyst's choices."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qlib.base.methods import METHODS, colour_of, title_of
from qlib.base.palette import GREY
from qlib.plot.style import new_figure, nothing, styled

_NAMES = {"recommended": "recommended", "paper": "as we read the study"}
_ORDER = ["none", "spreading", "site terms", "lapse time", "selection", "estimator"]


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
    figure, axes = new_figure(evidence, len(methods), 2, (4.3, 1.95), sharex=True)
    low, high = table.q.min() / 2, table.q.max() * 2
    for ax, method in zip(axes, methods):
        rows, colour = table[table.method == method], colour_of(method)
        for y, row in enumerate(rows.itertuples()):
            if row.status == "ok":
                ax.plot([row.q_low, row.q_high], [y, y], c=colour)
                ax.plot(row.q, y, "o", c=colour)
                if row.choice == "none":
                    ax.axvspan(row.q_low, row.q_high, color=colour, alpha=0.12, lw=0)
            elif row.q_low > 0:
                ax.plot(
                    np.clip(row.q_low, low * 1.1, high / 1.1),
                    y,
                    marker=r"$\rightarrow$",
                    c=colour,
                    ms=9,
                )
            else:
                ax.text(low * 1.05, y, row.status, va="center", size=7, color="#555")
        labels = [_NAMES.get(r.variant, f"{r.choice}: {r.variant}") for r in rows.itertuples()]
        ax.set_yticks(range(len(rows)), labels, size=7)
        ax.set(title=title_of(method), xscale="log", xlim=(low, high), ylim=(len(rows) - 0.4, -0.6))
        ax.grid(axis="x", color=GREY, lw=0.3)
    for ax in axes[-2:]:
        ax.set_xlabel(f"Q at {band_hz:g} Hz")
    return figure
