"""Absorption and scattering in an upper crust, a lower crust and a mantle.

    E(t) = source · site · G(r, t; the mean free path and absorption of each layer)

`green` finds G from a walk of particles, `fit` fits one band, and `judge` asks whether the layers
predict other events better than a simpler medium does. `estimator` puts these together.
"""

from qlib.core.methods import BLUE, Method

_NEEDS = "records from before P into the coda"
METHODS = {
    "rt_layers": Method(
        "A crust in layers",
        BLUE,
        "Envelopes",
        "scattering",
        _NEEDS,
        "scattering",
        rank=6,
        gives="layers",
        why_not=f"{__name__}.estimator:why_not",
        slow=True,
        part="total",
    )
}
