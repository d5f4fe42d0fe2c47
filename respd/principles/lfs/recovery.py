"""Judges whether DO is back at rest after a dose, an interruption or a start. The rules are ours.

DO must be flat, it must be back at its baseline, and no slow tail that matters may be left.
"""

import math
from typing import NamedTuple

import numpy as np

from respd.physics.units import HOUR_S
from respd.principles.lfs.episode import BASELINE_S, ONE_DOSE_S, Episode
from respd.principles.lfs.history import History, Level
from respd.principles.lfs.slow_tail import SlowTail, creeping_tail, fit_slow_tail

# The constants of this file are tuned on simulated traces and on four measured acetate pulses.
# Shares of the depth of an episode.
FLAT, BACK, NEARLY_BACK = 0.005, 0.03, 0.1
# Flatness is judged between two halves of a window, each at least this long.
_LEAST_HALF_S = 120.0
# The limits of the recovery's time constant, and the least rise from which it is read.
_QUICKEST_S, _SLOWEST_S, _LEAST_RISE_MG_L = 60.0, 225.0, 0.1
# A level that holds this long is a new baseline, unless it is too deep to be anything but a dose.
_NEW_BASELINE_S = 1800.0
# DO that makes up this share of its shortfall in an hour is creeping back, as after sewage, and is
# not stuck. That is judged over at most this time.
_CREEP_PER_H, _LONGEST_LOOK_S = 0.3, 2700.0
# A dose stays open while a tail may hold more than the first share of its area. If a tail is less
# likely than not, it may hold the second share, since the result's uncertainty allows for it.
_TAIL_LEFT, _UNLIKELY_TAIL_LEFT = 0.02, 0.05
# After this long, it does so only while DO is plainly still creeping up to the baseline.
_LONGEST_TAIL_S = 7200.0
# A baseline older than this says little about the present drift.
_OLDEST_REST_S = 4 * 3600.0
# A baseline is sinking if it has fallen by this many standard deviations.
_SINKING_SDS = 5.0


class FlatEnd(NamedTuple):
    """The last stretch of an episode, in which DO has nearly stopped moving."""

    level: Level
    lasted_s: float
    # How far DO had been below its baseline at the deepest.
    depth_mg_l: float
    # Whether what is left of the movement is no more than noise or drift.
    is_level: bool


