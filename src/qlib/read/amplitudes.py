"""A table of amplitudes in place of a folder of waveforms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib.core.errors import InputError, require_choice
from qlib.core.methods import served_by_tables
from qlib.core.paths import file_digest
from qlib.core.sphere import ENDS, arc_km, ends_of
from qlib.core.words import counted, listed
from qlib.read.dataset import Dataset
from qlib.read.tables.headings import NAMES_OF
from qlib.read.tables.sheets import read_long, read_named
from qlib.read.text import MISSING, number

_NUMBERS = {
    "distance_km": (
        "distancekm hypocentraldistancekm hypocentraldistance rhypkm rhyp rhypo distance dist"
    ),
    "frequency_hz": "frequencyhz frequency freqhz freq fhz f",
    "amplitude": "amplitude amp fas spectralamplitude",
    "epicentral_km": "epicentralkm epicentraldistancekm repi",
    "magnitude": "magnitude mag mw ml",
    "back_azimuth_deg": "backazimuthdeg backazimuth baz",
    "event_latitude": "eventlatitude eventlat evlat evla eqlat elat sourcelatitude",
    "event_longitude": "eventlongitude eventlon evlon evlo eqlon elon sourcelongitude",
    "station_latitude": "stationlatitude stationlat stalat stlat stla slat",
    "station_longitude": "stationlongitude stationlon stalon stlon stlo slon",
    "low_hz": "lowhz fmin flow",
    "high_hz": "highhz fmax fhigh",
}
_TEXTS = NAMES_OF | {name: name for name in ("site", "method", "estimator", "component")}
_NEEDED = ("event", "station", "amplitude")
_LONG_BYTES = 5_000_000
_ADVICE = (
    'Name its columns, as in columns="amplitude=Amp, frequency_hz=3"; or, if it has no headings, '
    'list them in order, as in columns="event, station, -, distance_km, amplitude".'
)


@dataclass(frozen=True, repr=False)
class AmplitudeTable(Dataset):
    """A data set that has ``amplitudes``, one row a record and band, and no waveforms."""

    amplitudes: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def records(self) -> pd.DataFrame:
        records = self.amplitudes.drop_duplicates("record").sort_values("record", ignore_index=True)
        columns = "event station site distance_km epicentral_km back_azimuth_deg magnitude type"
        unknown = dict.fromkeys(("latitude", "longitude", "rate_hz"), nan)
        return records[columns.split()].assign(**unknown, response=True, problem="")

    @cached_property
    def events(self) -> pd.DataFrame:
        events = self.records.groupby("event", as_index=False).agg(
            magnitude=("magnitude", "first"), type=("type", "first"), records=("station", "size")
        )
        return events.assign(latitude=nan, longitude=nan)

    def summary(self) -> list[str]:
        distance_km = self.records.distance_km
        return [
            f"{self.name} ({self.evidence}): {counted(len(self.records), 'record')} of "
            f"{counted(len(self.events), 'event')} at {counted(len(self.stations), 'station')}. "
            f"Distances {distance_km.min():.0f}-{distance_km.max():.0f} km.",
            "The amplitudes are taken as the table gives them, with no check of noise or of flaws.",
            self.credit,
            *self.notes,
            *self._choices(),
        ]


def _chosen(columns: str) -> tuple[list[str], dict[str, str], float]:
    """The columns in order, or the headings that a user names; and a frequency for all rows."""
    names, chosen = [], {}
    for part in filter(str.strip, columns.split(",")):
        name, named, heading = map(str.strip, part.partition("="))
        require_choice("A name in columns", name, [*_NUMBERS, *_TEXTS, "-"])
        if named:
            chosen[name] = heading
        else:
            names.append(name)
    try:
        frequency_hz = number(chosen.get("frequency_hz", ""))
    except ValueError:
        return names, chosen, nan
    return names, {name: h for name, h in chosen.items() if name != "frequency_hz"}, frequency_hz


def _by_cell(path: Path, chosen: dict[str, str], notes: list[str]) -> pd.DataFrame:
    """The columns that a short table has, read as tolerantly as any other table."""
    try:
        sheet = read_named(path, _NUMBERS | _TEXTS, _NEEDED, chosen)
    except InputError as error:
        raise InputError(f"{error} {_ADVICE}" if "heading" in str(error) else str(error)) from None
    notes += [f"Columns not used: {', '.join(sheet.unused)}."] if sheet.unused else []
    rows: list[dict[str, Any]] = []
    for line, row in sheet.rows:
        rows.append(dict(row))
        for name in row.keys() & _NUMBERS.keys():
            try:
                rows[-1][name] = number(row[name])
            except ValueError as error:
                if name in ("distance_km", "frequency_hz", "amplitude"):
                    raise InputError(f"{sheet.source}, line {line}: {error}.") from None
                rows[-1][name] = nan
    return pd.DataFrame(rows, columns=list(sheet.heading.columns))


def _one_file(path: Path, columns: str, several: bool, notes: list[str]) -> pd.DataFrame:
    names, chosen, frequency_hz = _chosen(columns)
    if names or (path.stat().st_size > _LONG_BYTES and path.suffix.lower() != ".xlsx"):
        table = read_long(path, names, _NUMBERS | _TEXTS, chosen, list(_TEXTS))
    else:
        table = _by_cell(path, chosen, notes)
    if "distance_km" not in table and "epicentral_km" in table:
        table["distance_km"] = table.epicentral_km
    elif "distance_km" not in table and set(ENDS) <= set(table):
        table["distance_km"] = arc_km(*ends_of(table))
    if missing := [name for name in (*_NEEDED, "distance_km") if name not in table]:
        raise InputError(f"{path} cannot be read: it lacks the heading {missing[0]}. {_ADVICE}")
    if not np.isnan(frequency_hz):
        table["frequency_hz"] = frequency_hz
    elif "frequency_hz" not in table and {"low_hz", "high_hz"} <= set(table):
        table["frequency_hz"] = (table.low_hz + table.high_hz) / 2
    elif "frequency_hz" not in table and several:
        if not (in_name := re.search(r"(\d+(?:\.\d+)?)[ _-]?(hz)?$", path.stem, re.I)):
            raise InputError(f"{path} has no frequency, in a column or at the end of its name.")
        table["frequency_hz"] = float(in_name[1])
        notes.append(f"The frequency of {path.name} is taken from its name: {in_name[1]} Hz.")
    return table


def read_amplitudes(
    paths: Sequence[Path], columns: str = "", needs_frequency: bool = True
) -> AmplitudeTable:
    """Read amplitudes by event, station and frequency. Of a run's table, those of S or Lg decay."""
    notes: list[str] = []
    table = pd.concat(
        [_one_file(p, columns, len(paths) > 1, notes) for p in paths], ignore_index=True
    )
    has_frequency = "frequency_hz" in table
    if needs_frequency and not has_frequency:
        raise InputError(f"{paths[0]} cannot be read: it lacks the heading frequency_hz. {_ADVICE}")
    table = table.reindex(columns=[*_TEXTS, *_NUMBERS]).drop(columns=["low_hz", "high_hz"])
    table[list(_TEXTS)] = table[list(_TEXTS)].astype("str").fillna("")
    wanted = next((name for name in served_by_tables() if table.method.isin(["", name]).any()), "")
    table = table[table.method.isin(["", wanted])].reset_index(drop=True)
    if table.empty:
        raise InputError(f"{paths[0]} holds no amplitudes of direct S or of Lg.")
    named = table.station.str.contains(".", regex=False) | (table.network == "")
    table["station"] = table.station.where(named, table.network + "." + table.station)
    table["site"] = table.site.where(table.site != "", table.station)
    table["epicentral_km"] = table.epicentral_km.fillna(table.distance_km)
    sound = (
        (table.distance_km > 0)
        & (table.amplitude > 0)
        & ((table.frequency_hz > 0) | (not has_frequency))
    )
    sound &= ~(table.event.str.lower().isin(MISSING) | (table.station == ""))
    reason = (
        "bad row: it needs an event, a station, and a positive distance, frequency and amplitude"
    )
    table["reason"] = pd.Series("", table.index, "str").where(sound, reason)
    table = table.assign(record=table.groupby(["event", "station"]).ngroup(), type="earthquake")
    if table.distance_km.median() > 2000:
        raise InputError(f"The distances in {paths[0]} look like metres; give them in km.")
    entry = {"kind": "amplitudes", "format": "TABLE", "problem": ""}
    files = pd.DataFrame([{"file": p.name, **entry, "sha256": file_digest(p)} for p in paths])
    credit = f"Amplitudes from {listed(path.name for path in paths)}."
    notes = list(dict.fromkeys(notes))
    return AmplitudeTable(paths[0].stem, "recorded", credit, (), files, tuple(notes), {}, table)
