"""Predicts what an instrument shows from a model's oxygen uptake: a rate, or a probe's DO.

    dS/dt = kLa (S* − S) − r
    d(reading)/dt = (S − reading) / probe_tau

For a model without decay, r is the exogenous rate and S* is the DO at rest, `s_star_endo`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from respd.base.errors import InputError
from respd.base.samples import Floats
from respd.kinetics.experiment import Experiment
from respd.kinetics.model import Model, Parameter
from respd.kinetics.uptake import ModelUptake
from respd.numerics.lag import Decay, ProbeLag
from respd.physics.units import DAY_S, HOUR_S

# The relative step of the finite difference in kLa.
_NUDGE = 1e-6
_LEAST_LAG_S = 1e-6
# The DO balance takes the rate as constant over a step, so longer steps are divided.
_STEP_S, _STEPS = 3.0, 400


class Observation:
    """Predicts the readings of one experiment, and their derivatives, from parameter values."""

    def __init__(self, model: Model, experiment: Experiment) -> None:
        if model.endogenous and experiment.signal == "r_exo_mg_l_h":
            raise InputError(f"{model.name} includes decay, so it needs the total rate r_o2_mg_l_h")
        self._model, self._experiment, self._uptake = model, experiment, ModelUptake(model)
        self.level = "s_star" if model.endogenous else "s_star_endo"
        time_s = experiment.time_s
        knots = np.unique(np.r_[min(experiment.dose_s, time_s[0]), time_s])
        longest_s = max(_STEP_S, (knots[-1] - knots[0]) / _STEPS)
        places = np.r_[0, np.cumsum(np.ceil(np.diff(knots) / longest_s))].astype(int)
        self._grid_s = np.interp(np.arange(places[-1] + 1), places, knots)
        self._read = places[-len(time_s) :]

    def parameters(self) -> dict[str, Parameter]:
        """Return the parameters of the measurement itself, such as kLa or the baseline."""
        experiment, own = self._experiment, {}
        if experiment.is_do:
            first, top = float(experiment.observed[0]), float(experiment.observed.max())
            own["kla"] = Parameter("1/h", 20, 0.1, 1000)
            own[self.level] = Parameter("mg/L", top, 0, 100, local=True)
            own["do_0"] = Parameter("mg/L", first, -1, 100, local=True)
            own["probe_tau"] = Parameter("s", 10, 0.1, 120)
        elif experiment.signal == "r_o2_mg_l_h" and not self._model.endogenous:
            # Rates that had their baseline taken off scatter around zero.
            size = float(np.abs(experiment.observed).max()) + 1
            own["r_endo"] = Parameter("mg/L/h", size / 10, -size / 20, size, local=True)
        if not self._model.endogenous:
            unit = "mg/L/h" if experiment.is_do else "mg/L/h²"
            own["drift"] = Parameter(unit, 0, -1000, 1000, assumed=True, local=True)
        if experiment.dosed_by_s is not None:
            earliest, latest = float(experiment.time_s[0]), experiment.dosed_by_s
            own["dose_time"] = Parameter("s", experiment.dose_s, earliest, latest, local=True)
        return own

    def __call__(self, values: Mapping[str, float], by: Sequence[str] = ()) -> Floats:
        """Return a row of predicted readings, then their derivative by each parameter in `by`."""
        kinetic = [name for name in by if name in self._model.parameters]
        is_do = self._experiment.is_do
        time_s = self._grid_s if is_do else self._experiment.time_s
        since_s = time_s - values.get("dose_time", self._experiment.dose_s)
        uptake = self._uptake(values, kinetic, np.maximum(since_s, 0) / DAY_S, is_do)
        if not is_do:
            uptake = uptake * (since_s >= 0) / 24
        rows = dict(zip(["", *kinetic], uptake, strict=True))
        if "dose_time" in by:
            rows["dose_time"] = -np.gradient(uptake[0], time_s) * (since_s > 0)
        hours = (time_s - time_s[0]) / HOUR_S
        if is_do:
            rows = self._readings(rows, values, by, hours)
        else:
            rows[""] = rows[""] + values.get("r_endo", 0) + values.get("drift", 0) * hours
            rows |= {"r_endo": np.ones(len(hours)), "drift": hours}
        wanted = np.array([rows[name] for name in ("", *by)])
        return wanted[:, self._read] if is_do and len(time_s) > len(self._read) else wanted

    def _readings(
        self, used: Mapping[str, Floats], values: Mapping[str, float], by: Sequence[str], h: Floats
    ) -> dict[str, Floats]:
        """Pass the oxygen used, and its derivatives, through the vessel and the probe.

        Both are linear, so each derivative goes through them as the value does.
        """
        kla, steps_h, before = values["kla"], np.diff(h), self._experiment.do_before_mg_l
        level = values[self.level] + values.get("drift", 0) * h
        taken = np.diff(np.array(list(used.values())))

        def liquid(kla: float, taken: Floats) -> tuple[Floats, Floats, Floats]:
            vessel, left = Decay(kla * steps_h), np.exp(-kla * h)
            deficit = vessel.run(0.0, taken * vessel.spread)
            return level + (values["do_0"] - level[0]) * left - deficit[0], -deficit[1:], left

        do, slopes, left = liquid(kla, taken)
        rows = dict(zip(used, (do, *slopes), strict=True))
        own = {self.level: 1 - left, "do_0": left, "drift": h}
        rows |= {name: row for name, row in own.items() if name in by}
        if "kla" in by:
            rows["kla"] = (liquid(kla * (1 + _NUDGE), taken[:1])[0] - do) / (kla * _NUDGE)
        if values["probe_tau"] < _LEAST_LAG_S:
            return rows | {"probe_tau": np.zeros(len(h))}
        # A dose with little oxygen lowers the DO at once, and the probe follows from where it was.
        excess = {} if before is None else {"": before - values["do_0"], "do_0": -1.0}
        probe = ProbeLag(steps_h * HOUR_S, values["probe_tau"])
        first = np.array([excess.get(name, 0.0) for name in rows])
        shown = dict(zip(rows, probe.reading(np.array(list(rows.values())), first), strict=True))
        if "probe_tau" in by:
            shown["probe_tau"] = probe.by_tau(do, shown[""])
        return shown
