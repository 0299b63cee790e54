"""Tables of amplitudes along great circles, through a crust whose Q varies from place to place."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from qlib.core.arrays import Array

# Latitude, longitude, radius in km, and the change of 1/Q at the centre as a share of the usual.
Body = tuple[float, float, float, float]
BODIES: tuple[Body, ...] = ((45.7, 2.0, 45, 0.9), (44.6, 4.0, 50, -0.6), (46.0, 4.3, 30, 0.6))
Q0, Q_EXPONENT, VS_KM_S = 150.0, 0.6, 3.5
_KM_PER_DEG = 111.195


def _km(latitude: Array, longitude: Array, other_latitude: Array, other_longitude: Array) -> Array:
    a, b, turn = map(np.radians, (latitude, other_latitude, longitude - other_longitude))
    haversine = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
    return np.degrees(2 * np.arcsin(np.sqrt(haversine))) * _KM_PER_DEG


def relative_loss(bodies: Sequence[Body]) -> Callable[[Array, Array], Array]:
    """1/Q over the usual one, by latitude and longitude. Bodies are Gaussian."""

    def at(latitude: Array, longitude: Array) -> Array:
        total = np.ones(np.shape(latitude))
        for north, east, radius_km, change in bodies:
            km = _km(latitude, longitude, np.array(north), np.array(east))
            total += change * np.exp(-0.5 * (km / radius_km) ** 2)
        return total

    return at


def amplitude_table(
    generator: np.random.Generator,
    bodies: Sequence[Body] = BODIES,
    clusters: int = 30,
    stations: int = 40,
    events_a_cluster: int = 3,
    bands_hz: Sequence[float] = (1.5, 3, 6),
) -> pd.DataFrame:
    """Lg-like paths in a square 300 km wide, of which a quarter are missing.

    Events lie a few km from their cluster's centre, and share its four-lobed radiation pattern.
    Sites scatter by 0.4 in ln, and records by 0.2. Spreading is R^-0.5, and rays are not bent.
    """

    def places(count: int) -> Array:
        return np.array([45.3, 3.0]) + generator.uniform(-1, 1, (count, 2)) * [1.35, 1.92]

    cluster = np.arange(clusters).repeat(events_a_cluster)
    events = places(clusters)[cluster] + generator.normal(0, 0.02, (len(cluster), 2))
    receivers = places(stations)
    i, j = np.nonzero(generator.random((len(events), stations)) > 0.25)
    start, end = events[i], receivers[j]
    km = np.maximum(_km(*start.T, *end.T), 1)
    # Over 400 km a great circle is within a few km of this straight line in degrees.
    steps = (np.arange(20) + 0.5) / 20
    loss = np.mean([relative_loss(bodies)(*(start + s * (end - start)).T) for s in steps], axis=0)
    azimuth = np.arctan2(0.7 * (end - start)[:, 1], (end - start)[:, 0])
    strike = generator.uniform(0, np.pi, clusters)[cluster[i]]
    shared = (
        generator.normal(size=len(events))[i] + np.log(1 + 0.5 * np.cos(4 * (azimuth - strike))) / 2
    )
    paths = pd.DataFrame(
        np.hstack([start, end]).round(4),
        columns=["event_latitude", "event_longitude", "station_latitude", "station_longitude"],
    ).assign(event=[f"E{n:03d}" for n in i], station=[f"XX.S{n:02d}" for n in j], distance_km=km)
    tables = []
    for f_hz in bands_hz:
        logs = shared + generator.normal(0, 0.4, stations)[j] + generator.normal(0, 0.2, len(km))
        logs -= 0.5 * np.log(km) + np.pi * f_hz * km * loss / (Q0 * f_hz**Q_EXPONENT * VS_KM_S)
        tables.append(paths.assign(frequency_hz=f_hz, amplitude=1e-5 * np.exp(logs)))
    return pd.concat(tables, ignore_index=True)
