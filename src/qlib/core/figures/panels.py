"""A grid of small panels, one a station, that stays legible and quick to draw."""

from math import ceil
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from qlib.core.figures.style import new_figure, plain

_MOST_PANELS = 48
MOST_CURVES = 25  # single events drawn behind a station's mean


def station_panels(
    evidence: str, weight: pd.Series, xlabel: str, ylabel: str, right_in: float = 0.12
) -> tuple[Figure, dict[str, Any]]:
    """Panels with shared axes for the stations in ``weight``'s index; the heaviest if too many."""
    stations = sorted(weight.nlargest(_MOST_PANELS).index)
    if len(weight) > len(stations):
        evidence += f"; {len(stations)} of {len(weight)} stations"
    columns = min(len(stations), 4 if len(stations) <= 16 else 6)
    rows = ceil(len(stations) / columns)
    figure, axes = new_figure(evidence, len(stations), columns, sharex=True, sharey=True)
    panel_in = (1.55, 1.35) if columns == 6 else (2.1, 1.75)
    width_in = max(panel_in[0] * columns, 4.6) + 0.65 + right_in
    height_in = panel_in[1] * rows + 1.15
    # Fixed margins: a constraint solver takes seconds over dozens of panels.
    figure.set_layout_engine(None)
    figure.set_size_inches(width_in, height_in)
    figure.subplots_adjust(
        0.7 / width_in, 0.62 / height_in, 1 - right_in / width_in, 1 - 0.55 / height_in, 0.1, 0.26
    )
    figure.supxlabel(xlabel, y=0.16 / height_in)
    figure.supylabel(ylabel, x=0.08 / width_in)
    for station, ax in zip(stations, axes):
        ax.set_title(plain(station), y=1, pad=2, size=8)
        ax.tick_params(labelsize=7.5)
    return figure, dict(zip(stations, axes))
