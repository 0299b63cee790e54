"""Tables that are too long to read cell by cell, or that have no heading."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from qlib.core.errors import InputError
from qlib.read.limits import AMPLITUDE_BYTES, require_size
from qlib.read.tables.headings import plain_heading


def read_long(
    path: Path, names: Sequence[str], headings: Mapping[str, list[str]], texts: Sequence[str]
) -> pd.DataFrame:
    """The columns that ``names`` gives in order; without it, those that the first line heads.

    A cell that should be a number and is none becomes NaN.
    """
    require_size(path.stat().st_size, AMPLITUDE_BYTES, path.name, "a table of amplitudes")
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        first = next((line.strip() for line in file if line.strip()[:1] not in "#"), "")
    separator = next((mark for mark in "\t;|," if mark in first), None)
    cells = first.split(separator)
    if names and len(names) != len(cells):
        raise InputError(f"{path.name} has {len(cells)} columns, but columns names {len(names)}.")
    plain = list(map(plain_heading, cells))
    columns = {at: name for at, name in enumerate(names) if name != "-"}
    for name, usual in () if names else headings.items():
        if found := [plain.index(heading) for heading in usual if heading in plain]:
            columns[found[0]] = name
    try:
        table = pd.read_csv(
            path, sep=separator or r"\s+", header=None if names else 0, names=range(len(cells)),
            usecols=list(columns), dtype={at: str for at in columns if columns[at] in texts},
            comment="#", keep_default_na=False, encoding_errors="replace", low_memory=False,
        ).rename(columns=columns)  # fmt: skip
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    for name in table:
        own = table[name]
        if name in texts:
            table[name] = own.fillna("").str.strip()
        elif own.dtype.kind not in "if":
            table[name] = pd.to_numeric(own.astype("str").str.replace(",", "."), "coerce")
    return table.astype({name: float for name in table if name not in texts})
