"""Makes one rate record from a stretch of samples and what is known of the aeration.

The rate is the slope of a line through the oxygen that the balance says has been respired.
"""

import math

import numpy as np

from respd.base.records import PendingRecord
from respd.base.samples import Floats
from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.common.derived import derived_rates, rate_totals
from respd.principles.common.rig import UNKNOWN_SURFACE_SD_PER_H
from respd.principles.common.uncertainty import Budget
from respd.principles.lff.balance import (
    BEND,
    COVER,
    EXPONENT,
    KLA,
    PROBE_LAG,
    SATURATION,
    probe_response,
    respired,
    timing_variances,
    transfer,
    value,
)
from respd.principles.lff.fields import FLAGS
from respd.principles.lff.history import FEWEST_READINGS, History, Stretch

# All of these are judgement.
_IMPRECISE_SHARE = 0.05
_ASSUMED_DO_IN_SD_MG_L = 1.0
# The depth of the laboratory vessels for which `UNKNOWN_SURFACE_SD_PER_H` holds. A deeper tank has
# less surface for its volume.
_LAB_DEPTH_M = 0.2
# Bubbles that leave the probe when the air stops pass for a quicker probe and a higher rate, by
# about the missing lag over the length of the stop. The readings cannot tell the two apart, so a
# lag below `probe_tau_s` counts as uncertainty: half of its effect on a stop of three minutes.
_BUBBLES_SD_PER_S = 0.5 / 180
_SUSPECT_LAG_SHARE = 0.6
# What the correction for a cover leaves of the rate's error, per unit of cover, on simulated tanks.
_COVER_SD = 0.6
_HEAVY_COVER = 0.07
# The residuals' terms up to this power are the rate's own change, not the probe's noise.
_RATE_DEGREE = 3


def refusal(time_s: float, *flags: str) -> PendingRecord:
    """Return a record that says why there is no rate."""
    fields = dict.fromkeys(["r_o2_mg_l_h", "r_o2_sd", "r_o2_total_sd", "limited_by"])
    return PendingRecord("rate", time_s, {**fields, **FLAGS.verdict(flags)})


def rate(
    stretch: Stretch,
    from_s: float,
    belief: Gaussian,
    reference_air: float | None,
    flags: list[str],
    history: History,
) -> PendingRecord:
    """Return the rate record for the part of a stretch from `from_s` on.

    What lies before only lets the lags settle. Without an air meter there is no `reference_air`.
    """
    settings, parameters, inside = history.settings, belief.mean, stretch.time_s >= from_s
    used = stretch.read & inside
    if used.sum() < FEWEST_READINGS:
        return refusal((from_s + stretch.time_s[-1]) / 2, "too_few_points")
    middle_s = float(stretch.time_s[used].mean())
    hours = (stretch.time_s[used] - middle_s) / HOUR_S
    slope = hours / (hours @ hours)
    total, jacobian = respired(stretch, parameters, reference_air or 1.0)
    r_o2 = float(slope @ total[used])
    errors = total[used] - total[used].mean() - r_o2 * hours
    noise_mg_l = _noise_mg_l(history, stretch.time_s[used], errors)
    weights = np.interp(stretch.time_s[:-1], stretch.time_s[used], slope.cumsum(), left=0)
    timing = weights**2 @ timing_variances(stretch, parameters, reference_air or 1.0)
    flush = float(stretch.flushes_per_h[inside].mean())
    fitted = {
        "fit": math.sqrt(noise_mg_l**2 * (slope @ slope) + timing),
        "kla": belief.along(slope @ jacobian[used])[1],
        "model": _ASSUMED_DO_IN_SD_MG_L * flush * ("do_in_assumed" in stretch.flags),
    }
    sd, do_mg_l = math.hypot(*fitted.values()), float(stretch.do_mg_l[inside].mean())

    flags = [*flags, *stretch.flags]
    if r_o2 < -3 * sd:
        return refusal(middle_s, "negative_rate", *flags)
    if sd > _IMPRECISE_SHARE * r_o2:
        flags.append("imprecise")
    if do_mg_l < settings.do_limiting_mg_l:
        flags.append("oxygen_limited")
    missing_lag_s = max(settings.probe_tau_s - value(parameters, PROBE_LAG), 0.0)
    is_heavily_covered = parameters[COVER] > _HEAVY_COVER
    if is_heavily_covered or missing_lag_s > _SUSPECT_LAG_SHARE * settings.probe_tau_s:
        flags.append("bubbles_suspected")
    aeration = _aeration_fields(stretch, stretch.air[inside[1:]], belief, reference_air)
    deficit_mg_l = aeration["s_star_mg_l"] - do_mg_l
    carried = flush * (float(stretch.do_in_mg_l[inside].mean()) - do_mg_l)
    span_sd, surface_sd = history.rig.span_sd, _surface_sd_per_h(history)
    # kLa is learned from the same readings, so an error of span scales the whole rate.
    budget = Budget(
        **fitted,
        probe_span=r_o2 * span_sd,
        bubbles=r_o2 * math.hypot(missing_lag_s * _BUBBLES_SD_PER_S, parameters[COVER] * _COVER_SD),
        surface_transfer=surface_sd * deficit_mg_l,
        flow=carried * math.hypot(settings.flow_sd_pct, settings.volume_sd_pct) / 100,
    )
    s_star_span_sd = span_sd * aeration["s_star_mg_l"]
    kla_span_sd = aeration["kla_per_h"] * s_star_span_sd / max(deficit_mg_l, 1.0)
    fields = {
        "r_o2_mg_l_h": r_o2,
        "r_o2_sd": sd,
        **aeration,
        "kla_total_sd": math.hypot(aeration["kla_sd"], kla_span_sd),
        "s_star_total_sd": math.hypot(aeration["s_star_sd"], s_star_span_sd),
        "do_mg_l": do_mg_l,
        **derived_rates(r_o2, sd, stretch.temperature_c, settings),
        **rate_totals(r_o2, budget, stretch.temperature_c, settings),
        **history.sensor.fields(),
        **FLAGS.verdict(flags),
    }
    return PendingRecord("rate", middle_s - probe_response(parameters).mean_delay_s, fields)


