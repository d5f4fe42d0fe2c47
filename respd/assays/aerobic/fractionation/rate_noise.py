"""Works out the noise of binned rates from what a fit to them has missed.

The noise has two parts. Scatter is independent from bin to bin. Wander lasts for minutes or hours,
as when the temperature, the aeration or the probe drifts, and so it does not average out of an
area. It is modelled as an Ornstein-Uhlenbeck process, whose correlation is exp(−|t − s| / τ).

A fit absorbs much of any wander, so its size cannot be read off the misses. Each size is instead
weighed by its marginal likelihood, in which the fit's parameters are integrated out. The choice of
these models for respirograms is respd's own.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from respd.assays.aerobic.fractionation.rate_bins import Bins
from respd.base.samples import Floats

# The constants below are our own, and are exercised by the benchmarks `fractions` and `asm1`.
# The scatter that is tried: multiples of the rates' stated noise, shares of the rate, and a
# constant, as shares of the endogenous rate.
_STATED_SCATTERS = np.geomspace(0.7, 5, 12)
_RELATIVE_SCATTERS = np.geomspace(0.003, 0.1, 12)
_CONSTANT_SCATTERS = np.geomspace(0.002, 0.128, 7)
# The wander that is tried: its sizes as shares of the rate, and its time constants τ.
_WANDERS = np.geomspace(0.001, 0.128, 8)
_WANDER_TIMES_H = (0.1, 0.4, 1.6)
# The endogenous rate is measured about this long before the dose.
_REST_BEFORE_H = 0.15


def likely_covariance(
    bins: Bins, endogenous_mg_l_h: float, misses: Floats, at_prior: Floats, freedom: Floats
) -> Floats:
    """Return the covariance of the bins' noise, averaged over the kinds of wander by their odds.

    `misses` are those of the best fit. `at_prior` is what they would be at the parameters' prior
    means, and each column of `freedom` is what one prior standard deviation of a parameter would
    add to them. Both take the model to be linear around the fit.
    """
    scatter = np.diag(_scatter_variances(bins, endogenous_mg_l_h, misses))
    without_wander = scatter + freedom @ freedom.T
    # A share of the measured rates, with their own noise, would bias the fit low.
    wanders = list(_wanders(bins.hours, bins.rate + misses, endogenous_mg_l_h))
    log_odds = np.array([_log_likelihood(at_prior, without_wander + own) for own in wanders])
    weights = np.exp(log_odds - log_odds.max())
    return np.asarray(scatter + np.average(wanders, axis=0, weights=weights))


def _scatter_variances(bins: Bins, endogenous_mg_l_h: float, misses: Floats) -> Floats:
    """Return the likeliest variance of each bin's scatter.

    It is judged by the differences between neighbouring misses, which wander hardly changes.
    """
    stated = _STATED_SCATTERS[:, None, None, None] * bins.sd
    relative = _RELATIVE_SCATTERS[:, None, None] * bins.rate
    constant = _CONSTANT_SCATTERS[:, None] * endogenous_mg_l_h
    variances = ((stated**2 + relative**2 + constant**2) / bins.sizes).reshape(-1, len(misses))
    of_differences = variances[:, 1:] + variances[:, :-1]
    deviance = (np.diff(misses) ** 2 / of_differences + np.log(of_differences)).sum(axis=1)
    return np.asarray(variances[deviance.argmin()])


def _wanders(hours: Floats, fitted: Floats, endogenous_mg_l_h: float) -> Iterator[Floats]:
    """Yield the covariance of each kind, size and time constant of wander.

    One kind is in proportion to the rate, and the other is the same at any rate. What counts is
    how far either has moved since the endogenous rate was measured.
    """
    hours = np.r_[-_REST_BEFORE_H, hours]
    apart_h = abs(hours[:, None] - hours)
    kinds = np.r_[endogenous_mg_l_h, fitted], np.full(len(hours), endogenous_mg_l_h)
    for rate, time_h in product(kinds, _WANDER_TIMES_H):
        whole = np.outer(rate, rate) * np.exp(-apart_h / time_h)
        since_rest = whole[1:, 1:] - whole[:1, 1:] - whole[1:, :1] + whole[0, 0]
        yield from (size**2 * since_rest for size in _WANDERS)


def _log_likelihood(values: Floats, covariance: Floats) -> float:
    """Return the logarithm of the normal density with this covariance, less a constant."""
    from scipy.linalg import solve_triangular

    lower = np.linalg.cholesky(covariance)
    scaled = solve_triangular(lower, values, lower=True)
    return float(-scaled @ scaled / 2 - np.log(lower.diagonal()).sum())
