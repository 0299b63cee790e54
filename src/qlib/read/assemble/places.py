"""Where each sensor stands."""

from dataclasses import replace
from functools import cache
from math import isnan

from qlib.read.assemble.precedence import Precedence
from qlib.read.model import EpochIndex, Found, Place, first_known, separation_km

SAME_PLACE_KM = 2.0
_NOTED_KM = 0.1
_ABROAD_KM = 2000.0  # from every event; a list of the world's stations may reuse a code
_OVERRULED = "Stations that two files give different positions are taken once"
_UNDECIDED = (
    "Stations with two positions of equal standing get none; give each once in stations.csv"
)


def _remoteness(place: Place, sensor: str) -> int:
    """0 for an entry of this sensor, 1 for one of its station, and 2 for another sensor's."""
    if not place.sensor:
        return 1
    return 0 if sensor.startswith(place.sensor) else 2


def _values(place: Place) -> tuple[float, float, float]:
    return first_known(place.elevation_m, -1e9), place.latitude, place.longitude


class Places:
    """Look up positions. Of several, the one of the greatest standing holds."""

    def __init__(self, found: Found) -> None:
        self._precedence = Precedence(found)
        self._remarks = found.remarks
        self._indexes: tuple[EpochIndex[Place], ...] = (EpochIndex(), EpochIndex())
        for place in {repr(place): place for place in found.places}.values():  # flat tables repeat
            if not isnan(place.latitude + place.longitude):
                self._indexes[place.from_header].add(place.station.upper(), place)
        self._events = found.events + found.header_events
        self._is_near = cache(self._near_an_event)
        self._fits = cache(self._could_be_of)

    def _near_an_event(self, latitude: float, longitude: float) -> bool:
        spot = Place("", "", latitude, longitude, "")
        return any(separation_km(spot, event) < _ABROAD_KM for event in self._events)

    def _could_be_of(self, place: Place, network: str) -> bool:
        """An entry without a network is of any, unless it stands on another network's station."""
        if place.network or not network:
            return network in ("", place.network.upper())
        named = [p for p in self._indexes[False].all.get(place.station.upper(), []) if p.network]
        there = {p.network.upper() for p in named if separation_km(p, place) <= SAME_PLACE_KM}
        return not there or network in there or all(p.network.upper() != network for p in named)

    def _listed(self, in_header: bool, network: str, station: str, time_s: float) -> list[Place]:
        """The entries for that time, or else those of the nearest epoch."""
        index = self._indexes[in_header]
        if current := [p for p in index.at(station, time_s) if self._fits(p, network)]:
            return current
        others = [p for p in index.all.get(station, []) if self._fits(p, network)]
        gaps_s = [max(place.start_s - time_s, time_s - place.end_s) for place in others]
        least_s = min(gaps_s, default=0)
        return [place for place, gap_s in zip(others, gaps_s) if gap_s == least_s]

    def _standing(self, place: Place) -> tuple[bool, ...]:
        own, *rest = self._precedence.standing(
            place.source, place.from_header, network=place.network
        )
        return own, self._is_near(place.latitude, place.longitude), *rest

    def find(self, network: str, station: str, time_s: float, sensor: str = "") -> Place | None:
        """The position at that time, else at the nearest; None if there is none, or no telling."""
        places = []
        stations: dict[str, Place] = {}  # each file's position of the station as a whole
        for in_header in (False, True):
            listed = self._listed(in_header, network.upper(), station.upper(), time_s)
            stations |= {place.source: place for place in listed if not place.sensor}
            refined = {place.source for place in listed if _remoteness(place, sensor) == 0}
            fitting = [p for p in listed if _remoteness(p, sensor) == int(p.source not in refined)]
            places += fitting or sorted(listed, key=_values)[-1:]
        if not places:
            return None
        places.sort(
            key=lambda p: (self._standing(p), -_remoteness(p, sensor), _values(p)), reverse=True
        )
        kept, *others = places
        for other in others:
            # A sensor may lie far from its station's position, so like is compared with like.
            ours, theirs = kept, other
            if bool(kept.sensor) != bool(other.sensor) and isnan(kept.burial_m):
                ours, theirs = (stations.get(p.source, p) for p in (kept, other))
            if not self._settle(station, ours, theirs):
                return None
        detail = next((p for p in others if p.sensor and p.source in stations), None)
        if detail and not kept.sensor:
            kept = _moved_to(kept, detail, stations[detail.source])
        if isnan(kept.elevation_m) and kept.burial_m > 0:
            ground_m = first_known(*(stations.get(p.source, p).elevation_m for p in others), 0.0)
            return replace(kept, elevation_m=ground_m - kept.burial_m)
        return replace(kept, elevation_m=first_known(*(p.elevation_m for p in (kept, *others))))

    def _settle(self, station: str, kept: Place, other: Place) -> bool:
        """Note a disagreement, and say whether ``kept`` may hold against the other."""
        gap_km = separation_km(kept, other)
        rise_m = abs(kept.elevation_m - other.elevation_m)
        if gap_km > SAME_PLACE_KM and self._standing(kept) == self._standing(other):
            files = " and ".join(sorted({kept.source, other.source}))
            self._remarks.append((_UNDECIDED, f"{station} ({gap_km:.0f} km apart in {files})"))
            return False
        if gap_km > _NOTED_KM:
            difference = f"{gap_km:.1f} km apart"
        elif rise_m > 1000 * _NOTED_KM and not other.from_header:  # headers often say 0
            difference = f"{rise_m:.0f} m apart in height"
        else:
            return True
        self._precedence.note(_OVERRULED, station, kept.source, other.source, difference)
        return True


def _moved_to(kept: Place, sensor: Place, station: Place) -> Place:
    """A station's position, moved to its sensor by what another file knows of the two."""
    if separation_km(kept, station) <= _NOTED_KM < separation_km(sensor, station):
        kept = replace(kept, latitude=sensor.latitude, longitude=sensor.longitude)
    burial_m = station.elevation_m - sensor.elevation_m
    above_sensor_m = kept.elevation_m - sensor.elevation_m
    if isnan(kept.burial_m) and abs(above_sensor_m - burial_m) < abs(above_sensor_m):
        kept = replace(kept, elevation_m=kept.elevation_m - burial_m)  # it was the ground's
    return kept
