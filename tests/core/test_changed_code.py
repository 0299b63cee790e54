"""An edit or a pull under an open notebook never files numbers under another code's key."""

import os
import shutil
import subprocess
import sys

import pytest

import qlib
from qlib.core.paths import PACKAGE, bundled, code_digest

SESSION = """
import pathlib, sys
import qlib

def edit(name="core/measuring/recipe.py", old="float(amplitude)", new="2 * float(amplitude)"):
    path = pathlib.Path(qlib.__file__).parent / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))

def undo():
    edit(old="2 * float(amplitude)", new="float(amplitude)")

def total(jobs=1):
    (measured,) = qlib.measure(qlib.read_data(sys.argv[1]), [qlib.SDecay()], jobs=jobs)
    print(measured.used.amplitude.sum())
"""


@pytest.fixture
def session(folder, tmp_path):
    """Runs code in a new process, on a copy of qlib that it may edit; returns what it prints."""
    shutil.copytree(PACKAGE, tmp_path / "src" / "qlib")
    (tmp_path / "data").mkdir()
    shutil.copy(bundled("data", "datasets.toml"), tmp_path / "data")
    own = {"PYTHONPATH": str(tmp_path / "src"), "QLIB_CACHE": str(tmp_path / "cache")}

    def run(code):
        command = [sys.executable, "-c", SESSION + code, folder]
        return subprocess.check_output(command, env=os.environ | own, text=True).split()

    return run


@pytest.fixture(scope="module")
def original(dataset):
    return qlib.measure(dataset, [qlib.SDecay()])[0].used.amplitude.sum()


@pytest.mark.parametrize(
    ("code", "factor_then", "factor_after_restart"),
    [
        pytest.param("qlib.measure; edit(); total()", 1, 2, id="edited after its import"),
        pytest.param("edit(); qlib.measure; undo(); total()", 2, 1, id="imported while edited"),
        pytest.param("qlib.measure; edit(); total(jobs=2)", 2, 2, id="imported later by workers"),
    ],
)
def test_a_restart_gives_the_numbers_of_the_code_on_disk(
    session, original, code, factor_then, factor_after_restart
):
    assert float(*session(code)) / original == pytest.approx(factor_then)
    assert float(*session("total()")) / original == pytest.approx(factor_after_restart)


def test_what_a_worker_with_other_code_measures_is_not_kept(session, original):
    edited_as_workers_start = """
from qlib.core.measuring import run
start = run.run_tasks
run.run_tasks = lambda *arguments: edit() or start(*arguments)
total(jobs=2)
undo()
"""
    assert float(*session(edited_as_workers_start)) / original == pytest.approx(2)
    assert float(*session("total()")) / original == pytest.approx(1)


SHOW = "from qlib.core.paths import code_digest; print(code_digest({}));"


@pytest.mark.parametrize("folder", ["read", "methods/lg", "extras/layers"])
def test_an_edit_in_any_folder_changes_the_key(session, folder):
    (before,) = session(SHOW.format(""))
    (during,) = session(f"edit('{folder}/__init__.py', '.', '!');" + SHOW.format(""))
    (after,) = session(SHOW.format(""))
    assert len({before, during, after}) == 3


def test_a_new_folder_changes_the_key_and_leaves_the_twins_alone(session, tmp_path):
    show = SHOW.format("") + SHOW.format("'simulate', 'core'")
    before = session(show)
    (tmp_path / "src" / "qlib" / "new").mkdir()
    (tmp_path / "src" / "qlib" / "new" / "recipe.py").write_text("FACTOR = 2")
    after = session(show)
    assert before[0] != after[0] and before[1] == after[1]


def test_a_folder_that_is_gone_cannot_be_a_key():
    with pytest.raises(ValueError, match="no folder"):
        code_digest("measuring")
