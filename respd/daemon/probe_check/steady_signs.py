"""The signs of a failed probe in LFS, where the air stays on.

All limits here are our own, and were tuned on the simulator's ordinary and rough probes.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, median

from respd.base.records import Record
from respd.daemon.probe_check.expectation import (
    PACE_S,
    STALLED_SHARE,
    UNKNOWN_LAG_S,
    Expectation,
    Rig,
)
from respd.daemon.probe_check.history import FROZEN_MG_L, DoHistory
from respd.daemon.probe_check.signs import (
    COLLAPSED,
    MIXING_S,
    SETTLING_S,
    STARVED_MG_L,
    Moment,
    Sign,
    Signs,
)
from respd.physics.units import HOUR_S

# Sludge that respires more slowly than this gives nothing to expect.
_SLOWEST_MG_L_H = 0.5
# Readings that only flicker are trusted for this long. The probe is then tested, once the sludge
# has had some rest. A test would spoil a respirogram, so without rest it waits for longer.
_TRUSTED_S, _LEAST_REST_S, _PLATEAU_S = 1800.0, 600.0, 3600.0
# In a respirogram, readings that neither scatter nor drift are trusted for only this long.
_BUSY_TRUSTED_S = 180.0
# At rest, readings that do not even flicker are trusted for only this long.
_UNCHANGED_S = 300.0


class SteadySigns(Signs):
    """The signs in LFS, where the air stays on and DO rests below saturation by rate / kLa."""

    def __init__(self, rig: Rig, history: DoHistory, expectation: Expectation | None) -> None:
        super().__init__(rig, history, expectation)
        # The resting rates of the last five minutes.
        self._resting_mg_l_h: deque[float] = deque(maxlen=30)
        # For each recent stretch of readings: their roughness, and how often they changed.
        self._roughness: deque[tuple[float, int]] = deque(maxlen=15)
        self._stretch_s = 90.0
        self._answered_dose_s = -math.inf
        self._restless_s = -math.inf
        self._recovered_s = -math.inf
        self.restart()

    def restart(self) -> None:
        """Begin a new stretch of readings."""
        self._stretch_began_s: float | None = None
        self._off_s: float | None = None
        self._low_rates = 0
        self._is_dose_unanswered = self._is_stopped_dead = False

    def passed(
        self, now: Moment, sign: Sign | None, began_s: float, fall_mg_l_h: float | None
    ) -> None:
        """Note a passed test, and learn the usual resting rate and noise afresh from now on."""
        super().passed(now, sign, began_s, fall_mg_l_h)
        if sign != "routine":
            # The fall that passed the test may have been the probe coming back to the liquid.
            self._recovered_s = now.time_s
        self._resting_mg_l_h.clear()
        self._roughness.clear()
        self._answered_dose_s = now.time_s

    def doubts_rate(self, rate: Record, time_s: float) -> bool:
        """Learn the resting state from a rate. Doubt one far below it, or from frozen readings."""
        total, kla = rate.get("r_o2_mg_l_h"), rate.get("kla_per_h")
        if total is None or not kla or rate["quality"] == "bad":
            return False
        margin = 2 * (rate.get("r_o2_sd") or 0.0)
        if self.expectation and total + margin < COLLAPSED * self.expectation.fall_mg_l_h:
            self._low_rates += 1
            return True
        self._low_rates = 0
        self._learn(rate, total, kla)
        is_frozen = self._is_unproven(time_s) or self._is_dose_unanswered or self._is_stopped_dead
        return is_frozen or abs(time_s - self._recovered_s) < SETTLING_S

    def _learn(self, rate: Record, total_mg_l_h: float, kla_per_h: float) -> None:
        """Take the resting rate, the resting DO and the pace of the air from one rate."""
        sd, saturation, old = rate.get("r_o2_sd") or 0.0, rate.get("s_star_mg_l"), self.expectation
        # The air brings in as much as the sludge takes up.
        rise_mg_l = (total_mg_l_h + 2 * sd) * PACE_S / HOUR_S
        if old and sd > old.fall_mg_l_h / 2:
            # So rough a rate, as during a quick change, says nothing about the resting one.
            fastest_mg_l = max(rise_mg_l, old.fall_mg_l_h * PACE_S / HOUR_S)
            self.expectation = old.model_copy(update={"fastest_rise_mg_l": fastest_mg_l})
            return
        # The highest of late counts, so that a collapse does not become the usual state.
        self._resting_mg_l_h.append(min(total_mg_l_h, rate.get("r_endo_mg_l_h") or total_mg_l_h))
        resting = max(self._resting_mg_l_h)
        if (usual := resting - sd) < _SLOWEST_MG_L_H:
            self.expectation = None
        elif saturation:
            self.expectation = Expectation(
                fall_mg_l_h=usual,
                slowest_mg_l_h=usual,
                top_mg_l=saturation - resting / kla_per_h,
                fastest_rise_mg_l=max(rise_mg_l, usual * PACE_S / HOUR_S),
                lag_s=10.0 + 2 * (rate.get("probe_tau_s") or UNKNOWN_LAG_S / 2),
                kla_per_h=kla_per_h,
                saturation_mg_l=saturation,
            )

    @property
    def _usual_roughness(self) -> float:
        """The median roughness of the recent stretches of readings, or 0 before the first."""
        return median([rough for rough, _ in self._roughness] or [0.0])

    def _is_unproven(self, time_s: float) -> bool:
        """Return whether the readings have been like a stuck probe's for too long to trust them."""
        history, expected = self._history, self.expectation
        if time_s - history.flickering.began_s > _TRUSTED_S or self._repeats_itself(time_s):
            return True
        if expected is None or time_s - history.frozen.began_s < _BUSY_TRUSTED_S:
            return False
        # Away from its resting level, DO seldom fails to drift for so long.
        drift_mg_l = history.trend(history.frozen.began_s, time_s).fall_mg_l
        is_busy = history.level < expected.top_mg_l - 2 * history.visible_mg_l
        return is_busy and abs(drift_mg_l) < FROZEN_MG_L / 4

    def look(self, now: Moment, is_new_bin: bool) -> Sign | None:
        """Look for a jump, for DO near saturation, and for readings that stand still."""
        if not now.is_on:
            self._stretch_began_s, self._off_s = None, now.switched_s
        elif self._off_s is not None:
            self._learn_from_interruption(self._off_s, now)
            self._off_s = None
        if not now.is_resting:
            self._restless_s = now.time_s
        if not (is_new_bin and now.is_on):
            return None
        return self._compare_with_rest(now) or ("routine" if self._is_routine_due(now) else None)

    def _compare_with_rest(self, now: Moment) -> Sign | None:
        is_still = self.has_lost_noise(now) or self._has_frozen_at_rest(now)
        if (expected := self.expectation) is None:
            is_low = self._rig.can_switch and self._air_lowers_do(now, self._rig.low_mg_l)
            return "air_lowers_do" if is_low else None
        history = self._history
        if self.has_jumped(now):
            return "risen"
        if min(now.elapsed_s, now.time_s - now.dosed_s) > MIXING_S:
            room_mg_l = (expected.saturation_mg_l or self._rig.saturation_mg_l) - expected.top_mg_l
            least_mg_l = max(4 * history.visible_mg_l, (1 - COLLAPSED) * room_mg_l)
            if history.level > expected.top_mg_l + least_mg_l or self._low_rates >= 2:
                return "risen"
        if history.level < STARVED_MG_L:
            return None
        self._is_stopped_dead = self._has_stopped_dead(expected, now)
        is_still = is_still or (self._is_stopped_dead and self._rig.can_switch)
        return "still" if self._ignores_dose(now) or is_still else None

    def _has_stopped_dead(self, expected: Expectation, now: Moment) -> bool:
        """Return whether moving readings came to a standstill more abruptly than DO can.

        DO nears a steady level with the time constant 1 / kLa, so in the last such time it moves
        by under three times the band of the standstill. It may also turn as a parabola does. If
        that keeps it in the band for a time T, it moved by (1 + 2 / (kLa T))² bands at most.
        """
        history, standstill = self._history, self._history.flickering
        stood_s = now.time_s - standstill.began_s
        if not max(30.0, 4 * self._rig.poll_s) < stood_s < _TRUSTED_S:
            return False
        deficit_mg_l = max(0.05, 0.95 * self._rig.saturation_mg_l - expected.top_mg_l)
        approach_s = HOUR_S / (expected.kla_per_h or expected.fall_mg_l_h / deficit_mg_l)
        stirred_s = max(now.switched_s, now.dosed_s) + expected.lag_s
        earlier = history.smoothed(max(standstill.began_s - approach_s, stirred_s))
        moved_mg_l = abs(history.level - earlier[0].do_mg_l) if earlier else 0.0
        return moved_mg_l > standstill.band * (2 + (1 + 2 * approach_s / stood_s) ** 2)

    def _is_routine_due(self, now: Moment) -> bool:
        """Return whether a quiet probe has stood for so long that only a test can vouch for it."""
        if not self._rig.can_switch or now.time_s < self._next_routine_s:
            return False
        history = self._history
        stood_s = now.time_s - max(history.flickering.began_s, now.switched_s, now.dosed_s)
        has_rested = now.time_s - self._restless_s > _LEAST_REST_S
        is_due = stood_s > (_TRUSTED_S if has_rested else _PLATEAU_S)
        is_due = is_due or self._repeats_itself(now.time_s)
        return is_due and history.level > self._rig.low_mg_l + 0.5

    def _learn_from_interruption(self, off_s: float, now: Moment) -> None:
        """Take the first expectation from the fall of DO, long before the estimator has a rate."""
        fall_mg_l, top = self._history.drawdown(off_s - 30)
        if self.expectation is None and fall_mg_l > 5 * self._history.visible_mg_l:
            rate_mg_l_h = HOUR_S * fall_mg_l / (now.time_s - off_s)
            self.expectation = Expectation(
                fall_mg_l_h=rate_mg_l_h,
                slowest_mg_l_h=rate_mg_l_h,
                top_mg_l=top.do_mg_l,
                # The lag hides part of the fall, so the true rate is somewhat higher.
                fastest_rise_mg_l=1.5 * rate_mg_l_h * PACE_S / HOUR_S,
            )

    def shows_uptake(self, now: Moment) -> bool:
        """Work out the uptake from the oxygen balance: kLa (saturation - DO) - dDO/dt."""
        if (expected := self.expectation) is None or not expected.kla_per_h:
            return True
        saturation_mg_l = expected.saturation_mg_l or self._rig.saturation_mg_l
        bins = self._history.since(now.time_s - 90)
        deficit_mg_l = saturation_mg_l - fmean(point.do_mg_l for point in bins)
        fall_mg_l_h = self._history.trend(now.time_s - 90, now.time_s).fall_mg_l * HOUR_S / 90
        uptake_mg_l_h = expected.kla_per_h * deficit_mg_l + fall_mg_l_h
        hidden_mg_l_h = expected.kla_per_h * self._history.visible_mg_l
        return uptake_mg_l_h > max(STALLED_SHARE * expected.fall_mg_l_h, hidden_mg_l_h)

    def has_lost_noise(self, now: Moment) -> bool:
        """Compare the roughness of the last stretch of readings with that of earlier ones."""
        if self._stretch_began_s is None:
            self._stretch_began_s = now.time_s
        if not self._roughness and now.time_s - self._stretch_began_s < self._stretch_s:
            return False
        values = self._history.raw_since(now.time_s - self._stretch_s)
        if len(values) < 10 or now.elapsed_s < self._stretch_s:
            return False
        if len(self._roughness) >= 2 and self._is_smoother_than_usual(now):
            return True
        if now.time_s - self._stretch_began_s >= self._stretch_s:
            self._stretch_began_s = now.time_s
            roughness = _roughness(values)
            changes = sum(a != b for a, b in pairwise(values))
            if changes < 60 and self._stretch_s < 300 and not self._roughness:
                self._stretch_s = min(300.0, self._stretch_s * 80 / max(changes, 1))
            elif max(values) - min(values) <= 8 * roughness:
                # In a stretch with a wider range, the course of DO passes for noise.
                self._roughness.append((roughness, changes))
        return False

    def _is_smoother_than_usual(self, now: Moment) -> bool:
        history = self._history
        frozen_s = min(self._stretch_s, now.time_s - history.frozen.began_s)
        usual = self._usual_roughness
        values = history.raw_since(now.time_s - frozen_s)
        changes = median(count for _, count in self._roughness) * frozen_s / self._stretch_s
        # Polls may have come late, and so be fewer than usual.
        changes = min(changes, len(values))
        # A quiet probe flickers only while DO lies between two of its steps.
        if changes < 15 or usual <= 1.5 * max(history.resolution_mg_l, 0.01):
            return False
        # The roughness of n independent readings has a relative error of about 1 / sqrt(n).
        share = min(0.7, math.exp(-4.5 / math.sqrt(changes)))
        return _roughness(values) < share * usual

    def _has_frozen_at_rest(self, now: Moment) -> bool:
        """Return whether a probe with little noise stands unusually long, or begins to flicker.

        Sound ones do so too at times, so this counts only where a test is possible and harmless.
        """
        if not (self._rig.can_switch and now.is_resting):
            return False
        has_rested = now.time_s - self._restless_s > _LEAST_REST_S
        if has_rested and self._is_unusual(self._history.frozen, now, _LEAST_REST_S / 2):
            return True
        return self._has_begun_to_flicker(now)

    def _repeats_itself(self, time_s: float) -> bool:
        """Return whether a finely rounded reading has not changed at all for too long at rest."""
        history = self._history
        stood_s = time_s - max(history.changed_s, self._restless_s)
        return history.is_finely_rounded and stood_s > _UNCHANGED_S

    def _ignores_dose(self, now: Moment) -> bool:
        """Return whether the readings have stood still since a dose, for longer than any lag."""
        self._is_dose_unanswered = False
        if self.expectation is None or now.dosed_s <= self._answered_dose_s:
            return False
        values = self._history.raw_since(now.dosed_s)
        if not values or max(values) - min(values) > FROZEN_MG_L:
            self._answered_dose_s = now.dosed_s
            return False
        waited_s = now.time_s - now.dosed_s - self.expectation.lag_s
        self._is_dose_unanswered = waited_s > 0
        if waited_s > 30 and not self._rig.can_switch:
            # A dose of water does not move DO either, and without a test the two look alike.
            self._answered_dose_s = now.dosed_s
        return waited_s > 30 and self._rig.can_switch


def _roughness(values: list[float]) -> float:
    """Return the mean size of the second differences, which a steady drift does not add to."""
    bends = [abs(a - 2 * b + c) for a, b, c in zip(values, values[1:], values[2:], strict=False)]
    return fmean(bends or [0.0])
