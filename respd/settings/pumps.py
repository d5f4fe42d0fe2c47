"""A pump that moves measured volumes into or out of a respirometer."""

from typing import Literal

from pydantic import Field

from respd.settings.base import Label
from respd.settings.contents import Contents


class PumpSettings(Contents):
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
