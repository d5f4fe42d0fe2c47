"""Finds the COD load of a tank from its respiration rate r and that of the return sludge, r_RAS.

    r_endo = r_RAS Q_return / (Q_return + Q_influent)
    load = (r − r_endo) / (1 − Y_H)

The formula is respd's own. It holds for a steady, well-mixed tank that is not overloaded, in which
COD is used as fast as it comes.
"""

from respd.assays.aerobic.deduced.settings import LoadingSettings
from respd.assays.aerobic.experiment import AerobicAssay, Experiment
from respd.assays.aerobic.fields import B_H, BIOMASS, Y_H
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import (
    Values,
    as_total,
    decaying_biomass,
    empty_result,
    final_rates,
    flags_where,
    is_changing,
    is_inhibited,
    per_gram,
    result,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted
from respd.numerics.uncertain import measured
from respd.principles.common.fields import R_EXO

UNITS = Fields(
    Field(
        "b_x_per_d",
        "g COD/g COD/d",
        "Sludge loading",
        "The biodegradable COD that the tank receives each day, per COD of active biomass.",
        sd="b_x_sd",
    ).with_total(),
    Field(
        "b_x_vss_g_g_d",
        "g COD/g VSS/d",
        "Loading per VSS",
        "The same load per gram of volatile suspended solids (F/M).",
        sd="b_x_vss_sd",
    ).with_total(),
    Field(
        "b_v_g_l_d",
        "g COD/L/d",
        "Volumetric loading",
        "The same load per litre of the tank.",
        sd="b_v_sd",
    ).with_total(),
    BIOMASS,
    R_EXO,
    Y_H,
    B_H,
    flags=FLAGS,
)


class Loading(AerobicAssay[LoadingSettings]):
    """Gives the tank's COD load per active biomass, per VSS and per volume."""

    settings_type = LoadingSettings
    units = UNITS

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        rates, share, flags = final_rates(experiment)
        if not (actual := as_total(rates, rates.level()) if rates else None):
            return [
                empty_result("loading", experiment, UNITS, "total_unknown" if rates else "no_rates")
            ]
        settings, time_s = self.settings, float(rates.time_s.mean())
        returned = settings.return_m3_h / (settings.return_m3_h + settings.influent_m3_h)
        base = measured(1.0, settings.r_ras_sd_pct / 100) * (settings.r_ras_mg_l_h * returned)
        biomass = decaying_biomass(base, settings)
        cod_mg_l_d = (actual - base) * 24 / (1 - measured(settings.y_h, settings.y_h_sd))
        values: Values = {
            "b_x_per_d": cod_mg_l_d / biomass,
            "b_x_vss_g_g_d": per_gram(cod_mg_l_d / 1000, experiment, share),
            "b_v_g_l_d": cod_mg_l_d / 1000,
            "x_mg_l": biomass,
            "r_exo_mg_l_h": actual - base,
            "y_h": settings.y_h,
            "b_h_per_d": settings.b_h_per_d,
        }
        flags += flags_where(
            negative_result=(base - actual).exceeds(),
            not_steady=is_changing(rates),
            nitrification_possible=not is_inhibited(experiment.additions, time_s, settings),
        )
        return [result("loading", time_s, UNITS, values, flags)]


ASSAY = Loading
