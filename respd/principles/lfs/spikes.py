"""Finds a bubble's spike that has filled one or a few bins. The rule is ours."""

from collections.abc import Sequence

from respd.principles.lfs.air import AirLog

# A time and the DO then.
Point = tuple[float, float]

# The constants of this file are judgement.
# A spike is at most this many points wide. The two before it give the trend, and one follows it.
_WIDEST = 4
MOST_POINTS = _WIDEST + 3
# Between neighbours further apart than the first time, a point may be a real turn of DO. But while
# the air is left alone DO makes no sharp peak, so a peak is a spike up to the second time.
_LONGEST_SPIKE_S, _LONGEST_PEAK_S = 35.0, 190.0


def find_spike(points: Sequence[Point], least_mg_l: float, air: AirLog) -> list[float]:
    """Look for a spike that ends just before the last point, and return the DO to replace it.

    The list has one value for each point of the spike, and is empty if there is no spike.
    """
    levels = [do_mg_l for _, do_mg_l in points]
    if max(levels) - min(levels) <= least_mg_l:
        return []
    for width in range(min(_WIDEST, len(points) - 3), 0, -1):
        around = points[-width - 3 :]
        if _is_spike(around, least_mg_l, air):
            _, (before_s, before), *spike, (after_s, after) = around
            slope = (after - before) / (after_s - before_s)
            return [before + slope * (time_s - before_s) for time_s, _ in spike]
    return []


def _is_spike(points: Sequence[Point], least_mg_l: float, air: AirLog) -> bool:
    """Say whether all points but the first two and the last stand out from their neighbours."""
    (earlier_s, earlier), (before_s, before), *spike, (after_s, after) = points
    trend = (before - earlier) / (before_s - earlier_s)
    heights = [
        do_mg_l - level - trend * (time_s - level_s)
        for time_s, do_mg_l in spike
        for level_s, level in ((before_s, before), (after_s, after))
    ]
    is_brief = after_s - before_s <= _LONGEST_SPIKE_S
    if min(heights) <= least_mg_l:
        # Bubbles only raise the reading, so a dip counts only if it is a single brief one.
        return is_brief and len(spike) == 1 and max(heights) < -least_mg_l
    if is_brief:
        return True
    is_peak = min(do_mg_l for _, do_mg_l in spike) - max(before, after) > least_mg_l
    return is_peak and after_s - before_s <= _LONGEST_PEAK_S and not air.off(earlier_s, after_s)
