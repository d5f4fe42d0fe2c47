"""Finds the highest rate of nitrification (AUR) from the oxygen that a dose of ammonium takes.

    AUR = (r_max − r_base) / (4.57 − Y_A)

r_max is the plateau after the dose, r_base is the rate without nitrification, and Y_A is the
nitrifiers' yield. For a dose of nitrite the divisor is 1.14 − Y_NOO, with the yield of the nitrite
oxidisers. The test follows Spanjers and Vanrolleghem (2016), section 3.5.3.1.
"""

from collections.abc import Iterator, Sequence

from respd.assays.aerobic.activity.settings import AurSettings
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import AUR, LABEL, SAUR
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import (
    Response,
    Values,
    empty_result,
    missing_label,
    per_gram,
    responses,
    result,
)
from respd.base.fields import Fields
from respd.base.records import Emitted, PendingRecord
from respd.physics.stoichiometry import OXYGEN_PER_NITRITE, OXYGEN_PER_NITROGEN
from respd.principles.common.fields import R_EXO, TEMPERATURE

UNITS = Fields(
    AUR.with_total(), SAUR.with_total(), R_EXO.with_total(), TEMPERATURE, LABEL, flags=FLAGS
)
_INHIBITORS = {"ammonium": ("atu", "chlorate"), "nitrite": ("chlorate",)}


class Aur(AerobicAssay[AurSettings]):
    """Gives the nitrification rate for each dose of ammonium or nitrite."""

    settings_type = AurSettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        yield from missing_label(planned, *_INHIBITORS)
        for place, addition in enumerate(planned):
            if _is_blocked(addition, planned[:place]):
                yield f"{addition.label} is added after its inhibitor"

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        found: list[Emitted] = [
            self._rate(dose, experiment) for dose in responses(experiment, *_INHIBITORS)
        ]
        return found or [empty_result("aur", experiment, UNITS, "no_addition")]

    def _rate(self, dose: Response, experiment: Experiment) -> PendingRecord:
        addition, settings = dose.addition, self.settings
        if addition.label == "nitrite":
            base, flags = dose.endogenous(settings)
            oxygen_per_nitrogen = OXYGEN_PER_NITRITE - settings.y_noo
        else:
            base, flags = dose.without_nitrification(experiment, settings)
            oxygen_per_nitrogen = OXYGEN_PER_NITROGEN - settings.y_a
        values: Values = {}
        if base and dose.after:
            highest, more_flags = dose.highest(settings, base)
            flags += more_flags
            aur = (highest - base) / oxygen_per_nitrogen
            values = {
                "aur_mg_l_h": aur,
                "saur_mg_g_h": per_gram(aur, experiment, dose.biomass_share),
                "r_exo_mg_l_h": highest - base,
                "temperature_c": dose.after.typical("temperature_c"),
            }
        else:
            flags += ["no_baseline" if dose.after else "no_rates", *dose.inherited]
        if _is_blocked(addition, [a for a in experiment.additions if a.time_s <= addition.time_s]):
            flags.append("inhibitor_present")
        return result("aur", addition.time_s, UNITS, values, flags, label=addition.label)


def _is_blocked(addition: Addition, earlier: Sequence[Addition]) -> bool:
    """Return whether an inhibitor of this dose's oxidation is among the earlier doses."""
    return any(other.label in _INHIBITORS.get(addition.label or "", ()) for other in earlier)


ASSAY = Aur
