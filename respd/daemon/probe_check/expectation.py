"""What is known of a rig before and from its last cycles, and how long a test of it must take."""

import math
from dataclasses import dataclass
from statistics import fmean

from respd.base.stored import StoredPart
from respd.daemon.probe_check.history import DoHistory
from respd.physics.units import HOUR_S

# All numbers here are our own, and were tuned on the simulator's ordinary and rough probes.
# How fast DO can rise is judged over this long.
PACE_S = 15.0
# The lag that is allowed for in a probe of which nothing is known.
UNKNOWN_LAG_S = 40.0
# DO has stalled if it falls by less than this share of what is expected.
STALLED_SHARE = 0.1
# The air is allowed to be this much stronger than the last cycles showed.
_AIR_MARGIN = 1.3
# A sound probe may read this share of the saturation that the settings give.
_HIGHEST_SATURATION = 1.05
# Noise and wander may add this much to a level of DO, and rounding one step more.
_NOISE_MG_L = 0.09
# A lifted probe has shown most of its rise within this time.
_JUMP_WITHIN_S = 180.0


@dataclass(frozen=True)
class Rig:
    """What the config says of a respirometer, as far as the probe check needs it."""

    poll_s: float
    # Whether the air (or the flush pump) goes on and off all the time, as in LSS.
    is_cyclic: bool
    # Whether the check may switch the air.
    can_switch: bool
    # The saturation DO by the settings. The probe's own may differ by several per cent.
    saturation_mg_l: float
    # A DO that the air should not let the liquid fall below.
    low_mg_l: float
    longest_off_s: float
    longest_on_s: float

    @property
    def near_saturation_mg_l(self) -> float:
        """The DO above which the air may be unable to raise the reading."""
        return 0.85 * self.saturation_mg_l


class Expectation(StoredPart):
    """How fast and how far DO moved while the probe was trusted, to judge later readings by."""

    # The rate at which DO falls with the air off: the latest, and the lowest of late.
    fall_mg_l_h: float
    slowest_mg_l_h: float
    # The highest DO in normal running.
    top_mg_l: float
    # The most that the air could raise DO within `PACE_S`, even if nothing respired.
    fastest_rise_mg_l: float
    # The time from switching the air off until the reading begins to fall.
    lag_s: float = UNKNOWN_LAG_S
    # The rate at which the air raises DO, where a cycle has shown it.
    rise_mg_l_h: float | None = None
    # The aeration, where the air stays on and the estimator has found these.
    kla_per_h: float | None = None
    saturation_mg_l: float | None = None

    def stall_window_s(self, visible_mg_l: float) -> float:
        """Return how long DO must be watched with the air off to see that it has stalled."""
        return max(45.0, HOUR_S * visible_mg_l / (STALLED_SHARE * self.fall_mg_l_h))

    @property
    def least_living_mg_l_h(self) -> float:
        """The lowest rate to which this sludge could slow down when its substrate runs out."""
        return min(self.fall_mg_l_h / 25, self.slowest_mg_l_h / 3)

    def could_raise(self, rise_mg_l: float, visible_mg_l: float) -> bool:
        """Return whether the air could raise DO this far within `PACE_S`."""
        return rise_mg_l <= _AIR_MARGIN * self.fastest_rise_mg_l + 2.5 * visible_mg_l

    def has_jumped(self, history: DoHistory, rig: Rig, from_s: float, now_s: float) -> bool:
        """Return whether the reading has risen further since `from_s` than the air can explain.

        Even if nothing respires, the deficit below saturation shrinks only by exp(-kLa t), where t
        is the time for which the air is on. A probe's lag delays that rise, but cannot add to it.
        """
        saturation_mg_l = _HIGHEST_SATURATION * rig.saturation_mg_l
        risen_to_mg_l = min(history.level, saturation_mg_l) - _NOISE_MG_L - history.resolution_mg_l
        if risen_to_mg_l <= self.top_mg_l:
            return False
        transfer_mg_l_s = _AIR_MARGIN * self.fastest_rise_mg_l / PACE_S
        kla_per_s = transfer_mg_l_s / (saturation_mg_l - self.top_mg_l)
        for then_s, do_mg_l in history.smoothed(max(from_s, now_s - _JUMP_WITHIN_S)):
            if do_mg_l > self.top_mg_l + history.visible_mg_l:
                continue
            # Air from before that reading may have been yet to show: all of one lag's, and some
            # of the lag's before that.
            aerated_s = fmean(history.aerated_s(then_s - n * self.lag_s, now_s) for n in (1, 2))
            left = math.exp(-kla_per_s * min(aerated_s, now_s - then_s))
            if risen_to_mg_l > saturation_mg_l - left * (saturation_mg_l - self.top_mg_l):
                return True
        return False
