"""Carries what is known of the probe's response from window to window, and notices its changes.

Windows overlap, and there is one for each half period. Each is fitted with the best of the
`candidates`. All of them are weighed, and learn, only from windows that share no readings.
"""

import math
from typing import NamedTuple

import numpy as np

from respd.numerics.sensor_response import Response
from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.common.rig import RigFindings
from respd.principles.lsf.candidates import Candidate, Verdict, all_shapes, first_guess, weigh
from respd.principles.lsf.curves import CurveFit
from respd.principles.lsf.drift import Drift
from respd.principles.lsf.memory import ResponseMemory, StoredCandidate
from respd.principles.lsf.reversal import (
    DAMPING,
    LOG_TAU,
    SECOND_LAG,
    Window,
    as_response,
    fit_settled,
    fit_window,
    leeway_at_equal_lags,
    response_of,
)

# Chi-square with six degrees of freedom exceeds this by chance once in a thousand windows.
_SURPRISE = 22.5
# These three are tuned on simulated faults.
_MISFIT = 1.3
_MOST_SUDDEN_SLOWING = 2.5
_TAU_SHOWN_WITHIN = 0.15
# Judgement: a fitted damping may be this much too long, and one that moves by that much has been
# set anew.
_DAMPING_ERROR_S, _NEW_DAMPING_S = 5.0, 15.0


class WindowFit(NamedTuple):
    """The fit of one window with the best candidate, and what the others add to it."""

    fit: CurveFit
    # As in `Verdict`.
    step_factor: float = 1.0
    step_doubt: float = 0.0
    # Whether the window holds an answer that no probe would give.
    implausible: bool = False
    # Whether the response had to be found anew, because the known one did not fit.
    has_changed: bool = False


def shows_tau(fit: CurveFit) -> bool:
    """Return whether a fit knows the main lag well enough to report it."""
    return bool(response_of(fit).cov[LOG_TAU, LOG_TAU] < _TAU_SHOWN_WITHIN**2)


