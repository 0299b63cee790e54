"""Counts and lists in sentences."""

from collections.abc import Iterable
from typing import Any


def counted(count: int, noun: str) -> str:
    """A number with its noun: 1 record, 2 records."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(items: Iterable[str], most: int = 3) -> str:
    """The first few distinct items, and how many more there are."""
    distinct = list(dict.fromkeys(items))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def joined(items: Iterable[str], comma: str = ", ") -> str:
    """All distinct items, as in "a, b and c"."""
    *first, last = dict.fromkeys(items)
    return f"{comma.join(first)}{comma.lstrip(',')}and {last}" if first else last


def extent(values: Any, unit: str) -> str:
    """From the least to the greatest in whole units, as in "5 to 80 km"."""
    low, high = f"{values.min():.0f}", f"{values.max():.0f}"
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def span(values: Any) -> str:
    """The least and the greatest of some magnitudes, or the only one."""
    if len(values) > 1:
        return f"{values.min():.2f} to {values.max():.2f}"
    return f"{values.min():.2f}"
