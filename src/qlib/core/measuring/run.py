"""Apply recipes to every record of a data set, reading each waveform once."""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
import pandas as pd

from qlib.core import cache as disk
from qlib.core.errors import InputError, Rejected
from qlib.core.measurements import Measurements, Row
from qlib.core.measuring.blocks import Block, Spool, joined, packed, pairs_of
from qlib.core.measuring.marks import Marks, Sketch
from qlib.core.measuring.recipe import Recipe
from qlib.core.measuring.workers import run_tasks
from qlib.core.methods import served_by_tables
from qlib.core.paths import code_digest, file_stamp
from qlib.core.progress import progress
from qlib.core.rejections import reject, usable
from qlib.core.sphere import ENDS
from qlib.read.amplitudes import AmplitudeTable
from qlib.read.assemble.pairing import Pair
from qlib.read.dataset import Dataset
from qlib.records.audit.network import Audit, audit_of
from qlib.records.build import build_record, load_record
from qlib.records.merge import Decoder
from qlib.records.record import Record

_RECORDS_A_TASK, _HELD_BYTES = 100, 50_000_000
_FEWEST_TO_SHARE = 150  # fewer records are measured sooner than other processes start
_GEOMETRY = [
    "event", "station", "site", "distance_km", "epicentral_km", "azimuth_deg", "back_azimuth_deg",
    "magnitude", "type", "s_from", "s_s",
]  # fmt: skip
_OTHER_CODE = (
    "Some records were measured with another version of qlib, NumPy, SciPy or ObsPy than this "
    "process imported, and are not cached. Restart the kernel and any cluster."
)


def _key(digest: str, recipe: Recipe) -> str | None:
    """The key of one recipe on some pairs. A recipe from outside has none: its code is unknown."""
    if not type(recipe).__module__.startswith("qlib."):
        return None
    return hashlib.sha256(f"{digest} {recipe.fingerprint}".encode()).hexdigest()


def _code() -> str:
    return code_digest()


def _digest(code: str, pairs: list[Pair]) -> str:
    """Fingerprint of waveform content, responses, geometry and times, and of the code."""
    return hashlib.sha256(f"{code} {pairs!r}".encode()).hexdigest()


def _require_unchanged(pairs: list[Pair]) -> None:
    """Samples read now must be those whose fingerprint went into the cache key."""
    for path, stamp in {
        s.path: s.stamp for p in pairs for c in p.components for s in c.segments
    }.items():
        if not path.exists():
            raise InputError(f"{path} is gone, or a worker cannot see the data folder.")
        if file_stamp(path) != stamp:
            raise InputError(f"{path} has changed since the folder was read; read it again.")


def _rows(recipe: Recipe, record: Record) -> list[Row]:
    try:
        return recipe.rows(record)
    except Rejected as reason:
        return [{"reason": str(reason)}]


def _measure_pairs(pairs: list[Pair], recipes: list[Recipe]) -> list[dict[str, Block]]:
    """For each recipe, its tables of these pairs."""
    _require_unchanged(pairs)
    decoder = Decoder(pairs)
    rows_by_recipe: list[list[Row]] = [[] for _ in recipes]
    for number, pair in enumerate(pairs):
        try:
            record = build_record(pair, decoder).remembering()
        except Rejected as reason:
            for rows in rows_by_recipe:
                rows.append({"pair": number, "reason": str(reason)})
            continue
        for recipe, rows in zip(recipes, rows_by_recipe):
            rows += [row | {"pair": number} for row in _rows(recipe, record)]
    return [packed(rows) for rows in rows_by_recipe]


def _task(pairs: list[Pair], recipes: list[Recipe]) -> tuple[list[dict[str, Block]], str]:
    """The tables, and the code that made them: a worker may have imported another than ours."""
    return _measure_pairs(pairs, recipes), _code()


def _join(
    blocks: list[Block], offsets: list[int], geometry: Callable[[bytes], pd.DataFrame]
) -> pd.DataFrame:
    """One table, with each row's geometry. ``offsets`` number the blocks' pairs through the set."""
    index = np.concatenate([offset + pairs_of(block) for block, offset in zip(blocks, offsets)])
    return pd.concat([geometry(index.tobytes()), joined(blocks)], axis=1)


def _keep_one_sensor_a_site(rows: pd.DataFrame, dataset: Dataset) -> None:
    """Sensors at one place see the same waves, so only the first choice enters a fit."""
    order = sorted(range(len(dataset.pairs)), key=lambda i: dataset.pairs[i].preference)
    used = rows[usable(rows)]
    rank = pd.Series(np.argsort(order)[used.record], used.index)
    best = rank.groupby([used.event, used.site, used.frequency_hz]).transform("min")
    rows.loc[used.index[rank != best], "reason"] = "second sensor: another at this site is used"