class ResponseTracker:
    """Tracks the probe's response from window to window.

    It fits each window, and learns from it if `learn` is then called.
    """

    def __init__(self, guess_tau_s: float, max_damping_s: float) -> None:
        self._guess_tau_s, self._max_damping_s = guess_tau_s, max_damping_s
        self._candidates: list[Candidate] = []
        self._step_factor, self._step_doubt = 1.0, 0.0
        # The verdict on the latest window that was learned from, and that window's middle.
        self._learned: Verdict | None = None
        self._learned_s = 0.0
        # The ends of the latest windows that were learned from and searched.
        self._learned_until_s = self._searched_until_s = -math.inf
        # Whether the candidates come from a search of all shapes. Release 0.1.0 knew only one.
        self._is_searched = False
        # The response that `rig_check` last reported, and that report until a window has used it.
        self._checked: list[float] = []
        self._news: Drift | None = None
        # The latest search, and whether it was of the window that was fitted last.
        self._search: Verdict | None = None
        self._search_applies = False
        # Whether the window that was fitted last agreed with what is known.
        self._agrees = False
        # Whether long half periods, or a run's start, have shown that no damping hides the step.
        self.shows_full_step: bool | None = None

    @property
    def known(self) -> Gaussian | None:
        """The best candidate's response when it last learned, if it has."""
        return self._candidates[0].drift.overall() if self._candidates else None

    @property
    def is_measured(self) -> bool:
        """Whether the step test of `rig_check` has measured the response."""
        return bool(self._checked)

    def use_findings(self, findings: RigFindings, age_s: float) -> None:
        """Start again from the response that a new step test has measured."""
        stages = (findings.lag_s, findings.second_lag_s, findings.dead_time_s, findings.damping_s)
        found = [stage for stage in stages if stage is not None]
        values = [stage.value for stage in found]
        if len(found) == len(stages) and values[0] > 0 and values != self._checked:
            measured = Drift.measured(Response(*values), Response(*(stage.sd for stage in found)))
            self._checked, self._news = values, measured.after(max(age_s, 0.0) / HOUR_S)

    def fit(self, window: Window, middle_s: float) -> WindowFit:
        """Fit the window whose middle is at this time."""
        self._search_applies = self._agrees = False
        if self._news:
            self._candidates, self._news = [Candidate(self._news, 0.0)], None
            self._learned, self._learned_s, self._is_searched = None, middle_s, True
            self._step_factor, self._step_doubt, self.shows_full_step = 1.0, 0.0, True
        if self._candidates:
            result = self._fit_known(window, middle_s)
        else:
            result = self._fit_afresh(window, middle_s)
        found = response_of(result.fit).mean
        doubt = Drift.guess(as_response(found)).overall().cov
        if settled := fit_settled(window, found, doubt):
            self._agrees = False
            return WindowFit(settled)
        return result

    def fit_again(self, window: Window, middle_s: float) -> WindowFit:
        """Fit the latest window with other noise or readings, and repeat any search of shapes."""
        self._searched_until_s = -math.inf
        return self.fit(window, middle_s)

    def learn(self, window: Window, middle_s: float) -> None:
        """Update the probe's response from the last window, unless that overlaps the one before."""
        if self._search_applies and self._search:
            verdict, self._is_searched = self._search, True
        elif self._agrees and _begins_after(window, middle_s, self._learned_until_s):
            hours = abs(middle_s - self._learned_s) / HOUR_S
            candidates = [Candidate(drift.after(hours), odds) for drift, odds in self._candidates]
            # Long half periods can show a shape that was ruled out, or never tried.
            if not self._is_searched or _has_step_test(window):
                candidates += all_shapes(window, self._guess_tau_s)
            verdict, self._is_searched = weigh(window, candidates), True
        else:
            return
        self._note_damping(window, verdict.fit)
        self._learned, self._candidates = verdict, verdict.candidates
        self._step_factor, self._step_doubt = verdict.step_factor, verdict.step_doubt
        self._learned_s, self._learned_until_s = middle_s, middle_s + window.half_width_s

    def may_hide_step(self, window: Window, fit: CurveFit) -> bool:
        """Return whether the transmitter may damp for a whole period longer than it seems to.

        A whole period adds a constant to a moving average. So a damping of 90 s, with half periods
        of 30 s, gives the same readings as one of 30 s with a third of the step.
        """
        damping_s = response_of(fit).mean[DAMPING]
        if damping_s + _longest_period_s(window) > self._max_damping_s + _DAMPING_ERROR_S:
            return False
        return bool(damping_s > 0) if self.shows_full_step is None else not self.shows_full_step

    def memory(self) -> ResponseMemory:
        """Return what has been learned of the probe's response, in its stored form."""
        candidates = [
            StoredCandidate(
                log_weight=log_weight,
                weights=drift.weights.tolist(),
                means=drift.means.tolist(),
                covs=drift.covs.tolist(),
            )
            for drift, log_weight in self._candidates
        ]
        return ResponseMemory(
            candidates=candidates,
            learned_s=self._learned_s,
            is_searched=self._is_searched,
            step_factor=self._step_factor,
            step_doubt=self._step_doubt,
            shows_full_step=self.shows_full_step,
            checked=[] if self._news else self._checked,
        )

    def restore(self, memory: ResponseMemory) -> None:
        """Restore the probe's learned response from what `memory` returned."""
        self._candidates = [
            Candidate(Drift(*map(np.array, (one.weights, one.means, one.covs))), one.log_weight)
            for one in memory.candidates
        ]
        self._learned_s, self._is_searched = memory.learned_s, memory.is_searched
        self._step_factor, self._step_doubt = memory.step_factor, memory.step_doubt
        self._checked, self.shows_full_step = memory.checked, memory.shows_full_step

    def _note_damping(self, window: Window, fit: CurveFit) -> None:
        """Update `shows_full_step` from a window that is about to be learned from."""
        damping_s = response_of(fit).mean[DAMPING]
        if _longest_period_s(window) > self._max_damping_s:
            self.shows_full_step = True
        elif self.known and abs(damping_s - self.known.mean[DAMPING]) > _NEW_DAMPING_S:
            self.shows_full_step = None

    def _prior(self, window: Window, middle_s: float) -> Gaussian:
        """Return the best candidate's response as it is known from outside this window.

        Readings that the window shares with the last one learned from must not count twice.
        """
        drift, since_s = self._candidates[0].drift, abs(middle_s - self._learned_s)
        unshared = since_s / (2 * window.half_width_s)
        if self._learned and unshared < 1:
            drift = self._learned.prior.updated(response_of(self._learned.fit), unshared)
        return drift.after(since_s / HOUR_S).overall()

    def _fit_known(self, window: Window, middle_s: float) -> WindowFit:
        """Fit a window with the known response, or afresh if the probe has clearly changed."""
        prior = self._prior(window, middle_s)
        fit = fit_window(window, prior)
        as_known = WindowFit(fit, self._step_factor, self._step_doubt)
        found = response_of(fit)
        moved = found.mean - prior.mean
        expected = 1.001 * prior.cov - found.cov + leeway_at_equal_lags(found)
        surprised = bool(moved @ np.linalg.solve(expected, moved) > _SURPRISE)
        if not surprised and fit.misfit <= _MISFIT:
            self._agrees = True
            return as_known

        # The probe may have been cleaned, or something may have caught on it.
        afresh = self._fit_afresh(window, middle_s)
        searched, self._search_applies = self._search_applies, False
        before, now = as_response(prior.mean), as_response(response_of(afresh.fit).mean)
        # Flow that stops in every other half period passes for a probe that hardly moves.
        if now.lag_s > max(_MOST_SUDDEN_SLOWING * before.lag_s, window.half_period_s / 3):
            return as_known._replace(implausible=surprised or shows_tau(afresh.fit))
        is_better = afresh.fit.residual_mg_l < fit.residual_mg_l / _MISFIT
        if not is_better and (not surprised or afresh.fit.bends_fast):
            self._agrees = not surprised
            return as_known
        self._search_applies = searched and not afresh.fit.bends_fast
        return afresh._replace(has_changed=True)

    def _fit_afresh(self, window: Window, middle_s: float) -> WindowFit:
        """Fit a window with no knowledge of the probe's main lag.

        A search is slow, so it is done once a window.
        """
        if self._search is None or _begins_after(window, middle_s, self._searched_until_s):
            self._search = weigh(window, all_shapes(window, self._guess_tau_s))
            self._search_applies, self._searched_until_s = True, middle_s + window.half_width_s
            return WindowFit(self._search.fit, self._search.step_factor, self._search.step_doubt)
        best = (self._candidates or self._search.candidates)[0]
        shape = best.drift.overall().mean[SECOND_LAG:].tolist()
        fit = fit_window(window, first_guess(window, self._guess_tau_s, *shape).overall())
        if self._candidates:
            return WindowFit(fit, self._step_factor, self._step_doubt)
        return WindowFit(fit, self._search.step_factor, self._search.step_doubt)


def _begins_after(window: Window, middle_s: float, end_s: float) -> bool:
    return middle_s - window.half_width_s > end_s - window.half_period_s / 2


def _longest_period_s(window: Window) -> float:
    return 2 * float(np.diff(window.starts_s).max())


def _has_step_test(window: Window) -> bool:
    lengths_s = np.diff(window.starts_s, append=window.half_width_s)
    return bool(lengths_s.max() > 2 * lengths_s.min())
