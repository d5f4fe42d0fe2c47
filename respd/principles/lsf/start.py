"""Decides whether the first half period of a run can be used.

What the probe saw before a run is not known and lingers in its first readings, so they are usually
left out. But a probe whose reading stays level for a whole half period was at rest. If it rested in
the stream, it gives one end of the step directly, which all later half periods leave to
extrapolation. That helps most with a slow probe that has two lags.

It may also have rested in other liquid, such as what stood in the tubing, and the readings cannot
rule that out. So the run is first fitted without the rest, and without the next half period, in
which such liquid would leave the probe. If the rest agrees with that fit, it counts as one more
measurement of the stream's DO, little better than the fit's own. Other liquid then misleads
little, and later windows outweigh it. The method is ours, and its limits are judgement.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from respd.numerics.noise import median
from respd.principles.lsf.curves import TERMS, powers
from respd.principles.lsf.response import WindowFit
from respd.principles.lsf.reversal import INLET, OUTLET, Window, step_of

# A run may begin at any time in a half period, and a short piece of any curve looks level.
_LEAST_SHARE_OF_A_HALF = 0.8
_FEWEST_READINGS = 5
# Level readings move by less than this share of what the later ones do.
_LEVEL_SHARE = 0.15
_FEWEST_HALVES = 8
# A rest within this many of the fit's standard deviations is trusted to this share of one. Other
# liquid that passes the first limit then puts the step less than three of its own off.
_AGREEMENT_SDS, _REST_SD_SHARE = 2.0, 0.6
# Nor may the rest ask for a step that differs by more than this share.
_MOST_CHANGE = 0.3
# A damping that hides part of the step leaves less than half of it. A rest then asks for a change
# of more than this, and it counts if it is this many standard deviations too.
_MUCH_HIDDEN, _CLEAR_SDS = 1.0, 4.0


class Rest(NamedTuple):
    """The level at which a probe rested, against the stream's DO as later readings give it."""

    # The share by which the step would have to grow for the two to agree.
    change: float
    # The uncertainty of the stream's DO, in the same terms and in mg/L.
    change_sd: float
    sd_mg_l: float

    @property
    def shows_full_step(self) -> bool | None:
        """Whether no long damping hides part of the step, or None if the rest does not tell."""
        if abs(self.change) + _AGREEMENT_SDS * self.change_sd < _MUCH_HIDDEN:
            return True
        return False if self.change > max(_MUCH_HIDDEN, _CLEAR_SDS * self.change_sd) else None


def begins_at_rest(window: Window, usual: Window) -> bool:
    """Return whether the readings stay level throughout the window's first half period.

    The `usual` window lacks a run's first readings. If it keeps some of that half period, as in a
    step test, the others would add nothing.
    """
    if len(window.starts_s) < _FEWEST_HALVES or usual.time_s[0] < window.starts_s[1]:
        return False
    is_first = window.time_s < window.starts_s[1]
    time_s, later_mg_l = window.time_s[is_first], window.do_mg_l[~is_first]
    if min(len(time_s), len(later_mg_l)) < _FEWEST_READINGS:
        return False
    if np.ptp(time_s) + window.step_s < _LEAST_SHARE_OF_A_HALF * window.half_period_s:
        return False
    parabola = np.polynomial.Polynomial.fit(time_s, window.do_mg_l[is_first], 2)
    return bool(parabola(time_s).std() < _LEVEL_SHARE * later_mg_l.std())


def after_rest(window: Window) -> Window:
    """Return the window without the readings of its first two half periods."""
    return window.only(window.time_s >= window.starts_s[2])


def measure_rest(window: Window, later: WindowFit) -> Rest:
    """Compare the window's first half period with the fit of the `later` readings."""
    is_first = window.time_s < window.starts_s[1]
    curve, sign = (OUTLET, -1) if window.first_reversed else (INLET, 1)
    direction = np.zeros(len(later.fit.belief.mean))
    direction[curve : curve + TERMS] = powers(window.time_s[is_first] / window.half_width_s).mean(0)
    stream_mg_l, sd = later.fit.belief.along(direction)
    # The other candidate responses move each end of the step by half of what they move the step.
    half_step = sign * max(step_of(later.fit)[0], window.readings.floor_mg_l) / 2
    stream_mg_l += (later.step_factor - 1) * half_step
    sd = math.hypot(sd, later.step_doubt * half_step)
    offset = median(window.do_mg_l[is_first]) - stream_mg_l
    return Rest(offset / half_step, sd / abs(half_step), sd)


def with_rest(window: Window, rest: Rest) -> Window | None:
    """Return the window to fit with its rest, or None if that was not in the stream."""
    if abs(rest.change) > min(_AGREEMENT_SDS * rest.change_sd, _MOST_CHANGE):
        return None
    used = (window.time_s < window.starts_s[1]) | (window.time_s >= window.starts_s[2])
    return replace(window.only(used), rest_sd_mg_l=_REST_SD_SHARE * rest.sd_mg_l)
