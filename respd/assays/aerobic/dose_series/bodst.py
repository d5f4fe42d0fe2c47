"""Finds the short-term BOD of samples, and converts it to COD by calibration doses of known COD.

    Y_H = 1 − BODst / COD               for a calibration dose
    COD = BODst / (1 − Y_H)             for a sample

BODst is as in Spanjers and Vanrolleghem (2016), section 3.4.3.
"""

from collections.abc import Iterator, Sequence

from respd.assays.aerobic.dose_series.settings import BodstSettings
from respd.assays.aerobic.doses import oxygen_in_sample
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import LABEL
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import (
    Values,
    empty_result,
    flags_where,
    is_inhibited,
    responses,
    result,
    share_of_vessel,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted
from respd.numerics.uncertain import Uncertain, measured

UNITS = Fields(
    Field(
        "bod_st_sample_mg_l",
        "mg/L",
        "BODst of the sample",
        "The short-term oxygen demand of a litre of what was dosed.",
        sd="bod_st_sample_sd",
    ).with_total(),
    Field(
        "biodegradable_cod_mg_l",
        "mg/L",
        "Biodegradable COD",
        "The sample's COD that the sludge used, which is its BODst over 1 − yield.",
        sd="biodegradable_cod_sd",
    ).with_total(),
    Field(
        "recovery_pct",
        "%",
        "Recovery",
        "The BODst of the nearest calibration dose, as a share of what `y_h` implies.",
        sd="recovery_sd",
    ).with_total(),
    Field(
        "y_h",
        "",
        "Measured yield",
        "The heterotrophs' yield on the nearest calibration dose.",
        sd="y_h_sd",
    ),
    LABEL,
    flags=FLAGS,
)
_STANDARDS = ("calibration", "acetate")


class Bodst(AerobicAssay[BodstSettings]):
    """Gives the BODst of each dose, and converts it to COD by the nearest calibration dose."""

    settings_type = BodstSettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        doses = [a for a in planned if a.label in (None, "sample", *_STANDARDS)]
        if not doses:
            yield "needs a dose labelled sample or calibration"
        if any(dose.label in _STANDARDS and not dose.contents.cod_mg_l for dose in doses):
            yield "needs the cod_mg_l of each calibration dose"
        if not all(map(share_of_vessel, doses)):
            yield "needs the volume of each dose, and the vessel's volume_l"

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        """Measure every dose, and then judge each by the calibration nearest in time."""
        doses = responses(experiment, None, "sample", *_STANDARDS)
        measures = [(dose.addition, *oxygen_in_sample(dose)) for dose in doses]
        # For each calibration: the share of its COD that was respired, and its flags.
        standards = {
            addition.time_s: (bod / addition.contents.cod_mg_l, flags)
            for addition, bod, flags in measures
            if addition.label in _STANDARDS and addition.contents.cod_mg_l and bod and bod.exceeds()
        }
        found: list[Emitted] = []
        for addition, bod, flags in measures:
            values: Values = {"bod_st_sample_mg_l": bod}
            nearest_s = min(standards, key=lambda s: abs(s - addition.time_s), default=None)
            if nearest_s is not None:
                respired, more_flags = standards[nearest_s]
                recovery = respired / (1 - self.settings.y_h) * 100
                values |= {"recovery_pct": recovery, "y_h": 1 - respired}
                is_off = abs(recovery.value - 100) > self.settings.recovery_within_pct
                flags = [
                    *flags,
                    *flags_where(poor_recovery=is_off, calibration_doubtful=more_flags),
                ]
            else:
                respired = self._assumed_respired()
                flags = [*flags, "yield_assumed"]
            if addition.label not in _STANDARDS:
                values["biodegradable_cod_mg_l"] = bod and bod / respired
                if not is_inhibited(experiment.additions, addition.time_s, self.settings):
                    flags = [*flags, "nitrification_possible"]
            elif addition.time_s not in standards:
                values, flags = {"bod_st_sample_mg_l": bod}, [*flags, "poor_recovery"]
            found.append(
                result("bodst", addition.time_s, UNITS, values, flags, label=addition.label)
            )
        return found or [empty_result("bodst", experiment, UNITS, "no_addition")]

    def _assumed_respired(self) -> Uncertain:
        return 1 - measured(self.settings.y_h, self.settings.y_h_sd)


ASSAY = Bodst
