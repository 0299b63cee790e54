"""Fit one band's envelopes: ln E = source + site + ln G(r, t; l) - b t.

For a given mean free path l, write y = ln E - ln G. Then y = source + site - b t is linear, and its
misfit is Syy + 2 b Sty + b² Stt, where S are weighted sums of products of what source and site
leave of t and y. This is least at b = -Sty / Stt. So the misfit is found at a grid of l, and a
parabola through the best three gives its minimum.

Each record adds to the sums twice: by the shape of its envelope about its own mean, in which source
and site cancel, and by that mean level, from which event and station terms are taken out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qlib.core.arrays import Array
from qlib.core.statistics.interval import (
    huber_mean,
    robust_deviation,
    tukey_weights,
    tukey_widening,
)
from qlib.core.statistics.regression import remove_terms, solve_terms
from qlib.core.statistics.search import minimum
from qlib.methods.envelopes.transfer.green import LOG_PATHS, LOG_STEP, Model
from qlib.methods.envelopes.windows import BandEnvelopes

_DIRECT_WINDOWS = 2.0  # by its length, S counts as this many windows of coda
_OVERLAP = 0.5  # coda windows overlap and share their scatter, so each is worth half of one
_LEAST_SCATTER = 1e-3
_ALL_NODES = np.arange(len(LOG_PATHS))
_REWEIGHINGS = 3
_FEWEST_STATIONS = 5

Taper = Callable[[Array], Array]  # from deviations to weights


@dataclass(frozen=True)
class Weights:
    """Weights by record and window, and by record for the levels.

    ``widening`` is `tukey_widening`. ``direct_offset`` is ln of how far S lies off the fitted
    envelopes, if that is beyond chance.
    """

    windows: Array
    levels: Array
    widening: float = 1.0
    direct_offset: float = 0.0


def by_length(band: BandEnvelopes) -> Weights:
    """Each window by its length. Levels do not count, as if each record had a free site term."""
    windows = band.known.astype(float)
    windows[:, 0] = _DIRECT_WINDOWS
    return Weights(windows, np.zeros(len(band.km)))


def _of_levels(band: BandEnvelopes, levels: Array, windows: Array, taper: Taper) -> Array:
    """By the variance that the windows give a level, and that which its path adds."""
    spare = len(levels) - band.events.max() - band.stations.max() - 1
    if spare < 3:
        return np.zeros(len(levels))
    left = solve_terms(levels, None, band.events, band.stations).residuals
    from_windows = 1 / windows.sum(axis=1)
    in_all = robust_deviation(left) ** 2 * len(levels) / spare
    variance = from_windows + max(in_all - np.median(from_windows), 0)
    return taper(left / np.sqrt(variance)) / variance


def by_scatter(
    band: BandEnvelopes, model_logs: Array, before: Weights, taper: Taper = tukey_weights
) -> Weights:
    """S, coda and levels by their own scatter about a model, and far outliers hardly at all."""
    off = band.logs - model_logs
    levels = np.average(off[:, 1:], axis=1, weights=before.windows[:, 1:])
    off -= levels[:, None]
    direct_scatter = robust_deviation(off[:, 0]) + _LEAST_SCATTER
    coda_scatter = robust_deviation(off[:, 1:][band.known[:, 1:]]) + _LEAST_SCATTER
    is_direct = np.arange(off.shape[1]) == 0
    scatter = np.where(is_direct, direct_scatter, coda_scatter)
    worth = np.where(is_direct, 1, _OVERLAP)
    windows = band.known * worth * taper(off / scatter) / scatter**2
    offset = float(np.median(off[:, 0]))
    beyond_chance = abs(offset) > 4 * direct_scatter / np.sqrt(len(off))
    return Weights(
        windows=windows,
        levels=_of_levels(band, levels, windows, taper),
        widening=tukey_widening((off / scatter)[band.known]),
        direct_offset=offset if beyond_chance else 0.0,
    )


class Best(NamedTuple):
    """The position of the least misfit in the grid, NaN at its ends, and b there, in 1/s."""

    node: Any
    absorption: Any


# G is approximate. Fits to exact envelopes without noise miss by this much, as a root mean square.
FORMULA_ERRORS = Best(node=0.016 / LOG_STEP, absorption=5e-4)


class Misfit(NamedTuple):
    """Stt, and Sty and Syy at some nodes of the grid, along their last axis."""

    tt: Any
    ty: Array
    yy: Array
    nodes: Array

    def at(self, absorption: Array) -> Array:
        return self.yy + 2 * absorption * self.ty + absorption**2 * self.tt

    def best(self) -> Best:
        with np.errstate(divide="ignore", invalid="ignore"):  # no record may be left
            absorption = -self.ty / self.tt
        least = minimum(self.at(absorption))
        node = self.nodes[0] + least.position
        inside = (node > 0.01) & (node < _ALL_NODES[-1] - 0.01)
        return Best(np.where(inside, node, np.nan), least.of(absorption))


@dataclass(frozen=True)
class RecordSums:
    """Each record's weighted means of t and y, and its sums of products about them, by node."""

    band: BandEnvelopes
    weights: Weights
    mean_t: Array
    mean_y: Array
    tt: Array
    ty: Array
    yy: Array

    @classmethod
    def of(cls, band: BandEnvelopes, model: Model, weights: Weights) -> "RecordSums":
        w = weights.windows
        mean_t = np.average(band.time_s, axis=1, weights=w)
        t = band.time_s - mean_t[:, None]
        mean_y, ty, yy = np.zeros((3, len(band.km), len(LOG_PATHS)))
        for node in range(len(LOG_PATHS)):
            y = band.logs - model.at(band.km, node)
            mean_y[:, node] = np.average(y, axis=1, weights=w)
            y -= mean_y[:, [node]]
            ty[:, node] = (w * t * y).sum(axis=1)
            yy[:, node] = (w * y * y).sum(axis=1)
        return cls(band, weights, mean_t, mean_y, (w * t * t).sum(axis=1), ty, yy)

    def misfit(self, keep: Array | None = None, nodes: Array = _ALL_NODES) -> Misfit:
        """Of the kept records together. Several masks give a misfit each, along a first axis."""
        keep = np.ones(len(self.tt), bool) if keep is None else keep
        means = np.column_stack([self.mean_t, self.mean_y[:, nodes]])

        def products(weights: Array) -> Array:
            return remove_terms(means, self.band.events, self.band.stations, weights).products

        levels = np.apply_along_axis(products, -1, keep * self.weights.levels)
        return Misfit(
            tt=keep @ self.tt[:, None] + levels[..., 0, :1],
            ty=keep @ self.ty[:, nodes] + levels[..., 0, 1:],
            yy=keep @ self.yy[:, nodes] + levels.diagonal(axis1=-2, axis2=-1)[..., 1:],
            nodes=nodes,
        )

    def joint(self, masks: Array) -> Best:
        """All events at once, under each mask. The first is the fit, the rest replicates."""
        centre = self.misfit(masks[0]).best().node
        if np.isnan(centre):
            return self.misfit(masks).best()
        # A replicate that jumped to another valley would say nothing of this one's width.
        nearby = _ALL_NODES[max(round(float(centre)) - 4, 0) :][:9]
        found = self.misfit(masks, nearby).best()
        return Best(*(own[0] + self.weights.widening * (own - own[0]) for own in found))

    def each_event(self, masks: Array) -> Best:
        """Each event by itself, with a free term for each station; by mask and event."""
        counts = np.bincount(self.band.events)
        node, absorption = np.full((2, len(masks), len(counts)), np.nan)
        for event in np.flatnonzero(counts >= min(_FEWEST_STATIONS, counts.max())):
            own = self.band.events == event
            keep = masks[:, own]
            tt, ty, yy = keep @ self.tt[own, None], keep @ self.ty[own], keep @ self.yy[own]
            node[:, event], absorption[:, event] = Misfit(tt, ty, yy, _ALL_NODES).best()
        return Best(node, np.where(np.isnan(node), np.nan, absorption))

    def mean_of_events(self, masks: Array) -> Best:
        """Huber's mean of `each_event`, under each mask."""
        events = self.each_event(masks)
        return Best(*(np.array([huber_mean(row) for row in values]) for values in events))


