"""Collect a notebook's figures, tables and results, and write its result folder."""

import base64
import io
import json
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure
from PIL import Image as Pillow

from qlib.base.errors import InputError
from qlib.base.measurements import count_reasons
from qlib.estimate.result import Result, brief
from qlib.read.dataset import Dataset
from qlib.save import folder, latex, pages
from qlib.save.guard import Guard
from qlib.save.tables import COLUMNS, stack, standard_tables, write_csv

STAGE_VARIABLE = "QLIB_STAGE"  # set by `qlib run`, which adds the notebook and then publishes
_PACKAGES = ("qlib-seismic", "obspy", "numpy", "scipy", "pandas", "matplotlib")
_DPI, _PREVIEW_DPI = 170, 90
_CAPTIONS = {
    "q": "Q by method, estimator and band.",
    "power_law": "Power laws.",
    "site": "Site amplification.",
    "sources": "Moments, by event and station.",
    "measurements": "Every measurement that was used.",
    "rejected": "Every rejection, with its reason.",
    "records": "Event-station pairs, with their geometry and the source of their times.",
    "files": "Input files, and what each was taken for.",
}


def default_out(study: str, name: str) -> Path:
    """Where results go unless told otherwise."""
    return Path("results", study, name)


def _preview(png: bytes) -> bytes:
    """A small copy with few colours, which keeps notebooks and reports light."""
    image = Pillow.open(io.BytesIO(png)).convert("RGB")
    width, height = (round(side * _PREVIEW_DPI / _DPI) for side in image.size)
    small = image.resize((width, height), Pillow.Resampling.BOX)
    buffer = io.BytesIO()
    small.quantize(128, Pillow.Quantize.FASTOCTREE, dither=Pillow.Dither.NONE).save(buffer, "PNG")
    return buffer.getvalue()


