"""What the [main] section of coda.conf asks for, in either dialect."""

from dataclasses import dataclass
from math import inf, isnan

from qlib.core.bands import Band, make_bands
from qlib.core.errors import InputError, nearest, require_choice, require_positive, require_velocity
from qlib.core.measuring.filters import codanorm_band
from qlib.read.text import number

ALGORITHMS = ("NORMALIZE", "SQRT_SUM_SPECTRUM_AMP")
_FIRST = set(
    "input_file station station_lat station_lon sd coef plot freqs algorithm rotate".split()
)
_LATER = set("sd1 acoda tcoda mindist maxdist minsnr vp vs component channel rms corners".split())
_FLAGS = dict.fromkeys(("yes", "true", "on", "1"), True) | dict.fromkeys(
    ("no", "false", "off", "0", ""), False
)
_COMPONENTS = {"N": "N", "NS": "N", "E": "E", "EW": "E", "Z": "Z"}


@dataclass(frozen=True)
class Settings:
    bands: tuple[Band, ...]
    algorithm: str
    coda_s: float
    direct_s: float  # 0 means a quarter of the S travel time
    coef: float
    lapse_s: float  # 0 means coef times the S travel time
    corners: int
    min_snr: float
    distance_km: tuple[float, float]
    velocity_km_s: dict[str, float]
    components: str  # those whose regression is wanted
    plot: bool
    notes: tuple[str, ...]


def _number(main: dict[str, str], key: str, default: float | None) -> float:
    try:
        value = number(main.get(key, ""))
    except ValueError as error:
        raise InputError(f"{key}: {error}.") from None
    if value < 0:
        raise InputError(f"{key} cannot be negative.")
    if not isnan(value):
        return value
    if default is None:
        raise InputError(f"[main] lacks {key}.")
    return default


def _flag(main: dict[str, str], key: str) -> bool:
    require_choice(key, main.get(key, "").lower(), _FLAGS)
    return _FLAGS[main.get(key, "").lower()]


def _bands(text: str, paired: bool) -> tuple[Band, ...]:
    words = [word.strip(",;") for word in text.strip("[]()").split()]
    if len(words) == 1 and words[0].count(",") == 1:
        raise InputError(f"freqs = {text} could be one number or two; separate them by spaces.")
    words = words[0].split(",") if len(words) == 1 else words
    values = [_number({"freqs": word}, "freqs", None) for word in words if word]
    if not values or min(values) <= 0:
        raise InputError("freqs needs positive frequencies, such as 1 3 6 12.")
    if not paired:
        return make_bands([codanorm_band(value) for value in values])
    pairs = list(zip(values[::2], values[1::2]))
    if len(values) % 2 or any(half >= centre for centre, half in pairs):
        raise InputError(
            f"in this dialect freqs holds centres and half-widths, such as 1.5 0.5 3 1, not {text}."
        )
    return make_bands([(centre - half, centre + half) for centre, half in pairs])


def _notes(main: dict[str, str]) -> tuple[str, ...]:
    notes = []
    for key in sorted(set(main) - _FIRST - _LATER):
        if (hint := nearest(key, _FIRST | _LATER)).startswith("Did"):
            raise InputError(f"there is no setting {key!r}. {hint}")
        notes.append(f"The setting {key!r} is not used.")
    return tuple(notes)


def interpret(main: dict[str, str]) -> Settings:
    """Check and convert the section. Any key of the later dialect selects that dialect."""
    notes = _notes(main)
    later = bool(_LATER & set(main)) or "input_file" not in main
    by_rms = ALGORITHMS[0] if "rms" not in main or _flag(main, "rms") else ALGORITHMS[1]
    algorithm = main.get("algorithm", by_rms).upper()
    require_choice("algorithm", algorithm, ALGORITHMS)
    coda_s = _number(main, "sd", None)
    coef = _number(main, "coef", 2)
    corners = _number(main, "corners", 4)
    require_positive(sd=coda_s, coef=coef)
    if corners not in range(1, 11):
        raise InputError("corners must be a whole number from 1 to 10.")
    lapses_s = {_number(main, key, 0) for key in ("tcoda", "acoda")} - {0}
    if len(lapses_s) > 1:
        raise InputError("Tcoda and Acoda both give the coda's lapse time; keep one.")
    velocity_km_s = {"P": _number(main, "vp", 6.15), "S": _number(main, "vs", 3.51)}
    require_velocity(Vp=velocity_km_s["P"], Vs=velocity_km_s["S"])
    component = (main.get("component") or main.get("channel", "")).upper()
    component = component[-1] if len(component) == 3 else component
    require_choice("component", component or "Z", _COMPONENTS)
    return Settings(
        bands=_bands(main.get("freqs", ""), later),
        algorithm=algorithm,
        coda_s=coda_s,
        direct_s=_number(main, "sd1", coda_s),
        coef=coef,
        lapse_s=max(lapses_s, default=0),
        corners=int(corners),
        min_snr=_number(main, "minsnr", 0),
        distance_km=(_number(main, "mindist", 0), _number(main, "maxdist", 0) or inf),
        velocity_km_s=velocity_km_s,
        components=_COMPONENTS.get(component, "NEZ"),
        plot=_flag(main, "plot"),
        notes=notes,
    )
