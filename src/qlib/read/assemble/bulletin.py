"""Merge the events of all files into one list, with each earthquake in it once."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import replace
from math import inf, isnan
from posixpath import dirname
from typing import Any, NamedTuple

from qlib.read.assemble.identity import Identity, is_serial
from qlib.read.assemble.precedence import Precedence, Standing
from qlib.read.model import Event, Found, Pick, first_known, separation_km, time_name
from qlib.read.times import after_s

LONGEST_TRAVEL_S = 600.0
_OVERRULED = "Events that two files give with different origins or magnitudes are taken once"


class _Entry(NamedTuple):
    event: Event
    standing: Standing


class Bulletin:
    """Distinct ``events`` in time order, and the one that each listing stands for.

    Two entries of one file are two events. Across files the nearest in time and place are one,
    and the entry of the greatest standing is kept.
    """

    def __init__(self, found: Found) -> None:
        self._precedence = Precedence(found)
        self._identity = Identity(found.picks)
        self._picked_names = {pick.event for pick in found.picks if not pick.in_header}
        files: dict[str, dict[str, _Entry]] = defaultdict(dict)
        for in_header, events in ((False, found.events), (True, found.header_events)):
            for event in events:
                standing = self._precedence.standing(event.source, in_header, event.reviewed)
                files[event.source][repr(event)] = _Entry(event, standing)  # flat tables repeat it
        self._groups: list[list[_Entry]] = []
        self._slots: dict[int, list[int]] = defaultdict(list)
        listings = [list(entries.values()) for entries in files.values()]
        for entries in sorted(listings, key=lambda own: max(map(self._merit, own)), reverse=True):
            self._add_file(entries)
        groups = sorted(map(self._ranked, self._groups), key=lambda group: _values(group[0].event))
        self._listed: dict[tuple[str | None, str], list[Event]] = defaultdict(list)
        self._catalogues: dict[str, list[str]] = {}
        names: dict[str, Event] = {}
        for group in self._corrected(groups):
            event = self._kept([entry.event for entry in group])
            if clash := names.get(event.name):
                event = _renamed(event, clash, names, found)
            names[event.name] = event
            self._catalogues[event.name] = [e.source for e, own in group if own.outside_header]
            for key in {key for e, _ in group for key in _keys(e.source, e.name)}:
                self._listed[key].append(event)
        self.events = sorted(names.values(), key=lambda event: (event.time_s, event.name))
        self._times_s = [event.time_s for event in self.events]

    def _merit(self, entry: _Entry) -> tuple[Any, ...]:
        """Among equals, the entry with picks holds, then the fuller, and last the values decide."""
        event, standing = entry
        return (
            not event.to_the_minute,
            standing.own,
            standing.reviewed,
            standing.outside_header,
            bool(self._identity.picks_of(event)),
            event.name in self._picked_names,
            standing.in_table,
            not isnan(event.depth_km),
            not isnan(event.magnitude),
            _values(event),
        )

    def _ranked(self, group: list[_Entry]) -> list[_Entry]:
        """The best first. A table that repeats a catalogue's name for an event corrects it."""
        names = {e.name for e, own in group if not own.in_table and e.name != time_name(e.time_s)}
        group = [
            _Entry(e, own._replace(own=True) if own.in_table and e.name in names else own)
            for e, own in group
        ]
        return sorted(group, key=self._merit, reverse=True)

    def _add_file(self, entries: list[_Entry]) -> None:
        slots = [int(entry.event.time_s // 70) for entry in entries]  # a minute, and some leeway
        matches = sorted(
            (self._identity.mismatch(self._groups[group][0].event, entry.event), i, group)
            for i, entry in enumerate(entries)
            for step in (-1, 0, 1)
            for group in self._slots.get(slots[i] + step, ())
        )
        placed = set()
        taken = set()
        for mismatch, i, group in matches:
            if mismatch < inf and i not in placed and group not in taken:
                self._groups[group].append(entries[i])
                placed.add(i)
                taken.add(group)
        for i, entry in enumerate(entries):
            if i not in placed:
                self._slots[slots[i]].append(len(self._groups))
                self._groups.append([entry])

    def _corrected(self, groups: list[list[_Entry]]) -> list[list[_Entry]]:
        """Join each group whose origin is a mistake to the nearest better one that corrects it."""
        times_s = [group[0].event.time_s for group in groups]
        joined: dict[int, int] = {}
        for i, group in enumerate(groups):
            entries = [entry.event for entry in group]
            sources = {event.source for event in entries}
            first, stop = (bisect_left(times_s, times_s[i] + s * LONGEST_TRAVEL_S) for s in (-1, 1))
            for j in sorted(range(first, stop), key=lambda j: abs(times_s[j] - times_s[i])):
                (better, standing), *others = groups[j]
                if standing <= group[0].standing or better.to_the_minute:
                    continue
                # The user lists an event that no other file has, and omits that of a header.
                trusted = standing.own and not others and not group[0].standing.outside_header
                apart = sources.isdisjoint(entry.event.source for entry in groups[j])
                if apart and self._identity.corrects(better, entries, trusted):
                    joined[i] = j
                    break
        for i in sorted(joined, key=lambda i: groups[i][0].standing):
            groups[joined[i]] += groups[i]
        return [group for i, group in enumerate(groups) if i not in joined]

    def _kept(self, entries: list[Event]) -> Event:
        """The first entry, with what it lacks taken from the others."""
        kept = replace(
            entries[0],
            depth_km=first_known(*(entry.depth_km for entry in entries)),
            magnitude=first_known(*(entry.magnitude for entry in entries)),
            kind=next((entry.kind for entry in entries if entry.kind), "earthquake"),
        )
        for other in entries[1:]:
            if difference := _difference(kept, other):
                self._precedence.note(_OVERRULED, kept.name, kept.source, other.source, difference)
                break
        return kept

    def catalogues(self, event: Event) -> list[str]:
        """The files that list an event, the best first."""
        return self._catalogues[event.name]

    def event_of(self, pick: Pick) -> Event | None:
        """The event that a pick names, or that the recording in whose header it is follows.

        Names may repeat, so the pick's own file is searched first, then its folder, then all.
        """

        def apart_s(event: Event) -> float:
            time_s = after_s(event.time_s, pick.time_s) if pick.time_of_day else pick.time_s
            return abs(time_s - event.time_s)

        far = None  # the event to which the pick, if it fits none, is an impossible one
        for scope, name in _keys(pick.source, pick.event):
            if event := min(self._listed.get((scope, name), ()), key=apart_s, default=None):
                if apart_s(event) < LONGEST_TRAVEL_S:
                    return event
                if not far and (scope is not None or not is_serial(name)):
                    far = event
        return self.before(pick.time_s) if pick.in_header and not far else far

    def before(self, time_s: float) -> Event | None:
        """The last event whose waves could be arriving at this time."""
        at = bisect_right(self._times_s, time_s)
        recent = at and time_s - self._times_s[at - 1] < LONGEST_TRAVEL_S
        return self.events[at - 1] if recent else None

    def dated(self, pick: Pick) -> Pick:
        """The pick with a full time, if it gave a time of day and names an event."""
        if pick.time_of_day and (event := self.event_of(pick)):
            return replace(pick, time_s=after_s(event.time_s, pick.time_s), time_of_day=False)
        return pick


def _values(event: Event) -> tuple[Any, ...]:
    sizes = (first_known(value, -inf) for value in (event.depth_km, event.magnitude))
    return event.time_s, event.latitude, event.longitude, *sizes, event.name, event.kind


def _keys(source: str, name: str) -> list[tuple[str | None, str]]:
    """A name within its file, its folder and everywhere. Spreadsheets drop leading zeros."""
    name = (name.lstrip("0") or "0") if name.isdigit() else name.lower()
    return [(source, name), (dirname(source), name), (None, name)]


def _difference(kept: Event, other: Event) -> str:
    """What two entries disagree on, beyond rounding."""
    parts = []
    if (apart_s := abs(kept.time_s - other.time_s)) > 0.2:
        parts.append(f"{apart_s:.1f} s apart")
    if (apart_km := separation_km(kept, other)) > 1:
        parts.append(f"{apart_km:.0f} km apart")
    if abs(kept.depth_km - other.depth_km) > 0.5:
        parts.append(f"depth {kept.depth_km:.1f} against {other.depth_km:.1f} km")
    if abs(kept.magnitude - other.magnitude) > 0.06:
        parts.append(f"magnitude {kept.magnitude:.1f} against {other.magnitude:.1f}")
    return "; ".join(parts)


def _renamed(event: Event, clash: Event, names: dict[str, Event], found: Found) -> Event:
    """Another name for an event whose name an earlier one has."""
    made_up = event.name == time_name(event.time_s)
    name = event.name if made_up else f"{event.name}_{time_name(event.time_s)}"
    while name in names:
        name += "b"
    if clash.source == event.source and not made_up:
        what = f"{event.source}: a name is listed twice with different origins, so one is renamed"
        found.remarks.append((what, name))
    return replace(event, name=name)
