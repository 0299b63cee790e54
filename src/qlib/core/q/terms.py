"""One band's amplitudes against distance, with a term for each event or station.

    y = event term + station term - π f x / (Q v)

y is ln amplitude, corrected for spreading, and x the distance in km.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.q.checks import Contrast
from qlib.core.q.pooled import BandFit, InverseQ
from qlib.core.rejections import usable
from qlib.core.statistics.regression import (
    Remainder,
    Solution,
    codes_of,
    random_level_penalty,
    remove_terms,
    solve_terms,
)


class _Model(NamedTuple):
    """The columns whose values have a term each. Without ``groups`` there is one constant."""

    groups: str | None
    levels: str | None = None
    random_levels: bool = False


_MODELS = {
    "event": _Model("event"),
    "event+station": _Model("event", "station"),
    "auto": _Model("event", "station", random_levels=True),
    "station": _Model("station"),
    "random station": _Model(None, "station", random_levels=True),
}
_FEWEST_A_SIDE, _LEAST_SHARE_A_SIDE = 8, 0.15
# Back-azimuths are split in two by the sign of cos(order × azimuth - phase).
_DIRECTIONS = (
    (1, 0, "for events to the north", "to the south"),
    (1, 90, "for events to the east", "to the west"),
    (2, 0, "on paths that run north-south", "east-west"),
    (2, 90, "on paths that run northeast-southwest", "northwest-southeast"),
)


def inverse_q_from_slope(slope_per_km: Any, frequency_hz: Any, velocity_km_s: float) -> Any:
    """Signed 1/Q from the slope of ln(amplitude) against distance: A ∝ exp(-π f r / (Q v))."""
    return -slope_per_km * velocity_km_s / (np.pi * frequency_hz)


@dataclass(frozen=True)
class Terms:
    """The regression of one band. ``penalty`` makes the level terms random effects."""

    y: Array
    x_km: Array
    groups: Array
    levels: Array | None
    penalty: float

    @classmethod
    def of(cls, band: pd.DataFrame, terms: str, chosen: Array | slice = slice(None)) -> "Terms":
        """Of all the band's rows. Only the ``chosen`` ones say how much stations differ."""
        model, y, x_km = _MODELS[terms], band.y.to_numpy(), band.x_km.to_numpy()
        groups = codes_of(band[model.groups]) if model.groups else np.zeros(len(band), int)
        levels = codes_of(band[model.levels]) if model.levels else None
        penalty = 0.0
        if levels is not None and model.random_levels:
            penalty = random_level_penalty(y[chosen], x_km[chosen], groups[chosen], levels[chosen])
        return cls(y, x_km, groups, levels, penalty)

    def solve(self, keep: Array | None = None) -> Solution:
        """Fit the kept rows. The others get a residual too, if their terms were fitted."""
        return solve_terms(
            self.y, self.x_km, self.groups, self.levels, weights=keep, level_penalty=self.penalty
        )

    def removed_from(self, columns: Array, keep: Array) -> Remainder:
        """What the same terms leave of other columns."""
        return remove_terms(columns, self.groups, self.levels, keep, self.penalty)

    def own_share(self, keep: Array) -> Array:
        """About how much of each kept row's own error its terms take up."""
        share = 1 / np.bincount(self.groups, keep)[self.groups[keep]]
        if self.levels is not None:
            at_level = np.bincount(self.levels, keep)[self.levels[keep]]
            share += (1 - share) / (at_level + self.penalty)
        return share


def _splits(band: pd.DataFrame) -> dict[Contrast, Array]:
    """For each contrast, the distance that each path travels in the second part."""
    x_km = band.x_km.to_numpy()
    middle_km = np.median(x_km)
    near = f"within {middle_km:.0f} km"
    bend = Contrast("The decay bends with distance", "distance", near, "beyond", 0.02)
    splits = {bend: np.maximum(x_km - middle_km, 0)}
    if "back_azimuth_deg" in band:
        for order, phase_deg, first, second in _DIRECTIONS:
            in_second = np.cos(np.radians(order * band.back_azimuth_deg.to_numpy() - phase_deg)) < 0
            contrast = Contrast("Q differs by direction", first, first, second, 0.003)
            splits[contrast] = np.where(in_second, x_km, 0)
    fewest = max(_FEWEST_A_SIDE, _LEAST_SHARE_A_SIDE * len(band))
    return {
        contrast: second_km
        for contrast, second_km in splits.items()
        if fewest <= np.count_nonzero(second_km) <= len(band) - fewest
    }


def _slopes(products: Array) -> tuple[Array, Array, Array]:
    """The slope of the whole, and of the two parts of each split, from columns x, c..., y.

    S are the sums of products that the terms leave, with the masks along a last axis. Then y = a x
    has a = Sxy / Sxx. With the second part's distance c, y = a x + b c has

        b = (Scy - Sxc Sxy / Sxx) / (Scc - Sxc² / Sxx),    a = (Sxy - b Sxc) / Sxx,

    and the two parts have the slopes a and a + b.
    """
    x, c, y = 0, slice(1, -1), -1
    squares = products.diagonal().T
    s_xx, s_cc = squares[x], squares[c]
    s_xy, s_xc, s_cy = products[x, y], products[x, c], products[c, y]
    apart_from_x = s_cc - s_xc**2 / s_xx
    b = (s_cy - s_xc * s_xy / s_xx) / np.where(apart_from_x > 1e-6 * s_cc, apart_from_x, np.nan)
    a = (s_xy - b * s_xc) / s_xx
    return s_xy / s_xx, a, a + b


def decay_fit(
    band: pd.DataFrame,
    terms: str,
    frequency_hz: float,
    velocity_km_s: float,
    y_from: Callable[[Array], Array] | None = None,
) -> BandFit:
    """1/Q and its contrasts. ``y_from`` gives y anew from the kept rows, if it depends on them."""
    regression, splits = Terms.of(band, terms), _splits(band)
    columns = np.column_stack([regression.x_km, *splits.values(), regression.y])

    def inverse_q(masks: Array) -> InverseQ:
        products = []
        for keep in masks:
            if y_from:
                columns[:, -1] = y_from(keep)
            left = regression.removed_from(columns, keep)
            # A distance that the terms explain has no slope.
            products.append(left.products + np.diag(np.where(left.explained, np.nan, 0)))
        slopes = _slopes(np.stack(products, axis=-1))
        return InverseQ(*(inverse_q_from_slope(s, frequency_hz, velocity_km_s) for s in slopes))

    return BandFit(inverse_q, list(splits))


def with_reduced(rows: pd.DataFrame, terms: str) -> pd.DataFrame:
    """Add the ``fitted`` line, and y ``reduced`` by its event's and station's terms, to draw."""
    reduced, fitted = np.full((2, len(rows)), np.nan)
    for at in rows.groupby("frequency_hz").indices.values():
        band = rows.iloc[at]
        if (used := usable(band)).any():
            solution = Terms.of(band, terms, used).solve(used)
            fitted[at] = solution.coefficients[0] * band.x_km
            reduced[at] = fitted[at] + solution.residuals
    return rows.assign(reduced=reduced, fitted=fitted)
