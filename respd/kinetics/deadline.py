"""A time limit for a fit, on a clock that is handed in."""

from collections.abc import Callable

from respd.kinetics.search import FitError


class OutOfTimeError(FitError):
    """The fit was given up."""


class Deadline:
    """Give it to a `Problem` as its `check`. Another thread may `cancel` it."""

    def __init__(self, limit_s: float, clock: Callable[[], float]) -> None:
        self._limit_s, self._clock = limit_s, clock
        self._end_s = clock() + limit_s

    def cancel(self) -> None:
        self._end_s = -float("inf")

    def __call__(self) -> None:
        if self._clock() > self._end_s:
            raise OutOfTimeError(f"the fit did not finish within {self._limit_s:g} s")
