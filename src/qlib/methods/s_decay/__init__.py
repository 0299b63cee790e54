"""Qβ from the decay of direct S with distance: the Slovenia study (Kastelic and others, 2010).

    ln U + η ln R = source - π f R / (Q β)

`recipe` measures the amplitude U, and `estimator` fits the line. `nonparametric` draws the decay
without a formula, and `spreading` fits η together with Q.
"""

from qlib.core.methods import BLUE, Method

METHODS = {
    "s_decay": Method(
        "Decay of direct S",
        BLUE,
        "SDecay",
        "s_decay",
        "responses, and events that were each recorded at different distances",
        "slovenia",
        rank=1,
        from_table=True,
    )
}
REFERENCES = {
    "Kastelic and others, 2010": "Kastelic, Kiratzi, Benetatos, Živčić and Bajc (2010), XIX "
    "Congress of the Carpathian-Balkan Geological Association, vol. 99, 377–385."
}
