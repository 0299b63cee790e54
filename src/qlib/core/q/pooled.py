"""The two ways to a Q: ours pools all records of a band, and the studies average single fits."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.measurements import Measurements
from qlib.core.q.checks import Comparison, Contrast, Doubt, contradictions, losses, lost_rows
from qlib.core.q.power_law import fit_power_law, resampled_power_law
from qlib.core.q.result import QResult, make_result, q_row, q_row_between, skip
from qlib.core.rejections import usable, why_unusable
from qlib.core.statistics.interval import Estimate, mean_estimate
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


def _band_row(frequency_hz: float, fits: pd.DataFrame, mean: str, records: int) -> dict[str, Any]:
    inverse_q = fits.inverse_q.to_numpy()
    if len(fits) == 1:
        line = fits.iloc[0]
        estimate = Estimate(line.inverse_q, line.inverse_q_se, line.points - 2)
    elif mean == "inverse" or fits.empty:
        estimate = mean_estimate(inverse_q)
    elif mean == "arithmetic":
        q = mean_estimate(1 / inverse_q)
        estimate = Estimate(1 / q.value, q.error / q.value**2, q.dof)
    else:
        centre, low, high = mean_estimate(np.log(inverse_q)).exponential()
        return q_row_between(frequency_hz, centre, low, high, records)
    return q_row(frequency_hz, estimate, records)


def averaged_result(
    measured: Measurements,
    rows: pd.DataFrame,
    fits: pd.DataFrame,
    mean: str,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> QResult:
    """Average the single fits whose ``kept`` is true.

    ``mean`` is "arithmetic" (of Q), "geometric" or "inverse" (of 1/Q). The interval takes the
    fits to be independent; a band with one fit takes that fit's own error. A geometric mean goes
    with a power law through the single values (those ``in_law``, if that column is there), the
    others with one through the means.
    """
    kept = fits[fits.kept]
    records = rows[usable(rows)].groupby("frequency_hz").record.nunique()
    q_rows = [
        _band_row(f_hz, kept[kept.frequency_hz == f_hz], mean, int(records.get(f_hz, 0)))
        for f_hz in sorted(set(fits.frequency_hz))
    ]
    if mean == "geometric":
        chosen = kept[kept.in_law] if "in_law" in kept else kept
        law = fit_power_law(chosen.frequency_hz, 1 / chosen.inverse_q)
    else:
        resolved = [row for row in q_rows if row["status"] == "ok"]
        bands_hz = np.array([row["frequency_hz"] for row in resolved])
        law = fit_power_law(bands_hz, np.array([row["q"] for row in resolved]))
    result = make_result(measured, rows, q_rows, law, notes, {"fits": fits, **(details or {})})
    if not fits.frequency_hz.duplicated().any():
        return result.taking("the 95% interval of each band's one line")
    words = "mean 1/Q" if mean == "inverse" else f"{mean} mean Q"
    return result.taking(f"the {words} of the single fits, with 95% intervals from their scatter")
