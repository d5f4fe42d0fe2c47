"""Fits the inlet and outlet curves to what one lagging probe shows as the flow is reversed.

The probe sees S_in(t) while the flow runs forward, and S_out(t) while it is reversed. Its reading
is that signal after the `Response` of probe and transmitter. The reading is linear in the terms of
the two curves, and the response is found with them by Gauss-Newton steps.

Real probes fall more slowly than they rise, so the main lag may differ between the two directions.
Valves may move sooner one way than the other, which to first order adds the same pulse at every
reversal; a further parameter takes that up.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from respd.base.samples import Floats
from respd.numerics.noise import Mask, median, scatter
from respd.numerics.sensor_noise import Noise
from respd.numerics.sensor_response import Response
from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.lsf.curves import TERMS, CurveFit, Readings, Regression, RoughFit, powers

# Places among the parameters: the two curves, the offset of the DO that the probe rested in, the
# pulse of unequal valve delays, the probe's state at the first reading, and the response.
INLET, OUTLET = 0, TERMS
RESPONSE = slice(2 * TERMS + 3, None)
# Places in the response. `TREND` is the share of itself by which the main lag grows in an hour.
# That lag is exp(`UNEQUAL`) times its mean while the probe sees the outlet, and as many times
# shorter while it sees the inlet.
LOG_TAU, DEAD_TIME, TREND, UNEQUAL, SECOND_LAG, DAMPING = range(6)

# Numerical choices: the steps for derivatives, the longest steps of the search, and the grid.
_NUDGES = np.array([0.002, 0.02, 0.01, 0.002, 0.01, 0.05])
_LONGEST_STEPS = np.array([0.5, 3.0, 4.0, 0.3, 2.0, 5.0])
_MOST_STEPS = 12
# A search is lost if its last fit changes the step by more than this share. The cost rules it out.
_MOST_STEP_CHANGE, _LOST_SEARCH_COST = 0.6, 20.0
_GRID_STEPS_PER_HALF = 60
_MOST_GRID_STEPS = 3000
_TAU_RANGE_S = (0.2, 600.0)
_SHORTEST_STAGE_S = 0.5
_MOST_UNEQUAL = 0.4
# The main lag is at least this many times the second. Two equal lags give nearly the same readings,
# but the derivatives by them are then alike, and the search cannot tell which way to go.
_LEAST_LAG_RATIO = 1.1
# An average over a whole period shows no step at all, and a longer one mimics a shorter one.
_LONGEST_DAMPING_HALVES = 1.6
# Judgement: the standard deviation of half the difference between the two valve delays.
_UNEQUAL_DELAY_S = 1.0
# Standard deviations that leave a parameter free, and that hold it at 0.
_FREE_MG_L, _FIXED_MG_L = 30.0, 1e-5
# A time constant under this share of the time between readings leaves too little trace to fit.
_QUICK = 0.8
_SETTLING_TAUS = 5
# The step, two lags and the dead time are four unknowns, so a half period needs more readings.
_FEWEST_FOR_A_SHAPE = 4.5


@dataclass(frozen=True)
class Window:
    """The DO readings of several half periods in a row, with the times of the reversals.

    Times count from the middle.
    """

    time_s: Floats
    do_mg_l: Floats
    noise: Noise
    # When each half period began, and whether the flow was reversed in the first.
    starts_s: Floats
    first_reversed: bool
    # When the few half periods before the window began. The first readings still echo them.
    earlier_starts_s: Floats
    # The time between rows, which is how closely the time of a reversal is known.
    poll_s: float
    # How far the DO at the probe may have been from the stream's until the first half period ended,
    # as a standard deviation. It is more than 0 only where a run begins with the probe at rest.
    rest_sd_mg_l: float = 0.0

    @property
    def half_width_s(self) -> float:
        """Half the length of the window."""
        return -float(self.starts_s[0])

    @cached_property
    def half_period_s(self) -> float:
        """The usual time between reversals."""
        return median(np.diff(self.starts_s))

    @cached_property
    def longest_damping_s(self) -> float:
        """The longest moving average that these half periods can show."""
        return _LONGEST_DAMPING_HALVES * float(np.diff(self.starts_s).max())

    @cached_property
    def step_s(self) -> float:
        """The usual time between readings."""
        return median(np.diff(self.time_s))

    @cached_property
    def is_sparse(self) -> bool:
        """Whether the readings of all half periods together leave the response's shape unseen.

        Few readings do show it if they fall at other times after each reversal.
        """
        half = self.starts_s.searchsorted(self.time_s, "right") - 1
        since_s = np.sort(self.time_s - self.starts_s[half])
        gaps_s = np.diff(since_s, append=since_s[0] + self.half_period_s)
        return self.half_period_s < _FEWEST_FOR_A_SHAPE * min(self.step_s, float(gaps_s.max()))

    @cached_property
    def readings(self) -> Readings:
        """The readings, ready for a fit."""
        return Readings(self.time_s, self.do_mg_l, self.noise)

    @cached_property
    def grid_s(self) -> Floats:
        """The times on which the model runs. They include every reversal."""
        ends_s = np.concatenate((self.earlier_starts_s, self.starts_s, [1.1 * self.half_width_s]))
        step_s = max(self.half_period_s / _GRID_STEPS_PER_HALF, np.ptp(ends_s) / _MOST_GRID_STEPS)
        places = np.append(0, np.ceil(np.diff(ends_s) / step_s - 1e-6).cumsum())
        return np.interp(np.arange(places[-1] + 1), places, ends_s)

    @cached_property
    def inputs(self) -> Floats:
        """What the probe sees in each step of the grid, with a row for each term of each curve.

        Two more rows follow: 1 mg/L until the first half period ends, and a pulse of 1 mg/L times
        1 s at every reversal.
        """
        middles_s = (self.grid_s[1:] + self.grid_s[:-1]) / 2
        starts_s = np.concatenate((self.earlier_starts_s, self.starts_s))
        half = starts_s.searchsorted(middles_s) - len(self.earlier_starts_s) - 1
        at_outlet = (half + self.first_reversed) % 2
        terms = powers(middles_s / self.half_width_s).T
        pulses = np.diff(half, prepend=half[0]) / np.diff(self.grid_s)
        return np.vstack((terms * (1 - at_outlet), terms * at_outlet, half <= 0, pulses))

    def only(self, kept: Mask) -> "Window":
        """Return a copy of the window that has only the `kept` readings."""
        return replace(self, time_s=self.time_s[kept], do_mg_l=self.do_mg_l[kept])


def as_response(parameters: Floats) -> Response:
    """Return the response that the parameters describe, at the middle of a window."""
    log_tau, dead_time_s, _, _, second_lag_s, damping_s = parameters.tolist()
    return Response(math.exp(log_tau), second_lag_s, dead_time_s, damping_s)


def response_of(fit: CurveFit) -> Gaussian:
    """Return what a fit has found of the response."""
    return Gaussian(fit.belief.mean[RESPONSE], fit.belief.cov[RESPONSE, RESPONSE])


def step_of(fit: CurveFit) -> tuple[float, float]:
    """Return inlet minus outlet DO at the middle of the window, and its standard deviation."""
    direction = np.zeros(len(fit.belief.mean))
    direction[[INLET, OUTLET]] = 1, -1
    return fit.belief.along(direction)


def fit_window(window: Window, prior: Gaussian) -> CurveFit:
    """Fit the curves and the response together. A stage that is 0 in the `prior` stays absent."""
    response = _within_limits(prior.mean, prior.mean, window)
    model = _Model(window, response)
    others = _joined(model.nuisance_prior, prior)
    regression = Regression(window.readings, window.half_width_s, 2, others)
    design = model.design(response)
    unmoved = np.hstack((design, np.zeros((len(design), len(response)))))
    rough: RoughFit = regression.rough(unmoved, window.do_mg_l)
    # Readings that only the wrong response puts off the curve are no spikes.
    rough = rough._replace(kept=np.ones(len(design), dtype=bool))
    for steps_left in reversed(range(_MOST_STEPS)):
        linear = rough.parameters[: RESPONSE.start]
        slopes = model.slopes(response, design, linear)
        linearised = np.hstack((design, slopes)), window.do_mg_l + slopes @ response
        rough = regression.rough(*linearised, rough)
        found, _ = _with_lags_in_order(Gaussian(rough.parameters, rough.cov), response)
        step = found.mean[RESPONSE] - response
        step /= max(1.0, float(np.abs(step / _LONGEST_STEPS).max()))
        moved = _within_limits(response + step, prior.mean, window)
        # The first slopes rest on curves that were fitted with the wrong response.
        has_settled = (np.abs(moved - response) < _LONGEST_STEPS / 20).all()
        if not steps_left or (has_settled and steps_left < _MOST_STEPS - 1):
            break
        response, design = moved, model.design(moved)
    fit = _in_order(regression.fit(*linearised, rough), response)
    # The search's curves follow the noise a little, and slopes from them bias a slow probe.
    if as_response(response).lag_s > window.half_period_s / 2:
        response = _within_limits(fit.belief.mean[RESPONSE], prior.mean, window)
        design, linear = model.design(response), fit.belief.mean[: RESPONSE.start]
        slopes = model.slopes(response, design, linear)
        fit = regression.fit(np.hstack((design, slopes)), window.do_mg_l + slopes @ response, rough)
        fit = _in_order(fit, response)
    fit.belief.mean[RESPONSE] = _within_limits(fit.belief.mean[RESPONSE], prior.mean, window)
    # The slopes hold only for steps near the one that they were worked out for. Far from it, they
    # fit the readings better than this response can.
    assumed = linear[INLET] - linear[OUTLET]
    if abs(step_of(fit)[0] - assumed) > _MOST_STEP_CHANGE * abs(assumed):
        return fit._replace(cost=fit.cost + _LOST_SEARCH_COST * fit.correlation)
    return fit


def fit_settled(window: Window, response: Floats, doubt: Floats) -> CurveFit | None:
    """Fit the curves to the readings between the jumps, if the probe is too quick to be measured.

    These say nothing of the response, which is handed on with the covariance `doubt`.
    """
    stages, step_s = as_response(response), window.step_s
    lags_s = stages.lag_s + stages.second_lag_s
    settling_s = step_s / 2 + _SETTLING_TAUS * lags_s + stages.damping_s
    if lags_s > _QUICK * step_s or settling_s > window.half_period_s / 2:
        return None
    since_s = window.time_s[:, None] - window.starts_s - stages.dead_time_s
    jumping = ((since_s > -step_s) & (since_s < settling_s)).any(axis=1)
    settled = ~jumping & (since_s[:, 0] > 0)
    if settled.sum() < 3 * TERMS + 1:
        return None
    window = window.only(settled)
    model = _Model(window, response)
    regression = Regression(window.readings, window.half_width_s, 2, model.nuisance_prior)
    fit = regression.fit(model.design(response), window.do_mg_l)
    return fit._replace(belief=_joined(fit.belief, Gaussian(response, doubt)))


def sudden_response(window: Window) -> tuple[float, float] | None:
    """Return a rough lag and dead time, if most of each step comes between two readings."""
    step_s = window.step_s
    reach = int(window.half_period_s / 3 / step_s) + 1
    delays_s = step_s * np.arange(-reach, reach + 1)
    answers = np.interp(window.starts_s[1:, None] + delays_s, window.time_s, window.do_mg_l)
    answers[::2] *= -1
    moves = np.median(np.diff(answers), axis=0)
    jump = np.abs(moves).argmax()
    sudden = abs(moves[jump]) > max(np.ptp(moves.cumsum()) / 2, 3 * scatter(window.do_mg_l))
    return (step_s / 3, float(delays_s[jump])) if sudden else None


class _Model:
    """Predicts one window's readings from the parameters, for responses near a given one."""

    def __init__(self, window: Window, response: Floats) -> None:
        stages = as_response(response)
        # The main lag needs no run-up, since its state at the first reading is a free parameter.
        run_up_s = 1.5 * stages.damping_s + 6 * stages.second_lag_s + window.half_period_s / 2
        first = max(0, int(window.grid_s.searchsorted(window.time_s[0] - run_up_s)) - 1)
        self._time_s, self._grid_s = window.time_s, window.grid_s[first:]
        self._inputs = window.inputs[:, first:]
        self._hours = (self._grid_s[1:] + self._grid_s[:-1]) / 2 / HOUR_S
        self._side = self._inputs[OUTLET] - self._inputs[INLET]
        swing_mg_l = 3 * float(window.do_mg_l.std()) + 0.01
        sds = [max(window.rest_sd_mg_l, _FIXED_MG_L), swing_mg_l * _UNEQUAL_DELAY_S, _FREE_MG_L]
        self.nuisance_prior = Gaussian(np.zeros(3), np.diag(sds) ** 2)

    def design(self, response: Floats) -> Floats:
        """Return the readings for one unit of each linear parameter, with a column for each."""
        return np.vstack(self._shown(response, self._inputs)).T

    def slopes(self, response: Floats, design: Floats, linear: Floats) -> Floats:
        """Return the derivative of the readings by each parameter of the response."""
        seen, shown = linear[:-1] @ self._inputs, design @ linear
        slopes = np.zeros((len(shown), len(response)))
        for place, nudge in enumerate(_NUDGES):
            if place < SECOND_LAG or response[place] > 0:
                nudged = response.copy()
                nudged[place] += nudge
                moved, echo = self._shown(nudged, seen)
                slopes[:, place] = (moved + linear[-1] * echo - shown) / nudge
        return slopes

    def _shown(self, response: Floats, seen: Floats) -> tuple[Floats, Floats]:
        """Return the readings for the DO in `seen`, and their trace of the probe's first state."""
        stages = as_response(response)
        fouled = np.maximum(1 + response[TREND] * self._hours, 0.1)
        factors = fouled * np.exp(response[UNEQUAL] * self._side)
        lags_passed = (np.diff(self._grid_s) / (stages.lag_s * factors)).cumsum()
        sensed_s = self._time_s - stages.dead_time_s - stages.damping_s / 2
        lags_passed = np.interp(sensed_s, self._grid_s[1:], lags_passed)
        echo = np.exp(lags_passed[0] - lags_passed)
        return stages.readings(self._grid_s, seen, self._time_s, factors), echo


