"""The episodes that an LFS trace is cut into, and which can follow which."""

import math
from dataclasses import dataclass
from typing import Literal

from respd.principles.lfs.history import Level
from respd.principles.lfs.slow_tail import SlowTail

# Judgement: at rest, the baseline is the mean DO over this time.
BASELINE_S = 900.0
# Judgement: entries this close together are one dose. A dose may also take this long to show in DO.
ONE_DOSE_S = 60.0

State = Literal["settling", "endogenous", "exogenous", "interruption"]
Ending = Literal["steady", "moved", "dose", "air_off", "stalled", "too_long", "break"]

# The state that follows each way in which an episode can end:
#   steady    DO has come to rest.
#   moved     DO has risen above its baseline.
#   dose      A dose was logged, or shows in DO.
#   air_off   The air was switched off. In a dose, this counts only once DO is nearly back.
#   stalled   DO levelled off too low, and an interruption showed the sludge to be at rest.
#   too_long  `max_respirogram_s` has passed.
# A `break` in the readings can end any episode. The next reading then begins `settling`.
TRANSITIONS: dict[State, dict[Ending, State]] = {
    "settling": {"steady": "endogenous", "dose": "exogenous", "air_off": "interruption"},
    "endogenous": {"moved": "settling", "dose": "exogenous", "air_off": "interruption"},
    "exogenous": {
        "steady": "endogenous",
        "dose": "exogenous",
        "air_off": "interruption",
        "stalled": "interruption",
        "too_long": "settling",
    },
    "interruption": {
        "steady": "endogenous",
        "dose": "exogenous",
        "air_off": "interruption",
        "too_long": "settling",
    },
}


@dataclass
class Episode:
    """A stretch of time in which the vessel is in one state, such as at rest or dosed."""

    state: State
    start_s: float
    # Just before the unbroken run of readings that it belongs to.
    run_s: float
    # The resting DO as last known at its start, and as found at its end.
    before: Level | None
    after: Level | None = None
    end_s: float = math.inf
    ending: Ending | None = None
    # The lowest DO since the start or since the air came back, and when it was.
    trough_mg_l: float = math.inf
    trough_s: float = -math.inf
    flat_since_s: float | None = None

    # The rest is for doses. This is the volume logged, or None for a dose that was found from DO.
    dose_l: float | None = None
    # The volume before the dose, where it is logged.
    vessel_l: float | None = None
    # About how far the dose raises the resting DO by thinning the sludge.
    thinning_mg_l: float = 0.0
    # A resting DO from well before `before`, which shows how the baseline drifts.
    earlier: Level | None = None
    # The probability that the last dose before this episode had a slow tail.
    earlier_tail: float = 0.0
    # The tail of the dose before, if this dose cut it off. That oxygen is not this dose's.
    inherited_tail: SlowTail | None = None
    # The latest fit of the nearly flat end.
    tail: SlowTail | None = None
    # Since when DO has been stuck a little short of its baseline, as after a loss of kLa.
    stalled_s: float = math.inf
    # Since when a loss of kLa could pass for a tail, though it is too early to interrupt the air.
    doubted_s: float = math.inf
    # The level at which it was stuck when the air was switched off.
    stalled_at: Level | None = None
