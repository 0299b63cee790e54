"""Maps of Q, and the figures by which to judge them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from qlib.core.errors import require_choice
from qlib.core.figures.maps import base_map
from qlib.core.figures.style import label_outer, new_figure, nothing, styled
from qlib.core.methods import BLACK, BLUE, RED
from qlib.core.sphere import ENDS, degrees_of, ends_of, near_longitude
from qlib.extras.maps.band import RESOLVED
from qlib.extras.maps.result import MapResult, band_name

_MOST_PATHS = 1500
# The columns that each kind draws, and their titles.
_KINDS = {
    "map": {"decay_per_km": ""},
    "interval": {"decay_low": ", lower limit", "decay_high": ", upper limit"},
    "halves": {"first_half": ", half of the clusters", "second_half": ", the other half"},
    "resolution": {"resolution": ""},
    "checkerboard": {"board": ", put in", "board_found": ", found"},
}


def _panels(result: MapResult, count: int, columns: int) -> tuple[Figure, list[Any]]:
    assert result.grid is not None
    grid = result.grid
    width_in = 6.0 if count == 1 else 3.9
    height_in = 0.72 * width_in * np.clip(grid.shape[0] / grid.shape[1], 0.5, 1.3) + 0.8
    figure, axes = new_figure(result.evidence, count, columns, (width_in, height_in))
    for ax in axes:
        base_map(ax, grid.longitude, grid.latitude)
        ax.set(xlim=grid.longitude[[0, -1]], ylim=grid.latitude[[0, -1]])
        ax.locator_params(axis="x", nbins=5 if grid.shape[1] > 0.8 * grid.shape[0] else 2)
        for borders in ax.collections[1:]:
            borders.set_zorder(3)
    label_outer(axes, "Longitude (°E)", "Latitude (°N)", columns)
    return figure, axes


@styled
def map_paths(result: MapResult) -> Figure:
    """The events and stations of a map, and an even sample of their great circles.

    Parameters
    ----------
    result : MapResult
    """
    if not result.grid:
        return nothing(result.skipped)
    figure, (ax,) = _panels(result, 1, 1)
    paths, centre = result.used.drop_duplicates("record"), result.grid.longitude.mean()
    events, stations = ends_of(shown := paths[:: 1 + len(paths) // _MOST_PATHS])
    along = np.linspace(0, 1, 8)[:, None, None]
    north, east = degrees_of((1 - along) * events + along * stations, centre)
    lines = np.stack([east.T, north.T], axis=-1)
    ax.add_collection(LineCollection(list(lines), colors=BLUE, linewidths=0.3, alpha=0.3))
    for (north_of, east_of), marker, colour, name in (
        (ENDS[2:], "^", BLACK, "station"),
        (ENDS[:2], "o", RED, "event"),
    ):
        own = paths.drop_duplicates(name)
        ax.plot(
            near_longitude(own[east_of], centre),
            own[north_of],
            marker,
            c=colour,
            ms=3,
            label=f"{name}s",
        )
    ax.set_title(f"{len(shown):,} of {len(paths):,} paths")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _scale(nodes: pd.DataFrame, kind: str) -> tuple[float, str, dict[str, Any]]:
    """The factor on a band's values, their label, and their colours."""
    if kind == "resolution":
        return 1.0, "Share of variance resolved", {"cmap": "viridis", "vmin": 0, "vmax": 1}
    per_decay = (nodes.inverse_q / nodes.decay_per_km).median()
    factor, label = (1e3 * per_decay, "1000 / Q") if per_decay > 0 else (1.0, "Decay per km")
    if kind == "checkerboard":
        most = 1.3 * factor * nodes.board.max()
        return factor, f"Change in {label}", {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
    shown = factor * nodes.loc[nodes.resolved, list(_KINDS[kind])].stack()
    return (
        factor,
        label,
        {"cmap": "YlOrRd", "vmin": shown.quantile(0.01), "vmax": shown.quantile(0.99)},
    )


@styled
def q_maps(result: MapResult, kind: str = "map") -> Figure:
    """Maps by band. What is not supported, or not resolved, is left blank.

    Parameters
    ----------
    result : MapResult
    kind : str
        "map" or "resolution" draws every band. "interval", "halves" or "checkerboard" draws the
        band of the best gain. Resolution and checkerboard need no supported map.
    """
    require_choice("kind", kind, _KINDS)
    if not (grid := result.grid):
        return nothing(result.skipped)
    nodes, of_paths = result.details["nodes"], kind in ("resolution", "checkerboard")
    tests = result.tests if of_paths else result.tests[result.tests.supported]
    if not of_paths and not (nodes.supported & nodes.resolved).any():
        return nothing("no band supports a map that resolves anything.")
    if len(_KINDS[kind]) > 1:
        tests = tests.sort_values(["supported", "gain"], ascending=False)[:1]
    panels = [(f_hz, *column) for f_hz in tests.frequency_hz for column in _KINDS[kind].items()]
    figure, axes = _panels(result, len(panels), 2 if len(panels) in (2, 4) else 3)
    for ax, (f_hz, name, title) in zip(axes, panels):
        own = nodes[nodes.frequency_hz.isin([f_hz])]
        factor, label, colours = _scale(own, kind)
        values = factor * result.layer(own if of_paths else own.where(own.resolved), name)
        mesh = ax.pcolormesh(
            grid.longitude, grid.latitude, values, zorder=2, rasterized=True, **colours
        )
        figure.colorbar(mesh, ax=ax, label=label, shrink=0.8)
        if of_paths and own.resolved.nunique() > 1:
            resolution = result.layer(own, "resolution")
            ax.contour(
                grid.longitude, grid.latitude, resolution, [RESOLVED], colors=BLACK, zorder=4
            )
        ax.set_title(f"{band_name(f_hz)}{title}".capitalize().replace("hz", "Hz"))
    return figure
