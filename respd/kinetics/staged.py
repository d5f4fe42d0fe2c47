"""Runs the procedures of Spanjers and Vanrolleghem (1995), in which each fit builds on the last."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from respd.base.errors import InputError, suggest
from respd.base.records import Record, worst
from respd.kinetics.experiment import Experiment
from respd.kinetics.fitting import EarlierEstimates, Estimate, Fit, fit, precision
from respd.kinetics.model import RESERVED, Model
from respd.kinetics.problem import Choices, Problem
from respd.kinetics.selection import Selection, select
from respd.kinetics.summary import entries, summarize, with_warning
from respd.numerics.line import fit_line
from respd.physics.stoichiometry import OXYGEN_PER_NITROGEN

Models = Callable[[str], Model]
_CARBON = ("spanjers_ss", "spanjers_ss_xr", "spanjers_ss1_ss2", "spanjers_ss1_ss2_xr")
_NITROGEN = ("spanjers_difference", "spanjers_difference_organic_n")
_NITRIFIERS = ("y_a", "mu_a", "k_nh")
_FILTERABLE = ("s_total", "s_1", "s_2", "x_r0", "s_nh0", "s_nd0", "x_nd0")
# The fitted ammonium may differ from the stated one by this factor. The bound only serves to tell
# its shoulder from that of the acetate.
_AMMONIUM_LEEWAY = 1.3
# Our allowance for errors in a dose of ammonium and in a shoulder's area.
_AREA_LEEWAY = 1.1
_SWAPPED = "the acetate took about as much oxygen as the ammonium could, so the two may be swapped"
# Our limit: runs further apart than this are flagged.
_SAME_TEMPERATURE_C = 0.5


@dataclass(frozen=True)
class Wastewater:
    """The respirogram of one wastewater, and optionally that of the same dose with ATU."""

    plain: Experiment
    # The same dose with nitrification inhibited, which selects the difference method.
    inhibited: Experiment | None = None


def characterize(
    models: Models,
    ammonium: Experiment,
    ammonium_mg_l: float | None,
    wastewaters: Mapping[str, Wastewater],
    fixed: Mapping[str, float],
    sludge_share: float | None = None,
) -> Iterator[Record]:
    """Calibrate nitrification on ammonium, and then fit each wastewater with that calibration.

    Yield a record for each stage, and one for `raw` less `filtered` if there are both.
    """
    known = [*models("spanjers").parameters, *RESERVED]
    for name in fixed.keys() - set(known):
        raise InputError(f"unknown parameter {name!r}; {suggest(name, known)}")
    nitrification = models("spanjers_n")
    own = {k: v for k, v in fixed.items() if k in (*nitrification.parameters, *RESERVED)}
    own |= {"s_nh0": ammonium_mg_l} if ammonium_mg_l else {}
    calibration = fit(Problem(nitrification, [ammonium], Choices(own)))
    first = {"stage": "ammonium", **summarize(calibration)}
    yield first
    if first["quality"] == "bad":
        return
    nitrifiers = calibration.carry(_NITRIFIERS)
    nitrifiers_mg_l = float(calibration.values[calibration.problem.place("x_a0")])

    def stage(
        names: Sequence[str], experiment: Experiment, earlier: Sequence[EarlierEstimates]
    ) -> Selection:
        candidates = [models(name) for name in names]
        usable = {name for model in candidates for name in (*model.parameters, *RESERVED)}
        held = {label: value for own in earlier for label, value in own.values.items()}
        share = sludge_share or (1 - (experiment.dilution or 0)) / (1 - (ammonium.dilution or 0))
        choices = Choices({**fixed, **held, "x_a0": share * nitrifiers_mg_l}).within(usable)
        return select(candidates, [experiment], choices, carried=earlier)

    found: dict[str, list[Selection]] = {}
    for name, wastewater in wastewaters.items():
        if wastewater.inhibited is None:
            both = [f"{model}_n" for model in _CARBON]
            steps = {name: stage(both, wastewater.plain, [nitrifiers])}
        else:
            left = difference(wastewater.plain, wastewater.inhibited)
            carbon = stage(_CARBON, wastewater.inhibited, [])
            heterotrophs = carbon.chosen.carry(list(carbon.chosen.problem.model.parameters))
            nitrogen = stage(_NITROGEN, left, [nitrifiers, heterotrophs])
            steps = {f"{name}_carbon": carbon, f"{name}_nitrogen": nitrogen}
        found[name] = list(steps.values())
        for label, selection in steps.items():
            record = {"stage": label, **selection.record()}
            if wastewater.inhibited is None and _lacks_ammonium(selection.chosen):
                message = (
                    "no ammonium was found, so nitrification may have passed for carbon: "
                    "check the temperature and sludge_share, or add a run with an inhibitor"
                )
                record = with_warning(record, "no_nitrification", message)
            yield _flag_temperatures(record, [ammonium, wastewater.plain])
    if found.keys() >= {"raw", "filtered"}:
        yield _particulate(found["raw"], found["filtered"])


def _lacks_ammonium(found: Fit) -> bool:
    ammonium = found.parameters()["s_nh0"]
    return bool({"undetermined", "at_bound"} & set(ammonium.flags))


def difference(plain: Experiment, inhibited: Experiment) -> Experiment:
    """Return the rate that the inhibitor took away, at the times of the plain experiment."""
    if plain.is_do or plain.signal != inhibited.signal:
        raise InputError("the difference method needs the same kind of rate in both files")
    plain, inhibited = plain.from_dose(), inhibited.from_dose()
    other_s = inhibited.time_s - inhibited.dose_s + plain.dose_s
    # The inhibited run ends sooner, and would have stayed at its last level.
    rest = float(inhibited.observed[-max(3, len(other_s) // 20) :].mean())
    left = plain.observed - np.interp(plain.time_s, other_s, inhibited.observed, right=rest)
    return replace(plain, observed=left, name=f"{plain.name} less {inhibited.name}")


def _particulate(raw: Sequence[Selection], filtered: Sequence[Selection]) -> Record:
    """Subtract the filtered sample's fractions from the raw one's. A missing one counts as 0."""
    whole, passed = (
        {name: own for step in steps[::-1] for name, own in step.chosen.in_sample().items()}
        for steps in (raw, filtered)
    )
    retained = {}
    for name in (name for name in _FILTERABLE if name in whole):
        one, other = whole[name], passed.get(name, Estimate(0.0, 0.0, ""))
        if one.value is None or other.value is None:
            retained[name] = Estimate(None, None, one.unit, ("undetermined",))
        else:
            value, sd = one.value - other.value, math.hypot(one.sd or 0, other.sd or 0)
            retained[name] = Estimate(value, sd, one.unit, precision(sd, abs(one.value)))
    record: Record = {"stage": "particulate", "assay": "fit", "in_sample": entries(retained)}
    record |= {"quality": "good", "flags": [], "warnings": []}
    quality = worst(step.record()["quality"] for step in (*raw, *filtered))
    if quality != "good":
        record = with_warning(record, "doubtful_stage", "it rests on a fit with warnings")
    return record | {"quality": quality}


def decay_coefficients(
    model: Model,
    experiments: Sequence[Experiment],
    days: Sequence[float],
    ammonium_mg_l: Sequence[float],
    fixed: Mapping[str, float],
) -> Iterator[Record]:
    """Yield each day's fit, and then b_H and b_A from the fall of the highest rates.

    The sludge is kept unfed, and is dosed with acetate and ammonium on each of the `days`.
    """
    if len(set(days)) < 2:
        raise InputError("decay needs respirograms from at least two different days")
    fits: list[Fit] = []
    records = []
    for experiment, day, added in zip(experiments, days, ammonium_mg_l, strict=True):
        bounds = {"s_nh0": (added / _AMMONIUM_LEEWAY, added * _AMMONIUM_LEEWAY)}
        fits.append(fit(Problem(model, [experiment], Choices(fixed, bounds=bounds))))
        record: Record = {"stage": f"day {day:g}", **summarize(fits[-1])}
        if _may_be_swapped(fits[-1], added):
            record = with_warning(record, "groups_may_be_swapped", _SWAPPED)
        records.append(record)
        yield records[-1]
    rates = [own.combinations() for own in fits]
    slopes = {
        name: _decline([own[rate] for own in rates], days)
        for name, rate in (("b_h", "r_max_1"), ("b_a", "r_max_n"))
    }
    record = {"stage": "decay", "assay": "fit", "parameters": entries(slopes)}
    record |= {"quality": "good", "flags": [], "warnings": []}
    if any("groups_may_be_swapped" in own["flags"] for own in records):
        record = with_warning(record, "groups_may_be_swapped", _SWAPPED)
    if len(days) < 3:
        record = with_warning(record, "few_days", "two days cannot show that decay is first order")
    if unknown := [name for name, own in slopes.items() if "undetermined" in own.flags]:
        message = f"the data cannot determine {', '.join(unknown)}"
        record = with_warning(record, "undetermined", message)
    if (quality := worst(own["quality"] for own in records)) != "good":
        record = with_warning(record, "doubtful_stage", "it rests on a fit with warnings")
    record |= {"quality": worst([quality, record["quality"]])}
    yield _flag_temperatures(record, experiments)


def _may_be_swapped(found: Fit, ammonium_mg_l: float) -> bool:
    """Return whether the shoulder that was taken for the acetate's could be the ammonium's.

    Only their areas tell the two apart. The ammonium's area is highest if the heterotrophs take
    none of it, as when they store the acetate, and lowest if they grow as the model says.
    """
    value = dict(zip(found.problem.labels, found.values.tolist(), strict=True))
    oxygen_per_n = OXYGEN_PER_NITROGEN - value["y_a"]
    taken_per_oxygen = value["i_xb"] * value["y_h"] / (1 - value["y_h"])
    as_acetate = (1 - value["y_h"]) * value["s_1"]
    as_ammonium = oxygen_per_n * (value["s_nh0"] - taken_per_oxygen * as_acetate)
    least = oxygen_per_n * (ammonium_mg_l - taken_per_oxygen * as_ammonium)
    most = oxygen_per_n * ammonium_mg_l
    return bool(least / _AREA_LEEWAY <= as_acetate <= most * _AREA_LEEWAY)


def _flag_temperatures(record: Record, experiments: Sequence[Experiment]) -> Record:
    known = [own.temperature_c for own in experiments if own.temperature_c is not None]
    if known and (spread_c := max(known) - min(known)) > _SAME_TEMPERATURE_C:
        message = f"the runs are {spread_c:.1f} °C apart, and their rates are compared as they are"
        return with_warning(record, "temperature_differs", message)
    return record


def _decline(rates: Sequence[Estimate], days: Sequence[float]) -> Estimate:
    """Return the first-order decay rate, from a weighted line through the logarithms of `rates`."""
    if not all(rate.value and rate.sd for rate in rates):
        return Estimate(None, None, "1/d", ("undetermined",))
    value, sd = np.array([(rate.value, rate.sd) for rate in rates], dtype=float).T
    line = fit_line(np.array(days), np.log(value), weights=(value / sd) ** 2)
    slope, slope_sd = -line.slope, line.slope_sd(max(line.noise, 1.0))
    return Estimate(slope, slope_sd, "1/d", precision(slope_sd, max(slope, 0.0)))
