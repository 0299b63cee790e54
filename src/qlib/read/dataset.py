"""A data folder, read and paired."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, Self

import pandas as pd

from qlib.core.errors import InputError, nearest, require_choice, require_velocity
from qlib.core.rejections import passed_over
from qlib.core.words import counted
from qlib.read.assemble.accounting import notes_on, require_records
from qlib.read.assemble.arrivals import Arrivals
from qlib.read.assemble.bulletin import Bulletin
from qlib.read.assemble.metadata import RAW_UNITS, Metadata
from qlib.read.assemble.pairing import Model, Pair, Pairer
from qlib.read.assemble.places import Places
from qlib.read.assemble.sanity import check_geometry, of_possible_depth
from qlib.read.model import utc_text
from qlib.read.scan import scan
from qlib.read.tables.exclusions import Exclusions
from qlib.read.times import DATE_ORDERS

_PAIR_COLUMNS = (
    "station site latitude longitude epicentral_km distance_km azimuth_deg back_azimuth_deg "
    "p_s s_s p_from s_from start_s end_s rate_hz problem"
)


@dataclass(frozen=True, repr=False)
class Dataset:
    """What a folder holds. Its records are loaded one at a time.

    Attributes
    ----------
    name, evidence, credit : str
        ``evidence`` is "recorded" or "synthetic".
    events, stations, records, files : pandas.DataFrame
        One row an event, a sensor, an event-sensor pair and a file.
    notes : tuple of str
        What was assumed, left out or not understood.
    truth : dict
        A twin's true values; empty for any other data.
    exclusions
        The user's table of records to leave out, which `measure` applies.
    """

    name: str
    evidence: str
    credit: str
    pairs: tuple[Pair, ...]
    files: pd.DataFrame
    notes: tuple[str, ...]
    truth: dict[str, Any] = field(default_factory=dict)
    exclusions: Exclusions = field(default_factory=Exclusions, kw_only=True)
    heed_audit: bool = field(default=True, kw_only=True)
    not_chosen: dict[int, str] = field(default_factory=dict, kw_only=True)  # reasons, by record
    # What later stages found of these very records; `dataclasses.replace` starts it anew.
    memory: dict[str, Any] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def records(self) -> pd.DataFrame:
        names = _PAIR_COLUMNS.split()
        return pd.DataFrame(
            {
                "event": pair.event.name,
                **{name: getattr(pair, name) for name in names},
                "magnitude": pair.event.magnitude,
                "type": pair.event.kind,
                "components": "".join(c.code for c in pair.components),
                "response": all(c.response for c in pair.components),
            }
            for pair in self.pairs
        )

    @cached_property
    def has_shared_sites(self) -> bool:
        """Whether two sensors at one place recorded the same event."""
        return bool(self.records.duplicated(["event", "site"]).any())

    @cached_property
    def offered(self) -> pd.DataFrame:
        """The records that the user has chosen, and not excluded as a whole."""
        records = self.records.drop(list(self.not_chosen))
        return records[self.exclusions.reasons(records) == ""]

    def keep(self, which: Any, reason: str = "") -> Self:
        """Choose records, once for every method. `measure` rejects the others with this reason.

        Parameters
        ----------
        which : str or sequence of bool
            A pandas query on ``records``, such as "magnitude >= 2", or a mask of them.
        reason : str
            Why the others are left out, for the report.

        Returns
        -------
        Dataset
            A copy. Its ``records`` are still all, and ``offered`` has those that are chosen.

        Examples
        --------
        >>> len(qlib.read_data("grsn").keep("distance_km < 300", "too far").offered)
        11
        """
        reasons = passed_over(self.records, which, reason)
        chosen = replace(self, not_chosen=reasons[reasons != ""].to_dict() | self.not_chosen)
        if len(chosen.not_chosen) == len(reasons):
            raise InputError(f"All {len(reasons)} records are {chosen.not_chosen[0]}.")
        object.__setattr__(chosen, "memory", self.memory)  # the audit still sees every record
        return chosen

    def _choices(self) -> list[str]:
        """A sentence for each reason that `keep` was given."""
        counts = Counter(self.not_chosen.values())
        return [f"{counted(n, 'record')} {reason}." for reason, n in counts.items()]

    @cached_property
    def events(self) -> pd.DataFrame:
        counts = Counter(pair.event.name for pair in self.pairs)
        columns = "event origin_time latitude longitude depth_km magnitude type records"
        rows = [
            (e.name, utc_text(e.time_s), e.latitude, e.longitude, e.depth_km, e.magnitude, e.kind)
            + (counts[e.name],)
            for e in {pair.event.name: pair.event for pair in self.pairs}.values()
        ]
        return pd.DataFrame(rows, columns=columns.split())

    @cached_property
    def stations(self) -> pd.DataFrame:
        return self.records.groupby("station", as_index=False).agg(
            latitude=("latitude", "first"),
            longitude=("longitude", "first"),
            rate_hz=("rate_hz", "max"),
            response=("response", "all"),
            records=("event", "size"),
        )

    def station(self, code: str) -> str:
        """The full label of a station given as NET.STA or STA, in any letter case."""
        return find_station(code, list(self.stations.station))

    def summary(self) -> list[str]:
        """A few sentences on what was found, then the notes."""
        records = self.records
        sources = self.records.s_from.value_counts()
        text = (
            f"{self.name} ({self.evidence}): {counted(len(records), 'record')} of "
            f"{counted(len(self.events), 'event')} at {counted(len(self.stations), 'sensor')}; "
            f"{records.response.sum()} with a response."
        )
        if records.distance_km.notna().any():
            text += (
                f" Distances {records.distance_km.min():.0f}-{records.distance_km.max():.0f} km."
            )
        times = ", ".join(f"{count} from {source}" for source, count in sorted(sources.items()))
        return [text, f"S times: {times}.", self.credit, *self.notes, *self._choices()]

    def __repr__(self) -> str:
        return "\n".join(self.summary())

    def _repr_html_(self) -> str:
        lines = "".join(f"<li>{escape(line)}</li>" for line in self.summary())
        return f'<ul class="tex2jax_ignore mathjax_ignore">{lines}</ul>'


def find_station(code: str, labels: list[str]) -> str:
    """Match a user's station code with one label."""
    wanted = code.strip().upper()
    matches = [label for label in labels if label.upper() == wanted]
    matches = matches or [label for label in labels if f".{wanted}." in f".{label.upper()}."]
    if len(matches) != 1:
        hint = f"It could be {' or '.join(matches)}." if matches else nearest(wanted, labels)
        raise InputError(f"No single station is called {code!r}. {hint}")
    return matches[0]


