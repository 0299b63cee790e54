"""Stations, events, picks and gains that waveform files carry in their headers."""

import re
from dataclasses import replace
from math import isnan, nan
from typing import Any

from obspy.io.sac.util import get_sac_reftime

from qlib.read.formats.calibration import gse2_sensitivity
from qlib.read.model import (
    NO_SAC_ORIGIN,
    Channel,
    Event,
    Found,
    Pick,
    Place,
    PolesZeros,
    first_known,
    or_nan,
    sensor_of,
    time_name,
)

_SAC_ORIGIN_IS_REFERENCE = 11  # the value IO of the header iztype
_SAME_MARK_S = 0.01
_GSE2_UNKNOWN = -0.999
_SAC_SAMPLES = {6: "displacement", 7: "velocity", 8: "acceleration", 50: "volts"}  # by idep


def _unnamed_channel(sac: Any) -> str:
    """A letter for a SAC trace that has only its orientation."""
    if abs(abs(sac["cmpinc"] - 90) - 90) < 5:
        return "Z"
    azimuth_deg = sac.get("cmpaz", nan) % 360
    return {0: "N", 90: "E"}.get(azimuth_deg, "1" if azimuth_deg % 180 < 90 else "2")


def seed_id_of(trace: Any) -> str:
    """NET.STA.LOC.CHA, with dots inside a code replaced so that it splits in four."""
    stats = trace.stats
    channel = stats.channel.strip()
    if not channel and "cmpinc" in stats.get("sac", ()):
        channel = _unnamed_channel(stats.sac)
    codes = stats.network, stats.station, stats.location.strip("- "), channel
    return ".".join(code.strip().replace(".", "_") for code in codes)


def instrument_of(trace: Any) -> str:
    """What a header calls the instrument, which can tell two sensors under one id apart."""
    sac, gse2 = (trace.stats.get(name, {}) for name in ("sac", "gse2"))
    burial = f"{sac['stdp']:g}m" if "stdp" in sac else ""
    names = sac.get("kinst", ""), burial, gse2.get("auxid", ""), gse2.get("instype", "")
    return re.sub(r"[\s.]", "", "".join(names))


def _sac_picks(sac: Any, reference_s: float, like: Pick, found: Found) -> list[Pick]:
    """The picks among the time marks. Unlabelled, a is P and t0 is S; without a, t0 and t1 are.

    SAC's own picker writes a, t0 and labels such as IPU0, so other marks rank as automatic. A mark
    that repeats a phase at another time starts a second set, as travel-time programs add one.
    """
    usual = {"t0": "P", "t1": "S"} if "a" not in sac and "t1" in sac else {"a": "P", "t0": "S"}
    picks = []
    first_s: dict[str, float] = {}
    second_set = False
    for key in (key for key in ("a", *(f"t{i}" for i in range(10))) if key in sac):
        label = str(sac.get(f"k{key}", "")).strip()
        coded = re.fullmatch(r"[IE ]?([PS])[UDC+\- _]?([0-4]?)", label)
        phase = coded[1] if coded else label
        if not phase and ("t0" in sac or key == "a"):
            phase = usual.get(key, "")
        by_analyst = bool(coded) and label != phase
        time_s = reference_s + float(sac[key])
        if phase.upper() in ("P", "S", "PG", "SG", "PN", "SN") and not by_analyst:
            second_set |= abs(first_s.get(phase.upper(), time_s) - time_s) > _SAME_MARK_S
        first_s.setdefault(phase.upper(), time_s)
        if coded and coded[2] == "4":
            found.unused_picks.append("switched off")
        elif second_set and not by_analyst:
            found.unused_picks.append("in a second set of SAC marks, which is taken as modelled")
        else:
            automatic = not (by_analyst or key in ("a", "t0") or usual.get(key) == phase)
            picks.append(replace(like, phase=phase, time_s=time_s, automatic=automatic))
    return picks


def _epoch(trace: Any) -> tuple[float, float]:
    """When a header holds: from an hour before its samples, since the origin may precede them."""
    return trace.stats.starttime.timestamp - 3600, trace.stats.endtime.timestamp


def _is_position(latitude: float, longitude: float) -> bool:
    """Zeros, and values beyond the poles, stand for unknown."""
    return abs(latitude) <= 90 and not isnan(longitude) and (latitude, longitude) != (0, 0)


def _add_place(
    trace: Any, latitude: float, longitude: float, elevation_m: float, source: str, found: Found
) -> None:
    seed_id = seed_id_of(trace)
    network, station, _, _ = seed_id.split(".")
    start_s, end_s = _epoch(trace)
    place = Place(
        network=network,
        station=station,
        latitude=latitude,
        longitude=longitude,
        source=source,
        start_s=start_s,
        end_s=end_s,
        from_header=True,
        elevation_m=elevation_m,
        sensor=sensor_of(seed_id),
    )
    found.places.append(place)


