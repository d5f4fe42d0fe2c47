"""Tells a stuck DO probe from a sound one whose readings merely stand still.

Two kinds of evidence are added up, each scaled so that 1 is enough by itself:

    halt      DO must have moved, by the oxygen balance or by how fast it moved just before.
    silence   The readings have far less noise than this probe has.

The method is ours. Its limits were tuned on simulated probes, from quiet to rough.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

from respd.numerics.noise import LEAST_NOISE_MG_L
from respd.physics.units import HOUR_S
from respd.principles.lfs.calibration import Aeration
from respd.principles.lfs.history import History

# A dose or a switch of the air may move the reading abruptly for this long, beyond any lag.
STIRRED_S = 20.0
# Readings stand still while they stay within this range for at least this long.
_STILL_MG_L, _LEAST_STILL_S = 0.045, 20.0
# Below this DO, the lack of oxygen brings DO to a stand.
_STARVED_MG_L = 1.0
# The numbers of latest bins that are tried as a standstill.
_STILL_BINS = (4, 5, 6, 8, 10, 13, 16, 20, 26, 34, 44)
# No probe is trusted to show a smaller change than this.
_FINEST_MG_L = 0.01
# In an interruption, DO is sure to move at this share of the pace that the balance gives.
_SURE_SHARE = 0.5
# How abruptly DO came to a stand is judged by this much time before it.
_APPROACH_S = 60.0
# Silence needs a variance below this share of the usual one, with a chance below exp(-evidence).
_SILENT_SHARE, _SILENT_EVIDENCE = 0.3, 10.0


class Recent(NamedTuple):
    """The bins around a rate as plain lists, which are quicker than arrays to read singly."""

    time_s: list[float]
    do_mg_l: list[float]
    # The white noise of one bin.
    sd: float

    def steepness(self, first: int, last: int) -> float:
        """Return how fast DO moved between two bins, up or down, in mg/L/s."""
        moved_mg_l = abs(self.do_mg_l[last] - self.do_mg_l[first])
        return moved_mg_l / (self.time_s[last] - self.time_s[first])


class _Standstill(NamedTuple):
    """Some latest bins that lie within a narrow range."""

    from_s: float
    to_s: float
    bins: int
    low_mg_l: float
    high_mg_l: float
    variance: float

    def includes(self, do_mg_l: float) -> bool:
        """Return whether a later bin belongs to it. Its flicker may not have shown in full yet."""
        margin_mg_l = min(self.high_mg_l - self.low_mg_l, _FINEST_MG_L) / 2 + 1e-6
        return self.low_mg_l - margin_mg_l <= do_mg_l <= self.high_mg_l + margin_mg_l


class StuckProbe:
    """Finds a standstill that cannot be the liquid's, and follows it until the reading moves."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._stuck: _Standstill | None = None

    def stuck_since_s(
        self, recent: Recent, first_new: int, aeration: Aeration, resting_mg_l_h: float | None
    ) -> float | None:
        """Take the bins from `first_new` on, and return since when the probe is stuck, if it is.

        `resting_mg_l_h` is the endogenous rate during an interruption, and otherwise None.
        """
        if self._stuck and all(map(self._stuck.includes, recent.do_mg_l[first_new:])):
            return self._stuck.from_s
        self._stuck = None
        for still in _standstills(recent):
            # The rounding and the noise may hide some movement.
            hidden_mg_l = still.high_mg_l - still.low_mg_l + self._step_mg_l + recent.sd
            due_mg_l = max(
                self._due_by_balance_mg_l(still, aeration, resting_mg_l_h),
                _due_by_approach_mg_l(recent, still, aeration.kla_per_h, hidden_mg_l),
            )
            if due_mg_l / hidden_mg_l + self._silence(still, recent.sd) > 1:
                self._stuck = still
                return still.from_s
        return None

    @property
    def _step_mg_l(self) -> float:
        return max(self._history.noise.resolution_mg_l, _FINEST_MG_L)

    def _silence(self, still: _Standstill, bin_sd: float) -> float:
        """Return the evidence that the readings have lost their noise.

        The chance that n bins have only a share q of their usual variance is at most
        exp(-(n - 1) (q - 1 - ln q) / 2). This is Chernoff's bound on the chi-square distribution.
        """
        history = self._history
        white_sd = history.noise.white_sd
        # A quiet or a rounded probe has too little noise to lose, and bubbles make much of it.
        is_quiet = white_sd < 0.7 * self._step_mg_l or bin_sd < 1.3 * LEAST_NOISE_MG_L
        if is_quiet or history.air.off(still.from_s - STIRRED_S, still.to_s):
            return 0.0
        # Rounding may hide a variance of a twelfth of its step squared.
        share = still.variance / bin_sd**2 + (self._step_mg_l / white_sd) ** 2 / 12
        if share > _SILENT_SHARE:
            return 0.0
        return (still.bins - 1) * (share - 1 - math.log(share)) / 2 / _SILENT_EVIDENCE

    def _due_by_balance_mg_l(
        self, still: _Standstill, aeration: Aeration, resting_mg_l_h: float | None
    ) -> float:
        """Return how far DO must have moved in a standstill during an interruption."""
        if not (resting_mg_l_h and aeration.r_endo_mg_l_h and aeration.s_star_mg_l):
            return 0.0
        from_s = still.from_s - STIRRED_S - aeration.response.mean_delay_s
        off = self._history.air.off(from_s, still.to_s)
        if off == [(from_s, still.to_s)]:
            # The resting DO overstates the rate if kLa has fallen since it was measured.
            pace_mg_l_h = min(resting_mg_l_h, aeration.r_endo_mg_l_h)
        elif not off and not self._has_fallen_in_recovery(still, aeration):
            # Near the end of the recovery, a changed kLa or rate could hold DO where it is.
            transfer_mg_l_h = aeration.kla_per_h * (aeration.s_star_mg_l - still.high_mg_l)
            pace_mg_l_h = transfer_mg_l_h - 2 * max(resting_mg_l_h, aeration.r_endo_mg_l_h)
        else:
            return 0.0
        return _SURE_SHARE * max(0.0, pace_mg_l_h) * (still.to_s - still.from_s) / HOUR_S

    def _has_fallen_in_recovery(self, still: _Standstill, aeration: Aeration) -> bool:
        """Return whether DO fell to a standstill after the air came back, as a dose makes it."""
        off = self._history.air.off(-math.inf, still.from_s)
        back_s = off[-1][1] + STIRRED_S + aeration.response.mean_delay_s if off else still.from_s
        recovery = self._history.between(back_s, still.from_s).do_mg_l
        return bool((recovery > still.high_mg_l + _STILL_MG_L).sum() > 1)


