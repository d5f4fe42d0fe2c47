"""A pump that adds measured doses to a respirometer."""

from pydantic import Field

from respd.settings.base import Settings


class PumpSettings(Settings):
    output: str = Field(description="A dosing pump's `run` channel, or the relay of a plain pump.")
    respirometer: str = Field(description="The respirometer that it doses into.")
    flow_ml_min: float = Field(
        gt=0,
        description="On a relay, the flow by which doses are timed. A pump that measures its own "
        "doses is stopped after twice the time that this flow needs, plus 5 s.",
    )
    max_dose_ml: float = Field(gt=0, description="A larger dose is refused.")
