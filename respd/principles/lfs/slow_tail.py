"""The end of a dose: how much of a slow tail is left, and where the baseline lies beneath it.

Sludge stores part of a substrate and oxidises it over an hour or more. DO then creeps back to its
baseline, and looks flat long before it is there. The minute means of the last stretch are fitted by

    DO = baseline before + drift t + jump - A exp(-t / tau) - B exp(-t / recovery)

where A is the slow tail and B the end of the vessel's own recovery. Fits with and without a tail,
for several `tau` and for a calm and a moving baseline, are averaged by their probability (Bayesian
model averaging). If a tail is less likely than not, it widens the uncertainties but adds no area.
The method is ours, and its priors are judgement.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.physics.units import HOUR_S
from respd.principles.lfs.history import Bins, History, Level
from respd.principles.lfs.rivals import Rivals, fit_rivals, mixed_if_shown, probabilities

_MEAN_S = 60.0
# The stretch begins where DO is within this share of the dip of its last value.
_NEAR_THE_END = 0.04
# The time constants of the rival tails, and their odds.
_TAILS_S = np.array([400.0, 700.0, 1200.0, 2000.0, 3300.0, 8000.0])
_TAIL_ODDS = np.array([0.2, 0.24, 0.24, 0.2, 0.08, 0.04])
# The longest looks like a lower baseline, so it is tried only if DO is short of the old one: over
# this time, by this share of the dip, and beyond doubt.
_SHORT_S, _SHORT = 600.0, 0.015
# The chance of a tail, and of another one from sludge that had one after its last dose.
_TAIL_CHANCE, _TAIL_AGAIN = 0.5, 0.95
# The sizes of the tail and of the recovery when the stretch begins, as shares of the dip.
_TAIL_SD, _RECOVERY_SD = 0.05, 0.05
# Rival baselines: the drift in mg/L/h, the jump as a share of the dip, and the odds.
_BASELINES = np.array(
    [(0.003, 0.0005, 0.3), (0.025, 0.003, 0.45), (0.12, 0.005, 0.15), (0.025, 0.05, 0.1)]
)
# A difference of DO is beyond doubt from this many standard deviations.
_CLEAR_SDS = 3.0
# What a creeping DO has still to make up is known only to this share.
_CREEP_SD = 0.4
# The mean square of the scaled residuals that chance can explain. Any more is taken for a wander,
# whose error this many minute means share.
_MOST_CHANCE_MISFIT, _WANDER_MINUTES = 1.5, 5.0
_LEVEL, _DRIFT, _JUMP, _RECOVERY, _QUICKER_RECOVERY, _TAILS = range(6)


class SlowTail(NamedTuple):
    """The fit of a dose's slow end: the baseline there, and the area that DO has yet to make up."""

    baseline: Level
    # The baseline before the dose, which is now known better too. It includes the dilution.
    before: Level
    # The area between the baseline and DO from then on, in mg/L times seconds.
    area_left: float
    area_left_sd: float
    # The probability that there is a tail at all.
    probability: float = 1.0


def fit_slow_tail(
    history: History,
    bins: Bins,
    rests: Sequence[Level],
    depth_mg_l: float,
    recovery_s: float,
    earlier_tail: float,
) -> SlowTail:
    """Fit the nearly flat last stretch of a dose.

    `rests` are earlier baselines, the newest last, with the dose's dilution already allowed for.
    `recovery_s` is about the time constant of the vessel, so half of it is tried as well.
    `earlier_tail` is the probability that the dose before this one had a tail.
    """
    end_s = float(bins.time_s[-1])
    time_s, do_mg_l, sd = _minute_means(history, bins)
    # In a shallow dip, DO counts as flat while the substrate itself is still being used.
    is_low = do_mg_l < np.median(do_mg_l[-5:]) - _NEAR_THE_END * depth_mg_l - 2 * sd
    first = min(int(np.flatnonzero(is_low).max(initial=-1)) + 1, max(len(time_s) - 4, 0))
    time_s, do_mg_l, sd = time_s[first:], do_mg_l[first:], sd[first:]
    since_s, rest = time_s - time_s[0], history.carried(rests[-1], end_s)
    decays_s = np.array([recovery_s, recovery_s / 2, *_TAILS_S])

    design = np.zeros((_TAILS + len(_TAILS_S), len(rests) + len(time_s)))
    design[_LEVEL] = 1.0
    design[_DRIFT] = (np.r_[[level.time_s for level in rests], time_s] - end_s) / HOUR_S
    design[_JUMP, : len(rests)] = -1.0
    design[_RECOVERY:, len(rests) :] = -np.exp(-since_s / decays_s[:, None])
    target = np.r_[[history.carried(level, end_s) for level in rests], do_mg_l] - rest
    sd = np.r_[[level.sd for level in rests], sd]

    spreads = np.zeros((len(_TAILS_S) + 1, len(_BASELINES), len(design)))
    spreads[:, :, _LEVEL] = 10.0
    spreads[:, :, [_RECOVERY, _QUICKER_RECOVERY]] = _RECOVERY_SD * depth_mg_l
    spreads[:, :, _DRIFT] = _BASELINES[:, 0]
    # The whole stretch shares one rounding error, which passes for a jump.
    spreads[:, :, _JUMP] = np.hypot(_BASELINES[:, 1] * depth_mg_l, history.noise.rounding_sd)
    for tail in range(len(_TAILS_S)):
        spreads[tail, :, _TAILS + tail] = _TAIL_SD * depth_mg_l
    if not _is_short(history, rests[-1], end_s, depth_mg_l):
        # The next longest tail takes the place of the longest.
        spreads[-2] = spreads[-3]
    priors = spreads.reshape(-1, len(design))
    rivals = fit_rivals(design / sd, target / sd, np.zeros_like(priors), priors)
    misfit = float((((target - rivals.means @ design) / sd) ** 2).mean(axis=1).min())
    if misfit > _MOST_CHANCE_MISFIT:
        # Readings that no rival follows wander more than was known.
        sd[len(rests) :] *= math.sqrt(1 + _WANDER_MINUTES * (misfit - _MOST_CHANCE_MISFIT))
        rivals = fit_rivals(design / sd, target / sd, np.zeros_like(priors), priors)
    rivals = _with_positive_tails(rivals)
    chance = max(_TAIL_CHANCE, _TAIL_AGAIN * earlier_tail)
    odds = np.outer(np.r_[chance * _TAIL_ODDS, 1 - chance], _BASELINES[:, 2])
    log_odds = np.log(odds).ravel() + rivals.log_evidence
    has_tail = priors[:, _TAILS:].sum(axis=1) > 0
    mean, cov = mixed_if_shown(rivals, log_odds, ~has_tail, 0.5)
    probability = float(probabilities(log_odds)[has_tail].sum())

    areas = np.zeros(len(design))
    areas[_RECOVERY:] = decays_s * np.exp((time_s[0] - end_s) / decays_s)
    baseline = Level(rest + float(mean[_LEVEL]), math.sqrt(abs(cov[_LEVEL, _LEVEL])), end_s)
    then = design[:, len(rests) - 1]
    moved = float(then @ mean)
    before = Level(rests[-1].value + moved, math.sqrt(abs(then @ cov @ then)), rests[-1].time_s)
    area_left, area_left_sd = float(areas @ mean), math.sqrt(abs(areas @ cov @ areas))
    return SlowTail(baseline, before, area_left, area_left_sd, probability)