def _noise_mg_l(history: History, time_s: Floats, errors: Floats) -> float:
    """Return the white noise that would blur the line as much as these errors do."""
    span_s = float(np.ptp(time_s))
    scatter_mg_l = math.sqrt(errors @ errors / (len(errors) - 2))
    if time_s[0] > history.noise_learned_until_s:
        curve = np.polynomial.Polynomial.fit(time_s, errors, _RATE_DEGREE)
        history.sensor.learn_noise(time_s, errors - curve(time_s))
        history.noise_learned_until_s = float(time_s[-1])
    if not history.sensor.model.noise_readings:
        return scatter_mg_l
    known_mg_l = history.sensor.noise.equivalent_white_sd(span_s / len(time_s), span_s / 2)
    return max(scatter_mg_l, known_mg_l)


def _surface_sd_per_h(history: History) -> float:
    settings, rig = history.settings, history.rig
    if rig.surface_is_known or settings.surface_kla_sd_per_h is not None:
        return rig.surface_kla_per_h.sd
    depth_m = settings.depth_m or float(np.cbrt(settings.volume_l / 1000))
    return UNKNOWN_SURFACE_SD_PER_H * min(1.0, _LAB_DEPTH_M / depth_m)


def _aeration_fields(
    stretch: Stretch, air: Floats, belief: Gaussian, reference_air: float | None
) -> dict[str, float]:
    """Return kLa at the mean of `air`, its exponent there, S* and the probe's lag."""
    parameters, sds = belief.mean, np.sqrt(belief.cov.diagonal())
    relative = np.array([air.mean() / reference_air if reference_air else 1.0])
    slopes = np.zeros(len(parameters))
    slopes[[KLA, EXPONENT, BEND]] = transfer(parameters, relative)[:, 0]
    fields = {"kla_per_h": slopes[KLA], "kla_sd": belief.along(slopes)[1]}
    if reference_air:
        fields["air_flow_l_h"] = air.mean()
        slopes[:] = 0
        slopes[[EXPONENT, BEND]] = value(parameters, EXPONENT), np.log(relative.clip(0.2, 5))[0]
        fields["kla_exponent"] = slopes[EXPONENT] + slopes[BEND] * parameters[BEND]
        fields["kla_exponent_sd"] = belief.along(slopes)[1]
    fields |= {
        "s_star_mg_l": parameters[SATURATION] * stretch.saturation_mg_l,
        "s_star_sd": sds[SATURATION] * stretch.saturation_mg_l,
        "probe_tau_s": value(parameters, PROBE_LAG),
        "probe_tau_sd": sds[PROBE_LAG] * value(parameters, PROBE_LAG),
    }
    return {name: float(value) for name, value in fields.items()}
