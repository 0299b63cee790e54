"""Where each sensor stands."""

from dataclasses import replace
from math import isnan

from qlib.base.errors import InputError
from qlib.read.model import EpochIndex, Place, first_known, separation_km

SAME_PLACE_KM = 2.0


class Places:
    """Look up positions. Metadata files and tables outrank waveform headers."""

    def __init__(self, places: list[Place]) -> None:
        self._indexes: tuple[EpochIndex[Place], ...] = (EpochIndex(), EpochIndex())
        for place in places:
            if not isnan(place.latitude + place.longitude):
                self._indexes[place.from_header].add(place.station.upper(), place)

    def _listed(self, in_header: bool, codes: tuple[str, str, str], time_s: float) -> list[Place]:
        """Each file's best entries at that time: the sensor's own, else its station's, else any."""
        network, station, sensor = codes
        index = self._indexes[in_header]

        def fits(place: Place) -> bool:
            return not network or place.network.upper() in ("", network.upper())

        def rank(place: Place) -> int:
            if place.sensor == sensor:
                return 0
            return 2 if place.sensor else 1

        current = list(filter(fits, index.at(station.upper(), time_s)))
        if not current:
            any_time = filter(fits, index.all.get(station.upper(), []))
            current = sorted(any_time, key=rank)[:1]
        best: dict[str, Place] = {}
        for place in sorted(current, key=rank):
            best.setdefault(place.source, place)
        kept = [p for p in current if rank(p) == rank(best[p.source]) < 2]
        return sorted(kept, key=rank) or list(best.values())[:1]

    def find(self, network: str, station: str, time_s: float, sensor: str = "") -> Place | None:
        """The position at that time, else at any time. Conflicting positions raise InputError."""
        metadata, headers = (
            self._listed(h, (network, station, sensor), time_s) for h in (False, True)
        )
        if not (current := metadata or headers):
            return None
        rivals = [place for place in current if place.sensor == current[0].sensor]
        if current[0].sensor and metadata:  # a sensor may lie far from its station's position
            self.find(network, station, time_s)
        for other in {(p.latitude, p.longitude): p for p in rivals}.values():
            if (gap_km := separation_km(current[0], other)) > SAME_PLACE_KM:
                raise InputError(
                    f"{current[0].source} and {other.source} put station {station} "
                    f"{gap_km:.0f} km apart. Correct or remove one."
                )
        elevation_m = first_known(*(place.elevation_m for place in metadata + headers))
        return replace(current[0], elevation_m=elevation_m)
