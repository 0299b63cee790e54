"""The one resampling scheme: a jackknife over events and over stations.

Records that share an event or a station are not independent. Leaving out events sees the first
kind of error and leaving out stations the second; both also see each record's own error, so that
part, found by leaving out records, is counted once (Cameron, Gelbach and Miller, 2011). A
bootstrap of both at once counts it three times, and can draw networks with no slope at all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.estimate.statistics.regression import Estimate, codes_of

MOST_GROUPS = 40  # more units than this are left out in random groups
FEW_UNITS = 8


@dataclass(frozen=True)
class Replicates:
    """A vector statistic on all the data, and with each group of each kind of unit left out.

    A row of ``displaced`` is the statistic under one standard deviation of an error that all
    records share, and that no resampling can see.
    """

    full: Array
    left_out: dict[str, Array]
    displaced: Array | None = None

    def map(self, function: Callable[[Array], Array]) -> "Replicates":
        """Apply a function that takes one row a replicate."""
        shared = [] if self.displaced is None else [self.displaced]
        parts = [self.full[None], *self.left_out.values(), *shared]
        ends, mapped = list(accumulate(map(len, parts), initial=0)), function(np.vstack(parts))
        full, *rest = (mapped[first:stop] for first, stop in pairwise(ends))
        return Replicates(full[0], dict(zip(self.left_out, rest)), rest[-1] if shared else None)

    def difference(self, first: Array, second: Array) -> "Replicates":
        """Some elements less others."""
        return self.map(lambda values: values[:, first] - values[:, second])

    def combined(self, weights: Array) -> "Replicates":
        """One weighted sum, which is missing only where an element with a weight is."""
        return self.map(lambda values: (values[:, weights != 0] @ weights[weights != 0])[:, None])

    def estimate(self, index: int) -> Estimate:
        """One element, with its standard error and Satterthwaite's degrees of freedom."""
        parts: dict[str, tuple[float, int]] = {}
        for kind, values in self.left_out.items():
            shifts = values[:, index] - self.full[index]
            shifts = shifts[np.isfinite(shifts)]
            # Units without a record in this band move nothing, and are no evidence.
            count = int(np.count_nonzero(np.abs(shifts) > 1e-9 * abs(self.full[index])))
            if count >= 2:
                parts[kind] = (shifts @ shifts * (count - 1) / count, count - 1)
            elif len(shifts) >= 3:  # data without any scatter
                parts[kind] = (1e-30, len(shifts) - 1)
        own = parts.pop("record", None)
        if not parts:
            return Estimate(float(self.full[index]), np.nan, 0)
        variances = [variance for variance, _ in parts.values()]
        variance = variances[0]
        if len(parts) == 2:
            variance = max(sum(variances) - (own[0] if own else 0), sum(variances) / 2)
        dof = sum(variances) ** 2 / sum(v**2 / dof for v, dof in parts.values())
        if self.displaced is not None:
            shared = np.nansum((self.displaced[:, index] - self.full[index]) ** 2)
            variance, dof = variance + shared, dof * (1 + shared / variance) ** 2
        return Estimate(float(self.full[index]), float(np.sqrt(variance)), float(dof))


def left_out_masks(rows: pd.DataFrame, seed: int, kinds: tuple[str, ...]) -> dict[str, Array]:
    """For each kind of unit, a mask of the rows to keep for each group of them left out."""
    generator = np.random.default_rng(seed)
    units = {kind: codes_of(rows[kind]) for kind in kinds}
    units = {kind: codes for kind, codes in units.items() if codes.max() > 0}
    if len(units) == 2:
        records = units["event"] * (units["site"].max() + 1) + units["site"]
        units["record"] = np.unique(records, return_inverse=True)[1]
    masks = {}
    for kind, codes in units.items():
        count = int(codes.max()) + 1
        groups = generator.permutation(count)[codes] % MOST_GROUPS
        masks[kind] = groups != np.arange(min(count, MOST_GROUPS))[:, None]
    return masks


def jackknife_at_once(
    statistic: Callable[[Array], Array],
    rows: pd.DataFrame,
    seed: int,
    kinds: tuple[str, ...] = ("event", "site"),
) -> Replicates:
    """Leave units out of a statistic that takes a mask of the rows to keep for each replicate."""
    masks = left_out_masks(rows, seed, kinds)
    with np.errstate(divide="ignore", invalid="ignore"):  # a replicate may have nothing left
        values = statistic(np.vstack([np.ones(len(rows), bool), *masks.values()]))
    full, *parts = np.split(values, np.cumsum([1, *map(len, masks.values())])[:-1])
    return Replicates(full[0], dict(zip(masks, parts)))


def jackknife(
    statistic: Callable[[Array], Array],
    rows: pd.DataFrame,
    seed: int,
    kinds: tuple[str, ...] = ("event", "site"),
) -> Replicates:
    """The same, for a statistic that takes one mask at a time."""
    return jackknife_at_once(lambda masks: np.array(list(map(statistic, masks))), rows, seed, kinds)


def few_units_note(rows: pd.DataFrame) -> list[str]:
    """Say so when an interval rests on few events or stations."""
    notes = []
    for name, column in (("event", "event"), ("station", "site")):
        count = len(pd.unique(np.asarray(rows[column])))
        if count == 1:
            notes.append(f"One {name} only: the interval cannot show how {name}s differ.")
        elif count < FEW_UNITS:
            notes.append(f"Only {count} {name}s: Student's t widens the interval accordingly.")
    return notes
