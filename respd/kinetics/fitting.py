"""Fits a problem, and works out how well the data determine each estimate.

The fit is weighted least squares. Standard errors come from the Jacobian at the optimum, and are
widened for correlated residuals and for other optima that fit as well.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from respd.base.errors import InputError
from respd.base.samples import Floats
from respd.kinetics.experiment import Experiment
from respd.kinetics.formulas import Formula
from respd.kinetics.problem import Problem
from respd.kinetics.residuals import check_residuals
from respd.kinetics.search import Optimum, descend, in_order, search
from respd.numerics.noise import robust_sd, spikes

# Our limits on relative standard errors. Above the first, an estimate may well be 10 % off.
IMPRECISE, UNDETERMINED = 0.04, 0.5
# A singular value of the Jacobian under this share of the largest is only numerical error. The data
# do not determine its direction, which gets the relative standard error `_UNBOUNDED`.
_SINGULAR = 3e-6
_UNBOUNDED = 1e3
# A DO reading this many standard deviations from its neighbours is a spike.
_SPIKE_SDS = 6.0
# Another optimum within this much χ² cannot be ruled out.
_RIVAL_CHI2 = 9.0


@dataclass(frozen=True)
class Curve:
    """The readings of one experiment, and the fitted values at the same times."""

    experiment: Experiment
    fitted: Floats

    @property
    def time_s(self) -> Floats:
        """The times of the readings."""
        return self.experiment.time_s

    @property
    def observed(self) -> Floats:
        """The readings, in the unit of the experiment's signal."""
        return self.experiment.observed


@dataclass(frozen=True)
class Estimate:
    """A parameter or a derived value, with its standard error, unit and flags."""

    value: float | None
    sd: float | None
    unit: str
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class EarlierEstimates:
    """The estimates of an earlier fit and their covariance, for a later fit to hold fixed."""

    values: Mapping[str, float]
    covariance: Floats


