"""Tracks the response of a probe that may be steady, or fouling slowly or fast.

This is a multiple-model Kalman filter. Its state is the response of `reversal`. Each pace of
fouling has its own estimate of the state, and the paces are weighed by how well they predict the
windows, so a steady probe pays little for the other two. The constants are tuned on simulated
fouling.
"""

import math
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.sensor_response import Response
from respd.numerics.solver import Gaussian
from respd.principles.lsf.reversal import DAMPING, DEAD_TIME, LOG_TAU, SECOND_LAG, TREND

# For each pace: the usual growth of the main lag as a share of itself, and its probability.
_TRENDS_PER_H = np.array([0.03, 0.4, 2.0])
_PROBABILITIES = np.array([0.6, 0.3, 0.1])
# How often a trend gives way to a new one.
_CHANGES_PER_H = 0.2
_LONGEST_FORECAST_H = 0.5
# The standard deviations of a first guess, and of the change in one hour. Those of the second lag
# and the damping are shares of their values.
_FIRST_SDS = np.array([[1.0, 3.5, trend, 0.1, 0.22, 0.15] for trend in _TRENDS_PER_H])
_HOURLY_SDS = np.array([[0.02, 0.05, 0.3 * trend, 0.01, 0.03, 0.003] for trend in _TRENDS_PER_H])
# A stage that is absent keeps this variance, so that the covariance can be inverted.
ABSENT_VARIANCE = 1e-6
_IDENTITY = np.eye(_FIRST_SDS.shape[1])


class Drift(NamedTuple):
    """An estimate of the probe's response as it fouls: a mixture over several paces of fouling.

    Each pace has its weight, and its mean and covariance of the response.
    """

    weights: Floats
    means: Floats
    covs: Floats

    @classmethod
    def guess(cls, response: Response) -> "Drift":
        """Return a first guess around `response`, which says little about the main lag."""
        lag_s, second_lag_s, dead_time_s, damping_s = response
        mean = [math.log(lag_s), dead_time_s, 0.0, 0.0, second_lag_s, damping_s]
        means = np.tile(mean, (len(_PROBABILITIES), 1))
        variances = np.maximum(_variances(_FIRST_SDS, means), ABSENT_VARIANCE)
        return cls(_PROBABILITIES, means, variances[:, None] * _IDENTITY)

    @classmethod
    def measured(cls, response: Response, sds: Response) -> "Drift":
        """Return the state after a step test that found `response` with these uncertainties."""
        state = cls.guess(response)
        places = [LOG_TAU, SECOND_LAG, DEAD_TIME, DAMPING]
        variances = np.square(sds._replace(lag_s=sds.lag_s / response.lag_s))
        state.covs[:, places, places] = np.maximum(variances, ABSENT_VARIANCE)
        return state

    def overall(self) -> Gaussian:
        """Return the mean and covariance of the probe's response, over all paces of fouling."""
        shares = self.weights / self.weights.sum()
        mean = shares @ self.means
        away = self.means - mean
        spreads = self.covs + away[:, :, None] * away[:, None, :]
        return Gaussian(mean, np.einsum("h,hij->ij", shares, spreads))

    def after(self, hours: float) -> "Drift":
        """Return the forecast of the probe's response after this many hours.

        Over a long pause a trend adds doubt, and is not followed.
        """
        ahead = min(hours, _LONGEST_FORECAST_H)
        weights, means, covs = self._with_new_trends(-math.expm1(-_CHANGES_PER_H * ahead))
        forward = _IDENTITY.copy()
        forward[LOG_TAU, TREND] = ahead
        means = means @ forward.T
        # Steady growth is an ever smaller share of the time constant.
        means[:, TREND] /= 1 + ahead * np.maximum(means[:, TREND], 0)
        wander = _variances(_HOURLY_SDS, means) * hours
        squared_trends = means[:, TREND] ** 2 + covs[:, TREND, TREND]
        wander[:, LOG_TAU] += squared_trends * (hours - ahead) ** 2
        added = np.minimum(wander, _variances(_FIRST_SDS, means))[:, None] * _IDENTITY
        return Drift(weights, means, forward @ covs @ forward.T + added)

    def updated(self, found: Gaussian, share: float = 1.0) -> "Drift":
        """Return the state updated by a window's fit, or by a share of its evidence.

        The evidence is whatever took that fit from the prior `overall` to `found`.
        """
        prior = self.overall()
        prior_precision = np.linalg.inv(prior.cov)
        # Averaging over the curves' priors can leave a fit less sure than its prior was. In such a
        # direction there is no evidence.
        gains, axes = np.linalg.eigh(np.linalg.inv(found.cov) - prior_precision)
        information = (axes * np.maximum(gains, 0)) @ axes.T
        pull = (prior_precision + information) @ (found.mean - prior.mean)
        information, pull = share * information, share * pull
        away = self.means - prior.mean
        pulls = pull - away @ information
        covs = np.linalg.inv(np.linalg.inv(self.covs) + information)
        steps = np.einsum("hij,hj->hi", covs, pulls)
        fits = (away * (pull + pulls) + steps * pulls).sum(axis=1)
        scores = (fits + np.linalg.slogdet(covs)[1] - np.linalg.slogdet(self.covs)[1]) / 2
        weights = self.weights * np.exp(scores - scores.max()) + 1e-12
        means = self.means + steps
        # Rounding must neither add a stage nor remove one.
        stages = np.maximum(means[:, SECOND_LAG:], found.mean[SECOND_LAG:] / 2)
        means[:, SECOND_LAG:] = stages * (prior.mean[SECOND_LAG:] > 0)
        return Drift(weights / weights.sum(), means, covs)

    def _with_new_trends(self, chance: float) -> "Drift":
        """Allow for the `chance` that the probe starts to foul, changes its pace, or stops."""
        mean, cov = self.overall()
        mean[TREND] = cov[TREND, :] = cov[:, TREND] = 0.0
        new_covs = np.tile(cov, (len(_PROBABILITIES), 1, 1))
        new_covs[:, TREND, TREND] = _TRENDS_PER_H**2
        weights = (1 - chance) * self.weights + chance * _PROBABILITIES
        new = (chance * _PROBABILITIES / weights)[:, None]
        apart = mean - self.means
        spread = (1 - new[:, None]) * apart[:, :, None] * apart[:, None, :]
        covs = self.covs + new[:, None] * (new_covs - self.covs + spread)
        return Drift(weights, self.means + new * apart, covs)


def _variances(sds: Floats, means: Floats) -> Floats:
    """Return the variances for a table of standard deviations whose last columns are shares."""
    scaled = sds.copy()
    scaled[:, SECOND_LAG:] *= means[:, SECOND_LAG:]
    return scaled**2
