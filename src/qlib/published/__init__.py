"""The numbers printed in the studies, and checks on them. Evidence here is *published*."""

import pandas as pd

from qlib.core.errors import require_choice
from qlib.core.paths import published_table as table
from qlib.published import baikal, ionian, slovenia, virginia

__all__ = ["claims", "relations", "table"]

_STUDIES = {"slovenia": slovenia, "virginia": virginia, "baikal": baikal, "ionian": ionian}


def claims(study: str) -> pd.DataFrame:
    """Each printed summary beside the value recomputed from the study's own tables.

    Parameters
    ----------
    study : str
        "slovenia", "virginia", "baikal" or "ionian".

    Returns
    -------
    pandas.DataFrame
        With the columns of claims.csv.
    """
    require_choice("study", study, _STUDIES)
    return pd.DataFrame(_STUDIES[study].claims())


def relations(study: str = "") -> pd.DataFrame:
    """Printed power laws, for `qlib.plot.q_results`; by default the studies' own results.

    Parameters
    ----------
    study : str
        "slovenia", "virginia" or "baikal".

    Returns
    -------
    pandas.DataFrame
        A label, q0, n and the range of frequency in Hz.
    """
    if not study:
        laws = pd.concat([relations(name) for name in ("slovenia", "virginia", "baikal")])
        return laws[laws.label.str.contains("Kastelic|Virginia thesis|Qs, Baikal")]
    require_choice("study", study, _STUDIES)
    return _STUDIES[study].relations()[["label", "q0", "n", "f_min_hz", "f_max_hz"]]
