"""What all measuring recipes have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from math import isnan, sqrt
from typing import ClassVar, NamedTuple, Self

import pandas as pd

from qlib.core.bands import Band, BandsHz, make_bands
from qlib.core.errors import Rejected, require_choice
from qlib.core.measurements import Row
from qlib.core.measuring.spectra import band_density, band_noise, fourier_amplitude
from qlib.core.rejections import Kind
from qlib.read.dataset import Dataset
from qlib.records.audit.fault import Harm
from qlib.records.record import Record


class Window(NamedTuple):
    """A stretch of a record, in seconds from the origin."""

    start_s: float
    length_s: float


@dataclass(frozen=True)
class Recipe(ABC):
    """How one method measures one record. Its fields, with the record, are the cache key."""

    estimator: str = "recommended"
    bands_hz: BandsHz = (1.5, 3, 6, 12)
    min_snr: float = 2.0

    method: ClassVar[str]
    estimators: ClassVar[tuple[str, ...]] = ("paper", "recommended")
    one_sensor_a_site: ClassVar[bool] = True
    spoilt_by: ClassVar[Harm] = Harm.ALL  # the least harm for which the audit takes a record out

    def __post_init__(self) -> None:
        require_choice("estimator", self.estimator, self.estimators)
        object.__setattr__(self, "bands_hz", make_bands(self.bands_hz))

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        return tuple(self.bands_hz)

    @cached_property
    def fingerprint(self) -> str:
        return repr(self)

    def settled(self, dataset: Dataset) -> Self:
        """The recipe with its automatic choices made for this data set."""
        return self

    @abstractmethod
    def windows(self, record: Record) -> dict[str, Window]:
        """The signal windows by name, for drawing."""

    @abstractmethod
    def rows(self, record: Record) -> list[Row]:
        """Measure one record, or raise Rejected."""

    def screened(self, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """All records' tables, after checks that compare records. The main table is named ""."""
        return tables

    def transient(
        self, record: Record, codes: str, window: Window, taper_name: str, most_noise: int = 4
    ) -> list[Row]:
        """Band-averaged Fourier amplitude of a window, with its noise and its fate.

        The recommended estimator takes the noise's power out of the amplitude.
        """
        density = band_density(record, codes, window, taper_name, self.bands)
        rate_hz = record.rate_hz
        noise, problems = band_noise(
            record, codes, window.length_s, taper_name, self.bands, most_noise
        )
        amplitudes = fourier_amplitude(density, window.length_s, rate_hz, taper_name)
        rows = []
        for band, amplitude, ratio, problem in zip(
            self.bands, amplitudes.tolist(), (density / noise).tolist(), problems
        ):
            row = {"frequency_hz": band.centre_hz, "component": codes, "reason": problem}
            if not problem:
                if self.estimator == "recommended" and ratio > 1:
                    amplitude *= sqrt(1 - 1 / ratio)
                row |= {"amplitude": float(amplitude), "snr": sqrt(ratio)}
                row |= {"start_s": window.start_s, "length_s": window.length_s}
                row |= {
                    "cycles": window.length_s * band.centre_hz,
                    "reason": self.weak(sqrt(ratio)),
                }
            rows.append(row)
        return rows

    def weak(self, snr: float) -> str:
        """The reason to reject an amplitude ratio of signal to noise; empty if it will do."""
        return "" if snr >= max(self.min_snr, 1.01) else f"{Kind.LOW_SIGNAL}: {snr:.1f}"


def require_distance(record: Record) -> None:
    """Reject a record whose station has picks but no position."""
    if isnan(record.pair.distance_km):
        raise Rejected(f"no coordinates: give station {record.pair.station} in stations.csv")


def best_component(dataset: Dataset, first_choice: str) -> str:
    """The first choice, unless most records have only the other kind. Fits never mix the two."""
    codes = dataset.offered.components
    counts = {
        "vertical": codes.str.contains("[ZU]").sum(),
        "horizontal": codes.str.contains("[NE12RTU]").sum(),
    }
    other = "vertical" if first_choice == "horizontal" else "horizontal"
    return first_choice if 2 * counts[first_choice] >= counts[other] else other


def padded(onset_s: float, length_s: float, source: str) -> Window:
    """A window whose 10% tapers lie outside the wave, with more room if the onset is predicted."""
    margin_s = 0.5 + (0.0 if source == "pick" else 0.05 * onset_s)
    flat_s = length_s + margin_s + (margin_s - 0.5)
    return Window(onset_s - margin_s - flat_s / 8, flat_s * 1.25)


@dataclass(frozen=True)
class ComponentRecipe(Recipe):
    """A recipe that works on the "vertical", the "horizontal" or "all" components."""

    component: str = "auto"

    first_choice: ClassVar[str] = "vertical"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("component", self.component, ("auto", "vertical", "horizontal", "all"))

    def settled(self, dataset: Dataset) -> Self:
        if self.component != "auto":
            return self
        return replace(self, component=best_component(dataset, self.first_choice))

    def codes(self, record: Record, calibrated: bool = False) -> str:
        wanted = self.first_choice if self.component == "auto" else self.component
        return record.select(wanted, calibrated)
