"""kLa, the endogenous rate and the sensor's response, from one interruption of the air.

The whole curve is fitted first. If there is a sign that the sludge settles away from the probe, it
is fitted again with that. If the readings follow neither fit, the textbook method stands in: a line
through the start of the fall, and an exponential through the recovery.
"""

import math
from typing import NamedTuple

import numpy as np

from respd.base.records import FittedCurve
from respd.base.samples import Floats
from respd.numerics.line import fit_line
from respd.numerics.reaeration import fit_reaeration
from respd.numerics.sensor_response import Response
from respd.physics.units import HOUR_S
from respd.principles.common.rig import UNKNOWN_SURFACE_SD_PER_H, Rig
from respd.principles.lfs import interruption_model as model
from respd.principles.lfs.air import Bubbles, Stretch
from respd.principles.lfs.history import Bins, History, Level
from respd.principles.lfs.interruption_model import Fit, InterruptionModel, Known, Prior
from respd.principles.lfs.settings import LfsSettings

# The constants of this file are judgement.
# The rival priors of an unknown surface kLa, per hour: a sealed, an open and a frothing vessel.
_UNKNOWN_SURFACE = (Prior(0.0, 0.02, 0.75), Prior(0.3, 0.5, 0.23), Prior(2.0, 2.0, 0.02))
# A usual half-saturation constant for oxygen, which is also its own uncertainty.
_OXYGEN_HALF_SATURATION_MG_L = 0.3
# Bubbles that build up gradually pass for about this much probe lag.
_BUBBLE_LAG_SD = 1.0
_MOST_KLA_SD = 0.25
# A curve fails if it misses the readings by more than both this many times their scatter and this
# share of the fall. A lesser misfit only widens the uncertainties.
_MISFIT_SDS, _MOST_MISFIT = 2.5, 0.012
# Settling shows most within this time of the air's return, when the vessel is mixed again.
_MIXING_S = 120.0
# Settling is tried if the fall bends this much more than a known surface explains, per hour, and
# believed if it makes the readings this many times as probable and hides this share of the fall.
_SETTLING_BEND_PER_H, _SETTLING_ODDS, _LEAST_SPARED = 0.4, 100.0, 0.04
# Settled sludge may run short of oxygen, so this share of the correction for it stays uncertain.
_SETTLING_SD = 0.25
# DO must recover to within this of where it was over this time before the air went off.
_OTHER_LEVEL_MG_L, _START_S = 0.15, 10.0
# A shallow fall is too brief if it lasts less than this.
_BRIEF_S = 180.0
# The time that the bubbles and the probe are given after a switch, in the textbook method.
_SETTLE_S = 60.0
_PLAIN_KLA_SD = 0.03


class UnusableError(Exception):
    """The curve gives no kLa. The message says why."""


class Interruption(NamedTuple):
    """What one interruption measured, each value with its standard uncertainty."""

    kla_per_h: float
    kla_sd: float
    r_endo_mg_l_h: float
    r_endo_sd: float
    # The resting DO in the middle of the fall, to which r_endo belongs, and at the end.
    rest: Level
    baseline: Level
    surface_kla_per_h: float
    # How well the fall could show that, if it was not known.
    surface_sd_per_h: float
    # The mean distance of DO from S* during the fall, on which the surface acted.
    mean_deficit_mg_l: float
    # This is None if the textbook method had to stand in.
    sensor: "MeasuredSensor | None"
    curve: FittedCurve
    # Whether the fit allowed for sludge that settled.
    has_settled: bool = False


class MeasuredSensor(NamedTuple):
    """The response of the sensor, with the uncertainties of its lag and its whole delay."""

    response: Response
    lag_sd: float
    delay_sd: float
    bubbles: Bubbles


def checked_response(rig: Rig) -> Response | None:
    """Return the sensor's response as `rig_check` found it, if it did."""
    found = rig.status.findings
    stages = (found.lag_s, found.second_lag_s, found.dead_time_s, found.damping_s)
    if found.lag_s is None or found.lag_s.value <= 0:
        return None
    return Response(*(max(stage.value, 0.0) if stage else 0.0 for stage in stages))


