"""Says how far the step may be off when the readings are too sparse to show a response's shape.

Many responses then fit equally well, above all if the valves moved at some time between two rows.
They agree on the step in two cases. The reading may have stopped moving by the last row. Or all
readings of a half period may lie on one exponential, which leaves no room for another stage: a
second lag, damping or a reversal between two rows each shrink the first or the last move, and
cannot undo each other. The method is ours, and its shares are tuned on simulated loggers.
"""

import math

import numpy as np

from respd.base.samples import Floats
from respd.numerics.sensor_response import Response
from respd.principles.lsf.curves import CurveFit
from respd.principles.lsf.reversal import (
    DEAD_TIME,
    INLET,
    Window,
    as_response,
    response_of,
    step_of,
)

# The standard uncertainty of the step, as a share of the move between the last two readings of a
# half period, and as a share of the difference between two extrapolations.
_DOUBT_PER_LAST_MOVE = 0.5
_DOUBT_PER_DISAGREEMENT = 0.4


def unseen_shape_mg_l(window: Window, fit: CurveFit) -> float:
    """Return the standard uncertainty of the step that sparse readings add to that of the fit."""
    if not window.is_sparse:
        return 0.0
    mean, cov = response_of(fit)
    response, sd_s = as_response(mean), math.sqrt(cov[DEAD_TIME, DEAD_TIME])
    disagreement = max(
        _disagreement(window, response._replace(dead_time_s=response.dead_time_s + error_s))
        for error_s in (-sd_s, sd_s)
    )
    return min(
        _DOUBT_PER_LAST_MOVE * _last_move_mg_l(window),
        _DOUBT_PER_DISAGREEMENT * disagreement * abs(step_of(fit)[0]),
    )


def _last_move_mg_l(window: Window) -> float:
    """Return the mean move between the last two readings of a half period."""
    half = window.starts_s.searchsorted(window.time_s, "right")
    last = np.flatnonzero(np.diff(half, append=np.inf) > 0)
    last = last[(last > 0) & (half[last] == half[last - 1])]
    moves = (window.do_mg_l[last] - window.do_mg_l[last - 1]) * (-1.0) ** half[last]
    return abs(float(moves.mean())) if len(moves) else 0.0


def _disagreement(window: Window, response: Response) -> float:
    """Return the share of the step by which it changes if the last reading of a rise is left out.

    The fitted response stands for the readings, since it holds those of earlier windows too.
    """
    count = max(round(window.half_period_s / window.step_s), 3)
    time_s = window.time_s[len(window.time_s) // 3] + window.step_s * np.arange(3 * count)
    shown = response.readings(window.grid_s, window.inputs[INLET], time_s)
    lowest = int(shown[: 2 * count].argmin())
    rise = shown[lowest : lowest + count + 1]
    ends = _limit(rise[-3:]), _limit(rise[-4:-1])
    return math.inf if math.inf in ends else 2 * abs(ends[0] - ends[1])


def _limit(readings: Floats) -> float:
    """Return where an exponential through three rising readings ends (Aitken's extrapolation)."""
    first, second = np.diff(readings).tolist()
    return float(readings[-1]) + second**2 / (first - second) if first > second else math.inf