class Report:
    """The result folder of one run. Nothing in ``out`` changes until `finish`.

    Parameters
    ----------
    out : str or Path
        By default ``results/<study>/<data set>``.
    parameters : dict
        Stored in run.json.
    """

    def __init__(
        self,
        study: str,
        dataset: Dataset,
        out: str | Path = "",
        parameters: dict[str, Any] | None = None,
    ) -> None:
        self._study, self._dataset, self._parameters = study, dataset, parameters or {}
        self._out = Path(out).expanduser() if out else default_out(study, dataset.name)
        folder.require_free(self._out, ("run.json", "report.html", "tables/q.csv"))
        self._results: dict[Any, Result] = {}
        self._items: dict[tuple[str, str], dict[str, str]] = {}
        self._figures: dict[str, dict[str, bytes]] = {}
        self._tables: dict[str, pd.DataFrame] = {}
        self._findings: list[str] = []
        # In JupyterLab an error should stop at its cell; `qlib run` has nobody there to mend it.
        shell = get_ipython() if os.environ.get(STAGE_VARIABLE) else None
        self._failures = Guard(shell).failures if shell else []

    def _list(self, kind: str, name: str, caption: str, number: str, **more: str) -> None:
        if not re.fullmatch(r"\w[\w.-]*", name):
            raise InputError(f"{name!r} cannot name a file: use letters, digits and _.")
        item = {"kind": kind, "name": name, "number": number, "caption": caption, "missing": ""}
        self._items[kind, name] = item | {"evidence": self._dataset.evidence} | more

    def add(self, *results: Result) -> None:
        """Enter results as the whole data set's answer. Running a cell again replaces them."""
        for result in results:
            reference = result.table.get("reference", pd.Series()).head(1).tolist()
            self._results[result.method, result.estimator, "mw" in result.table, *reference] = (
                result
            )

    def require_a_result(self) -> None:
        """Stop, with the reasons, if the data can serve none of the methods entered."""
        results = list(self._results.values())
        if all(result.skipped for result in results):
            reasons: dict[str, str] = {}
            for result in sorted(results, key=lambda result: result.estimator != "recommended"):
                reasons.setdefault(result.method, result.skipped)
            grouped = {
                why: ", ".join(m for m in reasons if reasons[m] == why) for why in reasons.values()
            }
            causes = " ".join(f"{methods}: {why}" for why, methods in grouped.items())
            causes = " ".join([causes, *self._failures[:1]]).strip()
            raise InputError(f"No method can run on {self._dataset.name}. {causes}")

    def figure(
        self, figure: Figure, name: str, caption: str, number: str = "", evidence: str = ""
    ) -> None:
        """Show a figure and keep it as PNG and PDF. ``number`` is its number in the study."""
        label = str(figure.get_label())
        missing = label.removeprefix("not drawn: ") if label.startswith("not drawn: ") else ""
        self._list(
            "figure",
            name,
            caption,
            number,
            missing=missing,
            evidence=evidence or self._dataset.evidence,
        )
        self._figures.pop(name, None)
        if missing:
            print(f"{number or name} is not drawn: {missing}")
            return
        if os.environ.get(STAGE_VARIABLE) and os.environ.get("QLIB_PROGRESS") != "0":
            print(f"drawing {name}", file=sys.stderr)
        files = {}
        for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi=_DPI, metadata=metadata)
            figure.set_layout_engine("none")  # laid out once is enough
            files[suffix] = buffer.getvalue()
        self._figures[name] = files
        display(Image(_preview(files["png"]), alt=caption))

    def table(
        self, table: pd.DataFrame, name: str, caption: str, number: str = "", evidence: str = ""
    ) -> pd.DataFrame:
        """Keep a table as CSV, and return it rounded for reading."""
        self._list("table", name, caption, number, evidence=evidence or self._dataset.evidence)
        self._tables[name] = table
        return brief(table.head(200))

    def say(self, *sentences: str) -> None:
        """Print computed findings, and put them at the head of the report."""
        self._findings += [text for text in sentences if text not in self._findings]
        print(*sentences, sep="\n")

    def rejections(self) -> pd.DataFrame:
        """Why records were left out, by method and estimator."""
        logs = {(r.method, r.estimator): r.rows for r in reversed(self._results.values())}
        counts = [
            count_reasons(logs[key]).assign(method=key[0], estimator=key[1]) for key in sorted(logs)
        ]
        return stack(counts, ["method", "estimator", "kind", "records", "rows", "example"])

    def _run(self) -> dict[str, Any]:
        dataset, inputs = self._dataset, self._dataset.files.query("sha256 != ''")
        return {
            "format": folder.FORMAT,
            "study": self._study,
            "dataset": dataset.name,
            "evidence": dataset.evidence,
            "seed": self._parameters.get("seed", 0),
            "parameters": json.loads(json.dumps(self._parameters, default=str)),
            "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
            "data": dataset.summary(),
            "headlines": [
                f"{r.method}, {r.estimator}: {r.headline()}" for r in self._results.values()
            ],
            "findings": self._findings,
            "failures": self._failures,
            "items": list(self._items.values()),
            "inputs": dict(zip(inputs.file, inputs.sha256)),
        }

    def _write(self, stage: Path) -> dict[str, Any]:
        results, dataset = list(self._results.values()), self._dataset
        standard = standard_tables(results) | {"records": dataset.records, "files": dataset.files}
        standard["claims"] = self._tables.get("claims", pd.DataFrame(columns=COLUMNS["claims"]))
        for name, table in standard.items():
            if name in _CAPTIONS and len(table):
                self._list("table", name, _CAPTIONS[name], "")
        tables = self._tables | standard
        for name, table in tables.items():
            write_csv(table, stage / "tables" / f"{name}.csv")
        (stage / "figures").mkdir()
        for name, files in self._figures.items():
            for suffix, content in files.items():
                (stage / "figures" / f"{name}.{suffix}").write_bytes(content)
        run = self._run()
        page = pages.render(
            "report.html",
            title=f"{self._study.capitalize()} notebook on {dataset.name}",
            run=run,
            results=sorted(results, key=lambda r: (bool(r.skipped), r.estimator != "recommended")),
            rejections=self.rejections(),
            tables=tables,
            images={name: base64.b64encode(f["png"]).decode() for name, f in self._figures.items()},
        )
        (stage / "report.html").write_text(page, encoding="utf-8")
        macros = latex.macros(self._study, dataset, results, tables["sources"])
        (stage / "macros.tex").write_text(macros, encoding="utf-8")
        return run

    def finish(self) -> None:
        """Write the result folder."""
        self.require_a_result()
        if handed := os.environ.get(STAGE_VARIABLE):
            Path(handed, "run.json").write_text(json.dumps(self._write(Path(handed))))
        else:
            with folder.staged(self._out) as stage:
                folder.publish(stage, self._out, self._write(stage))
        print(f"Wrote {len(self._figures)} figures, the tables and report.html to {self._out}")
