"""Measures a sample's toxicity by how far it lowers the peak rate on a reference dose.

    inhibition = 100 % × (1 − peak after / peak before)

Both peaks are exogenous rates, corrected for dilution and temperature. The test follows Spanjers
and Vanrolleghem (2016), section 3.4.4.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from respd.assays.aerobic.dose_series.settings import ToxicitySettings
from respd.assays.aerobic.doses import REFERENCES, Activity, activities
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import GROUP
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import empty_result, flags_where, result
from respd.base.alarms import AlarmType
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord
from respd.numerics.uncertain import Uncertain

UNITS = Fields(
    Field(
        "inhibition_pct",
        "%",
        "Inhibition",
        "The fall of the reference dose's peak rate, corrected for dilution and temperature.",
        sd="inhibition_sd",
    ),
    Field(
        "peak_before_mg_l_h",
        "mg/L/h",
        "Peak before",
        "The highest exogenous rate on the reference dose before the sample.",
        sd="peak_before_sd",
    ),
    Field(
        "peak_after_mg_l_h",
        "mg/L/h",
        "Peak after",
        "The highest exogenous rate on the reference dose after the sample.",
        sd="peak_after_sd",
    ),
    Field(
        "contact_s", "s", "Contact time", "The time from the sample to the second reference dose."
    ),
    Field(
        "effect",
        None,
        "Effect",
        "`inhibition`, `stimulation` or `none`, judged by three standard uncertainties.",
    ),
    GROUP,
    flags=FLAGS,
)
TOXICITY = AlarmType(
    "toxicity",
    "The response to a reference dose has fallen by at least `alarm_pct`.",
    "Hold back or divert this wastewater, and replace the sludge in the respirometer.",
)
# Our limits: the shares by which two references may differ in volume and in BODst.
_SAME_DOSE, _SAME_BOD = 0.05, 0.2


class Toxicity(AerobicAssay[ToxicitySettings]):
    """Compares reference doses before and after a sample, and raises or clears the alarm."""

    settings_type = ToxicitySettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        is_unlabelled = not any(addition.label for addition in planned)
        counts = Counter(a.label for a in planned if is_unlabelled or a.label in REFERENCES)
        if max(counts.values(), default=0) < 2:
            yield f"needs two doses with the same label: {', '.join(REFERENCES)}"

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        """Return a result for each pair of references, and the alarm if it begins or ends."""
        experiment = _labelled(experiment)
        samples = [a for a in experiment.additions if a.label not in REFERENCES]
        results: list[Emitted] = []
        toxic, is_recovered = [], True
        for label in REFERENCES:
            series = activities(experiment, label)
            for before, after in _pairs(series, samples):
                results.append(self._compared(before, after, samples))
                if after is series[-1] and self._is_toxic(fall := _fall(before, after)):
                    assert fall is not None
                    toxic.append(f"{after.population} are inhibited by {fall.value:.0f} %")
            # Poisoned sludge shows no further fall, so the alarm ends only when it has recovered.
            falls = [_fall(earlier, series[-1]) for earlier in series[:-1]]
            is_recovered &= all(f is not None and f.value < self.settings.alarm_pct for f in falls)
        if not results:
            return [empty_result("toxicity", experiment, UNITS, "no_addition")]
        if toxic or is_recovered:
            time_s = max(report.time_s for report in results)
            results.append(TOXICITY.at(time_s, "; ".join(toxic)))
        return results

    def _is_toxic(self, fall: Uncertain | None) -> bool:
        return fall is not None and fall.value >= self.settings.alarm_pct and fall.exceeds()

    def _compared(
        self, before: Activity, after: Activity, samples: Sequence[Addition]
    ) -> PendingRecord:
        fall = _fall(before, after)
        effect = _effect(fall) if fall else None
        between = _between(before, after, samples)
        volumes = before.addition.volume_l or 0.0, after.addition.volume_l or 0.0
        flags = flags_where(
            no_reference=before.specific and not before.specific.exceeds(),
            dose_differs=all(volumes) and not math.isclose(*volumes, rel_tol=_SAME_DOSE),
            bod_differs=_bod_differs(before, after),
        )
        values = {
            "inhibition_pct": fall,
            "peak_before_mg_l_h": before.peak,
            "peak_after_mg_l_h": after.peak,
            "contact_s": after.addition.time_s - between[0].time_s if between else None,
        }
        flags += [*before.flags, *after.flags, *(flag for a in between for flag in a.flags)]
        time_s = after.addition.time_s
        return result(
            "toxicity", time_s, UNITS, values, flags, group=after.population, effect=effect
        )


def _labelled(experiment: Experiment) -> Experiment:
    """Label the doses of an experiment that has no labels.

    A dose that brought no response is a sample, unless it is the last. All others are references.
    """
    additions = experiment.additions
    if any(addition.label for addition in additions):
        return experiment

    def label(addition: Addition) -> str:
        is_inert = "no_response" in (addition.result or {}).get("flags", ())
        return "sample" if is_inert and addition is not additions[-1] else "reference"

    return replace(experiment, additions=[replace(a, label=label(a)) for a in additions])


def _between(before: Activity, after: Activity, samples: Sequence[Addition]) -> list[Addition]:
    return [a for a in samples if before.addition.time_s < a.time_s <= after.addition.time_s]


def _pairs(
    series: Sequence[Activity], samples: Sequence[Addition]
) -> Iterator[tuple[Activity, Activity]]:
    """Pair each reference with the last one before the latest sample, or else with the first."""
    for after in series[1:]:
        earlier = [before for before in series if _between(before, after, samples)]
        yield earlier[-1] if earlier else series[0], after


def _fall(before: Activity, after: Activity) -> Uncertain | None:
    """Return the inhibition in per cent, or None if either peak is unusable."""
    if not (before.specific and after.specific and before.specific.exceeds()):
        return None
    return (1 - after.specific / before.specific) * 100


def _effect(fall: Uncertain) -> str:
    if fall.exceeds():
        return "inhibition"
    return "stimulation" if (0 - fall).exceeds() else "none"


def _bod_differs(before: Activity, after: Activity) -> bool:
    """Return whether the two references differ in BODst, which a toxicant would not change."""
    results = [activity.addition.result or {} for activity in (before, after)]
    if any(r.get("bod_st_mg_l") is None or r["quality"] == "bad" for r in results):
        return False
    first, second = (r.get("bod_st_sample_mg_l") or r["bod_st_mg_l"] for r in results)
    return not math.isclose(first, second, rel_tol=_SAME_BOD)


ASSAY = Toxicity
