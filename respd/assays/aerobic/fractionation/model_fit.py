"""Splits the oxygen that a dose took by fitting `sludge_model` to the rates.

The method is respd's own. Two fits from different starts, and a third with a second slow substrate,
are averaged by their evidence (Laplace's approximation). So a curve that can be read in two ways
gets a wide uncertainty. Each is a generalised least-squares fit, with the noise of `rate_noise`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from respd.assays.aerobic.fractionation.model_problem import (
    COUNT,
    READY,
    SECOND_SLOW,
    SLOW,
    Problem,
)
from respd.assays.aerobic.fractionation.rate_bins import Bins
from respd.assays.aerobic.fractionation.sludge_model import UnsolvableError
from respd.assays.aerobic.fractionation.storage import shows_storage
from respd.assays.aerobic.rate_series import RateSeries
from respd.numerics.least_squares import Minimum, unit_covariance
from respd.numerics.shapes import mixture
from respd.numerics.uncertain import Uncertain
from respd.physics.units import HOUR_S

# The constants below are our own, and are exercised by the benchmarks `fractions` and `asm1`.
_LEAST_BINS = 12
# The share of a dose's oxygen that a second slow substrate may well take.
_SECOND_SLOW_SHARE = 0.3
# The peak is over when the ready substrate falls at this share of its fastest.
_PEAK_OVER = 0.02
# A slow substrate shows as a tail if this share of it outlasts the peak.
_LEAST_TAIL = 0.1
# Hydrolysis can be over, unseen, beneath a peak this long.
LONG_PEAK_S = HOUR_S


class ModelSplit(NamedTuple):
    """The oxygen that the model finds in the vessel for each fraction of the dose."""

    ready_mg_l: Uncertain
    slow_mg_l: Uncertain
    # The part of both that was still to come when the rates ended.
    to_come_mg_l: float
    peak_s: float
    # The root mean square of what the model misses beyond the noise, as a share of the response's.
    misfit: float
    shows_storage: bool


def fit_sludge_model(
    rates: RateSeries, start_s: float, level: Uncertain, kept_share: float, ready_share: float
) -> ModelSplit | None:
    """Fit the rates after a dose at `start_s`. Return None if they are too few or no fit is found.

    `level` is the endogenous rate once the dose has diluted the sludge to `kept_share`, and
    `ready_share` is the share of the oxygen that seems to lie in the first peak.
    """
    bins = Bins.of(rates, start_s)
    if len(bins.hours) < _LEAST_BINS:
        return None
    problem = Problem.of(bins, level, rates.is_total, kept_share)
    # The second start is far from the guess, in case the curve has another reading.
    shares = min(max(ready_share, 0.05), 0.95), 0.1 if ready_share > 0.3 else 0.5
    try:
        rough = [(problem, problem.solve(problem.start(share))) for share in shares]
        start = _best(rough)[1].parameters.copy()
        richer = problem.with_second_slow(_SECOND_SLOW_SHARE * (start[READY] + start[SLOW]))
        start[SECOND_SLOW] = _SECOND_SLOW_SHARE * start[SLOW]
        start[SLOW] -= start[SECOND_SLOW]
        richest = richer.solve(start)

        # The richest fit tells the noise, so that a second slow substrate is not taken for wander.
        noise, fits = richer.noise_of(richest), []
        for first_problem, first_fit in [*rough, (richer, richest)]:
            problem = replace(first_problem, noise=noise)
            fits.append((problem, problem.solve(first_fit.parameters)))

        ready, slow = _averaged(fits, has_no_tail=ready_share > 1 - _LEAST_TAIL)
        problem, best = _best(fits)
        peak_s, _, to_come = _landmarks(problem, best)
    except (UnsolvableError, np.linalg.LinAlgError):
        return None
    return ModelSplit(
        ready, slow, to_come, peak_s, _misfit(problem, best), shows_storage(problem, best)
    )


def _best(fits: Sequence[tuple[Problem, Minimum]]) -> tuple[Problem, Minimum]:
    return min(fits, key=lambda pair: pair[1].rss)


def _averaged(fits: Sequence[tuple[Problem, Minimum]], has_no_tail: bool) -> list[Uncertain]:
    """Return the ready and the slow oxygen, averaged over the fits by their evidence.

    If the rates show no tail, a slow substrate that is gone within a short peak counts as ready.
    Otherwise even acetate could be read as a slow substrate with a very fast hydrolysis.
    """
    values, covariances, log_evidence = [], [], []
    for problem, fit in fits:
        # The parameters' weights in the ready fraction, and in the slow one.
        fractions = np.zeros((2, COUNT))
        fractions[0, READY] = fractions[1, SECOND_SLOW] = 1
        fractions[0 if has_no_tail and _is_gone_with_peak(problem, fit) else 1, SLOW] = 1
        covariance = unit_covariance(fit.jacobian)
        narrowing = np.linalg.slogdet(covariance)[1] / 2 - np.log(problem.prior_sd).sum()
        values.append(fractions @ fit.parameters)
        covariances.append(fractions @ covariance @ fractions.T)
        log_evidence.append(narrowing - fit.rss / 2)
    weights = np.exp(np.array(log_evidence) - max(log_evidence))
    return mixture(weights / weights.sum(), np.array(values), np.array(covariances))


def _is_gone_with_peak(problem: Problem, fit: Minimum) -> bool:
    peak_s, after_peak_mg_l, _ = _landmarks(problem, fit)
    return bool(peak_s < LONG_PEAK_S and after_peak_mg_l < _LEAST_TAIL * fit.parameters[SLOW])


def _landmarks(problem: Problem, fit: Minimum) -> tuple[float, float, float]:
    """Return the length of a fit's peak, and the oxygen to come after it and after the rates."""
    hours = problem.bins.hours
    course = problem.course(fit.parameters[:, None], hours)
    used, left = course.ready_used[:, 0], course.left[:, 0]
    end = np.flatnonzero(used >= _PEAK_OVER * used.max()).max(initial=0)
    return float(hours[end]) * HOUR_S, float(left[end]), float(left[-1])


def _misfit(problem: Problem, fit: Minimum) -> float:
    """Return what the fit misses beyond the noise, as a share of the response."""
    misses, widths_h = problem.misses(fit), problem.bins.widths_h
    # Noise drops out of the products of neighbouring misses, but for what chance leaves in them.
    products = misses[1:] * misses[:-1] * widths_h[1:]
    lasting = max(float(products.sum() - np.linalg.norm(products)), 0.0)
    return math.sqrt(lasting / (problem.response**2 @ widths_h))