class Fit:
    """A problem at its best optimum, with the estimates and their uncertainties.

    `optima` are the optima that were found, with the best first. `started` says where the search
    began. The uncertainty of the values in `carried` is passed on to the estimates.

    `values` holds a number for each of the problem's slots, whether free or held. `curves`,
    `checks` and `sensitivities` have an entry for each experiment.
    """

    def __init__(
        self,
        problem: Problem,
        optima: Sequence[Optimum],
        started: str = "automatic",
        carried: Sequence[EarlierEstimates] = (),
    ) -> None:
        self.problem, self.started, self.best = problem, started, optima[0]
        self.values, self._others, self._carried = self.best.values, optima[1:], carried
        rows = list(problem.predictions(self.values, range(len(problem.slots))))
        fitted = (own[0] for own in problem.predictions(self.values))
        self.curves = [Curve(*pair) for pair in zip(problem.experiments, fitted, strict=True)]
        # For each experiment, the derivative of its signal by each slot.
        self.sensitivities = [own[1:] for own in rows]
        share = len(problem.free) / problem.readings
        self.checks = [
            check_residuals(curve.experiment, curve.fitted, share * len(curve.time_s))
            for curve in self.curves
        ]
        self._variances = [
            max(check.rms**2 / (1 - share), experiment.least_noise**2) * check.inflation
            for check, experiment in zip(self.checks, problem.experiments, strict=True)
        ]
        # The rise of χ² that one standard error stands for.
        self.chi2_unit = float(
            np.average(
                np.divide(self._variances, np.square(problem.noise)),
                weights=[len(curve.time_s) for curve in self.curves],
            )
        )
        self._scale_derivatives()

    def _scale_derivatives(self) -> None:
        """Build the Jacobian in units of the noise and of each parameter's size."""
        problem = self.problem
        # A value that has run towards zero may still be uncertain by as much as a usual one.
        typical = np.array([slot.parameter.typical for slot in problem.slots], dtype=float)
        self._scales = np.maximum(problem.scales(self.values), problem.scales(typical) / 10)
        weighted = zip(self.sensitivities, problem.noise, strict=True)
        outside = problem.outside_residuals(self.values, range(len(problem.slots)))[1:]
        self._slopes = np.hstack([*(own / noise for own, noise in weighted), outside])
        self._slopes *= self._scales[:, None]
        strength = np.linalg.norm(self._slopes, axis=1) / self.chi2_unit**0.5
        self.without_effect = {place for place in problem.free if strength[place] < 1e-6}
        self._slopes = np.hstack([self._slopes, self._unseen_lags() * self._scales[:, None]])

    def _unseen_lags(self) -> Floats:
        """Return a prior for each start-up lag that is over before the first rate.

        Such a lag has no derivative, although the data show that it cannot be much longer.
        """
        problem, limits = self.problem, []
        for experiment, places in zip(problem.experiments, problem.places, strict=True):
            step_min = float(np.median(np.diff(experiment.time_s))) / 60
            place = places.get("tau")
            if place in problem.free and not experiment.is_do and self.values[place] < step_min / 3:
                limits.append(np.eye(len(self.values))[place] / (step_min / 2))
        return np.reshape(limits, (-1, len(self.values))).T

    @cached_property
    def _response(self) -> tuple[Floats, Floats]:
        """The scaled Jacobian's pseudo-inverse, and the directions that the data leave open."""
        left, sizes, right = np.linalg.svd(self._slopes[self.problem.free], full_matrices=False)
        seen = sizes > _SINGULAR * sizes.max(initial=0)
        return (left[:, seen] / sizes[seen]) @ right[seen], left[:, ~seen]

    @cached_property
    def shifts(self) -> Floats:
        """The matrix of how far each estimate (row) moves per unit of each held value (column)."""
        shifts = np.zeros((len(self.values), len(self.values)))
        shifts[self.problem.free] = -self._response[0] @ self._slopes.T
        shifts[:, self.problem.free] = 0
        return np.asarray(shifts * self._scales[:, None] / self._scales)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of all slots, including what earlier fits pass on."""
        problem, (response, unseen) = self.problem, self._response
        counts = [len(curve.time_s) for curve in self.curves]
        variances = np.repeat(np.divide(self._variances, np.square(problem.noise)), counts)
        variances = np.r_[variances, np.ones(response.shape[1] - len(variances))]
        scaled = (response * variances) @ response.T + _UNBOUNDED**2 * unseen @ unseen.T
        covariance = np.zeros((len(self.values), len(self.values)))
        covariance[np.ix_(problem.free, problem.free)] = scaled
        covariance *= np.outer(self._scales, self._scales)
        for carried in self._carried:
            places = [problem.place(label) for label in carried.values]
            follows = (self.shifts + np.eye(len(self.values)))[:, places]
            covariance += follows @ carried.covariance @ follows.T
        return covariance

    def _sd(self, quantity: Callable[[Floats], float], gradient: Floats) -> float:
        """Return a quantity's standard error, widened to reach other optima that fit as well."""
        sd = math.sqrt(max(float(gradient @ self.covariance @ gradient), 0.0))
        for other in self._others:
            if (rise := (other.chi2 - self.best.chi2) / self.chi2_unit) < _RIVAL_CHI2:
                apart = abs(quantity(other.values) - quantity(self.values))
                sd = max(sd, apart / max(rise, 1.0) ** 0.5)
        return sd

    def parameter(self, place: int) -> Estimate:
        """Return the estimate of the slot at index `place`."""
        slot, value = self.problem.slots[place], float(self.values[place])
        parameter = slot.parameter
        if slot.status != "estimated":
            return Estimate(value, None, parameter.unit)
        if place in self.without_effect:
            return Estimate(None, None, parameter.unit, ("undetermined", "no_effect"))
        sd = self._sd(lambda values: float(values[place]), np.eye(len(self.values))[place])
        scale = float(self.problem.scales(self.values)[place])
        flags = precision(sd, max(abs(value), scale))
        if min(value - parameter.low, parameter.high - value) < 1e-3 * scale:
            flags += ("at_bound",)
        return Estimate(value, sd, parameter.unit, flags)

    def derived(self, formula: Formula, unit: str, number: int = 0) -> Estimate:
        """Evaluate a formula of the parameters of experiment `number`, with its standard error."""
        places = {name: self.problem.places[number][name] for name in formula.names}

        def quantity(values: Floats) -> float:
            with np.errstate(all="ignore"):
                return float(formula.value({name: values[i] for name, i in places.items()}))

        value, gradient = quantity(self.values), np.zeros(len(self.values))
        for place in places.values():
            step = 1e-6 * (abs(self.values[place]) or 1.0) * np.eye(len(self.values))[place]
            gradient[place] = (quantity(self.values + step) - quantity(self.values - step)) / 2
            gradient[place] /= step[place]
        unknown = any(gradient[place] for place in self.without_effect)
        if unknown or not np.isfinite([value, *gradient]).all():
            return Estimate(None, None, unit, ("undetermined",))
        sd = self._sd(quantity, gradient)
        return Estimate(value, sd or None, unit, precision(sd, abs(value)))

    def parameters(self) -> dict[str, Estimate]:
        """Return the estimate of every parameter, by label."""
        return {label: self.parameter(place) for place, label in enumerate(self.problem.labels)}

    def combinations(self) -> dict[str, Estimate]:
        """Return the model's combinations, as `name@2` for each experiment where they differ."""
        found, everyone = {}, self.problem.places
        for name, entry in self.problem.model.combinations.items():
            is_local = any(
                own[n] != everyone[0][n] for own in everyone for n in entry.formula.names
            )
            for number in range(len(everyone) if is_local else 1):
                label = f"{name}@{number + 1}" if is_local else name
                found[label] = self.derived(entry.formula, entry.unit, number)
        return found

    def in_sample(self) -> dict[str, Estimate]:
        """Return the dosed amounts as concentrations in the sample, where the dilution is known."""
        model, found = self.problem.model, {}
        amounts = {n: (Formula(n), p.unit) for n, p in model.parameters.items() if p.dosed}
        amounts |= {n: (c.formula, c.unit) for n, c in model.combinations.items() if c.dosed}
        for number, experiment in enumerate(self.problem.experiments):
            suffix = f"@{number + 1}" if len(self.curves) > 1 else ""
            for name, (formula, unit) in amounts.items() if experiment.dilution else ():
                undiluted = Formula("/", (formula, Formula(float(experiment.dilution or 1))))
                found[name + suffix] = self.derived(undiluted, unit, number)
        return found

    def carry(self, labels: Sequence[str]) -> EarlierEstimates:
        """Return these estimates in the form in which a later fit can hold them."""
        places = [self.problem.place(label) for label in labels]
        values = dict(zip(labels, self.values[places].tolist(), strict=True))
        return EarlierEstimates(values, self.covariance[np.ix_(places, places)])

    def flagged_amounts(self, flag: str) -> list[str]:
        """Return the labels of the estimated dosed amounts that have this flag."""
        slots = self.problem.slots
        dosed = (place for place in self.problem.free if slots[place].parameter.dosed)
        return [slots[place].label for place in dosed if flag in self.parameter(place).flags]


