"""Predein and others (2017): do the printed ratios, exponents and distances follow?"""

import numpy as np
import pandas as pd
from obspy.geodetics import gps2dist_azimuth

from qlib.base.paths import published_table
from qlib.estimate.power_law import fit_power_law
from qlib.published.claims import Claim, claim, stated

_HRM = (51.628, 106.955)
_ROUNDING_KM = 6.6  # coordinates are printed to 0.1°


def relations() -> pd.DataFrame:
    """Power laws through the printed Q; the study prints no Q0."""
    rows = []
    for (traces, wave), points in published_table("baikal_q").groupby(["traces", "wave"]):
        law = fit_power_law(points.frequency_hz, points.q)
        assert law is not None
        row = {"traces": traces, "wave": wave, "q0": round(law.q0), "n": round(law.n, 2)}
        rows.append(row | {"label": f"Q{wave.lower()}, Baikal traces {traces}"})
    return pd.DataFrame(rows).assign(f_min_hz=1, f_max_hz=12)


def _table1() -> list[Claim]:
    rows, found = published_table("baikal_table1"), []
    for row in rows.itertuples():
        km = gps2dist_azimuth(*_HRM, row.latitude, row.longitude)[0] / 1000
        found.append(
            claim("Table 1", f"distance (km), {row.date}", str(row.distance_km), km, _ROUNDING_KM)
        )
    km, y = rows.distance_km, np.log(rows.s * rows.distance_km / rows.c)
    slope, r = np.polyfit(km, y, 1)[0], np.corrcoef(km, y)[0, 1]
    span = f"{km.min()} to {km.max()}"
    return [
        *found,
        stated(
            "Table 1",
            "range of distances (km)",
            "100 to 250",
            span,
            bool(km.between(100, 250).all()),
        ),
        stated(
            "Table 1",
            "slope of ln(S r / C) per km",
            "negative, as Q > 0",
            f"{slope:+.3f} (r = {r:.2f})",
            bool(slope < 0),
        ),
    ]


def claims() -> list[Claim]:
    q = published_table("baikal_q").set_index(["traces", "frequency_hz", "wave"]).q
    laws, found = relations(), _table1()
    for traces in ("1-2", "6-8"):
        low, high = (q[traces, f, "S"] / q[traces, f, "P"] for f in (1, 12))
        found.append(claim("Section 4", f"Qs/Qp at 12 Hz, traces {traces}", "1.7", high))
        what = f"Qs/Qp at 1 Hz, traces {traces}"
        found.append(
            stated(
                "Section 4", what, "comparable (read as within 1.5)", f"{low:.1f}", bool(low < 1.5)
            )
        )
    for row in published_table("baikal_table2").itertuples():
        printed, own = f"{row.n} ± {row.n_error}", laws[laws.traces == row.traces]
        if own.empty:
            found.append(
                stated("Table 2", f"n, traces {row.traces}", printed, "no Q is printed", None)
            )
        for law in own.itertuples():
            what = f"n, traces {row.traces}, if it is of {law.wave}"
            found.append(
                stated("Table 2", what, printed, f"{law.n:.2f}", abs(law.n - row.n) <= row.n_error)
            )
        found.append(
            stated(
                "Table 2",
                f"γ, traces {row.traces}",
                str(row.gamma),
                "its wave and velocity are not stated",
                None,
            )
        )
    return found
