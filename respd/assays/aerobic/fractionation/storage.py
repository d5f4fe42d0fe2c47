"""Tests whether a respirogram shows that the sludge stores substrate before it grows on it.

Storage defers a share f of the oxygen uptake u, which then follows with a rate constant k:

    rate = (1 − f) u + f y        dy/dt = k (u − y)

After the peak that looks like hydrolysis. But during the peak it makes the rate climb faster than
growth can. This is Rao's score test of f = 0, which needs no further fit. It finds marked storage,
and misses much that is milder. Its use here is respd's own.
"""

import numpy as np

from respd.assays.aerobic.fractionation.model_problem import COUNT, Problem
from respd.base.samples import Floats
from respd.numerics.least_squares import Minimum

# The constants below are our own, and are exercised by the benchmark `asm1`.
_STORE_RATES_PER_H = (0.3, 1.0, 3.0)
_SIGNIFICANT_SDS = 2.0


def shows_storage(problem: Problem, fit: Minimum) -> bool:
    """Return whether some storage would explain the rates clearly better than this fit does."""
    uptake = problem.response + problem.misses(fit)
    for rate_per_h in _STORE_RATES_PER_H:
        change = _deferred(uptake, problem.bins.widths_h, rate_per_h) - uptake
        slope = np.r_[np.linalg.solve(problem.noise, change), np.zeros(COUNT)]
        # Only the part of that change counts which the fit's own parameters cannot imitate.
        slope -= fit.jacobian @ np.linalg.lstsq(fit.jacobian, slope, rcond=None)[0]
        if -slope @ fit.residuals > _SIGNIFICANT_SDS * np.linalg.norm(slope):
            return True
    return False


def _deferred(uptake: Floats, widths_h: Floats, rate_per_h: float) -> Floats:
    """Return y at each bin, taking the uptake between two bins to be their mean."""
    means = (uptake + np.r_[uptake[0], uptake[:-1]]) / 2
    deferred = [0.0]
    for mean, caught_up in zip(means, -np.expm1(-rate_per_h * widths_h), strict=True):
        deferred.append(deferred[-1] + caught_up * (mean - deferred[-1]))
    return np.array(deferred[1:])
