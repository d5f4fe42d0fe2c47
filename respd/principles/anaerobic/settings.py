"""Settings of the principles that measure the gas a bottle produces."""

from typing import Self

from pydantic import Field, model_validator

from respd.principles.common.settings import RespirometerSettings

_POLLS_PER_REPORT = 60
_LONGEST_DEFAULT_REPORT_S = 900.0


class AnaerobicSettings(RespirometerSettings):
    """The settings that manometric and volumetric bottles share."""

    report_s: float | None = Field(
        None,
        gt=0,
        le=86400,
        description="Time between rates. By default 60 polls, and at most 900 s.",
    )
    flow_window_s: float = Field(
        3600.0, gt=0, description="The flow is the mean over this time, or between sparser tips."
    )
    relative_humidity: float = Field(
        1.0,
        ge=0,
        le=1,
        description="Humidity of the gas where it is measured: 1 is saturated, 0 is dry.",
    )
    scrubber: bool = Field(
        False, description="Alkali takes up the CO2 first, so that all the gas counts as methane."
    )
    methane_fraction: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Methane's share of the dry gas produced, where no signal or column gives it.",
    )

    @property
    def report_every_s(self) -> float:
        """The time between rates, with the default applied."""
        return self.report_s or min(_POLLS_PER_REPORT * self.poll_s, _LONGEST_DEFAULT_REPORT_S)

    @property
    def measures_methane(self) -> bool:
        """Whether the settings give any way to know methane's share of the gas."""
        return self.scrubber or self.methane_fraction is not None or "methane" in self.signals

    @model_validator(mode="after")
    def _methane_has_one_source(self) -> Self:
        if self.scrubber and self.methane_fraction is not None:
            raise ValueError("give scrubber or methane_fraction: behind a scrubber the share is 1")
        return self
