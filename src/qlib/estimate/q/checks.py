"""Cautions: where the data contradict a method's model, and how far that moves Q."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from qlib.base.arrays import Array
from qlib.base.rejections import Kind, rejected_for
from qlib.estimate.statistics.regression import Estimate
from qlib.estimate.statistics.resample import Replicates

_LEAST_CHANGE = 0.15  # of 1/Q between two parts of the data; less is not worth a caution
_MANY_LOST = 0.4
_LOSSES = tuple(Kind)


class Contrast(NamedTuple):
    """Two parts of the data that have one Q if the model holds."""

    finding: str
    first: str
    second: str
    chance: float  # of a false alarm; those of a method add up to well under one in ten


class BandFit(NamedTuple):
    """One band's fit, as a function of a mask of the rows to keep for each replicate.

    It gives a row a mask: 1/Q, and then that of the two parts of each contrast. ``doubts`` are
    cautions that hold in any case, each with the mask of the rows that are free of it.
    """

    inverse_q: Callable[[Array], Array]
    contrasts: Sequence[Contrast] = ()
    doubts: Sequence[tuple[str, Array]] = ()


def q_text(inverse_q: float) -> str:
    """Q in a sentence."""
    if not np.isfinite(inverse_q):
        return "no Q"
    return f"{1 / inverse_q:.0f}" if inverse_q > 0 else "no decay"


def _chance(difference: Estimate) -> tuple[float, float]:
    """A difference over its standard error, and how often chance would give one as large."""
    value, error, dof = difference
    if not (error > 0 and dof > 0):
        return 0.0, 1.0
    return value / error, float(2 * special.stdtr(dof, -abs(value / error)))


def _contrasts(
    fits: Sequence[BandFit], replicates: Replicates
) -> list[dict[str, tuple[float, str]]]:
    """For each band, the strongest contrast of each finding that is both sure and large."""
    starts = np.cumsum([0, *(1 + 2 * len(fit.contrasts) for fit in fits)])
    alike: dict[tuple[str, str], list[tuple[int, int, Contrast]]] = {}
    for band, fit in enumerate(fits):
        for i, contrast in enumerate(fit.contrasts):
            key = contrast.finding, re.sub(r"[\d.]", "", contrast.first)
            alike.setdefault(key, []).append((band, starts[band] + 1 + 2 * i, contrast))
    found: list[dict[str, tuple[float, str]]] = [{} for _ in fits]
    for members in alike.values():
        at = np.array([column for _, column, _ in members])
        differences = replicates.difference(at, at + 1)
        estimates = [differences.estimate(i) for i in range(len(at))]
        errors = np.array([estimate.error for estimate in estimates])
        # A wrong model shows in all bands alike, so together they may be sure where none is alone.
        sound = errors > 0
        weights = np.where(sound, 1 / np.where(sound, errors, 1), 0)
        shared = _chance(differences.combined(weights).estimate(0))
        for i, (band, column, contrast) in enumerate(members):
            ratio, chance = _chance(estimates[i])
            sure = chance < contrast.chance / 2
            sure |= shared[1] < contrast.chance and ratio * np.sign(shared[0]) > 1
            a, b = replicates.full[column : column + 2]
            large = abs(a - b) > _LEAST_CHANGE * max(abs(a), abs(b))
            if sure and large and abs(ratio) > found[band].get(contrast.finding, (0, ""))[0]:
                parts = f"{q_text(a)} {contrast.first}, and {q_text(b)} {contrast.second}"
                found[band][contrast.finding] = abs(ratio), f"{contrast.finding}: {parts}."
    return found


def lost_rows(rows: pd.DataFrame) -> tuple[Array, Array]:
    """The events and frequencies of the rows that noise or a fault took."""
    lost = rejected_for(rows, *_LOSSES)
    return np.asarray(rows["event"])[lost], rows["frequency_hz"].to_numpy()[lost]


def losses(
    lost: tuple[Array, Array], band: pd.DataFrame, frequency_hz: float
) -> list[tuple[str, Array]]:
    """A doubt if many records of a band are among `lost_rows`, with the events that lost fewest."""
    events = lost[0][~(np.abs(lost[1] - frequency_hz) > 0)]
    if not (share := len(events) / (len(events) + len(band))) > _MANY_LOST:
        return []
    codes = pd.factorize(np.concatenate([np.asarray(band["event"]), events]))[0]
    own = codes[: len(band)]
    lost_share = 1 - np.bincount(own)[own] / np.bincount(codes)[own]
    text = (
        f"Many records are lost: {share:.0%}, to noise or faults; the events that lost fewest give"
    )
    return [(text, lost_share <= np.median(lost_share))]


def cautions(fits: Sequence[BandFit], replicates: Replicates) -> list[str]:
    """The text of each band's caution; empty where nothing speaks against the model."""
    texts = []
    for fit, found in zip(fits, _contrasts(fits, replicates)):
        with np.errstate(divide="ignore", invalid="ignore"):
            doubts = [
                f"{text} {q_text(fit.inverse_q(mask[None])[0, 0])}." for text, mask in fit.doubts
            ]
        texts.append(" ".join([text for _, text in found.values()] + doubts))
    return texts