def leeway_at_equal_lags(found: Gaussian) -> Floats:
    """Return the covariance of what keeping the lags in order may have added to a response."""
    stages = as_response(found.mean)
    if stages.lag_s > _LEAST_LAG_RATIO**2 * stages.second_lag_s:
        return np.zeros_like(found.cov)
    direction = _log_ratio_slopes(found.mean)
    moves = found.cov @ direction
    return np.asarray(np.outer(moves, moves) / (direction @ moves))


def _log_ratio_slopes(response: Floats) -> Floats:
    """Return the derivatives of the logarithm of the main lag over the second."""
    slopes = np.zeros(len(response))
    slopes[[LOG_TAU, SECOND_LAG]] = 1, -1 / response[SECOND_LAG]
    return slopes


def _in_order(fit: CurveFit, near: Floats) -> CurveFit:
    """Return the fit with its main lag the longer one, and with the cost of that."""
    belief, cost = _with_lags_in_order(fit.belief, near)
    return fit._replace(belief=belief, cost=fit.cost + cost * fit.correlation)


def _with_lags_in_order(belief: Gaussian, near: Floats) -> tuple[Gaussian, float]:
    """Return the likeliest parameters whose main lag is the longer one, and their extra cost.

    The readings fix the sum of two similar lags far better than their difference. To raise the main
    lag alone would spoil that sum, so every parameter moves by its covariance with the ratio of the
    lags. The ratio's logarithm is linearised at the response `near`.
    """
    if not near[SECOND_LAG]:
        return belief, 0.0
    direction = np.zeros(len(belief.mean))
    direction[RESPONSE] = _log_ratio_slopes(near)
    value, sd = belief.along(direction)
    shortfall = max(math.log(_LEAST_LAG_RATIO * near[SECOND_LAG]) - 1 - value, 0.0)
    mean = belief.mean + belief.cov @ direction * shortfall / sd**2
    return Gaussian(mean, belief.cov), (shortfall / sd) ** 2 / 2


