"""Twins: each study's geometry, with its result as the truth.

A twin tests whether a method recovers a known answer. It does not reproduce the study.
"""

import json
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from qlib.core.cache import cache_folder, mark_used
from qlib.core.paths import code_digest, file_digest, published_table
from qlib.simulate import paths
from qlib.simulate.folder import write_folder
from qlib.simulate.networks import (
    kappa_network,
    local_network,
    random_site,
    regional_network,
    resonance,
    scattering_network,
    soil_column,
    tabulated,
)
from qlib.simulate.scenario import Law, Ray, Receiver, Scenario, Source, hourly, offset

_INVENTED = "Station coordinates are invented."


def slovenia(generator: np.random.Generator) -> Scenario:
    """Table 1's aftershocks at six stations: 75 records at 16-138 km, none at 50-80 km."""
    sources = [
        # The table stops at the minute; the seconds are ours.
        Source(f"{row.event:02d}", f"{row.origin_minute}:{10 + row.event}", *row[3:])
        for row in published_table("slovenia_table1_events").itertuples()
    ]
    layout = [(19, 235), (30, 150), (42, 105), (86, 120), (102, 160), (135, 100)]
    receivers = [
        Receiver(f"SL{i}", *offset(46.322, 13.596, *place), site=random_site(generator, 0.1))
        for i, place in enumerate(layout, 1)
    ]
    pairs = [(i, j) for i in range(15) for j in range(6) if j != i % 6]
    qs = Law(83, 0.80)
    return Scenario(
        sources, receivers, qs, Law(60, 0.8), qs, pairs, vs_km_s=3.4, vp_km_s=5.9, coda_s=45,
        truth={"about": _INVENTED, "bin_edges_km": [15, 20.5, 39.5, 44.5, 100.5, 104.5, 139]},
    )  # fmt: skip


def virginia(generator: np.random.Generator) -> Scenario:
    """Two subnetworks with Appendix D's site factors; blasts and earthquakes at regional range."""
    west = (37.25, -80.75)
    east = (37.85, -78.15)
    receivers = []
    for i, (code, row) in enumerate(
        published_table("virginia_appendixD_log10_site").set_index("station").iterrows()
    ):
        row = row.dropna()
        site = tabulated(list(map(float, row.index)), (row * np.log(10)).tolist())
        place = offset(
            *(west if i < 6 else east), generator.uniform(8, 35), generator.uniform(0, 360)
        )
        receivers.append(Receiver(code, *place, "short period", site))
    draw = generator.uniform
    plan = [
        ("explosion", offset(*west, draw(250, 262), draw(250, 272)), 0.01, draw(3, 3.4))
        for _ in range(10)
    ]
    plan += [
        ("earthquake", offset(*west, km, azimuth), draw(5, 26), draw(3.3, 4.2))
        for km, azimuth in ((175, 245), (260, 228), (380, 285), (330, 185), (400, 255), (520, 45))
    ]
    plan.append(("quarry blast", offset(*east, 140, 75), 0.01, 3.0))
    plan += [
        ("earthquake", offset(*west, km, draw(40, 110)), draw(5, 15), draw(2.1, 3.2))
        for km in (12, 25, 60, 230)
    ]
    sources = [
        Source(
            f"{kind.split()[-1][:5]}{i + 1:02d}",
            hourly(i, "1987-01-01"),
            *place,
            depth_km,
            mw,
            kind,
        )
        for i, (kind, place, depth_km, mw) in enumerate(plan)
    ]
    # The local earthquakes were read on the western subnetwork alone.
    pairs = [(i, j) for i in range(len(plan)) for j in range(10) if i < 17 or j < 6]
    lg = Law(186, 1.1)
    truth = {
        "about": "All coordinates are invented.",
        "coda_events": [s.name for s in sources[17:]],
    }
    return Scenario(
        sources, receivers, lg, Law(130, 1.1), Law(111, 1.3), pairs, crossover_km=100,
        duration_s_per_km=1 / 3.0 - 1 / 3.5, components="Z", coda_s=180, noise_m_s=5e-10,
        path_scatter=0.15, radiation=0.3, truth=truth,
    )  # fmt: skip


