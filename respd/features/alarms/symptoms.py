"""Signs that a probe or the aeration is failing.

Each is called with every reading. It returns a sentence on what is wrong, or an empty text. The
methods and their limits are our own.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from respd.numerics.noise import second_difference_noise

# Noise is estimated from this many readings, once in every so many.
_NOISE_READINGS, _NOISE_EVERY = 62, 20
# A change of DO that is well beyond the noise of a working probe.
_CLEAR_CHANGE_MG_L = 0.2
# After the air comes on, the reading may go on as before for about this long.
_PROBE_LAG_S = 30.0
# The air gets this long in all to raise DO, since one short rise may show only after it has ended.
_AIR_TRIED_S = 60.0
_KLA_ESTIMATES = 5
# So that an alarm does not flicker, it ends only at this multiple of its limit.
_QUIET_AGAIN, _KLA_RECOVERED = 0.7, 1.05


class Delay:
    """Reports a condition only once it has lasted for a set time."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._since_s = math.inf

    def __call__(self, now_s: float, condition: str) -> str:
        self._since_s = min(self._since_s, now_s) if condition else math.inf
        return condition if now_s - self._since_s >= self._delay_s else ""


class LowOxygen:
    """Finds DO below a limit, until it has risen clearly above it."""

    def __init__(self, limit_mg_l: float) -> None:
        self._limit_mg_l = limit_mg_l
        self._is_low = False

    def __call__(self, do_mg_l: float) -> str:
        self._is_low = do_mg_l < self._limit_mg_l + (_CLEAR_CHANGE_MG_L if self._is_low else 0.0)
        return f"DO is below {self._limit_mg_l:g} mg/L" if self._is_low else ""


class Noise:
    """Finds readings that scatter by more than a limit about their smooth course."""

    def __init__(self, limit_mg_l: float) -> None:
        self._limit_mg_l = limit_mg_l
        self._readings: deque[float] = deque(maxlen=_NOISE_READINGS)
        self._count = 0
        self._condition = ""

    def __call__(self, do_mg_l: float) -> str:
        self._readings.append(do_mg_l)
        self._count += 1
        if self._count % _NOISE_EVERY == 0 and self._count >= _NOISE_READINGS:
            sd = second_difference_noise(np.array(self._readings))
            is_noisy = sd > self._limit_mg_l * (_QUIET_AGAIN if self._condition else 1.0)
            self._condition = f"DO scatters by {sd:.2f} mg/L" if is_noisy else ""
        return self._condition


class Stillness:
    """Finds a reading that is exactly the same as the one before."""

    def __init__(self) -> None:
        self._last = math.nan

    def __call__(self, do_mg_l: float) -> str:
        is_same, self._last = do_mg_l == self._last, do_mg_l
        return f"DO keeps reading exactly {do_mg_l:g} mg/L" if is_same else ""


class AirEffect:
    """Finds DO that has fallen with the air off, and has not risen at any try with it on.

    A rise while the air is off proves nothing about the aeration, so it does not end the condition.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=5)
        self._highest, self._lowest = -math.inf, math.inf
        self._previous_s = self._unaided_rise_s = -math.inf
        self._last_aerated = math.inf
        # How long the air has been on since DO fell.
        self._tried_s = 0.0
        self._has_fallen = False

    def __call__(self, now_s: float, do_mg_l: float, air: bool) -> str:
        self._recent.append(do_mg_l)
        level = median(self._recent)
        self._highest, self._lowest = max(self._highest, level), min(self._lowest, level)
        if air:
            self._last_aerated = level
            self._tried_s += now_s - self._previous_s if self._has_fallen else 0.0
        elif level > self._last_aerated + _CLEAR_CHANGE_MG_L:
            self._unaided_rise_s = now_s
        elif level < self._highest - _CLEAR_CHANGE_MG_L:
            self._has_fallen = True
        self._previous_s = now_s
        if self._is_overdue and (not air or now_s - self._unaided_rise_s < _PROBE_LAG_S):
            self._lowest = level
        elif level > self._lowest + _CLEAR_CHANGE_MG_L:
            self._highest = self._lowest = level
            self._has_fallen, self._tried_s = False, 0.0
        return "DO does not rise with the air on" if self._is_overdue else ""

    @property
    def _is_overdue(self) -> bool:
        return self._tried_s >= _AIR_TRIED_S


class KlaLoss:
    """Finds a kLa that has fallen well below `best`, the highest that has held in this run."""

    def __init__(self, by_pct: float, best: float) -> None:
        self._share = 1 - by_pct / 100
        self.best = best
        self._recent: deque[float] = deque(maxlen=_KLA_ESTIMATES)
        self.condition = ""

    def observe(self, kla_per_h: float) -> None:
        """Take a new estimate of kLa at 20 °C, and update `condition`."""
        self._recent.append(kla_per_h)
        if len(self._recent) == _KLA_ESTIMATES:
            kla = median(self._recent)
            self.best = max(self.best, kla)
            has_fallen = kla < self._share * self.best * (_KLA_RECOVERED if self.condition else 1.0)
            condition = f"kLa at 20 °C has fallen from {self.best:.3g} to {kla:.3g} /h"
            self.condition = condition if has_fallen else ""
