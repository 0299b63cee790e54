"""Write docs/figures.md, which leads from each study's figure and table numbers to ours.

Usage: python tools/figure_index.py
"""

import re
from pathlib import Path

import qlib
from qlib.report.pages import studies

PAGE = Path(__file__).parents[1] / "docs" / "figures.md"
HEAD = """# The studies' figures and tables

`make` writes these files to `results/STUDY/twin/`, and the notebooks show them. We do not have the
studies' waveforms. So a figure of ours is the same analysis of a **synthetic** twin, and does not
reproduce theirs. A table marked *as printed* holds the study's own **published** numbers.
`tools/figure_index.py` writes this page from the notebooks' captions.
"""


def items(number: str) -> list[str]:
    """Each item that a number such as "Fig. 3", "Figs 1-4" or "Tables 4, 5" stands for."""
    found = re.fullmatch(r"(Fig|Table)s?\.? ([\d, -]+)[a-z]?", number.replace(" and ", ", "))
    if not found:
        return [number]
    spans = [[int(end) for end in span.split("-")] for span in found[2].split(",")]
    kind = "Fig." if found[1] == "Fig" else "Table"
    return [f"{kind} {n}" for span in spans for n in range(span[0], span[-1] + 1)]


def index(study: str) -> dict[str, list[str]]:
    """For each of a study's items, our files with their captions, or why there is none."""
    about, entries = studies()[study], []
    for kind, path in (("figure", "figures/{}.png"), ("table", "tables/{}.csv")):
        for name, entry in about[kind].items():
            if isinstance(entry, list):
                entries.append((entry[0], f"`{path.format(name)}`: {entry[1]}"))
    for name, (_, number, _) in about["published"].items():
        entries.append((number, f"`tables/{name}.csv`, as printed."))
    declared = qlib.published.table("not_regenerated").query("study == @study")
    entries += zip(declared.number, declared.reason)
    found: dict[str, list[str]] = {}
    for number, text in entries:
        for item in items(number) if number else ():
            found.setdefault(item, []).append(text)
    return found


def _order(item: str) -> list[str]:
    return [item.startswith("Appendix") * "~", *(part.zfill(3) for part in item.split())]


def page() -> str:
    """The whole page."""
    lines = [HEAD]
    for study, about in studies().items():
        if "published" in about:
            lines += [f"## {about['title']}\n", "| In the study | Ours |", "|---|---|"]
            found = index(study)
            lines += [f"| {k} | {'<br>'.join(found[k])} |" for k in sorted(found, key=_order)]
            lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
