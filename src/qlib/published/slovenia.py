"""Kastelic and others (2010): do the printed summaries follow from the printed tables?"""

import pandas as pd

from qlib.base.paths import published_table
from qlib.published.claims import Claim, claim, law_claims, stated


def relations() -> pd.DataFrame:
    """The study's preferred relation, and the earlier ones of its Fig. 8."""
    laws = published_table("slovenia_power_laws")
    laws = laws[(laws["where"] == "Section 2") | (laws.what == "both normalised")]
    return laws.assign(label=laws.what.replace("both normalised", "Kastelic et al. 2010"))


def claims() -> list[Claim]:
    rows = published_table("slovenia_table2_q").query("status == 'used'")
    summary = published_table("slovenia_table2_summary")
    table3 = published_table("slovenia_table3_q").set_index("frequency_hz")
    found, points = [], {}
    for component, printed in summary.groupby("component"):
        chosen = rows if component == "both" else rows[rows.channel == component]
        points[component] = chosen.groupby("frequency_hz").q.mean()
        points[f"{component} normalised"] = table3[component]
        for row in printed.itertuples():
            quantity = f"mean Q, {component}, {row.frequency_hz:g} Hz"
            found.append(
                claim("Table 2", quantity, str(row.q_mean), points[component][row.frequency_hz])
            )
    points["event 9"] = rows.query("event == 9 and channel == 'HHE'").set_index("frequency_hz").q
    for law in published_table("slovenia_power_laws").query("where != 'Section 2'").itertuples():
        found += law_claims(law.where, law.what, law.q0, law.n, points[law.what])
    # Td = 1/fc + 0.05 R, solved for fc, against the stated range of corner frequencies.
    for where, duration_s, distance_km in (("Fig. 5", 2.3, 40.55), ("Section 3", 1.8, 16)):
        corner_hz = 1 / (duration_s - 0.05 * distance_km)
        quantity = f"fc (Hz) implied by Td = {duration_s} s at {distance_km} km"
        found.append(
            stated(where, quantity, "1.8 to 7.5", f"{corner_hz:.1f}", 1.8 <= corner_hz <= 7.5)
        )
    why = "the amplitudes and their scaling to ML 2.8 are not printed"
    return [*found, stated("Table 3", "Q in each band", "15 values", why, None)]
