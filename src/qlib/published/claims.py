"""One row of claims.csv."""

from decimal import Decimal
from typing import Any

import pandas as pd

from qlib.estimate.power_law import fit_power_law

Claim = dict[str, Any]


def claim(where: str, quantity: str, printed: str, recomputed: float, within: float = 0) -> Claim:
    """Compare a printed number with ours.

    They agree within one unit of the last printed digit, since the inputs were rounded too.
    ``within`` replaces that for a number printed as approximate.
    """
    places = -int(Decimal(printed).as_tuple().exponent)
    agrees = abs(recomputed - float(printed)) <= (within or 10.0**-places) * (1 - 1e-9)
    return stated(where, quantity, printed, f"{recomputed:.{places + 1}f}", agrees)


def stated(where: str, quantity: str, printed: str, recomputed: str, agrees: bool | None) -> Claim:
    """A claim that is not a single number; ``agrees`` is None if it cannot be checked."""
    verdict = "not checkable" if agrees is None else "agrees" if agrees else "differs"
    return dict(
        where=where, quantity=quantity, printed=printed, recomputed=recomputed, verdict=verdict
    )


def law_claims(where: str, what: str, q0: float, n: float, points: pd.Series) -> list[Claim]:
    """Claims on Q0 and n, against the fit through Q values indexed by frequency."""
    law = fit_power_law(points.index.to_numpy(), points.to_numpy())
    assert law is not None
    return [
        claim(where, f"Q0, {what}", f"{q0:g}", law.q0),
        claim(where, f"n, {what}", f"{n:.2f}", law.n),
    ]
