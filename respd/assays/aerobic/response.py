"""Cuts the response to one dose out of the rates, and helps the aerobic assays to build results.

A response has a baseline, from the rates before the dose, and a highest rate after it. The rules
for finding both are respd's own.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from respd.assays.aerobic.activity.settings import Plateau
from respd.assays.aerobic.experiment import Addition, Experiment
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.stoichiometry import DecayConstants, Endogenous, Inhibition
from respd.base.fields import Fields
from respd.base.records import PendingRecord, Record
from respd.numerics.uncertain import RigError, Uncertain, measured, uncertain_fields
from respd.physics.stoichiometry import OXYGEN_PER_AMMONIUM, OXYGEN_PER_NITRITE
from respd.physics.units import HOUR_S

Values = dict[str, Uncertain | float | None]

# The limits below are our own, and are exercised by the benchmark `fractions`. Additions this close
# together act as one.
_TOGETHER_S = 60.0
# The baseline is the mean over the first of these times. The second is for areas of many hours.
_REST_S, _LONG_REST_S = 600.0, 1800.0
# Smoothing lets a dose show in the rates this long before it, so those are no part of the baseline.
_FORESHADOW_S = 20.0
# The relative uncertainty of an endogenous rate that is given as a setting.
_STATED_ENDOGENOUS_RSD = 0.05
# A rate that changes by this share is not steady.
_UNSTEADY = 0.1
# If rates are this far apart, the peak of a small dose can pass unseen between two of them.
_SPARSE_S = 30.0
# Within this time, growth does not raise the endogenous rate by this factor.
_RECENT_S, _MOST_RISE = 4 * HOUR_S, 1.5
# Resting sludge nitrifies the ammonium of its own decay, and a dose displaces that: at most
# 0.086 g N per g COD respired, which is this share of the endogenous rate.
_ENDOGENOUS_NITRIFICATION = 0.27
# In the vessel, these are ten times the usual half-saturation concentrations.
_EXCESS_COD_MG_L, _EXCESS_NITROGEN_MG_L = 50.0, 5.0
# The oxygen that acetate takes at a yield of 0.78, which is the highest that is usual.
_LEAST_OXYGEN_PER_COD = 0.22


def result(
    assay: str,
    time_s: float,
    units: Fields,
    values: Values,
    flags: Iterable[str],
    **labels: str | None,
) -> PendingRecord:
    """Build a result record. It is `bad` if its main value, the first of `units`, is missing."""
    fields: Record = {"assay": assay, **labels, **uncertain_fields(units, values)}
    fields |= units.flags.verdict(flags)
    if fields[next(iter(units))] is None:
        fields["quality"] = "bad"
    return PendingRecord("result", time_s, fields)


def empty_result(assay: str, experiment: Experiment, units: Fields, flag: str) -> PendingRecord:
    """Build a `bad` result with no values, whose `flag` says why the assay could not be done."""
    times = [rate["time_s"] for rate in experiment.rates[-1:]]
    times += [addition.time_s for addition in experiment.additions[-1:]]
    return result(assay, max(times, default=0.0), units, {}, [flag])


def flags_where(**conditions: object) -> list[str]:
    """Return the names of the keyword arguments that are true, as a list of flags."""
    return [flag for flag, applies in conditions.items() if applies]


def missing_label(planned: Sequence[Addition], *labels: str) -> Iterator[str]:
    """Yield a message if none of the planned doses has one of these labels."""
    if not any(addition.label in labels for addition in planned):
        yield f"needs an addition labelled {' or '.join(labels)}"


def is_inhibited(additions: Sequence[Addition], time_s: float, settings: Inhibition) -> bool:
    """Return whether nitrification is inhibited at `time_s`, by a dose of ATU or by the setting."""
    dosed = (a.label == "atu" and a.time_s <= time_s + _TOGETHER_S for a in additions)
    return settings.nitrification_inhibited or any(dosed)


def share_of_vessel(addition: Addition) -> float | None:
    """Return the dose's share of the liquid once it is in, or None if a volume is unknown."""
    if addition.volume_l and addition.vessel_l:
        return min(addition.volume_l / addition.vessel_l, 1.0)
    return None