def _is_short(history: History, rest: Level, end_s: float, depth_mg_l: float) -> bool:
    """Say whether DO is clearly below the baseline from before the dose."""
    late = history.level(end_s - _SHORT_S, end_s)
    assert late is not None
    least_mg_l = max(_SHORT * depth_mg_l, _CLEAR_SDS * math.hypot(late.sd, rest.sd))
    return history.carried(rest, late.time_s) - late.value > least_mg_l


def creeping_tail(history: History, before: Level, to_s: float) -> SlowTail | None:
    """Return the tail of a DO that after hours still creeps up to the baseline, if it does.

    Hydrolysis can last too long for `fit_slow_tail` to tell it from a drift. Here the baseline is
    taken to be where it was `before`, and the last hour's rise is carried on as an exponential.
    """
    early = history.level(to_s - 1.25 * HOUR_S, to_s - HOUR_S)
    late = history.level(to_s - 0.25 * HOUR_S, to_s)
    if early is None or late is None:
        return None
    short = history.carried(before, late.time_s) - late.value
    rise = late.value - history.carried(early, late.time_s)
    if min(short, rise) < _CLEAR_SDS * math.hypot(late.sd, max(early.sd, before.sd)):
        return None
    tail_s = (late.time_s - early.time_s) / math.log1p(rise / short)
    area = short * tail_s * math.exp((late.time_s - to_s) / tail_s)
    baseline = Level(history.carried(before, to_s), math.hypot(before.sd, short / 2), to_s)
    return SlowTail(baseline, before, area, _CREEP_SD * area)


def _minute_means(history: History, bins: Bins) -> tuple[Floats, Floats, Floats]:
    """Return the time, the levelled DO and the uncertainty of each minute's mean."""
    minutes = ((bins.time_s - bins.time_s[0]) // _MEAN_S).astype(int)
    readings = np.bincount(minutes, bins.readings)
    has_readings = readings > 0
    time_s, do_mg_l = (
        np.bincount(minutes, column * bins.readings)[has_readings] / readings[has_readings]
        for column in (bins.time_s, bins.levelled_mg_l)
    )
    # The means are treated as independent, so each carries its share of all the slow noise.
    noise = history.noise
    slow = noise.wander_sd**2 * 2 * noise.wander_s / _MEAN_S + noise.rounding_sd**2 * len(time_s)
    return time_s, do_mg_l, np.sqrt(noise.white_sd**2 / readings[has_readings] + slow)


def _with_positive_tails(rivals: Rivals) -> Rivals:
    """Cut each rival's posterior to a tail above zero, since sludge gives off no oxygen.

    The means and covariances become those of truncated normal distributions.
    """
    means, covs, log_evidence = rivals
    tail = np.arange(means.shape[1]) >= _TAILS
    with_tail = covs @ tail
    sd = np.sqrt(np.maximum(with_tail @ tail, 1e-18))
    z = np.maximum(means @ tail / sd, -20.0)
    above = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z])
    lift = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / above
    pull = with_tail / sd[:, None]
    narrowing = (lift * (lift + z))[:, None, None] * pull[:, :, None] * pull[:, None, :]
    return Rivals(means + lift[:, None] * pull, covs - narrowing, log_evidence + np.log(2 * above))
