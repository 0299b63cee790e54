"""Counts and lists in sentences."""

from collections.abc import Iterable
from typing import Any


def counted(count: int, noun: str) -> str:
    """A number with its noun: 1 record, 2 records."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(items: Iterable[str], most: int = 3) -> str:
    """The first few distinct items, and how many more there are."""
    distinct = list(dict.fromkeys(items))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def span(values: Any) -> str:
    """The least and the greatest of some magnitudes, or the only one."""
    return f"{values.min():.2f}" + f" to {values.max():.2f}" * (len(values) > 1)
