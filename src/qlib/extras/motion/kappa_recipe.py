"""Spectra of S and of the coda up to 40 Hz, for kappa."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from qlib.core.bands import BandsHz
from qlib.core.measuring.recipe import ComponentRecipe, Row, Window, padded, require_distance
from qlib.methods.sites.recipe import source_duration_s
from qlib.records.audit.fault import Harm
from qlib.records.record import Record

_CODA_S = 10.0
_LEAST_S, _S_PER_KM = 5.0, 0.15  # a shorter window makes a record's kappa scatter more


@dataclass(frozen=True)
class KappaS(ComponentRecipe):
    """Measure S for `kappa`, in a window of 5 + 1/fc + 0.15 R seconds.

    Parameters
    ----------
    estimator : str
        Only "recommended".
    bands_hz : sequence
        [low, high] pairs, in Hz. The low ones serve to find each event's corner frequency.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    component : str
        "vertical", "horizontal" or "all"; "auto" takes the usual ones if most records have them.
    """

    bands_hz: BandsHz = tuple(pairwise((0.7, 1, 1.4, 2, 2.8, *range(4, 41, 2))))
    min_snr: float = 3.0

    method: ClassVar[str] = "kappa_s"
    spoilt_by: ClassVar[Harm] = Harm.LEVELS
    estimators: ClassVar[tuple[str, ...]] = ("recommended",)
    first_choice: ClassVar[str] = "horizontal"
    _taper: ClassVar[str] = "cosine10"

    def windows(self, record: Record) -> dict[str, Window]:
        require_distance(record)
        pair = record.pair
        length_s = _LEAST_S + source_duration_s(pair.event.magnitude) + _S_PER_KM * pair.distance_km
        return {"S": padded(pair.s_s, length_s, pair.s_from)}

    def rows(self, record: Record) -> list[Row]:
        (window,) = self.windows(record).values()
        return self.transient(record, self.codes(record, calibrated=True), window, self._taper)


@dataclass(frozen=True)
class KappaCoda(KappaS):
    """Measure the coda for `kappa`, for 10 s from twice the S travel time.

    Parameters
    ----------
    estimator : str
        Only "recommended".
    bands_hz : sequence
        [low, high] pairs, in Hz. The low ones serve to find each event's corner frequency.
    min_snr : float
        Least amplitude of the signal over that of the noise before P.
    component : str
        "vertical", "horizontal" or "all"; "auto" takes the usual ones if most records have them.
    """

    method: ClassVar[str] = "kappa_coda"
    _taper: ClassVar[str] = "hann"  # under a flatter one, the louder start would count for more

    def windows(self, record: Record) -> dict[str, Window]:
        require_distance(record)
        return {"coda": Window(max(2 * record.pair.s_s, record.pair.s_s + _LEAST_S), _CODA_S)}
