"""Solves small nonlinear least-squares problems with Gaussian priors, and averages over priors.

`solve` is Levenberg-Marquardt with a prior and lower bounds. `average_hypotheses` is Bayesian model
averaging with a Laplace approximation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats

# A function of the parameters. It returns (data - model) and the model's Jacobian, both divided by
# the noise.
Residuals = Callable[[Floats], tuple[Floats, Floats]]

# Numerical settings of the search, which are our own.
_MOST_STEPS = 25
_LEAST_DAMPING = 1e-5
# A step that promises less than this in chi-square is a small part of one standard deviation.
_NEGLIGIBLE = 0.1


class Gaussian(NamedTuple):
    """A multivariate normal distribution, or several that are stacked along the first axis."""

    mean: Floats
    cov: Floats

    def along(self, direction: Floats) -> tuple[float, float]:
        """Return the mean and the standard deviation of a linear combination of the variables."""
        variance = float(direction @ self.cov @ direction)
        return float(direction @ self.mean), max(variance, 0.0) ** 0.5


class Solution(NamedTuple):
    """The most probable parameters, with the residuals and the Jacobian there."""

    parameters: Floats
    residuals: Floats
    jacobian: Floats
    prior: Gaussian
    # How many parameters the data decided, rather than the prior.
    fitted: float
    # The chi-square of the residuals and of the distance from the prior, together.
    cost: float


def solve(
    residuals: Residuals, prior: Gaussian, start: Floats, lower: Floats, slack: float = 0.0
) -> Solution:
    """Find the parameters p ≥ `lower` that minimise |r(p)|² + (p − m)ᵀ C⁻¹ (p − m).

    m and C are the prior's mean and covariance. For a rough solution, `slack` is the share of
    chi-square that is not worth another step.
    """
    precision = np.linalg.inv(prior.cov)

    def evaluate(parameters: Floats) -> tuple[float, Floats, Floats, Floats]:
        error, jacobian = residuals(parameters)
        away = parameters - prior.mean
        return float(error @ error + away @ precision @ away), parameters, error, jacobian

    cost, parameters, error, jacobian = evaluate(np.maximum(start, lower))
    damping = 0.0
    for _ in range(_MOST_STEPS):
        # The direction of steepest descent, which is half the negative gradient of the cost.
        descent = jacobian.T @ error - precision @ (parameters - prior.mean)
        curvature = jacobian.T @ jacobian + precision
        damped = curvature + np.diag(damping * curvature.diagonal())
        step = _bounded_step(damped, descent, lower - parameters)
        if abs(step @ descent) < max(_NEGLIGIBLE, slack * cost):
            break
        if (trial := evaluate(parameters + step))[0] < cost:
            cost, parameters, error, jacobian = trial
            damping /= 10
        else:
            damping = max(10 * damping, _LEAST_DAMPING)
    information = jacobian.T @ jacobian
    fitted = float(np.trace(np.linalg.solve(information + precision, information)))
    return Solution(parameters, error, jacobian, prior, fitted, cost)


def _bounded_step(curvature: Floats, descent: Floats, least: Floats) -> Floats:
    """Return the Newton step, with each parameter that would cross its bound held at the bound."""
    step: Floats = np.linalg.solve(curvature, descent).astype(float)
    held = np.zeros(len(descent), dtype=bool)
    while (crossing := (step < least) & ~held).any():
        held |= crossing
        free = ~held
        step[held] = least[held]
        rest = descent[free] - curvature[np.ix_(free, held)] @ step[held]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], rest)
    return step


def average_hypotheses(
    parameters: Floats, linear: tuple[Floats, Floats], priors: Gaussian, odds: Floats, reach: Floats
) -> tuple[Floats, Gaussian]:
    """Return the posterior probability of each stacked prior, and the posterior over all of them.

    `linear` holds the residuals and the Jacobian at `parameters`. The model is taken as linear
    around them and without bounds, so this needs no further fit. `reach` is how far that holds for
    each parameter, and no prior can move a parameter much further.
    """
    residuals, jacobian = linear
    information = jacobian.T @ jacobian + np.diag(reach**-2.0)
    descent = jacobian.T @ residuals
    # In this form of (C⁻¹ + information)⁻¹, no prior's covariance C has to be inverted.
    narrowing = np.eye(len(parameters)) + priors.cov @ information
    covs = np.linalg.solve(narrowing, priors.cov)
    # Chi-square and its descent at each prior's mean, and the Newton step from there.
    away = priors.mean - parameters
    descents = descent - away @ information
    moves = np.einsum("hij,hj->hi", covs, descents)
    cost = -(away * (descent + descents) + moves * descents).sum(axis=1)
    score = np.log(odds) - (cost + np.linalg.slogdet(narrowing)[1]) / 2
    weights = np.exp(score - score.max())
    weights /= weights.sum()
    steps = away + moves
    step = weights @ steps
    spread = steps - step
    cov = np.einsum("h,hij->ij", weights, covs) + (spread.T * weights) @ spread
    return weights, Gaussian(parameters + step, (cov + cov.T) / 2)
