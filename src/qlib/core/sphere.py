"""Places on a sphere, as unit vectors."""

from typing import Any

import numpy as np

from qlib.core.arrays import Array

RADIUS_KM = 6371.0
ENDS = ["event_latitude", "event_longitude", "station_latitude", "station_longitude"]


def unit_vectors(latitude: Any, longitude: Any) -> Array:
    """Along a last axis."""
    north, east = np.radians(np.asarray(latitude)), np.radians(np.asarray(longitude))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def arc_km(a: Array, b: Array) -> Array:
    """The great circle between unit vectors."""
    return 2 * RADIUS_KM * np.arcsin(np.minimum(np.linalg.norm(a - b, axis=-1) / 2, 1))


def ends_of(rows: Any) -> tuple[Array, Array]:
    """The events and the stations of a table of paths."""
    events, stations = (unit_vectors(rows[a], rows[b]) for a, b in (ENDS[:2], ENDS[2:]))
    return events, stations


def near_longitude(longitude: Any, centre: float) -> Any:
    """The same meridian within 180° of a centre, so that the date line is no edge."""
    return (longitude - centre + 180) % 360 - 180 + centre


def degrees_of(vectors: Array, centre: float) -> tuple[Array, Array]:
    """The latitude, and the longitude near a centre, of vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    latitude = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return latitude, near_longitude(np.degrees(np.arctan2(y, x)), centre)
