"""`qlib run`: execute a study's notebook, or a user's own, through papermill."""

import json
import logging
import os
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

from qlib.core.errors import InputError, require_choice
from qlib.core.parameters import NOTEBOOK_VARIABLE, Parameter, checked, parameters_of
from qlib.core.paths import find_folder, notebooks
from qlib.core.progress import watched
from qlib.core.words import counted
from qlib.report import folder
from qlib.report.folder import STAGE_VARIABLE, default_out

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
        os.environ[NOTEBOOK_VARIABLE] = str(notebook.resolve())
        os.environ["QLIB_PROGRESS"] = str(int(watched()))  # the kernel cannot see our terminal
        os.environ.update(_KERNEL_SETTINGS | dict(os.environ))
        try:
            # Papermill would read braces in a path as fields to fill, so it is given none.
            executed = papermill.execute_notebook(
                nbformat.read(notebook, 4),
                None,
                values,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                autosave_cell_every=0,
                stderr_file=sys.stderr,
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == InputError.__name__:
                raise InputError(error.evalue) from None
            cause = f"cell {error.exec_count}: {error.ename}, {error.evalue}"
            if notebook in notebooks().values():
                raise RuntimeError(cause) from error
            raise InputError(f"{notebook} stopped at {cause}") from None
        finally:
            os.environ.clear()
            os.environ.update(before)
    nbformat.write(executed, stage / notebook.name)
    if not (stage / "run.json").exists():
        advice = "It must end with `run.finish()`, as the copies from `qlib init` do."
        raise InputError(f"{notebook} wrote no result folder. {advice}")


def _table(answers: list[dict[str, Any]]) -> list[str]:
    """The answers that we would defend, in aligned columns."""
    ran = [answer for answer in answers if not answer["skipped"]]
    advised = [answer for answer in ran if answer["advised"]]
    rows = []
    if any(answer["q"] for answer in ran):
        rows.append(["Method", "Q0 (95%)", "n (95%)", "Q in one band", ""])
    for answer in advised or ran:
        if answer["q"]:
            law = answer["q0"] or "-", answer["n"] or "-"
            caution = "caution" if answer["caution"] else ""
            rows.append([answer["method"], *law, answer["q"], caution])
        else:
            rows.append([answer["method"], answer["answer"]])
    widths: dict[int, int] = defaultdict(int)
    for row in rows:
        for i, text in enumerate(row[:-1]):  # the last text of a row may run on
            widths[i] = max(widths[i], len(text))
    lines = ["  ".join(text.ljust(widths[i]) for i, text in enumerate(row)) for row in rows]
    skipped = dict.fromkeys(a["method"] for a in answers if a["skipped"] and a["advised"])
    if skipped:
        lines.append(f"Skipped (the report says why): {'; '.join(skipped)}.")
    return [line.rstrip() for line in lines]


def _notebook(study: str) -> Path:
    """The bundled notebook of that name, or else the user's file."""
    if study in notebooks():
        return notebooks()[study]
    path = Path(study).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder: give a study or a notebook, and data with --data.")
    if not path.suffix and path.name == study and not path.exists():
        require_choice("The study", study, notebooks())
    return path


def _data_name(data: str, notebook: Path, parameters: dict[str, Parameter]) -> str:
    """The data's name in the result folder's path, once they are known to be there."""
    if data == "twin":
        return data
    path = find_folder(data)
    if not path.is_file():
        return data if data == "grsn" else path.name
    if "columns" not in parameters:
        raise InputError(
            f"A table of amplitudes serves only the slovenia and tomography notebooks; "
            f"{notebook.stem} needs a folder of waveforms."
        )
    return path.stem


def run(study: str, p: list[tuple[str, str]], **flags: str | None) -> bool:
    """Execute a notebook and publish its result folder. Returns whether every part succeeded."""
    notebook = _notebook(study)
    parameters = parameters_of(notebook)
    given = dict(p) | {name: value for name, value in flags.items() if value is not None}
    values = {name: checked(name, value, parameters) for name, value in given.items()}
    in_cell = {name: parameter.default for name, parameter in parameters.items()}
    if in_cell.get("jobs") == 1:
        values.setdefault("jobs", -1)
    settings = in_cell | values
    name = ""  # a user's notebook may work out for itself where its data are
    if settings.get("data") is not None:
        name = _data_name(str(settings["data"]), notebook, parameters)
    out = Path(settings.get("out") or default_out(notebook.stem, name)).expanduser()
    if out.resolve() in (notebook.parent.resolve(), notebook.resolve().parent):
        raise InputError(
            f"{notebook} lies in the result folder, where its executed copy would replace it. "
            "Move it, or choose another out."
        )
    folder.require_free(out, ("run.json", "report.html", notebook.name))
    with folder.staged(out) as stage:
        try:
            _execute(notebook, stage, values | {"out": str(out)})
        except RuntimeError as error:
            if "kernel_info" not in str(error):
                raise
            # Kernels that start together can choose the same port, and one of them then dies.
            _execute(notebook, stage, values | {"out": str(out)})
        summary = json.loads((stage / "run.json").read_text())
        folder.publish(stage, out, summary)
    print(summary["data"][0], *_table(summary["answers"]), sep="\n")
    if found := summary.get("audit"):
        print(f"The audit has {counted(found, 'finding')}: read the report before you use these.")
    print(f"Report: {out / 'report.html'}")
    for failure in summary["warnings"] + summary["failures"]:
        print(f"qlib: {failure}", file=sys.stderr)
    return not summary["failures"]
