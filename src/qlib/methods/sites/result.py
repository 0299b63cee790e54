"""What a site estimator returns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special, stats

from qlib.core.measurements import Measurements
from qlib.core.methods import colour_of
from qlib.core.rejections import reject, usable
from qlib.core.result import SITE_COLUMNS, Result, labels_of
from qlib.core.statistics.resample import Replicates
from qlib.core.words import counted, extent

_MANY_CAUTIONS = 0.15
_FEWEST_A_SIDE = 3
_CHANCE = 0.025  # of a false alarm, in each of the two splits
_LEAST_FACTOR = 1.2
_KEYS = ["station", "frequency_hz"]
_SPLITS = ((0, "northern", "southern"), (90, "eastern", "western"))


@dataclass(frozen=True, repr=False)
class SiteResult(Result):
    """Amplification by station and frequency in ``table``, with 95% intervals of the mean.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows of site.csv; amplification is a ratio of amplitudes.
    """

    file: ClassVar[str] = "site"

    def _answer(self) -> str:
        references = ", ".join(self.table.reference.unique())
        against = re.sub("^(mean|median|vertical)$", r"the \1", references)
        text = f"{counted(self.table.station.nunique(), 'station')} against {against}"
        top = self.peaks().sort_values("amplification", kind="stable").iloc[-1]
        text += (
            f"; highest peak {top.amplification:.1f}, at {top.station} and "
            f"{top.frequency_hz:.2g} Hz"
        )
        cautioned = (self.table.caution != "").mean() if "caution" in self.table else 0
        return (
            f"{text}. {cautioned:.0%} of the terms carry a caution"
            if cautioned > _MANY_CAUTIONS
            else text
        )

    def settings(self) -> list[str]:
        """All that the paragraph on methods says was taken."""
        names = {"mean": "the mean of all stations", "median": "the middle of the stations' levels"}
        references = (name for name in self.table.reference.unique() if name != "vertical")
        return [*self.applied, *(f"{names.get(name, name)} as a reference" for name in references)]

    def _shown(self) -> pd.DataFrame:
        return self.peaks().head(40)

    def peaks(self) -> pd.DataFrame:
        """Each station's largest amplification, among frequencies that half its events reach."""
        table = self.table[SITE_COLUMNS[1:-1]]
        table = table[2 * table.events >= table.groupby("station").events.transform("max")]
        return table.loc[table.groupby("station").amplification.idxmax()].reset_index(drop=True)

    def against(self, other: pd.DataFrame) -> pd.DataFrame:
        """Our octave means beside another table's ``station, frequency_hz, amplification``.

        Both are referred to the geometric mean of the stations that they share.
        """
        pairs = other[["station", "frequency_hz", "amplification"]].merge(
            self.table, on="station", suffixes=("", "_ours")
        )
        pairs = pairs[(pairs.frequency_hz_ours / pairs.frequency_hz).between(2 / 3, 4 / 3)]
        logs = np.log(pairs[["amplification_ours", "amplification"]].astype(float))
        logs = logs.groupby([pairs.station, pairs.frequency_hz]).mean()
        logs -= logs.groupby("frequency_hz").transform("mean")
        return np.exp(logs).set_axis(["ours", "theirs"], axis=1).reset_index()

    def plot(self, ax: Any = None, station: str = "", label: str = "") -> Any:
        """Draw one station, by default the first, with its interval. Returns the axes."""
        ax = self._axes(ax)
        curve = self.table[self.table.station == (station or self.table.station.min())]
        colour, f_hz = colour_of(self.method), curve.frequency_hz.to_numpy(float)
        style = "o-" if len(curve) < 10 else "-"
        ax.loglog(f_hz, curve.amplification, style, c=colour, label=label or self.title, zorder=3)
        ax.fill_between(f_hz, curve.low, curve.high, color=colour, alpha=0.2, lw=0)
        ax.set(xlabel="Frequency (Hz)", ylabel="Amplification")
        return ax


def _weights(rows: pd.DataFrame) -> pd.Series:
    """1 / (own variance + variance between events), the latter after DerSimonian and Laird."""

    def total(values: pd.Series) -> pd.Series:
        return values.groupby([rows.station, rows.frequency_hz]).transform("sum")

    own = 1 / rows.log_error**2
    misfit = total(own * (rows.log_ratio - total(own * rows.log_ratio) / total(own)) ** 2)
    dof = total(rows.log_ratio.notna()) - 1
    between = (misfit - dof) / (total(own) - total(own**2) / total(own))
    return 1 / (rows.log_error**2 + between.where(dof > 0, 0).clip(lower=0))


def mean_ratios(rows: pd.DataFrame, weighted: bool = False) -> pd.DataFrame:
    """Geometric mean over events of ``log_ratio``, by station and frequency.

    If ``weighted``, a record counts the less, the larger its ``log_error``. The interval is
    Student's, from the (weighted) scatter between events. With one event only, the record's own
    deviation, ``log_error``, stands in where there is one.
    """
    rows = rows if "log_error" in rows else rows.assign(log_error=np.nan)
    rows = rows.assign(weight=_weights(rows) if weighted else rows.log_ratio.notna() * 1.0)
    curve = [rows.station, rows.frequency_hz]
    share = rows.weight / rows.weight.groupby(curve).transform("sum")
    mean = (share * rows.log_ratio).groupby(curve).transform("sum")
    squares = (rows.log_ratio - mean) ** 2
    rows = rows.assign(
        mean=mean, squares=share * squares, sandwich=share**2 / (1 - share) * squares
    )
    table = rows.groupby(["station", "frequency_hz"], as_index=False).agg(
        mean=("mean", "first"),
        squares=("squares", "sum"),
        sandwich=("sandwich", "sum"),
        deviation=("log_ratio", "std"),
        events=("log_ratio", "count"),
        own=("log_error", "first"),
    )
    dof = table.events - 1.0
    # The first variance trusts the weights, and the second does not. Equal weights make them equal.
    variance = np.maximum(table.pop("squares") / dof, table.pop("sandwich"))
    half = np.sqrt(variance) * special.stdtrit(dof, 0.975)
    half = half.where(table.events > 1, 1.96 * table.own)
    centre = table.pop("mean")
    ends = {"low": np.exp(centre - half), "high": np.exp(centre + half)}
    return table.drop(columns="own").assign(amplification=np.exp(centre), **ends)


