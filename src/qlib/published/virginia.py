"""The Virginia thesis: its averages and its values at 6 Hz, recomputed from its tables."""

from math import pi

import pandas as pd

from qlib.core.methods import title_of
from qlib.core.paths import published_table
from qlib.published.claims import Claim, about, claim, stated

_MIDPOINTS = "Printed ranges enter as their midpoints."
_BLURRED = "One Q0 of Table 5 is garbled in our copy. We read it as 1000."


def _earlier() -> pd.DataFrame:
    """Tables 4 and 5, with each range at its midpoint."""
    table = published_table("virginia_tables4_5")
    return table.assign(
        q0=(table.q0_from + table.q0_to) / 2,
        n=(table.n_from + table.n_to) / 2,
        ranged=(table.q0_from < table.q0_to) | (table.n_from < table.n_to),
    )


def relations() -> pd.DataFrame:
    """The thesis's combined results, and the earlier ones for the eastern US in its Table 6."""
    own = published_table("virginia_results").query("data == 'combined'")
    earlier = _earlier().query("region == 'eastern'").dropna(subset=["q0", "n"])
    earlier = earlier.assign(
        label=earlier.wave + ", " + earlier.location + ", " + earlier.reference
    )
    both = [
        own.assign(label=own.method.map(title_of) + ", Virginia thesis"),
        earlier.assign(f_min_hz=1, f_max_hz=10),
    ]
    return pd.concat(both, ignore_index=True)


def _averages(earlier: pd.DataFrame) -> list[Claim]:
    found = []
    for row in published_table("virginia_regional_means").to_dict("records"):
        region = row["region"]
        wave = row["wave"]
        chosen = earlier[earlier.averaged & (earlier.wave == wave) & (earlier.region == region)]
        for name in ("q0", "n"):
            what = f"{name.capitalize()}, {region} US, {wave}"
            repeated = what == "N, eastern US, Lg"
            for quantity, printed, ours in (
                (f"mean {what}", row[name], chosen[name].mean()),
                (f"deviation of {what}", row[f"{name}_std"], chosen[name].std()),
            ):
                guess = _MIDPOINTS if chosen.ranged.any() else ""
                if what == "Q0, eastern US, Lg":
                    guess = _BLURRED
                slip = "The discussion has 0.4 ± 0.1." if repeated else ""
                found.append(
                    claim("Introduction", quantity, str(printed), ours, guess=guess, slip=slip)
                )
    return found


def _table7(earlier: pd.DataFrame, own: pd.DataFrame) -> list[Claim]:
    coda = earlier.query("wave == 'coda'").drop_duplicates("location")
    laws = {row.location: (row.q0, row.n, row.ranged) for row in coda.itertuples()}
    for name, chosen in (
        ("combined", "method == 'coda_spectral' and data == 'combined'"),
        ("860851635 envelope", "method == 'coda_envelope'"),
    ):
        laws[name] = (*own.query(chosen).iloc[0][["q0", "n"]], False)
    found = []
    for entry in published_table("virginia_table7").itertuples():
        q0, n, ranged = laws[entry.relation]
        what = f"Qc at 6 Hz, {entry.location}, from {q0:g} f^{n:g}"
        guess = f"{_MIDPOINTS} The thesis does not say which values it took." if ranged else ""
        found.append(claim("Table 7", what, str(entry.q_6_hz), q0 * 6**n, guess=guess))
    return found


def _spreading(own: pd.DataFrame) -> Claim:
    """Raising η by Δη lowers 1/Q by Δη U / (π f R), for a line whose stations lie around R."""
    q0 = own.query("method == 'lg_decay' and data == 'combined'").q0.item()

    def rise_percent(distance_km: float) -> float:
        raised = 1 / (1 / q0 - (0.833 - 0.5) * 3.5 / (pi * distance_km))
        return 100 * (raised / q0 - 1)

    guess = (
        "The thesis does not name the events that it tried. We take its combined law at its mean "
        f"distance of 350 km; at its least, 150 km, the rise is {rise_percent(150):.0f}%."
    )
    what = "rise of Q0 (%) with a spreading exponent of 0.833"
    return about("Fig. 23", what, "200", rise_percent(350), guess=guess)


def claims() -> list[Claim]:
    earlier = _earlier()
    own = published_table("virginia_results")
    unseen = [
        ("Fig. 22", "crossing of earlier curves (Hz)", "about 6", "our copy lacks the figure"),
        ("Results", "σ(N), event 860851635", "0.9", "the data are not printed; 0.09 may be meant"),
        ("Appendix D", "site factor, HWV, 9 Hz", "", "unreadable in our copy"),
        ("Results", "Q0 and N of each method", "10 relations", "the amplitudes are not printed"),
    ]
    checked = [*_averages(earlier), *_table7(earlier, own), _spreading(own)]
    return [*checked, *(stated(*row, None) for row in unseen)]
