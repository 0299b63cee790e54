"""Today's qlib against what each release promised. tools/freeze_release.py adds a release."""

import argparse
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import interface
import pandas as pd
import pytest
from released_notebooks import run_notebook

import qlib

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASES = sorted(path.parent.name for path in HERE.glob("*/interface.json"))
# One notebook of each release; `make validate` runs them all. A new release runs slovenia.
NOTEBOOK_TO_RUN = {"2ad7770": "compare", "fbe0b72": "slovenia", "717992b": "virginia"}
# Working parts of fbe0b72 that its API page did not list. 717992b put others in their places.
NEVER_PROMISED = {
    "qlib.Medium.replicates is gone",
    "qlib.Medium.at: values is gone",
    "qlib.Medium: seed is gone",
    "qlib.Medium.seed is gone",
    "qlib.Medium: replicates is gone",
}


def stored(release, name):
    return json.loads((HERE / release / name).read_text(encoding="utf-8"))


@pytest.fixture(params=RELEASES)
def promised(request):
    return stored(request.param, "interface.json")


@pytest.fixture(scope="module")
def commands():
    return interface.commands()


def test_no_release_has_been_lost():
    assert set(NOTEBOOK_TO_RUN) <= set(RELEASES)
    assert (HERE / "717992b" / "predictions.json").is_file()
    for release in RELEASES:
        kept = {path.stem for path in (HERE / release / "notebooks").glob("*.ipynb")}
        assert kept == set(stored(release, "interface.json")["parameters"])


def test_every_name_exists_and_takes_its_old_calls(promised):
    faults = interface.broken_names(promised["names"], interface.public_names(qlib))
    faults = [fault for fault in faults if fault not in NEVER_PROMISED]
    assert not faults, "\n".join(faults)


def test_every_command_takes_its_old_flags(promised, commands):
    faults = interface.broken_commands(promised["commands"], commands)
    assert not faults, "\n".join(faults)


def test_every_make_target_exists(promised):
    assert set(promised["make_targets"]) <= set(interface.make_targets(ROOT))


def test_every_notebook_has_its_old_parameters(promised):
    gone = [
        f"{study}: {name}"
        for study, names in promised["parameters"].items()
        for name in names
        if name not in interface.notebook_parameters(ROOT / "notebooks" / f"{study}.ipynb")
    ]
    assert not gone, "\n".join(gone)


@pytest.mark.parametrize(
    "release", [r for r in RELEASES if (HERE / r / "predictions.json").exists()]
)
def test_a_stored_model_predicts_what_it_did(release):
    model = qlib.MotionModel.load(HERE / release / "ground_motion_model.json")
    old = stored(release, "predictions.json")
    new = interface.predictions(model, [before["case"] for before in old])
    for before, now in zip(old, new, strict=True):
        assert now["duration_s"] == pytest.approx(before["duration_s"])
        for table in ("peaks", "spectrum"):
            expected = pd.DataFrame(before[table])
            found = pd.DataFrame(now[table])[expected.columns]  # columns may be added
            pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=0)


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_notebook_runs_on_its_twin(release, tmp_path):
    notebook = HERE / release / "notebooks" / f"{NOTEBOOK_TO_RUN.get(release, 'slovenia')}.ipynb"
    failure = run_notebook(notebook, "twin", tmp_path / "out")
    assert not failure, failure
    q = pd.read_csv(tmp_path / "out" / "tables" / "q.csv")
    assert set(q[q.status == "ok"].estimator) == {"paper", "recommended"}


# The checks above can fail.


@pytest.mark.parametrize(
    ("old", "new", "faults"),
    [
        ("(a, b=...)", "(a=..., b=..., c=..., *more, d=..., **others)", []),
        ("(a, *, b, c=...)", "(a, c=..., b=...)", []),
        ("(a, /)", "(b)", []),
        ("(a, b=...)", "(a)", ["b is gone"]),
        ("(a, b=...)", "(a, **others)", ["b is gone"]),
        ("(a, b=...)", "(a, c=...)", ["b is gone"]),
        ("(a, b)", "(b, a)", ["a has moved", "b has moved"]),
        ("(a, b=...)", "(a, c=..., b=...)", ["b has moved"]),
        ("(a, b=...)", "(a, *, b=...)", ["b has moved"]),
        ("(a, b=...)", "(a, b)", ["b is now required"]),
        ("(a)", "(a, *, b)", ["b is new and required"]),
        ("(a)", "(a, /)", ["a can no longer be named"]),
        ("(a, *more)", "(a, b=..., *more)", ["*more has moved"]),
        ("(*more, **others)", "()", ["*more is gone", "**others is gone"]),
        ("attribute", "()", ["was attribute and is ()"]),
    ],
)
def test_a_changed_signature_is_judged_by_its_old_calls(old, new, faults):
    assert interface.broken_calls(old, new) == faults


def test_a_lost_function_field_property_or_method_is_noticed():
    @dataclass
    class Old:
        rows: int
        notes: str = ""

        @cached_property
        def used(self): ...

        @classmethod
        def load(cls, path): ...

        def plot(self, ax=None): ...

    @dataclass
    class New:
        rows: int

        @staticmethod
        def load(path): ...

        def plot(self, ax): ...

    old = SimpleNamespace(__all__=["Result", "fit"], Result=Old, fit=lambda rows: None)
    new = SimpleNamespace(__all__=["Result"], Result=New)
    assert interface.broken_names(interface.public_names(old), interface.public_names(new)) == [
        "qlib.Result.notes is gone",
        "qlib.Result.used is gone",
        "qlib.fit is gone",
        "qlib.Result: notes is gone",
        "qlib.Result.plot: ax is now required",
    ]


def test_a_lost_or_changed_flag_is_noticed(monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    old, new = argparse.ArgumentParser("fit"), argparse.ArgumentParser("fit")
    old.add_argument("folder", nargs="?")
    old.add_argument("-o", "--out")
    old.add_argument("--order", choices=["dmy", "mdy"])
    old.add_argument("-p", nargs=2)
    new.add_argument("folder")
    new.add_argument("--out", required=True)
    new.add_argument("--order", choices=["dmy"])
    new.add_argument("-p")
    before, now = (interface.command_of(parser.format_help()) for parser in (old, new))
    assert interface.broken_commands({"fit": before, "init": before}, {"fit": now}) == [
        "init is gone",
        "fit -o is gone",
        "fit --order takes other values",
        "fit -p takes other values",
        "fit --out is now required",
        "fit needs more arguments",
    ]
