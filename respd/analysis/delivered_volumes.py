"""Adds to stored samples the volumes that came, where those were not the volumes asked for."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from respd.base.records import Record

# A sample has the time of its first reading, which a slow bus can put this long before a dose
# that it reports.
_EARLY_S = 30.0
_ROUNDING_L = 1e-9


class _Dose(NamedTuple):
    """One logged dose: when it ran, the volume asked for, and the volume that came, if known."""

    from_s: float
    ended_s: float
    asked_l: float
    volume_l: float | None


def with_delivered_volumes(
    samples: Iterable[Record], records: Iterable[Record]
) -> Iterator[Record]:
    """Yield one respirometer's samples, with a further column where a dose went otherwise.

    A sample is stored as its dose begins, so its `dose_l` is the volume asked for. `delivered_l`
    is the volume that came, and `dose_unknown` is 1 if that is not known. `records` are the
    respirometer's events and results.
    """
    doses = deque(_doses_not_as_asked(records))
    for sample in samples:
        logged_l, added = sample.get("dose_l") or 0.0, {}
        while doses and sample["time_s"] >= doses[0].from_s:
            if logged_l < doses[0].asked_l - _ROUNDING_L:
                break
            dose = doses.popleft()
            if dose.volume_l is None:
                added["dose_unknown"] = 1.0
            else:
                excess_l = dose.volume_l - dose.asked_l
                added["delivered_l"] = round(added.get("delivered_l", logged_l) + excess_l, 9)
        # A dose that has ended without showing in a sample never began.
        while doses and sample["time_s"] > doses[0].ended_s:
            doses.popleft()
        yield sample | added


def _doses_not_as_asked(records: Iterable[Record]) -> list[_Dose]:
    relevant = (r for r in records if r.get("event") == "dose_intended" or r.get("assay") == "dose")
    doses, intended_s = [], None
    # One dose runs at a time, so each result belongs to the intent before it.
    for record in sorted(relevant, key=lambda record: record["seq"]):
        if record["type"] == "event":
            intended_s = record["clock_s"]
        elif record["outcome"] != "delivered" and intended_s is not None:
            volume_ml = record["volume_ml"]
            from_s = intended_s - (0.0 if volume_ml == 0 else _EARLY_S)
            volume_l = None if volume_ml is None else volume_ml / 1000
            # Release 0.1.0 logged a calibration's doses in the samples too.
            if record.get("purpose", "dose") in ("dose", "calibration"):
                doses.append(_Dose(from_s, record["clock_s"], record["asked_ml"] / 1000, volume_l))
    return doses
