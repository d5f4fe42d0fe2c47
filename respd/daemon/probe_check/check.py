"""Tests a DO probe by switching the air, and says what has failed. It does no I/O.

A test turns the air off, and is passed as soon as DO clearly falls. DO has *stalled* when it falls
by under a tenth of what was expected, which sludge that ran out of substrate may do. It has
*stopped* when it surely falls more slowly than any living sludge would lower it, which is a fault.

    air   what DO does                                  next
    off   stalls, after a jump to saturation            verdict probe_failed
    off   stalls, and a stop would take long to show    air on
    off   stops, and has not answered to earlier air    verdict probe_failed
    off   stops, and the air is yet to be tried         air on, with the alarm no_uptake_seen
    on    nothing                                       verdict, mostly probe_failed
    on    rises or falls                                air off
    off   stops, after a rise                           verdict respiration_stopped
    off   rises, after a fall                           verdict air_inverted

After a verdict the test is repeated from time to time, and whenever the reading moves, until it is
passed. All limits are our own, and were tuned on the simulator's ordinary and rough probes.
"""

import math
from dataclasses import dataclass
from typing import Literal

from respd.base.records import Record
from respd.daemon.probe_check.cyclic_signs import CyclicSigns
from respd.daemon.probe_check.expectation import STALLED_SHARE, UNKNOWN_LAG_S, Expectation, Rig
from respd.daemon.probe_check.history import BIN_S, DoHistory
from respd.daemon.probe_check.signs import STARVED_MG_L, Moment, Sign
from respd.daemon.probe_check.steady_signs import SteadySigns
from respd.daemon.probe_check.verdicts import Cause, Verdict, explain_standstill
from respd.physics.units import HOUR_S

# With no cycle to go by: how long DO must stand with the air off to have stalled, and the lowest
# rate that is taken for living sludge.
_FIRST_STALL_S, _LEAST_LIVING_MG_L_H = 120.0, 0.5
# The range of kLa that respirometers are taken to have.
_LEAST_KLA_PER_H, _MOST_KLA_PER_H = 3.0, 200.0
# Whether the reading is rising or falling just now is judged over this long.
_RECENT_S = 25.0
# No standstill is judged by less than this.
_LEAST_S = 45.0
# The least fall that noise is taken to hide.
_HIDDEN_MG_L = 0.04
# Above this share of saturation, it is of no use to try the air.
_SATURATED = 0.95
# A sound probe may read as little as this share of the saturation that the settings give.
_LOWEST_SATURATION = 0.88
# The error of an ordinary probe's span, and the rate of ordinary sludge at rest.
_SPAN_ERROR, _RESTING_MG_L_H = 0.025, 15.0
# DO that rises by this much with the air off, after any lag, is not the liquid's.
_LARGE_RISE_MG_L = 1.0
# The air stays off after a stall if a stop would show within this time in all. Readings
# that look stuck get less, which leaves time to try the air within five minutes.
_STOP_WITHIN_S, _STUCK_STOP_WITHIN_S = 300.0, 200.0
# How long a reading may take to settle, beyond its lag. Where the air cannot be switched, a sign
# must also last this long.
_WAIT_S = 120.0
_RETEST_EVERY_S, _RETEST_SOONEST_S = 600.0, 60.0
# How long an output's shortest rest may hold up a stage.
_SWITCH_WITHIN_S = 600.0


@dataclass
class _Test:
    """A test under way, and what it has seen so far."""

    sign: Sign | None
    began_s: float
    # A time before whatever gave rise to the test.
    since_s: float
    # Whether the test needs the air on, and since when it has needed it so.
    needs_air: bool = False
    stage_s: float = 0.0
    # Whether DO has stopped falling with the air off.
    has_stopped: bool = False
    # Whether DO has stalled, and the test has chosen to wait for a stop before it tries the air.
    awaits_stop: bool = False
    # Whether the reading has risen in a way that no aeration explains.
    has_jumped: bool = False
    # What DO did with the air on. A rise is unclear if DO was rising before.
    answer: Literal["rose", "unclear", "fell", "none"] | None = None
    # DO as the air came on, and the rate at which it was rising by then.
    start_mg_l: float = 0.0
    drift_mg_l_s: float = 0.0
    # When the reading came to rest with the air off.
    settled_s: float | None = None


