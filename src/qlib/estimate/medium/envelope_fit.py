"""Fit one band's envelopes: ln E = source + site + ln G(r, t; l) - b t.

For a given mean free path l the rest is linear. So the misfit is found at a grid of l, and a
parabola through the best three gives its minimum. Each record enters twice: by the shape of its
envelope, in which source and site cancel, and by its mean level.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.base.envelope import coda_columns, coda_lags_s
from qlib.estimate.statistics.regression import codes_of, products_left, solve_terms
from qlib.transfer.green import Green

LOG_PATHS = np.linspace(np.log(3), np.log(3000), 37)
_STEP = LOG_PATHS[1] - LOG_PATHS[0]
_DISTANCES = 64
_TUKEY = 4.685
_DIRECT_WINDOWS = 2.0  # by its length, S counts as this many windows of coda
_FEWEST_STATIONS = 5
# G is approximate. Fits to exact envelopes without noise miss by this much, as a root mean square:
# in the position on the grid (1.6% of the mean free path), and in absorption, in 1/s.
FORMULA_ERRORS = np.array([0.016 / _STEP, 5e-4])


class Model:
    """ln G in the measured windows, tabulated once for all bands."""

    def __init__(self, green: Green, used: pd.DataFrame) -> None:
        self.green, self.count = green, int(used.windows.max())
        ends_km = used.distance_km.min() / 1.01, used.distance_km.max() * 1.01
        self._log_km = np.log(np.geomspace(ends_km[0], ends_km[1], _DISTANCES))
        self._table = green.in_windows(np.exp(self._log_km), np.exp(LOG_PATHS), self.count)

    def at(self, distance_km: Array, node: float) -> Array:
        """By record and window, at a position in the grid of mean free paths."""
        below = int(np.clip(node, 0, len(LOG_PATHS) - 2))
        table = self._table[below] + (node - below) * (self._table[below + 1] - self._table[below])
        return next(self._between(distance_km, [table]))

    def at_each_node(self, distance_km: Array) -> Iterator[Array]:
        return self._between(distance_km, self._table)

    def _between(self, distance_km: Array, tables: Iterable[Array]) -> Iterator[Array]:
        place = np.interp(np.log(distance_km), self._log_km, np.arange(_DISTANCES))
        first = place.astype(int).clip(0, _DISTANCES - 2)
        share = (place - first)[:, None]
        for table in tables:
            yield table.take(first, axis=0) + share * (table[1:] - table[:-1]).take(first, axis=0)


class Best(NamedTuple):
    """The position of the least misfit in the grid, NaN at its ends, and b there, in 1/s."""

    node: Array
    absorption: Array


def free_path_km(node: Array) -> Array:
    """The mean free path at a position in the grid."""
    return np.exp(LOG_PATHS[0] + _STEP * node)


def _best(tt: Array, ty: Array, yy: Array, first: int = 0) -> Best:
    """From sums of products of time and of ln(E/G), with the grid's nodes along a last axis."""
    slope = ty / tt[..., None]
    misfit = yy - ty * slope
    least = np.nan_to_num(misfit, nan=np.inf).argmin(axis=-1)
    around = least.clip(1, misfit.shape[-1] - 2)[..., None] + np.arange(-1, 2)
    (a, b, c), (d, e, f) = (
        np.moveaxis(np.take_along_axis(v, around, -1), -1, 0) for v in (misfit, slope)
    )
    shift = np.clip((a - c) / (2 * (a - 2 * b + c)), -1, 1)
    node = first + around[..., 1] + shift
    node = np.where((node > 0.01) & (node < len(LOG_PATHS) - 1.01), node, np.nan)
    return Best(node, -(e + shift * (f - d) / 2 + shift**2 * (d - 2 * e + f) / 2))


