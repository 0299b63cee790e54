"""The recommended way to a Q: all records of a band at once, with a jackknife and cautions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.measurements import Measurements
from qlib.core.q.checks import Comparison, Contrast, Doubt, contradictions, losses, lost_rows
from qlib.core.q.power_law import resampled_power_law
from qlib.core.q.result import QResult, make_result, q_row, skip
from qlib.core.rejections import usable, why_unusable
from qlib.core.statistics.resample import Jackknife, Replicates, few_units_note

_FEWEST_RECORDS = 3


class InverseQ(NamedTuple):
    """1/Q of one band under each mask: as a whole, and in the two parts of each contrast."""

    whole: Array
    first: Sequence[Array] | Array = ()
    second: Sequence[Array] | Array = ()


class BandFit(NamedTuple):
    """A method in one band. ``inverse_q`` takes a stack of masks of the rows that are kept."""

    inverse_q: Callable[[Array], InverseQ]
    contrasts: Sequence[Contrast] = ()
    doubts: Sequence[Doubt] = ()

    def whole(self, keep: Array) -> float:
        return self.inverse_q(keep[None]).whole[0]

    def resampled(self, jackknife: Jackknife) -> tuple[Replicates, list[Comparison]]:
        """The replicates of 1/Q, and those of each contrast."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a replicate may have nothing left
            found = self.inverse_q(jackknife.masks)
        comparisons = [
            Comparison(contrast, jackknife.holding(first), jackknife.holding(second))
            for contrast, first, second in zip(self.contrasts, found.first, found.second)
        ]
        return jackknife.holding(found.whole), comparisons


def too_few(rows: pd.DataFrame) -> str:
    """Why the usable rows can give no interval; empty if they can."""
    count = len(rows.loc[usable(rows), ["event", "site"]].drop_duplicates())
    if count == 0:
        return why_unusable(rows)
    return f"Too few usable records for a Q: {count}." if count < _FEWEST_RECORDS else ""


def resampled_result(
    measured: Measurements,
    rows: pd.DataFrame,
    inverse_q: Replicates,
    cautions: Sequence[Sequence[str]],
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> QResult:
    """The result of replicates of 1/Q by band, with each band's cautions."""
    used = rows.loc[usable(rows), ["event", "site", "frequency_hz"]]
    bands_hz, counts = np.unique(used.frequency_hz, return_counts=True)
    q_rows = [
        q_row(frequency_hz, estimate, int(count)) | {"caution": " ".join(texts)}
        for frequency_hz, estimate, count, texts in zip(
            bands_hz, inverse_q.estimates(), counts, cautions
        )
    ]
    law, law_notes = resampled_power_law(bands_hz, inverse_q, counts)
    notes = [*notes, *few_units_note(used), *law_notes]
    return make_result(measured, rows, q_rows, law, notes, details)


def pooled_result(
    measured: Measurements,
    rows: pd.DataFrame,
    band_fit: Callable[[pd.DataFrame, float], BandFit],
    seed: int,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> QResult:
    """Signed 1/Q in each band from all records at once, with jackknife intervals and cautions.

    ``band_fit`` is given one band's rows and its frequency. All bands lose the same units together,
    so the power law's interval knows that they are correlated.
    """
    if why := too_few(rows):
        return skip(measured, rows, why)
    used, lost = rows[usable(rows)].reset_index(drop=True), lost_rows(rows)
    jackknife = Jackknife.of(used, seed)
    answers, comparisons, doubts = [], [], []
    for frequency_hz, band in used.groupby("frequency_hz"):
        fit = band_fit(band, frequency_hz)
        answer, compared = fit.resampled(jackknife.at(band.index))
        answers.append(answer)
        comparisons.append(compared)
        own_doubts = [*fit.doubts, *losses(lost, band, frequency_hz)]
        doubts.append([doubt.worded(fit.whole) for doubt in own_doubts])
    cautions = [found + more for found, more in zip(contradictions(comparisons), doubts)]
    return resampled_result(measured, rows, Replicates.stack(answers), cautions, notes, details)
