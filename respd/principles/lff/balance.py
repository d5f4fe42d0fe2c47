"""The oxygen balance of a tank, as its probe sees it.

    dS/dt = (kLa(q) + kLa_surface) (S* - S) + Q/V (S_in - S) - r
    ln kLa(q) = ln k + b x + c x^2 / 2,  with x = ln(q / q_ref) for the air flow q

The probe shows S late and smoothed. Undoing that would amplify its noise, so the same response is
put on the supply terms instead. Their integral minus the reading is then the oxygen that has been
respired, seen through that response too. The arrangement is ours.
"""

import math

import numpy as np

from respd.base.samples import Floats
from respd.numerics.lag import Decay
from respd.numerics.sensor_response import Response
from respd.physics.units import HOUR_S
from respd.principles.lff.history import Stretch

# Places among the parameters. Small air steps show only kLa times the exponent. In logarithms that
# is a straight ridge, along which repeated updates invent no knowledge.
(
    KLA,  # the logarithm of k
    EXPONENT,  # the logarithm of b
    PROBE_LAG,  # the logarithm of the probe's main lag
    BUBBLE_LAG,  # the logarithm of the lag with which transfer follows the air
    SATURATION,  # S* over its expected value
    HALF_DO,  # the DO at which respiration is halved
    BEND,  # c
    DELAY,  # the mean delay that a second lag, dead time and damping add, in s
    COVER,  # the share of the probe's membrane that bubbles cover
) = range(9)
LOWEST = np.array([-5.0, -2.0, 0.0, -1.0, 0.5, -0.2, -1.5, -2.0, -0.002])
_HIGHEST = (2000.0, 3.0, 600.0, 300.0)
_MOST_DELAY_S, _MOST_COVER = 120.0, 0.3
_BENDS_TO = 2.0
_NUDGE, _DELAY_NUDGE_S = 1e-3, 0.5
# A tank's DO changes too slowly to tell the stages of the delay apart, so it is taken as a moving
# average of this many times its length, after a short dead time. That is usual for transmitters.
_DAMPING_PER_DELAY = 1.4
# Judgement: the bubbles on the probe reach 63 % of their most at this share of the reference kLa.
_BUBBLING_SHARE = 0.6


def value(parameters: Floats, place: int) -> float:
    """Return one of the parameters that are kept as logarithms."""
    return math.exp(min(parameters[place], math.log(_HIGHEST[place])))


def probe_response(parameters: Floats) -> Response:
    """Return the response of the probe and its transmitter."""
    delay_s = min(max(float(parameters[DELAY]), 0.0), _MOST_DELAY_S)
    damping_s = _DAMPING_PER_DELAY * delay_s
    return Response(value(parameters, PROBE_LAG), 0.0, delay_s - damping_s / 2, damping_s)


def lags_s(parameters: Floats) -> float:
    """Return the mean time from a change of air until the reading answers it."""
    return probe_response(parameters).mean_delay_s + value(parameters, BUBBLE_LAG)


def transfer(parameters: Floats, air: Floats) -> Floats:
    """Return kLa at these multiples of the reference air, and its slopes by `EXPONENT`, `BEND`."""
    level = np.log(np.maximum(air, 1e-9))
    power = value(parameters, EXPONENT) * level
    bend = np.clip(level, -_BENDS_TO, _BENDS_TO) ** 2 / 2
    kla = value(parameters, KLA) * np.exp(power + min(parameters[BEND], 1.5) * bend) * (air > 0)
    return np.array([kla, kla * power, kla * bend])


