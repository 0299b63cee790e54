"""The tables are the same from the cache, from several processes and from a cluster."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import obspy
import pandas as pd
import pytest
from synthetic import altered

import qlib
from qlib.core import cache
from qlib.core.measuring import run
from qlib.read import datasets, index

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


def test_a_moved_folder_is_not_measured_again(folder, expected, events_measured, tmp_path):
    qlib.measure(qlib.read_data(folder), RECIPES)
    assert_same(
        qlib.measure(qlib.read_data(shutil.copytree(folder, tmp_path / "x")), RECIPES), expected
    )
    assert len(events_measured) == 5


def test_changed_samples_picks_parameters_or_code_are(
    folder, dataset, events_measured, tmp_path, monkeypatch
):
    def counted(dataset, recipes=RECIPES):
        events_measured.clear()
        qlib.measure(replace(dataset), recipes)  # as if read anew, without its audit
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
    a, b, c, d, e, *_ = sorted((tmp_path / "cache" / "measurements").rglob("*.bin"))
    a.write_bytes(a.read_bytes()[:-20])
    b.write_bytes(b.read_bytes()[:200] + b"\xff\x00" + b.read_bytes()[202:])
    shutil.copy(d, c)
    e.write_bytes(b"")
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
from qlib.read.formats.waveforms import decode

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


@pytest.fixture
def indexed(folder, tmp_path, monkeypatch):
    """A folder whose index is in the cache, and the list of the times that it was read since."""
    monkeypatch.setenv("QLIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(index, "_SETTLED_NS", 0)
    own, reads, original = shutil.copytree(folder, tmp_path / "x"), [], datasets.read_folder
    qlib.read_data(own)
    monkeypatch.setattr(datasets, "read_folder", lambda *a: reads.append(1) or original(*a))
    time.sleep(0.02)  # file times move in ticks
    return own, reads


def test_an_unchanged_folder_is_not_read_again(indexed, dataset, expected):
    again = qlib.read_data(indexed[0])
    assert not indexed[1] and again.summary()[1:] == dataset.summary()[1:]
    pd.testing.assert_frame_equal(again.files, dataset.files)
    assert_same(qlib.measure(again, RECIPES, cache=False), expected)
    assert qlib.read_data(indexed[0], vs_km_s=3) and indexed[1]


def test_friuli_with_its_doubtful_channels_is_not_read_again(shared, monkeypatch):
    first = qlib.read_data(shared / "recordings" / "friuli-2019")
    assert any(component.doubt for pair in first.pairs for component in pair.components)
    monkeypatch.setattr(datasets, "read_folder", lambda *_: pytest.fail("it is read again"))
    again = qlib.read_data(shared / "recordings" / "friuli-2019")
    assert repr(again.pairs) == repr(first.pairs) and again.summary() == first.summary()


def edit_in_disguise(folder):
    path = folder / "events.xml"
    before = path.stat()
    path.write_text(path.read_text().replace("E001", "E009"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("change", "shows"),
    [
        (edit_in_disguise, lambda dataset: "E009" in set(dataset.events.event)),
        (lambda own: (own / "waveforms" / "E002.mseed").unlink(), lambda d: len(d.records) == 20),
        (lambda own: (own / "new.txt").write_text("x"), lambda d: "new.txt" in set(d.files.file)),
    ],
)
def test_a_changed_removed_or_added_file_is_noticed(indexed, change, shows):
    change(indexed[0])
    assert shows(qlib.read_data(indexed[0]))


def test_the_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setenv("QLIB_CACHE", str(tmp_path))
    monkeypatch.setenv("QLIB_CACHE_GB", "0.00035")
    (tmp_path / "mine.txt").write_bytes(bytes(10**6))
    for age, key in enumerate("edcba"):
        cache.store("measurements", key, bytes(100_000))
        os.utime(next(tmp_path.rglob(f"{key}.bin")), (time.time() - 10 - age,) * 2)
    assert cache.load("measurements", "a")
    cache.prune()
    assert {path.stem for path in tmp_path.rglob("*.*")} == {"a", "d", "e", "mine"}


def test_an_entry_of_the_cache_cannot_call_a_function(tmp_path, monkeypatch):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "called"),)

    monkeypatch.setenv("QLIB_CACHE", str(tmp_path))
    with pytest.warns(UserWarning, match="mkdir is not a plain value"):
        cache.store("measurements", "a", Call())
    assert not list(tmp_path.iterdir())
    cache.store("measurements", "a", 1)
    (entry,) = tmp_path.rglob("*.bin")
    content = pickle.dumps(("a", Call()))
    entry.write_bytes(zlib.crc32(content).to_bytes(4) + content)
    with pytest.warns(UserWarning, match="mkdir is not a plain value"):
        assert cache.load("measurements", "a") is None
    assert not (tmp_path / "called").exists()


def test_recipes_that_share_a_reading_give_what_each_gives_alone(dataset):
    recipes = [*qlib.q_recipes(), *qlib.q_recipes("paper"), qlib.CodaNormS(lapse_s=60, min_snr=9)]
    alone = [qlib.measure(dataset, [recipe], cache=False)[0] for recipe in recipes]
    for a, b in zip(qlib.measure(dataset, recipes, cache=False), alone):
        pd.testing.assert_frame_equal(a.rows, b.rows, rtol=1e-9, atol=0)


def test_an_older_versions_refits_are_pruned(tmp_path, monkeypatch):
    monkeypatch.setenv("QLIB_CACHE", str(tmp_path))
    monkeypatch.setenv("QLIB_CACHE_GB", "0")
    cache.store("choices", "old", bytes(100))
    assert list(tmp_path.rglob("*.bin"))
    cache.prune()
    assert not list(tmp_path.rglob("*.bin"))
