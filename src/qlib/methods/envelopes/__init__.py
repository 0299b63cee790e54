"""Absorption and scattering from the envelopes of S and its coda (Eulenfeld and Wegler, 2016).

    E(t) = source · site · G(r, t; l) · exp(-b t)

`recipe` measures the energy E, `transfer` gives the envelope G, and `fit` finds the mean free path
l and the absorption b for `estimator`. `sources` parts what is left into source spectra and site
terms. The Virginia thesis leaves this question open, and the Ionian study needs l for its moments.
"""

from qlib.core.methods import INDIGO, OLIVE, WINE, Method

_NEEDS = "records from before P into the coda"
_Q = Method(
    "",
    INDIGO,
    "Envelopes",
    "scattering",
    _NEEDS,
    "scattering",
    rank=5,
    why_not=f"{__name__}.estimator:why_not",
    slow=True,
    log="rt",
    quick={"intervals": False},
)
METHODS = {
    "rt_intrinsic": _Q._replace(title="Intrinsic Q", colour=WINE, part="intrinsic"),
    "rt_scattering": _Q._replace(title="Scattering Q", colour=OLIVE, part="scattered"),
    "rt_total": _Q._replace(title="Total Q", part="total"),
    "rt": _Q._replace(
        title="Envelope inversion",
        estimator="sources_and_sites",
        needs="three components with responses",
        why_not=f"{__name__}.sources.estimator:why_not",
        rank=10,
        wave="coda",
        gives="sites",
    ),
}
REFERENCES = {
    "Eulenfeld and Wegler, 2016": "Eulenfeld and Wegler (2016), Geophys. J. Int. 205, 744–757.",
    "Paasschens, 1997": "Paasschens (1997), Phys. Rev. E 56, 1135–1141.",
    "Sens-Schönfelder and Wegler, 2006": "Sens-Schönfelder and Wegler (2006), Geophys. J. Int. "
    "167, 1363–1372.",
}
