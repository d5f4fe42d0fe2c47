"""The short-term BOD of a finished dose, with its peak rate and its time to endogenous.

    BODst = integral of r_exo dt = kLa * integral of (S*_endo - S) dt + (first DO - last DO)

What a slow tail has still to use when the dose ends is added from its fit. If another dose
follows, the same amount is taken off that one.
"""

import math
from typing import Any

import numpy as np

from respd.base.records import PendingRecord
from respd.base.samples import Floats
from respd.numerics.line import fit_line
from respd.physics.units import HOUR_S
from respd.principles.common.uncertainty import Budget
from respd.principles.lfs.balance import BUBBLE_COVER_SD, KLA_MOVE, Balance, Constants, Dose
from respd.principles.lfs.calibration import Aeration
from respd.principles.lfs.fields import FLAGS
from respd.principles.lfs.history import Bins, Level
from respd.principles.lfs.respirogram import Respirogram
from respd.principles.lfs.slow_tail import SlowTail

# The constants of this file are judgement.
# By how much the baseline may differ between the two ends, as a share of the depth of the dip.
_SAME_BASELINE = 0.05
# A dose that is cut off while DO rises may head for a level this far below the baseline. The rest
# would be a slow tail, which holds several times that share of the dose.
_SHORT_OF_BASELINE = 0.015
# How far a baseline usually moves during a dose, in mg/L.
_USUAL_DRIFT = 0.01
_LEAST_RESPONSE_MG_L = 0.1
# A dose is incomplete if more than this share of it is still to come.
_MOST_TAIL_LEFT = 0.1
# If the tail is uncertain by this share of the dose, it may as well be a shift of the baseline.
_DOUBTFUL_TAIL = 0.25
# kLa has changed if two measurements differ by this share, and by three standard deviations.
_KLA_CHANGE = 0.05
_LONGEST_HOLE_S = 60.0


def find_ends(balance: Balance, dose: Dose, asymptote: Level | None) -> None:
    """Settle the baseline at both ends of a finished dose, and flag what is amiss with them.

    `asymptote` is the level that its tail was heading for, if that was fitted.
    """
    episode, history = dose.episode, balance.history
    bins = history.between(episode.start_s, episode.end_s)
    if bins.size < 2:
        dose.flags.add("incomplete")
        return
    if episode.tail:
        value, sd, seen_s = episode.tail.before
        episode.before = Level(value - episode.thinning_mg_l, sd, seen_s)
    before, after = episode.before, episode.after or (episode.tail and episode.tail.baseline)
    if balance.calibration.has_kla:
        aeration = balance.calibration.at(history.moment(episode.start_s))
        before = balance.diluted_baseline(dose, aeration)
        after = after or _heading_for(balance, dose, aeration.kla_per_h)
    after = after or asymptote
    if after is None:
        dose.flags.add("incomplete")
        return
    start = before or _start(balance, dose, bins)
    depth = max(start.value, after.value) - float(bins.do_mg_l.min())
    shift = after.value - history.carried(start, after.time_s)
    is_same = abs(shift) <= _SAME_BASELINE * depth + 3 * math.hypot(start.sd, after.sd)
    has_levelled_off = episode.tail or episode.ending in ("steady", "stalled")
    most_short = (_SHORT_OF_BASELINE if before else _SAME_BASELINE) * depth
    if not has_levelled_off and -shift > most_short + 3 * math.hypot(start.sd, after.sd):
        dose.flags.add("incomplete")
        return
    episode.after = after
    if before and _began_unseen(balance, dose, bins, min(before, after)):
        dose.flags.add("start_missed")
    if before is None and is_same:
        trust = _USUAL_DRIFT**2 / (_USUAL_DRIFT**2 + start.sd**2)
        sd = math.hypot(after.sd, start.sd * trust**0.5)
        value = history.carried(after, episode.start_s) - trust * shift
        episode.before = Level(value, sd, episode.start_s)
    elif not is_same:
        dose.flags.add("start_missed" if before is None and shift > 0 else "baseline_shifted")


def _start(balance: Balance, dose: Dose, bins: Bins) -> Level:
    """Return the DO at the moment of the dose, from the readings nearest before it."""
    history, episode = balance.history, dose.episode
    from_s = max(episode.run_s, episode.start_s - 20)
    if level := history.level(from_s, episode.start_s + 2.5):
        return level
    # After a hole, the last reading before it; only failing that, the first of the dose.
    earlier = history.between(episode.run_s, episode.start_s)
    if earlier.size and (level := history.level(earlier.time_s[-1] - 20, episode.start_s)):
        return level
    first_sd = history.noise.of_mean(float(bins.readings[0]), 0.0)
    return Level(float(bins.do_mg_l[0]), first_sd, episode.start_s)


