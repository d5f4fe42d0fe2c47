"""The noise in binned DO readings: white noise, slow wander, and rounding.

The wander is a first-order Gauss-Markov process, as in `respd.numerics.sensor_noise`. Rounding
averages out only if noise makes the reading flicker over several steps. Otherwise all the bins in a
run of one value share one rounding error, so together they count as a single reading.
"""

import math
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.lag import Decay
from respd.numerics.noise import LEAST_NOISE_MG_L

# The wanders that are tried: correlation times, and variances over that of the white noise.
_TRIED_S = np.geomspace(8, 200, 10)
_TRIED_RATIOS = np.geomspace(0.02, 200, 25)
# Judgement: by how much a wander must raise the log likelihood to be believed.
_LEAST_GAIN = 2.5


class BinNoise(NamedTuple):
    """The standard deviation of each kind of noise in one reading, in mg/L."""

    white_sd: float
    wander_sd: float = 0.0
    wander_s: float = 30.0
    resolution_mg_l: float = 0.0

    @property
    def rounding_sd(self) -> float:
        """The part of the rounding error that no averaging removes."""
        step = self.resolution_mg_l
        if step < 3 * LEAST_NOISE_MG_L:
            return 0.0
        # A reading that flickers between two steps can scatter by half a step with no real noise.
        dither = max(0.0, (self.white_sd / step) ** 2 - 0.25)
        # Noise damps the first Fourier term of the sawtooth of rounding errors by this factor.
        return step / 12**0.5 * math.exp(-2 * math.pi**2 * dither)

    def of_mean(self, readings: float, span_s: float) -> float:
        """Return the standard deviation of the mean of this many readings of a steady DO."""
        spans = max(span_s / self.wander_s, 1e-3)
        wander = self.wander_sd**2 * 2 * (spans + math.expm1(-spans)) / spans**2
        return math.sqrt(self.white_sd**2 / readings + wander + self.rounding_sd**2)

    def whiten(self, time_s: Floats, do_mg_l: Floats, readings: Floats) -> "Whitener":
        """Return the operator that makes the noise of these bins independent, with variance 1."""
        variances = self.white_sd**2 / readings
        if rounding_sd := self.rounding_sd:
            steps = np.round(do_mg_l / self.resolution_mg_l)
            run = np.cumsum(np.diff(steps, prepend=steps[0]) != 0)
            variances = variances + rounding_sd**2 * np.bincount(run)[run]
        return Whitener(time_s, variances, self.wander_sd, self.wander_s)


class Whitener:
    """Turns series into the standardised innovations of a Kalman filter that follows the wander.

    Least squares on whitened data and shapes is generalised least squares on the originals.
    """

    def __init__(self, time_s: Floats, variances: Floats, wander_sd: float, wander_s: float):
        self._memory: Decay | None = None
        if not wander_sd:
            self._scale = variances**-0.5
            return
        exponents = np.diff(time_s) / wander_s
        kept = np.exp(-exponents)
        whole = unknown = wander_sd**2
        unknowns = [unknown]
        for variance, share in zip(variances.tolist(), (kept**2).tolist(), strict=False):
            unknown = whole + share * (unknown * variance / (unknown + variance) - whole)
            unknowns.append(unknown)
        surprises = variances + unknowns
        self._scale = surprises**-0.5
        ignored = (variances / surprises)[:-1]
        self._memory = Decay(exponents - np.log(ignored))
        self._uptake = kept * (1 - ignored)

    def __call__(self, series: Floats) -> Floats:
        """Return each row of `series` with its noise made independent and of variance 1."""
        if self._memory:
            series = series - self._memory.run(0.0, series[..., :-1] * self._uptake)
        whitened: Floats = series * self._scale
        return whitened


def fit_wander(residuals: Floats, step_s: float) -> tuple[float, float]:
    """Return the standard deviation and the correlation time of the wander in binned residuals.

    This maximises Whittle's approximation to the likelihood, which compares the periodogram with
    the spectrum of white noise plus wander. The slowest wave is left out, as a fit absorbs it.
    """
    count = len(residuals)
    power = (np.abs(np.fft.rfft(residuals)) ** 2 / count)[2:]
    if not power.any():
        return 0.0, 0.0
    cosines = np.cos(2 * np.pi * np.arange(2, len(power) + 2) / count)
    kept = np.exp(-step_s / _TRIED_S)[:, None]
    spectra = 1 + _TRIED_RATIOS[:, None, None] * (1 - kept**2) / (1 - 2 * kept * cosines + kept**2)
    white = (power / spectra).mean(axis=-1)
    gains = -len(power) * np.log(white / power.mean()) - np.log(spectra).sum(axis=-1)
    if gains.max() < _LEAST_GAIN:
        return 0.0, 0.0
    # The two figures trade off against each other, so their mean is steadier than their best.
    weights = np.exp(gains - gains.max())
    weights /= weights.sum()
    variance = float((weights * white * _TRIED_RATIOS[:, None]).sum())
    return variance**0.5, float(weights.sum(axis=0) @ _TRIED_S)
