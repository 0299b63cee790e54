"""Response spectra beside pyRotd's: their difference, and the time on one core.

Usage: python benchmarks/against_pyrotd.py
"""

import timeit

import numpy as np
import pyrotd
from scipy import fft, signal
from speed import example

import qlib
from qlib.extras.motion.recipe import PERIODS_S, peak_motions


def main() -> None:
    pyrotd.processes = 1
    folder = example("friuli-2019", [])
    dataset = qlib.read_data(folder) if folder else qlib.read_data("twin", study="ground_motion")
    used = qlib.measure(dataset, [qlib.Shaking()])[0].used.drop_duplicates("record")
    records = [qlib.load_record(dataset, row.event, row.station) for row in used[::4].itertuples()]
    traces = []
    for record in records:
        if "N" in record.samples and record.is_clear("N", record.pair.p_s - 4, 41):
            velocity = record.window("N", record.pair.p_s - 4, 40.96)
            velocity = signal.detrend(velocity) * signal.windows.tukey(velocity.shape[1], 0.15)
            turns = 2j * np.pi * fft.rfftfreq(velocity.shape[1], 1 / record.rate_hz)
            # pyRotd does not pad, so its oscillators would wrap round; the slowest needs 40 s.
            acceleration = np.pad(fft.irfft(turns * fft.rfft(velocity[0])), (0, 4096))
            traces.append((velocity, acceleration, record.rate_hz))

    def ours() -> np.ndarray:
        return np.array([peak_motions(v, rate_hz, PERIODS_S)[1:, 0] for v, _, rate_hz in traces])

    def theirs(ratio: float = 5) -> np.ndarray:
        f_hz = 1 / np.array(PERIODS_S)
        spectra = [pyrotd.calc_spec_accels(1 / r, a, f_hz, 0.05, ratio) for _, a, r in traces]
        return np.array([spectrum.spec_accel for spectrum in spectra])

    print(f"{len(traces)} traces of {dataset.name}, {len(PERIODS_S)} periods")
    for name, ratio in (("its default 10", 5), ("400", 200)):
        percent = 100 * np.abs(ours() / theirs(ratio) - 1)
        print(
            f"pyRotd with {name} samples a cycle: {np.median(percent):.2f}% apart in the median, "
            f"{percent.max():.1f}% at most"
        )
    for name, work in (("qlib, with PGV", ours), ("pyRotd", theirs)):
        print(f"{name}: {1e3 * min(timeit.repeat(work, number=1, repeat=7)):.0f} ms")


if __name__ == "__main__":
    main()
