"""Collect a notebook's figures, tables and results, and write its result folder."""

import base64
import json
import os
import platform
import re
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qlib.core.display import Shown
from qlib.core.errors import InputError, described
from qlib.core.measuring.run import audited, sketched
from qlib.core.methods import methods, title_of
from qlib.core.parameters import NOTEBOOK_VARIABLE
from qlib.core.rejections import count_reasons
from qlib.core.result import Result
from qlib.core.words import counted
from qlib.read.dataset import Dataset
from qlib.records.audit.network import in_words
from qlib.report import figures, folder, pages, summary, traces
from qlib.report.folder import STAGE_VARIABLE, default_out
from qlib.report.summary import without_effect
from qlib.report.tables import COLUMNS, logs_of, stack, standard_tables, write_csv, write_logs

_PACKAGES = ("qlib-seismic", "obspy", "numpy", "scipy", "pandas", "matplotlib")
_CAPTIONS = {
    "audit": "What the audit found in the gains, units, clocks and origins.",
    "q": "Q by method, estimator and band.",
    "power_law": "Power laws.",
    "site": "Site amplification.",
    "layers": "Transport mean free path and intrinsic Q by layer.",
    "q_map": "The supported maps, node by node.",
    "map_tests": "Whether a map predicts clusters of events that were left out.",
    "kappa": "κ₀ of each station, in s.",
    "motions": "Peaks as recorded, and as predicted without their event; in SI units.",
    "sources": "Seismic moments and Mw.",
    "measurements": "Every measurement that was used; here, the first few.",
    "rejected": "Every rejection, with its reason; here, the first few.",
    "exclusions": "The records that the user left out.",
    "records": "Event-station pairs, with their geometry and the source of their times.",
    "files": "Input files, and what each was taken for.",
}


