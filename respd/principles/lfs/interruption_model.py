"""The curve of an air interruption, and its fit under rival assumptions about the rig.

With x for the DO above its resting level, and b for the strength of the bubbles from 0 to 1:

    dx/dt = -(b (K - c) + c) x - (1 - b) s + K b g t

K is the rate constant of the recovery, s the slope with which the fall begins, and g a steady drift
of the resting level. c bends the fall: it is the kLa of the surface, plus what lower DO takes off
the uptake. The probe sees x + e + offset (b - 1), through the lags of a `Response`. e is the oxygen
that is spared at the probe where sludge sinks away from it, and that the bubbles mix in again:

    de/dt = (1 - b) m - b e / mixing time

m, the uptake that the probe misses, is a sum of four curves that rise once the air is off.

Three kinds of sensor are fitted by Levenberg-Marquardt: one lag, two lags with a dead time, and a
lag with a moving average and a dead time. Around each solution the fit is linear enough to try
every combination of "absent" and "present" for the lesser effects. All are then averaged by their
probability (Bayesian model averaging with a Laplace approximation). The method is ours.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.sensor_response import Response
from respd.numerics.solver import Gaussian, solve
from respd.physics.units import HOUR_S
from respd.principles.lfs.air import Bubbles, bubble_share
from respd.principles.lfs.history import Bins, History
from respd.principles.lfs.rivals import fit_rivals, mixed, mixed_if_shown, probabilities
from respd.principles.lfs.vessel import at_grid_points, liquid, sensed

Kind = Literal["one_lag", "two_lags", "damped"]

# The parameters, in order. DELAY and SPREAD are the mean and the variance of what follows the main
# lag, since the readings are nearly linear in those. One shift for each switch of the air follows.
FALL, DRIFT, FIRST_DO, OFFSET, LEVEL = range(5)
MISSED = slice(5, 9)
LOG_RECOVERY, LOG_LAG, BUBBLE_LAG, DELAY, SPREAD, BEND, SHIFTS = range(9, 16)
_LINEAR = LOG_RECOVERY

# The priors of this file are judgement about ordinary rigs, as means and standard deviations.
USUAL_LAG_S, USUAL_BUBBLE_LAG_S = 10.0, 3.5
_BUBBLE_LAG_SD = 1.7
_KIND_ODDS: dict[Kind, float] = {"one_lag": 0.6, "two_lags": 0.25, "damped": 0.15}
# A usual bend is taken for the truth unless its probability falls below this.
_USUAL_HOLDS = 0.25
# For each curve of the missed uptake: when it begins after the air stops, and its time constant.
_SINKS_AFTER_S = np.array([[15.0], [60.0], [60.0], [150.0]])
_SINKING_S = np.array([[250.0], [120.0], [700.0], [700.0]])
_MIXING_S = 5.0
_FIRST_GUESSES_PER_H = (3.0, 8.0, 20.0, 50.0, 130.0)
_GRID_STEP_S, _MOST_STEPS = 2.5, 1200


class Prior(NamedTuple):
    """A normal prior for one or more parameters, and its odds against its rivals."""

    mean: float | Floats
    sd: float | Floats
    odds: float = 1.0


_DELAYS: dict[Kind, tuple[Prior, Prior]] = {
    "one_lag": (Prior(0.0, 0.01), Prior(0.0, 0.01)),
    "two_lags": (Prior(7.0, 7.0), Prior(25.0, 60.0)),
    "damped": (Prior(18.0, 14.0), Prior(90.0, 180.0)),
}
_OFFSETS = (Prior(0.0, 0.0, 0.92), Prior(0.05, 0.2, 0.08))


class Known(NamedTuple):
    """What is known before the fit: the rival priors of the bend, and perhaps the sensor."""

    bends: Sequence[Prior]
    # How many of the first bends are usual. The others count only if the readings show them.
    usual_bends: int
    log_lag: Prior | None
    # The sensor as `rig_check` measured it, and the uncertainty of its dead time.
    response: Response | None = None
    dead_time_sd: float = 0.0
    # How much uptake the probe may miss as sludge settles, in mg/L/h.
    missed_sd: float = 0.0


class Fit(NamedTuple):
    """The fit of one interruption, averaged over all rival models.

    The sensor and the residuals are those of the likeliest kind of sensor.
    """

    mean: Floats
    cov: Floats
    response: Response
    bubbles: Bubbles
    # The uncertainty of the main lag, and of the sensor's whole delay.
    lag_sd: float
    delay_sd: float
    # The uncertainty of the bend under the widest of its priors, which is what the data can show.
    bend_sd: float
    residuals_mg_l: Floats
    log_evidence: float
    # The most oxygen that settling spared at the probe.
    spared_mg_l: float


class _KindFit(NamedTuple):
    """The fit of an interruption for one kind of sensor, with the evidence for that kind."""

    kind: Kind
    mean: Floats
    cov: Floats
    log_evidence: float
    bend_sd: float
    residuals_mg_l: Floats
    misfit: float


def response_of(kind: Kind, parameters: Floats) -> Response:
    """Return the sensor of this kind that has the parameters' lag, delay and spread."""
    lag_s = math.exp(min(max(parameters[LOG_LAG], -5), 8))
    delay_s, spread = float(parameters[DELAY]), max(float(parameters[SPREAD]), 0.0)
    if kind == "one_lag":
        return Response(lag_s)
    if kind == "two_lags":
        return Response(lag_s, spread**0.5, delay_s - spread**0.5)
    damping_s = (12 * spread) ** 0.5
    return Response(lag_s, 0.0, delay_s - damping_s / 2, damping_s)


