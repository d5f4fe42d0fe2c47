"""Estimates how tracer samples scatter about a fitted curve, to weight them in the next fit.

    sd = factor × hypot(knee, concentration / peak)

The knee is chosen by maximum likelihood. The method and its constants are respd's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from respd.base.samples import Floats

# The scatter is at least this share of the peak. No analysis is more exact, and the simulation
# hardly is.
_FINEST = 1e-3
# The knees that are tried. A knee is the share of the peak below which the scatter no longer
# shrinks with the concentration, so the first stands for constant scatter.
_KNEES = (1e3, 1.0, 0.5, 0.25, 0.1)
# Fewer samples cannot tell the shape of their own scatter.
_ENOUGH = 20


@dataclass(frozen=True)
class Scatter:
    """The standard deviation of every sample, and whether each curve's residuals come in runs."""

    # Each sample's standard deviation, and the same widened for correlated residuals.
    sd_mg_l: list[Floats]
    effective_mg_l: list[Floats]
    # For each curve.
    runs_together: list[bool]
    # An F-test's variance is at least this, in units of the effective scatter.
    least_variance: float


def even_scatter(measured: Sequence[Floats]) -> Scatter:
    """Return a first guess of the scatter, which is 2 % of the peak for every sample."""
    guess = 0.02
    peak = max(float(np.ptp(curve)) for curve in measured)
    sd = [np.full(len(curve), guess * peak) for curve in measured]
    return Scatter(sd, sd, [False] * len(sd), (_FINEST / guess) ** 2)


def find_scatter(measured: Sequence[Floats], fitted: Sequence[Floats], freedom: int) -> Scatter:
    """Estimate the scatter from residuals, as a constant part and a proportional one."""
    level = np.concatenate(fitted)
    misses = np.concatenate(measured) - level
    finest = _FINEST * max(float(np.ptp(curve)) for curve in measured)
    knees = _KNEES if len(level) >= _ENOUGH else _KNEES[:1]
    shapes = (np.hypot(knee, level / (np.abs(level).max() or 1)) for knee in knees)
    shapes = (shape / np.exp(np.log(shape).mean()) for shape in shapes)
    shape = min(shapes, key=lambda shape: float(np.sum((misses / shape) ** 2)))
    # Few residuals give a scatter that is itself uncertain: this is the spread of Student's t.
    found = shape * np.sqrt(np.sum((misses / shape) ** 2) / max(freedom - 2, 1))
    cuts = np.cumsum([len(curve) for curve in measured])[:-1]
    sd = np.split(np.maximum(found, finest), cuts)
    effective, runs_together, widest = [], [], 1.0
    for curve, own in zip(np.split(misses, cuts), sd, strict=True):
        z = curve / own
        likeness = float(z[1:] @ z[:-1] / max(z @ z, len(z)))
        # The signs are tested too, because one large residual would hide a run of small ones.
        signs = np.sign(z) * (np.abs(curve) > finest)
        alike = max(likeness, float(signs[1:] @ signs[:-1]) / len(z))
        runs_together.append(alike > max(3 / np.sqrt(len(z)), 0.3))
        widening = (1 + likeness) / (1 - likeness) if likeness > 2 / np.sqrt(len(z)) else 1.0
        effective.append(own * np.sqrt(widening))
        widest = max(widest, widening)
    is_guessed = widest > 1 or bool((found < finest).any())
    return Scatter(sd, effective, runs_together, float(is_guessed))
