"""Finds confidence limits and regions by profile likelihood.

The chosen parameters are stepped away from the optimum, and the others are fitted again at each
step. The limit is where χ² has risen by its 95 % point.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from respd.base.errors import InputError
from respd.base.samples import Floats
from respd.kinetics.fitting import Fit
from respd.kinetics.search import descend

# The 95 % points of χ² with one and two degrees of freedom.
_RISE = {1: 3.841, 2: 5.991}
# The number of directions in a contour, and the most steps along each.
_RAYS = 24
_STEPS_ALONG = 12
# On a logarithmic scale: the longest step, and the distance at which a limit counts as absent.
_LONGEST_STEP, _FARTHEST = 0.7, math.log(100)


@dataclass(frozen=True)
class Profile:
    """One parameter's 95 % limits, and the (value, rise of χ²) pairs that led to them.

    A limit is None if χ² never rises enough on that side.
    """

    low: float | None
    high: float | None
    points: list[tuple[float, float]]


@dataclass(frozen=True)
class Contour:
    """The edge of the 95 % region of two parameters. Its area is None if the region is open."""

    points: list[tuple[float, float]]
    area: float | None


class _Plane:
    """Coordinates about the optimum, in which the chosen parameters move and the others follow."""

    def __init__(self, fit: Fit, labels: Sequence[str]) -> None:
        problem = fit.problem
        self.fit, self.places = fit, [problem.place(label) for label in labels]
        for label, place in zip(labels, self.places, strict=True):
            if place not in problem.free:
                raise InputError(f"{label} is not estimated; free it with --free {label}")
        self._others = [place for place in problem.free if place not in self.places]
        self._scales = np.maximum(problem.scales(fit.values), 1e-12)
        scaled = fit.covariance / np.outer(self._scales, self._scales)
        self.covariance = scaled[np.ix_(self.places, self.places)] + 1e-14 * np.eye(len(labels))
        self._following = scaled[:, self.places] @ np.linalg.inv(self.covariance)

    def _moved(self, values: Floats, moves: Floats) -> Floats:
        problem = self.fit.problem
        moves = np.clip(moves, -_FARTHEST, _FARTHEST)
        moved = np.where(problem.low > 0, values * np.exp(moves), values + moves * self._scales)
        return np.where(moves == 0, values, np.clip(moved, problem.low, problem.high))

    def at(self, offset: Floats) -> Floats:
        """Return the values of the chosen parameters at this offset from the optimum."""
        moves = np.zeros(len(self._scales))
        moves[self.places] = offset
        return self._moved(self.fit.values, moves)[self.places]

    def walk(self, direction: Floats, strides: int) -> tuple[float | None, list[Floats]]:
        """Step along `direction` until χ² reaches its limit, aiming for `strides` steps.

        Return the distance to the limit, or None, and the values and rise of χ² at each step.
        """
        fit, goal = self.fit, _RISE[len(self.places)] ** 0.5
        longest = _LONGEST_STEP / float(np.abs(direction).max())
        values, path = fit.values, []
        distance = height = 0.0
        step = min(1.05 * goal / strides, longest)
        for _ in range(_STEPS_ALONG):
            start = self._moved(values, np.clip(self._following @ direction * step, -1, 1))
            start[self.places] = self.at(direction * (distance + step))
            if np.array_equal(start[self.places], values[self.places]):
                break
            found = descend(fit.problem, start, self._others, steps=25, tolerance=0.05)
            if found.chi2 >= fit.best.chi2 + goal**2 * fit.chi2_unit:
                # A quick refit can stall in a curved valley, and so show a limit that is not there.
                found = descend(fit.problem, found.values, self._others)
            rise = (found.chi2 - fit.best.chi2) / fit.chi2_unit
            reached = max(rise, 0.0) ** 0.5
            if reached > 1.5 * goal:
                step *= max(0.2, 1.1 * (goal - height) / (reached - height))
                continue
            path.append(np.r_[start[self.places], rise])
            if reached >= goal:
                return distance + step * (goal - height) / (reached - height), path
            needed = step * (1.05 * goal - height) / max(reached - height, 1e-9) - step
            distance, height, values = distance + step, reached, found.values
            growth = 2 if strides == 1 else 1.3
            step = min(max(needed, 0.1 * step), growth * step, longest)
        return None, path


def profile(fit: Fit, label: str) -> Profile:
    """Find the 95 % limits of one estimated parameter."""
    plane = _Plane(fit, [label])
    limits, points = [], [(float(fit.values[plane.places[0]]), 0.0)]
    for direction in np.outer((-1, 1), np.sqrt(plane.covariance[0])):
        distance, path = plane.walk(direction, strides=3)
        limits.append(None if distance is None else float(plane.at(direction * distance)[0]))
        points += [(float(value), float(rise)) for value, rise in path]
    return Profile(limits[0], limits[1], sorted(points))


def contour(fit: Fit, first: str, second: str) -> Contour:
    """Find the joint 95 % region of two parameters, by searching outwards along rays."""
    plane = _Plane(fit, [first, second])
    sizes, axes = np.linalg.eigh(plane.covariance)
    points, is_closed = [], True
    for angle in np.arange(_RAYS) * 2 * np.pi / _RAYS:
        direction = axes @ (np.sqrt(np.abs(sizes)) * (np.cos(angle), np.sin(angle)))
        distance, _ = plane.walk(direction, strides=1)
        is_closed &= distance is not None
        if distance is not None:
            x, y = plane.at(direction * distance).tolist()
            points.append((x, y))
    if not is_closed:
        return Contour(points, None)
    xs, ys = np.array(points).T
    # The shoelace formula gives the area of the polygon.
    return Contour(points, abs(float(xs @ np.roll(ys, 1) - ys @ np.roll(xs, 1))) / 2)
