"""Tables for reading: words for headings, rounded numbers, and intervals beside their values."""

from html import escape
from math import isfinite
from typing import Any

import pandas as pd

from qlib.core.methods import title_of

MOST_ROWS = 60
_UNITS = {"hz": "Hz", "km": "km", "s": "s", "deg": "°", "nm": "N m", "mpa": "MPa"}
_SYMBOLS = {"q": "Q", "q0": "Q₀", "n": "n", "mw": "Mw", "qs": "Qs", "qp": "Qp", "r2": "R²"}
_HEADINGS = {
    "inverse_q": "1/Q",
    "inverse_q_all": "1/Q of all",
    "inverse_q_kept": "1/Q of those kept",
    "q_intrinsic": "Intrinsic Q",
    "q_scattering": "Scattering Q",
    "q_total": "Total Q",
    "q_mean": "Mean Q",
    "q_std": "Deviation of Q",
    "qs_over_qp": "Qs/Qp",
    "gamma_per_km": "γ (1/km)",
    "f_min_hz": "From (Hz)",
    "f_max_hz": "To (Hz)",
    "sigma_log10_q0": "σ of log₁₀ Q₀",
    "sigma_n": "σ of n",
    "snr": "Signal over noise",
    "kind": "Reason",
    "rows": "Measurements",
}


def _text(value: Any) -> str:
    if isinstance(value, float):
        digits = f"{value:.0f}" if 999 < abs(value) < 1e6 else f"{value:.3g}"
        return digits if isfinite(value) else ""
    return "" if value is None else str(value)


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """Three significant digits, but places to 10 m; and blanks for missing values."""
    texts = table.astype(object).map(_text)
    for name in table.columns:
        if str(name).endswith(("latitude", "longitude")) and table[name].dtype.kind == "f":
            texts[name] = table[name].map(lambda deg: f"{deg:.4f}" if isfinite(deg) else "")
    return texts


def with_interval(value: str, low: str, high: str) -> str:
    """A value and its limits; a lower limit alone is a bound."""
    if value and low and high:
        return f"{value} ({low}{' to ' if low[0] == '-' else '–'}{high})"
    if low and not value:
        return f"above {low}"
    return value


def _heading(name: str) -> str:
    if name in _HEADINGS:
        return _HEADINGS[name]
    words = str(name).split("_")
    unit = f" ({_UNITS[words.pop()]})" if len(words) > 1 and words[-1] in _UNITS else ""
    first = _SYMBOLS.get(words[0], words[0].capitalize())
    return " ".join([first, *(_SYMBOLS.get(word, word) for word in words[1:])]) + unit


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table as people should see it. Columns without any value are left out."""
    table = brief(pd.DataFrame(table))
    if "method" in table and len(table):
        estimators = (
            table.pop("estimator") if "estimator" in table else ["recommended"] * len(table)
        )
        table["method"] = list(map(title_of, table.method, estimators))
    names = list(map(str, table.columns))
    for low in (name for name in names if name.split("_")[-1] == "low"):
        stem = low[:-4]
        high = low[:-3] + "high"
        value = stem if stem in names else names[names.index(low) - 1]
        if high in names and value in table and value.startswith(stem):
            table[value] = list(map(with_interval, table[value], table.pop(low), table.pop(high)))
    return table.loc[:, (table != "").any()].rename(columns=_heading)


def table_html(table: pd.DataFrame, caption: str = "") -> str:
    """The first rows of a table, with everything escaped."""
    if not len(table):
        return ""
    html = readable(table.head(MOST_ROWS)).to_html(index=False, border=0, justify="left")
    if caption:
        html = f"<p>{escape(caption)}</p>{html}"
    if len(table) > MOST_ROWS:
        html += f"<p>The first {MOST_ROWS} of {len(table)} rows.</p>"
    return f'<div class="scroll tex2jax_ignore mathjax_ignore">{html}</div>'


class Shown(pd.DataFrame):
    """A DataFrame that shows in words under its caption, or as a sentence if it has no rows."""

    _metadata = ["caption", "otherwise"]
    caption = otherwise = ""

    @property
    def _constructor(self) -> type["Shown"]:
        return Shown

    def __repr__(self) -> str:
        return (
            readable(self.head(MOST_ROWS)).to_string(index=False) if len(self) else self.otherwise
        )

    def _repr_html_(self) -> str:
        return table_html(self, self.caption) or f"<p>{escape(self.otherwise)}</p>"
