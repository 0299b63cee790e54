"""Rows packed as arrays, for the cache and for the way back from a worker."""

import os
import pickle
import sys
from collections import defaultdict
from math import nan
from operator import itemgetter
from typing import IO, Any

import numpy as np
import pandas as pd

from qlib.base.arrays import Array
from qlib.measuring.recipe import Row

_TEXT = ("component", "reason", "peaks")
# The names of the columns of numbers; those columns, a row each; and the columns of text.
Block = tuple[tuple[str, ...], Array, dict[str, list[str]]]


def _block(pairs: list[int], rows: list[Row]) -> Block:
    alike = defaultdict(list)
    for at, row in enumerate(rows):
        alike[tuple(row)].append(at)
    every = dict.fromkeys(name for keys in alike for name in keys)
    names = ("pair", *(name for name in every if name not in (*_TEXT, "pair", "table")))
    numbers = np.full((len(names), len(rows)), nan)
    numbers[0] = pairs
    for keys, places in alike.items():
        if own := [i for i in range(1, len(names)) if names[i] in keys]:
            values = map(itemgetter(*(names[i] for i in own)), map(rows.__getitem__, places))
            numbers[np.array(own)[:, None], places] = np.array(list(values), float).T
    texts = {n: [sys.intern(row.get(n, "")) for row in rows] for n in _TEXT if n in every}
    return names, numbers, texts


def packed(rows_by_pair: list[list[Row]]) -> dict[str, Block]:
    """One block for each table that the rows name."""
    groups: dict[str, tuple[list[int], list[Row]]] = defaultdict(lambda: ([], []))
    for pair, own in enumerate(rows_by_pair):
        for row in own:
            pairs, rows = groups[row.get("table", "")]
            pairs.append(pair)
            rows.append(row)
    return {table: _block(*group) for table, group in groups.items()}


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