def _exclude(rows: pd.DataFrame, dataset: Dataset) -> None:
    """The user's reason replaces any other. It follows the cache, so nothing is measured anew."""
    if dataset.exclusions.rows:
        reasons = dataset.exclusions.reasons(rows)
        rows["reason"] = rows.reason.mask(reasons != "", reasons).astype("str")


def _choose(rows: pd.DataFrame, dataset: Dataset) -> None:
    """Likewise for the records that `Dataset.keep` passed over."""
    if dataset.not_chosen:
        rows["reason"] = rows.record.map(dataset.not_chosen).fillna(rows.reason).astype("str")


def _collect(
    dataset: Dataset,
    recipe: Recipe,
    parts: list[dict[str, Block]],
    offsets: list[int],
    geometry: Callable[[bytes], pd.DataFrame],
    audit: Audit,
) -> Measurements:
    tables = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        having = [at for at, part in enumerate(parts) if name in part]
        tables[name] = _join(
            [parts[i][name] for i in having], [offsets[i] for i in having], geometry
        )
    for table in tables.values():
        audit.apply(table, recipe.spoilt_by)
        if not isinstance(recipe, Marks | Sketch):
            _choose(table, dataset)
        _exclude(table, dataset)
        if recipe.one_sensor_a_site and dataset.has_shared_sites:
            _keep_one_sensor_a_site(table, dataset)
    tables = recipe.screened(tables)
    frequencies_hz = tuple(band.centre_hz for band in recipe.bands)
    rows = tables.pop("")
    return Measurements(
        recipe.method, recipe.estimator, dataset.evidence, frequencies_hz, rows, tables, recipe
    )


def _from_table(dataset: AmplitudeTable, recipe: Recipe) -> Measurements:
    """The rows of a table of amplitudes, which stand for measurements of S or of Lg."""
    rows = dataset.amplitudes
    if (own := rows.estimator.isin(["", recipe.estimator])).any():
        rows = rows[own]
    served = served_by_tables()
    # The first of them is taken for any table, and the others only for one of their own.
    served = [name for name in served[1:] if (rows.method == name).any()] or served
    rows = rows.drop(columns=["method", "estimator", "network"]).reset_index(drop=True)
    if recipe.method not in served:
        rows["reason"] = "no waveforms: a table of amplitudes serves only the decay of its own wave"
    elif len(served) > 1 and (near_km := getattr(recipe, "min_distance_km", 0)):
        rows = reject(rows, rows.epicentral_km < near_km, f"too near for Lg: under {near_km:g} km")
    _choose(rows, dataset)
    _exclude(rows, dataset)
    frequencies_hz = tuple(sorted(set(rows.frequency_hz[usable(rows)].dropna())))
    return Measurements(
        recipe.method, recipe.estimator, dataset.evidence, frequencies_hz, rows, {}, recipe
    )


def _fill(
    spool: Spool,
    chunks: list[list[Pair]],
    recipes: list[Recipe],
    jobs: int,
    scheduler: str,
    cache: bool,
) -> None:
    """Put in the blocks of each recipe and chunk, from the cache or else from the waveforms."""
    code = _code()
    lacking: dict[int, list[tuple[int, str | None]]] = defaultdict(list)
    for at, chunk in enumerate(chunks):
        digest = _digest(code, chunk) if cache else ""
        for number, recipe in enumerate(recipes):
            key = _key(digest, recipe) if cache else None
            if key and (tables := disk.load("measurements", key)):
                spool.put((number, at), tables)
            else:
                lacking[at].append((number, key))
    tasks = {at: (chunks[at], [recipes[n] for n, _ in todo]) for at, todo in lacking.items()}
    if jobs == -1 and sum(len(chunks[at]) for at in tasks) < _FEWEST_TO_SHARE:
        jobs = 1
    finished = run_tasks(_task, tasks, jobs, scheduler)
    for at, (results, measured_by) in progress(finished, "measuring events", len(tasks)):
        if measured_by != code:
            warnings.warn(_OTHER_CODE, stacklevel=1)
        for (number, key), tables in zip(lacking[at], results):
            if key and measured_by == code:
                disk.store("measurements", key, tables)
            spool.put((number, at), tables)
    if cache and tasks:
        disk.prune()


