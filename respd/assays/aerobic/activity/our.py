"""Finds the heterotrophs' highest oxygen uptake rate (OUR), or the rate at rest without a dose.

The OUR is the plateau after a dose in excess, and SOUR = OUR / VSS. The test follows Spanjers and
Vanrolleghem (2016), section 3.5.3.2.
"""

from respd.assays.aerobic.activity.settings import OurSettings
from respd.assays.aerobic.experiment import AerobicAssay, Experiment
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.response import (
    Response,
    Values,
    as_total,
    empty_result,
    final_rates,
    flags_where,
    is_changing,
    is_inhibited,
    per_gram,
    responses,
    result,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord
from respd.numerics.uncertain import Uncertain
from respd.principles.common.fields import R_ENDO, R_EXO, SOUR, TEMPERATURE

UNITS = Fields(
    Field(
        "our_mg_l_h",
        "mg/L/h",
        "OUR",
        "The highest oxygen uptake rate after the dose, or the endogenous rate if nothing was "
        "dosed.",
        sd="our_sd",
    ).with_total(),
    SOUR.with_total(),
    R_EXO.with_total(),
    R_ENDO.with_total(),
    Field(
        "time_to_endogenous_s",
        "s",
        "Time to endogenous",
        "The time from the dose until the rate was back at the endogenous one.",
    ),
    TEMPERATURE,
    flags=FLAGS,
)
# The share of the highest exogenous rate below which a dose counts as over.
_OVER = 0.02


class Our(AerobicAssay[OurSettings]):
    """Gives the OUR for each dose of acetate or sample, or else for the last rates."""

    settings_type = OurSettings
    units = UNITS

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        doses = responses(experiment, "acetate", "sample", None)
        return [self._dosed(dose, experiment) for dose in doses] or [self._at_rest(experiment)]

    def _dosed(self, dose: Response, experiment: Experiment) -> PendingRecord:
        time_s = dose.addition.time_s
        if not dose.after:
            return result("our", time_s, UNITS, {}, ["no_rates", *dose.inherited])
        base, more_flags = dose.endogenous(self.settings)
        highest, flags = dose.highest(self.settings, base)
        values = _figures(dose.after, highest, experiment, dose.biomass_share)
        if base:
            values["r_exo_mg_l_h"] = highest - base
            values["r_endo_mg_l_h"] = as_total(dose.before or dose.after, base)
            values["time_to_endogenous_s"] = _time_to_endogenous_s(dose, highest, base)
        flags += flags_where(
            endogenous_unknown=not base,
            total_unknown=not dose.after.is_total,
            nitrification_possible=not is_inhibited(experiment.additions, time_s, self.settings),
        )
        return result("our", time_s, UNITS, values, flags + more_flags)

    def _at_rest(self, experiment: Experiment) -> PendingRecord:
        rest, share, more_flags = final_rates(experiment)
        if not rest:
            return empty_result("our", experiment, UNITS, "no_rates")
        time_s = float(rest.time_s.mean())
        values = _figures(rest, rest.level(), experiment, share)
        # With no dose the result is the sludge's whole uptake, of which nitrification is a part.
        flags = flags_where(
            not_steady=is_changing(rest),
            total_unknown=not rest.is_total,
            few_rates=len(rest) < 2 and rest.typical("r_o2_sd") is None,
        )
        return result("our", time_s, UNITS, values, flags + more_flags)


def _figures(rates: RateSeries, level: Uncertain, experiment: Experiment, share: float) -> Values:
    our = as_total(rates, level)
    return {
        "our_mg_l_h": our,
        "sour_mg_g_h": per_gram(our, experiment, share),
        "temperature_c": rates.typical("temperature_c"),
    }


def _time_to_endogenous_s(dose: Response, highest: Uncertain, base: Uncertain) -> float | None:
    if not (rise := highest - base).exceeds():
        return None
    smooth = dose.after.smoothed()
    top = int(smooth.argmax())
    limit = base.value + max(_OVER * rise.value, 2 * base.sd)
    over_s = dose.after.time_s[top:][smooth[top:] < limit]
    return float(over_s[0]) - dose.addition.time_s if over_s.size else None


ASSAY = Our
