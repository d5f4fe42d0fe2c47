"""Declares a program and its steps, as an operator writes them."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SkipValidation, model_validator

from respd.base.contents import Contents, HandAddition
from respd.base.settings import Label, Settings
from respd.safety.settings import switch_as_number

OnFailure = Literal["pause", "abort", "continue"]
Seconds = Annotated[float, Field(gt=0, le=366 * 86400)]


class Step(Settings):
    """One entry in a program's list of steps."""

    do: str = Field(description="The kind of step.")


class Action(Step):
    """A step that does something, unlike one that holds other steps."""

    on_failure: OnFailure | None = Field(
        None, description="What a failure of this step leads to, in place of the program's."
    )


class DoseStep(Action, Contents):
    """Adds a volume with a pump."""

    pump: str = Field(description="The pump.")
    volume_ml: float = Field(gt=0, description="How much to add.")
    label: Label | None = Field(None, description="Its part in assays, in place of the pump's.")


class WaitStep(Action):
    """Waits for a time, for the endogenous state, or for a value to pass a limit."""

    for_s: Seconds | None = Field(None, description="Wait this long.")
    until: str | None = Field(
        None, description="Wait until `endogenous`, or until this field passes a limit."
    )
    above: float | None = Field(None, description="The limit that the field must rise above.")
    below: float | None = Field(None, description="The limit that the field must fall below.")
    timeout_s: Seconds | None = Field(None, description="With `until`: it fails after this long.")

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.for_s is None) == (self.until is None):
            raise ValueError("give either for_s or until")
        if (self.until is None) != (self.timeout_s is None):
            raise ValueError("until needs timeout_s, and only until takes it")
        limits = (self.above is not None) + (self.below is not None)
        if limits != (self.until not in (None, "endogenous")):
            raise ValueError('until is "endogenous", or a field with either above or below')
        return self


class MeasureKlaStep(Action):
    """Waits for a fresh kLa, and asks the cycle to measure one if need be."""

    timeout_s: Seconds = Field(7200.0, description="It fails after this long.")


class RigCheckStep(Action):
    """Checks the rig, as the command `rig_check` does. It fails if the rig needs attention."""

    timeout_s: Seconds = Field(7200.0, description="It fails if it cannot begin within this long.")


class LevelStep(Action):
    """Fills or drains the vessel to a volume."""

    pump: str = Field(description="The pump.")
    to_l: float = Field(ge=0, description="The volume to reach.")


class Decantation(Settings):
    """The keys of a decantation, which a step and the `decant` command share."""

    pump: str | None = Field(None, description="The pump; not needed if only one draws off.")
    to_l: float | None = Field(
        None, gt=0, description="The volume to leave; by default `volume_l`."
    )
    settle_s: Seconds = Field(1800.0, description="How long the sludge settles first.")
    timeout_s: Seconds = Field(14400.0, description="It fails if recovery takes longer.")


class DecantStep(Action, Decantation):
    """Lets the sludge settle, draws off the supernatant, and waits for the sludge to recover."""


class Override(Settings):
    """The keys for setting an output, which a step and the `set_output` command share."""

    output: str = Field(description="The output, or its role such as `air`.")
    value: Annotated[float, BeforeValidator(switch_as_number)] = Field(
        description="`true`, `false` or a number."
    )
    for_s: float = Field(gt=0, le=86400, description="After this long it is safe again.")


class SetOutputStep(Action, Override):
    """Sets an output for a limited time."""


class AskStep(Action):
    """Waits for an operator to answer a question."""

    question: str = Field(min_length=1, max_length=500, description="What to ask or have done.")
    adds: HandAddition | None = Field(
        None, description="An addition that the answer confirms, with its `volume_ml` and `label`."
    )
    timeout_s: Seconds = Field(86400.0, description="It fails after this long.")


class AssayStep(Action):
    """Evaluates an assay on the doses and rates so far."""

    assay: str = Field(description="The assay.")
    last_doses: int | None = Field(
        None, ge=1, le=100, description="Evaluate from this many doses back."
    )
    last_s: Seconds | None = Field(
        None, description="Evaluate from this long ago. With neither key, from the program's start."
    )
    settings: dict[str, Any] = Field({}, description="The assay's settings.")

    @model_validator(mode="after")
    def _has_one_reach(self) -> Self:
        if self.last_doses and self.last_s:
            raise ValueError("give last_doses or last_s, not both")
        return self


class Block(Step):
    """A step that holds other steps."""

    steps: SkipValidation[Sequence[Step]] = Field(description="The steps inside.")


class RepeatStep(Block):
    """Repeats its steps a number of times, or for ever."""

    times: int | None = Field(
        None,
        ge=1,
        description="How often. An endless `repeat` has none, and must be the last step.",
    )


class EveryStep(Block):
    """Runs its steps on every nth pass of the `repeat` around it."""

    nth: int = Field(ge=1, le=1000, description="With 3, it runs on every third pass.")


STEP_TYPES: dict[str, type[Step]] = {
    "dose": DoseStep,
    "wait": WaitStep,
    "measure_kla": MeasureKlaStep,
    "rig_check": RigCheckStep,
    "fill": LevelStep,
    "drain": LevelStep,
    "decant": DecantStep,
    "set_output": SetOutputStep,
    "ask": AskStep,
    "assay": AssayStep,
    "repeat": RepeatStep,
    "every": EveryStep,
}


class Program(Settings):
    """One `[programs.NAME]` table."""

    respirometer: str = Field(description="The respirometer that runs it.")
    file: str | None = Field(None, description="A TOML file with more of these keys.")
    description: str = Field("", description="What it is for.")
    autostart: bool = Field(False, description="Start it by itself, once in each run.")
    after_restart: Literal["wait", "resume"] = Field(
        "wait", description="After a crash or restart: wait for an operator, or carry on."
    )
    on_failure: OnFailure = Field(
        "pause", description="When a step fails: wait for an operator, clean up, or go on."
    )
    steps: SkipValidation[Sequence[Step]] = Field(description="What to do.")
    cleanup: SkipValidation[Sequence[Step]] = Field(
        [], description="Steps that follow the last one, or an abort."
    )
