"""Limits the time that a fit may take, by a clock that the caller provides."""

from collections.abc import Callable

from respd.kinetics.search import FitError


class OutOfTimeError(FitError):
    """A fit exceeded its time limit or was cancelled."""


class Deadline:
    """A callable that raises `OutOfTimeError` once its time is up.

    Give it to a `Problem` as its `check`.
    """

    def __init__(self, limit_s: float, clock: Callable[[], float]) -> None:
        self._limit_s, self._clock = limit_s, clock
        self._end_s = clock() + limit_s

    def cancel(self) -> None:
        """Cancel the fit, by making its next check of this deadline raise.

        Another thread may call this.
        """
        self._end_s = -float("inf")

    def __call__(self) -> None:
        if self._clock() > self._end_s:
            raise OutOfTimeError(f"the fit did not finish within {self._limit_s:g} s")
