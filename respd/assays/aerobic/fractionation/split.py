"""Chooses between two ways of splitting a dose's oxygen, and judges whether the split is clear.

The fit of `model_fit` counts wherever the model follows the rates. Otherwise the areas of
`hydrolysis_tail` count, and their disagreement with the model is added to their uncertainty.
"""

import math

from respd.assays.aerobic.fractionation.hydrolysis_tail import OxygenSplit
from respd.assays.aerobic.fractionation.model_fit import fit_sludge_model
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.response import Response
from respd.numerics.uncertain import Uncertain, measured

# The constants below are our own, and are exercised by the benchmarks `fractions` and `asm1`.
# The model may miss the rates by this share of the response.
_MOST_MISFIT = 0.02
# What a model that follows the rates may still get wrong, as a share of each fraction.
_MODEL_RSD = 0.02
# With no drop in the rate, this share of the total may belong to either fraction.
_WITHOUT_DROP_RSD = 0.1
# A split is clear if each fraction is known to this share of itself: the ready one with 95 %
# confidence, and the slow one, whose error is mostly the baseline's, with 90 %.
_CLEAR, _READY_SDS, _SLOW_SDS = 0.08, 1.96, 1.64
# A slow fraction that is smaller than this share of the total is judged as if it were that large.
_LEAST_SLOW_SHARE = 1 / 3


def best_split(
    dose: Response, base: Uncertain | None, areas: OxygenSplit, negligible_mg_l: float
) -> tuple[OxygenSplit, bool]:
    """Return the better split of the dose's oxygen, and whether the rates determine it well.

    `base` is the endogenous rate, if known. An error of `negligible_mg_l` in the ready fraction's
    oxygen is always allowed, and twice that in the slow one's.
    """
    total, peak = areas.total_mg_l, areas.peak_mg_l
    guess = peak.value / total.value if peak else 0.1
    level = _rest_level(dose, base)
    model = fit_sludge_model(dose.after, dose.addition.time_s, level, dose.kept_share, guess)
    # A slow fraction that has hardly begun to show can be fitted as any amount at all.
    if model is None or model.to_come_mg_l > (model.ready_mg_l + model.slow_mg_l).value / 2:
        return areas, False
    ready, slow = model.ready_mg_l, model.slow_mg_l
    allowed_ready = max(_CLEAR * ready.value, negligible_mg_l)
    judged_slow = max(slow.value, _LEAST_SLOW_SHARE * (ready + slow).value)
    allowed_slow = max(_CLEAR * judged_slow, 2 * negligible_mg_l)

    if model.misfit > _MOST_MISFIT:
        if peak is None:
            return areas, False
        ready_apart, slow_apart = abs((peak - ready).value), abs((total - peak - slow).value)
        ready_error, slow_error = measured(0, ready_apart / 2), measured(0, slow_apart / 2)
        widened = areas._replace(
            peak_mg_l=peak + ready_error, total_mg_l=total + ready_error + slow_error
        )
        return widened, ready_apart <= allowed_ready and slow_apart <= allowed_slow

    shared = measured(1.0, _MODEL_RSD)
    ready, slow = ready * shared, slow * shared
    is_clear = _READY_SDS * ready.sd <= allowed_ready and _SLOW_SDS * slow.sd <= allowed_slow
    if peak is None:
        # With no drop to be seen, the split rests on the model's form alone.
        either = measured(0, _WITHOUT_DROP_RSD * (ready + slow).value)
        ready, slow, is_clear = ready + either, slow - either, False
    scale, to_come = dose.after.scale, Uncertain(model.to_come_mg_l)
    return OxygenSplit((ready + slow) * scale, to_come, ready * scale, model.peak_s), is_clear


def _rest_level(dose: Response, base: Uncertain | None) -> Uncertain:
    """Return the endogenous rate, without any error that the later rates share."""
    if base is None:
        last = dose.after.last(dose.after.span_s / 10).level()
        return last.widened(last.value / 2)
    # A doubtful baseline has had its uncertainty widened, and no mean can narrow that.
    if len(dose.before) < 2 or base.sd > 2 * dose.before.level().sd:
        return base
    recent, longer = (_mean(rates) * dose.kept_share for rates in (dose.before, dose.long_before))
    # The longer mean is the more precise, unless the sludge was still coming to rest.
    is_same = abs(longer.value - recent.value) < 2 * recent.sd
    return longer if is_same and longer.sd < recent.sd else recent


def _mean(rates: RateSeries) -> Uncertain:
    """Return the mean of the rates with its standard error."""
    _, means, sds = rates.binned()
    return measured(means.mean(), max(sds.mean(), means.std()) / math.sqrt(len(means)))
