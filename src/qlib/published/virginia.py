"""The Virginia thesis: do its averages, its values at 6 Hz and its crossings follow?"""

import pandas as pd

from qlib.base.paths import published_table
from qlib.published.claims import Claim, claim, stated


def _earlier() -> pd.DataFrame:
    """Tables 4 and 5, with each range at its midpoint."""
    table = published_table("virginia_tables4_5")
    return table.assign(q0=(table.q0_from + table.q0_to) / 2, n=(table.n_from + table.n_to) / 2)


def relations() -> pd.DataFrame:
    """The thesis's combined results, and those for the eastern United States in its Fig. 22."""
    own = published_table("virginia_results").query("data == 'combined'")
    earlier = _earlier().query("region == 'eastern'").dropna(subset=["q0", "n"])
    earlier = earlier.assign(
        label=earlier.wave + ", " + earlier.location + ", " + earlier.reference
    )
    both = [
        own.assign(label=own.method + ", Virginia thesis"),
        earlier.assign(f_min_hz=1, f_max_hz=10),
    ]
    return pd.concat(both, ignore_index=True)


def claims() -> list[Claim]:
    earlier, own, found = _earlier(), published_table("virginia_results"), []
    for row in published_table("virginia_regional_means").to_dict("records"):
        chosen = earlier[
            earlier.averaged & (earlier.wave == row["wave"]) & (earlier.region == row["region"])
        ]
        for name in ("q0", "n"):
            what = f"{name.capitalize()}, {row['region']} US, {row['wave']}"
            found.append(claim("Introduction", f"mean {what}", str(row[name]), chosen[name].mean()))
            found.append(
                claim(
                    "Introduction",
                    f"deviation of {what}",
                    str(row[f"{name}_std"]),
                    chosen[name].std(),
                )
            )
    coda = earlier.query("wave == 'coda'").drop_duplicates("location").set_index("location")
    laws = {name: (row.q0, row.n) for name, row in coda.iterrows()}
    laws["combined"] = tuple(
        own.query("method == 'coda_spectral' and data == 'combined'").iloc[0][["q0", "n"]]
    )
    laws["860851635 envelope"] = tuple(own.query("method == 'coda_envelope'").iloc[0][["q0", "n"]])
    for entry in published_table("virginia_table7").itertuples():
        q0, n = laws[entry.relation]
        what = f"Qc at 6 Hz, {entry.location}, from {q0:g} f^{n:g}"
        found.append(claim("Table 7", what, str(entry.q_6_hz), q0 * 6**n))
    lg = own.query("method == 'lg_decay' and data == 'combined'").iloc[0]
    for other in (
        earlier.query("region == 'eastern' and wave == 'Lg'").dropna(subset="n").itertuples()
    ):
        crossing_hz = (other.q0 / lg.q0) ** (1 / (lg.n - other.n))
        what = f"frequency (Hz, about) at which QLg crosses {other.reference}"
        found.append(claim("Fig. 22", what, "6", crossing_hz, within=1))
    return [
        *found,
        stated(
            "Results", "σ(N), event 860851635", "0.9", "likely 0.09; the data are not printed", None
        ),
        stated("Appendix D", "site factor, HWV, 9 Hz", "", "unreadable in our copy", None),
        stated(
            "Results",
            "Q0 and N of each method",
            "10 relations",
            "the amplitudes are not printed",
            None,
        ),
    ]
