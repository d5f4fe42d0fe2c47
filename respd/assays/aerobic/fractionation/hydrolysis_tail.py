"""Splits the oxygen that a dose took into that of its first peak and that of its tail.

The method is respd's own. The peak ends at the knee: the first rate from which a hydrolysis curve
fits what follows. That curve is carried back beneath the peak, and a second one, fitted to the last
rates, is carried on beyond them.
"""

import math
from typing import NamedTuple

import numpy as np

from respd.assays.aerobic.fractionation.hydrolysis import SATURATIONS, hydrolysis
from respd.assays.aerobic.fractionation.sludge_model import BIOMASS_PER_OXYGEN
from respd.assays.aerobic.rate_series import RateSeries
from respd.base.samples import Floats
from respd.numerics.shapes import ShapeFit, fit_shapes
from respd.numerics.uncertain import Uncertain, measured
from respd.physics.units import HOUR_S

# The constants below are our own, and are exercised by the benchmarks `fractions` and `asm1`.
_LEAST_RATES = 5
# From the literature: the usual decay rate b_H per hour with its spread.
_DECAY_PER_H, _DECAY_SD_PER_H = 0.2 / 24, 0.15 / 24
# New biomass respires at once in ASM3, but in ASM1 only after its decay products have been
# hydrolysed, which takes about an hour. We take the middle.
_GROWTH_DELAY_H = 0.5
# Any other drift of the endogenous rate, as a share per hour.
_DRIFT_SD_PER_H = 0.03 / 24
# Exogenous rates have had a baseline taken off, whose decay may be left in. It is at least this.
_LEAST_ENDOGENOUS_MG_L_H = 5.0
# What errors in the baseline's shape may do to the total, as a share.
_BASELINE_RSD = 0.015
# An exogenous rate must be down to this share of its peak before the peak can be over.
_FALLEN = 0.7
# A tail may start this share of the peak above its fitted curve.
_SMOOTH = 0.004
# The tail is fitted from later than that, by this share of the second half of the peak's fall.
_FALL_MARGIN = 0.6
# How far hydrolysis may stray from its shapes, as shares of what is extrapolated.
_BACKWARD_RSD, _FORWARD_RSD = 0.1, 0.3
# The highest exogenous rates that are tried for Monod's law, as multiples of the peak, and the
# relative error of the ready COD that is found to be held in the tail.
_HIGHEST_RATES = np.geomspace(1.0, 5.0, 20)
_HELD_RSD = 0.3
# The number of hydrolysis times that are tried for each shape.
_SPANS = 40


class OxygenSplit(NamedTuple):
    """The oxygen that a dose took in the vessel, in all and in its first peak."""

    total_mg_l: Uncertain
    # The part of the total that was still to come when the rates ended.
    to_come_mg_l: Uncertain
    # `None` if no drop sets the peak apart from the tail.
    peak_mg_l: Uncertain | None
    peak_s: float | None


class _Baseline(NamedTuple):
    """The endogenous rate after a dose, which sinks as biomass decays and rises as it grows.

    Both changes are in proportion to the decay rate: r = level + b_H × change(t), with
    change = (1 − f_E) Y / (1 − Y) × oxygen used − level × t.
    """

    start_s: float
    level: Uncertain
    hours: Floats
    change: Floats

    @classmethod
    def under(cls, rates: RateSeries, start_s: float, level: Uncertain) -> "_Baseline":
        """Return the endogenous baseline under these rates, which is `level` at `start_s`."""
        hours = (rates.time_s - start_s) / HOUR_S
        used = np.cumsum((rates.rate - level.value) * np.diff(hours, prepend=0))
        grown = np.interp(hours - _GROWTH_DELAY_H, hours, used, left=0.0)
        change = BIOMASS_PER_OXYGEN * grown - level.value * hours
        return cls(start_s, level, np.r_[0, hours], np.r_[0, change])

    def columns(self, hours: Floats) -> Floats:
        """Return what the level, the decay rate and the drift each add at these times."""
        change = np.interp(hours, self.hours, self.change)
        return np.column_stack((np.ones(len(hours)), change, hours))

    def areas(self, to_h: float) -> Floats:
        """Return the area up to `to_h` under each of the baseline's `columns`."""
        within = self.hours <= to_h
        return np.array([to_h, np.trapezoid(self.change[within], self.hours[within]), to_h**2 / 2])


