"""The verdicts of a probe test, and which of them fits a reading that does not move at all."""

import math
from typing import Literal

from respd.base.stored import StoredPart
from respd.daemon.probe_check.expectation import PACE_S, UNKNOWN_LAG_S, Expectation, Rig
from respd.daemon.probe_check.history import BIN_S, DoHistory

Cause = Literal["probe_failed", "respiration_stopped", "air_inverted"]


class Verdict(StoredPart):
    """The fault that a probe test has found, with a message for the operator.

    `since_s` is a time before which the readings were still sound.
    """

    cause: Cause
    message: str
    since_s: float


def explain_standstill(
    rig: Rig, history: DoHistory, expected: Expectation | None, has_jumped: bool, since_s: float
) -> tuple[Cause, str]:
    """Name the cause of a reading that neither falls without the air nor rises with it.

    Near saturation the air cannot raise DO, so the way in which the reading got there decides.
    """
    level, is_high = history.level, history.level > rig.near_saturation_mg_l
    above_mg_l = level - expected.top_mg_l if expected else math.inf
    if has_jumped and is_high:
        return "probe_failed", (
            f"the probe is probably out of the liquid: its reading jumped to {level:.1f} mg/L, "
            "faster than the air can raise DO, and stays there"
        )
    if above_mg_l < 2 * history.visible_mg_l or not is_high:
        how = "whether the air is on or off" if rig.can_switch else "without its noise"
        return "probe_failed", f"the probe has failed: its reading stands at {level:.1f} mg/L {how}"
    if expected and _rose_too_slowly_for_a_lift(rig, history, expected, since_s):
        return "respiration_stopped", (
            f"the sludge has stopped respiring: DO rose to {level:.1f} mg/L at the pace of the "
            "aeration, and does not fall"
        )
    return "probe_failed", (
        f"the probe is probably out of the liquid: it reads {level:.1f} mg/L, as in air, "
        "and does not fall. Saturated liquid in which nothing respires looks the same"
    )


def _rose_too_slowly_for_a_lift(
    rig: Rig, history: DoHistory, expected: Expectation, since_s: float
) -> bool:
    """Return whether a probe that was lifted into the air would have shown this rise faster."""
    # A rise that came in a gap of the readings, or before the first, may have had any pace.
    lowest_mg_l = min(point.do_mg_l for point in history.unbroken(4 * max(BIN_S, rig.poll_s)))
    if lowest_mg_l > (expected.top_mg_l + history.level) / 2:
        return False
    time_constant_s = max(expected.lag_s - 10.0, 10.0) / 2
    if rig.is_cyclic:
        # Short cycles show too little of a slow probe's lag.
        time_constant_s = max(time_constant_s, UNKNOWN_LAG_S)
    # The factor allows for a second lag, and for the smoothing of the readings.
    share = 0.7 * (1 - math.exp(-PACE_S / time_constant_s))
    lifted_mg_l = share * (history.level - expected.top_mg_l)
    seen_mg_l, _ = history.steepest(since_s, PACE_S)
    return seen_mg_l < lifted_mg_l / 2 or not expected.could_raise(
        lifted_mg_l, history.visible_mg_l
    )
