"""Say what became of every file, station and event, and why a folder has no record."""

from collections import Counter, defaultdict
from math import isnan
from pathlib import Path

from qlib.core.errors import InputError
from qlib.core.rejections import kind_of
from qlib.core.words import counted, listed
from qlib.read.assemble.pairing import Model, Pair
from qlib.read.assemble.sensors import why_unusable
from qlib.read.model import NO_SAC_ORIGIN, Event, Found, own_table, utc_text

_NO_EVENT = "cover no event's arrivals"
_MOST_FILES = 8
_MOST_NOTES = 20


def _capped(lines: list[str], most: int, more: str) -> list[str]:
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"{len(lines) - most} more {more}."]


def _file_notes(found: Found) -> list[str]:
    problems = []
    # Files that were recognised, or that the user made, matter more than strangers.
    for entry in sorted(found.files, key=lambda e: not (e["format"] or own_table(e["file"]))):
        file, problem = entry["file"], entry["problem"]
        if problem:
            problems.append(f"{problem}." if problem.startswith(file) else f"{file}: {problem}.")
    return _capped(problems, _MOST_FILES, "files have problems")


def _remarks(found: Found) -> list[str]:
    items = defaultdict(list)
    for what, item in found.remarks:
        items[what].append(item)
    return [f"{what}: {listed(names)}." for what, names in items.items()]


def require_records(folder: Path, found: Found, events: list[Event], pairs: list[Pair]) -> None:
    """Raise InputError, with the cause and the cure, unless some record can be used."""
    usable = [segment for segment in found.segments if not why_unusable(segment)]
    if not found.segments:
        cause = "it holds no waveforms (miniSEED, SAC, GSE2, ...)"
    elif not usable:
        cause = f"its waveforms {why_unusable(found.segments[0])}"
    elif not events:
        cause = "it holds no events"
        if not any(what == NO_SAC_ORIGIN for what, _ in found.remarks):
            cause += "; add QuakeML or an events.csv"
    elif not pairs:
        first_s = min(s.start_s for s in usable)
        last_s = max(s.end_s for s in usable)
        cause = (
            f"no waveform covers an event's arrivals; the events run from "
            f"{utc_text(events[0].time_s)} to {utc_text(events[-1].time_s)}, and the waveforms "
            f"from {utc_text(first_s)} to {utc_text(last_s)}. Times must be UTC"
        )
    elif all(pair.problem for pair in pairs):
        cause = pairs[0].problem
    else:
        return
    others = [*_file_notes(found), *_remarks(found)[:_MOST_FILES], *found.notes[:_MOST_FILES]]
    raise InputError(" ".join([f"No usable record in {folder}: {cause}.", *others]))


def _unused_waveforms(found: Found, pairs: list[Pair]) -> list[str]:
    """Notes on the channels that enter no record. Their files get the reason too."""
    used = {(s.source, s.seed_id) for p in pairs for c in p.components for s in c.segments}
    held = {(segment.source, segment.seed_id): segment for segment in found.segments}
    in_all = Counter(".".join(seed_id.split(".")[:2]).strip(".") for _, seed_id in held)
    unused: dict[str, Counter[str]] = defaultdict(Counter)
    reasons = {}
    for source, seed_id in sorted(held.keys() - used):
        reasons[source] = why = why_unusable(held[source, seed_id]) or _NO_EVENT
        unused[why][".".join(seed_id.split(".")[:2]).strip(".")] += 1
    sources = {source for source, _ in used}
    for entry in found.files:
        if entry["file"] in reasons and entry["file"] not in sources and not entry["problem"]:
            entry["problem"] = f"not used: its waveforms {reasons[entry['file']]}"
    notes = []
    for why, counts in unused.items():
        worst = sorted(counts, key=lambda station: -counts[station] / in_all[station])
        names = listed((f"{name} ({counts[name]} of {in_all[name]} traces)" for name in worst), 6)
        note = f"Waveforms that {why} are not used: {names}."
        if why == _NO_EVENT:
            note += " Check the clock, and that the catalogue has their events."
        notes.append(note)
    return notes


def _event_notes(events: list[Event], pairs: list[Pair], model: Model) -> list[str]:
    recorded = {pair.event.name: pair.event for pair in pairs}
    notes = []
    if silent := [event.name for event in events if event.name not in recorded]:
        notes.append(f"No waveforms for {counted(len(silent), 'event')}: {listed(silent)}.")
    if count := sum(isnan(event.depth_km) for event in recorded.values()):
        assumed = f"{model.default_depth_km:g} km is assumed"
        notes.append(f"No depth for {counted(count, 'event')}; {assumed}.")
    if count := sum(event.depth_km > 70 for event in recorded.values()):
        notes.append(f"{counted(count, 'event')} below 70 km: the methods assume crustal paths.")
    unpicked = all(pair.p_from == "distance" for pair in pairs)
    if unpicked and all(event.time_s % 60 == 0 for event in events):
        notes.append("Every origin falls on a whole minute: check that the seconds are known.")
    return notes


def _record_notes(pairs: list[Pair]) -> list[str]:
    problems = [pair.problem for pair in pairs]
    problems += [next((c.problem for c in pair.components if c.problem), "") for pair in pairs]
    kinds = defaultdict(list)
    for problem in filter(None, problems):
        # A refuted origin is one message an event; other problems get one example a kind.
        kinds[problem if "its origin" in problem else kind_of(problem)].append(problem)
    notes = [f"{counted(len(alike), 'record')} with {alike[0]}." for alike in kinds.values()]
    return _capped(notes, _MOST_NOTES, "events have such problems")


def notes_on(found: Found, events: list[Event], pairs: list[Pair], model: Model) -> list[str]:
    """What was assumed, left out or not understood."""
    notes = _event_notes(events, pairs, model) + _record_notes(pairs) + _file_notes(found)
    notes += _unused_waveforms(found, pairs)
    recorded = {segment.seed_id.split(".")[1].upper() for segment in found.segments}
    if idle := sorted({place.station.upper() for place in found.places} - recorded):
        notes.append(f"No waveforms for {counted(len(idle), 'listed station')}: {listed(idle)}.")
    notes += _capped(_remarks(found), 2 * _MOST_NOTES, "remarks are not shown")
    return notes + _capped(found.notes, _MOST_NOTES, "notes on files are not shown")
