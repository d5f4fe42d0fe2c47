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
from respd.principles.lfs.balance import BUBBLE_COVER_SD, Balance, Constants, Dose
from respd.principles.lfs.calibration import Aeration
from respd.principles.lfs.dose_ends import start_level
from respd.principles.lfs.dose_kla import constants_for, kla_has_stepped
from respd.principles.lfs.fields import FLAGS
from respd.principles.lfs.history import Bins, Level
from respd.principles.lfs.respirogram import Respirogram
from respd.principles.lfs.slow_tail import SlowTail

# The constants of this file are judgement.
_LEAST_RESPONSE_MG_L = 0.1
# A dose is incomplete if more than this share of it is still to come.
_MOST_TAIL_LEFT = 0.1
# If the tail is uncertain by this share of the dose, it may as well be a shift of the baseline.
_DOUBTFUL_TAIL = 0.25
# A result is flagged if its total uncertainty is over this share of it.
_IMPRECISE = 0.25
_LONGEST_HOLE_S = 60.0


def _holes_s(balance: Balance, dose: Dose) -> Floats:
    """Return how long each hole in the dose's readings lasted, with one that hides its start."""
    episode, history = dose.episode, balance.history
    time_s = history.between(episode.run_s, episode.end_s).time_s
    steps_s = np.diff(time_s)[time_s[1:] > episode.start_s]
    return steps_s[steps_s > 3 * history.step_s]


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

    constants, kla_before = constants_for(balance, dose, float(bins.time_s[bins.do_mg_l.argmin()]))
    conditions |= constants.conditions() | dict.fromkeys(dose.flags, True)
    conditions["kla_changed"] = kla_before
    respirogram = Respirogram(balance, dose)
    later = conditions["second_rise"] = respirogram.share_after_second_rise()
    if conditions["air_interrupted"] and constants.aeration.s_star_source != "interruption":
        conditions["no_baseline"] = True
    else:
        has_stepped = kla_has_stepped(balance, dose, constants.aeration, kla_before)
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
        demand = _demand(balance, dose, bod, math.hypot(sd, left_sd, bod * later / 2), constants)
        fields |= demand
        allowed_sd = max(_IMPRECISE * bod, _LEAST_RESPONSE_MG_L)
        conditions["bod_st_imprecise"] = demand["bod_st_total_sd"] > allowed_sd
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
    start = start_level(balance, dose, bins)._replace(time_s=episode.start_s)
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
