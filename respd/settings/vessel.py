"""A vessel whose contents are accounted for."""

from pydantic import Field

from respd.settings.base import Settings


class VesselSettings(Settings):
    max_l: float = Field(gt=0, description="No pump may fill it beyond this.")
    min_l: float = Field(0.0, ge=0, description="No pump may draw it below this.")
    stirrer: str | None = Field(
        None, description="The stirrer's output, with `safe = true`. It is off while decanting."
    )
    outputs: list[str] = Field(
        [], description="Further outputs that programs and operators may set for a limited time."
    )