def per_gram(
    rate: Uncertain | None, experiment: Experiment, biomass_share: float
) -> Uncertain | None:
    """Divide a rate by the VSS of the diluted sludge. Return None if the VSS is not set."""
    vss_g_l = (experiment.respirometer.vss_g_l or 0.0) * biomass_share
    if not (rate and vss_g_l):
        return None
    if rate.total_sd is None:
        return rate / vss_g_l
    vss_sd = vss_g_l * getattr(experiment.respirometer, "vss_sd_pct", 0.0) / 100
    return rate / Uncertain(vss_g_l, {RigError.SOLIDS: vss_sd})


@dataclass(frozen=True)
class Response:
    """The rates before and after one dose, and how far that dose diluted the sludge."""

    addition: Addition
    # The rates of up to ten minutes before the dose, and those from it until the next dose.
    before: RateSeries
    after: RateSeries
    # The concentration of sludge afterwards, as a share of that before and of that at the start.
    kept_share: float
    biomass_share: float
    inherited: Sequence[str]
    # The lowest baseline of the doses of the last few hours, scaled to the present dilution.
    earlier_rest: Uncertain | None
    # Like `before`, but up to half an hour long.
    long_before: RateSeries

    @classmethod
    def to(cls, addition: Addition, experiment: Experiment, series: RateSeries) -> "Response":
        """Cut the response to `addition` out of the experiment's rates."""
        additions, time_s = experiment.additions, addition.time_s
        together = [a for a in additions if abs(a.time_s - time_s) <= _TOGETHER_S]
        earlier = [a for a in additions if a.time_s < time_s - _TOGETHER_S]
        later_s = (a.time_s for a in additions if a.time_s > time_s + _TOGETHER_S)
        share = together[-1].biomass_share
        if earlier and earlier[-1].biomass_share > 0 and not all(map(share_of_vessel, together)):
            kept_share = share / earlier[-1].biomass_share
        else:
            kept_share = math.prod(1 - (share_of_vessel(a) or 0.0) for a in together)
        first_s = together[0].time_s
        # A rate is a mean over as long as a step, so the nearest one may span the addition.
        margin_s = max(_FORESHADOW_S, series.step_s / 2)

        def rest(span_s: float) -> RateSeries:
            since_s = max([first_s - max(span_s, 3 * series.step_s), *(a.time_s for a in earlier)])
            rates = series.between(since_s, first_s - margin_s)
            # An earlier addition needs time to act.
            return rates.last(max((first_s - earlier[-1].time_s) / 2, 0.0)) if earlier else rates

        before, long_before = rest(_REST_S), rest(_LONG_REST_S)
        after = series.between(
            time_s + series.step_s / 2, min(later_s, default=math.inf) - margin_s
        )
        flags = [flag for a in together for flag in a.flags]
        recent = [other for other in earlier if other.time_s > time_s - _RECENT_S]
        lowest = _lowest_rest(series, recent, share, margin_s)
        return cls(addition, before, after, kept_share, share, flags, lowest, long_before)

    def rates_in_peak(self, base: Uncertain) -> float:
        """Count the rates in the upper half of the response, to tell if its peak was seen.

        The count is infinite where it does not matter: the rates are dense, or nothing responded.
        """
        if self.after.step_s < _SPARSE_S:
            return math.inf
        above = self.after.rate - base.value
        is_seen = above.max() > 4 * math.hypot(base.sd, self.after.sd[above.argmax()])
        return int((above > above.max() / 2).sum()) if is_seen else math.inf

    def endogenous(self, settings: Endogenous) -> tuple[Uncertain | None, list[str]]:
        """Return the rate that the diluted sludge would have without the dose, and any flags."""
        if self.before:
            states = {record.get("state") for record in self.before.rows(-1).records}
            is_unsteady = "exogenous" in states or is_changing(self.before)
            level = self.before.level() * self.kept_share
            if is_unsteady:
                level = level.widened(float(self.before.rate.max() - self.before.rate.min()))
            # A steady rate may also be the plateau of an earlier dose, and not the rate at rest.
            if self.earlier_rest and _is_above_rest(level, self.earlier_rest):
                level, is_unsteady = level.widened(level.value - self.earlier_rest.value), True
            return level, flags_where(not_endogenous=is_unsteady)
        if not self.after.is_total:
            return Uncertain(0.0), []
        first = self.after.rows(0, 6)
        if (stated := first.typical("r_endo_mg_l_h")) is not None:
            # This level shares most of its error with the total rates, so that part cancels in a
            # difference.
            return measured(stated, float(self.after.sd.min())), []
        return self.stated_endogenous(settings), []

    def without_nitrification(
        self, experiment: Experiment, settings: Endogenous
    ) -> tuple[Uncertain | None, list[str]]:
        """Return the rate that the sludge would have if it oxidised no ammonium, and any flags.

        It is measured if the next dose is ATU. Otherwise it is the endogenous rate, with a wider
        uncertainty, because resting sludge nitrifies the ammonium of its own decay.
        """
        later = (a for a in experiment.additions if a.time_s > self.addition.time_s + _TOGETHER_S)
        following = next(later, None)
        for atu in responses(experiment, "atu"):
            rest = atu.after.between(atu.addition.time_s + _TOGETHER_S, math.inf)
            if atu.addition is following and rest and atu.kept_share:
                rest = rest.last(rest.span_s / 2)
                level, (before, _) = rest.level() / atu.kept_share, self.endogenous(settings)
                flags = flags_where(
                    not_endogenous=is_changing(rest),
                    # ATU does not stop the oxidation of nitrite that has built up.
                    nitrite_left=before and (level - before * (1 + _UNSTEADY)).exceeds(),
                )
                return level, [*flags, *atu.inherited]
        base, flags = self.endogenous(settings)
        if not base:
            return None, flags
        return base.widened(_ENDOGENOUS_NITRIFICATION * base.value / 3**0.5), flags

    def stated_endogenous(self, settings: Endogenous) -> Uncertain | None:
        """Return the setting `r_endo_mg_l_h` for the diluted sludge, or None if it is not set."""
        if settings.r_endo_mg_l_h is None:
            return None
        return measured(1.0, _STATED_ENDOGENOUS_RSD) * settings.r_endo_mg_l_h * self.biomass_share

    def highest(self, settings: Plateau, base: Uncertain | None) -> tuple[Uncertain, list[str]]:
        """Return the plateau of the rates `after` the dose, which must exist, and any flags."""
        plateau = self.after.plateau(base.value if base else 0.0)
        level, smooth = plateau.level(), self.after.smoothed()
        is_short = plateau.span_s < settings.plateau_s
        if is_short:
            level = Uncertain(float(smooth.max()), level.errors)
        responded = base is None or (level - base).exceeds()
        until_plateau = self.after.between(-math.inf, plateau.time_s[-1] + 1)
        flags = flags_where(
            no_response=not responded,
            no_plateau=responded and is_short,
            small_dose=self._is_small(base),
            gap=until_plateau.gaps(self.addition.time_s).any(),
        )
        return level, [*flags, *plateau.inherited_flags(), *self.inherited]

    def _is_small(self, base: Uncertain | None) -> bool:
        """Return whether the dose was too small to saturate the sludge."""
        contents, share = self.addition.contents, share_of_vessel(self.addition)
        strength, excess, oxygen = contents.cod_mg_l, _EXCESS_COD_MG_L, _LEAST_OXYGEN_PER_COD
        if self.addition.label in ("ammonium", "nitrite"):
            strength, excess = contents.nitrogen_mg_l, _EXCESS_NITROGEN_MG_L
            oxygen = OXYGEN_PER_NITRITE if self.addition.label == "nitrite" else OXYGEN_PER_AMMONIUM
        if share is not None and strength is not None:
            return strength * share < 0.95 * excess
        if base is None:
            return False
        # If the dose has been used up, the oxygen that it took shows how large it was.
        above = self.after.rate - base.value
        used = float(np.trapezoid(above, self.after.time_s)) / HOUR_S
        return bool(above[-1] < above.max() / 2 and used < 0.9 * oxygen * excess)