def _add_channel(trace: Any, source: str, found: Found, **known: Any) -> None:
    start_s, end_s = _epoch(trace)
    found.channels.append(Channel(seed_id_of(trace), source, start_s, end_s, **known))


def _add_sac(trace: Any, source: str, found: Found) -> None:
    sac = trace.stats.sac
    network, station, _, _ = seed_id_of(trace).split(".")

    def value(key: str) -> float:
        return float(str(sac[key])) if key in sac else nan  # str keeps 45.1 from 45.099998

    burial_m = first_known(value("stdp"), 0.0)
    if "stla" in sac and "stlo" in sac:
        _add_place(trace, value("stla"), value("stlo"), value("stel") - burial_m, source, found)
    _add_channel(
        trace,
        source,
        found,
        azimuth_deg=value("cmpaz"),
        dip_deg=value("cmpinc") - 90,  # cmpinc counts from straight up, and dip from the horizontal
        depth_m=burial_m,
        samples_are=_SAC_SAMPLES.get(sac.get("idep"), ""),
    )
    if "nzyear" not in sac:
        return
    reference_s = get_sac_reftime(sac).timestamp
    name = ""
    if "evla" in sac and "evlo" in sac:
        if "o" in sac or sac.get("iztype") == _SAC_ORIGIN_IS_REFERENCE:
            time_s = round(reference_s + float(sac.get("o", 0.0)), 3)
            name = str(sac.get("kevnm", "")).strip() or time_name(time_s)
            depth_km = value("evdp") / (1000 if value("evdp") > 800 else 1)  # old files use metres
            found.header_events.append(
                Event(
                    name,
                    time_s,
                    value("evla"),
                    value("evlo"),
                    depth_km,
                    value("mag"),
                    source=source,
                )
            )
        if "o" not in sac:
            assumed = "The header o is unset, and iztype makes the reference time the origin"
            found.remarks.append((assumed if name else NO_SAC_ORIGIN, source))
    like = Pick(name, network, station, "", nan, source, in_header=True)
    found.picks += _sac_picks(sac, reference_s, like, found)


def _add_gse2(trace: Any, source: str, found: Found) -> None:
    gse2 = trace.stats.gse2
    latitude, longitude, elevation_km = (or_nan(gse2.get(key)) for key in ("lat", "lon", "elev"))
    if _is_position(latitude, longitude):
        elevation_m = nan if elevation_km == _GSE2_UNKNOWN else 1000 * elevation_km
        _add_place(trace, latitude, longitude, elevation_m, source, found)
    azimuth_deg = dip_deg = nan
    if gse2.get("vang") == 0:  # vang counts from straight up
        dip_deg = -90.0
    elif gse2.get("vang") == 90 and or_nan(gse2.get("hang")) >= 0:
        azimuth_deg = gse2.hang
        dip_deg = 0.0
    stated = gse2_sensitivity(trace.stats.calib, gse2.get("calper", 1.0))
    _add_channel(trace, source, found, azimuth_deg=azimuth_deg, dip_deg=dip_deg, sensitivity=stated)


def _add_knet(trace: Any, source: str, found: Found) -> None:
    knet = trace.stats.knet
    latitude, longitude, elevation_m = (or_nan(knet.get(key)) for key in ("stla", "stlo", "stel"))
    if _is_position(latitude, longitude):
        _add_place(trace, latitude, longitude, elevation_m, source, found)
    response = PolesZeros((), (), 1 / trace.stats.calib, "m/s**2")  # the scale factor is all of it
    _add_channel(trace, source, found, response=response)
    if knet.evla or knet.evlo:
        time_s = knet.evot.timestamp
        event = Event(
            name=time_name(time_s),
            time_s=time_s,
            latitude=knet.evla,
            longitude=knet.evlo,
            depth_km=knet.evdp,
            magnitude=knet.mag,
            to_the_minute=time_s % 60 == 0,
            source=source,
        )
        found.header_events.append(event)


def add_header(trace: Any, source: str, found: Found) -> None:
    """Add whatever a trace's header knows."""
    stats = trace.stats
    if "sac" in stats:
        _add_sac(trace, source, found)
    if "gse2" in stats:
        _add_gse2(trace, source, found)
    if "knet" in stats:
        _add_knet(trace, source, found)
    if "baikal5" in stats and _is_position(stats.baikal5.latitude, stats.baikal5.longitude):
        _add_place(trace, stats.baikal5.latitude, stats.baikal5.longitude, nan, source, found)
