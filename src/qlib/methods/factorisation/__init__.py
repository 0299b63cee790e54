"""Source time functions and moments from the coda: the Ionian study (Grendas and others).

    P(f, t) ∝ |source(f)|² site(f)² t⁻² exp(-2π f t / Qc)

`recipe` takes one record through the steps. `reliable_band` finds where the coda's power P beats
the noise, `qc_model` fits its decay, and `wavelet` takes that out, autocorrelates what is left and
gives it minimum phase. `moments` scales the result. Its site ratios are in `methods.sites`.
"""

from qlib.core.methods import RED, Method

METHODS = {
    "coda_factorisation": Method(
        "Coda source spectra",
        RED,
        "CodaFactorisation",
        "site_ratio",
        "three components with responses",
        "ionian",
        rank=7,
        gives="sites",
        slow=True,
    )
}
REFERENCES = {
    "Grendas and others": "Grendas and others, Seismic coda spectral factorization for site "
    "effect estimation, SIGMA-2 report.",
    "Sèbe and others, 2018": "Sèbe and others (2018), as cited by Grendas and others.",
}
