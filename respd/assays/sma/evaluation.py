"""Finds the specific methanogenic activity from the steepest slope that a methane curve sustains.

    SMA = slope in NmL/d / (350 NmL per g COD × g VSS)

The test follows Spanjers and Vanrolleghem (2016), section 3.5.2. The search for the steepest
stretch is respd's own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from respd.assays.methane.curve import METHANE_NML_PER_G_COD, MethaneCurve
from respd.assays.sma.fields import FLAGS
from respd.assays.sma.settings import SmaSettings
from respd.base.records import Record
from respd.base.samples import Floats
from respd.numerics.first_order import residual_redundancy
from respd.numerics.line import fit_line
from respd.numerics.noise import second_difference_noise

# The limits below are our own, and were checked on constructed curves only.
_LEAST_POINTS = 3
_FEW_POINTS = 4
_LEAST_TO_TELL_NOISE = 12
# A curve whose whole range is under this many standard deviations of its noise shows no methane.
_RANGE_OF_NOISE = 9.9
_MOST_POINTS = 600
# The factors by which the stretch is lengthened, for as long as its slope agrees with the steepest.
_WIDENINGS = (1.5, 2.0, 2.5, 3.0)
_AGREES_WITHIN_SD = 2.0
_CLEAR_OF_ZERO_SD = 3.0
_GREATEST_SCATTER = 0.05
_GREATEST_RSD = 0.1
# A lag of under a minute is no lag. On a straight line it is only the rounding of the arithmetic.
_LEAST_LAG_D = 1 / 1440
# Very active granular sludge reaches about 2 g COD/g VSS/d.
_GREATEST_PLAUSIBLE = 3.0


class _Points(NamedTuple):
    """The methane readings to be fitted, with their times and the uncertainty of those."""

    time_d: Floats
    methane: Floats
    # A counter steps at an unknown moment between two readings.
    time_sd_d: float


class _Stretch(NamedTuple):
    """A straight line fitted to the readings from `first` to `last`, with its residuals."""

    slope: float
    sd: float
    first: int
    last: int
    intercept: float
    residuals: Floats


def evaluate_sma(curve: MethaneCurve, vss_g: float, settings: SmaSettings) -> Record:
    """Return the activity of one bottle that holds `vss_g` of sludge.

    No blank is subtracted, because with acetate in excess the methanogens are at their limit
    anyway.
    """
    warm = curve.time_d >= settings.warm_up_h / 24
    if warm.sum() < _LEAST_POINTS:
        return _nothing("too_short")
    points = _usable_points(curve.time_d[warm], curve.methane_nml[warm])
    time_d, share = points.time_d, settings.sustained_pct / 100
    if _is_noise(points.methane):
        return _nothing("no_methane")
    steepest = _steepest(points, share)
    if steepest is None or steepest.slope <= _CLEAR_OF_ZERO_SD * steepest.sd:
        return _nothing("no_methane")
    # The steepest of many noisy stretches is too steep. A wider one that agrees is less so.
    best = steepest
    for widening in _WIDENINGS:
        wider = _steepest(points, share * widening)
        if wider is None or steepest.slope - wider.slope > _AGREES_WITHIN_SD * steepest.sd:
            break
        best = wider
    sd = math.hypot(
        best.sd * math.sqrt(residual_redundancy(best.residuals)), (steepest.slope - best.slope) / 2
    )
    rise = best.slope * (time_d[best.last] - time_d[best.first])
    per_nml_d = 1 / (METHANE_NML_PER_G_COD * vss_g)
    lag_d = (_warm_up_nml(curve, curve.time_d[warm][0]) - best.intercept) / best.slope
    checks = {
        "implausibly_high": best.slope * per_nml_d > _GREATEST_PLAUSIBLE,
        "few_readings": best.last - best.first + 1 < _FEW_POINTS,
        "not_linear": best.residuals.std() > _GREATEST_SCATTER * rise,
        "imprecise": sd > _GREATEST_RSD * best.slope,
        "still_accelerating": time_d[best.last] == curve.end_d and best is steepest,
    }
    return {
        "assay": "sma",
        "sma_g_cod_g_d": best.slope * per_nml_d,
        "sma_sd": sd * per_nml_d,
        "methane_nml_d": best.slope,
        "methane_sd": sd,
        "from_d": time_d[best.first],
        "to_d": time_d[best.last],
        "lag_d": lag_d if lag_d >= _LEAST_LAG_D else 0.0,
        **FLAGS.verdict(checks | dict.fromkeys(curve.flags, True)),
    }


def mean_sma(replicates: Sequence[Record]) -> Record:
    """Return the mean result of those replicates that gave an activity."""
    usable = [result for result in replicates if result["sma_g_cod_g_d"] is not None]
    if not usable:
        return _nothing(replicates[0]["flags"][0])
    values = np.array([result["sma_g_cod_g_d"] for result in usable])
    spread = values.std(ddof=1) if len(values) > 1 else 0.0
    within = math.hypot(*(result["sma_sd"] for result in usable)) / len(values)
    flags = [flag for result in usable for flag in result["flags"]]
    if len(usable) < len(replicates):
        flags.append("replicate_failed")
    if spread > _GREATEST_RSD * values.mean():
        flags.append("replicates_disagree")
    return {
        "assay": "sma",
        "sma_g_cod_g_d": values.mean(),
        "sma_sd": max(spread / math.sqrt(len(values)), within),
        "replicates": len(values),
        **FLAGS.verdict(flags),
    }


def _warm_up_nml(curve: MethaneCurve, first_d: float) -> float:
    """Estimate how much of the first reading is only the bottle's gas expanding as it warms.

    That is the first reading, less the gas that the next interval of the same length gives.
    """
    first, later = curve.at(np.array([first_d, 2 * first_d]))
    return float(min(max(2 * first - later, 0), first))


def _nothing(reason: str) -> Record:
    return {"assay": "sma", "sma_g_cod_g_d": None, "sma_sd": None, **FLAGS.verdict([reason])}


def _usable_points(time_d: Floats, methane: Floats) -> _Points:
    """Return the readings to fit. Of a counter's, only those at a step are exact and are kept."""
    steps = np.flatnonzero(np.diff(methane)) + 1
    time_sd_d = 0.0
    if len(steps) >= _LEAST_POINTS and np.median(np.diff(steps)) > 1:
        time_sd_d = float(np.median(time_d[steps] - time_d[steps - 1])) / math.sqrt(12)
        time_d, methane = time_d[steps], methane[steps]
    size = max(math.ceil(len(time_d) / _MOST_POINTS), 1)
    if size == 1:
        return _Points(time_d, methane, time_sd_d)
    # Averaging neighbours keeps the search quick. The last reading is kept as it is, so that a
    # stretch which reaches the end can be recognised.
    whole = len(time_d) // size * size
    means = [values[:whole].reshape(-1, size).mean(axis=1) for values in (time_d, methane)]
    return _Points(np.append(means[0], time_d[-1]), np.append(means[1], methane[-1]), time_sd_d)


