"""`qlib index`: one page for all runs in a folder of results."""

import base64
import json
import re
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image

from qlib.core.errors import InputError
from qlib.core.paths import published_table, write_whole
from qlib.published.claims import tally
from qlib.report import pages
from qlib.report.figures import reduced
from qlib.report.folder import FORMAT

_MARK = "<!-- Written by qlib index. -->"


def _thumbnail(run: Path, name: str, width: int) -> str:
    try:
        with Image.open(run / "figures" / f"{name}.png") as image:
            return base64.b64encode(reduced(image.convert("RGB"), width)).decode()
    except OSError:  # a user may have moved it
        return ""


def _runs(folder: Path, study: str) -> list[dict[str, Any]]:
    runs = []
    for path in sorted(
        folder.glob(f"{study}/*/run.json"), key=lambda p: (p.parent.name != "twin", p)
    ):
        run = json.loads(path.read_text(encoding="utf-8"))
        if run.get("format") == FORMAT:
            main = _thumbnail(
                path.parent, run.get("main_figure", pages.studies()[study]["main"]), 560
            )
            runs.append(run | {"path": path.parent.relative_to(folder).as_posix(), "main": main})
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
            entry = items.setdefault((item["kind"], item["name"]), item | {"runs": {}})
            entry["runs"][run["path"]] = item
    claims = pd.read_csv(folder / runs[0]["path"] / "tables" / "claims.csv", dtype=str).fillna("")
    omitted = published_table("not_regenerated").query("study == @study").drop(columns="study")
    drawn = [item for item in runs[0]["items"] if item["kind"] == "figure" and not item["missing"]]
    first = folder / runs[0]["path"]
    return pages.studies()[study] | {
        "thumbnails": [
            item | {"png": _thumbnail(first, item["name"], 280)}
            for item in sorted(drawn, key=_order)
        ],
        "name": study,
        "runs": runs,
        "items": sorted(items.values(), key=_order),
        "tally": tally(claims),
        "agreeing": claims[claims.verdict == "agrees"],
        "others": claims[claims.verdict != "agrees"].sort_values("verdict", kind="stable"),
        "omitted": omitted,
    }


def index(folder: Path) -> None:
    """Write index.html from the run.json of each STUDY/DATA below the folder."""
    target = folder / "index.html"
    if target.exists() and _MARK not in target.read_text(encoding="utf-8", errors="replace"):
        raise InputError(f"{target} exists and was not written by qlib. Move it first.")
    studies = [
        _study(folder, study, runs) for study in pages.studies() if (runs := _runs(folder, study))
    ]
    if not studies:
        raise InputError(f"{folder} holds no results; they lie in STUDY/DATA below it.")
    write_whole(
        target, (pages.render("index.html", title="qlib results", studies=studies) + _MARK).encode()
    )
    print(f"Wrote {target}")