def amplifications(logs: Replicates, stations: pd.Series) -> pd.DataFrame:
    """A row a station, from replicates of ln amplification and the station of each record."""
    rows = []
    for (name, events), estimate in zip(
        stations.groupby(stations).size().items(), logs.estimates()
    ):
        # Other stations' events move a term a little, but say nothing of its own scatter.
        estimate = estimate._replace(dof=min(estimate.dof, events - 1))
        rows.append([name, events, *estimate.exponential()])
    return pd.DataFrame(rows, columns=["station", "events", "amplification", "low", "high"])


def scaled(table: pd.DataFrame, factor: pd.Series, log_half: pd.Series) -> pd.DataFrame:
    """Curves times a factor whose interval is ± ``log_half`` in ln. The errors add in squares."""
    half = np.hypot(np.log(table.high / table.amplification), log_half)
    value = table.amplification * factor
    return table.assign(amplification=value, low=value / np.exp(half), high=value * np.exp(half))


def site_result(
    measured: Measurements,
    rows: pd.DataFrame,
    table: pd.DataFrame,
    notes: Sequence[str] = (),
    details: dict[str, pd.DataFrame] | None = None,
) -> SiteResult:
    """Assemble a result. Each record's ``log_ratio`` is in the rows, or in details["records"]."""
    details = details or {}
    direction = direction_cautions(table, details.get("records", rows[usable(rows)]))
    table = table.assign(caution=(table.get("caution", "") + " " + direction).str.strip())
    if (share := (direction != "").mean()) > _MANY_CAUTIONS:
        notes = [
            *notes,
            f"{share:.0%} of the site terms depend on where the events lie, where chance gives "
            "under 5%. They hold part of the path, and may not apply to events elsewhere.",
        ]
    table = table.assign(method=measured.method, estimator=measured.estimator)
    table = table.reindex(columns=list(dict.fromkeys([*SITE_COLUMNS, *table.columns])))
    if table.events.max() == 1:
        notes = [*notes, "One event only: no interval can show the scatter between events."]
    return SiteResult(*labels_of(measured), table, rows, tuple(notes), details)


def no_sites(measured: Measurements, rows: pd.DataFrame, why: str) -> SiteResult:
    """The result of a method that the data cannot serve."""
    rows = reject(rows, True, f"method skipped: {why}")
    return SiteResult(*labels_of(measured), pd.DataFrame(columns=SITE_COLUMNS), rows, skipped=why)


def codas_taken(measured: Measurements) -> str:
    """The codas that were factorised, in words; empty for direct S."""
    if "source" not in measured.tables or (used := measured.used).empty:
        return ""
    codas = measured.tables["source"]
    codas = codas[codas.record.isin(used.record)].reindex(columns=["coda_start_s", "coda_length_s"])
    recipe = ", as we read Grendas and others" if measured.estimator == "paper" else ""
    return (
        f"codas of {extent(codas.coda_length_s, 's')} that start at a lapse time of "
        f"{extent(codas.coda_start_s, 's')}{recipe}"
    )


def with_horizontals(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with those rejected that have no ``horizontal`` amplitude."""
    rows = rows.assign(horizontal=rows.get("horizontal", np.nan))
    return reject(rows, rows.horizontal.isna(), "no horizontal component")


def _sides(ratios: pd.DataFrame, azimuth_deg: float) -> pd.DataFrame:
    """Student's test between each station's events, halved by how far they lie along an azimuth."""
    along_km = ratios.epicentral_km * np.cos(np.radians(ratios.back_azimuth_deg - azimuth_deg))
    middle_km = along_km.groupby([ratios[key] for key in _KEYS]).transform("median")
    first, second = (
        ratios[side].groupby(_KEYS).log_ratio.agg(["mean", "std", "count"])
        for side in (along_km > middle_km, along_km <= middle_km)
    )
    first, second = (side[side["count"] >= _FEWEST_A_SIDE] for side in (first, second))
    first, second = first.align(second, join="inner")
    chance = stats.ttest_ind_from_stats(*first.to_numpy().T, *second.to_numpy().T).pvalue
    return pd.DataFrame({"one": first["mean"], "other": second["mean"], "chance": chance})


def direction_cautions(table: pd.DataFrame, ratios: pd.DataFrame) -> pd.Series:
    """For each row of a site table, from the ``log_ratio`` of the records behind it."""
    found: dict[tuple[str, float], str] = {}
    for azimuth_deg, one, other in _SPLITS if "back_azimuth_deg" in ratios else ():
        sides = _sides(ratios, azimuth_deg)
        large = (sides.one - sides.other).abs() > np.log(_LEAST_FACTOR)
        for key, row in sides[large & (sides.chance < _CHANCE)].iterrows():
            found.setdefault(
                key,
                f"The site term depends on where the events lie: {np.exp(row.one):.3g} from the "
                f"{one} half, and {np.exp(row.other):.3g} from the {other}.",
            )
    keys = zip(table.station, table.frequency_hz)
    return pd.Series([found.get(key, "") for key in keys], table.index, "str")
