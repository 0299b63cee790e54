"""A caution where a site term depends on where the events lie."""

import numpy as np
import pandas as pd
from scipy import stats

_FEWEST_A_SIDE = 3
_CHANCE = 0.025  # of a false alarm, in each of the two splits
_LEAST_FACTOR = 1.2
_KEYS = ["station", "frequency_hz"]
_SPLITS = ((0, "northern", "southern"), (90, "eastern", "western"))


def _sides(ratios: pd.DataFrame, azimuth_deg: float) -> pd.DataFrame:
    """Student's test between each station's events, halved by how far they lie along an azimuth."""
    along_km = ratios.epicentral_km * np.cos(np.radians(ratios.back_azimuth_deg - azimuth_deg))
    middle_km = along_km.groupby([ratios[key] for key in _KEYS]).transform("median")
    first, second = (
        ratios[side].groupby(_KEYS).log_ratio.agg(["mean", "std", "count"])
        for side in (along_km > middle_km, along_km <= middle_km)
    )
    first, second = (side[side["count"] >= _FEWEST_A_SIDE] for side in (first, second))
    first, second = first.align(second, join="inner")
    chance = stats.ttest_ind_from_stats(*first.to_numpy().T, *second.to_numpy().T).pvalue
    return pd.DataFrame({"one": first["mean"], "other": second["mean"], "chance": chance})


def direction_cautions(table: pd.DataFrame, ratios: pd.DataFrame) -> pd.Series:
    """For each row of a site table, from the ``log_ratio`` of the records behind it."""
    found: dict[tuple[str, float], str] = {}
    for azimuth_deg, one, other in _SPLITS if "back_azimuth_deg" in ratios else ():
        sides = _sides(ratios, azimuth_deg)
        large = (sides.one - sides.other).abs() > np.log(_LEAST_FACTOR)
        for key, row in sides[large & (sides.chance < _CHANCE)].iterrows():
            found.setdefault(
                key,
                f"The site term depends on where the events lie: {np.exp(row.one):.3g} from the "
                f"{one} half, and {np.exp(row.other):.3g} from the {other}.",
            )
    keys = zip(table.station, table.frequency_hz)
    return pd.Series([found.get(key, "") for key in keys], table.index, "str")
