"""Seismic moments and the mean free path, from coda source spectra (step 7)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qlib.core.errors import (
    InputError,
    nearest,
    require_density,
    require_positive,
    require_velocity,
)
from qlib.core.measurements import Measurements, require_method
from qlib.core.methods import colour_of
from qlib.core.rejections import usable, why_unusable
from qlib.core.result import SOURCE_COLUMNS, Result, labels_of
from qlib.core.words import counted, span
from qlib.methods.envelopes.result import Medium
from qlib.methods.envelopes.sources.brune import moment_nm_of
from qlib.methods.envelopes.transfer.green import free_path_km
from qlib.methods.factorisation.event_mw import event_mw
from qlib.methods.factorisation.pulses import source_time_functions
from qlib.methods.sites.result import codas_taken

_FREE_SURFACE_POWER = 4
_MW_PER_LOG = 1 / (1.5 * np.log(10))
_LARGE_TERM = 0.3  # in Mw; a factor of 2.8 in amplitude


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
        The rows of sources.csv, with moments in N m. A record's Mw still holds its
        ``station_term``, which `by_event` takes out.
    known_event : str
        The event that scales the others, if any.
    """

    known_event: str = ""

    file: ClassVar[str] = "sources"

    def by_event(self) -> pd.DataFrame:
        """Each event's Mw, less station terms and weighted by its records' errors.

        The 95% interval holds the errors of records and sites, and not that of the scale.
        ``mw_median`` and ``deviation`` are those of the records as they are.
        """
        plain = self.table.groupby("event").agg(
            deviation=("mw", "std"),
            stations=("mw", "size"),
            magnitude=("magnitude", "first"),
            mw_median=("mw", "median"),
        )
        if self.table.empty:
            return plain.reindex(columns=["mw", "mw_low", "mw_high", *plain]).reset_index()
        return event_mw(self.table, not self.known_event)[0].join(plain).reset_index()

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

    def source_time_functions(self, event: str = "") -> pd.DataFrame:
        """The rows of stf.csv: each record's moment rate in N m/s, for one event or for all.

        A pulse's area is the record's moment. Its 95% interval holds, at each time, the coda's
        random scatter and the error of coda Q. It leaves out the errors of the scale and of
        minimum phase, and a site's amplification and ringing are part of the pulse. Where coda Q
        grows with lapse time, the pulse is lower and wider than the source's; the interval
        reaches to the pulse that the growth seen between the records would give.
        """
        sources = self.details.get("sources", self.table)
        if event and event not in (events := set(sources.event)):
            raise InputError(f"The event {event!r} has no usable record. {nearest(event, events)}")
        return source_time_functions(self.rows, sources, event)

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
            events.mw_high - events.mw,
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
        moment_nm=moment_nm_of(mw) * sources.area / sources.station.map(known.area),
        log_error=error.where(sources.event != event, 0.0),
    )


def _by_medium(
    sources: pd.DataFrame, medium: Medium, vs_km_s: float, path_km: float
) -> pd.DataFrame:
    """Exchange the envelope that scaled the moments for the medium's, over each coda.

    The first is exp(-2π f t / Qc) / (2π l vs² t²), and the second G(r, t) exp(-b t). So the
    record's Qc cancels, and its error with it.
    """
    bands_hz = medium.resolved_hz
    if not bands_hz:
        raise InputError(
            f"The medium is resolved in no band, so it cannot scale moments. {medium.skipped}"
        )
    # A row for each record, and a column for each of ten times through its coda.
    start_s, length_s, s_s, km, f_hz, qc = (
        sources[[name]].to_numpy(float)
        for name in ("coda_start_s", "coda_length_s", "s_s", "distance_km", "plateau_hz", "qc")
    )
    km = np.where(np.isnan(km), medium.green.vs_km_s * s_s, km)  # picks, but no coordinates
    lapse_s = start_s + length_s * np.linspace(0.05, 0.95, 10)
    single = -2 * np.pi * f_hz * lapse_s / qc - np.log(
        2 * np.pi * path_km * (vs_km_s * lapse_s) ** 2
    )
    # Beyond its bands the medium is held as it is: a straight line would soon leave no absorption.
    node, absorption_per_s = medium.at(np.clip(f_hz, min(bands_hz), max(bands_hz)))
    green = medium.green.scattered(km, lapse_s - s_s, free_path_km(node))
    multiple = np.log(green) - absorption_per_s * lapse_s
    return sources.assign(
        moment_nm=sources.moment_nm * np.exp((single - multiple).mean(axis=1) / 2),
        log_error=sources.scatter / np.sqrt(sources.component.str.len()),
    )


def _with_station_terms(table: pd.DataFrame, known_event: str) -> pd.DataFrame:
    terms = table.station.map(event_mw(table, not known_event)[1])
    cautions = [
        f"The site shows in this Mw: the station's are {term:+.1f} from the network's."
        if abs(term) > _LARGE_TERM
        else ""
        for term in terms
    ]
    return table.assign(station_term=terms, caution=cautions)


def moments(
    measured: Measurements,
    *,
    vs_km_s: float = 3.5,
    source_vs_km_s: float = 3.5,
    density_kg_m3: float = 2800.0,
    mean_free_path_km: float = 100.0,
    known_event: str = "",
    known_mw: float = 0.0,
    medium: Medium | None = None,
) -> MomentResult:
    """Scale the area of each source time function to a moment; Mw = (log M0 - 9.1) / 1.5.

    With ``known_event``, each station is scaled by its own record of that event, which cancels
    its site and the medium. With ``medium``, a coda is set against that medium's envelope at the
    same distance and lapse time. Otherwise the constants are used, and Mw rises by 1/3 for a
    tenfold mean free path. A record's interval holds its own error and that of its coda Q only.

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
    medium : Medium, optional
        From `scattering`, with bands down to about 0.4 Hz. It replaces ``vs_km_s`` and
        ``mean_free_path_km``.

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
        "is not removed from single records. The scale is uncertain by about 0.3 in Mw, because "
        "the late coda's Q is carried back to the origin time."
    ]
    source = f"a source in rock of {source_vs_km_s:g} km/s and {density_kg_m3:g} kg/m³"
    scaled_by = [
        f"an S velocity of {vs_km_s:g} km/s",
        f"a mean free path of {mean_free_path_km:g} km",
    ]
    if medium is not None and not known_event:
        scaled_by = [f"the scale from envelopes fitted with {medium.in_words}"]
        sources = _by_medium(sources, medium, vs_km_s, mean_free_path_km)
        notes = [
            "Scaled by the medium's envelope at each coda's lapse time. The intervals leave out "
            "the medium's own error, and site response is not removed from single records."
        ]
    if known_event:
        scaled_by, source = [f"the scale from event {known_event}, of Mw {known_mw:g}"], ""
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
    table = _with_station_terms(table.reset_index(drop=True), known_event)
    return MomentResult(
        *labels_of(measured),
        table,
        measured.rows,
        tuple(notes),
        {"sources": sources},
        known_event=known_event,
    ).described(
        measured,
        "Seismic moments were found by factorising the spectrum of the coda, corrected for its "
        "decay (Sèbe and others, 2018; Grendas and others).",
        codas_taken(measured),
        *scaled_by,
        source,
    )
