"""One solver for both kinds of map: y = kernel · m + free columns · c + event term + error.

m has a prior with the correlation K. Everything that is free is eliminated from the normal
equations, which leaves H m = h. With K = L Lᵀ and Lᵀ H L = U diag(d) Uᵀ, the map for any smoothing
λ is V diag(1 / (d + λ)) Vᵀ h, where V = L U. So one decomposition serves every smoothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qlib.core.arrays import Array

_RIDGE = 1e-8  # of each free column's own size; settles what they could trade among themselves
_AT_ONCE = 50_000


@dataclass(frozen=True)
class Equations:
    """``design`` has a column for each node, and then the free ones. ``events`` may be None."""

    design: sparse.csr_array
    events: Array | None
    root: Array  # L

    def about_events(self, values: Array, rows: Array) -> Array:
        """Columns of values on some rows, less the mean of each event."""
        if self.events is None:
            return values
        codes = np.unique(self.events[rows], return_inverse=True)[1]
        means = _indicator(codes) @ values / np.bincount(codes)[:, None]
        return values - means[codes]

    def normal(self, rows: Array) -> Array:
        """Xᵀ X of some rows, which hold whole events, with the event terms eliminated."""
        product = np.zeros((self.design.shape[1],) * 2)
        for start in range(0, len(rows), _AT_ONCE):
            part = self.design[rows[start : start + _AT_ONCE]]
            product += (part.T @ part).toarray()
        if self.events is not None:
            sums = self._event_sums[np.unique(self.events[rows])]
            dense = sums.nnz > 0.1 * np.prod(sums.shape)
            sums = sums.toarray() if dense else sums
            product -= sums.T @ sums
        return product

    @cached_property
    def _event_sums(self) -> sparse.csr_array:
        """The sum of each event's rows, over the root of their number."""
        assert self.events is not None
        scale = sparse.diags_array(np.bincount(self.events) ** -0.5)
        return sparse.csr_array(scale @ _indicator(self.events) @ self.design)

    def right(self, y: Array, rows: Array) -> Array:
        """Xᵀ y of the same."""
        centred = np.zeros(len(y))
        centred[rows] = self.about_events(y[rows, None], rows)[:, 0]
        return centred @ self.design


def _indicator(codes: Array) -> sparse.csr_array:
    places = codes.astype("i4"), np.arange(len(codes), dtype="i4")
    return sparse.csr_array((np.ones(len(codes)), places))


class Solver:
    """The decomposition of one normal matrix."""

    def __init__(self, normal: Array, root: Array) -> None:
        nodes = len(root)
        free = normal[nodes:, nodes:]
        ridge = _RIDGE * (np.abs(free.diagonal()) + np.abs(free.diagonal()).mean())
        self._free = linalg.lu_factor(free + np.diag(ridge))
        self._coupling = linalg.lu_solve(self._free, normal[nodes:, :nodes])
        reduced = normal[:nodes, :nodes] - normal[:nodes, nodes:] @ self._coupling
        strengths, vectors = linalg.eigh(root.T @ reduced @ root, driver="evd")
        self.strengths = strengths.clip(0)  # d
        self.vectors = root @ vectors  # V

    def weights(self, right: Array, smoothing: Array) -> Array:
        """Of the columns of V, with a column for each smoothing; an infinite one gives no map."""
        nodes = len(self.vectors)
        projected = self.vectors.T @ (right[:nodes] - right[nodes:] @ self._coupling)
        return projected[:, None] / (self.strengths[:, None] + smoothing)

    def solve(self, right: Array, smoothing: Array) -> Array:
        """The map, and beneath it the free coefficients, for each smoothing."""
        maps = self.vectors @ self.weights(right, smoothing)
        free = linalg.lu_solve(self._free, right[len(maps) :])
        return np.vstack([maps, free[:, None] - self._coupling @ maps])
