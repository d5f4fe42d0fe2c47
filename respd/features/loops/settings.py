"""Declares the settings of a control loop.

A term is a number, or the name of an input or of an earlier block.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, SkipValidation, WrapValidator, model_validator

from respd.base.settings import Settings
from respd.base.validation import in_plain_words

Term = Annotated[float | str, WrapValidator(in_plain_words("a number or a name"))]
Mode = Literal["advisory", "manual", "automatic"]


class LoopInput(Settings):
    """Where a loop gets one measurement, and when that is too old or too poor to use."""

    channel: str | None = Field(
        None, description="The `device.channel` to read, in the device's own unit."
    )
    source: str | None = Field(
        None, description="The respirometer, assay or loop to follow, in place of a channel."
    )
    field: str | None = Field(
        None, description="The field of the source's samples, rates or results."
    )
    assay: str | None = Field(None, description="Take only the results of this assay.")
    stale_s: float = Field(gt=0, description="A value is not used beyond this age.")
    accept: Literal["good", "uncertain"] = Field("uncertain", description="The least quality.")
    min: float | None = Field(None, description="A value below this is bad.")
    max: float | None = Field(None, description="A value above this is bad.")

    def is_plausible(self, value: float) -> bool:
        """Return whether a value is finite and within `min` and `max`."""
        is_low = self.min is not None and value < self.min
        return math.isfinite(value) and not is_low and (self.max is None or value <= self.max)

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.channel is None) == (self.source is None) or bool(self.source) != bool(self.field):
            raise ValueError("give either channel, or source and field")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class Block(Settings):
    """One step in a loop's calculation."""

    kind: str = Field(description="The kind of block.")

    def names(self) -> Iterator[tuple[str, str]]:
        """Yield each key that refers to another signal, and that signal."""
        for key, value in self:
            terms = value if isinstance(value, list) else [value]
            yield from ((key, term) for term in terms if isinstance(term, str) and key != "kind")


class Pi(Block):
    """A proportional and integral controller, with optional feedforward and limits."""

    measured: str = Field(description="The input or block that it controls.")
    setpoint: Term = Field("setpoint", description="The value to hold.")
    gain: Term = Field(description="The output per unit of error. A negative gain reverses it.")
    integral_s: float | None = Field(None, gt=0, description="The integral time, if it has one.")
    feedforward: Term = Field(0.0, description="A term that is added to the output.")
    min: float | None = Field(None, description="The lowest value that it gives.")
    max: float | None = Field(None, description="The highest value that it gives.")


class Sum(Block):
    """The sum of its terms."""

    terms: list[Term] = Field(min_length=1, description="The terms to add.")


class Ratio(Block):
    """The value `factor` × `of` / `to`."""

    of: Term = Field(description="The numerator.")
    to: Term = Field(1.0, description="The denominator.")
    factor: Term = Field(1.0, description="The factor.")


class Schedule(Block):
    """A table of points, joined by straight lines and level beyond its ends."""

    of: str = Field(description="The input or block to look up.")
    points: list[Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(
        min_length=2, description="Pairs `[x, y]`, in rising order of x."
    )

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if any(left[0] >= right[0] for left, right in pairwise(self.points)):
            raise ValueError("points: the first numbers of the pairs must rise")
        return self


class Aeration(Block):
    """The air flow that supplies a measured respiration rate at the DO set point."""

    rate: str = Field(description="The input or block that gives the respiration rate.")
    setpoint: Term = Field("setpoint", description="The DO to hold.")
    saturation_mg_l: Term = Field(description="The DO at saturation.")
    flow_per_h: Term = Field(0.0, description="The liquid flow divided by the tank's volume.")
    alpha: float = Field(1.0, gt=0, description="The kLa in 1/h that each unit of air flow adds.")
    beta_per_h: float = Field(0.0, description="The kLa with no air flow.")


class Average(Block):
    """The moving mean of a signal."""

    of: str = Field(description="The input or block to average.")
    over_s: float = Field(gt=0, description="The time over which it is averaged.")


class Threshold(Block):
    """A switch between two values, with hysteresis and a shortest time between switches."""

    of: str = Field(description="The input or block to watch.")
    high_above: float = Field(description="Above this, it switches to `high`.")
    low_below: float = Field(description="Below this, it switches to `low`.")
    high: Term = Field(1.0, description="Its value while it is high.")
    low: Term = Field(0.0, description="Its value while it is low.")
    hold_s: float = Field(0.0, ge=0, description="The shortest time between switches.")

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if self.low_below > self.high_above:
            raise ValueError("low_below must not exceed high_above")
        return self


BLOCK_TYPES: dict[str, type[Block]] = {
    kind.__name__.lower(): kind for kind in (Pi, Sum, Ratio, Schedule, Aeration, Average, Threshold)
}


class LoopSettings(Settings):
    """One `[loops.NAME]` table."""

    output: str | None = Field(None, description="The output that it sets, through the guard.")
    topic: str | None = Field(
        None,
        pattern=r"^[^#+$\x00][^#+\x00]*$",
        description="The MQTT topic that it sets, in place of an output.",
    )
    mode: Mode = Field("advisory", description="The mode, until a command changes it.")
    every_s: float = Field(10.0, ge=0.1, le=86400, description="Time between steps.")
    setpoint: float | None = Field(None, description="The set point, until a command changes it.")
    setpoint_min: float | None = Field(None, description="The lowest that a command may set.")
    setpoint_max: float | None = Field(None, description="The highest that a command may set.")
    min: float = Field(description="The output's lowest value.")
    max: float = Field(description="The output's highest value.")
    slew_per_s: float | None = Field(None, gt=0, description="The output's fastest change.")
    resolution: float | None = Field(
        None,
        gt=0,
        description="The output's smallest step; by default that of a whole-number register.",
    )
    fallback: float = Field(description="The output's value while an input is stale or bad.")
    transfer_s: float = Field(
        600.0, ge=0, description="How long a loop without an integral takes to reach its own value."
    )
    position: str | None = Field(
        None, description="An input that says where the actuator is, for taking over from there."
    )
    inputs: dict[str, LoopInput] = Field(description="What it measures.")
    blocks: SkipValidation[dict[str, Block]] = Field(description="The last one gives the output.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.output is None) == (self.topic is None):
            raise ValueError("give either output or topic")
        if not self.min <= self.fallback <= self.max or self.min == self.max:
            raise ValueError("min must be below max, and fallback between them")
        if self.position not in (None, *self.inputs):
            raise ValueError(f"position: there is no input {self.position!r}")
        return self

    def setpoint_problem(self, value: float) -> str:
        """Return the limit that a set point would break, or nothing."""
        if self.setpoint_min is not None and value < self.setpoint_min:
            return f"setpoint_min is {self.setpoint_min:g}"
        if self.setpoint_max is not None and value > self.setpoint_max:
            return f"setpoint_max is {self.setpoint_max:g}"
        return ""
