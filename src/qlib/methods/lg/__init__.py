"""Lg Q and site factors: the Virginia thesis.

    ln A + η ln R = source - π f R / (Q U)

`recipe` measures the amplitude A, and `decay` fits the line. `two_station` takes the same decay
between two stations from both sides, and `site_factors` averages each station's residuals.
"""

from qlib.core.methods import BLACK, GREEN, Method

_NEEDS = "responses, and records beyond 100 km"
_DECAY = Method("Decay of Lg", GREEN, "LgDecay", "lg_decay", _NEEDS, "virginia", rank=3, wave="Lg")
METHODS = {
    "lg_decay": _DECAY._replace(from_table=True),
    "lg_two_station": _DECAY._replace(
        title="Lg between two stations",
        colour=BLACK,
        recipe="LgTwoStation",
        estimator="lg_two_station",
    ),
    "residual": _DECAY._replace(
        title="Residuals of Lg", estimator="residual_sites", rank=9, gives="sites"
    ),
}
REFERENCES = {"Chun and others, 1987": "Chun and others (1987), as cited in the Virginia thesis."}
