"""Decides whether the first half period of a run can be used.

What the probe saw before a run is not known and lingers in its first readings, so they are usually
left out. But a probe whose reading stays level for a whole half period has nothing left to show. It
then gives one end of the step directly, which all later half periods leave to extrapolation. That
helps most with a slow probe that has two lags. The method is ours, and its limits are judgement.
"""

import math

import numpy as np

from respd.principles.lsf.response import WindowFit
from respd.principles.lsf.reversal import Window, step_of

# A run may begin at any time in a half period, and a short piece of any curve looks level.
_LEAST_SHARE_OF_A_HALF = 0.8
_FEWEST_READINGS = 5
# Level readings move by less than this share of what the later ones do.
_LEVEL_SHARE = 0.15
# The first half period may move the step by no more than this many standard deviations, nor by
# more than this share of it.
_AGREEMENT_SDS, _MOST_CHANGE = 3.0, 0.3
_MOST_RESIDUAL_GROWTH = 1.1
_WORTHWHILE_SD_SHARE = 0.9


def begins_settled(window: Window) -> bool:
    """Return whether the readings stay level throughout the window's first half period."""
    is_first = window.time_s < window.starts_s[1]
    time_s, later_mg_l = window.time_s[is_first], window.do_mg_l[~is_first]
    if min(len(time_s), len(later_mg_l)) < _FEWEST_READINGS:
        return False
    if np.ptp(time_s) + window.step_s < _LEAST_SHARE_OF_A_HALF * window.half_period_s:
        return False
    parabola = np.polynomial.Polynomial.fit(time_s, window.do_mg_l[is_first], 2)
    return bool(parabola(time_s).std() < _LEVEL_SHARE * later_mg_l.std())


def improves(with_first: WindowFit, without: WindowFit) -> bool:
    """Return whether the first half period narrows the step, and the later ones bear it out.

    They do not if the probe had settled in some other liquid, such as what stood in the tubing.
    """
    (new_step, new_sd), (step, sd) = _step(with_first), _step(without)
    return (
        new_sd < _WORTHWHILE_SD_SHARE * sd
        and abs(new_step - step) < min(_AGREEMENT_SDS * sd, _MOST_CHANGE * abs(step))
        and with_first.fit.residual_mg_l < _MOST_RESIDUAL_GROWTH * without.fit.residual_mg_l
    )


def _step(result: WindowFit) -> tuple[float, float]:
    """Return the step and its standard deviation, over all the candidate responses."""
    step, sd = step_of(result.fit)
    return step * result.step_factor, math.hypot(sd, result.step_doubt * step)