def respired(stretch: Stretch, parameters: Floats, reference_air: float) -> tuple[Floats, Floats]:
    """Return the oxygen used up to each time, plus a constant, and its Jacobian."""
    time_s, steps_s = stretch.time_s, np.diff(stretch.time_s)
    probe_s, bubble_s = value(parameters, PROBE_LAG), value(parameters, BUBBLE_LAG)
    delay_s, cover = min(parameters[DELAY], _MOST_DELAY_S), min(parameters[COVER], _MOST_COVER)
    asked = transfer(parameters, stretch.air / reference_air)
    kla, by_exponent, by_bend = _lagged(asked, steps_s, bubble_s)
    (later_kla,) = _lagged(asked[:1], steps_s, bubble_s * (1 + _NUDGE))
    bubbles = -np.expm1(-kla / (_BUBBLING_SHARE * value(parameters, KLA)))
    flush, saturation = _midway(stretch.flushes_per_h), stretch.saturation_mg_l
    exchange = kla + stretch.surface_kla_per_h + flush

    # What the membrane sees is ahead of the reading. The noise of its slope cancels in the sum.
    ahead = np.interp(time_s + delay_s, time_s, stretch.do_mg_l)
    rise_per_s = np.diff(ahead) / steps_s
    uncovered = 1 - cover * bubbles
    s_star = parameters[SATURATION] * saturation
    deficit = (s_star - _midway(ahead) - probe_s * rise_per_s) / uncovered
    # Bubbles that come to cover the probe raise its reading just as a supply would.
    covering = np.diff(bubbles * deficit, prepend=bubbles[0] * deficit[0]) / steps_s * HOUR_S

    supplies = np.zeros((1 + len(parameters), len(steps_s)))
    supply, slopes = supplies[0], supplies[1:]
    inflow = flush * (_midway(stretch.do_in_mg_l) - s_star)
    supply[:] = exchange * deficit + inflow + cover * covering
    slopes[KLA] = kla * deficit
    slopes[EXPONENT] = by_exponent * deficit
    slopes[BEND] = by_bend * deficit
    slopes[PROBE_LAG] = -exchange * probe_s * rise_per_s / uncovered
    slopes[BUBBLE_LAG] = (later_kla - kla) / _NUDGE * deficit
    slopes[SATURATION] = (exchange / uncovered - flush) * saturation
    slopes[COVER] = exchange * deficit * bubbles / uncovered + covering
    bending = np.diff(np.interp(time_s, _midway(time_s), rise_per_s)) / steps_s
    slopes[DELAY] = -exchange * (rise_per_s + probe_s * bending) / uncovered

    seen = _lagged(supplies, steps_s, probe_s)
    (slower,) = _lagged(supplies[:1], steps_s, probe_s * (1 + _NUDGE))
    seen[1 + PROBE_LAG] += (slower - seen[0]) / _NUDGE
    totals = np.zeros((len(seen), len(time_s)))
    totals[:, 1:] = (seen * steps_s).cumsum(axis=1) / HOUR_S
    shown = _delayed(totals, time_s, delay_s)
    (later,) = _delayed(totals[:1], time_s, delay_s + _DELAY_NUDGE_S)
    shown[1 + DELAY] += (later - shown[0]) / _DELAY_NUDGE_S
    return shown[0] - stretch.do_mg_l, shown[1:].T


def timing_variances(stretch: Stretch, parameters: Floats, reference_air: float) -> Floats:
    """Return the variance of each step's supply, from not knowing when in it the air changed."""
    before, after = (
        transfer(parameters, (stretch.air + side * stretch.air_change) / reference_air)[0]
        for side in (-0.5, 0.5)
    )
    deficit = stretch.saturation_mg_l - _midway(stretch.do_mg_l)
    at_stake: Floats = (after - before) * deficit * np.diff(stretch.time_s) / HOUR_S
    return at_stake**2 / 12


def _midway(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def _lagged(values: Floats, steps_s: Floats, tau_s: float) -> Floats:
    """Pass `values` through a first-order lag, and return its mean output in each step.

    Each value holds throughout its step.
    """
    decay = Decay(steps_s / tau_s)
    states = decay.run(values[:, 0], (1 - decay.left) * values)
    return values - tau_s * np.diff(states) / steps_s


def _delayed(rows: Floats, time_s: Floats, delay_s: float) -> Floats:
    """Return each row's moving average, by two-point Gauss quadrature. The ends run on straight."""
    reach_s = _DAMPING_PER_DELAY * delay_s / math.sqrt(12)
    then_s = np.concatenate((time_s - delay_s - reach_s, time_s - delay_s + reach_s))
    after = np.clip(time_s.searchsorted(then_s), 1, len(time_s) - 1)
    share = (then_s - time_s[after - 1]) / (time_s[after] - time_s[after - 1])
    both = rows[:, after - 1] * (1 - share) + rows[:, after] * share
    return (both[:, : len(time_s)] + both[:, len(time_s) :]) / 2
