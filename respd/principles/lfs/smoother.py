"""The rate at one time, from the readings around it.

The rate is a broken line whose bends are drawn from a normal distribution, with the freedom to
leap at a dose. It is run through the vessel and the sensor, and fitted to the readings by
generalised least squares. How much it may bend is left to the data: fits from stiff to supple are
averaged by how probable each is (Bayesian model averaging), and so are those with a sudden and a
gradual start of a dose. The method is ours.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.sensor_response import Response
from respd.physics.units import HOUR_S
from respd.principles.lfs.calibration import Aeration
from respd.principles.lfs.history import Bins, History
from respd.principles.lfs.rivals import probabilities
from respd.principles.lfs.vessel import at_grid_points, liquid, sensed

# The constants of this file are tuned on the simulated families of `benchmarks/accuracy.py lfs`.
BEHIND_S, AHEAD_S = 210.0, 75.0
_STEP_S, _MOST_STEPS = 2.5, 160
_STEPS_PER_KNOT = 6
# Standard deviations of a bend, in mg/L/h per second.
_BENDS = np.geomspace(0.0003, 3.0, 9)
# The start-up of the biomass after a dose is a blend of these time constants.
_START_UP_S = np.array([8.0, 25.0, 60.0, 150.0])
_LEAP_MG_L_H = 30.0
# The odds of a rate that leaps at once, against one that starts up.
_SUDDEN_ODDS = 0.3
# The rate is read at its own time, and its trend from this long before and after.
_TREND_S = 10.0
_READ_AT_S = np.array([0.0, -_TREND_S, _TREND_S])
# The standard deviations of the first DO in the liquid, and of the probe's distance from it.
_START_SPREADS = (20.0, 1.0)
# The start of a dose that is read from DO is tried this much earlier and later as well.
_ONSET_SHIFT_S = 10.0
# Bubbles make the noise come in bursts. These are the factors on its variance that are tried in
# each window, and their odds. Without them a burst would be taken for quick swings of the rate.
_NOISIER = np.array([1.0, 2.0, 4.0, 8.0, 16.0, 40.0])[:, None]
_NOISIER_LOG_ODDS = np.log([1.0, 0.2, 0.05, 0.02, 0.01, 0.005])[:, None]
# The mean square of the whitened residuals that chance can explain.
_MOST_CHANCE_MISFIT = 1.5
# Fits are used again for bins whose times and kLa differ by less than this.
_FITS_KEPT, _SAME_TIME_S, _SAME_KLA = 4, 0.1, 0.005


class Onset(NamedTuple):
    """The start of a dose."""

    time_s: float
    # Whether the time was logged, rather than read from DO.
    is_exact: bool
    # How long before its logged time it may have begun.
    early_s: float
    # What the added liquid did to DO by mixing alone.
    step_mg_l: float
    step_sd: float


class Smoothed(NamedTuple):
    """The rate at one time.

    `sd` covers the noise of the readings, and `blur_sd` turns of the rate too quick for them to
    show. The caller adds the errors of kLa and of timing from `do_mg_l` and `trend_per_s`.
    """

    rate_mg_l_h: float
    sd: float
    blur_sd: float
    trend_per_s: float
    do_mg_l: float


class _Basis:
    """The shapes that the rate is a sum of, the bends first.

    Each is given for the middle of every step of the grid, and then for the times `_READ_AT_S`.
    """

    def __init__(self, grid_s: Floats) -> None:
        self.grid_s, self.step_s = grid_s, float(grid_s[1] - grid_s[0])
        self._at_s = at_s = np.concatenate((grid_s[1:] - self.step_s / 2, _READ_AT_S))
        knot_s = _STEPS_PER_KNOT * self.step_s
        knots = np.arange(math.floor(grid_s[0] / knot_s) + 1, grid_s[-1] / knot_s)[:, None] * knot_s
        self.bends = len(knots)
        # Bends open away from the rate's own time, where the line is therefore just its level.
        bends = np.maximum(np.where(knots < 0, knots - at_s, at_s - knots), 0.0)
        self.shapes = [bends, np.ones_like(at_s), at_s]
        # The standard deviations of the other shapes, for a gradual and for a sudden start.
        self.gradual, self.sudden = [1000.0, 10.0], [1000.0, 10.0]
        # Oxygen that doses are known to have added, in mg/L/h over each step.
        self.added = np.zeros(len(grid_s) - 1)

    def add_dose(self, onset: Onset, start_s: float, aeration: Aeration) -> None:
        """Add the shapes of a dose that starts at this time of the grid."""
        shifts_s = [0.0] if onset.is_exact else [-_ONSET_SHIFT_S, 0.0, _ONSET_SHIFT_S]
        if onset.early_s:
            shifts_s += [-0.4 * onset.early_s, -0.8 * onset.early_s]
        for shift_s in shifts_s:
            self._add_start(start_s + shift_s, _LEAP_MG_L_H / len(shifts_s))
        if onset.step_sd or onset.step_mg_l:
            self._add_mixing(onset, start_s, aeration)

    def _add_start(self, start_s: float, leap_mg_l_h: float) -> None:
        """Add the shapes by which the rate can leap, or start up gradually, at this time."""
        since_s = self._at_s - start_s
        step = np.clip(since_s / self.step_s + 0.5, 0, 1)
        step[-len(_READ_AT_S) :] = start_s <= _READ_AT_S
        self.shapes += [step, -np.expm1(-np.maximum(since_s, 0) / _START_UP_S[:, None])]
        self.gradual += [0.0] + [leap_mg_l_h] * len(_START_UP_S)
        self.sudden += [leap_mg_l_h] + [0.0] * len(_START_UP_S)

    def _add_mixing(self, onset: Onset, start_s: float, aeration: Aeration) -> None:
        """Let DO step at this time, as the added liquid mixes in."""
        lag_s = max(aeration.response.lag_s, self.step_s)
        shown = -np.expm1(-np.maximum(self.grid_s - start_s, 0) / lag_s)
        pulse, late_pulse = np.zeros((2, len(self._at_s)))
        pulse[: len(self.added)] = np.diff(self.grid_s > start_s) * HOUR_S / self.step_s
        late_pulse[: len(self.added)] = np.diff(shown) * HOUR_S / self.step_s
        # A sample of unknown DO lies between none and the vessel's. Taking it as the vessel's
        # would let the step of an oxygen-free one pass for a leap of the rate.
        step_mg_l = onset.step_mg_l - onset.step_sd
        self.added += step_mg_l * pulse[: len(self.added)]
        # A probe slower than thought shows the step late, which is no respiration.
        self.shapes += [pulse, pulse - late_pulse]
        late_sd = abs(step_mg_l) * (aeration.delay_sd + self.step_s / 2) / lag_s
        self.gradual += [onset.step_sd, late_sd]
        self.sudden += [onset.step_sd, late_sd]

    def rival_spreads(self) -> tuple[Floats, Floats]:
        """Return the prior spreads of all unknowns for each rival fit, and its log odds."""
        starts = [self.gradual] if self.sudden == self.gradual else [self.gradual, self.sudden]
        unknowns = self.bends + len(self.gradual) + len(_START_SPREADS)
        spreads = np.empty((len(starts), len(_BENDS), unknowns))
        spreads[:, :, : self.bends] = _BENDS[:, None]
        spreads[:, :, self.bends :] = [[[*others, *_START_SPREADS]] for others in starts]
        log_odds = np.zeros(len(starts) * len(_BENDS))
        log_odds[len(_BENDS) :] = math.log(_SUDDEN_ODDS)
        return spreads.reshape(-1, unknowns), log_odds


class Smoother:
    """Estimates the uptake rate at any time from the binned DO around it.

    It keeps its last few fits, as the next is mostly the same.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self._recent: deque[_Fits] = deque(maxlen=_FITS_KEPT)

    def rate(
        self,
        bins: Bins,
        time_s: float,
        aeration: Aeration,
        saturation_mg_l: float,
        onsets: Sequence[Onset],
    ) -> Smoothed:
        """Return the rate that draws DO below `saturation_mg_l`, which is S* or S*_endo."""
        history, offsets_s = self._history, bins.time_s - time_s
        is_aerated = not history.air.off(bins.time_s[0] - BEHIND_S, bins.time_s[-1] + AHEAD_S)
        is_plain = is_aerated and not onsets and not history.noise.rounding_sd
        alike = (fits for fits in self._recent if fits.suit(offsets_s, bins, aeration))
        if (fits := next(alike, None) if is_plain else None) is None:
            fits = _Fits(history, bins, time_s, aeration, onsets)
            if is_plain:
                self._recent.appendleft(fits)
        below = bins.do_mg_l - saturation_mg_l
        if is_aerated:
            # The DO that S* has shed while the temperature changed was not taken up.
            below -= bins.shift_mg_l - np.interp(0.0, offsets_s, bins.shift_mg_l)
        rate, sd, blur_sd, trend = fits.average(below)
        do_mg_l = float(np.interp(aeration.response.mean_delay_s, offsets_s, bins.do_mg_l))
        rate += (aeration.kla_per_h - fits.kla_per_h) * (saturation_mg_l - do_mg_l)
        return Smoothed(rate, sd, blur_sd, trend, do_mg_l)

    def mixing_step(
        self, bins: Bins, aeration: Aeration, saturation_mg_l: float, onset: Onset
    ) -> tuple[float, float]:
        """Return the step of DO that the readings show as a dose mixed in, and its uncertainty."""
        fits = _Fits(self._history, bins, onset.time_s, aeration, [onset])
        more_mg_l, sd = fits.last_mixing(bins.do_mg_l - saturation_mg_l)
        return onset.step_mg_l - onset.step_sd - more_mg_l, sd


