"""Measures one dose by its highest exogenous rate and by the oxygen that it took up.

    BODst = ∫ (r − r_endo) dt

Where the principle has already evaluated the dose, as LFS does, its `bod_st` result is used.
"""

import math
from dataclasses import dataclass

from respd.assays.aerobic.activity.settings import Plateau
from respd.assays.aerobic.experiment import Addition, Experiment
from respd.assays.aerobic.response import Response, flags_where, responses, share_of_vessel
from respd.assays.aerobic.stoichiometry import Endogenous
from respd.numerics.uncertain import Uncertain, measured
from respd.physics.units import HOUR_S
from respd.principles.common.settings import AerobicSettings

REFERENCES = ("reference", "acetate", "ammonium")
# These flags concern the area of a respirogram or a missing field, so a peak does not inherit them.
_NOT_OF_THE_PEAK = (
    "incomplete",
    "volume_unknown",
    "no_response",
    "second_rise",
    "baseline_shifted",
)
# Our limits: a dose is over within this share of its peak, and a peak needs this many rates.
_BACK_TO_REST = 0.05
_ENOUGH_RATES = 3


@dataclass(frozen=True)
class Activity:
    """A dose's `peak` exogenous rate, and as `specific` that rate in undiluted sludge at 20 °C."""

    addition: Addition
    peak: Uncertain | None
    specific: Uncertain | None
    flags: list[str]

    @property
    def population(self) -> str:
        """The organisms that the dose feeds: `heterotrophs`, `nitrifiers` or `both`."""
        contents = self.addition.contents
        if self.addition.label == "ammonium" or contents.nitrogen_mg_l:
            return "both" if contents.cod_mg_l else "nitrifiers"
        return "heterotrophs"


def activities(experiment: Experiment, *labels: str | None) -> list[Activity]:
    """Return the activity that each dose with one of these labels brought about."""
    found = []
    for response in responses(experiment, *labels):
        peak, flags = _peak(response)
        factor = at_20c(response.after.typical("temperature_c"), experiment)
        share = response.biomass_share
        specific = peak * factor / share if peak and share else None
        earlier = (a for a in experiment.additions if a.time_s <= response.addition.time_s)
        flags += flags_where(volume_unknown=any(a.volume_l and not a.vessel_l for a in earlier))
        found.append(Activity(response.addition, peak, specific, [*flags, *response.inherited]))
    return found


def at_20c(temperature_c: float | None, experiment: Experiment) -> float:
    """Return the factor theta^(20 − T) that brings a rate to 20 °C, or 1 if T is not known."""
    settings = experiment.respirometer
    if temperature_c is None or not isinstance(settings, AerobicSettings):
        return 1.0
    return float(settings.theta ** (20 - temperature_c))


def _peak(response: Response) -> tuple[Uncertain | None, list[str]]:
    result = response.addition.result or {}
    if result.get("peak_r_exo_mg_l_h") is not None:
        flags = [flag for flag in result["flags"] if flag not in _NOT_OF_THE_PEAK]
        return measured(result["peak_r_exo_mg_l_h"], result["peak_r_exo_sd"]), flags
    base, flags = response.endogenous(Endogenous())
    if not (base and response.after):
        return None, ["no_baseline" if response.after else "no_rates"]
    highest, more_flags = response.highest(Plateau(), base)
    if (count := response.rates_in_peak(base)) < 2:
        return None, [*flags, "peak_missed"]
    flags += flags_where(few_rates=count < _ENOUGH_RATES)
    expected = ("no_response", "no_plateau", "small_dose")
    return highest - base, [*flags, *(flag for flag in more_flags if flag not in expected)]


def oxygen_used(response: Response) -> tuple[Uncertain | None, list[str]]:
    """Return the oxygen that the dose took per litre of the vessel (BODst), and any flags."""
    result, after = response.addition.result or {}, response.after
    if result.get("bod_st_mg_l") is not None:
        flags = [flag for flag in result["flags"] if flag != "volume_unknown"]
        used = measured(result["bod_st_mg_l"], result["bod_st_sd"])
        used = used.with_rig_share(rig_share_of(response))
        return None if result["quality"] == "bad" else used, [*flags, *response.inherited]
    base, flags = response.endogenous(Endogenous())
    if not (base and after):
        return None, ["no_baseline" if after else "no_rates"]
    end = after.last(min(300.0, after.span_s / 4)).level()
    if (end - base).exceeds(_BACK_TO_REST * (float(after.rate.max()) - base.value)):
        return None, [*flags, "incomplete"]
    start_s = response.addition.time_s
    hours = float(after.time_s[-1] - start_s) / HOUR_S
    used = after.area(start_s) - (base + end) / 2 * hours
    # A level that is not the one before may be a new baseline, or a slow tail that was cut off.
    shift = (end - base if end.value > base.value else base - end) * hours
    if is_shifted := (shift / 2).exceeds(_BACK_TO_REST * abs(used.value)):
        used = used.widened(shift.value / 2)
    flags += flags_where(
        baseline_shifted=is_shifted,
        gap=after.gaps(start_s).any(),
        few_rates=response.rates_in_peak(base) < _ENOUGH_RATES,
        negative_result=used.value < 0 and (flags or is_shifted or (0 - used).exceeds()),
    )
    used = used.with_rig_share(rig_share_of(response))
    return used, [*flags, *after.inherited_flags(), *response.inherited]


def rig_share_of(response: Response) -> float | None:
    """Return the rig's error as a share of a dose's oxygen, or None if it is not known.

    The principle's own result knows it best, since that also counts the error of the volumes.
    """
    result = response.addition.result or {}
    for stem in ("bod_st_sample", "bod_st"):
        value, sd, total_sd = (result.get(f"{stem}_{end}") for end in ("mg_l", "sd", "total_sd"))
        if value and sd and total_sd:
            return math.sqrt(max(total_sd**2 - sd**2, 0.0)) / abs(float(value))
    return response.after.rig_share


def oxygen_in_sample(response: Response) -> tuple[Uncertain | None, list[str]]:
    """Return the oxygen that the dose took per litre of the dose itself, and any flags."""
    used, flags = oxygen_used(response)
    share = share_of_vessel(response.addition)
    return used / share if used and share else None, [*flags, *flags_where(no_volume=not share)]
