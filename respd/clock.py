"""The daemon's time. Durations come from the event loop's monotonic clock; UTC is only a label."""

import asyncio
import time
from collections.abc import Callable
from datetime import UTC, datetime


class Clock:
    """Seconds on an axis that starts at Unix time and never steps. Make it in a running loop.

    `speed` above 1 lets a simulation run ahead; its labels then run ahead with it.
    """

    def __init__(self, speed: float = 1.0, wall: Callable[[], float] = time.time) -> None:
        self.speed = speed
        self.wall = wall
        self._monotonic = asyncio.get_running_loop().time
        self._started = self._monotonic()
        self._origin_s = wall()

    def elapsed(self) -> float:
        return (self._monotonic() - self._started) * self.speed

    def now(self) -> float:
        return self._origin_s + self.elapsed()

    def continue_after(self, time_s: float) -> None:
        """Keep the axis rising across a restart, even if the wall clock was set back."""
        self._origin_s += max(0.0, time_s - self.now())

    def real_seconds_until(self, time_s: float) -> float:
        return max(0.0, time_s - self.now()) / self.speed

    def label(self, time_s: float) -> str:
        """`time_s` in ISO 8601, by the wall clock as it stands now."""
        wall_at_start = self.wall() - (self._monotonic() - self._started)
        correction_s = wall_at_start - self._origin_s
        # Two clocks are never read at one instant, and that jitter must not reach the labels.
        unix_s = round(time_s + round(correction_s, 1), 3)
        label = datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")
        return label.replace("+00:00", "Z")
