"""S amplitudes, coda levels and coda Q as one would script them with ObsPy, trace by trace.

It imports nothing from qlib and makes none of its checks on quality. It reads each file once and
removes each trace's response once.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import obspy
import pandas as pd
from obspy.geodetics import gps2dist_azimuth
from scipy import signal, special

BANDS_HZ = np.array([1.5, 3, 6, 12])
VP_KM_S, VS_KM_S, LAPSE_S = 6.06, 3.5, 60.0


def band_power(traces: list[Any], start: Any, length_s: float, taper: Any) -> tuple[Any, Any, Any]:
    """Frequencies, the mean density of the traces, and its geometric mean in each band."""
    cuts = [trace.slice(start, start + length_s).data[:-1] for trace in traces]
    rate_hz = traces[0].stats.sampling_rate
    spectra = [signal.periodogram(cut, rate_hz, taper, 4096, "linear") for cut in cuts]
    f_hz, density = spectra[0][0], np.mean([spectrum[1] for spectrum in spectra], axis=0)
    means = [np.log(density[(f_hz >= 2 * f / 3) & (f_hz <= 4 * f / 3)]).mean() for f in BANDS_HZ]
    return f_hz, density, np.exp(means - special.digamma(len(cuts))) * len(cuts)


def s_amplitude(traces: list[Any], onset: Any, length_s: float, margin_s: float) -> tuple[Any, ...]:
    flat_s = length_s + 2 * margin_s - 0.5
    f_hz, density, power = band_power(
        traces, onset - margin_s - flat_s / 8, 1.25 * flat_s, ("tukey", 0.2)
    )
    return f_hz, density, np.sqrt(power * 1.25 * flat_s * 0.875 / 2)


def coda_logs(traces: list[Any], origin: Any, starts_s: Any) -> Any:
    """ln(t² P) in 5 s windows."""
    return np.log([band_power(traces, origin + t, 5, "hann")[2] * (t + 2.5) ** 2 for t in starts_s])


def measure_record(
    stream: Any, origin: Any, km: float, times_s: dict[str, float]
) -> dict[str, Any]:
    horizontals, vertical = (
        list(stream.select(component="[NE12]")),
        list(stream.select(component="Z")),
    )
    p_s = times_s.get("P", np.hypot(km, origin.depth / 1000) / VP_KM_S)
    s_s = times_s.get("S", p_s * VP_KM_S / VS_KM_S)
    onset, margin_s = origin.time + s_s, 0.5 + 0.05 * s_s * ("S" not in times_s)
    f_hz, density, _ = s_amplitude(horizontals, onset, 3 + 0.05 * km, margin_s)
    keep = (f_hz >= 0.25) & (f_hz <= 20)
    corner_hz = np.sqrt(density[keep].sum() / (density[keep] / f_hz[keep] ** 2).sum())
    starts_s = max(2 * s_s, 15) + 2.5 * np.arange(15)
    slopes = np.polyfit(starts_s, coda_logs(vertical, origin.time, starts_s), 1)[0]
    level_s = max(LAPSE_S - 10, starts_s[0]) + 2.5 * np.arange(7)
    return {
        "frequency_hz": BANDS_HZ,
        "noise": band_power(horizontals, origin.time + p_s - 11, 10, "hann")[2],
        "s_decay": s_amplitude(horizontals, onset, max(2, 1 / corner_hz + 0.05 * km), margin_s)[2],
        "coda_norm_s": s_amplitude(horizontals, onset, 5, margin_s)[2]
        / (
            np.exp(coda_logs(horizontals, origin.time, level_s).mean(axis=0) / 2)
            / (level_s.mean() + 2.5)
        ),
        "coda_spectral": -slopes / (2 * np.pi * BANDS_HZ),
    }


def sort_files(folder: Path) -> dict[str, list[Path]]:
    """Waveforms, StationXML and QuakeML."""
    files = defaultdict(list, waveforms=sorted(folder.rglob("*.mseed")))
    for path in sorted(folder.rglob("*.xml")):
        files["stations" if b"FDSNStationXML" in path.read_bytes()[:999] else "events"].append(path)
    return files


def read_metadata(files: dict[str, list[Path]]) -> tuple[Any, list[Any]]:
    inventory = obspy.Inventory()
    for path in files["stations"]:
        inventory += obspy.read_inventory(path, "STATIONXML")
    return inventory, [e for path in files["events"] for e in obspy.read_events(path, "QUAKEML")]


def records(files: dict[str, list[Path]], events: list[Any]) -> Iterator[tuple[Any, Any]]:
    streams = defaultdict(obspy.Stream)
    for path in files["waveforms"]:
        for trace in obspy.read(path):
            span = trace.stats.starttime, trace.stats.endtime
            for i in (i for i, e in enumerate(events) if span[0] < e.origins[0].time < span[1]):
                streams[i, trace.id[:-1]] += trace
    return ((events[i], stream) for (i, _), stream in streams.items())


def measure_folder(folder: Path) -> pd.DataFrame:
    """One row a record and band, with a column for each method."""
    files, tables = sort_files(folder), []
    inventory, events = read_metadata(files)
    for event, stream in records(files, events):
        origin, stats = event.preferred_origin() or event.origins[0], stream[0].stats
        for trace in stream:
            corners_hz = 0.025, 0.05, 0.4 * stats.sampling_rate, 0.46 * stats.sampling_rate
            trace.detrend().remove_response(inventory, "VEL", None, corners_hz, taper_fraction=0.01)
        where = inventory.get_coordinates(stream[0].id, origin.time)
        metres = gps2dist_azimuth(
            origin.latitude, origin.longitude, where["latitude"], where["longitude"]
        )[0]
        picks = [pick for pick in event.picks if pick.waveform_id.station_code == stats.station]
        times_s = {(pick.phase_hint or " ")[0]: pick.time - origin.time for pick in picks}
        with np.errstate(all="ignore"):
            try:
                values = measure_record(stream, origin, metres / 1000, times_s)
            except (ValueError, IndexError):  # a dead channel or a short record
                continue
        names = {
            "event": str(event.resource_id).split("/")[-1],
            "station": f"{stats.network}.{stats.station}",
        }
        tables.append(pd.DataFrame(names | values))
    return pd.concat(tables)