def fit_interruption(
    history: History, from_s: float, to_s: float, rig: Rig, known_lag_s: float | None
) -> Interruption:
    """Fit kLa and the endogenous rate to one interruption of the air, or raise `UnusableError`.

    The fit covers the rest before it, the fall and the recovery. The history learns the wander of
    the readings from the residuals.
    """
    bins, off = history.between(from_s, to_s), history.air.off(from_s, to_s)
    if not off or bins.size < 12 or (bins.time_s > off[-1][1]).sum() < 5:
        raise UnusableError("too few readings followed the return of the air")
    falling = history.between(*off[0])
    if falling.size < 2:
        raise UnusableError("there were too few readings while the air was off")
    oxygen_bend = _oxygen_bend(falling)
    known = _known(rig, known_lag_s, oxygen_bend)
    curves = [InterruptionModel(history, bins, np.ravel(off), known)]
    fits = [mixed := curves[0].fit()]
    is_bent = mixed.mean[model.BEND] - known.bends[0].mean > _SETTLING_BEND_PER_H
    if rig.sludge_settles or is_bent or not _follows(history, bins, mixed.residuals_mg_l, off):
        # The widest bend is left out, since it cannot be told from settling.
        known = known._replace(bends=known.bends[:-1], missed_sd=abs(float(mixed.mean[model.FALL])))
        curves.append(InterruptionModel(history, bins, np.ravel(off), known))
        fits.append(curves[1].fit())
    if rig.sludge_settles:
        # The rig check has shown it, so the readings need not.
        del curves[0], fits[0]
    fit = _believed(bins, *fits)
    if _follows(history, bins, fit.residuals_mg_l, off):
        history.learn_wander(bins.time_s, fit.residuals_mg_l)
        if history.noise.wander_sd:
            fit = _believed(bins, *(curve.fit() for curve in curves))
        found = _from_fit(fit, curves[0].middle_s, bins, rig, oxygen_bend)
    else:
        found = _textbook(history, bins, off, rig)
    is_precise = found.kla_sd < _MOST_KLA_SD * found.kla_per_h
    if not (is_precise and found.r_endo_mg_l_h > 3 * found.r_endo_sd):
        raise UnusableError("DO fell or recovered too little")
    return found


def require_full_fall(history: History, off: list[Stretch], settings: LfsSettings) -> None:
    """Raise `UnusableError` if the air came back long before any of the limits was reached.

    That is so in a test of a doubtful probe, which must not replace a full measurement.
    """
    bins = history.between(off[0][0], off[-1][1] + _SETTLE_S) if off else None
    if bins is None or not bins.size:
        return
    room_mg_l = min(settings.interruption_drop_mg_l, bins.do_mg_l[0] - settings.do_floor_mg_l)
    is_brief = off[-1][1] - off[0][0] < min(_BRIEF_S, settings.max_interruption_s / 2)
    if is_brief and np.ptp(bins.do_mg_l) < room_mg_l / 2:
        raise UnusableError("the air was off too briefly to improve on the last measurement")


def require_one_level(history: History, fit: Interruption, off_s: float, before: Level) -> None:
    """Raise `UnusableError` unless DO recovered to about the level from which it fell.

    A probe that is out of the water reads above the resting DO, which was `before`. DO may still
    have been rising towards that when the air went off.
    """
    if (start := history.level(off_s - 2 * history.step_s - _START_S, off_s)) is None:
        return
    start_mg_l, rest_mg_l = (
        history.carried(level, fit.baseline.time_s) for level in (start, before)
    )
    allowed = _OTHER_LEVEL_MG_L + 3 * start.sd
    if not start_mg_l - allowed < fit.baseline.value < max(start_mg_l, rest_mg_l) + allowed:
        raise UnusableError("DO recovered to another level than it fell from; was the probe moved?")


def _believed(bins: Bins, first: Fit, settled: Fit | None = None) -> Fit:
    """Return the fit with settling if the readings plainly call for it, and otherwise the first."""
    if settled is None or settled.spared_mg_l < _LEAST_SPARED * np.ptp(bins.do_mg_l):
        return first
    is_likelier = settled.log_evidence - first.log_evidence > math.log(_SETTLING_ODDS)
    return settled if is_likelier else first


