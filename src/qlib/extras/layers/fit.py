"""Fit ln l and ln b of the three layers to one band, by Gauss-Newton steps with a walk for each.

A weak prior holds what the data cannot resolve at a likely value. Its own uncertainty enters the
intervals, and so does the noise of the last walk. They also reach the medium that a shorter coda
gives, which is what shows the error of the model. `best_moho_km` finds the Moho from the
mark that its reflections leave on the early coda.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qlib.core.arrays import Array
from qlib.core.statistics.resample import Jackknife, Replicates
from qlib.core.statistics.search import minimum
from qlib.extras.layers.green import BATCHES, LayeredGreen, Logs, Reach
from qlib.extras.layers.linear import FreeTable, LinearFit
from qlib.methods.envelopes.fit import Weights
from qlib.methods.envelopes.transfer.walk import Earth
from qlib.methods.envelopes.windows import DIRECT_TAPER_S, BandEnvelopes, direct_lag_s

# Mean free paths in km, and then absorptions in 1/s, from the upper crust down.
PRIOR = np.log([50, 150, 400, 0.06, 0.06, 0.03])
PRIOR_DEVIATION = 1.5  # so a factor of 20 either way is still likely
# Real windows share their errors, so their weights claim about ten times what they know.
_PRIOR_PRECISION = 10 / PRIOR_DEVIATION**2
_LEAST, _MOST = np.log([3] * 3 + [1e-3] * 3), np.log([1e4] * 3 + [1] * 3)
LONGEST_STEP, _SETTLED_STEP = 0.7, 0.3
_MOST_ROUGH_WALKS = 6
_OF_THE_CRUST = [0, 1, 3, 4]  # the mantle may never settle
_ROUGH_PARTICLES, _FINER_PARTICLES, _FINEST_PARTICLES = 80_000, 400_000, 800_000
USUAL_MOHO_KM = 30.0
_MOHOS_KM = np.arange(20.0, 51, 5)
# Later coda adds only noise, and ties the Moho to the coda's length.
_EARLY_WINDOWS, _EARLY_S = 11, 30.0
_LEAST_GAIN = 0.03  # of the misfit, before another Moho than the usual one is taken


def in_windows(green: LayeredGreen, band: BandEnvelopes) -> Logs:
    """ln of what `Envelopes` measures, by record and window."""
    depth_km = band.rows.depth_km.to_numpy()
    direct = green.until(band.km, depth_km, direct_lag_s(band.km)[:, None] + DIRECT_TAPER_S)
    coda = green.density(band.km, depth_km, band.lags_s[:, 1:])
    return Logs(*map(np.hstack, zip(direct, coda)))


def linearised(green: LayeredGreen, band: BandEnvelopes, weights: Weights) -> LinearFit:
    """The fit of steps from the medium of one walk."""
    model, prior_step = in_windows(green, band), PRIOR - green.logs
    return LinearFit.of(band, weights, model.value, model.derivatives, _PRIOR_PRECISION, prior_step)


def _stepped(green: LayeredGreen, band: BandEnvelopes, weights: Weights) -> tuple[Array, float]:
    """The medium after one step, and its misfit."""
    fit = linearised(green, band, weights).within(LONGEST_STEP)
    step = fit.step()
    residual = np.append(-step, 1)
    # Rounded, so that the next walk does not depend on the last digits of a sum.
    return (green.logs + step).clip(_LEAST, _MOST).round(2), residual @ fit.products() @ residual


def best_medium(
    band: BandEnvelopes, weights: Weights, earth: Earth, reach: Reach, start: Array, seed: int
) -> tuple[Array, float]:
    """A medium near the best, and its misfit. Rough walks find it, and a finer one ends."""
    logs = start.round(2)
    for _ in range(_MOST_ROUGH_WALKS):
        green = LayeredGreen.walked(earth, logs, reach, _ROUGH_PARTICLES, seed)
        logs, _ = _stepped(green, band, weights)
        if np.abs(logs - green.logs)[_OF_THE_CRUST].max() < _SETTLED_STEP:
            break
    return _stepped(LayeredGreen.walked(earth, logs, reach, _FINER_PARTICLES, seed), band, weights)


@dataclass(frozen=True)
class LayerFit:
    """One band's last walk, and the step from its medium to the best one in each replicate.

    ``from_data`` is the share of each parameter that the data decide, and not the prior.
    """

    green: LayeredGreen
    steps: Replicates
    from_data: Array

    @classmethod
    def of(
        cls,
        band: BandEnvelopes,
        weights: Weights,
        earth: Earth,
        reach: Reach,
        start: Array,
        jackknife: Jackknife,
        seed: int,
    ) -> "LayerFit":
        logs, _ = best_medium(band, weights, earth, reach, start, seed)
        green = LayeredGreen.walked(earth, logs, reach, _FINEST_PARTICLES, seed)
        fit = linearised(green, band, weights)
        step, resampled = fit.within(LONGEST_STEP).step(), jackknife.apply(fit.step)
        # Only the step itself is damped, or the intervals would shrink with it.
        steps = resampled.holding(step + weights.widening * (resampled.values - resampled.full))
        by_prior = np.linalg.inv(fit.normal(fit.products())) * fit.precision
        short = band.shortened()
        short_fit = linearised(
            green, short, replace(weights, windows=weights.windows * short.known)
        )
        by_length = (short_fit.within(2 * LONGEST_STEP).step() - step) / 2
        shifts = np.vstack([by_prior.T * PRIOR_DEVIATION, _by_noise(green, fit), by_length])
        return cls(green, steps.with_shared(shifts), 1 - by_prior.diagonal())

    @property
    def logs(self) -> Replicates:
        """ln l and ln b by layer."""
        return self.steps.holding(self.green.logs + self.steps.values)

    def _best(self, model: Logs) -> Array:
        return model.value + model.derivatives @ self.steps.full

    def envelopes(self, band: BandEnvelopes) -> Array:
        """ln G of the best medium, by record and window."""
        return self._best(in_windows(self.green, band))

    def coda_levels(self, band: BandEnvelopes) -> Array:
        """The mean of ln G over each record's coda, by replicate and record."""
        model = in_windows(self.green, band)
        derivatives = [band.coda_mean(one) for one in np.moveaxis(model.derivatives, -1, 0)]
        return band.coda_mean(model.value) + self.steps.values @ derivatives

    def energy(self, km: Array, depth_km: Array, first_s: Array, last_s: Array) -> Array:
        """The integral of its G between two lags. Beyond the walk, the last decay goes on."""
        lags_s = np.linspace(first_s, last_s, 17, axis=1)[:, 1::2]
        end_s = self.green.reach.lag_s
        ends_s = np.tile([end_s - 20, end_s], (len(km), 1))
        per_s = np.diff(self._best(self.green.density(km, depth_km, ends_s))) / 20
        logs = self._best(self.green.density(km, depth_km, np.minimum(lags_s, end_s)))
        coda = np.exp(logs + per_s * np.maximum(lags_s - end_s, 0)).mean(axis=1) * (
            last_s - first_s
        )
        with_direct = np.exp(self._best(self.green.until(km, depth_km, last_s[:, None])))[:, 0]
        return np.where(first_s < 0.5, with_direct, coda)


