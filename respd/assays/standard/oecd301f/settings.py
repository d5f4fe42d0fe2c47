"""The settings of the test of ready biodegradability."""

from typing import Literal

from pydantic import Field

from respd.assays.bod.settings import UptakeSettings
from respd.base.settings import Label, Settings

Role = Literal["test", "blank", "reference", "toxicity", "abiotic"]


class Oecd301fMethod(Settings):
    """The settings of a 301F test, whether it is read from files or runs live."""

    nitrification: bool = Field(
        False, description="Take the ThOD with all nitrogen oxidised to nitrate, not as ammonium."
    )
    window: bool = Field(
        True, description="Apply the 10-day window. Turn it off only where your regulation allows."
    )
    replicates: Literal["points", "relative"] = Field(
        "points",
        description="Whether replicates must agree within 20 percentage points, or within 20 % "
        "of their mean. The method does not say which.",
    )
    uptake_sd_pct: float = Field(
        1.0,
        ge=0,
        le=50,
        description="Standard uncertainty that all flasks share: of the volumes, the sensors and "
        "the substance's purity.",
    )
    inoculum_mg_l: float | None = Field(
        None, gt=0, description="Suspended solids of the inoculum in a flask."
    )
    substance: Label | None = Field(
        None, description="Name, purity and how it was added, for the report."
    )
    reference: Label | None = Field(None, description="The reference substance, for the report.")
    inoculum: Label | None = Field(
        None,
        description="Its source, the industrial share of that sewage, and any pre-conditioning, "
        "for the report.",
    )
    deviations: Label | None = Field(None, description="From the method, for the report.")


class Oecd301fSettings(UptakeSettings, Oecd301fMethod):
    """The settings of `respd assay oecd301f`."""

    temperature_c: float = Field(
        22.0, ge=0, le=60, description="Temperature of the incubator, where no column gives it."
    )