def precision(sd: float, size: float) -> tuple[str, ...]:
    """Return the flags of a value of this size with this standard error."""
    if sd > UNDETERMINED * size:
        return ("undetermined",)
    return ("imprecise",) if sd > IMPRECISE * size else ()


def fit(
    problem: Problem,
    previous: Mapping[str, float] | None = None,
    carried: Sequence[EarlierEstimates] = (),
) -> Fit:
    """Fit the problem, and return the best optimum with its uncertainties.

    The values of a `previous` fit are tried first, and kept if they leave only noise. Otherwise
    there is a full search.
    """
    for experiment in problem.experiments:
        if not np.ptp(experiment.observed):
            raise InputError(f"{experiment.name or 'the signal'} never changes: nothing to fit")
    problem = problem.on([_without_spikes(own) for own in problem.experiments])
    optima: list[Optimum] = []
    if previous:
        start = problem.defaults()
        for place in problem.free:
            start[place] = previous.get(problem.labels[place], start[place])
        warm = in_order(problem, descend(problem, start))
        if np.isfinite(warm.chi2):
            optima = [warm]
            found = Fit(problem, optima, "previous", carried)
            is_noise = not any(
                check.is_structured or check.inflation > 1.5 for check in found.checks
            )
            if warm.converged and is_noise and not found.flagged_amounts("undetermined"):
                return found
    optima = sorted([*search(problem), *optima], key=lambda optimum: optimum.chi2)
    return Fit(problem, optima, "fallback" if previous else "automatic", carried)


def _without_spikes(experiment: Experiment) -> Experiment:
    """Remove the DO readings that leap and come back, as when a bubble touches the probe."""
    if not experiment.is_do or np.median(np.diff(experiment.time_s)) > 10:
        return experiment
    step = robust_sd(np.diff(experiment.observed))
    limit = max(_SPIKE_SDS * experiment.noise(), _SPIKE_SDS * step, 0.1)
    wild = spikes(experiment.observed, limit)
    wild[:3] = False
    return experiment.rows(~wild)
