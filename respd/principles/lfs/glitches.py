"""Finds the times at which the DO readings cannot have been the liquid's.

A probe that is lifted out of the liquid, or stuck, spoils the rates around that time. It gives
itself away by doing what the oxygen balance and its own lag do not allow:

    step      The reading moves in one lone step, as it does when it is no longer stuck.
    leap      It rises faster than the air could raise DO if nothing respired.
    collapse  The rate is negative, or far below the endogenous rate.

`stuck_probe` adds the times at which it stands still. The method is ours. Its limits were tuned on
simulated probes, from quiet to rough.
"""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Sequence

from respd.physics.units import HOUR_S
from respd.principles.lfs.calibration import Aeration
from respd.principles.lfs.history import Bins, History
from respd.principles.lfs.stuck_probe import STIRRED_S, Recent, StuckProbe

# A jump or a standstill spoils the rates from this long before it until this long after it.
_REACH_S = 90.0
# A standstill that lasts this long also spoils a BODst.
_LONG_STILL_S = 180.0
# A spike that takes less than this off a BODst does not spoil it.
_HARMLESS_MG_L = 0.15
_STRETCHES_KEPT = 100
# A rate has collapsed below this share of the measured r_endo. A logged dose may be toxic, so after
# one the second share applies. The doubt then lasts this long.
LEAST_OF_ENDO, _LEAST_AFTER_DOSE, _COLLAPSE_S = 0.3, 0.1, 180.0
# A smaller step or leap may be a spike that a transmitter's damping has spread out.
_LEAST_MG_L = 0.25
# A step is this many times as steep as those before and after it, and this many times the noise.
_STEP_OVER_NEIGHBOURS, _STEP_SDS = 3.0, 9.0
# Between readings that are further apart than this, a sound probe may make any step.
_LONGEST_STEP_S = 20.0
# A rise is measured over this long, and may be this many times as fast as the air explains.
_RISE_S, _RISE_ALLOWED = 15.0, 1.5


class _Stretches:
    """The latest stretches of time in which one kind of glitch was seen."""

    def __init__(self) -> None:
        self._kept: deque[tuple[float, float]] = deque(maxlen=_STRETCHES_KEPT)

    def add(self, from_s: float, to_s: float) -> None:
        """Keep a stretch, joined to the one before if the two overlap."""
        if self._kept and self._kept[-1][0] <= to_s and from_s <= self._kept[-1][1]:
            old_from_s, old_to_s = self._kept.pop()
            from_s, to_s = min(from_s, old_from_s), max(to_s, old_to_s)
        self._kept.append((from_s, to_s))

    def touch(self, from_s: float, to_s: float, least_s: float = 0.0) -> bool:
        """Return whether a stretch of at least `least_s` lies partly between these times."""
        return any(
            start_s <= to_s and from_s <= end_s and end_s - start_s >= least_s
            for start_s, end_s in self._kept
        )


