"""Looks in a step test for a probe that shows most of a step quickly, and creeps through the rest.

Usual half periods are too short for the creeping share to arrive, so rates read low by that share.
The readings are regressed on the square wave as the known response shows it, and on the same wave
through one slow lag. A long half period shows how fast the reading creeps, but hardly for how long,
so the slow lag is assumed and the share is rough. The method is ours, and its constants judgement.
"""

import math

import numpy as np

from respd.base.samples import Floats
from respd.numerics.sensor_noise import LEAST_RESIDUALS, fit_noise
from respd.numerics.sensor_response import Response
from respd.principles.common.rig import Measured

_CREEP_S = 120.0
# The readings of the first half periods still hold what the probe saw before the test.
_SKIPPED_HALVES, _FEWEST_HALVES = 2, 4
# The known response must have died away well within the creep, and within a half period, or the
# two cannot be told apart.
_SLOWEST_LAG_S, _LONGEST_DELAY_HALVES = _CREEP_S / 3, 1 / 3
_DRIFT_DEGREE = 3


def creeping_share(rows: Floats, response: Response) -> Measured | None:
    """Return the creeping share of a step, from rows of time, `reverse` and DO."""
    time_s, reverse, do_mg_l = rows[:, 0] - rows[0, 0], rows[:-1, 1], rows[:, 2]
    starts_s = time_s[np.flatnonzero(np.diff(reverse)) + 1]
    if len(starts_s) < _SKIPPED_HALVES + _FEWEST_HALVES or response.lag_s > _SLOWEST_LAG_S:
        return None
    if response.mean_delay_s > _LONGEST_DELAY_HALVES * np.diff(starts_s).mean():
        return None
    used = time_s >= starts_s[_SKIPPED_HALVES - 1]
    if used.sum() < 4 * LEAST_RESIDUALS:
        return None
    # The wave starts from its mean, which is about where a slow lag stands in the long run.
    wave = np.concatenate(([0.5], reverse[1:]))

    def shown(**changes: float) -> Floats:
        return response._replace(**changes).readings(time_s, wave, time_s[used])

    quick, place = shown(), np.linspace(-1, 1, used.sum())
    columns = [
        shown(lag_s=_CREEP_S) - quick,
        quick,
        quick * place,
        quick * place**2,
        # The response was fitted without a creep, and may have taken up some of it.
        shown(lag_s=1.1 * response.lag_s) - quick,
        shown(second_lag_s=response.second_lag_s + 1) - quick,
        shown(dead_time_s=response.dead_time_s + 1) - quick,
        shown(damping_s=1.1 * response.damping_s) - quick,
        *(place**power for power in range(_DRIFT_DEGREE + 1)),
    ]
    design = np.column_stack(columns)
    solver = np.linalg.pinv(design)
    sizes = solver @ do_mg_l[used]
    noise = fit_noise(do_mg_l[used] - design @ sizes, float(np.median(np.diff(time_s))))
    # Means of up to a few hundred groups stand for the readings, to keep the covariance small.
    starts = np.arange(0, used.sum(), math.ceil(used.sum() / 400))
    weights = np.add.reduceat(solver[0], starts)
    wander = noise._replace(white_sd=0.0).covariance(time_s[used][starts])
    sd = math.sqrt(noise.white_sd**2 * solver[0] @ solver[0] + weights @ wander @ weights)
    return Measured(value=float(sizes[0] / sizes[1]), sd=sd / abs(float(sizes[1])))
