"""How often a change of Q is found where there is none, and where Q falls from 170 to 110.

    python benchmarks/q_change_networks.py OUT [--tables 200] [--waveforms 5] [--first-seed 0]

Evidence: synthetic. Each network has 20 events on either side of one break. Tables of
measurements are written down from a model, which is quick. A few networks of waveforms also pass
through the reader and the recipes.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import qlib
from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network
from qlib.simulate.scenario import Law, hourly, offset

BANDS_HZ, VS_KM_S, LAPSE_S, EVENTS, STATIONS = (1.0, 3.0, 6.0, 12.0), 3.5, 45.0, 40, 10
BREAK = hourly(EVENTS // 2)
LATER = np.arange(EVENTS) >= EVENTS // 2
MOVES = ("outward", "sideways", "deeper", "cluster", "smaller", "one station")
LAYOUTS = ("strewn", "still", "one station")  # of the networks in which Q falls
MOST_FALSE, LEAST_FOUND = 5.0, 50.0  # percent


def in_disc(generator: np.random.Generator, count: int, radius_km: float) -> np.ndarray:
    """Places as north + i east, in km."""
    turns = np.exp(2j * np.pi * generator.random(count))
    return radius_km * np.sqrt(generator.random(count)) * turns


def catalogue(generator: np.random.Generator, move: str) -> pd.DataFrame:
    """Events within 30 km of the centre, of which the later ones differ in one way."""
    place = in_disc(generator, EVENTS, {"strewn": 60, "one station": 120}.get(move, 30))
    depth_km, magnitude = generator.uniform(4, 12, EVENTS), generator.uniform(2.6, 3.8, EVENTS)
    heading = np.exp(2j * np.pi * generator.random())
    if move == "outward":
        place += heading * (40 + 35 * LATER)
    elif move == "sideways":
        place += heading * 60 * np.exp(0.6j * LATER)
    elif move == "deeper":
        depth_km += 6 * LATER
    elif move == "cluster":
        place = np.where(LATER, place / 5 + 20 * heading, place)
    elif move == "smaller":
        magnitude -= 0.7 * LATER
    elif move == "one station":
        place += heading * 30 * LATER
    names, times = [f"E{i + 1:03d}" for i in range(EVENTS)], list(map(hourly, range(EVENTS)))
    return pd.DataFrame({"event": names, "origin_time": times}).assign(
        place=place, depth_km=depth_km, magnitude=magnitude, alone=move == "one station"
    )


def recorded(generator: np.random.Generator, events: pd.DataFrame) -> tuple:
    """The event and the station of each record. Of several stations, two close at the break."""
    if events.alone.all():
        return np.arange(EVENTS), np.zeros(EVENTS, int)
    closed = np.outer(LATER, np.arange(STATIONS) < 2)
    return np.nonzero((generator.random((EVENTS, STATIONS)) > 0.15) & ~closed)


def tables(generator: np.random.Generator, events: pd.DataFrame, later_q0: float) -> list:
    """Measurements of S and of the coda, in a crust that the estimators' model does not fit.

    Spreading is R^-1.3 to 60 km and R^-0.5 beyond. 1/Q varies by 30% with direction, by 30% from
    place to place and by 3% a km of depth. Coda Q doubles in 100 s. Each station has a term, each
    event a radiation pattern, and small events have short codas.
    """
    normal = generator.normal
    i, j = recorded(generator, events)
    source, station = events.place.to_numpy()[i], in_disc(generator, STATIONS, 60)[j]
    depth_km, magnitude = events.depth_km.to_numpy()[i], events.magnitude.to_numpy()[i]
    azimuth, km = np.angle(source - station), np.hypot(abs(source - station), depth_km)
    phase = generator.uniform(0, 2 * np.pi, 3)
    across_km = ((source + station) / 2 * np.exp(1j * phase[0])).real
    loss = (1 + 0.3 * np.cos(2 * azimuth + phase[1])) * (
        1 + 0.3 * np.sin(across_km / 25 + phase[2])
    )
    loss *= np.exp(-0.03 * (depth_km - 8)) / np.where(LATER[i], later_q0, 170)
    spreading = np.minimum(km, 60) ** -1.3 * np.maximum(km / 60, 1) ** -0.5
    lobes = 1 + 0.5 * np.cos(4 * azimuth + generator.uniform(0, 2 * np.pi, EVENTS)[i])
    shared = np.log(spreading * lobes**0.5) + normal(0, 0.15, len(i)) + normal(0, 0.1, EVENTS)[i]
    start_s = np.maximum(2 * km / VS_KM_S, 15)
    end_s = start_s + np.clip(45 + 30 * (magnitude - 3) - km / 5 + normal(0, 5, len(i)), 15, 40)
    lapse_s = np.clip(LAPSE_S, start_s + 7.5, end_s - 7.5)
    weight_s2 = (end_s - start_s) ** 3 / 30
    records = pd.DataFrame(
        {"event": events.event.to_numpy()[i], "station": j, "site": j, "record": range(len(i))}
        | {"distance_km": km, "epicentral_km": abs(source - station), "magnitude": magnitude}
        | {"back_azimuth_deg": np.degrees(azimuth) % 360, "weight_s2": weight_s2, "reason": ""}
    )
    of_s, of_coda = [], []
    for f_hz in BANDS_HZ:
        inverse_q = loss * f_hz**-0.8
        of_coda_q = inverse_q * generator.lognormal(0, 0.1, STATIONS)[j]
        first, last, read = (of_coda_q * t / (1 + t / 100) for t in (start_s, end_s, lapse_s))
        # The scatter of noise in an octave, over these windows.
        error = np.sqrt(0.6 / f_hz / weight_s2) / (2 * np.pi * f_hz)
        decay = (last - first) / (end_s - start_s) + normal(0, error)
        log_s = shared - np.pi * f_hz * km * inverse_q / VS_KM_S + normal(0, 0.15, STATIONS)[j]
        band = records.assign(frequency_hz=f_hz)
        of_coda.append(band.assign(inverse_q=decay, lapse_start_s=start_s, lapse_end_s=end_s))
        of_s.append(
            band.assign(
                amplitude=np.exp(log_s + normal(0, 0.25 / np.sqrt(f_hz), len(i))),
                coda_amplitude=np.exp(-np.pi * f_hz * read) / lapse_s,
                coda_inverse_q=decay,
                lapse_s=lapse_s,
                decay_start_s=start_s,
                decay_end_s=end_s,
            )
        )
    recipes = qlib.CodaNormS(lapse_s=LAPSE_S), qlib.CodaSpectral()
    return [
        qlib.Measurements(r.method, r.estimator, "synthetic", BANDS_HZ, rows, recipe=r)
        for r, rows in zip(recipes, (pd.concat(x, ignore_index=True) for x in (of_s, of_coda)))
    ]


def waveforms(generator: np.random.Generator, events: pd.DataFrame, later_q0: float) -> list:
    """Spreading is R^-1.3, 1/Q of S and P varies by 30% with direction, and coda Q grows."""
    network = local_network(generator, EVENTS, STATIONS, spreading_exponent=1.3, coda_s=50)
    sources, records = [], list(zip(*recorded(generator, events)))
    for source, row in zip(network.sources, events.itertuples()):
        north, east = offset(45.3, 3.0, abs(row.place), np.angle(row.place, deg=True))
        place = {"latitude": north, "longitude": east, "depth_km": row.depth_km}
        sources.append(replace(source, mw=row.magnitude, **place))
    with tempfile.TemporaryDirectory() as scratch:
        for later, q0 in ((False, 170), (True, later_q0)):

            def path_q(wave: str, ray: tuple[float, float], q0: float = q0) -> Law:
                return Law(q0 / (1 + 0.3 * np.cos(2 * np.radians(ray[1]))), 0.8)

            pairs = [(i, j) for i, j in records if LATER[i] == later]
            medium = {"path_q": path_q, "qc": Law(q0, 0.8), "qc_growth_per_100_s": 0.5}
            scenario = replace(network, sources=sources, pairs=pairs, **medium)
            write_folder(scenario, Path(scratch, str(later)), int(generator.integers(2**31)))
        recipes = [qlib.CodaNormP(), qlib.CodaNormS(), qlib.CodaSpectral(bands_hz=BANDS_HZ)]
        return qlib.measure(qlib.read_data(scratch), recipes, cache=False)


def estimate(measured: qlib.Measurements) -> qlib.QResult:
    """The Q of all events."""
    if measured.method == "coda_spectral":
        return qlib.coda_q(measured)
    return qlib.coda_norm(measured, vs_km_s=VS_KM_S)


def one_network(simulate: object, seed: int, move: str, later_q0: float) -> pd.DataFrame:
    """The rows of q_change.csv, with what was simulated."""
    generator = np.random.default_rng([31, seed, int(later_q0)])
    events = catalogue(generator, move)
    periods = qlib.periods(events, BREAK)
    results = map(estimate, simulate(generator, events, later_q0))
    table = pd.concat(qlib.q_change(result, periods, vs_km_s=VS_KM_S) for result in results)
    return table.assign(input=simulate.__name__, seed=seed, move=move, later_q0=later_q0)


def report(rows: pd.DataFrame) -> None:
    """Print the percentages of bands and of networks, and fail if the tables miss a target.

    Only coda Q at a network finds half the falls. The others' misses are known, and are printed.
    """
    falls = rows.later_q0 < 170
    rows = rows.assign(compared=rows.change.notna())
    rows["found"] = rows.changed & (~falls | (rows.change > 0))
    rows["stations"] = np.where(falls, np.where(rows.move == "one station", 1, STATIONS), "any")
    keys = ["input", "later_q0", "stations", "method"]
    share = rows.groupby([*keys, "seed"])[["compared", "found"]].mean()
    share = share.assign(in_any_band=share.found > 0, in_half=share.found >= 0.5)
    rates = (100 * share.groupby(keys).mean()).assign(networks=share.groupby(keys).size())
    print(rates.round(1).to_string())
    false = rates.in_any_band["tables", 170, "any"]
    found = rates.found["tables", 110]
    for (stations, method), percent in found[found < LEAST_FOUND].items():
        print(f"Missed: {method} at {stations} station(s) finds {percent:.0f}% of the falls.")
    if false.max() > MOST_FALSE or found[str(STATIONS), "coda_spectral"] < LEAST_FOUND:
        sys.exit("The change of Q misses its target.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    for name, default in (("--tables", 200), ("--waveforms", 12), ("--first-seed", 0)):
        parser.add_argument(name, type=int, default=default)
    given, found = parser.parse_args(), []
    for simulate, count in ((tables, given.tables), (waveforms, given.waveforms)):
        for seed in range(given.first_seed, given.first_seed + count):
            found.append(one_network(simulate, seed, MOVES[seed % len(MOVES)], 170))
            found.append(one_network(simulate, seed, LAYOUTS[seed % len(LAYOUTS)], 110))
    rows = pd.concat(found, ignore_index=True)
    given.out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(given.out / "q_change.csv", index=False)
    report(rows)


if __name__ == "__main__":
    main()
