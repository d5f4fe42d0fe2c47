"""Estimates the gas flow from the measured part of the total.

For a continuous meter it is the slope of a least-squares line. For a tipping box it is the gas
between two tips over the time between them.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from respd.numerics.line import fit_line

# This bounds the points that are kept, and with them the stored state.
_KNOTS_PER_WINDOW = 30


class Flow(NamedTuple):
    """A gas flow in NmL/s, with its standard uncertainty if that is known."""

    nml_s: float
    sd: float | None
    # The next tip is so late that the flow is only known to be below this.
    is_bound: bool = False


@dataclass
class FlowHistory:
    """The recent points of gas against time, with every unmeasured time cut out of both axes."""

    time_s: float = 0.0
    gas_nml: float = 0.0
    knots: list[tuple[float, float]] = field(default_factory=list)
    # For a meter that moves in steps: the size of one, and the polling step that saw the last.
    tip_nml: float = 0.0
    poll_s: float = 0.0

    def add(self, duration_s: float, nml: float, tip_nml: float, window_s: float) -> None:
        """Add a measured step, and drop the points that are older than the window."""
        if not self.knots and not tip_nml:
            self.knots.append((self.time_s, self.gas_nml))
        self.time_s += duration_s
        self.gas_nml += nml
        self.tip_nml = tip_nml
        if tip_nml and not nml:
            return
        # The last tip fell somewhere in this step: nearer its end, the more tips it holds.
        self.poll_s = duration_s * tip_nml / nml if tip_nml else 0.0
        knots = self.knots
        if len(knots) > 1 and knots[-1][0] - knots[-2][0] < window_s / _KNOTS_PER_WINDOW:
            knots.pop()
        knots.append((self.time_s - self.poll_s / 2, self.gas_nml))
        # Three are always kept, to show how fast a sparse flow is changing.
        while len(knots) > 3 and knots[-1][0] - knots[1][0] >= window_s:
            del knots[0]

    def forget(self) -> None:
        """Drop all points, after a gap over which the flow may have changed."""
        self.knots.clear()

    def mean_nml_s(self, window_s: float) -> float | None:
        """Return the mean flow between the window's ends, which is cheap enough for every poll."""
        if len(self.knots) < 2:
            return None
        start_s, start_nml = self.knots[self._first(window_s)]
        end_s, end_nml = self.knots[-1]
        if end_s <= start_s:
            return None
        return min((end_nml - start_nml) / (end_s - start_s), self._bound_nml_s())

    def flow(self, window_s: float) -> Flow | None:
        """Return the flow to report, or None if there are too few points."""
        mean = self.mean_nml_s(window_s)
        if mean is None:
            return None
        if self.tip_nml:
            return self._from_tips(mean, window_s)
        return _fitted(self.knots[self._first(window_s) :]) or Flow(mean, None)

    def _first(self, window_s: float) -> int:
        knots = self.knots
        return int(len(knots) > 2 and knots[-1][0] - knots[1][0] >= window_s)

    def _bound_nml_s(self) -> float:
        """Return the highest flow that would not have tipped the box again by now."""
        waited_s = self.time_s - self.knots[-1][0] - self.poll_s / 2
        return self.tip_nml / waited_s if self.tip_nml and waited_s > 0 else math.inf

    def _from_tips(self, mean: float, window_s: float) -> Flow:
        start_s, start_nml = self.knots[self._first(window_s)]
        end_s, end_nml = self.knots[-1]
        between_tips = (end_nml - start_nml) / (end_s - start_s)
        if mean < between_tips / 2:
            return Flow(mean, mean / math.sqrt(3), is_bound=True)
        timing_sd = between_tips * self.poll_s / math.sqrt(6) / (end_s - start_s)
        # Sparse tips give the flow of a time before the window, and it may have changed since.
        age_s = max(0.0, self.time_s - window_s / 2 - (start_s + end_s) / 2)
        drift = abs(self._trend_nml_s2()) * age_s if end_s - start_s > 1.5 * window_s else 0.0
        return Flow(mean, math.hypot(timing_sd, min(drift, mean), between_tips - mean))

    def _trend_nml_s2(self) -> float:
        steps = [(a, b) for a, b in pairwise(self.knots[-3:]) if b[0] > a[0]]
        if len(steps) < 2:
            return 0.0
        before, after = ((b[1] - a[1]) / (b[0] - a[0]) for a, b in steps)
        return (after - before) / ((self.knots[-1][0] - self.knots[-3][0]) / 2)


def _fitted(knots: list[tuple[float, float]]) -> Flow | None:
    if len(knots) < 3:
        return None
    time_s, nml = np.array(knots).T
    line = fit_line(time_s, nml)
    if not line.spread:
        return None
    # Each venting or refill shifts all later points alike, so the scatter does not average out.
    return Flow(line.slope, math.sqrt(2) * line.noise / (knots[-1][0] - knots[0][0]))
