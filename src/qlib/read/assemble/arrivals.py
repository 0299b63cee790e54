"""Choose each record's P and S picks, and test them against the origin."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from math import inf, isnan, nan
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qlib.read.assemble.bulletin import LONGEST_TRAVEL_S, Bulletin
from qlib.read.assemble.places import SAME_PLACE_KM, Places
from qlib.read.assemble.precedence import Precedence
from qlib.read.model import PHASES, SWITCHED_OFF, Event, Found, Pick, plain_phase, separation_km

# Fastest speed (km/s), seconds allowed before it, slowest speed, seconds allowed after it. A pick
# that no second pick vouches for must fit narrowly enough to tell P from S.
_WIDE = {"P": (9.0, 3.0, 4.0, 4.0), "S": (5.2, 3.0, 2.2, 4.0)}
_NARROW = {"P": (8.5, 2.0, 4.5, 2.0), "S": (4.8, 0.6, 2.5, 3.0)}
_USUAL_KM_S = {"P": 6.0, "S": 3.5}
_NEAR_S = 30.0  # a pick without an event, this near to an arrival, was probably meant for it
_VP_OVER_VS = (1.56, 2.05)
_LOCAL_S = 18.0  # of S - P; beyond it P is a head wave, and as if faster
_ORIGIN_ERROR_S = 2.0
_SAME_PICK_S = 0.05
_OVERRULED = "Picks that two files give at different times are taken once"


class Picked(NamedTuple):
    """Travel times by wave and the picks behind them. ``stray`` picks were near, but none fits."""

    times_s: dict[str, float]
    picks: tuple[Pick, ...] = ()
    stray: bool = False


def _fits(
    wave: str, time_s: float, distance_km: float, limits: Mapping[str, tuple[float, ...]]
) -> bool:
    fast, early_s, slow, late_s = limits[wave]
    return max(0, distance_km / fast - early_s) < time_s < distance_km / slow + late_s


class Arrivals:
    """The picks of all files by event and station. Those that name no event are found by time."""

    def __init__(self, found: Found, bulletin: Bulletin, places: Places) -> None:
        self._bulletin = bulletin
        self._places = places
        self._precedence = Precedence(found)
        self._networks: dict[str, set[str]] = defaultdict(set)
        in_file = defaultdict(set)
        for name, seed_id in {(segment.name, segment.seed_id) for segment in found.segments}:
            network, station = seed_id.upper().split(".")[:2]
            self._networks[station].add(network)
            in_file[name.lower()].add(station)
        self._named: dict[tuple[str, str, str], list[Pick]] = defaultdict(list)
        self._loose: dict[tuple[str, str], list[Pick]] = defaultdict(list)
        self._unused = Counter(found.unused_picks)
        self._offered: set[Pick] = set()
        self._meant: dict[tuple[str, str], list[str]] = {}
        self._rivals: dict[tuple[str, ...], tuple[Pick, list[Pick]]] = {}  # kept, and other files'
        copies = defaultdict(list)  # each component's header, and each bulletin, repeats a pick
        for pick in map(bulletin.dated, found.picks):
            held = in_file.get(pick.waveform_file.rsplit("/", 1)[-1].lower(), ())
            station = next(iter(held)) if len(held) == 1 else pick.station.upper()
            pick = replace(pick, station=station, phase=plain_phase(pick.phase))
            event = bulletin.event_of(pick)
            copies[event, pick.network, station, pick.phase, round(pick.time_s, 3)].append(pick)
        for (event, *_), picks in copies.items():
            self._file(max(picks, key=lambda pick: self._standing(pick, event)), event, found)
        for picks in self._loose.values():
            picks.sort(key=lambda pick: pick.time_s)

    def _standing(self, pick: Pick, event: Event | None) -> tuple[int, ...]:
        """The user's own, an analyst's, one that names its event, that of the better catalogue."""
        own, reviewed, *rest = self._precedence.standing(
            pick.source, pick.in_header, not pick.automatic, pick.network
        )
        catalogues = self._bulletin.catalogues(event) if event else []
        place = catalogues.index(pick.source) if pick.source in catalogues else len(catalogues)
        # A picker's output may be called picks.csv too.
        return own and reviewed, reviewed, event is not None, -place, *rest

    def _networks_meant(self, pick: Pick) -> list[str]:
        """The networks with waveforms of a pick's station: its own, or all if they are one site."""
        own = pick.network.upper()
        recorded = sorted(self._networks.get(pick.station, ()))
        if own in recorded:
            return [network for network in recorded if network in (own, "")]
        if (own, pick.station) not in self._meant:
            places = [p for n in recorded if (p := self._places.find(n, pick.station, pick.time_s))]
            listed = self._places.find(own, pick.station, pick.time_s) if own else None
            if listed and listed.network:  # an entry without one says nothing of that network
                places.append(listed)
            apart = any(separation_km(places[0], place) > SAME_PLACE_KM for place in places)
            self._meant[own, pick.station] = [] if apart else recorded
        return self._meant[own, pick.station]

    def _file(self, pick: Pick, event: Event | None, found: Found) -> None:
        if pick.phase == SWITCHED_OFF:
            self._unused[SWITCHED_OFF] += 1
        elif pick.phase not in PHASES:
            self._unused[f"of phase {pick.phase or '(none)'}"] += 1
        elif event is None and (pick.time_of_day or pick.in_header):
            self._unused["of events that are in no catalogue"] += 1
        elif pick.station not in self._networks:
            self._unused["at stations without waveforms"] += 1
        elif not (networks := self._networks_meant(pick)):
            self._unused["under a station code that several places have"] += 1
        else:
            self._offered.add(pick)
            for network in networks:
                if event:
                    self._named[event.name, network, pick.station].append(pick)
                else:
                    self._loose[network, pick.station].append(pick)
                if pick.network and network not in ("", pick.network.upper()):
                    what = "Picks under another network are taken for the only station of that code"
                    found.remarks.append((what, f"{pick.network}.{pick.station}"))

    def _near(self, event: Event, network: str, station: str, distance_km: float) -> list[Pick]:
        loose = self._loose.get((network, station), [])
        span_s = (distance_km / 8 - _NEAR_S, distance_km / 2.5 + _NEAR_S)
        first, stop = (
            bisect_left(loose, event.time_s + t, key=lambda pick: pick.time_s)
            for t in ((0, 600) if isnan(distance_km) else span_s)
        )
        if isnan(distance_km):
            return [p for p in loose[first:stop] if self._bulletin.before(p.time_s) == event]
        return loose[first:stop]

    def choose(self, event: Event, network: str, station: str, distance_km: float = nan) -> Picked:
        """One P and one S: of the greatest standing, then the best phase, then the surest."""
        codes = network.upper(), station.upper()
        named = self._named.get((event.name, *codes), [])
        near = self._near(event, *codes, distance_km)
        offers = defaultdict(list)
        for loose, pick in [(False, pick) for pick in named] + [(True, pick) for pick in near]:
            wave, rank = PHASES[pick.phase]
            time_s = pick.time_s - event.time_s
            fits = isnan(distance_km) or _fits(wave, time_s, distance_km, _NARROW)
            if loose and not fits:
                continue
            # Of an analyst's Pn and Pg the first is wanted; of a picker's, the likeliest.
            guess = (loose or pick.automatic) and not isnan(distance_km)
            order = abs(time_s - distance_km / _USUAL_KM_S[wave]) if guess else time_s
            standing = self._standing(pick, None if loose else event)
            merit = abs(time_s) < LONGEST_TRAVEL_S, standing, -rank, fits, pick.score, -order
            offers[wave].append((merit, pick))
        best = {}
        for wave, offered in offers.items():
            kept, *others = (pick for _, pick in sorted(offered, key=itemgetter(0), reverse=True))
            rivals = [pick for pick in others if pick.source != kept.source]
            self._rivals[event.name, *codes, wave] = kept, rivals
            best[wave] = kept
        times_s = {wave: round(pick.time_s - event.time_s, 5) for wave, pick in best.items()}
        return Picked(times_s, tuple(best.values()), bool(near) and not best)

    def account(self, used: set[Pick]) -> list[str]:
        """A sentence that counts the picks not used, by reason. Overruled ones are noted too."""
        overruled = set()
        for (name, _, station, wave), (kept, rivals) in sorted(self._rivals.items()):
            for rival in rivals if kept in used else ():
                overruled.add(rival)
                if (apart_s := abs(kept.time_s - rival.time_s)) > _SAME_PICK_S:
                    item = f"{wave} of {name} at {station}"
                    difference = f"{apart_s:.2f} s apart"
                    self._precedence.note(_OVERRULED, item, kept.source, rival.source, difference)
        unused = self._unused.copy()
        taken = {(self._bulletin.event_of(p), p.station, PHASES[p.phase][0]) for p in used}
        for pick in self._offered - used:
            event = self._bulletin.event_of(pick)
            repeats = event and (event, pick.station, PHASES[pick.phase][0]) in taken
            if repeats or pick in overruled:
                unused["that repeat a better pick of the same wave"] += 1
            elif event is None:
                unused["that name no catalogued event and fit no record"] += 1
            else:
                unused["of events that their station did not record"] += 1
        counts = "; ".join(f"{count} {why}" for why, count in sorted(unused.items()))
        return [f"Picks not used: {counts}."] if counts else []