def _holes_s(balance: Balance, dose: Dose) -> Floats:
    """Return how long each hole in the dose's readings lasted, with one that hides its start."""
    episode, history = dose.episode, balance.history
    time_s = history.between(episode.run_s, episode.end_s).time_s
    steps_s = np.diff(time_s)[time_s[1:] > episode.start_s]
    return steps_s[steps_s > 3 * history.step_s]


def _began_unseen(balance: Balance, dose: Dose, bins: Bins, rest: Level) -> bool:
    """Say whether DO was already down when the readings came back after a break."""
    episode, start = dose.episode, _start(balance, dose, bins)
    is_first = episode.start_s - episode.run_s < 3 * balance.history.step_s
    allowed = _SAME_BASELINE * (rest.value - float(bins.do_mg_l.min())) + 3 * start.sd
    return is_first and rest.value - start.value > allowed


def _heading_for(balance: Balance, dose: Dose, kla_per_h: float) -> Level | None:
    """Return where DO would have come to rest at the rate of the last minutes."""
    episode, history = dose.episode, balance.history
    from_s = max(episode.trough_s, episode.start_s, episode.end_s - max(300, 5 * history.step_s))
    bins = history.between(from_s, episode.end_s)
    if bins.size < 4 or bins.time_s[-1] - from_s < 60 or history.air.off(from_s, episode.end_s):
        return None
    decay = np.exp(-kla_per_h * (bins.time_s - from_s) / HOUR_S)
    weights = np.linalg.pinv(np.column_stack((np.ones(bins.size), decay)))[0]
    # The weights count as this many readings would in a plain mean.
    readings = 1 / float(weights**2 @ (1 / bins.readings))
    sd = history.noise.of_mean(readings, float(np.ptp(bins.time_s)) / 2)
    return Level(float(weights @ bins.levelled_mg_l), sd, float(bins.time_s[-1]))


def result(balance: Balance, dose: Dose) -> PendingRecord:
    """Return the `bod_st` result, dated at the dose."""
    episode, history = dose.episode, balance.history
    bins = history.between(episode.start_s, episode.end_s)
    lowest = float(bins.do_mg_l.min()) if bins.size else None
    conditions: dict[str, object] = dict.fromkeys(sorted(dose.flags), True) | {
        "oxygen_limited": lowest is not None and lowest < balance.settings.do_limiting_mg_l,
        "air_interrupted": history.air.off(episode.start_s, episode.end_s),
        "no_kla": not balance.calibration.has_kla,
        "no_readings": bins.size < 2,
        "no_baseline": not (episode.before or episode.after),
        "few_readings": (_holes_s(balance, dose) > _LONGEST_HOLE_S).any(),
        "volume_unknown": not dose.dilution,
    }
    fields = blank_result() | {
        "dose_source": "do" if episode.dose_l is None else "dose_l",
        "dose_l": episode.dose_l,
        "volume_l": dose.volume_l,
        "duration_s": episode.end_s - episode.start_s,
        "do_min_mg_l": lowest,
    }
    if any(conditions[flag] for flag in ("no_kla", "no_readings", "no_baseline")):
        return PendingRecord("result", episode.start_s, fields | FLAGS.verdict(conditions))

    constants, kla_before = _constants(balance, dose, float(bins.time_s[bins.do_mg_l.argmin()]))
    conditions |= constants.conditions() | dict.fromkeys(dose.flags, True)
    conditions["kla_changed"] = kla_before
    respirogram = Respirogram(balance, dose)
    later = conditions["second_rise"] = respirogram.share_after_second_rise()
    if conditions["air_interrupted"] and constants.aeration.s_star_source != "interruption":
        conditions["no_baseline"] = True
    else:
        has_stepped = _has_stepped(balance, dose, constants.aeration, kla_before)
        bod, sd = _oxygen_used(balance, dose, bins, constants.aeration, has_stepped)
        left, left_sd = _tail_left(episode.tail, constants.aeration)
        # A dose that has come to rest is incomplete only if its tail is beyond doubt.
        is_tail_likely = episode.ending != "steady" or left > 2 * left_sd
        if is_tail_likely and left > max(_MOST_TAIL_LEFT * bod, _LEAST_RESPONSE_MG_L):
            conditions["incomplete"] = True
        if left_sd > max(_DOUBTFUL_TAIL * bod, _LEAST_RESPONSE_MG_L):
            conditions["baseline_shifted"] = True
        inherited_sd = _tail_left(episode.inherited_tail, constants.aeration)[1]
        if inherited_sd > max(_MOST_TAIL_LEFT * bod, _LEAST_RESPONSE_MG_L):
            conditions["overlapped"] = True
        # What followed a second rise may belong to another dose.
        fields |= _demand(balance, dose, bod, math.hypot(sd, left_sd, bod * later / 2), constants)
        conditions["no_response"] = bod < _LEAST_RESPONSE_MG_L and "incomplete" not in dose.flags
    verdict = FLAGS.verdict(conditions)
    fields |= respirogram.fields() | constants.fields(verdict["quality"])
    fields |= {"kla_before_per_h": kla_before, **history.sensor.fields()}
    return PendingRecord("result", episode.start_s, fields | verdict)