def _log_odds_of_dead_time(kind: Kind, mean: Floats, cov: Floats) -> float:
    """Return the term of a fit's log evidence that counts against a dead time below zero.

    No sensor answers before DO changes. The term is the logarithm of the chance that the fitted
    dead time is positive, over the same chance before the fit, which is about a half.
    """
    wider = mean.copy()
    wider[SPREAD] = max(mean[SPREAD], 0.0) + (spread_sd := math.sqrt(cov[SPREAD, SPREAD]))
    dead_time_s = response_of(kind, mean).dead_time_s
    slopes = np.zeros(len(mean))
    slopes[[DELAY, SPREAD]] = 1.0, (response_of(kind, wider).dead_time_s - dead_time_s) / spread_sd
    z = max(dead_time_s / math.sqrt(slopes @ cov @ slopes), -20.0)
    return math.log(math.erfc(-z / math.sqrt(2)))


class InterruptionModel:
    """Fits a model of DO's fall and recovery to the bins of one interruption of the air.

    The resting level is the one at `middle_s`.
    """

    def __init__(self, history: History, bins: Bins, switches_s: Floats, known: Known) -> None:
        self._history, self._bins, self._switches_s, self._known = history, bins, switches_s, known
        self.middle_s = float(switches_s[:2].mean())
        first_s, last_s = min(bins.time_s[0], switches_s[0] - _GRID_STEP_S), bins.time_s[-1]
        steps = min(math.ceil((last_s - first_s) / _GRID_STEP_S), _MOST_STEPS)
        self._grid_s = np.linspace(first_s, last_s, steps + 1)
        self._hours = ((self._grid_s[1:] + self._grid_s[:-1]) / 2 - self.middle_s) / HOUR_S
        # How long the gap in the log is that hides each switch, if one does.
        self._gaps_s = np.zeros(len(switches_s))
        for from_s, to_s in history.air.unseen_switches(first_s, last_s):
            self._gaps_s[switches_s == to_s] = to_s - from_s
        self._solutions: dict[Kind, Floats] = {}

    def fit(self, kinds: Sequence[Kind] = tuple(_KIND_ODDS)) -> Fit:
        """Fit these kinds of sensor with the noise as the history now knows it."""
        if measured := self._known.response:
            kinds = ["damped" if measured.damping_s else "two_lags"]
        fits = [self._fit_kind(kind) for kind in kinds]
        log_evidences = np.array([fit.log_evidence for fit in fits])
        weights = probabilities(log_evidences)
        means, covs = np.array([fit.mean for fit in fits]), np.array([fit.cov for fit in fits])
        mean, cov = mixed(weights, means, covs)
        best = fits[int(weights.argmax())]
        response = response_of(best.kind, best.mean)
        # The sensor is that of one kind, so its uncertainty includes how far the others lie off.
        delay_variance = 0.0
        for weight, fit in zip(weights, fits, strict=True):
            other = response_of(fit.kind, fit.mean)
            slopes = np.zeros(len(mean))
            slopes[[LOG_LAG, DELAY]] = other.lag_s, 1.0
            apart_s = other.mean_delay_s - response.mean_delay_s
            delay_variance += weight * (slopes @ fit.cov @ slopes + apart_s**2)
        shifts_s = best.mean[SHIFTS:][self._gaps_s == 0]
        shift_s = float(shifts_s.mean()) if len(shifts_s) else 0.0
        bubbles = Bubbles(max(float(best.mean[BUBBLE_LAG]), 0.05), shift_s, float(mean[OFFSET]))
        lag_sd = response.lag_s * math.sqrt(cov[LOG_LAG, LOG_LAG])
        cov *= max(best.misfit, 1.0)
        delay_sd = math.sqrt(delay_variance)
        spared = mean[MISSED] @ self._spared(self._bubbles(mean))
        return Fit(
            mean,
            cov,
            response,
            bubbles,
            lag_sd,
            delay_sd,
            best.bend_sd,
            best.residuals_mg_l,
            float(np.logaddexp.reduce(log_evidences)),
            float(spared[np.abs(spared).argmax()]),
        )

    def _bubbles(self, parameters: Floats) -> Floats:
        """Return the strength of the bubbles in each step of the grid."""
        off = (self._switches_s + parameters[SHIFTS:]).reshape(-1, 2).tolist()
        return bubble_share(self._grid_s, off, max(parameters[BUBBLE_LAG], 0.05))

    def _spared(self, bubbles: Floats) -> Floats:
        """Return the oxygen spared at the probe for 1 mg/L/h of each curve of missed uptake."""
        if not self._known.missed_sd:
            return np.zeros((len(_SINKING_S), len(self._grid_s)))
        offs_s, time_s = self._switches_s[::2], self._grid_s[1:]
        off_for_s = time_s - offs_s[np.maximum(offs_s.searchsorted(time_s) - 1, 0)]
        sunk = -np.expm1(-np.maximum(off_for_s - _SINKS_AFTER_S, 0.0) / _SINKING_S)
        step_s = self._grid_s[1] - self._grid_s[0]
        return liquid(step_s, bubbles * HOUR_S / _MIXING_S, (1 - bubbles) * sunk)[:-1]

    def _shapes(self, kind: Kind, parameters: Floats, sizes: Floats | None = None) -> Floats:
        """Return the readings' response to each linear parameter, or their sum for these sizes."""
        recovery = math.exp(min(max(parameters[LOG_RECOVERY], -5), 8))
        bubbles = self._bubbles(parameters)
        transfer = bubbles * recovery + (1 - bubbles) * parameters[BEND]
        sources = np.array((bubbles - 1, recovery * bubbles * self._hours))
        in_liquid = liquid(self._grid_s[1] - self._grid_s[0], transfer, sources)
        level = np.ones(len(self._grid_s))
        seen = np.vstack((in_liquid, at_grid_points(bubbles) - 1, level, self._spared(bubbles)))
        if sizes is not None:
            seen = (sizes @ seen)[None]
        return sensed(self._grid_s, seen, response_of(kind, parameters), self._bins.time_s)

    def _rival_priors(self, kind: Kind) -> tuple[Floats, Floats, Floats]:
        """Return the means, spreads and log odds of every combination of the lesser effects."""
        known, bins = self._known, self._bins
        delay, spread = _DELAYS[kind]
        if measured := known.response:
            variance = measured.second_lag_s**2 + measured.damping_s**2 / 12
            delay = Prior(measured.mean_delay_s - measured.lag_s, max(known.dead_time_sd, 1.0))
            spread = Prior(variance, 0.3 * variance + 4)
        drift = float((bins.shift_mg_l[-1] - bins.shift_mg_l[0]) / np.ptp(bins.time_s)) * HOUR_S
        choices: list[tuple[int | slice, Sequence[Prior]]] = [
            (FALL, [Prior(0.0, 1000.0)]),
            (DRIFT, [Prior(drift, 0.015, 0.7), Prior(drift, 0.15, 0.3)]),
            (FIRST_DO, [Prior(0.0, 10.0)]),
            (OFFSET, _OFFSETS),
            (LEVEL, [Prior(float(bins.do_mg_l.max()), 10.0)]),
            (MISSED, [Prior(0.0, known.missed_sd or 1.0)]),
            (LOG_RECOVERY, [Prior(math.log(25), 3.0)]),
            (LOG_LAG, [known.log_lag or Prior(math.log(1.4 * USUAL_LAG_S), 1.0)]),
            (BUBBLE_LAG, [Prior(USUAL_BUBBLE_LAG_S, _BUBBLE_LAG_SD)]),
            (DELAY, [delay]),
            (SPREAD, [spread]),
            (BEND, known.bends),
            (slice(SHIFTS, None), self._shift_priors()),
        ]
        combinations = list(itertools.product(*(priors for _, priors in choices)))
        means, spreads = np.empty((2, len(combinations), SHIFTS + len(self._switches_s)))
        for row, priors in enumerate(combinations):
            for (place, _), prior in zip(choices, priors, strict=True):
                means[row, place], spreads[row, place] = prior.mean, prior.sd
        odds = [math.prod(prior.odds for prior in priors) for priors in combinations]
        return means, spreads, np.log(odds)

    def _shift_priors(self) -> list[Prior]:
        """Return two rival priors for how far the true switches are from the logged ones.

        A controller switches at a row. A separate logger shows a switch up to a row late.
        """
        row_s = min(self._history.air.every_s, self._history.step_s)
        return [
            Prior(-late_s / 2, np.hypot(0.3, late_s / 3), 0.5)
            for late_s in (self._gaps_s, np.maximum(self._gaps_s, row_s))
        ]

    def _first_guess(self, kind: Kind, prior_mean: Floats) -> Floats:
        if earlier := self._solutions.get(
            kind, self._solutions.get("one_lag", np.empty(0))
        ).tolist():
            start = np.array(earlier)
            if kind not in self._solutions:
                start[[DELAY, SPREAD]] = prior_mean[[DELAY, SPREAD]] / 2
            return start
        tried = []
        for recovery in _FIRST_GUESSES_PER_H:
            start = prior_mean.copy()
            start[[LOG_RECOVERY, BEND, OFFSET]] = math.log(recovery), 0.0, 0.0
            free = [FALL, FIRST_DO, LEVEL]
            shapes = self._shapes(kind, start)[free]
            start[free] = np.linalg.lstsq(shapes.T, self._bins.do_mg_l)[0]
            tried.append((float(np.linalg.norm(start[free] @ shapes - self._bins.do_mg_l)), start))
        return min(tried, key=lambda guess: guess[0])[1]

    def _fit_kind(self, kind: Kind) -> _KindFit:
        bins = self._bins
        whiten = self._history.noise.whiten(bins.time_s, bins.do_mg_l, bins.readings)
        means, spreads, log_odds = self._rival_priors(kind)
        nudges = np.zeros(means.shape[1])
        nudges[_LINEAR:] = 0.01
        nudges[[LOG_RECOVERY, LOG_LAG, SPREAD]] = 1e-4, 1e-3, 1.0
        if kind == "one_lag":
            nudges[[DELAY, SPREAD]] = 0.0

        def linearised(parameters: Floats) -> tuple[Floats, Floats]:
            """Return the readings less the curve, and the curve's slope by each parameter."""
            slopes = np.zeros((len(parameters), bins.size))
            slopes[:_LINEAR] = self._shapes(kind, parameters)
            curve = parameters[:_LINEAR] @ slopes[:_LINEAR]
            for place in np.flatnonzero(nudges):
                nudged = parameters.copy()
                nudged[place] += nudges[place]
                moved = self._shapes(kind, nudged, parameters[:_LINEAR])[0]
                slopes[place] = (moved - curve) / nudges[place]
            return bins.do_mg_l - curve, slopes

        def residuals(parameters: Floats) -> tuple[Floats, Floats]:
            left, slopes = linearised(parameters)
            return whiten(left), whiten(slopes).T

        # The first solution is found under one prior that spans all the rivals.
        shares = probabilities(log_odds)
        centre = shares @ means
        widest = np.sqrt((spreads**2 + (means - centre) ** 2).max(axis=0))
        least = np.full(len(centre), -np.inf)
        least[[LOG_RECOVERY, LOG_LAG, BUBBLE_LAG, SPREAD, BEND]] = -2.0, -2.0, 0.05, 0.0, 0.0
        start = self._first_guess(kind, centre)
        solution = solve(residuals, Gaussian(centre, np.diag(widest**2)), start, least)
        around = self._solutions[kind] = solution.parameters
        left, slopes = linearised(around)
        rivals = fit_rivals(whiten(slopes), whiten(left), means - around, spreads)
        log_odds = log_odds + rivals.log_evidence + math.log(_KIND_ODDS[kind])
        usual = np.array([prior.mean for prior in self._known.bends[: self._known.usual_bends]])
        step, cov = mixed_if_shown(rivals, log_odds, np.isin(means[:, BEND], usual), _USUAL_HOLDS)
        left = left - step @ slopes
        misfit = float((whiten(left) ** 2).sum()) / max(bins.size - solution.fitted, 1.0)
        log_evidence = float(np.logaddexp.reduce(log_odds))
        if kind != "one_lag" and not self._known.response:
            log_evidence += _log_odds_of_dead_time(kind, around + step, cov)
        bend_sd = math.sqrt(rivals.covs[:, BEND, BEND].max())
        return _KindFit(kind, around + step, cov, log_evidence, bend_sd, left, misfit)
