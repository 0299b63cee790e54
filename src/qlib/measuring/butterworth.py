"""A Butterworth band-pass that runs forward from rest.

It gives what SciPy's ``butter`` and ``sosfilt`` give, but sooner, and it spares each process the
second that ``scipy.signal`` takes to import. The impulse response is a sum of decaying modes,
one a pole. So a block of output is the block's own input times one matrix, plus the modes that
ring on from earlier blocks times another.
"""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from qlib.base.arrays import Array
from qlib.base.bands import Band

ORDER = 4  # of the low-pass prototype; a band-pass has twice as many poles
_BLOCK = 64  # samples
_DIED_OUT = 1e-20


class _Matrices(NamedTuple):
    within: Array  # a block's input to its own output
    to_modes: Array  # a block's input to the modes at its end, as real and imaginary parts
    from_modes: Array  # those to the next block's output
    carries: list[Array]  # modes to modes, 1, 2, 4 ... blocks later, until they have died out


def _modes(rate_hz: float, band: Band, order: int) -> tuple[float, Array, Array]:
    """h[0], and c and λ such that h[n] is the real part of Σ c λ^(n-1), by the bilinear rule."""
    turns = np.arange(order - 1, -order, -2)
    prototype, weights = -np.exp(0.5j * np.pi * turns / order), np.sign(turns) + 1
    low, high = np.tan(np.pi / rate_hz * np.array(band))
    if band.high_hz >= rate_hz / 2:  # the digitiser has already cut the top
        poles, gain = low / prototype, 1.0
    else:
        middle = prototype * (high - low) / 2
        apart = np.sqrt(middle**2 - low * high)
        poles, gain = np.append(middle + apart, middle - apart), (high - low) ** order
        weights = np.tile(weights, 2)
    residues = gain * poles**order / np.prod(poles[:, None] - poles + np.eye(len(poles)), axis=1)
    roots, kept = (1 + poles) / (1 - poles), weights > 0  # one of a conjugate pair counts twice
    amounts = weights * residues * (1 + roots) / (1 - poles)
    return float((gain / np.prod(1 - poles)).real), amounts[kept], roots[kept]


@lru_cache(maxsize=256)
def _matrices(rate_hz: float, band: Band, order: int) -> _Matrices:
    first, amounts, roots = _modes(rate_hz, band, order)
    at = np.arange(_BLOCK)
    powers = roots ** at[:, None]
    impulse = np.append(first, (powers @ amounts).real)
    within = np.triu(impulse[at - at[:, None]])
    from_modes = np.conj(powers * amounts).view(float).T.copy()
    carries, decays = list[Array](), roots**_BLOCK
    while np.abs(decays).max() > _DIED_OUT and len(carries) < 32:
        carries.append((np.eye(2 * len(roots)).view(complex) * decays).view(float))
        decays = decays * decays
    return _Matrices(within, powers[::-1].copy().view(float), from_modes, carries)


def band_passed(
    samples: Array, rate_hz: float, band: Band, order: int = ORDER, last: int = 0
) -> Array:
    """Filter finite samples along the last axis. ``last`` asks for only so many, at the end."""
    within, to_modes, from_modes, carries = _matrices(rate_hz, band, order)
    count, rows = samples.shape[-1], prod(samples.shape[:-1])
    last, blocks = last or count, -(-count // _BLOCK) + 1
    padded = np.zeros((rows, blocks * _BLOCK))
    padded[:, blocks * _BLOCK - count :] = samples.reshape(rows, count)
    padded = padded.reshape(rows, blocks, _BLOCK)
    modes = (padded @ to_modes).swapaxes(0, 1).reshape(blocks * rows, len(from_modes))
    for doublings, carry in enumerate(carries[: (blocks - 1).bit_length()]):
        modes[rows << doublings :] += modes[: -rows << doublings].dot(carry)
    first = blocks + -last // _BLOCK
    passed = padded[:, first:] @ within
    passed += modes.reshape(blocks, rows, -1)[first - 1 : -1].swapaxes(0, 1) @ from_modes
    return passed.reshape(*samples.shape[:-1], -1)[..., -last:]
