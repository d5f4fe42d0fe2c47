"""Finds the active biomass X from the endogenous rate, or from the rate on a substrate in excess.

    at rest:       r_endo = (1 − f_E) b_H X
    on acetate:    r_exo = µ_H X (1 − Y_H) / Y_H
    on ammonium:   r_exo = µ_A X (4.57 − Y_A) / Y_A

H stands for heterotrophs and A for nitrifiers. b is the decay rate, f_E the share that decay leaves
inert, µ the highest growth rate and Y the yield. X is one of the deduced variables of Spanjers et
al. (1998), section 4.3.
"""

from collections.abc import Iterator, Sequence

from respd.assays.aerobic.deduced.settings import BiomassSettings
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import B_H, BIOMASS
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import (
    Response,
    Values,
    as_total,
    decaying_biomass,
    empty_result,
    final_rates,
    flags_where,
    is_changing,
    is_inhibited,
    responses,
    result,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord
from respd.numerics.uncertain import measured
from respd.physics.stoichiometry import OXYGEN_PER_NITROGEN

UNITS = Fields(
    BIOMASS.with_total(),
    Field(
        "r_mg_l_h",
        "mg/L/h",
        "Rate used",
        "The endogenous or highest exogenous rate from which the biomass follows.",
        sd="r_sd",
    ),
    Field("y", "1", "Assumed yield", "The yield that the result rests on."),
    Field(
        "mu_per_d",
        "1/d",
        "Assumed growth rate",
        "The highest growth rate that the result rests on.",
    ),
    B_H,
    Field(
        "organisms", None, "Organisms", "Whether the biomass is of `heterotrophs` or `nitrifiers`."
    ),
    Field(
        "method",
        None,
        "Method",
        "Whether it comes from the `endogenous` rate or from substrate in `excess`.",
    ),
    flags=FLAGS,
)


class Biomass(AerobicAssay[BiomassSettings]):
    """Gives the biomass for each dose whose growth rate is set, or else from the last rates."""

    settings_type = BiomassSettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        labels = {addition.label for addition in planned}
        for label, key in (("acetate", "mu_h_per_d"), ("ammonium", "mu_a_per_d")):
            if label in labels and getattr(self.settings, key) is None:
                yield f"needs {key} to tell the biomass from {label}"

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        rates = {"acetate": self.settings.mu_h_per_d, "ammonium": self.settings.mu_a_per_d}
        found: list[Emitted] = [
            self._growing(dose, mu_per_d, experiment)
            for dose in responses(experiment, *rates)
            if (mu_per_d := rates[dose.addition.label or ""])
        ]
        return found or [self._resting(experiment)]

    def _growing(self, dose: Response, mu_per_d: float, experiment: Experiment) -> PendingRecord:
        settings, is_nitrifiers = self.settings, dose.addition.label == "ammonium"
        if is_nitrifiers:
            y = measured(settings.y_a, 0.0)
            oxygen_per_growth = (OXYGEN_PER_NITROGEN - y) / y
            base, flags = dose.without_nitrification(experiment, settings)
        else:
            y = measured(settings.y_h, settings.y_h_sd)
            oxygen_per_growth = (1 - y) / y
            base, flags = dose.endogenous(settings)
        values: Values = {"y": y.value, "mu_per_d": mu_per_d}
        if base and dose.after:
            highest, more_flags = dose.highest(settings, base)
            flags += more_flags
            mu = measured(1.0, settings.mu_sd_pct / 100) * mu_per_d
            values["r_mg_l_h"] = highest - base
            values["x_mg_l"] = (highest - base) * 24 / (mu * oxygen_per_growth)
        else:
            flags += ["no_baseline" if dose.after else "no_rates", *dose.inherited]
        organisms = "nitrifiers" if is_nitrifiers else "heterotrophs"
        labels = {"organisms": organisms, "method": "excess"}
        return result("biomass", dose.addition.time_s, UNITS, values, flags, **labels)

    def _resting(self, experiment: Experiment) -> PendingRecord:
        rest, _, flags = final_rates(experiment)
        if not (level := as_total(rest, rest.level()) if rest else None):
            return empty_result(
                "biomass", experiment, UNITS, "total_unknown" if rest else "no_rates"
            )
        settings, time_s = self.settings, float(rest.time_s.mean())
        values: Values = {
            "x_mg_l": decaying_biomass(level, settings),
            "r_mg_l_h": level,
            "b_h_per_d": settings.b_h_per_d,
        }
        flags += flags_where(
            not_endogenous=is_changing(rest) or rest.records[-1].get("state") == "exogenous",
            nitrification_possible=not is_inhibited(experiment.additions, time_s, settings),
        )
        labels = {"organisms": "heterotrophs", "method": "endogenous"}
        return result("biomass", time_s, UNITS, values, flags, **labels)


ASSAY = Biomass
