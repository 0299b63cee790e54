"""The one definition of a frequency band."""

from collections.abc import Collection, Sequence
from functools import cache
from math import inf
from typing import Any, NamedTuple

from qlib.core.errors import InputError

BandsHz = Sequence[Any]


class Band(NamedTuple):
    """A pass band. Its centre is the arithmetic mean of its edges."""

    low_hz: float
    high_hz: float

    @property
    def centre_hz(self) -> float:
        return round((self.low_hz + self.high_hz) / 2, 9)


def octave(centre_hz: float) -> Band:
    """The octave from 2/3 to 4/3 of the centre: 1.5 Hz gives 1-2 Hz."""
    return Band(centre_hz * 2 / 3, centre_hz * 4 / 3)


@cache
def with_thirds(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    """The bands, then their lower thirds, their middle thirds and their upper thirds."""
    edges = [[low + i * (high - low) / 3 for i in range(4)] for low, high in bands]
    return bands + tuple(Band(own[i], own[i + 1]) for i in range(3) for own in edges)


def make_bands(bands_hz: BandsHz) -> tuple[Band, ...]:
    """Bands in rising order, from octave centres or ``[low, high]`` pairs."""
    advice = "give centres such as [1.5, 3, 6], or [low, high] pairs, in Hz"
    try:
        if isinstance(bands_hz, str):
            raise TypeError
        bands = [
            Band(*map(float, item))
            if isinstance(item, Collection) and not isinstance(item, str)
            else octave(float(item))
            for item in bands_hz
        ]
    except (TypeError, ValueError):
        raise InputError(f"bands_hz cannot be {bands_hz!r}: {advice}.") from None
    if not bands or not all(0 < band.low_hz < band.high_hz < inf for band in bands):
        raise InputError(f"bands_hz needs positive frequencies, not {bands_hz!r}: {advice}.")
    if len({band.centre_hz for band in bands}) < len(bands):
        raise InputError(f"bands_hz holds the same centre twice: {bands_hz!r}.")
    return tuple(sorted(bands, key=lambda band: band.centre_hz))
