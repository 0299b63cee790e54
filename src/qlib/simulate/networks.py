"""Random sites and networks, with the faults of real ones: radiation, bad picks, lost records."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qlib.core.arrays import Array
from qlib.simulate.scenario import Law, Receiver, Scatterers, Scenario, Source, hourly, offset

Amplification = Callable[[Array], Array]
_CENTRE = (45.3, 3.0)
_MISSING_SHARE, _NOISE_SCATTER = 0.15, 0.8
_FAULTS: dict[str, Any] = {
    "path_scatter": 0.15,
    "radiation": 0.5,
    "pick_error_s": 0.15,
    "location_error_km": 1.0,
    "unpicked_share": 0.1,
}
Place = tuple[float, float]


def tabulated(frequency_hz: Sequence[float], log_values: Sequence[float]) -> Amplification:
    """Interpolate ln(amplification) in ln f, and hold it constant outside."""
    return lambda f_hz: np.exp(np.interp(np.log(f_hz), np.log(frequency_hz), log_values))


def random_site(generator: np.random.Generator, scatter: float) -> Amplification:
    """A level shared by all frequencies plus smooth undulations, of equal variance."""
    values = scatter * (generator.normal() + generator.normal(size=5)) / np.sqrt(2)
    return tabulated([0.5, 1.5, 4, 10, 25], values.tolist())


def resonance(frequency_hz: float, peak: float, width: float = 0.4) -> Amplification:
    """A bell in ln f that rises from 1 to the peak."""
    return lambda f_hz: 1 + (peak - 1) * np.exp(-0.5 * (np.log(f_hz / frequency_hz) / width) ** 2)


def soil_column(
    layers: Sequence[tuple[float, float, float, float]], depth_m: float = 0.0
) -> Amplification:
    """Motion at a depth over that of outcropping rock, for vertically travelling waves.

    Layers are (thickness m, velocity m/s, density kg/m³, damping ratio); the last is the rock.
    """

    def amplification(f_hz: Array) -> Array:
        motion = np.ones(len(f_hz), complex)
        stress = np.zeros(len(f_hz), complex)
        at_depth = motion
        top_m = 0.0
        for thickness_m, velocity_m_s, density, damping in layers:
            speed = velocity_m_s * (1 + 1j * damping)
            k = 2 * np.pi * f_hz / speed
            impedance = density * speed
            if depth_m >= top_m:
                phase = k * (depth_m - top_m)
                at_depth = motion * np.cos(phase) + stress / impedance * np.sin(phase)
            cos = np.cos(k * thickness_m)
            sin = np.sin(k * thickness_m)
            motion, stress = (
                motion * cos + stress / impedance * sin,
                stress * cos - motion * impedance * sin,
            )
            top_m += thickness_m
        return np.abs(at_depth / (motion - 1j * stress / impedance))

    return amplification


def _in_disc(generator: np.random.Generator, radius_km: float) -> Place:
    return offset(*_CENTRE, radius_km * generator.random() ** 0.5, generator.uniform(0, 360))


def _network(
    generator: np.random.Generator,
    epicentres: list[Place],
    places: list[Place],
    mw_range: tuple[float, float],
    site_scatter: float,
    laws: tuple[Law, Law, Law],
) -> Scenario:
    sources = [
        Source(
            f"E{i + 1:03d}", hourly(i), *at, generator.uniform(4, 15), generator.uniform(*mw_range)
        )
        for i, at in enumerate(epicentres)
    ]
    receivers = [
        Receiver(f"S{j + 1:02d}", *at, site=random_site(generator, site_scatter))
        for j, at in enumerate(places)
    ]
    recorded = generator.random((len(sources), len(receivers))) >= _MISSING_SHARE
    pairs = [(int(i), int(j)) for i, j in np.argwhere(recorded)]
    receivers = [replace(r, noisiness=generator.lognormal(0, _NOISE_SCATTER)) for r in receivers]
    return Scenario(sources, receivers, *laws, pairs, **_FAULTS)


def local_network(
    generator: np.random.Generator,
    events: int = 16,
    stations: int = 10,
    radius_km: float = 60.0,
    site_scatter: float = 0.3,
    **changes: Any,
) -> Scenario:
    """Events and stations strewn over one disc. ``changes`` are fields of `Scenario`."""
    epicentres, places = (
        [_in_disc(generator, radius_km) for _ in range(n)] for n in (events, stations)
    )
    laws = Law(140, 0.7), Law(80, 0.75), Law(170, 0.8)
    return replace(
        _network(generator, epicentres, places, (2.6, 3.8), site_scatter, laws), **changes
    )


def regional_network(
    generator: np.random.Generator,
    events: int = 16,
    stations: int = 10,
    site_scatter: float = 0.3,
    **changes: Any,
) -> Scenario:
    """Stations along a line 300 km long, and events beyond both of its ends."""
    draw = generator.uniform
    epicentres = [offset(*_CENTRE, draw(270, 380), 180 * i + draw(-12, 12)) for i in range(events)]
    places = [offset(*_CENTRE, draw(0, 150), 180 * j + draw(-8, 8)) for j in range(stations)]
    laws = Law(250, 0.55), Law(170, 0.55), Law(320, 0.55)
    lg: dict[str, Any] = {
        "crossover_km": 100,
        "duration_s_per_km": 0.04,
        "components": "Z",
        "coda_s": 0,
    }
    scenario = _network(generator, epicentres, places, (4.0, 4.8), site_scatter, laws)
    return replace(scenario, **{**lg, "noise_m_s": 1e-9, **changes})


def scattering_network(generator: np.random.Generator, *arguments: Any, **changes: Any) -> Scenario:
    """A local network in a medium whose mean free path is 45 km at 1 Hz, and grows slowly."""
    own: dict[str, Any] = {"duration_s_per_km": 0.0, "kappa_s": 0.0, "coda_s": 55}
    own["medium"] = Scatterers(Law(130, 0.7), Law(80, 1.2))
    return local_network(generator, *arguments, **own | changes)


def kappa_network(generator: np.random.Generator, *arguments: Any, **changes: Any) -> Scenario:
    """A local network at 100 Hz, whose stations have a κ₀ of 10 to 60 ms and a resonance.

    Resonances lie below 3 Hz, so that κ₀ alone shapes a site above 10 Hz. Stress drops scatter by
    0.5 in ln. Q rises slowly with frequency.
    """
    own: dict[str, Any] = {"qs": Law(450, 0.25), "qp": Law(300, 0.25), "qc": Law(550, 0.25)}
    own |= {"rate_hz": 100.0, "kappa_s": 0.0, "coda_s": 20, "noise_m_s": 2e-9}
    scenario = local_network(generator, *arguments, **own | changes)
    draw = generator.uniform
    sources = [
        replace(source, mw=draw(2.6, 4.4), stress_factor=generator.lognormal(0, 0.5))
        for source in scenario.sources
    ]
    receivers = [
        replace(receiver, kappa_s=draw(0.01, 0.06), site=resonance(draw(1, 3), draw(1, 3)))
        for receiver in scenario.receivers
    ]
    kappas_s = {f"XX.{receiver.code}": receiver.kappa_s for receiver in receivers}
    truth = scenario.truth | {
        "kappa0_s": kappas_s,
        "stress_drop_mpa": scenario.stress_drop_pa / 1e6,
    }
    return replace(scenario, sources=sources, receivers=receivers, truth=truth)
