"""Write a scenario as miniSEED, StationXML and QuakeML, with its true values beside them."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.core import event as quakeml
from obspy.geodetics import gps2dist_azimuth
from scipy import fft

from qlib.core.progress import progress
from qlib.simulate.instruments import NETWORK, SENSORS, counts_per_m_s, inventory
from qlib.simulate.scenario import Law, Ray, Receiver, Scenario, Source, offset
from qlib.simulate.waves import corner_hz, velocity_spectrum

_FULL_SCALE_COUNTS = 2**28  # what Steim-2 differences can hold
TRUTH_HZ = np.geomspace(0.05, 25, 109)


def _catalogued(scenario: Scenario, source: Source, generator: np.random.Generator) -> Any:
    """The event as a bulletin would give it, with its location error."""
    north_km, east_km, down_km, late = generator.normal(size=4) * scenario.location_error_km
    shift = np.hypot(north_km, east_km), np.degrees(np.arctan2(east_km, north_km))
    latitude, longitude = offset(source.latitude, source.longitude, *shift)
    origin = quakeml.Origin(
        resource_id=f"smi:local/origin/{source.name}",
        time=UTCDateTime(source.time) + late / 10,  # 0.1 s for each km
        latitude=latitude,
        longitude=longitude,
        depth=max(source.depth_km + down_km, 0) * 1000,
    )
    size = quakeml.Magnitude(
        resource_id=f"smi:local/size/{source.name}", mag=round(source.mw, 1), magnitude_type="ML"
    )
    name = f"smi:local/event/{source.name}"
    return quakeml.Event(
        resource_id=name, event_type=source.kind, origins=[origin], magnitudes=[size]
    )


def _record(
    scenario: Scenario,
    source: Source,
    receiver: Receiver,
    strike_deg: float,
    generator: np.random.Generator,
) -> tuple[list[Trace], list[Any]]:
    metres, azimuth_deg, back_deg = gps2dist_azimuth(
        source.latitude, source.longitude, receiver.latitude, receiver.longitude
    )
    path = Ray(float(np.hypot(metres / 1000, source.depth_km)), back_deg)
    travel_s = {"P": path.distance_km / scenario.vp_km_s, "S": path.distance_km / scenario.vs_km_s}
    end_s = max(2 * travel_s["S"], 30) + (receiver.coda_s or scenario.coda_s)
    time_s = np.arange(round((scenario.before_s + end_s) * scenario.rate_hz)) / scenario.rate_hz
    time_s -= scenario.before_s
    lobes = scenario.radiation * np.cos(4 * np.radians(azimuth_deg - strike_deg))
    gains = {
        wave: np.sqrt(1 + sign * lobes) * np.exp(scenario.path_scatter * generator.normal())
        for wave, sign in (("P", -1), ("S", 1))
    }
    f_hz, spectrum = velocity_spectrum(scenario, source, receiver, path, time_s, gains, generator)
    counts = fft.irfft(spectrum * counts_per_m_s(receiver.sensor, f_hz))[:, : len(time_s)]
    counts = np.clip(
        np.round(counts * receiver.gain_error), -_FULL_SCALE_COUNTS, _FULL_SCALE_COUNTS
    )
    origin = UTCDateTime(source.time)
    header = {"network": NETWORK, "station": receiver.code, "sampling_rate": scenario.rate_hz}
    header |= {"starttime": origin - scenario.before_s}
    traces = [
        Trace(samples.astype(np.int32), header | {"channel": SENSORS[receiver.sensor].code + code})
        for code, samples in zip(scenario.components, counts)
    ]
    picks = [
        quakeml.Pick(
            resource_id=f"smi:local/pick/{source.name}/{receiver.code}/{wave}",
            time=origin + travel_s[wave] + factor * scenario.pick_error_s * generator.normal(),
            waveform_id=quakeml.WaveformStreamID(NETWORK, receiver.code),
            phase_hint=wave,
        )
        for wave, factor in (("P", 0.5), ("S", 1))
        if generator.random() >= scenario.unpicked_share
    ]
    return traces, picks


def true_values(scenario: Scenario) -> dict[str, Any]:
    """Everything that an estimator should find."""
    laws = {"qs": scenario.qs, "qp": scenario.qp, "qc": scenario.qc}
    if scenario.medium:
        laws = {"qi": scenario.medium.intrinsic, "qsc": scenario.medium.scattering}
    truth: dict[str, Any] = {k: law._asdict() for k, law in laws.items() if isinstance(law, Law)}
    truth["events"] = {
        source.name: {"mw": source.mw, "corner_hz": corner_hz(scenario, source)}
        for source in scenario.sources
    }
    truth["frequency_hz"] = TRUTH_HZ.tolist()
    truth["sites"] = {
        f"{NETWORK}.{r.code}": (r.site(TRUTH_HZ) if r.site else np.ones(len(TRUTH_HZ))).tolist()
        for r in scenario.receivers
    }
    return truth | scenario.truth


def write_folder(scenario: Scenario, folder: Path, seed: int = 0) -> None:
    """Simulate every record. Each has its own random stream, so a change to one spares the rest."""
    (folder / "waveforms").mkdir(parents=True)
    receivers_of = defaultdict(list)
    for i, j in scenario.pairs or np.ndindex(len(scenario.sources), len(scenario.receivers)):
        receivers_of[i].append(j)
    events = []
    for i in progress(sorted(receivers_of), "simulating events"):
        source = scenario.sources[i]
        generator = np.random.default_rng([seed, 1, i])
        event = _catalogued(scenario, source, generator)
        stream = Stream()
        strike_deg = generator.uniform(0, 90)
        for j in receivers_of[i]:
            own = np.random.default_rng([seed, 2, i, j])
            traces, picks = _record(scenario, source, scenario.receivers[j], strike_deg, own)
            stream.extend(traces)
            event.picks += picks
        stream.write(str(folder / "waveforms" / f"{source.name}.mseed"), "MSEED")
        events.append(event)
    quakeml.Catalog(events, resource_id="smi:local/bulletin").write(
        str(folder / "events.xml"), "QUAKEML"
    )
    inventory(scenario).write(str(folder / "stations.xml"), "STATIONXML")
    (folder / ".truth.json").write_text(json.dumps(true_values(scenario)))
