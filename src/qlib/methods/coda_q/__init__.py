"""Coda Q under single scattering (Aki and Chouet, 1975): the Virginia thesis.

    ln(t² P) = constant - 2π f t / Q

`recipe` fits that line to one record's power P at the lapse times t, from spectra or from
envelopes. `estimator` pools the records, or averages those that the thesis would keep.
"""

from qlib.core.methods import ORANGE, RED, Method

_NEEDS = "15 s of coda above the noise"
_SPECTRAL = Method(
    "Coda Q from spectra", RED, "CodaSpectral", "coda_q", _NEEDS, "virginia", rank=4, wave="coda"
)
_ENVELOPE = _SPECTRAL._replace(
    title="Coda Q from envelopes", colour=ORANGE, recipe="CodaEnvelope", slow=True
)
METHODS = {"coda_spectral": _SPECTRAL, "coda_envelope": _ENVELOPE}
REFERENCES = {"Aki and Chouet, 1975": "Aki and Chouet (1975), J. Geophys. Res. 80, 3322–3342."}
