"""The readily and slowly biodegradable COD of a sample, and its ammonium, from the oxygen used.

    S_B  = oxygen of the first peak / (1 − Y_H)
    XC_B = oxygen of the tail / (1 − Y_H)
    N nitrified = (oxygen without ATU − oxygen with ATU) / (4.57 − Y_A)

These follow Spanjers and Vanrolleghem (2016), section 3.4.5. `split` tells peak from tail, and
`yields` allows for sludge that stores the ready COD.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import S_B, XC_B, Y_H
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.fractionation.hydrolysis_tail import OxygenSplit, split_uptake
from respd.assays.aerobic.fractionation.model_fit import LONG_PEAK_S
from respd.assays.aerobic.fractionation.settings import FractionsSettings
from respd.assays.aerobic.fractionation.split import best_split
from respd.assays.aerobic.fractionation.yields import Yields
from respd.assays.aerobic.response import (
    Response,
    Values,
    empty_result,
    flags_where,
    is_inhibited,
    missing_label,
    responses,
    result,
    share_of_vessel,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord, Record
from respd.numerics.uncertain import Uncertain
from respd.physics.stoichiometry import OXYGEN_PER_NITROGEN

UNITS = Fields(
    S_B.with_total(),
    XC_B.with_total(),
    Field(
        "biodegradable_cod_mg_l",
        "mg COD/L",
        "Biodegradable COD",
        "The sum of the readily and the slowly biodegradable COD.",
        sd="biodegradable_cod_sd",
    ).with_total(),
    Field(
        "s_nhx_mg_l",
        "mg N/L",
        "Ammonium",
        "The sample's nitrogen that was nitrified or built into new biomass.",
        sd="s_nhx_sd",
    ).with_total(),
    Field(
        "n_nitrified_mg_l",
        "mg N/L",
        "Nitrified nitrogen",
        "The part of that nitrogen that was nitrified.",
        sd="n_nitrified_sd",
    ).with_total(),
    Field(
        "s_b_oxygen_mg_l",
        "mg/L",
        "Oxygen of the peak",
        "The oxygen that the readily biodegradable COD took, per litre of sample.",
        sd="s_b_oxygen_sd",
    ).with_total(),
    Field(
        "xc_b_oxygen_mg_l",
        "mg/L",
        "Oxygen of the tail",
        "The oxygen that the slowly biodegradable COD took, per litre of sample.",
        sd="xc_b_oxygen_sd",
    ).with_total(),
    Field(
        "s_b_used_s",
        "s",
        "Length of the peak",
        "The time from the dose until the readily biodegradable COD was used up.",
    ),
    replace(Y_H, label="Yield"),
    Field(
        "peak_yield",
        "1",
        "Yield of the peak",
        "The share of a calibration dose's COD that had not been respired when its peak ended. It "
        "is above `y_h` in sludge that stores ready COD.",
        sd="peak_yield_sd",
    ),
    flags=FLAGS,
)
# Our limits for flags, as shares of the total: what is extrapolated, and a fraction's error.
_MUCH_TO_COME = 0.1
_IMPRECISE = 0.15
# A small peak on a high tail is imprecise too, once its error is this share of itself.
_IMPRECISE_PEAK = 0.2
# An error of this much in a sample's ready COD matters to no model of a plant.
_NEGLIGIBLE_COD_MG_L = 4.0


class _Uptake(NamedTuple):
    """The oxygen that one dose took up, with its dilution and its flags."""

    split: OxygenSplit | None
    # Litres in the vessel per litre of sample.
    dilution: float
    flags: list[str]


class Fractions(AerobicAssay[FractionsSettings]):
    """Gives the COD fractions of each dose of sample.

    A sample without ATU and the next one with it are taken to be the same wastewater. The nearest
    calibration dose, if there is one, gives the yields.
    """

    settings_type = FractionsSettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        yield from missing_label(planned, "sample")
        if any(a.label == "sample" and not share_of_vessel(a) for a in planned):
            yield "needs the volumes of the sample and of the vessel"

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        """Return a result for each sample, pairing the last before the ATU with the first after."""
        # Doses that are cut out together share the error of kLa, which then cancels in a ratio.
        every_dose = responses(experiment, "sample", None, "calibration")
        doses = [dose for dose in every_dose if dose.addition.label != "calibration"]
        standards = [dose for dose in every_dose if dose.addition.label == "calibration"]
        if not doses:
            return [empty_result("fractions", experiment, UNITS, "no_addition")]
        additions = experiment.additions
        inhibited = [d for d in doses if is_inhibited(additions, d.addition.time_s, self.settings)]
        plain = doses[: len(doses) - len(inhibited)]
        partner = plain.pop() if plain and inhibited else None
        calibrations = {dose.addition.time_s: self._calibration(dose) for dose in standards}

        def evaluated(dose: Response, partner: Response | None, *flags: str) -> PendingRecord:
            if not calibrations:
                return self._result(dose, partner, Yields.assumed(self.settings), [*flags])
            nearest_s = min(calibrations, key=lambda at_s: abs(at_s - dose.addition.time_s))
            yields, doubts = calibrations[nearest_s]
            return self._result(dose, partner, yields, [*flags, *doubts])

        return [
            *(evaluated(dose, None, "nitrification_possible") for dose in plain),
            *(evaluated(dose, partner) for dose in inhibited[:1]),
            *(evaluated(dose, None) for dose in inhibited[1:]),
        ]

    def remarks(self, results: Sequence[Record]) -> list[str]:
        storage_pct = self.settings.storage_sd_pct
        if storage_pct and any(r["s_b_mg_l"] and r["peak_yield"] is None for r in results):
            return [
                f"the uncertainty includes {storage_pct:g} % for readily biodegradable COD that "
                "the sludge may have stored; a calibration dose of acetate would measure that"
            ]
        return []

    def _calibration(self, dose: Response) -> tuple[Yields, list[str]]:
        """Return the yields that a calibration dose shows, or else the assumed ones, and flags."""
        split, dilution, flags = self._uptake(dose, needs_split=True)
        cod_mg_l, yields = dose.addition.contents.cod_mg_l, None
        if split and split.peak_mg_l and cod_mg_l and FLAGS.quality(flags) != "bad":
            peak, total = split.peak_mg_l * dilution, split.total_mg_l * dilution
            yields = Yields.calibrated(peak, total, cod_mg_l, self.settings.y_h_sd)
        if yields is None:
            return Yields.assumed(self.settings), ["calibration_doubtful"]
        # Acetate's tail is too small to be known well, and storage is what this dose is to measure.
        doubts = set(flags) - {"split_unclear", "storage_suspected"}
        return yields, flags_where(calibration_doubtful=doubts)

    def _uptake(self, dose: Response, needs_split: bool) -> _Uptake:
        """Return the oxygen that a dose took. The areas suffice if only the total is needed."""
        start_s, rates = dose.addition.time_s, dose.after
        base, flags = dose.endogenous(self.settings)
        flags += dose.inherited
        if not (share := share_of_vessel(dose.addition)):
            return _Uptake(None, 1.0, ["no_volume", *flags])
        if not (split := split_uptake(rates, start_s, base)):
            return _Uptake(None, 1.0, ["no_rates", *flags])
        if needs_split and split.total_mg_l.value > split.total_mg_l.sd:
            negligible_mg_l = _NEGLIGIBLE_COD_MG_L * (1 - self.settings.y_h) * share
            split, split_flags = best_split(dose, base, split, negligible_mg_l)
            flags += split_flags
        gaps, total = rates.gaps(start_s), split.total_mg_l
        peak = rates.between(start_s, start_s + (split.peak_s or 0.0))
        flags += flags_where(
            start_missed=gaps[0] or _began_early(dose),
            gap=gaps[1:].any(),
            endogenous_from_tail=not base,
            tail_extrapolated=split.to_come_mg_l.value > _MUCH_TO_COME * abs(total.value),
            negative_result=(0 - total).exceeds(),
            no_response=total.value < 2 * total.sd,
        )
        return _Uptake(
            split, 1 / share, [*flags, *rates.inherited_flags(), *peak.inherited_flags()]
        )

    def _result(
        self, dose: Response, partner: Response | None, yields: Yields, more_flags: list[str]
    ) -> PendingRecord:
        split, dilution, flags = self._uptake(dose, needs_split=True)
        if yields.peak:
            flags = [flag for flag in flags if flag != "storage_suspected"]
        values: Values = {"y_h": yields.overall.value, "peak_yield": yields.peak}
        if split:
            oxygen = split.total_mg_l * dilution
            values["biodegradable_cod_mg_l"] = oxygen / (1 - yields.overall)
            if split.peak_mg_l:
                ready = split.peak_mg_l * dilution
                s_b, xc_b = yields.fractions(ready, oxygen, self.settings.storage_sd_pct)
                values |= {
                    "s_b_mg_l": s_b,
                    "xc_b_mg_l": xc_b,
                    "biodegradable_cod_mg_l": s_b + xc_b,
                    "s_b_oxygen_mg_l": ready,
                    "xc_b_oxygen_mg_l": oxygen - ready,
                    "s_b_used_s": split.peak_s,
                }
                flags += flags_where(
                    imprecise=max(ready.sd, (oxygen - ready).sd) > _IMPRECISE * abs(oxygen.value)
                    or ready.sd > _IMPRECISE_PEAK * ready.value,
                    negative_result=(0 - xc_b).exceeds() or (ready - oxygen).exceeds(),
                    long_peak=(split.peak_s or 0) > LONG_PEAK_S and ready.value > oxygen.value / 2,
                )
            else:
                flags.append("no_drop")
            if partner:
                values |= self._nitrogen(partner, oxygen, yields.overall, flags)
        return result("fractions", dose.addition.time_s, UNITS, values, flags + more_flags)

    def _nitrogen(
        self, plain: Response, carbon: Uncertain, y_h: Uncertain, flags: list[str]
    ) -> Values:
        """Return the nitrogen that was nitrified or built into biomass, and add to `flags`."""
        split, dilution, more_flags = self._uptake(plain, needs_split=False)
        if not split or {"start_missed", "negative_result"} & set(more_flags):
            flags.append("ammonium_unknown")
            return {}
        settings = self.settings
        nitrified = (split.total_mg_l * dilution - carbon) / (OXYGEN_PER_NITROGEN - settings.y_a)
        grown = y_h * carbon / (1 - y_h) + nitrified * settings.y_a
        # With nothing left to nitrify, growth may have lacked nitrogen or drawn on the sludge's.
        flags += [*more_flags, *flags_where(no_nitrification=not nitrified.exceeds())]
        ammonium = nitrified + grown * settings.i_n_biomass if nitrified.exceeds() else None
        return {"n_nitrified_mg_l": nitrified, "s_nhx_mg_l": ammonium}


def _began_early(dose: Response) -> bool:
    """Return whether the rate was halfway up before the dose, whose time is then noted too late."""
    if len(dose.before) < 3:
        return False
    rest, last = float(np.median(dose.before.rate)), dose.before.rate[-1]
    return bool(last - rest > max((dose.after.rate.max() - rest) / 2, 5 * dose.before.sd[-1]))


ASSAY = Fractions