def blank_result() -> dict[str, Any]:
    """Return the fields that every result has, without values."""
    figures = [
        f"{stem}_{ending}"
        for stem in ("bod_st", "bod_st_sample")
        for ending in ("mg_l", "sd", "total_sd")
    ]
    shape = ["peak_r_exo_mg_l_h", "peak_r_exo_sd", "time_to_endogenous_s"]
    return {"assay": "bod_st", **dict.fromkeys(figures + shape)}


def _constants(balance: Balance, dose: Dose, deepest_s: float) -> tuple[Constants, float | None]:
    """Return the constants for a dose, and the kLa from before it if a new one disagrees."""
    episode, old = dose.episode, dose.doubted
    constants = balance.constants(episode, deepest_s)
    new = constants.aeration
    if old is None or old.measured_s == new.measured_s:
        at_end = balance.constants(episode, episode.end_s)
        has_fallen = at_end.drift.moved_share > KLA_MOVE and dose.has_moved
        if has_fallen:
            dose.flags.add("kla_suspect")
        if has_fallen or "baseline_shifted" in dose.flags:
            # A baseline that has moved by the end casts doubt on kLa for the whole dose.
            at_start = balance.constants(episode, episode.start_s)
            step = max(at_end.drift.moved_share - at_start.drift.moved_share, 0.0)
            constants = constants._replace(kla_share_sd=max(at_end.kla_share_sd, step / 3**0.5))
        return _with_earlier_doubt(balance, dose, constants), None
    # The interruption has explained the move. kLa lay somewhere between its two measurements.
    change = abs(old.kla_per_h / new.kla_per_h - 1)
    share_sd = math.hypot(change / 3**0.5, balance.settings.dose_kla_sd_pct / 100)
    drift = constants.drift._replace(moved_share=0.0)
    has_changed = change > max(_KLA_CHANGE, 3 * math.hypot(old.kla_sd, new.kla_sd) / new.kla_per_h)
    constants = constants._replace(drift=drift, kla_share_sd=share_sd)
    return constants, old.kla_per_h if has_changed else None


def _with_earlier_doubt(balance: Balance, dose: Dose, constants: Constants) -> Constants:
    """Carry the doubt that an earlier dose cast on kLa over to this one, until it is measured.

    A drift of the baseline may since have hidden the step that showed a loss of kLa.
    """
    for earlier in balance.doses:
        start_s, end_s = earlier.episode.start_s, earlier.episode.end_s
        is_since_measured = constants.aeration.measured_s < start_s < dose.episode.start_s
        if is_since_measured and "kla_suspect" in earlier.flags:
            dose.flags.add("kla_suspect")
            share_sd = balance.constants(earlier.episode, end_s).kla_share_sd
            constants = constants._replace(kla_share_sd=max(constants.kla_share_sd, share_sd))
    return constants


def _has_stepped(
    balance: Balance, dose: Dose, aeration: Aeration, kla_before: float | None
) -> bool:
    """Say whether kLa changed within this dose. It is then taken to have done so at its start.

    That is so if the baseline has made most of the move that the change of kLa calls for.
    """
    before, after = balance.diluted_baseline(dose, aeration), dose.episode.after
    if kla_before is None or before is None or after is None or not aeration.r_endo_mg_l_h:
        return False
    called_for = aeration.r_endo_mg_l_h * (1 / aeration.kla_per_h - 1 / kla_before)
    return (balance.history.carried(before, after.time_s) - after.value) / called_for > 0.5


def _demand(
    balance: Balance, dose: Dose, bod: float, sd: float, constants: Constants
) -> dict[str, Any]:
    """Return BODst in the vessel and in the sample, with their uncertainties."""
    budget = Budget(
        fit=sd,
        probe_span=constants.aeration.span_sd * bod,
        kla=constants.kla_share_sd * bod,
        bubbles=BUBBLE_COVER_SD * bod,
    )
    fields = {
        "bod_st_mg_l": bod,
        "bod_st_sd": sd,
        "bod_st_total_sd": budget.total_sd,
        "limited_by": budget.limited_by,
    }
    if share := dose.dilution:
        total_sd = math.hypot(budget.total_sd, bod * balance.settings.volume_sd_pct / 100)
        fields["bod_st_sample_mg_l"] = bod / share
        fields |= {"bod_st_sample_sd": sd / share, "bod_st_sample_total_sd": total_sd / share}
    return fields