class Recovery:
    """Tells how far DO has recovered in one episode, from the readings that the history holds.

    `threshold_mg_l` is the fall that counts as a dose, and so the scale of what is negligible.
    """

    def __init__(self, history: History, episode: Episode, threshold_mg_l: float) -> None:
        self._history, self.episode, self._threshold = history, episode, threshold_mg_l

    @property
    def top_mg_l(self) -> float:
        """The resting DO to which the readings should recover."""
        history, episode = self._history, self.episode
        if episode.before:
            top = history.carried(episode.before, history.last_s) + episode.thinning_mg_l
            return top - self._sinking_per_s() * (history.last_s - episode.before.time_s)
        early = history.between(episode.start_s - 30, episode.start_s + 2 * history.step_s)
        return float(early.do_mg_l.max()) if early.size else episode.trough_mg_l

    def _sinking_per_s(self) -> float:
        """Return how fast the baseline was sinking before a dose, if it clearly was."""
        history, earlier, before = self._history, self.episode.earlier, self.episode.before
        if earlier is None or before is None or before.time_s - earlier.time_s < BASELINE_S:
            return 0.0
        sunk = history.carried(earlier, before.time_s) - before.value
        is_clear = sunk > _SINKING_SDS * math.hypot(earlier.sd, before.sd)
        is_recent = history.last_s - earlier.time_s < _OLDEST_REST_S
        return sunk / (before.time_s - earlier.time_s) if is_clear and is_recent else 0.0

    def is_nearly_back(self, do_mg_l: float) -> bool:
        """Say whether a DO has made up all but a small share of the dip."""
        top = self.top_mg_l
        return top - do_mg_l <= NEARLY_BACK * (top - self.episode.trough_mg_l)

    def is_as_good_as_over(self, now: float) -> bool:
        """Say whether so little of a dose is left that an interruption may be fitted from now."""
        episode = self.episode
        if (recent := self._history.level(now - 30 - self._history.step_s)) is None:
            return False
        # A fall that barely passed the threshold must not cost the interruption.
        is_slight = self.top_mg_l - episode.trough_mg_l < 1.5 * self._threshold
        return (is_slight and episode.dose_l is None) or self.is_nearly_back(recent.value)

    def flat_end(self, now: float) -> FlatEnd | None:
        """Return the flat stretch that ends now, if there is one, and note when it began."""
        history, episode = self._history, self.episode
        # Where a tail will be fitted, that fit takes in the end of the recovery too.
        time_constants = 1 if episode.state == "exogenous" and episode.before else 2
        half_s = max(time_constants * self._recovery_s(), _LEAST_HALF_S, 3 * history.step_s)
        if now - 2 * half_s < episode.start_s or history.air.off(now - 2 * half_s, math.inf):
            episode.flat_since_s = None
            return None
        early = history.level(now - 2 * half_s, now - half_s)
        late, late_bins = history.level(now - half_s, now), history.between(now - half_s, now)
        if early is None or late is None or late_bins.size < 2:
            return None
        rise = abs(late.value - history.carried(early, late.time_s))
        if rise > self._threshold / 4 or late_bins.levelled_mg_l.std() > self._threshold / 2:
            episode.flat_since_s = None
            return None
        if episode.flat_since_s is None:
            episode.flat_since_s = now - 2 * half_s
        lasted_s = now - episode.flat_since_s
        depth = max(self.top_mg_l, history.carried(late, history.last_s)) - episode.trough_mg_l
        # A baseline that drifts is never quite level.
        is_level = rise <= max(3 * late.sd, FLAT * depth, 0.003) or lasted_s >= _NEW_BASELINE_S
        return FlatEnd(late, lasted_s, depth, is_level)

    def is_back(self, flat: FlatEnd) -> bool:
        """Say whether a flat stretch is the baseline, and not the plateau of a substrate."""
        episode = self.episode
        if episode.before is None and episode.state != "exogenous":
            return True
        short = self.top_mg_l - self._history.carried(flat.level, self._history.last_s)
        if short <= max(BACK * flat.depth_mg_l, self._threshold / 3):
            return True
        if episode.state != "exogenous" or short <= NEARLY_BACK * flat.depth_mg_l:
            return flat.lasted_s >= _NEW_BASELINE_S
        # With no baseline to return to, the fall may have been the vessel finding its level.
        may_be_no_dose = episode.before is None and episode.dose_l is None
        return may_be_no_dose and flat.lasted_s >= 2 * _NEW_BASELINE_S

    def is_stuck(self, flat: FlatEnd) -> bool:
        """Say whether DO has long stopped rising, with no interruption yet to show why."""
        return self._has_stood(flat, _NEW_BASELINE_S)

    def may_be_stuck(self, flat: FlatEnd) -> bool:
        """Say whether DO has stood clearly short of its baseline for a quarter of an hour."""
        is_short = self.top_mg_l - flat.level.value > max(self._threshold / 3, 4 * flat.level.sd)
        return is_short and self._has_stood(flat, _NEW_BASELINE_S / 2)

    def _has_stood(self, flat: FlatEnd, least_s: float) -> bool:
        # One interruption settles it. If the dose went on after it, this is a substrate's plateau.
        if flat.lasted_s < least_s or self._history.air.off(self.episode.start_s, math.inf):
            return False
        # The first third of the stretch may still hold the end of the recovery.
        over_s = min(flat.lasted_s, _LONGEST_LOOK_S) * 2 / 3
        return not self.has_crept_since(flat.level.time_s - over_s, flat)

    def has_crept_since(self, from_s: float, flat: FlatEnd) -> bool:
        """Say whether DO has clearly been creeping back to its baseline from a time until now."""
        history, late = self._history, flat.level
        if (early := history.level(from_s - _LEAST_HALF_S, from_s + _LEAST_HALF_S)) is None:
            return True
        rise, short = late.value - history.carried(early, late.time_s), self.top_mg_l - late.value
        least_mg_l = short * _CREEP_PER_H * (late.time_s - early.time_s) / HOUR_S
        return rise >= max(least_mg_l, 2 * math.hypot(early.sd, late.sd))

    def tail_is_over(self, now: float) -> bool:
        """Say whether the episode's latest fit of a tail leaves nothing that is worth the wait."""
        episode, tail = self.episode, self.episode.tail
        if tail is None or episode.flat_since_s is None:
            return True
        if now - episode.flat_since_s >= _LONGEST_TAIL_S and not self._creeping_tail(now):
            return True
        bins = self._history.between(episode.start_s, now)
        area = (tail.baseline.value - float(bins.levelled_mg_l.mean())) * (now - episode.start_s)
        # The floor lets a dose that the sludge did not answer end as well.
        area = max(area, self._threshold * BASELINE_S)
        allowed = _TAIL_LEFT if tail.probability > 0.5 else _UNLIKELY_TAIL_LEFT
        return tail.area_left + tail.area_left_sd <= allowed * area

    def tail_when_cut_off(self, end_s: float) -> SlowTail | None:
        """Fit what there is of the slow tail of a dose that ends early, if DO was nearly back."""
        to_s = end_s - ONE_DOSE_S / 3
        recent = self._history.level(to_s - 2 * _LEAST_HALF_S, to_s)
        if recent is None or not self.is_nearly_back(recent.value):
            return None
        return self.fit_tail(to_s)

    def fit_tail(self, to_s: float) -> SlowTail | None:
        """Fit the end of a dose whose DO is nearly back, if the baseline before it is known."""
        history, episode = self._history, self.episode
        before = episode.before
        since_s = episode.trough_s if episode.flat_since_s is None else episode.flat_since_s
        if episode.state != "exogenous" or before is None:
            return None
        bins = history.between(max(since_s, to_s - 2 * _NEW_BASELINE_S), to_s)
        if bins.size < 4:
            return None
        rests = [
            level._replace(value=level.value + episode.thinning_mg_l)
            for level in (episode.earlier, before)
            if level is before or (level and before.time_s - level.time_s < _OLDEST_REST_S)
        ]
        if to_s - since_s >= _LONGEST_TAIL_S and (tail := self._creeping_tail(to_s)):
            return tail
        depth = max(self.top_mg_l - episode.trough_mg_l, self._threshold)
        return fit_slow_tail(history, bins, rests, depth, self._recovery_s(), episode.earlier_tail)

    def _creeping_tail(self, to_s: float) -> SlowTail | None:
        if (before := self.episode.before) is None:
            return None
        thinned = before._replace(value=before.value + self.episode.thinning_mg_l)
        return creeping_tail(self._history, thinned, to_s)

    def _recovery_s(self) -> float:
        """Return the time constant of the recovery, read from the middle of the rise."""
        history, episode = self._history, self.episode
        bins = history.between(episode.trough_s)
        rise = float(bins.do_mg_l[-1]) - episode.trough_mg_l if bins.size else 0.0
        if rise < _LEAST_RISE_MG_L:
            return _QUICKEST_S
        left = 1 - (bins.do_mg_l - episode.trough_mg_l) / rise
        tau_s = np.count_nonzero((left < 0.6) & (left > 0.6 / math.e)) * history.step_s
        return min(max(float(tau_s), _QUICKEST_S), _SLOWEST_S)
