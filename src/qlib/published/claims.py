"""One row of claims.csv, and the one rule by which every statement is judged.

A statement `agrees` if the study's printed inputs give it. It `differs` only if they do not,
read as the study says. Where we had to guess how to read them, a mismatch may be our own, so it
is `not checkable`, and a match is counted apart, as resting on our reading.
"""

from decimal import Decimal

import pandas as pd

from qlib.core.q.power_law import fit_power_law

Claim = dict[str, str]
OUR_READING = "our reading"


def stated(
    where: str,
    quantity: str,
    printed: str,
    recomputed: str,
    matches: bool | None,
    *,
    guess: str = "",
    slip: str = "",
    note: str = "",
) -> Claim:
    """Judge a statement; ``matches`` is None if there is nothing to compare it with.

    ``guess`` is what we assumed beyond the text. ``slip`` says where the study itself gives the
    version that fits; without such a place, a mismatch is a result that does not follow.
    ``note`` explains, and has no bearing on the verdict.
    """
    kind = ""
    if matches:
        verdict = "agrees"
    elif matches is None or guess:
        verdict = "not checkable"
    else:
        verdict = "differs"
        kind = "slip of the pen" if slip else "does not follow"
    row = dict(where=where, quantity=quantity, printed=printed, recomputed=recomputed)
    rests_on = "" if matches is None else "the study"
    if guess:
        rests_on = OUR_READING
    note = " ".join(filter(None, [guess or (slip if kind else ""), note]))
    return row | dict(verdict=verdict, discrepancy=kind, note=note, rests_on=rests_on)


def claim(
    where: str, quantity: str, printed: str, recomputed: float, *, guess: str = "", slip: str = ""
) -> Claim:
    """Judge a number, which matches within one unit of its last digit: the inputs are rounded."""
    places = -int(Decimal(printed).as_tuple().exponent)
    matches = abs(recomputed - float(printed)) <= 10.0**-places * (1 - 1e-9)
    ours = f"{recomputed:.{places + 1}f}"
    return stated(where, quantity, printed, ours, matches, guess=guess, slip=slip)


def about(where: str, quantity: str, printed: str, recomputed: float, *, guess: str = "") -> Claim:
    """Judge a number that is printed as approximate. Any tolerance is a guess of ours."""
    matches = abs(recomputed / float(printed) - 1) <= 0.1
    guess = f"We take 'about' to mean within a tenth. {guess}".strip()
    return stated(where, quantity, f"about {printed}", f"{recomputed:.3g}", matches, guess=guess)


def law_claims(
    where: str, what: str, q0: float, n: float, points: pd.Series, slip: str = "", guess: str = ""
) -> list[Claim]:
    """Claims on Q0 and n, against the fit through Q values indexed by frequency."""
    law = fit_power_law(points.index.to_numpy(), points.to_numpy())
    assert law is not None
    return [
        claim(where, f"Q0, {what}", f"{q0:g}", law.q0, guess=guess, slip=slip),
        claim(where, f"n, {what}", f"{n:.2f}", law.n, guess=guess, slip=slip),
    ]


def counted_once(found: list[Claim], where: str, first: str, *following: str) -> list[Claim]:
    """Move the quantities that differ for the same cause as ``first`` into the note of its row."""
    differing = {
        row["quantity"]: row
        for row in found
        if row["where"] == where and row["verdict"] == "differs"
    }
    cause = differing[first]
    effects = [differing[quantity] for quantity in following]
    listed = "; ".join(
        f"{row['quantity']} (printed {row['printed']}, recomputed {row['recomputed']})"
        for row in effects
    )
    note = f"{cause['note']} Counted with it, as from the same values: {listed}.".strip()
    return [row | {"note": note} if row is cause else row for row in found if row not in effects]


def tally(table: pd.DataFrame) -> str:
    """The counts of verdicts in words, with the agreements that rest on our reading apart."""
    counts = table.verdict.value_counts()
    agrees = f"agrees {counts.get('agrees', 0)}"
    if "rests_on" in table:  # the result folders of earlier releases lack it
        ours = ((table.verdict == "agrees") & (table.rests_on == OUR_READING)).sum()
        agrees += f" ({counts.get('agrees', 0) - ours} as printed, {ours} on our reading)"
    others = (f"{verdict} {counts.get(verdict, 0)}" for verdict in ("differs", "not checkable"))
    return ", ".join([agrees, *others])
