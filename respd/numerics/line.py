"""Fits a straight line by least squares. The caller chooses the noise behind its errors."""

import math
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.uncertain import Uncertain, measured


class Line(NamedTuple):
    """The line y = mean_y + slope (x - mean_x), whose mean and slope err independently."""

    slope: float
    mean_x: float
    mean_y: float
    # The data less the line, each multiplied by the square root of its weight.
    residuals: Floats
    # The sum of the weights, and the weighted sum of (x - mean_x)².
    weight: float
    spread: float

    @property
    def noise(self) -> float:
        """The standard deviation of one point of weight 1, as the residuals show it."""
        return math.sqrt(self.residuals @ self.residuals / max(len(self.residuals) - 2, 1))

    def at(self, x: float) -> float:
        """Return the value of the line at `x`."""
        return self.mean_y + self.slope * (x - self.mean_x)

    def slope_sd(self, noise: float) -> float:
        """Return the slope's standard error, if the points have this much independent noise."""
        return noise / math.sqrt(self.spread) if self.spread else math.inf

    def coefficients(self, noise: float) -> tuple[Uncertain, Uncertain]:
        """Return the value at x = 0 and the slope, with their correlated errors."""
        slope = measured(self.slope, self.slope_sd(noise))
        return measured(self.mean_y, noise / math.sqrt(self.weight)) - slope * self.mean_x, slope


def fit_line(x: Floats, y: Floats, weights: Floats | None = None) -> Line:
    """Fit a straight line by least squares. A weight is the inverse of a point's variance.

    If all `x` are equal, the slope is 0 and its standard error is infinite.
    """
    weights = np.ones(len(x)) if weights is None else weights
    weight = float(weights.sum())
    mean_x, mean_y = float(weights @ x) / weight, float(weights @ y) / weight
    across, above = x - mean_x, y - mean_y
    spread = float(weights @ across**2)
    slope = float(weights @ (across * above)) / spread if spread else 0.0
    return Line(slope, mean_x, mean_y, (above - slope * across) * np.sqrt(weights), weight, spread)
