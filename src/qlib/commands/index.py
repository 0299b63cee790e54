"""`qlib index`: one page for all runs in a folder of results."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from qlib.base.errors import InputError
from qlib.base.paths import published_table, write_whole
from qlib.save import pages
from qlib.save.folder import FORMAT

_MARK = "<!-- Written by qlib index. -->"
_STUDIES = {
    "slovenia": (
        "Slovenia: Qβ from direct S",
        "Kastelic, Kiratzi, Benetatos, Živčić and Bajc (2010)",
    ),
    "virginia": ("Virginia: Lg Q and coda Q", "A Virginia Tech thesis on recordings of 1986–88"),
    "baikal": (
        "Baikal: Qp and Qs by coda normalisation",
        "Predein, Dobrynina, Tubanov and German (2017)",
    ),
    "ionian": ("Ionian Sea: sources and sites from the coda", "Grendas and others, SIGMA-2 report"),
    "compare": ("All Q methods on the same data", ""),
}


def _runs(folder: Path, study: str) -> list[dict[str, Any]]:
    runs = []
    for path in sorted(
        folder.glob(f"{study}/*/run.json"), key=lambda p: (p.parent.name != "twin", p)
    ):
        run = json.loads(path.read_text(encoding="utf-8"))
        if run.get("format") == FORMAT:
            runs.append(run | {"path": path.parent.relative_to(folder).as_posix()})
    return runs


def _order(item: dict[str, Any]) -> tuple[Any, ...]:
    """The paper's figures, tables and appendices by number, then our own."""
    number = item["number"]
    return (
        not number,
        item["kind"],
        number.startswith("App"),
        [*map(int, re.findall(r"\d+", number))][:1],
        number,
    )


def _study(folder: Path, study: str, runs: list[dict[str, Any]]) -> dict[str, Any]:
    items: dict[tuple[str, str], dict[str, Any]] = {}
    for run in runs:
        for item in run["items"]:
            items.setdefault((item["kind"], item["name"]), item | {"runs": {}})["runs"][
                run["path"]
            ] = item
    claims = pd.read_csv(folder / runs[0]["path"] / "tables" / "claims.csv", dtype=str).fillna("")
    omitted = published_table("not_regenerated").query("study == @study").drop(columns="study")
    return dict(zip(("title", "source"), _STUDIES[study])) | {
        "name": study,
        "runs": runs,
        "items": sorted(items.values(), key=_order),
        "agreeing": claims[claims.verdict == "agrees"],
        "others": claims[claims.verdict != "agrees"].sort_values("verdict", kind="stable"),
        "omitted": omitted,
    }


def index(folder: Path) -> None:
    """Write index.html from the run.json of each STUDY/DATA below the folder."""
    target = folder / "index.html"
    if target.exists() and _MARK not in target.read_text(encoding="utf-8", errors="replace"):
        raise InputError(f"{target} exists and was not written by qlib. Move it first.")
    studies = [_study(folder, study, runs) for study in _STUDIES if (runs := _runs(folder, study))]
    if not studies:
        raise InputError(f"{folder} holds no results; they lie in STUDY/DATA below it.")
    write_whole(
        target, (pages.render("index.html", title="qlib results", studies=studies) + _MARK).encode()
    )
    print(f"Wrote {target}")