def baikal(generator: np.random.Generator) -> Scenario:
    """185 events along eight lines from HRM, in three groups that each have their own Q."""
    hrm = (51.628, 106.955)
    azimuths_deg = (262, 275, 305, 325, 345, 20, 35, 50)
    sectors_deg = {"1-2": (250, 290), "3-5": (290, 360), "6-8": (0, 70)}
    # No Q is printed for traces 3-5. Table 2's other rows fit P, so its γ and n give this Qp;
    # Qs is 1.7 times that, the study's ratio at high frequency.
    laws = {("3-5", "S"): Law(48, 1.25), ("3-5", "P"): Law(28, 1.25)}
    for key, points in published_table("baikal_q").groupby(["traces", "wave"]):
        n, log_q0 = np.polyfit(np.log(points.frequency_hz), np.log(points.q), 1)
        laws[key] = Law(round(np.exp(log_q0)), round(float(n), 2))

    def path_q(wave: str, path: Ray) -> Law:
        return laws[
            next(k for k, (a, b) in sectors_deg.items() if a <= path.back_azimuth_deg < b), wave
        ]

    draw = generator.uniform
    sources = [
        Source(
            f"B{i + 1:03d}",
            hourly(i, "2005-01-01"),
            *offset(*hrm, draw(100, 250), azimuths_deg[i % 8] + draw(-3, 3)),
            draw(8, 22),
            2 + 3 * generator.beta(1.2, 2.5),
        )
        for i in range(185)
    ]
    about = "Epicentres and azimuths are invented; coda Q, and Q on traces 3-5, are assumed."
    sectors = {
        f"{a}-{b}°": {"qs": laws[name, "S"]._asdict(), "qp": laws[name, "P"]._asdict()}
        for name, (a, b) in sectors_deg.items()
    }
    truth = {
        "about": about,
        "qs": None,
        "qp": None,
        "sectors": sectors,
        "sectors_deg": list(sectors_deg.values()),
        "groups_deg": {f"traces {name}": sector for name, sector in sectors_deg.items()},
        "traces_deg": {f"trace {i}": (a - 5, a + 5) for i, a in enumerate(azimuths_deg, 1)},
        "breaks": "2005-01-05",  # halfway, and Q does not change
    }
    return Scenario(
        sources, [Receiver("HRM", *hrm, "short period")], laws["1-2", "S"], laws["1-2", "P"],
        Law(200, 0.95), path_q=path_q, vs_km_s=3.51, vp_km_s=6.15, coda_s=100, noise_m_s=2e-10,
        path_scatter=0.1, responses=False, truth=truth,
    )  # fmt: skip


# Thickness (m), S velocity (m/s), density (kg/m³) and damping. Invented, not the real borehole's.
_CK_COLUMN = [
    (10, 160, 1800, 0.03),
    (30, 260, 1900, 0.02),
    (42, 450, 2000, 0.015),
    (0, 1200, 2400, 0.005),
]


def _ionian_receiver(row: Any, generator: np.random.Generator) -> Receiver:
    site = vertical = None
    if row.station.startswith("CK") and not row.reference:
        site = soil_column(_CK_COLUMN, row.sensor_depth_m)
        vertical = soil_column(
            [(h, 2.5 * v, d, x) for h, v, d, x in _CK_COLUMN], row.sensor_depth_m
        )
    elif not row.reference:
        peak_hz = np.exp(generator.uniform(np.log(0.6), np.log(6)))
        peak = generator.uniform(2, 7)
        site = resonance(peak_hz, peak)
        vertical = resonance(2 * peak_hz, peak**0.4)
    # Scattering weakens eastwards, away from the plate boundary.
    free_path_km = 100 * np.exp(max(row.longitude - 20.75, 0) * 1.2)
    return Receiver(
        row.station,
        row.latitude,
        row.longitude,
        "accelerometer",
        site,
        vertical,
        row.sensor_depth_m,
        free_path_km,
        # The borehole's recorder stops sooner than that of the rock station beside it.
        coda_s=(130 if row.reference else 65) if row.station.startswith("CK") else None,
    )