def _tail_left(tail: SlowTail | None, aeration: Aeration) -> tuple[float, float]:
    """Return the oxygen that will be transferred after a dose's end, and its uncertainty."""
    per_s = aeration.kla_per_h / HOUR_S
    return (per_s * tail.area_left, per_s * tail.area_left_sd) if tail else (0.0, 0.0)


def _oxygen_used(
    balance: Balance, dose: Dose, bins: Bins, aeration: Aeration, has_stepped: bool
) -> tuple[float, float]:
    """Return the integral of r_exo, straight from the balance so that no smoothing enters."""
    episode, history, kla = dose.episode, balance.history, aeration.kla_per_h
    last = balance.baseline(episode, episode.end_s, aeration)
    first = balance.baseline(episode, episode.start_s, aeration)
    assert first is not None
    assert last is not None
    # DO and the baselines are all brought to the temperature and air pressure of the end.
    levelling = float(bins.shift_mg_l[-1] - bins.shift_mg_l[0])
    first = last if has_stepped else first._replace(value=first.value + levelling)
    start = _start(balance, dose, bins)._replace(time_s=episode.start_s)
    if episode.before:
        rested, early_s = (
            history.carried(episode.before, episode.start_s),
            balance.onset(dose).early_s,
        )
        if abs(start.value - rested) < 3 * start.sd:
            start = Level(rested, 0.0, episode.start_s)
        elif early_s and start.value < rested and "overlapped" not in dose.flags:
            # DO had begun to fall by the row that logs the dose.
            start = Level(rested, 0.0, episode.start_s - early_s / 2)
            bins = history.between(start.time_s, episode.end_s)
    time_s = np.r_[start.time_s, bins.time_s]
    probe = np.r_[start.value + levelling, bins.levelled_mg_l]
    dip = np.interp(time_s, time_s[[0, -1]], (first.value, last.value)) - probe

    hours, bubbles = np.diff(time_s) / HOUR_S, history.air.bubble_share(time_s, aeration.bubbles)
    # The liquid is ahead of the probe by the sensor's delay times its slope.
    delay_s = aeration.response.mean_delay_s
    areas = (dip[1:] + dip[:-1]) / 2 * hours + delay_s / HOUR_S * np.diff(dip)
    surface = aeration.surface_kla_per_h
    transferred = float((surface + (kla - surface) * bubbles) @ areas)
    airless_h = float((1 - bubbles) @ hours)
    deficit = (aeration.s_star_mg_l or first.value) - first.value
    endogenous = (kla - surface) * deficit * airless_h

    if episode.tail:
        # The tail is followed to its end, where DO is back on the baseline.
        transferred += _tail_left(episode.tail, aeration)[0]
        end_dip = end_sd = 0.0
    else:
        recent = slice(-max(2, int(40 / history.step_s)), None)
        end_dip = fit_line(time_s[recent], dip[recent]).at(time_s[-1] + delay_s)
        end_sd = 2 * history.noise.of_mean(float(bins.readings[recent].sum()), 40.0)
    mixing_mg_l, mixing_sd = balance.mixing_step(dose, aeration)
    inherited, inherited_sd = _tail_left(episode.inherited_tail, aeration)
    # The dip that an earlier dose had left is a part of its tail.
    start_dip = 0.0 if episode.inherited_tail else float(dip[0])
    released = end_dip - start_dip + mixing_mg_l

    reach = kla * float(hours.sum())
    # Within a hole the rate may have leapt by its whole range, and bent DO off the straight line.
    hole_constants = kla * _holes_s(balance, dose) / HOUR_S
    unseen = history.air.unseen_switches(episode.start_s, episode.end_s)
    unseen_h = sum(to_s - from_s for from_s, to_s in unseen) / HOUR_S
    noise = history.noise._replace(resolution_mg_l=0.0)
    sd = math.hypot(
        *(float(np.ptp(probe)) * hole_constants**2 / 8),
        kla * (deficit + float(dip.max())) * unseen_h / 2,
        transferred * aeration.kla_sd / kla,
        # The liquid added may have changed the transfer, which kLa follows only with `vessel_l`.
        transferred * dose.dilution / 2 * (episode.vessel_l is None),
        reach * first.sd / 2,
        reach * last.sd / 2,
        # Nothing says when, within the dose, the baseline moved.
        reach * (last.value - first.value) / 4,
        reach * noise.of_mean(float(bins.readings.sum()), float(np.ptp(time_s))),
        (aeration.r_endo_sd or 0) * airless_h,
        start.sd,
        end_sd,
        mixing_sd,
        inherited_sd,
    )
    return transferred - inherited - endogenous + released, sd
