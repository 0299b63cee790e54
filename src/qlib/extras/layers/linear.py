"""Fit envelopes with a model that is linear in its parameters, or nearly so.

    ln E = source + site + model + derivatives · step

As in the uniform medium, each record counts by its shape about its own mean, and by that mean.
`FreeTable` is such a model: a table against distance and lapse time, which no medium can beat.
"""

from dataclasses import dataclass, replace

import numpy as np

from qlib.core.arrays import Array
from qlib.core.statistics.interval import even_weights
from qlib.core.statistics.regression import remove_terms, solve_terms
from qlib.methods.envelopes.fit import Weights, by_length, by_scatter
from qlib.methods.envelopes.windows import BandEnvelopes

_FOLDS = 10
_DISTANCES, _LAGS = 6, 10
_REWEIGHINGS = 3
_PRECISION = 1.0  # holds a node without data at the plain decay, to within a factor of e


@dataclass(frozen=True)
class LinearFit:
    """The columns are the derivatives and then ln E less the model, by record and window.

    A prior adds ``precision`` times the square of each step's distance from ``prior_step``.
    """

    band: BandEnvelopes
    weights: Weights
    means: Array
    shapes: Array
    precision: Array
    prior_step: Array

    @classmethod
    def of(
        cls,
        band: BandEnvelopes,
        weights: Weights,
        model: Array,
        derivatives: Array,
        precision: float = 1e-6,
        prior_step: Array | float = 0.0,
    ) -> "LinearFit":
        columns = np.concatenate([derivatives, (band.logs - model)[..., None]], axis=-1)
        w = weights.windows[..., None]
        means = (w * columns).sum(axis=1) / w.sum(axis=1)
        ones = np.ones(derivatives.shape[-1])
        return cls(
            band, weights, means, columns - means[:, None], precision * ones, prior_step * ones
        )

    def products(self, keep: Array | bool = True) -> Array:
        """Weighted sums of products of what sources and sites leave of the columns."""
        keep = np.broadcast_to(keep, len(self.means))
        shapes = self.shapes[keep].reshape(-1, self.shapes.shape[-1])
        of_shapes = (self.weights.windows[keep].ravel() * shapes.T) @ shapes
        band, weights = self.band, keep * self.weights.levels
        return of_shapes + remove_terms(self.means, band.events, band.stations, weights).products

    def normal(self, products: Array) -> Array:
        return products[:-1, :-1] + np.diag(self.precision)

    def step(self, keep: Array | bool = True) -> Array:
        """The best step for the kept records."""
        products = self.products(keep)
        right = products[:-1, -1] + self.precision * self.prior_step
        return np.linalg.solve(self.normal(products), right)

    def within(self, longest_step: float) -> "LinearFit":
        """The fit, damped until it steps no farther than the derivatives can be trusted."""
        fit, damping = self, 0.3
        while np.abs(fit.step()).max() > longest_step:
            precision = self.precision + damping
            prior_step = self.prior_step * self.precision / precision
            fit, damping = replace(self, precision=precision, prior_step=prior_step), 3 * damping
        return fit

    def left_out_misfits(self) -> Array:
        """Each event's misfit, under the step and the site terms that other events give."""
        events, stations, weights = self.band.events, self.band.stations, self.weights
        misfits = np.zeros(len(events))
        for fold in np.unique(events % _FOLDS):
            out = events % _FOLDS == fold
            residual = np.append(-self.step(~out), 1)
            levels = self.means @ residual
            known = solve_terms(levels, None, events, stations, weights=weights.levels * ~out)
            levels -= known.level_terms[stations]  # NaN at a station that no other event has
            counted = weights.levels * out * np.isfinite(levels)
            left = np.nan_to_num(solve_terms(levels, None, events, weights=counted).residuals)
            shapes = (weights.windows[out] * (self.shapes[out] @ residual) ** 2).sum(axis=1)
            misfits[out] = shapes + (counted * left**2)[out]
        return np.bincount(events, misfits)


def _shares(values: Array, count: int) -> Array:
    """The share of each of some evenly spaced nodes in a linear interpolation, on a last axis."""
    nodes = np.linspace(values.min(), values.max() + 1e-9, count)
    return np.stack([np.interp(values, nodes, unit) for unit in np.eye(count)], axis=-1)


@dataclass(frozen=True)
class FreeTable:
    """Weights from the scatter about the table, which favour no medium; and the table's misfits.

    Media are fitted with the ``robust`` weights. Those would flatter the table, from which they
    come, so all are judged with the ``even`` ones, which drop only gross outliers.
    """

    robust: Weights
    even: Weights
    left_out_misfits: Array

    @classmethod
    def of(cls, band: BandEnvelopes) -> "FreeTable":
        records, windows = band.logs.shape
        by_distance = _shares(np.log(band.km), _DISTANCES)
        by_lag = np.zeros((windows, 1 + _LAGS))  # direct S has nodes of its own
        by_lag[0, 0], by_lag[1:, 1:] = 1, _shares(np.sqrt(np.arange(1.0, windows)), _LAGS)
        shares = (by_distance[:, None, :, None] * by_lag[:, None]).reshape(records, windows, -1)
        # The nodes hold only what a plain decay leaves, which is smooth between them.
        plain = -2 * np.log(band.time_s)
        derivatives = np.concatenate([shares, -band.time_s[..., None] / 10], axis=-1)
        robust = by_length(band)
        for _ in range(_REWEIGHINGS):
            table = (
                plain
                + derivatives @ LinearFit.of(band, robust, plain, derivatives, _PRECISION).step()
            )
            robust = by_scatter(band, table, robust)
        even = by_scatter(band, table, robust, even_weights)
        misfits = LinearFit.of(band, even, plain, derivatives, _PRECISION).left_out_misfits()
        return cls(robust, even, misfits)