def ionian(generator: np.random.Generator) -> Scenario:
    """The real 24 stations and 89 events, and the 740 pairs likeliest to have triggered."""
    receivers = [
        _ionian_receiver(row, generator)
        for row in published_table("ionian_tableA1_stations").itertuples()
    ]
    sources = [
        Source(
            row.event,
            row.origin_time,
            row.latitude,
            row.longitude,
            generator.uniform(6, 16),
            row.ml,
        )
        for row in published_table("ionian_tableB1_events").itertuples()
    ]
    strength = {}
    for i, source in enumerate(sources):
        luck = {
            r.latitude: generator.normal(0, 0.6) for r in receivers
        }  # a borehole triggers as one
        for j, r in enumerate(receivers):
            km = (
                gps2dist_azimuth(source.latitude, source.longitude, r.latitude, r.longitude)[0]
                / 1000
            )
            if km < 120:  # the study drops codas that start after 70 s
                strength[i, j] = source.mw - np.log10(km + 20) + luck[r.latitude]
        strength[max((p for p in strength if p[0] == i), key=strength.__getitem__)] = np.inf
    pairs = sorted(sorted(strength, key=strength.__getitem__)[-740:])
    about = (
        "Depths, sites, record lengths, the CK soil column, Q and the mean free paths are invented."
    )
    qs = Law(110, 0.8)
    qp = Law(70, 0.8)
    truth = {"about": about, "reference": "CKWP,VSK1,ITC1,AST1"}
    truth["array_stations"] = "CKWP,CK0,CK6,CK15,CK40,CK83"
    return Scenario(
        sources, receivers, qs, qp, lambda f: 80 * f**0.9 + 25 * f**-0.8, pairs,
        before_s=80, coda_s=80, noise_m_s=5e-9, radiation=0.3, path_scatter=0.1, kappa_s=0,
        qc_growth_per_100_s=0.5, truth=truth,
    )  # fmt: skip


def compare(generator: np.random.Generator) -> Scenario:
    """700 records of a wide network, in which S, P and the coda each have their own Q."""
    truth = {"about": "It stands for no study: all of it is invented."}
    near = local_network(generator, 35, 20, 90, pairs=None, coda_s=55, noise_m_s=3e-9)
    far = regional_network(generator, 8).sources  # on either side, for the Lg methods
    sources = [
        *(
            replace(a, latitude=b.latitude, longitude=b.longitude, mw=b.mw)
            for a, b in zip(near.sources, far)
        ),
        *near.sources[8:],
    ]
    return replace(near, sources=sources, crossover_km=100, truth=truth)


def scattering(generator: np.random.Generator) -> Scenario:
    """A local network in a uniform medium that scatters many times over."""
    about = "It stands for no study: all of it is invented, and the medium has no mantle."
    return scattering_network(generator, 16, 12, truth={"about": about})


def ground_motion(generator: np.random.Generator) -> Scenario:
    """A local network whose stations each have their own kappa."""
    about = "It stands for no study: all of it is invented, and its waves are shaped noise."
    return kappa_network(generator, 14, 10, truth={"about": about})


TWINS: dict[str, Callable[[np.random.Generator], Scenario]] = {
    "slovenia": slovenia,
    "virginia": virginia,
    "baikal": baikal,
    "ionian": ionian,
    "compare": compare,
    "scattering": scattering,
    "ground_motion": ground_motion,
}


def _write_paths(folder: Path, seed: int) -> None:
    """A map needs thousands of paths, so its twin is a table of amplitudes."""
    folder.mkdir()
    table = paths.amplitude_table(np.random.default_rng(seed)).assign(method="lg_decay")
    table.to_csv(folder / "amplitudes.csv", index=False, float_format="%.6g")
    about = "It stands for no study: it has three invented bodies, and straight rays."
    truth = {"about": about, "bodies": paths.BODIES, "qs": {"q0": paths.Q0, "n": paths.Q_EXPONENT}}
    (folder / ".truth.json").write_text(json.dumps(truth))


def twin_folder(study: str, seed: int) -> Path:
    """The folder of a study's twin, simulated on first use and kept in the cache."""
    folder = cache_folder() / "twins" / f"{study}-{seed}-{code_digest('simulate', 'core')[:12]}"
    if not _is_intact(folder):
        shutil.rmtree(folder, ignore_errors=True)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
            made = Path(scratch, "twin")
            if study == "tomography":
                _write_paths(made, seed)
            else:
                write_folder(TWINS[study](np.random.default_rng(seed)), made, seed)
            (made / ".digest").write_text(_digest(made))
            with suppress(OSError):  # another process finished the same twin first
                made.rename(folder)
    mark_used(folder)
    return folder


def _digest(folder: Path) -> str:
    files = sorted(p for p in folder.rglob("*") if p.is_file() and p.name != ".digest")
    return " ".join(file_digest(path)[:16] for path in files)


def _is_intact(folder: Path) -> bool:
    return (folder / ".digest").is_file() and (folder / ".digest").read_text() == _digest(folder)
