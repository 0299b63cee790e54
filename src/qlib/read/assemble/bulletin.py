"""Merge the events of all files into one list, with each earthquake in it once."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import replace
from itertools import groupby
from math import inf
from statistics import median

from qlib.base.errors import InputError
from qlib.read.model import Event, Found, Pick, first_known, separation_km, time_name, utc_text
from qlib.read.times import after_s

# How far two agencies may differ on one earthquake.
_SAME_S = 8.0
_SAME_KM = 50.0
_SAME_MAGNITUDES = 1.5
_SAME_PICK_S = 1.0
_LONGEST_TRAVEL_S = 600.0
_Key = tuple[str, str]  # the file and the name under which an event is listed


class Bulletin:
    """Distinct ``events`` in time order, and the one that each listing stands for.

    Two entries of one file are two events. Across files the nearest in time and place are one,
    and the entry kept is a catalogue's before a header's, then the one with picks, then the first.
    """

    def __init__(self, found: Found) -> None:
        self._picks: dict[_Key, dict[tuple[str, str], float]] = defaultdict(dict)
        for pick in found.picks:
            self._picks[pick.source, pick.event][pick.station, pick.phase[:1]] = pick.time_s
        self._picked_names = {pick.event for pick in found.picks if not pick.in_header}
        self._groups: list[list[tuple[bool, Event]]] = []
        self._slots: dict[int, list[int]] = defaultdict(list)
        for in_header, events in ((False, found.events), (True, found.header_events)):
            for _, entries in groupby(events, lambda event: event.source):
                self._add_file(list(dict.fromkeys(entries)), in_header)
        self._aliases: dict[_Key, Event] = {}
        names: dict[str, Event] = {}
        for group in self._groups:
            event = self._kept(group, found)
            if clash := names.get(event.name):
                event = _renamed(event, clash, names)
            names[event.name] = event
            self._aliases |= {(entry.source, entry.name): event for _, entry in group}
        self.events = sorted(names.values(), key=lambda event: (event.time_s, event.name))
        self._times_s = [event.time_s for event in self.events]
        self._by_name = {name.lower(): event for (_, name), event in self._aliases.items()}
        self._by_number = {n.lstrip("0"): e for n, e in self._by_name.items() if n.isdigit()}

    def _mismatch(self, a: Event, b: Event) -> float:
        """How unlike two entries are; infinite if they cannot be one earthquake."""
        late_s = b.time_s - a.time_s
        apart_s = max(0, late_s - 60 * a.to_the_minute, -late_s - 60 * b.to_the_minute)
        if apart_s > _SAME_S or (apart_km := separation_km(a, b)) > _SAME_KM:
            return inf
        sizes = first_known(abs(a.magnitude - b.magnitude), 0.0)
        ours, theirs = (self._picks.get((e.source, e.name), {}) for e in (a, b))
        shifts_s = [abs(ours[key] - theirs[key]) for key in ours.keys() & theirs.keys()]
        unlike = sizes > _SAME_MAGNITUDES or median(shifts_s or [0]) > _SAME_PICK_S
        if unlike and a.name != b.name and (apart_s > 0.5 or apart_km > 5):
            return inf
        return apart_s / _SAME_S + apart_km / _SAME_KM + sizes / _SAME_MAGNITUDES

    def _add_file(self, entries: list[Event], in_header: bool) -> None:
        matches = sorted(
            (self._mismatch(self._groups[group][0][1], entry), i, group)
            for i, entry in enumerate(entries)
            for step in (-1, 0, 1)
            for group in self._slots.get(int(entry.time_s // 70) + step, ())
        )
        placed = set()
        taken = set()
        for mismatch, i, group in matches:
            if mismatch < inf and i not in placed and group not in taken:
                self._groups[group].append((in_header, entries[i]))
                placed.add(i)
                taken.add(group)
        for i, entry in enumerate(entries):
            if i not in placed:
                self._slots[int(entry.time_s // 70)].append(len(self._groups))
                self._groups.append([(in_header, entry)])

    def _kept(self, group: list[tuple[bool, Event]], found: Found) -> Event:
        def rank(item: tuple[bool, Event]) -> tuple[bool, ...]:
            in_header, entry = item
            has_own = (entry.source, entry.name) in self._picks
            return entry.to_the_minute, in_header, not has_own, entry.name not in self._picked_names

        kept, *others = (entry for _, entry in sorted(group, key=rank))
        for other in others:
            if abs(other.time_s - kept.time_s) > 0.5 or separation_km(kept, other) > 1:
                what = "Events that two files give with different origins are taken once"
                found.remarks.append((what, f"{kept.name} from {kept.source}, not {other.source}"))
                break
        return replace(kept, magnitude=first_known(*(e.magnitude for e in (kept, *others))))

    def event_of(self, pick: Pick) -> Event | None:
        """The event that a pick names, or that the recording in whose header it is follows."""
        name = pick.event.lower()
        event = self._aliases.get((pick.source, pick.event)) or self._by_name.get(name)
        if name.isdigit():  # spreadsheets drop leading zeros
            event = event or self._by_number.get(name.lstrip("0"))
        return self.before(pick.time_s) if pick.in_header and not event else event

    def before(self, time_s: float) -> Event | None:
        """The last event whose waves could be arriving at this time."""
        at = bisect_right(self._times_s, time_s)
        recent = at and time_s - self._times_s[at - 1] < _LONGEST_TRAVEL_S
        return self.events[at - 1] if recent else None

    def dated(self, pick: Pick) -> Pick:
        """The pick with a full time, if it gave a time of day and names an event."""
        if pick.time_of_day and (event := self.event_of(pick)):
            return replace(pick, time_s=after_s(event.time_s, pick.time_s), time_of_day=False)
        return pick


def _renamed(event: Event, clash: Event, names: dict[str, Event]) -> Event:
    """Another name for an event whose name is taken, unless one of the two must be a mistake."""
    made_up = event.name == time_name(event.time_s)
    if not made_up and (clash.source == event.source or abs(clash.time_s - event.time_s) < 2):
        raise InputError(
            f"Event {event.name} is listed twice with different origins, in {clash.source} "
            f"({utc_text(clash.time_s)}, {clash.latitude:g}, {clash.longitude:g}) and in "
            f"{event.source} ({utc_text(event.time_s)}, {event.latitude:g}, "
            f"{event.longitude:g}). Remove or rename one."
        )
    name = event.name if made_up else f"{event.name}_{time_name(event.time_s)}"
    while name in names:
        name += "b"
    return replace(event, name=name)
