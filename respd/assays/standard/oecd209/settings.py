"""The settings of the respiration inhibition test."""

from typing import Literal, Self

from pydantic import Field, model_validator

from respd.base.settings import Label, Settings

Role = Literal["control", "test", "reference", "abiotic"]
Respiration = Literal["total", "heterotrophic", "nitrification"]


class Oecd209Method(Settings):
    """The settings of an inhibition test, whether it is read from files or runs live."""

    mlss_g_l: float = Field(
        gt=0, le=50, description="Suspended solids in the test mixture, usually 1.5 g/L."
    )
    contact_min: float = Field(
        180.0, gt=0, le=1440, description="How long the sludge is in contact with the substance."
    )
    bottom: Literal["auto", "zero", "fitted"] = Field(
        "auto",
        description="Where the curve levels off. `auto` fits a level above zero only if that "
        "passes an F-test at 1 %.",
    )
    significance: float = Field(0.05, ge=0.001, le=0.2, description="The level of the NOEC's test.")
    least_control_mg_g_h: float = Field(
        20.0, ge=0, description="The least uptake of the controls. Check it against the standard."
    )
    most_control_cv_pct: float = Field(
        30.0,
        gt=0,
        description="Greatest coefficient of variation of the controls. Check your standard.",
    )
    reference_total_mg_l: list[float] = Field(
        [2.0, 25.0],
        description="The range of the reference's EC50 for total respiration. The defaults are for "
        "3,5-dichlorophenol.",
    )
    reference_heterotrophic_mg_l: list[float] = Field(
        [5.0, 40.0],
        description="Range of the reference's EC50 for heterotrophs. Check your standard.",
    )
    reference_nitrification_mg_l: list[float] = Field(
        [0.1, 10.0],
        description="Range of the reference's EC50 for nitrification. Check your standard.",
    )
    substance: Label | None = Field(None, description="Name and purity, for the report.")
    reference: Label | None = Field(None, description="The reference substance, for the report.")
    inoculum: Label | None = Field(
        None, description="The sludge's source and pretreatment, for the report."
    )
    deviations: Label | None = Field(None, description="From the method, for the report.")

    def reference_range(self, respiration: Respiration) -> tuple[float, float]:
        """Return the lowest and the highest EC50 that the reference may have."""
        low, high = getattr(self, f"reference_{respiration}_mg_l")
        return low, high

    @model_validator(mode="after")
    def _ranges_are_ranges(self) -> Self:
        for key, value in self:
            if isinstance(value, list) and not (len(value) == 2 and 0 <= value[0] < value[1]):
                raise ValueError(f"{key}: give the lowest and the highest EC50, such as [2, 25]")
        return self


class Oecd209Settings(Oecd209Method):
    """The settings of `respd assay oecd209`."""

    highest_do_mg_l: float = Field(
        7.0, gt=0, le=70, description="A slope starts at this DO. Check it against the standard."
    )
    lowest_do_mg_l: float = Field(
        2.0, ge=0, le=10, description="A slope ends at this DO. Check it against the standard."
    )
