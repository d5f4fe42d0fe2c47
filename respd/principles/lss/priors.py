"""What is believed before a cycle is fitted: rival hypotheses about the rig and about the rate.

Each hypothesis is a Gaussian prior with odds, and the data weigh them. So a steady rig is averaged
over many cycles, while a change is followed at once, and doubt between the two shows in the
uncertainties. This is a Kalman filter with several models of change, merged after every cycle.

The hypotheses are ours. None of their odds and sizes is a measured property of rigs: all are
judgement, tuned on the families of `benchmarks/accuracy.py lss` and on the tests of changing rigs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.noise import median
from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.lss import faults, model
from respd.principles.lss.model import (
    BUBBLE_TAU,
    EXCESS,
    KLA,
    LIQUID,
    PROBE_TAU,
    RATE,
    SUPPLY,
    TREND,
)
from respd.principles.lss.window import Window


class _Change(NamedTuple):
    """How likely a kind of change is between two cycles, and its relative size in each constant."""

    odds: float
    kla: float = 0.0
    s_star: float = 0.0
    probe_tau: float = 0.0
    bubble_tau: float = 0.0
    upset_mg_l: float = 0.0


_CHANGES = (
    _Change(0.90),
    _Change(0.03, kla=0.03, s_star=0.002, probe_tau=0.03),  # fouling
    _Change(0.03, kla=0.01, s_star=0.01, probe_tau=0.01),  # temperature or weather
    _Change(0.02, kla=0.6, s_star=0.005, bubble_tau=0.3),  # a new air flow
    _Change(0.015, upset_mg_l=0.3),  # a dose, or a late switch
)
# The last hypothesis forgets everything.
_RIG_ODDS = np.array([*(change.odds for change in _CHANGES), 0.005])
_LARGE_CHANGES = [3, -1]
# Even a steady rig wanders by this much in `_WANDER_S`.
_WANDER = _Change(1.0, kla=0.005, s_star=0.0012, probe_tau=0.003, bubble_tau=0.01)
_WANDER_S = 300.0
# Fresh liquid brings its own DO.
_REFILL = _Change(1.0, kla=0.02, s_star=0.05)

# A rig of which nothing is known yet. The start is that of the liquid and of the probe's excess.
_ANY_RIG = _Change(1.0, kla=3.0, s_star=0.5)
_ANY_START_MG_L = (2.0, 1.0)
_LAGS = [PROBE_TAU, BUBBLE_TAU, model.DELAY]
_USUAL_LAGS_S, _USUAL_LAG_SDS_S = (10.0, 3.5, 0.0), (15.0, 2.5, 1.2)

# The rate is steady, drifts, bends or breaks: sizes of its trend and waves, relative to its level.
_SHAPES = np.array(
    [
        [0.01, *(0.002 / model.WAVES**2)],
        [0.05, *(0.015 / model.WAVES**2)],
        [0.3, *(0.15 / model.WAVES**1.5)],
        [1.0, *(0.6 / model.WAVES)],
    ]
)
_SHAPE_ODDS = np.array([0.5, 0.42, 0.06, 0.02])
# The chance that the rate keeps the shape that it had in the last cycle.
_SHAPE_KEPT = 0.85
_DRIFTING = 1
# The trend, relative to the level, that is allowed where no earlier cycle suggests one.
_UNSEEN_TREND = 0.03
_LEAST_RATE_MG_L_S = 0.5 / HOUR_S
_LONG_AGO_S = 1e4
_SHORT_RISE_S = 60.0
# A first reading this far from where the last cycle ended is no continuation of it.
_BREAK_MG_L = 0.5


@dataclass(frozen=True)
class Knowledge:
    """The rig's parameters and noise as the cycles up to `time_s` have shown them."""

    time_s: float
    # The liquid, the probe's excess over it and the rig's constants.
    rig: Gaussian
    # How probable each hypothesis was, by rig and by shape of the rate.
    weights: Floats
    noise_mg_l: float
    correlation: float
    # The middle of the last window, and the mean rate across it.
    rate_at: tuple[float, float]

    @property
    def rig_has_changed(self) -> bool:
        """Whether the last cycle probably had a new air flow, or was of another rig altogether."""
        by_change = self.weights.reshape(-1, len(_SHAPES)).sum(axis=1)
        return len(by_change) == 1 or bool(by_change[_LARGE_CHANGES].sum() > 0.5)


