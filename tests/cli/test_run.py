"""`qlib run`, papermill and the result folder."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import qlib
from qlib.cli.main import main
from qlib.core.paths import bundled, file_digest
from qlib.report import folder as result_folder

CONTRACT = {
    "q": "method estimator frequency_hz inverse_q q q_low q_high records status",
    "power_law": "method estimator q0 q0_low q0_high n n_low n_high f_min_hz f_max_hz",
    "site": "method station reference frequency_hz amplification low high events",
    "sources": "event station moment_nm mw mw_low mw_high",
    "measurements": "method event station frequency_hz distance_km",
    "rejected": "method event station frequency_hz reason",
    "claims": "where quantity printed recomputed verdict",
}


def digests(folder):
    return {p.relative_to(folder): file_digest(p) for p in folder.rglob("*") if p.is_file()}


def write_notebook(path, *cells, tags=("parameters",)):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    notebook.cells[0].metadata.tags = list(tags)
    nbformat.write(notebook, path)
    return path


def write_result(dataset, out, table="mine"):
    report = qlib.Report("slovenia", dataset, out)
    report.add(qlib.s_decay(qlib.measure(dataset, [qlib.SDecay()])[0]))
    report.table(dataset.events, table, "Events.")
    report.finish()


def test_a_run_writes_the_whole_result_folder_and_leaves_its_input_alone(folder, tmp_path):
    before, out = digests(folder), tmp_path / "out{1}"
    assert (
        main(
            [
                "run",
                "slovenia",
                "--data",
                str(folder),
                "--out",
                str(out),
                "-p",
                "bands_hz",
                "[4, 8, 12]",
            ]
        )
        == 0
    )
    assert digests(folder) == before
    tables = {name: pd.read_csv(out / "tables" / f"{name}.csv") for name in CONTRACT}
    for name, columns in CONTRACT.items():
        assert set(columns.split()) <= set(tables[name].columns)
    assert list(tables["q"].frequency_hz) == [4, 8, 12] * 2
    logged = pd.concat([tables["measurements"], tables["rejected"]])
    assert len(logged[["estimator", "event", "station"]].drop_duplicates()) == 2 * 25
    run = json.loads((out / "run.json").read_text())
    assert run["inputs"]["events.xml"] == file_digest(folder / "events.xml")
    assert (run["format_version"], run["seed"], run["evidence"]) == (1, 0, "synthetic")
    assert {"slovenia.ipynb", "figures/q.png", "figures/q.pdf", "macros.tex"} <= set(run["files"])
    assert 'src="http' not in (out / "report.html").read_text(encoding="utf-8")
    q0 = tables["power_law"].query("estimator == 'recommended'").q0.item()
    assert f"{{\\SloveniaSDecayRecommendedQZero}}{{{q0:.0f}}}" in (out / "macros.tex").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["slovenia", "-p", "min_srn", "3"], "Did you mean 'min_snr'"),
        (["slovenia", "-p", "min_snr", "high"], "min_snr must be a number"),
        (["slovenia", "-p", "vs_km_s", "3500"], "km/s"),
        (["slovenia", "-p", "bands_hz", "[1, -2]"], "bands_hz"),
        (["slovenia", "--data", "nowhere"], "does not exist"),
        (["slovenja"], "Did you mean 'slovenia'"),
    ],
)
def test_bad_arguments_fail_before_anything_runs(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("empty", "message"), [(True, "is empty"), (False, "No method can run")])
def test_unusable_data_give_one_message_and_no_result(folder, tmp_path, capfd, empty, message):
    data = tmp_path / "data"
    data.mkdir() if empty else shutil.copytree(folder, data)
    assert (
        main(
            [
                "run",
                "slovenia",
                "--data",
                str(data),
                "--out",
                str(tmp_path / "out"),
                "-p",
                "min_snr",
                "1e9",
            ]
        )
        == 2
    )
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line and not (tmp_path / "out").exists()


def test_plain_papermill_refuses_a_misspelt_parameter(tmp_path):
    notebook = bundled("notebooks", "slovenia.ipynb")
    command = [sys.executable, "-m", "papermill", notebook, "out.ipynb", "-p", "bandz_hz", "[1, 2]"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "Did you mean 'bands_hz'" in done.stderr


def test_a_second_run_replaces_only_its_own_files(dataset, tmp_path):
    write_result(dataset, tmp_path, "first")
    (tmp_path / "tables" / "notes.txt").write_text("mine")
    write_result(dataset, tmp_path, "second")
    names = {path.name for path in (tmp_path / "tables").iterdir()}
    assert {"notes.txt", "second.csv"} <= names and "first.csv" not in names


def test_a_users_file_is_never_overwritten(dataset, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(qlib.InputError, match="not written by qlib"):
        write_result(dataset, tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_run_that_dies_leaves_the_earlier_one_whole(dataset, tmp_path, monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    write_result(dataset, tmp_path, "first")
    before = digests(tmp_path)
    monkeypatch.setattr(result_folder, "publish", die)
    with pytest.raises(KeyboardInterrupt):
        write_result(dataset, tmp_path, "second")
    assert digests(tmp_path) == before


def test_init_keeps_an_edited_notebook(tmp_path):
    (tmp_path / "slovenia.ipynb").write_text("edited")
    assert main(["init", str(tmp_path)]) == 0
    assert (tmp_path / "slovenia.ipynb").read_text() == "edited"
    assert json.loads((tmp_path / "virginia.ipynb").read_text(encoding="utf-8"))["cells"]


START = "import qlib\nrun = qlib.Run('mine', globals())"


def test_a_users_failed_assert_stops_the_run_and_publishes_nothing(tmp_path, capfd):
    cells = "data = 'grsn'\nout = ''", START, "assert len(run.dataset.events) > 9", "run.finish()"
    mine = write_notebook(tmp_path / "mine.ipynb", *cells)
    assert main(["run", str(mine), "--out", str(tmp_path / "out")]) == 2
    assert "AssertionError" in capfd.readouterr().err and not (tmp_path / "out").exists()


def test_an_input_error_shows_its_message_alone(tmp_path):
    mine = write_notebook(tmp_path / "mine.ipynb", "import qlib\nqlib.read_data('nowhere')")
    command = [sys.executable, "-m", "papermill", mine, tmp_path / "done.ipynb", "-k", "python3"]
    assert subprocess.run([*command, "-l", "python"], capture_output=True).returncode
    (output,) = nbformat.read(tmp_path / "done.ipynb", 4).cells[-1].outputs
    assert output.traceback == [f"InputError: {output.evalue}"] and "nowhere" in output.evalue


def test_an_unforeseen_error_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr("qlib.cli.check.read_data", lambda *_, **__: 1 / 0)
    assert main(["check", "."]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "ZeroDivisionError" in line


def test_a_run_finds_its_parameters_without_a_history_of_cells(tmp_path):
    namespace = {"data": "grsn", "out": str(tmp_path / "out"), "vs_km_s": "3.3", "other": 1}
    assert qlib.Run("compare", namespace).using(qlib.s_decay).keywords == {"vs_km_s": 3.3}
    with pytest.raises(qlib.InputError, match="parameters cell"):
        qlib.Run("compare", {})


def test_a_users_copy_runs_with_its_own_parameters(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["init", "copies"])
    notebook = nbformat.read("copies/slovenia.ipynb", 4)
    (cell,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    cell.source = cell.source.replace("# Parameters of", "# My").replace('"twin"', f"'{folder}'", 1)
    cell.source += "\nwest_deg: float = 0.0\ncodes: list = []\nfactor = 2"
    notebook.cells.insert(-1, nbformat.v4.new_code_cell("run.say(f'{factor * west_deg} {codes}')"))
    nbformat.write(notebook, "my.ipynb")
    before = file_digest(Path("my.ipynb"))
    added = ["-p", "west_deg", "-3", "-p", "codes", "['A']", "-p", "factor", "1.5"]
    assert main(["run", "my.ipynb", *added]) == 0
    run = json.loads(Path("results/my/data/run.json").read_text())
    assert "-4.5 ['A']" in run["findings"] and "my.ipynb" in run["files"]
    assert (run["parameters"]["data"], run["parameters"]["west_deg"]) == (str(folder), -3)
    assert file_digest(Path("my.ipynb")) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.ipynb", "does not exist"),
        ("text.ipynb", "not a Jupyter notebook"),
        ("list.json", "not a Jupyter notebook"),
        (".", "is a folder"),
        ("untagged.ipynb", "no parameters cell"),
        ("broken.ipynb", "Line 2 of the parameters cell"),
        ("my.ipynb -p widht_km 2", "Did you mean 'width_km'"),
        ("my.ipynb -p width_km wide", "width_km must be a number"),
        ("my.ipynb -p min_snr 2", "no parameter 'min_snr'"),
        ("my.ipynb --out .", "would replace it"),
        ("my.ipynb", "must end with `run.finish()`"),
        ("my.ipynb -p width_km 0", "my.ipynb stopped at cell 3: ZeroDivisionError"),
    ],
)
def test_a_notebook_that_cannot_run_says_why(arguments, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    cell = "data: str = 'twin'\nout: str = ''\nwidth_km: float = 1.0"
    write_notebook("my.ipynb", cell, "1 / width_km")
    write_notebook("untagged.ipynb", cell, tags=())
    write_notebook("broken.ipynb", "a = 1\nb = = 2")
    Path("text.ipynb").write_text("words")
    Path("list.json").write_text("[]")
    before = digests(tmp_path)
    assert main(["run", *arguments.split()]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line and digests(tmp_path) == before


IMPORTS = """
from obspy.signal import PPSD
from scipy.interpolate import *
run.say(f"{PPSD.__name__} {CubicSpline([0, 1], [0, 2])(0.5)}")
"""
PARALLEL = """
import os
run.add(qlib.s_decay(*qlib.measure(run.dataset, [qlib.SDecay()], jobs=2, cache=False)))
run.say(str(os.getpid()))
"""


@pytest.fixture(scope="module")
def findings(folder, tmp_path_factory):
    """Of a run that imports other libraries, and measures in two processes."""
    home = tmp_path_factory.mktemp("own")
    waits = "import asyncio\nrun.say(await asyncio.sleep(0, 'awaited'))"
    cells = "data = ''\nout = ''\nhome = %pwd", START, IMPORTS, PARALLEL, waits, "run.finish()"
    notebook = write_notebook(home / "my.ipynb", *cells)
    assert main(["run", str(notebook), "--data", str(folder), "--out", str(home / "out")]) == 0
    return json.loads((home / "out" / "run.json").read_text())["findings"]


def test_a_notebook_imports_and_awaits_as_it_would_anywhere(findings):
    assert findings[0] == "PPSD 1.0" and findings[2] == "awaited"


def test_a_parallel_run_leaves_nothing_in_shared_memory(findings):
    kernel = findings[1]  # the workers' locks and folders are named after its process id
    assert not list(Path("/dev/shm").glob(f"*[-_]{kernel}[-_]*"))
