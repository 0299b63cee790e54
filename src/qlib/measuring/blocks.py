"""Rows packed as arrays, for the cache and for the way back from a worker."""

import os
import pickle
import sys
from collections import defaultdict
from math import nan
from typing import IO, Any

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.measuring.recipe import Row

_TEXT = ("component", "reason", "peaks")
# The names of the columns of numbers; those columns, a row each; and the columns of text.
Block = tuple[tuple[str, ...], Array, dict[str, list[str]]]


def packed(rows: list[Row]) -> dict[str, Block]:
    """One block for each table that the rows name."""
    groups, blocks = defaultdict(list), {}
    for row in rows:
        groups[row.pop("table", "")].append(row)
    for table, group in groups.items():
        every = dict.fromkeys(name for keys in dict.fromkeys(map(tuple, group)) for name in keys)
        names = ("pair", *(name for name in every if name not in (*_TEXT, "pair")))
        numbers = np.array([[row.get(name, nan) for row in group] for name in names], float)
        texts = {n: [sys.intern(row.get(n, "")) for row in group] for n in _TEXT if n in every}
        blocks[table] = names, numbers, texts
    return blocks


class Spool:
    """Holds blocks until they are joined, on disk if they are many: the tables need the memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._places = file, dict[Any, int]()

    def put(self, key: Any, blocks: dict[str, Block]) -> None:
        self._places[key] = self._file.seek(0, os.SEEK_END)
        pickle.dump(blocks, self._file, 5)

    def get(self, key: Any) -> dict[str, Block]:
        self._file.seek(self._places[key])
        return pickle.load(self._file)


def joined(blocks: list[Block]) -> tuple[Array, pd.DataFrame, dict[str, Any]]:
    """The pairs, numbers and texts of blocks end to end, with blanks where one lacks a column."""
    kinds = dict.fromkeys(names for names, _, _ in blocks)
    every = list(dict.fromkeys(["frequency_hz", *(name for own in kinds for name in own[1:])]))
    places = {names: [every.index(name) for name in names[1:]] for names in kinds}
    ends = np.cumsum([0, *(numbers.shape[1] for _, numbers, _ in blocks)]).tolist()
    whole = np.full((len(every), ends[-1]), nan)
    wanted = [n for n in _TEXT if n in _TEXT[:2] or any(n in own for _, _, own in blocks)]
    texts = {name: np.full(ends[-1], "", object) for name in wanted}
    for (names, numbers, own), first, stop in zip(blocks, ends, ends[1:]):
        whole[places[names], first:stop] = numbers[1:]
        for name, values in own.items():
            texts[name][first:stop] = list(map(sys.intern, values))
    pairs = np.concatenate([numbers[0] for _, numbers, _ in blocks]).astype(int)
    return pairs, pd.DataFrame(whole.T, columns=every, copy=False), texts
