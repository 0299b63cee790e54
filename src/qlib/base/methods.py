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


# By the words with which a result's `how` cites them.
REFERENCES = {
    "Aki, 1980": "Aki (1980), Phys. Earth Planet. Inter. 21, 50–60.",
    "Aki and Chouet, 1975": "Aki and Chouet (1975), J. Geophys. Res. 80, 3322–3342.",
    "Anderson and Hough, 1984": "Anderson and Hough (1984), Bull. Seismol. Soc. Am. 74, 1969–1993.",
    "Boore, 2003": "Boore (2003), Pure Appl. Geophys. 160, 635–676.",
    "Chun and others, 1987": "Chun and others (1987), as cited in the Virginia thesis.",
    "Eulenfeld and Wegler, 2016": "Eulenfeld and Wegler (2016), Geophys. J. Int. 205, 744–757.",
    "Grendas and others": "Grendas and others, Seismic coda spectral factorization for site "
    "effect estimation, SIGMA-2 report.",
    "Kastelic and others, 2010": "Kastelic, Kiratzi, Benetatos, Živčić and Bajc (2010), XIX "
    "Congress of the Carpathian-Balkan Geological Association, vol. 99, 377–385.",
    "Paasschens, 1997": "Paasschens (1997), Phys. Rev. E 56, 1135–1141.",
    "Predein and others, 2017": "Predein, Dobrynina, Tubanov and German (2017), CodaNorm, "
    "SoftwareX.",
    "Sèbe and others, 2018": "Sèbe and others (2018), as cited by Grendas and others.",
    "Sens-Schönfelder and Wegler, 2006": "Sens-Schönfelder and Wegler (2006), Geophys. J. Int. "
    "167, 1363–1372.",
}
_RESPONSES = "responses, and events that were each recorded at different distances"
_REGIONAL = "responses, and records beyond 100 km"
_ONE_STATION = "one station with events at different distances"
_CODA = "15 s of coda above the noise"
_ENVELOPES = "records from before P into the coda"
_SITES = "three components with responses"
_FAST = "responses, 50 samples a second, and three events"
_SHAKING = "horizontals with responses, of three events at three stations"


def _site(title: str, colour: str, recipe: str, estimator: str, **more: str) -> Method:
    usual = {"needs": _SITES, "notebook": "ionian", "gives": "sites"}
    return Method(title, colour, recipe, estimator, **usual | more)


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
    # Data that serve the uniform medium serve this one, so `qlib check` tries only that.
    "rt_layers": _transfer("A crust in layers", BLUE, "total")._replace(gives="layers"),
    "coda_factorisation": _site("Coda source spectra", RED, "CodaFactorisation", "site_ratio"),
    "hvsr": _site("Horizontal over vertical", PINK, "CodaFactorisation", "hvsr"),
    "ssr": _site("Spectral ratio of S", BLUE, "SSpectrum", "site_ratio"),
    "git": _site("Generalised inversion", GREEN, "SSpectrum", "generalised_inversion"),
    "residual": _site(
        "Residuals of Lg", GREEN, "LgDecay", "residual_sites", needs=_REGIONAL, notebook="virginia"
    ),
    "rt": _site(
        "Envelope inversion", INDIGO, "Envelopes", "sources_and_sites", notebook="scattering"
    ),
    "kappa_s": Method(
        "Kappa from S", BLUE, "KappaS", "kappa", _FAST, "ground_motion", gives="kappa"
    ),
    "kappa_coda": Method(
        "Kappa from the coda", RED, "KappaCoda", "kappa", _FAST, "ground_motion", "coda", "kappa"
    ),
    "ground_motion": Method(
        "Model of ground motion",
        GREEN,
        "Shaking",
        "ground_motion",
        _SHAKING,
        "ground_motion",
        gives="motions",
    ),
}
_ESTIMATORS = {
    "paper": "as we read the study",
    "by_event": "event by event",
    "codaq": "CODAQ's settings",
}
# `paper` coda normalisation, by its coda window. The study's equations fix the lapse time and its
# program moves it. A table that does not say which gets a name that is true of both.
CODA_WINDOWS = {
    "moving": "the program's moving window",
    "fixed": "the study's fixed lapse time",
    "": "the program's recipe",
}
PAPER_FIXED = "paper, fixed lapse time"  # its `variant` in the table of choices


def colour_of(method: str) -> str:
    """A method's colour, the same in every figure."""
    return METHODS[method].colour


def follows_codanorm(method: str, estimator: str) -> bool:
    """Whether this is ``paper`` coda normalisation, whose coda window may move or be fixed."""
    return estimator == "paper" and method in ("coda_norm_p", "coda_norm_s")


def title_of(method: str, estimator: str = "recommended", coda_window: str = "") -> str:
    """A method's name for people, with its estimator unless that is the recommended one."""
    title = METHODS[method].title if method in METHODS else method
    if estimator == "recommended":
        return title
    if follows_codanorm(method, estimator):
        return f"{title}, {CODA_WINDOWS[coda_window]}"
    return f"{title}, {_ESTIMATORS.get(estimator, estimator)}"
