"""Seismic moments and the mean free path, from coda source spectra (step 7)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qlib.base.errors import (
    InputError,
    nearest,
    require_density,
    require_positive,
    require_velocity,
)
from qlib.base.measurements import Measurements, require_method
from qlib.base.methods import colour_of
from qlib.base.rejections import usable, why_unusable
from qlib.base.words import counted, span
from qlib.estimate.result import Result, labels_of

SOURCE_COLUMNS = "event station moment_nm mw mw_low mw_high".split()
_FREE_SURFACE_POWER = 4
_MW_PER_LOG = 1 / (1.5 * np.log(10))


def moment_per_area(
    vs_km_s: float, source_vs_km_s: float, density_kg_m3: float, mean_free_path_km: float
) -> float:
    """Newton metres for a unit area of the unscaled source time function.

    The coda's one-sided velocity density, summed over components, is
    4 F |M̈|² exp(-2π f t / Qc) / (ρ t²), with F = 1 / (10π ρ β⁵ · π l vs²), all in SI.
    """
    require_velocity(vs_km_s=vs_km_s, source_vs_km_s=source_vs_km_s)
    require_positive(mean_free_path_km=mean_free_path_km)
    require_density(density_kg_m3)
    radiated = 10 * np.pi * density_kg_m3 * (source_vs_km_s * 1e3) ** 5
    scattered = np.pi * mean_free_path_km * 1e3 * (vs_km_s * 1e3) ** 2
    return float(np.sqrt(density_kg_m3 * radiated * scattered / _FREE_SURFACE_POWER))


@dataclass(frozen=True, repr=False)
class MomentResult(Result):
    """Mw by event and station in ``table``.

    Attributes
    ----------
    table : pandas.DataFrame
        The rows of sources.csv, with moments in N m.
    """

    def by_event(self) -> pd.DataFrame:
        """Each event's median Mw over stations, with their deviation."""
        return self.table.groupby("event", as_index=False).agg(
            mw=("mw", "median"),
            deviation=("mw", "std"),
            stations=("mw", "size"),
            magnitude=("magnitude", "first"),
        )

    def by_station(self) -> pd.DataFrame:
        """The mean free path that makes Mw equal the catalogue's magnitudes at each station.

        Site amplification at low frequency shortens it just as scattering does.
        """
        logs = np.log(self.table.mean_free_path_km.astype(float)).groupby(self.table.station)
        columns = {
            "mean_free_path_km": np.exp(logs.mean()),
            "factor": np.exp(logs.std()),
            "events": logs.count(),
        }
        return pd.DataFrame(columns).dropna(subset="mean_free_path_km").reset_index()

    def _answer(self) -> str:
        mw = self.by_event().mw
        events, records = counted(len(mw), "event"), counted(len(self.table), "record")
        return f"Mw {span(mw)} for {events}, from {records}"

    def _shown(self) -> pd.DataFrame:
        return self.by_event().head(15)

    def plot(self, ax: Any = None) -> Any:
        """Draw each event's Mw against its catalogue magnitude. Returns the axes."""
        ax, events = self._axes(ax), self.by_event()
        ax.errorbar(
            events.magnitude,
            events.mw,
            events.deviation,
            fmt="o",
            c=colour_of(self.method),
            elinewidth=0.6,
        )
        ax.set(xlabel="Catalogue magnitude", ylabel="Mw from the coda")
        return ax


def _by_known_event(sources: pd.DataFrame, event: str, mw: float) -> pd.DataFrame:
    known = sources[sources.event == event].set_index("station")
    if known.empty:
        raise InputError(
            f"The known event {event!r} has no usable record. {nearest(event, set(sources.event))}"
        )
    if not -3 < mw < 10 or mw == 0:
        raise InputError(f"Give the known event's Mw, not {mw!r}.")
    sources = sources[sources.station.isin(known.index)]
    error = np.hypot(sources.log_error, sources.station.map(known.log_error))
    return sources.assign(
        moment_nm=10 ** (1.5 * mw + 9.1) * sources.area / sources.station.map(known.area),
        log_error=error.where(sources.event != event, 0.0),
    )


def moments(
    measured: Measurements,
    *,
    vs_km_s: float = 3.5,
    source_vs_km_s: float = 3.5,
    density_kg_m3: float = 2800.0,
    mean_free_path_km: float = 100.0,
    known_event: str = "",
    known_mw: float = 0.0,
) -> MomentResult:
    """Scale the area of each source time function to a moment; Mw = (log M0 - 9.1) / 1.5.

    With ``known_event``, each station is scaled by its own record of that event, which cancels
    its site and the medium. Otherwise the constants are used, and Mw rises by 1/3 for a tenfold
    mean free path. The intervals hold each record's own error and that of its coda Q only.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `CodaFactorisation`.
    vs_km_s : float
        The S velocity, in km/s.
    source_vs_km_s : float
        The S velocity at the source, in km/s.
    density_kg_m3 : float
        The density, in kg/m³.
    mean_free_path_km : float
        The mean free path l, in km.
    known_event : str
        An event whose moment is known.
    known_mw : float
        Its moment magnitude.

    Returns
    -------
    MomentResult
    """
    require_method(measured, "coda_factorisation")
    scale = moment_per_area(vs_km_s, source_vs_km_s, density_kg_m3, mean_free_path_km)
    sources = measured.tables.get("source", measured.rows[:0])
    if (sources := sources[usable(sources)]).empty:
        table = pd.DataFrame(columns=[*SOURCE_COLUMNS, "magnitude", "mean_free_path_km"])
        return MomentResult(
            *labels_of(measured), table, measured.rows, skipped=why_unusable(measured.rows)
        )
    unscaled_mw = (np.log10(scale * sources.area) - 9.1) / 1.5
    sources = sources.assign(
        moment_nm=scale * sources.area,
        mean_free_path_km=mean_free_path_km * 10 ** (3 * (sources.magnitude - unscaled_mw)),
    )
    notes = [
        f"Scaled by constants, with a mean free path of {mean_free_path_km:g} km; site response "
        "is not removed."
    ]
    if known_event:
        sources = _by_known_event(sources, known_event, known_mw)
        notes = [
            f"Scaled by event {known_event}, Mw {known_mw:g}, at the {sources.station.nunique()} "
            "stations that have it."
        ]
    if short := int((sources.coda_length_s < 60).sum()):
        notes.append(f"The usable coda lasts under 60 s in {counted(short, 'record')}.")
    low_hz, high_hz = sources.band_low_hz.median(), sources.band_high_hz.median()
    notes.append(
        f"The median reliable band is {low_hz:.2g}-{high_hz:.3g} Hz. A corner frequency near its "
        "low end makes Mw too small."
    )
    mw, half = (np.log10(sources.moment_nm) - 9.1) / 1.5, 1.96 * _MW_PER_LOG * sources.log_error
    more = (
        "magnitude mean_free_path_km distance_km plateau_hz band_low_hz band_high_hz coda_start_s "
        "coda_length_s epicentral_km back_azimuth_deg"
    )
    table = sources.assign(mw=mw, mw_low=mw - half, mw_high=mw + half)[
        SOURCE_COLUMNS + more.split()
    ]
    return MomentResult(
        *labels_of(measured), table.reset_index(drop=True), measured.rows, tuple(notes)
    )
