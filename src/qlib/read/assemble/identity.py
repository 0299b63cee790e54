"""Whether the entries of two files are one earthquake."""

from bisect import bisect_left
from collections import defaultdict
from itertools import combinations, starmap
from math import inf
from statistics import median

from qlib.read.model import Event, Pick, first_known, plain_phase, separation_km, wave_of

# How far two agencies may differ on one earthquake.
_SAME_S = 8.0
_SAME_KM = 50.0
_SAME_MAGNITUDES = 1.5
_SAME_PICK_S = 1.0
# How far a mistaken origin may lie from the true one, where no picks can tell.
_MISTAKEN_S = 120.0
_MISTAKEN_KM = 10.0
_VP_OVER_VS = 1.73
_VS_KM_S = 3.5


def is_serial(name: str) -> bool:
    """Whether a name is a small number, which any catalogue may use for any event."""
    return name.isdigit() and len(name) < 5


def _named_alike(a: Event, b: Event) -> bool:
    return a.name == b.name and not is_serial(a.name)


class Identity:
    """Compares entries by their origins, their names and their picks."""

    def __init__(self, picks: list[Pick]) -> None:
        dated = [pick for pick in picks if wave_of(pick.phase) and not pick.time_of_day]
        dated.sort(key=lambda pick: pick.time_s)
        self._by_hand = [pick for pick in dated if not pick.automatic]
        self._own: dict[tuple[str, str], dict[tuple[str, str], float]] = defaultdict(dict)
        for pick in dated:
            key = pick.station.upper(), wave_of(pick.phase)
            self._own[pick.source, pick.event].setdefault(key, pick.time_s)

    def picks_of(self, *entries: Event) -> dict[tuple[str, str], float]:
        """The times, by station and wave, that the entries' own files give them."""
        listed = (self._own.get((entry.source, entry.name), {}) for entry in entries)
        return {key: time_s for own in listed for key, time_s in own.items()}

    def _picked_twice(self, a: Event, b: Event) -> bool:
        """Whether a third of the phases were picked twice, about as far apart as the origins."""
        start_s, end_s = sorted((a.time_s, b.time_s))
        first, stop = (
            bisect_left(self._by_hand, time_s, key=lambda pick: pick.time_s)
            for time_s in (start_s, end_s + 60)
        )
        phases = defaultdict(list)
        for pick in self._by_hand[first:stop]:
            if pick.event in ("", a.name, b.name):
                phases[pick.station.upper(), plain_phase(pick.phase)].append(pick)
        leeway_s = _SAME_PICK_S + separation_km(a, b) / _VS_KM_S
        least_s = max(_SAME_PICK_S, end_s - start_s - leeway_s)
        most_s = end_s - start_s + leeway_s

        def of_two_events(early: Pick, late: Pick) -> bool:
            listed_as_one = early.event and (early.source, early.event) == (late.source, late.event)
            return not listed_as_one and least_s < late.time_s - early.time_s < most_s

        twice = [any(starmap(of_two_events, combinations(own, 2))) for own in phases.values()]
        return any(twice) and 3 * sum(twice) >= len(twice)

    def _picks_differ(self, a: Event, b: Event) -> bool:
        ours, theirs = self.picks_of(a), self.picks_of(b)
        if shifts_s := [abs(ours[key] - theirs[key]) for key in ours.keys() & theirs.keys()]:
            return median(shifts_s) > _SAME_PICK_S
        return self._picked_twice(a, b)

    def mismatch(self, a: Event, b: Event) -> float:
        """How unlike two entries are; infinite if they cannot be one earthquake."""
        late_s = b.time_s - a.time_s
        apart_s = max(0, late_s - 60 * a.to_the_minute, -late_s - 60 * b.to_the_minute)
        if apart_s > _SAME_S:
            return inf
        apart_km = separation_km(a, b)
        sizes = first_known(abs(a.magnitude - b.magnitude), 0.0)
        surely_one = _named_alike(a, b) or (apart_s <= 0.5 and apart_km <= 5)
        unlike = apart_km > _SAME_KM or sizes > _SAME_MAGNITUDES
        if not surely_one and (unlike or self._picks_differ(a, b)):
            return inf
        return apart_s / _SAME_S + apart_km / _SAME_KM + sizes / _SAME_MAGNITUDES

    def corrects(self, better: Event, entries: list[Event], trusted: bool) -> bool:
        """Whether ``better`` is the earthquake to which the entries give a wrong origin.

        A shared name decides, else their picks: at each station the origin time is
        P - (S - P) / (Vp/Vs - 1). Without P and S, only a ``trusted`` entry corrects, and only
        at nearly the same time or place.
        """
        listed = entries[0]
        apart_s = abs(better.time_s - listed.time_s)
        apart_km = separation_km(better, listed)
        if _named_alike(better, listed) or (trusted and apart_s <= 0.5):
            return True
        picks_s = self.picks_of(*entries)
        origins_s = [
            p_s - (picks_s[station, "S"] - p_s) / (_VP_OVER_VS - 1)
            for (station, wave), p_s in picks_s.items()
            if wave == "P" and (station, "S") in picks_s
        ]
        if origins_s:
            origin_s = median(origins_s)
            leeway_s = 2 + 0.25 * (median(picks_s.values()) - origin_s)
            fits = abs(better.time_s - origin_s) < leeway_s < abs(listed.time_s - origin_s)
            return fits and apart_km <= _SAME_KM
        sizes = abs(better.magnitude - listed.magnitude)
        alike = apart_s <= _MISTAKEN_S and apart_km <= _MISTAKEN_KM and not sizes > 0.5
        return trusted and alike and better.time_s < min(picks_s.values(), default=inf)