def _oxygen_bend(falling: Bins) -> float:
    """Return the slope of a usual Monod term by DO, which bends the fall as a surface kLa does."""
    rate = -fit_line(falling.time_s, falling.do_mg_l).slope * HOUR_S
    do_mg_l, half = max(float(falling.do_mg_l.mean()), 1.0), _OXYGEN_HALF_SATURATION_MG_L
    return max(rate, 0.0) * half / (do_mg_l * (half + do_mg_l))


def _known(rig: Rig, known_lag_s: float | None, oxygen_bend: float) -> Known:
    bends, usual = list(_UNKNOWN_SURFACE), 1
    if rig.surface_is_known:
        surface, usual = rig.surface_kla_per_h, 2
        bends = [
            Prior(surface.value, surface.sd, 0.4),
            Prior(surface.value + oxygen_bend, math.hypot(surface.sd, oxygen_bend), 0.58),
            Prior(surface.value + 1.0, 2.0, 0.02),
        ]
    if known_lag_s:
        return Known(bends, usual, Prior(math.log(known_lag_s), 1e-3))
    found = rig.status.findings
    if (response := checked_response(rig)) is None or found.lag_s is None:
        return Known(bends, usual, None)
    # A probe slows as it fouls, so a lag that was checked earlier is not taken as exact.
    log_lag = Prior(math.log(response.lag_s), math.hypot(found.lag_s.sd / response.lag_s, 0.2))
    return Known(
        bends, usual, log_lag, response, found.dead_time_s.sd if found.dead_time_s else 0.0
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _allowed_misfit(history: History, bins: Bins) -> float:
    scatter = history.noise.of_mean(history.readings_per_bin, 0.0)
    if not history.knows_wander:
        scatter = max(scatter, history.roughness_mg_l() or 0.0)
    return max(_MISFIT_SDS * scatter, _MOST_MISFIT * float(np.ptp(bins.do_mg_l)))


def _follows(history: History, bins: Bins, residuals: Floats, off: list[Stretch]) -> bool:
    """Say whether the curve follows the readings: as a whole, in the fall, and as the air returns.

    The parts are allowed what the calm stretches show, which may be wander that is not known yet.
    """
    allowed, on_s = _allowed_misfit(history, bins), off[-1][1]
    is_active = (bins.time_s > off[0][0]) & (bins.time_s < on_s + _MIXING_S)
    is_mixing = is_active & (bins.time_s > on_s - _MIXING_S)
    parts = [residuals[part] for part in (is_active, is_mixing) if part.any()]
    calm = _rms(residuals[~is_active]) if not is_active.all() else 0.0
    return calm < 2 * allowed and max(map(_rms, parts)) < max(allowed, _MISFIT_SDS * calm)


def _from_fit(fit: Fit, middle_s: float, bins: Bins, rig: Rig, oxygen_bend: float) -> Interruption:
    mean, cov = fit.mean, fit.cov
    recovery, fall = math.exp(min(mean[model.LOG_RECOVERY], 8)), float(mean[model.FALL])
    bend = max(float(mean[model.BEND]), 0.0)
    mean_deficit = fall / recovery + float(np.ptp(bins.do_mg_l)) / 2
    surface = rig.surface_kla_per_h.value if rig.surface_is_known else max(bend - oxygen_bend, 0.0)
    # What lower DO takes off the uptake also speeds up the recovery, and is no transfer.
    kla = recovery - min(max(bend - surface, 0.0), oxygen_bend)
    if kla < 2 * surface or kla <= 0:
        raise UnusableError("the air added too little to the transfer through the surface")
    gain = kla / (kla - surface)

    def sd_of(slopes: dict[int, float]) -> float:
        places, sizes = list(slopes), np.array(list(slopes.values()))
        return math.sqrt(max(sizes @ cov[np.ix_(places, places)] @ sizes, 0.0))

    def resting_do(time_s: float) -> Level:
        # DO trails a drifting level by the time constant of the recovery.
        hours = (time_s - middle_s) / HOUR_S - 1 / recovery
        value = float(mean[model.LEVEL] + hours * mean[model.DRIFT])
        return Level(value, sd_of({model.LEVEL: 1.0, model.DRIFT: hours}), time_s)

    hidden = fall * fit.spared_mg_l / float(np.ptp(bins.do_mg_l))
    fall_variance = cov[model.FALL, model.FALL]
    if not rig.surface_is_known:
        # What an unknown surface adds is counted once, in the total uncertainty.
        fall_variance -= cov[model.FALL, model.BEND] ** 2 / cov[model.BEND, model.BEND]
    sensor = MeasuredSensor(
        fit.response,
        math.hypot(fit.lag_sd, _BUBBLE_LAG_SD),
        math.hypot(fit.delay_sd, _BUBBLE_LAG_SD),
        fit.bubbles,
    )
    return Interruption(
        kla,
        sd_of({model.LOG_RECOVERY: recovery}),
        fall * gain,
        math.hypot(gain * math.sqrt(abs(fall_variance)), _SETTLING_SD * hidden),
        resting_do(middle_s),
        resting_do(float(bins.time_s[-1])),
        surface,
        min(fit.bend_sd, UNKNOWN_SURFACE_SD_PER_H),
        mean_deficit,
        sensor,
        FittedCurve(bins.time_s.copy(), bins.do_mg_l.copy(), bins.do_mg_l - fit.residuals_mg_l),
        fit.spared_mg_l > 0,
    )


def _textbook(history: History, bins: Bins, off: list[Stretch], rig: Rig) -> Interruption:
    """Fit an interruption by the textbook method: the fall and the recovery separately.

    The time just after each switch is left out.
    """
    unsteady = UnusableError("DO did not follow the curve of a steady rate")
    off_s, on_s = off[0]
    from_s = off_s + min(_SETTLE_S / 2, (on_s - off_s) / 4)
    falling = history.between(from_s, on_s)
    rising = history.between(off[-1][1] + _SETTLE_S, bins.time_s[-1])
    recovery = fit_reaeration(rising.time_s, rising.levelled_mg_l)
    if falling.size < 6 or recovery is None or recovery.time_constants < 2:
        raise unsteady
    third = max(falling.size // 3, 3)
    early = fit_line(falling.time_s[:third], falling.do_mg_l[:third])
    late = fit_line(falling.time_s[third:], falling.do_mg_l[third:])
    # Settling and oxygen limitation can only slow the fall. One that quickens had substrate.
    if late.slope < 1.2 * early.slope or recovery.residual_mg_l > _allowed_misfit(history, bins):
        raise unsteady
    kla, surface = recovery.kla_per_h, rig.surface_kla_per_h
    fall = -early.slope * HOUR_S
    deficit = fall / kla + recovery.c_inf_mg_l - early.mean_y
    slowing = abs(early.slope - late.slope) * HOUR_S
    baseline = Level(recovery.c_inf_mg_l, recovery.c_inf_sd, float(bins.time_s[-1]))
    fitted = np.full(bins.size, np.nan)
    fall_s, rise_s = falling.time_s[:third], rising.time_s
    fitted[bins.time_s.searchsorted(fall_s)] = early.mean_y + early.slope * (fall_s - early.mean_x)
    left = (recovery.c_inf_mg_l - recovery.c_0_mg_l) * np.exp(kla * (rise_s[0] - rise_s) / HOUR_S)
    fitted[-rising.size :] = recovery.c_inf_mg_l - left + rising.do_mg_l - rising.levelled_mg_l
    return Interruption(
        kla,
        math.hypot(recovery.kla_sd, _PLAIN_KLA_SD * kla),
        fall + surface.value * deficit,
        math.hypot(early.slope_sd(early.noise) * HOUR_S, min(slowing / 2, fall / 4)),
        baseline._replace(value=history.carried(baseline, from_s), time_s=from_s),
        baseline,
        surface.value,
        UNKNOWN_SURFACE_SD_PER_H,
        deficit,
        None,
        FittedCurve(bins.time_s.copy(), bins.do_mg_l.copy(), fitted),
    )
