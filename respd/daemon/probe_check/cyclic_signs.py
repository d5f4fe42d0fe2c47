"""The signs of a failed probe in LSS, where each cycle should be much like the last.

All limits here are our own, and were tuned on the simulator's ordinary and rough probes.
"""

import math
from collections import deque

from respd.base.records import Record
from respd.daemon.probe_check.expectation import PACE_S, UNKNOWN_LAG_S, Expectation, Rig
from respd.daemon.probe_check.history import BIN_S, DoHistory
from respd.daemon.probe_check.signs import COLLAPSED, MIXING_S, STARVED_MG_L, Moment, Sign, Signs
from respd.physics.units import HOUR_S

# A standstill is no sign until it has lasted this long: usually, and before the first cycle.
_STILL_S, _FIRST_STILL_S = 45.0, 120.0
# Where standstills are usual, the probe is tested after this long without a movement.
_ROUTINE_S = 600.0


class CyclicSigns(Signs):
    """Learns the usual cycle, and looks for a standstill and for a rise out of its range."""

    def __init__(self, rig: Rig, history: DoHistory, expectation: Expectation | None) -> None:
        super().__init__(rig, history, expectation)
        self._cycles = 0
        self._falls_mg_l_h: deque[float] = deque(maxlen=20)
        self._latest_mg_l_h = 0.0
        self._rises_mg_l: deque[float] = deque(maxlen=5)
        # The sure lower limit of the estimator's latest rate, and its time.
        self._estimated_mg_l_h, self._estimated_s = 0.0, -math.inf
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

    def passed(self, now: Moment, began_s: float, fall_mg_l_h: float | None) -> None:
        """Note a passed test, and learn the usual cycle afresh from now on."""
        super().passed(now, began_s, fall_mg_l_h)
        self._estimated_mg_l_h = self._latest_mg_l_h = 0.0
        self._declines_s.append(now.switched_s)

    def doubts_rate(self, rate: Record, time_s: float) -> bool:
        """Doubt a rate whose cycle the probe hardly showed, or that collapsed without a fall."""
        if (total := rate.get("r_o2_mg_l_h")) is None:
            return False
        history = self._history
        margin = 2 * (rate.get("r_o2_sd") or 0.0)
        usual = self._estimated_mg_l_h
        is_low = total + margin < (COLLAPSED * usual)
        if is_low and history.drawdown(self._declines_s[-1]).fall_mg_l < 5 * history.visible_mg_l:
            # Cycles too short to be counted give wild rates, which say nothing of the probe.
            self._has_low_rate = self._cycles > 0
            return True
        if time_s - history.frozen.began_s > max(3 * BIN_S, 1.5 * history.frozen.usual_s):
            return True
        if rate["quality"] != "bad" and total > 2 * margin:
            self._estimated_mg_l_h, self._estimated_s = total - margin, time_s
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
        if self._is_unusual(history.frozen, now, _STILL_S if self.expectation else _FIRST_STILL_S):
            return "still"
        # Until a cycle has shown a rate, a level that does not move may well be usual.
        if self.expectation and self._is_unusual(history.flat, now, _STILL_S):
            return "still"
        if self.expectation is None and self.passed_s == -math.inf and self._cycles >= 5:
            # No cycle has shown yet that DO falls with the air off.
            return "routine"
        flat_s = now.time_s - max(history.flat.began_s, self.passed_s)
        return "routine" if flat_s > _ROUTINE_S and now.time_s > self._next_routine_s else None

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
        fall_mg_l, top = history.drawdown(began_s)
        # Under a heavy load DO falls with the air on too, and that fall is not the decline's.
        is_seen = fall_mg_l >= 3 * history.visible_mg_l and off_s >= 10
        is_seen = is_seen and history.climb(on_at_s) > fall_mg_l / 10
        rate_mg_l_h = HOUR_S * fall_mg_l / off_s if is_seen else 0.0
        # A slow probe shows only part of a short decline, and the estimator allows for that.
        if self._estimated_s > began_s and history.frozen.began_s > began_s:
            rate_mg_l_h = max(rate_mg_l_h, self._estimated_mg_l_h)
        if not rate_mg_l_h:
            return
        rise_mg_l_h = rate_mg_l_h * off_s / on_s
        transfer_mg_l = (rate_mg_l_h + rise_mg_l_h) * PACE_S / HOUR_S
        # A fault may have begun in this cycle, so a lower rate counts only from the next one on.
        usual_mg_l_h, self._latest_mg_l_h = max(rate_mg_l_h, self._latest_mg_l_h), rate_mg_l_h
        self._falls_mg_l_h.append(usual_mg_l_h)
        self._rises_mg_l.append(max(transfer_mg_l, sum(history.steepest(began_s, PACE_S))))
        lag_s = max(top.time_s - began_s, 10.0) + 10.0 if is_seen else UNKNOWN_LAG_S
        self.expectation = Expectation(
            fall_mg_l_h=usual_mg_l_h,
            slowest_mg_l_h=min(self._falls_mg_l_h),
            top_mg_l=top.do_mg_l,
            fastest_rise_mg_l=max(self._rises_mg_l),
            lag_s=min(lag_s, 90.0),
            rise_mg_l_h=rise_mg_l_h,
        )
