"""Evaluates oxygen uptake against time: the BOD on a given day, and the ultimate BOD.

    BOD(t) = (uptake − mean uptake of the blanks) / sample fraction
    BOD(t) = BOD_U (1 − exp(−k t))

The test follows Spanjers and Vanrolleghem (2016), section 3.4.2. Interpolating between readings
along the fitted curve is respd's own method.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from respd.assays.bod.checks import (
    LEAST_DEPLETION_MG_L,
    LEAST_DO_MG_L,
    find_control,
    validated_records,
)
from respd.assays.bod.settings import BodSettings, UptakeSettings
from respd.base.records import Record
from respd.base.samples import Floats
from respd.numerics.first_order import FirstOrderFit, fit_first_order

# A reading this near to the day stands for it: the usual allowance is 6 h in 5 d.
_DAY_ALLOWANCE = 0.05
# Our limits for the flags `extrapolated`, `imprecise`, `no_uptake` and `poor_fit`.
_LEAST_SHARE_SEEN = 0.7
_GREATEST_RSD = 0.25
_CLEAR_OF_ZERO = 5.0
_MISFIT_REDUNDANCY = 5.0
_MISFIT_SHARE = 0.02
# The bend of the fitted curve between two readings is uncertain by this share, however well it
# fits.
_BEND_RSD = 0.1
_GREATEST_GAP_RSD = 0.05
_NO_FIT = dict.fromkeys(("bod_u_mg_l", "bod_u_sd", "k_per_d", "k_sd"))


@dataclass(frozen=True)
class Uptake:
    """The oxygen used per litre in a bottle. A bottle that gave nothing usable has no times."""

    time_d: Floats
    mg_l: Floats
    # The standard uncertainty of one value, or None if it must come from the scatter about a fit.
    sd_mg_l: float | None = None
    flags: tuple[str, ...] = ()
    sample_fraction: float = 1.0

    def until(self, day: float, flag: str) -> "Uptake":
        """Return the readings before `day`, with `flag` added if any were cut off."""
        kept = self.time_d < day
        if kept.all():
            return self
        flags = (*self.flags, flag)
        return replace(self, time_d=self.time_d[kept], mg_l=self.mg_l[kept], flags=flags)

    def at(self, time_d: Floats, shape: FirstOrderFit | None) -> Floats:
        """Interpolate the uptake at these times, bending between readings as `shape` does."""
        days, mg_l = self._from_zero()
        if shape is None:
            return np.interp(time_d, days, mg_l)
        # A tiny slope is added, so that interpolation still works where the shape has levelled off.
        wanted, known = (shape.at(d) / shape.plateau()[0] + 1e-9 * d for d in (time_d, days))
        return np.interp(wanted, known, mg_l)

    def gap_sd(self, day: float, shape: FirstOrderFit | None) -> float:
        """Return the uncertainty that comes from having no reading on this day."""
        days, mg_l = self._from_zero()
        if day >= days[-1]:
            return 0.0
        if shape is None:
            after = int(np.searchsorted(days, day))
            share = (day - days[after - 1]) / (days[after] - days[after - 1])
            return float(share * (1 - share) * abs(mg_l[after] - mg_l[after - 1]))
        bend = abs(float(self.at(np.array([day]), shape)[0] - np.interp(day, days, mg_l)))
        return math.hypot(_BEND_RSD * bend, min(bend, shape.scatter))

    def _from_zero(self) -> tuple[Floats, Floats]:
        later = self.time_d > 0
        return np.r_[0.0, self.time_d[later]], np.r_[0.0, self.mg_l[later]]


def uptake_from_do(time_d: Floats, do_mg_l: Floats, settings: UptakeSettings) -> Uptake:
    """Return the uptake of a full, closed bottle from its DO, counted from the first reading."""
    used = do_mg_l[0] - do_mg_l
    flags = ("depletion_low",) if used.max() < LEAST_DEPLETION_MG_L else ()
    uptake = Uptake(time_d - time_d[0], used, math.sqrt(2) * settings.do_sd_mg_l, flags)
    starved_d = uptake.time_d[do_mg_l < LEAST_DO_MG_L].min(initial=math.inf)
    return uptake.until(starved_d, "oxygen_depleted")


def evaluate_curves(bottles: Mapping[str, Uptake], settings: BodSettings) -> list[Record]:
    """Return a result for each bottle except the blanks."""
    control = find_control(bottles, settings)
    samples = {n: u for n, u in bottles.items() if n != settings.blank and u.sample_fraction > 0}
    blanks = [uptake for name, uptake in bottles.items() if name not in samples]
    results = {name: _fields(_of_sample(u, blanks), settings) for name, u in samples.items()}
    return validated_records(results, "bottle", settings, control)


def _of_sample(uptake: Uptake, blanks: list[Uptake]) -> Uptake:
    """Return the sample's own oxygen uptake: the bottle's less the blanks', undiluted."""
    mg_l, sd, flags = uptake.mg_l, uptake.sd_mg_l, uptake.flags
    if blanks:
        end_d = min(blank.time_d.max(initial=0) for blank in blanks)
        uptake = uptake.until(end_d * (1 + _DAY_ALLOWANCE), "blank_ended")
        demands = [b.at(uptake.time_d, fit_first_order(b.time_d, b.mg_l)) for b in blanks]
        mg_l = uptake.mg_l - np.mean(demands, axis=0)
        of_blanks = math.hypot(*(blank.sd_mg_l or 0 for blank in blanks)) / len(blanks)
        sd = sd and math.hypot(sd, of_blanks)
        flags = uptake.flags
        if any(set(blank.flags) - {"depletion_low"} for blank in blanks):
            flags = (*flags, "blank_uncertain")
    elif uptake.sample_fraction < 1:
        flags = (*flags, "no_blank")
    share = uptake.sample_fraction
    return Uptake(uptake.time_d, mg_l / share, sd and sd / share, flags)


