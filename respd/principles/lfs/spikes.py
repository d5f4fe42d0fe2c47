"""Finds a bubble's spike among readings that are too few to outvote it. The rule is ours."""

from collections.abc import Sequence
from itertools import takewhile

from respd.principles.lfs.air import AirLog

# A time and the DO then.
Reading = tuple[float, float]

# The constants of this file are judgement.
# How many readings are needed: two before a spike, one after, and up to three that repeat it.
READINGS_NEEDED = 6
# Between neighbours further apart than the first time, a reading may be a real turn of DO. But
# while the air is left alone DO makes no sharp peak, so a peak is a spike up to the second time.
_LONGEST_SPIKE_S, _LONGEST_PEAK_S = 35.0, 190.0


def find_spike(readings: Sequence[Reading], least_mg_l: float, air: AirLog) -> list[Reading]:
    """Return the last reading but one put back in line, if it stands out from both neighbours.

    Readings that repeat it exactly are part of the spike, since a transmitter may have held it.
    """
    *older, (after_s, after) = readings
    if not older:
        return []
    suspect = older[-1][1]
    spike = list(takewhile(lambda reading: reading[1] == suspect, reversed(older)))
    if len(older) < len(spike) + 2:
        return []
    (earlier_s, earlier), (before_s, before) = older[-len(spike) - 2 : -len(spike)]
    trend = (before - earlier) / (before_s - earlier_s)
    up = suspect - before - trend * (spike[-1][0] - before_s)
    down = suspect - after + trend * (after_s - spike[0][0])
    if up * down <= 0 or min(abs(up), abs(down)) <= least_mg_l:
        return []
    is_peak = suspect - max(before, after) > least_mg_l and not air.off(earlier_s, after_s)
    if after_s - before_s > (_LONGEST_PEAK_S if is_peak else _LONGEST_SPIKE_S):
        return []
    slope = (after - before) / (after_s - before_s)
    return [(time_s, before + slope * (time_s - before_s)) for time_s, _ in spike]
