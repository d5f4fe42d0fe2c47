"""Fits one model to a sequence of respirograms, starting each fit from the last one's result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from respd.base.fields import Field, Fields
from respd.base.records import Record
from respd.kinetics.experiment import Experiment
from respd.kinetics.fitting import Estimate, fit
from respd.kinetics.flags import LIVE_FIT_FLAGS
from respd.kinetics.model import Model
from respd.kinetics.problem import Choices, Problem, Slot
from respd.kinetics.summary import summarize


class Tracker:
    """Fits a respirometer's respirograms one after another, and gives each a flat record.

    Building one raises `InputError` if the choices do not suit the model.
    """

    def __init__(self, model: Model, choices: Choices) -> None:
        self._model, self._choices = model, choices
        self._previous: dict[str, float] = {}
        time_s = np.arange(200.0)
        self._slots = Problem(model, [Experiment("do_mg_l", time_s, time_s / 25, 0)], choices).slots
        self.units = _declare(model, self._slots)

    def follow(
        self, experiment: Experiment, biomass_share: float, check: Callable[[], None]
    ) -> Record:
        """Fit the next respirogram, and return the fields of its result.

        A biomass that is held is that of the undiluted sludge, and is scaled by `biomass_share`.
        """
        diluted = {
            slot.name: slot.given * biomass_share
            for slot in self._slots
            if slot.parameter.biomass and slot.status != "estimated" and slot.given
        }
        # Fixing the biomass would free the parameters that are `freed_by` it, so all assumed values
        # are fixed too.
        assumed = {s.name: s.given for s in self._slots if s.status == "assumed" and s.given}
        choices = replace(self._choices, fix={**assumed, **self._choices.fix, **diluted})
        previous, self._previous = self._previous, {}
        if previous:
            previous |= {"do_0": float(experiment.observed[0]), "dose_time": experiment.dose_s}
        found = fit(Problem(self._model, [experiment], choices, check), previous)
        summary = summarize(found)
        if summary["quality"] != "bad":
            self._previous = dict(zip(found.problem.labels, found.values.tolist(), strict=True))
        estimates = found.parameters() | found.combinations()
        estimates |= {f"{name}_sample": own for name, own in found.in_sample().items()}
        return self._flat(estimates) | {
            "residual_rms_mg_l": found.checks[0].rms,
            **{key: summary[key] for key in ("started", "quality", "flags")},
            "message": "; ".join(summary["warnings"]),
        }

    def failed(self, flag: str, message: str) -> Record:
        """Return the fields of a `bad` result, for a fit that could not be made."""
        verdict = {"quality": "bad", "flags": [flag], "message": message}
        return self._flat({}) | {"residual_rms_mg_l": None, "started": None, **verdict}

    def _flat(self, estimates: Mapping[str, Estimate]) -> Record:
        fields: Record = {"assay": "fit", "model": self._model.name}
        own = {name: estimates.get(name, Estimate(None, None, "")) for name in self.units.declared}
        for name, estimate in own.items():
            fields |= {name: estimate.value, f"{name}_sd": estimate.sd}
        fields["held"] = [slot.name for slot in self._slots if slot.status != "estimated"]
        for flag in ("imprecise", "undetermined"):
            fields[flag] = [name for name, estimate in own.items() if flag in estimate.flags]
        return fields


def _declare(model: Model, slots: Sequence[Slot]) -> Fields:
    """Declare a field for each parameter and combination, and for each amount in the sample."""
    entries = [(slot.name, slot.parameter.unit, "parameter") for slot in slots]
    entries += [(name, own.unit, "combination") for name, own in model.combinations.items()]
    fields = {
        name: Field(
            name, unit, name, f"The {kind} `{name}` of the model {model.name}.", sd=f"{name}_sd"
        )
        for name, unit, kind in entries
    }
    dosed = [name for name, own in model.parameters.items() if own.dosed]
    dosed += [name for name, own in model.combinations.items() if own.dosed]
    in_sample = [
        Field(
            f"{name}_sample",
            fields[name].unit,
            f"{name} in the sample",
            f"`{name}` as a concentration in the undiluted sample.",
            sd=f"{name}_sample_sd",
        )
        for name in dosed
    ]
    return Fields(*fields.values(), *in_sample, flags=LIVE_FIT_FLAGS)
