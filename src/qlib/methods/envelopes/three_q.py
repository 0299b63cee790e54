"""From the fitted envelopes of each band to intrinsic, scattering and total Q, with cautions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.measurements import Measurements
from qlib.core.q.checks import Comparison, Contrast, contradictions, losses, q_text
from qlib.core.q.pooled import resampled_result
from qlib.core.q.result import QResult
from qlib.core.statistics.resample import Jackknife, Replicates
from qlib.methods.envelopes.fit import FORMULA_ERRORS, Best, EnvelopeFit
from qlib.methods.envelopes.transfer.green import free_path_km

PARTS = ("rt_intrinsic", "rt_scattering", "rt_total")
_FEWEST_FOR_A_CHECK = 30
_MISSED = 0.3  # in ln energy


@dataclass(frozen=True)
class ResampledBand:
    """One band's medium in each replicate, of all its records and of the nearer and farther half.

    ``shorter`` is that of less coda. ``doubts`` holds the text of each doubt, and the medium
    of the records that are free of it.
    """

    frequency_hz: float
    fit: EnvelopeFit
    node: Replicates
    absorption: Replicates
    halves: tuple[Best, ...]
    shorter: Best | None
    doubts: dict[str, Best]

    def inverse_q_of(self, part: str, node: Any, absorption: Any) -> Any:
        """1/Qi = b / (2π f) and 1/Qsc = β / (2π f l), or their sum."""
        angular_hz = 2 * np.pi * self.frequency_hz
        scattered = self.fit.model.green.vs_km_s / (angular_hz * free_path_km(node))
        intrinsic = np.where(np.isnan(scattered), np.nan, absorption / angular_hz)
        return dict(zip(PARTS, (intrinsic, scattered, intrinsic + scattered)))[part]

    def inverse_q(self, part: str) -> Replicates:
        return self.node.holding(self.inverse_q_of(part, self.node.values, self.absorption.values))

    def comparisons(self, part: str) -> list[Comparison]:
        def inverse_q(best: Best) -> Replicates:
            return self.node.holding(self.inverse_q_of(part, *best))

        band, found = self.fit.band, []
        if self.shorter:
            short, long = (f"with {one.length_s:.0f} s" for one in (band.shortened(), band))
            contrast = Contrast("Q changes with the length of coda", "length", short, long, 0.03)
            found.append(Comparison(contrast, inverse_q(self.shorter), self.inverse_q(part)))
        if self.halves:
            within = f"within {np.median(band.km):.0f} km"
            contrast = Contrast("The fit changes with distance", "distance", within, "beyond", 0.03)
            found.append(Comparison(contrast, *map(inverse_q, self.halves)))
        return found

    def cautions(self, part: str, contradicted: list[str]) -> list[str]:
        texts = []
        if abs(offset := self.fit.weights.direct_offset) > _MISSED:
            texts.append(
                f"Isotropic scattering misses the envelopes' shape: S has {np.exp(offset):.2g} "
                "times the energy fitted, and with more weight on it Q is "
                f"{q_text(self.inverse_q_of(part, *self.fit.plain).item())}."
            )
        doubts = [
            f"{text} {q_text(self.inverse_q_of(part, *best).item())}."
            for text, best in self.doubts.items()
        ]
        return texts + contradicted + doubts


def resample_band(
    fit: EnvelopeFit, jackknife: Jackknife, lost: pd.DataFrame, joint: bool, is_own: Array
) -> ResampledBand:
    """Fit one band under each mask of its rows; all events at once if ``joint``.

    Each band adds two replicates, for the errors of G. ``is_own`` marks this one among the bands.
    """
    sums, km, masks = fit.sums(), fit.band.km, jackknife.masks
    frequency_hz = fit.band.rows.frequency_hz.iloc[0]
    solve = sums.joint if joint else sums.mean_of_events
    own, none = is_own.astype(float), np.zeros(len(is_own))

    def with_formula_errors(best: Best) -> tuple[Replicates, Replicates]:
        node, absorption = map(jackknife.holding, best)
        return (
            node.with_shared(FORMULA_ERRORS.node * np.append(own, none)),
            absorption.with_shared(FORMULA_ERRORS.absorption * np.append(none, own)),
        )

    def compared(best: Best) -> Best:
        return Best(*(one.values for one in with_formula_errors(best)))

    halves, shorter = [], None
    if joint and len(masks) > 1:
        short = EnvelopeFit.of(fit.band.shortened(), fit.model, robust=True)
        shorter = compared(short.sums().joint(masks))
        if len(km) >= _FEWEST_FOR_A_CHECK:
            sides = km <= np.median(km), km >= np.median(km)
            halves = [compared(solve(masks & side)) for side in sides]
    doubts = {text: solve(free[None]) for text, free in losses(lost, fit.band.rows, frequency_hz)}
    node, absorption = with_formula_errors(solve(masks))
    return ResampledBand(frequency_hz, fit, node, absorption, tuple(halves), shorter, doubts)


def q_result(
    part: str, measured: Measurements, rows: pd.DataFrame, bands: list[ResampledBand]
) -> QResult:
    """One of the three Q."""
    contradicted = contradictions([band.comparisons(part) for band in bands])
    cautions = [band.cautions(part, found) for band, found in zip(bands, contradicted)]
    inverse_q = Replicates.stack([band.inverse_q(part) for band in bands])
    return resampled_result(replace(measured, method=part), rows, inverse_q, cautions)
