"""Settings of outputs, vessels and pumps: the limits that the guard holds them to."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from respd.base.contents import Contents
from respd.base.settings import Label, Settings


def switch_as_number(value: object) -> object:
    """Turn `true` and `false` into 1 and 0, and refuse a value in quotes."""
    if isinstance(value, str):
        raise ValueError(f"should be true, false or a number, without quotes, not {value!r}")
    return float(value) if isinstance(value, bool) else value


class OutputSettings(Settings):
    """An `[outputs.NAME]` table: an output's safe state, time limits and interlocks."""

    safe: Annotated[float, BeforeValidator(switch_as_number)] = Field(
        description="The state at start-up, on `stop` and `pause`, after a fault and at exit: "
        "`true`, `false`, or a number for a register. Any value but 0 counts as on."
    )
    invert: bool = Field(
        False,
        description="The load is on while the relay or line is at 0. `safe`, the limits and the "
        "records still speak of the load.",
    )
    max_on_s: float | None = Field(
        None, gt=0, description="Longest time on, for an output whose safe state is off."
    )
    max_off_s: float | None = Field(
        None, gt=0, description="Longest time off, for an output whose safe state is on."
    )
    min_rest_s: float = Field(
        0.0, ge=0, description="Shortest time off before it may go on again. Going safe ignores it."
    )
    never_with: list[str] = Field([], description="Outputs that must be off while this one is on.")
    only_with: list[Annotated[list[str], Field(min_length=1)]] = Field(
        [], description="Sets of outputs, one of which must be all on while this one is on."
    )
    verify_s: float = Field(
        2.0,
        ge=0,
        description="Read the output back after each write and this often. 0 is for a device that "
        "cannot report its state. A respirometer's air is read back at least every 30 s.",
    )

    @model_validator(mode="after")
    def _time_limit_leads_to_safe(self) -> Self:
        if self.safe and self.max_on_s is not None:
            raise ValueError("max_on_s cannot hold, as the safe state is on; see max_off_s")
        if not self.safe and self.max_off_s is not None:
            raise ValueError("max_off_s cannot hold, as the safe state is off; see max_on_s")
        if self.max_off_s is not None and self.min_rest_s > self.max_off_s:
            raise ValueError("min_rest_s must not exceed max_off_s")
        return self

    @model_validator(mode="after")
    def _can_always_go_safe(self) -> Self:
        if self.safe and self.only_with:
            raise ValueError("only_with needs safe = false, as this must stop when a set is lost")
        return self


class VesselSettings(Settings):
    """A vessel's table: the limits of its volume, its stirrer and its further outputs."""

    max_l: float = Field(gt=0, description="No pump may fill it beyond this.")
    min_l: float = Field(0.0, ge=0, description="No pump may draw it below this.")
    stirrer: str | None = Field(
        None, description="The stirrer's output, with `safe = true`. It is off while decanting."
    )
    outputs: list[str] = Field(
        [], description="Further outputs that programs and operators may set for a limited time."
    )


class PumpSettings(Contents):
    """A `[pumps.NAME]` table: a pump's output, its flow, its limits and what it doses."""

    output: str = Field(description="A dosing pump's `run` channel, or the relay of a plain pump.")
    respirometer: str = Field(description="The respirometer that it serves.")
    flow_ml_min: float = Field(
        gt=0,
        description="On a relay, the flow by which doses are timed. A pump that measures its own "
        "doses is stopped after twice the time that this flow needs, plus 5 s.",
    )
    max_dose_ml: float = Field(gt=0, description="A larger dose is refused.")
    direction: Literal["in", "out"] = Field("in", description="`out` drains or decants.")
    label: Label | None = Field(
        None, description="The part that its doses play in assays. By default the pump's name."
    )
    biomass_share: float = Field(
        0.0,
        ge=0,
        le=20,
        description="Sludge in what it adds: 1 is as thick as the vessel's at first.",
    )