class Report:
    """The result folder of one run. Nothing in ``out`` changes until `finish`.

    Parameters
    ----------
    study : str
        The notebook's name, such as "slovenia".
    dataset : Dataset
        From `read_data`.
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
        self._study = study
        self._dataset = dataset
        self._parameters = parameters or {}
        self._out = Path(out).expanduser() if out else default_out(study, dataset.name)
        folder.require_free(self._out, ("run.json", "report.html", "tables/q.csv"))
        self._about = pages.studies().get(study, {})
        self._main = self._about.get("main", "")
        self._results: dict[Any, Result] = {}
        self._items: dict[tuple[str, str], dict[str, str]] = {}
        self._figures: dict[str, dict[str, bytes]] = {}
        self._tables: dict[str, pd.DataFrame] = {}
        self._files: dict[str, bytes] = {}
        self._findings: list[str] = []
        self._warnings: list[str] = []
        self._failures: dict[str, str] = {}

    def _list(
        self, kind: str, name: str, caption: str, number: str, evidence: str = "", missing: str = ""
    ) -> dict[str, str]:
        if not re.fullmatch(r"\w[\w.-]*", name):
            raise InputError(f"{name!r} cannot name a file: use letters, digits and _.")
        if not caption:
            usual = self._about.get(kind, {}).get(name, "")
            if isinstance(usual, str):
                caption = usual
            else:
                number, caption = usual
        evidence = evidence or self._dataset.evidence
        label = ""  # a user's own data are no figure of the study
        if number and evidence == "published":
            label = f"{number} of the study."
        elif number and self._dataset.truth:
            label = f"After {number} of the study."
        item = {"kind": kind, "name": name, "number": number, "label": label, "caption": caption}
        item |= {"missing": missing, "evidence": evidence}
        self._items[kind, name] = item
        return item

    def add(self, *results: Result) -> None:
        """Enter results as the whole data set's answer. Running a cell again replaces them."""
        for result in (part for one in results for part in getattr(one, "parts", [one])):
            reference = result.table.get("reference", pd.Series()).head(1).tolist()
            key = (result.method, result.estimator, type(result), "mw" in result.table, *reference)
            self._results[key] = result

    def require_a_result(self) -> None:
        """Stop, with the reasons, if the data can serve none of the methods entered."""
        results = list(self._results.values())
        if not results:
            raise InputError("No result has been entered: pass each to `run.add`.")
        if all(result.skipped for result in results):
            reasons: dict[str, str] = {}
            for result in sorted(results, key=lambda result: result.estimator != "recommended"):
                reasons.setdefault(title_of(result.method), result.skipped)
            grouped = {
                why: ", ".join(m for m in reasons if reasons[m] == why) for why in reasons.values()
            }
            causes = " ".join(f"{methods}: {why}" for why, methods in grouped.items())
            raise InputError(f"No method can run on {self._dataset.name}. {causes}")

    def figure(
        self,
        figure: Figure | Axes,
        name: str,
        caption: str = "",
        number: str = "",
        evidence: str = "",
    ) -> None:
        """Show a figure with its caption, and keep it as PNG and PDF.

        Parameters
        ----------
        figure : matplotlib Figure or Axes
        name : str
            Names its files.
        caption, number : str
            ``number`` is its number in the study. The notebooks' own figures have theirs already.
        evidence : str
            "published", "synthetic" or "recorded", if it is not that of the data set.
        """
        figure = figures.figure_of(figure)
        title = f"The figure {name}"
        self._failures.pop(title, None)
        self._figures.pop(name, None)
        state, _, cause = str(figure.get_label()).partition(": ")
        if state == "failed":
            self._failures[title] = f"{title} failed: {cause}."
        elif state != "not drawn":
            ours = figure.get_gid() == "qlib"  # an error in a user's own figure is theirs to see
            render = partial(figures.rendered, figure)
            drawn = self._side(title, render) if ours else render()
            cause = "" if drawn else self._failures[title]
        item = self._list("figure", name, caption, number, evidence, cause)
        if cause:
            print(f"Not drawn: {item['caption'] or name} Cause: {cause}")
        else:
            image, self._figures[name] = drawn
            figures.show(image, item["caption"], item["label"])

    def table(
        self,
        table: pd.DataFrame,
        name: str,
        caption: str = "",
        number: str = "",
        evidence: str = "",
    ) -> pd.DataFrame:
        """Keep a table as CSV, and return it whole; it only shows rounded. See `figure`."""
        item = self._list("table", name, caption, number, evidence)
        self._tables[name] = table = pd.DataFrame(table).copy()
        shown = Shown(table.copy())
        shown.caption = f"{item['label']} {item['caption']}".strip()
        shown.otherwise = f"{shown.caption} These data give none."
        return shown

    def file(self, content: bytes, name: str, caption: str = "") -> None:
        """Keep any other file in the result folder, under this name with its suffix."""
        if name in ("run.json", "report.html", "macros.tex"):
            raise InputError(f"{name} is written by qlib itself; choose another name.")
        self._list("file", name, caption, "")
        self._files[name] = content

    def lead_with(self, name: str) -> None:
        """Put the figure of this name at the head of the report."""
        self._main = name

    def say(self, *sentences: str) -> None:
        """Print computed findings, and put them at the head of the report."""
        self._findings += [text for text in sentences if text not in self._findings]
        print(*sentences, sep="\n")

    def rejections(self) -> pd.DataFrame:
        """Why records were left out, by method and estimator."""
        shared = {name: method.log for name, method in methods().items()}
        logs = {
            (shared.get(method) or method, estimator): rows
            for (method, estimator), rows in reversed(logs_of(list(self._results.values())).items())
        }
        counts = [
            count_reasons(logs[key]).assign(method=key[0], estimator=key[1]) for key in sorted(logs)
        ]
        shown = Shown(stack(counts, ["method", "estimator", "kind", "records", "rows", "example"]))
        shown.otherwise = "No record is rejected."
        return shown

    def _warned(self) -> list[str]:
        results, exclusions = list(self._results.values()), self._dataset.exclusions
        matching = exclusions.matching(*(result.rows for result in results))
        unmatched = [
            f"The exclusion of {row} matches nothing in this run."
            for row in exclusions.rows
            if row not in matching
        ]
        idle = without_effect(self._study, self._parameters, self._dataset, results)
        return [*self._warnings, *unmatched, *idle]

    def _run(self) -> dict[str, Any]:
        dataset = self._dataset
        inputs = self._dataset.files.query("sha256 != ''")
        results = list(self._results.values())
        exclusions = dataset.exclusions
        excluding = {"file": str(exclusions.path), "sha256": exclusions.sha256}
        drawn = [name for name in self._figures if name != "audit"]
        main = self._main if self._main in self._figures else next(iter(drawn), "")
        return {
            "format": folder.FORMAT,
            "study": self._study,
            "dataset": dataset.name,
            "evidence": dataset.evidence,
            "seed": self._parameters.get("seed", 0),
            "parameters": json.loads(json.dumps(self._parameters, default=str)),
            "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
            "data": dataset.summary(),
            "headlines": [f"{result.title}: {result.headline()}" for result in results],
            "answers": summary.answers(results),
            "main_figure": main,
            "findings": self._findings,
            "audit": len(audited(dataset).faults),
            "warnings": self._warned(),
            "failures": list(self._failures.values()),
            "items": list(self._items.values()),
            "exclusions": excluding if exclusions.sha256 else None,
            "inputs": dict(zip(inputs.file, inputs.sha256)),
        }

    def _sections(self) -> list[dict[str, Any]]:
        if not self._dataset.pairs:
            return []
        results = list(self._results.values())
        return traces.record_sections(self._dataset, sketched(self._dataset), results)

    def _side(self, name: str, make: Callable[[], Any]) -> Any:
        """A part of the report that may fail without costing the results."""
        try:
            return make()
        except Exception as error:
            self._failures[name] = f"{name} failed: {described(error)}."
            return None

    def _write(self, stage: Path) -> dict[str, Any]:
        results = list(self._results.values())
        dataset = self._dataset
        standard = standard_tables(results) | {"records": dataset.records, "files": dataset.files}
        standard["audit"] = audited(dataset).table
        standard["claims"] = self._tables.get("claims", pd.DataFrame(columns=COLUMNS["claims"]))
        if dataset.exclusions.rows:
            standard["exclusions"] = pd.DataFrame(dataset.exclusions.rows).replace(
                {"frequency_hz": {0: None}}
            )
        heads = write_logs(results, stage / "tables")
        for name, table in (standard | heads).items():
            if name in _CAPTIONS and len(table):
                self._list("table", name, _CAPTIONS[name], "")
        tables = {name: t for name, t in (self._tables | standard).items() if name not in heads}
        for name, table in tables.items():
            write_csv(table, stage / "tables" / f"{name}.csv")
        for name, content in self._files.items():
            (stage / name).write_bytes(content)
        (stage / "figures").mkdir()
        for name, files in self._figures.items():
            for suffix, content in files.items():
                (stage / "figures" / f"{name}.{suffix}").write_bytes(content)
        sides = {
            "sections": self._side("The record sections", self._sections),
            "gallery": self._side("The gallery", partial(traces.gallery, dataset, results)),
            "methods": self._side(
                "The paragraph on methods", partial(summary.methods_paragraph, dataset, results)
            ),
        }
        run = self._run()
        page = pages.render(
            "report.html",
            title=f"{self._about.get('short', self._study.capitalize())}: {dataset.name}",
            run=run,
            results=sorted(results, key=lambda r: (bool(r.skipped), r.estimator != "recommended")),
            rejections=self.rejections(),
            tables=tables | heads,
            audit=in_words(standard["audit"]) if dataset.pairs else None,
            events=len(dataset.events),
            used=summary.records_used(results),
            notebook=Path(os.environ.get(NOTEBOOK_VARIABLE, "")).name,
            images={name: base64.b64encode(f["png"]).decode() for name, f in self._figures.items()},
            **sides,
        )
        (stage / "report.html").write_text(page, encoding="utf-8")
        macros = summary.macros(self._study, dataset, results, tables["sources"])
        (stage / "macros.tex").write_text(macros, encoding="utf-8")
        return run

    def finish(self, even_if_all_skipped: bool = False) -> None:
        """Write the result folder. Unless told otherwise, stop if no method could run."""
        self._dataset.exclusions.require_current()
        if self._results and not even_if_all_skipped:
            self.require_a_result()
        if handed := os.environ.get(STAGE_VARIABLE):
            run = self._write(Path(handed))
            Path(handed, "run.json").write_text(json.dumps(run))
        else:
            with folder.staged(self._out) as stage:
                run = self._write(stage)
                folder.publish(stage, self._out, run)
        figures_written = counted(len(self._figures), "figure")
        if found := run["audit"]:
            print(f"The audit has {counted(found, 'finding')}; read tables/audit.csv first.")
        print(
            *run["warnings"],
            f"Wrote {figures_written}, the tables and report.html to {self._out}",
            sep="\n",
        )
