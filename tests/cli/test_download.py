"""`qlib download`, against a loopback server."""

import hashlib
import io
import tarfile

import pytest
from loopback import serve

import qlib
from qlib.cli.download import download, download_set, registry
from qlib.cli.fdsn import http
from qlib.core.paths import examples

CONTENT = {"a.bin": b"a" * 5000, "sub/b.bin": b"b" * 5000}
FILES = {name: hashlib.sha256(content).hexdigest() for name, content in CONTENT.items()}
SOURCE = {"repository": "owner/name", "commit": "abc", "folder": "data/"}


def answer(path, _):
    if ".tar" not in path:
        return CONTENT.get(path.removeprefix("/owner/name/raw/abc/data/"), (404, b"", {}))
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as tar:
        for name, content in CONTENT.items():
            member = tarfile.TarInfo(f"../top/{name}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(http, "PAUSE_S", 0)
    with serve(answer) as state:
        yield state


def held(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (b"", "not a whole archive"),
        (b"other", "not a whole archive"),
        ((404, b"No such commit", {}), "answered 404 .No such commit"),
        (503, "answered 503"),
        ("broken", "transfer failed"),
    ],
)
def test_a_failure_is_named_and_the_next_run_resumes(server, tmp_path, fault, message):
    server.faults["abc"] = [fault] * 3
    with pytest.raises(qlib.InputError, match=message):
        download_set(FILES, SOURCE, tmp_path, server.url)
    server.faults.clear()
    assert not held(tmp_path) and download_set(FILES, SOURCE, tmp_path, server.url) == 2


def test_a_set_comes_as_one_archive_and_a_last_file_by_itself(server, tmp_path):
    server.faults["abc"] = ["broken", 500]
    assert download_set(FILES, SOURCE, tmp_path, server.url) == 2 and held(tmp_path) == CONTENT
    (tmp_path / "a.bin").unlink()
    server.faults["a.bin"] = [b"other"]
    assert download_set(FILES, SOURCE, tmp_path, server.url) == 1 and held(tmp_path) == CONTENT
    assert server.requests == {
        "/owner/name/archive/abc.tar.gz": 3,
        "/owner/name/raw/abc/data/a.bin": 2,
    }


def test_one_sets_failure_does_not_block_the_others(server, tmp_path, monkeypatch, capsys):
    sets = {name: {"source": SOURCE | {"commit": name}, "credit": ""} for name in ("bad", "good")}
    monkeypatch.setattr("qlib.cli.download.examples", lambda: sets)
    monkeypatch.setattr("qlib.cli.download.registry", lambda _: FILES)
    monkeypatch.setenv("QLIB_DATA", str(tmp_path))
    server.faults["bad"] = [404]
    assert download([], server.url) is False
    assert held(tmp_path / "good") == CONTENT and "qlib: bad: " in capsys.readouterr().err


def test_members_of_an_archive_are_checked_one_by_one(server, tmp_path):
    source = SOURCE | {"archive": "all.tar"}
    with pytest.raises(qlib.InputError, match="a.bin, or it has the wrong hash"):
        download_set(FILES | {"a.bin": "0" * 64}, source, tmp_path, server.url)
    download_set(FILES, source, tmp_path, server.url)
    assert held(tmp_path) == CONTENT


def test_a_changed_file_is_not_overwritten(server, tmp_path):
    (tmp_path / "a.bin").write_text("mine")
    with pytest.raises(qlib.InputError, match="a.bin has the wrong hash"):
        download_set(FILES, SOURCE, tmp_path, server.url)
    assert held(tmp_path) == {"a.bin": b"mine"} and not server.requests


@pytest.mark.parametrize("name", [name for name, entry in examples().items() if "source" in entry])
def test_the_hashes_are_those_of_the_reference_copies(shared, server, name):
    assert (
        download_set(
            registry(name), examples()[name]["source"], shared / "recordings" / name, server.url
        )
        == 0
    )
