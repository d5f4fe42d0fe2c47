"""Least-squares fits of a rise to a plateau, as in a BOD curve or a methane yield.

    y = Σ amount × (1 − exp(−k (t − lag)))

A grid over k gives the start, because the amounts are linear for a given k. No guess is needed.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from respd.base.samples import Floats
from respd.numerics.least_squares import f_test, minimize_squares, unit_covariance

# Our choice: the search runs from a curve that is almost straight to one that ends before the first
# reading.
_SLOWEST_K_TIMES_SPAN = 0.01
_FASTEST_K_TIMES_FIRST = 10.0
_GRID = 24
# Fewer residuals than this cannot show their own correlation.
_LEAST_FOR_AUTOCORRELATION = 20
# The significance level of the F-test for a further term or a lag.
_FALSE_IMPROVEMENT = 0.01


@dataclass(frozen=True)
class FirstOrderFit:
    """A fitted rise to a plateau. Its methods return pairs of a value and its standard error.

    `parameters` holds the amounts, then their rate constants (fastest first), then any lag.
    """

    terms: int
    parameters: Floats
    covariance: Floats
    rss: float
    points: int
    # How many neighbouring residuals count as one, because their errors are correlated.
    redundancy: float
    # A rate constant ran to the edge of what the readings can show.
    too_slow: bool
    too_fast: bool

    def estimate(self, index: int) -> tuple[float, float]:
        """Return the parameter at `index` and its standard error."""
        return float(self.parameters[index]), math.sqrt(self.covariance[index, index])

    def amount(self, term: int = 0) -> tuple[float, float]:
        """Return the size of one term and its standard error."""
        return self.estimate(term)

    def k(self, term: int = 0) -> tuple[float, float]:
        """Return the rate constant of one term and its standard error."""
        return self.estimate(self.terms + term)

    def plateau(self) -> tuple[float, float]:
        """Return the sum of the amounts and its standard error."""
        variance = self.covariance[: self.terms, : self.terms].sum()
        return float(self.parameters[: self.terms].sum()), math.sqrt(max(variance, 0))

    @property
    def lag(self) -> float:
        """The time before the rise begins, or 0 if no lag was fitted."""
        return float(self.parameters[2 * self.terms :].sum())

    @property
    def resolved(self) -> bool:
        """Whether every amount and rate constant stands clear of zero."""
        estimates = map(self.estimate, range(2 * self.terms))
        return not (self.too_slow or self.too_fast) and all(sd < value for value, sd in estimates)

    def at(self, time: Floats) -> Floats:
        """Return the fitted curve at these times."""
        return _curve(time, self.parameters, self.terms)

    @property
    def scatter(self) -> float:
        """The standard deviation of the readings about the curve."""
        return math.sqrt(self.rss / (self.points - len(self.parameters)))

    def improves_on(self, simpler: "FirstOrderFit") -> bool:
        """Return whether this fit is both resolved and significantly closer than `simpler`."""
        return self.resolved and self.is_closer_than(simpler)

    def is_closer_than(self, simpler: "FirstOrderFit") -> bool:
        """Return whether an F-test prefers this fit, counting correlated readings as fewer."""
        extra = len(self.parameters) - len(simpler.parameters)
        freedom = self.points / self.redundancy - len(self.parameters)
        if freedom < 1 or simpler.rss <= self.rss:
            return False
        _, p_value = f_test(simpler.rss - self.rss, extra, self.rss / freedom, freedom)
        return p_value < _FALSE_IMPROVEMENT


def fit_first_order(
    time: Floats, value: Floats, terms: int = 1, lagged: bool = False
) -> FirstOrderFit | None:
    """Fit a rise to a plateau as a sum of `terms` first-order curves.

    Return None if the readings are too few or do not rise.
    """
    time, value = time[time > 0], value[time > 0]
    if len(np.unique(time)) <= 2 * terms + lagged or value.max() <= 0:
        return None
    # The solver sees numbers near 1, whatever the units.
    span, height = time.max(), np.abs(value).max()
    time, value = time / span, value / height
    slowest, fastest = _SLOWEST_K_TIMES_SPAN, _FASTEST_K_TIMES_FIRST / max(time.min(), 1e-6)
    start = _grid_start(time, value, terms, lagged, np.geomspace(slowest, fastest, _GRID)[1:-1])
    if start is None:
        return None
    lags = int(lagged)
    solution = minimize_squares(
        lambda parameters: _curve(time, parameters, terms) - value,
        start,
        jac=lambda parameters: _jacobian(time, parameters, terms),
        bounds=(
            [0] * terms + [slowest] * terms + [0] * lags,
            [np.inf] * terms + [fastest] * terms + [1] * lags,
        ),
        x_scale="jac",
        ftol=1e-14,
        xtol=1e-14,
        gtol=1e-14,
        max_nfev=200,
    )
    rates = solution.parameters[terms : 2 * terms]
    order = np.argsort(-rates)
    parameters = solution.parameters[[*order, *(order + terms), *range(2 * terms, len(start))]]
    # An exact curve leaves only rounding errors. This floor keeps an F-test from fitting a term to
    # them.
    rss = max(solution.rss, 1e-20)
    redundancy = residual_redundancy(solution.residuals[np.argsort(time, kind="stable")])
    inverse = unit_covariance(_jacobian(time, parameters, terms))
    units = np.array([height] * terms + [1 / span] * terms + [span] * lags)
    return FirstOrderFit(
        terms,
        parameters * units,
        inverse * np.outer(units, units) * redundancy * rss / (len(time) - len(start)),
        rss * height**2,
        len(time),
        redundancy,
        too_slow=bool(rates.min() < 2 * slowest),
        too_fast=bool(rates.max() > fastest / 2),
    )


def residual_redundancy(residuals: Floats) -> float:
    """Return the factor by which correlated residuals raise a variance.

    The residuals are taken as a first-order autoregression with the coefficient r, for which the
    factor is (1 + r) / (1 − r).
    """
    if len(residuals) < _LEAST_FOR_AUTOCORRELATION or not (power := residuals @ residuals):
        return 1.0
    correlation = max(float(residuals[1:] @ residuals[:-1] / power), 0.0)
    return min((1 + correlation) / (1 - correlation), len(residuals) / 6)


def _elapsed(time: Floats, parameters: Floats, terms: int) -> Floats:
    lag = float(parameters[2 * terms :].sum())
    return np.maximum(time - lag, 0)[:, None]


def _curve(time: Floats, parameters: Floats, terms: int) -> Floats:
    rises = -np.expm1(-parameters[terms : 2 * terms] * _elapsed(time, parameters, terms))
    return rises @ parameters[:terms]


def _jacobian(time: Floats, parameters: Floats, terms: int) -> Floats:
    amounts, rates = parameters[:terms], parameters[terms : 2 * terms]
    elapsed = _elapsed(time, parameters, terms)
    left = np.exp(-rates * elapsed)
    by_lag = -(left * (elapsed > 0)) @ (amounts * rates)
    return np.column_stack([1 - left, amounts * elapsed * left, by_lag])[:, : len(parameters)]


def _grid_start(
    time: Floats, value: Floats, terms: int, lagged: bool, grid: Floats
) -> Floats | None:
    """Return the parameters that fit best on a grid of rate constants and lags."""
    half_risen = time[value >= value.max() / 2].min()
    best_rss, best = math.inf, None
    for lag in np.linspace(0.05, 0.95, 7) * half_risen if lagged else [0.0]:
        rises = -np.expm1(-np.outer(np.maximum(time - lag, 0), grid))
        for chosen in map(list, itertools.combinations(range(len(grid)), terms)):
            amounts = np.linalg.lstsq(rises[:, chosen], value)[0]
            rss = float(np.sum((rises[:, chosen] @ amounts - value) ** 2))
            if amounts.min() > 0 and rss < best_rss:
                lags = [lag] if lagged else []
                best_rss, best = rss, np.array([*amounts, *grid[chosen], *lags])
    return best
