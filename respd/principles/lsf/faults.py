"""Checks the fit of a window, and names the fault when one probe does not answer as it should.

A stuck valve, a stopped pump and dead sludge all leave no step between inlet and outlet. Only the
way the step was lost tells them apart: the cell cannot forget its deficit faster than it is
flushed, and stagnant sludge uses up the oxygen at the probe. The rules are ours, and their limits
are tuned on simulated faults.
"""

import math

import numpy as np

from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.lsf.curves import CurveFit
from respd.principles.lsf.memory import LastSoundStep
from respd.principles.lsf.rates import NO_OXYGEN_MG_L, falls_as_if_stagnant
from respd.principles.lsf.response import WindowFit
from respd.principles.lsf.reversal import INLET, OUTLET, RESPONSE, Window, as_response, response_of

_LEAST_STEP_MG_L = 0.015
STEP_SDS = 4.0
_CLEAR_STEP = 3.0
_REMNANT_SHARE = 0.25
# A misfit counts once it passes both limits: times the scatter, and as a share of the step.
_POOR_FIT = (1.5, 0.01)
_DISTORTED = (2.0, 0.04)
# The misfit of a window in which the steps suddenly end. It is too early to name the fault.
_BROKEN_OFF = 3.0
# The fit bends the response to hide most of an error of shape, and that moves the step by about
# this many times what is left in the residuals.
_STEP_ERROR_PER_RESIDUAL = 10.0
_CHANCE_SDS = 4.0
# A step up to this many times the swing of the readings is safe. Beyond that, its error grows from
# this share.
_SAFE_GAIN = 1.5
_EXTRAPOLATION_SHARE = 0.02
# Behind a transmitter that damps for a half period, the error is this many times as large.
_BLURRED_FACTOR = 3.0


def diagnose(
    last: LastSoundStep, time_s: float, result: WindowFit, ends: Gaussian, per_h: float
) -> list[str]:
    """Return a window's flags, and update `last`. `per_h` is the flow in cell volumes an hour."""
    fit = result.fit
    step, least = _gap(fit, 0)
    widening, least_widening = _gap(fit, 1)

    def exceeds(limits: tuple[float, float]) -> bool:
        return fit.misfit > limits[0] and fit.residual_mg_l > limits[1] * abs(step)

    if last.abrupt and ends.mean[0] < NO_OXYGEN_MG_L:
        return ["no_flow"]
    was_sound = last.step_mg_l and time_s - last.time_s < np.ptp(fit.time_s)
    if was_sound and fit.misfit > _BROKEN_OFF and exceeds(_DISTORTED):
        last.abrupt = True
        return ["distorted"]
    # Some response fits almost any remnant of a step, so that is no sign of a recovery.
    is_remnant = last.abrupt and result.has_changed and step < _REMNANT_SHARE * last.step_mg_l
    if abs(step) < least or is_remnant:
        left = last.step_mg_l * math.exp(-per_h * abs(time_s - last.time_s) / HOUR_S)
        last.abrupt |= left > abs(step) + 2 * least
        if last.abrupt or abs(widening) < least_widening:
            used_up = last.step_mg_l and ends.mean[1] < NO_OXYGEN_MG_L
            if used_up or falls_as_if_stagnant(ends, last.step_mg_l * per_h):
                return ["no_flow"]
            return ["stuck_valve" if last.abrupt else "no_step"]
    if result.implausible or exceeds(_DISTORTED):
        last.abrupt = bool(last.step_mg_l)
        return ["distorted"]
    if exceeds(_POOR_FIT):
        return ["poor_fit" if abs(step) > _CLEAR_STEP * least else "distorted"]
    if fit.bends_fast or abs(step) < least:
        return ["changing_fast"]
    last.time_s, last.step_mg_l, last.abrupt = time_s, step, False
    return []


def shape_error_mg_l(window: Window, fit: CurveFit) -> float:
    """Return how far the step may be off because the response has a shape that was not tried.

    Noise is new in every half period, but a wrong shape leaves the same residuals in each, with
    the sign of the step. So the residuals are averaged by their time since the reversal, and what
    is left beyond chance counts.
    """
    half = window.starts_s.searchsorted(fit.time_s, "right") - 1
    bin_s = max(window.step_s, window.half_period_s / 15)
    bins = ((fit.time_s - window.starts_s[half]) / bin_s + 0.01).astype(int)
    signed = fit.residuals * (-1.0) ** half
    # The mean of each bin in each half period, and how many half periods have that bin.
    cells, size = bins * len(window.starts_s) + half, (bins.max() + 1) * len(window.starts_s)
    counts = np.bincount(cells, minlength=size).reshape(-1, len(window.starts_s))
    means = np.bincount(cells, signed, size).reshape(counts.shape) / np.maximum(counts, 1)
    halves = (counts > 0).sum(axis=1)
    means, halves = means[halves >= 4], halves[halves >= 4]
    if len(halves) < 3:
        return 0.0
    shared = (means.sum(axis=1) / halves) ** 2
    by_chance = ((means**2).sum(axis=1) / halves - shared) / (halves - 1)
    limit = by_chance.mean() * (1 + _CHANCE_SDS * math.sqrt(2 / len(halves)))
    return _STEP_ERROR_PER_RESIDUAL * math.sqrt(max(float(shared.mean() - limit), 0.0))


def extrapolation_share(window: Window, fit: CurveFit, is_measured: bool) -> float:
    """Return the relative uncertainty of a step of which the readings show only a small part.

    The less of it they show, the more the step rests on the exact form of the model, and the less
    the fit's linearised covariance can be trusted. `is_measured` says whether a step test has shown
    the response.
    """
    response = as_response(response_of(fit).mean)
    # Earlier on, a slow response is still leaving its first value, which would pass for a swing.
    last_period_s = window.time_s[window.time_s >= window.time_s[-1] - 2 * window.half_period_s]
    shown = float(np.ptp(response.readings(window.grid_s, window.inputs[INLET], last_period_s)))
    share = _EXTRAPOLATION_SHARE * math.pow(max(1 / max(shown, 0.05) - _SAFE_GAIN, 0.0), 1.5)
    # A damping of a half period leaves little but a sine wave. That shows the whole delay, but not
    # how it is divided between the lags, on which the step depends.
    blurred = 0.0 if is_measured else min(response.damping_s / window.half_period_s, 1.0)
    return share * (1 + (_BLURRED_FACTOR - 1) * blurred)


def _gap(fit: CurveFit, power: int) -> tuple[float, float]:
    """Return one term of the inlet curve minus the outlet curve, and the least that beats noise.

    Doubt about the response scales a step but cannot make one, so it is left out.
    """
    direction = np.zeros(len(fit.belief.mean))
    direction[[INLET + power, OUTLET + power]] = 1, -1
    gap, sd = fit.belief.along(direction)
    with_response = fit.belief.cov[RESPONSE] @ direction
    weights = np.linalg.solve(fit.belief.cov[RESPONSE, RESPONSE], with_response)
    explained = float(with_response @ weights)
    return gap, max(_LEAST_STEP_MG_L, STEP_SDS * math.sqrt(max(sd**2 - explained, 0.0)))