def _standstills(recent: Recent) -> Iterator[_Standstill]:
    """Yield ever longer stretches of the latest bins, for as long as they stand still."""
    time_s = recent.time_s
    for count in _STILL_BINS:
        values = recent.do_mg_l[-count:]
        low, high = min(values), max(values)
        if count > len(values) or high - low > _STILL_MG_L or high < _STARVED_MG_L:
            return
        if time_s[-1] - time_s[-count] >= _LEAST_STILL_S:
            variance = math.dist(values, [sum(values) / count] * count) ** 2 / (count - 1)
            yield _Standstill(time_s[-count], time_s[-1], count, low, high, variance)


def _due_by_approach_mg_l(
    recent: Recent, still: _Standstill, kla_per_h: float, hidden_mg_l: float
) -> float:
    """Return how far DO must have moved in a standstill, given how it moved just before.

    DO comes to a stand by nearing a steady level as exp(-kLa t), or by turning as a parabola does.
    Each fixes how much further it moves in a time B before the stand than in the time T of it:
    (exp(kLa B) - 1) / (1 - exp(-kLa T)) times for the first, and (1 + 2 B / T)² - 1 for the second.
    """
    length_s = still.to_s - still.from_s
    earlier = bisect_left(recent.time_s, still.from_s - min(length_s, _APPROACH_S))
    moved_mg_l = abs(recent.do_mg_l[-still.bins] - recent.do_mg_l[earlier]) - hidden_mg_l
    if moved_mg_l <= 0:
        return 0.0
    before_s, kla_per_s = still.from_s - recent.time_s[earlier], kla_per_h / HOUR_S
    nearing = math.expm1(kla_per_s * before_s) / -math.expm1(-kla_per_s * length_s)
    turning = (1 + 2 * before_s / length_s) ** 2 - 1
    return moved_mg_l / max(nearing, turning)