class _Tail(NamedTuple):
    """A fitted tail: the baseline, plus an amount times a rate of hydrolysis."""

    fit: ShapeFit
    baseline: _Baseline
    # For each order of hydrolysis, the times in which 80 % may go.
    spans_h: Floats
    # How far the first rate is above the curve, and its noise.
    excess: float
    noise: float

    def rates(self, hours: Floats) -> Floats:
        """Return the fitted curve at these times."""
        shape = _shapes(hours, self.spans_h)[1][self.fit.best]
        columns = np.column_stack((self.baseline.columns(hours), shape))
        return np.asarray(columns @ self.fit.coefficients[self.fit.best])

    def area(self, to_h: float, of_tail: float) -> Floats:
        """Return the coefficients' weights for the baseline's area plus `of_tail` of the tail's."""
        gone = _shapes(np.array([to_h]), self.spans_h)[0]
        return np.asarray(np.r_[self.baseline.areas(to_h), 0] + gone * (0, 0, 0, of_tail))

    def beyond(self, from_h: float) -> Floats:
        """Return the coefficients' weights for the tail's area after `from_h`."""
        return (1 - _shapes(np.array([from_h]), self.spans_h)[0]) * (0, 0, 0, 1)


def _shapes(hours: Floats, spans_h: Floats) -> tuple[Floats, Floats]:
    """Return the share hydrolysed and its rate per hour, with a row for each shape."""
    courses = [hydrolysis(hours / spans_h[:, None], half) for half in SATURATIONS]
    gone = np.concatenate([share for share, _ in courses])
    return gone, np.concatenate([rate / spans_h[:, None] for _, rate in courses])


def split_uptake(rates: RateSeries, start_s: float, base: Uncertain | None) -> OxygenSplit | None:
    """Split the oxygen used since `start_s`, or return None if the rates are too few.

    `base` is the endogenous rate at the start, if it is known.
    """
    late_s = start_s + (rates.time_s[-1] - start_s) / 3 if rates else start_s
    late = rates.between(late_s, math.inf)
    if len(late.binned()[0]) < _LEAST_RATES:
        return None
    floor = base or measured(late.last(late.span_s / 5).rate.mean(), late.level().sd)
    baseline = _Baseline.under(rates, start_s, floor)
    # Heights above the baseline are judged with the usual decay rate.
    smooth = rates.smoothed() - _DECAY_PER_H * baseline.change[1:]
    knee = _knee(rates, smooth, baseline)
    # The end alone is extrapolated, so that a shoulder before it does no harm.
    for from_s in (rates.time_s[knee or 0], _time_of_fall(rates, smooth, knee, floor.value)):
        if len((later := late.between(from_s, math.inf)).binned()[0]) >= _LEAST_RATES:
            late = later
    end_h = (float(rates.time_s[-1]) - start_s) / HOUR_S
    first_h = (float(late.time_s[0]) - start_s) / HOUR_S
    tail = _fit_tail(late, baseline, (first_h / 2, 2.5 * end_h), is_level_known=base is not None)
    under, to_come = tail.fit.combine(np.stack((tail.area(end_h, 0), tail.beyond(end_h)), axis=1))
    to_come = to_come.widened(_FORWARD_RSD * to_come.value)
    peak = rates.rows(0, (knee or 0) + 1)
    peak_area = peak.area(start_s)
    # The first area is shared, so that its error drops out of the tail's.
    area = peak_area + rates.rows(knee or 0).area(float(peak.time_s[-1]))
    total = (area - under + to_come) * rates.scale.widened(_BASELINE_RSD)
    if knee is None:
        return OxygenSplit(total, to_come, None, None)
    peak_s = float(peak.time_s[-1]) - start_s
    local = _tail_from(rates, knee, baseline)
    assert local is not None
    (beneath,) = local.fit.combine(local.area(peak_s / HOUR_S, 1)[:, None])
    beneath = beneath.widened(_BACKWARD_RSD * (beneath.value - floor.value * peak_s / HOUR_S))
    held = _held_in_tail(peak, local)
    return OxygenSplit(total, to_come, (peak_area - beneath + held) * rates.scale, peak_s)


def _held_in_tail(peak: RateSeries, tail: _Tail) -> Uncertain:
    """Return the oxygen demand of the ready COD that the extrapolated tail takes for its own.

    Sludge respires at an exogenous rate r only while it has some substrate left, whose oxygen
    demand is H(r) = K r / (R − r) by Monod's law. So a tail that starts at r_0 already holds H(r_0)
    of the sample's ready COD. The fall of the peak gives K and R: from any time on it, the area
    that remains above the tail is H(rate) − H(tail).
    """
    hours, floor = (peak.time_s - tail.baseline.start_s) / HOUR_S, tail.baseline.level.value
    rate = peak.rate - floor
    beneath = tail.rates(hours) - floor
    excess = rate - beneath
    remaining = np.r_[np.cumsum((np.diff(hours) * (excess[1:] + excess[:-1]) / 2)[::-1])[::-1], 0]
    top = int(rate.argmax())
    falling = (np.arange(len(rate)) > top) & (rate < _FALLEN * rate[top]) & (excess > 3 * peak.sd)
    first_rate = min(tail.rates(np.zeros(1))[0] - floor, _FALLEN * rate[top])
    if not falling.any() or first_rate <= 0:
        return Uncertain(0.0)
    # One row for each R that is tried, with K by least squares.
    highest = rate[top] * _HIGHEST_RATES[:, None]
    rate, beneath, remaining = rate[falling], beneath[falling], remaining[falling]
    per_k = rate / (highest - rate) - beneath / (highest - beneath)
    k = per_k @ remaining / (per_k**2).sum(axis=1)
    misfit = ((remaining - k[:, None] * per_k) ** 2).sum(axis=1)
    best = int(misfit.argmin()) if falling.sum() > 2 else len(k) // 4
    held = max(float(k[best] * first_rate / (highest[best, 0] - first_rate)), 0.0)
    return measured(held, _HELD_RSD * held)


