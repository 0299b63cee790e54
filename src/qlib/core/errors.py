"""The ways in which input can be unfit, and the checks that many places make."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Files or parameters that cannot be used. The message names the cause and the cure."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this for a traceback, which would only bury the message."""
        return [f"InputError: {self}"]


class Rejected(Exception):
    """One record or window is unfit; the run goes on.

    The text reads ``kind: detail``, and summaries count by what precedes the colon.
    """


class FigureFailed(RuntimeWarning):
    """One of our figures met an error. The results stand without it."""


def nearest(name: str, known: Iterable[str]) -> str:
    """Suggest the known name that was probably meant, or list the choices."""
    choices = sorted(known)
    close = difflib.get_close_matches(name, choices, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices[:40])}{', ...' if len(choices) > 40 else ''}."


def require_choice(what: str, value: str, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    choices = list(known)
    if value not in choices:
        raise InputError(f"{what} cannot be {value!r}. {nearest(str(value), choices)}")


def require_positive(**values: float) -> None:
    """Refuse values that are zero, negative or not finite."""
    for name, value in values.items():
        if not 0 < value < float("inf"):
            raise InputError(f"{name} must be a positive number, not {value!r}.")


def require_velocity(**values_km_s: float) -> None:
    """Refuse a velocity that cannot be in km/s: it would scale Q without any other sign."""
    for name, value in values_km_s.items():
        if not 0.1 <= value <= 15:
            raise InputError(f"{name} must lie between 0.1 and 15 km/s, not {value!r}.")


def require_density(density_kg_m3: float) -> None:
    """Refuse a density that cannot be in kg/m³."""
    if not 1000 <= density_kg_m3 <= 6000:
        raise InputError(f"density_kg_m3 must lie between 1000 and 6000, not {density_kg_m3!r}.")


def described(error: BaseException) -> str:
    """An unforeseen error in one line."""
    return f"{type(error).__name__}, {' '.join(str(error).split())[:300]}".rstrip(", .")
