"""Finds the optimum of a problem: a local least-squares descent, and a search from many starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from respd.base.errors import RespdError
from respd.base.samples import Floats
from respd.kinetics.problem import Problem
from respd.kinetics.starts import automatic_starts
from respd.kinetics.uptake import UnsolvableError
from respd.numerics.least_squares import minimize_squares

# The constants below are our own, and are exercised by the benchmark `kinetics`. Starts are tried
# on this many averaged readings.
_SEARCH_POINTS = 240
_SEARCH_STEPS, _FINAL_STEPS = 40, 150
# The search ends when this many starts have met at the best optimum.
_AGREEING = 3
_LEAST_STARTS, _MOST_STARTS = 4, 14
# A χ² per reading below this is reached only on data without noise, so the search can end.
_EXACT = 0.01
# The number of optima that are refined on all the readings.
_POLISHED = 3
# The residual that stands in where the model has no solution.
_HOPELESS = 1e12


class FitError(RespdError):
    """No fit could be found."""


@dataclass(frozen=True)
class Optimum:
    """The values at which one descent ended, and how well they fit."""

    values: Floats
    # The sum of the squared residuals, each in units of its experiment's noise.
    chi2: float
    converged: bool


def descend(
    problem: Problem,
    start: Floats,
    free: Sequence[int] | None = None,
    steps: int = _FINAL_STEPS,
    tolerance: float = 1e-3,
) -> Optimum:
    """Descend from `start` to the nearest optimum, moving only the slots in `free`.

    It stops when a step gains less than `tolerance` of one reading's share of χ². Parameters that
    must be positive move on a logarithmic scale.
    """
    free = list(problem.free if free is None else free)
    low, high = problem.low[free], problem.high[free]
    origin = np.clip(start[free], low, high)
    is_log, scale = low > 0, problem.scales(start)[free]

    def values_at(moves: Floats) -> Floats:
        values = start.copy()
        values[free] = np.where(is_log, origin * np.exp(moves * is_log), origin + moves * scale)
        return values

    def moves_to(bound: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(is_log, np.log(bound / origin), (bound - origin) / scale)

    def residuals(moves: Floats) -> Floats:
        try:
            return np.asarray(problem.residuals(values_at(moves - first))[0])
        except UnsolvableError:
            return np.full(problem.readings + problem.outside_residuals(start, ()).size, _HOPELESS)

    def jacobian(moves: Floats) -> Floats:
        values = values_at(moves - first)
        return np.asarray(problem.residuals(values, free)[1:].T * problem.scales(values)[free])

    # The solver's first step is as long as the vector it starts from.
    first = np.full(len(free), max(len(free), 1) ** -0.5)
    try:
        if not free:
            return Optimum(start, float((problem.residuals(start)[0] ** 2).sum()), True)
        with np.errstate(all="ignore"):
            found = minimize_squares(
                residuals,
                first,
                jac=jacobian,
                bounds=(moves_to(low) + first, moves_to(high) + first),
                ftol=tolerance / problem.readings,
                xtol=1e-7,
                gtol=1e-10,
                max_nfev=steps,
            )
    except (UnsolvableError, np.linalg.LinAlgError):
        return Optimum(start, np.inf, False)
    chi2 = found.rss if found.rss < _HOPELESS**2 else np.inf
    return Optimum(values_at(found.parameters - first), chi2, found.converged)


def search(problem: Problem) -> list[Optimum]:
    """Descend from the automatic starts until several agree, and return the optima, best first."""
    coarse = problem.on([own.binned(_SEARCH_POINTS) for own in problem.experiments])
    found: list[Optimum] = []
    for start in islice(automatic_starts(coarse), _MOST_STARTS):
        found.append(descend(coarse, start, steps=_SEARCH_STEPS, tolerance=0.03))
        found.sort(key=lambda optimum: optimum.chi2)
        unit = max(1.0, found[0].chi2 / coarse.readings)
        met = sum(optimum.chi2 < found[0].chi2 + unit for optimum in found)
        # A fit that leaves more than noise may be a local optimum, so twice as many starts must
        # agree.
        is_agreed = met >= _AGREEING * (2 if unit > 1.5 else 1)
        is_exact = found[0].chi2 < _EXACT * coarse.readings
        if not problem.free or (len(found) >= _LEAST_STARTS and (is_agreed or is_exact)):
            break
    if not np.isfinite(found[0].chi2):
        raise FitError(f"{problem.model.name} has no finite solution at any starting value")
    distinct: list[Optimum] = []
    for optimum in (in_order(problem, optimum) for optimum in found):
        is_new = all(_distance(problem, optimum, other) > 0.1 for other in distinct)
        if is_new and optimum.chi2 < found[0].chi2 + 25 * unit:
            distinct.append(optimum)
    # Every amount scales with kLa, so the best optimum with a different kLa is refined too.
    klas = [place for place in problem.free if problem.slots[place].name == "kla"]
    apart = [
        optimum
        for optimum in distinct[_POLISHED:]
        if not np.allclose(optimum.values[klas], distinct[0].values[klas], rtol=0.1)
    ]
    polished = (descend(problem, own.values) for own in distinct[:_POLISHED] + apart[:1])
    return sorted((in_order(problem, own) for own in polished), key=lambda own: own.chi2)


def _distance(problem: Problem, one: Optimum, other: Optimum) -> float:
    scales = np.maximum(problem.scales(one.values), problem.scales(other.values))[problem.free]
    return float(np.max(np.abs(one.values - other.values)[problem.free] / scales, initial=0))


def in_order(problem: Problem, optimum: Optimum) -> Optimum:
    """Number interchangeable fractions by when they run out, unless the user told them apart."""
    if len(groups := problem.alike()) < 2:
        return optimum
    places = np.array(
        [[[own[name] for name in group] for own in problem.places] for group in groups]
    )
    rate, half, amount = np.moveaxis(optimum.values[places], -1, 0)
    values = optimum.values.copy()
    values[places] = optimum.values[places[np.argsort(((amount + half) / rate).sum(axis=1))]]
    return Optimum(values, optimum.chi2, optimum.converged)