def measure(
    dataset: Dataset,
    recipes: Sequence[Recipe] | Mapping[Any, Recipe],
    *,
    jobs: int = 1,
    scheduler: str = "",
    cache: bool = True,
) -> Any:
    """Measure every record with every recipe, in one reading of the waveforms.

    Parameters
    ----------
    dataset : Dataset
    recipes : sequence or mapping
        Such as ``[SDecay(), CodaSpectral()]``.
    jobs : int
        Local processes; -1 uses all cores. The tables do not depend on it.
    scheduler : str
        Address of a Dask scheduler whose workers see the data under the same path.
    cache : bool
        Keep measurements on disk, so that a repeated or interrupted run does only what is new.

    Returns
    -------
    list or dict of Measurements
        In the order, or under the keys, of the recipes.

    Examples
    --------
    >>> coda, lg = qlib.measure(qlib.read_data("grsn"), [qlib.CodaSpectral(), qlib.LgDecay()])
    >>> lg
    Decay of Lg: 22 of 24 records usable in some band
    """
    if isinstance(recipes, Mapping):
        listed = list(recipes.values())
        found = measure(dataset, listed, jobs=jobs, scheduler=scheduler, cache=cache)
        return dict(zip(recipes, found))
    if isinstance(dataset, AmplitudeTable):
        return [_from_table(dataset, recipe) for recipe in recipes]
    settled = [recipe.settled(dataset) for recipe in recipes]
    chunks = []
    for _, group in groupby(dataset.pairs, lambda pair: pair.event.name):
        pairs = list(group)
        chunks += [pairs[i : i + _RECORDS_A_TASK] for i in range(0, len(pairs), _RECORDS_A_TASK)]
    offsets = np.cumsum([0, *map(len, chunks)]).tolist()
    ends = [(p.event.latitude, p.event.longitude, p.latitude, p.longitude) for p in dataset.pairs]
    columns = dataset.records[_GEOMETRY].join(pd.DataFrame(ends, columns=ENDS))

    @lru_cache(maxsize=4)  # recipes that have the same rows share these columns
    def geometry(index: bytes) -> pd.DataFrame:
        return columns.take(np.frombuffer(index, int)).reset_index(names="record")

    with SpooledTemporaryFile(_HELD_BYTES) as file:
        spool = Spool(file)

        def collected(number: int, recipe: Recipe, audit: Audit) -> Measurements:
            parts = [spool.get((number, at)) for at in range(len(chunks))]
            return _collect(dataset, recipe, parts, offsets, geometry, audit)

        if "audit" in dataset.memory:
            _fill(spool, chunks, settled, jobs, scheduler, cache)
        else:  # the audit and the report's sketches share this reading of the waveforms
            sketch = Sketch().settled(dataset)
            _fill(spool, chunks, [*settled, Marks(), sketch], jobs, scheduler, cache)
            audit = audit_of(dataset, collected(len(settled), Marks(), Audit()))
            dataset.memory.update(audit=audit, sketches=collected(len(settled) + 1, sketch, audit))
        return [collected(i, recipe, dataset.memory["audit"]) for i, recipe in enumerate(settled)]


def audited(dataset: Dataset) -> Audit:
    """The audit that `measure` applies. A table of amplitudes has none."""
    if dataset.pairs and "audit" not in dataset.memory:
        measure(dataset, [])
    return dataset.memory.get("audit", Audit())


def sketched(dataset: Dataset) -> Measurements:
    """The outlines of the records that the report draws."""
    audited(dataset)
    return dataset.memory["sketches"]


def audit_data(dataset: Dataset) -> pd.DataFrame:
    """Test the gains, units, clocks and origins of a data set against its waveforms.

    `measure` does so too, and leaves a record with a plain fault out of the methods that it would
    spoil. Nothing is mended.

    Parameters
    ----------
    dataset : Dataset

    Returns
    -------
    pandas.DataFrame
        A row a finding: its ``check``, ``event`` and ``station``, the ``finding`` with its likely
        cause, and the ``action`` with its cure. It is empty for sound data.

    Examples
    --------
    >>> len(qlib.audit_data(qlib.read_data("grsn")))
    0
    """
    return audited(dataset).table


def example_record(
    dataset: Dataset, measured: Measurements, distance_km: float = 40
) -> Record | None:
    """A record to show the steps on: usable in the most bands, then nearest this distance.

    Parameters
    ----------
    dataset : Dataset
    measured : Measurements
        Or a result, whose own rejections then count.
    distance_km : float
        The hypocentral distance wanted, in km.

    Returns
    -------
    Record or None
        None if no record is usable.
    """
    if measured.used.empty or not dataset.pairs:
        return None
    picked = measured.used[measured.used.s_from == "pick"]
    candidates = picked if len(picked) else measured.used
    records = candidates.groupby(["event", "station"]).distance_km.agg(rows="size", km="first")
    best = records[records.rows >= 0.9 * records.rows.max()]
    event, station = (best.km - distance_km).abs().fillna(0).idxmin()
    return load_record(dataset, event, station)
