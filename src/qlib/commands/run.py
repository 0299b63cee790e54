"""`qlib run`: execute a study's notebook through papermill."""

import json
import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from qlib.base.errors import InputError, require_choice
from qlib.base.examples import find_folder
from qlib.base.parameters import checked, parameters_of
from qlib.base.paths import notebooks
from qlib.base.progress import watched
from qlib.save import folder
from qlib.save.folder import STAGE_VARIABLE, default_out

_KERNEL_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",  # jobs alone sets the cores that are used
    "OMP_NUM_THREADS": "1",
}


def _execute(notebook: Path, stage: Path, values: dict[str, Any]) -> None:
    """Run in this very Python, whichever kernels the user has registered."""
    import nbformat
    import papermill

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    before = dict(os.environ)
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        spec = {
            "argv": [*command, "--log-level=CRITICAL", "--HistoryManager.enabled=False"],
            "display_name": "Python 3",
            "language": "python",
        }
        Path(scratch, "kernels", "python3").mkdir(parents=True)
        Path(scratch, "kernels", "python3", "kernel.json").write_text(json.dumps(spec))
        os.environ.update({"JUPYTER_PATH": scratch, STAGE_VARIABLE: str(stage)})
        os.environ["QLIB_PROGRESS"] = str(int(watched()))  # the kernel cannot see our terminal
        os.environ.update(_KERNEL_SETTINGS | dict(os.environ))
        try:
            # Papermill would read braces in a path as fields to fill, so it is given none.
            executed = papermill.execute_notebook(
                nbformat.read(notebook, 4), None, values, kernel_name="python3", progress_bar=False,
                request_save_on_cell_execute=False, autosave_cell_every=0, stderr_file=sys.stderr,
            )  # fmt: skip
        except papermill.PapermillExecutionError as error:
            if error.ename == InputError.__name__:
                raise InputError(error.evalue) from None
            raise RuntimeError(f"cell {error.exec_count}: {error.ename}, {error.evalue}") from error
        finally:
            os.environ.clear()
            os.environ.update(before)
    nbformat.write(executed, stage / notebook.name)
    if not (stage / "run.json").exists():
        printed = [output.get("text", "") for output in executed.cells[-1].get("outputs", [])]
        raise RuntimeError(f"the result folder could not be written. {''.join(printed)}")


def _name_of(path: Path) -> str:
    return path.stem if path.is_file() else path.name


def _table(answers: list[dict[str, Any]]) -> list[str]:
    """The answers that we would defend, in aligned columns."""
    ran = [row for row in answers if not row["skipped"]]
    rows = [["Method", "Q0 (95%)", "n (95%)", "Q in one band", ""]] * any(row["q"] for row in ran)
    for row in [row for row in ran if row["advised"]] or ran:
        numbers = [row["q0"] or "-", row["n"] or "-", row["q"], "caution" * bool(row["caution"])]
        rows.append([row["method"], *(numbers if row["q"] else [row["answer"]])])
    widths = [
        max(len(row[i]) for row in rows if i == 0 or len(row) > 2) for i in range(len(rows[0]) - 1)
    ]
    lines = ["  ".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in rows]
    skipped = dict.fromkeys(row["method"] for row in answers if row["skipped"] and row["advised"])
    return lines + [f"Skipped (the report says why): {'; '.join(skipped)}."] * bool(skipped)


def run(study: str, p: list[tuple[str, str]], **flags: str | None) -> bool:
    """Execute a notebook and publish its result folder. Returns whether every part succeeded."""
    require_choice("The study", study, notebooks())
    notebook = notebooks()[study]
    parameters = parameters_of(notebook)
    given = dict(p) | {name: value for name, value in flags.items() if value is not None}
    values = {name: checked(name, value, parameters) for name, value in given.items()}
    if "jobs" in parameters:
        values.setdefault("jobs", -1)
    data = values.setdefault("data", "twin")
    name = data if data == "twin" else _name_of(find_folder(data))
    if data != "twin" and find_folder(data).is_file() and study != "slovenia":
        raise InputError(
            f"A table of amplitudes serves only the slovenia notebook; {study} needs a "
            "folder of waveforms."
        )
    out = Path(
        values.get("out") or default_out(study, data if data == "grsn" else name)
    ).expanduser()
    folder.require_free(out, ("run.json", "report.html", notebook.name))
    with folder.staged(out) as stage:
        _execute(notebook, stage, values | {"out": str(out)})
        summary = json.loads((stage / "run.json").read_text())
        folder.publish(stage, out, summary)
    print(
        summary["data"][0], *_table(summary["answers"]), f"Report: {out / 'report.html'}", sep="\n"
    )
    for failure in summary["warnings"] + summary["failures"]:
        print(f"qlib: {failure}", file=sys.stderr)
    return not summary["failures"]
