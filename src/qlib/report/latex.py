"""Headline numbers as LaTeX macros, so that a paper never retypes them."""

from collections.abc import Sequence
from math import isfinite

import pandas as pd

from qlib.core.result import Result
from qlib.read.dataset import Dataset

_DIGITS = ["Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine"]


def _name(*parts: str) -> str:
    """TeX allows only letters in a name: q0_low becomes QZeroLow, and 1.5 OnePointFive."""
    text = "".join(word.capitalize() for part in parts for word in part.split("_"))
    spelt = (_DIGITS[int(c)] if c.isdigit() else "Point" if c == "." else c for c in text)
    return "".join(part for part in spelt if part.isascii() and part.isalpha())


def macros(study: str, dataset: Dataset, results: Sequence[Result], sources: pd.DataFrame) -> str:
    """The text of macros.tex."""
    values: dict[tuple[str, ...], str] = {("evidence",): dataset.evidence}
    values[("records",)] = str(len(dataset.records))
    values |= {("events",): str(len(dataset.events)), ("stations",): str(len(dataset.stations))}
    numbers: dict[tuple[str, ...], tuple[float, int]] = {}
    for result in results:
        numbers |= {(result.method, result.estimator, *k): v for k, v in result.macros().items()}
    if len(sources):
        by_event = sources.groupby("event").mw.median()
        numbers |= {("mw_smallest",): (by_event.min(), 2), ("mw_largest",): (by_event.max(), 2)}
    texts = {
        **values,
        **{key: f"{v:.{places}f}" for key, (v, places) in numbers.items() if isfinite(v)},
    }
    lines = [f"\\newcommand{{\\{_name(study, *key)}}}{{{text}}}" for key, text in texts.items()]
    return "\n".join([f"% Written by qlib. Evidence: {dataset.evidence}.", *lines, ""])
