"""The signs of a failed probe in LSS, where each cycle should be much like the last.

All limits here are our own, and were tuned on the simulator's ordinary and rough probes.
"""

import math
from collections import deque
from typing import NamedTuple

from respd.base.records import Record
from respd.daemon.probe_check.expectation import PACE_S, UNKNOWN_LAG_S, Expectation, Rig
from respd.daemon.probe_check.history import BIN_S, DoHistory
from respd.daemon.probe_check.signs import COLLAPSED, MIXING_S, STARVED_MG_L, Moment, Sign, Signs
from respd.physics.units import HOUR_S

# A standstill is no sign until it has lasted this long: usually, and before the first cycle.
_STILL_S, _FIRST_STILL_S = 45.0, 120.0
# Where standstills are usual, the probe is tested after this long without a movement.
_ROUTINE_S = 600.0


class _Estimate(NamedTuple):
    """The estimator's latest sure rate: its time, and the limits within which it lies."""

    time_s: float = -math.inf
    least_mg_l_h: float = 0.0
    most_mg_l_h: float = 0.0


class CyclicSigns(Signs):
    """Learns the usual cycle, and looks for a standstill and for a rise out of its range."""

    def __init__(self, rig: Rig, history: DoHistory, expectation: Expectation | None) -> None:
        super().__init__(rig, history, expectation)
        # How many cycles have ended, and the length of the last decline over that of its rise.
        self._cycles, self._off_per_on = 0, 1.0
        self._falls_mg_l_h: deque[float] = deque(maxlen=20)
        self._latest_mg_l_h = 0.0
        self._rises_mg_l: deque[float] = deque(maxlen=5)
        self._estimate = _Estimate()
        # When the last two finished declines began.
        self._declines_s: deque[float] = deque([-math.inf], maxlen=2)
        self.restart()

    def restart(self) -> None:
        """Forget the cycle under way, so that judging begins again with the next one."""
        # When this cycle's air went off and came back.
        self._off_s: float | None = None
        self._on_s: float | None = None
        self._was_on = True
        self._has_low_rate = False

    def passed(
        self, now: Moment, sign: Sign | None, began_s: float, fall_mg_l_h: float | None
    ) -> None:
        """Note a passed test, and learn the usual cycle afresh from now on."""
        super().passed(now, sign, began_s, fall_mg_l_h)
        self._estimate, self._latest_mg_l_h = _Estimate(), 0.0
        self._declines_s.append(now.switched_s)
        if self.expectation is None and fall_mg_l_h and self._cycles:
            top_mg_l = self._history.drawdown(began_s).top.do_mg_l
            self._expect(fall_mg_l_h, top_mg_l, UNKNOWN_LAG_S, began_s - MIXING_S)

    def doubts_rate(self, rate: Record, time_s: float) -> bool:
        """Doubt a rate whose cycle the probe hardly showed, or that collapsed without a fall."""
        if (total := rate.get("r_o2_mg_l_h")) is None:
            return False
        history = self._history
        margin = 2 * (rate.get("r_o2_sd") or 0.0)
        is_low = total + margin < COLLAPSED * self._estimate.least_mg_l_h
        if is_low and history.drawdown(self._declines_s[-1]).fall_mg_l < 5 * history.visible_mg_l:
            # A slow probe gives wild rates in cycles too short to be counted, and while DO is
            # making up for the last test. So does a decline that is too short to show any fall.
            due_mg_l = self._estimate.least_mg_l_h * (rate.get("decline_s") or 0.0) / HOUR_S
            is_telling = self._cycles > 0 and due_mg_l > history.visible_mg_l
            self._has_low_rate = is_telling and time_s - self.passed_s > _ROUTINE_S
            return True
        if time_s - history.frozen.began_s > max(3 * BIN_S, 1.5 * history.frozen.usual_s):
            return True
        if rate["quality"] != "bad" and total > 2 * margin:
            self._estimate = _Estimate(time_s, total - margin, total + margin)
            # The cycles may never show as much of the rate as the long decline of a test did.
            if (old := self.expectation) and total - margin > 1.5 * old.fall_mg_l_h:
                self._expect(total - margin, old.top_mg_l, old.lag_s, time_s - MIXING_S)
        # A slow probe shows a short decline only after it has ended, so the one before counts too.
        return history.drawdown(self._declines_s[0]).fall_mg_l < 1.9 * history.visible_mg_l

    def look(self, now: Moment, is_new_bin: bool) -> Sign | None:
        """Learn from each cycle as it ends, and return any sign that this poll shows."""
        was_on, self._was_on = self._was_on, now.is_on
        if was_on and not now.is_on:
            self._end_cycle(now)
        elif now.is_on and not was_on:
            self._on_s = now.switched_s
        elif now.is_wanted and not now.is_on and now.switched_s != self._declines_s[-1]:
            self._declines_s.append(now.switched_s)
            if self._rose_in_a_first_decline(now):
                return "no_fall"
        if not is_new_bin:
            return None
        if self.has_jumped(now) or self._is_above_usual_range(now):
            return "risen"
        if now.is_on and self._air_lowers_do(now, 1.0 if self.expectation else self._rig.low_mg_l):
            return "air_lowers_do"
        if self._history.level < STARVED_MG_L:
            return None
        return "no_fall" if self._has_low_rate else self._judge_standstill(now)

    def _rose_in_a_first_decline(self, now: Moment) -> bool:
        """Return whether a decline at the start shows the air switched the wrong way round."""
        if self.passed_s > -math.inf or self._cycles >= 3 or now.elapsed_s < 20:
            return False
        history = self._history
        rise_mg_l = -history.trend(now.switched_s, now.time_s).fall_mg_l
        fall_mg_l = history.drawdown(now.switched_s).fall_mg_l
        return rise_mg_l > 2 * history.visible_mg_l and fall_mg_l < rise_mg_l / 2

    def _is_above_usual_range(self, now: Moment) -> bool:
        """Return whether the cycle wants air, though DO is well on its way to saturation.

        More air would make stopped sludge and a lifted probe look alike.
        """
        history, expected = self._history, self.expectation
        if not (expected and now.is_wanted) or self._cycles < 3:
            return False
        room_mg_l = self._rig.saturation_mg_l - expected.top_mg_l
        is_above = history.level - expected.top_mg_l > max(3 * history.visible_mg_l, room_mg_l / 4)
        return is_above and now.time_s - now.dosed_s > MIXING_S

    def _judge_standstill(self, now: Moment) -> Sign | None:
        history = self._history
        least_s = _STILL_S if self.expectation else _FIRST_STILL_S
        if self._is_unusual(history.frozen, now, least_s):
            return "still"
        # The flicker of a finely rounded probe is so small that it counts as frozen.
        if not history.is_finely_rounded and self._has_begun_to_flicker(now):
            return "still"
        # Until a cycle has shown a rate, a level that does not move may well be usual.
        if self.expectation and self._is_unusual(history.flat, now, _STILL_S):
            return "still"
        # Cycles that are too short to show their rate leave it to a test to measure it.
        lacks_rate = self.expectation is None and self._cycles >= 3
        is_due = lacks_rate or now.time_s - max(history.flat.began_s, self.passed_s) > _ROUTINE_S
        return "routine" if is_due and now.time_s > self._next_routine_s else None

    def _end_cycle(self, now: Moment) -> None:
        """Expect the next cycle to be like this one, if it showed a rate."""
        began_s, on_at_s = self._off_s, self._on_s
        self._off_s, self._on_s = now.switched_s, None
        if began_s is None or on_at_s is None or now.dosed_s >= began_s:
            return
        history, poll_s = self._history, self._rig.poll_s
        off_s, on_s = max(on_at_s - began_s, poll_s), max(now.switched_s - on_at_s, poll_s)
        if off_s + on_s < 2 * BIN_S:
            # The history's bins are too coarse to show such a cycle.
            return
        self._cycles += 1
        self._off_per_on = off_s / on_s
        fall_mg_l, top = history.drawdown(began_s)
        # Under a heavy load DO falls with the air on too, and that fall is not the decline's.
        is_seen = fall_mg_l >= 3 * history.visible_mg_l and off_s >= 10
        is_seen = is_seen and history.climb(on_at_s) > fall_mg_l / 10
        # A slow probe shows only a small part of a short decline. The estimator allows for that.
        is_whole = is_seen and (off_s > UNKNOWN_LAG_S or fall_mg_l > 0.5)
        rate_mg_l_h = HOUR_S * fall_mg_l / off_s if is_whole else 0.0
        if min(self._estimate.time_s, history.frozen.began_s) > began_s:
            rate_mg_l_h = max(rate_mg_l_h, self._estimate.least_mg_l_h)
        if rate_mg_l_h:
            lag_s = max(top.time_s - began_s, 10.0) + 10.0 if is_seen else UNKNOWN_LAG_S
            self._expect(rate_mg_l_h, top.do_mg_l, min(lag_s, 90.0), began_s)

    def _expect(self, rate_mg_l_h: float, top_mg_l: float, lag_s: float, since_s: float) -> None:
        # A fault may have begun in this cycle, so a lower rate counts only from the next one on.
        usual_mg_l_h, self._latest_mg_l_h = max(rate_mg_l_h, self._latest_mg_l_h), rate_mg_l_h
        self._falls_mg_l_h.append(usual_mg_l_h)
        # While it is on, the air makes up for a whole cycle's uptake and for any gain of DO.
        history = self._history
        points = history.since(since_s)
        span_s = max(points[-1].time_s - points[0].time_s, BIN_S)
        gain_mg_l_h = HOUR_S * max(0.0, points[-1].do_mg_l - points[0].do_mg_l) / span_s
        most_mg_l_h = max(rate_mg_l_h, self._estimate.most_mg_l_h) + gain_mg_l_h
        transfer_mg_l = most_mg_l_h * (1 + self._off_per_on) * PACE_S / HOUR_S
        self._rises_mg_l.append(max(transfer_mg_l, sum(history.steepest(since_s, PACE_S))))
        self.expectation = Expectation(
            fall_mg_l_h=usual_mg_l_h,
            slowest_mg_l_h=min(self._falls_mg_l_h),
            top_mg_l=top_mg_l,
            fastest_rise_mg_l=max(self._rises_mg_l),
            lag_s=lag_s,
            rise_mg_l_h=rate_mg_l_h * self._off_per_on,
        )
