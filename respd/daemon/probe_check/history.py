"""The recent DO readings of one probe, and what can be measured from them."""

import math
from collections import deque
from itertools import islice, pairwise, takewhile
from statistics import median
from typing import NamedTuple

import numpy as np

from respd.numerics.line import fit_line

# Readings are reduced to one median for each stretch of this length, which also removes spikes.
BIN_S = 5.0
_BINS_KEPT = 720
_RAW_KEPT_S = 300.0
_STEPS_KEPT = 200
# The least change of DO that a line through a minute of ordinary readings shows. It was tuned on
# the simulator's rough probes.
_VISIBLE_MG_L = 0.04
# No probe is taken to round more coarsely than this.
_COARSEST_MG_L = 0.1
# Single readings that stay within this range count as frozen.
FROZEN_MG_L = 0.055
# How long the standstills of a sound probe are remembered.
_STANDSTILLS_KEPT_S = 1800.0


class Point(NamedTuple):
    """One DO value and its time."""

    time_s: float
    do_mg_l: float


class Trend(NamedTuple):
    """How far a straight line through some readings falls, and how they scatter about it."""

    fall_mg_l: float
    scatter_mg_l: float


class Drawdown(NamedTuple):
    """The largest fall from a high to a later low, and the time of that high."""

    fall_mg_l: float
    top: Point


class Standstill:
    """Follows how long a value has stayed within a narrow band, and how long it usually does."""

    def __init__(self) -> None:
        self.began_s, self.band = math.inf, 0.0
        self._low, self._high = math.inf, -math.inf
        # The end and the length of each earlier standstill that no later one has outlasted.
        self._longest: deque[tuple[float, float]] = deque()

    def add(self, time_s: float, value: float, band: float) -> None:
        """Take a value. If it has left the band, a new standstill begins with it."""
        self._low, self._high = min(self._low, value), max(self._high, value)
        self.began_s, self.band = min(self.began_s, time_s), band
        if self._high - self._low <= band:
            return
        length_s, longest = time_s - self.began_s, self._longest
        while longest and longest[-1][1] <= length_s:
            longest.pop()
        longest.append((time_s, length_s))
        while longest[0][0] < time_s - _STANDSTILLS_KEPT_S:
            longest.popleft()
        self.began_s, self._low, self._high = time_s, value, value

    @property
    def usual_s(self) -> float:
        """The longest standstill that has ended of late."""
        return self._longest[0][1] if self._longest else 0.0


