"""Predein and others (2017): its ratios, exponents and distances, from its own numbers."""

import numpy as np
import pandas as pd
from obspy.geodetics import gps2dist_azimuth

from qlib.core.paths import published_table
from qlib.core.q.power_law import fit_power_law
from qlib.published.claims import Claim, about, stated

_HRM = (51.628, 106.955)  # from CodaNorm's files; the paper prints no coordinates
_VP_KM_S = 6.15
_ROUNDING_KM = 6.6  # coordinates are printed to 0.1°


def relations() -> pd.DataFrame:
    """Power laws through the printed Q; the study prints no Q0."""
    rows = []
    for (traces, wave), points in published_table("baikal_q").groupby(["traces", "wave"]):
        law = fit_power_law(points.frequency_hz, points.q)
        assert law is not None
        row = {"traces": traces, "wave": wave, "q0": round(law.q0), "n": round(law.n, 2)}
        rows.append(row | {"label": f"Q{wave.lower()}, Baikal traces {traces}, our fit"})
    return pd.DataFrame(rows).assign(f_min_hz=1, f_max_hz=12)


def _table1() -> list[Claim]:
    found = []
    guess = "HRM's position is from CodaNorm's files; epicentres are printed to 0.1°."
    for row in published_table("baikal_table1").itertuples():
        km = gps2dist_azimuth(*_HRM, row.latitude, row.longitude)[0] / 1000
        what = f"distance (km), {row.date}"
        matches = abs(km - row.distance_km) <= _ROUNDING_KM
        found.append(
            stated("Table 1", what, str(row.distance_km), f"{km:.1f}", matches, guess=guess)
        )
    return found


def _ratios() -> list[Claim]:
    q = published_table("baikal_q").set_index(["traces", "frequency_hz", "wave"]).q
    found = []
    for traces in ("1-2", "6-8"):
        low, high = (q[traces, f, "S"] / q[traces, f, "P"] for f in (1, 12))
        found.append(about("Section 4", f"Qs/Qp at 12 Hz, traces {traces}", "1.7", high))
        what = f"Qs/Qp at 1 Hz, traces {traces}"
        guess = "The paper puts no number to the word."
        found.append(stated("Section 4", what, "comparable", f"{low:.1f}", None, guess=guess))
    return found


def _low_frequency_qs() -> Claim:
    qs = published_table("baikal_q").query("wave == 'S' and frequency_hz == 1")
    listed = ", ".join(f"{row.q} on traces {row.traces}" for row in qs.itertuples())
    why = (
        "The study does not say which traces and bands this sums up. It prints no Q for traces "
        "3-5, and says that Q is lower in Central Baikal."
    )
    what = "Qs at low frequencies"
    return stated("Section 4", what, "150 ± 30", f"at 1 Hz, {listed}", None, note=why)


def _table2() -> list[Claim]:
    laws = relations().query("wave == 'P'").set_index("traces")
    found = []
    guess = "The table names no wave. We take P"
    for row in published_table("baikal_table2").itertuples():
        law = laws.reindex([row.traces]).iloc[0]
        for name, value, error, ours, how in (
            ("n", row.n, row.n_error, law.n, "."),
            ("γ", row.gamma, row.gamma_error, np.pi / (law.q0 * _VP_KM_S), ", at 6.15 km/s."),
        ):
            head = "Table 2", f"{name}, traces {row.traces}", f"{value} ± {error}"
            if np.isnan(ours):
                found.append(stated(*head, "no Q is printed", None))
            else:
                matches = abs(ours - value) <= error
                found.append(stated(*head, f"{ours:.3g}", matches, guess=guess + how))
    return found


def claims() -> list[Claim]:
    why = "the amplitudes are not printed; Table 1 is only an example of output"
    unseen = stated("Section 4", "Qp and Qs in each band", "16 values", why, None)
    return [*_table1(), *_ratios(), _low_frequency_qs(), *_table2(), unseen]
