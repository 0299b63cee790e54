"""Cautions: where the data contradict a method's model, and how far that moves Q."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.rejections import Kind, rejected_for
from qlib.core.statistics.interval import Estimate
from qlib.core.statistics.resample import Replicates

_LEAST_CHANGE = 0.15  # of 1/Q between two parts of the data; less is not worth a caution
_MANY_LOST = 0.4
_LOSSES = [kind for kind in Kind if kind not in (Kind.EXCLUDED, Kind.NOT_CHOSEN)]


class Contrast(NamedTuple):
    """Two parts of the data that have one Q if the model holds.

    ``split`` names the way of parting them, which is the same in every band. ``chance`` is that of
    a false alarm; those of a method add up to well under one in ten.
    """

    finding: str
    split: str
    first: str
    second: str
    chance: float


@dataclass(frozen=True)
class Comparison:
    """1/Q in the two parts of a contrast, in one band."""

    contrast: Contrast
    first: Replicates
    second: Replicates

    @property
    def difference(self) -> Replicates:
        return self.first.holding(self.first.values - self.second.values)

    @property
    def is_large(self) -> bool:
        first, second = self.first.full, self.second.full
        return bool(abs(first - second) > _LEAST_CHANGE * max(abs(first), abs(second)))

    def __str__(self) -> str:
        return (
            f"{self.contrast.finding}: {q_text(self.first.full)} {self.contrast.first}, and "
            f"{q_text(self.second.full)} {self.contrast.second}."
        )


class Doubt(NamedTuple):
    """A caution that needs no test. ``free`` marks the rows that are free of its cause."""

    text: str
    free: Array

    def worded(self, inverse_q: Callable[[Array], float]) -> str:
        """The text, ending in the Q of those rows."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return f"{self.text} {q_text(inverse_q(self.free))}."


def q_text(inverse_q: float) -> str:
    """Q in a sentence."""
    if not np.isfinite(inverse_q):
        return "no Q"
    return f"{1 / inverse_q:.0f}" if inverse_q > 0 else "no decay"


def _over_all_bands(alike: Sequence[Comparison]) -> Estimate:
    """The sum of one contrast's differences in all bands, each over its own standard error."""
    total = np.zeros(len(alike[0].first.values))
    for comparison in alike:
        if (error := comparison.difference.estimate().error) > 0:
            total += comparison.difference.values / error
    return alike[0].first.holding(total).estimate()


def _standard_errors(comparison: Comparison, overall: Estimate) -> float:
    """How many standard errors the two parts lie apart; zero if chance may have done it.

    A wrong model shows in all bands alike, so together they may be sure where none is alone.
    """
    own, chance = comparison.difference.estimate(), comparison.contrast.chance
    apart = own.value / own.error if own.error > 0 else 0.0
    sure_alone = own.chance < chance / 2
    sure_together = overall.chance < chance and apart * np.sign(overall.value) > 1
    return abs(apart) if sure_alone or sure_together else 0.0


def contradictions(bands: Sequence[Sequence[Comparison]]) -> list[list[str]]:
    """For each band, the strongest comparison of each finding that is both sure and large."""
    by_split = defaultdict(list)
    for band in bands:
        for comparison in band:
            by_split[comparison.contrast.split].append(comparison)
    overall = {split: _over_all_bands(alike) for split, alike in by_split.items()}
    texts = []
    for band in bands:
        by_finding = defaultdict(list)
        for comparison in band:
            apart = _standard_errors(comparison, overall[comparison.contrast.split])
            if apart and comparison.is_large:
                by_finding[comparison.contrast.finding].append((apart, str(comparison)))
        texts.append([max(found)[1] for found in by_finding.values()])
    return texts


def lost_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The event and frequency of each row that noise or a fault took."""
    return rows.loc[rejected_for(rows, *_LOSSES), ["event", "frequency_hz"]]


def losses(lost: pd.DataFrame, band: pd.DataFrame, frequency_hz: float) -> list[Doubt]:
    """A doubt if many records of a band are among `lost_rows`, with the events that lost fewest."""
    # A record that was lost as a whole has no frequency.
    lost = lost[(lost.frequency_hz == frequency_hz) | lost.frequency_hz.isna()]
    share = len(lost) / (len(lost) + len(band))
    if share <= _MANY_LOST:
        return []
    event_lost = band.event.map(lost.event.value_counts()).fillna(0).to_numpy(float)
    event_kept = band.event.map(band.event.value_counts()).to_numpy(float)
    event_share = event_lost / (event_lost + event_kept)
    text = (
        f"Many records are lost: {share:.0%}, to noise or faults; the events that lost fewest give"
    )
    return [Doubt(text, event_share <= np.median(event_share))]
