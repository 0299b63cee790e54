"""Headline numbers as LaTeX macros, so that a paper never retypes them."""

from collections.abc import Sequence
from math import isfinite

import pandas as pd

from qlib.estimate.q.result import QResult
from qlib.estimate.result import Result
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
    for result in (result for result in results if isinstance(result, QResult)):
        prefix = result.method, result.estimator
        for key in ["q0", "q0_low", "q0_high", "n", "n_low", "n_high"] if result.power_law else ():
            numbers[*prefix, key] = getattr(result.power_law, key), 0 if key[0] == "q" else 2
        for row in result.table.to_dict("records"):
            for key in ("q", "q_low", "q_high"):
                numbers[*prefix, key, f"at_{row['frequency_hz']:g}_hz"] = row[key], 0
    if len(sources):
        by_event = sources.groupby("event").mw.median()
        numbers |= {("mw_smallest",): (by_event.min(), 2), ("mw_largest",): (by_event.max(), 2)}
    texts = {
        **values,
        **{key: f"{v:.{places}f}" for key, (v, places) in numbers.items() if isfinite(v)},
    }
    lines = [f"\\newcommand{{\\{_name(study, *key)}}}{{{text}}}" for key, text in texts.items()]
    return "\n".join([f"% Written by qlib. Evidence: {dataset.evidence}.", *lines, ""])
