"""kLa from the curve of an air interruption, or from the tail after a dose."""

import math
from typing import NamedTuple

import numpy as np

from respd.estimators.lfs.history import BUBBLE_DELAY_S, BUBBLE_DELAY_SD, Bins, History, Level
from respd.estimators.lfs.vessel import readings
from respd.estimators.noise import correlation_factor
from respd.estimators.reaeration import fit_reaeration
from respd.estimators.solver import Gaussian, solve
from respd.samples import Floats

# What is taken for the probe until an interruption has measured it.
USUAL_TAU_S, USUAL_TAU_SD = 10.0, 7.0
_MOST_DOUBT = 0.25
# As a share of the fall. A lesser misfit only widens the uncertainties.
_MOST_MISFIT = 0.03
# How much r_endo may change in an hour, in mg/L/h: one standard deviation.
_TREND = 0.5
# A tail is tried from each of these shares of the dip that DO has still to make up.
_TAIL_STARTS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.12)
_TAIL_TIME_CONSTANTS = 2.5
# A real baseline wanders by about this share of the dip, which weighs most on a late start.
_WANDER = 0.015
_LEAST_TAIL_DOUBT = 0.05


class UnusableError(Exception):
    """The curve gives no kLa; the message says why."""


class Interruption(NamedTuple):
    kla_per_h: float
    kla_sd: float
    r_endo_mg_l_h: float
    r_endo_sd: float
    probe_tau_s: float
    probe_tau_sd: float
    baseline: Level


class Tail(NamedTuple):
    kla_per_h: float
    kla_sd: float
    baseline: Level


def fit_interruption(
    history: History, from_s: float, to_s: float, known_tau_s: float | None
) -> Interruption:
    """One fit of the rest before, the fall without air and the recovery, at a steady rate."""
    bins, airless = history.between(from_s, to_s), history.airless(from_s, to_s)
    if not airless or bins.size < 12 or (bins.time_s > airless[-1][1]).sum() < 5:
        raise UnusableError("too few readings followed the return of the air")
    switches = np.clip(np.ravel(airless) + BUBBLE_DELAY_S, bins.time_s[0], bins.time_s[-1])
    grid = np.union1d(np.linspace(bins.time_s[0], bins.time_s[-1], 1000), switches)
    steps_s, air = np.diff(grid), history.air_share(grid)
    hours_left = (grid[-1] - grid[1:]) / 3600
    weights = bins.readings**0.5 / history.noise_mg_l

    def shapes(logs: Floats) -> Floats:
        """The responses to the last S*_endo and r_endo, the trend of r_endo and the first DO."""
        kla, tau_s = np.exp(np.clip(logs, -5, 8))
        rows = readings(steps_s, air, kla, tau_s, np.vstack((kla * air, air - 1, hours_left)))[:4]
        return np.array([np.interp(bins.time_s, grid, row) for row in rows]).T * weights[:, None]

    def residuals(parameters: Floats) -> tuple[Floats, Floats]:
        logs, linear = parameters[:2], parameters[2:]
        basis = shapes(logs)
        slopes = [(shapes(logs + nudge) - basis) @ linear / 1e-4 for nudge in 1e-4 * np.eye(2)]
        return bins.do_mg_l * weights - basis @ linear, np.column_stack((*slopes, basis))

    def guess(kla_per_h: float) -> tuple[float, Floats]:
        logs = np.log([kla_per_h, known_tau_s or USUAL_TAU_S])
        basis = shapes(logs)
        linear = np.linalg.lstsq(basis, bins.do_mg_l * weights)[0]
        return float(np.linalg.norm(basis @ linear - bins.do_mg_l * weights)), np.r_[logs, linear]

    start = min(map(guess, (3.0, 8.0, 20.0, 50.0, 130.0)), key=lambda tried: tried[0])[1]
    spread = np.array([3.0, 1e-3 if known_tau_s else 1.0, 100.0, 1000.0, _TREND, 100.0])
    start[4] = 0.0
    prior = Gaussian(start, np.diag(spread**2))
    solution = solve(residuals, prior, start, np.array([-2.0, -2.0, -1e3, -1e4, -1e4, -1e3]))
    misfit = float(np.sqrt(np.mean(solution.residuals**2)))
    depth = float(np.ptp(bins.do_mg_l))
    if misfit > 1.4 and misfit / weights.mean() > _MOST_MISFIT * depth:
        raise UnusableError("DO did not follow the curve of a steady rate")
    widening = max(misfit, 0.5) ** 2 * correlation_factor(solution.residuals, len(start))
    information = solution.jacobian.T @ solution.jacobian / widening + np.diag(spread**-2)
    sd = np.sqrt(np.diag(np.linalg.inv(information))).tolist()
    kla, tau_s = np.exp(np.clip(solution.parameters[:2], -5, 8)).tolist()
    level, r_endo = solution.parameters[2:4].tolist()
    if not (sd[0] < _MOST_DOUBT and r_endo > 3 * sd[3]):
        raise UnusableError("DO fell or recovered too little")
    baseline = Level(level, sd[2], float(bins.time_s[-1]))
    tau_sd = math.hypot(tau_s * sd[1], BUBBLE_DELAY_SD)
    return Interruption(kla, kla * sd[0], r_endo, sd[3], tau_s, tau_sd, baseline)


