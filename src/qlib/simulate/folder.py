"""Record a scenario with three kinds of sensor, as miniSEED, StationXML and QuakeML."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.core import event as quakeml
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.core.inventory.response import InstrumentSensitivity, PolesZerosResponseStage
from obspy.geodetics import gps2dist_azimuth
from scipy import fft

from qlib.core.arrays import Array
from qlib.core.progress import progress
from qlib.simulate.scenario import Law, Ray, Receiver, Scenario, Source, offset
from qlib.simulate.waves import corner_hz, velocity_spectrum

NETWORK = "XX"
_ORIENTATION_DEG = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
_GAIN_HZ = 5.0
_FULL_SCALE_COUNTS = 2**28  # what Steim-2 differences can hold
TRUTH_HZ = np.geomspace(0.05, 25, 109)


class Sensor(NamedTuple):
    code: str
    units: str
    gain: float  # counts per unit at _GAIN_HZ
    natural_hz: float


SENSORS = {
    "broadband": Sensor("BH", "M/S", 2e9, 1 / 30),
    "short period": Sensor("SH", "M/S", 2e10, 1.0),
    "accelerometer": Sensor("BN", "M/S**2", 2e7, 0.0),
}


def _roots(sensor: Sensor) -> tuple[list[complex], list[complex]]:
    if not sensor.natural_hz:
        return [], [2 * np.pi * 100 * complex(-0.707, sign * 0.707) for sign in (1, -1)]
    return [0j, 0j], [2 * np.pi * sensor.natural_hz * complex(-0.707, s * 0.707) for s in (1, -1)]


def _shape(sensor: Sensor, frequency_hz: Array) -> Array:
    zeros, poles = _roots(sensor)
    s = 2j * np.pi * frequency_hz
    return s ** len(zeros) / ((s - poles[0]) * (s - poles[1]))


def counts_per_m_s(name: str, frequency_hz: Array) -> Array:
    """The sensor's response to ground velocity."""
    sensor = SENSORS[name]
    response = sensor.gain * _shape(sensor, frequency_hz) / abs(_shape(sensor, np.array(_GAIN_HZ)))
    return response if sensor.natural_hz else response * 2j * np.pi * frequency_hz


def _response(sensor: Sensor) -> Response:
    stage = PolesZerosResponseStage(
        1, sensor.gain, _GAIN_HZ, sensor.units, "COUNTS", "LAPLACE (RADIANS/SECOND)", _GAIN_HZ,
        *_roots(sensor), normalization_factor=1 / abs(_shape(sensor, np.array(_GAIN_HZ))),
    )  # fmt: skip
    overall = InstrumentSensitivity(sensor.gain, _GAIN_HZ, sensor.units, "COUNTS")
    return Response(instrument_sensitivity=overall, response_stages=[stage])


def inventory(scenario: Scenario) -> Inventory:
    """The network's metadata, marked as synthetic."""
    stations = []
    for receiver in scenario.receivers:
        sensor = SENSORS[receiver.sensor]
        where = (receiver.latitude, receiver.longitude, 0.0)
        channels = [
            Channel(
                sensor.code + code, "", *where, receiver.depth_m, *_ORIENTATION_DEG[code],
                sample_rate=scenario.rate_hz,
                response=_response(sensor) if scenario.responses else None,
            )
            for code in scenario.components
        ]  # fmt: skip
        stations.append(Station(receiver.code, *where, channels=channels))
    return Inventory([Network(NETWORK, stations)], "qlib synthetic", created=UTCDateTime(0))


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
