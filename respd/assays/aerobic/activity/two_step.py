"""Finds the rates of both steps of nitrification, from the falls in rate at chlorate and ATU.

    nitrite oxidation  = fall at chlorate / (1.14 − Y_NOO)
    ammonium oxidation = fall at ATU / (3.43 − Y_AOO)

Chlorate inhibits the nitrite oxidisers (NOO), and ATU the ammonium oxidisers (AOO). Y is the yield
of each. The test follows Spanjers and Vanrolleghem (2016), equations 3.33 and 3.34.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from respd.assays.aerobic.activity.settings import TwoStepSettings
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.response import (
    Response,
    Values,
    empty_result,
    flags_where,
    is_changing,
    missing_label,
    per_gram,
    responses,
    result,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted
from respd.numerics.uncertain import Uncertain
from respd.physics.stoichiometry import OXYGEN_PER_AMMONIUM, OXYGEN_PER_NITRITE

UNITS = Fields(
    Field(
        "ammonium_oxidation_mg_l_h",
        "mg N/L/h",
        "Ammonium oxidation",
        "The rate at which ammonium is oxidised to nitrite.",
        sd="ammonium_oxidation_sd",
    ).with_total(),
    Field(
        "nitrite_oxidation_mg_l_h",
        "mg N/L/h",
        "Nitrite oxidation",
        "The rate at which nitrite is oxidised to nitrate.",
        sd="nitrite_oxidation_sd",
    ).with_total(),
    Field(
        "specific_ammonium_oxidation_mg_g_h",
        "mg N/g VSS/h",
        "Specific ammonium oxidation",
        "The ammonium oxidation per gram of volatile suspended solids.",
        sd="specific_ammonium_oxidation_sd",
    ).with_total(),
    Field(
        "specific_nitrite_oxidation_mg_g_h",
        "mg N/g VSS/h",
        "Specific nitrite oxidation",
        "The nitrite oxidation per gram of volatile suspended solids.",
        sd="specific_nitrite_oxidation_sd",
    ).with_total(),
    Field(
        "r_aoo_mg_l_h",
        "mg/L/h",
        "OUR of ammonium oxidisers",
        "The fall in the oxygen uptake rate when ATU was added.",
        sd="r_aoo_sd",
    ),
    Field(
        "r_noo_mg_l_h",
        "mg/L/h",
        "OUR of nitrite oxidisers",
        "The fall in the oxygen uptake rate when chlorate was added.",
        sd="r_noo_sd",
    ),
    Field(
        "r_heterotrophs_mg_l_h",
        "mg/L/h",
        "OUR of heterotrophs",
        "The oxygen uptake rate that was left after both inhibitors.",
        sd="r_heterotrophs_sd",
    ),
    flags=FLAGS,
)
# Our limits: the share by which the rate may sink between the inhibitors, and the share of the
# ammonium oxidation above which nitrite oxidation is only keeping up with it.
_STEADY, _KEEPING_UP = 0.1, 0.85


class TwoStep(AerobicAssay[TwoStepSettings]):
    """Gives both nitrification rates for each dose of chlorate that is followed by ATU."""

    settings_type = TwoStepSettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        yield from missing_label(planned, "chlorate")
        yield from missing_label(planned, "atu")
        labels = [addition.label for addition in planned]
        if {"chlorate", "atu"} <= set(labels) and labels.index("atu") < labels.index("chlorate"):
            yield "chlorate must be added before atu"

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        doses = responses(experiment, "chlorate", "atu")
        found: list[Emitted] = [
            self._steps(first, second, experiment)
            for first, second in pairwise(doses)
            if (first.addition.label, second.addition.label) == ("chlorate", "atu")
        ]
        return found or [empty_result("two_step", experiment, UNITS, "no_addition")]

    def _steps(self, chlorate: Response, atu: Response, experiment: Experiment) -> Emitted:
        """Return the result with both nitrification rates, from a chlorate and an ATU dose.

        All its rates are for the sludge as diluted by the chlorate.
        """
        settings, time_s = self.settings, chlorate.addition.time_s
        flags = [*chlorate.inherited, *atu.inherited]
        middle, final = self._settled(chlorate), self._settled(atu)
        stages = [
            (chlorate.before.last(settings.window_s), chlorate.kept_share),
            (self._early(middle), 1.0),
            (middle.last(settings.window_s), 1.0),
            (self._early(final), 1 / atu.kept_share if atu.kept_share else 1.0),
        ]
        if not all(rates for rates, _ in stages):
            return result("two_step", time_s, UNITS, {}, ["no_rates", *flags])
        both, first_only, before_atu, neither = (_level(rates) * factor for rates, factor in stages)
        noo, aoo = both - first_only, before_atu - neither
        for rates, _ in stages:
            flags += [*rates.inherited_flags(), *flags_where(not_steady=is_changing(rates))]
        flags += flags_where(
            rate_rose=(0 - noo).exceeds() or (0 - aoo).exceeds(),
            no_response=not (noo.exceeds() and aoo.exceeds()),
        )
        ammonium = aoo / (OXYGEN_PER_AMMONIUM - settings.y_aoo)
        nitrite = noo / (OXYGEN_PER_NITRITE - settings.y_noo)
        is_fed = any(a.label == "nitrite" and a.time_s < time_s for a in experiment.additions)
        flags += flags_where(
            not_steady=(first_only - before_atu - aoo * _STEADY).exceeds(),
            # Nitrite oxidisers that keep up with the ammonium oxidisers may be able to go faster.
            nitrite_limited=not is_fed and nitrite.value > _KEEPING_UP * ammonium.value,
        )
        share, rest_sd = chlorate.biomass_share, final.typical("r_endo_sd") or 0.0
        values: Values = {
            "ammonium_oxidation_mg_l_h": ammonium,
            "nitrite_oxidation_mg_l_h": nitrite,
            "specific_ammonium_oxidation_mg_g_h": per_gram(ammonium, experiment, share),
            "specific_nitrite_oxidation_mg_g_h": per_gram(nitrite, experiment, share),
            "r_aoo_mg_l_h": aoo,
            "r_noo_mg_l_h": noo,
            "r_heterotrophs_mg_l_h": neither.widened(rest_sd) if final.is_total else None,
        }
        return result("two_step", time_s, UNITS, values, flags)

    def _settled(self, dose: Response) -> RateSeries:
        return dose.after.between(dose.addition.time_s + self.settings.settle_s, math.inf)

    def _early(self, rates: RateSeries) -> RateSeries:
        return (
            rates.between(-math.inf, rates.time_s[0] + self.settings.window_s) if rates else rates
        )


def _level(rates: RateSeries) -> Uncertain:
    """Return a stage's mean rate, widened by its drift, which may go on across the dose."""
    half = len(rates) // 2
    drift = float(rates.rate[:half].mean() - rates.rate[half:].mean()) if half else 0.0
    return rates.level().widened(drift)


ASSAY = TwoStep