class DoHistory:
    """Keeps an hour of binned readings, five minutes of raw ones, and when the air was on."""

    def __init__(self) -> None:
        self._bins: deque[Point] = deque(maxlen=_BINS_KEPT)
        self._open_bin: list[float] = []
        self._bin_began_s = 0.0
        self._raw: deque[Point] = deque()
        self._steps: deque[float] = deque(maxlen=_STEPS_KEPT)
        # The start and the end of each time that the air was on.
        self._aerations: deque[list[float]] = deque(maxlen=_BINS_KEPT)
        # The present DO: the median of the last three bins.
        self.level = math.nan
        # When a single reading last differed from the one before.
        self.changed_s = -math.inf
        # The step to which the readings are rounded.
        self.resolution_mg_l = _COARSEST_MG_L
        # The least change of DO that this probe can be trusted to show.
        self.visible_mg_l = _VISIBLE_MG_L
        self.forget_standstills()

    def forget_standstills(self) -> None:
        """Begin afresh to follow the standstills, after a fault or a break in the readings."""
        # The single readings neither move nor scatter.
        self.frozen = Standstill()
        # The level does not move, however noisy the single readings are.
        self.flat = Standstill()

    @property
    def is_finely_rounded(self) -> bool:
        """Whether a flicker of the last digit keeps the readings within the frozen range."""
        return 2 * self.resolution_mg_l <= FROZEN_MG_L

    @property
    def flickering(self) -> Standstill:
        """The standstill within what the last digit of a stuck probe could show."""
        return self.frozen if self.is_finely_rounded else self.flat

    def add(self, time_s: float, do_mg_l: float, poll_s: float) -> bool:
        """Take a reading, and return whether it has completed a bin."""
        if self._raw and (step := abs(do_mg_l - self._raw[-1].do_mg_l)):
            self._steps.append(step)
            self.changed_s = time_s
        self._raw.append(Point(time_s, do_mg_l))
        while self._raw[0].time_s < time_s - _RAW_KEPT_S:
            self._raw.popleft()
        self.frozen.add(time_s, do_mg_l, FROZEN_MG_L)
        if not self._open_bin:
            self._bin_began_s = time_s
        self._open_bin.append(do_mg_l)
        if time_s + 1.5 * poll_s < self._bin_began_s + BIN_S:
            return False
        self._bins.append(Point((self._bin_began_s + time_s) / 2, median(self._open_bin)))
        self._open_bin = []
        self.level = median(point.do_mg_l for point in islice(reversed(self._bins), 3))
        self.resolution_mg_l = min(_COARSEST_MG_L, min(self._steps, default=_COARSEST_MG_L))
        self.visible_mg_l = max(_VISIBLE_MG_L, 1.5 * self.resolution_mg_l)
        self.flat.add(time_s, self.level, 1.9 * self.visible_mg_l)
        return True

    def add_aeration(self, from_s: float, to_s: float) -> None:
        """Note that the air has been on from `from_s` until `to_s`, and may be on still."""
        if self._aerations and self._aerations[-1][0] == from_s:
            self._aerations[-1][1] = to_s
        else:
            self._aerations.append([from_s, to_s])

    def aerated_s(self, from_s: float, to_s: float) -> float:
        """Return for how long the air was on between two times."""
        recent = takewhile(lambda span: span[1] > from_s, reversed(self._aerations))
        return sum(max(0.0, min(end, to_s) - max(start, from_s)) for start, end in recent)

    def since(self, from_s: float) -> list[Point]:
        """Return the bins from that time on."""
        return _since(self._bins, from_s)

    def unbroken(self, gap_s: float) -> list[Point]:
        """Return the bins since the last gap that was longer than this."""
        ends_s = [b.time_s for a, b in pairwise(self._bins) if b.time_s - a.time_s > gap_s]
        return self.since(max(ends_s, default=-math.inf))

    def raw_since(self, from_s: float) -> list[float]:
        """Return the single readings from that time on, as far as they are kept."""
        return [point.do_mg_l for point in _since(self._raw, from_s)]

    def trend(self, from_s: float, to_s: float) -> Trend:
        """Fit a line to the bins from `from_s` on, and return its fall until `to_s`."""
        points = np.array(self.since(from_s)).reshape(-1, 2)
        if len(points) < 2:
            return Trend(0.0, 0.0)
        line = fit_line(points[:, 0], points[:, 1])
        return Trend(-line.slope * (to_s - from_s), line.noise)

    def smoothed(self, from_s: float) -> list[Point]:
        """Return the running median of three bins, from that time on."""
        bins = self.since(from_s)
        return [
            Point(b.time_s, sorted((a.do_mg_l, b.do_mg_l, c.do_mg_l))[1])
            for a, b, c in zip(bins, bins[1:], bins[2:], strict=False)
        ]

    def drawdown(self, from_s: float) -> Drawdown:
        """Return the largest fall since that time."""
        top = Point(from_s, -math.inf)
        largest = Drawdown(0.0, Point(from_s, self.level))
        for point in self.smoothed(from_s):
            if point.do_mg_l > top.do_mg_l:
                top = point
            elif top.do_mg_l - point.do_mg_l > largest.fall_mg_l:
                largest = Drawdown(top.do_mg_l - point.do_mg_l, top)
        return largest

    def climb(self, from_s: float) -> float:
        """Return how far the present DO is above the lowest since that time."""
        level = self.level
        return level - min((point.do_mg_l for point in self.smoothed(from_s)), default=level)

    def steepest(self, from_s: float, span_s: float) -> tuple[float, float]:
        """Return the largest rise and the largest fall within `span_s`, since that time."""
        points = self.smoothed(from_s)
        spacing_s = median([b.time_s - a.time_s for a, b in pairwise(points)] or [BIN_S])
        apart = max(1, round(span_s / spacing_s))
        changes = [
            (b.do_mg_l - a.do_mg_l) * span_s / (b.time_s - a.time_s)
            for a, b in zip(points, points[apart:], strict=False)
        ]
        return max([0.0, *changes]), -min([0.0, *changes])


def _since(points: deque[Point], from_s: float) -> list[Point]:
    return list(takewhile(lambda point: point.time_s >= from_s, reversed(points)))[::-1]