def _within_limits(response: Floats, prior_mean: Floats, window: Window) -> Floats:
    """Return the nearest response that is possible, with the stages that `prior_mean` has."""
    log_tau, dead_time_s, trend, unequal, *stages_s = response.tolist()
    second_lag_s, damping_s = (
        max(stage_s, _SHORTEST_STAGE_S) if present > 0 else 0.0
        for stage_s, present in zip(stages_s, prior_mean[SECOND_LAG:], strict=True)
    )
    damping_s = min(damping_s, max(window.longest_damping_s, prior_mean[DAMPING]))
    # The main lag is the longer one, and stays above zero throughout the window.
    shortest_s, longest_s = max(_TAU_RANGE_S[0], _LEAST_LAG_RATIO * second_lag_s), _TAU_RANGE_S[1]
    log_tau = min(max(log_tau, math.log(shortest_s)), math.log(longest_s))
    steepest = 0.5 * HOUR_S / window.half_width_s
    latest_s = window.half_period_s / 2
    dead_time_s = min(max(dead_time_s, -window.half_period_s / 3), latest_s)
    trend = min(max(trend, -steepest), steepest)
    unequal = min(max(unequal, -_MOST_UNEQUAL), _MOST_UNEQUAL)
    return np.array([log_tau, dead_time_s, trend, unequal, second_lag_s, damping_s])


def _joined(first: Gaussian, second: Gaussian) -> Gaussian:
    """Return the joint distribution of two independent normal distributions."""
    count = len(first.mean)
    cov = np.zeros((count + len(second.mean),) * 2)
    cov[:count, :count], cov[count:, count:] = first.cov, second.cov
    return Gaussian(np.concatenate((first.mean, second.mean)), cov)