def _lowest_rest(
    series: RateSeries, additions: Sequence[Addition], share: float, margin_s: float
) -> Uncertain | None:
    """Return the lowest rate just before any of these doses, for sludge diluted to `share`."""
    levels = []
    for addition in additions:
        dosed = share_of_vessel(addition) or 0.0
        before = series.between(-math.inf, addition.time_s - margin_s).last(_REST_S)
        if before and addition.biomass_share and dosed != 1:
            share_before = addition.biomass_share / (1 - dosed)
            levels.append(before.level() * share / share_before)
    return min(levels, key=lambda level: level.value, default=None)


def _is_above_rest(level: Uncertain, rest: Uncertain) -> bool:
    return (level - rest * _MOST_RISE).exceeds(0.5)


def final_rates(experiment: Experiment) -> tuple[RateSeries, float, list[str]]:
    """Return the experiment's last rates, the sludge's share of its first strength, and flags."""
    series = RateSeries.of(experiment.rates)
    if not experiment.additions:
        rest = series.last(_REST_S)
        return rest, 1.0, rest.inherited_flags()
    last = experiment.additions[-1]
    before, _ = Response.to(last, experiment, series).endogenous(Endogenous())
    series = series.between(last.time_s, math.inf)
    rest = series.last(min(_REST_S, series.span_s / 2))
    is_busy = rest and before and _is_above_rest(rest.level(), before)
    return (
        rest,
        last.biomass_share,
        [*rest.inherited_flags(), *last.flags, *flags_where(not_endogenous=is_busy)],
    )


