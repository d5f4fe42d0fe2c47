"""The heterotrophs in wastewater, from the exponential rise of its rate with no sludge added.

    r = r_0 exp((µ_H − b_H) t)
    X = r_0 / (µ_H (1 − Y_H) / Y_H + (1 − f_E) b_H)

The test follows Spanjers and Vanrolleghem (2016), section 3.4.5.3.
"""

import math

import numpy as np

from respd.assays.aerobic.experiment import AerobicAssay, Experiment
from respd.assays.aerobic.fields import B_H, S_B, Y_H
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.fractionation.settings import GrowthSettings
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.response import Values, empty_result, flags_where, is_inhibited, result
from respd.base.fields import Field, Fields
from respd.base.records import Emitted
from respd.numerics.shapes import fit_shapes
from respd.numerics.uncertain import Uncertain, measured
from respd.physics.units import HOUR_S

UNITS = Fields(
    Field(
        "x_oho_mg_l",
        "mg COD/L",
        "Heterotrophs",
        "The active heterotrophic biomass in the wastewater at the start.",
        sd="x_oho_sd",
    ).with_total(),
    Field(
        "mu_h_per_d",
        "1/d",
        "Growth rate",
        "The heterotrophs' highest specific growth rate.",
        sd="mu_h_sd",
    ),
    S_B.with_total(),
    Field(
        "r_start_mg_l_h",
        "mg/L/h",
        "Rate at the start",
        "The oxygen uptake rate at the start, from the fitted exponential.",
        sd="r_start_sd",
    ),
    Field(
        "net_growth_per_d",
        "1/d",
        "Net growth rate",
        "The slope of the logarithm of the rate, which is growth less decay.",
        sd="net_growth_sd",
    ),
    Y_H,
    B_H,
    flags=FLAGS,
)
# The constants below are our own, and are exercised by the benchmark `fractions`.
_LEAST_RATES = 6
# Towards the peak the substrate runs short, so the line takes this share of the time to it.
_UNLIMITED = 0.7
# Flags: the least factor by which the rate must grow, and the share by which its slope may change.
_LITTLE_GROWTH = 1.5
_CURVED = 0.2
# By about this share, substrate and oxygen hold growth below its highest rate.
_UNSATURATED = 0.03
# The ready COD is gone if the rate falls to this share of its peak.
_DROP = 0.7
# The relative uncertainty of the rate that is taken to go on beneath the peak.
_BACKWARD_RSD = 0.2


class Growth(AerobicAssay[GrowthSettings]):
    """Gives the biomass and its growth rate, from the last `sample` dose or the first rate on."""

    settings_type = GrowthSettings
    units = UNITS

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        settings, rates = self.settings, RateSeries.of(experiment.rates)
        starts = [a.time_s for a in experiment.additions if a.label == "sample"]
        if starts:
            rates = rates.between(starts[-1], math.inf)
        if not rates.is_total or len(rates.binned()[0]) < _LEAST_RATES:
            flag = "no_rates" if rates.is_total else "total_unknown"
            return [empty_result("growth", experiment, UNITS, flag)]
        start_s = starts[-1] if starts else float(experiment.rates[0]["time_s"])
        flags = [flag for addition in experiment.additions for flag in addition.flags]
        top = int(rates.smoothed().argmax())
        from_s = start_s + settings.skip_s
        rising = rates.between(from_s, from_s + _UNLIMITED * (rates.time_s[top] - from_s))
        line = _exponential(rising, start_s)
        if line is None or not line[1].exceeds():
            return [result("growth", start_s, UNITS, {}, ["no_growth", *flags])]
        r_start, per_h, is_curved = line
        r_start = (r_start * rates.scale).widened(rising.typical("r_endo_sd") or 0.0)
        y_h = measured(settings.y_h, settings.y_h_sd)
        b_h = measured(settings.b_h_per_d, settings.b_h_sd)
        mu_h = per_h * 24 + b_h
        values: Values = {
            "x_oho_mg_l": r_start * 24 / ((1 - y_h) / y_h * mu_h + b_h * (1 - settings.f_e)),
            "mu_h_per_d": mu_h.widened(_UNSATURATED * mu_h.value),
            "r_start_mg_l_h": r_start,
            "net_growth_per_d": per_h * 24,
            "y_h": settings.y_h,
            "b_h_per_d": settings.b_h_per_d,
        }
        if oxygen := _ready_oxygen(rates, top, start_s):
            values["s_b_mg_l"] = oxygen / (1 - y_h)
        flags += flags_where(
            little_growth=per_h.value * rising.span_s / HOUR_S < math.log(_LITTLE_GROWTH),
            not_exponential=is_curved,
            substrate_left=not oxygen,
            gap=rates.rows(0, top + 2).gaps(start_s).any(),
            nitrification_possible=not is_inhibited(experiment.additions, from_s + 600, settings),
        )
        return [result("growth", start_s, UNITS, values, flags + rising.inherited_flags())]