class ProbeCheck:
    """Follows one probe's readings, and decides when the air must be taken from the cycle."""

    def __init__(
        self, rig: Rig, expectation: Expectation | None = None, verdict: Verdict | None = None
    ) -> None:
        self._rig = rig
        self._history = DoHistory()
        kind = CyclicSigns if rig.is_cyclic else SteadySigns
        self._signs = kind(rig, self._history, expectation)
        self.verdict = verdict
        self._test: _Test | None = None
        self._is_on: bool | None = None
        self._polled_s = self._switched_s = self._dosed_s = -math.inf
        # The time and the DO of the latest verdict.
        self._judged_s, self._judged_mg_l = -math.inf, math.nan

    @property
    def expectation(self) -> Expectation | None:
        """How DO behaved while the probe could be trusted."""
        return self._signs.expectation

    @property
    def is_testing(self) -> bool:
        """Whether a test is under way."""
        return self._test is not None

    @property
    def is_routine(self) -> bool:
        """Whether the test under way was begun without any sign of a fault."""
        return self._test is not None and self._test.sign == "routine"

    @property
    def sees_no_uptake(self) -> bool:
        """Whether the test under way has found a fault, but not yet its cause."""
        if self._test is None or self.verdict or self.expectation is None:
            return False
        return self._test.has_stopped

    @property
    def has_jumped(self) -> bool:
        """Whether the test under way has seen a rise that cannot be the liquid's."""
        return self._test is not None and self._test.has_jumped

    @property
    def air_for_test(self) -> bool | None:
        """Whether the test needs the air on or off. It is None if there is no such need."""
        if self._test is None or not self._rig.can_switch:
            return None
        return self._test.needs_air

    def doubts_rate(self, rate: Record, time_s: float) -> bool:
        """Take a rate, and return whether the probe behind it is in doubt."""
        return bool(self._test or self.verdict) or self._signs.doubts_rate(rate, time_s)

    def interrupt(self) -> None:
        """Note a break in the readings. A verdict stands, and is tested again when they resume."""
        self._test, self._is_on, self._judged_s = None, None, -math.inf
        self._signs.restart()
        self._history.forget_standstills()

    def step(
        self,
        time_s: float,
        do_mg_l: float,
        is_on: bool,
        is_wanted: bool,
        is_dosed: bool = False,
        is_resting: bool = False,
    ) -> None:
        """Advance the check by one poll: watch for signs of failure, or go on with a test.

        `is_on` is the air as it has been, and `is_wanted` is the air as the cycle wants it.
        """
        if is_on != self._is_on:
            self._switched_s = time_s if self._is_on is None else self._polled_s
        self._is_on, self._polled_s = is_on, time_s
        if is_on:
            self._history.add_aeration(self._switched_s, time_s)
        if is_dosed:
            self._dosed_s = time_s
            if self._test and not self.verdict:
                self._test = None
                self._signs.restart()
        is_new_bin = self._history.add(time_s, do_mg_l, self._rig.poll_s)
        now = Moment(time_s, is_on, is_wanted, is_resting, self._switched_s, self._dosed_s)
        if not self._history.since(time_s - 2 * BIN_S - self._rig.poll_s):
            return
        if self._test is None and self.verdict is None:
            self._watch(now, is_new_bin)
        elif is_new_bin and self._test is None:
            self._wait_for_repair(now)
        elif is_new_bin and self._test is not None:
            self._continue(self._test, now)

    @property
    def _lag_s(self) -> float:
        return self.expectation.lag_s if self.expectation else UNKNOWN_LAG_S

    @property
    def _clear_mg_l(self) -> float:
        """A change of DO that noise cannot imitate."""
        return max(0.2, 2 * self._history.visible_mg_l)

    def _watch(self, now: Moment, is_new_bin: bool) -> None:
        if sign := self._signs.look(now, is_new_bin):
            self._begin(sign, now)
        elif is_new_bin and not now.is_on and self._is_stall_a_sign(now) and self._has_stalled(now):
            self._begin("no_fall", now)

    def _is_stall_a_sign(self, now: Moment) -> bool:
        """Return False for sludge of unknown rate that a test has found to be merely slow."""
        if self.expectation is None:
            return self._signs.passed_s == -math.inf
        return now.time_s - self._signs.passed_s > self._stall_window_s()

    def _begin(self, sign: Sign | None, now: Moment) -> _Test:
        # Readings that stand still, or sludge that slows down, take minutes to notice.
        since_s = now.time_s - 360 - (0.0 if now.is_on else self._stall_window_s())
        since_s = min(since_s, self._history.flickering.began_s)
        self._test = test = _Test(sign, now.time_s, since_s, stage_s=now.time_s)
        test.has_jumped = self.verdict is None and self._signs.has_jumped(now)
        stood_since_s = max(self._history.flat.began_s + _RECENT_S, now.switched_s + self._lag_s)
        if not now.is_on and stood_since_s < now.time_s - BIN_S and self._is_level(now):
            # The time for which the decline has already stood counts towards the test.
            test.settled_s = stood_since_s
        return test

    def _continue(self, test: _Test, now: Moment) -> None:
        if not self._rig.can_switch:
            self._judge_without_air(test, now)
        elif now.is_on != self.air_for_test:
            was_cut_short = now.switched_s > test.stage_s + self._rig.poll_s
            if was_cut_short or now.time_s - test.stage_s > _SWITCH_WITHIN_S:
                self._give_up(now)
        elif test.needs_air:
            self._judge_air_on(test, now)
        else:
            self._judge_air_off(test, now)

    def _stall_window_s(self) -> float:
        history, least_s = self._history, 6 * self._rig.poll_s
        if self.expectation:
            return max(least_s, self.expectation.stall_window_s(history.visible_mg_l))
        # Sludge that holds DO this far below saturation takes up what the weakest air brings in.
        rate_mg_l_h = _LEAST_KLA_PER_H * max(1.0, self._rig.saturation_mg_l - history.level)
        return max(least_s, _FIRST_STALL_S, HOUR_S * 2 * history.visible_mg_l / rate_mg_l_h)

    def _has_stalled(self, now: Moment) -> bool:
        """Return whether DO, with the air off, falls far less than the last cycles predict."""
        history, expected = self._history, self.expectation
        window_s = min(self._stall_window_s(), self._rig.longest_off_s - self._lag_s - 2 * BIN_S)
        spare_s = now.time_s - max(now.switched_s, now.dosed_s) - self._lag_s - window_s
        if spare_s < 0 or history.level < STARVED_MG_L:
            return False
        expected_mg_l = expected.fall_mg_l_h * window_s / HOUR_S if expected else 0.0
        if window_s < 6 * BIN_S or 0 < expected_mg_l < 4 * history.visible_mg_l:
            return False
        fall_mg_l = history.trend(now.time_s - window_s, now.time_s).fall_mg_l
        if fall_mg_l >= max(history.visible_mg_l, STALLED_SHARE * expected_mg_l):
            return False
        # A reading that is still settling would blur the answer to the air, so it gets a while.
        return self._is_level(now) or fall_mg_l < -_LARGE_RISE_MG_L or spare_s > _LEAST_S

    def _is_level(self, now: Moment) -> bool:
        return abs(self._recent_rise_mg_l(now)) < 1.5 * self._history.visible_mg_l

    def _recent_rise_mg_l(self, now: Moment) -> float:
        from_s = now.time_s - max(_RECENT_S, 3 * self._rig.poll_s)
        return -self._history.trend(from_s, from_s + _RECENT_S).fall_mg_l

    def _judge_air_off(self, test: _Test, now: Moment) -> None:
        """Pass the test on a clear fall, or else act on a rise or a standstill."""
        history = self._history
        if self.verdict is None and test.answer is None:
            test.has_jumped |= self._signs.has_jumped(now)
        # Only a new fall counts. The probe may have stuck after falling soundly, and a reading that
        # fell with the air on goes on falling for a while.
        from_s = max(now.switched_s + self._lag_s, test.stage_s - 2 * BIN_S)
        fall_mg_l, top = history.drawdown(from_s)
        climb_mg_l = history.climb(now.switched_s)
        was_falling = test.answer == "fell" or test.sign == "air_lowers_do"
        has_waited = not was_falling or now.elapsed_s > 2 * self._lag_s
        is_starved = history.level < STARVED_MG_L and now.elapsed_s > 2 * self._lag_s
        if climb_mg_l > self._clear_mg_l and test.answer == "fell":
            message = "DO falls with the air switched on, and rises with it switched off"
            self._conclude(test, now, "air_inverted", message)
        elif fall_mg_l >= self._clear_mg_l and has_waited and self._recent_rise_mg_l(now) < 0:
            self._pass(now, HOUR_S * fall_mg_l / (now.time_s - top.time_s))
        elif test.sign == "air_lowers_do" and test.answer is None and climb_mg_l > 0.5:
            self._switch_on(test, now)
        elif is_starved and self._recent_rise_mg_l(now) < history.visible_mg_l:
            self._give_up(now)
        elif self._judge_standstill(test, now):
            return
        elif now.elapsed_s >= self._rig.longest_off_s:
            self._give_up(
                now, HOUR_S * self._clear_mg_l / now.elapsed_s if self.expectation else None
            )

    def _judge_standstill(self, test: _Test, now: Moment) -> bool:
        """Act on DO that has stalled or stopped with the air off. Return False to wait longer."""
        history = self._history
        wait_s = self._time_until_stopped_s(test, now)
        has_stalled = self._has_stalled(now)
        # Once it has stopped, a stall suffices to show that the probe has not come back meanwhile.
        has_stopped = wait_s <= 0 or (test.has_stopped and has_stalled)
        has_ignored_air = self._has_ignored_air(now)
        is_unanswered = has_ignored_air or test.answer == "none" or self._is_saturated()
        # At the start there is no earlier rate that could have run out, so a stall suffices.
        is_sure = has_ignored_air and self.expectation is None
        if has_stalled and test.has_jumped and history.level > self._rig.near_saturation_mg_l:
            self._conclude_unanswered(test, now)
        elif has_stopped and test.answer == "rose":
            message = (
                f"the sludge has stopped respiring: DO stood at {history.level:.1f} mg/L for "
                f"{now.elapsed_s:.0f} s with the air off, but the probe answers to the air"
            )
            self._conclude(test, now, "respiration_stopped", message)
        elif is_unanswered and (has_stopped or (has_stalled and is_sure)):
            self._conclude_unanswered(test, now)
        elif has_stopped or (has_stalled and self._should_try_air(test, now, wait_s)):
            test.has_stopped |= has_stopped
            self._switch_on(test, now)
        else:
            return False
        return True

    def _time_until_stopped_s(self, test: _Test, now: Moment) -> float:
        """Return how much longer DO must stand before even slow sludge would have lowered it.

        That is so once the fall, with all that noise could hide of it, is less than the least
        that living sludge would bring about.
        """
        history, expected = self._history, self.expectation
        if test.settled_s is None:
            # The end of the last rise would hide a slow fall.
            is_level = self._recent_rise_mg_l(now) < history.visible_mg_l / 2
            if now.elapsed_s > self._lag_s + (0 if is_level else _WAIT_S):
                test.settled_s = now.time_s
        settled_s = now.time_s if test.settled_s is None else test.settled_s
        stood_s = now.time_s - settled_s
        fall_mg_l, scatter_mg_l = history.trend(settled_s, now.time_s)
        late_fall_mg_l = history.trend(now.time_s - stood_s / 2, now.time_s).fall_mg_l
        # Rounding adds a variance of a twelfth of its step squared, and hides one step at most.
        noise_mg_l = math.sqrt(max(0.0, scatter_mg_l**2 - history.resolution_mg_l**2 / 12))
        hidden_mg_l = max(_HIDDEN_MG_L, history.resolution_mg_l, 0.01 + 3 * noise_mg_l)
        largest_mg_l = max(0.0, fall_mg_l, 2 * late_fall_mg_l) + hidden_mg_l
        least_mg_l_h = expected.least_living_mg_l_h if expected else _LEAST_LIVING_MG_L_H
        return max(_LEAST_S, 6 * self._rig.poll_s, HOUR_S * largest_mg_l / least_mg_l_h) - stood_s

    def _should_try_air(self, test: _Test, now: Moment, wait_s: float) -> bool:
        """Return whether to try the air after a stall, since the sludge may be short of it."""
        history = self._history
        if test.answer:
            return False
        if self.expectation is None:
            return not self._is_saturated()
        looks_stuck = history.flickering.began_s < history.flat.began_s + _RECENT_S
        within_s = _STUCK_STOP_WITHIN_S if looks_stuck else _STOP_WITHIN_S
        stood_s = now.time_s - history.flat.began_s
        is_slow = stood_s > _STOP_WITHIN_S if test.awaits_stop else stood_s + wait_s > within_s
        # The air would undo all the waiting. So a wait is seen through once it is begun, unless
        # the probe is suspected of being stuck, when the sludge may be running short of oxygen.
        test.awaits_stop = test.sign != "still"
        # A stop is then the verdict itself, and may come sooner than a trial could end.
        is_nearly_done = wait_s < 2 * _LEAST_S and self._has_ignored_air(now)
        return is_slow and not is_nearly_done and self._time_to_answer_s() < math.inf

    def _is_saturated(self) -> bool:
        return self._history.level > _SATURATED * self._rig.saturation_mg_l

    def _has_ignored_air(self, now: Moment) -> bool:
        """Return whether the readings have stayed frozen through air that must have raised DO."""
        aerated_s = self._history.aerated_s(self._history.frozen.began_s, now.time_s)
        # Frozen readings show a smaller rise than a trial must allow for.
        return aerated_s > self._time_to_answer_s() / 2

    @property
    def _answer_mg_l(self) -> float:
        """The least rise that counts as an answer to the air."""
        return max(0.15, 1.5 * self._history.visible_mg_l)

    def _time_to_answer_s(self) -> float:
        """Return how much air must clearly raise DO if little respires, or infinity if unsure."""
        history, expected = self._history, self.expectation
        room_mg_l = _LOWEST_SATURATION * self._rig.saturation_mg_l - history.level
        transfer_mg_l_h = _LEAST_KLA_PER_H * (self._rig.saturation_mg_l - history.level)
        if expected:
            # The air brings in kLa times the deficit below saturation.
            usual_mg_l_h = expected.fall_mg_l_h + (expected.rise_mg_l_h or 0.0)
            kla_per_h = expected.kla_per_h or _MOST_KLA_PER_H
            deficit_mg_l = usual_mg_l_h / kla_per_h + expected.top_mg_l - history.level
            room_mg_l = max(room_mg_l, deficit_mg_l)
            transfer_mg_l_h = max(transfer_mg_l_h, min(usual_mg_l_h, kla_per_h * deficit_mg_l))
        if room_mg_l < 2 * self._answer_mg_l:
            return math.inf
        return HOUR_S * 3 * self._answer_mg_l / transfer_mg_l_h

    def _switch_on(self, test: _Test, now: Moment) -> None:
        test.needs_air, test.stage_s = True, now.time_s
        test.start_mg_l = self._history.level
        rise_mg_l = self._recent_rise_mg_l(now)
        is_rising = rise_mg_l > 0 and (test.sign == "air_lowers_do" or not self._is_level(now))
        test.drift_mg_l_s = rise_mg_l / _RECENT_S if is_rising else 0.0

    def _judge_air_on(self, test: _Test, now: Moment) -> None:
        """Note how DO answers to the air. A reading that has begun to rise gets twice the time."""
        history, expected = self._history, self.expectation
        needed_s = self._time_to_answer_s()
        is_answer_due = needed_s < math.inf
        within_s = max(self._lag_s, UNKNOWN_LAG_S) + 3 * self._rig.poll_s
        within_s += max(_LEAST_S, needed_s if is_answer_due else 0.0)
        has_stirred = history.level - test.start_mg_l > history.visible_mg_l
        drift_mg_l = test.drift_mg_l_s * (now.elapsed_s + 2 * BIN_S)
        has_risen = history.level - test.start_mg_l > self._answer_mg_l + drift_mg_l
        if test.drift_mg_l_s:
            # A rise that had begun before goes on for a while, whatever the air does.
            has_waited = now.elapsed_s > (1 if expected else 2) * self._lag_s
            has_risen = has_risen and has_waited and self._recent_rise_mg_l(now) > 0
        fall_mg_l, top = history.drawdown(now.switched_s)
        if fall_mg_l >= self._clear_mg_l and history.level < top.do_mg_l - fall_mg_l / 2:
            test.answer = "fell"
        elif has_risen:
            test.answer = "unclear" if test.drift_mg_l_s and test.answer is None else "rose"
        elif now.elapsed_s < min(within_s * (2 if has_stirred else 1), self._rig.longest_on_s):
            return
        elif test.drift_mg_l_s and test.answer is None:
            test.answer = "unclear"
        elif test.has_stopped or (is_answer_due and not has_stirred):
            self._conclude_unanswered(test, now)
            return
        else:
            test.answer = "none"
        test.has_jumped = test.has_jumped and test.answer != "rose"
        if test.answer == "rose" and (expected is None or test.start_mg_l < STARVED_MG_L):
            # Slow sludge is no fault without an earlier rate, nor is one that used up its oxygen.
            self._pass(now, None)
        else:
            test.needs_air, test.stage_s, test.settled_s = False, now.time_s, None

    def _conclude_unanswered(self, test: _Test, now: Moment) -> None:
        """Give the verdict on a reading that neither falls without the air nor rises with it."""
        if self.verdict and self.verdict.cause != "air_inverted":
            self._conclude(test, now, self.verdict.cause, self.verdict.message)
        else:
            known = self._rig, self._history, self.expectation
            self._conclude(test, now, *explain_standstill(*known, test.has_jumped, test.since_s))

    def _judge_without_air(self, test: _Test, now: Moment) -> None:
        """Wait and see whether a sign lasts, in a rig whose air must not be switched."""
        history, expected = self._history, self.expectation
        test.has_jumped |= self._signs.has_jumped(now)
        if test.sign == "still":
            is_over = history.drawdown(test.began_s).fall_mg_l + history.climb(test.began_s) > 0.05
            is_over = is_over or not self._signs.has_lost_noise(now)
        else:
            is_over = expected is None or history.level < expected.top_mg_l + history.visible_mg_l
            is_over = is_over or history.drawdown(test.began_s).fall_mg_l >= self._clear_mg_l
        if is_over:
            self._pass(now, None)
        elif now.time_s - test.began_s < _WAIT_S:
            return
        elif test.sign == "still" or test.has_jumped or self._rules_out_uptake(now):
            self._conclude_unanswered(test, now)
        else:
            self._pass(now, None)

    def _rules_out_uptake(self, now: Moment) -> bool:
        """Return whether DO under steady air shows no uptake, and a wrong span could hide none."""
        kla_per_h = (self.expectation and self.expectation.kla_per_h) or 0.0
        hidden_mg_l_h = kla_per_h * _SPAN_ERROR * self._rig.saturation_mg_l
        return hidden_mg_l_h < _RESTING_MG_L_H and not self._signs.shows_uptake(now)

    def _wait_for_repair(self, now: Moment) -> None:
        assert self.verdict is not None
        history, cause = self._history, self.verdict.cause
        if not self._rig.can_switch:
            self._wait_without_air(now)
            return
        waited_s = now.time_s - self._judged_s
        moved_mg_l = history.drawdown(max(self._judged_s, now.time_s - 300)).fall_mg_l
        if cause == "probe_failed":
            moved_mg_l = max(moved_mg_l, abs(history.level - self._judged_mg_l))
        has_moved = moved_mg_l > self._clear_mg_l and waited_s > _RETEST_SOONEST_S
        if has_moved or waited_s > _RETEST_EVERY_S:
            test = self._begin(None, now)
            # A closed cell whose pump was set safe has no oxygen left for a fall to show.
            if cause == "air_inverted" or history.level < STARVED_MG_L:
                self._switch_on(test, now)
            elif cause == "respiration_stopped":
                test.answer = "rose"

    def _wait_without_air(self, now: Moment) -> None:
        """End a verdict once DO is back where respiring sludge holds it, and moves or scatters."""
        history, expected = self._history, self.expectation
        if math.isnan(self._judged_mg_l):
            self._judged_mg_l = history.level
        has_moved = abs(history.level - self._judged_mg_l) > self._clear_mg_l
        is_alive = has_moved or not (now.elapsed_s < 300 or self._signs.has_lost_noise(now))
        if expected is None or (is_alive and self._signs.shows_uptake(now)):
            self._pass(now, None)

    def _conclude(self, test: _Test, now: Moment, cause: Cause, message: str) -> None:
        if self.verdict is None or self.verdict.cause != cause:
            self.verdict = Verdict(cause=cause, message=message, since_s=test.since_s)
        self._test, self._judged_s, self._judged_mg_l = None, now.time_s, self._history.level

    def _give_up(self, now: Moment, fall_mg_l_h: float | None = None) -> None:
        """End a test that the limits of the rig leave undecided. An earlier verdict stands."""
        if self.verdict and self._test:
            self._conclude(self._test, now, self.verdict.cause, self.verdict.message)
        else:
            self._pass(now, fall_mg_l_h)

    def _pass(self, now: Moment, fall_mg_l_h: float | None) -> None:
        sign, began_s = (self._test.sign, self._test.began_s) if self._test else (None, now.time_s)
        self._signs.passed(now, sign, began_s, fall_mg_l_h)
        if self.verdict:
            self._history.forget_standstills()
        self._test = self.verdict = None
