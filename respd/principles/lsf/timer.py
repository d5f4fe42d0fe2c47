"""Works out when valves on a timer moved, from a log whose rows fall between their moves.

A separate logger shows each reversal at its next row. Unless its interval divides the half period,
it is late by a different time at each reversal, which no response of the probe can mimic. But each
reversal lies between two known rows, and few evenly spaced series of times satisfy them all. A
controller that itself switches at uneven rows leaves the same log, so the readings decide which of
the two it was. The method is ours, and its limits are judgement.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from respd.principles.lsf.candidates import first_guess
from respd.principles.lsf.reversal import Window, fit_window

_REVERSALS_KEPT = 48
_HALF_PERIODS_TRIED = 401
# With more rows than this in a half period, a row's lateness does no harm.
_MOST_ROWS = 20
# The sum of the logarithms of the two fits' ratio of residuals that settles the question for a run.
_DECISIVE = 1.5


class ValveTimer:
    """Follows the reversals of one unbroken run, and corrects their times in its windows."""

    def __init__(self, guess_tau_s: float) -> None:
        self._guess_tau_s = guess_tau_s
        # The times of the rows just before and just after each reversal.
        self._rows_s: deque[tuple[float, float]] = deque(maxlen=_REVERSALS_KEPT)
        self._evidence = 0.0

    def note_reversal(self, before_s: float, after_s: float) -> None:
        """Note that the valves moved between the rows at these times."""
        self._rows_s.append((before_s, after_s))

    def corrected(self, window: Window, middle_s: float) -> Window:
        """Return the window with a timer's reversals, if they suit its readings better."""
        if self._evidence < -_DECISIVE or (timed := self._timed(window, middle_s)) is None:
            return window
        if self._evidence < _DECISIVE:
            self._evidence += math.log(self._residual_mg_l(window) / self._residual_mg_l(timed))
        return timed if self._evidence > 0 else window

    def _timed(self, window: Window, middle_s: float) -> Window | None:
        """Return the window with evenly spaced reversals, if the logged ones are not but may be."""
        before_s, after_s = np.array(self._rows_s).reshape(-1, 2).T - middle_s
        is_coarse = window.half_period_s < _MOST_ROWS * window.poll_s
        if not is_coarse or len(after_s) < 3 or np.ptp(np.diff(after_s)) < window.poll_s / 2:
            return None
        # Reversals are numbered back from the one that ends the window.
        numbers = np.arange(1 - len(after_s), 1)
        halves_s = np.linspace(-1, 1, _HALF_PERIODS_TRIED) * window.poll_s / (len(after_s) - 1)
        halves_s += np.diff(after_s).mean()
        offsets_s = np.outer(halves_s, numbers)
        latest_s = (after_s - offsets_s).min(axis=1)
        leeway_s = np.maximum(latest_s - (before_s - offsets_s).max(axis=1), 0.0)
        if not leeway_s.any():
            return None
        half_s, end_s = np.average([halves_s, latest_s], axis=1, weights=leeway_s)
        # A run's first half period, and those assumed before it, began with no known reversal.
        starts_s = np.concatenate((window.earlier_starts_s, window.starts_s))
        known = min(len(starts_s), len(after_s) - 1)
        starts_s[-known:] = end_s + half_s * np.arange(-known, 0)
        count = len(window.starts_s)
        return replace(
            window,
            starts_s=starts_s[-count:],
            earlier_starts_s=starts_s[:-count],
            poll_s=float(leeway_s.max()),
        )

    def _residual_mg_l(self, window: Window) -> float:
        guess = first_guess(window, self._guess_tau_s, 0.0, 0.0)
        return fit_window(window, guess.overall()).residual_mg_l