def fit_tail(bins: Bins, noise_mg_l: float, before: Level | None) -> Tail:
    """The recovery after a dose, from where the substrate seems to have gone.

    Respiration that lingers can only slow a recovery, so of all starting points the one is taken
    that gives the highest kLa beyond doubt.
    """
    if bins.size < 12:
        raise UnusableError("there are too few readings")
    lowest = int(bins.do_mg_l.argmin())
    time_s, do_mg_l = bins.time_s[lowest:], bins.do_mg_l[lowest:]
    top = float(np.median(do_mg_l[-5:]))
    depth = top - float(do_mg_l[0])
    if depth < 10 * noise_mg_l / bins.readings.mean() ** 0.5:
        raise UnusableError("DO recovered too little")
    starts = {
        share: int(np.flatnonzero(do_mg_l <= top - share * depth)[-1]) + 1 for share in _TAIL_STARTS
    }
    tried = [_try_start(time_s[first:], do_mg_l[first:], share) for share, first in starts.items()]
    if not (fits := [fit for fit in tried if fit]):
        raise UnusableError("the recovery did not level off")
    best = max(fits, key=lambda fit: fit.kla_per_h - 2 * fit.kla_sd)
    if before and before.value - best.baseline.value > 0.1 * depth + 3 * best.baseline.sd:
        raise UnusableError("DO levelled off short of the baseline")
    # Substrate that lingered shows as a curve that became plain late, slowed down further on, or
    # never rose as steeply as it fell.
    late = max(0.0, 0.5 - best.share)
    slowing = max(0.0, 1 - best.whole_kla_per_h / best.kla_per_h)
    doubt = math.hypot(_LEAST_TAIL_DOUBT, 0.8 * late, 2 * slowing, 1.2 * _gentleness(bins))
    return Tail(best.kla_per_h, math.hypot(best.kla_sd, doubt * best.kla_per_h), best.baseline)


def _gentleness(bins: Bins) -> float:
    """How far the steepest minute of rise falls short of what an abrupt end would give."""
    change = np.interp(bins.time_s + 60, bins.time_s, bins.do_mg_l) - bins.do_mg_l
    return max(0.0, 0.85 - float(change.max()) / max(-float(change.min()), 1e-9))


class _Start(NamedTuple):
    share: float
    kla_per_h: float
    kla_sd: float
    # These two are from all of the remaining tail.
    whole_kla_per_h: float
    baseline: Level


def _try_start(time_s: Floats, do_mg_l: Floats, share: float) -> _Start | None:
    whole = fit_reaeration(time_s, do_mg_l)
    if whole is None or whole.time_constants < 2:
        return None
    # Over the steep part alone, slow respiration on stored substrate is as good as constant.
    steep = time_s <= time_s[0] + _TAIL_TIME_CONSTANTS * 3600 / whole.kla_per_h
    fit = fit_reaeration(time_s[steep], do_mg_l[steep]) or whole
    if fit.kla_sd > _MOST_DOUBT * fit.kla_per_h:
        return None
    sd = math.hypot(fit.kla_sd, fit.kla_per_h * _WANDER / share)
    baseline = Level(whole.c_inf_mg_l, whole.c_inf_sd, float(time_s[-1]))
    return _Start(share, fit.kla_per_h, sd, whole.kla_per_h, baseline)
