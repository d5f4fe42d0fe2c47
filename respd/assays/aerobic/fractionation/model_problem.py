"""Sets up the least-squares fit of `sludge_model` to the rates after one dose.

Every constant of the sludge is a parameter, under a prior that spans the usual values.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from respd.assays.aerobic.fractionation.rate_bins import Bins
from respd.assays.aerobic.fractionation.rate_noise import likely_covariance
from respd.assays.aerobic.fractionation.sludge_model import (
    Course,
    Sludges,
    simulate,
)
from respd.base.samples import Floats
from respd.numerics.least_squares import Minimum, minimize_squares
from respd.numerics.uncertain import Uncertain
from respd.physics.units import HOUR_S

# The places of the parameters. Those from `_UPTAKE` to `_LAG` are logarithms.
READY, SLOW, SECOND_SLOW = range(3)
_UPTAKE, _HYDROLYSIS, _UPTAKE_HALF, _HYDROLYSIS_HALF = range(3, 7)
_SECOND_HYDROLYSIS, _DECAY, _LAG = range(7, 10)
_RECYCLED, _LEVEL, _DRIFT, _AVERAGED = range(10, 14)
COUNT = 14

# The constants below are our own, and are exercised by the benchmarks `fractions` and `asm1`.
# The endogenous rate that is assumed under exogenous rates, and the least under total ones.
_USUAL_ENDOGENOUS_MG_L_H, _LEAST_ENDOGENOUS_MG_L_H = 10.0, 1.0
# As shares of the endogenous rate: how far the dose may shift it, and how far it may drift in an
# hour. Exogenous rates drift more, since the decay of their baseline may have been taken off.
_LEVEL_RSD, _DRIFT_RSD, _EXOGENOUS_DRIFT_RSD = 0.01, 0.03 / 24, 0.01
_DERIVATIVE_STEP, _MOST_EVALUATIONS = 1e-4, 40


@dataclass(frozen=True)
class Problem:
    """The binned rates with their noise, and what is known of the parameters beforehand."""

    bins: Bins
    # The Cholesky factor of the covariance of the bins' noise.
    noise: Floats
    endogenous_mg_l_h: float
    kept_share: float
    prior: Floats
    prior_sd: Floats

    @classmethod
    def of(cls, bins: Bins, level: Uncertain, is_total: bool, kept_share: float) -> "Problem":
        """Set up the fit, with priors that span the usual constants of municipal sludge."""
        rest = max(level.value, _LEAST_ENDOGENOUS_MG_L_H) if is_total else _USUAL_ENDOGENOUS_MG_L_H
        oxygen = max(float((bins.rate - level.value) @ bins.widths_h), 1.0)
        # Each is a mean and a standard deviation. R, H and K_X go with the amount of biomass, for
        # which the endogenous rate stands.
        priors = {
            READY: (0.0, 10 * oxygen),
            SLOW: (0.0, 10 * oxygen),
            # The second slow substrate is held at nothing, until `with_second_slow` frees it.
            SECOND_SLOW: (0.0, 1e-3 * oxygen),
            _UPTAKE: (math.log(12 * rest), 1.0),
            _HYDROLYSIS: (math.log(7 * rest), 1.0),
            _UPTAKE_HALF: (math.log(2.5), 1.1),
            _HYDROLYSIS_HALF: (math.log(5 * rest), 1.2),
            _SECOND_HYDROLYSIS: (math.log(0.7), 0.5),
            _DECAY: (math.log(0.18 / 24), 0.5),
            _LAG: (math.log(5 / HOUR_S), 1.5),
            _RECYCLED: (0.5, 0.5),
            _LEVEL: (level.value, math.hypot(level.sd, _LEVEL_RSD * rest)),
            _DRIFT: (0.0, rest * (_DRIFT_RSD if is_total else _EXOGENOUS_DRIFT_RSD)),
            # A rate may be a reading at its time (0), or a mean over its whole step (1).
            _AVERAGED: (0.5, 0.5),
        }
        prior, prior_sd = np.array([priors[place] for place in range(COUNT)]).T
        # This first guess serves until `noise_of` has a fit to judge by.
        noise = np.hypot(bins.sd / np.sqrt(bins.sizes), 0.01 * bins.rate)
        return cls(bins, np.diag(noise), rest, kept_share, prior, prior_sd)

    @property
    def response(self) -> Floats:
        """The rates above the endogenous rate before the dose."""
        return np.asarray(self.bins.rate - self.prior[_LEVEL])

    def with_second_slow(self, sd_mg_l: float) -> "Problem":
        """Return the same problem with room for about this much of a second slow substrate."""
        prior_sd = self.prior_sd.copy()
        prior_sd[SECOND_SLOW] = sd_mg_l
        return replace(self, prior_sd=prior_sd)

    def noise_of(self, fit: Minimum) -> Floats:
        """Return the `noise` that best explains what this fit has missed."""
        misses, slopes = self.misses(fit), self.noise @ fit.jacobian[:-COUNT]
        at_prior = misses + slopes @ (self.prior - fit.parameters)
        covariance = likely_covariance(
            self.bins, self.endogenous_mg_l_h, misses, at_prior, slopes * self.prior_sd
        )
        return np.asarray(np.linalg.cholesky(covariance))

    def misses(self, fit: Minimum) -> Floats:
        """Return the fitted rates less the measured ones."""
        return np.asarray(self.noise @ fit.residuals[:-COUNT])

    def course(self, parameters: Floats, hours: Floats) -> Course:
        """Simulate a sludge for each column of `parameters`."""
        sludges = Sludges(
            ready=parameters[READY],
            slow=parameters[SLOW],
            second_slow=parameters[SECOND_SLOW],
            spare_uptake=np.exp(parameters[_UPTAKE]),
            spare_hydrolysis=np.exp(parameters[_HYDROLYSIS]),
            uptake_half=np.exp(parameters[_UPTAKE_HALF]),
            hydrolysis_half=np.exp(parameters[_HYDROLYSIS_HALF]),
            second_hydrolysis=np.exp(parameters[_SECOND_HYDROLYSIS]),
            endogenous=np.full(parameters.shape[1], self.endogenous_mg_l_h),
            decay=np.exp(parameters[_DECAY]),
            recycled=parameters[_RECYCLED],
            lag=np.exp(parameters[_LAG]),
        )
        return simulate(sludges, hours, self.kept_share)

    def rates(self, parameters: Floats) -> Floats:
        """Return the mean rate in each bin, for each column of `parameters`."""
        bins = self.bins
        widest = bins.spread + bins.step_spread
        times = np.maximum(bins.hours + np.sqrt(widest) * np.array([[-1], [0], [1]]), 0)
        rising, order = np.unique(times.ravel(), return_inverse=True)
        found = self.course(parameters, rising).rate_above_rest
        early, middle, late = found[order].reshape(3, len(widest), -1)
        # A mean over time differs from the middle value by the curvature times the times' variance.
        spread = bins.spread[:, None] + parameters[_AVERAGED] * bins.step_spread
        mean = middle + ((early + late) / 2 - middle) * spread / widest[:, None]
        return np.asarray(mean + parameters[_LEVEL] + parameters[_DRIFT] * bins.hours[:, None])

    def start(self, ready_share: float) -> Floats:
        """Return parameters that roughly suit the rates, if this share of the oxygen is ready."""
        start, used = self.prior.copy(), np.cumsum(self.response * self.bins.widths_h)
        oxygen, top = max(used.max(), 0.1), max(self.response.max(), 0.1)
        ready, slow = ready_share * oxygen, (1 - ready_share) * oxygen
        uptake_half = min(math.exp(start[_UPTAKE_HALF]), ready)
        half_gone_h = self.bins.hours[np.argmax(used >= ready + slow / 2)]
        hydrolysis = min(slow / 2 / half_gone_h, 0.6 * top)
        saturation = 0.75 * slow / (0.75 * slow + math.exp(start[_HYDROLYSIS_HALF]))
        start[[READY, SLOW]] = ready, slow
        start[_UPTAKE_HALF] = math.log(uptake_half)
        start[_UPTAKE] = math.log(top * (1 + uptake_half / ready))
        start[_HYDROLYSIS] = math.log(hydrolysis / saturation)
        return start

    def solve(self, start: Floats) -> Minimum:
        """Find the most probable parameters near `start`."""
        low, high = self.prior - 5 * self.prior_sd, self.prior + 5 * self.prior_sd
        low[:_UPTAKE], high[:_UPTAKE] = 0, np.inf
        low[_RECYCLED], high[_RECYCLED] = 0, 1
        scales = self.prior_sd.copy()
        scales[:_UPTAKE] = np.minimum(scales[:_UPTAKE], 0.3 * start[:_UPTAKE].sum())
        nudges = np.c_[np.zeros(COUNT), _DERIVATIVE_STEP * np.eye(COUNT)]
        # This makes the noise independent and of size 1, as generalised least squares needs it.
        whitening = np.linalg.inv(self.noise)

        # One integration gives the residuals and their slopes, which are asked for in turn.
        @lru_cache(maxsize=1)
        def evaluate(*point: float) -> tuple[Floats, Floats]:
            parameters = np.array(point)
            rates = whitening @ self.rates(parameters[:, None] + nudges)
            slopes = (rates[:, 1:] - rates[:, :1]) / _DERIVATIVE_STEP
            misses = rates[:, 0] - whitening @ self.bins.rate
            away = (parameters - self.prior) / self.prior_sd
            return np.r_[misses, away], np.r_[slopes, np.diag(1 / self.prior_sd)]

        return minimize_squares(
            lambda parameters: evaluate(*parameters)[0],
            np.clip(start, low, high),
            jac=lambda parameters: evaluate(*parameters)[1],
            bounds=(low, high),
            x_scale=scales,
            ftol=5e-4,
            max_nfev=_MOST_EVALUATIONS,
        )
