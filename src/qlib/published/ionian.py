"""Grendas and others: do the error budget, the distances and the counts follow?"""

from itertools import combinations
from math import log10, pi, sqrt

import pandas as pd
from obspy.geodetics import gps2dist_azimuth

from qlib.base.paths import published_table
from qlib.estimate.moments import moment_per_area
from qlib.published.claims import Claim, claim, stated


def relations() -> pd.DataFrame:
    """The study prints no power law."""
    return pd.DataFrame(columns=["label", "q0", "n", "f_min_hz", "f_max_hz"])


def _km(a: pd.Series, b: pd.Series) -> float:
    return float(gps2dist_azimuth(a.latitude, a.longitude, b.latitude, b.longitude)[0]) / 1000


def _budget() -> list[Claim]:
    """With the printed scale, M0 ∝ sqrt(ρ β⁵ l vs²); each error is the larger of two ends."""
    ranges = {  # usual value, its ends, its power in M0, and the printed error
        "vs": (3.5, 3.0, 4.0, 1.0, "0.0446"),
        "β": (3.5, 3.0, 4.0, 2.5, "0.1116"),
        "ρ": (2.8, 2.5, 3.1, 0.5, "0.0164"),
        "l": (100.0, 10.0, 1000.0, 0.5, "0.333"),
    }
    found = [
        claim(
            "Scaling",
            f"largest Mw error from {name}",
            printed,
            max(abs(log10(end / usual)) for end in (low, high)) * power / 1.5,
        )
        for name, (usual, low, high, power, printed) in ranges.items()
    ]
    factor = 4 / 3 * sqrt(300 / 10)
    # The printed form has neither the density that turns energy into velocity nor a free surface.
    printed_scale = sqrt(10 * pi**2 * 2800 * 3500**7 * 1e5)
    gap = log10(moment_per_area(3.5, 3.5, 2800, 100) / printed_scale) / 1.5
    return [
        *found,
        claim("Site response", "largest factor between two sites (about)", "7", factor, within=0.5),
        stated(
            "Scaling",
            "Mw by the SI scale less Mw by the printed one",
            "0",
            f"{gap:.2f}",
            gap < 0.01,
        ),
    ]


def _geometry() -> list[Claim]:
    stations = published_table("ionian_tableA1_stations").set_index("station")
    events = published_table("ionian_tableB1_events").set_index("event")
    references = [row for _, row in stations[stations.reference].iterrows()]
    between = [_km(a, b) for a, b in combinations(references, 2)]
    outside = int((~events.ml.between(3.9, 5.1)).sum())
    return [
        claim("Sites", "CK0 to CKWP (km)", "0.4", _km(stations.loc["CK0"], stations.loc["CKWP"])),
        claim("Sites", "nearest two references (km, about)", "15", min(between), within=2),
        claim("Sites", "farthest two references (km, about)", "65", max(between), within=2),
        claim(
            "Fig. 7",
            "20151117_123756 to ITC1 (km)",
            "38",
            _km(events.loc["20151117_123756"], stations.loc["ITC1"]),
        ),
        claim("Appendix A", "stations", "24", len(stations)),
        claim("Appendix B", "events", "89", len(events)),
        stated(
            "Appendix B",
            "range of ML",
            "3.9 to 5.1",
            f"{events.ml.min()} to {events.ml.max()}; {outside} events outside",
            not outside,
        ),
    ]


def claims() -> list[Claim]:
    twice = [
        ("Fig. 1 and text", "event-station pairs", "747 and 739"),
        ("Section 3 and conclusions", "centre frequencies", "25 and 20"),
        ("Section 3 and conclusions", "top of the smallest band (Hz)", "3 and 2.5"),
    ]
    return [
        *_budget(),
        *_geometry(),
        claim(
            "Fig. 7",
            "overlap (%) of three 40 s windows in 60 s",
            "25",
            100 * (1 - (60 - 40) / 2 / 40),
        ),
        *(stated(*item, "the text disagrees with itself", False) for item in twice),
        stated(
            "Appendices A and B",
            "first coordinate column",
            "latitude",
            "longitude, as it lies near 20.5°",
            False,
        ),
        stated(
            "Figs 10-16",
            "magnitudes and site curves",
            "curves",
            "their values are not printed",
            None,
        ),
    ]
