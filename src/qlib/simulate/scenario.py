"""What a simulation is made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qlib.core.arrays import Array


class Law(NamedTuple):
    """Q = q0 f^n."""

    q0: float
    n: float

    def __call__(self, frequency_hz: Array) -> Array:
        return self.q0 * frequency_hz**self.n


class Scatterers(NamedTuple):
    """A uniform medium that absorbs, and scatters isotropically."""

    intrinsic: Law
    scattering: Law

    def __call__(self, frequency_hz: Array) -> Array:
        """Total Q."""
        return 1 / (1 / self.intrinsic(frequency_hz) + 1 / self.scattering(frequency_hz))


@dataclass(frozen=True)
class Source:
    name: str
    time: str
    latitude: float
    longitude: float
    depth_km: float
    mw: float
    kind: str = "earthquake"
    stress_factor: float = 1.0  # its stress drop over the scenario's


@dataclass(frozen=True)
class Receiver:
    """A station. ``site`` and ``site_vertical`` give amplification against frequency."""

    code: str
    latitude: float
    longitude: float
    sensor: str = "broadband"
    site: Callable[[Array], Array] | None = None
    site_vertical: Callable[[Array], Array] | None = None  # by default, the same as site
    depth_m: float = 0.0
    mean_free_path_km: float = 100.0
    gain_error: float = 1.0  # true gain over the gain in the metadata
    noisiness: float = 1.0  # its noise over the network's
    coda_s: float | None = None  # in place of the network's, for a recorder that is set otherwise
    kappa_s: float = 0.0  # loss beneath it, beyond that of the scenario


class Ray(NamedTuple):
    """The geometry of one record, for a Q that depends on it."""

    distance_km: float
    back_azimuth_deg: float


@dataclass(frozen=True)
class Scenario:
    """A network, its events and the medium. Scatters are deviations of natural logarithms."""

    sources: Sequence[Source]
    receivers: Sequence[Receiver]
    qs: Law
    qp: Law
    qc: Law | Callable[[Array], Array]
    pairs: Sequence[tuple[int, int]] | None = None  # by default, every source with every receiver
    path_q: Callable[[str, Ray], Law] | None = None  # by wave; overrides qp and qs
    medium: Scatterers | None = None  # multiple scattering; overrides qs and qc
    qc_growth_per_100_s: float = 0.0  # relative rise of coda Q with lapse time
    vs_km_s: float = 3.5
    vp_km_s: float = 6.06
    density_kg_m3: float = 2800.0
    stress_drop_pa: float = 3e6
    spreading_exponent: float = 1.0
    crossover_km: float = np.inf  # beyond it, S spreads as Lg
    duration_s_per_km: float = 0.02
    coda_from: float = 1.05  # the coda is at full strength from this many S travel times
    early_coda_as_s: bool = (
        True  # just after S it has lost what S has; else it has coda Q throughout
    )
    p_coda: float = 0.4  # its amplitude just after P, over P's peak
    kappa_s: float = 0.02  # loss in the rock beneath every station
    rate_hz: float = 50.0
    components: str = "ZNE"
    before_s: float = 20.0  # before the origin
    coda_s: float = 70.0  # after twice the S travel time, or after 30 s
    noise_m_s: float = 1e-8  # per root hertz, above the microseism
    path_scatter: float = 0.05
    radiation: float = 0.0  # depth of the four-lobed pattern, 0 to 1
    pick_error_s: float = 0.0
    location_error_km: float = 0.0
    unpicked_share: float = 0.0
    responses: bool = True
    truth: dict[str, Any] = field(default_factory=dict)  # saved beside the laws


def offset(latitude: float, longitude: float, km: float, azimuth_deg: float) -> tuple[float, float]:
    """The place at a distance and azimuth from another, on a sphere."""
    lat = np.radians(latitude)
    arc = km / 6371.0
    azimuth = np.radians(azimuth_deg)
    sine = np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(azimuth)
    turn = np.arctan2(np.sin(azimuth) * np.sin(arc) * np.cos(lat), np.cos(arc) - np.sin(lat) * sine)
    return round(float(np.degrees(np.arcsin(sine))), 5), round(
        longitude + float(np.degrees(turn)), 5
    )


def hourly(index: int, first: str = "2020-01-01T00:00:00") -> str:
    """An origin time for the index-th event; a little over an hour apart, so seconds differ."""
    return str(np.datetime64(first, "ms") + np.timedelta64(3_727_300 * index + 11_400, "ms"))
