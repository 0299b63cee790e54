"""One statement of a notebook may fail, and cost only itself."""

from types import SimpleNamespace

import pytest

import qlib
from qlib.save.guard import Guard


@pytest.fixture
def shell():
    return SimpleNamespace(user_ns={"seen": []}, input_transformers_post=[])


@pytest.mark.parametrize(
    ("cell", "shown"),
    [("x = 2\nx + 1", 3), ("x = 2", None), ("2;", None), ("", None), ("2\n1 / 0", None)],
)
def test_a_cell_shows_its_last_value(shell, cell, shown):
    assert Guard(shell).run(cell) == shown


@pytest.mark.parametrize(
    ("cell", "seen", "failures"),
    [
        ("for a, b in [(1, 0), (6, 2)]:\n    seen.append(a / b)", [3], 1),
        ("for a in [1, 0, 2]:\n    b = 1 / a\n    seen.append(b)", [1], 1),
        ("for a in [1, 2, 3]:\n    if a == 2:\n        continue\n    seen.append(a)", [1, 3], 0),
        ("if not seen:\n    1 / 0\n    seen.append(1)\nelse:\n    seen.append(2)", [1], 1),
        ("x = 1\nx = 1 / 0\nseen.append(x)\nseen.append(2)", [2], 2),
    ],
)
def test_what_runs_after_a_failure(shell, cell, seen, failures):
    guard = Guard(shell)
    guard.run(cell)
    assert (shell.user_ns["seen"], len(guard.failures)) == (seen, failures)


def test_bad_input_stops_the_run(shell):
    with pytest.raises(qlib.InputError, match="bands_hz"):
        Guard(shell).run("import qlib\nfor bands in [[0]]:\n    qlib.SDecay(bands_hz=bands)")
