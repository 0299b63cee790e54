"""The decay of all codas in one band, along which each is extrapolated to a common lapse time.

    ln(t A) = level - Σ amount × shape(t)

With the one shape t, its amount is π f / Qc. Further shapes follow a coda Q that grows with lapse
time, where the codas' times differ enough to show it. The amounts are fitted to the slopes of all
codas, each over its own lapse times.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qlib.core.arrays import Array


def _shapes(time_s: Array, count: int) -> Array:
    """Along a last axis, scaled to like slopes at about 50 s."""
    return np.stack([time_s, 50 * np.log(time_s), 15 * np.sqrt(time_s)][:count], axis=-1)


def _shape_count(middle_s: Array) -> int:
    early_s, late_s = np.quantile(middle_s, [0.03, 0.97])
    if late_s > 3 * early_s and len(middle_s) > 60:
        return 3
    return 2 if late_s > 1.3 * early_s and len(middle_s) > 15 else 1


@dataclass(frozen=True)
class CodaCurve:
    """By row: each shape's slope over its coda, and change from there to the common lapse time."""

    slopes: Array
    changes: Array
    decay_per_s: Array
    weights: Array

    @classmethod
    def of(cls, band: pd.DataFrame, lapse_s: float) -> "CodaCurve":
        own_s = band.lapse_s.to_numpy()
        first_s = np.asarray(band.get("decay_start_s", own_s - 2))
        last_s = np.asarray(band.get("decay_end_s", own_s + 2))
        count = _shape_count((first_s + last_s) / 2)
        time_s = np.linspace(first_s, last_s, 9)
        centred_s = (time_s - time_s.mean(axis=0))[..., None]
        return cls(
            slopes=(centred_s * _shapes(time_s, count)).sum(axis=0) / (centred_s**2).sum(axis=0),
            changes=_shapes(np.array(lapse_s), count) - _shapes(own_s, count),
            decay_per_s=(np.pi * band.frequency_hz * band.coda_inverse_q).to_numpy(),
            weights=band.weight_s2.to_numpy(),
        )

    def fall(self, keep: Array) -> Array:
        """How far each row's ln(t A) falls by the common lapse time, as the kept codas show it."""
        weighted = self.slopes.T * (self.weights * keep)
        normal = weighted @ self.slopes + 1e-9 * np.eye(len(weighted))
        return self.changes @ np.linalg.solve(normal, weighted @ self.decay_per_s)
