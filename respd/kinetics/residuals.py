"""Tests whether the residuals of a fit look like noise, by their size, runs and correlation."""

import math
from dataclasses import dataclass

import numpy as np

from respd.base.samples import Floats
from respd.kinetics.experiment import Experiment
from respd.numerics.noise import correlation_factor

# Our limits, as shares of the signal's range: a misfit below the first never matters, and one above
# the second makes the fit bad.
_NEGLIGIBLE, _GROSS = 0.002, 0.1


@dataclass(frozen=True)
class ResidualCheck:
    """The statistics of one experiment's residuals, and whether they show a misfit."""

    rms: float
    # The scatter between neighbouring readings, which a right model would leave.
    noise: float
    mean: float
    autocorrelation: float
    # How far the number of runs of one sign is from that expected by chance, in standard
    # deviations.
    runs_z: float
    # The variance of the worse half over that of the better.
    variance_ratio: float
    # By how much their correlation raises the variance of an estimate.
    inflation: float
    is_structured: bool
    is_gross: bool


def check_residuals(experiment: Experiment, fitted: Floats, parameters: float) -> ResidualCheck:
    """Examine the residuals of one experiment, on which `parameters` parameters were spent."""
    left = experiment.observed - fitted
    count, span, noise = len(left), float(np.ptp(experiment.observed)), experiment.noise()
    rms = float(np.sqrt(np.mean(left**2)))
    # The Wald-Wolfowitz runs test, about the median.
    above = left > np.median(left)
    mixed = 2 * float(above.sum()) * float((~above).sum()) / count
    runs_sd = math.sqrt(max(mixed * (mixed - 1) / (count - 1), 1e-12))
    runs_z = (np.count_nonzero(np.diff(above)) - mixed) / runs_sd
    halves = [float(np.mean(half**2)) + 1e-30 for half in np.array_split(left, 2)]
    inflation = correlation_factor(left, parameters) if rms > experiment.least_noise else 1.0
    exceeds_noise = rms > max(_NEGLIGIBLE * span, 1.1 * noise)
    return ResidualCheck(
        rms=rms,
        noise=noise,
        mean=float(left.mean()),
        autocorrelation=float(left[1:] @ left[:-1] / (left @ left + 1e-30)),
        runs_z=float(runs_z),
        variance_ratio=max(halves) / min(halves),
        inflation=inflation,
        is_structured=bool(exceeds_noise and (runs_z < -3 or inflation > 3)),
        is_gross=rms > max(_GROSS * span, 2 * noise),
    )
