"""The one resampling scheme: a jackknife over events and over stations.

Records that share an event or a station are not independent. Leaving out events sees the first
kind of error and leaving out stations the second; both also see each record's own error, so that
part, found by leaving out records, is counted once (Cameron, Gelbach and Miller, 2011). A
bootstrap of both at once counts it three times, and can draw networks with no slope at all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.statistics.interval import Estimate
from qlib.core.statistics.regression import codes_of

MOST_GROUPS = 40  # more units than this are left out in random groups
FEW_UNITS = 8


class _Variance(NamedTuple):
    value: float
    dof: int


@dataclass(frozen=True)
class Replicates:
    """A statistic under each replicate, along the first axis of ``values``.

    ``kinds`` says what each one is. The first is "all" the data. The next leave out an "event", a
    "site" or a "record". A "shared" one is moved by one standard deviation of an error that all
    records share, and that no resampling can see.
    """

    values: Array
    kinds: Array

    @classmethod
    def stack(cls, parts: Sequence["Replicates"]) -> "Replicates":
        """Statistics of the same replicates, side by side."""
        return cls(np.stack([part.values for part in parts], axis=1), parts[0].kinds)

    @property
    def full(self) -> Any:
        """The statistic of all the data."""
        return self.values[0]

    def __getitem__(self, index: Any) -> "Replicates":
        """One element of the statistic, or several."""
        return self.holding(self.values[:, index])

    def holding(self, values: Array) -> "Replicates":
        """Another statistic of the same replicates."""
        return Replicates(np.asarray(values), self.kinds)

    def only(self, *kinds: str) -> "Replicates":
        """Without the replicates of other kinds."""
        chosen = np.isin(self.kinds, ["all", *kinds])
        return Replicates(self.values[chosen], self.kinds[chosen])

    def with_shared(self, shifts: Array) -> "Replicates":
        """Add a replicate for each shared error, given how far it moves the statistic."""
        values = np.concatenate([self.values, self.full + shifts])
        return Replicates(values, np.append(self.kinds, ["shared"] * len(shifts)))

    def _variance(self, kind: str) -> _Variance | None:
        """(n - 1)/n Σ (replicate - full)², over the n units of one kind."""
        shifts = self.values[self.kinds == kind] - self.full
        all_found = np.isfinite(shifts).all()
        shifts = shifts[np.isfinite(shifts)]
        # Units without a record in this band move nothing, and are no evidence.
        count = int(np.count_nonzero(np.abs(shifts) > 1e-9 * abs(self.full)))
        if count >= 2:
            return _Variance(shifts @ shifts * (count - 1) / count, count - 1)
        # Data without any scatter; but a value that one unit alone gives has no interval.
        if len(shifts) >= 3 and all_found:
            return _Variance(1e-30, len(shifts) - 1)
        return None

    def estimate(self) -> Estimate:
        """A single value, with V = V(events) + V(sites) - V(records) + V(shared).

        The first three never give less than the mean of the first two. The degrees of freedom are
        Satterthwaite's.
        """
        parts = [part for part in map(self._variance, ("event", "site")) if part]
        if not parts:
            return Estimate(float(self.full), np.nan, 0)
        total = sum(part.value for part in parts)
        dof = total**2 / sum(part.value**2 / part.dof for part in parts)
        variance = total
        if len(parts) == 2 and (counted_twice := self._variance("record")):
            variance = max(total - counted_twice.value, total / 2)
        shared = np.nansum((self.values[self.kinds == "shared"] - self.full) ** 2)
        dof *= (1 + shared / variance) ** 2
        return Estimate(float(self.full), float(np.sqrt(variance + shared)), float(dof))

    def estimates(self) -> list[Estimate]:
        """The `estimate` of each element."""
        return [self[i].estimate() for i in range(len(self.full))]


@dataclass(frozen=True)
class Jackknife:
    """For each replicate, its kind and a mask of the rows that it keeps."""

    masks: Array
    kinds: Array

    @classmethod
    def of(
        cls, rows: pd.DataFrame, seed: int, units: Sequence[str] = ("event", "site")
    ) -> "Jackknife":
        """All rows, and then all but each unit, or each group of units if they are many."""
        codes = {unit: codes_of(rows[unit]) for unit in units}
        codes = {unit: own for unit, own in codes.items() if own.max() > 0}
        if len(codes) == 2:
            codes["record"] = codes_of(codes["event"] * (codes["site"].max() + 1) + codes["site"])
        generator = np.random.default_rng(seed)
        masks, kinds = [np.ones(len(rows), bool)], ["all"]
        for unit, own in codes.items():
            groups = generator.permutation(own.max() + 1)[own] % MOST_GROUPS
            for group in range(groups.max() + 1):
                masks.append(groups != group)
                kinds.append(unit)
        return cls(np.array(masks), np.array(kinds))

    def at(self, places: Array) -> "Jackknife":
        """The same replicates, for some of the rows."""
        return Jackknife(self.masks[:, places], self.kinds)

    def holding(self, values: Any) -> Replicates:
        """Replicates from a value for each mask."""
        return Replicates(np.array(values, float), self.kinds)

    def apply(self, statistic: Callable[[Array], Any]) -> Replicates:
        """A statistic of the kept rows, under each mask."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a replicate may have nothing left
            return self.holding([statistic(keep) for keep in self.masks])


def few_units_note(rows: pd.DataFrame) -> list[str]:
    """Say so when an interval rests on few events or stations."""
    notes = []
    for name, count in (("event", rows.event.nunique()), ("station", rows.site.nunique())):
        if count == 1:
            notes.append(f"One {name} only: the interval cannot show how {name}s differ.")
        elif count < FEW_UNITS:
            notes.append(f"Only {count} {name}s: Student's t widens the interval accordingly.")
    return notes
