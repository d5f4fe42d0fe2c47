"""Decides how likely it is that the probe has each of four faults, and what follows for the rest.

The faults are a transmitter's damping, an offset and a cover from bubbles, and a lag that differs
between rising and falling readings. Most rigs lack most of them, and fitting one that is absent
costs precision. So the cycles carry a Gaussian in which all four are free, and each result is
averaged over the sixteen combinations in which some are exactly zero. The weight of each is
its prior odds times the Savage-Dickey ratio: the posterior density at zero over the prior's.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.noise import Mask
from respd.numerics.solver import Gaussian
from respd.principles.lss.model import FAULTS

# In the order of `model.FAULTS`: damping (s), offset (mg/L), cover, asymmetry. These say how large
# a fault is where it is present, and how often that is. They are judgement, checked on the ideal
# and the ordinary families of `benchmarks/accuracy.py lss lss_ordinary`.
PRIOR_SD = np.array([30.0, 0.2, 0.05, 0.25])
_CHANCE = np.array([0.2, 0.2, 0.25, 0.1])
# Where the switch times are fitted too, their errors pass for these faults, so it takes more.
_UNLOGGED_ODDS = np.array([0.3, 0.03, 0.03, 0.1])
# Each of them is positive on nearly every rig that has it, and damping and cover must be.
_CHANCE_NEGATIVE = np.array([1e-6, 0.02, 1e-4, 0.03])

# A row for each combination, from no fault to all of them.
_PRESENT = np.array(list(product((False, True), repeat=len(_CHANCE))))
# An absent fault is a measurement of zero with almost no error, and a present one with a vast one.
_VAST = 1e8
_ERROR_VARIANCE = np.where(_PRESENT, _VAST, 1 / _VAST) * PRIOR_SD**2
_ERROR_COV = _ERROR_VARIANCE[:, :, None] * np.eye(len(_CHANCE))
_LOG_ODDS = np.sum(
    np.log(np.where(_PRESENT, _CHANCE, 1 - _CHANCE)) + np.log(PRIOR_SD**2 + _ERROR_VARIANCE) / 2,
    axis=1,
)


class Weighed(NamedTuple):
    """The weight of each combination of faults, and the parameters averaged over them all."""

    weights: Floats
    average: Gaussian

    @property
    def chances(self) -> Floats:
        """The probability of each fault."""
        chances: Floats = self.weights @ _PRESENT
        return chances


def weigh(free: Gaussian, switches_logged: bool = True) -> Weighed:
    """Return each combination of faults' probability, and the parameters averaged over them.

    `free` holds the parameters as fitted with all faults free.
    """
    sizes, coupling = free.mean[FAULTS], free.cov[:, FAULTS]
    spread = coupling[FAULTS] + _ERROR_COV
    precisions = np.linalg.inv(spread)
    pulls = precisions @ sizes
    score = _LOG_ODDS - (pulls @ sizes + np.linalg.slogdet(spread)[1]) / 2
    if not switches_logged:
        score += _PRESENT @ np.log(_UNLOGGED_ODDS)
    score += _log_sign_factor(sizes, coupling[FAULTS], precisions)
    weights = np.exp(score - score.max())
    weights /= weights.sum()
    pull = weights @ pulls
    scatter = pulls - pull
    narrowing = np.tensordot(weights, precisions, 1) - (scatter.T * weights) @ scatter
    average = Gaussian(free.mean - coupling @ pull, free.cov - coupling @ narrowing @ coupling.T)
    return Weighed(weights, average)


def _log_sign_factor(sizes: Floats, cov: Floats, precisions: Floats) -> Floats:
    """Return how much each combination gains or loses by the signs that its faults would have."""
    gains = cov @ precisions
    variances = np.diagonal(cov - gains @ cov, axis1=1, axis2=2)
    scores = (sizes - gains @ sizes) / np.sqrt(np.maximum(variances, 1e-12))
    # The normal distribution function is within 0.01 of (1 + tanh(0.85 z)) / 2.
    factors = 1 + (1 - 2 * _CHANCE_NEGATIVE) * np.tanh(0.85 * scores)
    log_factors: Floats = np.log(np.where(_PRESENT, factors, 1.0)).sum(axis=1)
    return log_factors


def assuming(free: Gaussian, present: Mask) -> Gaussian:
    """Return the parameters as known if the faults that are not marked as present are zero."""
    coupling = free.cov[:, FAULTS]
    error_cov = np.diag(np.where(present, _VAST, 1 / _VAST) * PRIOR_SD**2)
    gain = coupling @ np.linalg.inv(coupling[FAULTS] + error_cov)
    return Gaussian(free.mean - gain @ free.mean[FAULTS], free.cov - gain @ coupling.T)