def _by_noise(green: LayeredGreen, fit: LinearFit) -> Array:
    """Shifts whose squares add up to the variance that the walk's noise gives the step."""
    model, band = in_windows(green, fit.band), fit.band
    shifts = []
    for noise in np.moveaxis(model.noise, -1, 0):
        only_noise = LinearFit.of(band, fit.weights, band.logs - noise, model.derivatives)
        shifts.append(replace(only_noise, precision=fit.precision).step())
    return np.array(shifts) / np.sqrt(BATCHES * (BATCHES - 1))


def _early_misfits(rows: pd.DataFrame, earths: list[Earth], reach: Reach, seed: int) -> list[float]:
    band = BandEnvelopes.of(rows, _EARLY_WINDOWS, earths[0].vs_km_s)
    weights, start, misfits = FreeTable.of(band).robust, PRIOR, []
    for earth in earths:
        start, misfit = best_medium(
            band, weights, earth, replace(reach, lag_s=_EARLY_S), start, seed
        )
        misfits.append(misfit)
    return misfits


def best_moho_km(bands: dict[float, pd.DataFrame], earth: Earth, reach: Reach, seed: int) -> float:
    """From the rows of the two bands nearest 4 Hz. The layers are fitted anew at each depth."""
    depths_km = _MOHOS_KM[earth.upper_crust_km < _MOHOS_KM]
    earths = [earth._replace(moho_km=km) for km in depths_km.tolist()]
    nearest_hz = sorted(bands, key=lambda f_hz: abs(np.log(f_hz / 4)))[:2]
    misfits = np.sum(
        [_early_misfits(bands[f_hz], earths, reach, seed) for f_hz in nearest_hz], axis=0
    )
    at_an_end = misfits.argmin() in (0, len(misfits) - 1)
    gain = 1 - misfits.min() / np.interp(USUAL_MOHO_KM, depths_km, misfits)
    if at_an_end or gain < _LEAST_GAIN:
        return USUAL_MOHO_KM
    return float(np.interp(minimum(misfits).position, range(len(depths_km)), depths_km).round())