def why_impossible(times_s: dict[str, float], distance_km: float, has_depth: bool) -> str:
    """Why no crustal waves could have these travel times; empty if they could."""
    if times_s.get("S", inf) <= times_s.get("P", -inf):
        return "S is not after P"
    if min(times_s.values(), default=1) <= 0:
        return "a pick precedes the origin"
    if len(times_s) == 2:
        p_s = times_s["P"]
        lag_s = times_s["S"] - times_s["P"]
        least_s, most_s = (lag_s / (ratio - 1) for ratio in _VP_OVER_VS[::-1])
        least_s *= 1 if lag_s < _LOCAL_S else 0.7
        if not least_s - _ORIGIN_ERROR_S < p_s < most_s + _ORIGIN_ERROR_S:
            return f"P after {p_s:.1f} s does not go with S - P of {lag_s:.1f} s"
    limits = _NARROW if len(times_s) == 1 and has_depth else _WIDE
    for wave, time_s in times_s.items():
        if not (isnan(distance_km) or _fits(wave, time_s, distance_km, limits)):
            return f"{wave} after {time_s:.1f} s at {distance_km:.0f} km"
    return ""


def origin_shift_s(picked: list[dict[str, float]]) -> float:
    """How much later the origin is than listed, where S - P against P surely shows it; else 0."""
    both = [
        (t["P"], t["S"] - t["P"]) for t in picked if len(t) == 2 and 0 < t["S"] - t["P"] < _LOCAL_S
    ]
    if len(both) < 5:
        return 0.0
    p_s, lag_s = np.array(both[:300]).T
    i, j = np.nonzero(lag_s[:, None] - lag_s > 1)
    if len(i) < 6:
        return 0.0
    slopes = np.quantile((p_s[i] - p_s[j]) / (lag_s[i] - lag_s[j]), [0.15, 0.5, 0.85])
    slopes = slopes.clip(*(1 / (ratio - 1) for ratio in _VP_OVER_VS[::-1]))
    shifts_s = np.median(p_s - slopes[:, None] * lag_s, axis=1)
    sure = shifts_s.min() > _ORIGIN_ERROR_S or shifts_s.max() < -_ORIGIN_ERROR_S
    return float(shifts_s[1]) if sure else 0.0
