"""Finds the readily biodegradable COD in mixed liquor, S, by solving the Monod equation for it.

    S = K_S (r − r_endo) / (r_max − r)

r is the rate just before substrate is added in excess, and r_max is the rate after it. S is one of
the deduced variables of Spanjers et al. (1998), section 4.3.
"""

from collections.abc import Iterator, Sequence

from respd.assays.aerobic.deduced.settings import SubstrateSettings
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import Y_H
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import (
    Response,
    Values,
    as_total,
    empty_result,
    flags_where,
    is_changing,
    is_inhibited,
    missing_label,
    responses,
    result,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord
from respd.numerics.uncertain import Uncertain, measured

UNITS = Fields(
    Field(
        "s_s_mg_l",
        "mg COD/L",
        "Substrate",
        "The readily biodegradable COD in the mixed liquor before the dose.",
        sd="s_s_sd",
    ),
    Field(
        "bod_st_mg_l",
        "mg/L",
        "BODst",
        "The oxygen that this substrate will take up.",
        sd="bod_st_sd",
    ),
    Field(
        "saturation_pct",
        "%",
        "Saturation",
        "The exogenous rate before the dose, as a share of the highest one.",
        sd="saturation_sd",
    ),
    Field(
        "k_s_mg_l",
        "mg COD/L",
        "Assumed half-saturation",
        "The half-saturation concentration that the result rests on.",
    ),
    Y_H,
    flags=FLAGS,
)
# The actual rate is the mean over this time before the dose.
_ACTUAL_S = 120.0


class Substrate(AerobicAssay[SubstrateSettings]):
    """Gives the substrate concentration that the sludge had just before each dose in excess."""

    settings_type = SubstrateSettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        yield from missing_label(planned, "sample", "acetate")

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        doses = responses(experiment, "sample", "acetate", None)
        found: list[Emitted] = [self._level(dose, experiment) for dose in doses]
        return found or [empty_result("substrate", experiment, UNITS, "no_addition")]

    def _level(self, dose: Response, experiment: Experiment) -> PendingRecord:
        settings, time_s = self.settings, dose.addition.time_s
        now = dose.before.last(_ACTUAL_S)
        actual = as_total(now, now.level() * dose.kept_share) if now and dose.after else None
        if not actual:
            flag = "no_rates" if now.is_total else "total_unknown"
            return result("substrate", time_s, UNITS, {}, [flag, *dose.inherited])
        if not (base := dose.stated_endogenous(settings) or _final_rest(dose, actual)):
            return result("substrate", time_s, UNITS, {}, ["no_baseline", *dose.inherited])
        highest, flags = dose.highest(settings, base)
        room = highest - now.level() * dose.kept_share
        values: Values = {"k_s_mg_l": settings.k_s_mg_l, "y_h": settings.y_h}
        if room.exceeds() and (highest - base).exceeds():
            k_s = measured(1.0, settings.k_s_sd_pct / 100) * settings.k_s_mg_l
            ready = k_s * (actual - base) / room
            values |= {
                "s_s_mg_l": ready,
                "bod_st_mg_l": ready * (1 - measured(settings.y_h, settings.y_h_sd)),
                "saturation_pct": (actual - base) / (highest - base) * 100,
            }
        flags += flags_where(
            saturated="s_s_mg_l" not in values,
            negative_result=(base - actual).exceeds(),
            not_steady=is_changing(now),
            nitrification_possible=not is_inhibited(experiment.additions, time_s, settings),
        )
        return result("substrate", time_s, UNITS, values, flags + now.inherited_flags())


def _final_rest(dose: Response, actual: Uncertain) -> Uncertain | None:
    """Return the level of the last rates, if they are steady and below the actual rate."""
    rest = dose.after.last(dose.after.span_s / 5)
    if len(rest) < 2 or is_changing(rest) or not (actual - rest.level()).exceeds():
        return None
    # The dose has grown new biomass, so this level may be above the earlier endogenous rate.
    return rest.level().widened(0.05 * rest.level().value)


ASSAY = Substrate
