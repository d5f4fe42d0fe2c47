"""What one lagging probe shows of the inlet and outlet curves, as the flow is reversed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from respd.estimators.lsf.curves import POWERS, TERMS, CurveFit, fit_curves, powers
from respd.estimators.solver import Gaussian
from respd.samples import Floats

# Places among the parameters. The response is the logarithm of the probe's time constant, and the
# dead time from a switch until the other liquid reaches the probe.
INLET, OUTLET = 0, TERMS
RESPONSE = slice(2 * TERMS + 1, None)

_NUDGES = np.array([0.002, 0.02])
_LONGEST_STEPS = np.array([0.5, 2.0])
_TAU_RANGE_S = (0.2, 600.0)
_MOST_STEPS = 10
_DERIVATIVE = np.diag(POWERS[1:].astype(float), 1)


@dataclass(frozen=True)
class Window:
    """Some half periods in a row. Times count from the middle."""

    time_s: Floats
    do_mg_l: Floats
    starts_s: Floats
    first_reversed: bool

    @property
    def half_width_s(self) -> float:
        return -float(self.starts_s[0])

    @property
    def half_period_s(self) -> float:
        return 2 * self.half_width_s / len(self.starts_s)


def fit_window(window: Window, prior: Gaussian, start: Floats) -> CurveFit:
    """The curves and the response together, from a `prior` on the response."""
    longest_dead_time_s = window.half_period_s / 3
    # The first readings may still be of the liquid from before the window.
    later = window.time_s >= window.starts_s[0] + longest_dead_time_s
    window = replace(window, time_s=window.time_s[later], do_mg_l=window.do_mg_l[later])
    limits = np.array([np.log(_TAU_RANGE_S), longest_dead_time_s * np.array([-1, 1])])
    response = start
    design = _design(window, response)
    ridge = 1e-3 * np.eye(design.shape[1])
    linear = np.linalg.solve(design.T @ design + ridge, design.T @ window.do_mg_l)
    for _ in range(_MOST_STEPS):
        nudged = [_design(window, response + nudge) for nudge in np.diag(_NUDGES)]
        slopes = ((np.array(nudged) - design) @ linear).T / _NUDGES
        others = Gaussian(np.array([0.0, *prior.mean]), np.diag([30.0**2, 0, 0]))
        others.cov[1:, 1:] = prior.cov
        readings = window.do_mg_l + slopes @ response
        fit = fit_curves(np.hstack((design, slopes)), readings, window.half_width_s, others)
        step = fit.belief.mean[RESPONSE] - response
        if (np.abs(step) < _LONGEST_STEPS / 20).all():
            break
        step /= max(1.0, float(np.abs(step / _LONGEST_STEPS).max()))
        response = np.clip(response + step, *limits.T)
        design, linear = _design(window, response), fit.belief.mean[: RESPONSE.start]
    fit.belief.mean[RESPONSE] = np.clip(fit.belief.mean[RESPONSE], *limits.T)
    return fit


def _design(window: Window, response: Floats) -> Floats:
    """The probe's reading for each term of each curve, and for its own state at the start."""
    tau_s, width_s = math.exp(response[0]), window.half_width_s
    arrivals_s = window.starts_s + response[1]
    # A probe that has settled on a curve p shows p - tau p' + tau² p'' - ...
    settled = np.linalg.inv(np.eye(TERMS) + tau_s / width_s * _DERIVATIVE)
    signs = (-1.0) ** (np.arange(len(arrivals_s)) + window.first_reversed)
    since_s = window.time_s[:, None] - arrivals_s[1:]
    # Each reversal leaves the probe off its new curve by the gap between the two, which decays.
    decays = np.exp(-np.maximum(since_s, 0) / tau_s) * (since_s >= 0)
    leftover = decays @ (signs[1:, None] * powers(arrivals_s[1:] / width_s))
    terms = powers(window.time_s / width_s)
    at_inlet = signs[(since_s >= 0).sum(axis=1), None] > 0
    inlet = (terms * at_inlet - leftover) @ settled
    first = np.exp((window.time_s[0] - window.time_s) / tau_s)
    return np.column_stack((inlet, terms @ settled - inlet, first))