def _grid(offsets_s: Floats, response: Response) -> Floats:
    """Return even steps of time, one ending at 0, over all the DO that the readings depend on."""
    # What follows the main lag makes the first reading depend on the liquid some time before.
    first_s = min(offsets_s[0] - 2 * max(response.mean_delay_s - response.lag_s, 0.0), -_STEP_S)
    last_s = max(offsets_s[-1] - min(response.dead_time_s, 0.0), _STEP_S)
    step_s = _STEP_S * math.ceil((last_s - first_s) / (_STEP_S * _MOST_STEPS))
    return np.arange(math.floor(first_s / step_s), math.ceil(last_s / step_s) + 1) * step_s


def _responses(
    basis: _Basis, bubbles: Floats, aeration: Aeration, offsets_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the readings that known causes bring about, and two rows for each unknown.

    The unknowns are the size of each shape, the first DO, and the probe's first error. Their rows
    hold the response of the readings, and that of the rate at the times `_READ_AT_S`.
    """
    shapes, steps = np.vstack(basis.shapes), len(bubbles)
    transfer = bubbles * aeration.kla_per_h + (1 - bubbles) * aeration.surface_kla_per_h
    seen = liquid(basis.step_s, transfer, np.vstack((basis.added, -shapes[:, :steps])))
    seen[0] += aeration.bubbles.offset_mg_l * (at_grid_points(bubbles) - 1)
    rows = sensed(basis.grid_s, seen, aeration.response, offsets_s)
    catching_up = np.exp((offsets_s[0] - offsets_s) / aeration.response.lag_s)
    read = np.vstack((shapes[:, steps:], np.zeros((len(_START_SPREADS), len(_READ_AT_S)))))
    return rows[0], np.vstack((rows[1:], catching_up)), read


class _Fits:
    """The rival fits for one pattern of bins, prepared so that any DO values can be put in."""

    def __init__(
        self,
        history: History,
        bins: Bins,
        time_s: float,
        aeration: Aeration,
        onsets: Sequence[Onset],
    ) -> None:
        self.kla_per_h, self._response = aeration.kla_per_h, aeration.response
        self._history, self._noise = history, history.noise
        self._offsets_s, self._readings = bins.time_s - time_s, bins.readings.tobytes()
        basis = _Basis(_grid(self._offsets_s, aeration.response))
        for onset in onsets:
            basis.add_dose(onset, onset.time_s - time_s, aeration)
        bubbles = history.air.bubble_share(basis.grid_s + time_s, aeration.bubbles)
        self._expected, design, read = _responses(basis, bubbles, aeration, self._offsets_s)
        self._whiten = history.noise.whiten(bins.time_s, bins.do_mg_l, bins.readings)
        self._design = design = self._whiten(design)

        # Every unknown is in units of its prior spread.
        self._spreads, log_odds = basis.rival_spreads()
        scaled = self._spreads[:, :, None] * self._spreads[:, None, :]
        information = design @ design.T * scaled
        # Readings that are hours apart would otherwise leave the matrix singular to rounding.
        information += np.eye(len(design)) * (1 + 1e-14 * information)
        self._log_odds = log_odds - np.linalg.slogdet(information)[1] / 2
        self._covs = np.linalg.inv(information)
        self._read = read * self._spreads[:, :, None]
        leverage = (self._covs @ self._read[:, :, :1])[:, :, 0]
        # Real rates are mostly smoother than random bends, so the variance from bends that the
        # readings cannot show is kept apart. In `sd`, the fits' disagreement stands in for it.
        self._blurs = (leverage[:, : basis.bends] ** 2).sum(axis=1)
        self._variances = np.abs((leverage * self._read[:, :, 0]).sum(axis=1) - self._blurs)

    def suit(self, offsets_s: Floats, bins: Bins, aeration: Aeration) -> bool:
        """Return whether these cached fits can be reused for other bins and constants."""
        return (
            self._readings == bins.readings.tobytes()
            and (self._response, self._noise) == (aeration.response, self._history.noise)
            and abs(aeration.kla_per_h / self.kla_per_h - 1) < _SAME_KLA
            and float(np.abs(offsets_s - self._offsets_s).max()) < _SAME_TIME_S
        )

    def _solve(self, below_mg_l: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each rival's unknowns, its probability, and the factor on its variances."""
        target = self._whiten(below_mg_l - self._expected)
        design, spreads = self._design, self._spreads
        fitted = (self._covs @ (design @ target * spreads)[:, :, None])[:, :, 0]
        left = target - (fitted * spreads) @ design
        # The inverse is not exact enough for a level that is known to one part in thousands.
        fitted += (self._covs @ (left @ design.T * spreads - fitted)[:, :, None])[:, :, 0]
        left = target - (fitted * spreads) @ design
        misfit = (left**2).sum(axis=1) + (fitted**2).sum(axis=1)
        # Each rival is also judged as if all variances were larger, which leaves its fit the same.
        evidence = _NOISIER_LOG_ODDS - (misfit / _NOISIER + len(target) * np.log(_NOISIER)) / 2
        weights = probabilities(self._log_odds + evidence)
        likeliest = _NOISIER[evidence.argmax(axis=0), 0]
        # Readings that no curve follows are noisier still.
        noisier = np.maximum(misfit / len(target) / _MOST_CHANCE_MISFIT, likeliest)
        return fitted, weights.sum(axis=0), noisier

    def last_mixing(self, below_mg_l: Floats) -> tuple[float, float]:
        """Return how much more than expected the last dose took off DO by mixing, and its sd."""
        fitted, weights, noisier = self._solve(below_mg_l)
        # The pulse and the late pulse are the last shapes.
        pulse = -len(_START_SPREADS) - 2
        sizes = fitted[:, pulse] * self._spreads[:, pulse]
        variances = self._covs[:, pulse, pulse] * self._spreads[:, pulse] ** 2 * noisier
        mean = float(weights @ sizes)
        return mean, math.sqrt(weights @ (variances + (sizes - mean) ** 2))

    def average(self, below_mg_l: Floats) -> tuple[float, float, float, float]:
        """Return the mean rate, its two uncertainties and its trend, for DO less saturation."""
        fitted, weights, noisier = self._solve(below_mg_l)
        rates = (fitted[:, None, :] @ self._read)[:, 0]
        rate, earlier, later = (weights @ rates).tolist()
        sd = math.sqrt(weights @ (self._variances * noisier + (rates[:, 0] - rate) ** 2))
        return rate, sd, math.sqrt(weights @ self._blurs), (later - earlier) / (2 * _TREND_S)
