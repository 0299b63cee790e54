"""The one search on a grid: its best node, refined by a parabola through the neighbours."""

from typing import NamedTuple

import numpy as np

from qlib.core.arrays import Array


def _three(values: Array, node: Array) -> list[Array]:
    """The values before, at and after a node of the last axis."""
    return [np.take_along_axis(values, node[..., None] + step, -1)[..., 0] for step in (-1, 0, 1)]


class Minimum(NamedTuple):
    """Where a misfit is least: an inner node, and a shift from it of one step at most."""

    node: Array
    shift: Array

    @property
    def position(self) -> Array:
        return self.node + self.shift

    def of(self, values: Array) -> Array:
        """Another quantity on the same grid, read there from its own parabola."""
        before, middle, after = _three(values, self.node)
        slope, curvature = (after - before) / 2, before - 2 * middle + after
        return middle + slope * self.shift + curvature * self.shift**2 / 2


def minimum(misfit: Array) -> Minimum:
    """Search the last axis. A misfit that falls all the way to an end has its minimum there."""
    best = np.where(np.isnan(misfit), np.inf, misfit).argmin(axis=-1)
    node = np.asarray(best.clip(1, misfit.shape[-1] - 2))
    before, middle, after = _three(misfit, node)
    slope, curvature = (after - before) / 2, before - 2 * middle + after
    return Minimum(node, np.clip(-slope / np.maximum(curvature, 1e-12), -1, 1))
