"""The settings that say how tables of gas readings become methane."""

from typing import Literal, Self

from pydantic import Field, model_validator

from respd.base.settings import Settings
from respd.physics.gas import STANDARD_PRESSURE_HPA


class MethaneSettings(Settings):
    """The settings of `respd assay methane`, which the BMP and SMA assays share."""

    temperature_c: float | None = Field(
        None,
        ge=0,
        le=80,
        description="Temperature of the gas as it was read, where no column gives it.",
    )
    barometer_hpa: float = Field(
        STANDARD_PRESSURE_HPA,
        ge=500,
        le=1100,
        description="Absolute air pressure, where no column gives it.",
    )
    relative_humidity: float = Field(
        1.0, ge=0, le=1, description="Humidity of the gas as it was read: 1 is saturated, 0 is dry."
    )
    scrubber: bool = Field(False, description="CO2 was removed first, so all the gas is methane.")
    methane_fraction: float | None = Field(
        None, ge=0, le=1, description="Methane's share of the gas, for bottles with no analysis."
    )
    composition: Literal["normalised", "headspace"] = Field(
        "normalised",
        description="`normalised` takes methane's share of methane plus CO2. `headspace` takes "
        "its share of all dry gas, and adds what stays in the bottle.",
    )
    headspace_l: float | None = Field(
        None, gt=0, description="Gas volume of a bottle, where the set-up does not give it."
    )
    pressure_reference: Literal["absolute", "gauge"] = Field(
        "absolute", description="Whether pressures count from vacuum or from the air pressure."
    )
    cumulative: bool | None = Field(
        None,
        description="Whether `volume_ml` is a running total, and `pressure_hpa` that of a bottle "
        "left sealed. Unset, they are not, but readings that hardly ever fall are refused.",
    )
    wide: Literal["methane_nml", "gas_nml", "volume_ml", "pressure_hpa"] = Field(
        "methane_nml", description="What a table with a column for each bottle holds."
    )

    @model_validator(mode="after")
    def _methane_has_one_source(self) -> Self:
        if self.scrubber and (self.methane_fraction is not None or self.composition == "headspace"):
            raise ValueError(
                "behind a scrubber all gas is methane: give no fraction or composition"
            )
        return self