def _fields(uptake: Uptake, settings: BodSettings) -> dict[str, Any]:
    flags = list(uptake.flags)
    if not uptake.time_d.size:
        return {"bod_mg_l": None, "bod_sd": None, **_NO_FIT, "flags": flags}
    fit = fit_first_order(uptake.time_d, uptake.mg_l)
    double = fit_first_order(uptake.time_d, uptake.mg_l, terms=2)
    shape = double if double and fit and double.is_closer_than(fit) else fit
    if settings.terms != 1:
        is_forced = settings.terms == 2
        if double and fit and (double.resolved if is_forced else double.improves_on(fit)):
            fit = double
        elif is_forced:
            flags.append("one_term_only")
    value = sd = None
    if uptake.time_d[-1] >= settings.day * (1 - _DAY_ALLOWANCE):
        value = float(uptake.at(np.array([settings.day]), shape)[0])
        sd = uptake.sd_mg_l or (fit.scatter if fit else None)
        if gap_sd := uptake.gap_sd(settings.day, shape):
            if gap_sd > max(_GREATEST_GAP_RSD * abs(value), (sd or 0) / 2):
                flags.append("interpolated")
            sd = math.hypot(sd or 0, gap_sd)
        if value < -2 * (sd or 0):
            flags.append("negative")
    else:
        flags.append("too_short")
    fields = {"bod_mg_l": value, "bod_sd": sd}
    # Every value counts from the first reading, so that reading's error does not average out.
    zero_sd = (uptake.sd_mg_l or 0) / math.sqrt(2)
    if fit and fit.plateau()[0] < _CLEAR_OF_ZERO * zero_sd:
        fit = None
    if fit and fit.resolved:
        flags += _fit_flags(fit, shape or fit, uptake)
        return fields | _ultimate(fit, zero_sd) | {"flags": flags}
    return fields | _NO_FIT | {"flags": [*flags, _why_no_fit(fit, uptake)]}


def _ultimate(fit: FirstOrderFit, zero_sd: float) -> dict[str, Any]:
    (plateau, sd), (k, k_sd) = fit.plateau(), fit.k()
    fields = {
        "bod_u_mg_l": plateau,
        "bod_u_sd": math.hypot(sd, zero_sd),
        "k_per_d": k,
        "k_sd": math.hypot(k_sd, 2 * k * zero_sd / fit.amount()[0]),
    }
    if fit.terms == 2:
        fields["bod_slow_mg_l"], fields["bod_slow_sd"] = fit.amount(1)
        fields["k_slow_per_d"], fields["k_slow_sd"] = fit.k(1)
    return {**fields, "terms": fit.terms, "rss": fit.rss}


def _fit_flags(fit: FirstOrderFit, closest: FirstOrderFit, uptake: Uptake) -> list[str]:
    """Return the flags of an ultimate BOD."""
    plateau, sd = fit.plateau()
    scatter = math.sqrt(fit.rss / fit.points)
    strays = fit.redundancy > _MISFIT_REDUNDANCY and scatter > _MISFIT_SHARE * plateau
    # A second term that is a mere straight line has no plateau to compare with.
    shift = abs(closest.plateau()[0] - plateau) if closest.resolved else 2 * scatter
    checks = {
        "extrapolated": uptake.mg_l.max() < _LEAST_SHARE_SEEN * plateau,
        "imprecise": sd > _GREATEST_RSD * plateau,
        "poor_fit": strays or (closest is not fit and shift > _MISFIT_SHARE * plateau),
    }
    return [flag for flag, raised in checks.items() if raised]


def _why_no_fit(fit: FirstOrderFit | None, uptake: Uptake) -> str:
    """Return the flag that says why there is no ultimate BOD."""
    if np.count_nonzero(uptake.time_d) < 3:
        return "few_readings"
    if fit is None:
        return "no_uptake"
    plateau, sd = fit.plateau()
    return "no_plateau" if fit.too_slow or (sd >= plateau and not fit.too_fast) else "k_unresolved"
