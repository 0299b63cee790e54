"""Site response against a reference: the Ionian study (Grendas and others), and its checks.

    site(f) = the mean over events of spectrum(f) at the station / spectrum(f) at the reference

`ratios` forms that ratio from the coda or from S, which `recipe` measures, and also H/V.
`inversion` fits sources, the path and the sites together.
"""

from qlib.core.methods import BLUE, GREEN, PINK, Method

_NEEDS = "three components with responses"
_RATIO = Method(
    "Spectral ratio of S", BLUE, "SSpectrum", "site_ratio", _NEEDS, "ionian", rank=8, gives="sites"
)
METHODS = {
    "hvsr": _RATIO._replace(
        title="Horizontal over vertical",
        colour=PINK,
        recipe="CodaFactorisation",
        estimator="hvsr",
        slow=True,
    ),
    "ssr": _RATIO._replace(
        needs="horizontals with responses, at two stations close together",
        why_not=f"{__name__}.ratios:why_no_reference",
        given="a reference station (-p reference NET.STA)",
    ),
    "git": _RATIO._replace(
        title="Generalised inversion", colour=GREEN, estimator="generalised_inversion", slow=True
    ),
}
