"""Spoil a fifth of the stations of simulated networks: what does the audit find, and does Q move?

Each network has 16 events and 10 stations, whose sites scatter by 0.5 in ln. Every other one has
no picks. Usage: spoilt_networks.py OUT [NETWORKS]
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import obspy
import pandas as pd
from joblib import Parallel, delayed

import qlib
from qlib.core.measuring.run import audited
from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network

EVENTS, STATIONS = 16, 10
Change = Callable[[obspy.Stream, int], None]  # of one station's traces, and the event's number


def _factor(generator: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(generator.uniform(np.log(least), np.log(most))))


def draw_fault(generator: np.random.Generator) -> tuple[str, Change]:
    """The name of a fault and what it does. Sizes are uniform in their logarithm."""
    sign = generator.choice([-1, 1])
    gain, step = _factor(generator, 10, 1000) ** sign, _factor(generator, 2, 30) ** sign
    weakness, late_s = _factor(generator, 5, 1000), sign * _factor(generator, 3, 20)
    first, channel = generator.integers(3, EVENTS - 2), generator.integers(3)

    def scale(traces: Any, factor: float) -> None:
        for trace in traces:
            trace.data = trace.data * factor

    def kill(traces: obspy.Stream, event: int) -> None:
        traces[channel].data = generator.integers(-3, 4, len(traces[channel]))

    def swap(traces: obspy.Stream, event: int) -> None:
        traces[0].data, traces[1].data = traces[1].data, traces[0].data

    def delay(traces: obspy.Stream, event: int) -> None:
        for trace in traces:
            trace.stats.starttime += late_s

    faults: dict[str, Change] = {
        "gain off 10 to 1000 times": lambda traces, _: scale(traces, gain),
        "gain changes 2 to 30 times": lambda traces, i: scale(traces, step if i >= first else 1),
        "acceleration for velocity": lambda traces, _: traces.differentiate(),
        "displacement for velocity": lambda traces, _: traces.detrend().integrate(),
        "channel 5 to 1000 times weak": lambda traces, _: scale([traces[channel]], 1 / weakness),
        "dead channel": kill,
        "Z and N swapped": swap,
        "clock 3 to 20 s off": delay,
    }
    name = str(generator.choice(list(faults)))
    return name, faults[name]


def spoil(folder: Path, changes: dict[str, Change]) -> None:
    """Rewrite the waveforms of these stations, as whole counts."""
    for event, path in enumerate(sorted((folder / "waveforms").iterdir())):
        stream = obspy.read(path)
        for station, change in changes.items():
            if traces := stream.select(station=station):
                change(traces, event)
        for trace in stream:
            trace.data = np.round(trace.data).clip(-(2**31), 2**31 - 1).astype(np.int32)
        stream.write(path, "MSEED", encoding="INT32")


def _q_at_3_hz(dataset: qlib.Dataset) -> pd.DataFrame:
    recipes = [recipe(bands_hz=[3]) for recipe in (qlib.SDecay, qlib.CodaNormS, qlib.CodaSpectral)]
    results = map(qlib.estimate_q, qlib.measure(dataset, recipes, cache=False))
    return pd.concat(result.table for result in results).set_index("method")


def one_network(seed: int) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """A row for each station, and one for each method."""
    generator = np.random.default_rng([23, seed])
    unpicked = 1.0 if seed % 2 else 0.1
    scenario = local_network(generator, EVENTS, STATIONS, 60, 0.5, unpicked_share=unpicked)
    codes = [receiver.code for receiver in scenario.receivers]
    drawn = {str(code): draw_fault(generator) for code in generator.permutation(codes)[:2]}
    with tempfile.TemporaryDirectory() as scratch:
        write_folder(scenario, folder := Path(scratch), seed)
        clean = _q_at_3_hz(sound := qlib.read_data(folder))
        spoil(folder, {code: change for code, (_, change) in drawn.items()})
        heeded = _q_at_3_hz(spoilt := qlib.read_data(folder))
        unheeded = _q_at_3_hz(qlib.read_data(folder, heed_audit=False))
    named = audited(spoilt).table.station.str.removeprefix("XX.")
    faults = [(name, (named == code).any()) for code, (name, _) in drawn.items()]
    faults += [("none", (named == code).any()) for code in codes if code not in drawn]
    faults.append(("none: an event or the network", (named == "").any()))
    faults.append(("none: the network before it was spoilt", bool(audited(sound).faults)))
    shifts = []
    for audit, table in (("heeded", heeded), ("not heeded", unheeded)):
        for method, inverse_q in table.inverse_q.items():
            before = clean.loc[method]
            shifts.append(
                {"seed": seed, "method": method, "audit": audit}
                | {"percent": 100 * abs(before.inverse_q / inverse_q - 1)}
                | {"inside": before.inverse_q_low < inverse_q < before.inverse_q_high}
            )
    return [{"seed": seed, "fault": name, "found": found} for name, found in faults], shifts


def main(out: Path, networks: int) -> None:
    """Write and print both tables."""
    results = Parallel(-1)(map(delayed(one_network), range(networks)))
    faults, shifts = (pd.DataFrame(sum(rows, [])) for rows in zip(*results))
    out.mkdir(parents=True, exist_ok=True)
    faults.to_csv(out / "audit_faults.csv", index=False)
    shifts.to_csv(out / "audit_shifts.csv", index=False)
    print(faults.groupby("fault").found.agg(tried="size", found="sum"))
    print("How far Q at 3 Hz moves, in %, and how often it stays inside the sound data's interval:")
    groups = shifts.groupby(["method", "audit"])
    print(groups.percent.agg(["median", "max"]).join(groups.inside.mean()).round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 60)
