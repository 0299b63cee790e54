"""Grendas and others: the error budget, the distances and the counts, recomputed."""

from itertools import combinations
from math import log10, sqrt

import pandas as pd
from obspy.geodetics import gps2dist_azimuth

from qlib.core.paths import published_table
from qlib.published.claims import Claim, about, claim, stated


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
    return [*found, about("Site response", "largest factor between two sites", "7", factor)]


def _geometry() -> list[Claim]:
    stations = published_table("ionian_tableA1_stations").set_index("station")
    events = published_table("ionian_tableB1_events").set_index("event")
    references = [row for _, row in stations[stations.reference].iterrows()]
    between = [_km(a, b) for a, b in combinations(references, 2)]
    outside = int((~events.ml.between(3.9, 5.1)).sum())
    guess = "We exchange the appendices' headings of latitude and longitude."
    return [
        claim(
            "Sites",
            "CK0 to CKWP (km)",
            "0.4",
            _km(stations.loc["CK0"], stations.loc["CKWP"]),
            guess=guess,
        ),
        about("Sites", "nearest two references (km)", "15", min(between), guess=guess),
        about("Sites", "farthest two references (km)", "65", max(between), guess=guess),
        claim(
            "Fig. 7",
            "20151117_123756 to ITC1 (km)",
            "38",
            _km(events.loc["20151117_123756"], stations.loc["ITC1"]),
            guess=guess,
        ),
        claim("Appendix A", "stations", "24", len(stations)),
        claim("Appendix B", "events", "89", len(events)),
        stated(
            "Appendix B",
            "range of ML",
            "3.9 to 5.1",
            f"{events.ml.min()} to {events.ml.max()}; {outside} events outside",
            not outside,
            slip="Appendix B lists each magnitude.",
        ),
    ]


# What the report says in two ways: where, of what, the one way, the other, and where that stands.
_SAID_TWICE = [
    ("Conclusions", "centre frequencies", "20", "25", "Section 3, on the method, has 25."),
    ("Section 2", "top of the smallest band (Hz)", "3", "2.5", "Section 3 has 2.5 Hz."),
    ("Eq. 17", "terms of the scale F", "ρ, β, vs", "ρ, β, vs, l", "Eqs 8, 9 and 20 include l."),
    (
        "Appendices A and B",
        "first coordinate column",
        "latitude",
        "longitude",
        "The values lie near 20.5°, and section 2 places them in western Greece.",
    ),
]
_UNSEEN = [
    (
        "Scaling",
        "Mw by the study's scale against an SI one",
        "Mw near ML (Fig. 10)",
        "as printed, F gives an energy density, without the density and free surface that turn "
        "it into velocity; the effect on Mw depends on how eq. 12 is normalised",
    ),
    (
        "Fig. 1 and text",
        "event-station pairs",
        "747 examined, 739 computed",
        "the pairs are shown only in a figure, which our copy lacks",
    ),
    ("Figs 10-16", "magnitudes and site curves", "curves", "their values are not printed"),
]


def claims() -> list[Claim]:
    what = "overlap (%) of three 40 s windows in 60 s"
    slip = "Each starts 25% after the last."
    return [
        *_budget(),
        *_geometry(),
        claim("Fig. 7", what, "25", 100 * (1 - (60 - 40) / 2 / 40), slip=slip),
        *(
            stated(where, quantity, one, other, False, slip=place)
            for where, quantity, one, other, place in _SAID_TWICE
        ),
        *(stated(*row, None) for row in _UNSEEN),
    ]
