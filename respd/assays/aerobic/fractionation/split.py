"""Chooses between two ways of splitting a dose's oxygen, and judges whether the split is clear.

The fit of `model_fit` counts wherever the model follows the rates. Otherwise the areas of
`hydrolysis_tail` count, unless they are the less certain, and their disagreement with the model is
added to their uncertainty.
"""

import math

from respd.assays.aerobic.fractionation.hydrolysis_tail import OxygenSplit
from respd.assays.aerobic.fractionation.model_fit import ModelSplit, fit_sludge_model
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.response import Response, flags_where
from respd.numerics.uncertain import Uncertain, measured

# The constants below are our own, and are exercised by the benchmarks `fractions` and `asm1`.
# The model may miss the rates by this share of the response.
_MOST_MISFIT = 0.02
# What a model that follows the rates may still get wrong, as a share of each fraction.
_MODEL_RSD = 0.02
# The model's error about an unfinished tail is at most this multiple of what it expects to come.
_MOST_UNSEEN = 3.0
# With no drop in the rate, this share of the total may belong to either fraction.
_WITHOUT_DROP_RSD = 0.1
# A split is clear if each fraction is known to this share of itself: the ready one with 95 %
# confidence, and the slow one, whose error is mostly the baseline's, with 90 %.
_CLEAR, _READY_SDS, _SLOW_SDS = 0.08, 1.96, 1.64
# A slow fraction that is smaller than this share of the total is judged as if it were that large.
_LEAST_SLOW_SHARE = 1 / 3
# Sludge is not at rest if more than this share of its rate is left over from an earlier dose.
_MOST_LEFTOVER = 0.1


def best_split(
    dose: Response, base: Uncertain | None, areas: OxygenSplit, negligible_mg_l: float
) -> tuple[OxygenSplit, list[str]]:
    """Return the better split of the dose's oxygen, and the flags that it deserves.

    `base` is the endogenous rate, if known. An error of `negligible_mg_l` in the ready fraction's
    oxygen is always allowed, and twice that in the slow one's.
    """
    guess = areas.peak_mg_l.value / areas.total_mg_l.value if areas.peak_mg_l else 0.1
    level = _rest_level(dose, base)
    # What the rate has gained since before an earlier dose may be the end of that dose's tail.
    leftover = max(level.value - dose.earlier_rest.value, 0.0) if dose.earlier_rest else 0.0
    model = fit_sludge_model(
        dose.after, dose.addition.time_s, level.widened(leftover), dose.kept_share, guess
    )
    split, is_clear = _chosen(model, areas, dose.after.scale, negligible_mg_l)
    return split, flags_where(
        not_endogenous=dose.after.is_total and leftover > _MOST_LEFTOVER * level.value,
        split_unclear=split.peak_mg_l and not is_clear,
        storage_suspected=model and model.shows_storage,
    )


def _chosen(
    model: ModelSplit | None, areas: OxygenSplit, scale: Uncertain, negligible_mg_l: float
) -> tuple[OxygenSplit, bool]:
    """Return the model's split or that of the areas, and whether the rates determine it well."""
    total, peak = areas.total_mg_l, areas.peak_mg_l
    # A slow fraction that has hardly begun to show can be fitted as any amount at all.
    if model is None or model.to_come_mg_l > (model.ready_mg_l + model.slow_mg_l).value / 2:
        return areas, False
    shared = measured(1.0, _MODEL_RSD)
    ready, slow = model.ready_mg_l * shared, model.slow_mg_l * shared
    # If the rates end before the tail does, the model can take the rest of it for a raised
    # endogenous rate. The areas then disagree with it.
    total_apart = abs((total - ready - slow).value)
    slow = slow.widened(min(total_apart / 2, _MOST_UNSEEN * abs(model.to_come_mg_l)))
    allowed_ready, allowed_slow = _allowed_errors(ready, slow, negligible_mg_l)
    is_clear = _READY_SDS * ready.sd <= allowed_ready and _SLOW_SDS * slow.sd <= allowed_slow

    if model.misfit > _MOST_MISFIT:
        if peak is None:
            return areas, False
        ready_apart, slow_apart = abs((peak - ready).value), abs((total - peak - slow).value)
        is_clear &= ready_apart <= allowed_ready and slow_apart <= allowed_slow
        # Where it is wander that the model has missed, the areas suffer from that even more.
        if peak.sd < ready.sd or total.sd < (ready + slow).sd:
            ready_error = measured(0, max(ready_apart / 2, ready.sd))
            slow_error = measured(0, max(slow_apart / 2, slow.sd))
            peak, total = peak + ready_error, total + ready_error + slow_error
            return areas._replace(peak_mg_l=peak, total_mg_l=total), is_clear

    if peak is None:
        # With no drop to be seen, the split rests on the model's form alone.
        either = measured(0, _WITHOUT_DROP_RSD * (ready + slow).value)
        ready, slow, is_clear = ready + either, slow - either, False
    to_come = Uncertain(model.to_come_mg_l)
    return OxygenSplit((ready + slow) * scale, to_come, ready * scale, model.peak_s), is_clear


def _allowed_errors(
    ready: Uncertain, slow: Uncertain, negligible_mg_l: float
) -> tuple[float, float]:
    """Return the errors in the ready and in the slow oxygen that still leave a split clear."""
    total = ready.value + slow.value
    # Where no slow fraction is found, it only has to be shown to be a small part of the total.
    judged_slow = max(slow.value, _LEAST_SLOW_SHARE * total) if slow.value > slow.sd else total
    allowed_slow = max(_CLEAR * judged_slow, 2 * negligible_mg_l)
    return max(_CLEAR * ready.value, negligible_mg_l), allowed_slow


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
