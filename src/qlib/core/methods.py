"""The table of methods, and the colours to choose from. Each method's folder declares its rows."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from qlib.core.paths import PACKAGE

_ESTIMATORS = {
    "paper": "as we read the study",
    "by_event": "event by event",
    "codaq": "CODAQ's settings",
}
# Safe for the colour-blind: Okabe and Ito's set, and three of Paul Tol's.
BLUE, SKY, GREEN, ORANGE = "#0072B2", "#56B4E9", "#009E73", "#E69F00"
RED, PINK, BLACK, GREY = "#D55E00", "#CC79A7", "#222222", "#B0B0B0"
CYCLE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, BLACK)
WINE, OLIVE, INDIGO = "#882255", "#999933", "#332288"


class Method(NamedTuple):
    """``recipe`` and ``estimator`` are public names of qlib, so that declaring imports neither."""

    title: str
    colour: str
    recipe: str
    estimator: str
    needs: str
    notebook: str
    rank: int = 100  # its place in lists and legends
    wave: str = "S"
    gives: str = "Q"
    # For `qlib check`, as "module:function": why measurements cannot serve, or "" if they can.
    # An estimator that is quick needs none, and is asked itself.
    why_not: str = ""
    slow: bool = False  # whether `qlib check` should try it on a sample of the records first
    given: str = ""  # what the user must name before it runs
    part: str = ""  # the attribute of the estimator's result that is its own, if that has several
    log: str = ""  # the name under which such parts share one count of rejections
    from_table: bool = False  # whether a table of amplitudes can stand for its measurements
    quick: Mapping[str, Any] = {}  # arguments that spare the estimator what the browser cannot show
    paper_titles: Mapping[str, str] = {}  # by coda window, if ``paper`` has several


@cache
def _declared(name: str) -> dict[str, Any]:
    folders = (path.parent.relative_to(PACKAGE) for path in PACKAGE.glob("*/*/__init__.py"))
    packages = [import_module(".".join(["qlib", *folder.parts])) for folder in sorted(folders)]
    return {key: value for own in packages for key, value in getattr(own, name, {}).items()}


@cache
def methods() -> dict[str, Method]:
    """Every method, by its name in the tables."""
    return dict(sorted(_declared("METHODS").items(), key=lambda item: item[1].rank))


def served_by_tables() -> list[str]:
    """The methods whose measurements a table of amplitudes can stand for."""
    return [name for name, method in methods().items() if method.from_table]


def references() -> dict[str, str]:
    """Works in full, by the words with which a result's ``how`` cites them."""
    return _declared("REFERENCES")


def colour_of(method: str) -> str:
    """A method's colour, the same in every figure."""
    return methods()[method].colour


def title_of(method: str, estimator: str = "recommended", coda_window: str = "") -> str:
    """A method's name for people, with its estimator unless that is the recommended one."""
    known = methods().get(method)
    title = known.title if known else method
    if estimator == "recommended":
        return title
    if estimator == "paper" and known and known.paper_titles:
        return f"{title}, {known.paper_titles[coda_window]}"
    return f"{title}, {_ESTIMATORS.get(estimator, estimator)}"