class Priors(NamedTuple):
    """A prior for each pair of a hypothesis about the rig and a shape of the rate."""

    stack: Gaussian
    odds: Floats
    # The prior that assumes least about the rig. The last one also lets the rate break.
    open_minded: int
    # The parameters from which to start fitting.
    start: Floats

    def pick(self, index: int) -> Gaussian:
        """Return one prior of the stack."""
        return Gaussian(self.stack.mean[index], self.stack.cov[index])


def priors(window: Window, clean: Floats, known: Knowledge | None, refill: bool) -> Priors:
    """Return the rival priors for a window, whose DO without its spikes is `clean`."""
    rate = _rough_rate(window, clean)
    fresh = _fresh_rig(window, clean, rate)
    if known is None:
        rigs, odds = [fresh], _SHAPE_ODDS
    else:
        base = _brought_forward(known, window, fresh, refill)
        rigs = [Gaussian(base.mean, base.cov + _spread(base.mean, c)) for c in _CHANGES] + [fresh]
        # What held in the last cycle is likely to hold again.
        last = known.weights.reshape(-1, len(_SHAPES))
        rig_odds = (_RIG_ODDS + last.sum(axis=1)) / 2 if len(last) > 1 else _RIG_ODDS
        shape_odds = _SHAPE_KEPT * last.sum(axis=0) + (1 - _SHAPE_KEPT) * _SHAPE_ODDS
        odds = np.outer(rig_odds, shape_odds).ravel()

    means = np.zeros((len(rigs), len(_SHAPES), model.SIZE))
    sds = np.zeros_like(means)
    means[..., model.SWITCHES], sds[..., model.SWITCHES] = _switches(window)
    if known is not None:
        upset = [index for index, change in enumerate(_CHANGES) if change.upset_mg_l]
        sds[upset, :, model.SWITCHES] += 1.0
    scale = abs(rate) + _LEAST_RATE_MG_L_S
    means[..., RATE], sds[..., RATE] = rate, 10 * scale + 0.02
    sds[..., TREND:] = scale * _SHAPES
    covs = sds[..., None] ** 2 * np.eye(model.SIZE)
    _follow_drift(means[:, : _DRIFTING + 1], covs[:, : _DRIFTING + 1], window, known, refill, scale)
    for index, rig in enumerate(rigs):
        means[index, :, model.CARRIED] = rig.mean
        covs[index, :, model.CARRIED, model.CARRIED] = rig.cov
    stack = Gaussian(means.reshape(-1, model.SIZE), covs.reshape(-1, model.SIZE, model.SIZE))
    start = stack.mean[0].copy()
    if known is not None:
        start[model.CARRIED] = faults.weigh(rigs[0], not window.timing_sd_s).average.mean
    if known is None and window.on_s is not None:
        # From lags as long as the rise itself, the fit can end in the wrong valley.
        rise_s = max(window.end_s - window.on_s, window.decline[0] - window.start_s)
        start[[PROBE_TAU, BUBBLE_TAU]] *= min(1.0, rise_s / _SHORT_RISE_S)
    return Priors(stack, odds, len(odds) - len(_SHAPES) + _DRIFTING, start)


def _follow_drift(
    means: Floats, covs: Floats, window: Window, known: Knowledge | None, refill: bool, scale: float
) -> None:
    """Expect a smooth rate to keep the trend that leads to it from the last cycle's.

    One cycle hardly shows a trend, and one that is overlooked passes for a different S*.
    """
    if known is None or refill or window.start_s != known.time_s:
        covs[..., TREND, TREND] += (_UNSEEN_TREND * scale) ** 2
        return
    last_s, last_rate = known.rate_at
    gain = (window.end_s - window.start_s) / ((window.start_s + window.end_s) / 2 - last_s)
    means[..., TREND] = gain * (means[..., RATE] - last_rate)
    covs[..., TREND, RATE] = covs[..., RATE, TREND] = gain * covs[..., RATE, RATE]
    covs[..., TREND, TREND] += gain**2 * covs[..., RATE, RATE]


