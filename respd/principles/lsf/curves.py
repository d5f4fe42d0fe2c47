"""Fits smooth DO curves to noisy readings, bending them only as much as the readings demand.

A curve is a polynomial in the time from the middle of a window, in half widths of that window. The
fit is Bayesian linear regression. It is averaged over three priors for each curve (calm, lively and
fast), by how well each predicts the readings. The priors are ours, tuned on simulated cells.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respd.base.samples import Floats
from respd.numerics.noise import Mask, correlation_factor, noise_floor, robust_sd, scatter
from respd.numerics.sensor_noise import Noise
from respd.numerics.solver import Gaussian
from respd.principles.lsf.whitening import Whitener

TERMS = 5
POWERS = np.arange(TERMS)

# The three priors: DO swings by about `_SWING_MG_L` in this time, and the probability of each.
_SWING_MG_L = 0.5
_SWING_S = np.array([500.0, 170.0, 60.0])
_PROBABILITIES = np.array([0.9, 0.08, 0.02])
_FACTORIALS = np.array([math.factorial(power) for power in POWERS])
# The level and slope of a curve have a prior so wide that it says nothing.
_FREE_MG_L = 30.0
_SPIKE_SDS = 4.5
_MOST_SPIKES = 0.15
# Minus the logarithm of a spike's likelihood, on the scale of `CurveFit.cost`: one reading in
# a hundred is a spike, of any size within 2 mg/L.
_SPIKE_COST = math.log(2 / 0.01 / math.sqrt(math.tau))


class Readings:
    """The DO readings of one window, with what is known of their noise."""

    def __init__(self, time_s: Floats, do_mg_l: Floats, noise: Noise) -> None:
        self.time_s, self.do_mg_l = time_s, do_mg_l
        self.floor_mg_l = noise_floor(do_mg_l)
        self.noise = noise._replace(white_sd=max(noise.white_sd, self.floor_mg_l))
        self._whitener = Whitener(self.noise, time_s)

    def whitener(self, kept: Mask) -> Whitener:
        """Return the filter that makes the noise of the kept readings independent."""
        return self._whitener if kept.all() else Whitener(self.noise, self.time_s[kept])


class CurveFit(NamedTuple):
    """The curves of one window, and how well they fit."""

    # The terms of each curve in turn, then any other parameters.
    belief: Gaussian
    # The readings that are no spikes, and what the fit leaves of them.
    time_s: Floats
    residuals: Floats
    residual_mg_l: float
    # The residual over what the noise explains: about 1 unless the model misses something.
    misfit: float
    bends_fast: bool
    # Minus the logarithm of the model's evidence (its marginal likelihood).
    cost: float
    # The factor by which correlation that the noise model misses has widened the variances.
    correlation: float
    # Gives the cost, and the size of the white noise, for another ratio of wander to white noise.
    try_noise: Callable[[Noise], tuple[float, float]]


class RoughFit(NamedTuple):
    """A fit under a single prior, which is quick enough for each step of a search."""

    parameters: Floats
    cov: Floats
    # The readings that are no spikes, and the size of their whitened noise.
    kept: Mask
    noise_mg_l: float


def powers(scaled_time: Floats) -> Floats:
    """Return the value of each term of a curve, with a row for each time."""
    return np.asarray(np.vander(scaled_time, TERMS, increasing=True), dtype=float)


class Regression:
    """Fits `curves` curves and the parameters in `others` to one window's readings.

    A design matrix has `TERMS` columns for each curve, then one for each of the `others`.
    """

    def __init__(
        self, readings: Readings, half_width_s: float, curves: int, others: Gaussian | None = None
    ) -> None:
        self._readings = readings
        self._priors = _prior_choices(curves)
        sds = _SWING_MG_L * np.minimum(half_width_s / _SWING_S[:, None], 4) ** POWERS / _FACTORIALS
        sds[:, :2] = _FREE_MG_L
        curve_sds = sds[self._priors].reshape(len(self._priors), -1)
        terms = self._curve_terms = curves * TERMS
        size = terms + (len(others.mean) if others else 0)
        self._mean = np.zeros(size)
        self._precisions = np.zeros((len(self._priors), size, size))
        self._precisions[:, range(terms), range(terms)] = curve_sds**-2
        self._log_widths = np.log(curve_sds).sum(axis=1)
        if others:
            self._mean[terms:] = others.mean
            self._precisions[:, terms:, terms:] = np.linalg.inv(others.cov)
            self._log_widths += np.linalg.slogdet(others.cov)[1] / 2

    def rough(
        self, design: Floats, values: Floats, before: RoughFit | None = None, loose: bool = False
    ) -> RoughFit:
        """Fit the curves quickly under a single prior, and mark the spikes anew.

        The prior is the lively one, or the fast one if `loose`.
        """
        readings = self._readings
        precision = self._precisions[-1 if loose else len(self._priors) // 2]
        kept = before.kept if before else np.ones(len(values), dtype=bool)
        noise = before.noise_mg_l if before else scatter(readings.do_mg_l)
        whiten, away = readings.whitener(kept), values - design @ self._mean
        rows, targets = whiten(design[kept]), whiten(away[kept])
        information = rows.T @ rows / noise**2
        cov = np.linalg.inv(information + precision)
        step = cov @ (rows.T @ targets) / noise**2
        whitened = targets - rows @ step
        freedom = max(len(rows) - float((cov * information).sum()), 1.0)
        noise = max(readings.floor_mg_l, math.sqrt(whitened @ whitened / freedom))
        errors = away - design @ step
        sound = np.abs(errors) <= _SPIKE_SDS * max(
            readings.floor_mg_l, robust_sd(errors), noise / 2
        )
        # Many readings off the curve are a fault to be seen, not spikes to be hidden.
        return RoughFit(
            self._mean + step, cov, sound if (~sound).mean() <= _MOST_SPIKES else kept, noise
        )

    def fit(self, design: Floats, values: Floats, before: RoughFit | None = None) -> CurveFit:
        """Fit the curves to the readings without their spikes, averaged over the priors."""
        rough = self.rough(design, values, before, loose=True)
        for _ in range(2):
            if before is not None and (rough.kept == before.kept).all():
                break
            before, rough = rough, self.rough(design, values, rough, loose=True)
        assert before is not None
        readings, kept, noise = self._readings, before.kept, rough.noise_mg_l
        whiten, errors = readings.whitener(kept), (values - design @ rough.parameters)[kept]
        whitened = whiten(errors)
        # Errors far below the noise floor are no cause for doubt, however much they hang together.
        seen = min(noise, 2 * float(whitened.std()))
        slow_noise = max(noise, seen * correlation_factor(whitened, self._curve_terms) ** 0.5)
        rows = whiten(design[kept])
        weights, belief, cost = self._average(rows / noise, whitened / noise, rough.parameters)
        if slow_noise > noise:
            widened = rows / slow_noise, whitened / slow_noise
            weights, belief, _ = self._average(*widened, rough.parameters)

        # The noise allows for what the fit has absorbed, and so should the residual. But a noise
        # that is held at its floor, as behind a damping transmitter, does not show how much it is.
        allowance = noise / float(whitened.std()) if noise > readings.floor_mg_l else 1.0
        residual = max(allowance * float(errors.std()), readings.floor_mg_l)
        fastest = (self._priors == len(_PROBABILITIES) - 1).any(axis=1)
        cost += len(errors) * math.log(noise) + float(whitened @ whitened) / (2 * noise**2)
        return CurveFit(
            belief=belief,
            time_s=readings.time_s[kept],
            residuals=errors,
            residual_mg_l=residual,
            misfit=residual / self._explained_mg_l(errors),
            bends_fast=bool(weights[fastest].sum() > 0.5),
            cost=float(cost - whiten.log_gain + _SPIKE_COST * (~kept).sum()),
            correlation=(slow_noise / noise) ** 2,
            try_noise=partial(self._try_noise, design[kept], errors, rough.parameters, kept),
        )

    def _try_noise(
        self, design: Floats, errors: Floats, parameters: Floats, kept: Mask, kind: Noise
    ) -> tuple[float, float]:
        """Return the cost and the white noise of a fit under another kind of noise."""
        whiten = Whitener(kind, self._readings.time_s[kept])
        rows, whitened = whiten(design), whiten(errors)
        left = whitened - rows @ np.linalg.lstsq(rows, whitened)[0]
        freedom = max(len(rows) - rows.shape[1], len(rows) / 2)
        noise = max(self._readings.floor_mg_l, math.sqrt(left @ left / freedom))
        cost = self._average(rows / noise, whitened / noise, parameters)[2]
        cost += len(rows) * math.log(noise) + float(whitened @ whitened) / (2 * noise**2)
        return cost - whiten.log_gain, noise

    def _average(
        self, rows: Floats, errors: Floats, parameters: Floats
    ) -> tuple[Floats, Gaussian, float]:
        """Return each prior's weight, the posterior over all of them, and their cost.

        The cost is the share of `CurveFit.cost` that the priors add to that of the best fit.
        """
        away = parameters - self._mean
        prior_pulls = self._precisions @ away
        pulls = rows.T @ errors - prior_pulls
        curvatures = self._precisions + rows.T @ rows
        covs = np.linalg.inv(curvatures)
        steps = np.einsum("hij,hj->hi", covs, pulls)
        chi_squares = prior_pulls @ away - (steps * pulls).sum(axis=1)
        costs = (chi_squares + np.linalg.slogdet(curvatures)[1]) / 2 + self._log_widths
        costs -= np.log(_PROBABILITIES[self._priors]).sum(axis=1)
        weights = np.exp(costs.min() - costs)
        prior_cost = float(costs.min() - np.log(weights.sum()))
        weights /= weights.sum()
        step = weights @ steps
        spread = steps - step
        cov = np.einsum("h,hij->ij", weights, covs) + (spread.T * weights) @ spread
        return weights, Gaussian(parameters + step, (cov + cov.T) / 2), prior_cost

    def _explained_mg_l(self, errors: Floats) -> float:
        """Return the size of the known noise, or more if neighbouring errors scatter more."""
        noise, time_s = self._readings.noise, self._readings.time_s
        kept = math.exp(-2 * (time_s[-1] - time_s[0]) / len(time_s) / noise.wander_s)
        short_range = noise.white_sd**2 + noise.wander_sd**2 * (3 - 4 * kept + kept**2) / 3
        return noise.sd * max(1.0, scatter(errors, 2) / math.sqrt(short_range))


@cache
def _prior_choices(curves: int) -> NDArray[np.int_]:
    """Return every way to give each curve one of the three priors, calmest first."""
    return np.array(list(product(range(len(_PROBABILITIES)), repeat=curves)))
