"""What the headings of a table mean."""

import re
from dataclasses import dataclass
from functools import lru_cache

from qlib.read.times import zone_in

# Earlier names win where a table has several.
_ALIASES = {
    "event": "event eventid evid eventname sourceid eventindex eventidx id publicid",
    "station": (
        "station stationcode sta stat stn stationid receivercode code stationname traceid seedid"
    ),
    "network": "network networkcode net stationnetworkcode",
    "location": "locationcode location loc",
    "channel": "channelcode channel chan cha",
    "name": "name",
    "origin_time": "origintime sourceorigintime eventtime origindatetime origin originminute ot",
    "pick_time": "picktime phasetime arrivaltime peaktime",
    "time": "datetime time timestamp epoch epochtime unixtime times",
    "date": "date origindate",
    "event_latitude": "sourcelatitudedeg sourcelatitude eventlatitude eventlat evla evlat",
    "event_longitude": "sourcelongitudedeg sourcelongitude eventlongitude eventlon evlo evlon",
    "station_latitude": (
        "stationlatitudedeg stationlatitude receiverlatitude stationlat stla stalat"
    ),
    "station_longitude": (
        "stationlongitudedeg stationlongitude receiverlongitude stationlon stlo stalon"
    ),
    "latitude": "latitude lat latitudedeg latdeg latitudedegrees latituden latn latitudedegn latd",
    "longitude": (
        "longitude lon long lng longitudedeg londeg longdeg longitudedegrees longitudee "
        "lone longe longitudedege lond"
    ),
    "south": "latitudes lats latitudedegs",
    "west": "longitudew lonw longw longitudedegw",
    "latitude_minutes": "latmin latitudemin latitudeminutes latm",
    "longitude_minutes": "lonmin longmin longitudemin longitudeminutes lonm",
    "latitude_seconds": "latsec latitudesec latitudeseconds",
    "longitude_seconds": "lonsec longsec longitudesec longitudeseconds",
    "latitude_letter": "ns lathemisphere",
    "longitude_letter": "ew lonhemisphere",
    "depth_km": "depthkm sourcedepthkm depth depkm dep evdp depthinkm focaldepth focaldepthkm",
    "depth_m": "depthm depthmetres depthmeters depthinm",
    "burial_m": "burialm burial burialdepthm sensordepthm localdepthm boreholedepthm stdp",
    "elevation_m": (
        "elevationm stationelevationm receiverelevationm elevation elevm elev elv "
        "stationelv stel altitudem altitude alt heightm height"
    ),
    "elevation_km": "elevationkm elevkm altitudekm",
    "magnitude": "magnitude sourcemagnitude mag mw ml magnitudeml magnitudemw md mb mj",
    "type": "type eventtype sourcetype",
    "phase": "phase phasehint phasename phasetype",
    "p_time": "ptime timep p ppick parrivaltime traceparrivaltime parrival",
    "s_time": "stime s spick sarrivaltime tracesarrivaltime sarrival",
    "p_sample": "traceparrivalsample parrivalsample",
    "s_sample": "tracesarrivalsample sarrivalsample",
    "trace_start": "tracestarttime",
    "rate_hz": "tracesamplingratehz samplingratehz samplingrate",
    "status": "status evaluationstatus",
    "mode": "mode evaluationmode",
    "score": "phasescore score probability prob peakvalue confidence",
    "p_score": "pprobability",
    "s_score": "sprobability",
    "start": "starttime startdate",
    "end": "endtime enddate",
    "year": "year yr",
    "month": "month mo",
    "day": "day dy",
    "day_of_year": "dayofyear doy jday julday julianday",
    "hour": "hour hr",
    "minute": "minute min mn",
    "second": "second sec seconds",
}
_RANKS = {
    alias: (standard, rank)
    for standard, aliases in _ALIASES.items()
    for rank, alias in enumerate(aliases.split())
}
_TIMES = set("origin_time pick_time time date p_time s_time hour trace_start".split())
# The columns that each kind of table takes, as patterns of their standard names.
_CLOCK = "time|date|year|month|day|day_of_year|hour|minute|second"
_POSITION = "south|west|latitude.*|longitude.*"
_TAKEN = {
    "events": f"event.*|name|origin_time|{_CLOCK}|{_POSITION}|depth_k?m|magnitude|type|status",
    "stations": f"station.*|name|network|location|channel|{_POSITION}|elevation_k?m|depth_m|"
    "burial_m|start|end",
    "picks": f"event|station|network|phase|pick_time|{_CLOCK}|[ps]_.*|trace_start|rate_hz|status|"
    "mode|score",
}
NAMES_OF = {name: _ALIASES[name] for name in ("event", "station", "network")}
HEADINGS = {
    "events": "event, origin_time, latitude, longitude, depth_km, magnitude",
    "stations": "station, latitude, longitude",
    "picks": "event, station, phase, time",
}


