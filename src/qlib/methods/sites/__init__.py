"""Site response against a reference: the Ionian study (Grendas and others), and its checks.

    site(f) = the mean over events of spectrum(f) at the station / spectrum(f) at the reference

`ratios` forms that ratio from the coda or from S, which `recipe` measures, and also H/V.
`inversion` fits sources, the path and the sites together.
"""

from qlib.core.methods import Method
from qlib.core.palette import BLUE, GREEN, PINK

_NEEDS = "three components with responses"
_RATIO = Method(
    "Spectral ratio of S", BLUE, "SSpectrum", "site_ratio", _NEEDS, "ionian", rank=8, gives="sites"
)
METHODS = {
    "hvsr": _RATIO._replace(
        title="Horizontal over vertical", colour=PINK, recipe="CodaFactorisation", estimator="hvsr"
    ),
    "ssr": _RATIO,
    "git": _RATIO._replace(
        title="Generalised inversion", colour=GREEN, estimator="generalised_inversion"
    ),
}
