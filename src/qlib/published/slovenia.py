"""Kastelic and others (2010): do the printed summaries follow from the printed tables?"""

import pandas as pd

from qlib.core.methods import title_of
from qlib.core.paths import published_table
from qlib.published.claims import Claim, claim, counted_once, law_claims, stated


def relations() -> pd.DataFrame:
    """The study's preferred relation, and the earlier ones of its Fig. 8."""
    laws = published_table("slovenia_power_laws")
    laws = laws[(laws["where"] == "Section 2") | (laws.what == "both normalised")]
    own = f"{title_of('s_decay')}, Kastelic et al. 2010"
    return laws.assign(label=laws.what.replace("both normalised", own))


def _windows() -> list[Claim]:
    """Td = 1/fc + 0.05 R against the stated ranges of Td, fc and R."""
    corner_hz = 1 / (2.3 - 0.05 * 40.55)
    longest_s = 1 / 1.8 + 0.05 * 16
    return [
        stated(
            "Fig. 5",
            "fc (Hz) implied by Td = 2.3 s at 40.55 km",
            "1.8 to 7.5",
            f"{corner_hz:.1f}",
            1.8 <= corner_hz <= 7.5,
        ),
        stated(
            "Section 3",
            "shortest window (s)",
            "1.8",
            f"at most {longest_s:.1f}",
            longest_s >= 1.8,
            note="Eq. 2 gives this at 16 km for any stated fc. The text has one range, 1.8 to 7.5, "
            "for both Td and fc, and no other for either.",
        ),
    ]


def claims() -> list[Claim]:
    rows = published_table("slovenia_table2_q").query("status == 'used'")
    summary = published_table("slovenia_table2_summary")
    table3 = published_table("slovenia_table3_q").set_index("frequency_hz")
    found = []
    points = {}
    for component, printed in summary.groupby("component"):
        chosen = rows if component == "both" else rows[rows.channel == component]
        bands = chosen.groupby("frequency_hz").q
        # Each law is judged on the means that the study prints, so one difference counts once.
        points[component] = printed.set_index("frequency_hz").q_mean
        points[f"{component} normalised"] = table3[component]
        for row in printed.itertuples():
            what = f"{component}, {row.frequency_hz:g} Hz"
            q = bands.get_group(row.frequency_hz)
            found.append(claim("Table 2", f"mean Q, {what}", str(row.q_mean), q.mean()))
            found.append(claim("Table 2", f"deviation of Q, {what}", str(row.q_std), q.std()))
    points["event 9"] = rows.query("event == 9 and channel == 'HHE'").set_index("frequency_hz").q
    for law in published_table("slovenia_power_laws").query("where != 'Section 2'").itertuples():
        slip = ""
        if law.where == "Section 6":
            slip = "Table 2 has 60 for HHN, and 57 for both components."
        guess = "The text names no component. We take HHE." if law.what == "event 9" else ""
        found += law_claims(law.where, law.what, law.q0, law.n, points[law.what], slip, guess)
    found = counted_once(
        found, "Table 2", "mean Q, HHN, 3 Hz", "deviation of Q, HHN, 3 Hz", "mean Q, both, 3 Hz"
    )
    found = counted_once(found, "Section 6", "Q0, HHN", "n, HHN")
    why = "the amplitudes and their scaling to ML 2.8 are not printed"
    return [*found, *_windows(), stated("Table 3", "Q in each band", "15 values", why, None)]
