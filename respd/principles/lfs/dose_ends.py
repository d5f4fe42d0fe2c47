"""Finds the baseline at the two ends of a finished dose. The rules are ours."""

import math

import numpy as np

from respd.physics.units import HOUR_S
from respd.principles.lfs.balance import Balance, Dose
from respd.principles.lfs.history import Bins, Level

# The constants of this file are judgement.
# By how much the baseline may differ between the two ends, as a share of the depth of the dip.
_SAME_BASELINE = 0.05
# A dose that is cut off while DO rises may head for a level this far below the baseline. The rest
# would be a slow tail, which holds several times that share of the dose.
_SHORT_OF_BASELINE = 0.015
# How far a baseline usually moves during a dose, in mg/L.
_USUAL_DRIFT = 0.01


def find_ends(balance: Balance, dose: Dose, asymptote: Level | None) -> None:
    """Settle the baseline at both ends of a finished dose, and flag what is amiss with them.

    `asymptote` is the level that its tail was heading for, if that was fitted.
    """
    episode, history = dose.episode, balance.history
    bins = history.between(episode.start_s, episode.end_s)
    if bins.size < 2:
        dose.flags.add("incomplete")
        return
    if episode.tail:
        value, sd, seen_s = episode.tail.before
        episode.before = Level(value - episode.thinning_mg_l, sd, seen_s)
    before, after = episode.before, episode.after or (episode.tail and episode.tail.baseline)
    if balance.calibration.has_kla:
        aeration = balance.calibration.at(history.moment(episode.start_s))
        before = balance.diluted_baseline(dose, aeration)
        after = after or _heading_for(balance, dose, aeration.kla_per_h)
    after = after or asymptote
    if after is None:
        dose.flags.add("incomplete")
        return
    start = before or start_level(balance, dose, bins)
    depth = max(start.value, after.value) - float(bins.do_mg_l.min())
    shift = after.value - history.carried(start, after.time_s)
    is_same = abs(shift) <= _SAME_BASELINE * depth + 3 * math.hypot(start.sd, after.sd)
    has_levelled_off = episode.tail or episode.ending in ("steady", "stalled")
    most_short = (_SHORT_OF_BASELINE if before else _SAME_BASELINE) * depth
    if not has_levelled_off and -shift > most_short + 3 * math.hypot(start.sd, after.sd):
        dose.flags.add("incomplete")
        return
    episode.after = after
    if before and _began_unseen(balance, dose, bins, min(before, after)):
        dose.flags.add("start_missed")
    if before is None and is_same:
        trust = _USUAL_DRIFT**2 / (_USUAL_DRIFT**2 + start.sd**2)
        sd = math.hypot(after.sd, start.sd * trust**0.5)
        value = history.carried(after, episode.start_s) - trust * shift
        episode.before = Level(value, sd, episode.start_s)
    elif not is_same:
        dose.flags.add("start_missed" if before is None and shift > 0 else "baseline_shifted")


def start_level(balance: Balance, dose: Dose, bins: Bins) -> Level:
    """Return the DO at the moment of the dose, from the readings nearest before it."""
    history, episode = balance.history, dose.episode
    from_s = max(episode.run_s, episode.start_s - 20)
    if level := history.level(from_s, episode.start_s + 2.5):
        return level
    # After a hole, the last reading before it; only failing that, the first of the dose.
    earlier = history.between(episode.run_s, episode.start_s)
    if earlier.size and (level := history.level(earlier.time_s[-1] - 20, episode.start_s)):
        return level
    first_sd = history.noise.of_mean(float(bins.readings[0]), 0.0)
    return Level(float(bins.do_mg_l[0]), first_sd, episode.start_s)


def _began_unseen(balance: Balance, dose: Dose, bins: Bins, rest: Level) -> bool:
    """Say whether DO was already down when the readings came back after a break."""
    episode, start = dose.episode, start_level(balance, dose, bins)
    is_first = episode.start_s - episode.run_s < 3 * balance.history.step_s
    allowed = _SAME_BASELINE * (rest.value - float(bins.do_mg_l.min())) + 3 * start.sd
    return is_first and rest.value - start.value > allowed


def _heading_for(balance: Balance, dose: Dose, kla_per_h: float) -> Level | None:
    """Return where DO would have come to rest at the rate of the last minutes."""
    episode, history = dose.episode, balance.history
    from_s = max(episode.trough_s, episode.start_s, episode.end_s - max(300, 5 * history.step_s))
    bins = history.between(from_s, episode.end_s)
    if bins.size < 4 or bins.time_s[-1] - from_s < 60 or history.air.off(from_s, episode.end_s):
        return None
    decay = np.exp(-kla_per_h * (bins.time_s - from_s) / HOUR_S)
    weights = np.linalg.pinv(np.column_stack((np.ones(bins.size), decay)))[0]
    # The weights count as this many readings would in a plain mean.
    readings = 1 / float(weights**2 @ (1 / bins.readings))
    sd = history.noise.of_mean(readings, float(np.ptp(bins.time_s)) / 2)
    return Level(float(weights @ bins.levelled_mg_l), sd, float(bins.time_s[-1]))