def _exponential(rates: RateSeries, start_s: float) -> tuple[Uncertain, Uncertain, bool] | None:
    """Fit ln r, and return the rate at the start, its growth per hour, and whether it bends."""
    time_s, rate, sd = rates.binned()
    clear = rate > 3 * sd
    if clear.sum() < _LEAST_RATES:
        return None
    hours, weights = (time_s[clear] - start_s) / HOUR_S, rate[clear] / np.median(sd)
    design = np.vander(hours, 3, increasing=True)[None] * weights[:, None]
    logs = np.log(rate[clear]) * weights
    log_start, slope = fit_shapes(design[..., :2], logs, 1.0).combine(np.eye(2))
    bent_start, bent_slope, bend = fit_shapes(design, logs, 1.0).combine(np.eye(3))
    # A bend is a lag or a shortage, and the tangent at the start is as good a guess as the line.
    shared_error = measured(0.0, 1.0)
    log_start += shared_error * (bent_start.value - log_start.value)
    slope += shared_error * (bent_slope.value - slope.value)
    change = 2 * abs(bend.value) * float(np.ptp(hours))
    is_curved = abs(bend.value) > 3 * bend.sd and change > _CURVED * abs(slope.value)
    return (log_start - log_start.value + 1) * math.exp(log_start.value), slope, is_curved


def _ready_oxygen(rates: RateSeries, top: int, start_s: float) -> Uncertain | None:
    """Return the oxygen that the readily biodegradable COD took, or None if no drop shows.

    This is the area up to the end of the drop, less hydrolysis and decay. Those are taken as
    proportional to the biomass, as the rising rate is.
    """
    smooth = rates.smoothed()
    soon = rates.time_s[top:] < rates.time_s[top] + max(rates.time_s[top] - start_s, HOUR_S) / 2
    after = smooth[top:][soon]
    if after.min() > _DROP * smooth[top]:
        return None
    # The drop is over where the rate lies furthest below the chord across it.
    times = rates.time_s[top:][soon]
    end = top + int((np.interp(times, times[[0, -1]], after[[0, -1]]) - after).argmax())
    if end == top or rates.time_s[-1] - rates.time_s[end] < max(600.0, 2 * rates.step_s):
        return None
    rest = rates.between(
        rates.time_s[end], rates.time_s[end] + max(600.0, 2 * rates.step_s)
    ).level()
    # The rig's error enters once, with the scale below.
    rest = rest.with_rig_share(None).widened(_BACKWARD_RSD * rest.value)
    rise = rates.rows(0, top + 1).area(start_s)
    fall = rates.rows(top, end + 1).area(float(rates.time_s[top]))
    fall_h = float(rates.time_s[end] - rates.time_s[top]) / HOUR_S
    return (rise * (1 - rest / float(smooth[top])) + fall - rest * fall_h) * rates.scale


ASSAY = Growth
