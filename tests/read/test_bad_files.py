"""Damaged, oversized and oddly named input, and `qlib check`."""

import pickle
import shutil
import struct
import zipfile

import obspy
import pandas as pd
import pytest
from synthetic import save_tables

import qlib
from qlib.cli.main import main


@pytest.fixture
def home(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "data")


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_damaged_files_are_named_and_the_rest_goes_on(home):
    obspy.read()[0].write(str(home / "huge.sac"), "SAC")
    sac = bytearray((home / "huge.sac").read_bytes())
    struct.pack_into("<i", sac, 316, 2**31 - 1)
    files = {
        "huge.sac": (sac, "claims 2147483647 samples"),
        "empty.mseed": (b"", "is empty"),
        "cut.mseed": ((home / "waveforms/E001.mseed").read_bytes()[:5000], "truncated"),
        "inventory.xml": (b"<!DOCTYPE html><html>503</html>", "an HTML page"),
        "half.xml": ((home / "stations.xml").read_bytes()[:900], "unreadable STATIONXML"),
        "stream": (pickle.dumps(["obspy.core.stream", Trap(home / "sprung")], 2), "pickle"),
        "notes.txt": (b"field notes", "not a format that is understood"),
    }
    for name, (content, _) in files.items():
        (home / name).write_bytes(content)
    dataset = qlib.read_data(home)
    problems = dataset.files.set_index("file").problem
    assert {name: text in problems[name] for name, (_, text) in files.items()} == dict.fromkeys(
        files, True
    )
    assert qlib.measure(dataset, [qlib.SDecay()])[0].used.record.nunique() == 25
    assert not (home / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "megabytes"), [("events.xml", 201), ("stations.xml", 201), ("picks.csv", 51)]
)
def test_a_file_past_its_limit_is_refused_unread(folder, home, name, megabytes):
    save_tables(folder, home, ["picks"])
    with (home / name).open("ab") as file:
        file.write(b"\n" * 20_000)
        file.truncate(megabytes * 10**6)
    with pytest.raises(qlib.InputError, match=f"{name} holds {megabytes} MB; the limit"):
        qlib.read_data(home)


def test_an_archive_cannot_write_outside_the_cache(folder, home):
    with zipfile.ZipFile(home / "events.zip", "w") as archive:
        archive.writestr("../../escaped.xml", (home / "events.xml").read_bytes())
    (home / "events.xml").unlink()
    assert len(qlib.read_data(home).events) == 5
    assert (
        not list(home.parent.parent.rglob("data/escaped.xml"))
        and not (home.parent.parent / "escaped.xml").exists()
    )


def test_odd_names_stay_text(folder, tmp_path):
    home = shutil.copytree(folder, tmp_path / "данные [1] $x$ <b>")
    (home / "events.xml").unlink()
    save_tables(folder, home, ["events"])
    names = ["<b>bold", "$\\nonsense{$", "=1+1", "Байкал 1", "..\\..\\up"]
    events = pd.read_csv(home / "events.csv").assign(event=names)
    events.to_csv(home / "events.csv", index=False)
    assert main(["run", "slovenia", "--data", str(home), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;bold" in page and "<b>bold" not in page and "$ <b>" not in page
    written = pd.read_csv(tmp_path / "out" / "tables" / "event_list.csv").event
    assert list(written) == [name.replace("=", "'=") for name in names]


def test_check_says_what_is_there_and_what_can_run(folder, home, capsys):
    (home / "stations.xml").unlink()
    save_tables(folder, home, ["stations"])
    assert main(["check", str(home)]) == 0
    text = capsys.readouterr().out
    assert "25 records of 5 events at 5 sensors; 0 with a response" in text
    assert "yes  Coda Q from spectra: 25 records; qlib run virginia" in text
    assert "no   Decay of direct S: No usable record: 25 with no response" in text


def test_check_names_what_is_missing(home, capsys):
    (home / "events.xml").unlink()
    assert main(["check", str(home)]) == 2
    assert "holds no events; add QuakeML or an events.csv" in capsys.readouterr().err
