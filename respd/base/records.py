"""Defines the rates, results, events and alarms that estimators and cycles report."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Quality = Literal["good", "uncertain", "bad"]
Record = dict[str, Any]

_BEST_TO_WORST: tuple[Quality, ...] = ("good", "uncertain", "bad")


def worst(qualities: Iterable[Quality]) -> Quality:
    """Return the worst of these qualities, or `good` if there are none."""
    return max(qualities, key=_BEST_TO_WORST.index, default="good")


def with_doubts(fields: Mapping[str, Any], doubts: Sequence[str]) -> dict[str, Any]:
    """Add flags to a rate's or result's fields. Any of them makes it uncertain at best."""
    if not doubts:
        return dict(fields)
    quality = worst([fields["quality"], "uncertain"])
    flags = list(dict.fromkeys([*fields["flags"], *doubts]))
    return {**fields, "quality": quality, "flags": flags}


@dataclass(frozen=True)
class FittedCurve:
    """The readings that a record was fitted to, and what the fitted model gives for each.

    The three series have the same length, and may be NumPy arrays. The times are those of the
    samples. A reading that the fit left out has NaN as its fitted value, or is not listed.
    """

    time_s: Iterable[float]
    measured: Iterable[float]
    fitted: Iterable[float]
    # The column of the samples that was fitted.
    column: str = "do_mg_l"


@dataclass(frozen=True)
class PendingRecord:
    """A record before it is given its node, respirometer, `seq` and UTC time.

    A rate or result has `quality` and `flags` among its fields, and `None` for a number that could
    not be estimated. A result names its `assay`. `time_s` is when the value applies.
    The `curves` are not published: the daemon stores them beside the record, for the page to draw.
    """

    type: Literal["rate", "result", "event"]
    time_s: float
    fields: Mapping[str, Any]
    curves: Sequence[FittedCurve] = field(default=(), compare=False, repr=False)


def event(time_s: float, name: str, message: str, /, **fields: Any) -> PendingRecord:
    """Return a new event record. Programs go by its `name`, and people read its `message`."""
    return PendingRecord("event", time_s, {"event": name, "message": message, **fields})


@dataclass(frozen=True)
class Alarm:
    """A condition that an operator must act on, or its end. Repeating a state changes nothing."""

    time_s: float
    name: str
    active: bool
    message: str = ""
    action: str = ""

    def as_event(self) -> PendingRecord:
        """Return the event that reports this alarm as raised or as cleared."""
        if self.active:
            return event(
                self.time_s, "alarm_raised", self.message, alarm=self.name, action=self.action
            )
        return event(self.time_s, "alarm_cleared", f"{self.name} has ended", alarm=self.name)


Emitted = PendingRecord | Alarm

_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"))


def to_json(record: object) -> str:
    """Return a record as one line of strict JSON. A number that is not finite becomes null."""
    try:
        # Most records are plain already, and converting them would double the time.
        return _ENCODER.encode(record)
    except (TypeError, ValueError):
        return _ENCODER.encode(plain(record))


def plain(value: Any) -> Any:
    """Return a value in Python's own types, with `None` for a number that is not finite."""
    if value is None or type(value) in (str, int, bool):
        return value
    # Commands such as `send` need records but not NumPy, which is slow to import.
    if (numpy := sys.modules.get("numpy")) and isinstance(value, numpy.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
