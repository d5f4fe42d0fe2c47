"""Notes the moments at which an LFS probe's readings cannot have been the liquid's.

A probe that is lifted or stuck for a minute is sound again before a test could find it, but the
rates around that minute are far off. LFS publishes a rate over a minute after its time, so they can
still be flagged. All limits are our own, and were tuned on the simulator's probes.
"""

from collections import deque
from itertools import pairwise
from statistics import median

from respd.daemon.probe_check.expectation import Expectation
from respd.daemon.probe_check.history import BIN_S, DoHistory
from respd.daemon.probe_check.signs import Moment
from respd.physics.units import HOUR_S

# A glitch spoils the rates from this long before it until this long after it.
_BEFORE_S, _AFTER_S = 90.0, 90.0
# Two hours of glitches in every bin, which is as far back as a rate or a result may lie.
_KEPT = 1440
# A dose or a switch of the air may move the reading abruptly for this long.
_STIRRED_S = 30.0
# A smaller step or excess may be a spike that a transmitter's damping has spread out.
_LEAST_MG_L = 0.3
# A step counts if it is this many times the steps before and after it, and the usual one.
_STEP_OVER_NEIGHBOURS, _STEP_OVER_USUAL = 3.0, 7.0
# A rise is measured over this long, and may be this many times as fast as the air explains.
_RISE_S, _RISE_ALLOWED = 15.0, 1.5
# Readings have lost their noise if this many, over at least this long, span less than this share
# of their usual roughness. Sound ones do so a few times in a thousand.
_STILL_READINGS, _STILL_S, _STILL_SHARE = 10, 45.0, 0.6


class Glitches:
    """Keeps the times of recent glitches, and says whether one is near a rate or a result."""

    def __init__(self, history: DoHistory, poll_s: float) -> None:
        self._history, self._poll_s = history, poll_s
        self._sure_s: deque[float] = deque(maxlen=_KEPT)
        self._possible_s: deque[float] = deque(maxlen=_KEPT)

    def look(self, now: Moment, expected: Expectation | None, roughness: float) -> None:
        """Look at the latest readings. `roughness` is their usual mean second difference."""
        is_mixing = now.time_s - now.dosed_s < _STIRRED_S
        is_switching = now.elapsed_s < _STIRRED_S + 2 * (expected.lag_s if expected else 0.0)
        has_leapt = not is_switching and self._has_leapt(now, expected)
        if not is_mixing and (has_leapt or self._has_stepped(now)):
            self._sure_s.append(now.time_s)
        elif not now.is_resting and self._has_gone_still(now, roughness):
            self.suspect(now.time_s)

    def suspect(self, time_s: float) -> None:
        """Note a time at which the probe may have been at fault."""
        self._possible_s.append(time_s)

    def spoils_rate(self, time_s: float) -> bool:
        """Return whether a glitch, sure or possible, is near this time."""
        times_s = (*self._sure_s, *self._possible_s)
        return any(-_AFTER_S < glitch_s - time_s < _BEFORE_S for glitch_s in times_s)

    def spoils_result(self, from_s: float, to_s: float) -> bool:
        """Return whether a sure glitch lies between these times."""
        return any(from_s <= glitch_s <= to_s for glitch_s in self._sure_s)

    def _has_stepped(self, now: Moment) -> bool:
        """Return whether the reading made a lone step, as one does that is no longer stuck."""
        history = self._history
        # Repeats are left out, since a transmitter that holds its reading moves in steps by nature.
        steps = [abs(b - a) for a, b in pairwise(history.raw_since(now.time_s - 300)) if b != a]
        if len(steps) < 10:
            return False
        least = max(_LEAST_MG_L, 3 * history.visible_mg_l, _STEP_OVER_USUAL * median(steps))
        # A bin has several readings if polls are quick.
        latest = history.raw_since(now.time_s - 2 * max(BIN_S, self._poll_s))
        recent = steps[-2 - sum(a != b for a, b in pairwise(latest)) :]
        return any(
            step > max(least, _STEP_OVER_NEIGHBOURS * max(before, after))
            for before, step, after in zip(recent, recent[1:], recent[2:], strict=False)
        )

    def _has_leapt(self, now: Moment, expected: Expectation | None) -> bool:
        """Return whether DO rose faster than the air could raise it in sludge that took none."""
        if not (expected and expected.kla_per_h and expected.saturation_mg_l):
            return False
        history = self._history
        span_s = max(_RISE_S, 2 * self._poll_s)
        # The reading trails the liquid, whose DO may have been lower than it ever showed.
        points = history.smoothed(now.time_s - span_s - expected.lag_s - 2 * self._poll_s)
        if not points:
            return False
        deficit_mg_l = expected.saturation_mg_l - min(point.do_mg_l for point in points)
        allowed_mg_l = _RISE_ALLOWED * expected.kla_per_h * deficit_mg_l * span_s / HOUR_S
        rise_mg_l, _ = history.steepest(points[0].time_s, span_s)
        return rise_mg_l > allowed_mg_l + _LEAST_MG_L

    def _has_gone_still(self, now: Moment, roughness: float) -> bool:
        """Return whether the latest readings have neither moved nor scattered as they used to."""
        # A quiet or a rounded probe has too little noise to lose.
        if roughness < 2.5 * max(self._history.resolution_mg_l, 0.01):
            return False
        span_s = max(_STILL_S, (_STILL_READINGS - 0.5) * self._poll_s)
        values = self._history.raw_since(now.time_s - span_s)
        return (
            len(values) >= _STILL_READINGS and max(values) - min(values) < _STILL_SHARE * roughness
        )
