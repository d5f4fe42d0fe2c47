"""The probe's time constant and dead time, carried from window to window."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from respd.estimators.lsf.curves import CurveFit
from respd.estimators.lsf.reversal import RESPONSE, Window, fit_window
from respd.estimators.solver import Gaussian

_FIRST_SDS = np.array([1.0, 2.0])
_DRIFT_PER_ROOT_HOUR = np.array([0.03, 0.05])
# Chi-square with two degrees of freedom exceeds this by chance once in a thousand windows.
_SURPRISE = 14.0
_MISFIT = 1.3
_MOST_SUDDEN_SLOWING = 2.5
_TAU_SHOWN_WITHIN = 0.15


def shows_tau(fit: CurveFit) -> bool:
    return bool(fit.belief.cov[RESPONSE, RESPONSE][0, 0] < _TAU_SHOWN_WITHIN**2)


class Response:
    def __init__(self, guess_tau_s: float) -> None:
        self._first = Gaussian(np.array([math.log(guess_tau_s), 0.0]), np.diag(_FIRST_SDS**2))
        self._known = self._prior = self._first
        self._learned_s: float | None = None

    def fit(self, window: Window, now_s: float) -> tuple[CurveFit, bool]:
        """The fit, and whether the window holds an answer that no probe would give."""
        self._prior = self._known
        if self._learned_s is not None:
            hours = abs(now_s - self._learned_s) / 3600
            drift = np.minimum(_DRIFT_PER_ROOT_HOUR**2 * hours, _FIRST_SDS**2)
            self._prior = Gaussian(self._known.mean, self._known.cov + np.diag(drift))
        fit = fit_window(window, self._prior, self._prior.mean)
        moved = fit.belief.mean[RESPONSE] - self._prior.mean
        expected = 1.001 * self._prior.cov - fit.belief.cov[RESPONSE, RESPONSE]
        surprised = bool(moved @ np.linalg.solve(expected, moved) > _SURPRISE)
        if self._learned_s is None or not (surprised or fit.misfit > _MISFIT):
            return fit, False
        # The probe may have been cleaned, or something may have caught on it.
        afresh = fit_window(window, self._first, self._first.mean)
        if not shows_tau(afresh):
            return fit, surprised
        # Flow that stops in every other half period passes for a probe that hardly moves.
        if afresh.belief.mean[RESPONSE][0] > self._known.mean[0] + math.log(_MOST_SUDDEN_SLOWING):
            return fit, True
        if not surprised and afresh.residual_mg_l > fit.residual_mg_l / _MISFIT:
            return fit, False
        self._prior = self._first
        return afresh, False

    def learn(self, fit: CurveFit, now_s: float, new_share: float) -> None:
        """Keep what the latest fit found. Windows overlap, so only their new share counts."""
        share = 1.0 if self._prior is self._first else new_share
        before = (1 - share) * np.linalg.inv(self._prior.cov)
        after = share * np.linalg.inv(fit.belief.cov[RESPONSE, RESPONSE])
        cov = np.linalg.inv(before + after)
        mean = cov @ (before @ self._prior.mean + after @ fit.belief.mean[RESPONSE])
        self._known, self._learned_s = Gaussian(mean, cov), now_s

    def memory(self) -> dict[str, Any]:
        mean, cov = self._known
        return {"mean": mean.tolist(), "cov": cov.tolist(), "learned_s": self._learned_s}

    def restore(self, memory: Mapping[str, Any]) -> None:
        if memory["learned_s"] is not None:
            self._known = Gaussian(np.array(memory["mean"]), np.array(memory["cov"]))
            self._learned_s = memory["learned_s"]
