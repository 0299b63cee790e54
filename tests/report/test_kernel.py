"""What a user sees in a kernel: pictures, and an import that needs no place to write."""

import os
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from qlib.core.paths import PACKAGE

BROWSER = """
import qlib.report.browser.browser
qlib.report.browser.browser.interactive = lambda: True  # as under JupyterLab
qlib.browse(dataset, measured, result)
"""
PICTURES = [
    "qlib.plot.q_results([result])",
    "result.plot()",
    "qlib.plot.coverage(dataset, measured)",
    "import matplotlib.pyplot as plt; plt.plot([1, 2]);",
    "report.figure(qlib.plot.q_results([result]), 'q')",
    "figure, ax = plt.subplots(); ax.plot([1, 2]); report.figure(figure, 'own')",
]


@pytest.mark.parametrize(
    "cells",
    [[*PICTURES, BROWSER, *PICTURES], [BROWSER, *PICTURES]],
    ids=["pictures first", "browser first"],
)
def test_each_picture_shows_once(cells, folder, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    start = f"""
import qlib
dataset = qlib.read_data({str(folder)!r})
(measured,) = qlib.measure(dataset, [qlib.SDecay()])
result = qlib.s_decay(measured)
report = qlib.Report("mine", dataset, "out")
"""
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, [start, *cells])])
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in notebook.cells[1:]:
        kinds = [kind for output in cell.outputs for kind in output.get("data", ())]
        counts = kinds.count("image/png"), kinds.count("application/vnd.jupyter.widget-view+json")
        assert counts == ((0, 1) if cell.source == BROWSER else (1, 0)), cell.source


def test_particles_walk_where_neither_the_install_nor_the_home_can_be_written(tmp_path):
    # Permissions do not stop root, but a file where a folder must go stops everybody.
    copy = shutil.copytree(PACKAGE, tmp_path / "qlib", ignore=shutil.ignore_patterns("__pycache__"))
    for path in (copy / "methods/envelopes/transfer" / "__pycache__", tmp_path / "home"):
        path.touch()
    places = ("XDG_", "NUMBA_", "MPL", "QLIB_CACHE")
    environment = {name: text for name, text in os.environ.items() if not name.startswith(places)}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    script = f"""
import numpy as np
import qlib.plot
from qlib.methods.envelopes.transfer import walk
assert walk.__file__.startswith({str(copy)!r})
cells = walk.walk(
    walk.Earth(3.5, 15.0, 35.0, 0.0), np.full(3, 50.0), np.zeros(3), 10.0,
    np.array([10.0, 60.0]), np.array([0.0, 30.0]), 200, np.random.default_rng(0), False,
)
assert cells[0, 0, 0] > 0
"""
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