def as_total(rates: RateSeries, level: Uncertain) -> Uncertain | None:
    """Turn a level of `rates` into a total rate, or return None if they are only exogenous.

    A total also carries the error of the endogenous rate, which drops out of differences.
    """
    return level.widened(rates.typical("r_endo_sd") or 0.0) if rates.is_total else None


def decaying_biomass(r_endo_mg_l_h: Uncertain, settings: DecayConstants) -> Uncertain:
    """Return the heterotrophs in mg COD/L, from r_endo = (1 − f_E) b_H X."""
    b_h = measured(settings.b_h_per_d, settings.b_h_sd)
    return r_endo_mg_l_h * 24 / (b_h * (1 - settings.f_e))


def is_changing(rates: RateSeries) -> bool:
    """Return whether the two halves of the rates differ clearly, and by more than a tenth."""
    if len(rates) < 2:
        return False
    early, late = rates.rows(0, len(rates) // 2).level(), rates.rows(len(rates) // 2).level()
    change = early - late if early.value > late.value else late - early
    return change.exceeds() and change.value > max(_UNSTEADY * abs(late.value), 0.5)


def responses(experiment: Experiment, *labels: str | None) -> list[Response]:
    """Return the response to each dose with one of these labels, unless it is excluded.

    Doses with the same label within a minute count as one.
    """
    series = RateSeries.of(experiment.rates)
    found: list[Response] = []
    for addition in experiment.additions:
        if addition.label not in labels or addition.is_excluded:
            continue
        last = found[-1].addition if found else None
        if last and last.label == addition.label and addition.time_s - last.time_s <= _TOGETHER_S:
            volume_l = last.volume_l and addition.volume_l and last.volume_l + addition.volume_l
            whole = replace(last, volume_l=volume_l, vessel_l=addition.vessel_l)
            found[-1] = replace(found[-1], addition=whole)
        else:
            found.append(Response.to(addition, experiment, series))
    return found
