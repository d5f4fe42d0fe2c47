"""The ordinary least-squares line, with an uncertainty that allows for correlated residuals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from respd.samples import Floats

MIN_POINTS = 3

# How many slow shapes beyond the line are used to gauge the noise that a slope is exposed to.
_SHAPES = 8


@dataclass(frozen=True)
class Line:
    """Slopes are per unit of time, and everything else is in the unit of the values."""

    slope: float
    slope_sd: float
    points: int
    # How much the slope changes from the first point to the last, and that change in units of
    # its own uncertainty.
    bend: float
    bend_score: float
    # RMS of the slow part of the residuals, beyond what white noise explains.
    misfit: float


def fit_line(time: Floats, values: Floats) -> Line:
    """Needs `MIN_POINTS` finite values at distinct times.

    Probe drift and a wandering rate make neighbouring residuals alike, and the textbook standard
    error far too small. The slope is the first coefficient of a series of orthonormal polynomials,
    so the scatter of the next few coefficients measures the noise at nearly its own time scale.
    """
    points = len(time)
    half_span = (time[-1] - time[0]) / 2
    position = (time - time[0]) / half_span - 1
    shapes = min(_SHAPES, points - 2)
    basis, triangle = np.linalg.qr(legvander(position, shapes + 1))
    centred = values - values.mean()
    coefficients = basis.T @ centred
    white = float(np.sum((centred - basis[:, 1] * coefficients[1]) ** 2)) / (points - 2)
    slow = coefficients[2:] ** 2
    # The variance of Student's t, since the scatter is itself estimated from few numbers.
    variance = max(white, float(slow.mean())) * shapes / max(shapes - 2, 1 / 3)
    beyond_bend = max(white, float(slow[1:].mean())) if shapes > 1 else white
    scale = float(triangle[1, 1] * half_span)
    return Line(
        slope=float(coefficients[1]) / scale,
        slope_sd=math.sqrt(variance) / abs(scale),
        points=points,
        bend=float(6 * coefficients[2] / (triangle[2, 2] * half_span)) if triangle[2, 2] else 0.0,
        bend_score=math.sqrt(slow[0] / beyond_bend) if beyond_bend else 0.0,
        misfit=math.sqrt(max(float(slow.sum()) - 3 * shapes * white, 0) / points),
    )