@dataclass(frozen=True)
class Heading:
    """The column of each standard name, and the time zone that its heading gives."""

    columns: dict[str, int]
    zones_s: dict[str, float]
    twice: list[str]

    def _has(self, *names: str) -> bool:
        return any(name in self.columns for name in names)

    def lacks(self, kind: str) -> list[str]:
        """The headings without which this is no table of that kind."""
        has = self._has
        own = kind[:-1]
        needs = {
            "latitude": has("latitude", "south", f"{own}_latitude"),
            "longitude": has("longitude", "west", f"{own}_longitude"),
        }
        if kind == "events":
            dated = has("time", "origin_time") or (has("year") and has("hour"))
            needs["origin_time"] = dated or (has("date") and not has("station"))
        elif kind == "stations":
            needs["station"] = has("station") or (has("name") and not has("magnitude", "depth_km"))
        else:
            wide = has("p_time", "s_time") or (has("p_sample", "s_sample") and has("trace_start"))
            timed = has("time", "pick_time") or (has("hour") and has("second"))
            needs = {"station": has("station"), "phase": wide or has("phase")}
            needs["time"] = wide or timed
        return [name for name, present in needs.items() if not present]

    def kinds(self) -> list[str]:
        """What the rows hold. A flat file holds events, stations and picks at once."""
        kinds = [kind for kind in HEADINGS if not self.lacks(kind)]
        # A bare latitude is the station's beside a pick's time, else the event's beside any time.
        if "picks" in kinds and not self._has("origin_time") and "events" in kinds:
            kinds.remove("events")
        if "picks" in kinds and self._has("latitude", "south"):
            other = "stations" if "events" in kinds else "events"
            if not self._has("station_latitude", "event_latitude"):
                return [kind for kind in kinds if kind not in ("stations", other)]
        shared = not self._has("station_latitude", "event_latitude")
        return ["events"] if shared and kinds == ["events", "stations"] else kinds

    def taken(self) -> set[int]:
        """The columns that are read. A known heading may mean nothing in this kind of table."""
        pattern = "|".join(_TAKEN[kind] for kind in self.kinds())
        return {index for name, index in self.columns.items() if re.fullmatch(pattern, name)}


def plain_heading(text: str) -> str:
    """A heading without its case, spaces and signs."""
    return re.sub(r"[\W_]", "", text.lower())


@lru_cache(maxsize=4096)
def _meaning(cell: str) -> tuple[str, int, float | None]:
    if plain_heading(cell) == "times":  # time_s is an S pick, and time (s) is seconds since 1970
        return ("time" if "(" in cell else "s_time"), 9, None
    if plain_heading(cell) in _RANKS:
        return *_RANKS[plain_heading(cell)], None
    zone_s, rest = zone_in(re.sub("(?i)utc", " utc", cell))
    standard, rank = _RANKS.get(plain_heading(rest) or "time", ("", 0))
    if zone_s is None or standard not in _TIMES:
        return "", 0, None
    return standard, rank + (0 if zone_s == 0 else 50), zone_s


def read_heading(cells: list[str]) -> Heading:
    """Give each cell its standard name."""
    ranked = sorted((*_meaning(cell)[:2], i) for i, cell in enumerate(cells))
    columns: dict[str, int] = {}
    for standard, _, index in ranked:
        if standard:
            columns.setdefault(standard, index)
    if {"event", "type", "score"} <= set(columns) and not {"station", "latitude"} & set(columns):
        # GaMMA heads the station id, and the phase type.
        names = [cell.lower() for cell in cells]
        if "id" in names:
            columns |= {"station": names.index("id"), "phase": columns.pop("type")}
            columns = {k: i for k, i in columns.items() if (k, i) != ("event", columns["station"])}
    zones_s = {k: zone for k, i in columns.items() if (zone := _meaning(cells[i])[2]) is not None}
    lower = [cell.lower() for cell in cells]
    return Heading(
        columns, zones_s, [cells[i] for i in columns.values() if lower.count(lower[i]) > 1]
    )