@dataclass(frozen=True)
class EnvelopeFit:
    """One band's envelopes with their weights. ``plain`` is the fit under weights `by_length`."""

    band: BandEnvelopes
    model: Model
    weights: Weights
    plain: Best
    misfit: Misfit

    @classmethod
    def of(cls, band: BandEnvelopes, model: Model, robust: bool) -> "EnvelopeFit":
        weights = by_length(band)
        misfit = RecordSums.of(band, model, weights).misfit()
        plain = misfit.best()
        for _ in range(_REWEIGHINGS if robust else 0):
            node, absorption = misfit.best()
            if not np.isfinite(absorption):
                break
            node = np.nan_to_num(node, nan=len(LOG_PATHS) / 2)
            weights = by_scatter(band, model.at(band.km, node) - absorption * band.time_s, weights)
            misfit = RecordSums.of(band, model, weights).misfit()
        return cls(band, model, weights, plain, misfit)

    def sums(self) -> RecordSums:
        """Too large to keep for every band of a large data set, and quick to find again."""
        return RecordSums.of(self.band, self.model, self.weights)

    def envelopes(self, node: float, absorption: float) -> tuple[Array, Array]:
        """ln E less each record's own level, NaN where it was not measured; and the model's."""
        band = self.band
        fitted = self.model.at(band.km, node) - absorption * band.time_s
        levels = np.average(band.logs - fitted, axis=1, weights=self.weights.windows)
        return np.where(band.known, band.logs - levels[:, None], np.nan), fitted