def read_folder(
    folder: Path,
    model: Model,
    units: str = "auto",
    date_order: str = "auto",
    only: tuple[str, ...] = (),
) -> Dataset:
    """Read a folder's metadata and pair its events with its waveforms."""
    require_velocity(vp_km_s=model.vp_km_s, vs_km_s=model.vs_km_s)
    require_choice("date_order", date_order, DATE_ORDERS)
    if model.vp_km_s <= model.vs_km_s:
        raise InputError(f"vp_km_s ({model.vp_km_s}) must exceed vs_km_s ({model.vs_km_s}).")
    found = scan(folder, date_order, only)
    bulletin = Bulletin(found)
    places = Places(found)
    events = of_possible_depth(bulletin.events, found)
    arrivals = Arrivals(found, bulletin, places)
    pairer = Pairer(places, Metadata(found, units), arrivals, model)
    if events and found.segments:
        check_geometry(events, found, places, arrivals)
    pairs = pairer.pairs(events, found.segments)
    require_records(folder, found, events, pairs)
    on_picks = arrivals.account(pairer.used_picks)
    notes = notes_on(found, events, pairs, model) + on_picks
    if units not in RAW_UNITS:
        notes.append(f"Samples are taken as ground motion in {units}; no response is applied.")
    networks = sorted({segment.seed_id.split(".")[0] for segment in found.segments} - {""})
    return Dataset(
        folder.resolve().name,
        "synthetic" if found.synthetic else "recorded",
        f"Networks: {', '.join(networks) or 'not named'}.",
        tuple(pairs),
        pd.DataFrame(found.files),
        tuple(notes),
    )
