"""Shares out a move of the baseline between the sludge and the rig.

With the air on, DO shows only S* - r_endo / kLa. Between interruptions, a move that temperature,
air pressure and dilution do not explain may be a change of r_endo, or of the probe, S* or kLa. It
is shared in proportion to the variances that each is expected to have, which is the best linear
estimate. The uncertainty spans the whole range from "all the sludge" to "all the rig", as a
triangular distribution with its peak at that estimate. The method is ours.
"""

import math
from typing import NamedTuple

from respd.physics.units import HOUR_S
from respd.principles.lfs.calibration import Aeration
from respd.principles.lfs.history import Level

# These are judgement: standard deviations after an hour, which grow with the root of the time.
# Shares of r_endo, which falls as sludge starves or is poisoned, and seldom rises by itself.
_SLUDGE_FALLS, _SLUDGE_RISES = 0.08, 0.04
# In mg/L of DO: the drift of a probe, and what a temperature that is not measured adds to it.
_PROBE_MG_L, _UNKNOWN_TEMPERATURE_MG_L = 0.012, 0.05
_KLA_SHARE = 0.01
# The rig is not held to have moved by more than this many of its standard deviations.
_MOST_RIG_SDS = 3.0
# How much of a change of the deficit may be kLa's: more if DO fell, since diffusers foul.
_OF_KLA_IF_LOWER, _OF_KLA_IF_HIGHER = 0.33, 0.1
# The steady change of r_endo in an hour, as a share, while a dose hides the baseline.
_HIDDEN_SLUDGE = 0.04
# A fall of r_endo is taken to go on meanwhile, but no faster than that, and for at most this long.
_MOST_HIDDEN_H = 2.0
# An interruption lasts about this long, so a move over a shorter time shows no trend.
_LEAST_SEEN_H = 0.3
# A move seen so far is taken to go on, but to no more than this many times its size.
_MOST_EXTRAPOLATION = 2.5
# The deficit that is assumed where no interruption has measured it.
_USUAL_DEFICIT_MG_L = 0.5


class Drift(NamedTuple):
    """What drift since the last interruption does to the balance, and to its total uncertainty."""

    # The part of the move that is put down to the rig, as a correction to S*.
    s_star_shift_mg_l: float
    # How far the baseline has probably risen since it was seen, because r_endo kept falling.
    baseline_shift_mg_l: float
    # The unexplained change of the deficit, as a share of it. It is positive if DO fell.
    moved_share: float
    # Standard uncertainties, in mg/L/h.
    r_endo_sd: float
    r_o2_sd: float
    r_exo_sd: float
    # The relative standard uncertainty of kLa.
    kla_share_sd: float


def share_out(aeration: Aeration, baseline: Level | None, time_s: float) -> Drift:
    """Return how drift since the last interruption shifts the balance and adds uncertainty.

    `baseline` is carried to then, but dated when it was seen.
    """
    kla, expected = aeration.kla_per_h, aeration.r_endo_mg_l_h
    r_endo = abs(expected or kla * _USUAL_DEFICIT_MG_L)
    unmeasured = 0.0 if aeration.temperature_is_known else _UNKNOWN_TEMPERATURE_MG_L
    rig_per_hour = math.hypot(kla * math.hypot(_PROBE_MG_L, unmeasured), _KLA_SHARE * r_endo)
    seen_s = baseline.time_s if baseline else time_s
    hidden_h = abs(time_s - seen_s) / HOUR_S
    hidden_sludge, hidden_rig = _HIDDEN_SLUDGE * r_endo * hidden_h, rig_per_hour * hidden_h
    r_exo_sd = math.hypot(hidden_sludge, hidden_rig)
    hours = abs(time_s - aeration.measured_s) / HOUR_S
    kla_share_sd = _KLA_SHARE * math.sqrt(hours)
    if baseline is None or expected is None or aeration.s_star_mg_l is None:
        return Drift(0.0, 0.0, 0.0, hidden_sludge, hidden_rig, r_exo_sd, kla_share_sd)

    moved = kla * (aeration.s_star_mg_l - baseline.value) - expected
    seen_h = max(abs(seen_s - aeration.measured_s) / HOUR_S, _LEAST_SEEN_H)
    has_fallen = (moved < 0) == (seen_s >= aeration.measured_s)
    sludge = (_SLUDGE_FALLS if has_fallen else _SLUDGE_RISES) * r_endo * math.sqrt(seen_h)
    rig = math.hypot(rig_per_hour * math.sqrt(seen_h), kla * baseline.sd)
    of_rig = rig**2 / (rig**2 + sludge**2)
    if moved:
        of_rig = min(of_rig, _MOST_RIG_SDS * rig / abs(moved))

    moved_by_now = abs(moved) * min(max(hours / seen_h, 1.0), _MOST_EXTRAPOLATION)
    either = moved_by_now * math.sqrt((of_rig**3 + (1 - of_rig) ** 3) / 6)
    # The sludge and the rig may also have moved against each other, and left no trace.
    falls = _SLUDGE_FALLS * r_endo * math.sqrt(seen_h)
    both = falls * rig / math.hypot(falls, rig)
    shared = max(either, both)
    has_decayed = moved < 0 and seen_s > aeration.measured_s
    falling = -(1 - of_rig) * moved / (seen_h + _LEAST_SEEN_H) if has_decayed else 0.0
    fallen = min(falling, _HIDDEN_SLUDGE * r_endo) * min(hidden_h, _MOST_HIDDEN_H)
    of_kla = _OF_KLA_IF_LOWER if moved > 0 else _OF_KLA_IF_HIGHER
    return Drift(
        -of_rig * moved / kla,
        fallen / kla,
        moved / r_endo,
        # `shared` already carries the move on through the time in which the baseline is hidden.
        max(shared, hidden_sludge),
        math.hypot(shared, hidden_rig),
        r_exo_sd,
        math.hypot(kla_share_sd, of_kla * min(moved_by_now / r_endo, 1.0)),
    )