def _time_of_fall(rates: RateSeries, smooth: Floats, knee: int | None, floor: float) -> float:
    """Return the time at which the tail was last above a third of its first height."""
    first = int(smooth.argmax()) if knee is None else knee
    rise = smooth[first] - floor
    if rise < 10 * rates.sd[first]:
        return -math.inf
    return float(rates.time_s[smooth - floor > rise / 3][-1])


def _knee(rates: RateSeries, smooth: Floats, baseline: _Baseline) -> int | None:
    """Return the index of the rate at which the peak gives way to the tail, or None."""
    start_s, floor, top = baseline.start_s, baseline.level, int(smooth.argmax())
    height = float(smooth[top]) - floor.value
    tried_s = 0.0
    for row in (top + np.flatnonzero(smooth[top:] - floor.value < _FALLEN * height)).tolist():
        if (elapsed_s := rates.time_s[row] - start_s) < 1.05 * tried_s:
            continue
        tried_s = elapsed_s
        if (tail := _tail_from(rates, row, baseline)) is None:
            return None
        starts_on_curve = abs(tail.excess) < max(_SMOOTH * height, tail.noise)
        fits_well = tail.fit.noise < 2 + _SMOOTH * height / tail.noise
        if starts_on_curve and fits_well:
            beneath = tail.rates((rates.time_s[top : top + 1] - start_s) / HOUR_S)[0]
            stands_out = smooth[top] - beneath > max(0.2 * height, 4 * rates.sd[top])
            if not stands_out:
                return None
            later = _end_of_fall(rates, smooth, row)
            return later if _tail_from(rates, later, baseline) else int(row)
    return None


def _end_of_fall(rates: RateSeries, smooth: Floats, row: int) -> int:
    """Return a row a little after `row`, since the last of the peak can pass for the tail."""
    top = int(smooth.argmax())
    halfway = top + int(np.argmax(smooth[top:] < (smooth[top] + smooth[row]) / 2))
    later_s = rates.time_s[row] + _FALL_MARGIN * (rates.time_s[row] - rates.time_s[halfway])
    return max(row, int(np.searchsorted(rates.time_s, later_s, side="right")) - 1)


def _tail_from(rates: RateSeries, row: int, baseline: _Baseline) -> _Tail | None:
    """Fit the tail from `row` on, for twice as long as the peak lasted."""
    elapsed_s = float(rates.time_s[row]) - baseline.start_s
    span_s = max(2 * elapsed_s, 600.0, (_LEAST_RATES + 0.5) * rates.step_s)
    window = rates.between(rates.time_s[row], rates.time_s[row] + span_s)
    if elapsed_s <= 0 or len(window.binned()[0]) < _LEAST_RATES:
        return None
    hours = elapsed_s / HOUR_S
    return _fit_tail(window, baseline, (1.3 * hours, 60 * hours))


def _fit_tail(
    rates: RateSeries,
    baseline: _Baseline,
    spans_h: tuple[float, float],
    is_level_known: bool = True,
) -> _Tail:
    time_s, rate, sd = rates.binned()
    hours, spans = (time_s - baseline.start_s) / HOUR_S, np.geomspace(*spans_h, _SPANS)
    decays = _shapes(hours, spans)[1]
    shared = np.broadcast_to(baseline.columns(hours), (*decays.shape, 3))
    columns = np.concatenate((shared, decays[:, :, None]), axis=2)
    noise, level = float(np.median(sd)), baseline.level
    # What is known of the baseline enters as further points.
    taken_off = max(_LEAST_ENDOGENOUS_MG_L_H - abs(level.value), 0.0)
    drift_sd = _DRIFT_SD_PER_H * abs(level.value) + _DECAY_SD_PER_H * taken_off
    priors = [(0.0, 1 / _DECAY_SD_PER_H, 0.0, 0.0), (0.0, 0.0, 1 / drift_sd, 0.0)]
    known = [_DECAY_PER_H / _DECAY_SD_PER_H, 0.0]
    if is_level_known:
        level_sd = math.hypot(level.sd, 0.02 * level.value, noise / 10)
        priors.append((1 / level_sd, 0.0, 0.0, 0.0))
        known.append(level.value / level_sd)
    designs = np.concatenate((columns / noise, np.tile(priors, (len(columns), 1, 1))), axis=1)
    fit = fit_shapes(designs, np.r_[rate / noise, known], 1.0, searched=1)
    return _Tail(fit, baseline, spans, float(fit.residuals[0]) * noise, noise)
