"""Predicts the probe's reading through one cycle, and its derivative by every parameter.

    db/dt = (air - b) / bubble_tau                      the share of the bubbles that is present
    dS/dt = b kLa (S* - S) + k_s (S* - S) - r(t)        the oxygen balance of the liquid
    u     = S + b (offset + cover (S* - S))             what the probe's membrane sees
    dy/dt = (u - y) / probe_tau                         the reading

`k_s` is the kLa of the surface, which is given and not fitted. `probe_tau` may differ between a
rising and a falling reading. A dead time and a transmitter's moving average delay and smooth the
reading. They are applied to `air` instead, which needs no readings from before the cycle and is
exact for the dead time, and nearly so for an average that is shorter than 1/kLa. A second lag in
the probe acts like `bubble_tau`, and is fitted as part of it. The balance is the textbook one; the
rest of the model is ours. Times are seconds from the window's start, and rates are per second.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.lag import Decay
from respd.physics.units import HOUR_S

# What passes from cycle to cycle, by the names under which it is stored.
CARRIED_NAMES = (
    "liquid",
    "excess",
    "kla",
    "supply",
    "probe_tau",
    "bubble_tau",
    "delay",
    "damping",
    "offset",
    "cover",
    "asymmetry",
)
# SUPPLY is kLa S*. A rise fixes kLa (S* - S) far better than either factor, and in terms of kLa and
# SUPPLY that ridge is straight, so that a Gaussian can carry it to the next cycle.
# EXCESS is the reading less the liquid. DELAY is a dead time after every switch.
LIQUID, EXCESS, KLA, SUPPLY, PROBE_TAU, BUBBLE_TAU, DELAY = range(7)
# DAMPING is the length of the moving average. ASYMMETRY is the logarithm of the probe's time
# constant for a falling reading over that for a rising one.
DAMPING, OFFSET, COVER, ASYMMETRY = range(7, 11)
EARLIER_ON, OFF, ON, RATE, TREND = range(11, 16)
# The rate is a level and a trend plus this many half-waves of cosine across the window.
WAVES = np.arange(1, 9)
SIZE = TREND + 1 + len(WAVES)
CARRIED = slice(LIQUID, ASYMMETRY + 1)
CONSTANTS = slice(KLA, ASYMMETRY + 1)
FAULTS = slice(DAMPING, ASYMMETRY + 1)
SWITCHES = slice(EARLIER_ON, ON + 1)
RATES = slice(RATE, SIZE)

LOWER = np.full(SIZE, -np.inf)
LOWER[[KLA, PROBE_TAU, BUBBLE_TAU, DELAY, DAMPING]] = 1e-6, 0.02, 0.02, -0.2, -0.5

# The three switches turn the air on, off and on.
_DIRECTIONS = np.array([1.0, -1.0, 1.0])
_STEPS_PER_PHASE = 40
# The curve bends most just after a switch, so the steps start short there.
_AFTER_SWITCH_S: Floats = 10 * (1.09 ** np.arange(34, dtype=float) - 1)
# The moving average divides by its length, so that is never quite zero.
_SHORTEST_AVERAGE_S = 0.2
_LARGEST_ASYMMETRY = 2.0
_SLIGHT_KLA = 0.5 / HOUR_S
# Judgement: vessels with a higher kLa than this are small, and their bubbles rise sooner.
_LEAST_BUBBLE_TAU_S, _BRISK_KLA = 1.5, 75 / HOUR_S


class Water(NamedTuple):
    """The surface's kLa, per second, and a rough S* to go with it, which the fit takes as given."""

    surface_kla: float = 0.0
    s_star_mg_l: float = 9.0


def lower_bounds(kla: float) -> Floats:
    """Return the least value of each parameter, for a rig with roughly this kLa.

    Bubbles take a second or two to rise. Were they allowed to form at once, a fit could settle
    there and never find a cover, which makes the reading answer as if they did.
    """
    lower = LOWER.copy()
    lower[BUBBLE_TAU] = _LEAST_BUBBLE_TAU_S / max(1.0, kla / _BRISK_KLA) ** 2
    lower[BUBBLE_TAU] = max(lower[BUBBLE_TAU], LOWER[BUBBLE_TAU])
    return lower


