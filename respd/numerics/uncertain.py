"""Provides a number that carries its uncertainty through arithmetic, to first order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from respd.base.fields import Fields


class RigError(Enum):
    """The sources of error that all of a rig's rates share, and that no fit can see."""

    # In proportion to the rate, as from the probe's span.
    SCALE = auto()
    # The same for every rate, as from oxygen that enters through the surface.
    OFFSET = auto()
    # The analysis of the solids, by which a specific rate is divided.
    SOLIDS = auto()


@dataclass(frozen=True)
class Uncertain:
    """A value with its errors, which arithmetic propagates by the first-order (Gauss) rule.

    Values that share a source of error stay correlated, so a value less itself is exactly 0.
    """

    value: float
    # By how much one standard deviation of each independent source moves the value.
    errors: Mapping[object, float] = field(default_factory=dict)

    @property
    def sd(self) -> float:
        """The standard uncertainty, without the errors of the rig."""
        return math.hypot(*(e for s, e in self.errors.items() if not isinstance(s, RigError)))

    @property
    def total_sd(self) -> float | None:
        """The standard uncertainty with the errors of the rig, or None if those are not known."""
        is_known = any(isinstance(source, RigError) for source in self.errors)
        return math.hypot(*self.errors.values()) if is_known else None

    def exceeds(self, limit: float = 0.0) -> bool:
        """Return whether the value is above `limit` by more than three standard deviations."""
        return self.value - 3 * self.sd > limit

    def widened(self, sd: float) -> "Uncertain":
        """Return the same value with one more independent error of size `sd`."""
        return self + measured(0.0, sd)

    def with_rig_share(self, share: float | None) -> "Uncertain":
        """Return the value with the rig's error set to this share of it, or to none if unknown."""
        errors = {s: e for s, e in self.errors.items() if not isinstance(s, RigError)}
        if share is not None:
            errors[RigError.SCALE] = share * self.value
        return Uncertain(self.value, errors)

    def _with(self, other: "Uncertain", value: float, own: float, others: float) -> "Uncertain":
        errors = {source: own * error for source, error in self.errors.items()}
        for source, error in other.errors.items():
            errors[source] = errors.get(source, 0.0) + others * error
        return Uncertain(value, errors)

    def __add__(self, other: "Uncertain | float") -> "Uncertain":
        other = _uncertain(other)
        return self._with(other, self.value + other.value, 1, 1)

    def __sub__(self, other: "Uncertain | float") -> "Uncertain":
        other = _uncertain(other)
        return self._with(other, self.value - other.value, 1, -1)

    def __rsub__(self, other: float) -> "Uncertain":
        return Uncertain(other) - self

    def __mul__(self, other: "Uncertain | float") -> "Uncertain":
        other = _uncertain(other)
        return self._with(other, self.value * other.value, other.value, self.value)

    def __truediv__(self, other: "Uncertain | float") -> "Uncertain":
        other = _uncertain(other)
        ratio = self.value / other.value
        return self._with(other, ratio, 1 / other.value, -ratio / other.value)


def _uncertain(number: Uncertain | float) -> Uncertain:
    return number if isinstance(number, Uncertain) else Uncertain(number)


def measured(value: float, sd: float) -> Uncertain:
    """Return a value whose error is independent of all others."""
    return Uncertain(float(value), {object(): float(sd)})


def uncertain_fields(
    fields: Fields, values: Mapping[str, Uncertain | float | None]
) -> dict[str, float | None]:
    """Return every numeric field and its declared uncertainty, or None where it has no value."""
    record: dict[str, float | None] = {}
    for declared in fields.declared.values():
        if declared.unit is None:
            continue
        value = values.get(declared.name)
        record[declared.name] = value.value if isinstance(value, Uncertain) else value
        if declared.sd:
            record[declared.sd] = value.sd if isinstance(value, Uncertain) else None
        if declared.total_sd:
            record[declared.total_sd] = value.total_sd if isinstance(value, Uncertain) else None
    return record
