"""Every method, once. The palette, the comparison, `qlib check` and the reports all read this."""

from typing import NamedTuple

from qlib.base.palette import BLACK, BLUE, GREEN, INDIGO, OLIVE, ORANGE, PINK, RED, SKY, WINE


class Method(NamedTuple):
    """``recipe`` and ``estimator`` are public names of qlib, so that this table imports neither.

    ``part`` is the attribute of the estimator's result that is this method's, if it has several.
    """

    title: str
    colour: str
    recipe: str
    estimator: str
    needs: str
    notebook: str
    wave: str = "S"
    gives: str = "Q"
    part: str = ""


_RESPONSES = "responses, and events that were each recorded at different distances"
_REGIONAL = "responses, and records beyond 100 km"
_ONE_STATION = "one station with events at different distances"
_CODA = "15 s of coda above the noise"
_ENVELOPES = "records from before P into the coda"
_SITES = "three components with responses"


def _site(title: str, colour: str, recipe: str, estimator: str, notebook: str = "ionian") -> Method:
    return Method(title, colour, recipe, estimator, _SITES, notebook, gives="sites")


def _transfer(title: str, colour: str, part: str) -> Method:
    return Method(title, colour, "Envelopes", "scattering", _ENVELOPES, "scattering", part=part)


METHODS = {
    "s_decay": Method("Decay of direct S", BLUE, "SDecay", "s_decay", _RESPONSES, "slovenia"),
    "coda_norm_s": Method(
        "Coda normalisation of S", SKY, "CodaNormS", "coda_norm", _ONE_STATION, "baikal"
    ),
    "coda_norm_p": Method(
        "Coda normalisation of P", PINK, "CodaNormP", "coda_norm", _ONE_STATION, "baikal", "P"
    ),
    "lg_decay": Method("Decay of Lg", GREEN, "LgDecay", "lg_decay", _REGIONAL, "virginia", "Lg"),
    "lg_two_station": Method(
        "Lg between two stations",
        BLACK,
        "LgTwoStation",
        "lg_two_station",
        _REGIONAL,
        "virginia",
        "Lg",
    ),
    "coda_spectral": Method(
        "Coda Q from spectra", RED, "CodaSpectral", "coda_q", _CODA, "virginia", "coda"
    ),
    "coda_envelope": Method(
        "Coda Q from envelopes", ORANGE, "CodaEnvelope", "coda_q", _CODA, "virginia", "coda"
    ),
    "rt_intrinsic": _transfer("Intrinsic Q", WINE, "intrinsic"),
    "rt_scattering": _transfer("Scattering Q", OLIVE, "scattered"),
    "rt_total": _transfer("Total Q", INDIGO, "total"),
    "coda_factorisation": _site("Coda source spectra", RED, "CodaFactorisation", "site_ratio"),
    "hvsr": _site("Horizontal over vertical", PINK, "CodaFactorisation", "hvsr"),
    "ssr": _site("Spectral ratio of S", BLUE, "SSpectrum", "site_ratio"),
    "git": _site("Generalised inversion", GREEN, "SSpectrum", "generalised_inversion"),
    "residual": _site("Residuals of Lg", GREEN, "LgDecay", "residual_sites", "virginia")._replace(
        needs=_REGIONAL
    ),
    "rt": _site("Envelope inversion", INDIGO, "Envelopes", "sources_and_sites", "scattering"),
}
_ESTIMATORS = {
    "paper": "the study's recipe",
    "by_event": "event by event",
    "codaq": "CODAQ's settings",
}


def colour_of(method: str) -> str:
    """A method's colour, the same in every figure."""
    return METHODS[method].colour


def title_of(method: str, estimator: str = "recommended") -> str:
    """A method's name for people, with its estimator unless that is the recommended one."""
    title = METHODS[method].title if method in METHODS else method
    return (
        title if estimator == "recommended" else f"{title}, {_ESTIMATORS.get(estimator, estimator)}"
    )
