"""What the name of a pick's phase means."""

import re
from functools import cache

# Phase name -> wave and rank; the lowest rank present is used. Head waves are left out for S,
# because the S and coda windows belong to the crustal wave.
PHASES = {"P": ("P", 0), "Pg": ("P", 0), "Pn": ("P", 0), "Pb": ("P", 0), "P*": ("P", 0)}
PHASES |= {"Sg": ("S", 0), "S": ("S", 1), "Sb": ("S", 2), "S*": ("S", 2), "Lg": ("S", 3)}
SWITCHED_OFF = "switched off"
# Bulletins print an onset before the phase, and a polarity and a weight after it: iPg, EPU0.
_PRINTED = re.compile(
    r"[+-]?(?P<onset>[ieq])?(?P<phase>[ps][gnb*]?|lg)(?(onset)[ucd]?)[+-]?(?P<weight>[0-4])?", re.I
)


@cache
def plain_phase(name: str) -> str:
    """A phase as PHASES spells it, or SWITCHED_OFF for weight 4. Other names stay as they are."""
    if not (printed := _PRINTED.fullmatch(re.sub(r"[\s_()?]", "", name))):
        return name
    return SWITCHED_OFF if printed["weight"] == "4" else printed["phase"].capitalize()


def wave_of(name: str) -> str:
    """P or S; empty for a phase that is not used."""
    return PHASES.get(plain_phase(name), ("", 0))[0]
