"""Three kinds of sensor, as a transfer function and as StationXML."""

from typing import NamedTuple

import numpy as np
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.core.inventory.response import InstrumentSensitivity, PolesZerosResponseStage

from qlib.core.arrays import Array
from qlib.simulate.scenario import Scenario

NETWORK = "XX"
_ORIENTATION_DEG = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
_GAIN_HZ = 5.0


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
