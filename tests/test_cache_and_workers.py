"""The tables are the same from the cache, from several processes and from a cluster."""

import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import obspy
import pandas as pd
import pytest
from synthetic import altered

import qlib
from qlib.measuring import run

RECIPES = [qlib.SDecay(), qlib.CodaSpectral()]


@pytest.fixture(scope="module")
def expected(dataset):
    return qlib.measure(dataset, RECIPES, cache=False)


@pytest.fixture
def events_measured(tmp_path, monkeypatch):
    """With an empty cache: the list of the events that are measured from waveforms."""
    monkeypatch.setenv("QLIB_CACHE", str(tmp_path / "cache"))
    seen, original = [], run._measure_pairs
    monkeypatch.setattr(
        run,
        "_measure_pairs",
        lambda pairs, recipes: seen.append(pairs[0].event.name) or original(pairs, recipes),
    )
    return seen


def assert_same(found, expected):
    for a, b in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(a.rows, b.rows, check_exact=True)
        assert list(a.tables) == list(b.tables)
        for name in a.tables:
            pd.testing.assert_frame_equal(a.tables[name], b.tables[name], check_exact=True)


def test_a_moved_folder_is_not_measured_again(folder, dataset, expected, events_measured, tmp_path):
    qlib.measure(dataset, RECIPES)
    assert_same(
        qlib.measure(qlib.read_data(shutil.copytree(folder, tmp_path / "x")), RECIPES), expected
    )
    assert len(events_measured) == 5


def test_changed_samples_picks_parameters_or_code_are(
    folder, dataset, events_measured, tmp_path, monkeypatch
):
    def counted(dataset, recipes=RECIPES):
        events_measured.clear()
        qlib.measure(dataset, recipes)
        return len(events_measured)

    def nudge(stream):
        stream[0].data[900] += 1

    assert [counted(dataset), counted(dataset)] == [5, 0]
    assert counted(qlib.read_data(altered(folder, tmp_path / "x", nudge, "E002"))) == 1
    assert (
        counted(replace(dataset, pairs=(replace(dataset.pairs[0], s_s=20.0), *dataset.pairs[1:])))
        == 1
    )
    assert counted(dataset, [qlib.SDecay(min_snr=2.1)]) == 5
    monkeypatch.setattr(run, "code_digest", lambda *_: "newer")
    assert counted(dataset) == 5


def test_a_damaged_cache_is_measured_again(dataset, expected, events_measured, tmp_path):
    qlib.measure(dataset, RECIPES)
    a, b, c, d, *_ = sorted((tmp_path / "cache" / "measurements").rglob("*.bin"))
    a.write_bytes(a.read_bytes()[:-20])
    b.write_bytes(b.read_bytes()[:200] + b"\xff\x00" + b.read_bytes()[202:])
    shutil.copy(d, c)
    assert_same(qlib.measure(dataset, RECIPES), expected)


def test_an_interrupted_run_resumes(dataset, expected, events_measured, monkeypatch):
    def two_then_die(items, *_):
        yield from (next(items), next(items))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "progress", two_then_die)
        qlib.measure(dataset, RECIPES)
    assert_same(qlib.measure(dataset, RECIPES), expected)
    assert len(events_measured) == 5


def test_a_file_that_changes_after_reading_is_noticed(folder, tmp_path):
    dataset = qlib.read_data(shutil.copytree(folder, tmp_path / "x"))
    shutil.copy(folder / "waveforms" / "E002.mseed", tmp_path / "x" / "waveforms" / "E001.mseed")
    with pytest.raises(qlib.InputError, match="has changed since"):
        qlib.measure(dataset, RECIPES, cache=False)


def test_two_jobs(dataset, expected):
    assert_same(qlib.measure(dataset, RECIPES, jobs=2, cache=False), expected)


@dataclass(frozen=True)
class KillsItsWorkerOnce(qlib.SDecay):
    marker: str = ""

    def rows(self, record):
        if record.pair.event.name == "E003" and not Path(self.marker).exists():
            Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().rows(record)


def test_a_cluster_also_after_a_worker_is_killed(dataset, expected, tmp_path):
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
    ) as cluster:
        for first in (RECIPES[0], KillsItsWorkerOnce(marker=str(tmp_path / "killed"))):
            assert_same(
                qlib.measure(
                    dataset, [first, RECIPES[1]], scheduler=cluster.scheduler_address, cache=False
                ),
                expected,
            )
    assert (tmp_path / "killed").exists()


THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from qlib.read.waveforms import decode

sys.setswitchinterval(1e-6)
with ThreadPoolExecutor(8) as pool:
    sums = pool.map(lambda _: int(decode(Path(sys.argv[1]), "MSEED")[0].data.sum()), range(400))
print(*set(sums))
"""


def test_threads_can_decode_miniseed_that_raises_steim_warnings(folder, tmp_path):
    trace = obspy.read(folder / "waveforms" / "E001.mseed")[0]
    trace.write(path := tmp_path / "file", "MSEED", reclen=512, encoding="STEIM2")
    content = bytearray(path.read_bytes())
    for record in range(0, len(content), 512):
        content[record + int.from_bytes(content[record + 44 : record + 46]) + 11] ^= 1  # last value
    path.write_bytes(content)
    with pytest.warns(Warning, match="integrity check"):
        obspy.read(path)
    done = subprocess.run([sys.executable, "-c", THREADS, path], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, str(trace.data.sum()))
