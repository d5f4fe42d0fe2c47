"""What LSS and LFS share in noticing the signs that call for a test of the probe.

A sign is only a reason to test. It raises no alarm by itself, as a healthy rig may show one too.
All limits here are our own, and were tuned on the simulator's ordinary and rough probes.
"""

import math
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Literal, NamedTuple

from respd.base.records import Record
from respd.daemon.probe_check.expectation import Expectation, Rig
from respd.daemon.probe_check.history import DoHistory, Standstill

# `routine` is no sign of a fault: the readings have merely shown nothing for a long time.
Sign = Literal["no_fall", "air_lowers_do", "risen", "still", "routine"]

# A rate below this share of the usual one is a sign.
COLLAPSED = 0.25
# Below this DO the sludge is short of oxygen, so DO need not fall as it did.
STARVED_MG_L = 0.7
# A dose stirs up DO for about this long.
MIXING_S = 120.0
# After a repair, the reading takes this long to catch up with the liquid.
SETTLING_S = 90.0
# After a test that showed the air to work, low DO is no reason for another for this long.
_AIR_TRUSTED_S = 1800.0
# A routine test waits for this many times the length of the last test.
_PAUSE_PER_TEST = 4
# Readings flicker if at least this share of them turn back sharply.
_FLICKER_SHARE = 0.2


class Moment(NamedTuple):
    """The state of the air and of the cycle at one poll."""

    time_s: float
    is_on: bool
    # Whether the cycle wants the air on from now.
    is_wanted: bool
    # Whether the cycle takes the sludge to be at rest.
    is_resting: bool
    switched_s: float
    dosed_s: float

    @property
    def elapsed_s(self) -> float:
        """How long the air has been as it is."""
        return self.time_s - self.switched_s


class Signs(ABC):
    """Learns how DO usually behaves in one rig, and looks for signs that the probe has failed."""

    def __init__(self, rig: Rig, history: DoHistory, expectation: Expectation | None) -> None:
        self._rig = rig
        self._history = history
        self.expectation = expectation
        self.passed_s = self._next_routine_s = -math.inf

    @abstractmethod
    def look(self, now: Moment, is_new_bin: bool) -> Sign | None:
        """Return any sign of failure that this poll shows, while the probe is still trusted."""

    @abstractmethod
    def restart(self) -> None:
        """Forget what was being followed, because of a test or a break in the readings."""

    @abstractmethod
    def doubts_rate(self, rate: Record, time_s: float) -> bool:
        """Return whether a rate must not count as good, though no test is under way."""

    def shows_uptake(self, now: Moment) -> bool:
        """Return whether DO, with the air on, is as only respiring sludge can hold it."""
        return True

    def has_lost_noise(self, now: Moment) -> bool:
        """Return whether the readings stand still, with far less noise than they used to have."""
        return False

    def passed(
        self, now: Moment, sign: Sign | None, began_s: float, fall_mg_l_h: float | None
    ) -> None:
        """Note that the test of a sign found no fault. DO fell at that rate, if it is known."""
        self.passed_s = now.time_s
        self._next_routine_s = now.time_s + _PAUSE_PER_TEST * (now.time_s - began_s)
        if old := self.expectation:
            # The probe's lag hides up to two thirds of so short a fall.
            if fall_mg_l_h is None or fall_mg_l_h > old.fall_mg_l_h / 3:
                fall_mg_l_h = old.fall_mg_l_h
            top_mg_l = self._history.drawdown(began_s).top.do_mg_l
            update = {
                "fall_mg_l_h": fall_mg_l_h,
                "slowest_mg_l_h": min(old.slowest_mg_l_h, fall_mg_l_h),
                "top_mg_l": max(old.top_mg_l, top_mg_l),
                # The air raises DO more slowly at a higher level.
                "rise_mg_l_h": old.rise_mg_l_h if top_mg_l <= old.top_mg_l else None,
            }
            self.expectation = old.model_copy(update=update)
        self.restart()

    def has_jumped(self, now: Moment) -> bool:
        """Return whether DO has risen above its usual range faster than the air can raise it."""
        from_s = max(now.dosed_s + MIXING_S, self.passed_s)
        expected = self.expectation
        return bool(expected and expected.has_jumped(self._history, self._rig, from_s, now.time_s))

    def _is_unusual(self, standstill: Standstill, now: Moment, least_s: float) -> bool:
        """Return whether a standstill has lasted twice as long as any recent one."""
        stood_s = now.time_s - max(standstill.began_s, self.passed_s)
        return stood_s > max(least_s, 6 * self._rig.poll_s, 2 * standstill.usual_s)

    def _has_begun_to_flicker(self, now: Moment) -> bool:
        """Return whether the level stands while the last digit jumps about as it did not before."""
        history, span_s = self._history, max(45.0, 12 * self._rig.poll_s)
        if now.time_s - max(history.flickering.began_s, self.passed_s) < span_s:
            return False
        values, step_mg_l = history.raw_since(now.time_s - span_s), history.resolution_mg_l
        if (share := _flicker_share(values, step_mg_l)) < _FLICKER_SHARE:
            return False
        earlier = history.raw_since(-math.inf)[: -len(values)]
        return len(earlier) >= len(values) and share > 3 * _flicker_share(earlier, step_mg_l)

    def _air_lowers_do(self, now: Moment, low_mg_l: float) -> bool:
        """Return whether DO is low and not rising, though the air has been on for a minute."""
        if now.elapsed_s < 60 or now.time_s - self.passed_s < _AIR_TRUSTED_S:
            return False
        history = self._history
        if history.level >= low_mg_l:
            return False
        fall_mg_l = history.trend(now.time_s - 30, now.time_s).fall_mg_l
        is_empty = history.level < STARVED_MG_L and fall_mg_l > -history.visible_mg_l
        return is_empty or fall_mg_l > history.visible_mg_l


def _flicker_share(values: list[float], step_mg_l: float) -> float:
    """Return the share of the values at which the reading turns back, by two steps or more.

    A quiet probe that is sound only wavers between the two steps on either side of the true DO.
    """
    moves = [b - a for a, b in pairwise(values) if b != a]
    turns = [max(abs(a), abs(b)) for a, b in pairwise(moves) if a * b < 0]
    return sum(turn > 1.5 * step_mg_l for turn in turns) / len(values)
