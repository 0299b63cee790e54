"""Data that the tests make."""

import shutil

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.sac import SACTrace

import qlib
from qlib.methods.envelopes.transfer.green import Green
from qlib.methods.envelopes.windows import coda_columns, coda_lags_s
from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network


def small(events=5, stations=5, **changes):
    """Every event at every station, with exact picks."""
    exact = dict(pairs=None, pick_error_s=0, location_error_km=0, unpicked_share=0, radiation=0)
    changes = exact | dict(path_scatter=0.05, site_scatter=0.1, coda_s=50, noise_m_s=1e-9) | changes
    return local_network(np.random.default_rng(1), events, stations, **changes)


def simulate(scenario, folder, seed=0):
    write_folder(scenario, folder, seed)
    return folder


def altered(folder, target, change, only="*"):
    """A copy of a folder in which ``change`` has edited each event's stream in place."""
    shutil.copytree(folder, target)
    for path in sorted((target / "waveforms").glob(f"{only}.mseed")):
        stream = obspy.read(path)
        change(stream)
        for trace in stream:
            trace.stats.pop("mseed", None)
        stream.write(path, "MSEED")
    return target


def measured(folder, recipe, **reading):
    return qlib.measure(qlib.read_data(folder, **reading), [recipe], cache=False)[0]


def exact_decay(distances_km, inverse_q, sites=0.0, method="s_decay", estimator="recommended"):
    """Amplitudes written down from the model: distances by event and station, 1/Q by frequency."""
    rows, exponent = [], 1.0 if method == "s_decay" else 0.5
    sites = np.broadcast_to(sites, np.shape(distances_km))
    for record, ((i, j), km) in enumerate(np.ndenumerate(distances_km)):
        for f_hz, value in inverse_q.items():
            log_amplitude = 0.3 * i + sites[i, j] - np.pi * f_hz * km * value / 3.5
            rows.append(
                dict(event=f"E{i:02d}", station=f"S{j:02d}", site=f"S{j:02d}", record=record)
                | dict(distance_km=km, epicentral_km=km, azimuth_deg=0.0, type="earthquake")
                | dict(frequency_hz=f_hz, amplitude=np.exp(log_amplitude) / km**exponent)
                | dict(magnitude=2.8 + 0.3 * i / np.log(10), component="NE", reason="")
            )
    return qlib.Measurements(method, estimator, "synthetic", tuple(inverse_q), pd.DataFrame(rows))


def law_at(law, frequency_hz):
    return law["q0"] * frequency_hz ** law["n"]


def tables_of(folder):
    """A simulated folder's events, stations and picks as tables."""
    dataset, picks = qlib.read_data(folder), []
    for pair in dataset.pairs:
        for phase, time_s in (("P", pair.p_s), ("S", pair.s_s)):
            time = str(obspy.UTCDateTime(pair.event.time_s + time_s))[:23]
            picks.append([pair.event.name, pair.station, phase, time])
    return {
        "events": dataset.events.drop(columns="records").round(5),
        "stations": dataset.stations[["station", "latitude", "longitude"]],
        "picks": pd.DataFrame(picks, columns=["event", "station", "phase", "time"]),
    }


def save_tables(folder, out, names=("events", "stations", "picks"), network=True):
    tables = tables_of(folder)
    for name in names:
        text = tables[name].to_csv(index=False)
        (out / f"{name}.csv").write_text(text if network else text.replace("XX.", ""))


def linked(folder, out, *names):
    """A folder that shares these files with another."""
    for name in names:
        (out / name).symlink_to(folder / name)
    return out


def sac_traces(folder, event="E001"):
    """One event's traces as SAC, with the station, the origin and both picks in the header."""
    dataset = qlib.read_data(folder)
    pairs = {pair.station: pair for pair in dataset.pairs if pair.event.name == event}
    for trace in obspy.read(folder / "waveforms" / f"{event}.mseed"):
        pair, sac = pairs[f"XX.{trace.stats.station}"], SACTrace.from_obspy_trace(trace)
        origin = pair.event
        sac.o, sac.kevnm = origin.time_s - sac.reftime.timestamp, event
        sac.a, sac.t0 = sac.o + pair.p_s, sac.o + pair.s_s
        sac.evla, sac.evlo, sac.evdp = origin.latitude, origin.longitude, origin.depth_km
        sac.stla, sac.stlo = pair.latitude, pair.longitude
        sac.cmpaz, sac.cmpinc = {"Z": (0, 0), "N": (0, 90), "E": (90, 90)}[trace.id[-1]]
        yield trace.id, sac


def as_sac(folder, out, change=lambda sac: None):
    for seed_id, sac in sac_traces(folder):
        change(sac)
        sac.write(str(out / f"{seed_id}.sac"))
    return out


def assert_same_records(found, expected, columns=("distance_km", "p_s", "s_s"), within=0.02):
    """The records found are the first of those expected."""
    for column in columns:
        assert list(found.records[column]) == pytest.approx(
            list(expected.records[column][: len(found.records)]), abs=within
        )


def assert_same_motion(found, expected, station="S02", codes="ZNE", within=0.01):
    ours = qlib.load_record(found, found.events.event[0], station)
    theirs = qlib.load_record(expected, "E001", station.split(".")[0])
    assert not ours.uncalibrated
    for code in codes:
        true = theirs.samples[code]
        assert np.abs(ours.samples[code] - true).max() < within * np.abs(true).max()


def exact_envelopes(distances_km, free_path_km, absorption, generator, scatter=1e-3, count=20):
    """Envelopes at 3 Hz written down from the model, by event and station, with normal errors."""
    events, stations = np.indices(distances_km.shape).reshape(2, -1)
    km = distances_km.ravel()
    time_s = km[:, None] / 3.5 + np.column_stack([0 * km, coda_lags_s(km, count)])
    logs = (
        Green(3.5).in_windows(km, np.array([float(free_path_km)]), count)[0] - absorption * time_s
    )
    logs += (events + 0.3 * stations)[:, None] + generator.normal(0, scatter, logs.shape)
    rows = pd.DataFrame(logs, columns=["direct_log", *coda_columns(count)]).assign(
        event=[f"E{i:02d}" for i in events],
        station=[f"S{j:02d}" for j in stations],
        site=stations,
        record=range(len(km)),
        distance_km=km,
        epicentral_km=km,
        frequency_hz=3.0,
        windows=count,
        calibrated=0.0,
        reason="",
    )
    recipe = qlib.Envelopes(bands_hz=[3], length_s=50)
    return qlib.Measurements("rt", "recommended", "synthetic", (3.0,), rows, recipe=recipe)
