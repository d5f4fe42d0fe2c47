"""Fits many candidate shapes by linear least squares, and averages them by their likelihood.

A model with a few nonlinear parameters, such as the time of a bend, is laid out on a grid of them.
Each grid point is a shape, with the weight exp(−χ² / 2). This is Bayesian model averaging with a
flat prior, so a result's uncertainty includes that of the shape.
"""

from dataclasses import dataclass

import numpy as np

from respd.base.samples import Floats
from respd.numerics.line import fit_line
from respd.numerics.uncertain import Uncertain


@dataclass(frozen=True)
class ShapeFit:
    """The coefficients, their covariance and the weight of each candidate shape."""

    coefficients: Floats
    covariances: Floats
    weights: Floats
    # Of the best shape, in the units of the values.
    residuals: Floats
    noise: float

    @property
    def best(self) -> int:
        """The index of the shape that fits best."""
        return int(self.weights.argmax())

    def combine(self, combinations: Floats) -> list[Uncertain]:
        """Return linear combinations of the coefficients, averaged over the shapes.

        `combinations` has a row for each result and a column for each coefficient, and may have the
        shapes as a first axis. The uncertainty includes the disagreement between the shapes.
        """
        rows = np.broadcast_to(combinations, (len(self.weights), *combinations.shape[-2:]))
        values = np.einsum("sfc,sc->sf", rows, self.coefficients)
        covariances = rows @ self.covariances @ rows.transpose(0, 2, 1)
        return mixture(self.weights, values, covariances)


def mixture(weights: Floats, values: Floats, covariances: Floats) -> list[Uncertain]:
    """Average the results of several fits, which are the first axis of each argument.

    The results stay correlated, and their uncertainty includes the disagreement between the fits.
    """
    mean = weights @ values
    within = np.einsum("s,sfg->fg", weights, covariances)
    between = (values - mean).T * weights @ (values - mean)
    variances, axes = np.linalg.eigh(within + between)
    errors = axes * np.sqrt(np.maximum(variances, 0))
    sources = [object() for _ in mean]
    return [
        Uncertain(float(value), dict(zip(sources, row.tolist(), strict=True)))
        for value, row in zip(mean, errors, strict=True)
    ]


def fit_shapes(designs: Floats, values: Floats, least_noise: float, searched: int = 0) -> ShapeFit:
    """Fit every shape to `values`. The axes of `designs` are shape, point and coefficient.

    `searched` is the number of nonlinear parameters in which the shapes differ.
    """
    inverses = np.linalg.pinv(designs)
    coefficients = inverses @ values
    residuals = values - np.einsum("spc,sc->sp", designs, coefficients)
    squares = (residuals**2).sum(axis=1)
    freedom = max(len(values) - designs.shape[2] - searched, 1)
    noise = _cautious_noise(float(squares.min() / freedom) ** 0.5, freedom, least_noise)
    weights = np.exp((squares.min() - squares) / 2 / noise**2)
    covariances = noise**2 * inverses @ inverses.transpose(0, 2, 1)
    best = int(squares.argmin())
    return ShapeFit(coefficients, covariances, weights / weights.sum(), residuals[best], noise)


def uncertain_line(x: Floats, y: Floats, least_noise: float) -> tuple[Uncertain, Uncertain]:
    """Fit a straight line, and return its value at x = 0 and its slope with cautious errors."""
    line = fit_line(x, y)
    return line.coefficients(_cautious_noise(line.noise, max(len(x) - 2, 1), least_noise))


def _cautious_noise(noise: float, freedom: int, least_noise: float) -> float:
    """Widen a noise that was judged from few points, by a factor close to Student's."""
    return max(noise * (1 + 1.5 / freedom), least_noise)