class Glitches:
    """Keeps the times of recent glitches, and says whether one spoils a rate, a BODst or a kLa."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._stuck_probe = StuckProbe(history)
        self._jumps, self._standstills, self._collapses = _Stretches(), _Stretches(), _Stretches()
        # The times of the jumps that could change a BODst.
        self._harmful_s: deque[float] = deque(maxlen=_STRETCHES_KEPT)
        # The time and the size of the latest step up.
        self._step_up = -math.inf, 0.0
        self._seen_s = -math.inf

    def look(
        self,
        bins: Bins,
        aeration: Aeration,
        doses_s: Sequence[float],
        resting_mg_l_h: float | None,
    ) -> None:
        """Look for jumps and standstills in those bins around a rate that were not seen before.

        `doses_s` are the times of logged doses, whose mixing may move DO in any way.
        `resting_mg_l_h` is the endogenous rate during an interruption, and otherwise None.
        """
        sd = self._history.noise.white_sd / math.sqrt(self._history.readings_per_bin)
        recent = Recent(bins.time_s.tolist(), bins.do_mg_l.tolist(), sd)
        time_s = recent.time_s
        if time_s[-1] <= self._seen_s:
            return
        first_new, self._seen_s = bisect_right(time_s, self._seen_s), time_s[-1]
        mixing_s = STIRRED_S + 2 * aeration.response.mean_delay_s
        # A jump is known by the bin that follows it.
        for end in range(max(first_new - 1, 2), len(time_s) - 1):
            if any(-STIRRED_S < time_s[end] - dose_s < mixing_s for dose_s in doses_s):
                continue
            step_mg_l = self._lone_step_mg_l(recent, end)
            if step_mg_l or self._has_leapt(recent, end, aeration):
                self._jumps.add(time_s[end - 1], time_s[end])
                self._harmful_s.append(time_s[end])
            if step_mg_l:
                self._excuse_spike(time_s[end], step_mg_l, aeration.kla_per_h)
        stuck_s = self._stuck_probe.stuck_since_s(recent, first_new, aeration, resting_mg_l_h)
        if stuck_s is not None:
            self._standstills.add(stuck_s, time_s[-1])

    def check_rate(
        self, time_s: float, rate_mg_l_h: float, sd: float, aeration: Aeration, is_dosed: bool
    ) -> None:
        """Note a rate if it has collapsed."""
        expected = aeration.r_endo_mg_l_h or 0.0
        share = _LEAST_AFTER_DOSE if is_dosed else LEAST_OF_ENDO
        if rate_mg_l_h < min(share * expected, expected - 3 * sd):
            self._collapses.add(time_s, time_s + _COLLAPSE_S)

    def spoils_rate(self, time_s: float) -> bool:
        """Return whether any glitch is near this time."""
        near = time_s - _REACH_S, time_s + _REACH_S
        is_near = self._jumps.touch(*near) or self._standstills.touch(*near)
        return is_near or self._collapses.touch(time_s, time_s)

    def spoils_bod_st(self, from_s: float, to_s: float) -> bool:
        """Return whether the reading jumped, or was stuck for long, between these times."""
        was_stuck = self._standstills.touch(from_s, to_s, _LONG_STILL_S)
        return was_stuck or any(from_s <= time_s <= to_s for time_s in self._harmful_s)

    def spoils_kla(self, from_s: float, to_s: float) -> bool:
        """Return whether the probe was stuck between these times.

        A leap does not count, since a kLa that has truly risen makes one too.
        """
        return self._standstills.touch(from_s, to_s)

    def _excuse_spike(self, time_s: float, step_mg_l: float, kla_per_h: float) -> None:
        """Take a step. If it ends a spike too brief to change a BODst, excuse that spike."""
        if step_mg_l > 0:
            self._step_up = time_s, step_mg_l
            return
        up_s, up_mg_l = self._step_up
        is_undone = abs(up_mg_l + step_mg_l) < up_mg_l / 2
        if is_undone and kla_per_h * up_mg_l * (time_s - up_s) / HOUR_S < _HARMLESS_MG_L:
            while self._harmful_s and self._harmful_s[-1] > up_s - _RISE_S:
                self._harmful_s.pop()

    def _lone_step_mg_l(self, recent: Recent, end: int) -> float:
        """Return the lone step that the reading made up to the bin `end`, or 0 if it made none."""
        history = self._history
        # A step that falls within a bin of several readings is shared between two bins.
        for start in (end - 1, end - 2) if history.readings_per_bin > 1.5 else (end - 1,):
            step_mg_l = recent.do_mg_l[end] - recent.do_mg_l[start]
            if start < 1 or abs(step_mg_l) < _LEAST_MG_L:
                continue
            noise_mg_l = max(_STEP_SDS * recent.sd, 3.5 * history.noise.resolution_mg_l)
            neighbours = max(recent.steepness(start - 1, start), recent.steepness(end, end + 1))
            is_lone = recent.steepness(start, end) > _STEP_OVER_NEIGHBOURS * neighbours
            is_quick = recent.time_s[end] - recent.time_s[start] <= _LONGEST_STEP_S
            if abs(step_mg_l) > noise_mg_l and is_lone and is_quick:
                return step_mg_l
        return 0.0

    def _has_leapt(self, recent: Recent, end: int, aeration: Aeration) -> bool:
        """Return whether DO rose faster than kLa (S* - DO), up to the bin `end`."""
        time_s, do_mg_l, _ = recent
        start = end - max(1, round(_RISE_S / self._history.step_s))
        if start < 1 or aeration.s_star_mg_l is None:
            return False
        # Each end is judged by two bins, so that a spike makes no leap.
        rise_mg_l = min(do_mg_l[end], do_mg_l[end + 1]) - max(do_mg_l[start - 1], do_mg_l[start])
        if rise_mg_l < _LEAST_MG_L:
            return False
        # The reading trails the liquid, whose DO may have been lower than it showed at the start.
        from_s = time_s[start - 1] - 2 * aeration.response.mean_delay_s
        lowest_mg_l = min(do_mg_l[bisect_left(time_s, from_s) : end])
        if self._history.air.off(from_s - STIRRED_S, time_s[end]):
            rise_mg_l -= abs(aeration.bubbles.offset_mg_l)
        transfer_mg_l_h = aeration.kla_per_h * max(0.0, aeration.s_star_mg_l - lowest_mg_l)
        allowed_mg_l = _RISE_ALLOWED * transfer_mg_l_h * (time_s[end] - time_s[start]) / HOUR_S
        return rise_mg_l > allowed_mg_l + _LEAST_MG_L
