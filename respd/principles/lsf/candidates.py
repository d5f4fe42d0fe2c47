"""Weighs the shapes that a probe's response may have against each other.

A half period ends long before the reading settles, so the step between inlet and outlet has to be
extrapolated, and the result depends on the shape of the response: a second lag of 3 s that is
taken for a dead time adds a tenth to the rate. One window seldom shows the shape. So each candidate
shape has its own estimate of the response, and gains or loses weight with every new window by how
well it predicts it. This is a Gaussian-sum filter; its use for the purpose is ours.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from respd.numerics.sensor_response import Response
from respd.principles.lsf.curves import TERMS, CurveFit
from respd.principles.lsf.drift import Drift
from respd.principles.lsf.reversal import (
    DAMPING,
    DEAD_TIME,
    LOG_TAU,
    SECOND_LAG,
    Window,
    as_response,
    fit_window,
    response_of,
    step_of,
    sudden_response,
)

# The shapes that a search tries. Each is then refined, so they need only be near the truth.
_SECOND_LAGS_S = (1.3, 2.0, 3.0, 4.5, 7.0, 11.0)
_DAMPINGS_S = (10.0, 15.0, 21.0, 30.0, 42.0, 60.0, 90.0, 120.0)
_SECOND_LAGS_WITH_DAMPING_S = (0.0, 3.0, 6.5)
# Judgement: the probability of one lag, of two, and of a damped transmitter, before any data.
_ONE_LAG, _TWO_LAGS, _DAMPED = 0.6, 0.25, 0.15
_USUAL_DEAD_TIME_S = 2.0
# Judgement: how often the reversals are logged up to a row later than the valves moved.
_LOGGED_LATE = 0.2
# Judgement: how often inlet and outlet are swapped.
_PORTS_SWAPPED = 0.01
# To save time, only so many candidates are kept, and none that trails the best by more than this
# in the logarithm of its weight.
_MOST_KEPT = 6
_HOPELESS = 10.0
# A probe may grow a second lag as it fouls, so a candidate with this one is always kept.
_SPARE_SECOND_LAG_S = 2.0
# What is left of the old evidence after each window.
_REMEMBERED = 0.99
# Judgement: a sparse window does not count against a candidate that trails by less than this.
_NO_EVIDENCE = 3.0


class Candidate(NamedTuple):
    """One shape of the response, with the logarithm of its weight among the others."""

    drift: Drift
    log_weight: float


class Verdict(NamedTuple):
    """The candidate responses as a window has ranked them, with the best one's fit.

    `step_factor` and `step_doubt` are what all the candidates say of the best one's step.
    """

    candidates: list[Candidate]
    fit: CurveFit
    # The mean step of all the candidates over that of the best.
    step_factor: float
    # The relative uncertainty of the step that the best candidate's own fit does not show.
    step_doubt: float
    # What was known of the best candidate before this window.
    prior: Drift


def first_guess(window: Window, tau_s: float, second_lag_s: float, damping_s: float) -> Drift:
    """Return the prior for a shape when nothing is known of the main lag and the dead time."""
    lag_s, dead_time_s = max(tau_s, 1.5 * second_lag_s), _USUAL_DEAD_TIME_S
    # A search that starts from a slow probe takes the jumps of a quick one for spikes.
    # Between sparse readings, though, any probe seems to jump.
    may_jump = not (second_lag_s or damping_s or window.is_sparse)
    if may_jump and (sudden := sudden_response(window)):
        lag_s, dead_time_s = sudden
    guess = Drift.guess(Response(lag_s, second_lag_s, dead_time_s, damping_s))
    guess.covs[:, DEAD_TIME, DEAD_TIME] += (window.poll_s / 2) ** 2
    return guess


def all_shapes(window: Window, tau_s: float) -> list[Candidate]:
    """Return every candidate that a search tries, with its weight before any data."""
    dampings_s = [each for each in _DAMPINGS_S if each <= window.longest_damping_s]
    groups = (
        (_ONE_LAG, [(0.0, 0.0)]),
        (_TWO_LAGS, [(lag_s, 0.0) for lag_s in _SECOND_LAGS_S]),
        (_DAMPED, [(lag_s, each) for each in dampings_s for lag_s in _SECOND_LAGS_WITH_DAMPING_S]),
    )
    candidates = [
        Candidate(first_guess(window, tau_s, *shape), math.log(probability / len(shapes)))
        for probability, shapes in groups
        for shape in shapes
    ]
    # A single lag turns sharply at a reversal, and a search cannot move that corner past a reading.
    # So it also starts from valves that moved between two rows.
    if window.is_sparse:
        early = first_guess(window, tau_s, 0.0, 0.0)
        early.means[:, DEAD_TIME] = -window.poll_s / 2
        candidates.append(Candidate(early, math.log(_ONE_LAG)))
    return candidates


def weigh(window: Window, candidates: Sequence[Candidate]) -> Verdict:
    """Update the candidates from a window that shares no readings with those they have seen."""
    fits = [fit_window(window, candidate.drift.overall()) for candidate in candidates]
    # Readings with correlated errors hold less evidence than their number suggests.
    correlation = min(fits, key=lambda fit: fit.cost).correlation
    evidence = -np.array([fit.cost for fit in fits]) / correlation
    # A slow response with a large step shrinks every term of the curves' prior in the readings, and
    # so would gain a little in every window without fitting any better. This takes that gain back.
    steps, sds = np.array([step_of(fit) for fit in fits]).T
    evidence -= (TERMS - 1) * np.log(np.hypot(steps, sds)) / correlation
    # Many shapes fit sparse readings exactly. What then sets them apart is the same small error of
    # these approximations in every window, and it must not add up to a certainty.
    if window.is_sparse:
        evidence = np.minimum(evidence - evidence.max() + _NO_EVIDENCE, 0.0)
    log_weights = _REMEMBERED * np.array([each.log_weight for each in candidates]) + evidence
    # These two are facts about the rig, not new evidence in each window, so they are not stored.
    scores = log_weights + [_log_chance_of_dead_time(fit, window.poll_s) for fit in fits]
    scores += math.log(_PORTS_SWAPPED) * (steps < 0)
    order = [int(place) for place in np.argsort(-scores)]
    best = order[0]
    weights = np.exp(scores - scores[best])
    weights /= weights.sum()

    step = float(weights @ steps)
    variance = float(weights @ ((steps - step) ** 2 + sds**2)) - sds[best] ** 2
    scale = max(abs(steps[best]), sds[best])
    factor = 1 + (step - steps[best]) / math.copysign(scale, steps[best])

    kept = [place for place in order[:_MOST_KEPT] if scores[place] > scores[best] - _HOPELESS]
    updated = [
        Candidate(
            candidates[place].drift.updated(response_of(fits[place])),
            float(log_weights[place] - log_weights[best]),
        )
        for place in kept
    ]
    doubt = math.sqrt(max(variance, 0.0)) / scale
    return Verdict(_with_spare(updated), fits[best], float(factor), doubt, candidates[best].drift)


def _with_spare(candidates: list[Candidate]) -> list[Candidate]:
    """Add a candidate with a second lag if none has one, from the best one's other figures."""
    if any(candidate.drift.means[0, SECOND_LAG] > 0 for candidate in candidates):
        return candidates
    best = as_response(candidates[0].drift.overall().mean)
    dead_time_s = max(0.0, best.dead_time_s - _SPARE_SECOND_LAG_S)
    spare = Drift.guess(best._replace(second_lag_s=_SPARE_SECOND_LAG_S, dead_time_s=dead_time_s))
    spare.covs[:, LOG_TAU, LOG_TAU] = 0.1**2
    return [*candidates, Candidate(spare, -_HOPELESS / 2)]


def _log_chance_of_dead_time(fit: CurveFit, poll_s: float) -> float:
    """Return the logarithm of the chance that the probe does not answer before the valves move."""
    mean, cov = response_of(fit)
    # A transmitter averages separate samples, which come up to a second sooner than the model's.
    slack_s = 0.1 + (mean[DAMPING] > 0)
    sd = math.sqrt(cov[DEAD_TIME, DEAD_TIME] + slack_s**2)

    def chance(earliest_s: float) -> float:
        return math.erfc((earliest_s - mean[DEAD_TIME]) / sd / math.sqrt(2)) / 2

    return math.log((1 - _LOGGED_LATE) * chance(0.0) + _LOGGED_LATE * chance(-poll_s) + 1e-4)
