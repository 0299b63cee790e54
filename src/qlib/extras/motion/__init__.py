"""Kappa (Anderson and Hough, 1984), and a stochastic model of ground motion (Boore, 2003).

    A(f) = source(f) · Z(R) · exp(-π f R / (Q β)) · exp(-π κ₀ f) · site(f)

`slopes` finds the slope of each acceleration spectrum A, and `kappa` parts that into site and path.
`joint` fits all parts of A together, `model` turns them into peaks, and `estimator` tests those on
events that were left out.
"""

from qlib.core.methods import BLUE, GREEN, RED, Method

_FAST = "responses, 50 samples a second, and three events"
_SHAKING = "horizontals with responses, of three events at three stations"
_KAPPA = Method(
    "Kappa from S",
    BLUE,
    "KappaS",
    "kappa",
    _FAST,
    "ground_motion",
    rank=11,
    gives="kappa",
    why_not=f"{__name__}.kappa:why_not",
    slow=True,
)
METHODS = {
    "kappa_s": _KAPPA,
    "kappa_coda": _KAPPA._replace(
        title="Kappa from the coda", colour=RED, recipe="KappaCoda", wave="coda"
    ),
    "ground_motion": Method(
        "Model of ground motion",
        GREEN,
        "Shaking",
        "ground_motion",
        _SHAKING,
        "ground_motion",
        rank=12,
        gives="motions",
        why_not=f"{__name__}.estimator:why_not",
        slow=True,
    ),
}
REFERENCES = {
    "Anderson and Hough, 1984": "Anderson and Hough (1984), Bull. Seismol. Soc. Am. 74, 1969–1993.",
    "Boore, 2003": "Boore (2003), Pure Appl. Geophys. 160, 635–676.",
}
