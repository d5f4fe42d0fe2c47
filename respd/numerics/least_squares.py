"""Fits by nonlinear least squares through scipy, and compares two such fits by an F-test.

scipy is imported on first use, because importing it takes longer than most commands run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from respd.base.samples import Floats


class Minimum(NamedTuple):
    """The parameters at which a least-squares search ended, and the residuals there."""

    parameters: Floats
    residuals: Floats
    jacobian: Floats
    converged: bool

    @property
    def rss(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)


def minimize_squares(
    residuals: Callable[[Floats], Floats], start: ArrayLike, **options: Any
) -> Minimum:
    """Find the nearest minimum of the squared residuals, by the trust-region reflective method.

    `options` are those of `scipy.optimize.least_squares`, such as `jac` and `bounds`.
    """
    from scipy.optimize import least_squares

    found = least_squares(residuals, np.asarray(start, dtype=float), **options)
    return Minimum(found.x, found.fun, found.jac, bool(found.success))


def unit_covariance(jacobian: Floats) -> Floats:
    """Return (JᵀJ)⁻¹, the covariance of the parameters if every residual has a variance of 1.

    A direction that the data do not determine gets a huge variance. A pseudo-inverse would give
    it none, and so report an unknown parameter as exact.
    """
    _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray((axes.T / np.maximum(singular, 1e-30) ** 2) @ axes)


def f_test(gain: float, extra: int, variance: float, freedom: float) -> tuple[float, float]:
    """Return F and its p-value: the chance that noise alone would improve a fit this much.

    A model with `extra` more parameters has lowered the sum of squares by `gain`. It leaves the
    residual `variance`, with `freedom` degrees of freedom. F = gain / extra / variance.
    """
    from scipy.special import fdtrc

    ratio = max(gain, 0.0) / extra / variance
    return ratio, float(fdtrc(extra, freedom, ratio))
