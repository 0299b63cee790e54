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


def _sac_marks(sac: Any) -> dict[str, str]:
    """The phase of each time mark. Unlabelled, a is P and t0 is S; without a, t0 and t1 are."""
    usual = {"t0": "P", "t1": "S"} if "a" not in sac and "t1" in sac else {"a": "P", "t0": "S"}
    marks = {}
    for key in (key for key in ("a", *(f"t{i}" for i in range(10))) if key in sac):
        label = str(sac.get(f"k{key}", "")).strip()
        if coded := re.fullmatch(r"[IE ]?([PS])[UDC+\- _]?([0-4]?)", label):  # as in IPU0
            label = "off" if coded[2] == "4" else coded[1]
        marks[key] = label or (usual.get(key, "") if "t0" in sac or key == "a" else "")
    return marks


def _add_sac(trace: Any, source: str, span_s: tuple[float, float], found: Found) -> None:
    sac, seed_id = trace.stats.sac, seed_id_of(trace)
    network, station = seed_id.split(".")[:2]

    def value(key: str) -> float:
        return float(str(sac[key])) if key in sac else nan  # str keeps 45.1 from 45.099998

    burial_m = first_known(value("stdp"), 0.0)
    if "stla" in sac and "stlo" in sac:
        where = network, station, value("stla"), value("stlo"), source
        sensor = value("stel") - burial_m, sensor_of(seed_id)
        found.places.append(Place(*where, *span_s, True, *sensor))
    # cmpinc counts from straight up; dip counts down from the horizontal.
    angles = value("cmpaz"), value("cmpinc") - 90
    samples_are = _SAC_SAMPLES.get(sac.get("idep"), "")
    found.channels.append(
        Channel(seed_id, source, *span_s, *angles, burial_m, samples_are=samples_are)
    )
    if "nzyear" not in sac:
        return
    reference_s, name = get_sac_reftime(sac).timestamp, ""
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
    for key, phase in _sac_marks(sac).items():
        if phase == "off":
            found.unused_picks.append("switched off")
        else:
            time_s = reference_s + float(sac[key])
            found.picks.append(Pick(name, network, station, phase, time_s, source, in_header=True))


def _add_knet(trace: Any, source: str, span_s: tuple[float, float], found: Found) -> None:
    knet = trace.stats.knet
    response = PolesZeros((), (), 1 / trace.stats.calib, "m/s**2")  # the scale factor is all of it
    found.channels.append(Channel(seed_id_of(trace), source, *span_s, response=response))
    if knet.evla or knet.evlo:
        time_s = knet.evot.timestamp
        where = knet.evla, knet.evlo, knet.evdp, knet.mag
        found.header_events.append(
            Event(time_name(time_s), time_s, *where, to_the_minute=time_s % 60 == 0, source=source)
        )


def add_header(trace: Any, source: str, found: Found) -> None:
    """Add whatever a trace's header knows."""
    stats, seed_id = trace.stats, seed_id_of(trace)
    span_s = stats.starttime.timestamp - 3600, stats.endtime.timestamp
    if "sac" in stats:
        _add_sac(trace, source, span_s, found)
    for name, keys, to_m in (
        ("gse2", ("lat", "lon", "elev"), 1000),
        ("knet", ("stla", "stlo", "stel"), 1),
        ("baikal5", ("latitude", "longitude", ""), 1),
    ):
        latitude, longitude, height = (or_nan(stats.get(name, {}).get(key)) for key in keys)
        if abs(latitude) <= 90 and (latitude or longitude) and not isnan(longitude):
            network, station = seed_id.split(".")[:2]
            own = nan if height == -0.999 else height * to_m, sensor_of(seed_id)
            found.places.append(
                Place(network, station, latitude, longitude, source, *span_s, True, *own)
            )
    if "gse2" in stats:
        gse2 = stats.gse2
        level = or_nan(gse2.get("hang")) >= 0 and gse2.get("vang") == 90
        angles = (gse2.hang, 0.0) if level else (nan, -90.0 if gse2.get("vang") == 0 else nan)
        stated = gse2_sensitivity(stats.calib, gse2.get("calper", 1.0))
        found.channels.append(
            replace(Channel(seed_id, source, *span_s, *angles), sensitivity=stated)
        )
    if "knet" in stats:
        _add_knet(trace, source, span_s, found)