def robust_mean(values: Array) -> Array:
    """Along the last axis, ignoring NaN: Huber's mean, in which far values count as near ones."""
    known = np.isfinite(values)
    counts, ordered = known.sum(axis=-1, keepdims=True), np.sort(values, axis=-1)

    def median(ordered: Array) -> Array:
        ends = (np.take_along_axis(ordered, (counts - i).clip(0) // 2, -1) for i in (1, 0))
        return sum(ends, np.zeros(counts.shape)) / 2

    centre = median(ordered)
    limit = 2.0 * median(np.sort(np.abs(values - centre), axis=-1))  # 1.35 deviations
    for _ in range(20):
        centre = (
            centre
            + np.where(known, (values - centre).clip(-limit, limit), 0).sum(axis=-1, keepdims=True)
            / counts
        )
    return centre[..., 0]


class EnvelopeFit:
    """One band's records, with a weight for each window and for each record's level."""

    def __init__(self, band: pd.DataFrame, model: Model, by_event: bool) -> None:
        self.model, self.km = model, band.distance_km.to_numpy(copy=True)
        logs = band.reindex(columns=["direct_log", *coda_columns(model.count)]).to_numpy()
        logs = np.ascontiguousarray(logs)
        self.known, self.logs = np.isfinite(logs), np.nan_to_num(logs)
        self.band = band.drop(columns=coda_columns(model.count), errors="ignore").copy()
        self.events, self.stations = codes_of(band.event), codes_of(band.station)
        self.weights, self.level_weights = self.known * 1.0, np.zeros(len(band))
        self.weights[:, 0], self._widening = _DIRECT_WINDOWS, 1.0
        self._summarise()
        # The fit under those plain weights, and ln of how far S then departs from the robust fit.
        self.plain, self.direct_offset = self.joint(np.ones((1, len(band)), bool)), 0.0
        for _ in range(0 if by_event else 3):
            best = self.joint(np.ones((1, len(band)), bool))
            if not np.isfinite(best.absorption[0]):
                break
            self._reweigh(np.nan_to_num(best.node[0], nan=len(LOG_PATHS) / 2), best.absorption[0])
            self._summarise()

    @property
    def time_s(self) -> Array:
        """The model's lapse time, by record and window."""
        lags_s = np.column_stack([np.zeros(len(self.km)), coda_lags_s(self.km, self.model.count)])
        return self.km[:, None] / self.model.green.vs_km_s + lags_s

    def settle(self) -> None:
        """Keep the ``totals`` of `sums` over all records, and let go of each record's share."""
        self.totals = [part[0] for part in self.sums(np.ones((1, len(self.km)), bool))]
        del self.means, self.ty, self.yy

    def _restore(self) -> None:
        if not hasattr(self, "means"):
            self._summarise()

    def _summarise(self) -> None:
        """Each record's means, and its sums of products about them."""
        total, time_s = self.weights.sum(axis=1), self.time_s
        self.mean_s = (self.weights * time_s).sum(axis=1) / total
        weighted_s = self.weights * (time_s - self.mean_s[:, None])
        self.tt = np.einsum("rw,rw->r", weighted_s, time_s)
        self.means, self.ty, self.yy = np.zeros((3, len(total), len(LOG_PATHS)))
        for node, model in enumerate(self.model.at_each_node(self.km)):
            y = self.logs - model
            self.means[:, node] = np.einsum("rw,rw->r", self.weights, y) / total
            y -= self.means[:, node, None]
            self.ty[:, node] = np.einsum("rw,rw->r", weighted_s, y)
            self.yy[:, node] = np.einsum("rw,rw,rw->r", self.weights, y, y)

    def departures(self, node: float, absorption: float) -> Array:
        """ln E less the medium's part, by record and window: source, site and error."""
        return self.logs - self.model.at(self.km, node) + absorption * self.time_s

    def envelopes(self, node: float, absorption: float) -> tuple[Array, Array]:
        """ln E less each record's own level, NaN where it was not measured; and the model's."""
        off = self.departures(node, absorption)
        levels = (off * self.weights).sum(axis=1) / self.weights.sum(axis=1)
        return np.where(self.known, self.logs - levels[:, None], np.nan), self.logs - off

    def _reweigh(self, node: float, absorption: float) -> None:
        """Weigh S, coda and levels by their own scatter, and far outliers not at all."""
        off = self.departures(node, absorption)
        coda = self.weights[:, 1:] + 1e-9 * self.known[:, 1:]
        levels = (off[:, 1:] * coda).sum(axis=1) / coda.sum(axis=1)
        off -= levels[:, None]
        direct, late = (
            1.4826 * np.median(np.abs(v)) + 1e-3 for v in (off[:, 0], off[:, 1:][self.known[:, 1:]])
        )
        sure = abs(offset := float(np.median(off[:, 0]))) > 4 * direct / np.sqrt(len(off))
        self.direct_offset = offset * sure
        # Windows overlap and share their scatter, so each is worth half of one.
        scale = np.append(direct, np.full(self.model.count, late))
        share = np.maximum(1 - (off / (_TUKEY * scale)) ** 2, 0.01) ** 2
        # Robust weights follow the fit, so it moves by more than a refit with fixed ones shows.
        squares = np.minimum((off / (_TUKEY * scale)) ** 2, 1)[self.known]
        self._widening = share[self.known].sum() / max(
            ((1 - squares) * (1 - 5 * squares)).sum(), len(squares) / 4
        )
        self.weights = self.known * share / scale**2 * np.append(1, np.full(self.model.count, 0.5))
        spare = len(off) - self.events.max() - self.stations.max() - 1
        if spare >= 3:
            left = solve_terms(
                levels, np.empty((len(off), 0)), self.events, self.stations
            ).residuals
            own = 1 / self.weights.sum(axis=1)
            variance = (1.4826 * np.median(np.abs(left))) ** 2 * len(off) / spare
            variance = own + max(variance - np.median(own), 0)
            self.level_weights = (
                np.maximum(1 - left**2 / variance / _TUKEY**2, 0.01) ** 2 / variance
            )

    def sums(self, masks: Array, nodes: slice = slice(None)) -> tuple[Array, Array, Array]:
        """Sums of products over all kept records, by replicate and node."""
        self._restore()
        tt, ty, yy = masks @ self.tt, masks @ self.ty[:, nodes], masks @ self.yy[:, nodes]
        if self.level_weights.any():
            columns = np.column_stack([self.mean_s, self.means[:, nodes]])
            gram = np.nan_to_num(
                products_left(columns, masks * self.level_weights, self.events, self.stations, None)
            )
            return (
                tt + gram[:, 0, 0],
                ty + gram[:, 0, 1:],
                yy + gram.diagonal(axis1=1, axis2=2)[:, 1:],
            )
        return tt, ty, yy

    def joint(self, masks: Array) -> Best:
        """All events at once. Replicates are sought near the best node of the first mask."""
        with np.errstate(divide="ignore", invalid="ignore"):
            first = _best(*self.sums(masks[:1]))
            if len(masks) == 1 or np.isnan(first.node[0]):
                return first if len(masks) == 1 else _best(*self.sums(masks))
            start = max(round(first.node[0]) - 4, 0)
            found = np.array(_best(*self.sums(masks, slice(start, start + 9)), start))
        return Best(*(found[:, :1] + self._widening * (found - found[:, :1])))

    def each_event(self, masks: Array) -> Best:
        """Each event by itself, with a free term for each station; by replicate and event."""
        self._restore()
        places = [np.flatnonzero(self.events == event) for event in range(self.events.max() + 1)]
        fewest = min(_FEWEST_STATIONS, max(map(len, places)))
        found = np.full((2, len(masks), len(places)), np.nan)
        for i, at in enumerate(places):
            if len(at) >= fewest:
                tt, ty, yy = (masks[:, at] @ part[at] for part in (self.tt, self.ty, self.yy))
                with np.errstate(divide="ignore", invalid="ignore"):
                    found[:, :, i] = _best(tt, ty, yy)
        found[1, np.isnan(found[0])] = np.nan
        return Best(*found)