def linear_reach(parameters: Floats) -> Floats:
    """Return how far each parameter can move before the model stops being linear in it.

    To first order a short lag or average is just a delay, so they seem to trade without limit.
    """
    reach = np.full(SIZE, np.inf)
    lags = [PROBE_TAU, BUBBLE_TAU]
    reach[lags] = 0.3 + 2 * parameters[lags]
    reach[DAMPING] = 6.0 + 2 * abs(parameters[DAMPING])
    return reach


class CycleModel:
    """The model of one window, on a grid of times `time_s` that is finest near the switches."""

    def __init__(
        self, length_s: float, off_s: float, on_s: float, timing_sd_s: float, water: Water
    ) -> None:
        self._length_s = length_s
        self._water = water
        edges = pairwise((0.0, off_s, on_s, length_s))
        nodes: list[Floats] = [
            np.linspace(first, last, _STEPS_PER_PHASE + 1) for first, last in edges
        ]
        nodes += [switch_s + _AFTER_SWITCH_S for switch_s in (off_s, on_s)]
        if timing_sd_s:
            nodes += [switch_s - _AFTER_SWITCH_S[:16] for switch_s in (off_s, on_s)]
        self.time_s: Floats = np.unique(np.concatenate(nodes).clip(0, length_s))
        self._steps_s = np.diff(self.time_s)
        self._uptake = np.diff(self._used(self.time_s))

    def _used(self, time_s: Floats) -> Floats:
        """Return the oxygen used since the start, per unit of each term of the rate."""
        share = time_s / self._length_s
        angles = np.pi * WAVES[:, None]
        terms = np.vstack((share, share * (share - 1) / 2, np.sin(angles * share) / angles))
        return terms * self._length_s

    def mean_rate(self, first_s: float, last_s: float) -> Floats:
        """Return the combination of parameters that is the mean rate between two times."""
        direction = np.zeros(SIZE)
        direction[RATES] = np.diff(self._used(np.array([first_s, last_s])))[:, 0]
        return direction / (last_s - first_s)

    def run(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the liquid's DO and the reading at `time_s`.

        In each, row i is the derivative by parameter i, and the last row is the value itself.
        """
        aerated_s, bubbles = _aeration(self.time_s, parameters)
        liquids = self._liquid(parameters, _steps(aerated_s))
        return liquids, self._reading(parameters, self._seen(parameters, liquids, bubbles))

    def _seen(self, parameters: Floats, liquids: Floats, bubbles: Floats) -> Floats:
        # Without aeration SUPPLY / KLA would be 0 / 0, so there S* tends to its rough value.
        kla = parameters[KLA] + _SLIGHT_KLA
        s_star = (parameters[SUPPLY] + _SLIGHT_KLA * self._water.s_star_mg_l) / kla
        deficit, covered = s_star - liquids[SIZE], parameters[COVER] * bubbles[-1]
        seen: Floats = liquids * (1 - covered)
        seen[_TIMING] += bubbles[:-1] * (parameters[OFFSET] + parameters[COVER] * deficit)
        seen[KLA] -= covered * s_star / kla
        seen[SUPPLY] += covered / kla
        seen[OFFSET] = bubbles[-1]
        seen[COVER] = bubbles[-1] * deficit
        seen[SIZE] += bubbles[-1] * parameters[OFFSET] + covered * s_star
        return seen

    def _liquid(self, parameters: Floats, aerated_s: Floats) -> Floats:
        kla, supply = parameters[KLA], parameters[SUPPLY]
        surface = self._water.surface_kla * self._steps_s
        decay = Decay(kla * aerated_s[-1] + surface)
        gained = supply * aerated_s[-1] + surface * self._water.s_star_mg_l
        gained -= parameters[RATES] @ self._uptake
        liquids = np.empty((SIZE + 1, len(self.time_s)))
        liquids[SIZE] = liquid = decay.run(parameters[LIQUID], decay.spread * gained)

        midway = (liquid[1:] + liquid[:-1]) / 2
        inputs = np.zeros((SIZE, len(midway)))
        inputs[KLA] = -midway * aerated_s[-1]
        inputs[SUPPLY] = aerated_s[-1]
        inputs[_TIMING] = (supply - kla * midway) * aerated_s[:-1]
        inputs[RATES] = -self._uptake
        starts = np.zeros(SIZE)
        starts[LIQUID] = 1.0
        liquids[:SIZE] = decay.run(starts, decay.spread * inputs)
        return liquids

    def _reading(self, parameters: Floats, seen: Floats) -> Floats:
        """Pass what the membrane sees through the probe's lag, as the reading's excess over it."""
        tau_s, changes = parameters[PROBE_TAU], _steps(seen)
        starts = -seen[:, 0]
        starts[[LIQUID, EXCESS]] += 1.0
        starts[SIZE] += parameters[LIQUID] + parameters[EXCESS]
        lag = Decay(self._steps_s / tau_s)
        excess = lag.run(starts[SIZE], -lag.spread * changes[SIZE])
        # The reading falls while it is above what the membrane sees. Where it turns the two are
        # equal, so it matters little that the turns are taken from a probe without asymmetry.
        falling = np.sign(excess[1:] + excess[:-1]) / 2
        asymmetry = max(-_LARGEST_ASYMMETRY, min(parameters[ASYMMETRY], _LARGEST_ASYMMETRY))
        if abs(asymmetry) > 1e-4:
            lag = Decay(self._steps_s / tau_s * np.exp(-asymmetry * falling))
            excess = lag.run(starts[SIZE], -lag.spread * changes[SIZE])
        by_log_tau = (
            lag.left * lag.exponents * excess[:-1] + (lag.left - lag.spread) * changes[SIZE]
        )
        inputs = -lag.spread * changes
        inputs[PROBE_TAU] = by_log_tau / tau_s
        inputs[ASYMMETRY] = by_log_tau * falling
        return seen + lag.run(starts, inputs)


# The parameters that decide when there are bubbles, in the order of the rows of `_aeration`.
_TIMING = np.array([BUBBLE_TAU, DELAY, DAMPING, EARLIER_ON, OFF, ON])


def _aeration(time_s: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """Return the integral of b over time, and b, as the transmitter's average shows them.

    Each has a row for the derivative by each of `_TIMING`, and then a row for the value. The moving
    average of a function is the difference of its integral between the average's two ends.
    """
    tau_s, damping_s = parameters[BUBBLE_TAU], parameters[DAMPING]
    width_s = max(abs(damping_s), _SHORTEST_AVERAGE_S)
    widening = np.sign(damping_s) if width_s > _SHORTEST_AVERAGE_S else 0.0
    middle_s = time_s - (parameters[DELAY] + damping_s / 2) - parameters[SWITCHES, None]
    since_s = np.maximum(middle_s + np.array([width_s, -width_s])[:, None, None] / 2, 0.0)

    # The answer of b to one switch, and its first and second integrals, at both ends.
    pending = np.exp(since_s / -tau_s)
    formed = 1 - pending
    once = since_s - tau_s * formed
    twice = since_s * since_s / 2 - tau_s * once
    once_by_tau = since_s / tau_s * pending - formed
    twice_by_tau = -once - tau_s * once_by_tau
    ends = np.array([twice, once, formed, twice_by_tau, once_by_tau])
    averages = (ends[:, 0] - ends[:, 1]) / width_s
    values, slopes = _DIRECTIONS @ averages[:2], averages[1:3]

    rows = np.empty((2, len(_TIMING) + 1, len(time_s)))
    rows[:, 0] = _DIRECTIONS @ averages[3:]
    rows[:, 3:6] = slopes * -_DIRECTIONS[:, None]
    rows[:, 1] = by_delay = -(_DIRECTIONS @ slopes)
    by_width = (_DIRECTIONS @ (ends[1:3, 0] + ends[1:3, 1]) / 2 - values) / width_s
    rows[:, 2] = by_delay / 2 + widening * by_width
    rows[:, 6] = values
    return rows[0], rows[1]


def _steps(values: Floats) -> Floats:
    return values[..., 1:] - values[..., :-1]
