"""Fits tanks in series by least squares, and chooses their number by F-test, for both methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from respd.base.samples import Floats
from respd.kinetics.tracer.settings import TracerSettings
from respd.numerics.least_squares import f_test, minimize_squares

# For each reactor, each tank's residence time as a part of the test's length.
Sizes = Sequence[Floats]
# A function of the sizes and the other parameters. It returns the weighted residuals of each curve,
# and those of the priors and balances.
Residuals = Callable[[Sizes, Floats], tuple[list[Floats], Floats]]

_SIZE_RANGE = np.log([1e-6, 1e3])
# The other parameters are logarithms, or else of the order of one.
_OTHER_RANGE = (-30.0, 30.0)
_MOST_EVALUATIONS = 60
# Keeps the covariance finite where the data say nothing: an uncertainty of a factor e^100.
_RIDGE = 1e-2


@dataclass(frozen=True)
class TankFit:
    """Fitted tank sizes and other parameters, with the weighted residuals of each curve."""

    sizes: Sizes
    others: Floats
    curves: list[Floats]
    cost: float
    jacobian: Floats
    converged: bool

    @property
    def freedom(self) -> int:
        """The number of samples less the number of parameters."""
        return sum(map(len, self.curves)) - sum(map(len, self.sizes)) - len(self.others)

    @property
    def variance(self) -> float:
        """The sum of the squared weighted residuals, per degree of freedom."""
        return sum(float(curve @ curve) for curve in self.curves) / max(self.freedom, 1)

    def spread(
        self, derive: Callable[[Sizes, Floats], Floats], noise: Floats | None = None
    ) -> Floats:
        """Return the standard errors of the values that `derive` derives from the parameters.

        The residuals are taken to have independent errors of 1, or errors like the rows of `noise`.
        """
        best, step = _packed(self.sizes, self.others), 1e-5
        ridged = np.vstack([self.jacobian, _RIDGE * np.eye(len(best))])
        reach, strengths, directions = np.linalg.svd(ridged, full_matrices=False)
        changes = [
            derive(*_unpacked(best + step * direction, self.sizes))
            - derive(*_unpacked(best - step * direction, self.sizes))
            for direction in directions
        ]
        effects = np.transpose(changes) / (2 * step * strengths) @ reach.T
        if noise is not None:
            of_data, of_ridge = np.hsplit(effects, [len(self.jacobian)])
            effects = np.hstack([of_data @ noise.T / np.sqrt(len(noise)), of_ridge])
        return np.asarray(np.linalg.norm(effects, axis=1))


@dataclass(frozen=True)
class Choice:
    """The chosen fit, with each reactor's p-values against one tank fewer and for one more."""

    fit: TankFit
    p_fewer: Sequence[float | None]
    p_more: Sequence[float | None]


def _packed(sizes: Sizes, others: Floats) -> Floats:
    return np.append(np.log(np.concatenate(sizes)), others)


def _unpacked(vector: Floats, like: Sizes) -> tuple[Sizes, Floats]:
    *logarithms, others = np.split(vector, np.cumsum([len(tanks) for tanks in like]))
    return [np.exp(tanks) for tanks in logarithms], others


def fit(residuals: Residuals, sizes: Sizes, others: Floats) -> TankFit:
    """Fit the sizes and the other parameters, keeping the number of tanks as it is."""
    # The order of tanks leaves no trace in a curve.
    sizes = [np.sort(tanks) for tanks in sizes]
    low, high = np.transpose([_SIZE_RANGE] * sum(map(len, sizes)) + [_OTHER_RANGE] * len(others))
    start = np.clip(_packed(sizes, others), low, high)

    def stacked(change: Floats) -> Floats:
        curves, known = residuals(*_unpacked(np.clip(start + change, low, high), sizes))
        return np.concatenate([*curves, known])

    # The solver works on the change from the start, which keeps its first step within a factor e.
    found = minimize_squares(
        stacked, np.zeros(len(start)), ftol=1e-4, xtol=1e-5, max_nfev=_MOST_EVALUATIONS
    )
    sizes, others = _unpacked(np.clip(start + found.parameters, low, high), sizes)
    return TankFit(
        sizes, others, residuals(sizes, others)[0], found.rss, found.jacobian, found.converged
    )


def _refit(residuals: Residuals, base: TankFit, reactor: int, starts: Sequence[Floats]) -> TankFit:
    """Fit again from whichever of the starts for one reactor fits best as it is."""

    def cost(sizes: Sizes) -> float:
        return sum(float(curve @ curve) for curve in residuals(sizes, base.others)[0])

    trials = ([*base.sizes[:reactor], tanks, *base.sizes[reactor + 1 :]] for tanks in starts)
    return fit(residuals, min(trials, key=cost), base.others)


def _with_more(residuals: Residuals, base: TankFit, reactor: int) -> TankFit:
    tanks = base.sizes[reactor]
    # The tanks start slightly unequal, because the search could not separate equal ones.
    even = np.linspace(0.8, 1.2, len(tanks) + 1) * tanks.sum() / (len(tanks) + 1)
    added = [np.append(tanks * (1 - part), tanks.sum() * part) for part in (0.003, 0.02, 0.1, 0.3)]
    return _refit(residuals, base, reactor, [even, *added])


def _with_fewer(residuals: Residuals, base: TankFit, reactor: int) -> TankFit:
    smallest, *rest = np.sort(base.sizes[reactor])
    return _refit(residuals, base, reactor, list(rest + smallest * np.eye(len(rest))))


def _p_value(smaller: TankFit, larger: TankFit, least_variance: float) -> float:
    variance = max(larger.variance, least_variance)
    return f_test(smaller.cost - larger.cost, 1, variance, larger.freedom)[1]


def _has_room(base: TankFit, reactor: int, settings: TracerSettings) -> bool:
    tanks = len(base.sizes[reactor])
    return tanks < min(settings.max_tanks, len(base.curves[reactor]) - 3) and base.freedom > 2


def grow(
    residuals: Residuals, best: TankFit, settings: TracerSettings, least_variance: float
) -> TankFit:
    """Add tanks to each reactor in turn, until the F-test rejects another."""
    growing = list(range(len(best.sizes)))
    while growing:
        if _has_room(best, reactor := growing.pop(0), settings):
            larger = _with_more(residuals, best, reactor)
            if _p_value(best, larger, least_variance) < settings.significance:
                best = larger
                growing.append(reactor)
    return best


def choose(
    residuals: Residuals, best: TankFit, settings: TracerSettings, least_variance: float
) -> Choice:
    """Add and remove tanks until the F-test needs every one of them, and no other."""
    count = len(best.sizes)
    p_fewer: list[float | None] = [None] * count
    p_more: list[float | None] = [None] * count
    seen, settled, reactor = {tuple(map(len, best.sizes))}, 0, 0
    while settled < count:
        better, p_fewer[reactor], p_more[reactor] = None, None, None
        if len(best.sizes[reactor]) > 1:
            smaller = _with_fewer(residuals, best, reactor)
            p_fewer[reactor] = p = _p_value(smaller, best, least_variance)
            better = smaller if p >= settings.significance else None
        if better is None and _has_room(best, reactor, settings):
            larger = _with_more(residuals, best, reactor)
            p_more[reactor] = p = _p_value(best, larger, least_variance)
            better = larger if p < settings.significance else None
        if better is None or (structure := tuple(map(len, better.sizes))) in seen:
            settled, reactor = settled + 1, (reactor + 1) % count
        else:
            seen.add(structure)
            best, settled = better, 0
    return Choice(best, p_fewer, p_more)
