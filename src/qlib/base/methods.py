"""Every method, once. The palette, the comparison, `qlib check` and the reports all read this."""

from typing import NamedTuple

from qlib.base.palette import BLACK, BLUE, GREEN, INDIGO, OLIVE, ORANGE, PINK, RED, SKY, WINE


class Method(NamedTuple):
    """``recipe`` and ``estimator`` are public names of qlib, so that this table imports neither.

    ``how`` is its sentence in a paper, and cites by the keys of `REFERENCES`. ``part`` is the
    attribute of the estimator's result that is this method's, if it has several.
    """

    title: str
    colour: str
    recipe: str
    estimator: str
    needs: str
    notebook: str
    how: str
    wave: str = "S"
    gives: str = "Q"
    part: str = ""


REFERENCES = {
    "Aki, 1980": "Aki (1980), Phys. Earth Planet. Inter. 21, 50–60.",
    "Aki and Chouet, 1975": "Aki and Chouet (1975), J. Geophys. Res. 80, 3322–3342.",
    "Anderson and Hough, 1984": "Anderson and Hough (1984), Bull. Seismol. Soc. Am. 74, 1969–1993.",
    "Boore, 2003": "Boore (2003), Pure Appl. Geophys. 160, 635–676.",
    "Grendas and others": "Grendas and others, Seismic coda spectral factorization for site "
    "effect estimation, SIGMA-2 report.",
    "Kastelic and others, 2010": "Kastelic, Kiratzi, Benetatos, Živčić and Bajc (2010), XIX "
    "Congress of the Carpathian-Balkan Geological Association, vol. 99, 377–385.",
    "Predein and others, 2017": "Predein, Dobrynina, Tubanov and German (2017), CodaNorm, "
    "SoftwareX.",
}
_RESPONSES = "responses, and events that were each recorded at different distances"
_REGIONAL = "responses, and records beyond 100 km"
_ONE_STATION = "one station with events at different distances"
_CODA = "15 s of coda above the noise"
_ENVELOPES = "records from before P into the coda"
_SITES = "three components with responses"
_NORMALISED = (
    "Direct waves were divided by the coda of the same record at one lapse time, and Q was found "
    "from the decay of that ratio with distance (Aki, 1980; Predein and others, 2017)."
)
_SINGLE = (
    "Coda Q was found from the decay of the coda with lapse time, under single scattering (Aki "
    "and Chouet, 1975)."
)
_FAST = "responses, 50 samples a second, and three events"
_KAPPA = (
    "Kappa was read from the slope of each spectrum, less the shape of an ω² source, and "
    "carried to zero distance (Anderson and Hough, 1984)."
)
_TRANSFER = (
    "Absorption was parted from scattering by fitting the envelopes of S and its coda with "
    "isotropic radiative transfer (Paasschens, 1997; Sens-Schönfelder and Wegler, 2006; Eulenfeld "
    "and Wegler, 2016)."
)


def _site(title: str, colour: str, recipe: str, estimator: str, how: str, **more: str) -> Method:
    usual = {"needs": _SITES, "notebook": "ionian", "gives": "sites"}
    return Method(title, colour, recipe, estimator, how=how, **usual | more)


def _transfer(title: str, colour: str, part: str) -> Method:
    return Method(
        title, colour, "Envelopes", "scattering", _ENVELOPES, "scattering", _TRANSFER, part=part
    )


# fmt: off
METHODS = {
    "s_decay": Method(
        "Decay of direct S", BLUE, "SDecay", "s_decay", _RESPONSES, "slovenia",
        "Q was found from the decay of the Fourier amplitude of direct S with hypocentral distance "
        "(Kastelic and others, 2010).",
    ),
    "coda_norm_s": Method(
        "Coda normalisation of S", SKY, "CodaNormS", "coda_norm", _ONE_STATION, "baikal",
        _NORMALISED,
    ),
    "coda_norm_p": Method(
        "Coda normalisation of P", PINK, "CodaNormP", "coda_norm", _ONE_STATION, "baikal",
        _NORMALISED, "P",
    ),
    "lg_decay": Method(
        "Decay of Lg", GREEN, "LgDecay", "lg_decay", _REGIONAL, "virginia",
        "Lg Q was found from the decay of its Fourier amplitude with epicentral distance.", "Lg",
    ),
    "lg_two_station": Method(
        "Lg between two stations", BLACK, "LgTwoStation", "lg_two_station", _REGIONAL, "virginia",
        "Lg Q between pairs of stations was found from events on either side of them, so that "
        "sources and sites cancel (Chun and others, 1987).", "Lg",
    ),
    "coda_spectral": Method(
        "Coda Q from spectra", RED, "CodaSpectral", "coda_q", _CODA, "virginia", _SINGLE, "coda"
    ),
    "coda_envelope": Method(
        "Coda Q from envelopes", ORANGE, "CodaEnvelope", "coda_q", _CODA, "virginia", _SINGLE,
        "coda",
    ),
    "rt_intrinsic": _transfer("Intrinsic Q", WINE, "intrinsic"),
    "rt_scattering": _transfer("Scattering Q", OLIVE, "scattered"),
    "rt_total": _transfer("Total Q", INDIGO, "total"),
    # Data that serve the uniform medium serve this one, so `qlib check` tries only that.
    "rt_layers": _transfer("A crust in layers", BLUE, "total")._replace(
        gives="layers",
        how="The envelopes were also fitted with an upper crust, a lower crust and a mantle, from "
        "a Monte Carlo walk with forward scattering, and the media were judged by how well they "
        "predicted events left out.",
    ),
    "coda_factorisation": _site(
        "Coda source spectra", RED, "CodaFactorisation", "site_ratio",
        "The coda was corrected for its decay, and its spectrum gave each source's moment and each "
        "site's response (Sèbe and others, 2018; Grendas and others).",
    ),
    "hvsr": _site(
        "Horizontal over vertical", PINK, "CodaFactorisation", "hvsr",
        "Horizontal spectra were divided by vertical ones.",
    ),
    "ssr": _site(
        "Spectral ratio of S", BLUE, "SSpectrum", "site_ratio",
        "Spectra of S were divided by those of the same event at a nearby reference.",
    ),
    "git": _site(
        "Generalised inversion", GREEN, "SSpectrum", "generalised_inversion",
        "Spectra of S were inverted for source, path and site together.",
    ),
    "residual": _site(
        "Residuals of Lg", GREEN, "LgDecay", "residual_sites",
        "A station's mean residual from the decay of Lg was taken as its site factor.",
        needs=_REGIONAL, notebook="virginia",
    ),
    "rt": _site(
        "Envelope inversion", INDIGO, "Envelopes", "sources_and_sites",
        "The coda's level in that medium gave source spectra and site terms.",
        notebook="scattering",
    ),
    "kappa_s": Method(
        "Kappa from S", BLUE, "KappaS", "kappa", _FAST, "ground_motion", _KAPPA, gives="kappa"
    ),
    "kappa_coda": Method(
        "Kappa from the coda", RED, "KappaCoda", "kappa", _FAST, "ground_motion", _KAPPA, "coda",
        "kappa",
    ),
    "ground_motion": Method(
        "Model of ground motion", GREEN, "Shaking", "ground_motion",
        "horizontals with responses, of three events at three stations", "ground_motion",
        "Sources, spreading, Q and sites were fitted together to the spectra of the whole S train, "
        "and each event's peaks were predicted by random vibration theory from the fit without "
        "that event (Boore, 2003).", gives="motions",
    ),
}
# fmt: on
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