def _is_noise(methane: Floats) -> bool:
    """Return whether the curve's whole range is no more than its noise explains."""
    if len(methane) < _LEAST_TO_TELL_NOISE:
        return False
    return bool(np.ptp(methane) < _RANGE_OF_NOISE * second_difference_noise(methane))


def _steepest(points: _Points, share: float) -> _Stretch | None:
    """Return the steepest stretch that yields this share of the methane, or None."""
    methane = points.methane
    needed = share * (methane.max() - methane[0]) * (1 - 1e-9)
    stretches = []
    for first in range(len(methane) - _LEAST_POINTS + 1):
        soonest = first + _LEAST_POINTS - 1
        enough = np.flatnonzero(methane[soonest:] - methane[first] >= needed)
        if needed > 0 and enough.size:
            stretches.append(_line(points, first, soonest + int(enough[0])))
    return max(stretches, key=lambda stretch: stretch.slope, default=None)


def _line(points: _Points, first: int, last: int) -> _Stretch:
    x, y = points.time_d[first : last + 1], points.methane[first : last + 1]
    line = fit_line(x, y)
    # Timing errors can drift one way along a stretch, and even an exact line has rounding errors.
    least_sd = abs(line.slope) * max(2 * points.time_sd_d / (x[-1] - x[0]), 1e-9)
    sd = max(line.slope_sd(line.noise), least_sd)
    return _Stretch(line.slope, sd, first, last, line.at(0.0), line.residuals)
