"""Rows packed as arrays, for the cache and for the way back from a worker."""

import os
import pickle
import sys
from collections import defaultdict
from math import nan
from typing import IO, Any

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.measurements import Row

_TEXT = ("component", "reason", "peaks", "check", "finding", "action")
# The columns of one table, by name. Plain types, since the cache builds no others.
Block = dict[str, Array | list[str]]


def _block(rows: list[Row]) -> Block:
    block: Block = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        if name in _TEXT:
            block[name] = [str(row.get(name, "")) for row in rows]
        elif name != "table":
            block[name] = np.array([row.get(name, nan) for row in rows], float)
    return block


def packed(rows: list[Row]) -> dict[str, Block]:
    """One block for each table that the rows name."""
    by_table = defaultdict(list)
    for row in rows:
        by_table[row.get("table", "")].append(row)
    return {table: _block(own) for table, own in by_table.items()}


def pairs_of(block: Block) -> Array:
    """The pair of each row, counted among those that were measured together."""
    return np.asarray(block["pair"], int)


class Spool:
    """Holds blocks until they are joined, on disk if they are many: the tables need the memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[Any, int] = {}

    def put(self, key: Any, blocks: dict[str, Block]) -> None:
        self._places[key] = self._file.seek(0, os.SEEK_END)
        pickle.dump(blocks, self._file, 5)

    def get(self, key: Any) -> dict[str, Block]:
        self._file.seek(self._places[key])
        return pickle.load(self._file)


def joined(blocks: list[Block]) -> pd.DataFrame:
    """Blocks end to end, numbers before texts, with blanks where one lacks a column."""
    names = dict.fromkeys(["frequency_hz", *(name for block in blocks for name in block)])
    sizes = [len(block["pair"]) for block in blocks]
    columns: dict[str, Any] = {}
    for name in names:
        if name not in (*_TEXT, "pair"):
            parts = [block.get(name, np.full(size, nan)) for block, size in zip(blocks, sizes)]
            columns[name] = np.concatenate(parts)
    for name in _TEXT:
        if name in names or name in ("component", "reason"):
            texts: list[str] = []
            for block, size in zip(blocks, sizes):
                # A few texts fill millions of rows, so each is held once.
                texts += map(sys.intern, block.get(name, [""] * size))
            columns[name] = pd.array(texts, "str")
    return pd.DataFrame(columns, copy=False)
