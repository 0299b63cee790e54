"""A table of amplitudes in place of a folder of waveforms."""

from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd

from qlib.base.errors import InputError, require_choice
from qlib.base.paths import file_digest
from qlib.base.words import counted
from qlib.read.dataset import Dataset
from qlib.read.tables.headings import NAMES_OF
from qlib.read.tables.sheets import read_named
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
}
_TEXTS = NAMES_OF | {name: name for name in ("site", "method", "estimator", "component")}
_NEEDED = ("event", "station", "distance_km", "frequency_hz", "amplitude")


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
        ]


def _chosen(columns: str) -> tuple[dict[str, str], float]:
    """The headings that a user names, and the frequency if one number stands for a whole column."""
    chosen = {}
    for part in filter(str.strip, columns.split(",")):
        name, _, heading = map(str.strip, part.partition("="))
        require_choice("A name in columns", name, _NUMBERS | _TEXTS)
        chosen[name] = heading
    try:
        frequency_hz = number(chosen.get("frequency_hz", ""))
    except ValueError:
        return chosen, nan
    return {name: h for name, h in chosen.items() if name != "frequency_hz"}, frequency_hz


def read_amplitudes(path: Path, columns: str = "") -> AmplitudeTable:
    """Read amplitudes by event, station and frequency. Of a run's table, those of S decay."""
    chosen, frequency_hz = _chosen(columns)
    needed = [name for name in _NEEDED if name != "frequency_hz" or np.isnan(frequency_hz)]
    try:
        sheet = read_named(path, _NUMBERS | _TEXTS, needed, chosen)
    except InputError as error:
        message = str(error)
        if "heading" in message:
            message += ' Name its columns, as in columns="amplitude=Amp, frequency_hz=3".'
        raise InputError(message) from None
    rows = []
    for line, row in sheet.rows:
        values: dict[str, str | float] = {name: row.get(name, "") for name in _TEXTS}
        for name in _NUMBERS:
            try:
                values[name] = number(row.get(name, ""))
            except ValueError as error:
                if name in needed:
                    raise InputError(f"{sheet.source}, line {line}: {error}.") from None
                values[name] = nan
        if values["method"] in ("", "s_decay"):
            rows.append(values)
    if not rows:
        raise InputError(f"{path} holds no amplitudes of direct S.")
    table = pd.DataFrame(rows)
    named = table.station.str.contains(".", regex=False) | (table.network == "")
    table["station"] = table.station.where(named, table.network + "." + table.station)
    table["site"] = table.site.where(table.site != "", table.station)
    table["epicentral_km"] = table.epicentral_km.fillna(table.distance_km)
    if "frequency_hz" not in needed:
        table["frequency_hz"] = frequency_hz
    sound = (table[["distance_km", "frequency_hz", "amplitude"]] > 0).all(axis=1)
    sound &= ~(table.event.str.lower().isin(MISSING) | (table.station == ""))
    reason = (
        "bad row: it needs an event, a station, and a positive distance, frequency and amplitude"
    )
    table["reason"] = np.where(sound, "", reason)
    table = table.assign(record=table.groupby(["event", "station"]).ngroup(), type="earthquake")
    notes = [f"Columns not used: {', '.join(sheet.unused)}."] if sheet.unused else []
    if table.distance_km.median() > 2000:
        raise InputError(f"The distances in {path} look like metres; give them in km.")
    entry = {"file": path.name, "kind": "amplitudes", "format": "TABLE", "problem": ""}
    files = pd.DataFrame([entry | {"sha256": file_digest(path)}])
    credit = f"Amplitudes from {path.name}."
    return AmplitudeTable(path.stem, "recorded", credit, (), files, tuple(notes), {}, table)
