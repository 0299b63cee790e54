"""One band's amplitudes against distance, with a term for each event or station."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.measurements import by_band
from qlib.base.rejections import usable
from qlib.estimate.q.checks import BandFit, Contrast
from qlib.estimate.q.pooled import inverse_q_from_slope
from qlib.estimate.statistics.regression import Regression, Solution, codes_of, products_left

# What has a free term, what has a second one, and whether that is a random effect.
_TERMS = {
    "event": ("event", "", False),
    "event+station": ("event", "station", False),
    "auto": ("event", "station", True),
    "station": ("station", "", False),
    "random station": ("", "station", True),
}
_FEWEST_A_SIDE = 8
# Back-azimuths are split in two by the sign of cos(order × azimuth - phase).
_DIRECTIONS = (
    (1, 0, "for events to the north", "to the south"),
    (1, 90, "for events to the east", "to the west"),
    (2, 0, "on paths that run north-south", "east-west"),
    (2, 90, "on paths that run northeast-southwest", "northwest-southeast"),
)


class Columns(NamedTuple):
    """What a fit needs of its rows, as arrays, which are far quicker to cut than a table."""

    y: Array
    x_km: Array
    event: Array
    station: Array
    back_azimuth_deg: Array

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Columns":
        azimuth_deg = np.asarray(rows.get("back_azimuth_deg", np.full(len(rows), np.nan)))
        codes = codes_of(rows["event"]), codes_of(rows["station"])
        return cls(rows["y"].to_numpy(), rows["x_km"].to_numpy(), *codes, azimuth_deg)

    def at(self, places: Array) -> "Columns":
        return Columns(*(values[places] for values in self))


def _renumbered(codes: Array) -> Array:
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


class Terms:
    """The regression of one band's ``y`` on its ``x_km``."""

    def __init__(self, band: pd.DataFrame | Columns, terms: str) -> None:
        *self._names, random = _TERMS[terms]
        group, level = self._names
        self._own = own = band if isinstance(band, Columns) else Columns.of(band)
        self.y, self.x_km = own.y, own.x_km
        self.groups = _renumbered(getattr(own, group)) if group else np.zeros(len(own.y), int)
        self.levels = _renumbered(getattr(own, level)) if level else None
        self._regression = Regression(self.y, self.x_km, self.groups, self.levels)
        self.penalty = self._regression.shrinkage() if random else None

    def solve(self) -> Solution:
        return self._regression.solve(self.penalty)

    def products(self, columns: Array, masks: Array) -> Array:
        return products_left(columns, masks, self.groups, self.levels, self.penalty)

    def terms_of(self, rows: Columns, solution: Solution) -> Array:
        """The sum of the terms of rows cut from the same columns; NaN where one was not fitted."""
        total = np.zeros(len(rows.y))
        for name, values in zip(self._names, (solution.group_terms, solution.level_terms)):
            if name:
                fitted, wanted = getattr(self._own, name), getattr(rows, name)
                terms = np.full(max(fitted.max(), wanted.max()) + 1, np.nan)
                terms[np.flatnonzero(np.bincount(fitted))] = values
                total += terms[wanted]
            elif len(values):
                total += values[0]
        return total

    def own_share(self) -> Array:
        """About how much of each row's own error its terms take up."""
        share = 1 / np.bincount(self.groups)[self.groups]
        if self.levels is not None:
            shrunk = 0 if self.penalty is None else self.penalty[0, 0]
            share += (1 - share) / (np.bincount(self.levels)[self.levels] + shrunk)
        return share

    def _splits(self) -> dict[Contrast, Array]:
        """For each check, the column whose coefficient is the second part's extra slope."""
        middle_km = np.median(self.x_km)
        bend = Contrast(
            "The decay bends with distance", f"within {middle_km:.0f} km", "beyond", 0.02
        )
        splits = {bend: np.maximum(self.x_km - middle_km, 0)}
        azimuth_deg = self._own.back_azimuth_deg
        for order, phase_deg, *sides in _DIRECTIONS:
            second = np.cos(np.radians(order * azimuth_deg - phase_deg)) < 0
            splits[Contrast("Q differs by direction", sides[0], sides[1], 0.003)] = (
                self.x_km * second
            )
        fewest = max(_FEWEST_A_SIDE, 0.15 * len(self.y))
        return {
            contrast: column
            for contrast, column in splits.items()
            if fewest <= np.count_nonzero(column) <= len(column) - fewest
        }

    def band_fit(
        self,
        frequency_hz: float,
        velocity_km_s: float,
        shifts: Array | None = None,
        amounts: Callable[[Array], Array] | None = None,
    ) -> BandFit:
        """1/Q and its checks. In each replicate, ``y`` moves by ``shifts`` times ``amounts``."""
        splits = self._splits()
        count = 1 + len(splits)
        columns = np.column_stack(
            [self.x_km, *splits.values(), self.y, *(() if shifts is None else shifts.T)]
        )

        def inverse_q(masks: Array) -> Array:
            gram = self.products(columns, masks)
            right = gram[:, :count, count]
            if amounts:
                right = right + (gram[:, :count, count + 1 :] @ amounts(masks)[..., None])[..., 0]
            xx, xy = gram[:, :1, 0], right[:, :1]
            xc, cc = gram[:, 0, 1:count], gram.diagonal(axis1=1, axis2=2)[:, 1:count]
            left = cc - xc**2 / xx
            extra = (right[:, 1:] - xc * xy / xx) / np.where(left > 1e-6 * cc, left, np.nan)
            first = (xy - xc * extra) / xx
            parts = np.stack([first, first + extra], axis=2).reshape(len(masks), -1)
            return inverse_q_from_slope(np.hstack([xy / xx, parts]), frequency_hz, velocity_km_s)

        return BandFit(inverse_q, list(splits))


def with_reduced(rows: pd.DataFrame, terms: str) -> pd.DataFrame:
    """Add the fitted line, and ``y`` less the terms of its event and station, for drawing."""
    reduced, fitted = np.full((2, len(rows)), np.nan)
    columns, sound = Columns.of(rows), usable(rows)
    for at in by_band(rows).values():
        if sound[at].any():
            band, fit = columns.at(at), Terms(columns.at(at[sound[at]]), terms)
            solution = fit.solve()
            reduced[at] = band.y - fit.terms_of(band, solution)
            fitted[at] = solution.coefficients[0] * band.x_km
    return rows.assign(reduced=reduced, fitted=fitted)
