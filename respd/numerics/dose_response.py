"""Fits the log-logistic (Hill) curve of a response against a concentration c.

    response = bottom + (top − bottom) / (1 + (c / midpoint)^hill)

The fit is by weighted least squares in ln(midpoint) and ln(hill). Uncertainties follow from the
Jacobian by the delta method, and so are symmetric in the logarithm of a concentration.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from respd.base.samples import Floats
from respd.numerics.least_squares import minimize_squares, unit_covariance

# The search keeps the slope within these, and the midpoint within this many natural logarithms of
# the concentrations tested.
_HILL = (0.1, 20.0)
_MIDPOINT_REACH = 12.0


class Concentration(NamedTuple):
    """A concentration read from the curve, with the standard uncertainty of its logarithm."""

    value: float
    log_sd: float


@dataclass(frozen=True)
class DoseResponse:
    """A fitted dose-response curve.

    Its `covariance` holds if the `sd` of each response was right.
    """

    top: float
    midpoint: float
    hill: float
    bottom: float
    # The covariance of top, ln(midpoint), ln(hill) and, if it was fitted, bottom.
    covariance: Floats
    # How each parameter moves with each response, per `sd` of that response.
    influence: Floats
    # The sum of the squared residuals, each divided by its `sd`.
    rss: float

    @property
    def parameters(self) -> int:
        """The number of parameters that were fitted."""
        return len(self.covariance)

    def at(self, concentration: ArrayLike) -> Floats:
        """Return the response at these concentrations."""
        left = _share_left(np.asarray(concentration, float), math.log(self.midpoint), self.hill)
        return self.bottom + (self.top - self.bottom) * left

    def effective(self, effect: float, variances: ArrayLike = 1.0) -> Concentration | None:
        """Return the concentration that takes away this share of `top`: 0.5 gives the EC50.

        Return None if the curve levels off before that. `variances` are the true variance of each
        response as a multiple of its `sd` squared, which makes this the sandwich estimate.
        """
        above_bottom = (1 - effect) * self.top - self.bottom
        if above_bottom <= 0:
            return None
        log_odds = math.log(effect * self.top / above_bottom)
        by_top = (1 / self.top - (1 - effect) / above_bottom) / self.hill
        gradient = np.array([by_top, 1, -log_odds / self.hill, 1 / above_bottom / self.hill])
        moves = gradient[: self.parameters] @ self.influence
        variance = float(np.sum(moves**2 * np.asarray(variances)))
        return Concentration(self.midpoint * math.exp(log_odds / self.hill), math.sqrt(variance))


def fit_dose_response(
    concentration: Floats,
    response: Floats,
    sd: Floats,
    fit_bottom: bool = False,
    log_hill_sd: float | None = None,
) -> DoseResponse:
    """Fit the curve to responses that fall as the concentration rises. A control's is 0.

    The bottom is 0 unless `fit_bottom` is true. `log_hill_sd` adds a prior, which holds ln(hill)
    within about that much of 0 where the data leave it open.
    """
    count = 4 if fit_bottom else 3
    is_dosed = concentration > 0
    logs = np.log(np.where(is_dosed, concentration, 1.0))
    prior = np.eye(count)[[2]] / log_hill_sd if log_hill_sd else np.empty((0, count))

    def misfits(guess: Floats) -> Floats:
        top, log_midpoint, log_hill, bottom = (*guess, 0.0)[:4]
        left = _share_left(concentration, log_midpoint, math.exp(log_hill))
        return np.concatenate([(bottom + (top - bottom) * left - response) / sd, prior @ guess])

    def jacobian(guess: Floats) -> Floats:
        top, log_midpoint, log_hill, bottom = (*guess, 0.0)[:4]
        left = _share_left(concentration, log_midpoint, math.exp(log_hill))
        by_midpoint = (top - bottom) * left * (1 - left) * math.exp(log_hill)
        columns = [left, by_midpoint, by_midpoint * (log_midpoint - logs), 1 - left][:count]
        return np.vstack([np.array(columns).T / sd[:, None], prior])

    size = float(np.abs(response).max()) or 1.0
    lowest, highest = logs[is_dosed].min(), logs[is_dosed].max()
    lower = [1e-6 * size, lowest - _MIDPOINT_REACH, math.log(_HILL[0]), -size][:count]
    upper = [10 * size, highest + _MIDPOINT_REACH, math.log(_HILL[1]), size][:count]
    # The search begins at the best point of a coarse grid, because the misfit can have two minima.
    top = float(np.clip(response[concentration == concentration.min()].mean(), 1e-3 * size, size))
    starts = [
        np.array([top, log_midpoint, log_hill, 0.0][:count])
        for log_midpoint in np.linspace(lowest - 1, highest + 2, 12)
        for log_hill in (-0.7, 0.0, 1.0)
    ]
    start = min(starts, key=lambda guess: float(np.sum(misfits(guess) ** 2)))
    found = minimize_squares(misfits, start, jac=jacobian, bounds=(lower, upper), x_scale="jac")
    top, log_midpoint, log_hill, bottom = map(float, (*found.parameters, 0.0)[:4])
    covariance = unit_covariance(found.jacobian)
    influence = (covariance @ found.jacobian.T)[:, : len(response)]
    return DoseResponse(
        top, math.exp(log_midpoint), math.exp(log_hill), bottom, covariance, influence, found.rss
    )


def _share_left(concentration: Floats, log_midpoint: float, hill: float) -> Floats:
    """Return the share of the response that is left at a concentration.

    That is 1 / (1 + (c / midpoint)^hill), in a form that cannot overflow.
    """
    is_dosed = concentration > 0
    log_ratio = np.log(np.where(is_dosed, concentration, 1.0)) - log_midpoint
    return np.where(is_dosed, (1 - np.tanh(hill * log_ratio / 2)) / 2, 1.0)