def _rough_rate(window: Window, clean: Floats) -> float:
    """Return the median slope of the last two thirds of the decline, as a rate."""
    time_s, do_mg_l = window.time_s[window.declining], clean[window.declining]
    settled = len(time_s) // 3
    apart = max(1, (len(time_s) - settled) // 2)
    time_s, do_mg_l = time_s[settled:], do_mg_l[settled:]
    if len(time_s) < 2:
        return float(np.ptp(clean)) / (window.decline[1] - window.decline[0] + window.row_gap_s)
    return -median((do_mg_l[apart:] - do_mg_l[:-apart]) / (time_s[apart:] - time_s[:-apart]))


def _fresh_rig(window: Window, clean: Floats, rate: float) -> Gaussian:
    """Return a prior that is wide enough for any rig, and centred on what the readings suggest."""
    s_star = max(9.0, 1.1 * float(clean.max()))
    kla = 10 / HOUR_S
    off_s, on_s = window.decline
    for rising in (window.time_s <= off_s, window.time_s >= on_s):
        time_s, do_mg_l = window.time_s[rising], clean[rising]
        if len(time_s) > 1:
            reached = max(1, int(np.argmax(do_mg_l >= 0.3 * do_mg_l[0] + 0.7 * do_mg_l.max())))
            slope = (do_mg_l[reached] - do_mg_l[0]) / (time_s[reached] - time_s[0])
            kla = max(kla, (slope + rate) / (s_star - (do_mg_l[reached] + do_mg_l[0]) / 2))
    mean, sds = np.zeros((2, len(model.CARRIED_NAMES)))
    mean[[LIQUID, KLA, SUPPLY]] = clean[0], kla, kla * s_star
    sds[[LIQUID, EXCESS]] = _ANY_START_MG_L
    mean[_LAGS], sds[_LAGS] = _USUAL_LAGS_S, _USUAL_LAG_SDS_S
    sds[model.FAULTS] = faults.PRIOR_SD
    return Gaussian(mean, np.diag(sds**2) + _spread(mean, _ANY_RIG))


def _brought_forward(known: Knowledge, window: Window, fresh: Gaussian, refill: bool) -> Gaussian:
    """Return the rig's known parameters as a prior, widened for the time that has passed."""
    mean, cov = known.rig.mean.copy(), known.rig.cov.copy()
    state = [LIQUID, EXCESS]
    # Within the wait for the first reading, DO may have moved by this much.
    movement_mg_l = abs(mean[SUPPLY]) * (window.time_s[0] - window.start_s) / 2
    jumped = abs(mean[state].sum() - fresh.mean[LIQUID]) > _BREAK_MG_L + movement_mg_l
    if window.start_s == known.time_s and not jumped:
        cov[state, state] += 0.001**2
    else:
        cov[state, :] = cov[:, state] = 0.0
        mean[state], cov[state, state] = fresh.mean[state], fresh.cov[state, state]
    cov += _spread(mean, _WANDER) * abs(window.end_s - known.time_s) / _WANDER_S
    return Gaussian(mean, cov + _spread(mean, _REFILL) if refill else cov)


def _spread(rig: Floats, change: _Change) -> Floats:
    """Return the covariance that one kind of change adds to the rig's parameters.

    A new kLa moves SUPPLY with it, and leaves S*.
    """
    moves = np.zeros((6, len(rig)))
    moves[0, LIQUID] = moves[1, EXCESS] = change.upset_mg_l
    moves[2, KLA], moves[2, SUPPLY] = change.kla * rig[KLA], change.kla * rig[SUPPLY]
    moves[3, SUPPLY] = change.s_star * rig[SUPPLY]
    moves[4, PROBE_TAU] = change.probe_tau * rig[PROBE_TAU]
    moves[5, BUBBLE_TAU] = change.bubble_tau * rig[BUBBLE_TAU]
    return moves.T @ moves


def _switches(window: Window) -> tuple[Floats, Floats]:
    """Return the means and standard deviations of the three switch times."""
    # Between a logger's rows, any time is as likely as another.
    sd_s = max(window.timing_sd_s, window.row_gap_s / 12**0.5, 0.02)
    start_s = window.start_s + window.row_gap_s / 2

    def seen(time_s: float | None, otherwise: tuple[float, float]) -> tuple[float, float]:
        return otherwise if time_s is None else (time_s - start_s, sd_s)

    # Air that was on at the first reading may have only just come on.
    unseen_on = (-_LONG_AGO_S, 1.0) if window.off_s is None else (-2.0, 5.0)
    means, sds = np.transpose(
        [
            seen(window.earlier_on_s, unseen_on),
            seen(window.off_s, (-30.0, 10.0)),
            seen(window.on_s, (window.end_s - window.start_s + _LONG_AGO_S, 1.0)),
        ]
    )
    return means, sds
